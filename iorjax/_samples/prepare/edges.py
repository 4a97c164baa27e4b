"""Aligning the records with their cells: no entry and no start may cut one. See docs/method.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from iorjax._arrays.lanes import previous, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._samples.prepare.cells import decide_cells, slack
from iorjax._samples.prepare.entries import first_entry
from iorjax._samples.prepare.stages import Aligned, Sorted
from iorjax._samples.sample import Cells
from iorjax._types import Held, namespace


def align(records: Sorted[Held], path: Path) -> Aligned[Held]:
    """Decide the cells, unless they can wait, and move whatever would cut one to its edge.

    Where the edges are known, a row then stands at the end of its cell, as if an inspection had
    found it there. So it is in order with the other rows, and wholly on one side of the start.
    """
    if records.start is not None and records.units is None:
        # A start leaves rows out, so each row must be able to say that it stands for nothing.
        records = replace(records, failed=records.failures(), units=records.leaving())
    if not _cells_are_needed(records):
        return Aligned.without_cells(records)
    cells, overlap = decide_cells(records, path)
    aligned = replace(Aligned.without_cells(records), cells=cells, overlap=overlap)
    if not records.ties.edges_known:
        return aligned
    return _to_the_edges(aligned, cells, records.noise, path)


def _cells_are_needed(records: Sorted) -> bool:
    """If not, `life_table` guesses the cells, and skips that work for a block with no ties."""
    times = records.times
    if not records.cells_come_first:
        return False
    if records.ties.described or not isinstance(times, np.ndarray):
        return True
    # NumPy's times can be looked at. With no sign of rounding, a guess would find them exact.
    repeats = records.failures() & (times == previous(times, -1))
    return bool((repeats | (times == 0)).any())


def _to_the_edges(rows: Aligned, cells: Cells, noise: Any, path: Path) -> Aligned:
    """Move the failures, and then any start or entry inside a cell, to the end of that cell."""
    xp = namespace(rows.times)
    rounding = rows.ties.rounding
    if rounding != "up":  # a time that was rounded up is there already
        shift = xp.where(cells.spread, cells.latest - rows.times, 0)
        cells = cells._replace(below=cells.below + shift, above=cells.above - shift)
        rows = replace(rows, times=xp.where(cells.spread, cells.latest, rows.times), cells=cells)
    if rows.start is not None:
        rows = replace(rows, start=_out_of_cells(rows.start, rows, cells, noise, path))
    if rows.entry is not None:
        # Waiting costs a unit part of one cell, and is right whether or not its entry was rounded.
        rounded = (rows.entry > first_entry(rows)) & (rounding == "down")
        return replace(rows, entry=_out_of_cells(rows.entry, rows, cells, noise, path, rounded))
    if rounding != "up" and rows.failed is not None:
        # Failures have passed censored times, and padding must go on repeating the largest time.
        times = xp.where(rows.row < rows.size, rows.times, xp.max(rows.times, axis=0)[None])
        return replace(rows, times=times).in_order()
    return rows


def _out_of_cells(
    ages: Any, rows: Aligned, cells: Cells, noise: Any, path: Path, rounded: Any = False
) -> Any:
    """Ages that cut a cell, moved to its end. A `rounded` age may cut the cell that it opens."""
    xp = namespace(ages)
    cuttable = cells.failed & cells.spread
    next_cell = search_rows(cummax(xp.where(cuttable, rows.times, -1), path), ages, "right")
    times = take_rows(rows.times, next_cell)
    below = take_rows(cells.below, next_cell)
    above = take_rows(cells.above, next_cell)
    margin = slack(times, below + above, noise)
    cuts = next_cell < len(rows.times)
    cuts = cuts & (ages > times - below + xp.where(rounded, -margin, margin))
    if rows.overlap is not None:  # then there may be no age that cuts nothing
        cuts &= ~rows.overlap
    return xp.where(cuts, times + above, ages)
