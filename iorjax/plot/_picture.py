"""One sample, as the pictures need it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from iorjax import _checks as checks
from iorjax._choices import Method
from iorjax._drawing import is_heavy, just_before, thinned
from iorjax._host.estimate import Estimate
from iorjax._host.input import Arguments, Lifetimes, prepared
from iorjax._host.words import family_name
from iorjax._laws.family import FamilyLike, as_family
from iorjax._samples.observe import observe
from iorjax._statistics.distances import gap_profiles
from iorjax.numpy._fit import fit_samples


class Picture:
    """One sample, with its failures spread. Its ages count from `zero` on the data's axis."""

    def __init__(
        self, x: Lifetimes, *, on_axis: bool = True, family: FamilyLike = "ior", **options: Any
    ) -> None:
        options = {"nan_policy": "raise", "ties": "spread"} | options
        samples = prepared(Arguments(x, **options), family, on_axis=on_axis)
        if samples.axes.leading:
            raise ValueError("a plot shows one sample in one family; give a one-dimensional x")
        if np.isnan(samples.times).any():
            raise ValueError("x has missing values; pass nan_policy='omit' to plot the rest")
        self.name = family_name(as_family(family))
        self.zero = samples.zero[0]
        self.start = samples.reported_start[0]
        cells = samples.cells
        failed = samples.failures
        shift = np.where(cells.spread, cells.above - cells.below, 0) / 2
        middles = samples.times + shift
        # The start and then each failure, with a spread failure at the middle of its cell.
        self._recorded = self.zero + np.append(0, np.maximum(middles[failed], 0))
        self.spread = bool(samples.spread[0])
        self.overlap = samples.sample.overlap is not None
        self._method: Method | None = None if samples.start is None else "paper"
        # Without an origin or a start, the estimate's ages count from `zero`.
        self.samples = replace(samples, origin=np.zeros(1), start=None)

    @cached_property
    def estimate(self) -> Estimate:
        estimate = fit_samples(self.samples, self._method)
        estimate._length = int(self.samples.n_failures[0]) + 1  # and not one for each censored unit
        return estimate

    @property
    def failures(self) -> np.ndarray:
        return self.estimate.knots[1:]

    @property
    def end(self) -> float:
        """The age at which the estimate ends."""
        curve = self.estimate._curve
        return float(max(curve._end / curve._scale, self.failures[-1]))

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """What a test sees at each failure: see `gap_profiles`."""
        self.samples.refuse_overlap("such data have no transform, but `cdf` draws them")
        found = observe(gap_profiles, self.samples.for_kernel())
        is_failure = ~np.isnan(found["share"][0])
        return {name: values[0, is_failure] for name, values in found.items()}

    def label(self, curve: str) -> str:
        """A curve's entry in the legend, which says so if the failures were spread."""
        if not self.spread or self.overlap:
            return curve
        if self.samples.ties.stated == "after":
            return f"{curve}, spread over intervals"
        return f"{curve}, ties spread"

    @property
    def censored(self) -> np.ndarray:
        """The ages at which units are censored."""
        samples = self.samples
        units = samples.sample.units
        leaving = samples.present & ~samples.failures & (samples.times > 0)
        if units is not None:  # a row with a negative number of units is a late entry
            leaving &= units > 0
        return np.unique(np.minimum(samples.times[leaving], self.end))

    def rows_of(self, intervals: np.ndarray) -> np.ndarray:
        """How many failures have passed at each end of these ranges of age, ties included."""
        low = intervals[:, 0]
        high = intervals[:, 1]
        first_from_low = np.searchsorted(self._recorded, low, "left")
        last_up_to_low = np.searchsorted(self._recorded, low, "right") - 1
        last_up_to_high = np.searchsorted(self._recorded, high, "right") - 1
        # A range opens at the first failure at its low end, or else at the last one before it.
        opening = np.minimum(first_from_low, last_up_to_low)
        rows = np.stack([opening, last_up_to_high], axis=1)
        return np.maximum(rows, 0)

    def statistic(self, name: str) -> tuple[int, float]:
        """The failure, counting from 1, at which KT or KS is reached, and its value."""
        gaps = self.profiles[name]
        return int(gaps.argmax()) + 1, gaps.max()

    def time_axis(self, ax: Axes, scale: str | None) -> np.ndarray:
        """Scale the time axis, and return ages that catch both sides of every failure."""
        positive = thinned(self.failures[self.failures > 0])
        if scale is None:
            heavy = is_heavy(self.zero + positive, self.zero + self.end)
            scale = "log" if heavy and self.zero >= 0 else "linear"
        ax.set_xscale(checks.one_of("xscale", scale, ("linear", "log")))
        if scale == "log":
            grid = np.geomspace(positive[0] / 2, self.end, 400)
        else:
            grid = np.linspace(0, self.end, 400)
        before_steps = just_before(np.append(positive, self.end))
        grid = np.concatenate([grid, positive, before_steps])
        return np.unique(np.minimum(grid, self.end))
