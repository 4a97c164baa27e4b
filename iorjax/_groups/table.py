"""The life table of one sample whose units fall into groups: a column for each failure.

Nothing here has an entry for each group and each unit, or for each pair of groups and each
failure. Fifty groups would then need gigabytes. Strata lie one after another, each in order of age.
"""

from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from iorjax._groups.segments import Segments, before
from iorjax._samples.prepare.records import Timeline
from iorjax._samples.sample import Ties
from iorjax._types import Held, namespace


class Events(NamedTuple, Generic[Held]):
    """The exits and entries of samples, in order along the last axis, with failures first."""

    times: Held
    width: Held
    """That of a failure's cell, or 0 if none is known. With known edges, it ends at `times`."""
    moved: Held
    """How far past its record a unit's exit has gone, to the end of the cell that it shares."""
    failed: Held
    units: Held
    """How many units leave, with an entry counting as −1."""
    groups: Held
    strata: Held | None
    start: Held | None
    """Failures up to this age are left out, unless it is 0. As in `Records`, −∞ asks for the
    default, and None means that there are no entries either."""
    ties: Ties

    @staticmethod
    def of(timeline: Timeline[Any]) -> "Events[Any]":
        """The events of a timeline, as ``(rows, lanes)`` arrays like its own."""
        times, cells, ties = timeline.times, timeline.cells, timeline.ties
        xp = namespace(times)
        failed = timeline.failures()
        start = timeline.start
        if start is not None:
            start = xp.broadcast_to(start, times[:1].shape)
            failed = failed & past(times, start)
        width = moved = xp.zeros_like(times)
        if cells is not None and ties.described:
            above = 0 if ties.edges_known else cells.above
            width = xp.where(cells.spread & failed, cells.below + above, 0)
            moved = xp.where(cells.spread & ~cells.failed, cells.below, 0)
        units = xp.broadcast_to(timeline.leaving(), times.shape)
        return Events(
            times, width, moved, failed, units, timeline.groups, timeline.strata, start, ties
        )

    def multiplied(self, factor: Any) -> "Events[Any]":
        """The events in another unit of time."""
        ages = {name: getattr(self, name) for name in ("times", "width", "moved", "start")}
        return self._replace(**jax.tree.map(lambda age: age * factor, ages))

    def reordered(self, order: Any) -> "Events[Any]":
        """One sample's events, with its rows in another order."""
        rows = jax.tree.map(lambda column: column[order], self._replace(start=None))
        return rows._replace(start=self.start)

    @property
    def opening(self) -> Any:
        """The age from which one sample's tests count failures."""
        xp = namespace(self.times)
        return xp.zeros_like(self.times[0]) if self.start is None else xp.maximum(self.start[0], 0)

    @property
    def counted(self) -> Any:
        """Which of one sample's rows come after its `opening`."""
        return past(self.times, self.opening)


class Counts(NamedTuple):
    """Each group's units at each failure time, as ``(groups, failures)`` floats.

    A tie has them in the column of its first failure, and 0 in the others.
    """

    failed: Any
    survived: Any
    """Those at risk that do not fail. One that is at risk for part of a cell counts in part."""

    def log_survival(self, strata: Segments) -> Any:
        """The logarithm of Kaplan and Meier's estimate after each column."""
        xp = namespace(self.failed)
        odds = self.failed / xp.where(self.failed > 0, self.survived, 1)
        return -strata.running(xp.log1p(odds))

    def pooled(self) -> "Counts":
        """The counts of all the groups together."""
        return Counts._make(column.sum(axis=0) for column in self)

    def since(self, start: Any, time: Any) -> "Counts":
        """The counts without the failures up to a start."""
        return self._replace(failed=namespace(time).where(past(time, start)[None], self.failed, 0))


