"""Each group's mean life up to a common age: the area under its Kaplan–Meier curve.

A cell's failures are taken to lie evenly in it. The data do not say that, so the interval of a
difference allows for other places too.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import scan
from iorjax._groups.curves import Curves
from iorjax._groups.readings import FEWEST, LIKELY, MOST, USUAL, matters
from iorjax._groups.spans import Span
from iorjax._groups.table import Counts, over
from iorjax._groups.tabulation import Tabulation
from iorjax._types import namespace

_CLEAR = 1.0
"""Curves cross if each lies above the other somewhere by so many standard errors…"""
_AREA = 0.1
"""…the smaller of the areas between them is at least this share of the larger…"""
_APART = 1.5
"""…and their squared gap is so many times what chance would give, over all the ages. Without
this, the curves of alike groups would cross half the time."""
_FEW_UNITS = 30
"""With fewer in a group, the normal law may give too narrow an interval."""
_WHOLE = 0.999
"""A cell that has this share before `up_to` ends there, but for rounding error."""
_LEAST_HAZARD = 0.03
"""A cell with less is as good as even, and float32 could not tell the difference."""


class _Cells(NamedTuple):
    """One way to place the failures, as ``(1, ties)``."""

    width: Any
    inside: Any
    """The share of the cell that lies before `up_to`."""
    after: Any
    """The time from its end to `up_to`."""

    @staticmethod
    def of(time: Any, below: Any, above: Any, span: Span) -> "_Cells":
        xp = namespace(time)
        time = xp.where(time < xp.inf, time, span.up_to)
        low, high = xp.maximum(time - below, span.start), time + above
        width = xp.maximum(high - low, 0)
        inside = over(xp.clip(span.up_to - low, 0, width), width)
        return _Cells(width[None], inside[None], xp.maximum(span.up_to - high, 0)[None])

    def lost(self) -> Any:
        """The life that a failure costs, if they lie evenly."""
        return self.after + self.width * self.inside**2 / 2

    def lost_at_rate(self, hazard: Any) -> Any:
        """The life that a failure costs, if the hazard is steady in its cell."""
        xp = namespace(hazard)
        z = xp.maximum(hazard, _LEAST_HAZARD)
        share = -(self.inside + xp.expm1(-z * self.inside) / z) / xp.expm1(-z)
        return self.after + self.width * share


class Means(NamedTuple):
    """What one reading of the data says of each group."""

    mean: Any
    variance: Any
    units: Any
    """How many units that is worth."""
    least: Any
    """The least difference from the first group's mean, over the places of the failures."""
    most: Any
    crossing: Any
    """Whether the group's curve crosses the first's."""

    @staticmethod
    def of(counts: Counts, data: Tabulation, span: Span) -> "Means":
        """Each group is taken beside the first in turn, since the work needs many long arrays."""
        xp = namespace(counts.failed)

        def beside_first(_: tuple[()], group: Any) -> tuple[tuple[()], Means]:
            pair = xp.stack([0 * group, group])
            own = Counts._make(column[pair] for column in counts)
            return (), Means._of_pair(own, data, span.of_groups(pair))

        _, pairs = scan(beside_first, (), xp.arange(1, len(counts.failed), dtype=np.int32))
        return Means._make(xp.concatenate([field[0, :1], field[:, 1]]) for field in pairs)

    @staticmethod
    def _of_pair(counts: Counts, data: Tabulation, span: Span) -> "Means":
        table, time, reach = data.table, data.pooled.time, data.reach
        edges_known = data.events.ties.edges_known
        xp = namespace(time)
        counts = counts.since(span.start, table.time)
        # If the direction of rounding is unknown, the means are those of the recorded ages.
        cost = _Cells.of(time, reach.below if reach and edges_known else 0, 0, span).lost()
        if table.pooled is None:
            curves = Curves.of(counts, cost, table.columns)
        else:
            curves = Curves.standardised(counts, cost, table, span)
        lost = (curves.drops * cost).sum(axis=1)
        differences = (lost[0] - lost)[None]
        if reach:
            ways = [(reach.below, 0)] if edges_known else [(reach.below, 0), (0, reach.above)]
            places = (_Cells.of(time, below, above, span) for below, above in ways)
            differences = xp.concatenate([_differences(curves, one) for one in places])

        steps = xp.minimum(time, span.up_to)
        lengths = xp.diff(steps, append=span.up_to[None])[None]
        crossing = _crossing(curves.survival, curves.scatter, lengths)
        crossing &= (span.units > 1) & (span.units[0] > 1)  # one unit has no standard error
        if table.pooled is not None:
            # A group's curve is unknown if it is missing from a stratum, and with one unit in each
            # stratum it has no standard error.
            shown = span.has_mean & (span.sizes.max(axis=1) > 1)
            crossing &= shown & shown[0]
        mean = xp.where(span.has_mean, span.up_to - lost, xp.nan)
        variance = _never_zero(curves.variance[:, 0], lost, span)
        units = span.units if curves.units is None else curves.units
        return Means(
            mean, variance, units, differences.min(axis=0), differences.max(axis=0), crossing
        )


