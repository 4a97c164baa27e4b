"""Slopes of the least concave majorant of a chain of steps, each with a rise and a run.

A step without run must have no rise either, and is ignored. Three algorithms give the same
slopes: `stack` in linear time for a CPU, `merge` in logarithmic depth for an accelerator, and
`wrap`, which beats both on a block of samples with few vertices and hands over when they have many.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.arithmetic import divide
from iorjax._core.hull.merge import merge
from iorjax._core.hull.stack import stack
from iorjax._core.hull.wrap import wrap
from iorjax._core.lanes import lanewise, previous, take_rows
from iorjax._core.paths import Path
from iorjax._core.scans import cumsum

_WRAP_MIN_LANES = 8


def _solve(path: Path, quick: bool, rise: Array, run: Array) -> Array:
    def bounded() -> Array:
        return (stack if path.sequential else merge)(rise, jnp.broadcast_to(run, rise.shape))

    if not quick or (path.sequential and rise.shape[1] < _WRAP_MIN_LANES):
        return bounded()
    slope, finished = wrap(rise, run, path, max_rounds=6 * len(rise).bit_length())
    return lax.cond(finished, lambda: slope, bounded)


@partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def _decreasing(rise: Array, run: Array, path: Path, quick: bool) -> Array:
    return lanewise(partial(_solve, path, quick), path)(rise, run)


@_decreasing.defjvp
def _decreasing_jvp(
    path: Path, quick: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # The vertices are locally constant, so each slope is a ratio of two sums over its block.
    slope = _decreasing(*primals, path, quick)
    block = cumsum((slope != previous(slope, slope[:1])).astype(jnp.int32), path)
    lane = jnp.arange(slope.shape[1])[None]

    def block_sums(values: Array) -> Array:
        values = jnp.broadcast_to(values, slope.shape)
        return take_rows(jnp.zeros_like(slope).at[block, lane].add(values), block)

    inverse_run = divide(jnp.ones_like(slope), block_sums(primals[1]))
    return slope, block_sums(tangents[0] - slope * tangents[1]) * inverse_run


def hull_slopes(
    rise: Array, run: Array, path: Path, *, concave: bool = True, quick: bool = False
) -> Array:
    """The slope of the concave majorant, or of the convex minorant, over each step.

    By default each slope is accurate relative to its own block. `quick` needs rises that are not
    negative, and allows differences of sums taken from the flat end of the hull: these are
    accurate relative to the run that is left, which is all that a statistic can see.
    """
    if concave:
        return _decreasing(rise, run, path, quick)
    return _decreasing(rise[::-1], run[::-1], path, quick)[::-1]
