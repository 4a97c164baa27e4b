"""Proportional odds with a baseline of any shape: the profile likelihood of Murphy, Rossini and van
der Vaart (JASA 92, 1997).

The baseline's odds Y jump by Δ at each age at which units fail, and a unit of risk w survives with
the chance S = 1/(1 + wY). A unit's likelihood is

    S(t)             if it is censored at t;
    wΔ S(t)²         if it fails alone at t;
    wΔ S(t−) S(t)    if it fails at t with others, which is S(t−) − S(t);

and over S(e) if it entered at e. So each row has *factors* S(t) and S(t−), with some powers.

We work with y = log Y, and with its *growth* g at each jump, so that no risk can overflow. Then
log Δ = y + log(1 − exp(−g)). At a stratum's first jump, which *opens* it, g is y itself. Without
late entry the log-likelihood is concave in the growths, and Newton's method takes about five steps.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import softplus
from iorjax._arrays.lanes import following, kept, lanewise, take_rows
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps.linear import block_sums
from iorjax._likelihood.ladder import Ladder, huge_variance, safe_length
from iorjax._likelihood.order import Ordered, total
from iorjax._likelihood.top import at_the_top
from iorjax._special.tails import log_cdf_at
from iorjax._types import Block, Count, PerLane

_TOLERANCE = {4: 1e-3, 8: 1e-6}
"""The size of the last step, by the bytes in a float. The error that it leaves is its square."""


class Factors(NamedTuple):
    """The terms of each row."""

    rows: Ordered
    log_risk: Block
    failing: Block
    """The power of wΔ."""
    after: Block
    """The power of S(t). It is 0 before the first jump, where S is 1."""
    before: Block
    """The power of S(t−)."""
    failures: Block
    """In the row of each jump, which is its tie's first: the power of its Δ. Otherwise 0."""
    opens: Block
    begun: Block
    """The rows from their stratum's first jump on."""

    @property
    def growing(self) -> Block:
        """The rows that have a jump, other than the first."""
        return (self.failures > 0) & ~self.opens

    def _log_odds(self, growth: Block, path: Path) -> tuple[Block, Block]:
        """The log odds of each row's unit, just after its age and just before it."""
        after = self.log_risk + self.rows.so_far(growth, path)
        return after, after - take_rows(growth, self.rows.tie[0])

    def total(self, growth: Block, path: Path) -> PerLane:
        """The log-likelihood, if the baseline has these growths."""
        after, before = self._log_odds(growth, path)
        share = log_cdf_at(jnp.where(self.growing, growth, 1))
        terms = jnp.where(self.growing, self.failures * share, 0) + self.failing * after
        return total(terms - self.after * softplus(after) - self.before * softplus(before))

    def derivatives(
        self, growth: Block, path: Path, trust: Array | float = 1.0
    ) -> tuple[Block, Ladder, Block]:
        """The slopes in the growths, the Hessian, and each row's dF/dy.

        Entries curve the wrong way, and the Hessian holds only this `trust` of their curvature.
        """
        after, before = map(lax.logistic, self._log_odds(growth, path))
        spread = after * (1 - after)
        slope_before = self.before * before
        columns = self.failing - self.after * after, slope_before, slope_before * (1 - before)
        slope, *sums_before = self.rows.from_here_on(columns, path)
        # A factor S(t−) does not depend on its own tie's growth, only on the earlier ones.
        slope_later, curvature_later = (self.rows.past_tie(sums) for sums in sums_before)
        curvature_in_tie = jnp.where(self.growing, sums_before[1] - curvature_later, 0)
        curvature = jnp.where(self.after < 0, trust, 1) * self.after * spread
        curvature += following(jnp.maximum(curvature_in_tie, 0), 0)

        huge = huge_variance(growth)
        ratio = jnp.minimum(jnp.expm1(jnp.where(self.growing, jnp.minimum(growth, 80), 1)), huge)
        slope += jnp.where(self.growing, self.failures / ratio, 0) - slope_later
        variance = jnp.minimum(divide(ratio * ratio / (1 + ratio), self.failures), huge)
        ladder = Ladder(
            variance=jnp.where(self.opens, huge, variance),
            curvature=curvature,
            kept=(~self.opens).astype(growth.dtype),
        )
        return jnp.where(self.failures > 0, slope, 0), ladder, spread


def _factors(
    rows: Ordered, log_risk: Block, path: Path, exact_ties: bool
) -> tuple[Factors, Block, Block]:
    """The factors, the weight that survives each jump, and the rows whose odds are infinite."""
    failed = rows.failing > 0
    first, last = rows.tie
    share = rows.tied_share(last > first)
    share = jnp.where(failed & (not exact_ties), share, 0)

    leaving = lax.stop_gradient(rows.leaving)
    columns = jnp.sign(leaving), failed.astype(leaving.dtype), leaving
    rows_at_risk, failures_to_come, at_risk = rows.from_here_on(columns, path)
    all_fail = (share == 1) & (rows.past_tie(rows_at_risk) == 0)
    # Such a tie is sure, with an infinite jump, and shows only that its units got that far. But
    # that would leave no effect to the risks of units that enter later, so then it stays finite.
    sure = all_fail & (rows.past_tie(failures_to_come) == 0)
    share = jnp.where(all_fail, 0, share)

    failing = jnp.where(sure, 0, rows.failing)
    failures = jnp.where(rows.first, block_sums(failing, rows.first, path), 0)
    marks = (failures > 0).astype(leaving.dtype), sure.astype(leaving.dtype)
    jumps, sure_so_far = rows.so_far(marks, path)
    factors = Factors(
        rows=rows,
        log_risk=log_risk,
        failing=failing,
        after=jnp.where(jumps > 0, rows.leaving + (1 - share) * failing, 0),
        before=jnp.where(jumps > 1, share * failing, 0),
        failures=failures,
        opens=(failures > 0) & (jumps == 1),
        begun=jumps > 0,
    )
    return factors, at_risk - share * failures, sure_so_far > 0


