"""A sample, and what is known of how its times were recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting import sorting_order
from iorjax._arrays.sweeps import cumsum
from iorjax._core.family import Reference
from iorjax._messages import Argument, Message
from iorjax._types import AnyArray, Count, Held, namespace

IF_DESCRIBED = "spread if described"
"""What `fit` does with ties: it keeps them, unless an argument describes their cells."""
_SHARE_BELOW = {None: 0.5, "nearest": 0.5, "up": 1.0, "down": 0.0}


@jax.tree_util.register_static
@dataclass(frozen=True)
class Ties:
    """Whether failures are taken as exact or lie in cells, and what the user has said of those."""

    spread: bool = False
    rounding: str | None = None
    """The direction, if it is known. Inspections round up."""
    stated: str | None = None
    """The argument that gives the cells: "step" or "after". With neither they are guessed."""

    @staticmethod
    def of(
        ties: str, rounding: str | None = None, step: object = None, after: object = None
    ) -> "Ties":
        """From the public arguments."""
        if ties is not IF_DESCRIBED:
            checks.one_of("ties", ties, ("spread", "keep"))
        checks.one_of("rounding", rounding, _SHARE_BELOW)
        options = {"rounding": rounding, "step": step, "after": after}
        given = [name for name, value in options.items() if value is not None]
        if ties == "keep" and given:
            needs = " says how to spread ties, so it needs "
            raise ValueError(Message(Argument(given[0]), needs, Argument("ties", "spread")))
        if after is not None and len(given) > 1:
            both = "failures that are given as intervals, by their status or by "
            raise ValueError(
                Message(both, Argument("after"), ", cannot go with ", Argument(given[0]))
            )
        if after is not None:
            return Ties(True, "up", "after")
        return Ties(ties == "spread" or bool(given), rounding, None if step is None else "step")

    def refuse_weights(self) -> None:
        """A row with a weight cannot be spread over its cell."""
        if self.spread:
            raise ValueError(
                "weights cannot go with rounding, step or after, which give each unit a time of "
                "its own in its cell; give whole weights as counts= in iorjax.numpy, or repeat "
                "the rows"
            )

    @property
    def directed(self) -> bool:
        """Whether the cells' edges are known, and not only their widths."""
        return self.rounding is not None

    @property
    def share_below(self) -> float:
        """How much of a cell lies below its record."""
        return _SHARE_BELOW[self.rounding]

    def reach(self, step: Any) -> Any:
        """How much later than its record a unit may be known to have been working."""
        return (1 - self.share_below) * step if self.directed and step is not None else 0


class Cells(NamedTuple):
    """What is known of each row's true time. `iorjax._core.cells` decides it."""

    below: Any
    above: Any
    """A failure's cell reaches this far from the row's time, if rounding was as we suppose."""
    spread: Any
    """Whether tests and estimates move the row. A lone failure stays if its cell is a guess."""
    earliest: Any
    latest: Any
    """The true time lies between these, however it was rounded. Before the start they are < 0."""
    failed: Any
    """The failures, including those that the start leaves out."""


class Sample(NamedTuple, Generic[Held]):
    """The times at which units fail, are censored or enter, one to a row.

    Its arrays are ``(..., rows)`` outside a kernel. A kernel gets them as ``(rows, lanes)``, after
    `order`: ascending, measured from the start, and multiplied by `scale`.
    """

    times: Held
    size: Count
    """How many rows are used. The rest are padding, and repeat the largest time."""
    trim: Count
    reference: Reference
    failed: Held | None = None
    """Which rows are failures, of one unit each. None if all are."""
    units: Held | None = None
    """How many units leave at each row, with an entry counting as −1. None if one does."""
    ties: Ties = Ties()
    weights: Held | None = None
    """What each unit of a row counts for. A row that is masked has no `units`."""
    entry: Any = None
    """Each unit's age at entry, until `with_entries` makes rows of them."""
    after: Any = None
    step: Any = None
    """As the user gave them, until `cells` are made of them."""
    noise: Any = None
    """The relative error in those ages, if it exceeds their type's, as after a subtraction."""
    cells: Cells | None = None
    overlap: Any = None
    """Whether each sample has cells that overlap. None if none can."""
    places: Held | None = None
    """Where each row lay in the input, if that is wanted."""
    start: Any = None
    """The age to condition on. −∞ asks for the default, which `order` puts in its place."""
    scale: Any = None
    """What `order` has multiplied the times by."""
    valid: Any = None
    """False where `order` found the input illegal. Harmless times stand in for it."""

    def columns(self, function: Callable[[Held], Held]) -> "Sample[Held]":
        """The sample with a function applied to each array that has an entry for every row."""
        names = ("times", "failed", "units", "weights", "entry", "after", "cells", "places")
        return self._replace(**jax.tree.map(function, {k: getattr(self, k) for k in names}))

    def scaled(self, factor: AnyArray) -> "Sample[Held]":
        """The sample with all its ages multiplied by a factor."""
        ages = {k: getattr(self, k) for k in ("times", "entry", "after", "step", "cells", "start")}
        return self._replace(**jax.tree.map(lambda a: a if a.dtype == bool else a * factor, ages))

    def flags(self) -> tuple[Held, Held]:
        """`failed` and `units`, spelled out."""
        xp = namespace(self.times)
        failed = xp.ones_like(self.times, bool) if self.failed is None else self.failed
        return failed, xp.ones_like(self.times, np.int32) if self.units is None else self.units

    def with_flags(self) -> "Sample[Held]":
        failed, units = self.flags()
        return self._replace(failed=failed, units=units)

    # The rest is for ``(rows, lanes)``.

    def in_order(self) -> "Sample[Held]":
        """Sorted, with failures first at any one time. Other equal rows keep their order."""
        rows = sorting_order(self.times, self.failures())  # type: ignore[type-var]
        take: Any = partial(take_rows, rows=rows)
        return self.columns(take)

    @property
    def row(self) -> Held:
        return namespace(self.times).arange(len(self.times), dtype=np.int32)[:, None]

    def failures(self) -> Held:
        """Which rows are failures, before any trimming."""
        used = self.row < self.size
        failed = used if self.failed is None else used & self.failed
        return namespace(self.times).broadcast_to(failed, self.times.shape)

    def leaving(self) -> Held:
        """The `units` of each row, weighted, and 0 in padding."""
        xp = namespace(self.times)
        units = xp.where(self.row < self.size, self.flags()[1], 0)
        if self.weights is None:
            return units
        return units.astype(self.weights.dtype) * xp.where(units != 0, self.weights, 0)

    def remaining(self, path: Path, *, entered: bool = True) -> Held:
        """The units that leave at or after each row. Those that have `entered` are at risk."""
        xp = namespace(self.times)
        if self.units is None:
            return xp.maximum(self.size - self.row, 0)
        units: Any = self.leaving()
        return cumsum(units if entered else xp.where(units > 0, units, 0), path, reverse=True)

    def kept(self, path: Path) -> Held:
        """Which rows trimming leaves. It censors the largest times at the next largest."""
        remaining: Any = self.remaining(path, entered=False)
        return remaining > namespace(self.times).asarray(self.trim, remaining.dtype)
