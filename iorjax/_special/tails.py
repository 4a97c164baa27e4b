"""Tails on the logarithmic scale, and what the incomplete beta and gamma functions share."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
"""The coefficients of 1/a, 1/a³, … in Stirling's series for log Γ(a)."""


def stirling_error(a: Array) -> Array:
    """log Γ(a) less Stirling's formula."""
    small = jnp.where(a < 10, a, 1)
    large = jnp.where(a < 10, 10, a)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - math.log(2 * math.pi) / 2
    series = jnp.zeros_like(a)
    for coefficient in reversed(_STIRLING):
        series = series / large / large + coefficient
    return jnp.where(a < 10, direct, series / large)


def reversible(function: Callable[..., Array]) -> Callable[..., Array]:
    """Make an elementwise function take its partial derivatives, of every order, in forward mode.

    Reverse mode cannot enter a loop of traced length.
    """

    def partials(*primals: Array) -> Array:
        def along(direction: Array) -> Array:
            seeds = tuple(jnp.full_like(p, direction[k]) for k, p in enumerate(primals))
            _, slope = jax.jvp(function, primals, seeds)
            return slope

        directions = jnp.eye(len(primals), dtype=primals[0].dtype)
        return jax.vmap(along)(directions)

    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def chain(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value = wrapped(*primals)
        slopes = reversible(partials)(*primals)
        seeds = jnp.stack([jnp.broadcast_to(tangent, value.shape) for tangent in tangents])
        return value, jnp.sum(slopes * seeds, axis=0)

    return wrapped


def log_cdf_at(hazard: Array) -> Array:
    """log F, given −log(1 − F)."""
    return jnp.log(-jnp.expm1(-hazard))


def log_complement(log_tail: Array) -> Array:
    """The logarithm of the other tail. Rounding may have taken this one up to 1."""
    below_zero = jnp.minimum(log_tail, -jnp.finfo(log_tail.dtype).tiny)
    return log_cdf_at(-below_zero)


def log_odds(hazard: Array) -> Array:
    """log(F / (1 − F)), given −log(1 − F)."""
    return hazard + log_cdf_at(hazard)
