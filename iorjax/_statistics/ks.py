"""KS (paper, section 4.2): how far the estimate is from the empirical CDF.

    KS = sup |Fₙ(x) − F̃ₙ(x)|, where F̃ₙ = Λ̃/(1 + Λ̃) is the estimate of section 3

Between failures Fₙ is constant and F̃ₙ rises, so the supremum is reached on one side of a failure.
There Λ̃ is the running sum of the *steps* of the fitted odds, each a spacing over the hull's slope.
`RiskSet.odds_growth` gives the steps, and `distances` takes the largest gap. At the last failure
both CDFs jump to 1, so only the left side counts there.

The modified KS is sup |F̂ₙ − F̃ₙ|, where F̂ₙ takes the transform's own slopes in place of the hull's.
"""

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import larger
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.sweeps import Running
from iorjax._laws.family import Reference


def ks_gap(fitted: Array, before: Array, jump: Array) -> Array:
    """The gap at a failure, where F̃ₙ is `fitted` and Fₙ makes a `jump` from `before`."""
    above = fitted - before
    return larger(above, jump - above)


def unconstrained_gap(
    running: Running, steps: Array, free_steps: Array, reference: Reference, log_unit: Array
) -> Array:
    """The largest |F̂ₙ − F̃ₙ| within a spacing, for the modified KS of section 4.2.

    F̂ₙ is the estimate with the transform's own slopes, whose odds grow by `free_steps`.
    """
    odds = running.sum(steps)
    free_odds = running.sum(free_steps)

    # Both CDFs are continuous, so the gap is largest at an end or where the densities are equal.
    # That is where 1 + ξΛ̂ = ratio · (1 + ξΛ̃), with ratio = (free_steps/steps)^(ξ/(1+ξ)). Both odds
    # are linear, so it is at one point at most: a share `back` from the spacing's end.
    xi = reference.shape_parameter(odds)
    log_ratio = jnp.log(free_steps / steps) / (1 + xi)
    ratio = jnp.exp(xi * log_ratio)
    offset = scaled_expm1(xi, log_ratio) * jnp.exp(-log_unit)
    back = (free_odds - ratio * odds - offset) / (free_steps - ratio * steps)
    inside = (back > 0) & (back < 1)
    back = lax.stop_gradient(jnp.where(inside, back, 0))  # a small move of a peak changes no gap

    def gap(back: Array | float) -> Array:
        free = reference.cdf(free_odds - back * free_steps, log_unit)
        fitted = reference.cdf(odds - back * steps, log_unit)
        return jnp.abs(free - fitted)

    at_the_ends = jnp.maximum(gap(0.0), gap(1.0))
    return jnp.maximum(at_the_ends, gap(back))
