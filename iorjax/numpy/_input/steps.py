"""The steps from a user's arguments to `Prepared` samples."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._core.cells import with_cells
from iorjax._core.family import Family, Reference
from iorjax._core.sample import Sample
from iorjax._core.window import align, earliest_start, from_start, with_entries
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message, NotAnalysable
from iorjax.numpy._input.arguments import Arguments, Given, one_age, read
from iorjax.numpy._input.kinds import Age
from iorjax.numpy._input.ordering import in_lanes, in_order, join_near_ties, ordered_rows, repeater
from iorjax.numpy._input.prepared import ROUNDED_ORIGIN, Prepared

_MOST_NOISE = 1e-4


def _check_range(samples: Prepared, origin: Age | str) -> None:
    smallest = samples.times[:, 0]
    largest = samples.times[:, -1]
    entry = samples.sample.entry
    if entry is not None:
        smallest = np.fmin(smallest, np.fmin.reduce(np.where(samples.present, entry, np.nan), 1))
    for i in np.flatnonzero((smallest < 0) | np.isinf(largest))[:1]:
        name = samples.axes.name("x", i)
        shift = samples.origin[i]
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


def _check_observed(samples: Prepared) -> None:
    """Bounds need no failure, but some unit must have been watched for a while."""
    for i in np.flatnonzero(
        ~((samples.end > 0) & samples.kept.any(axis=1)) & ~samples.given.spoiled
    )[:1]:
        advice = ("lower ", Argument("trim")) if samples.sample.trim else ()
        raise NotAnalysable.of(samples.axes.name("x", i), "no time on test", *advice)


def _check_information(samples: Prepared) -> None:
    if samples.sample.failed is None and (samples.times[:, 0] < samples.end).all():
        return  # the usual case, which needs no pass over the data
    count = samples.n_failures
    repeats = samples.repeats
    if samples.ties.stated:  # those that are spread over one cell get distinct times
        repeats = repeats & ~samples.cells.spread
    distinct = count - np.count_nonzero(samples.failures & repeats, 1) if repeats.any() else count
    for i in np.flatnonzero((distinct < 2) & ~samples.given.spoiled)[:1]:
        name = samples.axes.name("x", i)
        n = samples.n[i]
        if samples.n[i] + samples.early[i] == 0 and samples.given.missing[i]:
            raise ValueError(Message(name, " is empty once its missing values are left out"))
        found = f"{count[i]:,} of {n:,} observations" + ", all at one time" * int(count[i] > 1)
        reason = f"too few failures: {found}, and at least 2 distinct times are needed"
        if outside := samples.early[i] + samples.late[i]:
            left = f"{outside:,} more lie before the start at {samples.zero[i]:g} or after a time "
            advice = left + "when nobody was at risk, so choose another "
            raise NotAnalysable.of(name, reason, advice, Argument("start"))
        if (trim := int(samples.sample.trim)) and n > 1:
            reason = (
                f"too few distinct failure times ({distinct[i]}) among its {n:,} observations "
                "once they are trimmed, and at least 2 are needed"
            )
            advice = Message(Argument("trim", trim), " is too large, so lower ", Argument("trim"))
            raise NotAnalysable.of(name, reason, advice)
        if count[i] < n:
            advice = " is true for a failure, not for a censored time"
            raise NotAnalysable.of(name, reason, "check that ", Argument("event"), advice)
        reason = f"too few distinct values ({distinct[i]}); at least 2 are needed"
        raise NotAnalysable.of(name, reason)


def _units(sample: Sample[np.ndarray]) -> np.ndarray:
    return (
        np.array(sample.size, int) if sample.units is None else np.maximum(sample.units, 0).sum(1)
    )


def _noise(sample: Sample[np.ndarray], origin: np.ndarray) -> np.ndarray:
    """The relative error of the ages, which subtracting the origin magnifies."""
    least = np.min(sample.times, axis=1, where=sample.times > 0, initial=np.inf)
    own = sample.noise or 8 * np.finfo(float).eps
    return np.minimum(own * (1 + np.abs(origin) / least), _MOST_NOISE)[None]


def _with_cells(samples: Prepared, start: Age | None) -> Prepared:
    """Decide the cells, unless the kernel can, and add the rows of entries."""
    sample = samples.sample
    ties = samples.ties
    age = None
    if start is not None:
        age = one_age("start", start, samples.given.durations, "one finite number") - samples.origin
        if (age < 0).any():
            raise ValueError(Message(Argument("start", start), " lies before the origin"))
    elif sample.entry is not None:
        age = np.full(len(sample.times), -np.inf)
    sample = sample._replace(start=None if age is None else age[None].astype(float))
    guessed = age is not None and ties.spread and (samples.repeats | (sample.times == 0)).any()
    if ties.directed or ties.stated or guessed:
        sample = sample._replace(noise=_noise(sample, samples.origin))
        sample = in_lanes(partial(align, path=CPU), sample)
    if sample.entry is not None:
        sample = in_lanes(partial(with_entries, path=CPU), sample)
        sample = join_near_ties(sample) if ties.spread and sample.cells is None else sample
    overlap = None if sample.overlap is None else sample.overlap.T & ~samples.given.spoiled[:, None]
    sample = sample._replace(overlap=overlap if np.any(overlap) else None, noise=None)
    moved = age is not None and sample.start[0] > age + 1e-6 * np.maximum(age, 0)
    return replace(samples, sample=sample, fleeting=samples.n - _units(sample), moved=moved)


def _check_start(whole: Prepared, cut: Prepared) -> None:
    """Refuse a start at which nobody is at risk, and name one that works."""
    for i in np.flatnonzero((cut.n == 0) & (whole.n > whole.fleeting) & ~cut.given.spoiled)[:1]:
        own = whole.sample.columns(lambda a: a[i, :, None])  # noqa: B023
        ages = [float(earliest_start(own, age)[0]) for age in (cut.zero[i] - cut.origin[i], 0)]
        failures = {
            a: from_start(own._replace(start=a))[0].flags()[0].sum() for a in ages if a < np.inf
        }
        best = next((a for a, count in failures.items() if count > 1), ages[1]) + cut.origin[i]
        reason = f"a start, {cut.zero[i]:g}, at which nobody was at risk"
        raise NotAnalysable.of(
            cut.axes.name("x", i), reason, "try ", Argument("start", float(best))
        )


def _from_start(samples: Prepared) -> Prepared:
    """Cut the samples to the ages that can be analysed."""
    failed, units = samples.sample.flags()
    cut, left_out = from_start(samples.sample.columns(np.transpose))
    early = left_out.early.T
    late = left_out.late.T
    result = replace(
        samples,
        sample=cut.columns(np.transpose)._replace(start=None),
        n=np.sum(np.maximum(units, 0) * ~(early | late), axis=1),
        start=cut.start[0],
        observed=units != 0,
        early=np.count_nonzero(failed & early, axis=1),
        late=np.count_nonzero(failed & late & ~early, axis=1),
    )
    _check_start(samples, result)
    return result


def _without_first(sample: Sample[np.ndarray]) -> Sample[np.ndarray]:
    """The sample without one unit at its smallest time."""
    if sample.units is None:
        sample = sample._replace(size=np.maximum(sample.size - 1, 0))
        return sample.columns(lambda a: a[:, 1:]) if sample.times.shape[1] > 1 else sample
    failed, units = sample.flags()
    failed[:, 0] = False
    units[:, 0] = np.maximum(units[:, 0] - 1, 0)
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
    times = sample.times
    size = np.full(len(sample.times), sample.times.shape[1], np.int32)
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

    def since(ages: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (ages - origin[:, None] if origin.any() else ages).astype(float, copy=False)

    times, entry, after = jax.tree.map(since, (sample.times, sample.entry, sample.after))
    if entry is None and after is None:
        return sample._replace(times=times)
    present = np.arange(times.shape[1]) < np.asarray(sample.size)[:, None]
    if entry is not None:  # one that enters before ageing starts is there from the first
        entry = np.where(present, np.maximum(entry, 0) if origin.any() else entry, times)
    if after is not None:
        after = np.where(present, np.maximum(after, 0), times)
    return sample._replace(times=times, entry=entry, after=after)


def _first_step(sample: Sample[np.ndarray]) -> np.ndarray:
    """The step to which each sample's minimum was rounded, or 0 if there is no sign of that."""
    known = sample.ties.directed or bool(sample.ties.stated)
    excess = _from_origin(sample, sample.times[:, 0])._replace(
        ties=replace(sample.ties, rounding=None)
    )
    cells = in_lanes(partial(with_cells, path=CPU), excess).cells
    assert cells is not None
    return np.where(cells.spread[:, 0] | known, 2 * cells.above[:, 0], 0)


