"""Slopes of the concave majorant, or convex minorant, of a chain of steps with a rise and a run.

The paper's least concave majorant (section 3) is this hull of the transform's steps.

A step without run must have no rise either. It takes the slope of the last step before it that has
a run, or else of the first after it, or else 0. The likelihood reads its rates from such steps.

`chords` solves short chains. On a CPU longer ones go to `stack`, which takes linear time, after
`chords` or `sieve` has pooled what it can. On an accelerator they go to `merge`, which has a fixed
schedule. A statistic's hull usually has few sides, so there `wrap` is tried first. On a
GPU, `sweep_hull` may leave the hull to `threaded`.

A *block* here is a group of steps that are pooled under one side of the hull. A CPU *folds* one
long chain: it cuts it into short pieces, which lie side by side in the lanes of a few *tiles*.
`sweeps.folding` has that layout.
"""

from enum import Enum, auto
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull.chords import SHORT, chords, pool_pieces
from iorjax._arrays.hull.merge import merge
from iorjax._arrays.hull.stack import Steps, sieve, stack, stack_over_tiles
from iorjax._arrays.hull.threaded import sweep_hull_in_threads
from iorjax._arrays.hull.wrap import wrap
from iorjax._arrays.lanes import lanewise, most_used, previous
from iorjax._arrays.native import get_cell, native
from iorjax._arrays.paths import ACCELERATOR, Path
from iorjax._arrays.sweeps import Formula, Next, Pending, Results, sweep
from iorjax._arrays.sweeps.folding import fold, foldable_length, get_tile, unfold
from iorjax._arrays.sweeps.linear import block_sums
from iorjax._arrays.sweeps.threaded import on_whole_arrays
from iorjax._types import Block, Count

_MIN_LANES = 8
"""With fewer lanes, the sieve is not vectorised and saves nothing."""
_MIN_POOLED = 2**14
"""With fewer values, pooling first costs more to compile than it saves."""


class Rises(Enum):
    """What is known about the rises, and so which algorithms may run."""

    ANY = auto()
    """The rises have any sign. Each slope comes from its own block's sums, and is accurate
    relative to them."""
    UNWEIGHTED = auto()
    """The rises have any sign, every run is 1, and the hull is a majorant. Slopes are as accurate
    as for `ANY`."""
    NON_NEGATIVE = auto()
    """No rise is negative, and only padding at the end has no run. The slopes in padding mean
    nothing. A slope may come from differences of running sums. Those start at the hull's flat end,
    so that the small rises there keep their digits."""
    NON_NEGATIVE_LOCAL = auto()
    """The same, but the running sums may span only one short piece of a folded chain. So a slope
    has the rounding error of a few hundred steps at most, however long the chain."""


def _by_stack(
    rises: Rises, concave: bool, pooled: bool, rise: Array, run: Array, used: Count | None
) -> Array:
    """The slopes by `stack`. If the steps are `pooled`, they are the result of `pool_pieces`."""

    def each_step(row: Array, lane: Array) -> tuple[Array, Array, Array]:
        step_rise = get_cell(rise, row, lane)
        step_run = get_cell(run, row, lane)
        # A pool of unit steps has as many rows as its run, so that says where the next one starts.
        length = step_run.astype(jnp.int32) if pooled else 1
        return step_rise, step_run, row + length

    if used is None:
        used = len(rise)
    steps: Steps = each_step
    if rises is Rises.NON_NEGATIVE and rise.shape[1] >= _MIN_LANES:
        steps = sieve(rise, run, used, concave)
    return stack(steps, rise, used, concave)


def _by_tiles(concave: bool, rise: Array, run: Array) -> Array:
    """The slopes of one folded chain: each tile is sieved, and all feed a single stack."""

    def steps_of(tile: Array) -> Steps:
        tile_rise = get_tile(rise, tile)
        tile_run = get_tile(run, tile)
        return sieve(tile_rise, tile_run, len(tile_rise), concave)

    return stack_over_tiles(steps_of, rise, concave)


def _by_folding(concave: bool, rise: Array, run: Array) -> Array:
    """The slopes of one long chain, which is padded to a length that folds."""
    rows = len(rise)
    padding = (0, foldable_length(rows) - rows), (0, 0)
    folded = (fold(jnp.pad(steps, padding)) for steps in (rise, run))
    return unfold(native(partial(_by_tiles, concave), *folded))[:rows]


def _by_wrapping(rise: Array, run: Array, path: Path) -> Array:
    """The majorant's slopes by `wrap`, and by `merge` in lanes that have too many sides."""
    slope, found = wrap(rise, run)

    def with_merge() -> Array:
        # A lane that wrapping has solved keeps that result, whatever its neighbours need.
        return jnp.where(found, slope, merge(rise, run, path))

    return lax.cond(jnp.all(found), lambda: slope, with_merge)


