"""What the likelihood reads of a sample: for each unit, between which two ages it failed."""

from dataclasses import replace
from typing import Any, Generic

import jax
import numpy as np

from iorjax._arrays.pytree import pytree
from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._messages import Argument, Message
from iorjax._samples.prepare.stages import Records
from iorjax._samples.sample import Cells, Sample
from iorjax._types import Held, namespace


@pytree
class Units(Generic[Held]):
    """A row for each unit, or for several that are alike, in any order."""

    high: Held
    """The age of a censored unit or an exact failure, or the upper end of a failure's cell."""
    low: Held | None
    """The lower end of the cell, and `high` for a unit that has none. None if no unit has."""
    failed: Held
    weights: Held
    """How many units each row counts for. A row of weight 0 is ignored, whatever it holds."""
    log_risk: Held
    reference: Reference

    @staticmethod
    def of_records(records: Records[Held]) -> "Units[Held]":
        """The units of records whose failures are exact, or have cells from `after`."""
        xp = namespace(records.times)
        failed, counts = records.flags()
        weights: Any = counts.astype(records.times.dtype)
        # Not a constant, which XLA would take seconds to fold.
        zero: Any = 0 * records.times
        weights = weights * (zero + 1 if records.weights is None else records.weights)
        low = None
        if records.after is not None:
            low = xp.where(failed, records.after, records.times)
        log_risk = zero if records.log_risk is None else records.log_risk
        return Units(records.times, low, failed, weights, log_risk, records.reference)

    @staticmethod
    def of_sample(sample: Sample[Held], cells: Cells | None) -> "Units[Held]":
        """The units of a prepared block, in which the rows that are spread lie in their cells."""
        times: Any = sample.times
        xp = namespace(times)
        failed = sample.failures()
        weights = xp.broadcast_to(sample.leaving().astype(times.dtype), times.shape)
        log_risk = xp.zeros_like(times) if sample.log_risk is None else sample.log_risk
        exact = Units(times, None, failed, weights, log_risk, sample.reference)
        if cells is None:
            return exact
        high = xp.where(cells.spread, times + cells.above, times)
        low = xp.maximum(cells.lower_edge, 0)
        return replace(exact, high=high, low=xp.where(cells.spread & failed, low, high))


def check_applies(family: FamilyLike, entry: object, start: object = None, trim: int = 0) -> None:
    """Refuse arguments that the likelihood cannot take. A traced ξ below 0 gives NaN instead."""
    cannot = "the likelihood cannot take "
    if entry is not None or start is not None:
        late = Message("late entry (", Argument("entry"), ") or a ", Argument("start"))
        reason = ": its algorithm follows every unit from new, and a later age needs another method"
        raise ValueError(Message(cannot, late, reason))
    if trim:
        raise ValueError(Message(cannot, Argument("trim"), "; give those units as censored"))
    xi = as_family(family).xi
    if not isinstance(xi, jax.core.Tracer) and np.any(np.asarray(xi) < 0):
        raise ValueError(
            f"{cannot}a family with xi < 0: its algorithm needs the family's reference to be a "
            "mixture of exponentials, which holds only from xi = 0 up"
        )
