"""One sample, as the pictures need it."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np
from matplotlib.axes import Axes

from iorjax import _checks as checks
from iorjax._choices import Method, NanPolicy
from iorjax._drawing import is_heavy, just_before, thinned
from iorjax._estimates import Plan
from iorjax._host.estimate import Estimate
from iorjax._host.input import Arguments
from iorjax._host.input.arguments import Coarsened, Cut, Seen
from iorjax._host.one_sample import OneSample
from iorjax._host.results import family_name
from iorjax._host.samples import Samples
from iorjax._options import InFamily, Option, Tied
from iorjax._samples.observe import observe
from iorjax._statistics.distances import gap_profiles
from iorjax._types import Lifetimes

_NAN_POLICY = Option("raise", '"raise" refuses a missing value, and "omit" leaves it out.')


class PictureOptions(Seen, Cut, InFamily, Tied, Coarsened, total=False):
    nan_policy: Annotated[NanPolicy, _NAN_POLICY]


class Picture(OneSample):
    """One sample, with its failures spread. Its curves count ages from `first_age`."""

    @staticmethod
    def given(x: Lifetimes, options: PictureOptions, *, on_axis: bool = True) -> "Picture":
        """The sample that a plot's arguments describe."""
        picture = Picture.read(Arguments.of(x, options), options["family"], on_axis=on_axis)
        if picture.prepared.axes.leading:
            raise ValueError("a plot shows one sample in one family; give a one-dimensional x")
        if np.isnan(picture.prepared.times).any():
            raise ValueError("x has missing values; pass nan_policy='omit' to plot the rest")
        return picture

    @property
    def name(self) -> str:
        return family_name(self.family)

    @cached_property
    def curve(self) -> Estimate:
        """The estimate, with no origin or start, so that its ages count from `first_age`."""
        method: Method | None = None if self.prepared.start is None else "paper"
        shifted = replace(self.prepared, origin=np.zeros(1), start=None)
        estimate = Samples(shifted, self.family).fit(Plan(method))
        estimate._length = self.n_failures + 1  # and not one for each censored unit
        return estimate

    @property
    def steps(self) -> np.ndarray:
        """The ages of the failures, once they are spread."""
        return self.curve.knots[1:]

    @property
    def end(self) -> float:
        """The age at which the estimate ends."""
        curve = self.curve._curve
        return float(max(curve._end / curve._scale, self.steps[-1]))

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """What a test sees at each failure: see `gap_profiles`."""
        self.prepared.refuse_overlap("such data have no transform, but `cdf` draws them")
        found = observe(gap_profiles, self.prepared.for_kernel())
        is_failure = ~np.isnan(found["share"][0])
        return {name: values[0, is_failure] for name, values in found.items()}

    def label(self, curve: str) -> str:
        """A curve's entry in the legend, which says so if the failures were spread."""
        if not self.ties_spread or self.overlap:
            return curve
        if self.in_intervals:
            return f"{curve}, spread over intervals"
        return f"{curve}, ties spread"

    @property
    def censored(self) -> np.ndarray:
        """The ages at which units are censored."""
        samples = self.prepared
        units = samples.sample.units
        leaving = samples.present & ~samples.failures & (samples.times > 0)
        if units is not None:  # a row with a negative number of units is a late entry
            leaving &= units > 0
        return np.unique(np.minimum(samples.times[leaving], self.end))

    def rows_of(self, intervals: np.ndarray) -> np.ndarray:
        """How many failures have passed at each end of these ranges of age, ties included."""
        samples = self.prepared
        cells = samples.cells
        middles = samples.times + np.where(cells.spread, cells.above - cells.below, 0) / 2
        # The start and then each failure, with a spread failure at the middle of its cell.
        recorded = self.first_age + np.append(0, np.maximum(middles[samples.failures], 0))
        low = intervals[:, 0]
        high = intervals[:, 1]
        first_from_low = np.searchsorted(recorded, low, "left")
        last_up_to_low = np.searchsorted(recorded, low, "right") - 1
        last_up_to_high = np.searchsorted(recorded, high, "right") - 1
        # A range opens at the first failure at its low end, or else at the last one before it.
        opening = np.minimum(first_from_low, last_up_to_low)
        rows = np.stack([opening, last_up_to_high], axis=1)
        return np.maximum(rows, 0)

    def largest_gap(self, name: str) -> tuple[int, float]:
        """The failure, counting from 1, at which KT or KS is reached, and its value."""
        gaps = self.profiles[name]
        return int(gaps.argmax()) + 1, gaps.max()

    def time_axis(self, ax: Axes, scale: str | None) -> np.ndarray:
        """Scale the time axis, and return ages that catch both sides of every failure."""
        positive = thinned(self.steps[self.steps > 0])
        if scale is None:
            heavy = is_heavy(self.first_age + positive, self.first_age + self.end)
            scale = "log" if heavy and self.first_age >= 0 else "linear"
        ax.set_xscale(checks.one_of("xscale", scale, ("linear", "log")))
        if scale == "log":
            grid = np.geomspace(positive[0] / 2, self.end, 400)
        else:
            grid = np.linspace(0, self.end, 400)
        before_steps = just_before(np.append(positive, self.end))
        grid = np.concatenate([grid, positive, before_steps])
        return np.unique(np.minimum(grid, self.end))
