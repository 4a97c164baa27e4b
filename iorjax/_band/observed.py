"""All that a calibrated band reads of a sample, in one compiled function."""

from typing import NamedTuple

from iorjax._arrays.paths import Path
from iorjax._band.inspections import Inspections, inspections_of
from iorjax._band.knots import KnotTimes, Placement, knot_times
from iorjax._band.thinning import Thinned
from iorjax._samples.sample import ScaledSample


class BandData(NamedTuple):
    knots: KnotTimes
    """Their `marks` are None, and are in `thinned` instead."""
    thinned: Thinned | None
    inspections: Inspections | None


def observed_at(sample: ScaledSample, path: Path, *, knots_of: Placement, marks: int) -> BandData:
    """The knots of each lane, at most so many marks, and any single inspections."""
    knots = knot_times(sample, path, knots_of)
    thinned = None
    if knots.marks is not None and knots.design is not None:
        rows = knots_of(knots.design.rows, knots.design)
        thinned = Thinned.of(knots.marks.at_most(marks, path), rows, knots.design, knots.failures)
    return BandData(knots._replace(marks=None), thinned, inspections_of(sample, path))
