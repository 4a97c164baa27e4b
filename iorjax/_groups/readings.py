"""For how much of a failure's cell a unit was at risk, if it left or entered near that cell.

The usual rule counts a unit for the whole of every cell up to its record, and for none of the next.
With coarse records that is wrong by up to a cell, and a group that loses more units than another
then seems to differ from it. So the data are read in four ways:

- as *usual*, which gives the figures of other software;
- with the *fewest* units at risk that the records allow;
- with the *likely* numbers;
- with the *most*.

The last three agree where the ages are exact. They replace the first only where that `matters`.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import scan
from iorjax._groups.table import Counts, Events, GroupTable, before, over, totals
from iorjax._samples.prepare.cells import slack
from iorjax._samples.ties import Ties
from iorjax._types import namespace

USUAL, FEWEST, LIKELY, MOST = range(4)
_BIAS = 1 / 3
"""An error of so many standard errors turns a level of 5% into 6.3%…"""
_WORST_BIAS = 1 / 2
"""…and one of so many, at an extreme that is itself unlikely, into 7.9%."""
_WORTH_LEAVING_OUT = 5
"""With fewer failures to expect in a cell, a group loses less by being doubted than left out."""
_ROUNDS = np.arange(3)
"""A cell's hazard and its units at risk depend on each other, but only a little."""


def matters(likely_error: Any, worst_error: Any) -> Any:
    """Whether a usual figure is too far off. The errors are in standard errors."""
    return (likely_error > _BIAS) | (worst_error > _WORST_BIAS)


class Reach(NamedTuple):
    """How far the cell of each failure could reach from its time, in either direction."""

    below: Any
    above: Any

    @staticmethod
    def of(events: Events[Any], table: GroupTable) -> "Reach":
        """If nothing is stated, a tie reaches to the failures beside it, and an end mirrors."""
        xp = namespace(table.time)
        if events.ties.described:
            return Reach(table.width, (not events.ties.edges_known) * table.width)
        real = table.time < xp.inf
        time = xp.where(real, table.time, 0)
        below = time - xp.maximum(before(time)[table.first], events.opening)
        above = time[xp.minimum(table.first + table.tied, len(time) - 1)] - time
        above = xp.where(above > 0, above, below)
        below = xp.where(table.first > 0, below, xp.minimum(below, above))
        return Reach._make(xp.where(table.tied > 1, gap, 0) for gap in (below, above))


class Attendance(NamedTuple):
    """The shares of two cells that a row's unit was there for. An entry counts as a negative unit.

    They are ``(readings, rows)``.
    """

    previous: Any
    """Of the last cell whose failures come before the row. It is usually 1."""
    next: Any
    """Of the cell after that. It is usually 0."""


class Readings(NamedTuple):
    """The four readings of one sample."""

    usual: Counts
    units: Any
    groups: Any
    cells: tuple[Any, Any]
    """The columns of each row's previous and next cell."""
    attendance: Attendance
    unsure_end: Any
    """The cells in which a group's observation ends at an unknown age. It may have missed nearly
    all of one, so it is better left out of that cell than doubted."""

    @staticmethod
    def of(events: Events[Any], table: GroupTable, reach: Reach, exact: bool) -> "Readings":
        """With `exact`, the ages at which units left or entered are not rounded."""
        xp = namespace(table.time)
        times, units, ties = events.times, events.units, events.ties
        inspected = ties.stated == "after"
        usual = table.counts()
        so_far = xp.cumsum(events.failed, dtype=np.int32)
        previous = table.first[xp.maximum(so_far - 1, 0)]
        following = xp.minimum(so_far, len(table.time) - 1)

        # The last age of all is the end of observation, and the first entry its beginning.
        doubted = ~events.failed & events.counted & (times < xp.max(xp.where(units > 0, times, 0)))
        doubted &= (units > 0) | (times > xp.min(xp.where(units < 0, times, xp.inf)))
        leaves_later = doubted & (so_far > 0) & (units > 0)
        since = xp.where(leaves_later, times - table.time[previous], xp.inf)
        if inspected:  # `after` can say that a failure's age is exact, and it then has no cell
            since = xp.where(table.width[previous] > 0, since, xp.inf)

        # Where all of a group's survivors leave at a cell's record, its observation ends.
        at_record = xp.where(since == 0, units, 0)
        leaving = totals(at_record, events.groups, previous, usual.failed.shape)
        ends = (leaving > 0) & (leaving.astype(times.dtype) == usual.survived)
        if not inspected:  # for which that age is an inspection's, and so is sure
            ends &= (_expected(usual) >= _WORTH_LEAVING_OUT) & (not (exact and ties.edges_known))
        doubted &= ~((since == 0) & ends[events.groups, previous])

        since = xp.where(doubted, since, xp.inf)
        of_previous = _of_previous(since, reach.above[previous], ties, exact)
        width = xp.where(doubted & (so_far < so_far[-1]), reach.below[following], 0)
        until = xp.where(width > 0, table.time[following] - times, 0)
        of_next = _of_next(events, until, width, exact)
        if ties.edges_known:
            of_next = _share_of_hazard(of_next, following, table, usual)
        attendance = Attendance(
            xp.concatenate([xp.ones_like(times)[None], of_previous]),
            xp.concatenate([xp.zeros_like(times)[None], xp.where(width[None] > 0, of_next, 0)]),
        )
        cells = previous, following
        return Readings(usual, units, events.groups, cells, attendance, ends & (not inspected))

    def counts(self, attendance: Attendance) -> Counts:
        """The counts of one reading.

        If a cell has the hazard z, a unit that misses its last share s takes (1 − e^(−zs)) /
        (1 − e^(−z)) of a unit's chance of failing away with it.
        """
        xp = namespace(self.units)
        failed, whole = self.usual
        units = self.units.astype(failed.dtype)

        def adjust(survived: Any, _: Any) -> tuple[Any, tuple[()]]:
            hazard = xp.maximum(cell_hazard(Counts(failed, survived)), 1e-6)
            survived = whole
            for cell, share, usual in zip(self.cells, attendance, (1, 0), strict=True):
                z = hazard[self.groups, cell]
                counted = 1 - xp.expm1(-z * (1 - share)) / xp.expm1(-z)
                change = xp.where(share == usual, 0, units * (counted - usual))
                survived = survived + totals(change, self.groups, cell, whole.shape)
            return xp.maximum(survived, 0), ()

        survived, _ = scan(adjust, whole, _ROUNDS)
        return Counts(failed, survived)


