"""Slopes of the least concave majorant of a chain of steps, each with a rise and a run.

A step without run must have no rise either, and is ignored. `stack` takes linear time on a CPU
and `merge` logarithmic depth on an accelerator, whatever the input. On a block of samples two
others are faster: `chords` if they are short, and `wrap` if they have few vertices.
"""

from enum import Enum, auto
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.arithmetic import divide
from iorjax._core.hull.chords import chords, pool_pieces
from iorjax._core.hull.merge import merge
from iorjax._core.hull.stack import stack
from iorjax._core.hull.wrap import wrap
from iorjax._core.lanes import lanewise, previous, take_rows
from iorjax._core.paths import Path
from iorjax._core.scans import cumsum

_MIN_LANES = 8
_MIN_POOLED = 2**14
_MAX_CHORD_ROWS = 32


class Rises(Enum):
    """What is known about the rises, and so which algorithms may run."""

    ANY = auto()
    """Each slope comes from its own block's sums, and is accurate relative to them."""
    UNWEIGHTED = auto()
    """The same, with every run equal to 1."""
    NON_NEGATIVE = auto()
    """Slopes may come from differences of sums taken from the hull's flat end. These are accurate
    relative to the run that is left, which is all that a statistic can see."""
    NULL = auto()
    """Positive and drawn from the null, so that the hull has O(log n) vertices."""


def _solve(path: Path, rises: Rises, rise: Array, run: Array) -> Array:
    def bounded() -> Array:
        runs = jnp.broadcast_to(run, rise.shape)
        return stack(rise, runs, path) if path.sequential else merge(rise, runs)

    rows, lanes = rise.shape
    if rises is Rises.UNWEIGHTED and path.sequential and rise.size >= _MIN_POOLED:
        return stack(*pool_pieces(rise), path, pooled=True)
    if rises in (Rises.ANY, Rises.UNWEIGHTED):
        return bounded()
    if rows <= _MAX_CHORD_ROWS:
        return chords(rise, run, path)
    if rises is Rises.NULL:
        return wrap(rise, run, path, max_rounds=rows)[0]
    if path.sequential and lanes < _MIN_LANES:
        return bounded()
    slope, finished = wrap(rise, run, path, max_rounds=6 * rows.bit_length())
    return lax.cond(finished, lambda: slope, bounded)


@partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def _decreasing(rise: Array, run: Array, path: Path, rises: Rises) -> Array:
    return lanewise(partial(_solve, path, rises), path)(rise, run)


@_decreasing.defjvp
def _decreasing_jvp(
    path: Path, rises: Rises, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # The vertices are locally constant, so each slope is a ratio of two sums over its block.
    slope = _decreasing(*primals, path, rises)
    block = cumsum((slope != previous(slope, slope[:1])).astype(jnp.int32), path)
    lane = jnp.arange(slope.shape[1])[None]

    def block_sums(values: Array) -> Array:
        values = jnp.broadcast_to(values, slope.shape)
        return take_rows(jnp.zeros_like(slope).at[block, lane].add(values), block)

    inverse_run = divide(jnp.ones_like(slope), block_sums(primals[1]))
    return slope, block_sums(tangents[0] - slope * tangents[1]) * inverse_run


def hull_slopes(
    rise: Array, run: Array, path: Path, *, concave: bool = True, rises: Rises = Rises.ANY
) -> Array:
    """The slope of the concave majorant, or of the convex minorant, over each step."""
    if concave:
        return _decreasing(rise, run, path, rises)
    return _decreasing(rise[::-1], run[::-1], path, rises)[::-1]
