"""The order of values: sorting many short samples at once, and keeping them from false ties."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.arithmetic import integer_type
from iorjax._arrays.lanes import lanewise, row_numbers, take_rows
from iorjax._arrays.native import get_cell, get_row, native, repeat, set_row
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting.radix import order_of, stable_order
from iorjax._arrays.sweeps import cummin
from iorjax._types import A, namespace

_NETWORK_MIN_LANES = 8
"""With fewer lanes, the sorting network is not vectorised, and each lane is sorted alone."""
_RADIX_MIN_ROWS = 2**12
"""On fewer rows XLA's own sort takes so little time that no other is worth compiling."""
Columns = tuple[Array, ...]
"""Keys, and then any arrays that are to move with them."""


def _masks(rows: int) -> Array:
    """The stages of a bitonic network. In each, row r meets row r ^ mask."""
    # Each level merges sorted runs into runs twice as long: its first mask mirrors a run, and the
    # others halve the distance.
    masks = []
    for level in range((rows - 1).bit_length()):
        masks.append((2 << level) - 1)
        masks.extend(1 << k for k in reversed(range(level)))
    # A turn of the network's loop runs four stages, and a mask of 0 does nothing.
    padding = [0] * (-len(masks) % 4)
    return jnp.array(masks + padding, jnp.int32)


