"""A user's lifetimes, checked and sorted."""

from typing import Any, NamedTuple

import numpy as np

from iorjax._core import checks
from iorjax._core.family import Family, Reference
from iorjax._core.ties import Ties
from iorjax._limits import MAX_SIZE
from iorjax.numpy._axes import Axes, apply_nan_policy, as_rows, masked
from iorjax.numpy._convert import as_events, as_floats, is_duration, unpack_censored

_KEEP = Ties()
_NEAR = 1e-10


class Samples(NamedTuple):
    """One row for each sample, in ascending order, and then the largest time again."""

    times: np.ndarray
    """Measured from the origin, and NaN throughout if the sample's results are."""
    failed: np.ndarray | None
    size: np.ndarray
    trim: int
    reference: Reference
    """With ξ as a scalar, or as a column."""
    ties: Ties
    origin: np.ndarray
    missing: np.ndarray
    """How many values of each sample are missing."""
    places: Any
    """Where each time lay in the input, if that was asked for."""
    axes: Axes

    @property
    def longest(self) -> int:
        """The length of the longest sample. One that gives NaN keeps its missing values."""
        return int(np.max(self.size + np.isnan(self.times[:, 0]) * self.missing))

    def failures(self, trimmed: bool = True) -> np.ndarray:
        """Which entries are failures."""
        size = self.size - (self.trim if trimmed else 0)
        counted = np.arange(self.times.shape[1], dtype=np.int32) < size[:, None]
        return counted if self.failed is None else counted & self.failed

    def repeats(self) -> np.ndarray:
        """Which entries are failures at the time of an earlier one."""
        same = np.zeros(self.times.shape, bool)
        np.equal(self.times[:, 1:], self.times[:, :-1], out=same[:, 1:])
        return same & self.failures(trimmed=False)