def _never_zero(variance: Any, lost: Any, span: Span) -> Any:
    """The variances of a pair of means. Greenwood's is 0 if a group's lives are all alike.

    It then gets the variance of one unit's living for all the span, or of one failure at the start.
    """
    xp = namespace(variance)
    length = span.up_to - span.start
    one_unit = xp.where(lost > 0, over(1, span.units), over(length, span.on_test))
    # With one unit of the first group in each stratum, the second's variance holds the first's too.
    paired = (span.sizes[0].max() == 1) & (span.units[0] > 1)
    alike = xp.where(paired, variance[1], variance) <= (1e-5 * lost) ** 2 * one_unit
    return xp.where(alike, (length * one_unit) ** 2, variance)


def _differences(curves: Curves, cells: _Cells) -> Any:
    """What each mean less the first could be, as the failures take other places in their cells.

    They may come at a steady hazard. Or they may all lean one way: if a cell holds the share m of
    the failures, their mean place may be m/2 of its width from the middle. So a cell that holds all
    says nothing of where they lie, and many narrow ones say nearly everything. The means at a
    steady hazard have moved most of that way already, and get a quarter as much room.

    Those move both groups alike. But where a cell takes nearly all of a group, its failures may
    come at once, and where it takes both, the other's may come last. The same holds if the means
    stop inside the first cell, and so are blind to which of its failures they cover.
    """
    drops = curves.drops
    xp = namespace(drops)
    even = (drops * cells.lost()).sum(axis=1)
    at_rate = cells.lost_at_rate(curves.hazard)
    steady = (drops * at_rate).sum(axis=1)
    blind = ~((drops > 0) & ((cells.after > 0) | (cells.inside > _WHOLE))).any()
    early, late = (xp.where(blind, drops, part) for part in curves.doubtful)
    shorter = (early * (cells.after + cells.width * cells.inside - at_rate)).sum(axis=1)
    longer = (late * (at_rate - cells.after)).sum(axis=1)
    held = over(drops + drops[:1], (drops + drops[:1]).sum(axis=1, keepdims=True))
    lean = (xp.abs(drops - drops[:1]) * cells.width * cells.inside * held / 2).sum(axis=1)
    even, steady = even[0] - even, steady[0] - steady
    least = steady - lean / 4 - shorter - longer[0]
    most = steady + lean / 4 + longer + shorter[0]
    return xp.stack([even - lean, even + lean, least, most])


def _crossing(survival: Any, variance: Any, lengths: Any) -> Any:
    """Whether each curve crosses the first. Each value lasts for one of the `lengths` of time."""
    xp = namespace(survival)
    gap = survival - survival[:1]
    scatter = variance + variance[:1]
    # A single failure is one standard error by itself, so that must not be enough.
    clear = (gap**2 > 1.01 * _CLEAR**2 * scatter) & (lengths > 0)
    above, below = ((xp.maximum(side * gap, 0) * lengths).sum(axis=1) for side in (1, -1))
    balanced = xp.minimum(above, below) >= _AREA * xp.maximum(above, below)
    apart = ((gap**2 - _APART * scatter) * lengths).sum(axis=1) > 0
    return (clear & (gap > 0)).any(axis=1) & (clear & (gap < 0)).any(axis=1) & balanced & apart


