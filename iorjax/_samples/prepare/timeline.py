"""From sorted records to a sample: late entry and the start. See docs/censoring.md.

1. `align` moves any entry or start that would cut a failure's cell. See docs/method.md.
2. `with_entries` makes each entry a row, at which −1 units leave.
3. `from_start` cuts that timeline to the ages that an analysis covers.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from iorjax._arrays.lanes import previous, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._samples.prepare.cells import decide_cells, slack
from iorjax._samples.prepare.records import Aligned, Sorted, Timeline, join_near_ties
from iorjax._samples.sample import Cells, Sample
from iorjax._types import A, Held, namespace

ENOUGH = 30
"""So many units at risk are enough for an estimate or a band to start."""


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
    """Whether `align` must decide the cells now. If not, `life_table` guesses them later."""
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


def first_entry(rows: Aligned) -> Any:
    """The age at which observation opens, in each lane."""
    xp = namespace(rows.times)
    return xp.min(xp.where(rows.row < rows.size, rows.entry, xp.inf), axis=0, keepdims=True)


def with_entries(rows: Aligned, path: Path) -> Timeline:
    """Add a row for each entry, and sort. A unit that leaves as it enters counts for nothing."""
    exits: Timeline[Any] = Timeline(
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


class AgeWindow(NamedTuple):
    """The ages that are analysed: from the start, until nobody is left at risk."""

    start: Any
    early: Any
    """Which rows are left out because they come no later than the start."""
    late: Any
    """Which rows are left out because they come after nobody is left at risk."""


class _RiskOverTime(NamedTuple):
    """How the number at risk changes along a timeline."""

    at_first: Any
    """The number before the first row."""
    after: Any
    """The number after each row."""
    until: Any
    """The age until which that number lasts."""

    @staticmethod
    def of(times: Any, units: Any) -> "_RiskOverTime":
        xp = namespace(times)
        at_first = xp.sum(units, axis=0, keepdims=True, dtype=units.dtype)
        until = xp.concatenate([times[1:], xp.full_like(times[:1], xp.inf)])
        return _RiskOverTime(
            at_first, at_first - xp.cumsum(units, axis=0, dtype=units.dtype), until
        )


def from_start(timeline: Timeline[Held]) -> tuple[Sample[Held], AgeWindow | None]:
    """Condition on reaching the start, if there is one, and stop at the first gap in observation.

    Times are then measured from the start, and the ages outside the window shrink to nothing.
    """
    whole: Sample[Held] = Sample(
        **timeline.common_fields(), cells=timeline.cells, overlap=timeline.overlap
    )
    if timeline.start is None:
        return whole, None
    times: Any = timeline.times
    xp = namespace(times)
    failed, units = timeline.flags()
    at_first, after, until = _RiskOverTime.of(times, units)
    lasting = until > times  # the last row at its age, so that its number at risk holds a while
    default = _default_start(timeline, after, lasting)
    start = xp.where(timeline.start == -xp.inf, default, timeline.start)

    # Nothing came before the opening of the observation, so a failure at that age is kept.
    opening = (times <= start) & (start <= xp.where(at_first == 0, times[:1], 0))
    early = (times <= start) & ~opening
    nobody_left = (after == 0) & ((failed & ~early) | (lasting & (until > start)))
    last = xp.argmax(nobody_left, axis=0, keepdims=True)
    row = xp.arange(len(times), dtype=last.dtype)[:, None]
    late = (row > last) | ((at_first == 0) & (times[:1] > start)) | xp.isnan(start)

    stop = xp.take_along_axis(times, last, axis=0)
    times = xp.where(times > stop, stop, times) - start
    cells = timeline.cells
    if cells is not None:
        cells = cells._replace(
            earliest=cells.earliest - start,
            latest=cells.latest - start,
            lower_edge=cells.lower_edge - start,
            failed=cells.failed & ~late,
        )
    sample = replace(
        whole,
        times=xp.where(times > 0, times, 0),
        failed=failed & ~early & ~late,
        units=xp.where(late | (opening & (units < 0)), 0, units),
        cells=cells,
    )
    return sample, AgeWindow(start, early, late)


def _default_start(timeline: Timeline, after: Any, lasting: Any) -> Any:
    """The age at which a test starts, given the number at risk `after` each row.

    While units stream in among few others, a null that holds the numbers at risk fixed rejects an
    increasing family too often. So wait until three fifths have entered, or one and a half times
    as many as are ever at risk together: a longer wait does the same to a decreasing family. If
    half that peak is there from the first, there is no need to wait.
    """
    xp = namespace(timeline.times)
    _, units = timeline.flags()
    if timeline.weights is not None:
        # Sums of weights are not exact, so the count of units says where they are 0.
        units = timeline.leaving()
        after = xp.where(after > 0, _RiskOverTime.of(timeline.times, units).after, 0)
    peak = xp.max(xp.where(lasting, after, 0), axis=0, keepdims=True)
    opening = xp.argmax(lasting & (after > 0), axis=0, keepdims=True)
    entered = xp.cumsum(xp.maximum(-units, 0), axis=0, dtype=units.dtype)
    three_fifths = entered[-1:] - _fraction(entered[-1:], 2, 5, units)
    enough = xp.minimum(three_fifths, peak + _fraction(peak, 1, 2, units))
    ready = xp.argmax(entered >= enough, axis=0, keepdims=True)
    there_at_once = 2 * xp.take_along_axis(after, opening, axis=0) >= peak
    return xp.take_along_axis(timeline.times, xp.where(there_at_once, opening, ready), axis=0)


def _fraction(total: A, numerator: int, denominator: int, units: A) -> A:
    """A fraction of a sum of these units, rounded down unless they have fractions themselves."""
    xp = namespace(total)
    whole = numerator * total // denominator
    if total.dtype.kind != "f":
        return whole
    fractions = xp.any(units % 1 != 0, axis=0, keepdims=True)
    # Less a little, so that the rounding of sums of equal weights does not decide.
    return xp.where(fractions, numerator * total / denominator * (1 - 1e-5), whole)


def earliest_start(timeline: Timeline, not_before: float = 0) -> Any:
    """The first age with enough at risk for an estimate or a band, or infinity if there is none."""
    xp = namespace(timeline.times)
    peak_of = partial(xp.max, axis=0, keepdims=True)
    ages = ages_with_enough(timeline.times, timeline.flags()[1], peak_of, not_before)
    return xp.min(ages, axis=0)


def ages_with_enough(
    times: Any, units: Any, peak_of: Callable[[Any], Any], not_before: float = 0
) -> Any:
    """The ages with 30 units at risk, or half the `peak_of` their number. The others are ∞."""
    xp = namespace(times)
    at_first, after, until = _RiskOverTime.of(times, units)
    after = xp.where((until > times) & (times >= not_before), after, 0)
    enough = (after > 0) & (2 * after >= xp.minimum(2 * ENOUGH, peak_of(after)))
    return xp.where((at_first > 0) & (not_before == 0), 0, xp.where(enough, times, xp.inf))
