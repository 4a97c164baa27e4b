"""Cells: in which interval each failure lies. See docs/method.md.

That is decided here alone, from `after`, from `step`, or else from the ties. The start, the tests,
the estimate, the bounds and the pictures all read the result.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.lanes import following, previous, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cummin
from iorjax._samples.prepare.records import NEAR, Aligned, Sorted
from iorjax._samples.sample import Cells, Rows, Sample
from iorjax._types import A, namespace

_DECADE = 10
"""With a fixed number of significant digits, a step over its value varies by this factor."""


class Groups(NamedTuple):
    """Row numbers around each row. A group is the failures at one time.

    A row that does not exist has the number −1, or the number of rows.
    """

    first: Any
    """The first row of a failure's group."""
    last: Any
    """The last row of a failure's group."""
    row_before: Any
    """The last row of the group before."""
    row_after: Any
    """The first row of the next group."""

    @staticmethod
    def of(rows: Rows, path: Path) -> "Groups":
        """The groups of ascending rows."""
        times = rows.times
        failed = rows.failures()
        xp = namespace(times)
        starts = failed & (times != previous(times, -1))
        ends = failed & ~(following(failed, False) & (times == following(times, -1)))
        # One scan serves all four: to search upwards, turn the rows over.
        marks = xp.concatenate([starts, ends, starts[::-1], ends[::-1]], axis=1)
        first, end, start, last = xp.split(cummax(xp.where(marks, rows.row, -1), path), 4, axis=1)
        start = len(times) - 1 - start[::-1]
        last = len(times) - 1 - last[::-1]
        return Groups(first, last, previous(end, -1), following(start, len(times)))

    def gaps(self, times: A) -> tuple[A, A]:
        """The distance from each row down, and up, to another failure time, or 0 if none is."""
        xp = namespace(times)
        down = xp.where(self.row_before < 0, 0, times - take_rows(times, self.row_before))
        up = xp.where(self.row_after >= len(times), 0, take_rows(times, self.row_after) - times)
        return down, up


def slack(high: A, width: A, noise: A | None = None) -> A:
    """How far arithmetic may have moved an edge of a cell that has this upper edge and width."""
    xp = namespace(high)
    error = max(NEAR, 8 * float(np.finfo(high.dtype).eps))
    if noise is not None:
        error = xp.maximum(error, noise)
    return xp.minimum(error * high, width / 8)


def decide_cells(records: Sorted, path: Path) -> tuple[Cells, Any]:
    """The cells of rounded records, and whether any in a lane overlap, as only stated ones can."""
    groups = Groups.of(records, path)
    if records.ties.stated:
        cells, overlap = _stated(records, groups, path)
    else:
        cells = _guessed(records, groups, records.start, path)
        overlap = None
    return _finished(cells, records, groups, records.noise), overlap


def cells_of(sample: Sample | Aligned, path: Path) -> Cells:
    """The cells of a prepared sample. If the preparation let them wait, they are guessed now."""
    if sample.cells is not None:
        return sample.cells
    if not sample.ties.spread:
        return Cells.exact(sample.times, sample.failures())
    groups = Groups.of(sample, path)
    return _finished(_guessed(sample, groups, None, path), sample, groups, None)


def cells_for_bounds(sample: Sample, path: Path) -> Cells:
    """The `cells_of` a sample, with each end no further from its record than its `reach`."""
    cells = cells_of(sample, path)
    ties = sample.ties
    if ties.stated or not ties.spread or sample.failed is None:
        return cells
    times = sample.times
    xp = namespace(times)
    reach = xp.minimum(cells.reach, times[-1:])
    below = reach * (ties.share_below if ties.edges_known else 1)
    above = reach * (1 - ties.share_below if ties.edges_known else 1)
    margin = slack(times + above, below + above)  # these edges too are open
    limited = cells.reach < xp.inf
    earliest = xp.maximum(cells.earliest, xp.minimum(times - below + margin, times))
    latest = xp.minimum(cells.latest, xp.maximum(times + above - margin, times))
    return cells._replace(
        earliest=xp.where(limited & (times > 0), earliest, cells.earliest),
        latest=xp.where(limited, latest, cells.latest),
    )


