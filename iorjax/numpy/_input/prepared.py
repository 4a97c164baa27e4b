"""A user's lifetimes, checked, sorted and measured from their origin."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import jax
import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._core.cells import NEAR, with_cells
from iorjax._core.family import Family, Reference
from iorjax._core.sample import Cells, Sample, Ties
from iorjax._core.table import uncensored_design
from iorjax._core.window import align, from_start, with_entries
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message, TooFewFailures
from iorjax.numpy._input.arguments import Arguments, Given, one_age, read
from iorjax.numpy._input.axes import Axes
from iorjax.numpy._input.kinds import Age
from iorjax.numpy._input.ordering import in_lanes, in_order, join_near_ties, ordered_rows, repeater

UNTRIMMABLE = Message(
    "so it is unknown which units lived longest, and ", Argument("trim"), " cannot be used"
)
_TINY = 2.0**-500


@dataclass(frozen=True)
class Prepared:
    """Ordered samples, and what it takes to put their results back on the data's own axes."""

    sample: Sample[np.ndarray]
    """``(samples, rows)``, from `origin` + `start`. Times are NaN if a sample's results are."""
    origin: np.ndarray
    given: Given
    n: np.ndarray
    """The units that are analysed."""
    length: int
    """The units in the longest sample, as it was given."""
    fleeting: np.ndarray
    """The units that are left out since they leave as they enter."""
    early: np.ndarray
    """The failures that are left out, up to the start."""
    late: np.ndarray
    """And after a gap in observation."""
    start: np.ndarray | None = None
    moved: np.ndarray | bool = False
    """Whether that is later than the start that was asked for, which cut a cell."""
    observed: np.ndarray | bool = True
    """Which rows stand for a unit, inside the window or not."""

    @property
    def ties(self) -> Ties:
        return self.sample.ties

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

    @cached_property
    def cells(self) -> Cells:
        cells = in_lanes(partial(with_cells, path=CPU), self.sample).cells
        assert cells is not None
        return cells

    @property
    def spread(self) -> np.ndarray:
        """Which samples have failures that are spread over their cells."""
        if self.sample.cells is None:
            return np.asarray(self.repeats.any(axis=1)) & self.ties.spread
        return np.count_nonzero(self.cells.spread & self.present & self.sample.flags()[0], 1) > 0

    def refuse_overlap(self, reason: str) -> None:
        """Raise an error that shows two cells that overlap, if there are any."""
        if self.sample.overlap is None:
            return
        i = self.sample.overlap.argmax()
        rows, zero = self.cells.failed[i] & self.present[i], self.zero[i]
        low, high = (a[i, rows] + zero for a in (self.cells.earliest, self.cells.latest))
        if not self.ties.directed:  # these reach a whole step each way
            low, high = (3 * low + high) / 4, (low + 3 * high) / 4
        pairs = np.unique(np.c_[low, high], axis=0)
        shown = [
            " to ".join(f"{end:.7g}" for end in pair)
            for k in np.flatnonzero(
                pairs[:-1, 1] > pairs[1:, 0] + 1e-7 * (pairs[:-1, 1] - pairs[:-1, 0])
            )[:1]
            for pair in pairs[k : k + 2]
        ]
        example = f", such as {' and '.join(shown)}" if shown else ""
        cause = Message(", since some records are closer together than ", Argument("step"))
        raise ValueError(
            Message(
                self.axes.name("x", i),
                f" has failures in intervals that overlap{example}",
                cause if self.ties.stated == "step" else "",
                "; ",
                reason,
            )
        )

    def for_kernel(self, *, rescaled: bool = False) -> Sample[np.ndarray]:
        """The core's form. It may be `rescaled`, since XLA reads subnormal times as zeros."""
        sample, size = self.sample, np.where(self.given.spoiled, 0, self.size).astype(np.int32)
        if rescaled and (tiny := self.times[:, -1:] < _TINY).any():
            sample = sample.scaled(np.where(tiny, 1 / _TINY, 1))
        # Samples of one size share a design, and so a null.
        return sample._replace(size=size[0] if np.ptp(size) == 0 else size[:, None], places=None)

    def points(self) -> int:
        """How many points a transform has: 1 more than the units, unless they are too many."""
        return 1 + (self.length if self.length <= MAX_SIZE else int(self.n_failures.max()))


