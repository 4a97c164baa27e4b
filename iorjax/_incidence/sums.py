"""The share that fails of one cause among several, and its bounds. See docs/method.md.

A failure among r at risk takes the share 1/r of the units that are left. A cause's cumulative
incidence is the sum of what its own failures took (Aalen and Johansen, 1978).

For bounds, it takes a share B with the law Beta(1, r) instead, and w failures at once take one with
the law Beta(w, r + 1 − w). That turns the cause's sum A and the share left S into

    A + own·B·S    and    (1 − B)·S.

B is independent of both, so their means, variances and covariance are running sums. The lower bound
is a quantile of the beta law that has A's mean and variance. The upper one first adds a failure of
the cause.

The order of tied failures does not matter, unless units are censored at that age too. If ages are
rounded, those may have left first. So the upper bound takes the other causes' failures, then those
units, and then the cause's own, and the lower bound takes the reverse order.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.lanes import following, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._arrays.sweeps.linear import running_sum
from iorjax._likelihood.order import Ordered, in_order, total
from iorjax._likelihood.units import Units
from iorjax._samples.prepare.timeline import ages_with_enough
from iorjax._types import Block, PerLane

Causes = tuple[Units[Array], Block, PerLane | None]
"""Units that have `failed` of any cause, which of those are of another, and any start."""


class _Window(NamedTuple):
    """The ages that the curve covers: from its start, until nobody is left at risk."""

    start: PerLane
    end: PerLane
    early: Block
    """Which rows come no later than the start."""
    late: Block
    """Which rows come after the end. A gap in observation hides an unknown share of failures."""

    @staticmethod
    def of(rows: Ordered, at_risk: Block, asked: PerLane | None) -> "_Window":
        ages = rows.times
        start = jnp.zeros_like(ages[:1]) + (0 if asked is None else asked)
        if rows.late:  # one failure among the first few entrants would decide the whole curve
            units = rows.leaving / rows.weight_scale
            enough = ages_with_enough(ages, units, lambda a: a.max(axis=0, keepdims=True))
            start = jnp.where(start == -jnp.inf, enough.min(axis=0, keepdims=True), start)
        # Units that are watched from new may fail at age 0.
        early = (ages <= start) & (rows.late | (start > 0))
        settled = (rows.failing > 0) | (following(ages, jnp.inf) > ages)
        nobody_left = ~early & settled & (at_risk == rows.leaving / rows.weight_scale)
        row = row_numbers(len(ages))
        last = jnp.min(jnp.where(nobody_left, row, len(ages)), axis=0, keepdims=True)
        return _Window(start, take_rows(ages, last), early, row > last)


class _Share(NamedTuple):
    """The share B that some failures take of the units that are left."""

    failures: Array
    at_risk: Array

    @property
    def mean(self) -> Array:
        return self.failures / (self.at_risk + 1)

    @property
    def odds(self) -> Array:
        """Those of the mean."""
        return self.failures / (self.at_risk - self.failures + 1)

    def added_variance(self, left: Array, spread: Array, link: Array) -> Array:
        """How much the variance of A grows as it takes this share. `_Sum` defines the arguments."""
        mean = self.mean
        variance = mean * (1 - mean) / (self.at_risk + 2)
        return left * (left * (variance + spread * (variance + mean**2)) + 2 * mean * link)


class _Sum(NamedTuple):
    """The moments of the cause's sum A, and of the share left S."""

    mean: Array
    others: Array
    """The mean of the other causes' sum, so that 1 − A need not be a difference."""
    variance: Array
    left: Array
    """The mean of S."""
    spread: Array
    """The variance of S, over the square of its mean."""
    link: Array
    """The covariance of A and S, over the mean of S."""

    def law(self, more: _Share) -> tuple[Array, Array]:
        """The shapes of the beta law that matches A, once the cause has taken this much `more`."""
        mean = self.mean + self.left * more.mean
        rest = self.others + self.left * (1 - more.mean)
        variance = self.variance + more.added_variance(self.left, self.spread, self.link)
        # Near 1 the variance is a difference, which rounding may have taken to 0 or below.
        least = (jnp.finfo(mean.dtype).eps * mean) ** 2
        size = mean * rest / jnp.where(mean > 0, jnp.maximum(variance, least), 1) - 1
        size = jnp.where(size > 0, size, 1)
        return mean * size, rest * size


