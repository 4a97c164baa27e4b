"""One sample's tables and readings, with its strata if it has any.

The cells are decided from all the strata together, since a small one hardly shows how ages were
rounded. The strata are then laid end to end in a second table, whose columns the tests and the
hazard ratios add up as they do any others.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import lax

from iorjax._arrays.native import scan
from iorjax._groups.readings import Reach, Readings
from iorjax._groups.segments import Segments, running_count
from iorjax._groups.table import Counts, Events, GroupTable, owners
from iorjax._types import namespace

_CROWD = 5
"""So many failures of one group at one time, with none near, are no accident."""
_CROWDS = 20
"""Among hundreds of strata they may be, and so it then takes this many in all."""


class Tabulation(NamedTuple):
    """All that is read from one sample's events."""

    events: Events[Any]
    """In the order of the `table`."""
    table: GroupTable
    usual: Counts
    pooled: GroupTable
    """The table that takes no notice of the strata."""
    reach: Reach | None
    """That of the `pooled` table's cells. Exact times have none, and no `readings`."""
    readings: Readings | None
    unlike: Any
    """Whether each group is recorded more coarsely than the others, which spoils every result."""
    sooner: Any = None
    """With several strata, how much before its time each row's unit may have left unfailed."""

    @staticmethod
    def of(events: Events[Any], count: int, length: int, coarse: bool, exact: bool) -> "Tabulation":
        """The tables of `count` groups. A program's have `length` columns."""
        xp = namespace(events.times)
        table = GroupTable.of(events, count, length, Segments())
        usual = table.counts()
        found = Tabulation(events, table, usual, table, None, None, xp.zeros(count, bool))
        if coarse:
            reach = Reach.of(events, table)
            # Only the means have derivatives, and theirs take the numbers at risk as given.
            held = events, table, usual, reach
            readings = Readings.of(*(held if xp is np else lax.stop_gradient(held)), exact)
            found = found._replace(reach=reach, readings=readings)._with_unlike()
        return found if events.strata is None else found._by_stratum(exact)

    def _by_stratum(self, exact: bool) -> "Tabulation":
        xp = namespace(self.table.time)
        order = xp.argsort(self.events.strata, stable=True)
        events = self.events.reordered(order)
        count, length = self.table.at_risk.shape
        table = GroupTable.of(events, count, length, Segments.of(events.strata))
        table = table._replace(pooled=xp.searchsorted(self.pooled.time, table.time))
        found = self._replace(events=events, table=table, usual=table.counts())
        if self.readings is None or self.reach is None:
            return found
        readings = self.readings.by_stratum(order, table, found.usual)
        # An exit that shares a failure's record may lie anywhere in its cell, but for the last.
        cell = self.pooled.neighbours[0][order]
        last_age = xp.max(xp.where(events.units > 0, events.times, 0))
        rounded = (events.times == self.pooled.time[cell]) & (events.times < last_age)
        rounded &= (table.rows.number[-1] > 0) & (not exact)
        sooner = xp.where(rounded, self.reach.below[cell], 0)
        return found._replace(readings=readings, sooner=sooner)._with_unlike()

    def _with_unlike(self) -> "Tabulation":
        """With the groups marked whose failures are recorded in coarser steps than the others'."""
        if self.events.ties.stated:  # stated cells show that by overlapping
            return self
        table = self.table
        beyond = running_count(table.tied)

        def of_group(_: tuple[()], failed: Any) -> tuple[tuple[()], Any]:
            return (), _in_crowds(failed, beyond - table.tied, beyond, table.columns).any()

        return self._replace(unlike=self.unlike | scan(of_group, (), self.usual.failed)[1])

    def coarser_strata(self) -> Any:
        """Whether each stratum is recorded in coarser steps, so that the cells do not fit it."""
        table = self.table
        if self.readings is None or self.events.ties.stated:
            return namespace(table.time).zeros(table.columns.room, bool)
        tied = self.pooled.tied
        beyond = running_count(tied)[table.pooled]
        place = beyond - tied[table.pooled]
        return _in_crowds(self.usual.pooled().failed, place, beyond, table.columns)


def _in_crowds(failed: Any, place: Any, beyond: Any, strata: Segments) -> Any:
    """Whether in each stratum these failures come in crowds, with a crowd of others between.

    Among those others too, each column's tie starts at a `place` and stops short of `beyond`.
    """
    xp = namespace(failed)
    records = running_count(failed > 0)
    previous = xp.where(
        records > 1, owners(records, len(records))[0][xp.maximum(records - 2, 0)], 0
    )
    apart = (failed >= _CROWD) & (failed[previous] >= _CROWD) & strata.together(previous)
    apart &= place - beyond[previous] >= _CROWD
    crowded = strata.sum(xp.where(apart, failed, 0))
    return (crowded > strata.sum(failed) / 3) & ((crowded >= _CROWDS) | (strata.number is None))
