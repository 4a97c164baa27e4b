"""Power, sample size and the error of the estimate."""

import math
from functools import cache, partial
from typing import Any, TypedDict, Unpack, overload

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import Against, Rounding, TieRule
from iorjax._core.family import FamilyLike, Reference
from iorjax._core.ties import Ties
from iorjax._inference.mse import mean_errors, relative_errors
from iorjax._inference.power import (
    FIRST_SIZE,
    Power,
    PowerStudy,
    RejectionRate,
    both,
    rejection_rates,
    smallest_size,
)
from iorjax._limits import MAX_SIZE
from iorjax._runtime.devices import float64
from iorjax._runtime.driver import Driver
from iorjax._simulate.sources import ages_from, as_recorded, lifetimes_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import Recognised, recognise_on_host
from iorjax._simulate.streams import stream
from iorjax._statistics.choice import Choice, One, Several, Wanted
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

_ILLEGAL = "gave samples that are negative, infinite, NaN or all zero"


def _advice(driver: Driver) -> str:
    return "; for a very narrow law, pass dtype='float64'" if driver.dtype == np.float32 else ""


def _key(seed: int, purpose: int) -> jax.Array:
    """The JAX key of one of a seed's streams."""
    return jax.random.wrap_key_data(jax.device_put(stream(seed, purpose)), impl="threefry2x32")


def _recognise(distribution: object, n: int) -> Recognised:
    return recognise_on_host(distribution, n, partial(as_floats, "the sample"))


def _lifetimes(
    distribution: Recognised,
    n: int,
    seed: int,
    reference: Reference,
    driver: Driver,
    raw: bool = False,
) -> tuple[Source, tuple[int, ...]]:
    """Where samples of size n come from, and the shape of the cases."""
    with driver.precision():
        key = _key(seed, SAMPLE_STREAM)
        return lifetimes_from(distribution, key, n, reference, driver.dtype, raw=raw)


def _ages(censoring: object, n: int, seed: int, driver: Driver) -> Source:
    """Where the ages of censoring come from."""
    recognised = _recognise(censoring, n)
    with driver.precision():
        return ages_from(recognised, _key(seed, CENSORING_STREAM), n, driver)


def _illegal_samples(study: PowerStudy, count: int, censored: bool, driver: Driver) -> ValueError:
    """The error for a study in which so many samples were illegal."""
    subject = "the distribution or censoring" if censored else "the distribution"
    fault = _ILLEGAL
    if any(isinstance(statistic, Own) for statistic in study.chosen.statistics):
        fault += ", or whose statistic is NaN"
    return ValueError(
        f"{subject} {fault}, or that {driver.dtype} cannot resolve: {count:,} of "
        f"{study.n_resamples:,}{_advice(driver)}"
    )


class _PowerOptions(TypedDict, total=False):
    """The other keywords of `power`, for its overloads."""

    significance: ArrayLike
    n_resamples: int
    null_resamples: int | None
    stages: int | None
    norm: float
    against: Against
    ties: TieRule
    rounding: Rounding | None
    step: float | None
    censoring: object
    trim: int
    family: FamilyLike
    rng: Rng
    dtype: DTypeLike | None
    batch: int | None
    mesh: Mesh | None
    progress: bool | None


