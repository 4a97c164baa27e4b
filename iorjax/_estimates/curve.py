"""A distribution given by its generalised odds: what every estimate has in common."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.arithmetic import undefined_where
from iorjax._arrays.pytree import added, drop_unused, opaque_pytree, static
from iorjax._arrays.sorting.radix import ascending
from iorjax._estimates.fitting import PiecewiseOdds
from iorjax._estimates.reading import Readable
from iorjax._laws.family import GeneralisedPareto, Reference
from iorjax._stored import PickledCurve

_HAZARDS = np.concatenate([np.arange(1, 64) / 16, np.arange(16, 64) / 4])
_SHARES = -np.expm1(-_HAZARDS)
"""Panels end at the quantiles of these shares, so that the survival changes little in each."""
_SHRINKING = 2.0 ** (-np.arange(120) / 2)
"""Panels also end at these fractions of the greatest age, so that the age changes little."""


@opaque_pytree
class Curve(PickledCurve, Readable):
    """An estimate whose odds have a rate."""

    _piecewise: PiecewiseOdds
    _scale: Array
    """Multiplies a time to give the unit in which everything is kept. NaN for an invalid sample."""
    _end: Array
    """The rescaled time of the final jump, or else of the end of the data."""
    _final_jump: Array
    """Whether the CDF jumps to 1 at `_end`."""
    _open_ended: Array
    """Whether nothing is known past `_end`."""
    _reference: Reference
    _dtype: jnp.dtype = static()
    _start: Array | None
    """The age from which time is measured, unless that is 0."""
    _: dataclasses.KW_ONLY
    _log_risk: Array | None = added()
    """The logarithm of what the generalised odds are multiplied by, unless that is 1.

    It has an axis of its own for each axis of the units that were `given`.
    """

    def __post_init__(self) -> None:
        drop_unused(self)

    @property
    def start(self) -> Array:
        """The age on whose survival the estimate is conditional. It is 0 without late entry."""
        start = jnp.zeros_like(self._scale) if self._start is None else self._start
        return self._for_each_unit(start.astype(self._dtype))

    def _assumed(self) -> str:
        return f"in {self._reference.name}"

    def _in_own_unit(self, t: Array) -> Array:
        """Convert rescaled times to the data's unit. They may have more axes than the batch."""
        extra_axes = t.ndim - self._scale.ndim
        scale = self._scale.reshape(self._scale.shape + (1,) * extra_axes)
        if isinstance(scale, np.ndarray):
            return t / scale
        # As in `_mapped`, the scale is a constant that only carries NaN.
        return undefined_where(jnp.isnan(scale), t / lax.stop_gradient(scale), scale)

    @abstractmethod
    def _odds_and_rate(self, t: Array) -> tuple[Array, Array]:
        """The generalised odds of one estimate and their slope, at finite rescaled times."""

    @abstractmethod
    def _time_of(self, odds: Array) -> Array:
        """The first rescaled time at which one estimate reaches these odds, ignoring its end."""

    def _cumulative_hazard(self, odds: Array) -> Array:
        """−log(1 − F) of one estimate, at these odds of its `_piecewise`."""
        if self._log_risk is None:
            return self._reference.cumulative_hazard(odds)
        # The risk itself may overflow, where its product with the odds does not.
        most = 0.7 * np.log(jnp.finfo(odds.dtype).max).item()
        moderate = jnp.clip(self._log_risk, -most, most)
        return self._reference.cumulative_hazard(
            odds * jnp.exp(self._log_risk - moderate), moderate
        )

    def _odds_at(self, cumulative_hazard: Array) -> Array:
        """The inverse of `_cumulative_hazard`, for finite values."""
        if self._log_risk is None:
            return self._reference.odds(cumulative_hazard)
        reference = GeneralisedPareto(self._reference.shape_parameter(cumulative_hazard))
        begun = cumulative_hazard > 0
        log_odds = reference._log_quantile(jnp.where(begun, cumulative_hazard, 1))
        return jnp.where(begun, jnp.exp(log_odds - self._log_risk), 0)

    def _values(self, x: Array) -> dict[str, Array]:
        """Every function of time, since one program for all is cheaper than one for each."""
        t = x * self._scale
        infinite = jnp.isinf(t)
        odds, rate = self._odds_and_rate(jnp.where(jnp.isfinite(t), t, 0))
        odds = jnp.where(infinite, 0, odds)
        rate = jnp.where(infinite, 0, rate)
        # Once F = 1 the values are put in at the end. Zeros keep the formulas finite until then.
        over = (self._final_jump & (t >= self._end)) | (t == jnp.inf) | (odds == jnp.inf)
        odds = jnp.where(over, 0, odds)
        rate = jnp.where(over, 0, rate)

        xi = self._reference.shape_parameter(odds)
        log_risk = 0 if self._log_risk is None else self._log_risk
        total = self._cumulative_hazard(odds)
        over |= total == jnp.inf
        total = jnp.where(over, 0, total)
        log_rate = jnp.log(jnp.where(rate > 0, rate, 1)) + jnp.log(self._scale) + log_risk
        log_pdf = jnp.where(rate > 0, log_rate - (1 + xi) * total, -jnp.inf)
        if self._reference.xi is None and self._log_risk is None:
            # Section 3: F̃ = Λ̃/(1 + Λ̃). The density, λ̃/(1 + Λ̃)² in equation 3, is hazard · sf below.
            cdf = self._reference.cdf(odds)
            sf = 1 / (1 + odds)
            hazard = rate / (1 + odds)
        else:
            cdf = -jnp.expm1(-total)
            sf = jnp.exp(-total)
            hazard = rate * jnp.exp(log_risk - xi * total)
            # From G⁻¹∘F to the ordinary odds F/(1 − F), which is what the methods return.
            odds = jnp.expm1(total)
            rate = rate * jnp.exp(log_risk + (1 - xi) * total)
        values = {  # each with its value once F = 1
            "cdf": (cdf, 1),
            "sf": (sf, 0),
            "pdf": (hazard * sf * self._scale, 0),
            "logsf": (0 - total, -jnp.inf),
            "logpdf": (log_pdf, -jnp.inf),
            "hazard": (hazard * self._scale, jnp.inf),
            "odds": (odds, jnp.inf),
            "odds_rate": (rate * self._scale, jnp.inf),
        }
        unknown = jnp.isnan(t) | (self._open_ended & (t > self._end))
        results = {}
        for name, (value, at_the_end) in values.items():
            value = jnp.where(over, at_the_end, value)
            results[name] = jnp.where(unknown, jnp.nan, value)
        return results

    def _quantile(self, q: Array) -> Array:
        """The time since the start by which each share q has failed, for one estimate."""
        inside = (q >= 0) & (q < 1)
        total = -jnp.log1p(-jnp.where(inside, q, 0))
        odds = self._odds_at(total)
        # Where ξ < 0, F reaches 1 at the finite generalised odds −1/ξ.
        xi = self._reference.shape_parameter(odds)
        bounded = (q == 1) & (xi < 0)
        greatest = -1 / jnp.where(bounded, xi, -1)
        if self._log_risk is not None:
            greatest *= jnp.exp(-self._log_risk)
        odds = jnp.where(bounded, greatest, odds)
        reachable = (inside | bounded) & (odds < jnp.inf)
        t = jnp.where(reachable, self._time_of(odds), jnp.inf)
        t = jnp.where(self._final_jump & (t > self._end), self._end, t)
        # Rounding must not push the quantile of the last known probability past the end.
        past = t > self._end * (1 + 64 * jnp.finfo(t.dtype).eps)
        known = (inside | (q == 1)) & ~(self._open_ended & past)
        t = jnp.where(self._open_ended & (t > self._end), self._end, t)
        return jnp.where(known, t / self._scale, jnp.nan)

    def _corners(self) -> Array:
        """The rescaled times between which the curve is smooth."""
        return jnp.append(self._piecewise.times, self._end)

    def _mean(self, x: Array) -> Array:
        """The mean life of one estimate up to each x, with both measured from the start."""
        x = jnp.where(x == jnp.inf, self._quantile(jnp.ones((), x.dtype)), x)
        corners = self._corners() / self._scale
        return restricted_mean(lambda t: self._values(t)["sf"], self._quantile, corners, x)


