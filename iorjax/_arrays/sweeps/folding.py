"""One long sequence as many lanes, each a short piece of it.

A block of long sequences fits no cache, and a single one cannot be vectorised. So a long sequence
is *folded*: cut into equal *pieces* of consecutive rows, each of which becomes a lane. A *tile* is
128 consecutive pieces side by side, and the tiles lie one below another. If a tile had only three
pieces, the rows 0 to 11 could be folded into two tiles like this::

    0  2  4     tile 0
    1  3  5
    6  8 10     tile 1
    7  9 11

A primitive folds its input and unfolds its result, and XLA cancels an unfolding that the next
primitive undoes.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.paths import LONG, Path
from iorjax._types import T

PIECES = 128
"""The number of pieces in a tile, and so of lanes in a folded sequence."""


def tiles(length: int) -> int:
    """How many tiles a sequence makes: a power of two."""
    most = max(length // LONG, 1)
    return 1 << (most.bit_length() - 1)


def foldable_length(length: int) -> int:
    """The next length that can be folded, if this one is long."""
    if length < LONG:
        return length
    pieces = PIECES * tiles(length)
    padding = -length % pieces
    return length + padding


def folds(path: Path, rows: int, lanes: int) -> bool:
    """Whether arrays of this shape are folded."""
    return path.folding and lanes == 1 and rows >= LONG and rows == foldable_length(rows)


def fold(column: Array) -> Array:
    """Lane k of tile t gets piece number ``t * PIECES + k`` of the sequence."""
    pieces = column.reshape(tiles(column.size), PIECES, -1)
    return pieces.swapaxes(1, 2).reshape(-1, PIECES)


def unfold(folded: Array) -> Array:
    """A folded sequence as one column again."""
    by_tile = folded.reshape(tiles(folded.size), -1, PIECES)
    return by_tile.swapaxes(1, 2).reshape(-1, 1)


def get_tile(folded: Array, tile: Array) -> Array:
    rows = len(folded) // tiles(folded.size)
    return lax.dynamic_slice_in_dim(folded, tile * rows, rows, allow_negative_indices=False)


def with_folded_constants(
    function: Callable[[Array], T], example: Array, path: Path
) -> Callable[[Array], T]:
    """A version of `function` for use in a loop, whose closed-over columns are folded only once.

    XLA would fold them again at each turn. Here the function gets ``unfold(folded)`` in place of
    each, which cancels against its own folding.
    """
    traced, results = jax.make_jaxpr(function, return_shape=True)(example)
    columns = {i: a for i, a in enumerate(traced.consts) if jnp.ndim(a) == 2}
    folded = {i: fold(a) for i, a in columns.items() if folds(path, *jnp.shape(a))}

    def call(argument: Array) -> T:
        constants = list(traced.consts)
        for i, constant in folded.items():
            constants[i] = unfold(constant)
        leaves = jax.core.eval_jaxpr(traced.jaxpr, constants, argument)
        return jax.tree.unflatten(jax.tree.structure(results), leaves)

    return call
