"""The multiscale statistic: an average likelihood ratio over windows of ages.

A window runs from one knot to a later one. It compares how the log excess over its first knot
grows with how the reference's would. A concave transform of time can only slow that growth, which
proves the level. See docs/method.md.
"""

import operator
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax._arrays import elementary
from iorjax._arrays.native import scan
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import fused
from iorjax._core.family import FamilyLike
from iorjax._core.gather import gather
from iorjax._core.stages import KnotRule, Stages
from iorjax._limits import FEWEST_ROWS
from iorjax._statistics.protocol import AtKnots, Statistic, Values, of_records
from iorjax._types import namespace

_STAGES = 16
KNOTS = KnotRule(_STAGES, gap=2)


def _chains() -> np.ndarray:
    """The first and the last stage of every window, as ``(2, windows, chains)``.

    A window extends the one before it by a stage. Pairing an early first stage with a late one
    makes 8 chains of 17 windows, which advance side by side.
    """
    chains = []
    for early in range(_STAGES // 2):
        late = _STAGES - 1 - early
        from_early = [(early, last) for last in range(early, _STAGES)]
        from_late = [(late, last) for last in range(late, _STAGES)]
        chains.append(from_early + from_late)
    return np.array(chains, np.int32).T


_CHAINS = _chains()
_FIRST, _LAST = _CHAINS.reshape(2, -1)
"""Each window's first and last stage. A window of a single stage has no term."""


class _Moments(NamedTuple):
    """Sums over a window's stages, for the moments of its log excesses under the reference."""

    hazard: Array
    """A = Σ 1/r."""
    variance: Array
    """V = Σ 1/r²."""
    slope: Array
    """g′(A), where g(h) = log(expm1(ξh)/ξ) is the log excess at a cumulative hazard h."""
    bias: Array
    """g″(A) V/2."""
    covariance: Array
    """The covariance of the window's weighted growth and the hazard."""
    error: Array
    """The variance of the weighted growth."""
    total: Array
    """The sum of the stages' shares of the rows, by which their growth is weighted."""

    def extended(
        self, xi: Array, step: Array, spread: Array, share: Array
    ) -> tuple["_Moments", Array]:
        """The moments with one more stage, by the delta method, and the weight of its growth.

        The stage has Σ 1/r = `step` and Σ 1/r² = `spread`, and holds this `share` of the rows.
        """
        xp = namespace(step)

        def flattened(hazard: Array) -> Array:
            """1/g′, at a cumulative hazard."""
            return elementary.scaled_expm1(-xi, xp.where(hazard > 0, hazard, 1))

        hazard = self.hazard + step
        variance = self.variance + spread
        slope = 1 / flattened(hazard)
        bias = -(slope**2) * xp.exp(-xi * hazard) * variance / 2
        ratio = flattened(step) * xp.where(share > 0, self.slope, 1)
        # This is g(A) less its value a stage earlier, in a form that does not cancel.
        if xp is np:
            gain = np.logaddexp(0, xi * step + np.log(ratio))
        else:
            gain = elementary.softplus(xi * step + elementary.log(ratio))
        expected = gain + bias - self.bias
        weight = xp.where(expected == 0, 0, share / xp.where(expected == 0, 1, expected))
        # The weighted growth gains old · W + new · ΔW, where W is the hazard's error so far.
        old = weight * (slope - self.slope)
        new = weight * slope
        covariance = self.covariance + old * self.variance + new * spread
        error = self.error + old * (2 * self.covariance + old * self.variance) + new**2 * spread
        total = self.total + share
        return _Moments(hazard, variance, slope, bias, covariance, error, total), weight


class _Window(NamedTuple):
    """What the design and the class say of a window."""

    fresh: Array
    """Whether the window has only one stage, so that its chain starts afresh."""
    weight: Array
    """The weight of the growth over its last stage."""
    total: Array
    """The mean of its weighted growth."""
    deviation: Array
    """The standard deviation of its weighted growth over that mean, times the class's sign."""
    log_prior: Array
    """The logarithm of its term's weight, which is −∞ if it has no term."""


def _windows_of(stages: Stages, xi: Array, sign: Array) -> _Window:
    """The constants of every window, as ``(windows, lanes)``."""
    xp = namespace(stages.mean)
    knots = stages.knots
    dtype = stages.mean.dtype
    first, last = _CHAINS
    fresh = xp.asarray(first == last)[..., None]
    rows = xp.maximum(knots[-1:], 1).astype(dtype)[None]
    share = xp.where(fresh, 0, knots[last + 1] - knots[last]).astype(dtype) / rows
    prior = xp.maximum(knots[last + 1] - knots[first], 1).astype(dtype) / rows

    def extend(moments: _Moments, stage: tuple[Array, ...]) -> tuple[_Moments, tuple[Array, ...]]:
        afresh, mean, variance, share = stage
        moments = _Moments._make(xp.where(afresh, 0, moment) for moment in moments)
        moments, weight = moments.extended(xi, mean, variance, share)
        return moments, (weight, moments.total, moments.error)

    means = stages.mean[last]
    zeros = xp.zeros_like(means[0] * xi)  # one lane, unless the designs differ
    no_moments = _Moments._make([zeros] * len(_Moments._fields))
    last_stages: tuple[Array, ...] = fresh, means, stages.variance[last], share
    _, of_windows = scan(extend, no_moments, last_stages)
    weight, total, error = of_windows

    error = xp.where(total > 0, error, 1)
    total = xp.where(total > 0, total, 1)
    log_prior = xp.where(share > 0, xp.log(prior), -xp.inf)
    deviation = sign * xp.sqrt(error) / total
    windows = fresh, weight, total, deviation, log_prior
    return _Window._make(a.reshape(len(_FIRST), -1) for a in windows)


def _evidence(growth: Array, window: _Window) -> Array:
    """max(z, 0)²/2 for a window's weighted growth, which is ∞ after a zero and NaN for 0/0."""
    deviation = window.deviation
    ordinary = (growth > 0) & (growth < jnp.inf)
    log_ratio = elementary.log(jnp.where(ordinary, growth * (1 / window.total), 1))
    root = jnp.where(ordinary, jnp.exp(log_ratio * (1 / 3)), 0)  # Wilson and Hilferty's
    z = (root - 1) * (3 / deviation) + deviation / 3
    evidence = jnp.where((z > 0) & (growth < jnp.inf), z * z / 2, 0)
    return jnp.where((growth == jnp.inf) & (deviation > 0), jnp.inf, evidence)


class _Chain(NamedTuple):
    """What a window hands to the next."""

    growth: Array
    """The weighted sum of the log excess's gains."""
    excess: Array
    """L, the logarithm of the time since the window's first knot."""
    top: Array
    """The largest term so far."""


def _extend(chain: _Chain, step: tuple[_Window, Array]) -> tuple[_Chain, Array]:
    """Advance a chain to its next window, and give the logarithm of that window's term."""
    window, log_spacing = step
    fresh = window.fresh

    # Ties can leave the window so far `empty` of time, or make the new stage stand `still`.
    empty = fresh | (chain.excess == -jnp.inf)
    still = log_spacing == -jnp.inf
    log_relative_spacing = jnp.where(empty | still, 0, log_spacing - chain.excess)
    gain = jnp.where(still, 0, elementary.softplus(log_relative_spacing))
    from_nothing = jnp.where(still, jnp.nan, jnp.inf)
    weighted_gain = jnp.where(empty, from_nothing, window.weight * gain)
    growth = jnp.where(fresh, 0, chain.growth + weighted_gain)

    term = _evidence(growth, window) + window.log_prior
    term = jnp.where(window.log_prior > -jnp.inf, term, -jnp.inf)
    top = lax.stop_gradient(lax.max(term, chain.top))
    excess = jnp.where(empty, log_spacing, chain.excess + gain)
    return _Chain(growth, excess, top), term


def _fold(combine: Callable[[Array, Array], Array], start: Array, values: Array) -> Array:
    """Reduce the first axis by a loop, since a native function may hold no reduction."""
    result, _ = scan(lambda so_far, value: (combine(so_far, value), ()), start, values)
    return result


def _total(values: Array) -> Array:
    return _fold(operator.add, jnp.zeros_like(values[0]), values)


def _value_and_terms(logs: Array, in_rows: _Window) -> tuple[Array, Array]:
    """The statistic, and the logarithm of each window's term in its sum."""
    _, last = _CHAINS
    windows = _Window._make(a.reshape(*last.shape, -1) for a in in_rows)
    zeros = jnp.zeros_like(windows.weight[0] + logs[:1])
    start = _Chain(growth=zeros, excess=zeros, top=zeros - jnp.inf)
    end, terms = scan(_extend, start, (windows, logs[last]))

    # log Σ exp(term), with the largest taken out.
    top = _fold(lax.max, end.top[0], end.top)[None]
    shares = jnp.exp(jnp.where(jnp.isinf(top)[None], 0, terms - top[None]))
    of_each_chain = _total(shares)
    value = top + elementary.log(_total(of_each_chain)[None])
    return value, terms.reshape(len(_FIRST), -1)


class Multiscale(Statistic):
    """The logarithm of a sum that has a term for each window."""

    provides: ClassVar = {"multiscale": ()}
    fewest = FEWEST_ROWS
    closing = True
    locates = True
    knots = KNOTS

    def constants(self, stages: Stages, xi: Array, sign: Array, path: Path) -> _Window:
        return fused(_windows_of, path, stages, xi, sign)

    def bind(self, view: AtKnots, path: Path) -> Callable[[Array], Values]:
        def values(logs: Array) -> Values:
            value, terms = fused(_value_and_terms, path, logs, view.constants)
            knots = view.stages.knots.astype(logs.dtype)
            ends = {"first": knots[_FIRST], "last": knots[_LAST + 1]}
            return {"multiscale": value, "term": terms} | ends

        return values


def multiscale_statistic(
    x: ArrayLike,
    *,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
) -> Array:
    """The multiscale statistic, with ties kept: the evidence against a family, over many ranges.

    It is the logarithm of a weighted sum of likelihood ratios, one for each of up to 120 ranges of
    age. Time on test after the last failure counts as one more failure. It needs four of those,
    and is NaN with fewer. The construction is this package's own: see docs/method.md.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        event, entry, start, trim, family: As in `ttt`.

    Returns:
        ``(...)``, from 0 up. Kept ties can make it infinite.

    Example:
        >>> print(f"{iorjax.multiscale_statistic(jnp.array([1.0, 2, 3, 4, 50, 60])):.4f}")
        0.9723
    """
    records, dtype = gather(x, event=event, entry=entry, start=start, trim=trim, family=family)
    statistic = Multiscale(("multiscale",))
    statistic.check_rows(records.times.shape[-1] - int(records.trim))
    return of_records(records, statistic)["multiscale"].astype(dtype)