@overload
def power(
    distribution: object, n: int, *, statistic: None = ..., **options: Unpack[_PowerOptions]
) -> Power[PerSample]: ...
@overload
def power(
    distribution: object, n: int, *, statistic: One, **options: Unpack[_PowerOptions]
) -> RejectionRate[PerSample]: ...
@overload
def power(
    distribution: object, n: int, *, statistic: Several, **options: Unpack[_PowerOptions]
) -> dict[str, RejectionRate[PerSample]]: ...
def power(
    distribution: object,
    n: int,
    *,
    statistic: Wanted | None = None,
    significance: ArrayLike = 0.05,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    stages: int | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: float | None = None,
    censoring: object = None,
    trim: int = 0,
    family: FamilyLike = "ior",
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
    with float64():
        study = PowerStudy.of(
            n,
            levels,
            np.float64,
            statistic=statistic,
            norm=norm,
            against=against,
            ties=Ties.of(ties, rounding, step),
            censoring=censoring,
            trim=trim,
            n_resamples=n_resamples,
            null_resamples=null_resamples,
            stages=stages,
        )
    recognised = _recognise(distribution, study.n)
    study = study.against(recognised)
    seed = seed_of(rng, mesh)
    driver = driver_for(family, dtype, batch, mesh, progress)

    def examples(count: int) -> np.ndarray:
        source, _ = _lifetimes(recognised, study.n, seed, Reference(None, True), driver)
        with driver.precision():
            logs = source.example_logs(study.n, count)
        return np.asarray(logs, np.float64).reshape(-1, count, study.n)

    driver = suited_to(study.chosen.statistics, driver, family, dtype, examples)
    reference = Reference.of(family, driver.dtype, np)
    words = stream(seed, NULL_STREAM)
    raw = censoring is not None or step is not None
    lifetimes, cases = _lifetimes(recognised, study.n, seed, reference, driver, raw)
    ages = partial(_ages, censoring, study.n, seed, driver)
    source = as_recorded(lifetimes, censoring, ages, step, study.ties, driver)
    rates, invalid = rejection_rates(driver, study, cases, words, source, reference, levels)
    if invalid.any():
        raise _illegal_samples(study, int(invalid.max()), censoring is not None, driver)
    return study.chosen.answer(jax.tree.map(lambda a: np.asarray(a)[()], rates), both)


_power = power  # `sample_size` has an argument of this name


class _SizeOptions(TypedDict, total=False):
    """The other keywords of `sample_size`, for its overloads."""

    significance: float
    max_size: int
    n_resamples: int
    null_resamples: int | None
    stages: int | None
    norm: float
    against: Against
    ties: TieRule
    rounding: Rounding | None
    step: float | None
    censoring: object
    trim: int
    family: FamilyLike
    rng: Rng
    dtype: DTypeLike | None
    progress: bool | None


@overload
def sample_size(
    distribution: object,
    power: float = ...,
    *,
    statistic: One = ...,
    **options: Unpack[_SizeOptions],
) -> int: ...
@overload
def sample_size(
    distribution: object, power: float = ..., *, statistic: Several, **options: Unpack[_SizeOptions]
) -> dict[str, int]: ...
def sample_size(
    distribution: object,
    power: float = 0.8,
    *,
    statistic: Wanted = "kt",
    significance: float = 0.05,
    max_size: int = 10_000,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    stages: int | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: float | None = None,
    censoring: object = None,
    trim: int = 0,
    family: FamilyLike = "ior",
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
        distribution, significance, n_resamples, null_resamples, stages, norm, against, ties,
        rounding, step, censoring, trim, family, rng, dtype, progress: As in `power`.

    Example:
        >>> law = iorjax.distributions.LogLogistic(0.7)
        >>> n = iorjax.numpy.sample_size(law, statistic="ks", significance=0.1, rng=0)
        >>> print(round(n, -1))
        50
    """
    with float64():
        chosen = Choice.of(statistic or (), norm, against, FIRST_SIZE, np.float64)
    target = checks.level("power", power)
    level = checks.level("significance", significance)
    if np.ndim(target) or np.ndim(level) or target <= level:
        raise ValueError("power and significance must be single numbers, with power the larger")
    too_few = max(1, *(one.fewest - 1 for one in chosen.statistics))
    low = checks.whole_number("trim", trim, 0) + too_few
    max_size = checks.whole_number("max_size", max_size, low + 1, MAX_SIZE)
    seed = seed_of(rng)

    @cache
    def results_at(n: int) -> Any:
        return _power(
            distribution,
            n,
            statistic=statistic,
            significance=significance,
            n_resamples=n_resamples,
            null_resamples=null_resamples,
            stages=stages,
            norm=norm,
            against=against,
            ties=ties,
            rounding=rounding,
            step=step,
            censoring=censoring,
            trim=trim,
            family=family,
            rng=seed,
            dtype=dtype,
            progress=progress,
        )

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
    family: FamilyLike = "ior",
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
    reference = Reference.of(family, driver.dtype, np)
    source, cases = _lifetimes(
        _recognise(distribution, n), n, seed_of(rng, mesh), reference, driver
    )
    with driver.precision():
        errors = relative_errors(distribution, levels, cases, driver)
    ratios = mean_errors(driver, n, count, cases, source, errors, reference)
    if np.isnan(ratios).any():
        raise ValueError(
            f"the distribution {_ILLEGAL}, or beyond the range or precision of {driver.dtype}"
            f"{_advice(driver)}"
        )
    return np.reshape(ratios, cases + levels.shape)[()]
