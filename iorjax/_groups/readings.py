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
from iorjax._groups.inside import CellGrowth, Few, cell_hazard, doubt_of_order, share_of_hazard
from iorjax._groups.segments import before
from iorjax._groups.table import Counts, Events, GroupTable, after, of_all, over, totals
from iorjax._samples.prepare.cells import slack
from iorjax._samples.sample import Ties
from iorjax._types import namespace

USUAL, FEWEST, LIKELY, MOST = range(4)
_BIAS = 1 / 3
"""An error of so many standard errors turns a level of 5% into 6.3%…"""
_WORST_BIAS = 1 / 2
"""…and one of so many, at an extreme that is itself unlikely, into 7.9%."""
_WORTH_LEAVING_OUT = 5
"""A group is left out of its last cell only if it expects so many failures there. With fewer, the
extremes differ by less than leaving it out would change."""
_NEXT_CELL = 3.1
"""The next cell ends within so many widths of the first, which may be half a cell."""
_ACCIDENT = 10_000
"""One tie among so many failures is no sign of rounding."""
_AS_USUAL = 1, 0
"""The usual rule's `Attendance`."""
_ROUNDS = np.arange(3)
"""A cell's hazard and its units at risk depend on each other, but only a little."""


def matters(likely_error: Any, worst_error: Any) -> Any:
    """Whether a usual figure is too far off. The errors are in standard errors."""
    return (likely_error > _BIAS) | (worst_error > _WORST_BIAS)


def may_be_coarse(times: np.ndarray, failed: np.ndarray, ties: Ties) -> bool:
    """Whether cells are described, or failures share records. If not, the readings agree.

    A long sample has a few ties by accident. Each moves a score by at most about 1, so together
    they must stay far below its standard error, which goes as the root of the failures.

    The arrays are ``(..., rows)``, in any order.
    """
    if ties.described:
        return True
    order = np.argsort(times)
    times, failed = (np.take_along_axis(a, order, -1) for a in (times, failed))
    shared = (times[..., 1:] == times[..., :-1]) & (failed[..., 1:] | failed[..., :-1])
    failures = failed.sum(axis=-1)
    accidents = np.minimum(failures / _ACCIDENT, np.sqrt(failures) / 10)
    return bool((shared.sum(axis=-1) > accidents).any())


class Reach(NamedTuple):
    """How far the cell of each tie could reach from its time, in either direction."""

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
        below = time - xp.maximum(before(time), events.opening)
        above = after(time, 0) - time
        above = xp.where(above > 0, above, below)
        below = xp.where(_past_first(table), below, xp.minimum(below, above))
        return Reach._make(xp.where(table.tied > 1, gap, 0) for gap in (below, above))


class Attendance(NamedTuple):
    """The shares of two cells that a row's unit was there for. An entry counts as a negative unit.

    They are ``(readings, rows)``.
    """

    previous: Any
    """Of the last cell whose failures come before the row. It is usually 1."""
    next: Any
    """Of the cell after that. It is usually 0."""


class _Ends(NamedTuple):
    """Where the observation of a group ends: all its survivors leave at a cell's record."""

    rows: Any
    """Which rows are such exits."""
    portion: Any
    """The share of each row's units whose age may be rounded."""
    unsure: Any
    """The cells in which a group ends at an unknown age. It may have missed nearly all of one."""

    @staticmethod
    def of(
        events: Events[Any], table: GroupTable, usual: Counts, cell: Any, shares: Any, exact: bool
    ) -> "_Ends":
        """Each row comes after a `cell`, and an exit that `shares` its record is marked."""
        xp = namespace(table.time)
        times, units, groups, ties = events.times, events.units, events.groups, events.ties
        inspected = ties.stated == "after"
        leaving = totals(xp.where(shares, units, 0), groups, cell, usual.failed.shape)
        dropping_out = over(leaving.astype(times.dtype), usual.survived)
        ends = (leaving > 0) & (leaving.astype(times.dtype) == usual.survived)
        rows = shares & ends[groups, cell]

        # The last age of all is exact, and so is an inspection's. But some of the units that are
        # recorded then may have dropped out before, as many as did in the cell before. The
        # first inspection has no cell before it to show that.
        last_age = xp.max(xp.where(units > 0, times, 0))
        sure = (times == last_age) | (rows & inspected & (cell > 0))
        cell_before = xp.maximum(cell - 1, 0)
        among_sure = xp.where(shares & (cell > 0), dropping_out[groups, cell_before], 0)

        unsure = ends & (table.time < last_age)[None] & (_expected(usual) >= _WORTH_LEAVING_OUT)
        settled = (inspected & _past_first(table)) | (exact and ties.edges_known)
        return _Ends(rows, xp.where(sure, among_sure, 1), unsure & ~settled[None])


