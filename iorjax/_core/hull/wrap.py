"""Gift wrapping: take the steepest chord from the last vertex, in all lanes at once.

A round costs O(n) and finds one vertex in each lane. A sample near the null has about log n.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.arithmetic import integer_type
from iorjax._core.lanes import following, row_numbers, take_rows
from iorjax._core.paths import Path
from iorjax._core.scans import cumsum

# XLA vectorises an integer maximum over at most this many rows; its argmax is 25 times slower.
_WINDOW = 32


def _window_length(rows: int) -> int:
    return -(-rows // -(-rows // _WINDOW))


def _window_max(keys: Array) -> Array:
    window = _window_length(len(keys))
    lowest = keys.dtype.type(jnp.iinfo(keys.dtype).min)
    padding = ((0, -len(keys) % window), (0, 0))
    return lax.reduce_window(keys, lowest, lax.max, (window, 1), (window, 1), padding)


def _max(keys: Array) -> Array:
    while len(keys) > 1:
        keys = _window_max(keys)
    return keys


def _steepest(slope: Array, window: int) -> Array:
    """The row of the largest slope, which must be positive to count.

    A slope's last five bits give way to its row within the window, so that one pass finds both.
    Chords that close are collinear to within the rounding of the sums that they come from.
    """
    bits = lax.bitcast_convert_type(slope, integer_type(slope))
    keys = _window_max(bits & -_WINDOW | row_numbers(len(slope)) % window)
    best = _max(keys)
    start = _max(jnp.where(keys == best, row_numbers(len(keys)) * window, 0))
    return start + (best & (_WINDOW - 1)).astype(jnp.int32)


def wrap(rise: Array, run: Array, path: Path, max_rounds: int) -> tuple[Array, Array]:
    """The hull's slopes for non-negative rises, and whether `max_rounds` sufficed to find them."""
    rows = len(rise)
    window = _window_length(rows)
    padding = ((0, -rows % window), (0, 0))
    rise_left = cumsum(jnp.pad(rise, padding), path, True)
    run_left = cumsum(jnp.pad(run, padding), path, True)
    rise_after, run_after = following(rise_left, 0), following(run_left, 0)

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[0] < max_rounds) & jnp.any(state[1] > 0)

    def advance(state: Any) -> Any:
        rounds, height, width, slopes = state

        def chord(end_height: Array, end_width: Array) -> Array:
            return jnp.where(end_width < width, (height - end_height) / (width - end_width), -1)

        end = _steepest(chord(rise_after, run_after), window)
        end_height, end_width = take_rows(rise_after, end), take_rows(run_after, end)
        slope = chord(end_height, end_width)
        slopes = jnp.maximum(slopes, jnp.where(row_numbers(len(slopes)) <= end, slope, 0))
        return rounds + 1, jnp.where(height > 0, end_height, 0), end_width, slopes

    height = rise_left[:1]
    width = jnp.broadcast_to(run_left[:1], height.shape)
    start = (jnp.int32(0), height, width, jnp.zeros_like(rise_left))
    _, height, _, slopes = lax.while_loop(unfinished, advance, start)
    return slopes[:rows], ~jnp.any(height > 0)
