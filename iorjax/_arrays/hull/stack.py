"""Pool adjacent violators, one lane at a time: linear time on any input, in scalar loops.

The stack holds the hull so far as *blocks*: groups of steps that are pooled under one side. A new
step is pooled with the top block for as long as their slopes are out of order.

One long chain arrives *folded*: cut into consecutive *pieces*, which lie side by side in the lanes
of a few *tiles*. `sweeps.folding` has that layout.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.native import get_cell, repeat, set_cell, while_loop
from iorjax._arrays.sweeps.folding import PIECES, tiles
from iorjax._arrays.sweeps.loops import loop, loop_over_tiles
from iorjax._arrays.sweeps.running import Running
from iorjax._types import Count

Steps = Callable[[Array, Array], tuple[Array, Array, Array]]
"""Gives the rise and run of the step that starts at a row of a lane, and the next step's row."""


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
    count = tiles(like.size)
    rows = len(like) // count

    def one_tile(tile: Array, blocks: _Stack) -> _Stack:
        steps = steps_of(tile)

        def one_piece(lane: Array, blocks: _Stack) -> _Stack:
            return blocks.extend(steps, lane, PIECES, rows, concave, base=tile * rows)

        return repeat(0, PIECES, one_piece, blocks)

    blocks = repeat(0, count, one_tile, _Stack.empty(like.size, like.dtype))
    marks = blocks.mark(_blank(like, concave))
    slopes, _ = loop_over_tiles(partial(_fill, concave), (marks,))
    return slopes
