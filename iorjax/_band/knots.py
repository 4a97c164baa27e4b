"""What a sample says about a band's knots: their times and numbers at risk. See docs/method.md.

Sort the lower ends of the failures' cells, and separately their upper ends. The j-th failure lies
between the j-th of each, whether or not cells overlap. So its number at risk lies between the
fewest and the most that any time in that range gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.lanes import add_to_rows, previous, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cummin, cumsum
from iorjax._core.prepare.cells import cells_of
from iorjax._core.risk import Design
from iorjax._core.sample import Cells, ScaledSample
from iorjax._core.stages import KnotRule
from iorjax._types import Block, PerLane

KNOTS = KnotRule(32, gap=1)
_TAIL_SHARES = np.append(2.0 ** (-np.arange(1, 16) / 2), 0)[:, None]
_COUNTLESS = 2**31 - 1
"""So many at risk that a failure adds no hazard."""


class Tail(NamedTuple):
    """Ages past the survivors' knot, at which fewer and fewer of them are left."""

    ages: Block
    thinning: Block
    """The number at risk at that knot over the number at each age. Infinite where unknown."""


class KnotTimes(NamedTuple):
    """The earliest and the latest time that each knot can have, the origin first."""

    early: Block
    late: Block
    scale: PerLane
    """What the times have been multiplied by. NaN for an invalid sample."""
    start: PerLane | None
    design: Design | None
    """None if only trimming censors."""
    tail: Tail | None


def _just_after(age: Array, size: Array) -> Array:
    return age + 8 * jnp.finfo(age.dtype).eps * size


def _ends(sample: ScaledSample, cells: Cells, failed: Block, path: Path) -> tuple[Block, Block]:
    """The earliest and the latest time of each failure in turn, and then infinity."""
    number = cumsum(failed.astype(jnp.int32), path)
    ends = [cells.earliest, cells.latest]
    if sample.failed is not None:
        slot = jnp.where(failed, number - 1, len(failed))
        ends = [add_to_rows(end, slot, len(failed)) for end in ends]
    low, high = (jnp.where(sample.row < number[-1:], end, jnp.inf) for end in ends)
    # Rounding keeps the order of the failures, and inspections need not.
    low = jnp.sort(low, axis=0) if sample.ties.stated else cummax(low, path)
    return low, cummin(high, path, reverse=True)


def _survivors(
    sample: ScaledSample, cells: Cells, others: Block, last: PerLane, path: Path
) -> tuple[PerLane, PerLane, Tail]:
    """An age after the `last` failure's earliest, and how many `others` were at risk up to it.

    Those units' next failure comes after that age, whatever the shape of the hazard. Their mean
    time on test would need a convex one. The age is the one that keeps the most time on test.
    """
    ages = cummin(jnp.where(others != 0, cells.earliest, jnp.inf), path, reverse=True)
    end = jnp.max(jnp.where(sample.kept(path), sample.times, 0), axis=0, keepdims=True)
    open_ = (ages > previous(ages, -jnp.inf)) & (ages > last) & (ages <= end)
    at_risk = cummin(jnp.where(open_, cumsum(others, path, reverse=True), _COUNTLESS), path)
    at_risk = jnp.where(open_, jnp.maximum(at_risk, 0), 0)
    kept = at_risk.astype(ages.dtype) * jnp.where(open_, ages - last, 0)
    best = jnp.argmax(kept, axis=0, keepdims=True).astype(jnp.int32)
    survivors = take_rows(at_risk, best)
    left = cummax(at_risk, path, reverse=True)
    wanted = survivors.astype(ages.dtype) * _TAIL_SHARES.astype(ages.dtype)
    wanted = jnp.maximum(wanted, 1).astype(jnp.int32)
    rows = jnp.maximum(search_rows(-left, -wanted, "right") - 1, best)
    still_there = jnp.maximum(take_rows(at_risk, rows), 1)
    thinning = survivors.astype(ages.dtype) / still_there.astype(ages.dtype)
    return take_rows(ages, best), survivors, Tail(take_rows(ages, rows), thinning)


