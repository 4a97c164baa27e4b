"""Turnbull's estimate for cells that overlap (JRSS B 38, 1976), as a life table.

It puts all its mass on the *innermost* intervals, which run from a lower end to the next upper
end and so do not overlap. We work with the cumulative hazard's jump hₖ on each of them. Then

    log likelihood = Σ over failures of log(1 − exp(−Σ hₖ over its cell)) − Σₖ Rₖ hₖ,

where Rₖ counts the units known to be at risk all through interval k. That is concave, and late
entry only changes R. The method is Wellner and Zhan's (JASA 92, 1997): EM steps alternate with
steps of the iterative convex minorant algorithm, since each is slow where the other is quick.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull import hull_slopes
from iorjax._arrays.lanes import add_to_rows, following, previous, search_rows, take_rows
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._core.sample import Cells, ScaledSample
from iorjax._core.spreading import position
from iorjax._core.table import LifeTable
from iorjax._types import Block, PerLane

_MOST_STEPS = 2000
_SHORTEST_STEP = 2.0**-20
_TOLERANCE = {4: 1e-4, 8: 1e-7}
"""How nearly the conditions for a maximum must hold, by the bytes in a float."""


class _Spans(NamedTuple):
    """Each failure's cell holds the intervals after number `before`, up to number `last`."""

    before: Block
    last: Block
    counted: Block

    def covering(self, values: Array, path: Path) -> Block:
        """For each interval, numbered from 1, the sum of the values of the cells that hold it."""
        ends, starts = self.at_ends(values)
        return cumsum(ends - starts, path, reverse=True)  # from the right, where sums are small

    def at_ends(self, values: Array) -> tuple[Block, Block]:
        values = jnp.where(self.counted, values, 0)
        length = len(self.last) + 1
        return add_to_rows(values, self.last, length), add_to_rows(values, self.before, length)

    def totals(self, jumps: Block, path: Path) -> Block:
        """For each cell, the sum of the jumps in it."""
        total = cumsum(jumps, path)
        sums = take_rows(total, self.last) - take_rows(total, self.before)
        sums = jnp.where(self.last == self.before + 1, take_rows(jumps, self.last), sums)
        return jnp.where(self.counted, sums, 1)


def _maximise(spans: _Spans, at_risk: Block, wanted: PerLane, path: Path) -> tuple[Block, PerLane]:
    """The jumps of greatest likelihood, and whether they were found. R is 0 where there is none."""
    free = at_risk > 0
    tiny = float(jnp.finfo(at_risk.dtype).tiny) ** 0.25
    covering = spans.covering(jnp.ones_like(at_risk[1:]), path)

    def total(values: Array) -> PerLane:
        return jnp.sum(values, axis=0, keepdims=True)

    def slopes(jumps: Block) -> tuple[Block, Block, Block]:
        """Each cell's hazard and the derivative of its term, and the derivative for each jump."""
        inside = jnp.maximum(spans.totals(jumps, path), tiny)
        pull = 1 / jnp.expm1(inside)
        return inside, pull, jnp.where(free, spans.covering(pull, path) - at_risk, 0)

    def step(state: tuple[Block, PerLane, Array]) -> tuple[Block, PerLane, Array]:
        old, error, count = state
        jumps = old * jnp.maximum(1 + divide(slopes(old)[2], at_risk + covering), 0)  # EM

        # Newton's step for the cumulative hazard, with a diagonal Hessian, made monotone.
        inside, pull, gradient = slopes(jumps)
        own = gradient - following(gradient, 0)
        weight = jnp.maximum(sum(spans.at_ends(pull * (1 + pull))), jnp.abs(own) + tiny)
        weight = jnp.where(free, weight, 0)
        rise = jnp.where(free, weight * cumsum(jumps, path) + own, 0)
        goal = jnp.where(free, jnp.maximum(hull_slopes(rise, weight, path, concave=False), 0), 0)
        change = jnp.where(free, jnp.maximum(goal - previous(goal, 0), 0) - jumps, 0)
        shift = spans.totals(change, path)

        def too_long(length: PerLane) -> PerLane:
            # A gain taken term by term keeps its accuracy near the maximum.
            ratio = jnp.maximum(-pull * jnp.expm1(-jnp.maximum(length * shift, -inside)), -1)
            gain = total(jnp.where(spans.counted, jnp.log1p(ratio), 0))
            gain -= length * total(at_risk * change)
            return ~(gain >= 0.1 * length * total(gradient * change)) & (length > _SHORTEST_STEP)

        def halve(search: tuple[PerLane, PerLane]) -> tuple[PerLane, PerLane]:
            length = jnp.where(search[1], search[0] / 2, search[0])
            return length, search[1] & too_long(length)

        going = error > _TOLERANCE[old.dtype.itemsize]  # a lane must not depend on its neighbours
        length, _ = while_loop(lambda search: search[1].any(), halve, (2 + 0 * error, going))
        # At the maximum no derivative is positive, and a jump that is not 0 has derivative 0.
        unmet = divide(total(jnp.abs(gradient) * jumps), total(at_risk * jumps))
        unmet = jnp.maximum(unmet, jnp.max(divide(gradient, at_risk + covering), axis=0)[None])
        jumps += jnp.where(length > _SHORTEST_STEP, length * change, 0)
        return jnp.where(going, jumps, old), jnp.where(going, unmet, error), count + 1

    def unfinished(state: tuple[Block, PerLane, Array]) -> Array:
        return (state[1] > _TOLERANCE[at_risk.dtype.itemsize]).any() & (state[2] < _MOST_STEPS)

    # To begin with, each failure is shared equally among the intervals in its cell.
    shares = spans.covering(
        divide(at_risk[1:] * 0 + 1, (spans.last - spans.before).astype(at_risk.dtype)), path
    )
    first = jnp.where(free, jnp.maximum(divide(shares, at_risk + covering / 2), tiny), 0)
    state = first, wanted.astype(at_risk.dtype), jnp.int32(0)
    jumps, error, _ = while_loop(unfinished, step, state)
    return jumps, error <= 100 * _TOLERANCE[at_risk.dtype.itemsize]


