"""The kernel-smoothed estimate (paper, section 3.2), whose formula is in `convolution`."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import divide
from iorjax._arrays.native import repeat
from iorjax._arrays.pytree import opaque_pytree, static
from iorjax._arrays.sharding import on_each_shard
from iorjax._choices import Boundary
from iorjax._estimates.convolution import KERNELS, Convolution
from iorjax._estimates.curve import Curve
from iorjax._estimates.piecewise import interval
from iorjax._stored import public

_RULE_OF_THUMB = 0.8
"""The paper leaves the bandwidth open. This factor is from benchmarks/bandwidth.py."""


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
        return self._in_own_unit(self._bandwidth).astype(self._dtype)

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
