"""Upper limits between failures, where fewer and fewer units are at risk. See docs/method.md.

Between failures k and k + 1 the cumulative hazard is at most Hₖ + E/r, for the same exponential E
at every age, and the r that are at risk there. A knot's limit has the r at its own failure. The sum
is linear in 1/r, so a second limit, with the r at the start of the gap, gives all those in between.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.lanes import previous, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._samples.risk import Design
from iorjax._types import A, Block, PerLane, namespace


class GapMarks(NamedTuple):
    """Ascending ages just after units leave unfailed. One that says nothing has nobody at risk."""

    ages: Block
    failures: Block
    """How many failures may have come before that age."""
    at_risk: Block
    """The fewest that were at risk between the last of those failures and that age."""

    def at_most(self, count: int, path: Path) -> "GapMarks":
        """So many marks, at which the number at risk falls by about equal factors."""
        if count >= len(self.ages):
            return self
        left = cummax(self.at_risk, path, reverse=True)
        powers = jnp.linspace(1, 0, count, dtype=self.ages.dtype)[:, None]
        wanted = jnp.round(left[:1].astype(powers.dtype) ** powers).astype(jnp.int32)
        rows = search_rows(-left, -jnp.minimum(wanted, left[:1]), "right") - 1
        return GapMarks._make(take_rows(column, rows) for column in self)


class Thinned(NamedTuple):
    """The ages of `GapMarks`, and where each lies among a band's knots."""

    ages: Block
    stage: Block
    """The number of the knot before."""
    share: Block
    """The next knot's number at risk over the mark's. Above 1, the mark comes after every knot."""

    @staticmethod
    def of(marks: GapMarks, knots: Block, design: Design, failures: PerLane) -> "Thinned":
        """Place the marks. One that can add nothing to the knots becomes a copy of the origin."""
        fewest = design.fewest_at_risk
        dtype = marks.ages.dtype
        stage = search_rows(knots, marks.failures, "right") - 1
        alone = take_rows(knots, stage + 1) - take_rows(knots, stage) == 1
        at_knot = take_rows(fewest, marks.failures).astype(dtype)
        share = at_knot / jnp.maximum(marks.at_risk, 1).astype(dtype)
        beyond = (marks.failures == failures) & (share > 1)
        useful = (marks.at_risk > 0) & (marks.failures < design.rows)
        useful &= beyond | (alone & (share < 1))
        return Thinned._make(jnp.where(useful, a, 0) for a in (marks.ages, stage, share))


def first_shares(design: Design, knots: A, dtype: DTypeLike) -> A:
    """For each stage, the number at risk at its end over that at its start, as ``(stages, lanes)``.

    It is 1 for the first stage, and for one of several failures, which need no second limit.
    """
    xp = namespace(knots)
    fewest = design.fewest_at_risk
    row = xp.broadcast_to(knots[:-1], (len(knots) - 1, fewest.shape[1]))
    at_end = take_rows(fewest, row)
    at_start = take_rows(design.column, row - 1) - 1
    thins = (knots[1:] - row == 1) & (row > 0) & (at_end < at_start)
    return xp.where(thins, at_end, 1).astype(dtype) / xp.where(thins, at_start, 1).astype(dtype)


def at_gap_starts(steps: Array, factor: Array) -> Array:
    """The running sum of the stages' steps, with the last step of each sum times its factor."""
    return previous(lax.cumsum(steps), 0) + factor * steps


class HazardLimits(NamedTuple):
    """Limits on the cumulative hazard that all hold together, with the knots on the last axis."""

    floor: Any
    ceiling: Any
    first_share: Any
    """For the stage that ends at each knot: its `first_shares`."""
    first_ceiling: Any
    """The ceiling at that knot, if as many were at risk as at the stage's start."""

    def at_marks(self, marks: Thinned) -> Any:
        """The ceiling at each mark. These arrays too have the samples' axes first."""
        xp = namespace(marks.share)

        def at(knot: Any, values: Any) -> Any:
            values = xp.asarray(values).astype(marks.share.dtype)
            values = xp.broadcast_to(values, knot.shape[:-1] + values.shape[-1:])
            return xp.take_along_axis(values, knot, axis=-1)

        end = marks.stage + 1
        ceiling = at(end, self.ceiling)
        # Before the first failure the sum is E/r alone, and so the line runs to 0.
        near_share = xp.where(marks.stage == 0, 0, at(end, self.first_share))
        near = xp.where(marks.stage == 0, 0, xp.minimum(at(end, self.first_ceiling), ceiling))
        room = xp.where(near_share < 1, 1 - near_share, 1)
        weight = xp.where(near_share < 1, (marks.share - near_share) / room, 1)
        between = xp.where(weight > 0, (1 - weight) * near + weight * ceiling, near)
        # Past the last knot there is no further limit, but E/r is at most that knot's, less Hₖ.
        reached = at(marks.stage, self.floor)
        beyond = reached + marks.share * (ceiling - reached)
        limit = xp.where(marks.share > 1, beyond, between)
        return xp.where(xp.isnan(limit), xp.inf, limit)
