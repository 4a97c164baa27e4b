"""The incomplete beta function and its inverse, on the logarithmic scale of a beta prime variable.

JAX's own ``betainc`` underflows in the tails, has no inverse, and has no derivative with respect
to its parameters.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import softplus
from jax.scipy.special import gammaln

from iorjax._arrays.native import repeat, while_loop

_MAX_DEPTH = 5000
_MAX_SHAPE = 1e9
"""With both shapes larger, the continued fraction does not converge at that depth."""
_MAX_NEWTON_STEPS = 100
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def _stirling_error(a: Array) -> Array:
    """log Γ(a) less Stirling's formula."""
    small = jnp.where(a < 10, a, 1)
    large = jnp.where(a < 10, 10, a)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - math.log(2 * math.pi) / 2
    series = jnp.zeros_like(a)
    for coefficient in reversed(_STIRLING):
        series = series / large / large + coefficient
    return jnp.where(a < 10, direct, series / large)


def _log_mixture(a: Array, b: Array, u: Array) -> Array:
    """log((a + b exp(u)) / (a + b)), with its relative accuracy near 0."""
    excess = b / (a + b) * jnp.expm1(jnp.minimum(u, 40))
    near = (jnp.abs(excess) < 0.5) & (u < 40)
    far = jnp.logaddexp(jnp.log(a / (a + b)), jnp.log(b / (a + b)) + u)
    return jnp.where(near, jnp.log1p(jnp.where(near, excess, 0)), far)


def log_density(a: Array, b: Array, z: Array) -> Array:
    """The log-density of z = log x, measured from its mode so that large shapes do not cancel."""
    u = z - jnp.log(a / b)
    errors = _stirling_error(a + b) - _stirling_error(a) - _stirling_error(b)
    peak = jnp.log(a / (a + b) * b / (2 * math.pi)) / 2 + errors
    return peak - a * _log_mixture(a, b, -u) - b * _log_mixture(b, a, u)


