"""The life table of one sample whose units fall into groups: a row for each failure."""

from typing import Any, Generic, NamedTuple

import numpy as np

from iorjax._core.prepare.stages import Timeline
from iorjax._types import Held, namespace


class Events(NamedTuple, Generic[Held]):
    """The exits and entries of samples, in order along the last axis, with failures first."""

    times: Held
    low: Held
    """Where a failure's cell begins, if that is known, and else its time."""
    failed: Held
    units: Held
    """How many units leave, with an entry counting as −1."""
    groups: Held
    start: Held
    """Failures up to this age are left out, unless it is 0."""

    @staticmethod
    def of(timeline: Timeline[Any]) -> "Events[Any]":
        """The events of a timeline, as ``(rows, lanes)`` arrays like its own."""
        times = timeline.times
        xp = namespace(times)
        start = xp.zeros_like(times[:1])
        if timeline.start is not None:
            start = xp.maximum(start, timeline.start)
        failed = timeline.failures() & ((times > start) | (start == 0))
        low = times
        if timeline.cells is not None and timeline.ties.edges_known:
            low = xp.where(timeline.cells.spread, times - timeline.cells.below, times)
        units = xp.broadcast_to(timeline.leaving(), times.shape)
        return Events(times, low, failed, units, timeline.groups, start)


class GroupTable(NamedTuple):
    """The arrays are ``(failures,)`` or ``(groups, failures)``. In padding no group fails."""

    time: Any
    low: Any
    own: Any
    """Whether the failure is the group's."""
    at_risk: Any
    """The group's units at risk, as if tied failures came one after the other."""
    first: Any
    """The row of the first failure at the same time."""
    tied: Any
    """How many failures there are at that time."""

    @staticmethod
    def of(events: Events[Any], count: int, length: int) -> "GroupTable":
        """The table of one sample of `count` groups, in so many rows."""
        xp = namespace(events.times)
        units = members(events, count) * events.units[None]
        at_risk = xp.cumsum(units[:, ::-1], axis=1, dtype=np.int32)[:, ::-1]
        row = xp.arange(length, dtype=np.int32)
        real = row < xp.sum(events.failed, dtype=np.int32)
        failures = xp.argsort(~events.failed, stable=True)
        source = failures[xp.minimum(row, len(failures) - 1)]
        time = xp.where(real, events.times[source], xp.inf)
        first = xp.searchsorted(time, time, "left").astype(np.int32)
        tied = xp.searchsorted(time, time, "right").astype(np.int32) - first
        own = members(events, count)[:, source] * real[None].astype(np.int32)
        low = xp.where(real, events.low[source], xp.inf)
        return GroupTable(
            time, low, own, at_risk[:, source] * real[None].astype(np.int32), first, tied
        )

    @property
    def at_tie(self) -> Any:
        """Each group's units at risk just before the failure's time."""
        return self.at_risk[:, self.first]


def members(events: Events[Any], count: int) -> Any:
    """1 where a row is of a group, and else 0, as ``(groups, rows)``."""
    return (events.groups[None] == np.arange(count, dtype=np.int32)[:, None]).astype(np.int32)


def log_survival(own: Any, at_risk: Any, dtype: Any) -> Any:
    """The logarithm of Kaplan and Meier's estimate after each row, along the last axis."""
    xp = namespace(own)
    share = own.astype(dtype) / xp.maximum(at_risk, 1).astype(dtype)
    return xp.cumsum(xp.log1p(-share), axis=-1)


def before(values: Any) -> Any:
    """The values of the row before, along the last axis, and 0 at the start."""
    xp = namespace(values)
    return xp.concatenate([xp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
