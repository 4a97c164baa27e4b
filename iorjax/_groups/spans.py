"""The ages over which the groups' mean lives are taken."""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import scan
from iorjax._groups.table import Counts, Events, before, over, past
from iorjax._samples.prepare.timeline import first_age_with_enough
from iorjax._types import namespace

_HEAVIEST_LAST = 2
"""A curve falls to 0 when its last unit fails, however many left before. We believe that by default
if that last fall is at most so many times the share of one unit."""
_FEWEST_UNITS = 5
"""A group with fewer does not decide the default ages, if two other groups can."""


class Span(NamedTuple):
    """Where the means start and stop, and what is known of each group between those ages."""

    start: Any
    """The age on whose survival the means rest."""
    up_to: Any
    known: Any
    """Whether the group's curve is known as far as `up_to`."""
    units: Any
    """How many of its units are seen after the start, or 0 if none is at risk then."""
    on_test: Any
    """The time that they are seen for."""

    @staticmethod
    def of(events: Events[Any], counts: Counts, time: Any, up_to: Any) -> "Span":
        """If `up_to` is None, it is the last age at which every curve is known."""
        xp = namespace(time)
        count = len(counts.failed)
        times = events.times
        sizes = _for_each_group(lambda units: xp.maximum(units, 0).sum(), events, count)
        large = (sizes >= _FEWEST_UNITS) | (np.arange(count) == 0)
        deciding = large | (large.sum() < 2)
        start = _start(events, deciding)
        later = past(times, start)
        cell_opens = times - events.width if events.ties.edges_known else times
        # With no start there are no entries.
        last_at_age = None if events.start is None else xp.searchsorted(times, times, "right") - 1

        def watched(units: Any) -> tuple[Any, ...]:
            exits = later & (units > 0)
            # Failures go unseen while nobody is at risk, so a curve stops at the first such gap.
            empties = exits & (xp.cumsum(units, dtype=np.int32) == units.sum(dtype=np.int32))
            if last_at_age is not None:  # an entry at the age of a withdrawal fills the gap
                entries = xp.cumsum(units < 0, dtype=np.int32)
                empties &= events.failed | (entries[last_at_age] == entries)
            gap = xp.min(xp.where(empties, times, xp.inf))
            seen = exits & (times <= gap)
            # If units leave inside the last cell, they outlive its failures.
            last_leaver = xp.max(xp.where(seen & ~events.failed, times, -1))
            last_cell = xp.max(xp.where(seen & events.failed, cell_opens, -1))
            falls = (last_leaver < gap) & (last_leaver <= last_cell)
            at_start = xp.where(later & ((units > 0) | (times > start)), units, 0).sum()
            size = xp.where(exits & (at_start > 0), units, 0).sum()
            last_record = xp.max(xp.where(seen & ~events.failed, times - events.moved, -1))
            end = xp.where(falls, gap, last_record)
            return end, falls & xp.all(seen == exits), last_leaver >= 0, size

        end, reaches_zero, censored, units = _for_each_group(watched, events, count)
        present = units > 0
        if up_to is None:
            since = counts.since(start, time)
            logs = since.log_survival()
            last_drop = over(xp.exp(before(logs)), since.failed)
            last_drop = xp.max(xp.where(logs > -xp.inf, 0, last_drop), axis=1)
            light = units.astype(time.dtype) * last_drop <= _HEAVIEST_LAST * (1 + 1e-4)
            limits = present & deciding & ~(reaches_zero & (light | ~censored))
            longest = xp.max(xp.where(present & deciding, end, start))
            up_to = xp.min(xp.where(limits, end, longest))

        seen_for = xp.clip(times, start, up_to) - start
        on_test = _for_each_group(
            lambda own: (own.astype(time.dtype) * seen_for).sum(), events, count
        )
        # A record that has been moved and moved back may have lost its last bit.
        reached = up_to <= end * (1 + 4 * float(np.finfo(time.dtype).eps))
        known = present & (up_to > start) & (reached | reaches_zero)
        return Span(start, up_to, known, units, on_test)


def _for_each_group(function: Any, events: Events[Any], count: int) -> Any:
    """The results of a function of the rows' units, with 0 for those of the other groups."""
    xp = namespace(events.units)

    def one(_: tuple[()], group: Any) -> tuple[tuple[()], Any]:
        return (), function(xp.where(events.groups == group, events.units, 0))

    return scan(one, (), xp.arange(count, dtype=np.int32))[1]


def _start(events: Events[Any], deciding: Any) -> Any:
    """By default, the first age by which each deciding group has had enough, as for `fit`."""
    xp = namespace(events.times)
    if events.start is None:
        return events.opening
    times = events.times

    def ages(units: Any) -> tuple[Any, Any]:
        enough = first_age_with_enough(times[:, None], units[:, None])[0]
        return enough, xp.min(xp.where(units < 0, times, xp.inf))

    enough, first_entry = _for_each_group(ages, events, len(deciding))
    ready = xp.where(events.start[0] < 0, enough, first_entry)
    return xp.maximum(xp.max(xp.where(deciding & (ready < xp.inf), ready, 0)), events.opening)
