"""What a sample says about a band's knots: their times and numbers at risk. See docs/method.md.

Sort the lower ends of the failures' cells, and separately their upper ends. The j-th failure lies
between the j-th of each, whether or not cells overlap. So its number at risk lies between the
fewest and the most that any time in that range gives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import just_after
from iorjax._arrays.lanes import add_to_rows, previous, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting.radix import order_of
from iorjax._arrays.sorting.search import count_up_to
from iorjax._arrays.sweeps import cummax, cummin, cumsum
from iorjax._band.inspections import Inspections, inspections_of
from iorjax._band.placement import SHORT
from iorjax._band.thinning import GapMarks, Thinned
from iorjax._samples.prepare.cells import cells_for_bounds
from iorjax._samples.risk import Design
from iorjax._samples.sample import Cells, ScaledSample
from iorjax._types import Block, Count, PerLane

Placement = Callable[[Count, Design | None], Array]
"""The knots of a table, from its count of rows and, if it is censored, its design."""
_COUNTLESS = 2**31 - 1
"""So many at risk that a failure adds no hazard."""


class KnotTimes(NamedTuple):
    """The earliest and the latest time that each knot can have, the origin first."""

    early: Block
    late: Block
    scale: PerLane
    """What the times have been multiplied by. NaN for an invalid sample."""
    start: PerLane | None
    design: Design | None
    """None if only trimming censors."""
    marks: GapMarks | None
    """None if only trimming censors."""
    failures: PerLane
    """How many failures trimming keeps."""


class _Failures(NamedTuple):
    """The failures of each lane, and the range in which each one in turn must lie."""

    marked: Block
    """Which of the sample's rows may be failures after the start."""
    counted: Block
    """The marked rows that trimming keeps."""
    so_far: Block | None
    """If times are exact, how many have failed by each row, which then needs no search."""
    n_marked: PerLane
    n_counted: PerLane
    low: Block
    """The earliest time of each failure in turn."""
    high: Block
    """The latest time of each failure in turn."""
    last_low: PerLane
    """The earliest time of the last failure that is counted, or 0 if there is none."""
    last_high: PerLane
    """The latest time of the last failure that is counted, or 0 if there is none."""


class _RiskAtFailures(NamedTuple):
    """The units at risk at each failure, and after the last."""

    most: Block
    """The most that can have been at risk at each failure."""
    rows: PerLane
    """The number of failures counted, and one more if survivors give a knot."""
    age: PerLane
    """The age of the survivors' knot, or with no survivors the last failure's earliest time."""
    design: Design | None = None
    marks: GapMarks | None = None


def _ends(
    sample: ScaledSample, cells: Cells, failed: Block, number: Block, path: Path
) -> tuple[Block, Block]:
    """The earliest and the latest time of each failure by its `number`, and then infinity."""

    def in_turn(ends: Block) -> Block:
        if sample.failed is not None:
            ends = add_to_rows(ends, jnp.where(failed, number - 1, len(failed)), len(failed))
        return jnp.where(sample.row < number[-1:], ends, jnp.inf)

    low = in_turn(cells.earliest)
    if not sample.ties.spread:
        return low, low
    high = in_turn(cells.latest)
    # Rounding keeps the order of the failures, and inspections need not.
    low = take_rows(low, order_of(low)) if sample.ties.stated else cummax(low, path)
    return low, cummin(high, path, reverse=True)


def _failures(sample: ScaledSample, cells: Cells, real: Block, path: Path) -> _Failures:
    # A failure that the start leaves out of a test may yet have come after it.
    marked = sample.failures() | (real & cells.failed & (cells.latest > 0))
    counted = marked & sample.kept(path)
    number = cumsum(marked.astype(jnp.int32), path)
    count = jnp.sum(counted, axis=0, keepdims=True, dtype=jnp.int32)
    low, high = _ends(sample, cells, marked, number, path)

    def last(times: Block) -> PerLane:
        return jnp.where(count > 0, jnp.maximum(take_rows(times, count - 1), 0), 0)

    so_far = None if sample.ties.spread else number  # failures come first at any one time
    return _Failures(marked, counted, so_far, number[-1:], count, low, high, last(low), last(high))


