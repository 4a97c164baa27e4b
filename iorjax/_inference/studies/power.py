"""The power of the tests against a distribution (paper, section 4.3), or each sample's test."""

import math
from typing import Any, Generic, NamedTuple, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.pytree import exportable_tuple
from iorjax._choices import Against, Rounding, TieRule
from iorjax._inference.precision import check_precision
from iorjax._inference.studies.plan import PowerStudy, RejectionRate, Replicates, Run
from iorjax._laws.family import FamilyLike, Reference
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.ties import Ties
from iorjax._simulate.fixed import fixed_reference
from iorjax._simulate.ranks import FEWEST_BEYOND, rejecting_rank
from iorjax._simulate.sources import ages_from, as_recorded, lifetimes_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import recognise
from iorjax._simulate.streams import seed_words
from iorjax._statistics.choice import One, Several, Wanted
from iorjax._stored import public
from iorjax._types import T


@public("iorjax")
@exportable_tuple
class Power(NamedTuple, Generic[T]):
    """Rejection rates and their standard errors, shaped like the distribution's parameters.

    The errors include that of the simulated critical value, which all the parameters share.
    """

    kt: T
    ks: T
    kt_stderr: T
    ks_stderr: T


def both(kt: RejectionRate[T], ks: RejectionRate[T]) -> Power[T]:
    """What `power` returns if no statistic is named."""
    return Power(kt.power, ks.power, kt.stderr, ks.stderr)


@core_program
def _power(
    key: Array,
    source: Source,
    reference: Reference,
    level: Array,
    *,
    scheduler: Scheduler,
    study: PowerStudy,
    cases: tuple[int, ...],
) -> dict[str, RejectionRate[Array]]:
    run = Run(scheduler, study, cases, seed_words(key), source, reference)
    rates, invalid = run.rates(level, run.nulls())
    valid = (invalid == 0).reshape(cases + (1,) * level.ndim)
    # A traced level could not be refused, nor the nulls be sized to it.
    smallest_null = min(study.null_size(name) for name in rates)
    resolved = rejecting_rank(level, smallest_null) >= FEWEST_BEYOND
    valid &= jnp.broadcast_to(resolved & (level < 1), cases + level.shape)
    return jax.tree.map(lambda a: jnp.where(valid, a, jnp.nan).astype(scheduler.dtype), rates)


@core_program
def _simulate(
    key: Array,
    source: Source,
    reference: Reference,
    *,
    scheduler: Scheduler,
    study: PowerStudy,
    cases: tuple[int, ...],
) -> Any:
    run = Run(scheduler, study, cases, seed_words(key), source, reference)
    replicates, _ = run.replicates(run.nulls())  # an illegal sample's results are NaN already
    return replicates


def _prepared(
    key: Array,
    distribution: object,
    study: PowerStudy,
    family: FamilyLike,
    censoring: object,
    step: ArrayLike | None,
    scheduler: Scheduler,
) -> tuple[tuple[Array, Source, Reference], dict[str, Any]]:
    """The arguments that the two programs share: the traced ones, and the static ones."""
    null_key, sample_key = jax.random.split(checks.key(key))
    check_precision(study.chosen.statistics, family, scheduler.dtype)
    reference = Reference.of(family, scheduler.dtype)
    recognised = recognise(distribution)
    study = study.against(recognised)
    lifetimes, cases = lifetimes_from(recognised, sample_key, study.n, reference, scheduler.dtype)

    def ages() -> Source:
        return ages_from(recognise(censoring), jax.random.fold_in(null_key, 2), study.n, scheduler)

    source = as_recorded(lifetimes, censoring, ages, step, study.ties, scheduler)
    traced = null_key, source, fixed_reference(family, scheduler.dtype)
    return traced, {"scheduler": scheduler, "study": study, "cases": cases}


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
    step: ArrayLike | None
    censoring: object
    trim: int
    family: FamilyLike
    dtype: DTypeLike | None
    batch: int | None
    mesh: Mesh | None


@overload
def power(
    key: Array, distribution: object, n: int, *, statistic: None = ..., **options: Unpack[_Options]
) -> Power[Array]: ...
@overload
def power(
    key: Array, distribution: object, n: int, *, statistic: One, **options: Unpack[_Options]
) -> RejectionRate[Array]: ...
@overload
def power(
    key: Array, distribution: object, n: int, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, RejectionRate[Array]]: ...