def _largest_lone_step(times: A, failed: A, gaps: tuple[A, A], ends: tuple[A, A], path: Path) -> A:
    """The largest step to which a lone failure can have been rounded.

    It may be far from any other, so its own gaps overstate the step. Records do not get finer with
    age, so the smallest gap from there on is a limit. Nor do they get coarser faster than
    significant digits do, so the earlier gaps are another.
    """
    xp = namespace(times)
    gap_below, gap_above = gaps
    lowest, highest = ends
    finest_later = cummin(xp.where(failed & ~highest, gap_above, xp.inf), path, reverse=True)
    relative = xp.where(failed & ~lowest, gap_below / xp.where(times > 0, times, 1), 1)
    by_digits = _DECADE * times * cummin(relative, path)
    return xp.where(lowest, finest_later, xp.minimum(finest_later, by_digits))


def _guessed(rows: Rows, groups: Groups, start: Any, path: Path) -> Cells:
    """The cells of failures whose step is not stated.

    A cell has two extents. Tests and estimates spread a tie over its share of the gaps to the
    failure times beside it: `below` and `above`. Bounds need the range in which each true time can
    lie, for a lone failure too: `earliest` and `latest`.
    """
    times = rows.times
    failed = rows.failures()
    ties = rows.ties
    xp = namespace(times)
    lowest = groups.row_before < 0
    highest = groups.row_after >= len(times)
    tied = failed & (groups.last > groups.first)
    if rows.weights is not None:  # a row that stands for two failures is a tie by itself
        tied |= failed & (rows.leaving() >= 2)
    may_be_inspected = ties.rounding in (None, "up")

    # The gap to the next failure time on each side. An end has only one, and mirrors it.
    gap_below, gap_above = groups.gaps(times)
    below = xp.where(lowest, gap_above, gap_below)
    above = xp.where(highest, gap_below, gap_above)
    # The first failure after a start that was asked for is an end too: the one before may be far.
    start = 0 if start is None else xp.maximum(start, 0)
    opening = (times > start) & (lowest | (times - gap_below <= start))
    below = xp.where(opening, xp.minimum(below, above), below)

    # The step of rounding on each side, for the bounds.
    lone_step = _largest_lone_step(times, failed, (gap_below, gap_above), (lowest, highest), path)
    rounded = tied | (failed & (times == 0))  # a failure at age 0 is a sign of rounding too

    def step_within(gap: Any) -> Any:
        step = xp.where(rounded, gap, xp.minimum(gap, lone_step))
        return xp.where(lowest & highest, times, step)  # a sample's only failure time has no gap

    down = step_within(below)
    up = step_within(above)
    if may_be_inspected:  # a tied minimum may be a first inspection, and reach back to the start
        down = xp.where(opening & tied, xp.maximum(times - start, down), down)

    # How far the true time can be from its record.
    share = ties.share_below
    if ties.edges_known:
        down = share * down
        up = (1 - share) * up
    else:  # a whole step each way, but only if the sample shows a sign of rounding
        any_rounded = xp.any(rounded, axis=0, keepdims=True)
        down = xp.where(any_rounded, down, 0)
        up = xp.where(any_rounded, up, 0)

    # Censored times may show a finer step. That does not hold for a first inspection, nor for a
    # failure that `align` will move away from its record, from which a step is measured.
    spread = tied & (below + above > 0)
    reach = _step_of_all_records(rows, groups, gap_below, path)
    first_inspection = opening & tied & may_be_inspected
    will_move = spread & (ties.rounding in ("down", "nearest"))
    reach = xp.where(first_inspection | will_move, xp.inf, reach)

    earliest = times - down
    latest = times + up
    below = share * below
    return Cells(
        below=below,
        above=(1 - share) * above,
        spread=spread,
        earliest=earliest,
        latest=latest,
        failed=failed,
        reach=reach,
        lower_edge=times - below,
    )


def _step_of_all_records(rows: Rows, groups: Groups, gap_below: Any, path: Path) -> Any:
    """The step that the censored times show around each failure, or infinity if they show none.

    Records do not get finer with age, so the least gap beside any later censored time is a limit.
    """
    times = rows.times
    xp = namespace(times)
    if rows.failed is None:
        return xp.full_like(times, xp.inf)
    failed = rows.failures()
    gap = following(times, -1) - times
    beside_censored = (gap > 0) & ~(failed & following(failed, True))
    finest = cummin(xp.where(beside_censored, gap, xp.inf), path, reverse=True)

    # Censored times may be exact where failures are not. So believe no step that is finer than the
    # failures themselves show somewhere, in size or in significant digits.
    apart = failed & (gap_below > 0)
    least = xp.min(xp.where(apart, gap_below, xp.inf), axis=0, keepdims=True)
    relative = xp.where(apart, gap_below / xp.where(apart, times, 1), 1)
    least = xp.maximum(least, times * xp.min(relative, axis=0, keepdims=True))
    # Two failures may meet by chance. More at one time show that their own records are coarse.
    return xp.where(groups.last - groups.first < 2, xp.maximum(finest, least), xp.inf)


