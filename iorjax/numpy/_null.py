"""Null distributions, p-values and critical values."""

from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._host.input.convert import as_floats, is_single
from iorjax._host.testing import NullOptions, null_without_data
from iorjax._inference.pvalues import (
    check_resolution,
    kth_largest,
    monte_carlo_pvalue,
    one_null,
    rejecting_rank,
)
from iorjax._options import (
    with_options,
)
from iorjax._statistics.choice import One, Several, Wanted
from iorjax._statistics.distances import Statistics
from iorjax._types import Numbers, PerSample


@overload
def null_distribution(
    n: int,
    n_resamples: int = ...,
    *,
    statistic: None = ...,
    first: int = ...,
    **options: Unpack[NullOptions],
) -> Statistics[np.ndarray]: ...
@overload
def null_distribution(
    n: int,
    n_resamples: int = ...,
    *,
    statistic: One,
    first: int = ...,
    **options: Unpack[NullOptions],
) -> np.ndarray: ...
@overload
def null_distribution(
    n: int,
    n_resamples: int = ...,
    *,
    statistic: Several,
    first: int = ...,
    **options: Unpack[NullOptions],
) -> dict[str, np.ndarray]: ...
@with_options
def null_distribution(
    n: int,
    n_resamples: int = 9999,
    *,
    statistic: Wanted | None = None,
    first: int = 0,
    **options: Unpack[NullOptions],
) -> Any:
    """Statistics of simulated samples from the reference. See `iorjax.null_distribution`.

    `event` says which of the n observations are failures, **in order of time**. Here `stages` goes
    with it too, if no unit is censored between two failures.

    Args:
        first: As in `iorjax.null_distribution`. Unless it is 0, it needs `rng`.

    Example:
        >>> null = iorjax.numpy.null_distribution(50, rng=0)
        >>> print(iorjax.numpy.critical_value(null.ks, 0.1).round(2))
        0.16
    """
    chosen, null = null_without_data(n, n_resamples, statistic, options, first=first)
    return chosen.answer(null, Statistics)


def _simulated(name: str, values: Numbers) -> np.ndarray:
    """Floats in their own precision, which sets the tolerance of a comparison."""
    if getattr(values, "dtype", None) == np.float32 and not np.ma.isMaskedArray(values):
        return np.asarray(values)  # with no copy
    return as_floats(name, values).astype(np.float32 if is_single(values) else float, copy=False)


def _null_rows(null: Numbers, axis: int) -> np.ndarray:
    values = _simulated("null", one_null(null))
    if values.ndim == 0 or values.size == 0:
        raise ValueError("null is empty; it needs an array of simulated values")
    return np.moveaxis(values, axis, -1)


def pvalue(statistic: Numbers, null: Numbers, *, axis: int = -1) -> PerSample:
    """The Monte Carlo p-value. See `iorjax.pvalue`.

    Args:
        axis: The axis of `null` that holds the replicates.

    Example:
        >>> print(iorjax.numpy.pvalue(0.25, [0.1, 0.2, 0.3]))
        0.5
    """
    statistic = _simulated("statistic", statistic)
    return monte_carlo_pvalue(statistic, _null_rows(null, axis), np.float64)[()]


def critical_value(null: Numbers, significance: ArrayLike, *, axis: int = -1) -> PerSample:
    """The value that a statistic must exceed to be significant. See `iorjax.critical_value`.

    Args:
        axis: The axis of `null` that holds the replicates.

    Example:
        >>> print(iorjax.numpy.critical_value(np.arange(1, 100), 0.05))
        95.0
    """
    levels = np.asarray(checks.level("significance", significance))
    values = _null_rows(null, axis)
    check_resolution(levels, values.shape[-1])
    rank = rejecting_rank(levels, values.shape[-1])
    return kth_largest(np.sort(values), rank).astype(np.float64)[()]