def cell_hazard(counts: Counts) -> Any:
    """Each cell's cumulative hazard. Half a survivor keeps it finite where all fail."""
    return namespace(counts.failed).log1p(counts.failed / (counts.survived + 0.5))


def _shares_below(like: Any) -> Any:
    """How much of a cell lies below its record if ages are rounded down, to the nearest, or up.

    A unit that leaves is at risk longer in each of these than in the one before.
    """
    return namespace(like).asarray([[0], [0.5], [1]], like.dtype)


def _of_previous(since: Any, width: Any, ties: Ties, exact: bool) -> Any:
    """The fewest, likely and most shares of a cell, for exits so long after its record."""
    xp = namespace(since)
    below = _shares_below(since)
    if not ties.edges_known:
        later = xp.where((width > 0) | (since == 0), over(since, width), 1)
        return xp.minimum(below + later[None], 1)
    # Only a unit that shares the record can have missed any. It may have left anywhere in the cell.
    if exact:
        below = xp.full_like(below, ties.share_below)
    elif ties.stated == "after":  # it was likely seen at the inspection
        below = xp.minimum(2 * below, 1)
    return xp.where(since[None] == 0, below, 1)


def _of_next(events: Events[Any], until: Any, width: Any, exact: bool) -> Any:
    """The fewest, likely and most shares of a cell, for rows so long before its time."""
    xp = namespace(until)
    ties = events.ties
    leaves = (events.units > 0)[None]
    below = _shares_below(until)
    below = xp.where(leaves, below, 1 - below)  # the later a unit enters, the fewer are at risk
    # With known edges, a failure's time is its cell's end.
    share = (xp.ones_like(below) if ties.edges_known else below) - over(until, width)[None]
    if not exact and (ties.stated == "after" or not ties.edges_known):
        # An age at which a cell opens may be that of a last sighting, and so be rounded down.
        opens = (xp.abs(until - width) <= slack(events.times + width, width))[None]
        opens &= leaves | (not ties.edges_known)  # with which an entry has waited for a cell's end
        share = xp.where(opens & (below == 1), 1, share)
    return xp.clip(share, 0, 1)


def _share_of_hazard(share: Any, cells: Any, table: GroupTable, counts: Counts) -> Any:
    """How much of its cell's hazard has passed when a share of the cell's time has.

    The pooled cumulative hazard is taken as a power of the age between its values at a cell's two
    edges, as for Weibull lives. A steady hazard would be far out in the first cells.
    """
    xp = namespace(share)
    total = xp.cumsum(cell_hazard(Counts._make(column.sum(axis=0) for column in counts)))
    low = table.time - table.width
    age = xp.where(table.width > 0, low - low[0], 1)
    growth = table.width / xp.maximum(age, 1e-12 * table.width)
    power = over(xp.log(over(total, before(total))), xp.log1p(growth))
    # The first cell has no hazard before it, and takes the power of the second.
    second = xp.minimum(table.tied[0], len(power) - 1)
    first_power = xp.where(table.opens_tie[second] & (table.width[second] > 0), power[second], 1)
    power = xp.clip(xp.where(table.first > 0, power, first_power), 0.2, 5)[cells][None]
    part, whole = (power * xp.log1p(s * growth[cells][None]) for s in (share, 1))
    return xp.exp(part - whole) * over(-xp.expm1(-part), -xp.expm1(-whole))


def _expected(counts: Counts) -> Any:
    """Each group's failures in each cell, if the groups are alike."""
    at_risk = counts.failed + counts.survived
    return at_risk * over(counts.failed.sum(axis=0), at_risk.sum(axis=0))[None]
