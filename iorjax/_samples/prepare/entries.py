"""Late entry: each entry becomes a row at which −1 units leave. See docs/censoring.md."""

from dataclasses import replace
from typing import Any

import jax

from iorjax._arrays.lanes import search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._samples.prepare.order import join_near_ties
from iorjax._samples.prepare.stages import Aligned, Timeline
from iorjax._samples.sample import Cells
from iorjax._types import namespace


def first_entry(rows: Aligned) -> Any:
    """The age at which observation opens, in each lane."""
    xp = namespace(rows.times)
    return xp.min(xp.where(rows.row < rows.size, rows.entry, xp.inf), axis=0, keepdims=True)


def with_entries(rows: Aligned, path: Path) -> Timeline:
    """Add a row for each entry, and sort. A unit that leaves as it enters counts for nothing."""
    exits = Timeline[Any](
        **rows.common_fields(), start=rows.start, cells=rows.cells, overlap=rows.overlap
    )
    if rows.entry is None:
        return exits
    xp = namespace(rows.times)
    failed, units = rows.flags()
    observed = rows.entry < rows.times
    entry = xp.minimum(rows.entry, rows.times)
    entries = replace(exits, times=entry)

    cells = rows.cells
    if cells is not None:
        # The first entry opens the observation, and is exact. So a failure that is recorded at
        # that age came later, if its cell allows it.
        first = first_entry(rows)
        observed |= (rows.entry == first) & (cells.latest > first)
        entries = replace(entries, cells=_cells_of_entries(rows, cells, entry, path))
        earliest = xp.minimum(xp.maximum(cells.earliest, first), cells.latest)
        cells = cells._replace(earliest=earliest, failed=cells.failed & observed)

    observed &= rows.row < rows.size
    units = xp.where(observed, units, 0)
    exits = replace(exits, failed=failed & observed, units=units, cells=cells)
    entries = replace(entries, failed=xp.zeros_like(failed), units=-units)
    if rows.places is not None:
        entries = replace(entries, places=rows.places + len(rows.times))
    timeline = _joined(exits, entries).in_order()
    return join_near_ties(timeline) if cells is None else timeline


def _joined(exits: Timeline, entries: Timeline) -> Timeline:
    """One timeline's rows after the other's. Their padding becomes rows that have no units."""
    xp = namespace(exits.times)
    halves = [{name: getattr(half, name) for name in Timeline.COLUMNS} for half in (exits, entries)]
    columns = jax.tree.map(lambda *both: xp.concatenate(both), *halves)
    size = 0 * exits.size + 2 * len(exits.times)  # in the shape and type that it had
    return replace(exits, **columns, size=size)


def _cells_of_entries(rows: Aligned, cells: Cells, entry: Any, path: Path) -> Cells:
    """With no edge to wait for, an entry that equals a failure's recorded time shares its cell."""
    xp = namespace(entry)
    exact = Cells.exact(entry, xp.zeros_like(cells.failed))
    if rows.ties.edges_known:
        return exact
    failure = search_rows(cummax(xp.where(cells.failed, rows.times, -1), path), entry, "left")
    shares = (failure < len(entry)) & (take_rows(rows.times, failure) == entry)
    shares &= entry > first_entry(rows)
    earliest = take_rows(cells.earliest, failure)
    latest = take_rows(cells.latest, failure)
    return exact._replace(
        earliest=xp.where(shares, earliest, entry), latest=xp.where(shares, latest, entry)
    )
