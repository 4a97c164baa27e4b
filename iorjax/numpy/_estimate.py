"""The shape-constrained estimate."""

from functools import partial
from typing import Any

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax._choices import Boundary, Kernel, NanPolicy, Rounding
from iorjax._core import estimate
from iorjax._core.estimate.curve import evaluate
from iorjax._core.estimate.fitting import fit_lanes
from iorjax._core.family import FamilyLike
from iorjax._core.observe import observe
from iorjax._messages import Argument, Message
from iorjax._public import public
from iorjax._runtime.batches import fitted_to
from iorjax._runtime.devices import float64
from iorjax.numpy._distribution import Distribution, points_of
from iorjax.numpy._input import (
    Age,
    Arguments,
    Lifetimes,
    Numbers,
    Origin,
    PerSample,
    Prepared,
    prepared,
)
from iorjax.numpy._input.notes import Finder, notes_on
from iorjax.numpy._input.prepared import UNTRIMMABLE
from iorjax.numpy._misfit import far_from_data, kept_ties
from iorjax.numpy._words import with_notes

_MIN_POINTS = 256
"""Fewer points are padded to this many, so that one program serves them all."""


class _Fitted(Distribution):
    """A core estimate, moved to its origin. Its leaves stay NumPy's, which keeps them float64."""

    notes: tuple[str, ...] = ()
    """Plain sentences about what the data may hide."""
    _durations = None  # for a pickled estimate that lacks this attribute

    def __init__(
        self, curve: Any, origin: np.ndarray, notes: tuple[str, ...], durations: bool | None
    ) -> None:
        self._curve = jax.tree.map(np.asarray, curve)
        self._origin = origin
        self.notes = notes
        self._durations = durations

    def __repr__(self) -> str:
        return with_notes(f"{type(self).__name__}(batch_shape={self._origin.shape})", self.notes)

    @property
    def start(self) -> PerSample:
        """The age on whose survival the estimate is conditional. It is 0 without late entry."""
        start = self._curve._start
        if start is None:
            return np.zeros(self._origin.shape)[()]
        return (self._origin + start)[()]

    def _evaluate_rows(self, name: str, rows: np.ndarray) -> np.ndarray:
        """A method of each estimate at its own row of points, padded to one of a few lengths."""
        count = rows.shape[-1]
        origin = self._origin[..., None]
        power_of_two = 1 << (count - 1).bit_length()
        padded = np.zeros((*self._origin.shape, max(power_of_two, _MIN_POINTS)))
        padded[..., :count] = rows if name == "ppf" else rows - origin
        with float64():
            values = np.asarray(evaluate(self._curve, name, padded, axis=0))[..., :count]
        shift = origin if name in ("ppf", "mean") else 0  # these two give ages
        return values + shift

    def _at(self, name: str, points: np.ndarray) -> np.ndarray:
        return self._evaluate_rows(name, points.ravel()).reshape(self._origin.shape + points.shape)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        if self._curve._open_ended.any():
            raise ValueError(
                "the largest time is censored, so the estimate has no right tail to draw from; "
                "fit with extrapolate=True to continue its last rate"
            )
        uniform = rng.random((*self._origin.shape, int(np.prod(shape))))
        return self._evaluate_rows("ppf", uniform).reshape(self._origin.shape + shape)

    def hazard(self, x: Numbers) -> PerSample:
        """The hazard rate, f / (1 − F)."""
        return self._evaluate("hazard", x)

    def mean(self, up_to: Numbers) -> PerSample:
        """The mean life, counting no life past the age `up_to`. See `iorjax.Estimate.mean`."""
        return self._evaluate("mean", up_to)


@public("iorjax.numpy")
class SmoothEstimate(_Fitted):
    """A smoothed estimate. See `iorjax.SmoothEstimate`."""

    @property
    def bandwidth(self) -> PerSample:
        """Half the kernel's width, in the unit of the data."""
        return np.asarray(self._curve.bandwidth)[()]


