"""Merge solved halves, level by level: O(n log n) work, on a schedule that no input changes.

Joining two decreasing fits pools the end of the left one with the start of the right one, at some
slope v. The joint fit is max(left, v) and then min(right, v), where v is the root of a decreasing
function: the rise that this would lose.

The root is found by pruning. Cut each half into chunks, and try each chunk's first slope as v. That
brackets the root so closely that only one chunk of each half is still in doubt: every other is
pooled whole, or not at all. The next round reads that chunk alone, so it can afford many more
trials, and three rounds serve a million rows. All sums are over pooled rows, so none cancels, and
nothing is gathered or scattered.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull.chords import SHORT, chords
from iorjax._arrays.paths import Path

_WORK = 8
"""In a round, the rows in doubt times their chunks are at most this many times all the rows."""
_TPU_LAYOUT = (8, 128)
"""A TPU stores the last two axes in units of this shape. If both are lanes, it costs nothing to
cut the rows."""


class _BridgeSearch(NamedTuple):
    """The search for the root in each pair. Its arrays are ``(pairs, sides, rows, *lanes)``."""

    slope: Array
    """The slopes of the rows that are still in doubt."""
    run: Array
    """The runs of the rows that are still in doubt."""
    low: Array
    """A lower bound on the root."""
    high: Array
    """An upper bound on the root."""
    pooled_rise: Array
    """The total rise of the rows that are known to be pooled."""
    pooled_run: Array
    """The total run of the rows that are known to be pooled."""


def _by_side(left: Array, right: Array) -> Array:
    """`left` in the left half of each pair, and `right` in the right half."""
    trailing = (1,) * (left.ndim - 2)
    is_left = np.array([True, False]).reshape(1, 2, *trailing)
    return jnp.where(is_left, left, right)


def _pooled(slope: Array, root: Array) -> Array:
    """The slopes of both halves, once they are joined at the slope `root`."""
    return _by_side(jnp.maximum(slope, root), jnp.minimum(slope, root))


def _prune(search: _BridgeSearch, chunks: int) -> _BridgeSearch:
    """One round of the search, which leaves one of so many chunks in doubt on each side."""
    pairs, _, rows, *lanes = search.slope.shape
    first = search.slope[:, :, :: rows // chunks]
    trial = jnp.clip(first, search.low, search.high).reshape(pairs, 1, 2 * chunks, *lanes)
    # Axis 2 is now the rows, and axis 3 the trials.
    slope = search.slope[:, :, :, None]
    run = search.run[:, :, :, None]
    joined = _pooled(slope, trial[:, :, None])
    lost = jnp.sum(run * (slope - joined), axis=(1, 2))[:, None]
    lost += search.pooled_rise - trial * search.pooled_run
    low = jnp.max(jnp.where(lost >= 0, trial, search.low), axis=2, keepdims=True)
    high = jnp.min(jnp.where(lost < 0, trial, search.high), axis=2, keepdims=True)

    # The last chunk to start above the root may end below it, unless it is a single row.
    chunk = jnp.arange(chunks, dtype=jnp.int32).reshape(1, 1, chunks, *(1,) * len(lanes))
    crossing = jnp.sum(first >= high, axis=2, keepdims=True, dtype=jnp.int32) - 1
    crossing_is_settled = chunks == rows
    pooled = _by_side(chunk > crossing, chunk < crossing + int(crossing_is_settled))

    def over_chunks(chosen: Array, values: Array) -> Array:
        """The `chosen` chunks of the values, added row by row into one chunk."""
        values = values.reshape(pairs, 2, chunks, -1, *values.shape[3:])
        return jnp.sum(jnp.where(chosen[:, :, :, None], values, 0), axis=2)

    def pooled_sum(values: Array) -> Array:
        return jnp.sum(over_chunks(pooled, values), axis=(1, 2), keepdims=True)

    return _BridgeSearch(
        slope=over_chunks(chunk == crossing, search.slope),
        run=over_chunks(chunk == crossing, search.run),
        low=low,
        high=high,
        pooled_rise=search.pooled_rise + pooled_sum(search.slope * search.run),
        pooled_run=search.pooled_run + pooled_sum(search.run),
    )


def _rounds(half: int) -> list[int]:
    """Into how many chunks each round cuts what is in doubt. Their product is `half`."""
    rounds = []
    rows = half
    while rows > 1:
        most = min(_WORK * half // rows, rows)
        chunks = max(k for k in range(1, most + 1) if rows % k == 0)
        rounds.append(chunks)
        rows //= chunks
    return rounds


def _join(slope: Array, run: Array) -> Array:
    """Join pairs of halves, given as ``(pairs, 2, half, *lanes)``."""
    last_of_left = slope[:, :1, -1:]
    first_of_right = slope[:, 1:, :1]
    zero = jnp.zeros_like(last_of_left)
    # If these two slopes are in order, the bracket is closed already, and nothing moves.
    high = jnp.maximum(last_of_left, first_of_right)
    search = _BridgeSearch(
        slope, run, low=last_of_left, high=high, pooled_rise=zero, pooled_run=zero
    )
    for chunks in _rounds(slope.shape[2]):
        search = _prune(search, chunks)
    # The bracket keeps rounding from moving a row that is not pooled.
    mean = divide(search.pooled_rise, search.pooled_run)
    root = jnp.clip(mean, search.low, search.high)
    return _pooled(slope, root)


def _with_two_lane_axes(values: Array) -> Array:
    """The lanes as two axes, which suit `_TPU_LAYOUT`."""
    rows, lanes = values.shape
    _, widest = _TPU_LAYOUT
    return values.reshape(rows, -1, min(lanes, widest))


def merge(rise: Array, run: Array, path: Path) -> Array:
    """The slopes of each lane's majorant."""
    rows, lanes = rise.shape
    levels = ((rows - 1) // SHORT).bit_length()
    # `chords` first solves 2**levels stretches of equal length. Lengths of 20, 24, 28 or 32 rows
    # need little padding, and can be cut into chunks.
    length = 4 * math.ceil(rows / (4 << levels))
    padding = ((0, (length << levels) - rows), (0, 0))
    rise = jnp.pad(rise, padding)
    run = jnp.pad(run, padding)
    slope = chords(rise, run, length, path)
    if lanes % math.prod(_TPU_LAYOUT) == 0:
        slope = _with_two_lane_axes(slope)
        run = _with_two_lane_axes(run)
    slope_lanes = slope.shape[1:]
    run_lanes = run.shape[1:]  # all lanes may share their runs
    for level in range(levels):
        halves = (-1, 2, length << level)
        slope = _join(slope.reshape(*halves, *slope_lanes), run.reshape(*halves, *run_lanes))
    return slope.reshape(-1, lanes)[:rows]
