"""Running sums of whole arrays, for a GPU or TPU."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.lanes import following, previous, row_numbers
from iorjax._types import Block

_SIDE = 128
"""Of a TPU's matrix unit."""


def _products(x: Array, reverse: bool) -> Array:
    rows, lanes = x.shape
    side = min(rows, _SIDE)
    ones = np.tri(side, dtype=x.dtype)
    pieces = jnp.pad(x, ((0, -rows % side), (0, 0))).reshape(-1, side, lanes)
    sums = jnp.einsum("ij,pjl->pil", ones.T if reverse else ones, pieces, precision="highest")
    if len(pieces) > 1:
        so_far = _products(sums[:, 0 if reverse else -1], reverse)
        sums += (following if reverse else previous)(so_far, 0)[:, None]
    return sums.reshape(-1, lanes)[:rows]


def sums_by_products(x: Block, reverse: bool) -> Block:
    """Running sums as products with a triangle of ones."""
    # Zero times infinity would spoil the earlier rows too, so what is not finite goes round.
    finite = jnp.isfinite(x)
    row = row_numbers(len(x))
    row = -row if reverse else row
    first = jnp.min(jnp.where(finite, len(x), row), axis=0, keepdims=True)
    rest = jnp.sum(jnp.where(finite, 0, x), axis=0, keepdims=True)
    return _products(jnp.where(finite, x, 0), reverse) + jnp.where(row >= first, rest, 0)


def running_sums(x: Block, reverse: bool = False) -> Block:
    """``lax.cumsum`` down the rows, each of which can take a TPU's compiler twenty seconds."""
    plain = partial(lax.cumsum, reverse=reverse)
    if x.dtype != jnp.float32 or x.shape[1] < _SIDE:
        return plain(x)
    return lax.platform_dependent(x, tpu=partial(sums_by_products, reverse=reverse), default=plain)
