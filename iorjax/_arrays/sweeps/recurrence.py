"""Recurrences whose steps can be joined in any grouping, such as x ← a·x + b.

A CPU takes the rows one by one. An accelerator joins each row to the one before it, then to the
pair before that, and so on, which takes log n turns.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from iorjax._arrays.lanes import lanewise, row_numbers
from iorjax._arrays.native import get_row, native, repeat, set_row
from iorjax._arrays.paths import Path
from iorjax._types import S, T


def _alike(steps: S) -> S:
    """The steps with the same lanes in every array, as a loop's state must have."""
    leaves, structure = jax.tree.flatten(steps)
    return jax.tree.unflatten(structure, jnp.broadcast_arrays(*leaves))


def _one_by_one(join: Callable[[S, S], S], read: Callable[[S], T], reverse: bool, steps: S) -> T:
    steps = _alike(steps)
    rows = len(jax.tree.leaves(steps)[0])

    def at(row: Array) -> S:
        return jax.tree.map(partial(get_row, row=row), steps)

    def advance(i: Array, state: tuple[S, T]) -> tuple[S, T]:
        so_far, results = state
        row = rows - 1 - i if reverse else i
        so_far = join(so_far, at(row))
        return so_far, jax.tree.map(partial(set_row, row=row), results, read(so_far))

    first = at(jnp.int32(rows - 1 if reverse else 0))
    _, results = repeat(1, rows, advance, (first, read(steps)))
    return results


def _by_doubling(join: Callable[[S, S], S], reverse: bool, steps: S) -> S:
    rows = len(jax.tree.leaves(steps)[0])
    row = row_numbers(rows)

    def double(turn: Array, steps: S) -> S:
        other = row + (1 << turn) if reverse else row - (1 << turn)
        so_far = jax.tree.map(lambda a: jnp.take(a, other[:, 0], axis=0, mode="clip"), steps)
        exists = (other >= 0) & (other < rows)
        return jax.tree.map(partial(jnp.where, exists), join(so_far, steps), steps)

    return repeat(0, (rows - 1).bit_length(), double, steps)


def accumulate(
    join: Callable[[S, S], S], read: Callable[[S], T], steps: S, path: Path, reverse: bool = False
) -> T:
    """For each row, what `read` takes from all the steps so far, joined. It has no derivative.

    The steps are a tree of ``(rows, lanes)`` arrays, and ``join(so_far, next)`` is associative.
    """
    if path.sequential:
        return lanewise(partial(native, partial(_one_by_one, join, read, reverse)), path)(steps)
    return read(_by_doubling(join, reverse, _alike(steps)))
