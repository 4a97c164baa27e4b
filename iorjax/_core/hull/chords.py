"""All chords at once: O(n²), but one fused pass with no loop, which suits a few dozen rows.

The steepest chord from a vertex is the hull's next side, and from any other point it is steeper
than the side above it. So the hull's slope is the running minimum of the steepest chords.
"""

from functools import reduce
from itertools import accumulate

import jax.numpy as jnp
from jax import Array

from iorjax._core.lanes import row_numbers
from iorjax._core.paths import Path
from iorjax._core.scans import cummin, scan_pieces

_PIECE = 20


def _steepest(rise: Array, run: Array) -> Array:
    """The steepest chord from the start of each step of ``(pieces, rows, lanes)``."""
    rows = rise.shape[1]

    def sums(steps: Array) -> list[Array]:
        steps = jnp.pad(steps, ((0, 0), (0, rows - 1), (0, 0)))  # later chords repeat the last
        return list(accumulate(steps[:, k : k + rows] for k in range(rows)))

    pairs = zip(sums(rise), sums(run), strict=True)
    slopes = (height * jnp.where(width > 0, 1 / width, 0) for height, width in pairs)
    return reduce(lambda a, b: jnp.where(a > b, a, b), slopes)  # a maximum would look for NaN


def chords(rise: Array, run: Array, path: Path) -> Array:
    """The hull's slopes for non-negative rises."""
    return cummin(_steepest(rise[None], run[None])[0], path)


def pool_pieces(rise: Array) -> tuple[Array, Array]:
    """Pool unit steps within short pieces, which leaves the stack a fifth of noisy data.

    Each pool's first row gets its rise and run.
    """
    rows, lanes = rise.shape
    # Steps that fall this steeply pool with nothing before them.
    padded = jnp.pad(rise, ((0, -rows % _PIECE), (0, 0)), constant_values=-1e30)
    pieces = padded.reshape(-1, _PIECE, lanes)
    slope = scan_pieces(jnp.minimum, _steepest(pieces, jnp.ones_like(pieces[:1, :, :1])))
    row = row_numbers(_PIECE)[None]
    differs = slope != jnp.pad(slope[:, 1:], ((0, 0), (0, 1), (0, 0)))
    end = scan_pieces(jnp.minimum, jnp.where(differs, row, _PIECE - 1), reverse=True)
    run = (end - row + 1).astype(rise.dtype)
    return (slope * run).reshape(-1, lanes)[:rows], run.reshape(-1, lanes)[:rows]
