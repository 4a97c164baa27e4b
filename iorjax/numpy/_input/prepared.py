"""A user's lifetimes, checked, sorted and measured from their origin."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._core.family import Family, Reference
from iorjax._core.sample import Sample
from iorjax._core.table import uncensored_design
from iorjax._core.ties import Ties
from iorjax._core.window import observation_window
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message, TooFewFailures
from iorjax._types import T
from iorjax.numpy._input.arguments import Arguments, Given, check_unit, read
from iorjax.numpy._input.axes import Axes
from iorjax.numpy._input.convert import as_floats
from iorjax.numpy._input.kinds import Age
from iorjax.numpy._input.ordering import in_order, join_near_ties, ordered_rows, repeater

_KEEP = Ties()
_TINY = 2.0**-500


@dataclass(frozen=True)
class Prepared:
    """Ordered samples, and what it takes to put their results back on the data's own axes."""

    sample: Sample[np.ndarray]
    """``(samples, rows)``, from `origin` + `start`. Times are NaN if a sample's results are."""
    ties: Ties
    origin: np.ndarray
    given: Given
    n: np.ndarray
    """The units that are analysed."""
    length: int
    """The units in the longest sample, as it was given."""
    early: np.ndarray
    """The failures that are left out, up to the start."""
    late: np.ndarray
    """And after a gap in observation."""
    start: np.ndarray | None = None

    @property
    def times(self) -> np.ndarray:
        return self.sample.times

    @property
    def axes(self) -> Axes:
        return self.given.axes

    @property
    def zero(self) -> np.ndarray:
        """Where each sample's time 0 lies on the data's axis."""
        return self.origin if self.start is None else self.origin + self.start

    @property
    def reported_start(self) -> np.ndarray:
        """The ``.start`` of a result."""
        return np.zeros(len(self.times)) if self.start is None else self.zero

    @property
    def size(self) -> np.ndarray:
        return np.asarray(self.sample.size)

    @property
    def present(self) -> np.ndarray:
        """Which rows are not padding."""
        return np.arange(self.times.shape[1]) < self.size[:, None]

    @cached_property
    def kept(self) -> np.ndarray:
        """Which rows are left after trimming."""
        return self.sample.columns(np.transpose).kept(CPU).T

    @cached_property
    def failures(self) -> np.ndarray:
        """Which rows are failures, after trimming."""
        return self.kept if self.sample.failed is None else self.kept & self.sample.failed

    @cached_property
    def n_failures(self) -> np.ndarray:
        if self.sample.failed is None:
            return np.maximum(uncensored_design(self.sample).rows, 0).astype(int)
        return np.count_nonzero(self.failures, axis=1)

    @cached_property
    def end(self) -> np.ndarray:
        """The last time observed, after trimming."""
        uncensored = self.sample.failed is None
        kept = self.n_failures if uncensored else np.count_nonzero(self.kept, axis=1)
        return self.times[np.arange(len(kept)), np.maximum(kept - 1, 0)]

    @cached_property
    def repeats(self) -> np.ndarray:
        """Which rows are failures at the time of an earlier one, before trimming."""
        same: np.ndarray = np.zeros(self.times.shape, bool)
        np.equal(self.times[:, 1:], self.times[:, :-1], out=same[:, 1:])
        if (self.size < same.shape[1]).any():
            same &= self.present
        return same if self.sample.failed is None else same & self.sample.failed

    def for_kernel(self, *, rescaled: bool = False) -> Sample[np.ndarray]:
        """The core's form. It may be `rescaled`, since XLA reads subnormal times as zeros."""
        times, size = self.times, np.where(self.given.spoiled, 0, self.size).astype(np.int32)
        if rescaled and (tiny := times[:, -1:] < _TINY).any():
            times = times / np.where(tiny, _TINY, 1)
        # Samples of one size share a design, and so a null.
        size = size[0] if np.ptp(size) == 0 else size[:, None]
        return self.sample._replace(times=times, size=size, places=None)

    def points(self) -> int:
        """How many points a transform has: 1 more than the units, unless they are too many."""
        return 1 + (self.length if self.length <= MAX_SIZE else int(self.n_failures.max()))


