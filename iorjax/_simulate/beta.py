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
"""The most terms of the continued fraction that are taken."""
_MAX_SHAPE = 1e9
"""If both shapes exceed this, the continued fraction does not converge in `_MAX_DEPTH` terms."""
_MAX_NEWTON_STEPS = 100
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
"""The coefficients of 1/a, 1/a³, … in Stirling's series for log Γ(a)."""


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
        slopes = _reversible(partials)(*primals)
        seeds = jnp.stack([jnp.broadcast_to(tangent, value.shape) for tangent in tangents])
        return value, jnp.sum(slopes * seeds, axis=0)

    return wrapped


@_reversible
def _fraction(a: Array, b: Array, z: Array) -> Array:
    """The density of z divided by its CDF, as a continued fraction summed from the bottom up.

    It is the even part of formula 8.17.22 in the Digital Library of Mathematical Functions.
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


def _mirrored(a: Array, b: Array, where: Array) -> tuple[Array, Array]:
    """The shapes, swapped where asked. That gives the law of −z, and so swaps the two tails."""
    return jnp.where(where, b, a), jnp.where(where, a, b)


def _tails_and_step(a: Array, b: Array, z: Array) -> tuple[Array, Array, Array]:
    """log F, log(1 − F), and dz / d log F, at x = exp(z)."""
    # The fraction converges quickly only for the nearer tail. The other is its complement.
    upper = z > jnp.log((a + 1) / (b + 1))
    near_a, near_b = _mirrored(a, b, upper)
    fraction = _fraction(near_a, near_b, jnp.where(upper, -z, z))
    density = log_density(a, b, z)
    near = density - jnp.log(fraction)
    below_zero = jnp.minimum(near, -jnp.finfo(z.dtype).tiny)
    far = jnp.log(-jnp.expm1(below_zero))
    upper_step = jnp.exp(jnp.where(upper, far - density, 0))
    step = jnp.where(upper, upper_step, 1 / fraction)
    log_cdf = jnp.where(upper, far, near)
    log_sf = jnp.where(upper, near, far)
    return log_cdf, log_sf, step


def log_tails(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """log F and log(1 − F) at x = exp(z)."""
    log_cdf, log_sf, _ = _tails_and_step(a, b, z)
    return log_cdf, log_sf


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
        count, _, miss = state
        return (count < _MAX_NEWTON_STEPS) & (miss > eps**0.5).any()

    start = (jnp.int32(0), jnp.log(a / b), jnp.ones_like(target))
    _, z, miss = while_loop(going, iterate, start)
    return jnp.where(miss < 0.01, z, jnp.nan)


@_solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # The implicit function theorem. It calls `_solve`, and so holds to every order.
    a, b, target = primals
    a_change, b_change, target_change = tangents
    z = _solve(a, b, target)
    values, changes = jax.jvp(partial(_tails_and_step, z=z), (a, b), (a_change, b_change))
    _, _, step = values
    log_cdf_change, _, _ = changes
    return z, (target_change - log_cdf_change) * step


def log_quantile(a: Array, b: Array, logit: Array) -> Array:
    """The z at which the log-odds are `logit`."""
    # Solve in the smaller tail. Its logarithm is concave in z, so Newton's method converges.
    upper = logit > 0
    target = -softplus(jnp.where(upper, logit, -logit))
    near_a, near_b = _mirrored(a, b, upper)
    z = _solve(near_a, near_b, target)
    return jnp.where(upper, -z, z)


_REACH = 24
"""How far a `QuantileTable` goes on each side of 0, in log-odds."""
_PER_UNIT = 8
"""How many pieces a `QuantileTable` has for each unit of log-odds."""


class QuantileTable(NamedTuple):
    """Cubic Hermite pieces of `log_quantile`, whose tails are straight lines past ±24.

    Solving for each simulated observation would cost twenty times the rest of a power study.
    """

    values: Array
    """log x, at evenly spaced log-odds."""
    slopes: Array
    """The slope of log x at the same places, per piece."""

    @staticmethod
    def of(a: Array, b: Array) -> "QuantileTable":
        logit = jnp.linspace(-_REACH, _REACH, 2 * _REACH * _PER_UNIT + 1, dtype=a.dtype)
        z = log_quantile(a, b, logit)
        slopes = jnp.exp(-softplus(logit) - softplus(-logit) - log_density(a, b, z))
        # A law so narrow that rounding blurs a piece by 1% would give distorted samples.
        blur = jnp.finfo(z.dtype).eps * (1 + jnp.abs(z)) * _PER_UNIT / slopes
        median = _REACH * _PER_UNIT
        sharp = blur[median] < 0.01
        return QuantileTable(jnp.where(sharp, z, jnp.nan), slopes / _PER_UNIT)

    def _log_quantile(self, hazard: Array) -> Array:
        place = (log_odds(hazard) + _REACH) * _PER_UNIT
        k = jnp.clip(place.astype(jnp.int32), 0, len(self.values) - 2)
        offset = place - k.astype(place.dtype)
        t = jnp.clip(offset, 0, 1)

        def at_both_ends(column: Array) -> list[Array]:
            return [column.at[i].get(mode="promise_in_bounds") for i in (k, k + 1)]

        z0, z1 = at_both_ends(self.values)
        m0, m1 = at_both_ends(self.slopes)
        rise = z1 - z0
        cubic = z0 + t * (rise + (1 - t) * ((m0 - rise) * (1 - t) - (m1 - rise) * t))
        beyond_table = offset - t
        return cubic + beyond_table * rise


def log_odds(hazard: Array) -> Array:
    """log(F / (1 − F)), given −log(1 − F)."""
    return hazard + jnp.log(-jnp.expm1(-hazard))
