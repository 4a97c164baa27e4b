"""The convex or concave curves that pass through a row of boxes, and the bounds that they share.

A curve is the generalised odds Y = G⁻¹∘F against time. Y spans hundreds of decades when ξ is
large, so it and its slopes are kept as logarithms: −inf is 0, and inf is no bound. Knots lie along
the last axis, and the arrays may be JAX's or NumPy's.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.pytree import exportable_tuple
from iorjax._types import A, Held, namespace


def product(a: A, b: A, *, upper: bool) -> A:
    """The product of two bounds, in logarithms. Zero times infinity bounds nothing."""
    xp = namespace(total := a + b)
    return xp.where(xp.isnan(total), xp.inf if upper else -xp.inf, total)


def _time_gap(first: A, second: A) -> A:
    xp = namespace(later := second > first)
    return xp.where(later, xp.log(xp.where(later, second - first, 1)), -xp.inf)


def _time_move(time: Array, log_step: Array, forward: Array) -> Array:
    step = jnp.exp(log_step)
    return jnp.where(time == jnp.inf, time, jnp.where(forward, time + step, time - step))


def _odds_gap(first: A, second: A) -> A:
    xp = namespace(later := second > first)
    share = -xp.expm1(xp.where(later, first - second, -1))
    return xp.where(later, second + xp.log(share), -xp.inf)


def _odds_move(odds: Array, log_step: Array, forward: Array) -> Array:
    return jnp.where(forward, jnp.logaddexp(odds, log_step), _odds_gap(log_step, odds))


class _Axis(NamedTuple):
    gap: Callable[[Array, Array], Array]
    """The logarithm of the second value less the first, or of 0 if that is negative."""
    move: Callable[[Array, Array, Array], Array]
    """A value plus or minus a step."""


_TIME = _Axis(_time_gap, _time_move)
_ODDS = _Axis(_odds_gap, _odds_move)


@exportable_tuple
class Edge(NamedTuple, Generic[Held]):
    """One side of a band. Each `active` corner sends a ray to the left and one to the right.

    The edge is the highest of the rays in an increasing family, and the lowest in a decreasing one.
    """

    time: Held
    odds: Held
    before: Held
    """The slope of the ray to the left."""
    after: Held
    active: Held

    def inverse(self) -> "Edge":
        return Edge(self.odds, self.time, -self.before, -self.after, self.active)


def _tightest(bounds: A, among: A | np.ndarray, *, upper: bool, axis: int = -1) -> A:
    xp = namespace(bounds)
    if upper:
        return xp.min(xp.where(among, bounds, xp.inf), axis=axis)
    return xp.max(xp.where(among, bounds, -xp.inf), axis=axis)


def _follow(
    edge: Edge, at: Array, axes: tuple[_Axis, _Axis], *, upper: bool, highest: bool
) -> Array:
    """An edge, or its inverse, at one point."""
    corner, value, before, after, active = edge
    forward = at >= corner
    run = axes[0].gap(jnp.minimum(at, corner), jnp.maximum(at, corner))
    rise = jnp.where(
        forward, product(after, run, upper=upper), product(before, run, upper=not upper)
    )
    return _tightest(axes[1].move(value, rise, forward), active, upper=not highest)


@exportable_tuple
class Envelope(NamedTuple):
    """The two edges of a band. Its methods take one point, and give a lower and an upper bound."""

    low: Edge
    """Its corners are the latest time and the least odds that each knot can have."""
    high: Edge
    """Its corners are the earliest time and the greatest odds."""

    def odds(self, time: Array, convex: bool) -> tuple[Array, Array]:
        return (
            _follow(self.low, time, (_TIME, _ODDS), upper=False, highest=convex),
            _follow(self.high, time, (_TIME, _ODDS), upper=True, highest=convex),
        )

    def time(self, odds: Array, convex: bool) -> tuple[Array, Array]:
        return (
            _follow(self.high.inverse(), odds, (_ODDS, _TIME), upper=False, highest=not convex),
            _follow(self.low.inverse(), odds, (_ODDS, _TIME), upper=True, highest=not convex),
        )

    def corners(self) -> Array:
        return jnp.concatenate([self.low.time, self.high.time])

    def slope(self, time: Array, odds: tuple[Array, Array], convex: bool) -> tuple[Array, Array]:
        """The slope to the right of a time lies between those of the chords on either side.

        These are the chords between knots, and those from the time itself to the hull's corners.
        """
        # A corner lies a hair past an age at which the odds are bounded. That bounds no slope.
        clear = time * (1 + max(1e-8, 64 * float(jnp.finfo(time.dtype).eps)))
        passed = self.low.time <= time
        ahead = clear < self.high.time
        rays, hull, own = (self.low, self.high, odds[0]) if convex else (*self[::-1], odds[1])
        inward = product(_odds_gap(hull.odds, own), -_time_gap(hull.time, time), upper=not convex)
        outward = product(_odds_gap(own, hull.odds), -_time_gap(time, hull.time), upper=convex)
        left = _tightest(
            jnp.concatenate([rays.after, inward]),
            jnp.concatenate([passed, hull.time < time]),
            upper=not convex,
        )
        right = _tightest(
            jnp.concatenate([rays.before, outward]),
            jnp.concatenate([ahead, hull.time > clear]),
            upper=convex,
        )
        return (left, right) if convex else (right, left)


def _pairs(gap: Callable[[A, A], A], first: A, second: A) -> A:
    return gap(first[..., :, None], second[..., None, :])


def _hull(time: A, odds: A, convex: bool) -> Edge:
    """The convex minorant or concave majorant of corners that ascend in both coordinates."""
    xp = namespace(time)
    later = np.triu(np.ones((time.shape[-1],) * 2, bool), 1)
    chord = _pairs(_odds_gap, odds, odds), -_pairs(_time_gap, time, time)
    inward = _tightest(product(*chord, upper=not convex), later, upper=not convex, axis=-2)
    outward = _tightest(product(*chord, upper=convex), later, upper=convex)
    if convex:
        return Edge(time, odds, xp.full_like(time, xp.inf), outward, inward <= outward)
    vertex = (inward >= outward) & (outward < xp.inf) & (time < xp.inf)
    return Edge(time, odds, xp.full_like(time, -xp.inf), outward, vertex)


def envelope(early: A, late: A, least: A, most: A, convex: bool) -> tuple[Envelope, A]:
    """The bounds on every curve that meets these limits, and whether they cross.

    Args:
        early, late: The earliest and the latest time of each knot, the origin first.
        least, most: At ``[..., i, l]`` for i < l, limits on log(Y_l − Y_i). Y is 0 at the origin.
            Their leading axes broadcast against those of the times.
        convex: Whether the curves are convex, and may end in a jump to infinity, or are concave,
            and may start with a jump from 0.
    """
    xp = namespace(early)
    onward = np.triu(np.ones(least.shape[-2:], bool))
    later = np.triu(onward, 1)

    def carried(bounds: A, *, upper: bool, forward: bool) -> A:
        """Each knot's bound, tightened by those before it, or else by those after it."""
        return _tightest(bounds[..., None, :], onward.T if forward else onward, upper=upper)

    floor = carried(xp.where(later[0], least[..., 0, :], -xp.inf), upper=False, forward=True)
    ceiling = carried(xp.where(later[0], most[..., 0, :], -xp.inf), upper=True, forward=False)
    least = xp.maximum(least, _pairs(_odds_gap, ceiling, floor))
    most = xp.minimum(most, _pairs(_odds_gap, floor, ceiling))
    early = carried(early, upper=False, forward=True)
    late = carried(late, upper=True, forward=False)
    gentlest = product(least, -_pairs(_time_gap, early, late), upper=False)
    steepest = product(most, -_pairs(_time_gap, late, early), upper=True)

    # A chord that ends by a knot bounds every slope after it, and one that starts from it, before.
    ending, starting = (gentlest, steepest) if convex else (steepest, gentlest)
    after = _tightest(ending, later, upper=not convex, axis=-2)
    after = carried(after, upper=not convex, forward=True)
    before = carried(_tightest(starting, later, upper=convex), upper=convex, forward=False)
    every = xp.ones_like(early, bool)
    if convex:
        low = Edge(late, floor, before, after, every)
        high = _hull(early, ceiling, True)
    else:
        low = _hull(late, floor, False)
        high = Edge(early, ceiling, before, after, every)
    edges = (Edge(*xp.broadcast_arrays(*edge)) for edge in (low, high))

    # A ray that passes a corner of the other edge is bent beyond the chord that leads there, and
    # a corner beyond the hull has chords on its two sides that bend the wrong way.
    return Envelope(*edges), xp.any(after > before if convex else after < before, axis=-1)
