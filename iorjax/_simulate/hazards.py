"""Ordered cumulative hazards for given numbers at risk, with no sort.

With unit exponentials E, they are the running sums of E/r (Rényi's representation). Any
continuous distribution's order statistics are its quantiles at these.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import log1p
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Formula, Results, Running, sweep
from iorjax._core.risk import Design
from iorjax._simulate.streams import exponentials, gammas
from iorjax._types import Count, Seed

_Source = tuple[Seed, Array, Array]


def inverse(at_risk: Array) -> Array:
    """1/r, and 0 in padding."""
    return divide(jnp.ones_like(at_risk), at_risk)


def sweep_hazards(
    formula: Formula, path: Path, draws: _Source, *inputs: object, used: Count | None
) -> Results:
    """Sweep ``formula(running, step, *inputs)``, where the cumulative hazard grows by each step.

    The `draws` are a seed, a row of replicates and a column from `inverse`.
    """

    def step(running: Running, seed: Seed, replicates: Array, inverse: Array) -> Array:
        return exponentials(seed, replicates, running.row, inverse.dtype) * inverse

    if path.folding:  # a folded sweep takes several passes, so draw first
        steps = sweep(lambda running, draws: (step(running, *draws), ()), path, draws)[0]
        return sweep(formula, path, steps, *inputs, used=used)

    def drawing(running: Running, draws: _Source, *row: object) -> Results:
        return formula(running, step(running, *draws), *row)

    return sweep(drawing, path, draws, *inputs, used=used)


def hazards(seed: Seed, replicates: Array, rates: Array, path: Path, used: Count | None) -> Array:
    """The cumulative hazard at every row, given the `inverse` of the numbers at risk."""
    draws = seed, replicates, rates
    return sweep_hazards(lambda running, step: (running.sum(step), ()), path, draws, used=used)[0]


def _uniform_steps(running: Running, draw: Array, shape: Array) -> tuple[Array, tuple[()]]:
    """log(R_{k−1}/R_k), where R_k is the sum of the gamma variables after the k-th."""
    draw = jnp.where(shape > 0, draw, 0)
    return log1p(draw / running.before(running.sum(draw), 1)), ()


def steps_between(hazard: Array, knots: Array) -> Array:
    """`stage_steps`, from the cumulative hazard at every row."""
    at_knots = jnp.where(knots > 0, take_rows(hazard, knots - 1), 0)
    return jnp.where(knots[1:] > knots[:-1], jnp.maximum(at_knots[1:] - at_knots[:-1], 0), 0)


def stage_steps(
    seed: Seed,
    replicates: Array,
    design: Design,
    knots: Array,
    dtype: DTypeLike,
    path: Path,
    used: Count | None,
) -> Array:
    """The growth of the cumulative hazard over each stage, and 0 for one with no rows."""
    sizes = knots[1:] - knots[:-1]

    def from_gammas() -> Array:
        # Uniform order statistics are sums of gamma variables over their total, so the cost does
        # not grow with the sample.
        shapes = jnp.concatenate([sizes, jnp.reshape(design.first + 1 - design.rows, (1, 1))])
        draws = gammas(seed, replicates, jnp.maximum(shapes, 1).astype(dtype), path)
        return sweep(_uniform_steps, path, draws, shapes, reverse=True)[0][:-1]

    def from_every_row() -> Array:
        hazard = hazards(seed, replicates, inverse(design.column.astype(dtype)), path, used)
        return steps_between(hazard, knots)

    if design.column is None:
        return from_gammas()
    if used is not None:  # the design was seen on the host
        return from_every_row()
    # The same design must give the same replicates, whether or not it came with a column.
    return lax.cond(design.unbroken(), from_gammas, from_every_row)
