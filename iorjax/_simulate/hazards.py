"""Ordered cumulative hazards for given numbers at risk, and the reference's samples from them.

With unit exponentials E, they are the running sums of E/r (Rényi's representation). Any
continuous distribution's order statistics are its quantiles at these, so nothing is sorted.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import log1p, scaled_expm1
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Formula, Results, Running, later, sweep
from iorjax._laws.family import Reference
from iorjax._samples.risk import Design
from iorjax._simulate.streams import exponentials, gammas
from iorjax._statistics.protocol import EveryRow
from iorjax._types import Count, Seed

_Source = tuple[Seed, Array, Array]
"""A seed, a row of replicates, and a column of 1/r from `inverse`."""
_LOG_LARGEST_RISE = 40.0
"""Rises are scaled to this, which leaves float32 room above for sums and below for a tail."""

OverSteps = Callable[..., Results]
"""``over_steps(formula, *inputs, by=sweep)`` sweeps ``formula(running, step, *inputs)`` down a
block of replicates, whose cumulative hazard grows by each step. `by` may be `later` too."""


def inverse(at_risk: Array) -> Array:
    """1/r for each number at risk r, and 0 in padding."""
    return divide(jnp.ones_like(at_risk), at_risk)


def sweep_hazards(
    formula: Formula,
    path: Path,
    draws: _Source,
    *inputs: object,
    used: Count | None,
    by: Callable[..., Results] = sweep,
) -> Results:
    """Sweep ``formula(running, step, *inputs)``, where the cumulative hazard grows by each step.

    The `draws` are a seed, a row of replicates and a column from `inverse`.
    """

    def step(running: Running, seed: Seed, replicates: Array, inverse: Array) -> Array:
        return exponentials(seed, replicates, running.row, inverse.dtype) * inverse

    def only_steps(running: Running, draws: _Source) -> Results:
        return step(running, *draws), ()

    if path.folding:  # a folded sweep takes several passes, so draw first
        steps, _ = sweep(only_steps, path, draws)
        return sweep(formula, path, steps, *inputs, used=used)

    def drawing(running: Running, draws: _Source, *row: object) -> Results:
        return formula(running, step(running, *draws), *row)

    return by(drawing, path, draws, *inputs, used=used)


def hazards(seed: Seed, replicates: Array, rates: Array, path: Path, used: Count | None) -> Array:
    """The cumulative hazard at every row, given the `inverse` of the numbers at risk."""

    def accumulate(running: Running, step: Array) -> Results:
        return running.sum(step), ()

    hazard, _ = sweep_hazards(accumulate, path, (seed, replicates, rates), used=used)
    return hazard


def _uniform_steps(running: Running, draw: Array, shape: Array) -> tuple[Array, tuple[()]]:
    """log(R_{k−1}/R_k), where R_k is the sum of the gamma variables after the k-th."""
    draw = jnp.where(shape > 0, draw, 0)
    later = running.before(running.sum(draw), 1)  # the sweep runs from the last row to the first
    return log1p(draw / later), ()


def steps_between(hazard: Array, knots: Array) -> Array:
    """The growth of the cumulative hazard over each stage, given its value at every row."""
    at_knots = jnp.where(knots > 0, take_rows(hazard, knots - 1), 0)
    has_rows = knots[1:] > knots[:-1]
    growth = jnp.maximum(at_knots[1:] - at_knots[:-1], 0)
    return jnp.where(has_rows, growth, 0)


def stage_steps(
    seed: Seed,
    replicates: Array,
    design: Design,
    knots: Array,
    dtype: DTypeLike,
    path: Path,
    used: Count | None,
) -> Array:
    """Draw the growth of the cumulative hazard over each stage. It is 0 for one with no rows."""
    sizes = knots[1:] - knots[:-1]

    def from_gammas() -> Array:
        # Uniform order statistics are sums of gamma variables over their total, so the cost does
        # not grow with the sample.
        after_last_row = jnp.reshape(design.first + 1 - design.rows, (1, 1))
        shapes = jnp.concatenate([sizes, after_last_row])
        draws = gammas(seed, replicates, jnp.maximum(shapes, 1).astype(dtype), path)
        steps, _ = sweep(_uniform_steps, path, draws, shapes, reverse=True)
        return steps[:-1]

    def from_every_row() -> Array:
        rates = inverse(design.column.astype(dtype))
        hazard = hazards(seed, replicates, rates, path, used)
        return steps_between(hazard, knots)

    if design.column is None:
        return from_gammas()
    if used is not None:  # the design was seen on the host
        return from_every_row()
    # The same design must give the same replicates, whether or not it came with a column.
    return lax.cond(design.unbroken(), from_gammas, from_every_row)


# What a statistic reads of a sample from a class's reference, given its cumulative hazards.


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