def _sort(
    times: np.ndarray, flags: np.ndarray | None, keep_places: bool
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """NumPy's sort is several times as fast as XLA's. Missing values go last."""
    if flags is None and not keep_places:
        return np.sort(times), None, None
    places = np.argsort(times, stable=True) if flags is None else np.lexsort((flags != 1, times))
    failed = None if flags is None else np.take_along_axis(flags, places, 1) == 1
    return np.take_along_axis(times, places, 1), failed, places


def _join_near_ties(times: np.ndarray, failed: Any, places: Any) -> tuple[np.ndarray, Any, Any]:
    """Make ties of sorted times that differ as 0.1 + 0.2 and 0.3 do, from subtracting a start."""
    gaps = np.diff(times)
    near = gaps <= _NEAR * np.minimum(times[:, 1:], times[:, -1:] - times[:, :1])
    if not (near & (gaps > 0)).any():
        return times, failed, places
    times[:, 1:][near] = 0
    times = np.maximum.accumulate(times, axis=1)
    if failed is not None:  # a failure goes before the units that are now censored at its time
        order = np.lexsort((~failed, times))
        failed, places = (np.take_along_axis(a, order, 1) for a in (failed, places))
    return times, failed, places


def _origin_of(origin: Any, x: Any, times: np.ndarray) -> np.ndarray:
    if isinstance(origin, str):
        if origin != "min":
            raise ValueError(f"origin must be 'min' or a number, not {origin!r}")
        return times[:, 0].copy()
    value = as_floats("origin", origin)
    if value.ndim or not np.isfinite(value):
        raise ValueError(f"origin must be 'min' or one finite number, not {origin!r}")
    if value != 0 and is_duration(origin) != is_duration(x):
        raise TypeError("origin and x must both be durations, or both plain numbers")
    return np.full(len(times), value)


def _check_range(samples: Samples, origin: Any) -> None:
    smallest, largest = samples.times[:, 0], samples.times[:, -1]
    for i in np.flatnonzero((smallest < 0) | np.isinf(largest))[:1]:
        name = samples.axes.name("x", i)
        if np.isinf(smallest[i]) or np.isinf(largest[i]):
            raise ValueError(
                f"{name} holds an infinite value; give a unit that never failed its last known "
                "time, and mark it censored with event="
            )
        value = smallest[i] + samples.origin[i]
        fault = "a negative value" if samples.origin[i] == 0 else f"a value below origin={origin}"
        raise ValueError(
            f"{name} holds {fault} ({value:g}), and lifetimes cannot be negative; for data with "
            "an unknown threshold, pass origin='min'"
        )


def _check_information(samples: Samples, spoiled: np.ndarray) -> None:
    failures = samples.failures()
    count = np.count_nonzero(failures, axis=1)
    distinct = count - np.count_nonzero(failures & samples.repeats(), axis=1)
    for i in np.flatnonzero((distinct < 2) & ~spoiled)[:1]:
        name, size = samples.axes.name("x", i), samples.size[i]
        if size == 0 and samples.missing[i]:
            raise ValueError(f"{name} is empty once its missing values are left out")
        if samples.trim and size > 1:
            raise ValueError(
                f"trim={samples.trim} leaves too few distinct failure times ({distinct[i]}) among "
                f"the {size:,} observations of {name}; at least 2 are needed, so lower trim"
            )
        if samples.failed is not None and count[i] < size:
            raise ValueError(
                f"{name} has too few failures: {count[i]:,} of {size:,} observations, at "
                f"{distinct[i]} distinct times, and at least 2 distinct times are needed; check "
                "that event is true for a failure, not for a censored time"
            )
        raise ValueError(
            f"{name} has too few distinct values ({distinct[i]}); at least 2 are needed"
        )


def prepare(
    x: Any,
    *,
    event: Any = None,
    trim: int = 0,
    family: str | Family = "ior",
    origin: Any = 0,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    ties: Ties = _KEEP,
    keep_places: bool = False,
) -> Samples:
    """Convert, check and sort the lifetimes, and measure them from their origin."""
    trim = checks.whole_number("trim", trim, 0, MAX_SIZE)
    reference = Reference.of(family, np.float64, np)
    x, event = unpack_censored(x, event)
    given = {"x": (x, as_floats("x", x))}
    if event is not None:
        given["event"] = (event, as_events(event))
    rows, axes = as_rows({k: v[1] for k, v in given.items()}, axis, reference.shape)
    times, flags = rows[0], rows[1] if event is not None else None
    if times.shape[1] > MAX_SIZE:
        raise ValueError(f"a sample may have at most {MAX_SIZE:,} values, not {times.shape[1]:,}")
    if reference.shape:
        xi = np.broadcast_to(reference.xi, axes.leading).reshape(-1, 1)
        reference = Reference(xi, reference.increasing)

    if flags is not None:
        times = np.where(np.isnan(flags), np.nan, times)
    missing = unexplained = np.isnan(times)
    if any(np.ma.isMaskedArray(value) for value, _ in given.values()):
        masks = {k: np.broadcast_to(masked(v), floats.shape) for k, (v, floats) in given.items()}
        unexplained = missing & ~np.any(as_rows(masks, axis, axes.leading)[0], axis=0)
    spoiled = apply_nan_policy(nan_policy, unexplained, " or ".join(given))
    absent = np.count_nonzero(missing, axis=1)
    size = (times.shape[1] - absent).astype(np.int32)

    times, failed, places = _sort(times, flags, keep_places)
    if absent.any():
        times = np.fmax.accumulate(times, axis=1)
    start = _origin_of(origin, x, times)
    if np.isinf(start).any():
        raise ValueError("x holds an infinite value, which cannot be the origin")
    if start.any():
        with np.errstate(over="ignore"):
            times = times - start[:, None]
    if isinstance(origin, str) and times.shape[1] > 1:
        times, size = times[:, 1:], np.maximum(size - 1, 0)
        failed, places = (None if a is None else a[:, 1:] for a in (failed, places))
        # The minimum was rounded the same way, so the excesses' own direction is unknown.
        ties = Ties(ties.ties)
    times, start = times.astype(np.float64, copy=False), start.astype(np.float64)
    samples = Samples(times, failed, size, trim, reference, ties, start, absent, places, axes)
    _check_range(samples, origin)
    if ties.ties == "spread":
        times, failed, places = _join_near_ties(times, failed, places)
        samples = samples._replace(times=times, failed=failed, places=places)
    _check_information(samples, spoiled)
    times[spoiled] = np.nan
    return samples
