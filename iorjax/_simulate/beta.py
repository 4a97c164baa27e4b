"""The incomplete beta function and its inverse, on the logarithmic scale of a beta prime variable.

JAX's own ``betainc`` underflows in the tails, has no inverse, and has no derivative with respect
to its parameters.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import softplus
from jax.scipy.special import gammaln

_MAX_PAIRS = 5000
_MAX_NEWTON_STEPS = 100


def log_beta(a: Array, b: Array) -> Array:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def _log_density(a: Array, b: Array, z: Array) -> Array:
    """The log-density of z = log x."""
    return -a * softplus(-z) - b * softplus(z) - log_beta(a, b)


def _continued_fraction(a: Array, b: Array, y: Array) -> Array:
    """1 + d₁/(1 + d₂/(1 + …)) of DLMF 8.17.22, from the bottom up.

    The depth comes from the parameters. A test of convergence would stop early at a whole b,
    where the value is exact but its derivative is not.
    """
    digits = -jnp.log(jnp.finfo(y.dtype).eps)
    pairs = digits / 4 * jnp.sqrt(jnp.max(jnp.maximum(a, b), initial=0) + 2) + 2
    pairs = jnp.minimum(pairs, _MAX_PAIRS).astype(jnp.int32)

    def two_terms(i: Array, tail: Array) -> Array:
        m = (pairs - i).astype(y.dtype)
        tail = 1 + m * (b - m) * y / ((a + 2 * m - 1) * (a + 2 * m) * tail)
        return 1 - (a + m - 1) * (a + b + m - 1) * y / ((a + 2 * m - 2) * (a + 2 * m - 1) * tail)

    return lax.fori_loop(jnp.int32(0), pairs, two_terms, jnp.ones_like(y))


@jax.custom_jvp
def _fraction(a: Array, b: Array, y: Array) -> Array:
    return _continued_fraction(a, b, y)


@_fraction.defjvp
def _fraction_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Reverse mode cannot enter a loop of traced length, so take the three partials forward.
    def derivative(direction: Array) -> Array:
        seeds = tuple(jnp.full_like(p, direction[k]) for k, p in enumerate(primals))
        return jax.jvp(_continued_fraction, primals, seeds)[1]

    partials = jax.vmap(derivative)(jnp.eye(3))
    return _fraction(*primals), jnp.sum(partials * jnp.stack(tangents), axis=0)


def log_tails(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """log F and log(1 − F) at x = exp(z)."""
    upper = z > jnp.log((a + 1) / (b + 1))
    p, q, w = jnp.where(upper, b, a), jnp.where(upper, a, b), jnp.where(upper, -z, z)
    near = _log_density(p, q, w) - jnp.log(p * _fraction(p, q, jax.nn.sigmoid(w)))
    far = jnp.log(-jnp.expm1(jnp.minimum(near, -jnp.finfo(z.dtype).tiny)))
    return jnp.where(upper, far, near), jnp.where(upper, near, far)


def log_quantile(a: Array, b: Array, logit: Array) -> Array:
    """The z at which the log-odds are `logit`."""
    # Solve in the smaller tail. Its logarithm is concave in z, so Newton's method cannot fail.
    upper = logit > 0
    a, b = jnp.where(upper, b, a), jnp.where(upper, a, b)
    target = -softplus(jnp.where(upper, logit, -logit))

    def step(a: Array, b: Array, target: Array, z: Array) -> Array:
        log_cdf, _ = log_tails(a, b, z)
        return (target - log_cdf) * lax.stop_gradient(jnp.exp(log_cdf - _log_density(a, b, z)))

    fixed = lax.stop_gradient((a, b, target))
    tolerance = float(jnp.finfo(logit.dtype).eps) ** 0.5

    def iterate(state: Any) -> Any:
        count, z, moving = state
        change = jnp.where(moving, step(*fixed, z), 0)
        return count + 1, z + change, jnp.abs(change) > tolerance * (1 + jnp.abs(z))

    start = (jnp.int32(0), jnp.log(fixed[0] / fixed[1]), jnp.ones_like(upper))
    _, z, _ = lax.while_loop(lambda s: (s[0] < _MAX_NEWTON_STEPS) & s[2].any(), iterate, start)
    z += step(a, b, target, z)  # one more step, which carries the implicit derivative
    return jnp.where(upper, -z, z)


_REACH, _PER_UNIT = 24, 8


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
        slopes = jnp.exp(-softplus(logit) - softplus(-logit) - _log_density(a, b, z))
        return QuantileTable(z, slopes / _PER_UNIT)

    def _log_quantile(self, hazard: Array) -> Array:
        place = (log_odds(hazard) + _REACH) * _PER_UNIT
        k = jnp.clip(place.astype(jnp.int32), 0, len(self.values) - 2)
        t = jnp.clip(place - k, 0, 1)
        (z0, z1), (m0, m1) = (
            [column.at[i].get(mode="promise_in_bounds") for i in (k, k + 1)] for column in self
        )
        rise = z1 - z0
        cubic = z0 + t * (rise + (1 - t) * ((m0 - rise) * (1 - t) - (m1 - rise) * t))
        return cubic + (place - k - t) * rise


def log_odds(hazard: Array) -> Array:
    """log(F / (1 − F)), given −log(1 − F)."""
    return hazard + jnp.log(-jnp.expm1(-hazard))
