"""Strike out the points that lie inside a short chord, in all lanes at once.

No such point is a vertex. Of noisy data that leaves a few in a hundred for the stack, whose
branches a processor cannot predict.
"""

from functools import reduce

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
"""For lanes with runs of their own, where each chord costs a division."""


def _points(steps: Array, used: Count, concave: bool) -> Array:
    """Row k holds a coordinate of the point where step k starts. It is 0 at the hull's flat end."""

    def add(running: Running, step: Array) -> tuple[Array, tuple[()]]:
        return running.sum(-step if concave else step), ()

    return loop(add, concave, (steps,), used, (0, 1) if concave else (1, 0))[0]


def sieve(rise: Array, run: Array, used: Count, concave: bool) -> Steps:
    """The steps between the points that are left, for non-negative rises."""
    rows, lanes = rise.shape
    height, reach = (_points(a, used, concave) for a in (rise, run))
    offsets = [offset for offset in _OFFSETS if offset <= max(rows // 8, 16)]
    if run.shape[1] > 1:
        offsets = [offset for offset in _SPARSE_OFFSETS if offset <= max(rows // 3, 9)]
    pick_left, pick_right = (smaller, larger) if concave else (larger, smaller)

    def link(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """From the last point back, link each to the `nearest` later one that stays."""
        nearest, links = state
        point = used - 1 - i
        here = get_row(height, point), get_row(reach, point)

        def chord(offset: int) -> Array:
            other = lax.min(point + offset, jnp.int32(used))
            return (get_row(height, other) - here[0]) * (1 / (get_row(reach, other) - here[1]))

        # A chord with no run is NaN. Then the point repeats, and only its first copy stays.
        left = reduce(lambda a, b: pick_left(b, a), (chord(-offset) for offset in offsets))
        limit = jnp.full_like(left, -jnp.inf if concave else jnp.inf)
        right = reduce(lambda a, b: pick_right(b, a), map(chord, offsets), limit)
        # At a vertex of a majorant, every chord that arrives is steeper than every one that leaves.
        stays = left > right if concave else left < right
        return lax.min(jnp.where(stays, point, rows), nearest), set_row(links, nearest, point)

    start = jnp.full((1, lanes), used, jnp.int32), jnp.zeros((rows, lanes), jnp.int32)
    links = repeat(0, used, link, start)[1]

    def steps(row: Array, lane: Array) -> tuple[Array, Array, Array]:
        after = get_cell(links, row, lane)
        rise, run = (get_cell(a, after, lane) - get_cell(a, row, lane) for a in (height, reach))
        return rise, run, after

    return steps
