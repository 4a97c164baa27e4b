"""The smoothed estimate: a step rate convolved with a polynomial kernel, in O(log n) a point.

The paper's smoothed rate (section 3.2) is λˢ(x) = ∫ k_h(x − t) λ̃(t) dt. Since λ̃ is a step
function, that is Σ jump · K_h(x − t) over the times t of its jumps, where K_h is the kernel's CDF.
(The paper's 1 − K_h is a misprint, and so is the constant of its Epanechnikov kernel.)
The smoothed odds are the same sum with K_h integrated once more.

The smoothed rate and odds are the unsmoothed ones plus a correction from each jump of the rate
within one bandwidth, and that correction is a polynomial in the distance to the jump. So running
sums of the jumps' moments give it for a whole window at once. The moments are taken about the
start of each jump's own bin, one bandwidth wide: about a common origin they would cancel.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Polynomial

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import divide
from iorjax._arrays.native import repeat
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._arrays.sharding import on_each_shard
from iorjax._choices import Boundary
from iorjax._estimates.curve import Curve
from iorjax._estimates.fitting import PiecewiseOdds, interval
from iorjax._stored import public

_U = Polynomial([0, 1])
KERNELS = {
    "epanechnikov": 3 / 4 * (1 - _U**2),
    "biweight": 15 / 16 * (1 - _U**2) ** 2,
    "triangular": 1 - _U,
    "uniform": Polynomial([1 / 2]),
}
"""Each kernel's density on [0, 1]. All are symmetric."""

# Each side of a window meets two bins: the side, and the bin's start relative to the point's.
_RANGES = ((-1, -1), (-1, 0), (1, 0), (1, 1))
_POINTS = 2**12
"""How many points are smoothed at a time. Each takes some 150 numbers of scratch memory."""
_RULE_OF_THUMB = 0.8
"""The paper leaves the bandwidth open. This factor is from benchmarks/bandwidth.py."""


def _tails(kernel: str) -> tuple[Polynomial, Polynomial]:
    """The kernel's mass beyond a distance, and the integral of that from the distance to 1."""
    mass = -KERNELS[kernel].integ(lbnd=1)
    return mass, -mass.integ(lbnd=1)


class Convolution(NamedTuple):
    """One estimate's jumps, prepared for a bandwidth and a kernel."""

    piecewise: PiecewiseOdds
    bandwidth: Array
    kernel: str
    positions: Array
    """The times of the jumps, in bandwidths."""
    moments: Array
    """Row k less row j holds the moments of jumps j, …, k − 1."""

    @staticmethod
    def of(
        piecewise: PiecewiseOdds, bandwidth: Array, kernel: str, increasing: bool
    ) -> "Convolution":
        positions = divide(piecewise.times, bandwidth)
        offset = positions - jnp.floor(positions)
        jumps = jnp.diff(piecewise.rate, prepend=0)
        _, integral = _tails(kernel)
        powers = range(integral.degree() + 1)
        terms = jnp.stack([jumps * offset**k for k in powers], axis=1)
        # Sum from the end where the rate is small, so that it keeps its relative accuracy.
        if increasing:
            moments = jnp.pad(lax.cumsum(terms), ((1, 0), (0, 0)))
        else:
            moments = -jnp.pad(lax.cumsum(terms, reverse=True), ((0, 1), (0, 0)))
        return Convolution(piecewise, bandwidth, kernel, positions, moments)

    def corrections(self, t: Array, passed: Array) -> tuple[Array, Array]:
        """What smoothing adds to the odds and the rate at times that have `passed` some jumps."""
        z = divide(t, self.bandwidth)
        floor = jnp.floor(z)
        # The four `_RANGES` meet at the window's ends, at two edges of bins, and at the point.
        cuts = jnp.stack([z - 1, floor, floor + 1, z + 1])
        bounds = jnp.searchsorted(self.positions, cuts)
        passed = passed[None]
        behind = jnp.minimum(bounds[:2], passed)
        ahead = jnp.maximum(bounds[2:], passed)
        edges = jnp.concatenate([behind, passed, ahead])
        moments = jnp.diff(self.moments[edges], axis=0)
        distance = jnp.stack([side * (start - (z - floor)) for side, start in _RANGES])
        mass, integral = _tails(self.kernel)
        odds = _taylor([integral] * len(_RANGES), distance, moments) * self.bandwidth
        # A jump behind the point has not fully arrived, and one ahead of it has partly arrived.
        rate = _taylor([-mass, -mass, mass, mass], distance, moments)
        return odds, rate

    def odds_and_rate(self, t: Array, reflect: bool) -> tuple[Array, Array]:
        """The smoothed odds and their slope, at times of any shape."""
        if not isinstance(t.size, int) or t.size <= _POINTS:  # `jax.export` may leave a size open
            return self._at_once(t, reflect)
        padding = -t.size % _POINTS
        rows = jnp.pad(t.ravel(), (0, padding)).reshape(-1, _POINTS)
        values = lax.map(lambda row: self._at_once(row, reflect), rows)
        return jax.tree.map(lambda a: a.ravel()[: t.size].reshape(t.shape), values)

    def _at_once(self, t: Array, reflect: bool) -> tuple[Array, Array]:
        """The smoothed odds and their slope, at few enough times to hold in memory together."""
        odds, rate = self.piecewise.odds_and_rate(t)
        passed = jnp.searchsorted(self.piecewise.times, t, side="right")
        more_odds, more_rate = self.corrections(t, passed)
        odds = odds + more_odds
        rate = rate + more_rate
        if reflect:  # the rate that spilled to −t comes back at t, and the odds start from 0
            mirrored = -jnp.where(t < 0, 0, t)
            lost_odds, lost_rate = self.corrections(mirrored, jnp.zeros_like(passed))
            odds = odds - lost_odds
            rate = rate + lost_rate
        outside = t < 0 if reflect else t < -self.bandwidth
        odds = jnp.where(outside | (odds < 0), 0, odds)
        rate = jnp.where(outside | (rate < 0), 0, rate)
        return odds, rate


