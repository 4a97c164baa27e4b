"""Each group's hazard over the first's, by Cox's model.

The usual figures take Efron's rule for ties, which pulls a ratio towards 1 when a cell takes a
large share of the units. The right likelihood for such *grouped* times is Prentice and Gloeckler's:
with z for a group's hazard over a cell, a survivor has e^(−z) and a failure 1 − e^(−z). We take
the first 1/d of a cell with d failures as survived, so that a lone failure has just Cox's term.
Efron's rule is then the same likelihood, for lone failures with other numbers at risk.

Many small strata add up that rule's small errors. A cell that nobody survives says nothing, and in
matched pairs that would push the ratio away from 1. So the last two units of a stratum count as
half a failure each, if they tie. What error remains is towards 1. One more reading errs the other
way, with no such halves and with 1/d² for 1/d, and the interval covers both.

The interval is Wald's, on the logarithm. But if a group never fails while the others are at risk,
its ratio is 0, and has no standard error. Its upper bound is then the ratio at which that would
have the chance α/2. Likewise a ratio can be infinite.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import while_loop
from iorjax._groups.inside import Few
from iorjax._groups.readings import LIKELY, MOST, USUAL, matters
from iorjax._groups.table import (
    Counts,
    GroupTable,
    Places,
    covariance_of,
    excess,
    of_all,
    over,
    owners,
)
from iorjax._types import namespace

_MOST_STEPS = 60
"""Of Newton's method. Each moves a logarithm by at most about 1, and none starts 25 off."""
_RUNS = 128
"""The units at risk fall by at most one in so many over a run of a tie's failures. Two places then
give the sum of Efron's terms over the run to within about 10⁻¹¹ of it."""


def places_of_terms(table: GroupTable, length: int) -> Places:
    """Where in the ties the likelihood has its terms. A program has one for each of its failures.

    Efron's term changes smoothly through a large tie. So on the host each run of its failures gets
    the two places of Gauss's rule for a sum, which are exact for a run of two.
    """
    tied = table.tied
    if namespace(tied) is not np:
        return table.singly(length)
    if tied.max() <= 2:
        return table.singly(max(int(tied.sum()), 1))
    # At any ratios, the survivors weigh at least as much as `rest` − 1 of the tie's failures.
    odds = np.where(table.failed > 0, over(table.at_risk - table.failed, table.failed), np.inf)
    rest = 1 + tied * odds.min(axis=0)
    fall = np.log1p(tied / rest)
    runs = np.minimum(np.ceil(_RUNS * fall), tied).astype(np.int32)
    tie, _ = owners(np.cumsum(runs), int(runs.sum()))
    later = np.cumsum(runs)[tie] - 1 - np.arange(len(tie))

    def failures_in(last: np.ndarray) -> np.ndarray:
        geometric = np.rint(rest[tie] * np.expm1(fall[tie] * last / runs[tie]))
        return np.where((runs == tied)[tie], last, geometric)

    remaining = failures_in(later + 1)
    size = remaining - failures_in(later)
    run, second = np.nonzero(size[:, None] > np.arange(2))
    tie, size, first = tie[run], size[run], (tied[tie] - remaining)[run]
    rank = first + (size - 1) / 2 + (2 * second - 1) * np.sqrt((size**2 - 1) / 12)
    return Places(tie, rank, (first == 0) & (second == 0), np.maximum(size / 2, 1))


