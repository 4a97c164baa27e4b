"""The methods that estimates and parametric distributions share in this layer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from iorjax import _checks as checks
from iorjax.numpy._input.convert import as_floats, is_duration
from iorjax.numpy._input.kinds import Numbers, PerSample, Rng
from iorjax.numpy._settings import seed_of


def points_of(name: str, value: Numbers, durations: bool | None) -> np.ndarray:
    """Times in the unit of what is evaluated, or probabilities if they are named q."""
    points = as_floats(name, value).astype(float, copy=False)
    if name == "q" and is_duration(value):
        raise TypeError("q must be probabilities, not durations; cdf takes times")
    if durations is False and is_duration(value):
        raise TypeError(
            f"{name} holds durations, but this distribution is of plain numbers, whose unit is "
            f"unknown; give numbers in that unit, as in {name} / numpy.timedelta64(1, 'h')"
        )
    return points


class Distribution(ABC):
    """A distribution whose methods take and return NumPy values, in float64."""

    _durations: bool | None = False
    """Whether its times are durations, in seconds. None if that is unknown."""

    @abstractmethod
    def _evaluate(self, name: str, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray: ...

    def _at(self, name: str, x: Numbers) -> PerSample:
        return self._evaluate(name, points_of("x", x, self._durations))[()]

    def cdf(self, x: Numbers) -> PerSample:
        """The distribution function, F."""
        return self._at("cdf", x)

    def sf(self, x: Numbers) -> PerSample:
        """The survival function, 1 − F."""
        return self._at("sf", x)

    def pdf(self, x: Numbers) -> PerSample:
        """The density f of the continuous part."""
        return self._at("pdf", x)

    def odds(self, x: Numbers) -> PerSample:
        """The odds of failure, F / (1 − F)."""
        return self._at("odds", x)

    def odds_rate(self, x: Numbers) -> PerSample:
        """The slope of the odds, f / (1 − F)²."""
        return self._at("odds_rate", x)

    def ppf(self, q: Numbers) -> PerSample:
        """The smallest x with F(x) ≥ q. As in SciPy, it is NaN outside [0, 1]."""
        return self._evaluate("ppf", points_of("q", q, self._durations))[()]

    def sample(self, shape: int | Sequence[int] = (), *, rng: Rng = None) -> PerSample:
        """Independent draws, with the axes of a batch first."""
        return self._draw(np.random.default_rng(seed_of(rng)), checks.shape(shape))[()]
