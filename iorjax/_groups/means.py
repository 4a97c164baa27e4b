"""Each group's mean life up to a common age: the area under its Kaplan–Meier curve."""

from typing import Any, NamedTuple

from iorjax._groups.table import Events, GroupTable, before, log_survival, members
from iorjax._types import namespace

_CLEAR = 1.0
"""Curves cross if each lies above the other somewhere by so many standard errors…"""
_AREA = 0.1
"""…and the smaller of the areas between them is at least this share of the larger."""


class Means(NamedTuple):
    """What the curves say of each group."""

    start: Any
    """The first age at which every group has entered, on whose survival the means rest."""
    up_to: Any
    mean: Any
    """NaN for a group whose curve is not known as far as `up_to`."""
    variance: Any
    crossing: Any
    """Whether the group's curve crosses the first's."""
    emptied: Any
    """Whether its curve reaches 0 while more of its units are still to enter."""


def _lost(table: GroupTable, up_to: Any) -> Any:
    """The life before `up_to` that each failure costs. It lies anywhere in its cell, evenly."""
    xp = namespace(table.time)
    early = table.low < up_to
    low = xp.where(early, table.low, up_to)
    high = xp.where(early, table.time, up_to)
    cut = high > up_to
    inside = (up_to - low) / xp.where(cut, high - low, 1) * (up_to - low) / 2
    return xp.where(cut, inside, up_to - (low + high) / 2)


def _crossing(survival: Any, variance: Any, lengths: Any) -> Any:
    """Whether each curve crosses the first. Each value lasts for one of the `lengths` of time."""
    xp = namespace(survival)
    gap = survival - survival[:1]
    # A single failure is one standard error by itself, so that must not be enough.
    clear = (gap**2 > 1.01 * _CLEAR**2 * (variance + variance[:1])) & (lengths > 0)
    above, below = ((xp.maximum(side * gap, 0) * lengths).sum(axis=1) for side in (1, -1))
    balanced = xp.minimum(above, below) >= _AREA * xp.maximum(above, below)
    return (clear & (gap > 0)).any(axis=1) & (clear & (gap < 0)).any(axis=1) & balanced


def means_of(events: Events[Any], table: GroupTable, up_to: Any) -> Means:
    """The means of one sample. If `up_to` is None, it is the last age that all groups reach."""
    xp = namespace(table.time)
    dtype = table.time.dtype
    units = members(events, len(table.own)) * events.units[None]
    times = events.times[None]
    present = (units > 0).any(axis=1)
    first_entry = xp.min(xp.where(units < 0, times, xp.inf), axis=1)
    start = xp.maximum(xp.max(xp.where(first_entry < xp.inf, first_entry, 0)), events.start[0])
    last_exit = xp.max(xp.where(units > 0, times, 0), axis=1)
    if up_to is None:
        up_to = xp.min(xp.where(present, last_exit, xp.inf))

    own = xp.where(((table.time > start) | (start == 0))[None], table.own, 0)
    logs = log_survival(own, table.at_risk, dtype)
    survival = xp.exp(logs)
    at_risk = xp.maximum(table.at_risk, 1).astype(dtype)
    lost = _lost(table, up_to)[None]
    losses = xp.exp(before(logs)) * own.astype(dtype) / at_risk * lost
    # Greenwood's formula: each failure's hazard is uncertain, and scales the area after it.
    later_losses = before(xp.cumsum(losses[:, ::-1], axis=1))[:, ::-1]
    area_after = survival * lost - later_losses
    doubt = xp.where(at_risk > 1, own.astype(dtype) / at_risk / xp.maximum(at_risk - 1, 1), 0)
    variance = (area_after**2 * doubt).sum(axis=1)

    # That is 0 for a group with no failure, which gets the variance of one failure at the start.
    span = up_to - start
    on_test = (units.astype(dtype) * (xp.clip(times, start, up_to) - start)).sum(axis=1)
    one_failure = (span * (span / xp.where(on_test > 0, on_test, 1))) ** 2
    variance = xp.where(losses.sum(axis=1) > 0, variance, one_failure)

    ended = survival[:, -1] == 0
    known = present & (span > 0) & ((up_to <= last_exit) | ended)
    steps = xp.minimum(table.time, up_to)
    lengths = xp.diff(steps, append=up_to[None])[None]
    last_alive = xp.max(xp.where(before(logs) > -xp.inf, steps[None], 0), axis=1)
    return Means(
        start=start,
        up_to=up_to,
        mean=xp.where(known, up_to - losses.sum(axis=1), xp.nan),
        variance=variance,
        crossing=_crossing(survival, survival**2 * xp.cumsum(doubt, axis=1), lengths),
        emptied=ended & (last_alive < xp.minimum(last_exit, up_to)),
    )