def _margins(variance: Any, units: Any, score: Any) -> Any:
    """How far the interval of each difference reaches. The arrays have the groups last.

    A few units hardly show their own scatter, so they get the wider of Welch's and Student's.
    """
    xp = namespace(variance)
    units = xp.maximum(units, 1)
    freedom = xp.maximum(units - 1, 1)

    def both(values: Any) -> Any:
        return values + values[..., :1]

    def margin(variance: Any, freedom: Any) -> Any:
        # Student's quantile, within 2% from 4 degrees of freedom on, and too large below.
        return xp.sqrt(variance * freedom * xp.expm1(xp.minimum(score**2 / (freedom - 0.5), 30)))

    unbiased = variance * units / freedom
    part = over(unbiased, both(unbiased))
    welch = margin(both(unbiased), 1 / (part**2 / freedom + (1 - part) ** 2 / freedom[..., :1]))
    pooled = margin(both(variance * units**2) / both(freedom) * both(1 / units), both(freedom))
    stderr = xp.sqrt(both(variance))
    wider = xp.maximum(welch, pooled)
    few = (xp.minimum(units, units[..., :1]) < _FEW_UNITS) & matters(wider / stderr - score, 0)
    return xp.where(few, wider, score * stderr)


class Differences(NamedTuple):
    """The means to report."""

    mean: Any
    effect: Any
    """The difference from the first group's and its bounds, as ``(3, groups)``."""
    crossing: Any
    widened: Any
    """Whether the interval is wider than usual, to allow for coarse records."""

    @staticmethod
    def of(readings: Means, span: Span, score: Any, corrected: Any) -> "Differences":
        """From the readings, which lie along a first axis.

        The usual one does not stand if the tests are `corrected`.
        """
        xp = namespace(readings.mean)
        mean, variance = readings.mean, readings.variance
        difference = mean - mean[:, :1]
        margin = _margins(variance, readings.units, score)
        # Each mean lies between the start and `up_to`. The first group has no doubt of itself.
        possible = xp.where(np.arange(len(span.units)) > 0, span.up_to - span.start, 0)

        def effect(estimate: Any, low: Any, high: Any) -> Any:
            bounds = (xp.clip(end, -possible, possible) + 0 * estimate for end in (low, high))
            return xp.stack([estimate, *bounds])

        if len(mean) == 1:
            estimate = difference[USUAL]
            found = effect(estimate, estimate - margin[USUAL], estimate + margin[USUAL])
            widened = xp.zeros(len(estimate), bool)
            return Differences(mean[USUAL], found, readings.crossing[USUAL], widened)

        stderr = xp.sqrt(variance[USUAL] + variance[USUAL, 0])
        moved = xp.abs(difference[LIKELY] - difference[USUAL]) / stderr
        own_moved = xp.abs(mean[LIKELY] - mean[USUAL]) / xp.sqrt(variance[USUAL])
        corrected = corrected | xp.any(matters(moved, own_moved))
        others = slice(FEWEST, MOST + 1)
        least, most = readings.least[others], readings.most[others]
        doubt = xp.maximum(
            difference[USUAL] - least.min(axis=0), most.max(axis=0) - difference[USUAL]
        )
        widened = corrected | matters(doubt / stderr, 0)

        def chosen(values: Any) -> Any:
            return xp.where(corrected, values[LIKELY], values[USUAL])

        estimate = chosen(difference)
        low = xp.where(widened, (least - margin[others]).min(axis=0), estimate - margin[USUAL])
        high = xp.where(widened, (most + margin[others]).max(axis=0), estimate + margin[USUAL])
        return Differences(
            chosen(mean), effect(estimate, low, high), chosen(readings.crossing), widened
        )