class Terms(NamedTuple):
    """The terms of the likelihood, as ``(groups, places)``."""

    failed: Any
    survived: Any
    safe: Any
    """The share of each cell that its failures are taken to survive, as ``(1, places)``."""

    @staticmethod
    def of(
        table: GroupTable, places: Places, counts: Counts, reading: Any, few: Few | None
    ) -> "Terms":
        """The terms for the counts of a reading, which has this number."""
        xp = namespace(table.time)
        if xp is np and few is None:  # only a program must make both, and in one shape
            return Terms.efron(table, places, counts) if reading == USUAL else Terms.grouped(counts)
        opens = places.opens[None]
        spread = Counts._make(xp.where(opens, xp.take(a, places.tie, axis=1), 0) for a in counts)
        efron, grouped = Terms.efron(table, places, counts), Terms.grouped(spread)
        if few is not None:
            last_two = ((table.tied == 2) & (of_all(table.at_risk) == 2))[places.tie]
            halves = Terms(efron.failed / 2, efron.survived / 2, efron.safe)
            other_way = grouped._replace(safe=grouped.safe**2)
            within = _either(reading > MOST, other_way, _either(last_two[None], halves, grouped))
            grouped = _either(few.several, within, grouped)
        return _either(reading == USUAL, efron, grouped)

    @staticmethod
    def efron(table: GroupTable, places: Places, counts: Counts) -> "Terms":
        """A term for each failure, with those of a tie leaving by equal parts."""
        xp = namespace(table.time)
        dtype = table.time.dtype
        failed, survived = (xp.take(column, places.tie, axis=1) for column in counts)
        tied = xp.maximum(table.tied, 1)[places.tie].astype(dtype)
        pending = (1 - places.rank.astype(dtype) / tied)[None] * failed
        own = xp.take(table.failed, places.tie, axis=1).astype(dtype)
        own *= (places.failures.astype(dtype) / tied)[None]
        return Terms(own, survived + pending - own, xp.ones_like(own[:1]))

    @staticmethod
    def grouped(counts: Counts) -> "Terms":
        """A term for each cell. One that nobody survives says nothing."""
        xp = namespace(counts.failed)
        failed = xp.where(of_all(counts.survived)[None] > 0, counts.failed, 0)
        return Terms(failed, counts.survived, 1 / xp.maximum(of_all(failed)[None], 1))

    @property
    def exposed(self) -> Any:
        """The units that are known to be at risk, in whole cells."""
        return self.survived + self.safe * self.failed


def _either(condition: Any, one: Terms, other: Terms) -> Terms:
    xp = namespace(one.failed)
    return Terms._make(xp.where(condition, *pair) for pair in zip(one, other, strict=True))


def _converged(step: Any, state: tuple[Any, ...], needed: Any = True) -> tuple[Any, ...]:
    """Repeat a step, which gives the next state and how far it went, until that is negligible."""
    xp = namespace(state[0])
    dtype = state[0].dtype
    tolerance = float(np.finfo(dtype).eps) ** (2 / 3)

    def going(carry: tuple[Any, ...]) -> Any:
        _, distance, steps = carry
        return (distance > tolerance) & (steps < _MOST_STEPS)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, _, steps = carry
        return *step(*state), steps + 1

    carry = state, xp.asarray(needed, dtype), np.int32(0)
    if xp is not np:
        return while_loop(going, advance, carry)[0]
    while going(carry):
        carry = advance(carry)
    return carry[0]


def _outfails(failed: Any, present: Any) -> Any:
    """Whether one group fails while another is present, or does so through a chain of others."""
    xp = namespace(failed)
    links = xp.eye(len(failed), dtype=failed.dtype) + failed @ present.astype(failed.dtype).T
    for _ in range(len(failed).bit_length()):
        links = xp.minimum(links, 1)
        links = links @ links
    return links > 0


def _fit(terms: Terms, free: Any) -> tuple[Any, Any]:
    """The `free` groups' log ratios and their variances. The others' log ratios stay at 0."""
    xp = namespace(terms.failed)
    failed, exposed = terms.failed, terms.exposed
    identity = xp.eye(len(failed), dtype=failed.dtype)
    inside = xp.maximum(1 - terms.safe, 1e-9)

    def newton(log_ratio: Any, baseline: Any, _: Any) -> tuple[Any, Any]:
        hazard = xp.exp(log_ratio)[:, None] * baseline
        y = xp.clip(inside * hazard, 1e-20, 50)
        gain = y / xp.expm1(y)
        slope = failed * gain - exposed * hazard
        curvature = exposed * hazard + failed * gain * (gain - 1 + y)
        # Each cell's own baseline is eliminated, which leaves a system in the groups alone.
        total = of_all(curvature)[None]
        shares = over(curvature, total)
        information = covariance_of(curvature, shares)
        information = xp.where(free[:, None] & free[None], information, identity)
        inverse = xp.linalg.inv(information)
        step = inverse @ xp.where(free, excess(slope, shares), 0)
        step = step / xp.maximum(xp.max(xp.abs(step)), 1)
        own_step = over(of_all(slope)[None], total) - of_all(step[:, None] * shares)[None]
        distance = xp.maximum(xp.max(xp.abs(step)), xp.max(xp.abs(own_step)))
        return (log_ratio + step, baseline * xp.exp(xp.clip(own_step, -1, 1)), inverse), distance

    odds = over(of_all(failed)[None], of_all(exposed)[None])
    if_alike = xp.log1p(inside * odds) / inside
    log_ratio, _, inverse = _converged(newton, (xp.zeros_like(failed[:, 0]), if_alike, identity))
    return log_ratio, xp.diagonal(inverse)


