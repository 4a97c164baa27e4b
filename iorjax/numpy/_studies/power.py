"""The power of a test, and the test of each sample."""

import math
from typing import Any, TypedDict, Unpack, overload

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import Against, Rounding, TieRule
from iorjax._host.input import PerSample, Rng
from iorjax._host.settings import driver_for, seed_of
from iorjax._inference.studies.plan import PowerStudy, RejectionRate, Replicates, Run
from iorjax._inference.studies.power import Power, both
from iorjax._laws.family import FamilyLike
from iorjax._runtime.devices import float64
from iorjax._samples.ties import Ties
from iorjax._statistics.choice import One, Several, Wanted
from iorjax.numpy._studies.setup import (
    Setting,
    check_legal,
    recognise,
)


def _run(setting: Setting, study: PowerStudy, distribution: object, censoring: object) -> Run:
    recognised = recognise(distribution, study.n)
    study = study.against(recognised)
    return setting.run(study, [recognised], censoring, setting.driver_of(study, recognised))


class _Options(TypedDict, total=False):
    """The other keywords of `power` and `simulate`, for their overloads."""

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
    distribution: object, n: int, *, statistic: None = ..., **options: Unpack[_Options]
) -> Power[PerSample]: ...
@overload
def power(
    distribution: object, n: int, *, statistic: One, **options: Unpack[_Options]
) -> RejectionRate[PerSample]: ...
@overload
def power(
    distribution: object, n: int, *, statistic: Several, **options: Unpack[_Options]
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
            family=family,
            ties=Ties.of(ties, rounding, step),
            censoring=censoring,
            trim=trim,
            n_resamples=n_resamples,
            null_resamples=null_resamples,
            stages=stages,
        )
    driver = driver_for(family, dtype, batch, mesh, progress)
    setting = Setting(family, step, seed_of(rng, mesh), driver, dtype)
    run = _run(setting, study, distribution, censoring)
    rates, illegal = run.rates(levels, run.nulls())
    check_legal(run, illegal)
    return study.chosen.answer(jax.tree.map(lambda a: np.asarray(a)[()], rates), both)


@overload
def simulate(
    distribution: object, n: int, *, statistic: One = ..., **options: Unpack[_Options]
) -> Replicates[np.ndarray]: ...
@overload
def simulate(
    distribution: object, n: int, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, Replicates[np.ndarray]]: ...
def simulate(
    distribution: object,
    n: int,
    *,
    statistic: Wanted = "kt",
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
    """The statistic and the p-value of each sample that `power` tests. See `iorjax.simulate`.

    An illegal sample is an error. One with too few failures for the test gives NaN.

    Example:
        >>> law = iorjax.distributions.Weibull(0.5)
        >>> each = iorjax.numpy.simulate(law, 50, statistic=("kt", "ks"), rng=0)
        >>> print(np.mean(each["ks"].pvalue < each["kt"].pvalue) > 0.5)
        True
    """
    levels = np.asarray(checks.level("significance", significance))
    with float64():
        study = PowerStudy.of(
            n,
            levels,
            np.float64,
            statistic=statistic or (),
            norm=norm,
            against=against,
            family=family,
            ties=Ties.of(ties, rounding, step),
            censoring=censoring,
            trim=trim,
            n_resamples=n_resamples,
            null_resamples=null_resamples,
            stages=stages,
            kept=True,
        )
    driver = driver_for(family, dtype, batch, mesh, progress)
    setting = Setting(family, step, seed_of(rng, mesh), driver, dtype)
    run = _run(setting, study, distribution, censoring)
    replicates, illegal = run.replicates(run.nulls())
    check_legal(run, illegal.sum(axis=-1))
    results = {}
    for name, (values, pvalues) in replicates.items():
        # In float32, a p-value that equals a level such as 0.05 would lie just above it.
        ranks = run.study.null_size(name) + 1
        results[name] = Replicates(np.array(values), np.round(np.float64(pvalues) * ranks) / ranks)
    return study.chosen.answer(results)