def _network(columns: Columns) -> Columns:
    """Sort with a bitonic network, applied to all lanes together.

    Every comparison puts the smaller key in the earlier row, so rows past the end can be
    thought of as infinite, and left out.
    """
    rows = len(columns[0])
    masks = _masks(rows)

    def after(stage: Array, before: Callable[[Array], Columns], row: Array) -> Columns:
        """A row after a stage, given a way to get any row before it."""
        partner = row ^ get_cell(masks, stage)
        partner = lax.select(partner < rows, partner, row)
        own_key, *own_values = before(row)
        other_key, *other_values = before(partner)
        key = jnp.where(row < partner, lax.min(own_key, other_key), lax.max(own_key, other_key))
        values = [
            lax.select(key == own_key, own, other)
            for own, other in zip(own_values, other_values, strict=True)
        ]
        return key, *values

    def two_stages(first: Array, source: Columns, target: Columns) -> Columns:
        """Write into `target` what stage `first` and the next make of `source`.

        The cache is what limits a pass over the rows, so each pass does two stages.
        """

        def stored(row: Array) -> Columns:
            return tuple(get_row(a, row) for a in source)

        def write(row: Array, target: Columns) -> Columns:
            after_first = partial(after, first, stored)
            values = after(first + 1, after_first, row)
            return jax.tree.map(partial(set_row, row=row), target, values)

        return repeat(0, rows, write, target)

    def there_and_back(turn: Array, buffers: tuple[Columns, Columns]) -> tuple[Columns, Columns]:
        # XLA would copy an array that a step both read and wrote, and two that changed places.
        current, spare = buffers
        spare = two_stages(4 * turn, current, spare)
        current = two_stages(4 * turn + 2, spare, current)
        return current, spare

    blank = jax.tree.map(jnp.zeros_like, columns)
    ordered, _ = repeat(0, len(masks) // 4, there_and_back, (columns, blank))
    return ordered


def _sort_columns(path: Path, keys: Array, *others: Array) -> Columns:
    columns = keys, *(jnp.broadcast_to(a, keys.shape) for a in others)
    if path.sequential and len(keys) > 1 and keys.shape[1] >= _NETWORK_MIN_LANES:
        return native(_network, columns)
    if path.sequential and len(keys) >= _RADIX_MIN_ROWS:
        order = stable_order(keys, path=path)
        return tuple(take_rows(column, order) for column in columns)
    return lax.sort(columns, dimension=0, is_stable=False)


def keys_of(values: A, flagged: A) -> A:
    """Integers that order as the values do. Of equal ones, those that are `flagged` come first."""
    # The bits of a non-negative float ascend with it, and its sign bit leaves room for the flag.
    unsigned = integer_type(values, signed=False)
    if isinstance(values, np.ndarray):
        keys = values.view(unsigned) << 1
        keys |= ~flagged
        return keys
    bits = lax.bitcast_convert_type(lax.stop_gradient(values), unsigned)
    return (bits << 1) | (~flagged).astype(bits.dtype)


def from_keys(keys: A, dtype: DTypeLike) -> tuple[A, A]:
    """The values and the flags that `keys_of` was given."""
    return (keys >> 1).view(dtype), (keys & 1) == 0


def _order_on_host(values: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    """``np.lexsort((~flagged, values), axis=0)``, in a fifth of the time.

    NumPy sorts integers far faster than it finds a stable order, unless little is out of order. So
    first sort integers that hold a value's leading bits, then its flag, and then its row's number.
    """
    row_bits = (len(values) - 1).bit_length()
    keys = np.maximum(values, 0, dtype=np.float64).view(np.uint64)
    keys <<= 1  # which drops the sign that 0 or NaN may have
    keys >>= row_bits + 1
    keys <<= 1
    keys |= ~flagged
    keys <<= row_bits
    keys |= np.arange(len(values), dtype=np.uint64)[:, None]
    keys.sort(axis=0)
    keys &= 2**row_bits - 1
    rough = keys.view(np.int64)
    roughly_sorted = take_rows(values, rough)
    if (roughly_sorted[:-1] <= roughly_sorted[1:]).all():
        return rough
    return take_rows(rough, np.argsort(roughly_sorted, axis=0, stable=True))


def sorting_order(values: A, flagged: A) -> A:
    """A stable permutation that sorts as `sort` does. NumPy's values may be negative or NaN too."""
    if isinstance(values, np.ndarray):
        return _order_on_host(values, flagged)
    return order_of(keys_of(values, flagged))


def _sorted(values: Array, flagged: Array, path: Path, *others: Array) -> Columns:
    """The sorted values, their flags, and the `others` in that order. It has no derivative."""
    sort_columns = lanewise(partial(_sort_columns, path), path)
    keys, *moved = sort_columns(keys_of(values, flagged), *others)
    return *from_keys(keys, values.dtype), *moved


def quick_order(values: Array, flagged: Array, path: Path) -> Array:
    """A permutation that sorts as `sort` does. It beats `sorting_order`, but is not stable."""
    _, _, order = _sorted(values, flagged, path, row_numbers(len(values)))
    return order


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _sort(values: Array, flagged: Array, path: Path) -> Columns:
    # The flags leave as numbers, since a `shard_map` takes no tangent that we could give booleans.
    ordered, flags = _sorted(values, flagged, path)
    return ordered, flags.astype(values.dtype)


@_sort.defjvp
def _sort_jvp(path: Path, primals: Columns, tangents: Columns) -> tuple[Columns, Columns]:
    values, flagged = primals
    d_values, _ = tangents
    _, flags, origin = _sorted(values, flagged, path, row_numbers(len(values)))
    flags = flags.astype(values.dtype)
    # The sorted values are taken from the input, so that a second derivative can follow them too.
    ordered = take_rows(values, origin)
    d_ordered = take_rows(d_values, origin)
    return (ordered, flags), (d_ordered, 0 * flags)


def sort(values: Array, flagged: Array, path: Path) -> Columns:
    """Sort non-negative values down the rows, each with its flag."""
    ordered, flags = _sort(values, flagged, path)
    return ordered, flags > 0


def kept_apart(values: A, ranks: A, path: Path) -> A:
    """Positive values that ascend down the rows, and do so strictly wherever their `ranks` do.

    A value that has rounded to its successor moves down to the next float. Others stay as they are.
    """
    xp = namespace(values)
    fixed = values if isinstance(values, np.ndarray) else lax.stop_gradient(values)
    # Consecutive floats have consecutive bits. So the bits minus the rank must never fall.
    bits = fixed.view(integer_type(fixed))
    ranks = ranks.astype(bits.dtype)
    lowered_bits = cummin(bits - ranks, path, reverse=True) + ranks
    lowered = lowered_bits.view(values.dtype)
    normal = lowered >= jnp.finfo(values.dtype).tiny  # there is no room below 0
    shift = xp.where(normal & (fixed < xp.inf), lowered - fixed, 0)
    return values + shift  # a sum, so that the values keep their derivatives
