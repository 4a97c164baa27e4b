"""The functions of age by which every distribution and estimate of both layers is read."""

from abc import ABC, abstractmethod
from typing import Generic

from iorjax._types import S, T


class Functions(ABC, Generic[S, T]):
    """The methods of a distribution. Each takes points of type S, and gives values of type T."""

    @abstractmethod
    def _evaluate(self, name: str, points: S) -> T:
        """Compute the public method called `name`, such as "cdf", at the points."""

    def cdf(self, x: S) -> T:
        """The distribution function F, which is continuous from the right."""
        return self._evaluate("cdf", x)

    def sf(self, x: S) -> T:
        """The survival function, 1 − F."""
        return self._evaluate("sf", x)

    def pdf(self, x: S) -> T:
        """The density f of the continuous part. It is 0 at and past a final jump."""
        return self._evaluate("pdf", x)

    def logpdf(self, x: S) -> T:
        """The logarithm of `pdf`, which stays accurate where that underflows."""
        return self._evaluate("logpdf", x)

    def logsf(self, x: S) -> T:
        """The logarithm of `sf`, which stays accurate where that underflows."""
        return self._evaluate("logsf", x)

    def odds(self, x: S) -> T:
        """The odds of failure, F / (1 − F), in every family."""
        return self._evaluate("odds", x)

    def odds_rate(self, x: S) -> T:
        """The slope of the odds, f / (1 − F)². It is infinite once F = 1."""
        return self._evaluate("odds_rate", x)

    def ppf(self, q: S) -> T:
        """The smallest x with F(x) ≥ q. It is NaN outside [0, 1], and past censored data."""
        return self._evaluate("ppf", q)
