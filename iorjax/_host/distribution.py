"""The methods that estimates and parametric distributions share in this layer."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from iorjax import _checks as checks
from iorjax._host.input import Numbers, PerSample, Rng
from iorjax._host.input.convert import as_floats, is_duration
from iorjax._host.settings import seed_of
from iorjax._laws.functions import Functions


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
