"""The weights of the spacings, all of which follow from the numbers at risk."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.family import Reference
from iorjax._core.lanes import previous
from iorjax._core.paths import Path
from iorjax._core.scans import cumsum

_MAX_LOG_UNIT = 40.0


class RiskSet(NamedTuple):
    """One row for each failure, in order, and then padding with nobody at risk.

    Probabilities are counted in observations, which float32 adds exactly in a complete sample.
    """

    at_risk: Array
    weight: Array
    """The Kaplan–Meier step, times `total`: 1 in a complete sample, and 0 in padding."""
    survival: Array
    """S, the Kaplan–Meier survival just before the failure, and 1 in padding."""
    tilt: Array
    """S^ξ exp(log_unit)."""
    log_unit: Array
    """Centres S^ξ in the range of a float, which it would leave when ξ is large."""

    @property
    def total(self) -> Array:
        return jnp.maximum(self.at_risk[:1], 1)

    @property
    def step(self) -> Array:
        """The jump of the empirical CDF."""
        return self.weight / self.total

    def rise(self, spacing: Array) -> Array:
        """D = S^(1+ξ) d, the rise of the transform, in units of exp(−log_unit)."""
        return self.survival * self.tilt * spacing


def risk_set(at_risk: Array, reference: Reference, path: Path, *, censored: bool) -> RiskSet:
    """The risk set of these numbers at risk. Unless `censored`, they must fall one at a time."""
    real = at_risk > 0
    weight = real.astype(at_risk.dtype)
    if censored:
        # Each censored unit hands its weight to those still at risk.
        withdrawn = previous(at_risk, at_risk[:1] + 1) - 1 - at_risk
        growth = jnp.log1p(jnp.where(real, withdrawn / jnp.maximum(at_risk, 1), 0))
        weight *= jnp.exp(cumsum(growth, path))
    survival = jnp.where(real, at_risk * weight / jnp.maximum(at_risk[:1], 1), 1)
    if reference.xi is None:
        return RiskSet(at_risk, weight, survival, survival, jnp.zeros_like(survival[:1]))
    log_tilt = reference.xi * jnp.log(survival)
    log_unit = jnp.minimum(-jnp.min(log_tilt, axis=0, keepdims=True) / 2, _MAX_LOG_UNIT)
    log_unit = lax.stop_gradient(log_unit)
    tilt = jnp.maximum(jnp.exp(log_tilt + log_unit), 16 * jnp.finfo(at_risk.dtype).tiny)
    return RiskSet(at_risk, weight, survival, tilt, log_unit)