def _from_minimum(
    sample: Sample[np.ndarray], data: Arguments, on_axis: bool
) -> tuple[Sample[np.ndarray], np.ndarray, bool]:
    """The excesses over the minimum, their origin, and whether its rounding is unallowed for."""
    if data.entry is not None or data.start is not None:
        cannot = " cannot go with late entry or a start, which set the origin themselves"
        raise ValueError(Message(Argument("origin", "min"), cannot))
    if sample.weights is not None:
        cannot = " cannot go with weights, since it leaves one unit out; give a number"
        raise ValueError(Message(Argument("origin", "min"), cannot))
    if sample.after is not None:
        cannot = " cannot go with intervals, since the smallest lifetime is then unknown"
        raise ValueError(Message(Argument("origin", "min"), cannot))
    origin = sample.times[:, 0].copy()
    ties = sample.ties
    if np.isinf(origin).any():
        raise ValueError("x holds an infinite value, which cannot be the origin")
    step = _first_step(sample) if on_axis and ties.spread else np.zeros(len(origin))
    if on_axis and sample.reference.increasing:
        # Such a family holds from any earlier age too, so start where the minimum's cell does.
        return (
            _without_first(sample),
            origin - step * (ties.share_below if ties.directed else 1),
            False,
        )
    if on_axis and (ties.directed or ties.stated):
        raise ValueError(ROUNDED_ORIGIN)
    # The minimum was rounded the same way, so the excesses' own direction is unknown.
    return (
        _without_first(sample)._replace(ties=replace(ties, rounding=None)),
        origin,
        bool(step.any()),
    )


