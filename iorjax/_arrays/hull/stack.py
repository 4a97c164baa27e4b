"""Pool adjacent violators, one lane at a time: linear time on any input, in scalar loops.

The stack holds the hull so far as *blocks*: groups of steps that are pooled under one side. A new
step is pooled with the top block for as long as their slopes are out of order.

A processor cannot predict those branches. So `sieve` first strikes out, in all lanes at once, the
points that lie inside a short chord, none of which is a vertex. Of noisy data that leaves a few in
a hundred for the stack.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import larger, smaller
from iorjax._arrays.native import get_cell, get_row, repeat, set_cell, set_row, while_loop
from iorjax._arrays.sweeps.folding import PIECES, loop_over_tiles, tile_height
from iorjax._arrays.sweeps.loops import loop
from iorjax._arrays.sweeps.running import Running
from iorjax._types import Count

Steps = Callable[[Array, Array], tuple[Array, Array, Array]]
"""Gives the rise and run of the step that starts at a row of a lane, and the next step's row."""
_OFFSETS = (1, 2, 4, 8, 16, 32, 96, 288)
"""How far the chords reach, on each side of a point."""
_SPARSE_OFFSETS = (1, 3, 9, 27, 81, 243)
"""Fewer chords, for lanes with runs of their own, where each chord costs a division."""


