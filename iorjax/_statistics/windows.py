"""Windows of age, on which the multiscale and trend statistics are built.

A window runs from one knot to a later one. It compares how the log excess over its first knot
grows with how the reference's would. A concave transform of time can only slow that growth, which
proves the tests' level. See docs/method.md.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays import elementary
from iorjax._arrays.native import scan
from iorjax._samples.stages import KnotRule, Stages
from iorjax._types import namespace

KNOTS = KnotRule(stages=16, gap=2)


class _Moments(NamedTuple):
    """Sums over a window's stages, for the moments of its log excesses under the reference."""

    hazard: Array
    """A = Σ 1/r."""
    variance: Array
    """V = Σ 1/r²."""
    slope: Array
    """g′(A), where g(h) = log(expm1(ξh)/ξ) is the log excess at a cumulative hazard h."""
    bias: Array
    """g″(A) V/2."""
    covariance: Array
    """The covariance of the window's weighted growth and the hazard."""
    error: Array
    """The variance of the weighted growth."""
    total: Array
    """The sum of the stages' shares of the rows, by which their growth is weighted."""

    def extended(
        self, xi: Array, step: Array, spread: Array, share: Array
    ) -> tuple["_Moments", Array]:
        """The moments with one more stage, by the delta method, and the weight of its growth.

        The stage has Σ 1/r = `step` and Σ 1/r² = `spread`, and holds this `share` of the rows.
        """
        xp = namespace(step)

        def flattened(hazard: Array) -> Array:
            """1/g′, at a cumulative hazard."""
            return elementary.scaled_expm1(-xi, xp.where(hazard > 0, hazard, 1))

        hazard = self.hazard + step
        variance = self.variance + spread
        slope = 1 / flattened(hazard)
        bias = -(slope**2) * xp.exp(-xi * hazard) * variance / 2
        ratio = flattened(step) * xp.where(share > 0, self.slope, 1)
        # This is g(A) less its value a stage earlier, in a form that does not cancel.
        if xp is np:
            gain = np.logaddexp(0, xi * step + np.log(ratio))
        else:
            gain = elementary.softplus(xi * step + elementary.log(ratio))
        expected = gain + bias - self.bias
        weight = xp.where(expected == 0, 0, share / xp.where(expected == 0, 1, expected))
        # The weighted growth gains old · W + new · ΔW, where W is the hazard's error so far.
        old = weight * (slope - self.slope)
        new = weight * slope
        covariance = self.covariance + old * self.variance + new * spread
        error = self.error + old * (2 * self.covariance + old * self.variance) + new**2 * spread
        total = self.total + share
        return _Moments(hazard, variance, slope, bias, covariance, error, total), weight


class Window(NamedTuple):
    """What the design and the class say of a window."""

    fresh: Array
    """Whether the window has only one stage, so that its chain starts afresh."""
    weight: Array
    """The weight of the growth over its last stage."""
    total: Array
    """The mean of its weighted growth."""
    deviation: Array
    """The standard deviation of its weighted growth over that mean, times the class's sign."""
    log_prior: Array
    """The logarithm of its term's weight, which is −∞ if it has no term."""


def windows_of(chains: np.ndarray, stages: Stages, xi: Array, sign: Array) -> Window:
    """The constants of some windows, as ``(windows × chains, lanes)``.

    The `chains` hold each window's first and last stage, as ``(2, windows, chains)``. Along a
    chain, a window extends the one before it by a stage, or else starts afresh with a single stage.
    """
    xp = namespace(stages.mean)
    knots = stages.knots
    dtype = stages.mean.dtype
    first, last = chains
    fresh = xp.asarray(first == last)[..., None]
    rows = xp.maximum(knots[-1:], 1).astype(dtype)[None]
    share = xp.where(fresh, 0, knots[last + 1] - knots[last]).astype(dtype) / rows
    prior = xp.maximum(knots[last + 1] - knots[first], 1).astype(dtype) / rows

    def extend(moments: _Moments, stage: tuple[Array, ...]) -> tuple[_Moments, tuple[Array, ...]]:
        afresh, mean, variance, share = stage
        moments = _Moments._make(xp.where(afresh, 0, moment) for moment in moments)
        moments, weight = moments.extended(xi, mean, variance, share)
        return moments, (weight, moments.total, moments.error)

    means = stages.mean[last]
    zeros = xp.zeros_like(means[0] * xi)  # one lane, unless the designs differ
    no_moments = _Moments._make([zeros] * len(_Moments._fields))
    last_stages: tuple[Array, ...] = fresh, means, stages.variance[last], share
    _, of_windows = scan(extend, no_moments, last_stages)
    weight, total, error = of_windows

    error = xp.where(total > 0, error, 1)
    total = xp.where(total > 0, total, 1)
    log_prior = xp.where(share > 0, xp.log(prior), -xp.inf)
    deviation = sign * xp.sqrt(error) / total
    windows = fresh, weight, total, deviation, log_prior
    return Window._make(a.reshape(first.size, -1) for a in windows)


class Growth(NamedTuple):
    """What a sample has done in a window so far."""

    gains: Array
    """The weighted sum of the log excess's gains. It is ∞ after a zero, and NaN for 0/0."""
    excess: Array
    """L, the logarithm of the time since the window's first knot."""

    def extended(self, window: Window, log_spacing: Array) -> "Growth":
        """The growth in the next window of a chain, whose last stage has this spacing."""
        # Ties can leave the window so far `empty` of time, or make the new stage stand `still`.
        empty = window.fresh | (self.excess == -jnp.inf)
        still = log_spacing == -jnp.inf
        log_relative_spacing = jnp.where(empty | still, 0, log_spacing - self.excess)
        gain = jnp.where(still, 0, elementary.softplus(log_relative_spacing))
        from_nothing = jnp.where(still, jnp.nan, jnp.inf)
        weighted_gain = jnp.where(empty, from_nothing, window.weight * gain)
        gains = jnp.where(window.fresh, 0, self.gains + weighted_gain)
        return Growth(gains, jnp.where(empty, log_spacing, self.excess + gain))

    def score(self, window: Window) -> Array:
        """The window's z, for finite gains. It is positive if they speak against the class."""
        ordinary = (self.gains > 0) & (self.gains < jnp.inf)
        log_ratio = elementary.log(jnp.where(ordinary, self.gains * (1 / window.total), 1))
        root = jnp.where(ordinary, jnp.exp(log_ratio * (1 / 3)), 0)  # Wilson and Hilferty's
        return (root - 1) * (3 / window.deviation) + window.deviation / 3
