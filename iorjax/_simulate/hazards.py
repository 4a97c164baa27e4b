"""Ordered cumulative hazards for given numbers at risk, with no sort.

With unit exponentials E, they are the running sums of E/r (Rényi's representation). Any
continuous distribution's order statistics are its quantiles at these.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import log1p
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Formula, Results, Running, sweep
from iorjax._samples.risk import Design
from iorjax._simulate.streams import exponentials, gammas
from iorjax._types import Count, Seed

_Source = tuple[Seed, Array, Array]
"""A seed, a row of replicates, and a column of 1/r from `inverse`."""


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
