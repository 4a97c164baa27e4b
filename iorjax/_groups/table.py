"""The life table of one sample whose units fall into groups: a column for each tie.

A *tie* is all the failures of one stratum at one time, even if there is only one. Nothing here has
an entry for each group and each unit, or for each pair of groups and each tie. Fifty groups would
then need gigabytes. Strata lie one after another, each in order of age.
"""

import operator
from functools import reduce
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from iorjax._groups.segments import Segments, before, running_count
from iorjax._samples.prepare.records import Timeline
from iorjax._samples.sample import Ties
from iorjax._types import Held, namespace

_MOST_ADDED = 8
"""The rows of more groups are reduced, which keeps the program short."""
_SEARCHED = 4096
"""Up to this length a search costs little, and compiles sooner than counting does."""
_KEPT_APART = 4096
"""So few failures keep a row each, since their order can decide which replicates a seed gives."""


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

    def merged(self: "Events[Any]", count: int) -> "Events[np.ndarray]":
        """A NumPy sample of `count` groups, with one row for units that are alike, if many are."""
        columns = self.times, self.failed, np.sign(self.units), self.width, self.moved
        opens = np.ones(len(self.times), bool)
        opens[1:] = reduce(np.logical_or, (a[1:] != a[:-1] for a in columns))
        if np.count_nonzero(self.failed) <= _KEPT_APART:
            opens |= self.failed
        kinds, kind = count, self.groups
        if self.strata is not None:
            kinds, kind = count * (int(self.strata.max()) + 1), kind + np.int64(count) * self.strata
        if np.count_nonzero(opens) * kinds > len(opens):
            return self
        runs = np.flatnonzero(opens)
        run = np.repeat(np.arange(len(runs)), np.diff(runs, append=len(opens)))
        units = totals(self.units, run, kind, (len(runs), kinds))
        run, kind = np.nonzero(units | ~units.any(axis=1, keepdims=True))  # padding has an age too
        strata, groups = np.divmod(kind.astype(np.int32), count)
        return self.reordered(runs[run])._replace(
            units=units[run, kind], groups=groups, strata=None if self.strata is None else strata
        )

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
    """Each group's units at each tie, as ``(groups, ties)`` floats."""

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
        return Counts._make(of_all(column) for column in self)

    def since(self, start: Any, time: Any) -> "Counts":
        """The counts without the failures up to a start."""
        return self._replace(failed=namespace(time).where(past(time, start)[None], self.failed, 0))


class GroupTable(NamedTuple):
    """The arrays are ``(ties,)`` or ``(groups, ties)``. In padding no group fails."""

    time: Any
    width: Any
    failed: Any
    at_risk: Any
    tied: Any
    """The failures of all the groups."""
    so_far: Any
    """For each row of the events, how many ties have begun by then."""
    rows: Segments
    """The strata of the events."""
    columns: Segments
    """The strata of the ties."""
    pooled: Any = None
    """With strata, each tie's column in the table that takes no notice of them."""

    @staticmethod
    def of(events: Events[Any], count: int, length: int, rows: Segments) -> "GroupTable":
        """The table of one sample of `count` groups. A program's has `length` columns."""
        times, units, groups, fails = events.times, events.units, events.groups, events.failed
        xp = namespace(times)
        joins = rows.before(fails.astype(np.int8)).astype(bool) & (times == before(times))
        # A row's units are at risk at its own tie, if they fail, and at all the earlier ones.
        so_far = running_count(fails & ~joins)
        if xp is np:
            length = max(int(so_far[-1]), 1)
        # The first entries open the observation, so a failure that is recorded then came later.
        opens = (units < 0) & (times == xp.min(times))
        earlier = 0 if rows.number is None else before(so_far)[rows.first]
        shape = count, length + 1
        leaving = totals(units, groups, xp.where(opens, earlier, so_far), shape)
        if rows.number is not None:  # no unit is at risk for the failures of earlier strata
            leaving -= totals(units, groups, earlier, shape)
        at_risk = running_count(leaving[:, :0:-1])[:, ::-1]
        failed = totals(xp.where(fails, units, 0), groups, so_far, shape)[:, 1:]

        source, real = owners(so_far, length)
        time = xp.where(real, times[source], xp.inf)
        width = xp.where(real, events.width[source], 0)
        tied = of_all(failed)
        return GroupTable(time, width, failed, at_risk, tied, so_far, rows, rows.taken(source))

    @property
    def neighbours(self) -> tuple[Any, Any]:
        """For each row, the columns of the last tie that comes before it and of the next one."""
        xp = namespace(self.time)
        return xp.maximum(self.so_far - 1, 0), xp.minimum(self.so_far, len(self.time) - 1)

    @property
    def present(self) -> Any:
        """Each group's units at risk, if none had failed."""
        return self.at_risk + self.columns.counted(self.failed) - self.failed

    def counts(self) -> Counts:
        """The usual counts, in which a unit that leaves at a failure's time is at risk then."""
        survived = namespace(self.time).where(self.tied[None] > 0, self.at_risk - self.failed, 0)
        return Counts._make(a.astype(self.time.dtype) for a in (self.failed, survived))

    def singly(self, length: int) -> "Places":
        """The place of each failure, padded to so many."""
        xp = namespace(self.time)
        so_far = running_count(self.tied)
        tie, real = owners(so_far, length)
        rank = xp.arange(length, dtype=np.int32) - (so_far - self.tied)[tie]
        return Places(tie, xp.where(real, rank, 0), real & (rank == 0), real)


class Places(NamedTuple):
    """Places in the ties, as if their failures came one after the other."""

    tie: Any
    rank: Any
    """How many of the tie's failures come before."""
    opens: Any
    """Whether it is the one place that stands for its whole tie."""
    failures: Any
    """How many it stands for otherwise."""


def owners(so_far: Any, length: int) -> tuple[Any, Any]:
    """Where a running count first passes 0, 1, 2, …, or else its last position; and if it does."""
    xp = namespace(so_far)
    if length <= _SEARCHED:
        position = xp.searchsorted(so_far, xp.arange(length, dtype=np.int32), "right")
    else:
        reached = totals(xp.ones_like(so_far), 0, xp.minimum(so_far, length), (1, length + 1))
        position = running_count(reached[0, :-1])
    return xp.minimum(position, len(so_far) - 1), position < len(so_far)


def after(values: Any, last: Any) -> Any:
    """The values of the next column, and `last` at the end."""
    xp = namespace(values)
    return xp.concatenate([values[1:], xp.full(1, last, values.dtype)])


def past(ages: Any, start: Any) -> Any:
    """Which ages come after a start. One of 0 or less leaves nothing out."""
    return (ages > start) | (start <= 0)


def totals(values: Any, groups: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """The sums of the values that go to each group and column."""
    if isinstance(values, np.ndarray):
        sums = np.bincount(groups * np.int64(shape[1]) + columns, values, shape[0] * shape[1])
        return sums.astype(values.dtype).reshape(shape)
    return namespace(values).zeros(shape, values.dtype).at[groups, columns].add(values)


def of_all(values: Any) -> Any:
    """The sum over the groups, which are the first axis.

    XLA on a CPU reduces a short first axis several times as slowly as it adds its rows.
    """
    if isinstance(values, np.ndarray) or len(values) > _MOST_ADDED:
        return values.sum(axis=0, dtype=values.dtype)
    return reduce(operator.add, namespace(values).unstack(values))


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