def _uncut(data: Arguments, family: str | Family, on_axis: bool, keep_places: bool) -> Prepared:
    """The samples with their cells and entries, before they are cut at the start."""
    sample, given = _ordered(data, family, keep_places)
    rounded = False
    if isinstance(data.origin, str) and data.origin == "min":
        sample, origin, rounded = _from_minimum(sample, data, on_axis)
    else:
        age = one_age("origin", data.origin, given.durations, "'min' or one finite number")
        origin = np.full(len(sample.times), age)
    sample = _from_origin(sample, origin)

    n = _units(sample)
    length = int(np.max(n + given.spoiled * given.missing))
    none = np.zeros_like(n)
    samples = Prepared(sample, origin.astype(float), given, n, length, none, early=none, late=none)
    samples = replace(samples, rounded_origin=rounded)
    _check_range(samples, data.origin)
    samples = replace(samples, sample=join_near_ties(sample)) if sample.ties.spread else samples
    return _with_cells(samples, data.start)


def earliest_start_of(data: Arguments) -> float:
    """The first age at which one sample with late entry can be estimated and bounded."""
    samples = _uncut(data, "ior", on_axis=True, keep_places=False)
    return float(earliest_start(samples.sample.columns(np.transpose))[0] + samples.origin[0])


def prepare(
    data: Arguments,
    family: str | Family = "ior",
    *,
    on_axis: bool = False,
    few_failures: bool = False,
    keep_places: bool = False,
) -> Prepared:
    """Convert, check and sort the lifetimes, and measure them from their origin or start.

    Estimates and bands lie `on_axis`: unlike tests, they depend on just where the origin is. Bands
    take samples with `few_failures`, or none.
    """
    samples = _uncut(data, family, on_axis, keep_places)
    samples = samples if samples.sample.start is None else _from_start(samples)
    (_check_observed if few_failures else _check_information)(samples)
    samples.times[samples.given.spoiled] = np.nan
    return samples
