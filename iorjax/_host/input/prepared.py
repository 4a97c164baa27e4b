"""Prepared samples, and what the NumPy layer's results, errors and notes say of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._choices import MAX_SIZE
from iorjax._host.input.axes import Axes
from iorjax._host.input.origin import Origins
from iorjax._host.input.records import Given, transposed
from iorjax._messages import Argument, Message, NotAnalysable
from iorjax._samples.prepare import Preparation
from iorjax._samples.prepare.cells import cells_of
from iorjax._samples.prepare.records import Records, Sorted
from iorjax._samples.sample import Cells, Sample, Ties
from iorjax._samples.table import uncensored_design

UNTRIMMABLE = Message(
    "so it is unknown which units lived longest, and ", Argument("trim"), " cannot be used"
)
_TINY = 2.0**-500


def _units_given(records: Records[np.ndarray]) -> np.ndarray:
    """How many units each lane has, apart from those with a missing value."""
    if records.units is not None:
        return records.units.sum(axis=0, where=~np.isnan(records.times))
    if isinstance(records, Sorted):
        return np.ravel(records.size).astype(int)
    missing = np.isnan(records.times)
    if not missing.any():  # which is much quicker than counting along short samples
        return np.full(missing.shape[1], len(missing))
    return np.count_nonzero(~missing, axis=0)


@dataclass(frozen=True)
class Prepared:
    """Ordered samples, and what it takes to put their results back on the data's own axes.

    Every array has a first axis for the samples.
    """

    sample: Sample[np.ndarray]
    """Measured from `zero`. Times are NaN if a sample's results are."""
    given: Given
    origin: np.ndarray
    rounded_origin: bool
    """Whether the origin is a rounded minimum, from which no bounds can be measured."""
    n: np.ndarray
    """How many units are analysed."""
    length: int
    """How many units the longest sample had, as it was given."""
    fleeting: np.ndarray
    """How many units are left out because they leave as they enter."""
    early: np.ndarray
    """How many failures are left out because they come no later than the start."""
    late: np.ndarray
    """How many failures are left out because they come after a gap in observation."""
    start: np.ndarray | None = None
    """The age since the origin on whose survival the analysis is conditional."""
    moved: np.ndarray | bool = False
    """Whether the start is later than the one that was asked for, which cut a cell."""
    observed: np.ndarray | bool = True
    """Which rows stand for a unit, inside the window or not."""

    @staticmethod
    def of(
        records: Records[np.ndarray],
        preparation: Preparation[np.ndarray],
        given: Given,
        origin: Origins,
    ) -> "Prepared":
        """Count what the preparation of these records kept, and what it left out."""
        sample = transposed(preparation.sample)
        if sample.overlap is not None:
            overlap = sample.overlap & ~given.spoiled[:, None]
            sample = replace(sample, overlap=overlap if overlap.any() else None)
        n = _units_given(records)
        none = np.zeros(n.shape, n.dtype)
        whole = Prepared(
            sample=sample,
            given=given,
            origin=origin.age,
            rounded_origin=origin.rounded,
            n=n,
            length=int((n + given.spoiled * given.missing).max()),
            fleeting=none,
            early=none,
            late=none,
        )
        if preparation.window is None:
            return whole

        start, early, late = preparation.window
        failed, units = preparation.timeline.flags()
        leaving = np.maximum(units, 0)
        asked = records.start[0]
        return replace(
            whole,
            n=np.sum(leaving * ~(early | late), axis=0),
            fleeting=n - leaving.sum(axis=0),
            early=np.count_nonzero(failed & early, axis=0),
            late=np.count_nonzero(failed & late & ~early, axis=0),
            start=start[0],
            moved=preparation.timeline.start[0] > asked + 1e-6 * np.maximum(asked, 0),
            observed=units.T != 0,
        )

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
    def present(self) -> np.ndarray:
        """Which rows are not padding."""
        return np.arange(self.times.shape[1]) < self.sample.size

    @cached_property
    def kept(self) -> np.ndarray:
        """Which rows are left after trimming."""
        return transposed(self.sample).kept(CPU).T

    @cached_property
    def failures(self) -> np.ndarray:
        """Which rows are failures, after trimming."""
        return self.kept if self.sample.failed is None else self.kept & self.sample.failed

    @cached_property
    def n_failures(self) -> np.ndarray:
        if self.sample.failed is None:
            return np.maximum(uncensored_design(self.sample).rows, 0).astype(int)[:, 0]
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
        if np.min(self.sample.size) < same.shape[1]:
            same &= self.present
        return same if self.sample.failed is None else same & self.sample.failed

    @cached_property
    def cells(self) -> Cells:
        with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
            return transposed(cells_of(transposed(self.sample), CPU))

    @property
    def spread(self) -> np.ndarray:
        """Which samples have failures that are spread over their cells."""
        if self.sample.cells is None:
            return np.asarray(self.repeats.any(axis=1)) & self.ties.spread
        failed, _ = self.sample.flags()
        return np.count_nonzero(self.cells.spread & self.present & failed, axis=1) > 0

    def all_among(self, marked: np.ndarray) -> np.ndarray:
        """The numbers of the marked samples, apart from those whose results are NaN anyway."""
        return (marked & ~self.given.spoiled).ravel().nonzero()[0]

    def first_among(self, marked: np.ndarray) -> int | None:
        """The first of `all_among` the marked samples."""
        numbers = self.all_among(marked)
        return int(numbers[0]) if len(numbers) else None

    def refuse_overlap(self, consequence: str) -> None:
        """Raise an error that shows two cells that overlap, if there are any."""
        if self.sample.overlap is None:
            return
        i = self.sample.overlap.argmax()
        rows = self.cells.failed[i] & self.present[i]
        cells = np.unique(np.c_[self.cells.earliest[i, rows], self.cells.latest[i, rows]], axis=0)
        cells += self.zero[i]
        lows, highs = cells.T
        first = np.argmax(highs[:-1] - lows[1:] > 1e-7 * (highs - lows)[:-1])
        shown = " and ".join(map(_shown, cells[first : first + 2]))
        reason = f"failures in intervals that overlap, such as {shown}"
        cause = ""
        if self.ties.stated == "step":
            cause = Message("some records are closer together than ", Argument("step"), "; ")
        raise NotAnalysable.of(self.axes.name("x", i), reason, cause, consequence)

    def for_kernel(self, *, rescaled: bool = False) -> Sample[np.ndarray]:
        """The samples for `observe`. They may be `rescaled`, since XLA reads subnormals as 0."""
        sample = self.sample
        tiny = self.times[:, -1:] < _TINY
        if rescaled and tiny.any():
            sample = sample.multiplied(np.where(tiny, 1 / _TINY, 1))
        size = np.where(self.given.spoiled[:, None], 0, sample.size).astype(np.int32)
        # Samples of one size share a design, and so a null.
        shared = size.size == 1 or np.ptp(size) == 0
        return replace(sample, size=size[0, 0] if shared else size, places=None)

    def for_tests(self, *, rescaled: bool = True) -> Sample[np.ndarray]:
        """The samples for a test or a band. If no failure has a cell, the program seeks none."""
        sample = self.for_kernel(rescaled=rescaled)
        if sample.cells is not None or self.ties.described:
            return sample
        if self.repeats.any() or (self.times[:, 0] == 0).any():
            return sample
        return replace(sample, ties=Ties())

    def points(self) -> int:
        """The length of a transform: 0, and a value for each unit, or past 2²⁴ for each failure."""
        return 1 + (self.length if self.length <= MAX_SIZE else int(self.n_failures.max()))


def _shown(cell: np.ndarray) -> str:
    """A cell in words. An open edge lies a little inside, so it gets only the digits it needs."""
    low, high = cell.round(4 - int(np.log10(np.ptp(cell) or 1e-9)))
    return f"{low:.12g} to {high:.12g}"
