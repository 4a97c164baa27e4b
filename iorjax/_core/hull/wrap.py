"""Gift wrapping from the right: take the flattest chord to the last vertex, in all lanes at once.

A round costs O(n) and finds one vertex in each lane. A sample near the null has about log n.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.arithmetic import integer_type
from iorjax._core.lanes import row_numbers, take_rows
from iorjax._core.paths import Path
from iorjax._core.scans import cumsum

_TAGS = 16
_WINDOW = 32


def _min(keys: Array) -> Array:
    """The smallest integer in each lane. XLA vectorises short windows, but not ``jnp.min``."""
    highest = keys.dtype.type(jnp.iinfo(keys.dtype).max)
    while len(keys) > 1:
        window = -(-len(keys) // -(-len(keys) // _WINDOW))
        padding = ((0, -len(keys) % window), (0, 0))
        keys = lax.reduce_window(keys, highest, lax.min, (window, 1), (window, 1), padding)
    return keys


def _argmin(parts: list[Array]) -> Array:
    """The row of the smallest positive float, in an array that is given in equal parts.

    XLA's own argmin is 25 times slower. Here a value's last four bits give way to the number of
    its part, so that one pass over the parts, fused with what computes them, finds both. Slopes
    that close are equal to within the rounding of the sums that they come from.
    """
    bits = [lax.bitcast_convert_type(part, integer_type(part)) for part in parts]
    keys = reduce(jnp.minimum, (part & -_TAGS | tag for tag, part in enumerate(bits)))
    best = _min(keys)
    row = _min(jnp.where(keys == best, row_numbers(len(keys)), len(keys)))
    return (best & (_TAGS - 1)).astype(jnp.int32) * len(keys) + row


def wrap(rise: Array, run: Array, path: Path, max_rounds: int) -> tuple[Array, Array]:
    """The hull's slopes for non-negative rises, and whether `max_rounds` sufficed to find them."""
    rows = len(rise)
    parts = next((count for count in (8, 10, 13) if rows % count == 0), 8)
    padding = ((0, -rows % parts), (0, 0))
    # Each step's start, measured back from the right end.
    depth, reach = (cumsum(jnp.pad(a, padding), path, True) for a in (rise, run))
    length = len(depth) // parts
    slices = [slice(k * length, (k + 1) * length) for k in range(parts)]

    def short(vertex_reach: Array) -> Array:
        return jnp.min(vertex_reach - reach[:1]) < 0

    def advance(state: Any) -> Any:
        rounds, vertex_depth, vertex_reach, slopes = state

        def chord(depth: Array, reach: Array) -> Array:
            slope = (depth - vertex_depth) / (reach - vertex_reach)
            return jnp.where(reach > vertex_reach, slope, jnp.inf)

        # A lane that has finished sees only infinite slopes, and stays at row 0.
        start = _argmin([chord(depth[part], reach[part]) for part in slices])
        vertex = take_rows(depth, start), take_rows(reach, start)
        slopes = jnp.minimum(slopes, jnp.where(reach <= vertex[1], chord(*vertex), jnp.inf))
        # Without the bound this compiles to a masked store, which halves the speed on a Zen 3.
        return rounds + 1, *vertex, jnp.maximum(slopes, 0)

    corner = jnp.zeros_like(depth[:1])
    state = (jnp.int32(0), corner, corner, jnp.full_like(depth, jnp.finfo(depth.dtype).max))
    state = lax.while_loop(lambda s: (s[0] < max_rounds) & short(s[2]), advance, state)
    return state[3][:rows], ~short(state[2])