def _stated(records: Sorted, groups: Groups, path: Path) -> tuple[Cells, Any]:
    """The cells that `after` or `step` gives, and whether any in a lane overlap."""
    times = records.times
    failed = records.failures()
    ties = records.ties
    xp = namespace(times)
    step = records.step if records.after is None else xp.maximum(times - records.after, 0)
    low = times - ties.share_below * step
    above = (1 - ties.share_below) * step
    high = times + above
    entered = xp.zeros_like(failed)
    if records.entry is not None and ties.edges_known:  # a unit was working when it entered
        entered = records.entry >= low
        low = xp.maximum(low, records.entry)

    # Failures with one record share a cell, unless their lower edges differ. One that entered
    # during the cell is no such exception: `align` will make its entry wait for the cell's end.
    widest = take_rows(cummin(xp.where(failed, low, xp.inf), path, reverse=True), groups.first)
    widest = xp.where(failed, widest, low)
    inside = widest + slack(high, high - widest, records.noise)
    crosses = (groups.row_before >= 0) & (inside < take_rows(high, groups.row_before))
    overlap = xp.any(failed & (crosses | ((low > inside) & ~entered)), axis=0, keepdims=True)
    low = xp.where(overlap, low, widest)
    if ties.edges_known:
        earliest = low
        latest = high
    else:
        earliest = times - step
        latest = times + step
    edge = low if records.after is None else xp.minimum(records.after, times)
    reach = xp.full_like(times, xp.inf)
    spread = failed & (high > low)
    return Cells(times - low, above, spread, earliest, latest, failed, reach, edge), overlap


def _finished(cells: Cells, rows: Rows, groups: Groups, noise: Any) -> Cells:
    """The failures' cells, open at their edges and cut at 0, with those of the other rows."""
    times = rows.times
    failed = rows.failures()
    xp = namespace(times)
    # An edge that is not the record itself is open. Moving it in a little lets every later
    # comparison be exact, even where 0.1 + 0.2 meets 0.3.
    earliest = xp.maximum(cells.earliest, 0)
    margin = slack(cells.latest, cells.latest - earliest, noise)
    earliest += xp.where(earliest < times, margin, 0)
    latest = xp.where(cells.latest > times, cells.latest - margin, cells.latest)
    below = xp.minimum(cells.below, times) if rows.ties.edges_known else cells.below
    cells = cells._replace(below=below, earliest=earliest, latest=latest)

    columns = zip(cells, Cells.exact(times, failed), strict=True)
    cells = Cells._make(xp.where(failed, rounded, exact) for rounded, exact in columns)
    if rows.failed is None or rows.ties.stated == "after":
        return cells
    return _censored_alongside(cells, rows, groups)


def _censored_alongside(cells: Cells, rows: Rows, groups: Groups) -> Cells:
    """A censored time that equals a failure's record may be rounded too, and so shares its cell.

    The largest is the end of observation, when its units were known to be working.
    """
    times = rows.times
    xp = namespace(times)
    shares = (
        ~cells.failed & (groups.row_before >= 0) & (times == take_rows(times, groups.row_before))
    )
    theirs = Cells._make(take_rows(column, groups.row_before) for column in cells)
    end = times == times[-1:]
    # Tests and estimates keep such a unit at risk for the cell's failures: `align` moves it to the
    # cell's end with them, and spreading brings it back as far as they let it. At the end of
    # observation it leaves at its record, unless that would leave the failures no time at all.
    follows = shares & theirs.spread & ~(end & (rows.ties.rounding == "nearest"))
    return cells._replace(
        above=xp.where(follows, theirs.above, cells.above),
        spread=cells.spread | follows,
        earliest=xp.where(shares & ~end, theirs.earliest, cells.earliest),
        latest=xp.where(shares, theirs.latest, cells.latest),
        reach=xp.where(shares, theirs.reach, cells.reach),
    )