def _first_guess(factors: Factors, survivors: Block, path: Path) -> Block:
    """Kaplan and Meier's log odds, widened as the risks' own spread requires."""
    odds = divide(factors.failures, jnp.maximum(survivors, 1e-3 * factors.failures))
    step = jnp.log1p(odds)
    earlier = jnp.maximum(factors.rows.so_far(step, path) - step, 1e-30)
    growth = jnp.log1p(odds / -jnp.expm1(-earlier))
    centre = factors.rows.mean(factors.log_risk)
    # Averaged over a normal spread, a logistic curve is flatter by about this factor.
    width = jnp.sqrt(1 + 0.35 * factors.rows.mean((factors.log_risk - centre) ** 2))
    opening = width * jnp.log(jnp.where(factors.opens, odds, 1)) - centre
    return jnp.where(factors.opens, opening, width * growth)


class _Climb(NamedTuple):
    growth: Block
    error: PerLane
    trust: PerLane
    steps: Array


def _climb(
    factors: Factors, survivors: Block, max_passes: Count, path: Path
) -> tuple[Block, PerLane]:
    """The best growths, and whether they were reached."""
    growth = _first_guess(factors, survivors, path)
    tolerance = _TOLERANCE[growth.dtype.itemsize]

    def advance(state: _Climb) -> _Climb:
        slopes, ladder, spread = factors.derivatives(state.growth, path, state.trust)
        step = ladder.step(slopes, path)
        change = safe_length(step.level) * step.growth
        relative = jnp.where(factors.growing, divide(change, state.growth), 0)
        # A growth must stay positive. This way of shrinking it is exact for a term D log g − E g.
        growth = jnp.where(relative < 0, state.growth / (1 - relative), state.growth + change)

        # A log odds that moves no unit's chance may lie anywhere.
        moved = jnp.where(factors.after != 0, 4 * spread * step.level, 0)
        of_growth = jnp.where(factors.growing, divide(step.growth, jnp.expm1(state.growth)), 0)
        error = jnp.max(jnp.maximum(jnp.abs(moved), jnp.abs(of_growth)), axis=0, keepdims=True)
        going = state.error > tolerance  # a lane must not depend on its neighbours
        taken = going & step.definite
        return _Climb(
            growth=jnp.where(taken, growth, state.growth),
            error=jnp.where(taken & (state.trust == 1), error, state.error),
            trust=jnp.where(step.definite, 1, jnp.maximum(2 * state.trust - 1.1, 0)),
            steps=state.steps + 1,
        )

    def unfinished(state: _Climb) -> Array:
        return (state.error > tolerance).any() & (state.steps < jnp.max(max_passes))

    one = jnp.ones_like(growth[:1])
    end = while_loop(unfinished, advance, _Climb(growth, one, one, jnp.int32(0)))
    return end.growth, end.error <= tolerance


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _best(path: Path, growth: Block, factors: Factors) -> Block:
    """The best `growth`, with its derivative in the factors: the one that keeps the slopes at 0."""
    return growth


@_best.defjvp
def _best_jvp(
    path: Path, primals: tuple[Block, Factors], tangents: tuple[Block, Factors]
) -> tuple[Block, Block]:
    _, factors = primals
    _, d_factors = tangents
    growth = _best(path, *primals)

    def slopes(factors: Factors, growth: Block) -> tuple[Block, Ladder]:
        slopes, ladder, _ = factors.derivatives(growth, path)
        return slopes, ladder

    _, target, ladder = jax.jvp(
        partial(slopes, growth=growth), (factors,), (d_factors,), has_aux=True
    )

    def times_hessian(change: Block) -> Block:
        change = jnp.where(factors.failures > 0, change, 0)
        return -jax.jvp(partial(slopes, factors), (growth,), (change,), has_aux=True)[1]

    def solve(_: object, target: Block) -> Block:
        return ladder.step(target, path).growth

    return growth, lax.custom_linear_solve(times_hessian, target, solve, symmetric=True)


@pytree
class ProfileLikelihood:
    """The likelihood of some risks at the best baseline. It is an `AnyShape`."""

    factors: Factors
    growth: Block
    shift: Block
    """What has been taken from each `log_risk`."""
    infinite: Block
    converged: PerLane
    path: Path = static()

    @staticmethod
    def of(
        rows: Ordered, log_risk: Block, path: Path, max_passes: Count, *, exact_ties: bool
    ) -> "ProfileLikelihood":
        log_risk, shift = rows.risks(log_risk, path)
        factors, survivors, infinite = _factors(rows, log_risk, path, exact_ties)
        climb = lanewise(partial(_climb, path=path), path)
        growth, converged = kept(climb(*lax.stop_gradient((factors, survivors)), max_passes))
        return ProfileLikelihood(factors, growth, shift, infinite, converged, path)

    def value(self) -> PerLane:
        rules = partial(Factors.total, path=self.path), partial(_best, self.path)
        return at_the_top(*rules, self.growth, self.factors) / self.factors.rows.weight_scale

    def log_baseline(self) -> Block:
        growth = _best(self.path, self.growth, self.factors)
        level = self.factors.rows.so_far(growth, self.path) - self.shift
        return jnp.where(self.infinite, jnp.inf, jnp.where(self.factors.begun, level, -jnp.inf))

    def variance(self) -> Block:
        _, ladder, _ = self.factors.derivatives(self.growth, self.path)
        return ladder.variance_of_levels(self.path) * self.factors.rows.weight_scale