@public("iorjax.numpy")
class Estimate(_Fitted):
    """A fitted distribution, as `fit` returns it. See `iorjax.Estimate`."""

    _length: int
    """How many knots are reported. The curve itself may be padded."""

    @property
    def knots(self) -> np.ndarray:
        """The start and the failure times in order. If some are censored, the last repeats."""
        return fitted_to(self._curve.knots, self._length) + self._origin[..., None]

    @property
    def probabilities(self) -> np.ndarray:
        """The empirical (Kaplan–Meier) CDF after each of the `knots`: the abscissae of `ttt`."""
        with float64():
            return fitted_to(np.asarray(self._curve.probabilities), self._length)

    def ecdf(self, x: Numbers) -> PerSample:
        """The empirical CDF of the sample, which is Kaplan and Meier's, or else Turnbull's."""
        return self._evaluate("ecdf", x)

    def smooth(
        self,
        bandwidth: Numbers | None = None,
        kernel: Kernel = "epanechnikov",
        *,
        boundary: Boundary | None = None,
    ) -> SmoothEstimate:
        """Convolve the rate with a kernel. See `iorjax.Estimate.smooth`."""
        width = None
        if bandwidth is not None:
            width = points_of("bandwidth", bandwidth, self._durations)
        with float64():
            curve = self._curve.smooth(width, kernel, boundary=boundary)
        return SmoothEstimate(curve, self._origin, self.notes, self._durations)


def fit_samples(samples: Prepared, constrained: bool = True, extrapolate: bool = False) -> Estimate:
    """The estimate of each prepared sample."""
    if (samples.times[:, -1] < 1e-305).any():  # XLA reads subnormal numbers as zero
        raise ValueError("x is below 1e-305 throughout, which is too small to fit; change its unit")
    if samples.sample.trim:
        samples.refuse_overlap(UNTRIMMABLE)
    if not samples.ties.edges_known:
        samples.refuse_overlap(
            Message("if that step is right, say how they were rounded with ", Argument("rounding"))
        )
    fitted = observe(fit_lanes, samples.for_kernel(), constrained=constrained)
    if samples.sample.overlap is not None and np.isnan(fitted.scale[~samples.given.spoiled]).any():
        raise ValueError(
            "Turnbull's estimate was not found for these intervals; the bounds do not need it"
        )
    finders: list[Finder] = [kept_ties]
    if constrained:
        finders.append(partial(far_from_data, fitted))
    notes = notes_on(samples, *finders)
    leading = samples.axes.leading
    fitted = fitted._replace(start=samples.start)
    fitted = jax.tree.map(lambda a: a.reshape(*leading, -1), fitted)
    curve = estimate.Estimate._assemble(
        fitted, np.float64, constrained=constrained, extrapolate=extrapolate
    )
    origin = samples.origin.reshape(leading)
    result = Estimate(curve, origin, notes, samples.given.durations)
    result._length = samples.points()
    return result


def fit(
    x: Lifetimes,
    *,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    constrained: bool = True,
    extrapolate: bool = False,
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
) -> Estimate:
    """Estimate a lifetime distribution within a family. See `iorjax.fit`, and `ttt` for the input.

    The estimate lives on the data's own axis, so its CDF starts at `origin`, or at its ``.start``.
    Ties are taken as exact, unless `rounding`, `step` or `after` says in which cells the failures
    lie: see `spread_ties`. Intervals may overlap.

    Example:
        >>> print(iorjax.numpy.fit([1, 10, 11, 12]).cdf([0.5, 5, 11.5, 12]))
        [0.0396 0.292  0.7927 1.    ]
    """
    constrained = checks.flag("constrained", constrained)
    extrapolate = checks.flag("extrapolate", extrapolate)
    data = Arguments(
        x,
        event=event,
        counts=counts,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        rounding=rounding,
        step=step,
        after=after,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
        for_estimate=True,
    )
    samples = prepared(data, family, on_axis=True)
    return fit_samples(samples, constrained, extrapolate)
