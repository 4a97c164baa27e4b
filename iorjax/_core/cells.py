"""Cells: in which interval each failure lies. See docs/method.md.

That is decided here alone, from `after`, from `step`, or else from the ties. The start, the tests,
the estimate, the bounds and the pictures all read the result. The arrays are ordered
``(rows, lanes)``, of JAX or of NumPy.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.lanes import following, previous, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cummin
from iorjax._core.sample import Cells, Sample
from iorjax._types import A, namespace

NEAR = 1e-10
"""Times this close, relative to their size, differ only as 0.1 + 0.2 and 0.3 do."""
_DECADE = 10
"""With a fixed number of significant digits, a step over its value varies by this factor."""


class Groups(NamedTuple):
    """For each row, the rows of its group of equal failure times, and of the failures around it.

    Rows that do not exist are −1 and n.
    """

    first: Any
    last: Any
    below: Any
    above: Any

    @staticmethod
    def of(sample: Sample, path: Path) -> "Groups":
        times = sample.times
        failed = sample.failures()
        xp = namespace(sample.times)
        starts = failed & (times != previous(times, -1))
        ends = failed & ~(following(failed, False) & (times == following(times, -1)))
        # One scan serves all four: to search upwards, turn the rows over.
        marks = xp.concatenate([starts, ends, starts[::-1], ends[::-1]], axis=1)
        first, end, start, last = xp.split(cummax(xp.where(marks, sample.row, -1), path), 4, axis=1)
        start = len(times) - 1 - start[::-1]
        last = len(times) - 1 - last[::-1]
        return Groups(first, last, previous(end, -1), following(start, len(times)))

    def gaps(self, times: A) -> tuple[A, A]:
        """From each row down and up to another failure time, and 0 where there is none."""
        xp = namespace(times)
        return (
            xp.where(self.below < 0, 0, times - take_rows(times, self.below)),
            xp.where(self.above >= len(times), 0, take_rows(times, self.above) - times),
        )


def slack(high: A, width: A, noise: A | None = None) -> A:
    """How far arithmetic may have moved an edge of a cell that has this upper edge and width."""
    xp = namespace(high)
    own = max(NEAR, 8 * float(np.finfo(high.dtype).eps))
    return xp.minimum((own if noise is None else xp.maximum(own, noise)) * high, width / 8)


def _guessed(sample: Sample, groups: Groups, path: Path) -> Cells:
    """The cells of failures whose step is not stated.

    The step is the gap to the next failure time on each side, and an end mirrors its one gap.
    """
    times = sample.times
    failed = sample.failures()
    ties = sample.ties
    xp = namespace(sample.times)
    lowest = groups.below < 0
    highest = groups.above >= len(times)
    tied = failed & (groups.last > groups.first)
    lower, upper = groups.gaps(times)
    below = xp.where(lowest, upper, lower)
    above = xp.where(highest, lower, upper)
    # The first failure after a start that was asked for is an end too: the one before may be far.
    start = 0 if sample.start is None else xp.maximum(sample.start, 0)
    opening = (times > start) & (lowest | (times - lower <= start))
    below = xp.where(opening, xp.minimum(below, above), below)

    # A lone value may be far from any other, so its gaps overstate the step. Records do not get
    # finer with age, so the smallest gap from there on is a limit. Nor do they get coarser faster
    # than significant digits do, so the earlier gaps are another.
    finest = cummin(xp.where(failed & ~highest, upper, xp.inf), path, reverse=True)
    relative = xp.where(failed & ~lowest, lower / xp.where(times > 0, times, 1), 1)
    limit = xp.where(lowest, finest, xp.minimum(finest, _DECADE * times * cummin(relative, path)))
    repeated = tied | (failed & (times == 0))  # a failure at age 0 is a sign of rounding too
    down, up = (xp.where(repeated, a, xp.minimum(a, limit)) for a in (below, above))
    down, up = (xp.where(lowest & highest, times, a) for a in (down, up))
    if ties.rounding in (None, "up"):  # a tied minimum may be a first inspection
        down = xp.where(opening & tied, xp.maximum(times - start, down), down)

    share = ties.share_below
    if ties.directed:
        down = share * down
        up = (1 - share) * up
    else:  # a whole step each way, but only if there is a sign of rounding
        down, up = (xp.where(xp.any(repeated, axis=0, keepdims=True), a, 0) for a in (down, up))
    spread = tied & (below + above > 0)
    return Cells(share * below, (1 - share) * above, spread, times - down, times + up, failed)


def _stated(sample: Sample, groups: Groups, path: Path) -> tuple[Cells, Any]:
    """The cells that `after` or `step` gives, and whether any in a lane overlap."""
    times = sample.times
    failed = sample.failures()
    ties = sample.ties
    xp = namespace(sample.times)
    step = sample.step if sample.after is None else xp.maximum(times - sample.after, 0)
    low = times - ties.share_below * step
    above = (1 - ties.share_below) * step
    high = times + above
    entered = xp.zeros_like(failed)
    if sample.entry is not None and ties.directed:  # a unit was working when it entered
        entered = sample.entry >= low
        low = xp.maximum(low, sample.entry)

    # Failures with one record share a cell, unless their lower edges differ. One that entered
    # during the cell is no such exception: `align` will make its entry wait for the cell's end.
    widest = take_rows(cummin(xp.where(failed, low, xp.inf), path, reverse=True), groups.first)
    widest = xp.where(failed, widest, low)
    inside = widest + slack(high, high - widest, sample.noise)
    crosses = (groups.below >= 0) & (inside < take_rows(high, groups.below))
    overlap = xp.any(failed & (crosses | ((low > inside) & ~entered)), axis=0, keepdims=True)
    low = xp.where(overlap, low, widest)
    earliest, latest = (low, high) if ties.directed else (times - step, times + step)
    return Cells(times - low, above, failed & (high > low), earliest, latest, failed), overlap


def with_cells(sample: Sample, path: Path) -> Sample:
    """The sample with its `cells`, unless it has them. It must have no rows of entries yet."""
    if sample.cells is not None:
        return sample
    times = sample.times
    failed = sample.failures()
    ties = sample.ties
    xp = namespace(sample.times)
    if not ties.spread:
        return sample._replace(cells=exact(times, failed))
    groups = Groups.of(sample, path)
    overlap = None
    if ties.stated:
        cells, overlap = _stated(sample, groups, path)
    else:
        cells = _guessed(sample, groups, path)

    # An edge that is not the record itself is open. Moving it in a little lets every later
    # comparison be exact, even where 0.1 + 0.2 meets 0.3.
    earliest = xp.maximum(cells.earliest, 0)
    latest = cells.latest
    margin = slack(latest, latest - earliest, sample.noise)
    earliest += xp.where(earliest < times, margin, 0)
    latest = xp.where(latest > times, latest - margin, latest)
    below = xp.minimum(cells.below, times) if ties.directed else cells.below
    cells = cells._replace(below=below, earliest=earliest, latest=latest)
    columns = zip(cells, exact(times, failed), strict=True)
    cells = Cells._make(xp.where(failed, own, point) for own, point in columns)
    if sample.failed is not None and ties.stated != "after":
        cells = _censored_alongside(sample, cells, groups)
    return sample._replace(cells=cells, overlap=overlap, after=None, step=None)


def exact(times: A, failed: A) -> Cells:
    """The cells of times that are what they say."""
    xp = namespace(times)
    zero = xp.zeros_like(times)
    return Cells(zero, zero, xp.zeros_like(failed), times, times, failed)


def _censored_alongside(sample: Sample, cells: Cells, groups: Groups) -> Cells:
    """A censored time that equals a failure's record may be rounded too, and so shares its cell.

    The largest is the end of observation, when its units were known to be working.
    """
    times = sample.times
    xp = namespace(sample.times)
    shares = ~cells.failed & (groups.below >= 0) & (times == take_rows(times, groups.below))
    theirs = Cells._make(take_rows(a, groups.below) for a in cells)
    end = times == times[-1:]
    # Tests and estimates keep such a unit at risk for the cell's failures. At the end of
    # observation it leaves at its record, unless that would leave the failures no time at all.
    follows = shares & theirs.spread & ~(end & (sample.ties.rounding == "nearest"))
    return cells._replace(
        above=xp.where(follows, theirs.above, cells.above),
        spread=cells.spread | follows,
        earliest=xp.where(shares & ~end, theirs.earliest, cells.earliest),
        latest=xp.where(shares, theirs.latest, cells.latest),
    )
