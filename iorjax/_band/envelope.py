"""The convex or concave curves that pass through a row of boxes, and the bounds that they share.

A curve is the generalised odds Y = G⁻¹∘F against time. Y spans hundreds of decades when ξ is
large, so it and its slopes are kept as logarithms: −inf is 0, and inf is no bound. Knots lie along
the last axis, and the arrays may be JAX's or NumPy's.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.pytree import exportable_tuple
from iorjax._band.limits import log_rise
from iorjax._band.staircase import Staircase
from iorjax._band.thinning import Thinned
from iorjax._types import A, Held, namespace


def product(a: A, b: A, *, upper: bool) -> A:
    """The product of two bounds, in logarithms. Zero times infinity bounds nothing."""
    total = a + b
    xp = namespace(total)
    no_bound = xp.inf if upper else -xp.inf
    return xp.where(xp.isnan(total), no_bound, total)


def _time_gap(first: A, second: A) -> A:
    """log(second − first) for two times, or −inf unless the second is later."""
    later = second > first
    xp = namespace(later)
    gap = xp.where(later, second - first, 1)
    return xp.where(later, xp.log(gap), -xp.inf)


def _time_move(time: Array, log_step: Array, forward: Array) -> Array:
    """A time, moved forward or back by a step. An infinite time stays infinite."""
    step = jnp.exp(log_step)
    never = time == jnp.inf
    moved = jnp.where(forward, time + step, time - step)
    return jnp.where(never, time, moved)


def _odds_gap(first: A, second: A) -> A:
    """log(Y₂ − Y₁), given log Y₁ and log Y₂, or −inf unless the second is greater."""
    greater = second > first
    xp = namespace(greater)
    share = -xp.expm1(xp.where(greater, first - second, -1))
    return xp.where(greater, second + xp.log(share), -xp.inf)


def _odds_move(odds: Array, log_step: Array, forward: Array) -> Array:
    """log Y, after Y has moved up or down by a step. Y stops at 0."""
    return jnp.where(forward, jnp.logaddexp(odds, log_step), _odds_gap(log_step, odds))


class _Axis(NamedTuple):
    """The arithmetic of one coordinate, since times are kept as they are and odds as logarithms."""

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
    """The slope of the ray to the right."""
    active: Held

    def inverse(self) -> "Edge":
        """The edge with its axes swapped, which gives the time as a function of the odds."""
        return Edge(self.odds, self.time, -self.before, -self.after, self.active)


def _tightest(bounds: A, among: A | np.ndarray, *, upper: bool, axis: int = -1) -> A:
    """The least of some upper bounds, or the greatest of some lower ones, where `among` holds."""
    xp = namespace(bounds)
    if upper:
        return xp.min(xp.where(among, bounds, xp.inf), axis=axis)
    return xp.max(xp.where(among, bounds, -xp.inf), axis=axis)


def _follow(
    edge: Edge, at: Array, axes: tuple[_Axis, _Axis], *, upper: bool, highest: bool
) -> Array:
    """The height of an edge, or of its inverse, at one point.

    Args:
        axes: The axis on which the point lies, and the axis of the height.
        upper: Whether the edge is an upper bound.
        highest: Whether the edge is the highest of its rays, or the lowest.
    """
    across, up = axes
    corner, value, before, after, active = edge
    forward = at >= corner
    run = across.gap(jnp.minimum(at, corner), jnp.maximum(at, corner))
    gain = product(after, run, upper=upper)
    loss = product(before, run, upper=not upper)  # it is subtracted, so it bounds the other way
    change = jnp.where(forward, gain, loss)
    heights = up.move(value, change, forward)
    return _tightest(heights, active, upper=not highest)


@exportable_tuple
class Envelope(NamedTuple):
    """The two edges of a band. Its methods take one point, and give a lower and an upper bound."""

    low: Edge
    """The lower edge. Its corners are the latest time and the least odds of each knot."""
    high: Edge
    """The upper edge. Its corners are the earliest time and the greatest odds of each knot."""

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
        """The times at which either edge may bend."""
        return jnp.concatenate([self.low.time, self.high.time])

    def slope(self, time: Array, odds: tuple[Array, Array], convex: bool) -> tuple[Array, Array]:
        """Bounds on the slope just right of a time, given the bounds on the `odds` there.

        The slope lies between those of the chords on either side. These are the chords between
        knots, and the chords from the time itself to the hull's corners.
        """
        # A corner lies a hair past an age at which the odds are bounded. That bounds no slope.
        hair = max(1e-8, 64 * float(jnp.finfo(time.dtype).eps))
        clear = time * (1 + hair)
        passed = self.low.time <= time
        ahead = clear < self.high.time
        least_odds, most_odds = odds
        if convex:
            rays = self.low
            hull = self.high
            own = least_odds
        else:
            rays = self.high
            hull = self.low
            own = most_odds
        inward = product(_odds_gap(hull.odds, own), -_time_gap(hull.time, time), upper=not convex)
        outward = product(_odds_gap(own, hull.odds), -_time_gap(time, hull.time), upper=convex)

        left_slopes = jnp.concatenate([rays.after, inward])
        on_left = jnp.concatenate([passed, hull.time < time])
        left = _tightest(left_slopes, on_left, upper=not convex)

        right_slopes = jnp.concatenate([rays.before, outward])
        on_right = jnp.concatenate([ahead, hull.time > clear])
        right = _tightest(right_slopes, on_right, upper=convex)
        return (left, right) if convex else (right, left)


def _pairs(gap: Callable[[A, A], A], first: A, second: A) -> A:
    """A square that holds, at ``[..., i, l]``, the gap from `first` at i to `second` at l."""
    return gap(first[..., :, None], second[..., None, :])


def _hull(time: A, odds: A, convex: bool) -> Edge:
    """The convex minorant or concave majorant of corners that ascend in both coordinates."""
    xp = namespace(time)
    count = time.shape[-1]
    later = np.triu(np.ones((count, count), bool), 1)
    rise = _pairs(_odds_gap, odds, odds)
    per_run = -_pairs(_time_gap, time, time)
    # A corner is on the hull if the tightest chords into it and out of it bend the right way.
    inward = _tightest(product(rise, per_run, upper=not convex), later, upper=not convex, axis=-2)
    outward = _tightest(product(rise, per_run, upper=convex), later, upper=convex)
    if convex:
        vertex = (inward <= outward) & (odds < xp.inf)
        return Edge(time, odds, xp.full_like(time, xp.inf), outward, vertex)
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
        among = onward.T if forward else onward
        return _tightest(bounds[..., None, :], among, upper=upper)

    # The limits on Y at each knot are those on its rise from the origin, and Y never falls.
    floor = xp.where(later[0], least[..., 0, :], -xp.inf)
    floor = carried(floor, upper=False, forward=True)
    ceiling = xp.where(later[0], most[..., 0, :], -xp.inf)
    ceiling = carried(ceiling, upper=True, forward=False)
    least = xp.maximum(least, _pairs(_odds_gap, ceiling, floor))
    most = xp.minimum(most, _pairs(_odds_gap, floor, ceiling))
    early = carried(early, upper=False, forward=True)
    late = carried(late, upper=True, forward=False)
    gentlest = product(least, -_pairs(_time_gap, early, late), upper=False)
    steepest = product(most, -_pairs(_time_gap, late, early), upper=True)

    # A chord that ends by a knot bounds every slope after the knot. A chord that starts at a knot,
    # or later, bounds every slope before the knot.
    ending = gentlest if convex else steepest
    starting = steepest if convex else gentlest
    after = _tightest(ending, later, upper=not convex, axis=-2)
    after = carried(after, upper=not convex, forward=True)
    before = _tightest(starting, later, upper=convex)
    before = carried(before, upper=convex, forward=False)
    every = xp.ones_like(early, bool)
    if convex:
        low = Edge(late, floor, before, after, every)
        high = _hull(early, ceiling, convex=True)
    else:
        low = _hull(late, floor, convex=False)
        high = Edge(early, ceiling, before, after, every)
    low = Edge(*xp.broadcast_arrays(*low))
    high = Edge(*xp.broadcast_arrays(*high))

    # A ray that passes a corner of the other edge is bent beyond the chord that leads there, and
    # a corner beyond the hull has chords on its two sides that bend the wrong way.
    bent_wrongly = after > before if convex else after < before
    return Envelope(low, high), xp.any(bent_wrongly, axis=-1)


class Boxes(NamedTuple):
    """The arguments of `envelope`. The samples' axes come first, and then the knots."""

    early: Any
    late: Any
    least: Any
    most: Any

    def with_marks(self, marks: Thinned, ceiling: Any) -> "Boxes":
        """The boxes with a further knot for each mark, whose log Y is at most this ceiling.

        That knot is the age at which the hazard reaches the sum that `thinning` bounds. It is no
        earlier than the mark, and lies in order among the failures.
        """
        xp = namespace(self.early)
        count = self.early.shape[-1]
        padding = [(0, 0)] * (self.early.ndim - 1) + [(0, ceiling.shape[-1])] * 2
        square = (*self.early.shape, count)
        least, most = (
            xp.pad(xp.broadcast_to(limit, square), padding, constant_values=no_limit)
            for limit, no_limit in ((self.least, -np.inf), (self.most, np.inf))
        )
        ceilings = xp.concatenate([xp.full_like(self.early, np.inf), ceiling], axis=-1)
        most = xp.minimum(most, _from_origin(ceilings, np.inf))
        early = xp.concatenate([self.early, marks.ages], axis=-1)
        late = xp.concatenate([self.late, xp.full_like(marks.ages, np.inf)], axis=-1)

        knots = xp.broadcast_to(np.arange(count, dtype=np.int32), self.early.shape)
        # A mark follows the knot before it, unless it is past them all, or a copy of the origin.
        places = xp.where(
            marks.share > 1, 2 * count, xp.where(marks.share > 0, 2 * marks.stage + 1, 0)
        )
        order = xp.argsort(xp.concatenate([2 * knots, places], axis=-1), axis=-1, stable=True)

        def in_order(limits: Any) -> Any:
            rows = xp.take_along_axis(limits, order[..., :, None], axis=-2)
            return xp.take_along_axis(rows, order[..., None, :], axis=-1)

        early, late = (xp.take_along_axis(a, order, axis=-1) for a in (early, late))
        return Boxes(early, late, in_order(least), in_order(most))

    @staticmethod
    def of_runs(edges: Staircase, xi: Any, count: int) -> "Boxes":
        """So many boxes: one for each step of the runs' edges, and then copies of the last."""
        xp = namespace(edges.early)
        early, ceiling, late, floor = edges.padded(count)
        # Somewhere in a bin of ages the hazard meets both limits, unless it rises past them both.
        floor = xp.minimum(floor, ceiling)
        least = _from_origin(log_odds(xi, floor), -np.inf)
        return Boxes(early, late, least, _from_origin(log_odds(xi, ceiling), np.inf))

    def where(self, chosen: Any, other: "Boxes") -> "Boxes":
        """These boxes in the `chosen` samples, ``(..., 1)``, and the `other` ones in the rest."""
        xp = namespace(self.early)
        times = (xp.where(chosen, a, b) for a, b in zip(self[:2], other[:2], strict=True))
        rises = (
            xp.where(chosen[..., None], a, b) for a, b in zip(self[2:], other[2:], strict=True)
        )
        return Boxes(*times, *rises)


def log_odds(xi: Any, hazard: Any) -> Any:
    """log Y at a limit on the cumulative hazard. An infinite one bounds nothing."""
    xp = namespace(hazard)
    finite = hazard < np.inf
    return xp.where(finite, log_rise(xi, 0.0, xp.where(finite, hazard, 0)), np.inf)


def _from_origin(limits: Any, no_limit: float) -> Any:
    """A square that limits the rises from the origin alone."""
    count = limits.shape[-1]
    first = (np.arange(count) == 0).reshape((1,) * (limits.ndim - 1) + (count, 1))
    return namespace(limits).where(first, limits[..., None, :], no_limit)
