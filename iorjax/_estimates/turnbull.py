"""Turnbull's estimate for cells that overlap (JRSS B 38, 1976), as a life table.

It puts all its mass on the *innermost* intervals, which run from a lower end to the next upper
end and so do not overlap. We work with the cumulative hazard's jump hₖ on each of them. Then

    log likelihood = Σ over failures of log(1 − exp(−Σ hₖ over its cell)) − Σₖ Rₖ hₖ,

where Rₖ counts the units known to be at risk all through interval k. That is concave, and late
entry only changes R. The method is Wellner and Zhan's (JASA 92, 1997): EM steps alternate with
steps of the iterative convex minorant algorithm, since each is slow where the other is quick.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull import hull_slopes
from iorjax._arrays.lanes import add_to_rows, following, previous, search_rows, take_rows
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._estimates.steps import Steps
from iorjax._likelihood.order import in_order, total
from iorjax._likelihood.spans import spans_of
from iorjax._likelihood.units import Units
from iorjax._samples.sample import Cells, ScaledSample
from iorjax._samples.spreading import position
from iorjax._samples.table import LifeTable
from iorjax._special.tails import log_odds
from iorjax._types import Block, PerLane

_MOST_STEPS = 2000
_FEW_STEPS = 80
"""So many cost as much as the search of `_likelihood.intervals`, which can then take over."""
_SHORTEST_STEP = 2.0**-20
_TOLERANCE = {4: 1e-4, 8: 1e-7}
"""How nearly the conditions for a maximum must hold, by the bytes in a float."""


class _Spans(NamedTuple):
    """Each failure's cell holds the intervals after number `before`, up to number `last`."""

    before: Block
    last: Block
    counted: Block
    """Which rows are failures that take part in the likelihood."""
    weights: Block | None = None
    """What each row counts for, in every sum over cells."""

    def weighted(self, values: Array) -> Block:
        """The values of the cells that are counted, times their weights, and otherwise 0."""
        return jnp.where(self.counted, values if self.weights is None else self.weights * values, 0)

    def covering(self, values: Array, path: Path) -> Block:
        """For each interval, numbered from 1, the sum of the values of the cells that hold it."""
        ends, starts = self.at_ends(values)
        return cumsum(ends - starts, path, reverse=True)  # from the right, where sums are small

    def at_ends(self, values: Array) -> tuple[Block, Block]:
        """The cells' values, summed by their `last` interval, and by the one `before` them."""
        values = self.weighted(values)
        length = len(self.last) + 1
        return add_to_rows(values, self.last, length), add_to_rows(values, self.before, length)

    def totals(self, jumps: Block, path: Path) -> Block:
        """For each cell, the sum of the jumps in it."""
        so_far = cumsum(jumps, path)
        sums = take_rows(so_far, self.last) - take_rows(so_far, self.before)
        sums = jnp.where(self.last == self.before + 1, take_rows(jumps, self.last), sums)
        return jnp.where(self.counted, sums, 1)


class _Slopes(NamedTuple):
    """The log likelihood's derivatives at some jumps."""

    inside: Block
    """The hazard inside each cell."""
    pull: Block
    """The derivative of each cell's term, with respect to the hazard inside it."""
    gradient: Block
    """The derivative of the whole, with respect to each jump."""


