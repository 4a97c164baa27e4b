"""Distributions as the host gives them: estimates, and what they share with parametric ones."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax._choices import Boundary, Kernel
from iorjax._estimates.reading import evaluate
from iorjax._estimates.steps import NO_RATE, RATES
from iorjax._host.input.convert import as_floats, is_duration
from iorjax._host.results import with_notes
from iorjax._host.settings import seed_of
from iorjax._laws.law import Functions
from iorjax._runtime.batches import POWERS_OF_TWO, Sizes, fitted_to
from iorjax._runtime.devices import float64
from iorjax._stored import PickledUnits, public
from iorjax._types import Numbers, PerSample, Rng

POINTS = Sizes((256,))
"""How many points a curve is evaluated at. One program serves any few."""


def points_of(name: str, value: Numbers, durations: bool | None) -> np.ndarray:
    """Convert a method's argument to float64: probabilities if its `name` is q, and else times.

    `durations` says whether the distribution's own times are durations, or is None if unknown.
    """
    points = as_floats(name, value).astype(float, copy=False)
    if name == "q" and is_duration(value):
        raise TypeError("q must be probabilities, not durations; cdf takes times")
    if durations is False and is_duration(value):
        raise TypeError(
            f"{name} holds durations, but this distribution is of plain numbers, whose unit is "
            f"unknown; give numbers in that unit, as in {name} / numpy.timedelta64(1, 'h')"
        )
    return points


class Distribution(Functions[Numbers, PerSample]):
    """A distribution whose methods take and return NumPy values, in float64."""

    _durations: bool | None = False
    """Whether its times are durations, in seconds. None if that is unknown."""

    @abstractmethod
    def _at(self, name: str, points: np.ndarray) -> np.ndarray:
        """Compute the public method called `name` at points that are already converted."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw as `sample` does, from arguments that are already checked."""

    def _evaluate(self, name: str, points: Numbers) -> PerSample:
        argument = "q" if name == "ppf" else "x"
        values = self._at(name, points_of(argument, points, self._durations))
        return values[()]  # an array with no axes becomes a scalar

    def sample(self, shape: int | Sequence[int] = (), *, rng: Rng = None) -> PerSample:
        """Independent draws, with the axes of a batch first."""
        generator = np.random.default_rng(seed_of(rng))
        return self._draw(generator, checks.shape(shape))[()]


class _Fitted(PickledUnits, Distribution):
    """A core estimate, moved to its origin. Its leaves stay NumPy's, which keeps them float64."""

    notes: tuple[str, ...] = ()
    """Plain sentences about what the data may hide."""
    _durations = None  # for a pickled estimate that lacks this attribute
    _data = ""
    """The units and failures of one sample, in words."""
    _refusal: str | None = None
    """Why the curve would be wrong, if it would."""

    def __init__(
        self, curve: Any, origin: np.ndarray, notes: tuple[str, ...], durations: bool | None
    ) -> None:
        self._curve = jax.tree.map(np.asarray, curve)
        self._origin = origin
        self.notes = notes
        self._durations = durations

    def __repr__(self) -> str:
        median = None if self._refusal else partial(self.ppf, 0.5)
        return with_notes(self._curve._printed(type(self).__name__, self._data, median), self.notes)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._curve._shape

    @property
    def _origins(self) -> np.ndarray:
        """The origin of each curve."""
        return self._curve._for_each_unit(self._origin)

    @property
    def start(self) -> PerSample:
        """The age on whose survival the estimate is conditional. It is 0 without late entry."""
        if self._curve._start is None:
            return np.zeros(self._shape)[()]
        return (self._origins + self._curve.start)[()]

    def _evaluate_rows(self, name: str, rows: np.ndarray) -> np.ndarray:
        """A method of each estimate at its own row of points, padded to one of a few lengths."""
        if self._refusal and name != "ecdf":
            raise ValueError(self._refusal)
        count = rows.shape[-1]
        origin = self._origins[..., None]
        has_units = len(self._shape) > self._origin.ndim  # many units make padding dear
        padded = np.zeros((*self._shape, (POWERS_OF_TWO if has_units else POINTS).padded(count)))
        padded[..., :count] = rows if name == "ppf" else rows - origin
        with float64():
            values = evaluate(self._curve, name, padded, axis=0)
        shift = origin if name in ("ppf", "mean") else 0  # these two give ages
        return np.asarray(values)[..., :count] + shift

    def _at(self, name: str, points: np.ndarray) -> np.ndarray:
        return self._evaluate_rows(name, points.ravel()).reshape(self._shape + points.shape)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        if self._curve._open_ended.any():
            raise ValueError(
                "the estimate ends with the data, as when the largest time is censored, and has no "
                "right tail to draw from; "
                "fit with extrapolate=True to continue its last rate"
            )
        uniform = rng.random((*self._shape, int(np.prod(shape))))
        return self._evaluate_rows("ppf", uniform).reshape(self._shape + shape)

    def given(self, log_risk: Numbers) -> Self:
        """The curves of units with these risks, as a batch. See `iorjax.Estimate.given`."""
        risks = as_floats("log_risk", log_risk).astype(float)
        if np.isinf(risks).any() or risks.size == 0:
            raise ValueError("log_risk must hold at least one value, and no infinite one")
        result = copy.copy(self)
        result._curve = self._curve._times(np.broadcast_to(risks, self._shape + risks.shape))
        return result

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
class StepEstimate(_Fitted):
    """A baseline of any shape, as ``fit(x, family=None)`` returns it. See `iorjax.StepEstimate`."""

    @property
    def converged(self) -> np.bool_ | np.ndarray:
        """Whether the search for the baseline converged."""
        return np.asarray(self._curve.converged)[()]

    @property
    def start(self) -> PerSample:
        """The age on whose survival the estimate is conditional. It is 0 without late entry."""
        if self._curve._bases is None:
            return np.zeros(self._shape)[()]
        return (self._at("start", np.zeros(())) + self._origins)[()]

    def _evaluate(self, name: str, points: Numbers) -> PerSample:
        if name in RATES:
            raise ValueError(NO_RATE)
        return super()._evaluate(name, points)


@public("iorjax.numpy")
class Estimate(_Fitted):
    """A fitted distribution, as `fit` returns it. See `iorjax.Estimate`."""

    _length: int
    """How many knots are reported. The curve itself may be padded."""

    @property
    def knots(self) -> np.ndarray:
        """The start and the failure times in order. If some are censored, the last repeats."""
        return fitted_to(self._curve.knots, self._length) + self._origins[..., None]

    @property
    def probabilities(self) -> np.ndarray:
        """The empirical (Kaplan–Meier) CDF after each of the `knots`: the abscissae of `ttt`."""
        with float64():
            probabilities = np.asarray(self._curve.probabilities)
        return fitted_to(probabilities, self._length)

    @property
    def converged(self) -> np.bool_ | np.ndarray:
        """Whether the likelihood's passes converged. See `iorjax.Estimate.converged`."""
        return np.asarray(self._curve.converged)[()]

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
        smoothed = SmoothEstimate(curve, self._origin, self.notes, self._durations)
        smoothed._refusal = self._refusal
        smoothed._data = self._data
        return smoothed
