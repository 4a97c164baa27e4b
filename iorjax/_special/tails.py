"""What the beta and gamma functions share: tails on the logarithmic scale, and inversion.

`solve` gives the quantiles of z = log x for a law that has only its tails in closed form.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import softplus

from iorjax._arrays.native import while_loop

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
"""The coefficients of 1/a, 1/a³, … in Stirling's series for log Γ(a)."""
_MAX_NEWTON_STEPS = 100

Tail = Callable[..., tuple[Array, Array]]
"""``tail(*shapes, z)`` gives the logarithm of a tail, and the slope of z in that logarithm."""


def stirling_error(a: Array) -> Array:
    """log Γ(a) less Stirling's formula.

    A small shape is raised by 10, with Γ(a + 1) = aΓ(a). JAX's `gammaln` takes a sine, which a CPU
    does not vectorise.
    """
    small = jnp.where(a < 10, a, 1)
    large = jnp.where(a < 10, a + 10, a)
    factors = math.prod((small + k) / (small + 10) for k in range(1, 10))
    raising = (small + 0.5) * jnp.log1p(10 / small) - jnp.log(factors) - 10
    series = jnp.zeros_like(a)
    for coefficient in reversed(_STIRLING):
        series = series / large / large + coefficient
    return series / large + jnp.where(a < 10, raising, 0)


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


def smaller_tail(logit: Array) -> tuple[Array, Array]:
    """Whether the upper tail is the smaller at these log-odds, and the smaller one's logarithm."""
    upper = logit > 0
    return upper, -softplus(jnp.where(upper, logit, -logit))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve(tail: Tail, shapes: tuple[Array, ...], target: Array, start: Array) -> Array:
    """The z at which a tail's logarithm is `target`, or NaN if that misses the tail by 1%.

    The logarithm must be concave in z, so that Newton's method converges from the `start`.
    """
    eps = float(jnp.finfo(target.dtype).eps)

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, z, miss = state
        log_tail, step = tail(*shapes, z)
        change = jnp.where(miss > eps**0.5, (target - log_tail) * step, 0)
        settled = jnp.abs(change) <= 4 * eps * (1 + jnp.abs(z))
        return count + 1, z + change, jnp.where(settled, 0, jnp.abs(target - log_tail))

    def going(state: tuple[Array, Array, Array]) -> Array:
        count, _, miss = state
        return (count < _MAX_NEWTON_STEPS) & (miss > eps**0.5).any()

    _, z, miss = while_loop(going, iterate, (jnp.int32(0), start, jnp.ones_like(target)))
    return jnp.where(miss < 0.01, z, jnp.nan)


@solve.defjvp
def _solve_jvp(tail: Tail, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The implicit function theorem. It calls `solve`, and so holds to every order.
    shapes, target, start = primals
    shape_changes, target_change, _ = tangents
    z = solve(tail, shapes, target, start)
    (_, step), (tail_change, _) = jax.jvp(lambda *shapes: tail(*shapes, z), shapes, shape_changes)
    return z, (target_change - tail_change) * step


_REACH = 24
"""How far a `QuantileTable` goes on each side of 0, in log-odds."""
_PER_UNIT = 8
"""How many pieces a `QuantileTable` has for each unit of log-odds."""


class QuantileTable(NamedTuple):
    """Cubic Hermite pieces of a quantile function, whose tails are straight lines past ±24.

    Solving for each simulated observation would cost twenty times the rest of a power study.
    """

    values: Array
    """log x, at evenly spaced log-odds."""
    slopes: Array
    """The slope of log x at the same places, per piece."""

    @staticmethod
    def of(
        log_quantile: Callable[..., Array], log_density: Callable[..., Array], *shapes: Array
    ) -> "QuantileTable":
        """The table of a law with these shapes, from its z at some log-odds and z's log-density."""
        logit = jnp.linspace(-_REACH, _REACH, 2 * _REACH * _PER_UNIT + 1, dtype=shapes[0].dtype)
        z = log_quantile(*shapes, logit)
        slopes = jnp.exp(-softplus(logit) - softplus(-logit) - log_density(*shapes, z))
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