class _Likelihood(NamedTuple):
    """The log likelihood as a function of the jumps, and the steps that raise it."""

    spans: _Spans
    at_risk: Block
    """R, for each interval."""
    free: Block
    """Which intervals have a jump to be found."""
    covering: Block
    """How many cells hold each interval."""
    path: Path

    @property
    def tiny(self) -> float:
        """A floor for hazards and weights, whose reciprocal can still be squared."""
        return float(jnp.finfo(self.at_risk.dtype).tiny) ** 0.25

    def slopes(self, jumps: Block) -> _Slopes:
        inside = jnp.maximum(self.spans.totals(jumps, self.path), self.tiny)
        pull = 1 / jnp.expm1(inside)
        gradient = self.spans.covering(pull, self.path) - self.at_risk
        return _Slopes(inside, pull, jnp.where(self.free, gradient, 0))

    def first_guess(self) -> Block:
        """The jumps if each failure is shared equally among the intervals in its cell."""
        ones = self.at_risk[1:] * 0 + 1
        intervals = (self.spans.last - self.spans.before).astype(self.at_risk.dtype)
        shares = self.spans.covering(divide(ones, intervals), self.path)
        jumps = divide(shares, self.at_risk + self.covering / 2)
        return jnp.where(self.free, jnp.maximum(jumps, self.tiny), 0)

    def em_step(self, jumps: Block) -> Block:
        """The jumps after one step of the EM algorithm."""
        growth = divide(self.slopes(jumps).gradient, self.at_risk + self.covering)
        return jumps * jnp.maximum(1 + growth, 0)

    def newton_change(self, jumps: Block, slopes: _Slopes) -> Block:
        """Newton's step for the cumulative hazard, with a diagonal Hessian, made monotone."""
        free = self.free
        derivative = slopes.gradient - following(slopes.gradient, 0)  # for the cumulative hazard
        curvature = sum(self.spans.at_ends(slopes.pull * (1 + slopes.pull)))
        weight = jnp.maximum(curvature, jnp.abs(derivative) + self.tiny)
        weight = jnp.where(free, weight, 0)
        rise = jnp.where(free, weight * cumsum(jumps, self.path) + derivative, 0)
        monotone = hull_slopes(rise, weight, self.path, concave=False)
        goal = jnp.where(free, jnp.maximum(monotone, 0), 0)
        goal_jumps = jnp.maximum(goal - previous(goal, 0), 0)
        return jnp.where(free, goal_jumps - jumps, 0)

    def too_long(self, slopes: _Slopes, change: Block, shift: Block, length: PerLane) -> PerLane:
        """Whether this `length` of a `change` gains under a tenth of what the slopes promise.

        The `shift` is what the whole change adds to the hazard inside each cell.
        """
        inside, pull, gradient = slopes
        # A gain taken term by term keeps its accuracy near the maximum.
        ratio = jnp.maximum(-pull * jnp.expm1(-jnp.maximum(length * shift, -inside)), -1)
        gain = total(self.spans.weighted(jnp.log1p(ratio)))
        gain -= length * total(self.at_risk * change)
        enough = gain >= 0.1 * length * total(gradient * change)
        return ~enough & (length > _SHORTEST_STEP)

    def error(self, jumps: Block, gradient: Block) -> PerLane:
        """How far the jumps are from meeting the conditions for a maximum."""
        # There a jump that is not 0 has derivative 0, and no derivative is positive.
        at_jumps = divide(total(jnp.abs(gradient) * jumps), total(self.at_risk * jumps))
        steepest = jnp.max(divide(gradient, self.at_risk + self.covering), axis=0)[None]
        return jnp.maximum(at_jumps, steepest)


def _step_length(
    too_long: Callable[[PerLane], PerLane], start: PerLane, searching: PerLane
) -> PerLane:
    """In each lane that is `searching`, halve the `start` until it is no longer too long."""

    def any_searching(search: tuple[PerLane, PerLane]) -> Array:
        _, searching = search
        return searching.any()

    def halve(search: tuple[PerLane, PerLane]) -> tuple[PerLane, PerLane]:
        length, searching = search
        length = jnp.where(searching, length / 2, length)
        return length, searching & too_long(length)

    length, _ = while_loop(any_searching, halve, (start, searching))
    return length


def _maximise(
    spans: _Spans, at_risk: Block, wanted: PerLane, path: Path, most_steps: int
) -> tuple[Block, PerLane]:
    """The jumps of greatest likelihood, and their error in tolerances. R is 0 where none is."""
    tolerance = _TOLERANCE[at_risk.dtype.itemsize]
    free = at_risk > 0
    covering = spans.covering(jnp.ones_like(at_risk[1:]), path)
    likelihood = _Likelihood(spans, at_risk, free, covering, path)

    def step(state: tuple[Block, PerLane, Array]) -> tuple[Block, PerLane, Array]:
        old_jumps, old_error, steps = state
        jumps = likelihood.em_step(old_jumps)
        slopes = likelihood.slopes(jumps)
        change = likelihood.newton_change(jumps, slopes)
        too_long = partial(likelihood.too_long, slopes, change, spans.totals(change, path))
        going = old_error > tolerance  # a lane must not depend on its neighbours
        length = _step_length(too_long, 2 + 0 * old_error, going)  # so 1 is tried first
        error = likelihood.error(jumps, slopes.gradient)
        jumps += jnp.where(length > _SHORTEST_STEP, length * change, 0)
        return jnp.where(going, jumps, old_jumps), jnp.where(going, error, old_error), steps + 1

    def unfinished(state: tuple[Block, PerLane, Array]) -> Array:
        _, error, steps = state
        return (error > tolerance).any() & (steps < most_steps)

    jumps = likelihood.first_guess()
    error = wanted.astype(at_risk.dtype)  # 0 in a lane that is not wanted, which then stands still
    jumps, error, _ = while_loop(unfinished, step, (jumps, error, jnp.int32(0)))
    return jumps, error / tolerance


