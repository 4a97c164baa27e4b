"""A sample, once it is prepared, and the columns that it has at every stage on the way.

`prepare` holds the earlier stages. In these records an array has an entry for each row of each
lane, ``(rows, lanes)``, or one for each lane, ``(1, lanes)``. Outside the preparation and the
compiled functions, a batch is turned round: ``(..., rows)``.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from iorjax import _checks as checks
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._arrays.sorting import sorting_order
from iorjax._arrays.sweeps import cumsum
from iorjax._choices import Rounding, TieRule
from iorjax._laws.family import Reference
from iorjax._messages import Argument, Message
from iorjax._types import AnyArray, Count, Held, PerLane, namespace

_SHARE_BELOW = {None: 0.5, "nearest": 0.5, "up": 1.0, "down": 0.0}


def rule_for_estimates(rounding: object, step: object, after: object) -> TieRule:
    """An estimate takes ties as exact, unless an argument says in which cells the failures lie."""
    described = rounding is not None or step is not None or after is not None
    return "spread" if described else "keep"


@jax.tree_util.register_static
@dataclass(frozen=True)
class Ties:
    """Whether failures are exact or lie in cells, and what is known of those cells."""

    spread: bool = False
    """Whether failures lie in cells, over which they are to be spread."""
    rounding: Rounding | None = None
    """The direction of rounding, if it is known. Inspections round up."""
    stated: Literal["step", "after"] | None = None
    """The argument that gives the cells. With neither, they are guessed from the ties."""

    def __post_init__(self) -> None:
        if self.described and not self.spread:
            raise ValueError("exact failures have no cells to describe")

    @staticmethod
    def of(
        ties: TieRule, rounding: Rounding | None = None, step: object = None, after: object = None
    ) -> "Ties":
        """Check the public arguments of these names, and combine them."""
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
            return Ties(spread=True, rounding="up", stated="after")
        if step is not None:
            return Ties(spread=True, rounding=rounding, stated="step")
        return Ties(spread=ties == "spread", rounding=rounding)

    def refuse_weights(self, for_likelihood: bool) -> None:
        """Raise an error if failures are spread: a row with a weight has only one time.

        The likelihood spreads nothing.
        """
        if self.spread and not for_likelihood:
            raise ValueError(
                "weights cannot go with rounding, step or after, which give each unit a time of "
                "its own in its cell; give whole weights as counts= in iorjax.numpy, repeat "
                "the rows, or use fit's method='likelihood'"
            )

    @property
    def edges_known(self) -> bool:
        """Whether the cells' edges are known, and not only their widths."""
        return self.rounding is not None

    @property
    def described(self) -> bool:
        """Whether the user has said anything of the cells: their direction, step or edges."""
        return self.edges_known or self.stated is not None

    @property
    def share_below(self) -> float:
        """How much of a cell lies below its recorded time."""
        return _SHARE_BELOW[self.rounding]

    def reach(self, step: Any) -> Any:
        """How much later than its recorded time a unit may be known to have been working."""
        if step is None or not self.edges_known:
            return 0
        return (1 - self.share_below) * step


class Cells(NamedTuple):
    """What is known of each row's true time. A failure's *cell* is the interval that holds it."""

    below: Any
    """How far a failure's cell reaches below the row's time, if rounding was as we suppose."""
    above: Any
    """How far the cell reaches above the row's time."""
    spread: Any
    """Whether tests and estimates move the row. A lone failure stays if its cell is a guess."""
    earliest: Any
    """The earliest that the true time can be, however it was rounded. It is < 0 before a start."""
    latest: Any
    """The latest that the true time can be."""
    failed: Any
    """Which rows are failures, including those that the start leaves out."""
    reach: Any
    """For bounds: a smaller step than the cell's, if censored times show one. Else infinity."""
    lower_edge: Any
    """Where a spread failure's cell begins, to the last bit. So cells that share an edge agree."""

    @staticmethod
    def exact(times: AnyArray, failed: AnyArray) -> "Cells":
        """The cells of times that are just what they say."""
        xp = namespace(times)
        zero = xp.zeros_like(times)
        return Cells(zero, zero, xp.zeros_like(failed), times, times, failed, zero + xp.inf, times)

    def multiplied(self, factor: AnyArray) -> "Cells":
        """The cells in another unit of time."""
        return self._replace(
            below=self.below * factor,
            above=self.above * factor,
            earliest=self.earliest * factor,
            latest=self.latest * factor,
            reach=self.reach * factor,
            lower_edge=self.lower_edge * factor,
        )