def _taylor(polynomials: list[Polynomial], distance: Array, moments: Array) -> Array:
    """Σ jump · polynomial(distance + side · offset) over the ranges, from Σ jump · offset^k."""
    terms = moments.shape[-1]
    table = np.zeros((terms, len(_RANGES), terms), distance.dtype)  # power, range, moment
    for i, (polynomial, (side, _)) in enumerate(zip(polynomials, _RANGES, strict=True)):
        for k in range(terms):
            table[: len(polynomial.coef), i, k] = polynomial.coef
            polynomial = side * polynomial.deriv() / (k + 1)
    # Horner's rule in the distance, from the highest power down.
    point_axes = tuple(range(2, distance.ndim + 1))
    factor = jnp.zeros_like(moments)
    for coefficients in np.expand_dims(table, point_axes)[::-1]:
        factor = factor * distance[..., None] + coefficients
    return jnp.sum(factor * moments, axis=(0, -1))


@public("iorjax")
@opaque_pytree
class SmoothEstimate(Curve):
    """A smoothed estimate, as `Estimate.smooth` returns it. It is a pytree.

    It has an `Estimate`'s methods, apart from `ecdf` and `smooth`.
    """

    _bandwidth: Array
    _kernel: str = static()
    _reflect: bool = static()

    @property
    def bandwidth(self) -> Array:
        """Half the kernel's width, in the unit of the data."""
        return self._for_each_unit(self._in_own_unit(self._bandwidth).astype(self._dtype))

    def _convolution(self) -> Convolution:
        increasing = self._reference.increasing
        return Convolution.of(self._piecewise, self._bandwidth, self._kernel, increasing)

    def _corners(self) -> Array:
        times = self._piecewise.times
        width = self._bandwidth
        return jnp.concatenate([super()._corners(), times - width, times + width])

    def _odds_and_rate(self, t: Array) -> tuple[Array, Array]:
        return self._convolution().odds_and_rate(t, self._reflect)

    def _time_of(self, odds: Array) -> Array:
        """The age at which the odds are reached, found by bisection."""

        def start(curve: SmoothEstimate) -> Array:
            """The earliest age that the smoothed distribution reaches."""
            return jnp.zeros_like(curve._bandwidth) if curve._reflect else -curve._bandwidth

        @jax.custom_jvp
        def solve(curve: SmoothEstimate, odds: Array) -> Array:
            convolution = curve._convolution()
            centre = curve._piecewise.time_of(odds)

            def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
                low, high = bracket
                middle = (low + high) / 2
                reached, _ = convolution.odds_and_rate(middle, curve._reflect)
                short = reached < odds
                return jnp.where(short, middle, low), jnp.where(short, high, middle)

            # Smoothing moves no quantile by more than a bandwidth.
            near = jnp.where(centre == jnp.inf, 0, centre)
            low = jnp.maximum(near - curve._bandwidth, start(curve))
            high = near + curve._bandwidth
            halvings = jnp.finfo(odds.dtype).nmant + 16
            t, _ = repeat(0, halvings, halve, (low, high))
            return jnp.where(centre == jnp.inf, jnp.inf, t)

        @solve.defjvp
        def implicit(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            # The implicit function theorem. It calls `solve`, and so holds to every order.
            t = solve(*primals)
            finite = jnp.where(t == jnp.inf, 0, t)

            def shortfall(curve: SmoothEstimate, odds: Array) -> tuple[Array, Array, Array]:
                reached, rate = curve._odds_and_rate(finite)
                return odds - reached, rate, start(curve)

            values, derivatives = jax.jvp(shortfall, primals, tangents)
            _, rate, least = values
            change, _, shift = derivatives
            moved = jnp.where(t > least, change * divide(jnp.ones_like(rate), rate), shift)
            return t, jnp.where(t == jnp.inf, 0, moved)

        return solve(self, odds)


class EmpiricalCdf(NamedTuple):
    """What the default bandwidth reads of the sample."""

    ages: Array
    probabilities: Array
    """The empirical CDF after each of the rescaled `ages`."""
    failures: Array | None
    """With weights, how many units failed."""


def _default_bandwidth(curve: Curve, observed: EmpiricalCdf, kernel: str) -> Array:
    """A multiple of the failures' spread and of n^(−1/5), kept clear of a final jump."""
    ages, probabilities, failures = observed
    if failures is None:
        failures = jnp.sum(jnp.diff(probabilities) > 0).astype(probabilities.dtype)
    at_zero = probabilities[interval(ages, jnp.zeros((), ages.dtype))]

    def quantile(share: Array | float) -> Array:
        """The time by which this share of the failures after age 0 have come."""
        level = at_zero + share * (probabilities[-1] - at_zero)
        level = level * (1 - 8 * jnp.finfo(level.dtype).eps)  # a level often falls on a step
        return ages[jnp.searchsorted(probabilities, level)]

    median = quantile(0.5)
    spread = quantile(0.75) - quantile(0.25)
    # A heavy tail inflates the interquartile range, and ties can make it 0.
    spread = jnp.where((spread > 0) & (spread < median), spread, median)
    variance = float(2 * (KERNELS[kernel] * [0, 0, 1]).integ()(1))
    # Every kernel gets the variance of Epanechnikov's, which is 1/5.
    bandwidth = _RULE_OF_THUMB * (5 * variance) ** -0.5 * spread * failures**-0.2
    # The final jump moves left by a bandwidth, and should pass few of the m failures: 0.7 m^(1/3).
    room = (curve._end - quantile(1 - 0.7 * failures ** (-2 / 3))) / 2
    room = jnp.where(room > 0, room, spread / (failures + 1))
    # The likelihood's estimate has no jump, but there it may be as steep as one.
    steep = (probabilities[-1] == 1) & curve._reference.increasing
    return jnp.where(steep & (room < bandwidth), room, bandwidth)


@partial(jax.jit, static_argnums=(3, 4))
def _smooth(
    curve: Curve, observed: EmpiricalCdf, bandwidth: Array | None, kernel: str, reflect: bool
) -> SmoothEstimate:
    if bandwidth is None:
        rule = partial(_default_bandwidth, kernel=kernel)
        for _ in curve._scale.shape:
            rule = jax.vmap(rule)  # type: ignore[assignment]
        arguments = (curve, observed)
        width = on_each_shard(lambda share: rule(*share), arguments, axes=curve._scale.ndim)
    else:
        width = jnp.broadcast_to(bandwidth, curve._scale.shape).astype(curve._scale.dtype)
        width *= curve._scale
    end = jnp.where(curve._final_jump, curve._end - width, curve._end)
    valid = (width > 0) & (width < jnp.inf) & (end > 0)
    shared = {f.name: getattr(curve, f.name) for f in dataclasses.fields(Curve)}
    shared |= {"_scale": curve._scale * jnp.where(valid, 1, jnp.nan), "_end": end}
    return SmoothEstimate(**shared, _bandwidth=width, _kernel=kernel, _reflect=reflect)


def smooth(
    curve: Curve,
    observed: EmpiricalCdf,
    bandwidth: ArrayLike | None,
    kernel: str,
    boundary: Boundary | None,
) -> SmoothEstimate:
    """Check the options of `Estimate.smooth`, and apply them."""
    checks.one_of("kernel", kernel, KERNELS)
    checks.one_of("boundary", boundary, (None, "open", "reflect"))
    increasing = curve._reference.increasing
    if boundary == "open" and not increasing:
        raise ValueError("boundary='open' would leave a decreasing family; use 'reflect'")
    if bandwidth is not None:
        bandwidth = checks.parameter("bandwidth", bandwidth, lambda h: h > 0, "positive and finite")
        if jnp.shape(bandwidth) not in ((), curve._scale.shape):
            raise ValueError(
                f"bandwidth has shape {jnp.shape(bandwidth)}; give one number, or one for each "
                f"sample, with shape {curve._scale.shape}"
            )
    reflects_by_default = bandwidth is None or not increasing
    reflect = reflects_by_default if boundary is None else boundary == "reflect"
    result = _smooth(curve, observed, bandwidth, kernel, reflect)
    if isinstance(result._scale, jax.core.Tracer):
        return result
    made_invalid = jnp.isnan(result._scale) & ~jnp.isnan(curve._scale)
    if jnp.any(made_invalid):
        raise ValueError(
            "bandwidth must be less than the largest time: the final jump moves left by that much"
        )
    return result
