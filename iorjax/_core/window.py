"""Late entry and the start: the range of ages that an analysis covers. See docs/censoring.md.

The arrays are ordered ``(rows, lanes)``, of JAX or of NumPy.
"""

from typing import Any, NamedTuple

import jax

from iorjax._arrays.lanes import search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._core.cells import exact, slack, with_cells
from iorjax._core.sample import Cells, Sample
from iorjax._types import A, namespace

_ENOUGH = 30


class LeftOut(NamedTuple):
    """The rows outside the window."""

    early: Any
    """Those up to the start."""
    late: Any
    """Those after the first age at which nobody is left at risk."""


def _first_entry(sample: Sample) -> Any:
    xp = namespace(sample.times)
    return xp.min(xp.where(sample.row < sample.size, sample.entry, xp.inf), axis=0, keepdims=True)


def _to_an_edge(sample: Sample, cells: Cells, ages: A, path: Path, rounded: A | bool = False) -> A:
    """Ages that cut a cell, moved to its end. A `rounded` one may cut the cell that it opens."""
    xp = namespace(ages)
    cuttable = cells.failed & cells.spread
    rows = search_rows(cummax(xp.where(cuttable, sample.times, -1), path), ages, "right")
    times, below, above = (take_rows(a, rows) for a in (sample.times, cells.below, cells.above))
    margin = slack(times, below + above, sample.noise)
    cuts = (rows < len(sample.times)) & (ages > times - below + xp.where(rounded, -margin, margin))
    if sample.overlap is not None:  # then there may be no age that cuts nothing
        cuts &= ~sample.overlap
    return xp.where(cuts, times + above, ages)


def align(sample: Sample, path: Path) -> Sample:
    """Decide the cells, and move whatever would cut one to its edge.

    Where the edges are known, a row then stands at the end of its cell, as if an inspection had
    found it there. So it is in order with the other rows, and wholly on one side of the start.
    """
    sample = with_cells(sample, path)
    cells = sample.cells
    ties = sample.ties
    xp = namespace(sample.times)
    if cells is None or not ties.directed:
        return sample
    if ties.rounding != "up":
        shift = xp.where(cells.spread, cells.latest - sample.times, 0)
        cells = cells._replace(below=cells.below + shift, above=cells.above - shift)
        times = xp.where(cells.spread, cells.latest, sample.times)
        sample = sample._replace(times=times, cells=cells)
    if sample.start is not None:
        sample = sample._replace(start=_to_an_edge(sample, cells, sample.start, path))
    if sample.entry is not None:
        # Waiting costs a unit part of one cell, and is right whether or not its entry was rounded.
        rounded = (sample.entry > _first_entry(sample)) & (ties.rounding == "down")
        return sample._replace(entry=_to_an_edge(sample, cells, sample.entry, path, rounded))
    if ties.rounding != "up" and sample.failed is not None:
        # Padding must go on repeating the largest time.
        times = xp.where(sample.row < sample.size, sample.times, xp.max(sample.times, axis=0)[None])
        return sample._replace(times=times).in_order()
    return sample


def _cells_of_entries(sample: Sample, cells: Cells, entry: A, path: Path) -> Cells:
    """With no edge to wait for, an entry that equals a failure's record shares its cell."""
    xp = namespace(entry)
    own = exact(entry, namespace(entry).zeros_like(cells.failed))
    if sample.ties.directed:
        return own
    rows = search_rows(cummax(xp.where(cells.failed, sample.times, -1), path), entry, "left")
    shares = (rows < len(entry)) & (take_rows(sample.times, rows) == entry)
    shares &= entry > _first_entry(sample)
    earliest, latest = (take_rows(a, rows) for a in (cells.earliest, cells.latest))
    return own._replace(
        earliest=xp.where(shares, earliest, entry), latest=xp.where(shares, latest, entry)
    )


def with_entries(sample: Sample, path: Path) -> Sample:
    """Add a row for each entry, and sort. A unit that leaves as it enters counts for nothing."""
    xp = namespace(sample.times)
    times = sample.times
    cells = sample.cells
    failed, units = sample.flags()
    present = sample.entry < times
    entry = xp.minimum(sample.entry, times)
    entering = None
    if cells is not None:
        # The first entry opens the observation, and is exact. So a failure that is recorded at
        # that age came later, if its cell allows it.
        first = _first_entry(sample)
        present |= (sample.entry == first) & (cells.latest > first)
        entering = _cells_of_entries(sample, cells, entry, path)
        earliest = xp.minimum(xp.maximum(cells.earliest, first), cells.latest)
        cells = cells._replace(earliest=earliest, failed=cells.failed & present)
    present &= sample.row < sample.size
    units = xp.where(present, units, 0)
    exits = times, failed & present, units, sample.weights, cells, sample.places
    places = None if sample.places is None else sample.places + len(times)
    entries = entry, xp.zeros_like(failed), -units, sample.weights, entering, places
    rows = jax.tree.map(lambda *halves: xp.concatenate(halves), exits, entries)
    names = "times", "failed", "units", "weights", "cells", "places"
    columns = dict(zip(names, rows, strict=True))
    size = 0 * sample.size + 2 * len(times)  # padding is now rows with no units
    return sample._replace(**columns, entry=None, size=size).in_order()


