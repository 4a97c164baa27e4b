"""Power, sample size and the error of the estimate."""

import math
from typing import Any

import numpy as np
from jax.sharding import Mesh

from iorjax._core import checks
from iorjax._core.distances import Metric
from iorjax._core.family import Family, Reference
from iorjax._core.sample import check_trim
from iorjax._limits import MAX_SIZE
from iorjax._simulate.inference import metric_for
from iorjax._simulate.mse import relative_errors
from iorjax._simulate.power import Power, Rejections, null_size, rates, thresholds, ties_for
from iorjax._simulate.runner import check_resamples
from iorjax.numpy._driver import Settings, seed_of
from iorjax.numpy._null import NullSimulator
from iorjax.numpy._sources import Study, unwrap

_ILLEGAL = "the distribution gave samples that are negative, infinite, NaN or all zero"


def power(
    distribution: Any,
    n: int,
    *,
    significance: Any = 0.05,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    ties: str = "spread",
    rounding: str | None = None,
    trim: int = 0,
    family: str | Family = "ior",
    rng: Any = None,
    dtype: Any = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Power[Any]:
    """How often KT and KS reject samples of size n from a distribution. See `iorjax.power`.

    Args:
        distribution: One of the package's distributions, an estimate, a SciPy distribution with
            its parameters, or a function ``(rng, shape)`` of a NumPy `Generator`. A function
            whose first argument is called ``key`` gets a JAX key instead, and runs compiled.
        rng, dtype, batch, mesh, progress: As in `null_distribution`.

    Example:
        >>> import scipy.stats
        >>> result = iorjax.numpy.power(scipy.stats.fisk(0.7), 50, significance=0.1, rng=0)
        >>> print(result.kt.round(1), result.ks.round(1))
        0.7 0.8
    """
    n, count = checks.whole_number("n", n, 2, MAX_SIZE), check_resamples(n_resamples)
    levels = np.asarray(checks.level("significance", significance))
    trim, distribution = check_trim(trim, n), unwrap(distribution)
    seed, settings = seed_of(rng, mesh), Settings.of(family, dtype, batch, mesh, progress)
    reference, metric = Reference.of(family, settings.dtype, np), Metric(norm, against)
    treatment = ties_for(distribution, ties, rounding)
    simulator = NullSimulator(seed, null_size(null_resamples, count, levels), metric, settings)
    study = Study(distribution, n, seed, reference, settings)

    nulls = simulator.simulate(np.arange(n) < n - trim, reference)
    measure = Rejections(thresholds(nulls, levels, study.cases, np), metric, treatment)
    counts, invalid = study.total(measure, count, trim, "power")
    if invalid.any():
        raise ValueError(f"{_ILLEGAL}: {invalid.max():,.0f} of {count:,}")
    return Power(*(np.asarray(value)[()] for value in rates(counts, count, study.cases, np)))


_power = power  # `sample_size` has an argument of this name


def sample_size(
    distribution: Any,
    power: float = 0.8,
    *,
    statistic: str = "kt",
    significance: float = 0.05,
    max_size: int = 10_000,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    ties: str = "spread",
    rounding: str | None = None,
    trim: int = 0,
    family: str | Family = "ior",
    rng: Any = None,
    dtype: Any = None,
    progress: bool | None = None,
) -> int:
    """The sample size at which a test reaches a power against one distribution.

    It is found by doubling and then bisecting, with one seed throughout, so it has the Monte
    Carlo error of `power`: a few per cent by default.

    Args:
        power: The rejection rate to reach, above `significance` and below 1.
        statistic: "kt" or "ks".
        max_size: Give up, with an error, if this size is not enough.
        distribution, significance, n_resamples, null_resamples, norm, against, ties, rounding,
        trim, family, rng, dtype, progress: As in `power`.

    Example:
        >>> law = iorjax.distributions.LogLogistic(0.7)
        >>> n = iorjax.numpy.sample_size(law, statistic="ks", significance=0.1, rng=0)
        >>> print(round(n, -1))
        50
    """
    metric_for(statistic, norm, against)
    target, level = checks.level("power", power), checks.level("significance", significance)
    if np.ndim(target) or np.ndim(level) or target <= level:
        raise ValueError("power and significance must be single numbers, with power the larger")
    low = checks.whole_number("trim", trim, 0) + 1
    max_size, seed = checks.whole_number("max_size", max_size, low + 1, MAX_SIZE), seed_of(rng)

    def achieved(n: int) -> float:
        result = _power(
            *(distribution, n),
            significance=level,
            n_resamples=n_resamples,
            null_resamples=null_resamples,
            norm=norm,
            against=against,
            ties=ties,
            rounding=rounding,
            trim=trim,
            family=family,
            rng=seed,
            dtype=dtype,
            progress=progress,
        )
        if np.size(result.kt) != 1:
            raise ValueError(
                "sample_size takes one distribution and one family, not arrays of them"
            )
        return getattr(result, statistic).item()

    high = min(max(32, 2 * low), max_size)
    while (reached := achieved(high)) < target:
        if high == max_size:
            raise ValueError(
                f"the power is only {reached:.3f} at max_size={max_size:,}; the distribution may "
                "lie in the family or close to it, or else raise max_size"
            )
        low, high = high, min(2 * high, max_size)
    while high - low > max(1, high // 200):  # finer steps would only follow the noise
        middle = (low + high) // 2
        low, high = (middle, high) if achieved(middle) < target else (low, middle)
    return high


def mse_ratio(
    distribution: Any,
    n: int,
    probabilities: Any,
    *,
    n_resamples: int = 10_000,
    family: str | Family = "ior",
    rng: Any = None,
    dtype: Any = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Any:
    """The estimate's mean squared error over the empirical CDF's. See `iorjax.mse_ratio`.

    Args:
        distribution: As in `power`, but it needs a quantile function.
        rng, dtype, batch, mesh, progress: As in `null_distribution`.

    Example:
        >>> law = iorjax.distributions.Weibull(2)
        >>> print(iorjax.numpy.mse_ratio(law, 30, [0.1, 0.5], rng=0).round(1))
        [0.6 0.9]
    """
    n, count = checks.whole_number("n", n, 2, MAX_SIZE), check_resamples(n_resamples)
    levels = np.asarray(checks.level("probabilities", probabilities))
    settings, distribution = Settings.of(family, dtype, batch, mesh, progress), unwrap(distribution)
    reference = Reference.of(family, settings.dtype, np)
    study = Study(distribution, n, seed_of(rng, mesh), reference, settings)
    with settings.precision():
        measure = relative_errors(distribution, levels, study.cases, settings.dtype, np)
    ratios = study.total(measure, count, 0, "error") / count
    if np.isnan(ratios).any():
        raise ValueError(f"{_ILLEGAL}, or beyond the range of {settings.dtype}")
    return ratios.reshape(study.cases + levels.shape)[()]