class GroupTable(NamedTuple):
    """The arrays are ``(failures,)`` or ``(groups, failures)``. In padding no group fails."""

    time: Any
    width: Any
    group: Any
    """Whose the failure is, or −1."""
    at_risk: Any
    """The group's units at risk, as if tied failures came one after the other."""
    first: Any
    """The column of the first failure at the same time."""
    tied: Any
    """How many failures there are at that time."""
    so_far: Any
    """For each row of the events, how many failures there are up to and with it."""
    rows: Segments
    """The strata of the events."""
    columns: Segments
    """The strata of the failures."""
    pooled: Any = None
    """With strata, each failure's `first` column in the table that takes no notice of them."""

    @staticmethod
    def of(events: Events[Any], count: int, length: int, rows: Segments) -> "GroupTable":
        """The table of one sample of `count` groups, in so many columns."""
        xp = namespace(events.times)
        # A row's units are at risk at its own failure, if it is one, and at all the earlier ones.
        so_far = xp.cumsum(events.failed, dtype=np.int32)
        # The first entries open the observation, so a failure that is recorded then came later.
        opens = (events.units < 0) & (events.times == xp.min(events.times))
        earlier = 0 if rows.number is None else before(so_far)[rows.first]
        shape = count, length + 1
        leaving = totals(events.units, events.groups, xp.where(opens, earlier, so_far), shape)
        if rows.number is not None:  # no unit is at risk for the failures of earlier strata
            leaving -= totals(events.units, events.groups, earlier, shape)
        at_risk = xp.cumsum(leaving[:, :0:-1], axis=1, dtype=np.int32)[:, ::-1]

        column = xp.arange(length, dtype=np.int32)
        real = column < so_far[-1]
        source = xp.minimum(xp.searchsorted(so_far, column, "right"), len(so_far) - 1)
        time = xp.where(real, events.times[source], xp.inf)
        columns = rows.taken(source)
        ranks = columns.ranks(time)
        first = xp.searchsorted(ranks, ranks, "left").astype(np.int32)
        tied = xp.where(real, xp.searchsorted(ranks, ranks, "right").astype(np.int32) - first, 1)
        group = xp.where(real, events.groups[source], -1)
        width = xp.where(real, events.width[source], 0)
        return GroupTable(time, width, group, at_risk, first, tied, so_far, rows, columns)

    @property
    def own(self) -> Any:
        """1 where the failure is the group's, and else 0."""
        groups = np.arange(len(self.at_risk), dtype=np.int32)
        return (self.group[None] == groups[:, None]).astype(np.int32)

    @property
    def opens_tie(self) -> Any:
        """Whether each failure is the first at its time."""
        xp = namespace(self.time)
        return (self.first == xp.arange(len(self.first), dtype=np.int32)) & (self.time < xp.inf)

    @property
    def neighbours(self) -> tuple[Any, Any]:
        """For each row, the columns of the last tie that comes before it and of the next one."""
        xp = namespace(self.time)
        previous = self.first[xp.maximum(self.so_far - 1, 0)]
        return previous, xp.minimum(self.so_far, len(self.time) - 1)

    def counts(self) -> Counts:
        """The usual counts, in which a unit that leaves at a failure's time is at risk then."""
        xp = namespace(self.time)
        so_far = xp.cumsum(self.own, axis=1, dtype=np.int32)
        failed = so_far[:, self.first + self.tied - 1] - before(so_far)
        columns = (xp.where(self.opens_tie[None], a, 0) for a in (failed, self.at_risk - failed))
        return Counts._make(a.astype(self.time.dtype) for a in columns)


def past(ages: Any, start: Any) -> Any:
    """Which ages come after a start. One of 0 or less leaves nothing out."""
    return (ages > start) | (start <= 0)


def totals(values: Any, groups: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """The sums of the values that go to each group and column."""
    if isinstance(values, np.ndarray):
        sums = np.bincount(groups * np.int64(shape[1]) + columns, values, shape[0] * shape[1])
        return sums.astype(values.dtype).reshape(shape)
    return namespace(values).zeros(shape, values.dtype).at[groups, columns].add(values)


def over(numerator: Any, denominator: Any) -> Any:
    """The quotient, or the numerator where the denominator is 0."""
    return numerator / namespace(denominator).where(denominator > 0, denominator, 1)


# A share near 1 has no digits left for 1 − share. So these two add up over pairs of different
# groups, and subtract no share from 1.


def excess(amounts: Any, shares: Any) -> Any:
    """Each group's amounts, less its shares of all the groups' amounts, over all the columns."""
    pairs = _between_groups(amounts, shares)
    return pairs.sum(axis=1) - pairs.sum(axis=0)


def covariance_of(amounts: Any, shares: Any) -> Any:
    """Σ diag(amounts) − amounts × sharesᵀ over the columns, for amounts that go as the shares."""
    pairs = _between_groups(amounts, shares)
    return namespace(pairs).diag(pairs.sum(axis=1)) - pairs


def _between_groups(amounts: Any, shares: Any) -> Any:
    return (amounts @ shares.T) * (1 - np.eye(len(shares), dtype=shares.dtype))
