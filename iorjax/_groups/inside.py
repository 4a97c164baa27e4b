"""The hazard inside a cell, which decides for how much a unit that left or entered there counts.

The cumulative hazard is taken as a power of the age between its values at a cell's two edges, as
for Weibull lives. A steady hazard would be far out in the first cells.

A small stratum shows neither the hazard nor that power, so it borrows them from all the strata
together. Those differ from its own, and hundreds of strata add the errors up. So the extreme
readings *lean*: at 1 they take what is borrowed as too small, and at −1 as too large.

That law is a guess, and some cells leave too much to it. If a cell takes a large share of a group,
and most of the others leave inside it, the guess decides the group's hazard. If it takes nearly
all, the guess decides their mean life. The results must then hold wherever the failures lie in it.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._groups.table import Counts, GroupTable, after, over
from iorjax._types import namespace

_HAZARD_WORTH, _POWER_WORTH = 10, 30
"""What is borrowed weighs as much as so many of a stratum's own units at risk, and failures."""
_HAZARD_STRETCH, _POWER_STRETCH = 3.0, 2.0
"""The extreme readings multiply or divide it by this."""
_HEAVY = 0.2, 0.6
"""Between these hazards of a cell, the law inside it goes from harmless to decisive…"""
_MOST = 0.5, 0.9
"""…as it does between these shares of all the failures, which leave no other cell to show it…"""
_DESERTED = 0.4, 0.65
"""…and between these shares of leavers, among the group's units that do not fail there…"""
_STAYING = 5
"""…to which so many are added, since a few last units decide nothing."""
_EXHAUSTING = 2.5, 5.0
"""Between these hazards, the survivors become too few to show how early the failures came."""


def _between(value: Any, ends: tuple[float, float]) -> Any:
    """0 up to the first end, 1 from the second, and a straight line between them."""
    low, high = ends
    return namespace(value).clip((value - low) / (high - low), 0, 1)


def cell_hazard(counts: Counts) -> Any:
    """Each cell's cumulative hazard. Half a survivor keeps it finite where all fail."""
    return namespace(counts.failed).log1p(counts.failed / (counts.survived + 0.5))


def doubt_of_order(failed: Any, leaving: Any, staying: Any) -> Any:
    """How far, from 0 to 1, to doubt what the law says of who left before a cell's failures."""
    xp = namespace(failed)
    counts = Counts(failed, staying + leaving / 2)
    pooled = counts.pooled()
    # A group that leaves before its failures would come shows a low hazard, however wide the cell.
    hazard = xp.maximum(cell_hazard(counts), cell_hazard(pooled)[None])
    held = over(pooled.failed, pooled.failed.sum())[None]
    heavy = xp.maximum(_between(hazard, _HEAVY), _between(held, _MOST))
    return heavy * _between(leaving / (leaving + staying + _STAYING), _DESERTED)


def doubt_of_place(hazard: Any) -> Any:
    """How far, from 0 to 1, to doubt what the law says of where in a cell its failures lie."""
    return _between(hazard, _EXHAUSTING)


class CellGrowth(NamedTuple):
    """How the cumulative hazard of all the groups together grows over each column's cell."""

    of_age: Any
    """The cell's width over the age at which it opens."""
    power: Any

    @staticmethod
    def of(table: GroupTable, counts: Counts) -> "CellGrowth":
        xp = namespace(table.time)
        strata = table.columns
        total = strata.running(cell_hazard(counts.pooled()))
        earlier = strata.before(total)
        low = table.time - table.width
        age = xp.where(table.width > 0, low - low[xp.argmin(table.time)], 1)
        of_age = table.width / xp.maximum(age, 1e-12 * table.width)
        power = over(xp.log(over(total, earlier)), xp.log1p(of_age))
        # The first cell has no hazard before it, and takes the power of the second.
        second = xp.minimum(xp.arange(len(power), dtype=np.int32) + 1, len(power) - 1)
        shown = (after(table.width, 0) > 0) & strata.together(second)
        power = xp.where(earlier > 0, power, xp.where(shown, power[second], 1))
        return CellGrowth(of_age, xp.clip(power, 0.2, 5))


def share_of_hazard(share: Any, of_age: Any, power: Any) -> Any:
    """How much of its cell's hazard has passed when a share of the cell's time has."""
    xp = namespace(share)
    part, whole = (power * xp.log1p(s * of_age) for s in (share, 1))
    return xp.exp(part - whole) * over(-xp.expm1(-part), -xp.expm1(-whole))


class Few(NamedTuple):
    """What the columns of a table with strata borrow from the pooled table."""

    several: Any
    """Whether there is more than one stratum. If not, nothing changes."""
    hazard: Any
    """Each group's in each cell."""
    power: Any
    failures: Any
    """How many each column's stratum has."""

    @staticmethod
    def of(table: GroupTable, counts: Counts, pooled: Counts, growth: CellGrowth | None) -> "Few":
        """For a table and its counts, given the pooled table's counts and growth."""
        strata = table.columns
        return Few(
            several=table.rows.number[-1] > 0,
            hazard=cell_hazard(pooled)[:, table.pooled],
            power=None if growth is None else growth.power[table.pooled],
            failures=strata.each(strata.sum(counts.pooled().failed)),
        )

    def hazard_in(self, places: tuple[Any, Any], own: Any, counts: Counts, lean: Any) -> Any:
        """The hazards at these groups and columns, given the strata's `own` there."""
        weight = _HAZARD_WORTH / (_HAZARD_WORTH + (counts.failed + counts.survived)[places])
        return self._blend(own, self.hazard[places] * _HAZARD_STRETCH**lean, weight)

    def power_in(self, columns: Any, own: CellGrowth, lean: Any) -> Any:
        weight = _POWER_WORTH / (_POWER_WORTH + self.failures[columns])
        return self._blend(own.power[columns], self.power[columns] * _POWER_STRETCH**lean, weight)

    def _blend(self, own: Any, borrowed: Any, weight: Any) -> Any:
        return own + namespace(own).where(self.several, weight * (borrowed - own), 0)

    def lack(self, units: Any, counted: Any, usual: int, at_risk: Any) -> Any:
        """How much less these rows' units count, since so few are usually `at_risk` beside them.

        A unit that counts as p beside r others should get p/(r + 1) of a cell's failures. That is
        the share of p − p(1 − p)/(r + 1 − p) units. An entry is `counted` while its unit is away.
        """
        xp = namespace(units)
        there = xp.where(units > 0, counted, 1 - counted)
        others = xp.where(units > 0, at_risk - usual, at_risk - (1 - usual))
        lack = xp.abs(units) * over(there * (1 - there), others + 1 - there)
        return xp.where(self.several, lack, 0)