def _check_range(samples: Prepared, origin: Age | str) -> None:
    smallest, largest, entry = samples.times[:, 0], samples.times[:, -1], samples.sample.entry
    if entry is not None:
        smallest = np.fmin(smallest, np.fmin.reduce(np.where(samples.present, entry, np.nan), 1))
    for i in np.flatnonzero((smallest < 0) | np.isinf(largest))[:1]:
        name, shift = samples.axes.name("x", i), samples.origin[i]
        if np.isinf(smallest[i]) or np.isinf(largest[i]):
            advice = "give a unit that never failed its last known time, and mark it censored with "
            raise ValueError(Message(name, " holds an infinite value; ", advice, Argument("event")))
        fault = (
            Message("a value below ", Argument("origin", origin)) if shift else "a negative value"
        )
        fault = Message(fault, f" ({smallest[i] + shift:g})")
        if entry is not None:
            raise ValueError(Message(name, " or its entry holds ", fault))
        advice = ", and lifetimes cannot be negative; for data with an unknown threshold, pass "
        raise ValueError(Message(name, " holds ", fault, advice, Argument("origin", "min")))


def _check_information(samples: Prepared) -> None:
    count, repeats = samples.n_failures, samples.repeats
    distinct = count - np.count_nonzero(samples.failures & repeats, 1) if repeats.any() else count
    for i in np.flatnonzero((distinct < 2) & ~samples.given.spoiled)[:1]:
        name, n = samples.axes.name("x", i), samples.n[i]
        if samples.n[i] + samples.early[i] == 0 and samples.given.missing[i]:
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


def _units(sample: Sample[np.ndarray]) -> np.ndarray:
    return (
        np.array(sample.size, int) if sample.units is None else np.maximum(sample.units, 0).sum(1)
    )


def _with_cells(samples: Prepared, start: Age | None) -> Prepared:
    """Decide the cells, unless the kernel can, and add the rows of entries."""
    sample, ties, age = samples.sample, samples.ties, None
    if start is not None:
        age = one_age("start", start, samples.given.durations, "one finite number") - samples.origin
        if (age < 0).any():
            raise ValueError(Message(Argument("start", start), " lies before the origin"))
    elif sample.entry is not None:
        age = np.full(len(sample.times), -np.inf)
    sample = sample._replace(start=None if age is None else age[None].astype(float))
    guessed = age is not None and ties.spread and (samples.repeats | (sample.times == 0)).any()
    if ties.directed or ties.stated or guessed:
        sample = in_lanes(partial(align, path=CPU), sample)
    if sample.entry is not None:
        sample = in_lanes(partial(with_entries, path=CPU), sample)
        sample = join_near_ties(sample) if ties.spread and sample.cells is None else sample
    overlap = None if sample.overlap is None else sample.overlap.T & ~samples.given.spoiled[:, None]
    sample = sample._replace(overlap=overlap if np.any(overlap) else None)
    moved = age is not None and sample.start[0] > age + NEAR * np.maximum(age, 0)
    return replace(samples, sample=sample, fleeting=samples.n - _units(sample), moved=moved)


def _from_start(samples: Prepared) -> Prepared:
    """Cut the samples to the ages that can be analysed."""
    failed, units = samples.sample.flags()
    cut, left_out = from_start(samples.sample.columns(np.transpose))
    early, late = left_out.early.T, left_out.late.T
    return replace(
        samples,
        sample=cut.columns(np.transpose)._replace(start=None),
        n=np.sum(np.maximum(units, 0) * ~(early | late), axis=1),
        start=cut.start[0],
        observed=units != 0,
        early=np.count_nonzero(failed & early, axis=1),
        late=np.count_nonzero(failed & late & ~early, axis=1),
    )


