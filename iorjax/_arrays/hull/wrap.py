"""Gift wrapping: one pass over the points for each side of the hull.

The hull of a random walk has only about log n sides, and a null replicate is such a walk. So a few
passes, whose number is fixed, nearly always reach the end.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.scans import running_sums
from iorjax._types import Block, PerLane


class _Chord(NamedTuple):
    """A chord's slope, and the point where it ends: the rise and run that are left from there."""

    slope: Array
    height: Array
    reach: Array


def most_sides(rows: int) -> int:
    """How many sides are looked for. A walk's count is nearly Poisson, with this mean."""
    mean = math.log(rows) + 0.58
    return math.ceil(mean + 6.5 * math.sqrt(mean))


def _steeper(a: _Chord, b: _Chord) -> _Chord:
    """Of two that are equally steep, the longer."""
    first = (a.slope > b.slope) | ((a.slope == b.slope) & (a.reach < b.reach))
    return jax.tree.map(lambda own, other: lax.select(first, own, other), a, b)


def _lane_by_lane(values: Block) -> Block:
    """The same array. A GPU compares chords as it computes them only if each lane is contiguous."""

    def stored_flat(a: Block) -> Block:
        # A vector has only one layout. JAX's own constraint on layouts could not be exported.
        return lax.optimization_barrier(a.T.ravel()).reshape(a.T.shape).T

    return lax.platform_dependent(values, cuda=stored_flat, default=lambda a: a)


def wrap(rise: Block, run: Block) -> tuple[Block, PerLane]:
    """The majorant's slopes for non-negative rises, and the lanes in which they are all found."""
    # Where each step starts, measured from the hull's flat end, so that small late rises survive.
    height, reach = _lane_by_lane(running_sums(rise, True)), running_sums(run, True)
    no_chord = _Chord._make(jnp.array(a, rise.dtype) for a in (-1, 0, 0))

    def next_side(vertex: _Chord, _: None) -> tuple[_Chord, tuple[Array, Array]]:
        width = vertex.reach - reach
        # A sum taken as a tree is not constant over padding, so a step with no run is no vertex.
        slope = jnp.where((run > 0) & (width > 0), (vertex.height - height) / width, -1)
        chords = _Chord(slope, height, jnp.broadcast_to(reach, height.shape))
        side = jax.tree.map(lambda a: a[None], lax.reduce(chords, no_chord, _steeper, [0]))
        zero = jnp.zeros_like(vertex.height)
        side = _steeper(side, _Chord(divide(vertex.height, vertex.reach), zero, zero))  # to the end
        return side, (side.slope, vertex.reach)

    first = height[:1]
    start = _Chord(first, first, jnp.broadcast_to(reach[:1], first.shape))
    end, (slopes, starts) = lax.scan(next_side, start, length=most_sides(len(rise)), unroll=True)
    slope = slopes[0]
    for side in range(1, len(slopes)):
        slope = jnp.where(reach <= starts[side], slopes[side], slope)
    return slope, end.reach == 0
