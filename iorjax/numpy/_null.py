"""Null distributions, p-values and critical values."""

import math
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import Against
from iorjax._host.input import Numbers, PerSample, Rng
from iorjax._host.input.convert import as_events, as_floats, is_single
from iorjax._host.settings import Simulation, driver_for, seed_of, suited_to
from iorjax._inference.null import null_of_pattern
from iorjax._inference.pvalues import monte_carlo_pvalue, one_null
from iorjax._laws.family import FamilyLike, Reference
from iorjax._limits import MAX_SIZE
from iorjax._runtime.devices import float64
from iorjax._samples.gather import check_trim
from iorjax._samples.risk import Design
from iorjax._samples.sample import Sample
from iorjax._simulate import ranks
from iorjax._simulate.staged import check_stages
from iorjax._statistics.choice import Choice, One, Several, Size, Wanted
from iorjax._statistics.distances import Statistics


class _Options(TypedDict, total=False):
    """The other keywords of `null_distribution`, for its overloads."""

    first: int
    stages: int | None
    rng: Rng
    dtype: DTypeLike | None
    batch: int | None
    mesh: Mesh | None
    norm: float
    against: Against
    event: Numbers | None
    trim: int
    family: FamilyLike
    progress: bool | None


@overload
def null_distribution(
    n: int, n_resamples: int = ..., *, statistic: None = ..., **options: Unpack[_Options]
) -> Statistics[np.ndarray]: ...
@overload
def null_distribution(
    n: int, n_resamples: int = ..., *, statistic: One, **options: Unpack[_Options]
) -> np.ndarray: ...
@overload
def null_distribution(
    n: int, n_resamples: int = ..., *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, np.ndarray]: ...
def null_distribution(
    n: int,
    n_resamples: int = 9999,
    *,
    statistic: Wanted | None = None,
    first: int = 0,
    stages: int | None = None,
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: Numbers | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    progress: bool | None = None,
) -> Any:
    """Statistics of simulated samples from the reference. See `iorjax.null_distribution`.

    Args:
        first: As in `iorjax.null_distribution`. Unless it is 0, it needs `rng`.
        stages: As in `iorjax.null_distribution`. Here it takes `event` too, if no unit is
            censored between two failures.
        rng: A seed, a `numpy.random.Generator`, or None for a fresh seed.
        dtype: float32 or float64, which give the same replicates. The default is float32, unless
            ξ is above 5 or your own statistic needs float64.
        mesh: The default is every core of a CPU, or every local device.
        progress: Show a bar on standard error. None shows one on a terminal, if the work is slow.

    Example:
        >>> null = iorjax.numpy.null_distribution(50, rng=0)
        >>> print(iorjax.numpy.critical_value(null.ks, 0.1).round(2))
        0.16
    """
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    outlived = False
    rows = n - check_trim(trim, n)
    failures = rows
    pattern: Design | Sample[np.ndarray] = Design(np.int32(n), np.int32(rows))
    if event is not None:
        flags = as_events(event)
        if flags.shape != (n,) or np.isnan(flags).any():
            raise ValueError(
                f"event needs {n} entries with none missing; its shape is {flags.shape}"
            )
        times = np.arange(1.0, n + 1)[None]
        failed = flags[None] == 1
        pattern = Sample(
            times=times,
            size=np.int32(n),
            trim=np.int32(trim),
            reference=Reference(None, True),
            failed=failed,
        )
        failures = int(flags[:rows].sum())
        outlived = flags[rows - 1] == 0
    if failures < 2:
        raise ValueError("event and trim leave too few failures; at least 2 are needed")
    size = Size(n, failures + int(outlived))
    with float64():
        chosen = Choice.of(
            statistic, norm, against, family, size, np.float64, event=event, trim=trim or None
        )
    for one in chosen.statistics:
        one.check_rows(failures + int(one.closing and outlived))
    driver = driver_for(family, dtype, batch, mesh, progress)
    driver = suited_to(chosen.statistics, driver, family, dtype)
    count = checks.resamples(n_resamples)
    first = checks.first_replicate(first, count)
    if first and rng is None:
        raise ValueError("first= continues the replicates of a seed, so it needs that seed as rng=")
    stages = check_stages(stages, chosen.statistics)
    draws = Simulation(driver, seed_of(rng, mesh), count, stages).draws._replace(first=first)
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
