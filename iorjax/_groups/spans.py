"""The ages and the strata over which the groups' mean lives are taken."""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import scan
from iorjax._groups.segments import Segments, running_count
from iorjax._groups.table import Counts, Events, over, past
from iorjax._groups.tabulation import Tabulation
from iorjax._samples.prepare.timeline import ages_with_enough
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
    shares: Any
    """Each stratum's weight in the means."""
    known: Any
    """Whether each curve is known as far as `up_to`, as ``(groups, strata)``."""
    sizes: Any
    """How many of its units are seen after the start, or 0 if none is at risk then."""
    units: Any
    """Each group's size. With strata, what it is worth if lives scatter alike in all of them."""
    on_test: Any
    """The time that so many are seen for."""

    @staticmethod
    def of(data: Tabulation, up_to: Any) -> "Span":
        """If `up_to` is None, it is the last age at which every curve is known."""
        events, table, counts = data.events, data.table, data.usual
        xp = namespace(table.time)
        dtype = table.time.dtype
        count, strata = len(counts.failed), table.rows
        seen = _for_each_group(lambda units: strata.sum(xp.maximum(units, 0)), events, count)
        large = (seen.sum(axis=1) >= _FEWEST_UNITS) | (np.arange(count) == 0)
        deciding = (large | (large.sum() < 2))[:, None]
        start = _start(events, strata, deciding & _comparable(seen, strata))
        watch = _Watch.of(data, start, count)
        used = _comparable(watch.sizes, strata)
        sizes = xp.where(used, watch.sizes, 0)
        present = sizes > 0
        if up_to is None:
            last_drop = _last_drop(counts.since(start, table.time), table.columns)
            light = sizes.astype(dtype) * last_drop <= _HEAVIEST_LAST * (1 + 1e-4)
            limits = present & deciding & ~(watch.reaches_zero & (light | ~watch.censored))
            longest = xp.max(xp.where(present & deciding, watch.end, start))
            up_to = xp.min(xp.where(limits, watch.end, longest))

        seen_for = xp.where(strata.each(used[0]), xp.clip(events.times, start, up_to) - start, 0)
        on_test = _for_each_group(lambda own: (own.astype(dtype) * seen_for).sum(), events, count)
        # A record that has been moved and moved back may have lost its last bit.
        reached = up_to <= watch.end * (1 + 4 * float(np.finfo(dtype).eps))
        known = present & (up_to > start) & (reached | watch.reaches_zero)
        shares = over(sizes.sum(axis=0).astype(dtype), sizes.sum().astype(dtype))
        units = sizes.sum(axis=1).astype(dtype)
        if strata.number is not None:
            if_alike = xp.where(present, over(shares[None] ** 2, sizes.astype(dtype)), 0)
            worth = xp.minimum(worth_of(if_alike, sizes.astype(dtype)), units)
            units, on_test = worth, on_test * over(worth, units)
        return Span(start, up_to, shares, known, sizes, units, on_test)

    @property
    def has_mean(self) -> Any:
        """Whether each group's curve is known in all the strata that have a share."""
        return (self.known | (self.shares == 0)[None]).all(axis=1) & self.known.any(axis=1)

    def of_groups(self, groups: Any) -> "Span":
        """The span with only these groups."""
        names = "known", "sizes", "units", "on_test"
        return self._replace(**{name: getattr(self, name)[groups] for name in names})


