"""Notes on estimates and bands that say less, or something else, than they seem to."""

from collections.abc import Iterator

import numpy as np

from iorjax._estimates.fitting import Fitted
from iorjax._host.input import Prepared
from iorjax._host.input.notes import Finding, largest_tie, repeated_minimum
from iorjax._messages import Argument, Message

_FAR = ((2.75, 0.2), (4, 0.05))
"""An estimate is far from the data if it is off by so many standard errors, and by such a share of
all that failed. Samples from within the class seldom meet either pair."""
_OUT_OF_PROPORTION = (3.5, 3)
"""It is far too if it is off by so many standard errors and by such a factor, however few failed.
Early failures are a small share of all, yet they are what a warranty pays for."""


def kept_ties(samples: Prepared) -> Iterator[Finding]:
    """An estimate lags by up to one tie, which matters once that exceeds its sampling error."""
    if samples.ties.spread or not samples.repeats.any():
        return
    repeats = samples.repeats & samples.failures
    most = largest_tie(repeats)
    large = (most >= 5) & (most**2 >= samples.n_failures)
    # A single tie is an atom or a detection limit, and no sign of rounding.
    several = repeats.sum(axis=1) >= most

    def note(i: int) -> str:
        return Message(
            f"Up to {most[i]:,} of the {samples.n_failures[i]:,} failures share one time. Such "
            "ties are taken as exact, and the estimate can then lag behind the data by a whole "
            "step. If the times were rounded, say how with ",
            Argument("rounding"),
            ".",
        )

    yield large & several, note