class Readings(NamedTuple):
    """The four readings of one sample."""

    usual: Counts
    units: Any
    """How many of each row's units the `attendance` concerns."""
    groups: Any
    cells: tuple[Any, ...]
    """The columns of each row's previous and next cell."""
    attendance: Attendance
    timed: Any
    """Whether a row's share of the next cell is one of its time, and not yet of its hazard."""
    growth: CellGrowth | None
    """None if the cells' edges are unknown."""
    unsure_end: Any
    """The cells that the tests and the hazard ratios had better leave a group out of."""
    doubts: Any
    """How far the order of each row and the failures of its two cells is open: ``(2, rows)``."""
    few: Few | None = None
    """None if there are no strata."""

    @staticmethod
    def of(
        events: Events[Any], table: GroupTable, usual: Counts, reach: Reach, exact: bool
    ) -> "Readings":
        """With `exact`, the ages at which units left or entered are not rounded."""
        xp = namespace(table.time)
        times, units, ties = events.times, events.units, events.ties
        so_far = table.so_far
        previous, following = table.neighbours

        doubted = ~events.failed & events.counted
        leaves_later = doubted & (so_far > 0) & (units > 0)
        since = xp.where(leaves_later, times - table.time[previous], xp.inf)
        if ties.stated == "after":
            # That can say that a failure's age is exact, and it then has no cell.
            since = xp.where(table.width[previous] > 0, since, xp.inf)
        ends = _Ends.of(events, table, usual, previous, since == 0, exact)
        portion = ends.portion

        of_previous = _of_previous(since, reach.above[previous], ties, exact)
        has_next = doubted & ~ends.rows & (so_far < so_far[-1])
        width = xp.where(has_next, reach.below[following], 0)
        until = xp.where(width > 0, table.time[following] - times, 0)
        of_next = _of_next(events, until, width, exact)
        timed = width > 0
        of_next = xp.where(timed[None], of_next, 0)

        if events.start is not None:  # there may be entries
            first = (units < 0) & (times == times[0])
            late = _late_among_first(events, table, reach, first) * (not exact)
            portion = xp.where(first, late[events.groups], portion)
            following = xp.where(first, 0, following)
            timed &= ~first
            of_next = xp.where(first[None], 1 - _shares_below(times), of_next)

        attendance = Attendance(
            xp.concatenate([xp.ones_like(times)[None], of_previous]),
            xp.concatenate([xp.zeros_like(times)[None], of_next]),
        )
        in_doubt = units.astype(times.dtype) * portion
        cells = previous, following
        growth = CellGrowth.of(table, usual) if ties.edges_known else None
        doubts = xp.zeros((2, len(times)), times.dtype)
        return Readings(
            usual, in_doubt, events.groups, cells, attendance, timed, growth, ends.unsure, doubts
        )._with_doubts()

    def by_stratum(self, order: Any, table: GroupTable, usual: Counts) -> "Readings":
        """These readings of a pooled table, for one with strata that has its rows in this order."""
        xp = namespace(self.units)
        previous, following = table.neighbours
        cells, shares = [], []
        for pooled, share, as_usual in zip(self.cells, self.attendance, _AS_USUAL, strict=True):
            # A cell concerns a row only if a unit of its own stratum fails in it.
            is_previous, is_following = (
                (table.pooled[cell] == pooled[order])
                & (table.columns.number[cell] == table.rows.number)
                for cell in (previous, following)
            )
            cells.append(xp.where(is_previous, previous, following))
            shares.append(xp.where((is_previous | is_following)[None], share[:, order], as_usual))
        return self._replace(
            usual=usual,
            units=self.units[order],
            groups=self.groups[order],
            cells=tuple(cells),
            attendance=Attendance(*shares),
            timed=self.timed[order],
            growth=None if self.growth is None else CellGrowth.of(table, usual),
            unsure_end=self.unsure_end[:, table.pooled],
            doubts=self.doubts[:, order],
            few=Few.of(table, usual, self.usual, self.growth),
        )._with_doubts()

    def counts(self, number: Any, attendance: Attendance) -> Counts:
        """The counts of the reading with this number.

        If a cell has the hazard z, a unit that misses its last share s takes (1 − e^(−zs)) /
        (1 − e^(−z)) of a unit's chance of failing away with it.
        """
        xp = namespace(self.units)
        failed, whole = self.usual
        few, growth = self.few, self.growth
        # The greater and the later a cell's hazard, the less a unit that leaves in it counts for.
        lean = xp.where(number <= MOST, LIKELY - number, 0).astype(failed.dtype) * xp.sign(
            self.units
        )
        if growth is not None:
            cell = self.cells[1]
            power = growth.power[cell] if few is None else few.power_in(cell, growth, lean)
            of_hazard = share_of_hazard(attendance.next, growth.of_age[cell], power)
            attendance = attendance._replace(next=xp.where(self.timed, of_hazard, attendance.next))
        attendance = Attendance._make(
            _towards_edge(share, doubt, lean)
            for share, doubt in zip(attendance, self.doubts, strict=True)
        )

        def adjust(survived: Any, _: Any) -> tuple[Any, tuple[()]]:
            hazard = cell_hazard(Counts(failed, survived))
            survived = whole
            for cell, share, usual in zip(self.cells, attendance, _AS_USUAL, strict=True):
                z = hazard[self.groups, cell]
                if few is not None:
                    z = few.hazard_in((self.groups, cell), z, self.usual, lean)
                z = xp.maximum(z, 1e-6)
                counted = 1 - xp.expm1(-z * (1 - share)) / xp.expm1(-z)
                change = self.units * (counted - usual)
                if few is not None:
                    change -= few.lack(self.units, counted, usual, of_all(failed + whole)[cell])
                change = xp.where(share == usual, 0, change)
                survived = survived + totals(change, self.groups, cell, whole.shape)
            return xp.maximum(survived, 0), ()

        survived, _ = scan(adjust, whole, _ROUNDS)
        return Counts(failed, survived)

    def _with_doubts(self) -> "Readings":
        """With each row's `doubts` raised to those of its cells in this table."""
        xp = namespace(self.units)
        failed, whole = self.usual
        inside = [(self.units > 0) & (a[LIKELY] > 0) & (a[LIKELY] < 1) for a in self.attendance]
        counted, uncounted = (
            totals(xp.where(rows, self.units, 0), self.groups, cell, whole.shape)
            for rows, cell in zip(inside, self.cells, strict=True)
        )
        doubt = doubt_of_order(failed, counted + uncounted, xp.maximum(whole - counted, 0))
        own = xp.stack([doubt[self.groups, cell] for cell in self.cells])
        return self._replace(doubts=xp.maximum(self.doubts, own))