class _Watch(NamedTuple):
    """How each group was watched from the start on, as ``(groups, strata)``."""

    end: Any
    """The age at which its curve stops."""
    reaches_zero: Any
    censored: Any
    """Whether any of its units left unfailed."""
    sizes: Any

    @staticmethod
    def of(data: Tabulation, start: Any, count: int) -> "_Watch":
        events, strata = data.events, data.table.rows
        xp = namespace(events.times)
        times, failed = events.times, events.failed
        later = past(times, start)
        cell_opens = times - events.width if events.ties.edges_known else times
        last_at_age = None
        if events.start is not None:  # there may be entries
            ranks = strata.ranks(times)
            last_at_age = xp.searchsorted(ranks, ranks, "right") - 1

        def watched(units: Any) -> _Watch:
            exits = later & (units > 0)
            # Failures go unseen while nobody is at risk, so a curve stops at the first such gap.
            empties = exits & (strata.counted(units) == strata.each(strata.sum(units)))
            if last_at_age is not None:  # an entry at the age of a withdrawal fills the gap
                entries = running_count(units < 0)
                empties &= failed | (entries[last_at_age] == entries)
            gap = strata.min(xp.where(empties, times, xp.inf))
            seen = exits & (times <= strata.each(gap))
            # If units leave inside the last cell, they outlive its failures.
            last_leaver = strata.max(xp.where(seen & ~failed, times, -1))
            last_cell = strata.max(xp.where(seen & failed, cell_opens, -1))
            falls = (last_leaver < gap) & (last_leaver <= last_cell)
            at_start = strata.sum(xp.where(later & ((units > 0) | (times > start)), units, 0))
            size = xp.where(at_start > 0, strata.sum(xp.where(exits, units, 0)), 0)
            last_record = strata.max(xp.where(seen & ~failed, times - events.moved, -1))
            if data.sooner is not None:
                # A few last units that may have left early in a cell say little of it. Most small
                # strata would then seem to have no failures there.
                last = seen & ~failed & (times == strata.each(last_leaver))
                few = strata.sum(xp.where(last, units, 0)) < _FEWEST_UNITS
                surely = strata.max(xp.where(last, times - data.sooner, -1))
                last_record = xp.where(few, xp.minimum(last_record, surely), last_record)
            unseen = strata.sum(xp.where(exits & ~seen, units, 0))
            end = xp.where(falls, gap, last_record)
            return _Watch(end, falls & (unseen == 0), last_leaver >= 0, size)

        return _for_each_group(watched, events, count)


def _for_each_group(function: Any, events: Events[Any], count: int) -> Any:
    """The results of a function of the rows' units, with 0 for those of the other groups."""
    xp = namespace(events.units)

    def one(_: tuple[()], group: Any) -> tuple[tuple[()], Any]:
        return (), function(xp.where(events.groups == group, events.units, 0))

    return scan(one, (), xp.arange(count, dtype=np.int32))[1]


def _comparable(sizes: Any, strata: Segments) -> Any:
    """Which strata can measure a group against the first, as ``(1, strata)``."""
    if strata.number is None:
        return np.ones((1, 1), bool)
    return (sizes[:1] > 0) & (sizes[1:] > 0).any(axis=0, keepdims=True)


def _last_drop(counts: Counts, strata: Segments) -> Any:
    """How far each curve falls for each failure of the tie that brings it to 0, if one does."""
    xp = namespace(counts.failed)
    logs = counts.log_survival(strata)
    drops = over(xp.exp(strata.before(logs)), counts.failed)
    return strata.max(xp.where(logs > -xp.inf, 0, drops))


def worth_of(variances: Any, sizes: Any) -> Any:
    """How many units a sum of the strata's variances is worth, by Satterthwaite's rule."""
    parts = over(variances, variances.sum(axis=1, keepdims=True))
    return 1 + over(1, over(parts**2, sizes - 1).sum(axis=1))


def _start(events: Events[Any], strata: Segments, deciding: Any) -> Any:
    """By default, the first age by which each deciding curve has had enough units, as for `fit`."""
    xp = namespace(events.times)
    if events.start is None:
        return events.opening
    times = events.times

    def ages(units: Any) -> tuple[Any, Any]:
        enough = ages_with_enough(times, units, lambda at_risk: strata.each(strata.max(at_risk)))
        return strata.min(enough), strata.min(xp.where(units < 0, times, xp.inf))

    enough, first_entry = _for_each_group(ages, events, len(deciding))
    ready = xp.where(events.start[0] < 0, enough, first_entry)
    return xp.maximum(xp.max(xp.where(deciding & (ready < xp.inf), ready, 0)), events.opening)
