"""Counting the pairs of values that are in falling order, for Proschan and Pyke's statistic.

A short sequence compares every pair, and an accelerator merges such blocks. A CPU ranks the values
instead, and then goes through them in turn, with a binary tree over the ranks that it has seen. A
node counts those that took its upper branch. So the earlier values above a new one are the sum of
the nodes at which the new one takes the lower branch.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import add_to_rows, lanewise, previous, row_numbers, take_rows
from iorjax._arrays.native import get_cell, native, repeat, set_cell
from iorjax._arrays.paths import Path, on_platform
from iorjax._arrays.sorting.radix import ordinal, stable_order
from iorjax._arrays.sweeps import cummax
from iorjax._types import Block, PerLane

_BLOCK = 256
"""Up to this many values, comparing every pair is quickest."""


def _tied_with(later: Array) -> tuple[Array, Array]:
    """The least and the greatest value that tie with each of these. Padding ties with none."""
    slack = max(4 * float(jnp.finfo(later.dtype).eps), 1e-12)  # rounding must not break a tie
    return jnp.where(later < jnp.inf, later * (1 - slack), jnp.nan), later * (1 + slack)


def _by_merging(values: Array) -> Array:
    """Compare the pairs inside each block, and then merge the blocks as in a merge sort."""
    dtype = values.dtype
    width = min(len(values), _BLOCK)
    count = 1 << ((len(values) - 1) // width).bit_length()
    padded = jnp.pad(values, (0, count * width - len(values)), constant_values=jnp.inf)
    blocks = padded.reshape(count, width)
    least, greatest = _tied_with(blocks)
    place = jnp.arange(width)[None]

    def add_pairs(first: Array, halves: Array) -> Array:
        """Add the pairs in which the earlier value is at this place of its block."""
        earlier = lax.dynamic_slice_in_dim(blocks, first, 1, axis=1)
        above = (earlier >= least).astype(dtype) + (earlier > greatest).astype(dtype)
        return halves + jnp.where(place > first, above, 0)

    halves = lax.fori_loop(0, width, add_pairs, jnp.zeros_like(blocks)).sum()
    while len(blocks) > 1:
        ordered = jnp.sort(blocks)
        left = ordered[0::2]
        least, greatest = _tied_with(ordered[1::2])
        below = jax.vmap(jnp.searchsorted)(left, least)
        not_above = jax.vmap(partial(jnp.searchsorted, side="right"))(left, greatest)
        halves += (2 * left.shape[1] - below - not_above).astype(dtype).sum()
        blocks = ordered.reshape(len(left), -1)
    return halves / 2


def _earlier_above(ranks: Array) -> Array:
    """For each of a vector of ranks, how many earlier ones are higher."""
    depth = (len(ranks) - 1).bit_length()

    def visit(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        tree, counts = state
        # The children of node k are 2k and 2k + 1, so a leaf's bits spell the way to it.
        leaf = get_cell(ranks, row) + 2**depth
        turns = [(leaf >> (level + 1), (leaf >> level) & 1) for level in range(depth)]
        for node, upper in turns:
            tree = set_cell(tree, get_cell(tree, node) + upper, node)
        # The nodes are read after the writes, or else XLA would copy the tree.
        above = sum(get_cell(tree, node) * (1 - upper) for node, upper in turns)
        return tree, set_cell(counts, jnp.int32(above), row)

    empty = jnp.zeros(2**depth, jnp.int32), jnp.zeros_like(ranks)
    _, counts = repeat(0, len(ranks), visit, empty)
    return counts


def _in_one_lane(path: Path, values: Block) -> PerLane:
    row = row_numbers(len(values))
    order = stable_order(ordinal(values), path=path)
    ascending = take_rows(values, order)
    least, _ = _tied_with(ascending)
    # Values that each tie with the one before are a run, and all get the rank of its first.
    continues = previous(ascending, jnp.nan) >= least
    first = cummax(jnp.where(continues, 0, row), path)
    ranks = add_to_rows(first, order, len(values))
    above = native(_earlier_above, ranks[:, 0])[:, None]
    halves = (2 * above).astype(values.dtype) + (row - first).astype(values.dtype)
    return jnp.sum(halves, axis=0, keepdims=True) / 2


def _by_tree(path: Path, values: Block) -> PerLane:
    """The lanes go one at a time, so that a lane's arrays stay in the cache."""
    return lax.map(partial(_in_one_lane, path), values.T[..., None]).reshape(1, -1)


def _of_long(path: Path, values: Array) -> Array:
    if not path.sequential:
        return _by_merging(values)
    return lanewise(partial(_by_tree, path), path)(values[:, None])[0, 0]


@jax.jit  # so that every call holds the same rule for `vmap`, and is seen to be the same program
def inversions(values: Array) -> Array:
    """The pairs in falling order, with a tie as half. Infinities at the end are padding."""
    values = lax.stop_gradient(values)
    return _by_merging(values) if len(values) <= _BLOCK else on_platform(_of_long, values)
