"""Pool adjacent violators, one lane at a time: linear time on any input, in scalar loops."""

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
    rises: Array
    runs: Array
    starts: Array
    """The cell of each block's first step, counted along the rows."""

    @staticmethod
    def empty(capacity: int, dtype: jnp.dtype) -> "_Stack":
        zeros = jnp.zeros(capacity, dtype)
        return _Stack(jnp.int32(-1), zeros, zeros, jnp.zeros(capacity, jnp.int32))

    def extend(
        self, steps: Steps, lane: Array, lanes: int, used: Count, concave: bool, base: Count = 0
    ) -> "_Stack":
        """Add the steps of a lane, whose first row is row `base` of the result."""

        def push(state: tuple[Array, _Stack]) -> tuple[Array, _Stack]:
            row, (top, rises, runs, starts) = state

            def violates(block: tuple[Array, Array, Array]) -> Array:
                rise, run, top = block
                at_top = get_cell(rises, top) / get_cell(runs, top) * run
                # Negated, so that a block with no run, whose slope is NaN, is pooled too.
                return (top >= 0) & ~(at_top > rise if concave else at_top < rise)

            def pool(block: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                rise, run, top = block
                return rise + get_cell(rises, top), run + get_cell(runs, top), top - 1

            rise, run, after = steps(row, lane)
            # If the step is pooled, the block that it joins has its start already.
            starts = set_cell(starts, (base + row) * lanes + lane, top + 1)
            rise, run, top = while_loop(violates, pool, (rise, run, top))
            top += 1
            return after, _Stack(top, set_cell(rises, rise, top), set_cell(runs, run, top), starts)

        return while_loop(lambda state: state[0] < used, push, (jnp.int32(0), self))[1]

    def mark(self, marks: Array) -> Array:
        """Write each block's slope at its first step."""

        def one(block: Array, marks: Array) -> Array:
            slope = get_cell(self.rises, block) / get_cell(self.runs, block)
            slope = jnp.where(jnp.isnan(slope), 0, slope)  # if there is no run at all
            start = get_cell(self.starts, block)
            lanes = jnp.int32(marks.shape[1])
            return set_cell(marks, slope, lax.div(start, lanes), lax.rem(start, lanes))

        return repeat(0, self.top + 1, one, marks)


def _blank(like: Array, concave: bool) -> Array:
    return jnp.full_like(like, jnp.inf if concave else -jnp.inf)


def _fill(concave: bool, running: Running, mark: Array) -> tuple[Array, tuple[()]]:
    """Slopes are monotone, so a running extreme carries each mark over the rest of its block."""
    return (running.min if concave else running.max)(mark), ()


def stack(steps: Steps, like: Array, used: Count, concave: bool) -> Array:
    """The slopes of each lane's hull, in an array like the given one."""
    rows, lanes = like.shape

    def one_lane(lane: Array, state: tuple[Array, _Stack]) -> tuple[Array, _Stack]:
        blocks = state[1].extend(steps, lane, lanes, used, concave)
        return blocks.mark(state[0]), blocks._replace(top=lax.full_like(blocks.top, -1))

    marks, _ = repeat(0, lanes, one_lane, (_blank(like, concave), _Stack.empty(rows, like.dtype)))
    return loop(partial(_fill, concave), False, (marks,), used)[0]


def stack_over_tiles(steps_of: Callable[[Array], Steps], like: Array, concave: bool) -> Array:
    """The same for one folded chain, given the steps of each tile."""
    count = tiles(like.size)
    rows = len(like) // count

    def one_tile(tile: Array, blocks: _Stack) -> _Stack:
        steps = steps_of(tile)

        def one_piece(lane: Array, blocks: _Stack) -> _Stack:
            return blocks.extend(steps, lane, PIECES, rows, concave, tile * rows)

        return repeat(0, PIECES, one_piece, blocks)

    blocks = repeat(0, count, one_tile, _Stack.empty(like.size, like.dtype))
    return loop_over_tiles(partial(_fill, concave), (blocks.mark(_blank(like, concave)),))[0]
