"""Confidence bands."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._band import band
from iorjax._band.band import Bounds, Interval
from iorjax._band.calibration import Request
from iorjax._band.confidence import check_pointwise, class_band, free_band
from iorjax._choices import NanPolicy, Rounding, TieRule
from iorjax._estimates.curve import evaluate_alike
from iorjax._host.distribution import points_of
from iorjax._host.input import (
    Age,
    Arguments,
    Lifetimes,
    Numbers,
    Origin,
    PerSample,
    Prepared,
    Rng,
    prepared,
)
from iorjax._host.input.notes import notes_on
from iorjax._host.input.origin import ROUNDED_ORIGIN
from iorjax._host.input.prepared import UNTRIMMABLE
from iorjax._host.input.refusals import check_near_ties
from iorjax._host.misfit import about_intervals, barely_fits
from iorjax._host.settings import Simulation
from iorjax._host.words import family_name, table
from iorjax._laws.family import Family, FamilyLike, as_family
from iorjax._runtime.devices import float64
from iorjax._stored import public

_POINTS = 256
"""The most points at which one call evaluates a band."""
_VALUES = 2**16
"""The most pairs of a sample and a point in one call."""
_LIVES = {"B1 life": 0.01, "B10 life": 0.1, "median": 0.5}


def _in_rows(points: np.ndarray, samples: int) -> np.ndarray:
    """The points as a row for each call, padded with zeros. A row's length is a power of two."""
    # One program serves any number of points, unless a batch makes padding them costly.
    width = _POINTS
    if samples != 1:
        width = min(_POINTS, points.size, _VALUES // samples)
    width = 1 << (max(width, 1) - 1).bit_length()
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

    def _evaluate(self, name: str, points: Numbers) -> Interval[PerSample]:
        return self._evaluate_alike(name, points)[name]

    def _evaluate_alike(self, name: str, points: Numbers) -> dict[str, Interval[PerSample]]:
        """The method of this name, and the others that are computed along with it."""
        argument = "q" if name == "ppf" else "x"
        points = points_of(argument, points, self._durations)
        rows = _in_rows(points, np.size(self.empty))
        with float64():
            parts = [evaluate_alike(self._band, name, row) for row in rows]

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


def band_of(
    samples: Prepared,
    family: FamilyLike | None,
    confidence_level: float,
    simulation: Simulation,
    pointwise: bool = False,
) -> Band:
    """The band of each prepared sample."""
    request = Request.of(confidence_level, None if pointwise else simulation.n_resamples)
    if samples.rounded_origin:
        raise ValueError(ROUNDED_ORIGIN)
    if samples.sample.trim:
        samples.refuse_overlap(UNTRIMMABLE)
    if (samples.times[:, -1] < 1e-290).any():  # XLA reads subnormal numbers as zero
        raise ValueError("x is below 1e-290 throughout, which is too small; change its unit")
    check_near_ties(samples)
    sample = samples.for_kernel()
    if family is None:
        outcome = free_band(simulation.draws, sample, request, np.float64, pointwise=pointwise)
    else:
        outcome = class_band(simulation.draws, sample, request, sample.reference, np.float64)
    finders = (
        partial(about_intervals, np.ravel(outcome.inspected_once)),
        partial(barely_fits, np.ravel(outcome.barely_fits)),
    )
    core = replace(outcome.band, _start=samples.zero)  # type: ignore[arg-type]
    core = jax.tree.map(lambda a: a.reshape(samples.axes.leading + a.shape[1:]), core)
    empty = core.empty.copy() if core.empty.ndim else bool(core.empty)
    return Band(
        empty=empty,
        confidence_level=float(request.confidence),
        family=None if family is None else as_family(family),
        n_resamples=simulation.n_resamples,
        seed=simulation.seed,
        start=samples.axes.reduced(samples.reported_start),
        notes=notes_on(samples, *finders),
        _band=core,
        _durations=samples.given.durations,
        pointwise=pointwise,
    )


def confidence_band(
    x: Lifetimes,
    *,
    confidence_level: float = 0.95,
    family: FamilyLike | None = "ior",
    pointwise: bool = False,
    n_resamples: int = 9999,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    origin: Origin = 0,
    rng: Rng = None,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
) -> Band:
    """Bounds on the CDF, quantiles, odds rate and hazard. See `iorjax.confidence_band`.

    The band lives on the data's own axis, as an estimate does. Samples along `axis` that have the
    same numbers at risk share one calibration. With ``family=None`` it assumes no class.

    Args:
        x, counts, origin, axis, nan_policy: As in `ttt`.
        step, after: As in `spread_ties`. Intervals may overlap.
        rng, dtype, progress: As in `null_distribution`.

    Example:
        >>> x = np.random.default_rng(0).weibull(2, 100)
        >>> low, high = iorjax.numpy.confidence_band(x, rng=0).ppf(0.5)
        >>> print(low < np.log(2) ** 0.5 < high)
        True
    """
    checks.unweighted(weights)
    pointwise = check_pointwise(pointwise, family)
    data = Arguments(
        x,
        ties=ties,
        rounding=rounding,
        step=step,
        after=after,
        event=event,
        counts=counts,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    named: FamilyLike = "ior" if family is None else family  # with no class, any will do
    simulation = Simulation.of(named, n_resamples, rng, dtype, progress)
    samples = prepared(data, named, on_axis=True, few_failures=True)
    return band_of(samples, family, confidence_level, simulation, pointwise)
