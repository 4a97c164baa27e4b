"""Power, sample size and the error of the estimate."""

import math
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._core.family import Family, Reference
from iorjax._core.law import Law
from iorjax._inference.mse import mean_errors, relative_errors
from iorjax._inference.power import FIRST_SIZE, PowerStudy, both, rejection_rates, smallest_size
from iorjax._limits import MAX_SIZE
from iorjax._runtime.devices import float64
from iorjax._runtime.driver import Driver
from iorjax._simulate.host_sources import HostSource, has_quantiles, host_sampler
from iorjax._simulate.life_tests import ages_from, check_one_law, recorded
from iorjax._simulate.samplers import own_law, traced_sampler
from iorjax._simulate.sources import Quantiles, Sampler, case_shape, source_of
from iorjax._simulate.streams import stream
from iorjax._simulate.study import Source
from iorjax._statistics import Choice, Wanted
from iorjax._statistics.own import Own
from iorjax.numpy._input import Numbers, PerSample, Rng
from iorjax.numpy._input.convert import as_floats
from iorjax.numpy._settings import (
    CENSORING_STREAM,
    NULL_STREAM,
    SAMPLE_STREAM,
    driver_for,
    seed_of,
    suited_to,
)

_ILLEGAL = "the distribution gave samples that are negative, infinite, NaN or all zero"


def _advice(driver: Driver) -> str:
    return "; for a very narrow law, pass dtype='float64'" if driver.dtype == np.float32 else ""


def _key(words: np.ndarray) -> jax.Array:
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")


def _takes_a_key(distribution: object, n: int) -> bool:
    """Whether a sampler works with a JAX key."""
    try:
        with float64():
            traced_sampler(distribution, jax.random.key(0), n)
    except Exception:
        return False
    return True


def _host_source(distribution: object, n: int, words: np.ndarray) -> HostSource | None:
    """The source for a distribution that JAX cannot draw from. Its cases are the parameters'."""
    if (sampler := host_sampler(distribution)) is None:
        return None

    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        values = as_floats("the sample", sampler(rng, shape))
        if values.shape[-2:] != shape:
            raise ValueError(f"asked for shape {shape}, the sampler returned {values.shape}")
        return values

    try:
        trial = draw(np.random.default_rng(words), (1, n))
    except Exception:
        if _takes_a_key(distribution, n):  # whatever it calls its first argument
            return None
        raise
    return HostSource(distribution, draw, words, n, trial.shape[:-2])


def _source(
    distribution: object, n: int, seed: int, reference: Reference, driver: Driver, raw: bool = False
) -> tuple[Quantiles | Sampler | HostSource, tuple[int, ...]]:
    """Where samples of size n come from, and the shape of the cases."""
    words = stream(seed, SAMPLE_STREAM)
    if (source := _host_source(distribution, n, words)) is not None:
        cases = case_shape(source.cases, reference)
        return source._replace(cases=cases, raw=raw), cases
    with driver.precision():
        return source_of(_key(words), distribution, n, reference, driver.dtype)


def _ages(distribution: object, n: int, seed: int, driver: Driver) -> Source:
    """Where censoring ages come from."""
    words = stream(seed, CENSORING_STREAM)
    if (source := _host_source(distribution, n, words)) is not None:
        check_one_law(source.cases)
        return source._replace(raw=True)
    with driver.precision():
        # The package's laws can fill the padding too, so that several sizes share a program.
        length = driver.padded(n) if isinstance(distribution, Law) else n
        return ages_from(_key(words), distribution, length)