class _Ties(NamedTuple):
    """What happens at each age with failures, in its last failure's row. Other rows hold 0."""

    own: Block
    others: Block
    at_risk: Block
    doubtful: Block
    """The censored units that may have left before these failures."""

    @staticmethod
    def of(
        rows: Ordered, own: Block, at_risk: Block, window: _Window, exact: bool, path: Path
    ) -> "_Ties":
        first, last = rows.tie
        counted = (row_numbers(len(last)) == last) & ~window.early & ~window.late
        counted &= rows.failing > 0
        causes = jnp.where(own, rows.failing, 0), jnp.where(own, 0, rows.failing)
        failures = running_sum(causes, path, starts=rows.first)
        doubtful = jnp.zeros_like(at_risk)
        if not exact:  # but those that are left at the end are taken to have seen it out
            censored = (rows.failing == 0) & (rows.leaving > 0) & (rows.times < window.end)
            new_age = rows.times != previous(rows.times, -1)
            doubtful = running_sum(jnp.where(censored, rows.leaving, 0), path, True, new_age)
        own, others, doubtful = (a / rows.weight_scale for a in (*failures, doubtful))
        columns = own, others, take_rows(at_risk, first), doubtful
        return _Ties._make(jnp.where(counted, column, 0) for column in columns)

    def estimate(self, path: Path) -> Block:
        """Aalen and Johansen's. A tie that leaves nobody is last, so its factor is never read."""
        failures = self.own + self.others
        odds = failures / jnp.maximum(self.at_risk - failures, 1)
        left = jnp.exp(-_so_far(jnp.log1p(odds), path))
        return jnp.minimum(_so_far(left[:-1] * self.own / jnp.maximum(self.at_risk, 1), path), 1)

    def sum(self, path: Path, *, upper: bool) -> _Sum:
        """The moments, with each tie in the order that gives the cause the most, or the least."""
        first, second = (self.others, self.own) if upper else (self.own, self.others)
        shares = _Share(first, self.at_risk), _Share(second, self.at_risk - first - self.doubtful)

        def product(earlier: Block, later: Block) -> list[Block]:
            """Its logarithm so far, and then that before each of a tie's two shares."""
            logs = _so_far(earlier + later, path)
            return [logs, logs[:-1], logs[:-1] + earlier]

        # Products are sums of logarithms, since in float32 1 − 1/r would lose most of 1/r.
        left, *lefts = (jnp.exp(-a) for a in product(*(jnp.log1p(b.odds) for b in shares)))
        growths = (jnp.log1p(b.odds / (b.at_risk + 2)) for b in shares)
        spread, *spreads = map(jnp.expm1, product(*growths))
        own, other = (1, 0) if upper else (0, 1)
        taken = [before * share.mean for before, share in zip(lefts, shares, strict=True)]
        linked = spreads[own] - (1 + spreads[own]) / (shares[own].at_risk + 2)
        link = _so_far(taken[own] * linked, path)
        variance = shares[own].added_variance(lefts[own], spreads[own], link[:-1])
        mean, others, variance = (_so_far(a, path) for a in (taken[own], taken[other], variance))
        return _Sum(mean, others, variance, left, spread, link)


def _so_far(terms: Block, path: Path) -> Block:
    """Running sums, after a first row of 0."""
    return jnp.pad(running_sum(terms, path), ((1, 0), (0, 0)))


class Incidence(NamedTuple):
    """The arrays of a curve. In each column after `ages`, row k holds once k rows have passed."""

    ages: Block
    estimate: Block
    at_risk: Block
    failed_through: Block
    """How many rows there are up to the latest failure."""
    lower: tuple[Block, ...]
    """The shapes of the lower bound's beta law."""
    upper: tuple[Block, ...]
    """The `_Sum` to which the upper bound adds a failure."""
    start: PerLane
    """NaN if nobody is at risk then."""
    end: PerLane
    closed: PerLane
    """Whether no unit is left after the end, so that the curve is known at every later age."""
    before_start: PerLane
    """How many failures are left out because they come no later than the start."""
    after_end: PerLane

    def read(self, x: Array, late: bool) -> dict[str, Array]:
        """The estimate and the shapes of the two beta laws, of one curve whose arrays are flat.

        If the units entered `late`, none could fail at the start itself.
        """
        start, end = self.start[0], self.end[0]
        passed = jnp.searchsorted(self.ages, x, "right")
        # Units that are censored at x are at risk of one more failure then.
        row = jnp.maximum(jnp.searchsorted(self.ages, x, "left"), self.failed_through[passed])
        begun = (x > start) | ((x == 0) & (start == 0) & (not late))
        more = _Share(begun.astype(x.dtype), jnp.where(begun, self.at_risk[row], 1))
        high = _Sum._make(column[passed] for column in self.upper).law(more)
        low = (column[passed] for column in self.lower)
        values = {"cdf": jnp.where((x <= end) | self.closed[0], self.estimate[passed], jnp.nan)}
        values |= zip(("low_a", "low_b", "high_a", "high_b"), (*low, *high), strict=True)
        return {name: jnp.where(jnp.isnan(x + start), jnp.nan, a) for name, a in values.items()}


def incidence_lanes(causes: Causes, path: Path, *, exact_censoring: bool) -> Incidence:
    """The curve of each lane."""
    units, competing, asked = causes
    rows = in_order(units, path)
    own = ~take_rows(competing, rows.source)
    at_risk = rows.from_here_on(rows.leaving, path) / rows.weight_scale
    window = _Window.of(rows, at_risk, asked)
    ties = _Ties.of(rows, own, at_risk, window, exact_censoring, path)
    least = ties.sum(path, upper=False)
    most = least if exact_censoring else ties.sum(path, upper=True)
    nothing = jnp.zeros((), at_risk.dtype)

    all_failures = rows.failing / rows.weight_scale
    at_start = total(jnp.where(window.early, 0, rows.leaving))
    outlived = (rows.times == window.end) & (rows.failing == 0) | (window.late & rows.live)
    through = cummax(jnp.where(rows.failing > 0, row_numbers(len(own)) + 1, 0), path)
    return Incidence(
        ages=rows.times,
        estimate=ties.estimate(path),
        at_risk=jnp.pad(jnp.where(window.late, 0, at_risk), ((0, 1), (0, 0))),
        failed_through=jnp.pad(through, ((1, 0), (0, 0))),
        lower=least.law(_Share(nothing, nothing)),
        upper=tuple(most),
        start=jnp.where(rows.valid & (at_start > 0), window.start, jnp.nan),
        end=window.end,
        closed=~outlived.any(axis=0, keepdims=True),
        before_start=total(jnp.where(window.early, all_failures, 0)),
        after_end=total(jnp.where(window.late, all_failures, 0)),
    )
