"""Simultaneous limits on the rise of the generalised odds Y between pairs of knots.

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
from iorjax._band.placement import Layout
from iorjax._band.thinning import at_gap_starts
from iorjax._samples.stages import Stages
from iorjax._types import A, namespace

# At stretch 1 the local levels add up to the band's, and at stretch 0 to this many times as much.
_OVERSPEND = 8
# How far the pairs that start at the origin, which bound the CDF, outweigh those that bound rates.
_ORIGIN_WEIGHT = 40
# Where on a quarter circle `_rise_quantiles` looks for an extreme.
_ANGLES = np.linspace(0, np.pi / 2, 7)


def log_rise(xi: A, before: A | float, step: A) -> A:
    """log(Y₂ − Y₁), where the cumulative hazard is `before` at Y₁ and `step` more at Y₂."""
    xp = namespace(step)
    return xi * before + xp.maximum(xi, 0) * step + xp.log(scaled_expm1(-xp.abs(xi), step))  # type: ignore[arg-type]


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
        # Near 0 the step is 0/0, and the first guess is already good.
        return jnp.where(jnp.abs(u) > 0.05, u - (reached - root) * reached / slope, u)

    u = lax.fori_loop(0, 3, newton, root * spread)
    shift = jnp.maximum(mean - head, 0)
    return shift + jnp.log1p(a / b * jnp.exp(sign * u))


def hazard_line(mean: Array, variance: Array, scores: Array, side: int) -> "Limits":
    """The limit on log H that has two normal scores at the stretches 0 and 1. A side is −1 or 1."""
    quantiles = hazard_quantile(*jnp.broadcast_arrays(mean[None], variance[None], side * scores))
    inner, outer = jnp.log(quantiles)
    return Limits(inner, side * jnp.maximum(side * (outer - inner), 1e-5))


class Limits(NamedTuple):
    """The lower and upper limits of each pair of knots, ``(2, pairs)``, as lines in the stretch.

    A pair of equal knots, which pad a short sample, has infinite limits.
    """

    inner: Array
    """The limits at stretch 0."""
    slope: Array
    """How far the limits move for each unit of stretch."""

    def at(self, layout: Layout, stretch: Array) -> tuple[Array, Array]:
        """The limits on log(Y_l − Y_i), each at ``[i, l]`` of a square. Some are infinite."""
        least, most = self.inner + stretch * self.slope
        xp = namespace(least)
        first, second = layout.pairs()
        pair = np.full((layout.rule.stages + 1,) * 2, -1, np.int32)
        pair[first, second] = np.arange(len(first))
        return xp.where(pair < 0, -np.inf, least[pair]), xp.where(pair < 0, np.inf, most[pair])

    def scores(self, layout: Layout, xi: Array, steps: Sequence[Array], path: Path) -> Array:
        """The score of each lane of the cumulative hazard's steps, ``(stages, lanes)``.

        If the numbers at risk are in doubt there are two sets of steps: the least and the greatest.
        """
        first, second = layout.pairs()
        ends = jnp.stack([first, second], axis=1)
        # A rise is measured against the larger 1 + ξY of its ends, so that nothing overflows.
        anchor = jnp.where(xi > 0, second, first)

        def score(own: Array, other: Array, inner: Array) -> Array:
            """The score of the `own` steps against the lines that start at `inner`."""
            # Where ξ < 0, more hazard before a pair makes its rise smaller.
            earlier = jnp.where(xi < 0, other, own)
            hazard = jnp.pad(lax.cumsum(earlier), ((1, 0), (0, 0)))
            decay = jnp.exp(-jnp.abs(xi) * own)
            gain = scaled_expm1(-jnp.abs(xi), own)
            inputs = decay, gain, xi * hazard, anchor, ends, inner.T, 1 / self.slope.T
            if path.sequential:
                return native(_worst_pair, *inputs)
            return _worst_pair(*inputs)

        if len(steps) == 1:
            (only,) = steps
            return score(only, only, self.inner)
        # The least steps answer for the lower limits, and the greatest for the upper ones.
        least, greatest = steps
        lower_only = self.inner.at[1].set(jnp.inf)
        upper_only = self.inner.at[0].set(-jnp.inf)
        return jnp.maximum(score(least, greatest, lower_only), score(greatest, least, upper_only))


def _worst_pair(
    decay: Array,
    gain: Array,
    level: Array,
    anchors: Array,
    ends: Array,
    inners: Array,
    rates: Array,
) -> Array:
    """The greatest stretch that any pair of knots needs, in each lane.

    This computes `log_rise` for each pair in turn. A pair's rise follows from that of the pair
    before it, which is one stage shorter, so there is only one logarithm to take.

    Args:
        decay, gain: exp(−|ξ| step) and (1 − decay)/|ξ|, for the hazard's step over each stage.
        level: log(1 + ξY) at each knot.
        anchors: For each pair, the knot against whose level its rise is measured.
        ends: For each pair, its two knots.
        inners, rates: For each pair, its two limits at stretch 0, and 1 over their slopes.
    """
    tiny = float(jnp.finfo(gain.dtype).tiny)

    def extend(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        part, worst = state
        anchor = get_row(anchors, k)[0]
        pair = get_row(ends, k)[0]
        inner = get_row(inners, k)[0]
        rate = get_row(rates, k)[0]
        first, second = pair
        part = jnp.where(second == first + 1, 0, part)  # a new first knot starts afresh
        part = part * get_row(decay, second - 1) + get_row(gain, second - 1)
        rise = get_row(level, anchor) + elementary.log(larger(part, tiny))
        for_lower = (rise - inner[0]) * rate[0]
        for_upper = (rise - inner[1]) * rate[1]
        stretch = larger(for_lower, for_upper)
        return part, larger(stretch, worst)

    start = jnp.zeros_like(gain[:1]), jnp.full_like(gain[:1], -jnp.inf)
    _, worst = repeat(0, len(ends), extend, start)
    return worst[0]


def _pair_moments(layout: Layout, xi: Array, stages: Stages) -> tuple[Array, Array]:
    """The mean and variance of the cumulative hazard before each pair of knots, and between them.

    Both results have the axes (moment, side, pair).
    """
    # Sums of steps, as differences of running sums would lose a small step after large ones.
    steps = jnp.stack([stages.mean, stages.variance])
    steps = jnp.pad(steps, ((0, 0), (1, 0), (0, 0)))
    steps = jnp.moveaxis(steps, 2, 1)[..., None]  # moment, side, stage
    first, second = layout.pairs()
    later = np.tri(len(stages.knots), k=-1, dtype=bool)[None, None]
    sums = lax.cumsum(jnp.where(later, steps, 0), axis=2)  # [..., l, i] is from knot i to knot l
    before = sums[..., first, 0]
    between = sums[..., second, first]
    before = jnp.where(xi < 0, before[:, ::-1], before)  # as in `Limits.scores`
    return before, between


def _spans(layout: Layout, stages: Stages) -> Array:
    """Each pair's share of all rows."""
    knots = stages.knots[:, 0]
    dtype = stages.mean.dtype
    first, second = layout.pairs()
    return (knots[second] - knots[first]).astype(dtype) / knots[-1].astype(dtype)


