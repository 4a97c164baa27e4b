"""A confidence band: bounds on a lifetime distribution that all hold together."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.pytree import exportable_tuple, opaque_pytree, static
from iorjax._band.envelope import Envelope, product
from iorjax._band.limits import log_rise
from iorjax._band.staircase import Staircase
from iorjax._estimates.curve import restricted_mean
from iorjax._estimates.reading import evaluate
from iorjax._laws.family import Reference
from iorjax._stored import PickledBand, public
from iorjax._types import S, T


@public("iorjax")
@exportable_tuple
class Interval(NamedTuple, Generic[T]):
    """A lower and an upper bound."""

    low: T
    high: T


class Bounds(ABC, Generic[S, T]):
    """The methods of a band, in either layer. Each takes points of type S."""

    @abstractmethod
    def _evaluate(self, name: str, points: S) -> Interval[T]:
        """Compute the public method called `name`, such as "cdf", at the points."""

    def cdf(self, x: S) -> Interval[T]:
        """Bounds on the distribution function F: the share that has failed by each time."""
        return self._evaluate("cdf", x)

    def sf(self, x: S) -> Interval[T]:
        """Bounds on the survival function, 1 − F."""
        return self._evaluate("sf", x)

    def odds(self, x: S) -> Interval[T]:
        """Bounds on the odds of failure, F / (1 − F), in every family."""
        return self._evaluate("odds", x)

    def odds_rate(self, x: S) -> Interval[T]:
        """Bounds on the slope of the odds, f / (1 − F)², which is infinite once F = 1."""
        return self._evaluate("odds_rate", x)

    def hazard(self, x: S) -> Interval[T]:
        """Bounds on the hazard rate, f / (1 − F), which is infinite once F = 1."""
        return self._evaluate("hazard", x)

    def ppf(self, q: S) -> Interval[T]:
        """Bounds on the time by which a share q has failed. They are NaN outside [0, 1]."""
        return self._evaluate("ppf", q)

    def mean(self, up_to: S) -> Interval[T]:
        """Bounds on the mean life, counting no life past the finite age `up_to`."""
        return self._evaluate("mean", up_to)


@public("iorjax")
@opaque_pytree
class Band(PickledBand, Bounds[ArrayLike, Array]):
    """Simultaneous bounds, as `confidence_band` returns them. It is a pytree.

    Each method takes points of any shape and gives an `Interval`. A band of a batch of samples
    evaluates every sample at every point, and puts its own axes first. A bound that the data do
    not allow is 0, 1 or infinity. Every bound of an `empty` band, or an invalid sample, is NaN.
    """

    _envelope: Envelope | Staircase
    """The two edges: an `Envelope` if the band assumes a family, and else a `Staircase`."""
    _empty: Array
    _scale: Array
    """Multiplies a time to give the unit of the envelope. NaN for an invalid sample."""
    _start: Array
    _confidence_level: Array
    _reference: Reference
    _dtype: jnp.dtype = static()

    def _at(self, x: Array) -> dict[str, Array]:
        """The two bounds on every function of time, at one time since the start."""
        convex = self._reference.increasing
        xi = self._reference.shape_parameter(x)
        t = jnp.clip(x * self._scale, 0, jnp.finfo(x.dtype).max)
        odds = self._envelope.odds(t, convex)
        log_slope = jnp.stack(self._envelope.slope(t, odds, convex))
        log_slope = log_slope + jnp.log(self._scale)  # per unit of the data's own time
        # The envelope gives log Y. Passed as the `log_unit` of odds of 1, it cannot overflow.
        total = self._reference.cumulative_hazard(jnp.ones(2, x.dtype), jnp.stack(odds))
        before_start = x < 0
        total = jnp.where(x == jnp.inf, jnp.inf, total)
        total = jnp.where(before_start, 0, total)

        def rate(power: Array) -> Array:
            """Bounds on the slope of the generalised odds Y, times (1 − F)^−`power`."""
            log_factor = jnp.where(power == 0, 0, power * total)
            low = product(log_slope[0], jnp.minimum(*log_factor), upper=False)
            high = product(log_slope[1], jnp.maximum(*log_factor), upper=True)
            bounds = jnp.where(x < 0, 0, jnp.exp(jnp.stack([low, high])))
            return jnp.where(total == jnp.inf, jnp.inf, bounds)

        values = {
            "cdf": -jnp.expm1(-total),
            "sf": jnp.exp(-total[::-1]),  # the most hazard gives the least survival
            "odds": jnp.expm1(total),
            "odds_rate": rate(1 - xi),
            "hazard": rate(-xi),
        }
        unknown = jnp.isnan(t) | self._empty
        return {name: jnp.where(unknown, jnp.nan, value) for name, value in values.items()}

    def _time_of(self, q: Array) -> Array:
        """The two bounds on the time since the start by which one share q has failed."""
        xi = self._reference.shape_parameter(q)
        total = -jnp.log1p(-q)
        # Where ξ < 0 the generalised odds end at 1/|ξ|.
        log_greatest = jnp.where(xi < 0, -jnp.log(jnp.abs(xi)), jnp.inf)
        log_odds = jnp.where(q == 1, log_greatest, log_rise(xi, 0.0, total))
        time = jnp.stack(self._envelope.time(log_odds, self._reference.increasing))
        time = jnp.where(q == 0, 0, jnp.maximum(time, 0)) / self._scale
        known = (q >= 0) & (q <= 1) & ~self._empty
        return jnp.where(known, time, jnp.nan)

    # `evaluate` calls the next three, as it does an estimate's. Each puts the two bounds first.

    def _values(self, x: Array) -> dict[str, Array]:
        values = jax.vmap(self._at, out_axes=1)(x.ravel())
        return {name: value.reshape(2, *x.shape) for name, value in values.items()}

    def _quantile(self, q: Array) -> Array:
        times = jax.vmap(self._time_of, out_axes=1)(q.ravel())
        return times.reshape(2, *q.shape)

    def _mean(self, x: Array) -> Array:
        corners = self._envelope.corners() / self._scale
        flat = isinstance(self._envelope, Staircase)
        return restricted_mean(
            lambda t: self._values(t)["sf"], self._quantile, corners, x, flat=flat
        )

    def _evaluate(self, name: str, points: ArrayLike) -> Interval[Array]:
        points = checks.floating("the points", points).astype(self._scale.dtype)
        bounds = evaluate(self, name, points)
        return Interval(*jnp.unstack(bounds, axis=self._scale.ndim))

    def __repr__(self) -> str:
        return f"Band(batch_shape={jnp.shape(self._scale)}, dtype={self._dtype})"

    @property
    def empty(self) -> Array:
        """Whether the bounds cross, so that no member of the family fits the data."""
        return self._empty

    @property
    def confidence_level(self) -> Array:
        """The probability that all the bounds hold together, for each sample."""
        return self._confidence_level

    @property
    def start(self) -> Array:
        """The age on whose survival the band is conditional. It is 0 without late entry."""
        return self._start.astype(self._dtype)