@pytree
class Rows(Generic[Held]):
    """What a sample has at every stage: a row for each time at which units fail or leave."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        "times",
        "failed",
        "units",
        "weights",
        "log_risk",
        "groups",
        "strata",
        "places",
    )
    """The fields that have an entry for each row."""

    _: KW_ONLY
    times: Held
    size: Count
    """How many rows are real. The rest are padding, and repeat the largest time."""
    trim: Count
    """How many of the largest times are to be censored at the next largest."""
    reference: Reference
    ties: Ties = Ties()
    failed: Held | None = None
    """Which rows are failures, of one unit each. None if all are."""
    units: Held | None = None
    """How many units leave at each row, with an entry counting as −1. None if one does."""
    weights: Held | None = None
    """What each unit of a row counts for. A row of weight 0 has no `units`."""
    log_risk: Held | None = None
    """The logarithm of what each unit's odds are multiplied by. Only the likelihood reads it."""
    groups: Held | None = None
    """The number of each unit's group, if groups are to be compared."""
    strata: Held | None = None
    """An integer for each unit's stratum, if each is to have a baseline of its own."""
    places: Held | None = None
    """Where each row lay in the input, if a result is to be given in that order."""

    def common_fields(self) -> dict[str, Any]:
        """The fields of `Rows`, from which to build the next stage."""
        return {name: getattr(self, name) for name in _COMMON_FIELDS}

    def map_columns(self, function: Callable[[Any], Any]) -> Self:
        """The record with a function applied to each array that has an entry for every row."""
        columns = {name: getattr(self, name) for name in self.COLUMNS}
        return replace(self, **jax.tree.map(function, columns))

    def flags(self) -> tuple[Held, Held]:
        """`failed` and `units` as arrays, even where the record leaves them out."""
        xp = namespace(self.times)
        failed = xp.ones_like(self.times, bool) if self.failed is None else self.failed
        units = xp.ones_like(self.times, np.int32) if self.units is None else self.units
        return failed, units

    def with_flags(self) -> Self:
        """The record with `failed` and `units` as arrays."""
        failed, units = self.flags()
        return replace(self, failed=failed, units=units)

    # The other methods need ``(rows, lanes)``.

    def in_order(self) -> Self:
        """The rows sorted, with failures first at any one time. Other ties keep their order."""
        order: Any = sorting_order(self.times, self.failures())  # type: ignore[type-var]
        return self.map_columns(lambda column: take_rows(column, order))

    @property
    def row(self) -> Held:
        """Each row's number, as a column."""
        return namespace(self.times).arange(len(self.times), dtype=np.int32)[:, None]

    def failures(self) -> Held:
        """Which rows are failures, before any trimming."""
        real = self.row < self.size
        failed = real if self.failed is None else real & self.failed
        return namespace(self.times).broadcast_to(failed, self.times.shape)

    def leaving(self) -> Held:
        """The `units` of each row, weighted, and 0 in padding."""
        xp = namespace(self.times)
        units = xp.where(self.row < self.size, self.flags()[1], 0)
        if self.weights is None:
            return units
        return units.astype(self.weights.dtype) * xp.where(units != 0, self.weights, 0)


_COMMON_FIELDS = [field.name for field in dataclasses.fields(Rows)]


@pytree
class Sample(Rows[Held]):
    """A prepared sample. Its rows ascend from the start, and its entries are rows of their own.

    Where the edges of cells are known, a spread row's time is its cell's upper end, and not the
    time that was recorded. The life table then spreads it back over the cell.
    """

    COLUMNS = (*Rows.COLUMNS, "cells")

    _: KW_ONLY
    cells: Cells | None = None
    """None if the failures are exact, or if their cells can be guessed later: see `cells_of`."""
    overlap: Any = None
    """Whether each lane has cells that overlap, and so no life table. None if no lane can.

    A simulated life test also sets this for a legal sample whose records are all 0.
    """

    def multiplied(self, factor: AnyArray) -> Self:
        """The sample in another unit of time."""
        cells = None if self.cells is None else self.cells.multiplied(factor)
        return replace(self, times=self.times * factor, cells=cells)  # type: ignore[arg-type]

    def remaining(self, path: Path, *, entered: bool = True) -> Held:
        """The units that leave at or after each row. Those that have `entered` are at risk."""
        xp = namespace(self.times)
        if self.units is None:
            return xp.maximum(self.size - self.row, 0)
        units: Any = self.leaving()
        if not entered:
            units = xp.where(units > 0, units, 0)
        return cumsum(units, path, reverse=True)

    def kept(self, path: Path) -> Held:
        """Which rows trimming leaves. It censors the largest times at the next largest."""
        remaining: Any = self.remaining(path, entered=False)
        return remaining > namespace(self.times).asarray(self.trim, remaining.dtype)


@pytree
class ScaledSample(Sample[Array]):
    """A block of samples inside a compiled function, in a unit in which no sum overflows."""

    _: KW_ONLY
    scale: PerLane
    """What the times have been multiplied by."""
    valid: PerLane
    """False for a lane whose input is illegal. Harmless times stand in for it."""
    start: PerLane | None = None
    """The age from which times are measured, in the data's unit, if this program found one."""

    def has_table(self) -> PerLane:
        """Whether each lane is legal, and has no cells that overlap."""
        return self.valid if self.overlap is None else self.valid & ~self.overlap
