"""Confidence bands as the host gives them, and their notes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iorjax._band import band
from iorjax._band.band import Bounds, Interval
from iorjax._band.pointwise import Deferred
from iorjax._band.staircase import Staircase
from iorjax._estimates.reading import evaluate_alike
from iorjax._host.estimate import points_of
from iorjax._host.input import Prepared
from iorjax._host.input.notes import Finding
from iorjax._host.results import family_name, table
from iorjax._laws.family import Family
from iorjax._runtime.batches import POWERS_OF_TWO, ROWS
from iorjax._runtime.devices import float64
from iorjax._stored import public
from iorjax._types import Numbers, PerSample

_POINTS = 256
"""The most points at which one call evaluates a band."""
_VALUES = 2**16
"""The most pairs of a sample and a point in one call."""
_STEPS = ROWS._replace(common=(2048,))
"""The lengths of a staircase that is made for one reading. The first serves nearly all."""
_LIVES = {"B1 life": 0.01, "B10 life": 0.1, "median": 0.5}


def _in_rows(points: np.ndarray, samples: int) -> np.ndarray:
    """The points as a row for each call, padded with zeros. A row's length is a power of two."""
    # One program serves any number of points, unless a batch makes padding them costly.
    width = _POINTS
    if samples != 1:
        width = min(_POINTS, points.size, _VALUES // samples)
    width = POWERS_OF_TWO.padded(width)
    padding = -points.size % width if points.size else width
    return np.append(points, np.zeros(padding)).reshape(-1, width)


@public("iorjax.numpy")
@dataclass(frozen=True, eq=False, repr=False)
class Band(Bounds[Numbers, PerSample]):
    """Bounds, as `confidence_band` returns them. See `iorjax.Band` for the methods.

    Attributes:
        empty: Whether no member of the family fits the sample. Its bounds are then NaN.
        confidence_level: The probability that all of a sample's bounds hold together.
        family: The family that the distribution is taken to be in, or None.
        n_resamples: The number of replicates that calibrated the band.
        seed: Passed as ``rng=``, it repeats this result.
        start: The age on whose survival the band is conditional. It is 0 without late entry.
        notes: Plain sentences about what the data may hide.
        pointwise: Whether each bound holds alone. Otherwise they all hold together.
    """

    empty: Any
    confidence_level: float
    family: Family | None
    n_resamples: int
    seed: int
    start: PerSample
    notes: tuple[str, ...]
    _band: band.Band
    _durations: bool
    pointwise: bool = False
    _deferred: Deferred | None = None
    """The edges of long pointwise bounds, which `_band` then lacks."""

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds every step, so that it has one layout."""
        state = dict(vars(self))
        deferred = state.pop("_deferred", None)
        if deferred is not None:
            state["_band"] = self._with_edges(deferred.whole)
        return state

    def _with_edges(self, edges: Staircase) -> band.Band:
        edges = edges.padded(_STEPS.padded(max(map(len, edges))))
        shape = (*np.shape(self.empty), -1)
        return replace(self._band, _envelope=Staircase._make(a.reshape(shape) for a in edges))

    def _for_reading(self, name: str, points: np.ndarray) -> band.Band:
        """A band of the core that is right for this method at these points."""
        deferred = self._deferred
        if deferred is None:
            return self._band
        if name == "mean":
            return self._with_edges(deferred.whole)
        with np.errstate(all="ignore"):  # whatever the points are, the reading deals with them
            if name == "ppf":
                return self._with_edges(deferred.at_hazards(-np.log1p(-points)))
            ages = (points - self._band._start.item()) * self._band._scale.item()
        return self._with_edges(deferred.at_ages(np.clip(ages, 0, np.finfo(float).max)))

    def _evaluate(self, name: str, points: Numbers) -> Interval[PerSample]:
        return self._evaluate_alike(name, points)[name]

    def _evaluate_alike(self, name: str, points: Numbers) -> dict[str, Interval[PerSample]]:
        """The method of this name, and the others that are computed along with it."""
        argument = "q" if name == "ppf" else "x"
        points = points_of(argument, points, self._durations)
        rows = _in_rows(points, np.size(self.empty))
        core = self._for_reading(name, np.append(points, 0))
        with float64():
            parts = [evaluate_alike(core, name, row) for row in rows]

        def joined(method: str) -> Interval[PerSample]:
            bounds = np.concatenate([part[method] for part in parts], axis=-1)
            bounds = np.moveaxis(bounds[..., : points.size], -2, 0)
            low, high = bounds.reshape(2, *np.shape(self.empty), *points.shape)
            return Interval(low, high)

        return {method: joined(method) for method in parts[0]}

    def __repr__(self) -> str:
        rows = {}
        advice = "use family=None, even if a test of the family passes"
        if np.ndim(self.empty):
            rows["samples"] = " × ".join(map(str, self.empty.shape))
            if self.empty.any():
                count = np.count_nonzero(self.empty)
                rows["empty"] = f"no member of the family fits {count:,} of them; {advice}"
        elif self.empty:
            rows["empty"] = f"no member of the family fits; {advice}"
        else:
            lows, highs = self.ppf(list(_LIVES.values()))
            for name, low, high in zip(_LIVES, lows, highs, strict=True):
                rows[name] = f"{low:.4g} to {high:.4g}"
        if not self.pointwise:
            rows["calibration"] = f"{self.n_resamples:,} replicates, seed {self.seed}"
        level = f"{100 * self.confidence_level:.12g}%"
        assumed = "with no class" if self.family is None else f"for {family_name(self.family)}"
        title = f"{level} confidence band {assumed}"
        if self.pointwise:
            title = f"{level} pointwise bounds {assumed}, each of which holds alone"
        return table(title, rows, self.start, self.notes)


def barely_fits(strained: np.ndarray, _: Prepared) -> Iterator[Finding]:
    """Warn of the `strained` samples, which a band with closer limits would leave empty."""
    note = (
        "The data barely fit this class. Few of its members are then left, so a narrow band "
        "is no sign of precision. Rely on the bounds that assume no class."
    )
    yield strained, lambda _: note


def _most_in_doubt(earliest: np.ndarray, latest: np.ndarray) -> tuple[int, int]:
    """The most intervals that are open just before an upper end, and the most that span one."""
    low = np.sort(earliest)
    high = np.sort(latest)
    begun = np.searchsorted(low, high)
    just_before = begun - np.searchsorted(high, high)
    spanning = begun - np.searchsorted(high, high, "right")
    return np.max(just_before, initial=0), np.max(spanning, initial=0)


def about_intervals(inspected_once: np.ndarray, samples: Prepared) -> Iterator[Finding]:
    """Say which samples are read as single inspections, and warn of wide intervals in the others.

    Those bounds cannot be closer at an age than the share of failures that may lie on either side.
    """
    if not samples.ties.stated:
        return
    once = (
        "The bounds take each unit to have been inspected once, at an age that did not depend on "
        "its health. If the survivors were inspected earlier too, they can be wrong."
    )
    yield inspected_once, lambda _: once
    cells = samples.cells
    inside = []
    at_ends = []
    for i, rows in enumerate(cells.failed & samples.present & (cells.latest > 0)):
        most_inside, most_at_ends = _most_in_doubt(cells.earliest[i, rows], cells.latest[i, rows])
        inside.append(most_inside)
        at_ends.append(most_at_ends)
    # With common inspections the bounds are close at each inspection, however far apart those are.
    count = samples.n_failures
    most = np.array(inside)
    wide_inside = (most >= 5) & (most > 0.4 * count)
    wide_at_ends = np.array(at_ends) > np.maximum(2 * count**0.5, count / 10)

    def note(i: int) -> str:
        return (
            f"The bounds are wide because the intervals are: at some ages, {most[i]:,} of the "
            f"{count[i]:,} failures may have come either earlier or later. More frequent "
            "inspections would narrow them, where more units may not."
        )

    yield (wide_inside | wide_at_ends) & ~inspected_once, note


def all_bounds(band: Band, ages: np.ndarray) -> dict[str, Interval[np.ndarray]]:
    """The bounds on every function of age, by its name."""
    # The program that gives the CDF's bounds gives all the others with them.
    return band._evaluate_alike("cdf", ages)