def _age(name: str, value: object, durations: bool, wanted: str) -> np.ndarray:
    age = None if isinstance(value, str) else as_floats(name, value)
    if age is None or age.ndim or not np.isfinite(age):
        raise ValueError(Message(Argument(name), f" must be {wanted}, not {value!r}"))
    check_unit(name, value, age, durations)
    return age


def _check_range(samples: Prepared, origin: Age | str, entered: bool) -> None:
    smallest, largest = samples.times[:, 0], samples.times[:, -1]
    for i in np.flatnonzero((smallest < 0) | np.isinf(largest))[:1]:
        name, shift = samples.axes.name("x", i), samples.origin[i]
        if np.isinf(smallest[i]) or np.isinf(largest[i]):
            advice = "give a unit that never failed its last known time, and mark it censored with "
            raise ValueError(Message(name, " holds an infinite value; ", advice, Argument("event")))
        fault = (
            Message("a value below ", Argument("origin", origin)) if shift else "a negative value"
        )
        fault = Message(fault, f" ({smallest[i] + shift:g})")
        if entered:
            raise ValueError(Message(name, " or its entry holds ", fault))
        advice = ", and lifetimes cannot be negative; for data with an unknown threshold, pass "
        raise ValueError(Message(name, " holds ", fault, advice, Argument("origin", "min")))


def _check_information(samples: Prepared) -> None:
    count, repeats = samples.n_failures, samples.repeats
    distinct = count - np.count_nonzero(samples.failures & repeats, 1) if repeats.any() else count
    for i in np.flatnonzero((distinct < 2) & ~samples.given.spoiled)[:1]:
        name, n = samples.axes.name("x", i), samples.n[i]
        if samples.size[i] == 0 and samples.given.missing[i]:
            raise ValueError(Message(name, " is empty once its missing values are left out"))
        found = f"{count[i]:,} of {n:,} observations" + ", all at one time" * int(count[i] > 1)
        reason = f"too few failures: {found}, and at least 2 distinct times are needed"
        if outside := samples.early[i] + samples.late[i]:
            left = f"{outside:,} more lie before the start at {samples.zero[i]:g} or after a time "
            advice = left + "when nobody was at risk, so choose another "
            raise TooFewFailures.of(name, reason, advice, Argument("start"))
        if (trim := int(samples.sample.trim)) and n > 1:
            reason = (
                f"too few distinct failure times ({distinct[i]}) among its {n:,} observations "
                "once they are trimmed, and at least 2 are needed"
            )
            advice = Message(Argument("trim", trim), " is too large, so lower ", Argument("trim"))
            raise TooFewFailures.of(name, reason, advice)
        if count[i] < n:
            advice = " is true for a failure, not for a censored time"
            raise TooFewFailures.of(name, reason, "check that ", Argument("event"), advice)
        reason = f"too few distinct values ({distinct[i]}); at least 2 are needed"
        raise TooFewFailures.of(name, reason)


def _from_start(samples: Prepared, start: Age | None) -> Prepared:
    """Cut the samples to the ages that can be analysed."""
    age = np.full((1, len(samples.times)), -np.inf)
    if start is not None:
        age[:] = _age("start", start, samples.given.durations, "one finite number")
        age -= samples.origin
        if (age < 0).any():
            raise ValueError(Message(Argument("start", start), " lies before the origin"))
    times, (failed, units) = samples.times, samples.sample.flags()
    window = observation_window(times.T, failed.T, units.T, age)
    cut = samples.sample._replace(times=window.times, failed=window.failed, units=window.units)
    return replace(
        samples,
        sample=cut.columns(np.transpose)._replace(places=samples.sample.places),
        n=np.sum(np.maximum(units, 0) * ~(window.early | window.late).T, axis=1),
        start=window.start[0],
        early=np.count_nonzero(failed & window.early.T, axis=1),
        late=np.count_nonzero(failed & window.late.T & ~window.early.T, axis=1),
    )