def _reversible(function: Callable[..., Array]) -> Callable[..., Array]:
    """An elementwise function whose partial derivatives, of every order, are taken forward.

    Reverse mode cannot enter a loop of traced length.
    """

    def partials(*primals: Array) -> Array:
        def along(direction: Array) -> Array:
            seeds = tuple(jnp.full_like(p, direction[k]) for k, p in enumerate(primals))
            return jax.jvp(function, primals, seeds)[1]

        return jax.vmap(along)(jnp.eye(len(primals), dtype=primals[0].dtype))

    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def chain(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value = wrapped(*primals)
        slopes = _reversible(partials)(*primals)
        seeds = jnp.stack([jnp.broadcast_to(tangent, value.shape) for tangent in tangents])
        return value, jnp.sum(slopes * seeds, axis=0)

    return wrapped


@_reversible
def _fraction(a: Array, b: Array, z: Array) -> Array:
    """The density of z over its CDF: the even part of DLMF 8.17.22, from the bottom up.

    In this form nothing cancels as x nears 1. The depth comes from the parameters. A test of
    convergence would stop early at a whole b, where the value is exact but its derivative is not.
    """
    digits = -jnp.log(jnp.finfo(z.dtype).eps)
    depth = digits / 4 * jnp.sqrt(jnp.max(jnp.maximum(a, b), initial=0) + 2) + 2
    depth = jnp.minimum(depth, _MAX_DEPTH).astype(jnp.int32)
    x = jax.nn.sigmoid(z)
    y = jax.nn.sigmoid(-z)
    gap = a * y - b * x + 1

    def term(i: Array, tail: Array) -> Array:
        m = (depth - i).astype(z.dtype)
        width = a + (2 * m - 1)
        share = m * (b - m) * x / width
        below = m + share + (a + m) / (width + 2) * (gap + m * (1 + y)) + tail
        return (a + (m - 1)) / width * (a + b + (m - 1)) * x * (share / below)

    value = a / (a + 1) * gap + repeat(0, depth, term, jnp.zeros_like(z))
    return jnp.where(jnp.minimum(a, b) > _MAX_SHAPE, jnp.nan, value)


def _tails_and_step(a: Array, b: Array, z: Array) -> tuple[Array, Array, Array]:
    """log F, log(1 − F), and dz / d log F."""
    upper = z > jnp.log((a + 1) / (b + 1))
    fraction = _fraction(jnp.where(upper, b, a), jnp.where(upper, a, b), jnp.where(upper, -z, z))
    density = log_density(a, b, z)
    near = density - jnp.log(fraction)
    far = jnp.log(-jnp.expm1(jnp.minimum(near, -jnp.finfo(z.dtype).tiny)))
    step = jnp.where(upper, jnp.exp(jnp.where(upper, far - density, 0)), 1 / fraction)
    return jnp.where(upper, far, near), jnp.where(upper, near, far), step


def log_tails(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """log F and log(1 − F) at x = exp(z)."""
    return _tails_and_step(a, b, z)[:2]


@jax.custom_jvp
def _solve(a: Array, b: Array, target: Array) -> Array:
    """The z at which log F is `target`, by Newton's method, or NaN if that misses F by 1%."""
    eps = float(jnp.finfo(target.dtype).eps)

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, z, miss = state
        log_cdf, _, step = _tails_and_step(a, b, z)
        change = jnp.where(miss > eps**0.5, (target - log_cdf) * step, 0)
        settled = jnp.abs(change) <= 4 * eps * (1 + jnp.abs(z))
        return count + 1, z + change, jnp.where(settled, 0, jnp.abs(target - log_cdf))

    def going(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < _MAX_NEWTON_STEPS) & (state[2] > eps**0.5).any()

    start = (jnp.int32(0), jnp.log(a / b), jnp.ones_like(target))
    _, z, miss = while_loop(going, iterate, start)
    return jnp.where(miss < 0.01, z, jnp.nan)


@_solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # The implicit function theorem. It calls `_solve`, and so holds to every order.
    z = _solve(*primals)
    (_, _, step), (change, _, _) = jax.jvp(partial(_tails_and_step, z=z), primals[:2], tangents[:2])
    return z, (tangents[2] - change) * step


def log_quantile(a: Array, b: Array, logit: Array) -> Array:
    """The z at which the log-odds are `logit`."""
    # Solve in the smaller tail. Its logarithm is concave in z, so Newton's method converges.
    upper = logit > 0
    target = -softplus(jnp.where(upper, logit, -logit))
    z = _solve(jnp.where(upper, b, a), jnp.where(upper, a, b), target)
    return jnp.where(upper, -z, z)


_REACH, _PER_UNIT = 24, 8
"""How far the table goes in log-odds, and its pieces for each unit of them."""


class QuantileTable(NamedTuple):
    """Cubic Hermite pieces of `log_quantile`, whose tails are straight lines past ±24.

    Solving for each simulated observation would cost twenty times the rest of a power study.
    """

    values: Array
    slopes: Array

    @staticmethod
    def of(a: Array, b: Array) -> "QuantileTable":
        logit = jnp.linspace(-_REACH, _REACH, 2 * _REACH * _PER_UNIT + 1, dtype=a.dtype)
        z = log_quantile(a, b, logit)
        slopes = jnp.exp(-softplus(logit) - softplus(-logit) - log_density(a, b, z))
        # A law so narrow that rounding blurs a piece by 1% would give distorted samples.
        blur = jnp.finfo(z.dtype).eps * (1 + jnp.abs(z)) * _PER_UNIT / slopes
        sharp = blur[_REACH * _PER_UNIT] < 0.01
        return QuantileTable(jnp.where(sharp, z, jnp.nan), slopes / _PER_UNIT)

    def _log_quantile(self, hazard: Array) -> Array:
        place = (log_odds(hazard) + _REACH) * _PER_UNIT
        k = jnp.clip(place.astype(jnp.int32), 0, len(self.values) - 2)
        offset = place - k.astype(place.dtype)
        t = jnp.clip(offset, 0, 1)
        (z0, z1), (m0, m1) = (
            [column.at[i].get(mode="promise_in_bounds") for i in (k, k + 1)] for column in self
        )
        rise = z1 - z0
        cubic = z0 + t * (rise + (1 - t) * ((m0 - rise) * (1 - t) - (m1 - rise) * t))
        return cubic + (offset - t) * rise


def log_odds(hazard: Array) -> Array:
    """log(F / (1 − F)), given −log(1 − F)."""
    return hazard + jnp.log(-jnp.expm1(-hazard))