def _past_first(table: GroupTable) -> Any:
    return namespace(table.time).arange(len(table.time), dtype=np.int32) > 0


def _towards_edge(share: Any, doubt: Any, lean: Any) -> Any:
    """A share of a cell, which an extreme reading moves towards none or all of it if in doubt."""
    xp = namespace(share)
    room = xp.where(lean > 0, -share, 1 - share)
    return xp.where((share > 0) & (share < 1) & (lean != 0), share + doubt * room, share)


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
        opens &= leaves | (not ties.edges_known)  # known edges have moved every entry to one
        share = xp.where(opens & (below == 1), 1, share)
    return xp.clip(share, 0, 1)


def _late_among_first(events: Events[Any], table: GroupTable, reach: Reach, first: Any) -> Any:
    """The share of each group's `first` entries that may have come during the first cell.

    Those entries open the observation, and so are taken as exact. But if more follow in the next
    cell, and ages may be rounded down, then about as many were rounded to the opening.
    """
    xp = namespace(table.time)
    times, units = events.times, events.units
    count = len(table.at_risk)
    second_age = xp.min(xp.where((units < 0) & ~first, times, xp.inf))
    at_first, at_second = (
        totals(xp.where(rows, -units, 0), events.groups, 0 * events.groups, (count, 1))[:, 0]
        for rows in (first, (units < 0) & (times == second_age))
    )
    # With known edges, the second entries have waited for the end of their own cell.
    near = times[0] + _NEXT_CELL * xp.maximum(reach.below[0], reach.above[0])
    streaming = (second_age <= near) & (table.time[0] < near) & (events.opening <= times[0])
    share = over(*(a.astype(times.dtype) for a in (xp.minimum(at_second, at_first), at_first)))
    return xp.where(streaming & (events.ties.rounding != "up"), share, 0)


def _expected(counts: Counts) -> Any:
    """Each group's failures in each cell, if the groups are alike."""
    at_risk = counts.failed + counts.survived
    return at_risk * over(of_all(counts.failed), of_all(at_risk))[None]