def _innermost(
    sample: ScaledSample, cells: Cells, path: Path
) -> tuple[Block, Block, Block, _Spans]:
    """Which rows end an innermost interval, its two ends, and the rows that each cell holds."""
    row = sample.row
    real = sample.row < sample.size
    failed = cells.failed & real
    units = jnp.where(real, sample.flags()[1], 0)
    high = cummax(jnp.where(failed | cells.spread, cells.latest, cells.earliest), path)
    head = cummax(jnp.where(high > previous(high, -jnp.inf), row, 0), path)  # of equal ages
    first = jnp.minimum(search_rows(high, cells.earliest, "right"), head)

    # An entry ends an interval too, since the hazard before it is cheaper than the hazard after.
    ends = add_to_rows((failed | (units < 0)).astype(jnp.int32), head, len(row)) > 0
    low = previous(jnp.where(~failed & (units > 0), high, -jnp.inf), -jnp.inf)
    lane = jnp.arange(high.shape[1], dtype=jnp.int32)[None]
    low = cummax(low.at[first, lane].max(jnp.where(failed, cells.earliest, -jnp.inf)), path)
    ends &= low >= previous(cummax(jnp.where(ends, high, -jnp.inf), path), -jnp.inf)
    return (
        ends,
        jnp.clip(low, -jnp.finfo(low.dtype).max / 4, high),
        high,
        _Spans(first, head + 1, failed),
    )


def _jumps(sample: ScaledSample, ends: Block, rows: _Spans, path: Path) -> tuple[Block, PerLane]:
    """The hazard's jump at each row that `ends` an interval, and whether the search converged."""

    def numbered(marked: Block, counted: Block) -> tuple[Block, _Spans]:
        number = jnp.pad(cumsum(marked.astype(jnp.int32), path), ((1, 0), (0, 0)))
        return number[1:], _Spans(
            take_rows(number, rows.before), take_rows(number, rows.last), counted
        )

    def holders(counted: Block) -> Block:
        return rows._replace(counted=counted).covering(jnp.ones_like(rows.last), path)[1:]

    # Where nobody is known to get through an interval, the hazard is infinite. A cell that holds
    # such an interval is then certain, and says nothing about the others.
    at_risk = sample.remaining(path) - holders(rows.counted)
    certain = ends & (at_risk <= 0) & (holders(rows.counted) > 0)
    spans = numbered(certain, rows.counted)[1]
    counted = rows.counted & (spans.last == spans.before)
    free = ends & ~certain & (holders(counted) > 0)
    number, spans = numbered(free, counted)
    at_risk = add_to_rows(jnp.where(free, at_risk, 0), number, len(number) + 1)
    jumps, found = _maximise(spans, at_risk.astype(sample.times.dtype), sample.overlap, path)
    return jnp.where(certain, jnp.inf, jnp.where(free, take_rows(jumps, number), 0)), found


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

    hazard = cumsum(jumps, path)
    massive = -jnp.expm1(-jumps) * jnp.exp(-previous(hazard, 0)) > jnp.finfo(dtype).eps ** 1.5
    number = cumsum(massive.astype(jnp.int32), path)
    failed = -jnp.expm1(-hazard)
    spare = jnp.maximum(jnp.sum(sample.failures(), axis=0, dtype=jnp.int32)[None] - number[-1:], 0)
    extra = jnp.round(spare.astype(dtype) * divide(failed, failed[-1:])).astype(jnp.int32)
    passed = cummax(jnp.where(massive, number + jnp.minimum(extra, spare), 0), path)

    cell = search_rows(passed, row, "right")
    count = passed[-1:]
    first = take_rows(previous(passed, 0), cell)
    last = take_rows(passed, cell) - 1
    survivors = divide((last + 1 - first).astype(dtype), jnp.expm1(take_rows(jumps, cell)))
    at_risk = jnp.where(row < count, (last + 1 - row).astype(dtype) + survivors, 0)
    share = position(sample.reference.shape_parameter(high), at_risk, first, last)
    time = take_rows(low, cell) + share * take_rows(high - low, cell)

    left = take_rows(at_risk, count - 1) - 1
    final = take_rows(time, count - 1)
    end = jnp.where(left > 0, jnp.maximum(sample.times[-1:], final), final)
    length = count + ((end > final) & (count < len(row))).astype(jnp.int32)
    time = jnp.where(row < count, time, end)
    at_risk = jnp.where((row >= count) & (row < length), left, at_risk)
    valid = sample.valid & found & (count > 0) & (final > 0)
    return LifeTable(time, at_risk, time - previous(time, 0), count, length, valid, censored=True)
