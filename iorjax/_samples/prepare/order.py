"""The first steps: sort the records, and join times that differ only by rounding error."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from iorjax._arrays import sorting
from iorjax._arrays.paths import Path
from iorjax._runtime.batches import sorted_rows
from iorjax._samples.prepare.cells import NEAR
from iorjax._samples.prepare.stages import Records, Sorted
from iorjax._samples.sample import Rows
from iorjax._types import Held

AnyRows = TypeVar("AnyRows", bound=Rows)


def sort(records: Records[Held], path: Path) -> Sorted[Held]:
    """The records in order of time, with failures first at any one time."""
    if isinstance(records, Sorted):
        return records
    own: Records[Any] = records
    # Sorting the times alone is several times as fast as finding an order for every column.
    others = (own.units, own.log_risk, own.groups, own.places, own.entry, own.after)
    only_times = all(column is None for column in others)
    if isinstance(own.times, np.ndarray):
        if only_times and own.failed is None:
            own = replace(own, times=sorted_rows(own.times.T).T)
        else:
            own = own.in_order()
        return with_padding(own)  # type: ignore[return-value]
    if not only_times:
        return Sorted(**vars(own.in_order()))
    times, failed = sorting.sort(own.times, own.failures(), path)  # which has room for one flag
    own = replace(own, times=times, failed=None if own.failed is None else failed)
    return Sorted(**vars(own))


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
    gaps = np.diff(times, axis=0)
    near = gaps <= NEAR * np.minimum(times[1:], times[-1:] - times[:1])
    if not (near & (gaps > 0)).any():
        return rows
    times = times.copy(order="K")
    times[1:][near] = 0  # so that the running maximum fills in the first time of each cluster
    rows = replace(rows, times=np.maximum.accumulate(times, axis=0))
    # A failure must now pass any censored time that it has joined.
    return rows if rows.failed is None else rows.in_order()