def _opened(low: Block, high: Block) -> Block:
    """The first age by which each failure may have come: just past its cell's open lower end."""
    return jnp.where(high > low, just_after(jnp.maximum(low, 0), high), low)


def _survivors(
    sample: ScaledSample, cells: Cells, others: Block, failures: _Failures, path: Path
) -> tuple[PerLane, PerLane, GapMarks]:
    """The age of the survivors' knot, how many of the `others` were at risk up to it, and marks.

    Those units' next failure comes after that age, whatever the shape of the hazard, whereas a
    knot at their mean time on test would need a convex one. Of the ages after the last failure's
    earliest, it is the one that keeps the most time on test.
    """
    last = failures.last_low
    ages = cummin(jnp.where(others != 0, cells.earliest, jnp.inf), path, reverse=True)
    end = jnp.max(jnp.where(sample.kept(path), sample.times, 0), axis=0, keepdims=True)
    distinct = (ages > previous(ages, -jnp.inf)) & (ages <= end)
    candidate = distinct & (ages > last)
    remaining = cumsum(others, path, reverse=True)
    at_risk = cummin(jnp.where(candidate, remaining, _COUNTLESS), path)
    at_risk = jnp.where(candidate, jnp.maximum(at_risk, 0), 0)
    time_on_test = at_risk.astype(ages.dtype) * jnp.where(candidate, ages - last, 0)
    best = jnp.argmax(time_on_test, axis=0, keepdims=True).astype(jnp.int32)
    survivors = take_rows(at_risk, best)
    age = jnp.where(survivors > 0, take_rows(ages, best), last)

    # Past that age the fewest at risk are known only if every failure is known to be over.
    known = distinct & (ages > 0) & ((ages <= age) | (failures.last_high <= age))
    if failures.so_far is None:
        earlier = count_up_to(_opened(failures.low, failures.high), ages, path)
    else:
        earlier = cummin(jnp.where(others != 0, failures.so_far, len(ages)), path, reverse=True)
    earlier = jnp.minimum(earlier, failures.n_counted)
    at_risk = jnp.where(candidate, at_risk, remaining + failures.n_counted - earlier)
    marks = GapMarks(just_after(ages, ages), earlier, jnp.maximum(at_risk, 0))
    return age, survivors, GapMarks._make(jnp.where(known, column, 0) for column in marks)


def _at_risk(
    times: Block, cells: Cells, units: Block, failures: _Failures, horizon: PerLane, path: Path
) -> tuple[Block, Block]:
    """The most and the fewest that these `units`, which leave or enter, add to each failure's risk.

    No upper bound is given past the `horizon`, so a unit that reaches it counts among the fewest.
    """
    low = failures.low
    high = failures.high

    def passed(rows: Block, values: Block) -> Block:
        """For each failure, the sum of the values of the rows that come after it."""
        return cumsum(add_to_rows(values, rows, len(low) + 1), path, reverse=True)[1:]

    if failures.so_far is not None:
        exact = passed(failures.so_far, units)
        return exact, exact
    # The other rows count for nothing, and their own times keep the search short.
    earliest = jnp.where(units != 0, cells.earliest, times)
    latest = jnp.where(units != 0, cells.latest, times)
    perhaps = count_up_to(_opened(low, high), latest, path)
    surely = count_up_to(high, earliest, path)
    lasting = jnp.where(cells.earliest >= horizon, len(low), surely)
    # A row either leaves or enters.
    most = passed(jnp.where(units > 0, perhaps, surely), units)
    fewest = passed(jnp.where(units > 0, lasting, perhaps), units)
    return most, fewest


