"""All chords at once: O(n²), but one fused pass with no branch, which suits a few dozen rows.

The steepest chord from a vertex is the majorant's next side, and from any other point it is
steeper than the side above it. So the slope is the running minimum of the steepest chords.

A longer chain can be cut into *pieces*: short stretches of consecutive rows, each solved alone.
"""

from functools import reduce
from itertools import accumulate

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import larger
from iorjax._arrays.lanes import row_numbers
from iorjax._arrays.native import repeat
from iorjax._arrays.paths import Path

SHORT = 32
"""The most rows that `chords` solves."""
_POOLED = 20
"""The length of the pieces in `pool_pieces`."""


def _steepest(rise: Array, run: Array, path: Path) -> Array:
    """The steepest chord from the start of each step of ``(pieces, rows, lanes)``."""
    rows = rise.shape[1]

    def sums(steps: Array) -> list[Array]:
        """Entry k holds the sum of the k + 1 steps that start at each row."""
        steps = jnp.pad(steps, ((0, 0), (0, rows - 1), (0, 0)))  # later chords repeat the last
        shifted = (lax.slice_in_dim(steps, k, k + rows, axis=1) for k in range(rows))
        return list(accumulate(shifted))

    heights = sums(rise)
    widths = sums(run)
    # A chord with no run is NaN, which `larger` passes over. A row that has only such chords
    # starts at +∞, so that it does not affect the running minimum.
    steepest = jnp.where(widths[-1] > 0, -jnp.inf, jnp.inf).astype(rise.dtype)
    inverses = [1 / width for width in widths]
    if not path.sequential and run.shape[2] == 1:  # or XLA would divide again in every lane
        inverses = list(lax.optimization_barrier(jnp.stack(inverses)))
    for height, inverse in zip(heights, inverses, strict=True):
        steepest = larger(height * inverse, steepest)
    return steepest


def _least_so_far(x: Array, path: Path, reverse: bool = False) -> Array:
    """Running minima down the rows of each piece of ``(pieces, rows, lanes)``."""
    if not path.sequential:
        return lax.cummin(x, 1, reverse)
    rows = x.shape[1]

    def row_of(x: Array, row: Array) -> Array:
        return lax.dynamic_slice_in_dim(x, row, 1, axis=1, allow_negative_indices=False)

    def step(i: Array, x: Array) -> Array:
        here = rows - 1 - i if reverse else i
        before = rows - i if reverse else i - 1
        least = lax.min(row_of(x, before), row_of(x, here))
        return lax.dynamic_update_slice_in_dim(x, least, here, axis=1, allow_negative_indices=False)

    return repeat(1, rows, step, x)


def _pieces(steps: Array, length: int, padding: float = 0) -> Array:
    """The steps as ``(pieces, length, lanes)``, with the last piece filled up with `padding`."""
    padded = jnp.pad(steps, ((0, -len(steps) % length), (0, 0)), constant_values=padding)
    return padded.reshape(-1, length, steps.shape[1])


def chords(rise: Array, run: Array, length: int, path: Path) -> Array:
    """The slopes of the majorant of each piece of this length, and 0 in a piece with no run."""
    runs = _pieces(run, length)
    # The maximum is taken row by row, since a native function may hold no reduction.
    has_run = reduce(lax.max, jnp.split(runs, length, axis=1)) > 0
    steepest = _steepest(_pieces(rise, length), runs, path)
    slope = _least_so_far(steepest, path)
    slope = jnp.where(has_run, slope, 0)
    return slope.reshape(-1, rise.shape[1])[: len(rise)]


def pool_pieces(rise: Array, path: Path) -> tuple[Array, Array]:
    """Pool unit steps of any sign within short pieces, which leaves a fifth of noisy data.

    Each pool's first row gets its rise and run.
    """
    rows, lanes = rise.shape
    pieces = _pieces(rise, _POOLED, -1e30)  # steps that fall this steeply pool with nothing
    unit_runs = jnp.ones_like(pieces[:1, :, :1])
    steepest = _steepest(pieces, unit_runs, path)
    slope = _least_so_far(steepest, path)
    # A pool ends at the first row whose successor has another slope.
    row = row_numbers(_POOLED)[None]
    next_slope = jnp.pad(slope[:, 1:], ((0, 0), (0, 1), (0, 0)))
    ends = jnp.where(slope != next_slope, row, _POOLED - 1)
    end = _least_so_far(ends, path, reverse=True)
    run = (end - row + 1).astype(rise.dtype)
    pooled_rise = (slope * run).reshape(-1, lanes)[:rows]
    pooled_run = run.reshape(-1, lanes)[:rows]
    return pooled_rise, pooled_run