def restricted_mean(
    sf: Callable[[Array], Array],
    ppf: Callable[[Array], Array],
    corners: Array,
    ages: Array,
    *,
    flat: bool = False,
) -> Array:
    """The mean of min(T, age), for a survival function that is smooth between its `corners`.

    This is Gauss and Legendre's rule on panels in which neither the survival nor the age changes by
    much. The functions may put axes of their own in front. An infinite age gives NaN.
    If the survival is `flat` between its corners, one node in each panel is exact.
    """
    places, weights = np.polynomial.legendre.leggauss(1 if flat else 4)
    finite = jnp.where(jnp.isfinite(ages), ages, 0).ravel()
    dtype = ages.dtype
    top = lax.stop_gradient(jnp.max(finite, initial=0))
    quantiles = ppf(_SHARES.astype(dtype))
    extra = jnp.append(quantiles, top * _SHRINKING.astype(dtype))
    edges = jnp.concatenate([corners, lax.stop_gradient(extra)])
    edges = jnp.where(edges < top, edges, top)  # unlike a minimum, this also replaces NaN
    edges = ascending(jnp.append(edges, finite))

    half = jnp.diff(edges) / 2
    middle = (edges[1:] + edges[:-1]) / 2
    nodes = middle[:, None] + half[:, None] * places.astype(dtype)[None]
    values = sf(nodes)
    half = jnp.broadcast_to(half, values.shape[:-1])
    panels = half * jnp.matmul(values, weights.astype(dtype), precision="highest")
    # Before the first edge, which is at most 0, nothing has failed.
    totals = edges[0] + jnp.cumulative_sum(panels, axis=-1, include_initial=True)

    # An age that equals another edge may be read at that edge, which lacks the age's derivative.
    # So add a term whose value is 0, and whose slope is the survival at the age.
    fixed = lax.stop_gradient(finite)
    found = jnp.searchsorted(edges, fixed)
    slope = lax.stop_gradient(sf(fixed))
    means = totals[..., found] + slope * jnp.broadcast_to(finite - edges[found], slope.shape)
    known = jnp.broadcast_to(jnp.isfinite(ages).ravel(), means.shape)
    means = jnp.where(known, means, jnp.nan)
    return means.reshape(*means.shape[:-1], *ages.shape)
