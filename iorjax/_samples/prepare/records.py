"""What a sample holds at each stage before it is a `Sample`, and the first step: sorting it."""

from dataclasses import KW_ONLY, replace
from typing import Any, TypeVar

import numpy as np

from iorjax._arrays import sorting
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._runtime.batches import sorted_rows
from iorjax._samples.sample import Cells, Rows
from iorjax._types import Held

NEAR = 1e-10
"""Times this close, relative to their size, differ only as 0.1 + 0.2 and 0.3 do."""
AnyRows = TypeVar("AnyRows", bound=Rows)


@pytree
class Records(Rows[Held]):
    """A row for each unit, as the user gave them, in any order.

    A row whose time is NaN spoils its sample in JAX's arrays. In NumPy's it is left out.
    """

    COLUMNS = (*Rows.COLUMNS, "entry", "after")

    _: KW_ONLY
    entry: Held | None = None
    """Each unit's age when its observation began."""
    after: Held | None = None
    """For each failure, the age at which its unit was last seen working."""
    step: Any = None
    """The step to which the times were rounded."""
    start: Any = None
    """The age on whose survival to condition. −∞ asks for the default, which late entry needs."""
    noise: Any = None
    """The relative error in these ages, if it exceeds their type's, as after a subtraction."""

    def __post_init__(self) -> None:
        step_agrees = (self.step is not None) == (self.ties.stated == "step")
        after_agrees = (self.after is not None) == (self.ties.stated == "after")
        if not (step_agrees and after_agrees):
            raise ValueError("records have a `step` or an `after` just when their `ties` say so")

    @property
    def cells_come_first(self) -> bool:
        """Whether the preparation must decide the cells, since they may move a row or the start."""
        return self.ties.described or (self.ties.spread and self.start is not None)


@pytree
class Sorted(Records[Held]):
    """Records that ascend, with failures first at any one time, and padding last."""


@pytree
class Aligned(Rows[Held]):
    """A row for each unit, with its cell in place of `after` and `step`. Nothing cuts a cell.

    Where the edges of cells are known, a spread row's time has moved to its cell's upper end. The
    rows ascend, unless there are entries, with which they are yet to be sorted.
    """

    COLUMNS = (*Rows.COLUMNS, "entry", "cells")

    _: KW_ONLY
    entry: Held | None
    start: Any
    cells: Cells | None
    overlap: Any

    @staticmethod
    def without_cells(records: Records[Held]) -> "Aligned[Held]":
        """Records whose cells can wait, so that there is nothing to align."""
        return Aligned(
            **records.common_fields(),
            entry=records.entry,
            start=records.start,
            cells=None,
            overlap=None,
        )


@pytree
class Timeline(Rows[Held]):
    """A row for each exit and each entry, in order, over all the ages that were observed."""

    COLUMNS = (*Rows.COLUMNS, "cells")

    _: KW_ONLY
    start: Any
    cells: Cells | None
    overlap: Any


def sort(records: Records[Held], path: Path) -> Sorted[Held]:
    """The records in order of time, with failures first at any one time."""
    if isinstance(records, Sorted):
        return records
    own: Records[Any] = records
    # Sorting the times alone is several times as fast as finding an order for every column.
    others = (own.units, own.log_risk, own.groups, own.strata, own.places, own.entry, own.after)
    only_times = all(column is None for column in others)
    if isinstance(own.times, np.ndarray):
        return with_padding(_sorted_on_host(own, only_times))  # type: ignore[return-value]
    if not only_times:
        return Sorted(**vars(own.in_order()))
    # This sort can carry one column of flags along with the times.
    times, failed = sorting.sort(own.times, own.failures(), path)
    own = replace(own, times=times, failed=None if own.failed is None else failed)
    return Sorted(**vars(own))


def _sorted_on_host(records: Records[np.ndarray], only_times: bool) -> Records[np.ndarray]:
    times = records.times
    if only_times and records.failed is None:
        return replace(records, times=sorted_rows(times.T).T)
    # Until their origin is subtracted, times may be negative or very wide, and then have no keys.
    if not only_times or times.dtype != np.float64 or (times < 0).any():
        return records.in_order()
    keys = sorted_rows(sorting.keys_of(times, records.failures()).T).T
    times, failed = sorting.from_keys(keys, times.dtype)
    return replace(records, times=times, failed=failed)


def with_padding(records: Records[np.ndarray]) -> Sorted[np.ndarray]:
    """Make padding of the missing rows. The records must ascend, which puts NaN last."""
    times = records.times
    size = np.full((1, times.shape[1]), len(times), np.int32)
    if not np.isnan(times[-1]).any():
        return Sorted(**vars(replace(records, size=size)))
    missing = np.isnan(times)
    size -= np.count_nonzero(missing, axis=0)
    times = np.fmax.accumulate(times, axis=0)

    def padded(ages: np.ndarray | None) -> np.ndarray | None:
        return None if ages is None else np.where(missing, times, ages)

    entry = padded(records.entry)
    after = padded(records.after)
    return Sorted(**vars(replace(records, times=times, size=size, entry=entry, after=after)))


def join_near_ties(rows: AnyRows) -> AnyRows:
    """Make ties of ascending times that differ only as 0.1 + 0.2 and 0.3 do.

    Only NumPy's times are joined, since they often come from subtracting dates or an origin. The
    core takes its input as it is.
    """
    times = rows.times
    if not rows.ties.spread or not isinstance(times, np.ndarray):
        return rows
    gaps = times[1:] - times[:-1]
    tolerance = np.minimum(times[1:], times[-1:] - times[:1])
    tolerance *= NEAR
    near = gaps <= tolerance
    if not (near & (gaps > 0)).any():
        return rows
    # A long sample has a few such times by chance, so touch only those, with the lanes end to end.
    joined = np.flatnonzero(np.pad(near, ((1, 0), (0, 0))).T)
    is_second = np.diff(joined, prepend=-1) > 1
    first_of_cluster = np.maximum.accumulate((joined - 1) * is_second)
    by_lane = times.T.copy()
    by_lane.put(joined, by_lane.take(first_of_cluster))
    rows = replace(rows, times=by_lane.T)
    if rows.failed is None:
        return rows
    # A failure must now pass any censored time that it has joined. Little is out of order, so
    # NumPy's stable sort is quick.
    order = np.argsort(sorting.keys_of(rows.times, rows.failures()), axis=0, stable=True)
    return rows.map_columns(lambda column: take_rows(column, order))
