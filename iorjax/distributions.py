"""Lifetime distributions with unit scale, as pytrees: the paper's six, and three usual others.

Each has ``cdf``, ``sf``, ``pdf``, ``ppf``, ``odds``, ``odds_rate`` and ``sample(key, shape)``.
Parameters may be arrays or traced, and everything is differentiable with respect to them.

Example:
    >>> law = iorjax.distributions.LogLogistic(jnp.array([1.0, 2.0]))
    >>> print(law.odds(3.0), law.sample(jax.random.key(0), 50).shape)
    [3. 9.] (2, 50)
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.nn import softplus
from jax.scipy.special import log_ndtr, ndtri, xlogy

from iorjax._arrays.pytree import pytree
from iorjax._laws.family import GeneralisedPareto as GeneralisedPareto  # pickled from here
from iorjax._laws.law import Law, LogQuantile
from iorjax._special import beta, gamma
from iorjax._special.tails import QuantileTable, log_cdf_at, log_odds
from iorjax._types import A

__all__ = [
    "BetaPrime",
    "BirnbaumSaunders",
    "Gamma",
    "HauptSchabe",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "SplicedLogLogistic",
    "Weibull",
]


def _logistic_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """log F and log(1 − F) of a log-logistic distribution."""
    logit = shape * jnp.log(x)
    return -softplus(-logit), -softplus(logit)


def _logistic_log_pdf(shape: Array, x: Array) -> Array:
    log_odds_rate = jnp.log(shape) + xlogy(shape - 1, x)
    _, log_sf = _logistic_tails(shape, x)
    return log_odds_rate + 2 * log_sf


def _normal_tails(score: Array) -> tuple[Array, Array]:
    """log Φ and log(1 − Φ) at a normal score."""
    return log_ndtr(score, series_order=6), log_ndtr(-score, series_order=6)


def _normal_log_pdf(score: Array) -> Array:
    return -(score**2 + jnp.log(2 * jnp.pi)) / 2


def _normal_score(hazard: Array) -> Array:
    """The normal quantile at a cumulative hazard. It comes from the smaller tail."""
    lower = hazard < jnp.log(2)
    tail = jnp.where(lower, -jnp.expm1(-hazard), jnp.exp(-hazard))
    return jnp.where(lower, 1, -1) * ndtri(tail)


@pytree
class LogLogistic(Law):
    """LL(a): F(x) = 1 / (1 + x^−a). Its odds rate increases for a ≥ 1 and decreases for a ≤ 1."""

    a: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _logistic_tails(self.a, x)

    def _log_pdf(self, x: Array) -> Array:
        return _logistic_log_pdf(self.a, x)

    def _log_quantile(self, hazard: Array) -> Array:
        return log_odds(hazard) / self.a


@pytree
class SplicedLogLogistic(Law):
    """F_{a,b}: LL(a) up to x = 1 and LL(b) after it. For a > b its odds rate drops at 1."""

    a: Any
    b: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _logistic_tails(jnp.where(x <= 1, self.a, self.b), x)

    def _log_pdf(self, x: Array) -> Array:
        return _logistic_log_pdf(jnp.where(x <= 1, self.a, self.b), x)

    def _log_quantile(self, hazard: Array) -> Array:
        logit = log_odds(hazard)
        return logit / jnp.where(logit <= 0, self.a, self.b)


@pytree
class Weibull(Law):
    """W(a): F(x) = 1 − exp(−x^a). It is IOR for a ≥ 1; below, its odds rate falls, then rises."""

    a: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        hazard = x**self.a
        # A tiny hazard equals F. It may underflow, so its logarithm is taken from x.
        tiny = hazard < jnp.finfo(x.dtype).eps
        log_cdf = log_cdf_at(jnp.where(tiny, 1, hazard))
        return jnp.where(tiny, self.a * jnp.log(x), log_cdf), -hazard

    def _log_pdf(self, x: Array) -> Array:
        return jnp.log(self.a) + xlogy(self.a - 1, x) - x**self.a

    def _log_quantile(self, hazard: Array) -> Array:
        return jnp.log(hazard) / self.a


@pytree
class BetaPrime(Law):
    """B2(a, b), the beta of the second kind: X / (1 + X) is Beta(a, b). It is IOR for a, b ≥ 1."""

    a: Any
    b: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return beta.log_tails(self.a, self.b, jnp.log(x))

    def _log_pdf(self, x: Array) -> Array:
        z = jnp.log(x)
        # At 0 the density is infinite or 0, unless a = 1, when it is b.
        at_zero = xlogy(self.a - 1, x) + jnp.log(self.b)
        return jnp.where(x > 0, beta.log_density(self.a, self.b, z) - z, at_zero)

    def _log_quantile(self, hazard: Array) -> Array:
        return beta.log_quantile(self.a, self.b, log_odds(hazard))

    def _for_simulation(self) -> LogQuantile:
        return QuantileTable.of(beta.log_quantile, beta.log_density, self.a, self.b)


@pytree
class HauptSchabe(Law):
    """HS(a): F(x) = √(a² + (2a + 1) x) − a on [0, 1], for a ≥ 0. It is IOR for a ≥ 1/2."""

    a: Any

    _requirement = "at least 0 (below that, F is not continuous at 0) and finite"
    _upper_end = 1.0

    @staticmethod
    def _allows(parameter: A) -> A:
        return parameter >= 0

    def _root(self, x: Array) -> Array:
        return jnp.sqrt(self.a**2 + (2 * self.a + 1) * x)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        # F and 1 − F as differences of squares over sums, so that neither cancels.
        slope = 2 * self.a + 1
        root = self._root(x)
        log_cdf = jnp.log(slope * x / (root + self.a))
        log_sf = jnp.log(slope * (1 - x) / (root + self.a + 1))
        return log_cdf, log_sf

    def _log_pdf(self, x: Array) -> Array:
        return jnp.log((self.a + 0.5) / self._root(x))

    def _log_quantile(self, hazard: Array) -> Array:
        p = -jnp.expm1(-hazard)
        return jnp.log(p) + jnp.log((p + 2 * self.a) / (1 + 2 * self.a))


@pytree
class BirnbaumSaunders(Law):
    """BS(a): F(x) = Φ((√x − 1/√x) / a). For a from 2 to 4 its odds rate rises, falls and rises."""

    a: Any

    def _score(self, x: Array) -> Array:
        """The normal score z at which Φ(z) = F(x)."""
        return (x - 1) / (self.a * jnp.sqrt(x))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _normal_tails(self._score(x))

    def _log_pdf(self, x: Array) -> Array:
        log_slope = jnp.log1p(x) - 1.5 * jnp.log(x) - jnp.log(2 * self.a)
        log_pdf = log_slope + _normal_log_pdf(self._score(x))
        return jnp.where(x > 0, log_pdf, -jnp.inf)

    def _log_quantile(self, hazard: Array) -> Array:
        # √x − 1/√x = 2 sinh(½ log x).
        return 2 * jnp.arcsinh(self.a * _normal_score(hazard) / 2)


@pytree
class Gamma(Law):
    """The gamma law of shape a, up to 10⁷. Its hazard rises if a > 1, and falls if a < 1."""

    a: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return gamma.log_tails(self.a, jnp.log(x))

    def _log_pdf(self, x: Array) -> Array:
        z = jnp.log(x)
        at_zero = xlogy(self.a - 1, x)  # the density is infinite or 0, unless a = 1
        return jnp.where(x > 0, gamma.log_density(self.a, z) - z, at_zero)

    def _log_quantile(self, hazard: Array) -> Array:
        return gamma.log_quantile(self.a, log_odds(hazard))

    def _for_simulation(self) -> LogQuantile:
        return QuantileTable.of(gamma.log_quantile, gamma.log_density, self.a)


@pytree
class LogNormal(Law):
    """log X is normal, with mean 0 and standard deviation σ = a. Its hazard rises, then falls."""

    a: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return _normal_tails(jnp.log(x) / self.a)

    def _log_pdf(self, x: Array) -> Array:
        z = jnp.log(x)
        log_pdf = _normal_log_pdf(z / self.a) - jnp.log(self.a) - z
        return jnp.where(x > 0, log_pdf, -jnp.inf)

    def _log_quantile(self, hazard: Array) -> Array:
        return self.a * _normal_score(hazard)


@pytree
class Lomax(Law):
    """Pareto's second kind: F(x) = 1 − (1 + x)^−a. Its hazard falls, and it is IOR for a ≥ 1."""

    a: Any

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        hazard = self.a * jnp.log1p(x)
        return log_cdf_at(hazard), -hazard

    def _log_pdf(self, x: Array) -> Array:
        return jnp.log(self.a) - (self.a + 1) * jnp.log1p(x)

    def _log_quantile(self, hazard: Array) -> Array:
        return log_odds(hazard / self.a)  # which is log(exp(h/a) − 1), and cannot overflow
