"""Which estimate a sample gets, and what to say of one that misses its data."""

from collections.abc import Iterator
from functools import lru_cache, partial, reduce
from operator import or_

import numpy as np

from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import LONG
from iorjax._choices import Method
from iorjax._estimates.baseline import by_default, with_baseline
from iorjax._estimates.fitting import Fitted, fit_lanes
from iorjax._host.input import Prepared
from iorjax._host.input.notes import Finder, Finding, largest_tie, notes_on, repeated_minimum
from iorjax._host.input.prepared import UNTRIMMABLE
from iorjax._host.input.records import transposed
from iorjax._host.likelihood import NOT_CONVERGED, baseline_of
from iorjax._messages import Argument, Message
from iorjax._samples.observe import observe
from iorjax._samples.prepare.records import NEAR

_FAR = ((2.75, 0.2), (4, 0.05))
"""An estimate is far from the data if it is off by so many standard errors, and by such a share of
all that failed. Samples from within the class seldom meet either pair."""
_ENOUGH_UNITS = 1024
"""So many units, taken evenly, stand for all that are at risk."""
_OUT_OF_PROPORTION = (3.5, 3)
"""It is far too if it is off by so many standard errors and by such a factor, however few failed.
Early failures are a small share of all, yet they are what a warranty pays for."""


def by_likelihood(samples: Prepared, method: Method | None) -> np.ndarray:
    """Which samples get the likelihood's estimate, given the result of `settled_method`."""
    if method is None and samples.sample.overlap is not None:
        return by_default(samples.sample)[:, 0]
    return np.full(len(samples.times), method == "likelihood")


def _papers(samples: Prepared, constrained: bool) -> Fitted:
    """The paper's estimate of each sample. Its empirical CDF serves the likelihood's too."""
    if (samples.times[:, -1] < 1e-305).any():  # XLA reads subnormal numbers as zero
        raise ValueError("x is below 1e-305 throughout, which is too small to fit; change its unit")
    if samples.sample.trim:
        samples.refuse_overlap(UNTRIMMABLE)
    if not samples.ties.edges_known:
        samples.refuse_overlap(
            Message("if that step is right, say how they were rounded with ", Argument("rounding"))
        )
    fitted = observe(fit_lanes, samples.for_kernel(), constrained=constrained)
    if samples.sample.overlap is not None and np.isnan(fitted.scale[~samples.given.spoiled]).any():
        raise ValueError(
            "Turnbull's estimate was not found for these intervals; the bounds do not need it"
        )
    return fitted


def fitted_by(
    samples: Prepared, method: Method | None, constrained: bool, max_passes: np.int32
) -> Fitted:
    """Each sample's estimate: the likelihood's where it is chosen, and the paper's elsewhere."""
    fitted = _papers(samples, constrained)
    chosen = by_likelihood(samples, method)
    if not chosen.any():
        return fitted
    baseline = baseline_of(samples, chosen[None], max_passes)
    return transposed(with_baseline(transposed(fitted), baseline, chosen[None]))


def notes_on_estimate(
    fitted: Fitted, samples: Prepared, method: Method | None, constrained: bool
) -> tuple[str, ...]:
    """The notes that go with an estimate."""
    finders: list[Finder] = [_kept_ties]
    if constrained:
        finders.append(partial(_doubts, fitted, by_likelihood(samples, method)))
        finders.append(partial(_far_from_data, fitted))
    return notes_on(samples, *finders)


def refusal_of_curve(fitted: Fitted, samples: Prepared, method: Method | None) -> str | None:
    """Why the curve of a method that nobody asked for would be wrong, if it would."""
    refusal = spoiled_by_overlap(samples, method)
    if refusal or samples.sample.weights is not None:  # then the paper's takes no rounding
        return refusal
    return _spoiled_by_ties(fitted, samples)