def power(
    distribution: object,
    n: int,
    *,
    statistic: Wanted | None = None,
    significance: ArrayLike = 0.05,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    ties: str = "spread",
    rounding: str | None = None,
    step: float | None = None,
    censoring: object = None,
    trim: int = 0,
    family: str | Family = "ior",
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Any:
    """How often a test rejects samples of size n from a distribution. See `iorjax.power`.

    Args:
        distribution: One of the package's distributions, an estimate, a SciPy distribution with
            its parameters, or a function ``(rng, shape)`` of a NumPy `Generator`. A function
            whose first argument is called ``key``, or that works only with a JAX key, gets one
            instead. It runs compiled, as the distributions of NumPyro and distrax do.
        censoring: An age, or a distribution of ages in any of those forms.
        rng, dtype, batch, mesh, progress: As in `null_distribution`.

    Example:
        >>> import scipy.stats
        >>> result = iorjax.numpy.power(scipy.stats.fisk(0.7), 50, significance=0.1, rng=0)
        >>> print(result.kt.round(1), result.ks.round(1))
        0.7 0.8
    """
    levels = np.asarray(checks.level("significance", significance))
    distribution = own_law(distribution)
    censoring = own_law(censoring)
    continuous = isinstance(distribution, Law) or has_quantiles(distribution)
    with float64():
        study = PowerStudy.of(locals(), levels, continuous, np.float64)
    seed = seed_of(rng, mesh)
    driver = driver_for(family, dtype, batch, mesh, progress)

    def examples(count: int) -> np.ndarray:
        source, _ = _source(distribution, study.n, seed, Reference(None, True), driver)
        with driver.precision():
            logs = source.example_logs(study.n, count)
        return np.asarray(logs, np.float64).reshape(-1, count, study.n)

    driver = suited_to(study.chosen.statistics, driver, family, dtype, examples)
    reference = Reference.of(family, driver.dtype, np)
    words = stream(seed, NULL_STREAM)
    raw = censoring is not None or step is not None
    lifetimes, cases = _source(distribution, study.n, seed, reference, driver, raw)
    ages = partial(_ages, censoring, study.n, seed, driver)
    source = recorded(lifetimes, censoring, ages, step, study.ties, driver)
    rates, invalid = rejection_rates(driver, study, cases, words, source, reference, levels)
    if invalid.any():
        subject = _ILLEGAL if censoring is None else _ILLEGAL.replace("gave", "or censoring gave")
        own = any(isinstance(statistic, Own) for statistic in study.chosen.statistics)
        raise ValueError(
            f"{subject}{', or whose statistic is NaN' * own}, or that {driver.dtype} cannot "
            f"resolve: {invalid.max():,.0f} of {study.n_resamples:,}{_advice(driver)}"
        )
    return study.chosen.answer(jax.tree.map(lambda a: np.asarray(a)[()], rates), both)


_power = power  # `sample_size` has an argument of this name


def sample_size(
    distribution: object,
    power: float = 0.8,
    *,
    statistic: Wanted = "kt",
    significance: float = 0.05,
    max_size: int = 10_000,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    ties: str = "spread",
    rounding: str | None = None,
    step: float | None = None,
    censoring: object = None,
    trim: int = 0,
    family: str | Family = "ior",
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
) -> Any:
    """The sample size at which a test reaches a power against one distribution.

    It is found by doubling and then bisecting, with one seed throughout, so it has the Monte
    Carlo error of `power`: a few per cent by default.

    Args:
        power: The rejection rate to reach, above `significance` and below 1.
        statistic: As in `power`. A tuple gives a dictionary of sizes by name. The search starts
            at 32, and your own function must take any size that it reaches.
        max_size: Give up, with an error, if this size is not enough.
        distribution, significance, n_resamples, null_resamples, norm, against, ties, rounding,
        step, censoring, trim, family, rng, dtype, progress: As in `power`.

    Example:
        >>> law = iorjax.distributions.LogLogistic(0.7)
        >>> n = iorjax.numpy.sample_size(law, statistic="ks", significance=0.1, rng=0)
        >>> print(round(n, -1))
        50
    """
    shared = {k: v for k, v in locals().items() if k not in ("power", "max_size", "rng")}
    with float64():
        chosen = Choice.of(statistic or (), norm, against, FIRST_SIZE, np.float64)
    target = checks.level("power", power)
    level = checks.level("significance", significance)
    if np.ndim(target) or np.ndim(level) or target <= level:
        raise ValueError("power and significance must be single numbers, with power the larger")
    low = checks.whole_number("trim", trim, 0) + max(
        1, *(own.fewest - 1 for own in chosen.statistics)
    )
    max_size = checks.whole_number("max_size", max_size, low + 1, MAX_SIZE)
    seed = seed_of(rng)

    results_at = cache(lambda n: _power(n=n, rng=seed, **shared))

    def achieved(name: str, n: int) -> float:
        result = results_at(n)[name] if chosen.several else results_at(n)
        if np.size(result.power) != 1:
            raise ValueError(
                "sample_size takes one distribution and one family, not arrays of them"
            )
        return result.power.item()

    search = partial(smallest_size, target=target, low=low, most=max_size)
    return chosen.answer({name: search(partial(achieved, name)) for name in chosen.names})


def mse_ratio(
    distribution: object,
    n: int,
    probabilities: Numbers,
    *,
    n_resamples: int = 10_000,
    family: str | Family = "ior",
    rng: Rng = None,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> PerSample:
    """The estimate's mean squared error over the empirical CDF's. See `iorjax.mse_ratio`.

    Args:
        distribution: As in `power`, but it needs a quantile function or a ``cdf``.
        rng, dtype, batch, mesh, progress: As in `null_distribution`.

    Example:
        >>> law = iorjax.distributions.Weibull(2)
        >>> print(iorjax.numpy.mse_ratio(law, 30, [0.1, 0.5], rng=0).round(1))
        [0.6 0.9]
    """
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    count = checks.resamples(n_resamples)
    levels = np.asarray(checks.level("probabilities", probabilities))
    driver = driver_for(family, dtype, batch, mesh, progress)
    distribution = own_law(distribution)
    reference = Reference.of(family, driver.dtype, np)
    source, cases = _source(distribution, n, seed_of(rng, mesh), reference, driver)
    with driver.precision():
        errors = relative_errors(distribution, levels, cases, driver)
    ratios = mean_errors(driver, n, count, cases, source, errors, reference)
    if np.isnan(ratios).any():
        raise ValueError(
            f"{_ILLEGAL}, or beyond the range or precision of {driver.dtype}{_advice(driver)}"
        )
    return np.reshape(ratios, cases + levels.shape)[()]