def _carried_over_gaps(slope: Array, run: Array, concave: bool) -> Array:
    """Give the steps with no run their slopes, by a running extreme: slopes are monotone."""
    sign = 1 if concave else -1
    falling = sign * slope
    gap = run == 0
    first = jnp.max(jnp.where(gap, -jnp.inf, falling), axis=0, keepdims=True)
    first = jnp.where(jnp.all(gap, axis=0, keepdims=True), 0, first)
    return sign * lax.cummin(jnp.where(gap, first, falling))


def _by_whole_arrays(rise: Array, run: Array, path: Path, non_negative: bool) -> Array:
    """The majorant's slopes by `chords`, `wrap` or `merge`, at the steps that have a run."""
    if not non_negative:
        return merge(rise, run, path)
    if len(rise) > SHORT:
        return _by_wrapping(rise, run, path)
    all_chords = partial(chords, length=len(rise), path=path)
    return native(all_chords, rise, run) if path.sequential else all_chords(rise, run)


def _solve(
    path: Path, rises: Rises, concave: bool, rise: Array, run: Array, used: Count | None
) -> Array:
    """The slopes, by the algorithm that suits the device, the shape and the rises."""
    rise = jnp.broadcast_to(rise, jnp.broadcast_shapes(rise.shape, run.shape))
    one_long_chain = rise.shape[1] == 1 and path.one_at_a_time(len(rise))
    if one_long_chain and rises in (Rises.NON_NEGATIVE, Rises.NON_NEGATIVE_LOCAL):
        return _by_folding(concave, rise, run)
    if rises is Rises.NON_NEGATIVE_LOCAL:
        rises = Rises.ANY
    non_negative = rises is Rises.NON_NEGATIVE
    short = non_negative and len(rise) <= SHORT
    if path.sequential and not short:
        pooled = rises is Rises.UNWEIGHTED and rise.size >= _MIN_POOLED
        if pooled:
            rise, run = pool_pieces(rise, path)
        return native(partial(_by_stack, rises, concave, pooled), rise, run, most_used(used))
    if concave:
        slope = _by_whole_arrays(rise, run, path, non_negative)
    else:  # read backwards, a minorant's slopes fall as a majorant's do
        slope = _by_whole_arrays(rise[::-1], run[::-1], path, non_negative)[::-1]
    return _carried_over_gaps(slope, run, concave) if rises is Rises.ANY else slope


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _slopes(
    path: Path, rises: Rises, concave: bool, rise: Array, run: Array, used: Count | None
) -> Array:
    solve = lanewise(partial(_solve, path, rises, concave), path)
    return solve(rise, run, used)


@_slopes.defjvp
def _slopes_jvp(
    path: Path,
    rises: Rises,
    concave: bool,
    primals: tuple[Array, Array, Count | None],
    tangents: tuple[Array, Array, object],
) -> tuple[Array, Array]:
    rise, run, used = primals
    d_rise, d_run, _ = tangents
    # The vertices are locally constant, so each slope is a ratio of two sums over its block.
    slope = _slopes(path, rises, concave, rise, run, used)
    starts = slope != previous(slope, slope[:1])
    sums = partial(block_sums, starts=starts, path=path)
    inverse_run = divide(jnp.ones_like(slope), sums(run))
    return slope, sums(d_rise - slope * d_run) * inverse_run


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


def sweep_hull(
    formula: Formula,
    path: Path,
    concave: bool,
    rises: Rises,
    rise: Block | Pending,
    run: Block,
    columns: object,
    used: Count | None,
) -> Results:
    """Sweep ``formula(running, columns, rise, slope, next_slope)``. The last has no next slope.

    If the rises are `Pending`, one kernel finds them, their hull and the formula's results.
    """
    if isinstance(rise, Pending):
        return _in_one_kernel(formula, concave, rises, (rise, run, columns, used))
    slope = hull_slopes(rise, run, path, concave=concave, rises=rises, used=used)
    return sweep(formula, path, columns, rise, slope, Next(slope), used=used)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _in_one_kernel(formula: Formula, concave: bool, rises: Rises, arguments: tuple) -> Results:
    return sweep_hull_in_threads(formula, concave, *arguments)


@_in_one_kernel.defjvp
def _in_one_kernel_jvp(
    formula: Formula, concave: bool, rises: Rises, primals: tuple[tuple], tangents: tuple[tuple]
) -> tuple[Results, Results]:
    def in_steps(arguments: tuple[Pending, Array, object, Count | None]) -> Results:
        pending, run, columns, used = arguments
        rise = pending.run(ACCELERATOR, used)
        return sweep_hull(formula, ACCELERATOR, concave, rises, rise, run, columns, used)

    return jax.jvp(partial(on_whole_arrays, in_steps), primals, tangents)