def _risk_after(times: A, units: A) -> tuple[Any, Any, Any]:
    """The number at risk before the first row and after each, and the age until which it lasts."""
    xp = namespace(times)
    at_first = xp.sum(units, axis=0, keepdims=True, dtype=units.dtype)
    until = xp.concatenate([times[1:], xp.full_like(times[:1], xp.inf)])
    return at_first, at_first - xp.cumsum(units, axis=0, dtype=units.dtype), until


def earliest_start(sample: Sample, not_before: float = 0) -> Any:
    """The first age with enough at risk for an estimate or a band, or infinity if there is none.

    That is 30 units, or half as many as are ever at risk together from there on.
    """
    xp = namespace(sample.times)
    times = sample.times
    at_first, after, until = _risk_after(times, sample.flags()[1])
    after = xp.where((until > times) & (times >= not_before), after, 0)
    enough = (after > 0) & (2 * after >= xp.minimum(2 * _ENOUGH, xp.max(after, axis=0)[None]))
    first = xp.min(xp.where(enough, times, xp.inf), axis=0)
    return xp.where((at_first[0] > 0) & (not_before == 0), 0, first)


def _part(total: A, numerator: int, denominator: int, units: A) -> A:
    """A fraction of a sum of these units, rounded down unless they have fractions themselves."""
    xp = namespace(total)
    whole = numerator * total // denominator
    if total.dtype.kind != "f":
        return whole
    fractions = xp.any(units % 1 != 0, axis=0, keepdims=True)
    # Less a little, so that the rounding of sums of equal weights does not decide.
    return xp.where(fractions, numerator * total / denominator * (1 - 1e-5), whole)


def _default_start(units: A, after: A, lasting: A) -> A:
    """The row at which to start, given the number at risk `after` each.

    While units stream in among few others, a null that holds the numbers at risk fixed rejects an
    increasing family too often. So wait until three fifths have entered, or one and a half times
    as many as are ever at risk together: a longer wait does the same to a decreasing family. If
    half that peak is there from the first, there is no need to wait.
    """
    xp = namespace(units)
    peak = xp.max(xp.where(lasting, after, 0), axis=0, keepdims=True)
    opening = xp.argmax(lasting & (after > 0), axis=0, keepdims=True)
    entered = xp.cumsum(xp.maximum(-units, 0), axis=0, dtype=units.dtype)
    enough = xp.minimum(
        entered[-1:] - _part(entered[-1:], 2, 5, units), peak + _part(peak, 1, 2, units)
    )
    ready = xp.argmax(entered >= enough, axis=0, keepdims=True)
    return xp.where(2 * xp.take_along_axis(after, opening, axis=0) >= peak, opening, ready)


def from_start(sample: Sample) -> tuple[Sample, LeftOut]:
    """Condition on reaching the start, and stop at the first gap in observation.

    Times are then measured from the start, and the ages outside the window shrink to nothing.
    """
    xp = namespace(sample.times)
    times = sample.times
    start = sample.start
    failed, units = sample.flags()
    at_first, after, until = _risk_after(times, units)
    lasting = until > times  # the last row at its age, so that its number at risk holds a while

    counted = units, after
    if sample.weights is not None:  # whose sums are not exact, so `after` says where they are 0
        counted = sample.leaving(), xp.where(after > 0, _risk_after(times, sample.leaving())[1], 0)
    default = xp.take_along_axis(times, _default_start(*counted, lasting), axis=0)
    start = xp.where(start == -xp.inf, default, start)
    # Nothing came before the opening of the observation, so a failure at that age is kept.
    opening = (times <= start) & (start <= xp.where(at_first == 0, times[:1], 0))
    early = (times <= start) & ~opening

    empty = (after == 0) & ((failed & ~early) | (lasting & (until > start)))
    last = xp.argmax(empty, axis=0, keepdims=True)
    row = xp.arange(len(times), dtype=last.dtype)[:, None]
    late = (row > last) | ((at_first == 0) & (times[:1] > start)) | xp.isnan(start)
    stop = xp.take_along_axis(times, last, axis=0)
    times = xp.where(times > stop, stop, times) - start
    cells = sample.cells
    if cells is not None:
        earliest = cells.earliest - start
        latest = cells.latest - start
        cells = cells._replace(earliest=earliest, latest=latest, failed=cells.failed & ~late)
    sample = sample._replace(
        times=xp.where(times > 0, times, 0),
        failed=failed & ~early & ~late,
        units=xp.where(late | (opening & (units < 0)), 0, units),
        cells=cells,
        start=start,
    )
    return sample, LeftOut(early, late)
