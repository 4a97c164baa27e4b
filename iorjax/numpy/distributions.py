"""The distributions of `iorjax.distributions`, in float64 and with ``rng=``.

Example:
    >>> print(iorjax.numpy.distributions.LogLogistic(2).cdf([1, 3]))
    [0.5 0.9]
"""

import jax
import numpy as np
from numpy.typing import ArrayLike

from iorjax import distributions as core
from iorjax._host.estimate import Distribution
from iorjax._laws.law import Law
from iorjax._runtime.devices import float64

__all__ = core.__all__


class _Parametric(Distribution):
    """A wrapper that computes with one of the JAX layer's distributions in float64."""

    def __init__(self, law: Law) -> None:
        self._law = law

    def __repr__(self) -> str:
        return repr(self._law)

    def _at(self, name: str, points: np.ndarray) -> np.ndarray:
        with float64():
            method = getattr(self._law, name)
            return np.array(method(points))

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        with float64():
            key = jax.random.key(rng.integers(2**63))
            return np.array(self._law.sample(key, shape, np.float64))


class LogLogistic(_Parametric):
    """See `iorjax.distributions.LogLogistic`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.LogLogistic(a))


class SplicedLogLogistic(_Parametric):
    """See `iorjax.distributions.SplicedLogLogistic`."""

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        super().__init__(core.SplicedLogLogistic(a, b))


class Weibull(_Parametric):
    """See `iorjax.distributions.Weibull`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.Weibull(a))


class BetaPrime(_Parametric):
    """See `iorjax.distributions.BetaPrime`."""

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        super().__init__(core.BetaPrime(a, b))


class HauptSchabe(_Parametric):
    """See `iorjax.distributions.HauptSchabe`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.HauptSchabe(a))


class BirnbaumSaunders(_Parametric):
    """See `iorjax.distributions.BirnbaumSaunders`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.BirnbaumSaunders(a))


class Gamma(_Parametric):
    """See `iorjax.distributions.Gamma`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.Gamma(a))


class LogNormal(_Parametric):
    """See `iorjax.distributions.LogNormal`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.LogNormal(a))


class Lomax(_Parametric):
    """See `iorjax.distributions.Lomax`."""

    def __init__(self, a: ArrayLike) -> None:
        super().__init__(core.Lomax(a))