def _censored_risk(
    sample: ScaledSample,
    cells: Cells,
    failures: _Failures,
    yet_to_fail: Block,
    row: Block,
    real: Block,
    valid: PerLane,
    path: Path,
) -> _RiskAtFailures:
    """Add the units that are censored or enter late to those that are `yet_to_fail`."""
    low = failures.low
    high = failures.high
    _, units = sample.flags()
    units = jnp.where(real, units, 0)
    others = jnp.where(cells.failed & (failures.counted | ~failures.marked), 0, units)
    age, survivors, marks = _survivors(sample, cells, others, failures, path)
    rows = failures.n_counted + (survivors > 0).astype(jnp.int32)

    not_failing = jnp.where(cells.failed, 0, units)
    most_added, fewest_added = _at_risk(sample.times, cells, not_failing, failures, age, path)
    fewest = jnp.maximum(yet_to_fail + fewest_added, 1)
    most = jnp.maximum(yet_to_fail + most_added, fewest)

    def column(at_failures: Block) -> Block:
        """A design's column: the numbers at the failures, then the survivors, and then 0."""
        in_table = valid & (row < rows)
        return jnp.where(in_table, jnp.where(row < failures.n_counted, at_failures, survivors), 0)

    # A failure that may have come before the start gives no lower limit.
    perhaps_before_start = low < (low - high) / 1000
    most_column = column(jnp.where(perhaps_before_start, _COUNTLESS, most))
    fewest_column = column(fewest)
    design = Design(
        first=most_column[:1],
        rows=jnp.where(valid, rows, 0),
        column=most_column,
        fewest=fewest_column if sample.ties.spread else None,
    )
    return _RiskAtFailures(most, rows, age, design, marks)


def _times_at(knots: Block, failures: _Failures, risk: _RiskAtFailures) -> tuple[Block, Block]:
    """The earliest and the latest time of each knot but the origin."""
    count = failures.n_counted
    last = failures.last_low
    shape = (len(knots), failures.low.shape[1])
    places = jnp.broadcast_to(jnp.minimum(knots, count) - 1, shape)
    early = jnp.maximum(take_rows(failures.low, places), 0)
    # An increasing family may end in a jump to 1, but not at an age at which a unit was working.
    # Exact ties there are such a jump, whatever else is known.
    no_atom = (count < 2) | (take_rows(failures.high, count - 2) < last)
    no_atom |= failures.last_high > last
    outlived = no_atom & (take_rows(risk.most, count - 1) > 1)
    early = jnp.where(outlived & (early == last), just_after(last, last), early)
    # A knot past the last failure is the survivors'.
    early = jnp.where(knots > count, just_after(risk.age, risk.age), early)
    late = jnp.where(knots > count, jnp.inf, take_rows(failures.high, places))
    return early, late


def knot_times(sample: ScaledSample, path: Path, knots_of: Placement = SHORT.knots) -> KnotTimes:
    """The knots of each lane. Survivors of the last failure give a last knot with no upper edge."""
    cells = cells_for_bounds(sample, path)
    row = sample.row
    real = sample.row < sample.size
    failures = _failures(sample, cells, real, path)
    valid = sample.valid
    if sample.overlap is not None:  # which units are the longest-lived is then unknown
        valid &= ~sample.overlap | (sample.trim == 0)

    yet_to_fail = failures.n_marked - row
    if sample.failed is None:
        risk = _RiskAtFailures(most=yet_to_fail, rows=failures.n_counted, age=failures.last_low)
    else:
        risk = _censored_risk(sample, cells, failures, yet_to_fail, row, real, valid, path)
    # Something must have been seen after age 0.
    valid &= (failures.last_high > 0) | (risk.rows > failures.n_counted)

    knots = knots_of(risk.rows, risk.design)
    early, late = _times_at(knots, failures, risk)
    return KnotTimes(
        early=lax.stop_gradient(jnp.where(valid & (knots > 0), early, 0)),
        late=lax.stop_gradient(jnp.where(valid & (knots > 0), late, 0)),
        scale=jnp.where(valid, sample.scale, jnp.nan),
        start=sample.start,
        design=risk.design,
        marks=lax.stop_gradient(risk.marks),
        failures=failures.n_counted,
    )


class BandData(NamedTuple):
    knots: KnotTimes
    """Their `marks` are None, and are in `thinned` instead."""
    thinned: Thinned | None
    inspections: Inspections | None


def observed_at(sample: ScaledSample, path: Path, *, knots_of: Placement, marks: int) -> BandData:
    """The knots of each lane, at most so many marks, and any single inspections."""
    knots = knot_times(sample, path, knots_of)
    thinned = None
    if knots.marks is not None and knots.design is not None:
        rows = knots_of(knots.design.rows, knots.design)
        thinned = Thinned.of(knots.marks.at_most(marks, path), rows, knots.design, knots.failures)
    return BandData(knots._replace(marks=None), thinned, inspections_of(sample, path))
