"""Sorting many short samples at once."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.arithmetic import integer_type
from iorjax._arrays.lanes import lanewise, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._types import A

_NETWORK_MIN_LANES = 8


def _network(keys: Array) -> Array:
    """A bitonic network, applied to all lanes together.

    Every comparison puts the smaller key in the earlier row, so rows past the end can be
    thought of as infinite, and left out.
    """
    rows = len(keys)
    # In a stage, row r meets row r ^ mask. Each level merges sorted runs into runs twice as long:
    # its first mask mirrors a run, and the others halve the distance.
    masks = []
    for level in range((rows - 1).bit_length()):
        masks += [(2 << level) - 1, *(1 << k for k in reversed(range(level)))]
    row = row_numbers(rows)

    def stage(keys: Array, mask: Array) -> tuple[Array, None]:
        partner = jnp.where(row ^ mask < rows, row ^ mask, row)
        other = keys.at[partner[:, 0]].get(mode="promise_in_bounds")
        return jnp.where(row < partner, jnp.minimum(keys, other), jnp.maximum(keys, other)), None

    return lax.scan(stage, keys, jnp.array(masks, jnp.int32))[0]


def _sort_keys(path: Path, keys: Array) -> Array:
    if path.sequential and keys.shape[1] >= _NETWORK_MIN_LANES:
        return _network(keys)
    return lax.sort(keys, dimension=0, is_stable=False)


def _keys(values: Array, flagged: Array) -> Array:
    """Integers that order as the values do. Of equal ones, those that are `flagged` come first."""
    # The bits of a non-negative float ascend with it, and its sign bit leaves room for the flag.
    bits = lax.bitcast_convert_type(values, integer_type(values, signed=False))
    return (bits << 1) | (~flagged).astype(bits.dtype)


def sorting_order(values: A, flagged: A) -> A:
    """The permutation that `sort` applies. NumPy's values may be negative or NaN too."""
    if isinstance(values, np.ndarray):
        return np.lexsort((~flagged, values), axis=0)
    return jnp.argsort(_keys(lax.stop_gradient(values), flagged), axis=0)


def sort(values: Array, flagged: Array, path: Path) -> tuple[Array, Array]:
    """Sort non-negative values down the rows, each with its flag."""
    keys = lanewise(partial(_sort_keys, path), path)(_keys(lax.stop_gradient(values), flagged))
    return _sorted_values(values, flagged, keys), keys & 1 == 0


@jax.custom_jvp
def _sorted_values(values: Array, flagged: Array, keys: Array) -> Array:
    return lax.bitcast_convert_type(keys >> 1, values.dtype)


@_sorted_values.defjvp
def _sorted_values_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    return _sorted_values(*primals), take_rows(tangents[0], sorting_order(*primals[:2]))
