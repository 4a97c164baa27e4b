"""Pool adjacent violators, one sample at a time: linear time on any input."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.paths import Path
from iorjax._core.scans import cummin

# XLA compiles a loop to native code only if its body touches a few scalars, and in place. General
# indexing, or reading an array that the step also writes, can make these a hundred times slower.


def _get(array: Array, *index: Array) -> Array:
    index = tuple(i.astype(jnp.int32) for i in index)
    cell = lax.dynamic_slice(array, index, (1,) * len(index), allow_negative_indices=False)
    return cell.reshape(())


def _set(array: Array, value: Array, *index: Array) -> Array:
    index = tuple(i.astype(jnp.int32) for i in index)
    update = value.reshape((1,) * len(index))
    return lax.dynamic_update_slice(array, update, index, allow_negative_indices=False)


def stack(rise: Array, run: Array, path: Path, *, pooled: bool = False) -> Array:
    """The hull's slopes.

    If `pooled`, a step's run is the number of rows that it stands for, and the others are skipped.
    """
    rows, lanes = rise.shape

    def one_sample(lane: Array, state: Any) -> Any:
        def push(state: Any) -> Any:
            row, top, rises, runs, starts = state

            def violates(block: Any) -> Array:
                block_rise, block_run, top = block
                steeper = _get(rises, top) / _get(runs, top) * block_run > block_rise
                return (top >= 0) & ~steeper

            def pool(block: Any) -> Any:
                block_rise, block_run, top = block
                return block_rise + _get(rises, top), block_run + _get(runs, top), top - 1

            step = _get(rise, row, lane), _get(run, row, lane)
            starts = _set(starts, row, top + 1)
            block_rise, block_run, top = lax.while_loop(violates, pool, (*step, top))
            row, top = row + (step[1].astype(jnp.int32) if pooled else 1), top + 1
            return row, top, _set(rises, block_rise, top), _set(runs, block_run, top), starts

        slopes, *blocks = state
        start = (jnp.int32(0), jnp.int32(-1), *blocks)
        _, top, rises, runs, starts = lax.while_loop(lambda s: s[0] < rows, push, start)

        def mark(block: Array, slopes: Array) -> Array:
            return _set(slopes, _get(rises, block) / _get(runs, block), _get(starts, block), lane)

        return lax.fori_loop(jnp.int32(0), top + 1, mark, slopes), rises, runs, starts

    empty = jnp.zeros(rows, rise.dtype)
    state = (jnp.full_like(rise, jnp.inf), empty, empty, jnp.zeros(rows, jnp.int32))
    slopes = lax.fori_loop(jnp.int32(0), jnp.int32(lanes), one_sample, state)[0]
    return cummin(jnp.where(jnp.isnan(slopes), 0, slopes), path)  # NaN if there is no run at all