def turnbull_steps(units: Units[Array], path: Path) -> Steps:
    """The best baseline of any shape, if a few steps find it.

    The units must have one risk and one stratum, no late entry, and no exact failure.
    """
    rows = in_order(units, path)
    spans = spans_of(units, rows, jnp.zeros_like(rows.times), path)
    number = cumsum(spans.jumps.astype(jnp.int32), path)
    cells = _Spans(take_rows(number, spans.partner), number, spans.side > 0, spans.failing)
    at_risk = jnp.where(spans.jumps, rows.from_here_on(rows.leaving, path), 0)
    at_risk = add_to_rows(at_risk, number, len(number) + 1)
    wanted = spans.jumps.any(axis=0, keepdims=True)
    jumps, error = _maximise(cells, at_risk, wanted, path, _FEW_STEPS)
    hazard = take_rows(cumsum(jumps, path), number)
    levels = jnp.log(hazard) if spans.hazards else log_odds(hazard)
    return Steps.of(rows, jnp.where(spans.infinite, jnp.inf, levels), error <= 1, path)


def _innermost(
    sample: ScaledSample, cells: Cells, path: Path
) -> tuple[Block, Block, Block, _Spans]:
    """Which rows end an innermost interval, its two ends, and the rows that each cell holds."""
    row = sample.row
    real = sample.row < sample.size
    failed = cells.failed & real
    _, units = sample.flags()
    units = jnp.where(real, units, 0)
    high = cummax(jnp.where(failed | cells.spread, cells.latest, cells.earliest), path)
    # The first of the rows that have the same upper end stands for them all.
    head = cummax(jnp.where(high > previous(high, -jnp.inf), row, 0), path)
    first = jnp.minimum(search_rows(high, cells.earliest, "right"), head)

    # An entry ends an interval too, since the hazard before it is cheaper than the hazard after.
    ends = add_to_rows((failed | (units < 0)).astype(jnp.int32), head, len(row)) > 0
    low = previous(jnp.where(~failed & (units > 0), high, -jnp.inf), -jnp.inf)
    lane = jnp.arange(high.shape[1], dtype=jnp.int32)[None]
    low = cummax(low.at[first, lane].max(jnp.where(failed, cells.earliest, -jnp.inf)), path)
    ends &= low >= previous(cummax(jnp.where(ends, high, -jnp.inf), path), -jnp.inf)
    low = jnp.clip(low, -jnp.finfo(low.dtype).max / 4, high)
    return ends, low, high, _Spans(first, head + 1, failed)