def _without_first(sample: Sample[np.ndarray]) -> Sample[np.ndarray]:
    """The sample without one unit at its smallest time."""
    if sample.units is None:
        sample = sample._replace(size=np.maximum(sample.size - 1, 0))
        return sample.columns(lambda a: a[:, 1:]) if sample.times.shape[1] > 1 else sample
    failed, units = sample.flags()
    failed[:, 0], units[:, 0] = False, np.maximum(units[:, 0] - 1, 0)
    return in_order(sample)


def _one_row_each(counts: np.ndarray, arrays: T) -> T:
    if counts.sum(axis=1).max() > MAX_SIZE:
        raise ValueError(
            f"the result has a time for each unit, so counts may add up to {MAX_SIZE:,}"
        )
    return jax.tree.map(repeater(counts), arrays)


def _ordered(
    data: Arguments, family: str | Family, keep_places: bool
) -> tuple[Sample[np.ndarray], Given]:
    """The rows of exits and entries in order, padded with the largest time."""
    sample, entry, given = read(data, Reference.of(family, np.float64, np))
    if keep_places and sample.units is not None:
        times, failed, entry = _one_row_each(sample.units, (sample.times, sample.failed, entry))
        sample = sample._replace(times=times, failed=failed, units=None)
    counted = sample.units is not None
    if entry is not None:
        sample = sample.with_entries(entry)
    elif data.start is not None:
        sample = sample.with_flags()
    if keep_places:
        sample = sample._replace(places=np.indices(sample.times.shape)[1])
    sample = ordered_rows(sample, counted)
    times, size = sample.times, np.full(len(sample.times), sample.times.shape[1], np.int32)
    if np.isnan(times[:, -1]).any():
        size -= np.count_nonzero(np.isnan(times), axis=1)
        times = np.fmax.accumulate(times, axis=1)
    return sample._replace(times=times, size=size), given


def prepare(
    data: Arguments, family: str | Family = "ior", ties: Ties = _KEEP, *, keep_places: bool = False
) -> Prepared:
    """Convert, check and sort the lifetimes, and measure them from their origin or start."""
    sample, given = _ordered(data, family, keep_places)
    entered = data.entry is not None
    windowed = entered or data.start is not None
    if isinstance(data.origin, str) and data.origin == "min":
        if windowed:
            cannot = " cannot go with late entry or a start, which set the origin themselves"
            raise ValueError(Message(Argument("origin", "min"), cannot))
        origin = sample.times[:, 0].copy()
        if np.isinf(origin).any():
            raise ValueError("x holds an infinite value, which cannot be the origin")
        # The minimum was rounded the same way, so the excesses' own direction is unknown.
        sample, ties = _without_first(sample), Ties(ties.ties)
    else:
        age = _age("origin", data.origin, given.durations, "'min' or one finite number")
        origin = np.full(len(sample.times), age)
    times = sample.times
    if origin.any():
        with np.errstate(over="ignore"):
            times = times - origin[:, None]
        if entered:  # one that enters before ageing starts is there from the first
            times = np.where((sample.flags()[1] < 0) & (times < 0), 0, times)
    sample = sample._replace(times=times.astype(float, copy=False))

    n = np.array(sample.size, int) if sample.units is None else np.maximum(sample.units, 0).sum(1)
    length, none = int(np.max(n + given.fleeting + given.spoiled * given.missing)), np.zeros_like(n)
    samples = Prepared(sample, ties, origin.astype(float), given, n, length, early=none, late=none)
    _check_range(samples, data.origin, entered)
    samples = replace(samples, sample=join_near_ties(sample)) if ties.ties == "spread" else samples
    samples = _from_start(samples, data.start) if windowed else samples
    _check_information(samples)
    samples.times[given.spoiled] = np.nan
    return samples
