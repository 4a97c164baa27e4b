"""Strike out the points that lie inside a short chord, in all lanes at once.

No such point is a vertex. Of noisy data that leaves a few in a hundred for the stack, whose
branches a processor cannot predict.
"""

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import larger, smaller
from iorjax._arrays.hull.stack import Steps
from iorjax._arrays.native import get_cell, get_row, repeat, set_row
from iorjax._arrays.sweeps.loops import loop
from iorjax._arrays.sweeps.running import Running
from iorjax._types import Count

_OFFSETS = (1, 2, 4, 8, 16, 32, 96, 288)
"""How far the chords reach, on each side of a point."""
_SPARSE_OFFSETS = (1, 3, 9, 27, 81, 243)
"""Fewer chords, for lanes with runs of their own, where each chord costs a division."""


def _points(steps: Array, used: Count, concave: bool) -> Array:
    """Row k holds a coordinate of the point where step k starts. It is 0 at the hull's flat end."""

    def add(running: Running, step: Array) -> tuple[Array, tuple[()]]:
        return running.sum(-step if concave else step), ()

    # A majorant is flat at its right end, so its sums run backwards from a last row of zeros.
    margin = (0, 1) if concave else (1, 0)
    points, _ = loop(add, reverse=concave, inputs=(steps,), used=used, margin=margin)
    return points


def _offsets(rows: int, shared_runs: bool) -> list[int]:
    """The lengths of the chords that are worth trying in a chain of so many rows."""
    if shared_runs:
        return [offset for offset in _OFFSETS if offset <= max(rows // 8, 16)]
    return [offset for offset in _SPARSE_OFFSETS if offset <= max(rows // 3, 9)]


def sieve(rise: Array, run: Array, used: Count, concave: bool) -> Steps:
    """The steps between the points that are left, for non-negative rises."""
    rows, lanes = rise.shape
    height = _points(rise, used, concave)
    reach = _points(run, used, concave)
    offsets = _offsets(rows, shared_runs=run.shape[1] <= 1)
    pick_left = smaller if concave else larger
    pick_right = larger if concave else smaller

    def may_be_vertex(point: Array) -> Array:
        own_height = get_row(height, point)
        own_reach = get_row(reach, point)

        def chord(offset: int) -> Array:
            """The slope of the chord to the point that is so many rows away."""
            other = lax.min(point + offset, jnp.int32(used))
            chord_rise = get_row(height, other) - own_height
            chord_run = get_row(reach, other) - own_reach
            return chord_rise * (1 / chord_run)

        # A chord with no run is NaN. Then the point repeats, and only its first copy stays.
        left = chord(-offsets[0])
        for offset in offsets[1:]:
            left = pick_left(chord(-offset), left)
        limit = -jnp.inf if concave else jnp.inf
        right = jnp.full_like(left, limit)
        for offset in offsets:
            right = pick_right(chord(offset), right)
        # At a vertex of a majorant, every chord that arrives is steeper than every one that leaves.
        return left > right if concave else left < right

    def link(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """From the last point back, link each to the `nearest` later one that stays."""
        nearest, links = state
        point = used - 1 - i
        candidate = jnp.where(may_be_vertex(point), point, rows)
        new_nearest = lax.min(candidate, nearest)
        return new_nearest, set_row(links, nearest, point)

    last_point = jnp.full((1, lanes), used, jnp.int32)
    no_links = jnp.zeros((rows, lanes), jnp.int32)
    _, links = repeat(0, used, link, (last_point, no_links))

    def steps(row: Array, lane: Array) -> tuple[Array, Array, Array]:
        next_row = get_cell(links, row, lane)
        step_rise = get_cell(height, next_row, lane) - get_cell(height, row, lane)
        step_run = get_cell(reach, next_row, lane) - get_cell(reach, row, lane)
        return step_rise, step_run, next_row

    return steps
