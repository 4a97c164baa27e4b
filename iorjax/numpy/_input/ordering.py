"""Putting a sample's rows in order, one failure to a row. Rows that are left out come last."""

from collections.abc import Callable

import numpy as np

from iorjax._core.cells import NEAR
from iorjax._core.sample import Sample
from iorjax._runtime.batches import sorted_rows


def in_lanes(
    function: Callable[[Sample], Sample], sample: Sample[np.ndarray]
) -> Sample[np.ndarray]:
    """Apply one of the core's functions of ``(rows, lanes)`` to ``(samples, rows)``."""
    with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
        return function(sample.columns(np.transpose)).columns(np.transpose)


def in_order(sample: Sample[np.ndarray]) -> Sample[np.ndarray]:
    """Sorted, with failures first at any one time. NumPy's sort is faster than XLA's."""
    if all(
        a is None for a in (sample.failed, sample.units, sample.places, sample.entry, sample.after)
    ):
        return sample._replace(times=sorted_rows(sample.times))
    return in_lanes(Sample.in_order, sample)


def repeater(copies: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that repeats each entry along its row, and fills up with NaN or 0."""
    sizes = copies.sum(axis=1, keepdims=True)
    used = np.arange(max(sizes.max(), 1)) < sizes

    def repeat(values: np.ndarray) -> np.ndarray:
        result = np.full(used.shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        result[used] = np.repeat(values, copies.ravel())
        return result

    return repeat


def ordered_rows(sample: Sample[np.ndarray]) -> Sample[np.ndarray]:
    """The rows in order. With counts, failures get a row each, and the others share."""
    sample = in_order(sample)
    if sample.units is None:
        return sample
    present = ~np.isnan(sample.times)
    units = sample.units * present
    if sample.failed is None:
        return sample._replace(units=None).columns(repeater(units))
    failed = sample.failed & present
    sample = sample._replace(failed=failed, units=np.where(failed, 1, units))
    return sample.columns(repeater(np.where(failed, units, units != 0)))


def join_near_ties(sample: Sample[np.ndarray]) -> Sample[np.ndarray]:
    """Make ties of times that differ only by the rounding of a subtraction."""
    times = sample.times
    gaps = np.diff(times)
    near = gaps <= NEAR * np.minimum(times[:, 1:], times[:, -1:] - times[:, :1])
    if not (near & (gaps > 0)).any():
        return sample
    times[:, 1:][near] = 0  # and then the running maximum fills in the first of each cluster
    sample = sample._replace(times=np.maximum.accumulate(times, axis=1))
    return sample if sample.failed is None else in_order(sample)
