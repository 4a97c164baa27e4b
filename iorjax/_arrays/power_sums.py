"""Sums of powers of evenly spaced numbers, in a time that does not depend on how many there are."""

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.elementary import scaled_expm1

_EXACT_TERMS = 16


def power_sum(lowest: Array, step: Array, count: Array, power: Array | float) -> Array:
    """Σ (lowest + i·step)^power over i from 0 up to `count`, of which a fraction counts in part."""

    def raised(base: Array, exponent: Array | float, wanted: Array) -> Array:
        wanted &= base > 0
        return jnp.where(wanted, jnp.where(wanted, base, 1) ** exponent, 0)

    i = jnp.arange(_EXACT_TERMS, dtype=count.dtype).reshape(-1, *(1,) * count.ndim)
    left = count[None] - i
    stacked = jnp.broadcast_to(power, count.shape)[None]
    terms = raised(lowest[None] + i * step[None], stacked, left > 0)
    first = jnp.sum(terms * jnp.where(left < 1, left, 1), axis=0)

    # The rest by Euler and Maclaurin's midpoint formula: an integral, and two corrections.
    many = count > _EXACT_TERMS
    step = jnp.where(many, step, 1)
    rest = jnp.where(many, count - _EXACT_TERMS, 0)
    low = jnp.where(many, lowest, 1) + (_EXACT_TERMS - 0.5) * step
    high = low + rest * step
    span = jnp.log1p(rest * step / low)
    # From the end where the integrand is larger, so that nothing overflows or cancels.
    rising = power > -1
    end = jnp.where(rising, high, low)
    order = jnp.abs(power + 1) + 0 * span
    integral = raised(end, power + 1, many) * scaled_expm1(-order, span) / step

    def correction(base: Array) -> Array:
        ratio = step / base
        third = 7 * (power - 1) * (power - 2) * ratio**2 / 5760
        return raised(base, power, many) * power * ratio * (third - 1 / 24)

    return first + integral + correction(high) - correction(low)
