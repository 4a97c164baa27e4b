"""What a statistic reads of a sample from a class's reference, given its cumulative hazards."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays import elementary
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, later, sweep
from iorjax._laws.family import Reference
from iorjax._statistics.protocol import EveryRow

_LOG_LARGEST_RISE = 40.0
"""Rises are scaled to this, which leaves float32 room above for sums and below for a tail."""

OverSteps = Callable[..., Results]
"""``over_steps(formula, *inputs, by=sweep)`` sweeps ``formula(running, step, *inputs)`` down a
block of replicates, whose cumulative hazard grows by each step. `by` may be `later` too."""


def _odds_rises(running: Running, step: Array, factor: Array) -> tuple[Array, tuple[()]]:
    """The transform's rises at ξ = 1: a `factor` times the spacings of the times exp(H) − 1."""
    # Differences of the order statistics round as a float32 sample does, which a hull forgives.
    time = elementary.expm1(running.sum(step))
    return factor * (time - running.before(time, 0)), ()


def _exponents(running: Running, step: Array, xi: Array, log_survival: Array) -> Results:
    """Each step of the cumulative hazard H, the exponent ξ(H + log S), and the largest exponent."""
    # H + log S stays near zero, while either term alone would overflow when ξ is large.
    exponent = jnp.where(step > 0, xi * (running.sum(step) + log_survival), -jnp.inf)
    return (step, exponent), running.largest(exponent)


def _unit(largest: Array) -> Array:
    """The logarithm of the unit of the rises, given the largest of the `_exponents`."""
    return lax.stop_gradient(largest) - _LOG_LARGEST_RISE


def _tilted_rises(
    _: Running, xi: Array, survival: Array, step: Array, exponent: Array, top: Array
) -> Results:
    """The transform's rises for any ξ, from the `_exponents`, in units of exp(`top`)."""
    return survival * jnp.exp(exponent - top) * scaled_expm1(-xi, step), ()


def reference_rises(view: EveryRow, path: Path) -> Callable[[OverSteps], Array]:
    """A function that gives the transform's rises for a block of replicates, up to scale.

    A rise is S^(1+ξ) d, where the reference's spacing is d = exp(ξH) (1 − exp(−ξ ΔH)) / ξ.
    """
    risk = view.risk
    xi = view.reference.xi
    log_survival = jnp.log(risk.survival)
    factor = risk.rise(risk.total)  # S² times n, which keeps it in range: no statistic sees a scale

    def drawn_twice(over_steps: OverSteps) -> Array:
        """The same rises with no array between the sweeps, which would limit the threads."""

        def largest(running: Running, *row: Array) -> Results:
            return (), _exponents(running, *row)[1]

        def tilted(running: Running, step: Array, xi: Array, *row: Array) -> Results:
            log_survival, survival, top = row
            (_, exponent), _ = _exponents(running, step, xi, log_survival)
            return _tilted_rises(running, xi, survival, step, exponent, top)

        _, top = over_steps(largest, xi, log_survival, by=sweep)
        return over_steps(tilted, xi, log_survival, risk.survival, _unit(top), by=later)[0]

    def rises(over_steps: OverSteps) -> Array:
        if xi is None:
            found, _ = over_steps(_odds_rises, factor, by=later)
            return found
        if path.threads:
            return drawn_twice(over_steps)
        (step, exponent), top = over_steps(_exponents, xi, log_survival, by=sweep)
        inputs = xi, risk.survival, step, exponent, _unit(top)
        found, _ = sweep(_tilted_rises, path, *inputs, used=view.used)
        return found

    return rises


def reference_logs(running: Running, step: Array, reference: Reference) -> tuple[Array, tuple[()]]:
    """The logarithm of the reference's spacing over a step of the cumulative hazard."""
    xi = reference.shape_parameter(step)
    exponent = xi * running.sum(step)
    rest = scaled_expm1(-xi, jnp.where(step > 0, step, 1))
    log_spacing = exponent + elementary.log(rest)
    return jnp.where(step > 0, log_spacing, -jnp.inf), ()
