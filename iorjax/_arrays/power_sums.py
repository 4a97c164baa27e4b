"""Sums of powers of evenly spaced numbers, in a time that does not depend on how many there are."""

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.elementary import scaled_expm1

_EXACT_TERMS = 16
"""So many terms are added one by one, and the rest are approximated."""


def _raised(base: Array, exponent: Array | float, wanted: Array) -> Array:
    """base^exponent where it is `wanted` and the base is positive, and 0 elsewhere."""
    wanted &= base > 0
    safe_base = jnp.where(wanted, base, 1)  # or the branch not taken would have a NaN derivative
    return jnp.where(wanted, safe_base**exponent, 0)


def power_sum(lowest: Array, step: Array, count: Array, power: Array | float) -> Array:
    """Σ (lowest + i·step)^power over i = 0, 1, … below `count`.

    If `count` is not whole, its fraction is the weight of the last term.
    """
    i = jnp.arange(_EXACT_TERMS, dtype=count.dtype).reshape(-1, *(1,) * count.ndim)
    remaining = count[None] - i
    powers = jnp.broadcast_to(power, count.shape)[None]
    bases = lowest[None] + i * step[None]
    terms = _raised(bases, powers, remaining > 0)
    weights = jnp.where(remaining < 1, remaining, 1)
    first = jnp.sum(terms * weights, axis=0)

    # The rest by Euler and Maclaurin's midpoint formula: an integral, and two corrections.
    many = count > _EXACT_TERMS
    step = jnp.where(many, step, 1)
    rest = jnp.where(many, count - _EXACT_TERMS, 0)
    low = jnp.where(many, lowest, 1) + (_EXACT_TERMS - 0.5) * step
    high = low + rest * step
    span = jnp.log1p(rest * step / low)
    # The integral is taken from the end where it is larger, so that nothing overflows or cancels.
    rising = power > -1
    end = jnp.where(rising, high, low)
    order = jnp.abs(power + 1) + 0 * span
    integral = _raised(end, power + 1, many) * scaled_expm1(-order, span) / step

    def correction(base: Array) -> Array:
        ratio = step / base
        third = 7 * (power - 1) * (power - 2) * ratio**2 / 5760
        return _raised(base, power, many) * power * ratio * (third - 1 / 24)

    return first + integral + correction(high) - correction(low)