def _local_levels(layout: Layout, stages: Stages, between: Array, significance: Array) -> Array:
    """The chance that each limit may fail, with the axes (stretch 0 or 1, side, pair)."""
    knots = stages.knots[:, 0]
    first, second = layout.pairs()
    span = _spans(layout, stages)
    survival = jnp.exp(-between[0, 0])  # the chance of living through the pair
    # A lower limit on the CDF matters little near 0, and an upper limit little near 1.
    emphasis = jnp.sqrt(jnp.stack([span * jnp.sqrt(survival), survival * jnp.sqrt(span)]))
    from_origin = first == 0
    weight = jnp.where(from_origin[None], _ORIGIN_WEIGHT * emphasis, span[None])
    weight = jnp.maximum(weight, layout.least_weight)
    distinct = from_origin | (knots[first] > knots[first - 1])  # a repeated knot counts once
    counted = distinct & (knots[second] > knots[second - 1])
    level = significance * weight / jnp.sum(jnp.where(counted[None], weight, 0))
    level = jnp.clip(level, 1e-12, 0.4)
    # About `_OVERSPEND` times the level, but never past 1/2, where the two limits would cross.
    overspent = -jnp.expm1(_OVERSPEND * jnp.log1p(-2 * level)) / 2
    return jnp.stack([overspent, level])