def spoiled_by_overlap(samples: Prepared, method: Method | None) -> str | None:
    """The error for falling back on the paper's estimate where cells overlap."""
    overlap = samples.sample.overlap
    if overlap is None or samples.sample.trim or not samples.ties.edges_known:  # see `_papers`
        return None
    i = samples.first_among(overlap[:, 0] & ~by_likelihood(samples, method))
    if i is not None:
        fault = (
            " has failures in intervals that overlap, and the likelihood's estimate, which suits "
            "those, takes no late entry, start or xi < 0; the bounds do, and so does "
        )
        paper = Argument("method", "paper"), ", though it can lie far above the data"
        return Message(samples.axes.name("x", i), fault, *paper)
    return None


def _spoiled_by_ties(fitted: Fitted, samples: Prepared) -> str | None:
    """The error for an estimate that large ties, kept as exact, have taken far from the data."""
    for tied, _ in _kept_ties(samples):
        with np.errstate(all="ignore"):
            far, in_words = _misses(fitted, samples)
        i = samples.first_among(tied & far)
        method = "paper" if samples.sample.log_risk is None else "likelihood"
        if i is not None:
            return (
                f"{samples.axes.name('x', i)} has large ties, and a curve that takes them as exact "
                f"is far from the data: {in_words(i)}; tell fit how the times were rounded with "
                f"rounding=, or give it method={method!r} if they are exact"
            )
    return None


def _doubts(fitted: Fitted, chosen: np.ndarray, samples: Prepared) -> Iterator[Finding]:
    """Warn of passes that have not converged, and of the paper's estimate where cells overlap."""
    if fitted.converged is not None:
        yield ~np.asarray(fitted.converged[:, 0]), lambda _: NOT_CONVERGED
    if samples.sample.overlap is not None:
        note = (
            "The intervals overlap, and this is the paper's estimate, which can then lie far above "
            "the data. Rely on the bounds, or use the likelihood's estimate if it applies."
        )
        yield samples.sample.overlap[:, 0] & ~chosen, lambda _: note


def _kept_ties(samples: Prepared) -> Iterator[Finding]:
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


def _far_from_data(fitted: Fitted, samples: Prepared) -> Iterator[Finding]:
    """Warn of an estimate that misses the data, unless another note names the cause."""
    marked, in_words = _misses(fitted, samples)
    if not marked.any():
        return
    for tied, _ in (*_kept_ties(samples), *repeated_minimum(samples)):
        marked &= ~tied

    def note(i: int) -> str:
        if samples.sample.log_risk is not None:
            return (
                f"The mean of the units' curves is far from the data: {in_words(i)}. The class may "
                "not hold, or the risks may be wrong. With family=None no class is assumed."
            )
        return (
            f"The estimate is far from the data: {in_words(i)}. The class may not hold. Test it, "
            "or rely on the ecdf, which assumes none."
        )

    yield marked, note


def _misses(fitted: Fitted, samples: Prepared) -> Finding:
    """Which estimates are far from the empirical CDF at some of the failures, and how far."""
    times = np.asarray(fitted.piecewise.times if fitted.ages is None else fitted.ages)
    shares = np.asarray(fitted.probabilities)
    inverse = np.diff(shares) / (1 - shares[:, :-1])  # 1/r, or NaN once all have failed
    rows = _rows_to_compare(times, inverse)
    mean, variance = (_sums_through(terms, rows) for terms in (inverse, inverse**2))
    hazard = _hazard_at_failures(fitted, samples, rows + 1)
    observed = _at_rows(shares, rows + 1)
    estimated = -np.expm1(-hazard)
    gap = np.abs(estimated - observed)

    # Turnbull's estimate varies more than its life table suggests.
    scale = 1 if samples.sample.overlap is None else 1 + samples.sample.overlap
    ratio = hazard / mean  # the empirical hazard is nearly a gamma variable, with this deviance
    errors = np.sqrt(2 * mean**2 / variance * (ratio - 1 - np.log(ratio))) / scale
    share = gap / shares[:, -1:]
    far = reduce(or_, [(errors > many) & (share > large * scale) for many, large in _FAR])
    far &= share * samples.n_failures[:, None] > 3  # a few failures may lie anywhere
    many, factor = _OUT_OF_PROPORTION
    far |= (errors > many) & ((ratio < 1 / factor) | (ratio > factor)) & (observed < 0.5)
    far &= observed < 1

    def in_words(i: int) -> str:
        worst = np.argmax(np.where(far[i], gap[i], 0))
        age = samples.zero[i] + times[i, rows[i, worst] + 1] / fitted.scale[i, 0]
        return (
            f"by age {age:.4g} it has {100 * estimated[i, worst]:.3g}% failed, and the data "
            f"have {100 * observed[i, worst]:.3g}%"
        )

    return far.any(axis=1), in_words


