"""Gift wrapping: one pass over the points for each side of the hull.

The hull of a random walk has only about log n sides, and a null replicate is such a walk. So a few
passes, whose number is fixed, nearly always reach the end.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.scans import running_sums
from iorjax._arrays.sharding import as_carry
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


def _sides(height: Array, reach: Array, has_run: Array, axis: int) -> tuple[Array, Array, Array]:
    """Each side's slope and the reach at which it starts, and the reach left after the last."""
    no_chord = _Chord._make(jnp.array(a, height.dtype) for a in (-1, 0, 0))

    def next_side(vertex: _Chord, _: None = None) -> tuple[_Chord, tuple[Array, Array]]:
        top, start = (jnp.expand_dims(a, axis) for a in (vertex.height, vertex.reach))
        # A sum taken as a tree is not constant over padding, so a step with no run is no vertex.
        slope = jnp.where(has_run & (start > reach), (top - height) / (start - reach), -1)
        chords = _Chord(slope, height, jnp.broadcast_to(reach, height.shape))
        side = lax.reduce(chords, no_chord, _steeper, [axis])
        zero = jnp.zeros_like(vertex.height)
        side = _steeper(side, _Chord(divide(vertex.height, vertex.reach), zero, zero))  # to the end
        return side, (side.slope, vertex.reach)

    top, whole = (lax.index_in_dim(a, 0, axis, keepdims=False) for a in (height, reach))
    first = as_carry(_Chord(top, top, jnp.broadcast_to(whole, top.shape)), next_side)
    count = most_sides(height.shape[axis])
    end, (slopes, starts) = lax.scan(next_side, first, length=count, unroll=True)
    return slopes, starts, end.reach


def _sides_lane_by_lane(height: Block, reach: Block, has_run: Block) -> tuple[Array, Array, Array]:
    """A GPU compares chords as it computes them only if each lane is contiguous."""
    # A vector has only one layout. JAX's own constraint on layouts could not be exported.
    stored = lax.optimization_barrier(height.T.ravel()).reshape(height.T.shape)
    return _sides(stored, reach.T, has_run.T, axis=1)


def wrap(rise: Block, run: Block) -> tuple[Block, PerLane]:
    """The majorant's slopes for non-negative rises, and the lanes in which they are all found."""
    # Where each step starts, measured from the hull's flat end, so that small late rises survive.
    height = running_sums(rise, True)
    reach = running_sums(run, True)
    slopes, starts, left = lax.platform_dependent(
        height, reach, run > 0, cuda=_sides_lane_by_lane, default=partial(_sides, axis=0)
    )
    slope = slopes[:1]
    for side in range(1, len(slopes)):
        slope = jnp.where(reach <= starts[side][None], slopes[side][None], slope)
    return slope, left[None] == 0