def _first_limits(stages: Stages, first_share: Array, level: Array) -> Limits:
    """Upper limits on log H at the start of each gap that thins, at the level of its knot's own."""
    mean = at_gap_starts(stages.mean[:, -1:], first_share)
    variance = at_gap_starts(stages.variance[:, -1:], first_share**2)
    scores = -ndtri(level[:, 1, : len(mean), None])  # the first pairs start at the origin
    line = hazard_line(mean, variance, scores, 1)
    thins = first_share < 1
    return Limits(jnp.where(thins, line.inner, jnp.inf), jnp.where(thins, line.slope, 1))


def _rise_quantiles(
    layout: Layout, xi: Array, before: Array, between: Array, level: Array, side: np.ndarray
) -> Array:
    """The quantile of each pair's log rise at each level, with the axes (stretch, side, pair).

    A rise depends on two independent sums: the hazard `before` the pair, and that `between` its
    knots. If it were linear in their normal scores, its quantile would be its extreme on the circle
    of scores whose radius is the level's own score. It is nearly so. It is monotone in both sums,
    so only a quarter of that circle is searched.
    """
    circle = np.stack([np.sin(_ANGLES), np.cos(_ANGLES)]).astype(side.dtype)
    radius = -side * ndtri(level)
    # From here the axes are (sum, angle, stretch, side, pair).
    z = radius[None, None] * circle[:, :, None, None, None]
    z = jnp.stack([z[0] * jnp.sign(xi), z[1]])  # hazard before a pair acts with the sign of ξ
    moments = jnp.stack([before, between], axis=1)[:, :, None, None]
    mean, variance, z = jnp.broadcast_arrays(*moments, z)
    hazard_before, hazard_between = hazard_quantile(mean, variance, z)
    first, _ = layout.pairs()
    from_origin = (first == 0)[None, None, None]
    hazard_before = jnp.where(from_origin, 0, hazard_before)
    rises = log_rise(xi, hazard_before, hazard_between)
    return side * jnp.max(side[None] * rises, axis=0)  # the least for a lower limit


def _lines_through(inner: Array, outer: Array, side: np.ndarray, span: Array) -> Limits:
    """The lines from the `inner` limits at stretch 0 to the `outer` ones at stretch 1."""
    # Where ξ < 0, both may lie within rounding of the greatest Y. A score divides by the slope, so
    # rounding error would then set it. Widen each limit, and its slope, by at least that error.
    noise = 16 * jnp.finfo(inner.dtype).eps * (1 + jnp.abs(inner))
    slope = side * jnp.maximum(side * (outer - inner), noise)
    # A pair of equal knots has no rise to limit.
    inner = jnp.where(span > 0, inner + side * noise, side * np.inf)
    return Limits(inner, jnp.where(span > 0, slope, side))


def limits(
    layout: Layout, xi: Array, stages: Stages, first_share: Array | None, significance: Array
) -> tuple[Limits, Limits | None]:
    """The lines that share a significance level among the pairs of one design's knots.

    The stages have one lane, or two: with the most at risk and the fewest, for the two sides. If
    they have a `first_share`, the second result holds their limits for `thinning`.
    """
    before, between = _pair_moments(layout, xi, stages)
    span = _spans(layout, stages)
    level = _local_levels(layout, stages, between, significance)
    side = np.array([[-1], [1]], stages.mean.dtype)  # the direction in which each limit widens
    inner, outer = _rise_quantiles(layout, xi, before, between, level, side[None])
    lines = _lines_through(inner, outer, side, span)
    first = None if first_share is None else _first_limits(stages, first_share, level)
    return lines, first
