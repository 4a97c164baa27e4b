"""Simultaneous limits on the rise of the generalised odds Y between every pair of knots.

Each limit is a straight line, on the scale of log Y, in one number: the stretch. The lines come
from approximate quantiles and depend on no random draw. A replicate's score is the least stretch
at which all of its rises are within their limits, so an order statistic of simulated scores gives
exact coverage, however rough the approximation and however small a pair's own level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import larger
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.native import get_row, native, repeat
from iorjax._arrays.paths import Path
from iorjax._band.knots import KNOTS
from iorjax._core.stages import Stages

# At stretch 1 the local levels add up to the band's, and at stretch 0 to this many times as much.
_OVERSPEND = 8
# How far the pairs that start at the origin, which bound the CDF, outweigh those that bound rates.
_ORIGIN_WEIGHT = 40
# Where on a quarter circle `limits` looks for an extreme.
_ANGLES = np.linspace(0, np.pi / 2, 7)

_SIDE = KNOTS.stages + 1
_FIRST, _SECOND = (k.astype(np.int32) for k in np.triu_indices(_SIDE, 1))
_PAIR = np.zeros((_SIDE, _SIDE), np.int32)
_PAIR[_FIRST, _SECOND] = np.arange(len(_FIRST))


def log_rise(xi: Array, before: Array | float, step: Array) -> Array:
    """log(Y₂ − Y₁), where the cumulative hazard is `before` at Y₁ and `step` more at Y₂."""
    return xi * before + jnp.maximum(xi, 0) * step + jnp.log(scaled_expm1(-jnp.abs(xi), step))


def hazard_quantile(mean: Array, variance: Array, z: Array) -> Array:
    """The approximate quantile, at a normal score, of a sum of exponentials.

    Without censoring the sum is log(1 + A/B) for gamma variables A and B. Their shapes are fitted
    to the moments, and Newton's method inverts the signed root of the deviance of log(A/B).
    """
    head = jnp.clip(mean, 1e-15, 20)  # past this the sum only shifts
    b = 0.5 - jnp.expm1(-head) / jnp.maximum(variance, 1e-30)
    a = jnp.maximum((b - 0.5) * jnp.expm1(head), 1)
    # The deviance is accurate when the smaller shape comes first, and the logarithm is odd.
    sign = jnp.where(a < b, 1, -1)
    small = jnp.minimum(a, b)
    total = a + b
    share = small / total
    spread = lax.rsqrt(small * (1 - share))
    root = sign * z - (1 - 2 * share) * spread / 3

    def newton(_: int, u: Array) -> Array:
        growth = jnp.expm1(u)
        deviance = 2 * (total * jnp.log1p(share * growth) - small * u)
        reached = jnp.sign(u) * jnp.sqrt(jnp.maximum(deviance, 0))
        slope = small * (1 - share) * growth / (1 + share * growth)
        return jnp.where(jnp.abs(u) > 0.05, u - (reached - root) * reached / slope, u)

    u = lax.fori_loop(0, 3, newton, root * spread)
    return jnp.maximum(mean - head, 0) + jnp.log1p(a / b * jnp.exp(sign * u))


class Limits(NamedTuple):
    """The lower and upper limits of each pair of knots, ``(2, pairs)``, as lines in the stretch.

    A pair of equal knots, which pad a short sample, has infinite limits.
    """

    inner: Array
    slope: Array

    def at(self, stretch: Array) -> tuple[Array, Array]:
        """The limits on log(Y_l − Y_i), each at ``[i, l]`` of a square."""
        least, most = self.inner + stretch * self.slope
        return least[_PAIR], most[_PAIR]

    def scores(self, xi: Array, steps: Sequence[Array], path: Path) -> Array:
        """The score of each lane of the cumulative hazard's steps, ``(stages, lanes)``.

        If the numbers at risk are in doubt there are two sets of steps: the least and the greatest.
        """
        ends = jnp.stack([_FIRST, _SECOND], axis=1)
        # A rise is measured against the larger 1 + ξY of its ends, so that nothing overflows.
        anchor = jnp.where(xi > 0, _SECOND, _FIRST)

        def score(own: Array, other: Array, inner: Array) -> Array:
            # Where ξ < 0, more hazard before a pair makes its rise smaller.
            hazard = jnp.pad(lax.cumsum(jnp.where(xi < 0, other, own)), ((1, 0), (0, 0)))
            decay = jnp.exp(-jnp.abs(xi) * own)
            gain = scaled_expm1(-jnp.abs(xi), own)
            inputs = decay, gain, xi * hazard, anchor, ends, inner.T, 1 / self.slope.T
            return native(_worst_pair, *inputs) if path.sequential else _worst_pair(*inputs)

        if len(steps) == 1:
            return score(steps[0], steps[0], self.inner)
        # Each set answers for one side's limits.
        lower = self.inner.at[1].set(jnp.inf)
        upper = self.inner.at[0].set(-jnp.inf)
        return jnp.maximum(score(steps[0], steps[1], lower), score(steps[1], steps[0], upper))


def _worst_pair(decay: Array, gain: Array, level: Array, *pairs: Array) -> Array:
    """`log_rise` for each pair in turn. A recurrence leaves it one logarithm to take."""
    tiny = float(jnp.finfo(gain.dtype).tiny)

    def extend(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        anchor, (first, second), inner, rate = (get_row(a, k)[0] for a in pairs)
        part = jnp.where(second == first + 1, 0, state[0])
        part = part * get_row(decay, second - 1) + get_row(gain, second - 1)
        rise = get_row(level, anchor) + elementary.log(larger(part, tiny))
        own = larger((rise - inner[0]) * rate[0], (rise - inner[1]) * rate[1])
        return part, larger(own, state[1])

    start = jnp.zeros_like(gain[:1]), jnp.full_like(gain[:1], -jnp.inf)
    return repeat(0, len(_FIRST), extend, start)[1][0]


def limits(xi: Array, stages: Stages, significance: Array) -> Limits:
    """The lines that share a significance level among the pairs of one design's knots.

    The stages have one lane, or two: with the most at risk and the fewest, for the two sides.
    """
    knots = stages.knots[:, 0]
    mean = stages.mean
    first = _FIRST
    second = _SECOND
    # Sums of steps, as differences of running sums would lose a small step after large ones.
    steps = jnp.pad(jnp.stack([stages.mean, stages.variance]), ((0, 0), (1, 0), (0, 0)))
    steps = jnp.moveaxis(steps, 2, 1)[..., None]  # moment, side, stage
    sums = lax.cumsum(jnp.where(np.tri(_SIDE, k=-1, dtype=bool)[None, None], steps, 0), axis=2)
    before = sums[..., first, 0]
    between = sums[..., second, first]
    before = jnp.where(xi < 0, before[:, ::-1], before)  # as in `Limits.scores`

    # A lower limit on the CDF matters little near 0, and an upper limit little near 1.
    span = (knots[second] - knots[first]).astype(mean.dtype) / knots[-1].astype(mean.dtype)
    survival = jnp.exp(-between[0, 0])
    emphasis = jnp.sqrt(jnp.stack([span * jnp.sqrt(survival), survival * jnp.sqrt(span)]))
    weight = jnp.where((first == 0)[None], _ORIGIN_WEIGHT * emphasis, span[None])
    distinct = (first == 0) | (knots[first] > knots[first - 1])  # a repeated knot counts once
    counted = distinct & (knots[second] > knots[second - 1])
    level = significance * weight / jnp.sum(jnp.where(counted[None], weight, 0))
    level = jnp.clip(level, 1e-12, 0.4)
    level = jnp.stack([-jnp.expm1(_OVERSPEND * jnp.log1p(-2 * level)) / 2, level])

    # The rise depends on two independent sums. Its quantile is near its extreme on the circle of
    # their normal scores.
    side = np.array([-1, 1], mean.dtype)[None, :, None]
    circle = np.stack([np.sin(_ANGLES), np.cos(_ANGLES)]).astype(mean.dtype)
    z = (-side * ndtri(level))[None, None] * circle[:, :, None, None, None]
    z = jnp.stack([z[0] * jnp.sign(xi), z[1]])
    moments = jnp.stack([before, between], axis=1)[:, :, None, None]
    start, step = hazard_quantile(*jnp.broadcast_arrays(*moments, z))
    start = jnp.where((first == 0)[None, None, None], 0, start)
    inner, outer = side * jnp.max(side[None] * log_rise(xi, start, step), axis=0)

    # Where ξ < 0, a limit may lie within rounding of the greatest Y. Rounding must not set a score.
    noise = 16 * jnp.finfo(mean.dtype).eps * (1 + jnp.abs(inner))
    slope = side[0] * jnp.maximum(side[0] * (outer - inner), noise)
    inner = jnp.where(span > 0, inner + side[0] * noise, side[0] * np.inf)
    return Limits(inner, jnp.where(span > 0, slope, side[0]))
