"""All chords at once: O(n²), but one fused pass with no loop, which suits a few dozen rows.

The steepest chord from a vertex is the hull's next side, and from any other point it is steeper
than the side above it. So the hull's slope is the running minimum of the steepest chords.
"""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from iorjax._core.lanes import following
from iorjax._core.paths import Path
from iorjax._core.scans import cummax, cumsum


def chords(rise: Array, run: Array, path: Path) -> Array:
    """The hull's slopes for non-negative rises."""
    depth, reach = cumsum(rise, path, True), cumsum(run, path, True)
    end_depth, end_reach = following(depth, 0), following(reach, 0)

    def to(end: int) -> Array:
        span = reach - end_reach[end][None]
        return (depth - end_depth[end][None]) * jnp.where(span > 0, 1 / span, 0)

    return -cummax(-reduce(jnp.maximum, map(to, range(len(rise)))), path)
