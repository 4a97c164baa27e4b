"""The incomplete gamma function and its inverse, on the logarithmic scale z = log x.

JAX's own ``gammainc`` underflows in the tails, has no inverse, and has no second derivative with
respect to its shape.
"""

import math

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.native import repeat
from iorjax._special.tails import log_complement, reversible, smaller_tail, solve, stirling_error

_MAX_SHAPE = 1e7
"""The terms that are needed grow with the root of the shape. Past this one, the result is NaN."""


def log_density(a: Array, z: Array) -> Array:
    """The log-density of z, measured from its mode so that a large shape does not cancel."""
    u = z - jnp.log(a)
    peak = jnp.log(a / (2 * math.pi)) / 2 - stirling_error(a)
    return peak - a * (jnp.expm1(u) - u)


def _depth(a: Array) -> Array:
    """How many terms the series and the fraction need, at the x where they meet.

    A test of convergence would stop early at a whole a, where the fraction's value is exact but its
    derivative is not.
    """
    digits = -math.log(jnp.finfo(a.dtype).eps)
    largest = jnp.minimum(jnp.max(a, initial=0), _MAX_SHAPE)
    return (digits**2 / 12 + jnp.sqrt(2 * digits * largest)).astype(jnp.int32)


@reversible
def _series(a: Array, x: Array) -> Array:
    """The density of z over the lower tail, for x up to a + 1, by its power series."""
    depth = _depth(a)

    def term(i: Array, rest: Array) -> Array:
        return 1 + rest * x / (a + (depth - i).astype(x.dtype))

    return a / repeat(0, depth, term, jnp.ones_like(x))


@reversible
def _fraction(a: Array, x: Array) -> Array:
    """The density of z over the upper tail, for x from a + 1, by Legendre's fraction."""
    depth = _depth(a)
    gap = x - a + 1

    def term(i: Array, rest: Array) -> Array:
        k = (depth - i).astype(x.dtype)
        return k * (a - k) / (gap + 2 * k + rest)

    return gap + repeat(0, depth, term, jnp.zeros_like(x))


def log_tails(a: Array, z: Array) -> tuple[Array, Array]:
    """log F and log(1 − F) at x = exp(z)."""
    a, z = jnp.broadcast_arrays(a, z)
    x = jnp.exp(z)
    # Each formula converges only for the nearer tail. The other tail is the complement.
    upper = x > a + 1
    lower_ratio = _series(a, jnp.where(upper, a, x))
    upper_ratio = _fraction(a, jnp.where(upper, x, a + 1))
    near = log_density(a, z) - jnp.log(jnp.where(upper, upper_ratio, lower_ratio))
    near = jnp.where(a > _MAX_SHAPE, jnp.nan, near)
    far = log_complement(near)
    return jnp.where(upper, far, near), jnp.where(upper, near, far)


def _tail(a: Array, sign: Array, z: Array) -> tuple[Array, Array]:
    """The lower tail if the `sign` is 1, and the upper if it is −1, as `solve` takes them."""
    log_cdf, log_sf = log_tails(a, z)
    log_tail = jnp.where(sign > 0, log_cdf, log_sf)
    return log_tail, sign * jnp.exp(log_tail - log_density(a, z))


def log_quantile(a: Array, logit: Array) -> Array:
    """The z at which the log-odds are `logit`."""
    a, logit = jnp.broadcast_arrays(a, logit)
    upper, target = smaller_tail(logit)
    sign = jnp.where(upper, -1, 1).astype(target.dtype)
    # The upper tail falls so fast that a step from its left could overflow. Chernoff's bound lies
    # to its right.
    beyond = a + jnp.sqrt(-2 * a * target) - target
    return solve(_tail, (a, sign), target, jnp.log(jnp.where(upper, beyond, a)))
