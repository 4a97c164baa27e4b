"""A stable order for several keys. A CPU sorts by one digit at a time, from the least up.

XLA's own sort calls a function for each comparison there, and takes ten times as long.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.arithmetic import integer_type
from iorjax._arrays.lanes import lanewise, over_samples, row_numbers, take_rows
from iorjax._arrays.native import get_cell, native, repeat, set_cell
from iorjax._arrays.paths import LONG, Path, on_platform
from iorjax._types import A, Block, namespace

_WORD = 32
_MANY_ROWS = 2**12
"""From so many rows on, a longer digit saves more than its table of counts costs."""


def ordinal(values: Array) -> Array:
    """Unsigned integers that order as these floats do, whatever their signs. NaN comes last."""
    values = lax.stop_gradient(values)
    values = jnp.where(values < 0, values, jnp.abs(values))  # which unsigns −0 and NaN
    bits = lax.bitcast_convert_type(values, integer_type(values, signed=False))
    sign = bits.dtype.type(1 << (8 * bits.dtype.itemsize - 1))
    return jnp.where(bits >= sign, ~bits, bits | sign)


def _by_digit(size: int, digits: Block, order: Block) -> Block:
    """The `order`, sorted by digits below `size`: count each digit, and then deal the rows out."""
    rows, lanes = order.shape

    def in_lane(lane: Array, result: Block) -> Block:
        def count(row: Array, counts: Array) -> Array:
            digit = get_cell(digits, row, lane)
            return set_cell(counts, get_cell(counts, digit) + 1, digit)

        counts = repeat(0, rows, count, jnp.zeros(size, jnp.int32))

        def add_up(digit: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            starts, total = state
            return set_cell(starts, total, digit), total + get_cell(counts, digit)

        places, _ = repeat(0, size, add_up, (jnp.zeros_like(counts), jnp.int32(0)))

        # A place is read a step ahead, after the write. Otherwise XLA would copy the table.
        def deal(row: Array, state: tuple[Block, Array, Array]) -> tuple[Block, Array, Array]:
            result, places, place = state
            result = set_cell(result, get_cell(order, row, lane), place, lane)
            places = set_cell(places, place + 1, get_cell(digits, row, lane))
            return result, places, get_cell(places, get_cell(digits, row + 1, lane))

        first_place = get_cell(places, get_cell(digits, jnp.int32(0), lane))
        result, _, _ = repeat(0, rows, deal, (result, places, first_place))
        return result

    return repeat(0, lanes, in_lane, jnp.zeros_like(order))


def _words(key: Array) -> list[Array]:
    """A key in 32-bit words, the least first."""
    shifts = range(0, 8 * key.dtype.itemsize, _WORD)
    return [(key >> shift).astype(jnp.uint32) for shift in shifts]


def _order(path: Path, *keys: Block) -> Block:
    keys = tuple(jnp.broadcast_arrays(*keys))
    unsorted = jnp.broadcast_to(row_numbers(len(keys[0])), keys[0].shape)
    if not path.sequential:
        return lax.sort((*keys, unsorted), dimension=0, num_keys=len(keys))[-1]
    words = jnp.stack([word for key in reversed(keys) for word in _words(key)])
    bits = 8 if len(unsorted) < _MANY_ROWS else 11
    digits_in_word = -(-_WORD // bits)

    def by_next_digit(number: Array, order: Block) -> Block:
        word = lax.dynamic_index_in_dim(words, number // digits_in_word, keepdims=False)
        shift = (number % digits_in_word * bits).astype(jnp.uint32)
        digits = (take_rows(word, order) >> shift) & (2**bits - 1)
        return native(partial(_by_digit, 2**bits), digits.astype(jnp.int32), order)

    return repeat(0, len(words) * digits_in_word, by_next_digit, unsorted)


def stable_order(*keys: A, path: Path) -> A:
    """The rows of each lane in order of the first key, then the second. No key is negative."""
    if isinstance(keys[0], np.ndarray):
        return np.lexsort(keys[::-1], axis=0)
    return lanewise(partial(_order, path), path)(*keys)


def order_of(keys: Block) -> Block:
    """A stable ``argsort`` down the rows. For short lanes, no other is worth compiling."""
    keys = lax.stop_gradient(keys)
    if len(keys) < LONG:
        return jnp.argsort(keys, axis=0, stable=True)
    unsigned = ordinal(keys) if jnp.issubdtype(keys.dtype, jnp.floating) else keys
    return on_platform(lambda path, keys: stable_order(keys, path=path), unsigned)


def argsort(values: A) -> A:
    """The same along the last axis of a batch of floats, from either layer."""
    if isinstance(values, np.ndarray) or values.shape[-1] < LONG:
        return namespace(values).argsort(values, axis=-1, stable=True)
    return over_samples(lambda block, _: order_of(block), values)


def ascending(values: A) -> A:
    """Floats sorted along their last axis."""
    if isinstance(values, np.ndarray) or values.shape[-1] < LONG:
        return namespace(values).sort(values)
    return over_samples(lambda block, _: take_rows(block, order_of(block)), values)
