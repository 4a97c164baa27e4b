"""The public functions of a sample: the transform, the statistics and the spreading of ties."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax._core import checks, observed
from iorjax._core.distances import Metric, Statistics
from iorjax._core.family import Family
from iorjax._core.paths import Path
from iorjax._core.sample import Sample, failures, gather, order, over_samples
from iorjax._core.sorting import sorting_order
from iorjax._core.ties import Ties


def observe(function: Callable[..., Any], sample: Sample, **options: Any) -> Any:
    """Apply one of the functions in `observed` to unsorted samples with any leading axes."""
    return over_samples(lambda block, path: function(order(block, path), path, **options), sample)


@partial(jax.jit, static_argnums=1)
def _transform(sample: Sample, scaled: bool) -> Array:
    return observe(observed.transform, sample, scaled=scaled)


@partial(jax.jit, static_argnums=1)
def _statistics(sample: Sample, metric: Metric) -> Statistics[Array]:
    both, _ = observe(observed.statistics, sample, metric=metric, ties=Ties())
    return Statistics(both.kt[..., 0], both.ks[..., 0])


@partial(jax.jit, static_argnums=1)
def _spread(sample: Sample, rounding: str | None) -> Array:
    def in_input_order(block: Sample, path: Path) -> Array:
        move = observed.spread(order(block, path), path, rounding=rounding)
        rows = sorting_order(block.times, failures(block))
        return block.times + jnp.put_along_axis(move, rows, move, axis=0, inplace=False)

    return over_samples(in_input_order, sample)


def ttt(
    x: ArrayLike,
    *,
    scaled: bool = False,
    event: ArrayLike | None = None,
    trim: int = 0,
    family: str | Family = "ior",
) -> Array:
    """The generalised total-time-on-test transform, T⁻¹(k/n) = Σ_{j≤k} S_j^(1+ξ) (x_j − x_{j−1}).

    It is concave in the limit exactly when the distribution lies in the (increasing) family.
    With ``family="ihr"`` it is the classic transform of Barlow and Campo.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        scaled: Divide by the last value.
        event: True where the failure was seen, and false where the time is right-censored.
        trim: Censor this many of the largest times at the next largest.
        family: "ior", "dor", "ihr", "dhr" or a `Family`.

    Returns:
        ``(..., n + 1)``: 0 and the value at each failure. With fewer than n failures the last
        value repeats, and the abscissae are ``fit(x, event=event).probabilities``.

    Example:
        >>> print(iorjax.ttt(jnp.array([1.0, 10.0, 11.0, 12.0])))
        [0.     1.     6.0625 6.3125 6.375 ]
    """
    sample, dtype = gather(x, event, trim, family)
    return _transform(sample, checks.flag("scaled", scaled)).astype(dtype)


def kt_statistic(
    x: ArrayLike,
    *,
    norm: float = math.inf,
    event: ArrayLike | None = None,
    trim: int = 0,
    family: str | Family = "ior",
) -> Array:
    """KT: the largest horizontal gap between the transform and its hull, with ties kept.

    See Lando, Arab and Oliveira, section 4.1.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        norm: p ≥ 1 for (Σ Δp_j gap_j^p)^(1/p), the Lp norm under the empirical distribution.
        event, trim, family: As in `ttt`.

    Returns:
        ``(...)``, in [0, 1).

    Example:
        >>> print(f"{iorjax.kt_statistic(jnp.array([1.0, 10.0, 11.0, 12.0])):.5f}")  # 65/388
        0.16753
    """
    sample, dtype = gather(x, event, trim, family)
    return _statistics(sample, Metric(norm)).kt.astype(dtype)


def ks_statistic(
    x: ArrayLike,
    *,
    norm: float = math.inf,
    against: str = "ecdf",
    event: ArrayLike | None = None,
    trim: int = 0,
    family: str | Family = "ior",
) -> Array:
    """KS: the largest gap between the empirical and the constrained CDF, with ties kept.

    Left limits count. See Lando, Arab and Oliveira, section 4.2.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        norm: p ≥ 1 for the Lp norm of the gaps under the empirical distribution.
        against: "ecdf", or "unconstrained" to compare with ``fit(x, constrained=False)``.
        event, trim, family: As in `ttt`.

    Returns:
        ``(...)``, in [0, 1].

    Example:
        >>> print(f"{iorjax.ks_statistic(jnp.array([1.0, 2.0, 3.0, 4.0, 5.0])):.5f}")  # 1/6
        0.16667
    """
    sample, dtype = gather(x, event, trim, family)
    return _statistics(sample, Metric(norm, against)).ks.astype(dtype)


def spread_ties(
    x: ArrayLike,
    *,
    rounding: str | None = None,
    event: ArrayLike | None = None,
    family: str | Family = "ior",
) -> Array:
    """Spread tied failure times over their rounding cell, as the family's reference would lie.

    Untied times stay, unless an unknown rounding makes it safer to move the origin.

    Args:
        x: Lifetimes, ``(..., n)``, in any order.
        rounding: "nearest", "up" or "down" if it is known. None is safe for all three.
        event, family: As in `ttt`.

    Returns:
        ``(..., n)``, in the order of the input, measured from the new origin.

    Example:
        >>> print(iorjax.spread_ties(jnp.array([5.0, 2.0, 2.0, 1.0])))
        [5.    1.75  2.625 1.   ]
    """
    sample, dtype = gather(x, event, 0, family)
    return _spread(sample, Ties("spread", rounding).rounding).astype(dtype)
