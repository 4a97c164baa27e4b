"""The generalised Pareto distribution, which is the reference of every family."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.elementary import scaled_expm1, scaled_log1p
from iorjax._arrays.pytree import pytree
from iorjax._laws.law import Law
from iorjax._limits import MAX_XI, MIN_XI
from iorjax._special.tails import log_cdf_at
from iorjax._stored import public
from iorjax._types import A


@public("iorjax.distributions")
@pytree
class GeneralisedPareto(Law):
    """G(y) = 1 − (1 + ξy)^(−1/ξ), as `Family.reference` returns it."""

    xi: Any

    _requirement = f"from {MIN_XI:g} to {MAX_XI:g}"

    @staticmethod
    def _allows(parameter: A) -> A:
        return (parameter >= MIN_XI) & (parameter <= MAX_XI)

    @property
    def _upper_end(self) -> Array:
        bounded = self.xi < 0
        safe_xi = jnp.where(self.xi < 0, self.xi, -1)  # so that ξ = 0 has a finite gradient
        return jnp.where(bounded, -1 / safe_xi, jnp.inf)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        hazard = scaled_log1p(self.xi, x)
        return log_cdf_at(hazard), -hazard

    def _log_pdf(self, x: Array) -> Array:
        ended = x >= self._upper_end
        inside = -(1 + self.xi) * scaled_log1p(self.xi, jnp.where(ended, 0, x))
        # At ξ = −1 the law is uniform, and its density does not vanish at the end.
        return jnp.where(ended & (self.xi > -1), -jnp.inf, inside)

    def _log_quantile(self, hazard: Array) -> Array:
        # log(expm1(ξh)/ξ), with exp(ξh) taken out where it could overflow.
        heavy = self.xi > 0
        rest = scaled_expm1(jnp.where(heavy, -self.xi, self.xi), hazard)
        return jnp.where(heavy, self.xi * hazard, 0) + jnp.log(rest)
