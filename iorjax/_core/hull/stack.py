"""Pool adjacent violators, one sample at a time: linear time on any input."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

# XLA compiles a loop to native code only if its body touches a few scalars, and in place. General
# indexing, or reading an array after writing it, makes these loops a hundred times slower.


def _get(array: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def _set(array: Array, i: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, i, 0, allow_negative_indices=False)


def _one_sample(steps: tuple[Array, Array]) -> Array:
    rise, run = steps
    rows = len(rise)

    def push(i: Array, state: Any) -> Any:
        rises, runs, ends, top = state

        def violates(block: tuple[Array, ...]) -> Array:
            block_rise, block_run, top = block
            steeper = _get(rises, top) / _get(runs, top) * block_run > block_rise
            return (top >= 0) & ~steeper

        def pool(block: Any) -> Any:
            block_rise, block_run, top = block
            return block_rise + _get(rises, top), block_run + _get(runs, top), top - 1

        block_rise, block_run, top = lax.while_loop(
            violates, pool, (_get(rise, i), _get(run, i), top)
        )
        top += 1
        return _set(rises, top, block_rise), _set(runs, top, block_run), _set(ends, top, i), top

    empty = jnp.zeros_like(rise)
    start = (empty, empty, jnp.zeros(rows, jnp.int32), jnp.int32(-1))
    rises, runs, ends, _ = lax.fori_loop(jnp.int32(0), jnp.int32(rows), push, start)

    def fill(block: Array, i: Array) -> tuple[Array, Array]:
        block += i > _get(ends, block)
        return block, _get(rises, block) / _get(runs, block)

    return lax.scan(fill, jnp.int32(0), jnp.arange(rows, dtype=jnp.int32))[1]


def stack(rise: Array, run: Array) -> Array:
    """The hull's slopes."""
    slope = lax.map(_one_sample, (rise.T, run.T)).T
    return jnp.where(jnp.isnan(slope), 0, slope)  # a sample with no run at all