def _rows_to_compare(ages: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Some failures of each sample, more of them early, and each moved to the last of its tie.

    The last row is left out, where the empirical CDF may reach 1.
    """
    last = steps.shape[1] - 2
    even = np.linspace(0, last, 48)
    early = np.geomspace(1, last + 1, 48) - 1
    rows = np.unique(np.r_[even, early].astype(int))
    ends_tie = (ages[:, 2:] > ages[:, 1:-1]) | (steps[:, 1:] == 0)
    if ends_tie.all():
        return np.broadcast_to(rows, (len(ages), len(rows)))
    ends = np.where(ends_tie, np.arange(last + 1, dtype=np.int32), last + 1)
    return np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1][:, rows]


def _odds_at_failures(fitted: Fitted, rows: np.ndarray) -> np.ndarray:
    """The estimate's generalised odds at these steps of each sample's empirical CDF."""
    times, odds, _ = map(np.asarray, fitted.piecewise)
    if fitted.ages is None or fitted.log_risk is None:
        return np.take_along_axis(odds, rows, axis=1)
    ages = np.take_along_axis(np.asarray(fitted.ages), rows, axis=1)
    return np.exp(fitted.log_risk) * list(map(np.interp, ages, times, odds))


def _misses(fitted: Fitted, samples: Prepared) -> Finding:
    """Which estimates are far from the empirical CDF at some of the failures, and how far."""
    times = np.asarray(fitted.piecewise.times if fitted.ages is None else fitted.ages)
    shares = np.asarray(fitted.probabilities)
    inverse = np.diff(shares) / (1 - shares[:, :-1])  # 1/r, or NaN once all have failed
    rows = _rows_to_compare(times, inverse)
    mean, variance = (np.take_along_axis(np.cumsum(a, 1), rows, 1) for a in (inverse, inverse**2))
    odds = _odds_at_failures(fitted, rows + 1)
    observed = np.take_along_axis(shares, rows + 1, axis=1)
    xi = 1 if fitted.reference.xi is None else fitted.reference.xi
    hazard = np.where(xi == 0, odds, np.log1p(xi * odds) / xi)
    estimated = -np.expm1(-hazard)
    gap = np.abs(estimated - observed)

    # Turnbull's estimate varies more than its life table suggests.
    scale = 1 if samples.sample.overlap is None else 1 + samples.sample.overlap
    ratio = hazard / mean  # the empirical hazard is nearly a gamma variable, with this deviance
    errors = np.sqrt(2 * mean**2 / variance * (ratio - 1 - np.log(ratio))) / scale
    share = gap / shares[:, -1:]
    far = np.any([(errors > many) & (share > large * scale) for many, large in _FAR], axis=0)
    far &= share * samples.n_failures[:, None] > 3  # a few failures may lie anywhere
    many, factor = _OUT_OF_PROPORTION
    far |= (errors > many) & ((ratio < 1 / factor) | (ratio > factor)) & (observed < 0.5)
    far &= observed < 1
    worst = np.argmax(np.where(far, gap, 0), axis=1)

    def in_words(i: int) -> str:
        age = samples.zero[i] + times[i, rows[i, worst[i]] + 1] / fitted.scale[i, 0]
        return (
            f"by age {age:.4g} it has {100 * estimated[i, worst[i]]:.3g}% failed, and the data "
            f"have {100 * observed[i, worst[i]]:.3g}%"
        )

    return far.any(axis=1), in_words


def far_from_data(fitted: Fitted, samples: Prepared) -> Iterator[Finding]:
    """Warn of an estimate that misses the data, unless another note names the cause."""
    marked, in_words = _misses(fitted, samples)
    for tied, _ in (*kept_ties(samples), *repeated_minimum(samples)):
        marked &= ~tied

    def note(i: int) -> str:
        return (
            f"The estimate is far from the data: {in_words(i)}. The class may not hold. Test it, "
            "or rely on the ecdf, which assumes none."
        )

    yield marked, note


def spoiled_by_ties(fitted: Fitted, samples: Prepared) -> str | None:
    """The error for an estimate that large ties, kept as exact, have taken far from the data."""
    for tied, _ in kept_ties(samples):
        with np.errstate(all="ignore"):
            far, in_words = _misses(fitted, samples)
        i = samples.first_among(tied & far)
        if i is not None:
            return (
                f"{samples.axes.name('x', i)} has large ties, and a curve that takes them as exact "
                f"is far from the data: {in_words(i)}; tell fit how the times were rounded with "
                "rounding=, or give it method='paper' if they are exact"
            )
    return None


def barely_fits(strained: np.ndarray, _: Prepared) -> Iterator[Finding]:
    """Warn of the `strained` samples, which a band with closer limits would leave empty."""
    note = (
        "The data barely fit this class. Few of its members are then left, so a narrow band "
        "is no sign of precision. Rely on the bounds that assume no class."
    )
    yield strained, lambda _: note


def _most_in_doubt(earliest: np.ndarray, latest: np.ndarray) -> tuple[int, int]:
    """The most intervals that are open just before an upper end, and the most that span one."""
    low = np.sort(earliest)
    high = np.sort(latest)
    begun = np.searchsorted(low, high)
    just_before = begun - np.searchsorted(high, high)
    spanning = begun - np.searchsorted(high, high, "right")
    return np.max(just_before, initial=0), np.max(spanning, initial=0)


def about_intervals(inspected_once: np.ndarray, samples: Prepared) -> Iterator[Finding]:
    """Say which samples are read as single inspections, and warn of wide intervals in the others.

    Those bounds cannot be closer at an age than the share of failures that may lie on either side.
    """
    if not samples.ties.stated:
        return
    once = (
        "The bounds take each unit to have been inspected once, at an age that did not depend on "
        "its health. If the survivors were inspected earlier too, they can be wrong."
    )
    yield inspected_once, lambda _: once
    cells = samples.cells
    inside = []
    at_ends = []
    for i, rows in enumerate(cells.failed & samples.present & (cells.latest > 0)):
        most_inside, most_at_ends = _most_in_doubt(cells.earliest[i, rows], cells.latest[i, rows])
        inside.append(most_inside)
        at_ends.append(most_at_ends)
    # With common inspections the bounds are close at each inspection, however far apart those are.
    count = samples.n_failures
    most = np.array(inside)
    wide_inside = (most >= 5) & (most > 0.4 * count)
    wide_at_ends = np.array(at_ends) > np.maximum(2 * count**0.5, count / 10)

    def note(i: int) -> str:
        return (
            f"The bounds are wide because the intervals are: at some ages, {most[i]:,} of the "
            f"{count[i]:,} failures may have come either earlier or later. More frequent "
            "inspections would narrow them, where more units may not."
        )

    yield (wide_inside | wide_at_ends) & ~inspected_once, note