def _jumps(sample: ScaledSample, ends: Block, rows: _Spans, path: Path) -> tuple[Block, PerLane]:
    """The hazard's jump at each row that `ends` an interval, and whether the search converged."""

    def numbered(marked: Block, counted: Block) -> tuple[Block, _Spans]:
        """The number of each `marked` row among those, and the cells' spans in such numbers."""
        number = jnp.pad(cumsum(marked.astype(jnp.int32), path), ((1, 0), (0, 0)))
        of_rows = number[1:]
        before = take_rows(number, rows.before)
        last = take_rows(number, rows.last)
        return of_rows, _Spans(before, last, counted)

    def holders(counted: Block) -> Block:
        """How many of the `counted` cells hold each row."""
        return rows._replace(counted=counted).covering(jnp.ones_like(rows.last), path)[1:]

    # Where nobody is known to get through an interval, the hazard is infinite. A cell that holds
    # such an interval is then certain, and says nothing about the others.
    at_risk = replace(sample, weights=None).remaining(path) - holders(rows.counted)
    certain = ends & (at_risk <= 0) & (holders(rows.counted) > 0)
    _, spans = numbered(certain, rows.counted)
    counted = rows.counted & (spans.last == spans.before)
    free = ends & ~certain & (holders(counted) > 0)
    number, spans = numbered(free, counted)
    if sample.weights is not None:
        largest = jnp.max(sample.leaving(), axis=0, keepdims=True)
        weights = divide(sample.leaving(), largest)
        spans = spans._replace(weights=weights)
        # A unit is at risk all through the intervals before its cell, or up to its censoring.
        passed = jnp.where(rows.counted, rows.before, sample.row + 1)
        at_risk = cumsum(add_to_rows(weights, passed, len(passed) + 1), path, reverse=True)[1:]
    at_risk = add_to_rows(jnp.where(free, at_risk, 0), number, len(number) + 1)
    at_risk = at_risk.astype(sample.times.dtype)
    jumps, error = _maximise(spans, at_risk, sample.overlap, path, _MOST_STEPS)
    jumps = jnp.where(free, take_rows(jumps, number), 0)
    return jnp.where(certain, jnp.inf, jumps), error <= 100


def _failures_passed(sample: ScaledSample, jumps: Block, path: Path) -> Block:
    """How many of the table's failures lie in the intervals up to each row.

    Each interval with any mass gets one, and the rest are shared in proportion to the mass.
    """
    dtype = sample.times.dtype
    hazard = cumsum(jumps, path)
    mass = -jnp.expm1(-jumps) * jnp.exp(-previous(hazard, 0))
    has_mass = mass > jnp.finfo(dtype).eps ** 1.5
    number = cumsum(has_mass.astype(jnp.int32), path)
    cdf = -jnp.expm1(-hazard)
    failures = jnp.sum(sample.failures(), axis=0, dtype=jnp.int32)[None]
    spare = jnp.maximum(failures - number[-1:], 0)
    extra = jnp.round(spare.astype(dtype) * divide(cdf, cdf[-1:])).astype(jnp.int32)
    return cummax(jnp.where(has_mass, number + jnp.minimum(extra, spare), 0), path)


def turnbull_table(sample: ScaledSample, cells: Cells, path: Path) -> LifeTable:
    """A table whose product-limit curve is Turnbull's estimate, given survival to the start.

    The failures are shared among the intervals in proportion to their mass, and spread there. Their
    numbers at risk are fractions, chosen to give each interval its mass exactly.
    """
    sample = lax.stop_gradient(sample)
    cells = lax.stop_gradient(cells)
    row = sample.row
    dtype = sample.times.dtype
    ends, low, high, rows = _innermost(sample, cells, path)
    jumps, found = _jumps(sample, ends, rows, path)
    # An interval that the start cuts keeps the share of its hazard that comes later.
    whole = (high > 0) | sample.failures()
    later = jnp.where(low < 0, divide(high, high - low), whole.astype(dtype))
    jumps = jnp.where(later > 0, jnp.minimum(jumps * later, 1e4), 0)
    low = jnp.maximum(low, 0)

    passed = _failures_passed(sample, jumps, path)
    cell = search_rows(passed, row, "right")
    count = passed[-1:]
    first = take_rows(previous(passed, 0), cell)
    last = take_rows(passed, cell) - 1
    survivors = divide((last + 1 - first).astype(dtype), jnp.expm1(take_rows(jumps, cell)))
    at_risk = jnp.where(row < count, (last + 1 - row).astype(dtype) + survivors, 0)
    share = position(sample.reference.shape_parameter(high), at_risk, first, last)
    time = take_rows(low, cell) + share * take_rows(high - low, cell)

    # Units that outlive the last failure get a closing row.
    left = take_rows(at_risk, count - 1) - 1
    final = take_rows(time, count - 1)
    end = jnp.where(left > 0, jnp.maximum(sample.times[-1:], final), final)
    length = count + ((end > final) & (count < len(row))).astype(jnp.int32)
    time = jnp.where(row < count, time, end)
    at_risk = jnp.where((row >= count) & (row < length), left, at_risk)
    valid = sample.valid & found & (count > 0) & (final > 0)
    return LifeTable(time, at_risk, time - previous(time, 0), count, length, valid, censored=True)