def power(
    key: Array,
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
    step: ArrayLike | None = None,
    censoring: object = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
) -> Any:
    """How often a test rejects samples of size n from a distribution.

    All values of the parameters share one null. For the package's own distributions they share
    their random numbers too, so that a power curve is smooth. A sampler's values get whatever
    numbers it draws for them: see docs/studies.md.

    Args:
        key: A JAX random key.
        distribution: One of `iorjax.distributions`, whose parameters may be arrays. Or an
            estimate, or your own sampler: a function ``(key, shape)``, or an object with such a
            ``sample`` method, as NumPyro's and distrax's have. Any other axes of its result are
            taken as the parameters'. Any illegal sample gives NaN.
        n: The sample size.
        statistic: As in `null_distribution`. None runs KT and KS on the same samples.
        significance: The level. An array adds its axes after the parameters'. A traced level
            that the null is too small for gives NaN.
        n_resamples: Samples for each value of the parameters.
        null_resamples: The size of the null. The default is 20 times as many, from 10⁵ to 10⁷,
            and at least 100/`significance`. Under censoring each sample has a null of its own, and
            gets at least its share of these.
        stages: As in `null_distribution`. The samples stay whole. It cannot go with `censoring`.
        rounding, step: Round the failures to this step, by default to the nearest, and test them
            as `family_test` would if it were told both. `rounding` alone describes the ties of a
            sampler.
        censoring: The age at which every unit is withdrawn, or a distribution of such ages in any
            of the forms above. A sample with too few failures for the test is not rejected.
        norm, against, ties, trim, family: As in `family_test`.
        dtype, batch, mesh: As in `null_distribution`.

    Returns:
        A `RejectionRate`, or without `statistic` a `Power`. For a tuple of statistics it is a
        dictionary of rates by name.

    Example:
        >>> law = iorjax.distributions.LogLogistic(jnp.array([0.7, 1.0]))
        >>> print(iorjax.power(jax.random.key(0), law, 50, significance=0.1).ks.round(1))
        [0.8 0.1]
    """
    level = checks.level("significance", significance)
    scheduler = Scheduler(checks.simulation_type(dtype), batch, mesh)
    study = PowerStudy.of(
        n,
        level,
        scheduler.dtype,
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
    traced, static = _prepared(key, distribution, study, family, censoring, step, scheduler)
    return study.chosen.answer(_power(*traced, jnp.asarray(level), **static), both)


@overload
def simulate(
    key: Array, distribution: object, n: int, *, statistic: One = ..., **options: Unpack[_Options]
) -> Replicates[Array]: ...
@overload
def simulate(
    key: Array, distribution: object, n: int, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, Replicates[Array]]: ...
def simulate(
    key: Array,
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
    step: ArrayLike | None = None,
    censoring: object = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
) -> Any:
    """The statistic and the p-value of each sample that `power` tests, given the same arguments.

    So the share of p-values that are at most the level is the power. Under censoring that holds
    up to a small error, since each p-value then has a null of its own, of 50/`significance`
    replicates. A sample that is illegal, or has too few failures for the test, gives NaN.

    Args:
        significance: The least level at which the p-values will be read.
        key, distribution, n, statistic, n_resamples, null_resamples, stages, norm, against, ties,
        rounding, step, censoring, trim, family, dtype, batch, mesh: As in `power`.

    Returns:
        `Replicates`, whose arrays have the axes of the parameters and then ``n_resamples``. For
        several statistics it is a dictionary of them by name, all of the same samples.

    Example:
        >>> law = iorjax.distributions.LogLogistic(jnp.array([0.7, 1.0]))
        >>> each = iorjax.simulate(jax.random.key(0), law, 50, statistic="ks")
        >>> print(each.pvalue.shape, (each.pvalue <= 0.1).mean(axis=-1).round(1))
        (2, 10000) [0.8 0.1]
    """
    level = checks.level("significance", significance)
    scheduler = Scheduler(checks.simulation_type(dtype), batch, mesh)
    study = PowerStudy.of(
        n,
        level,
        scheduler.dtype,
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
    traced, static = _prepared(key, distribution, study, family, censoring, step, scheduler)
    return study.chosen.answer(_simulate(*traced, **static))
