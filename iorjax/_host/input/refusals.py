"""Errors for samples that are legal, but would mislead, or of which too little is left."""

from dataclasses import replace

import jax
import numpy as np

from iorjax._host.input.prepared import Prepared
from iorjax._messages import Argument, Message, NotAnalysable
from iorjax._samples.prepare.records import Timeline
from iorjax._samples.prepare.timeline import earliest_start, from_start

_VOID = 16
"""Near-ties are at least this much closer together than any other two failures."""
_FEWEST_NEAR_TIES = 6
"""So many near-ties, beyond the first cluster, hardly ever come by chance."""


def check_start(samples: Prepared, timeline: Timeline[np.ndarray]) -> None:
    """Refuse a start at which nobody is at risk, and name one that works."""
    if samples.start is None:
        return
    _, units = timeline.flags()
    i = samples.first_among((samples.n == 0) & (units > 0).any(axis=0))
    if i is None:
        return
    lane = jax.tree.map(lambda a: a[:, i, None] if np.ndim(a) else a, timeline)
    later = float(earliest_start(lane, samples.start[i])[0])
    best = float(earliest_start(lane)[0])
    if later < np.inf:  # the next start is the nearer to what was asked for, if it leaves enough
        cut, _ = from_start(replace(lane, start=later))
        best = later if np.count_nonzero(cut.failures()) > 1 else best
    reason = f"a start, {samples.zero[i]:g}, at which nobody was at risk"
    advice = Argument("start", float(best + samples.origin[i]))
    raise NotAnalysable.of(samples.axes.name("x", i), reason, "try ", advice)


def check_time_on_test(samples: Prepared) -> None:
    """Refuse a sample in which no unit was watched for a while. Bounds need no more than that."""
    watched = (samples.end > 0) & samples.kept.any(axis=1)
    i = samples.first_among(~watched)
    if i is not None:
        advice = ("lower ", Argument("trim")) if samples.sample.trim else ()
        raise NotAnalysable.of(samples.axes.name("x", i), "no time on test", *advice)


def check_failures(samples: Prepared) -> None:
    """Refuse a sample that has fewer than two distinct failure times."""
    if samples.sample.failed is None and (samples.times[:, 0] < samples.end).all():
        return  # the usual case, which needs no pass over the data
    repeats = samples.repeats
    if samples.ties.stated:  # failures that are spread over one cell get distinct times
        repeats = repeats & ~samples.cells.spread
    distinct = samples.n_failures
    if repeats.any():
        distinct = distinct - np.count_nonzero(samples.failures & repeats, axis=1)
    i = samples.first_among(distinct < 2)
    if i is not None:
        raise _too_few_failures(samples, i, distinct[i])


def _too_few_failures(samples: Prepared, i: int, distinct: int) -> ValueError:
    """The error for sample i, which names the likeliest cause."""
    name = samples.axes.name("x", i)
    n = samples.n[i]
    failures = samples.n_failures[i]
    if n + samples.early[i] == 0 and samples.given.missing[i]:
        return ValueError(Message(name, " is empty once its missing values are left out"))

    found = f"{failures:,} of {n:,} observations"
    if failures > 1:
        found += ", all at one time"
    reason = f"too few failures: {found}, and at least 2 distinct times are needed"
    outside = samples.early[i] + samples.late[i]
    if outside:
        left_out = (
            f"{outside:,} more lie before the start at {samples.zero[i]:g} or after a time when "
            "nobody was at risk, so choose another "
        )
        return NotAnalysable.of(name, reason, left_out, Argument("start"))

    trim = int(samples.sample.trim)
    if trim and n > 1:
        reason = (
            f"too few distinct failure times ({distinct}) among its {n:,} observations "
            "once they are trimmed, and at least 2 are needed"
        )
        advice = Message(Argument("trim", trim), " is too large, so lower ", Argument("trim"))
        return NotAnalysable.of(name, reason, advice)
    if failures < n:
        meaning = " is true for a failure, not for a censored time"
        return NotAnalysable.of(name, reason, "check that ", Argument("event"), meaning)
    return NotAnalysable.of(name, f"too few distinct values ({distinct}); at least 2 are needed")


def _packed(values: np.ndarray, marked: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The marked values of each sample, of which there are `counts`, and then NaN."""
    filled = np.arange(counts.max()) < counts[:, None]
    result = np.full(filled.shape, np.nan)
    result[filled] = np.compress(marked.ravel(), values)
    return result


def check_near_ties(samples: Prepared) -> None:
    """Refuse tight clusters of failures, which may be ties that arithmetic has parted.

    A test or a band would take them for exact times, and so for bursts of risk.
    """
    times = samples.times
    if not samples.ties.spread or samples.ties.stated or times.shape[1] < 8:
        return
    if samples.ties.rounding == "down":  # a tie has moved up to just below the next record
        times = samples.cells.lower_edge
    if samples.sample.failed is not None:
        times = _packed(times, samples.failures, samples.n_failures)
    gaps = np.diff(times)
    gaps[gaps <= 0] = np.nan
    ranked = np.sort(gaps)
    # A void is a leap from one size of gap to the next.
    with np.errstate(under="ignore"):
        void = ranked[:, 5:] / _VOID >= ranked[:, 4:-1]
    if not void.any():
        return
    # The first void after five gaps or more parts the gaps inside clusters from the others.
    widest = np.take_along_axis(ranked, 4 + void.argmax(axis=1)[:, None], 1)
    cluster = np.where(gaps <= widest, 1 + np.cumsum(gaps > widest, axis=1), 0)
    so_far = np.cumsum(np.diff(np.maximum.accumulate(cluster, axis=1), prepend=0) > 0, axis=1)
    # The first cluster proves nothing, since with a heavy tail it is the bulk of the sample.
    near_ties = np.count_nonzero((cluster > 0) & (so_far > 1), axis=1)
    clusters = so_far[:, -1]
    i = samples.first_among(void.any(axis=1) & (clusters >= 3) & (near_ties >= _FEWEST_NEAR_TIES))
    if i is not None:
        fault = (
            f" has failures in {clusters[i]:,} tight clusters, with steps of at most "
            f"{widest[i, 0]:.2g} inside them, as rounded times do after float32 arithmetic; round "
            "the times to the precision with which they were recorded, or if they are exact, give "
        )
        raise ValueError(Message(samples.axes.name("x", i), fault, Argument("ties", "keep")))