class _Stack(NamedTuple):
    """The blocks of a hull so far."""

    top: Array
    """The index of the last block, or −1 if there is none."""
    rises: Array
    runs: Array
    starts: Array
    """Where each block's first step is, as ``row * lanes + lane``."""

    @staticmethod
    def empty(capacity: int, dtype: jnp.dtype) -> "_Stack":
        zeros = jnp.zeros(capacity, dtype)
        return _Stack(jnp.int32(-1), zeros, zeros, jnp.zeros(capacity, jnp.int32))

    def extend(
        self, steps: Steps, lane: Array, lanes: int, used: Count, concave: bool, base: Count = 0
    ) -> "_Stack":
        """Add the steps of a lane, whose first row is row `base` of the result."""

        def has_steps_left(state: tuple[Array, _Stack]) -> Array:
            row, _ = state
            return row < used

        def push(state: tuple[Array, _Stack]) -> tuple[Array, _Stack]:
            row, (top, rises, runs, starts) = state

            def violates(block: tuple[Array, Array, Array]) -> Array:
                rise, run, top = block
                top_slope = get_cell(rises, top) / get_cell(runs, top)
                rise_at_top_slope = top_slope * run
                has_block = top >= 0
                in_order = rise_at_top_slope > rise if concave else rise_at_top_slope < rise
                # Negated, so that a block with no run, whose slope is NaN, is pooled too.
                return has_block & ~in_order

            def pool(block: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                rise, run, top = block
                rise += get_cell(rises, top)
                run += get_cell(runs, top)
                return rise, run, top - 1

            rise, run, next_row = steps(row, lane)
            # If the step is pooled, the block that it joins has its start already.
            cell = (base + row) * lanes + lane
            starts = set_cell(starts, cell, top + 1)
            rise, run, top = while_loop(violates, pool, (rise, run, top))
            top += 1
            rises = set_cell(rises, rise, top)
            runs = set_cell(runs, run, top)
            return next_row, _Stack(top, rises, runs, starts)

        _, extended = while_loop(has_steps_left, push, (jnp.int32(0), self))
        return extended

    def mark(self, marks: Array) -> Array:
        """Write each block's slope at its first step."""

        def mark_block(block: Array, marks: Array) -> Array:
            slope = get_cell(self.rises, block) / get_cell(self.runs, block)
            slope = jnp.where(jnp.isnan(slope), 0, slope)  # if there is no run at all
            start = get_cell(self.starts, block)
            lanes = jnp.int32(marks.shape[1])
            row = lax.div(start, lanes)
            lane = lax.rem(start, lanes)
            return set_cell(marks, slope, row, lane)

        return repeat(0, self.top + 1, mark_block, marks)


def _blank(like: Array, concave: bool) -> Array:
    """An array with no marks: `_fill` replaces its value with any slope."""
    unmarked = jnp.inf if concave else -jnp.inf
    return jnp.full_like(like, unmarked)


def _fill(concave: bool, running: Running, mark: Array) -> tuple[Array, tuple[()]]:
    """Carry each mark over the rest of its block, by a running extreme: slopes are monotone."""
    slope = running.min(mark) if concave else running.max(mark)
    return slope, ()


def stack(steps: Steps, like: Array, used: Count, concave: bool) -> Array:
    """The slopes of each lane's hull, in an array like the given one."""
    rows, lanes = like.shape

    def one_lane(lane: Array, state: tuple[Array, _Stack]) -> tuple[Array, _Stack]:
        marks, blocks = state
        blocks = blocks.extend(steps, lane, lanes, used, concave)
        marks = blocks.mark(marks)
        emptied = blocks._replace(top=lax.full_like(blocks.top, -1))
        return marks, emptied

    blank = _blank(like, concave)
    empty = _Stack.empty(rows, like.dtype)
    marks, _ = repeat(0, lanes, one_lane, (blank, empty))
    slopes, _ = loop(partial(_fill, concave), reverse=False, inputs=(marks,), used=used)
    return slopes


def stack_over_tiles(steps_of: Callable[[Array], Steps], like: Array, concave: bool) -> Array:
    """The slopes of the hull of one folded chain, given a way to get the steps of each tile."""
    rows = tile_height(len(like))
    count = len(like) // rows

    def one_tile(tile: Array, blocks: _Stack) -> _Stack:
        steps = steps_of(tile)

        def one_piece(lane: Array, blocks: _Stack) -> _Stack:
            return blocks.extend(steps, lane, PIECES, rows, concave, base=tile * rows)

        return repeat(0, PIECES, one_piece, blocks)

    blocks = repeat(0, count, one_tile, _Stack.empty(like.size, like.dtype))
    marks = blocks.mark(_blank(like, concave))
    slopes, _ = loop_over_tiles(partial(_fill, concave), (marks,))
    return slopes


def _points(steps: Array, used: Count, concave: bool) -> Array:
    """Row k holds a coordinate of the point where step k starts. It is 0 at the hull's flat end."""

    def add(running: Running, step: Array) -> tuple[Array, tuple[()]]:
        return running.sum(-step if concave else step), ()

    # A majorant is flat at its right end, so its sums run backwards from a last row of zeros.
    margin = (0, 1) if concave else (1, 0)
    points, _ = loop(add, reverse=concave, inputs=(steps,), used=used, margin=margin)
    return points


def _offsets(rows: int, shared_runs: bool) -> list[int]:
    """The lengths of the chords that are worth trying in a chain of so many rows."""
    if shared_runs:
        return [offset for offset in _OFFSETS if offset <= max(rows // 8, 16)]
    return [offset for offset in _SPARSE_OFFSETS if offset <= max(rows // 3, 9)]


def sieve(rise: Array, run: Array, used: Count, concave: bool) -> Steps:
    """The steps between the points that are left, for non-negative rises."""
    rows, lanes = rise.shape
    height = _points(rise, used, concave)
    reach = _points(run, used, concave)
    offsets = _offsets(rows, shared_runs=run.shape[1] <= 1)
    pick_left = smaller if concave else larger
    pick_right = larger if concave else smaller

    def may_be_vertex(point: Array) -> Array:
        own_height = get_row(height, point)
        own_reach = get_row(reach, point)

        def chord(offset: int) -> Array:
            """The slope of the chord to the point that is so many rows away."""
            other = lax.min(point + offset, jnp.int32(used))
            chord_rise = get_row(height, other) - own_height
            chord_run = get_row(reach, other) - own_reach
            return chord_rise * (1 / chord_run)

        # A chord with no run is NaN. Then the point repeats, and only its first copy stays.
        left = chord(-offsets[0])
        for offset in offsets[1:]:
            left = pick_left(chord(-offset), left)
        limit = -jnp.inf if concave else jnp.inf
        right = jnp.full_like(left, limit)
        for offset in offsets:
            right = pick_right(chord(offset), right)
        # At a vertex of a majorant, every chord that arrives is steeper than every one that leaves.
        return left > right if concave else left < right

    def link(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """From the last point back, link each to the `nearest` later one that stays."""
        nearest, links = state
        point = used - 1 - i
        candidate = jnp.where(may_be_vertex(point), point, rows)
        new_nearest = lax.min(candidate, nearest)
        return new_nearest, set_row(links, nearest, point)

    last_point = jnp.full((1, lanes), used, jnp.int32)
    no_links = jnp.zeros((rows, lanes), jnp.int32)
    _, links = repeat(0, used, link, (last_point, no_links))

    def steps(row: Array, lane: Array) -> tuple[Array, Array, Array]:
        next_row = get_cell(links, row, lane)
        step_rise = get_cell(height, next_row, lane) - get_cell(height, row, lane)
        step_run = get_cell(reach, next_row, lane) - get_cell(reach, row, lane)
        return step_rise, step_run, next_row

    return steps