def _greatest_ratio(failures: Any, odds: Any, wanted: Any, significance: Any) -> Any:
    """For each wanted group, the ratio at which it escapes all the failures with the chance α/2.

    At a ratio of 1, its `odds` of getting each failure are given. If all are 0, it is infinite.
    """
    xp = namespace(odds)
    target = -xp.log(significance / 2)
    odds = xp.where(failures > 0, odds, 0)
    largest = xp.max(odds, axis=1)
    wanted = wanted & (largest > 0)

    def newton(ratio: Any) -> tuple[Any, Any]:
        own = ratio[:, None] * odds
        excess = (failures * xp.log1p(own)).sum(axis=1) - target
        step = xp.where(wanted, over(excess, (failures * own / (1 + own)).sum(axis=1)), 0)
        return (ratio * xp.exp(-step),), xp.max(xp.abs(step))

    # The excess is convex in the ratio's logarithm, so Newton's method comes straight down.
    (ratio,) = _converged(newton, (over(xp.expm1(target), largest),), wanted.any())
    return xp.where(wanted, ratio, xp.inf)


def hazard_ratios(terms: Terms, significance: Any, score: Any) -> Any:
    """Each group's ratio and its bounds, as ``(3, groups)``. `score` is the interval's z."""
    xp = namespace(terms.failed)
    failed = terms.failed
    links = _outfails(failed, terms.exposed > 0)
    never_zero = links[:, 0]
    never_infinite = links[0]
    finite = never_zero & never_infinite
    # In the limit, the other groups take no part in the failures of those with a finite ratio.
    theirs = xp.where(finite[:, None], failed, 0)
    failures = of_all(theirs)[None]
    survived = xp.where(finite[:, None] & (failures > 0), terms.survived, 0)
    free = finite & (np.arange(len(failed)) > 0)
    log_ratio, variance = _fit(Terms(theirs, survived, terms.safe), free)
    margin = xp.where(free, score * xp.sqrt(variance), 0)

    at_risk = failed + terms.survived
    risk = of_all(xp.where(finite[:, None], at_risk * xp.exp(log_ratio)[:, None], 0))[None]
    high = _greatest_ratio(failures, over(at_risk, risk), ~finite & never_infinite, significance)
    low = 1 / _greatest_ratio(failed, over(risk, at_risk), ~finite & never_zero, significance)
    limit = xp.where(never_infinite, 0, xp.where(never_zero, xp.inf, xp.nan))
    # Only survivors bound a grouped ratio: units that all fail in one cell may fail at any rate.
    links = _outfails(failed, xp.where(terms.safe < 1, terms.survived, at_risk) > 0)
    low = xp.where(links[:, 0], xp.where(finite, xp.exp(log_ratio - margin), low), 0)
    high = xp.where(links[0], xp.where(finite, xp.exp(log_ratio + margin), high), xp.inf)
    return xp.stack([xp.where(finite, xp.exp(log_ratio), limit.astype(failed.dtype)), low, high])


def chosen_ratios(readings: Any, score: Any, corrected: Any) -> tuple[Any, Any]:
    """The ratios to report, of ``(readings, 3, groups)``, and which of them are not the usual ones.

    None is the usual one if the tests are `corrected`.
    """
    xp = namespace(readings)
    if len(readings) == 1:
        return readings[USUAL], xp.zeros(readings.shape[-1], bool)
    others = readings[USUAL + 1 :]
    safe = xp.stack([readings[LIKELY, 0], others[:, 1].min(axis=0), others[:, 2].max(axis=0)])
    usual = xp.log(readings[USUAL])
    errors = xp.abs(xp.log(safe) - usual) / ((usual[2] - usual[1]) / (2 * score))[None]
    changed = corrected | matters(errors[0], xp.fmax(errors[1], errors[2]))
    return xp.where(changed[None], safe, readings[USUAL]), changed
