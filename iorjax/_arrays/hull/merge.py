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
_TILE = (8, 128)
"""A TPU stores the last two axes in such tiles. If both are lanes, rows are cut for free."""


class _Search(NamedTuple):
    """The search for the root in each pair. Its arrays are ``(pairs, sides, rows, *lanes)``."""

    slope: Array
    run: Array
    """Those of the rows in doubt."""
    low: Array
    high: Array
    """The root lies between these."""
    pooled_rise: Array
    pooled_run: Array
    """Sums over the rows that are known to be pooled."""


def _by_side(left: Array, right: Array) -> Array:
    return jnp.where(np.array([True, False]).reshape(1, 2, *(1,) * (left.ndim - 2)), left, right)


def _pooled(slope: Array, root: Array) -> Array:
    return _by_side(jnp.maximum(slope, root), jnp.minimum(slope, root))


def _prune(search: _Search, chunks: int) -> _Search:
    """One round, which leaves one of so many chunks in doubt on each side."""
    pairs, _, rows, *lanes = search.slope.shape
    first = search.slope[:, :, :: rows // chunks]
    trial = jnp.clip(first, search.low, search.high).reshape(pairs, 1, 2 * chunks, *lanes)
    # Axis 2 is now the rows, and axis 3 the trials.
    slope = search.slope[:, :, :, None]
    run = search.run[:, :, :, None]
    lost = jnp.sum(run * (slope - _pooled(slope, trial[:, :, None])), axis=(1, 2))[:, None]
    lost += search.pooled_rise - trial * search.pooled_run
    low = jnp.max(jnp.where(lost >= 0, trial, search.low), axis=2, keepdims=True)
    high = jnp.min(jnp.where(lost < 0, trial, search.high), axis=2, keepdims=True)

    # The last chunk to start above the root may end below it, unless it is a single row.
    chunk = jnp.arange(chunks, dtype=jnp.int32).reshape(1, 1, chunks, *(1,) * len(lanes))
    crossing = jnp.sum(first >= high, axis=2, keepdims=True, dtype=jnp.int32) - 1
    pooled = _by_side(chunk > crossing, chunk < crossing + int(chunks == rows))

    def over_chunks(chosen: Array, values: Array) -> Array:
        values = values.reshape(pairs, 2, chunks, -1, *values.shape[3:])
        return jnp.sum(jnp.where(chosen[:, :, :, None], values, 0), axis=2)

    def pooled_sum(values: Array) -> Array:
        return jnp.sum(over_chunks(pooled, values), axis=(1, 2), keepdims=True)

    return _Search(
        over_chunks(chunk == crossing, search.slope),
        over_chunks(chunk == crossing, search.run),
        low,
        high,
        search.pooled_rise + pooled_sum(search.slope * search.run),
        search.pooled_run + pooled_sum(search.run),
    )


def _rounds(half: int) -> list[int]:
    """Into how many chunks each round cuts what is in doubt. Their product is `half`."""
    rounds = []
    rows = half
    while rows > 1:
        most = min(_WORK * half // rows, rows)
        rounds.append(next(k for k in range(most, 0, -1) if rows % k == 0))
        rows //= rounds[-1]
    return rounds


def _join(slope: Array, run: Array) -> Array:
    """Join pairs of halves, given as ``(pairs, 2, half, *lanes)``."""
    last = slope[:, :1, -1:]
    first = slope[:, 1:, :1]
    # If these two are in order, the bracket is closed already, and nothing moves.
    zero = jnp.zeros_like(last)
    search = _Search(slope, run, last, jnp.maximum(last, first), zero, zero)
    for chunks in _rounds(slope.shape[2]):
        search = _prune(search, chunks)
    # The bracket keeps rounding from moving a row that is not pooled.
    mean = divide(search.pooled_rise, search.pooled_run)
    return _pooled(slope, jnp.clip(mean, search.low, search.high))


def merge(rise: Array, run: Array, path: Path) -> Array:
    """The slopes of each lane's majorant."""
    rows, lanes = rise.shape
    levels = ((rows - 1) // SHORT).bit_length()
    # Pieces of 20, 24, 28 or 32 rows need little padding, and can be cut into chunks.
    piece = 4 * -(-rows // (4 << levels))
    rise, run = (jnp.pad(a, ((0, (piece << levels) - rows), (0, 0))) for a in (rise, run))
    slope = chords(rise, run, piece, path)
    if lanes % math.prod(_TILE) == 0:
        slope, run = (a.reshape(len(a), -1, min(a.shape[1], _TILE[1])) for a in (slope, run))
    own = slope.shape[1:]
    shared = run.shape[1:]
    for level in range(levels):
        halves = -1, 2, piece << level
        slope = _join(slope.reshape(*halves, *own), run.reshape(*halves, *shared))
    return slope.reshape(-1, lanes)[:rows]
