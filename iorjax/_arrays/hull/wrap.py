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


def most_sides(rows: int, deviations: float = 6.5) -> int:
    """How many sides to allow for: a random walk's mean, and so many standard deviations more."""
    # A random walk's number of sides is nearly Poisson, with this mean.
    mean = math.log(rows) + 0.58
    return math.ceil(mean + deviations * math.sqrt(mean))


def _steeper(a: _Chord, b: _Chord) -> _Chord:
    """The steeper of two chords, or the longer if they are equally steep."""
    first = (a.slope > b.slope) | ((a.slope == b.slope) & (a.reach < b.reach))
    return jax.tree.map(lambda own, other: lax.select(first, own, other), a, b)


def _sides(height: Array, reach: Array, has_run: Array, axis: int) -> tuple[Array, Array, Array]:
    """Find the sides of the majorant of points that run along `axis`.

    Returns:
        Each side's slope, the reach at which each starts, and the reach left after the last.
    """
    no_chord = _Chord(
        slope=jnp.array(-1, height.dtype),
        height=jnp.array(0, height.dtype),
        reach=jnp.array(0, height.dtype),
    )

    def next_side(vertex: _Chord, _: None = None) -> tuple[_Chord, tuple[Array, Array]]:
        """The steepest chord from the vertex at which the side before has ended."""
        from_height = jnp.expand_dims(vertex.height, axis)
        from_reach = jnp.expand_dims(vertex.reach, axis)
        # A sum taken as a tree is not constant over padding, so a step with no run is no vertex.
        is_candidate = has_run & (from_reach > reach)
        slope = jnp.where(is_candidate, (from_height - height) / (from_reach - reach), -1)
        chords = _Chord(slope, height, jnp.broadcast_to(reach, height.shape))
        side = lax.reduce(chords, no_chord, _steeper, [axis])
        zero = jnp.zeros_like(vertex.height)
        to_the_end = _Chord(divide(vertex.height, vertex.reach), zero, zero)
        side = _steeper(side, to_the_end)
        return side, (side.slope, vertex.reach)

    first_height = lax.index_in_dim(height, 0, axis, keepdims=False)
    first_reach = lax.index_in_dim(reach, 0, axis, keepdims=False)
    first_reach = jnp.broadcast_to(first_reach, first_height.shape)
    # No chord arrives at the first point, so its slope is a placeholder that nothing reads.
    first = _Chord(slope=first_height, height=first_height, reach=first_reach)
    first = as_carry(first, next_side)
    count = most_sides(height.shape[axis])
    end, (slopes, starts) = lax.scan(next_side, first, length=count, unroll=True)
    return slopes, starts, end.reach


def _sides_lane_by_lane(height: Block, reach: Block, has_run: Block) -> tuple[Array, Array, Array]:
    """`_sides` with each lane contiguous in memory.

    Only then does a GPU compare the chords as it computes them.
    """
    # A vector has only one layout. JAX's own constraint on layouts could not be exported.
    vector = lax.optimization_barrier(height.T.ravel())
    stored = vector.reshape(height.T.shape)
    return _sides(stored, reach.T, has_run.T, axis=1)


def wrap(rise: Block, run: Block) -> tuple[Block, PerLane]:
    """The majorant's slopes for non-negative rises, and the lanes in which they are all found."""
    # Where each step starts, measured from the hull's flat end, so that small late rises survive.
    height = running_sums(rise, reverse=True)
    reach = running_sums(run, reverse=True)
    slopes, starts, reach_left = lax.platform_dependent(
        height, reach, run > 0, cuda=_sides_lane_by_lane, default=partial(_sides, axis=0)
    )
    slope = slopes[:1]
    for side in range(1, len(slopes)):
        slope = jnp.where(reach <= starts[side][None], slopes[side][None], slope)
    found = reach_left[None] == 0
    return slope, found
