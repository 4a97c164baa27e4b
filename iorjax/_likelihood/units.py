"""What a likelihood is told: its model, and what is known of each unit."""

from dataclasses import replace
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sorting.radix import stable_order
from iorjax._choices import ModelName
from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._messages import Argument, Message
from iorjax._samples.prepare.cells import cells_of
from iorjax._samples.prepare.records import Records, join_near_ties, sort
from iorjax._samples.prepare.timeline import align
from iorjax._samples.sample import Cells, Rows
from iorjax._types import Held, namespace

_MODEL_OF_XI: dict[float, ModelName] = {1.0: "odds", 0.0: "hazards"}


class Model(NamedTuple):
    """What a unit's risk multiplies, and what is assumed of the baseline."""

    family: FamilyLike
    """The baseline's class. With none, a class that has the model's reference."""
    any_shape: ModelName | None
    """The model's name if the baseline may have any shape, and None if it is in the `family`."""

    @staticmethod
    def of(family: FamilyLike | None, model: ModelName | None, **given: object) -> "Model":
        """Check the arguments of these names, and the others that a class cannot take."""
        checks.one_of("model", model, (None, "odds", "hazards"))
        if family is None:
            return Model("ihr", "hazards") if model == "hazards" else Model("ior", "odds")
        check_class(family, **given)
        if model is not None and model != model_of(family):
            implied = (
                ' "odds" goes with IOR and DOR, and "hazards" with IHR and DHR; a baseline of any '
                "shape, which has no family, takes either"
            )
            raise ValueError(
                Message(Argument("model", model), " is not this class's own:", implied)
            )
        return Model(family, None)


def model_of(family: FamilyLike) -> ModelName | None:
    """The model that a class implies, if it has a name."""
    xi = as_family(family).xi
    if isinstance(xi, jax.core.Tracer):
        return None
    return next((name for own, name in _MODEL_OF_XI.items() if np.all(xi == own)), None)


def check_class(family: FamilyLike, **given: object) -> None:
    """Refuse arguments that the likelihood in a class cannot take. A traced ξ < 0 gives NaN."""
    cannot = "the likelihood in a class cannot take "
    any_shape = "; a baseline of any shape can, with family=None"
    if given.get("entry") is not None or given.get("start") is not None:
        late = Message("late entry (", Argument("entry"), ") or a ", Argument("start"))
        reason = ": its algorithm follows every unit from new, and a later age needs another method"
        raise ValueError(Message(cannot, late, reason, any_shape))
    if given.get("strata") is not None:
        raise ValueError(Message(cannot, Argument("strata"), any_shape))
    if given.get("trim"):
        raise ValueError(Message(cannot, Argument("trim"), "; give those units as censored"))
    xi = as_family(family).xi
    if not isinstance(xi, jax.core.Tracer) and np.any(np.asarray(xi) < 0):
        raise ValueError(
            f"{cannot}xi < 0: its algorithm needs the family's reference to be a "
            "mixture of exponentials, which holds only from xi = 0 up"
        )


def check_sample_size(shape: tuple[int, ...]) -> None:
    """Refuse a batch of samples of one unit each, whose risks could not matter."""
    if shape[-1] == 1 and np.prod(shape) > 1:
        raise ValueError(
            f"these are {np.prod(shape):,} samples of one unit each, and a risk counts only "
            "beside other units' risks; for one sample, flatten the arrays with .ravel()"
        )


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
    entry: Held | None = None
    strata: Held | None = None
    any_shape: ModelName | None = static(default=None)
    """As in `Model`."""
    weighted: bool = static(default=True)
    """False if each weight is known to be 0 or 1."""
    exact_ties: bool = static(default=False)
    """Whether tied failures are exact, and so do not share a cell."""

    @staticmethod
    def of(records: Records[Held], any_shape: ModelName | None, path: Path) -> "Units[Held]":
        """The units of ``(rows, lanes)`` records, in the same order."""
        xp = namespace(records.times)
        if records.start is not None:  # to condition on an age is to enter at it
            entry = xp.zeros_like(records.times) if records.entry is None else records.entry
            records = replace(records, entry=xp.maximum(entry, records.start), start=None)
        failed, counts = records.flags()
        # Not a constant, which XLA would take seconds to fold.
        zero: Any = 0 * records.times
        weights: Any = counts.astype(zero.dtype)
        weights = weights * (zero + 1 if records.weights is None else records.weights)
        units = Units(
            high=records.times,
            low=None if records.after is None else xp.where(failed, records.after, records.times),
            failed=failed,
            weights=weights,
            log_risk=zero if records.log_risk is None else records.log_risk,
            reference=records.reference,
            entry=records.entry,
            strata=records.strata,
            any_shape=any_shape,
            weighted=records.weights is not None or records.units is not None,
            exact_ties=not records.ties.spread,
        )
        if records.after is not None or not records.ties.spread:
            return units
        # With no class only the order matters. A known direction of rounding can change that, and
        # so can joining near ties, which the host does.
        same_order = any_shape and not records.ties.edges_known and xp is not np
        return units if same_order else _in_cells(units, records, path)

    @staticmethod
    def of_sample(sample: Rows[Held], cells: Cells | None) -> "Units[Held]":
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


def _within_observation(units: Units[Any], cells: Cells) -> Units[Any]:
    """The units with their last cell cut short, if observation ended inside it.

    Otherwise its failures would come after every survivor, as if nobody had got through it.
    """
    xp = namespace(units.high)
    live = units.weights != 0
    last = xp.max(xp.where(live, units.high, 0), axis=0, keepdims=True)
    end = xp.max(xp.where(live & ~units.failed, units.high, 0), axis=0, keepdims=True)
    cut = units.failed & cells.spread & (units.high == last) & (cells.earliest < end)
    return replace(units, high=xp.where(cut, end, units.high))


def _in_cells(units: Units[Held], records: Records[Held], path: Path) -> Units[Held]:
    """The units of rounded records, with the cells that the preparation decides for them."""
    xp = namespace(records.times)
    places: Any = xp.broadcast_to(records.row, records.times.shape)
    records = replace(records, places=places, log_risk=None, strata=None)
    rows = align(join_near_ties(sort(records, path)), path)
    moved = Units.of_sample(rows, None if units.any_shape else cells_of(rows, path))
    if units.any_shape and rows.cells is not None:
        moved = _within_observation(moved, rows.cells)
    places = rows.places
    back = stable_order(places, path=path)

    def in_place(column: Any) -> Any:
        return None if column is None else take_rows(column, back)

    high = xp.where(records.times >= 0, in_place(moved.high), xp.nan)
    return replace(units, high=high, low=in_place(moved.low), entry=in_place(rows.entry))
