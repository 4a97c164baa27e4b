"""A user's lifetimes, checked, sorted and measured from their origin."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._core.cells import with_cells
from iorjax._core.sample import Cells, Sample, Ties
from iorjax._core.table import uncensored_design
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message, NotAnalysable
from iorjax.numpy._input.arguments import Given
from iorjax.numpy._input.axes import Axes
from iorjax.numpy._input.ordering import in_lanes

UNTRIMMABLE = Message(
    "so it is unknown which units lived longest, and ", Argument("trim"), " cannot be used"
)
ROUNDED_ORIGIN = Message(
    "the smallest value is rounded, and a decreasing family depends on just where ageing starts; "
    "in place of ",
    Argument("origin", "min"),
    ", give a number or a later ",
    Argument("start"),
)
_TINY = 2.0**-500


@dataclass(frozen=True)
class Prepared:
    """Ordered samples, and what it takes to put their results back on the data's own axes."""

    sample: Sample[np.ndarray]
    """``(samples, rows)``, from `origin` + `start`. Times are NaN if a sample's results are."""
    origin: np.ndarray
    given: Given
    n: np.ndarray
    """The units that are analysed."""
    length: int
    """The units in the longest sample, as it was given."""
    fleeting: np.ndarray
    """The units that are left out since they leave as they enter."""
    early: np.ndarray
    """The failures that are left out, up to the start."""
    late: np.ndarray
    """And after a gap in observation."""
    start: np.ndarray | None = None
    moved: np.ndarray | bool = False
    """Whether that is later than the start that was asked for, which cut a cell."""
    rounded_origin: bool = False
    """Whether the origin is a rounded minimum, from which no bounds can be measured."""
    observed: np.ndarray | bool = True
    """Which rows stand for a unit, inside the window or not."""

    @property
    def ties(self) -> Ties:
        return self.sample.ties

    @property
    def times(self) -> np.ndarray:
        return self.sample.times

    @property
    def axes(self) -> Axes:
        return self.given.axes

    @property
    def zero(self) -> np.ndarray:
        """Where each sample's time 0 lies on the data's axis."""
        return self.origin if self.start is None else self.origin + self.start

    @property
    def reported_start(self) -> np.ndarray:
        """The ``.start`` of a result."""
        return np.zeros(len(self.times)) if self.start is None else self.zero

    @property
    def size(self) -> np.ndarray:
        return np.asarray(self.sample.size)

    @property
    def present(self) -> np.ndarray:
        """Which rows are not padding."""
        return np.arange(self.times.shape[1]) < self.size[:, None]

    @cached_property
    def kept(self) -> np.ndarray:
        """Which rows are left after trimming."""
        return self.sample.columns(np.transpose).kept(CPU).T

    @cached_property
    def failures(self) -> np.ndarray:
        """Which rows are failures, after trimming."""
        return self.kept if self.sample.failed is None else self.kept & self.sample.failed

    @cached_property
    def n_failures(self) -> np.ndarray:
        if self.sample.failed is None:
            return np.maximum(uncensored_design(self.sample).rows, 0).astype(int)
        return np.count_nonzero(self.failures, axis=1)

    @cached_property
    def end(self) -> np.ndarray:
        """The last time observed, after trimming."""
        uncensored = self.sample.failed is None
        kept = self.n_failures if uncensored else np.count_nonzero(self.kept, axis=1)
        return self.times[np.arange(len(kept)), np.maximum(kept - 1, 0)]

    @cached_property
    def repeats(self) -> np.ndarray:
        """Which rows are failures at the time of an earlier one, before trimming."""
        same: np.ndarray = np.zeros(self.times.shape, bool)
        np.equal(self.times[:, 1:], self.times[:, :-1], out=same[:, 1:])
        if (self.size < same.shape[1]).any():
            same &= self.present
        return same if self.sample.failed is None else same & self.sample.failed

    @cached_property
    def cells(self) -> Cells:
        cells = in_lanes(partial(with_cells, path=CPU), self.sample).cells
        assert cells is not None
        return cells

    @property
    def spread(self) -> np.ndarray:
        """Which samples have failures that are spread over their cells."""
        if self.sample.cells is None:
            return np.asarray(self.repeats.any(axis=1)) & self.ties.spread
        return np.count_nonzero(self.cells.spread & self.present & self.sample.flags()[0], 1) > 0

    def refuse_overlap(self, consequence: str) -> None:
        """Raise an error that shows two cells that overlap, if there are any."""
        if self.sample.overlap is None:
            return
        i = self.sample.overlap.argmax()
        rows = self.cells.failed[i] & self.present[i]
        cells = np.unique(np.c_[self.cells.earliest[i, rows], self.cells.latest[i, rows]], axis=0)
        cells += self.zero[i]
        k = np.argmax(cells[:-1, 1] - cells[1:, 0] > 1e-7 * np.diff(cells[:-1])[:, 0])
        # An open edge lies a little inside its cell, so show no more digits than its width needs.
        ends = (e.round(4 - int(np.log10(np.ptp(e) or 1e-9))) for e in cells[k : k + 2])
        shown = " and ".join(f"{low:.12g} to {high:.12g}" for low, high in ends)
        reason = f"failures in intervals that overlap, such as {shown}"
        closer = Message("some records are closer together than ", Argument("step"), "; ")
        cause = closer if self.ties.stated == "step" else ""
        raise NotAnalysable.of(self.axes.name("x", i), reason, cause, consequence)

    def for_kernel(self, *, rescaled: bool = False) -> Sample[np.ndarray]:
        """The core's form. It may be `rescaled`, since XLA reads subnormal times as zeros."""
        sample = self.sample
        size = np.where(self.given.spoiled, 0, self.size).astype(np.int32)
        if rescaled and (tiny := self.times[:, -1:] < _TINY).any():
            sample = sample.scaled(np.where(tiny, 1 / _TINY, 1))
        # Samples of one size share a design, and so a null.
        return sample._replace(size=size[0] if np.ptp(size) == 0 else size[:, None], places=None)

    def points(self) -> int:
        """How many points a transform has: 1 more than the units, unless they are too many."""
        return 1 + (self.length if self.length <= MAX_SIZE else int(self.n_failures.max()))