def _without_first(sample: Sample[np.ndarray]) -> Sample[np.ndarray]:
    """The sample without one unit at its smallest time."""
    if sample.units is None:
        sample = sample._replace(size=np.maximum(sample.size - 1, 0))
        return sample.columns(lambda a: a[:, 1:]) if sample.times.shape[1] > 1 else sample
    failed, units = sample.flags()
    failed[:, 0], units[:, 0] = False, np.maximum(units[:, 0] - 1, 0)
    return in_order(sample)


def _ordered(
    data: Arguments, family: str | Family, keep_places: bool
) -> tuple[Sample[np.ndarray], Given]:
    """The rows in order, padded with the largest time."""
    sample, given = read(data, Reference.of(family, np.float64, np))
    if keep_places:
        if (counts := sample.units) is not None:
            if counts.sum(axis=1).max() > MAX_SIZE:
                raise ValueError(
                    f"the result has a time for each unit, so counts may add up to {MAX_SIZE:,}"
                )
            sample = sample._replace(units=None).columns(repeater(counts))
        sample = sample._replace(
            places=np.indices(sample.times.shape)[1], size=sample.times.shape[1]
        )
    sample = ordered_rows(sample)
    times, size = sample.times, np.full(len(sample.times), sample.times.shape[1], np.int32)
    if np.isnan(times[:, -1]).any():
        size -= np.count_nonzero(np.isnan(times), axis=1)
        times = np.fmax.accumulate(times, axis=1)
    sample = sample._replace(times=times, size=size)
    if data.entry is not None or data.start is not None:
        present = np.arange(times.shape[1]) < size[:, None]
        failed, units = sample.flags()
        sample = sample._replace(failed=failed & present, units=units * present)
    return sample, given


def _from_origin(sample: Sample[np.ndarray], origin: np.ndarray) -> Sample[np.ndarray]:
    """Measure the ages from the origin, as floats. In padding each is the largest time."""
    present = np.arange(sample.times.shape[1]) < np.asarray(sample.size)[:, None]

    def since(ages: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (ages - origin[:, None] if origin.any() else ages).astype(float, copy=False)

    times, entry, after = jax.tree.map(since, (sample.times, sample.entry, sample.after))
    if entry is not None:  # one that enters before ageing starts is there from the first
        entry = np.where(present, np.maximum(entry, 0) if origin.any() else entry, times)
    if after is not None:
        after = np.where(present, np.maximum(after, 0), times)
    return sample._replace(times=times, entry=entry, after=after)


def prepare(
    data: Arguments, family: str | Family = "ior", *, keep_places: bool = False
) -> Prepared:
    """Convert, check and sort the lifetimes, and measure them from their origin or start."""
    sample, given = _ordered(data, family, keep_places)
    if isinstance(data.origin, str) and data.origin == "min":
        if data.entry is not None or data.start is not None:
            cannot = " cannot go with late entry or a start, which set the origin themselves"
            raise ValueError(Message(Argument("origin", "min"), cannot))
        if sample.after is not None:
            cannot = " cannot go with intervals, since the smallest lifetime is then unknown"
            raise ValueError(Message(Argument("origin", "min"), cannot))
        origin = sample.times[:, 0].copy()
        if np.isinf(origin).any():
            raise ValueError("x holds an infinite value, which cannot be the origin")
        # The minimum was rounded the same way, so the excesses' own direction is unknown.
        sample = _without_first(sample)._replace(ties=replace(sample.ties, rounding=None))
    else:
        age = one_age("origin", data.origin, given.durations, "'min' or one finite number")
        origin = np.full(len(sample.times), age)
    sample = _from_origin(sample, origin)

    n = _units(sample)
    length, none = int(np.max(n + given.spoiled * given.missing)), np.zeros_like(n)
    samples = Prepared(sample, origin.astype(float), given, n, length, none, early=none, late=none)
    _check_range(samples, data.origin)
    samples = replace(samples, sample=join_near_ties(sample)) if sample.ties.spread else samples
    samples = _with_cells(samples, data.start)
    samples = samples if samples.sample.start is None else _from_start(samples)
    _check_information(samples)
    samples.times[given.spoiled] = np.nan
    return samples