def _at_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each sample's values in its own rows."""
    return take_rows(values.T, rows.T).T


def _sums_through(terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The running sums of each sample's terms, at a few ascending rows."""
    if len(terms) > 1 or terms.size < LONG:
        return _at_rows(np.cumsum(terms, 1), rows)
    # In one long sample, the sums of whole stretches take a tenth of the time.
    ends, which = np.unique(rows, return_inverse=True)
    stretches = np.add.reduceat(terms[0, : ends[-1] + 1], np.append(0, ends[:-1] + 1))
    return np.cumsum(stretches)[which].reshape(rows.shape)


@lru_cache(maxsize=32)
def _some_rows(last: int) -> np.ndarray:
    even = np.linspace(0, last, 48)
    early = np.geomspace(1, last + 1, 48) - 1
    return np.unique(np.r_[even, early].astype(int))


def _rows_to_compare(ages: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Some failures of each sample, more of them early, and each moved to the last of its tie.

    The last row is left out, where the empirical CDF may reach 1.
    """
    last = steps.shape[1] - 2
    rows = _some_rows(last)
    ends_tie = (ages[:, 2:] > ages[:, 1:-1]) | (steps[:, 1:] == 0)
    if ends_tie.all():
        return np.broadcast_to(rows, (len(ages), len(rows)))
    # The first end in each stretch from one of the rows to the next, and then in any later one.
    ends = np.where(ends_tie, np.arange(last + 1, dtype=np.int32), np.int32(last + 1))
    in_stretch = np.minimum.reduceat(ends, rows, axis=1)
    return np.minimum.accumulate(in_stretch[:, ::-1], axis=1)[:, ::-1]


def _hazard_at_failures(fitted: Fitted, samples: Prepared, rows: np.ndarray) -> np.ndarray:
    """The estimate's cumulative hazard at these steps of each sample's empirical CDF."""
    times, odds, _ = map(np.asarray, fitted.piecewise)
    xi = np.broadcast_to(1 if fitted.reference.xi is None else fitted.reference.xi, (len(rows), 1))

    def hazard(xi: np.ndarray, odds: np.ndarray) -> np.ndarray:
        return np.where(xi == 0, odds, np.log1p(xi * odds) / xi)

    if fitted.ages is None or fitted.log_risk is None:
        return hazard(xi, _at_rows(odds, rows))
    ages = _at_rows(np.asarray(fitted.ages), rows)
    log_odds = fitted.log_risk + np.log(list(map(np.interp, ages, times, odds)))
    if samples.sample.log_risk is None:
        return hazard(xi, np.exp(log_odds))

    # The empirical CDF follows the units that are still at risk. So from each step to the next,
    # take the mean of their chances to survive it.
    weights = transposed(transposed(samples.sample).leaving())
    since = np.pad(ages[:, :-1], ((0, 0), (1, 0))) / fitted.scale
    result = np.empty(ages.shape)
    for i, last_ages in enumerate(samples.times):
        totals = np.append(0, np.cumsum(weights[i]))
        gone = totals[np.searchsorted(last_ages, since[i] * (1 + NEAR), "right")]
        count = min(_ENOUGH_UNITS, len(last_ages))
        picks = np.linspace(gone, totals[-1], 2 * count + 1)[1::2]
        units = np.clip(np.searchsorted(totals, picks) - 1, 0, len(last_ages) - 1)
        log_risk = samples.sample.log_risk[i][units]
        ends = np.append(-np.inf, log_odds[i])
        before, after = (hazard(xi[i], np.exp(log_risk + a)) for a in (ends[:-1], ends[1:]))
        result[i] = np.cumsum(-np.log(np.mean(np.exp(before - after), axis=0)))
    return result