def _at_risk(
    cells: Cells, units: Block, low: Block, high: Block, horizon: PerLane, path: Path
) -> tuple[Block, Block]:
    """The most and the fewest that these `units`, which leave or enter, add to each failure's risk.

    No upper bound is given past the `horizon`, so a unit that reaches it counts among the fewest.
    """

    def passed(rows: Block, values: Block) -> Block:
        """For each failure, the sum of the values of the rows that come after it."""
        return cumsum(add_to_rows(values, rows, len(low) + 1), path, reverse=True)[1:]

    leaving = jnp.maximum(units, 0)
    entering = jnp.minimum(units, 0)
    opened = jnp.where(high > low, _just_after(jnp.maximum(low, 0), high), low)
    perhaps = search_rows(opened, cells.latest, "right")
    surely = search_rows(high, cells.earliest, "right")
    lasting = jnp.where(cells.earliest >= horizon, len(low), surely)
    most = passed(perhaps, leaving) + passed(surely, entering)
    return most, passed(lasting, leaving) + passed(perhaps, entering)


def knot_times(
    sample: ScaledSample, path: Path, knots_of: Callable[[Array], Array] = KNOTS.knots
) -> KnotTimes:
    """The knots of each lane. Survivors of the last failure give a last knot with no upper edge."""
    cells = cells_of(sample, path)
    row = sample.row
    real = sample.row < sample.size
    # A failure that the start leaves out of a test may yet have come after it.
    failed = sample.failures() | (real & cells.failed & (cells.latest > 0))
    counted = failed & sample.kept(path)
    total, count = (jnp.sum(a, axis=0, keepdims=True, dtype=jnp.int32) for a in (failed, counted))
    low, high = _ends(sample, cells, failed, path)
    last, last_high = (
        jnp.where(count > 0, jnp.maximum(take_rows(a, count - 1), 0), 0) for a in (low, high)
    )
    valid = sample.valid
    if sample.overlap is not None:  # which units are the longest-lived is then unknown
        valid &= ~sample.overlap | (sample.trim == 0)

    design = None
    tail = None
    age = last
    rows = count
    at_risk = total - row
    if sample.failed is not None:
        units = jnp.where(real, sample.flags()[1], 0)
        others = jnp.where(cells.failed & (counted | ~failed), 0, units)
        age, survivors, tail = _survivors(sample, cells, others, last, path)
        age = jnp.where(survivors > 0, age, last)
        rows = count + (survivors > 0).astype(jnp.int32)
        # Past that age the fewest at risk are known only if every failure is known to be over.
        known = (survivors > 0) & (last_high <= age)
        later = jnp.where(known, tail.ages, age)
        tail = Tail(_just_after(later, later), jnp.where(known, tail.thinning, jnp.inf))
        most, fewest = _at_risk(cells, jnp.where(cells.failed, 0, units), low, high, age, path)
        fewest = jnp.maximum(at_risk + fewest, 1)
        at_risk = jnp.maximum(at_risk + most, fewest)
        # A failure that may have come before the start gives no lower limit.
        most = jnp.where(low < (low - high) / 1000, _COUNTLESS, at_risk)
        most, fewest = (
            jnp.where(valid & (row < rows), jnp.where(row < count, a, survivors), 0)
            for a in (most, fewest)
        )
        design = Design(
            most[:1], jnp.where(valid, rows, 0), most, fewest if sample.ties.spread else None
        )

    valid &= (last_high > 0) | (rows > count)  # something must have been seen after age 0
    knots = knots_of(rows)
    places = jnp.broadcast_to(jnp.minimum(knots, count) - 1, (len(knots), low.shape[1]))
    early = jnp.maximum(take_rows(low, places), 0)
    # An increasing family may end in a jump to 1, but not at an age at which a unit was working.
    # Exact ties there are such a jump, whatever else is known.
    no_atom = (count < 2) | (take_rows(high, count - 2) < last) | (last_high > last)
    outlived = no_atom & (take_rows(at_risk, count - 1) > 1)
    early = jnp.where(outlived & (early == last), _just_after(last, last), early)
    early = jnp.where(knots > count, _just_after(age, age), early)
    late = jnp.where(knots > count, jnp.inf, take_rows(high, places))
    early, late = (lax.stop_gradient(jnp.where(valid & (knots > 0), a, 0)) for a in (early, late))
    return KnotTimes(
        early,
        late,
        jnp.where(valid, sample.scale, jnp.nan),
        sample.start,
        design,
        lax.stop_gradient(tail),
    )
