"""One long sequence as many lanes, each a short piece of it.

A block of long sequences fits no cache, and a single one cannot be vectorised. So it is folded
into tiles that lie one below another, with consecutive pieces in the lanes of a tile. A primitive
folds its input and unfolds its result, and XLA cancels an unfolding that the next one undoes.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.paths import LONG, Path
from iorjax._types import T

PIECES = 128
"""The lanes of a folded sequence."""


def tiles(length: int) -> int:
    """How many tiles a sequence makes: a power of two."""
    return 1 << (max(length // LONG, 1).bit_length() - 1)


def foldable_length(length: int) -> int:
    """The next length that can be folded, if this one is long."""
    return length if length < LONG else length + -length % (PIECES * tiles(length))


def folds(path: Path, rows: int, lanes: int) -> bool:
    """Whether arrays of this shape are folded."""
    return path.folding and lanes == 1 and rows >= LONG and rows == foldable_length(rows)


def fold(column: Array) -> Array:
    """Lane k of tile t gets piece number ``t * PIECES + k`` of the sequence."""
    return column.reshape(tiles(column.size), PIECES, -1).swapaxes(1, 2).reshape(-1, PIECES)


def unfold(folded: Array) -> Array:
    return folded.reshape(tiles(folded.size), -1, PIECES).swapaxes(1, 2).reshape(-1, 1)


def get_tile(folded: Array, tile: Array) -> Array:
    rows = len(folded) // tiles(folded.size)
    return lax.dynamic_slice_in_dim(folded, tile * rows, rows, allow_negative_indices=False)


def with_folded_constants(
    function: Callable[[Array], T], example: Array, path: Path
) -> Callable[[Array], T]:
    """The same function for use in a loop, with the columns that it closes over folded once.

    XLA would fold them again at each turn. Here the function gets ``unfold(folded)`` in place of
    each, which cancels against its own folding.
    """
    traced, results = jax.make_jaxpr(function, return_shape=True)(example)
    columns = {i: a for i, a in enumerate(traced.consts) if jnp.ndim(a) == 2}
    folded = {i: fold(a) for i, a in columns.items() if folds(path, *jnp.shape(a))}

    def call(argument: Array) -> T:
        constants = [unfold(folded[i]) if i in folded else a for i, a in enumerate(traced.consts)]
        leaves = jax.core.eval_jaxpr(traced.jaxpr, constants, argument)
        return jax.tree.unflatten(jax.tree.structure(results), leaves)

    return call
