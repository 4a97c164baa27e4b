"""Running sums of whole arrays, and sums over blocks of rows, for a GPU or TPU."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.lanes import following, previous, row_numbers
from iorjax._types import Block

_SIDE = 128
"""The side of the square matrices that a TPU multiplies in one step."""
_GROUP = 32
"""The rows that `sums_by_label` compares with each other. A million rows take five levels."""


def _finite_sums(x: Array, reverse: bool) -> Array:
    """Running sums of finite values: within each group of `_SIDE` rows, and then across groups."""
    rows, lanes = x.shape
    side = min(rows, _SIDE)
    triangle = np.tri(side, dtype=x.dtype)
    if reverse:
        triangle = triangle.T
    padded = jnp.pad(x, ((0, -rows % side), (0, 0)))
    groups = padded.reshape(-1, side, lanes)
    sums = jnp.einsum("ij,pjl->pil", triangle, groups, precision="highest")
    if len(groups) > 1:
        totals = sums[:, 0] if reverse else sums[:, -1]
        so_far = _finite_sums(totals, reverse)
        before_group = following(so_far, 0) if reverse else previous(so_far, 0)
        sums += before_group[:, None]
    return sums.reshape(-1, lanes)[:rows]


def sums_by_products(x: Block, reverse: bool) -> Block:
    """Running sums as products with a triangle of ones."""
    # In a product, zero times infinity would spoil the earlier rows too. So values that are not
    # finite are left out, and added to every row from the first of them on.
    finite = jnp.isfinite(x)
    row = row_numbers(len(x))
    position = -row if reverse else row
    first_left_out = jnp.min(jnp.where(finite, len(x), position), axis=0, keepdims=True)
    left_out = jnp.sum(jnp.where(finite, 0, x), axis=0, keepdims=True)
    sums = _finite_sums(jnp.where(finite, x, 0), reverse)
    return sums + jnp.where(position >= first_left_out, left_out, 0)


def running_sums(x: Block, reverse: bool = False) -> Block:
    """Running sums down the rows.

    A TPU's compiler can take twenty seconds over one ``lax.cumsum``, so there a wide block of
    float32 is summed by matrix products.
    """
    plain = partial(lax.cumsum, reverse=reverse)
    if x.dtype != jnp.float32 or x.shape[1] < _SIDE:
        return plain(x)
    return lax.platform_dependent(x, tpu=partial(sums_by_products, reverse=reverse), default=plain)


def sums_by_label(labels: Block, x: Block) -> Block:
    """For each row, the sum over the rows with its label. Labels must not fall down the rows.

    Within a group of rows, each adds up those that match it. Only the group's first and last labels
    can reach beyond it, so their two sums make a shorter problem of the same kind. That is a tree
    of sums in a fixed order, where a scatter would add one row at a time, in any order.
    """
    rows, lanes = x.shape
    size = min(rows, _GROUP)
    padding = ((0, -rows % size), (0, 0))
    labels = jnp.pad(labels, padding, constant_values=jnp.iinfo(labels.dtype).max)
    labels = labels.reshape(-1, size, lanes)
    x = jnp.pad(x, padding).reshape(labels.shape)

    def in_group(wanted: Array) -> Array:
        matches = wanted[:, :, None] == labels[:, None]
        return jnp.sum(jnp.where(matches, x[:, None], 0), axis=2, dtype=x.dtype)

    sums = in_group(labels)
    if rows > size:
        ends = labels[:, :: size - 1]
        first, last = ends[:, :1], ends[:, 1:]
        repeated = (first == last) & np.array([False, True])[None, :, None]
        parts = jnp.where(repeated, 0, in_group(ends))
        totals = sums_by_label(ends.reshape(-1, lanes), parts.reshape(-1, lanes))
        totals = totals.reshape(ends.shape)
        sums = jnp.where(labels == first, totals[:, :1], sums)
        sums = jnp.where(labels == last, totals[:, 1:], sums)
    return sums.reshape(-1, lanes)[:rows]
