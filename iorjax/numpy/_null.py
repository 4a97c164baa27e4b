"""Null distributions, p-values and critical values."""

from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import MAX_SIZE
from iorjax._host.input.convert import as_floats, is_single
from iorjax._host.settings import Simulation, driver_for, seed_of, suited_to
from iorjax._host.testing import choice_for_null
from iorjax._inference.null import null_of_pattern
from iorjax._inference.pvalues import monte_carlo_pvalue, one_null
from iorjax._laws.family import Reference
from iorjax._options import (
    InFamily,
    Metric,
    OnDevices,
    Precision,
    Seeded,
    Staging,
    Trimming,
    WithEvents,
    among,
    with_options,
)
from iorjax._simulate import ranks
from iorjax._simulate.staged import check_stages
from iorjax._statistics.choice import One, Several, Wanted
from iorjax._statistics.distances import Statistics
from iorjax._types import Numbers, PerSample


class _Pattern(WithEvents[Numbers], Trimming, total=False): ...


class _NullDistributionOptions(
    Staging, Seeded, Precision, OnDevices, Metric, _Pattern, InFamily, total=False
): ...


@overload
def null_distribution(
    n: int,
    n_resamples: int = ...,
    *,
    statistic: None = ...,
    first: int = ...,
    **options: Unpack[_NullDistributionOptions],
) -> Statistics[np.ndarray]: ...
@overload
def null_distribution(
    n: int,
    n_resamples: int = ...,
    *,
    statistic: One,
    first: int = ...,
    **options: Unpack[_NullDistributionOptions],
) -> np.ndarray: ...
@overload
def null_distribution(
    n: int,
    n_resamples: int = ...,
    *,
    statistic: Several,
    first: int = ...,
    **options: Unpack[_NullDistributionOptions],
) -> dict[str, np.ndarray]: ...
@with_options
def null_distribution(
    n: int,
    n_resamples: int = 9999,
    *,
    statistic: Wanted | None = None,
    first: int = 0,
    **options: Unpack[_NullDistributionOptions],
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
    family = options["family"]
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    chosen, pattern = choice_for_null(statistic, options, family, n, **among(_Pattern, options))
    dtype = options["dtype"]
    driver = driver_for(family, dtype, progress=options["progress"], **among(OnDevices, options))
    driver = suited_to(chosen.statistics, driver, family, dtype)
    count = checks.resamples(n_resamples)
    first = checks.first_replicate(first, count)
    if first and options["rng"] is None:
        raise ValueError("first= continues the replicates of a seed, so it needs that seed as rng=")
    stages = check_stages(options["stages"], chosen.statistics)
    seed = seed_of(options["rng"], options["mesh"])
    draws = Simulation(driver, seed, count, stages).draws._replace(first=first)
    null = null_of_pattern(draws, chosen, n, pattern, Reference.of(family, np.float64, np))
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
    ranks.check_resolution(levels, values.shape[-1])
    rank = ranks.rejecting_rank(levels, values.shape[-1])
    return ranks.kth_largest(np.sort(values), rank).astype(np.float64)[()]
