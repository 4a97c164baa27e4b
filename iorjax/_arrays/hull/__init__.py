"""Slopes of the concave majorant, or convex minorant, of a chain of steps with a rise and a run.

The paper's least concave majorant (section 3) is this hull of the transform's steps.

A step without run must have no rise either, and is ignored. `chords` solves short chains. On a CPU
longer ones go to `stack`, which takes linear time, after `chords` or `sieve` has pooled what it
can. On an accelerator they go to `merge`, which has a fixed schedule. A statistic's hull usually
has few sides, so there `wrap` is tried first.
"""

from enum import Enum, auto
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull.chords import SHORT, chords, pool_pieces
from iorjax._arrays.hull.merge import merge
from iorjax._arrays.hull.sieve import sieve
from iorjax._arrays.hull.stack import Steps, stack, stack_over_tiles
from iorjax._arrays.hull.wrap import wrap
from iorjax._arrays.lanes import lanewise, most_used, previous
from iorjax._arrays.native import get_cell, native
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps.folding import fold, folds, get_tile, unfold
from iorjax._arrays.sweeps.linear import block_sums
from iorjax._types import Block, Count

_MIN_LANES = 8
"""With fewer, the sieve is not vectorised and saves nothing."""
_MIN_POOLED = 2**14
"""With fewer values, pooling first costs more to compile than it saves."""


class Rises(Enum):
    """What is known about the rises, and so which algorithms may run."""

    ANY = auto()
    """Each slope comes from its own block's sums, and is accurate relative to them."""
    UNWEIGHTED = auto()
    """The same, for a majorant in which every run is 1."""
    NON_NEGATIVE = auto()
    """Slopes may come from differences of sums taken from the hull's flat end. These are accurate
    relative to the run that is left."""


def _by_stack(
    rises: Rises, concave: bool, pooled: bool, rise: Array, run: Array, used: Count | None
) -> Array:
    def each_step(row: Array, lane: Array) -> tuple[Array, Array, Array]:
        step = get_cell(rise, row, lane), get_cell(run, row, lane)
        # A pool of unit steps has as many rows as its run, so that says where the next one starts.
        return *step, row + (step[1].astype(jnp.int32) if pooled else 1)

    used = len(rise) if used is None else used
    sift = rises is Rises.NON_NEGATIVE and rise.shape[1] >= _MIN_LANES
    return stack(sieve(rise, run, used, concave) if sift else each_step, rise, used, concave)


def _by_tiles(concave: bool, rise: Array, run: Array) -> Array:
    def steps_of(tile: Array) -> Steps:
        own = get_tile(rise, tile), get_tile(run, tile)
        return sieve(*own, len(own[0]), concave)

    return stack_over_tiles(steps_of, rise, concave)


def _solve(
    path: Path, rises: Rises, concave: bool, rise: Array, run: Array, used: Count | None
) -> Array:
    rise = jnp.broadcast_to(rise, jnp.broadcast_shapes(rise.shape, run.shape))
    short = rises is Rises.NON_NEGATIVE and len(rise) <= SHORT
    if rises is Rises.NON_NEGATIVE and folds(path, *rise.shape):
        return unfold(native(partial(_by_tiles, concave), fold(rise), fold(run)))
    if path.sequential and not short:
        pooled = rises is Rises.UNWEIGHTED and rise.size >= _MIN_POOLED
        steps = pool_pieces(rise, path) if pooled else (rise, run)
        return native(partial(_by_stack, rises, concave, pooled), *steps, most_used(used))
    if not concave:  # read backwards, a minorant's slopes fall as a majorant's do
        return _solve(path, rises, True, rise[::-1], run[::-1], used)[::-1]
    if short:
        all_chords = partial(chords, length=len(rise), path=path)
        return native(all_chords, rise, run) if path.sequential else all_chords(rise, run)
    if rises is not Rises.NON_NEGATIVE:
        return merge(rise, run, path)
    slope, found = wrap(rise, run)
    # A lane that wrapping has solved keeps that result, whatever its neighbours need.
    return lax.cond(
        jnp.all(found), lambda: slope, lambda: jnp.where(found, slope, merge(rise, run, path))
    )


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _slopes(
    path: Path, rises: Rises, concave: bool, rise: Array, run: Array, used: Count | None
) -> Array:
    return lanewise(partial(_solve, path, rises, concave), path)(rise, run, used)


@_slopes.defjvp
def _slopes_jvp(
    path: Path, rises: Rises, concave: bool, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    # The vertices are locally constant, so each slope is a ratio of two sums over its block.
    slope = _slopes(path, rises, concave, *primals)
    sums = partial(block_sums, starts=slope != previous(slope, slope[:1]), path=path)
    inverse_run = divide(jnp.ones_like(slope), sums(primals[1]))
    return slope, sums(tangents[0] - slope * tangents[1]) * inverse_run


def hull_slopes(
    rise: Block,
    run: Block,
    path: Path,
    *,
    concave: bool = True,
    rises: Rises = Rises.ANY,
    used: Count | None = None,
) -> Block:
    """The slope of the hull over each step. Rows from `used` on have no run, and may be skipped."""
    return _slopes(path, rises, concave, rise, run, used)
