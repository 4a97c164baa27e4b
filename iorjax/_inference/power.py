"""The power of the tests against a distribution (paper, section 4.3), and sample sizes."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.pytree import exportable_tuple
from iorjax._choices import Against, Rounding, TieRule
from iorjax._core.family import FamilyLike, Reference
from iorjax._core.gather import check_trim
from iorjax._core.law import Law
from iorjax._core.risk import Design
from iorjax._core.ties import Ties
from iorjax._inference.precision import check_precision
from iorjax._inference.rejections import OneNull, OwnNulls, Thresholds, own_null_size
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message
from iorjax._public import public
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.cases import for_each_case
from iorjax._simulate.fixed import fixed_reference
from iorjax._simulate.frames import Draws
from iorjax._simulate.null import simulate_nulls
from iorjax._simulate.ranks import check_resolution
from iorjax._simulate.sources import ages_from, as_recorded, lifetimes_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import Recognised, is_continuous, recognise
from iorjax._simulate.staged import censoring_error, check_stages
from iorjax._simulate.streams import seed_words
from iorjax._simulate.study import run_study
from iorjax._statistics.choice import Choice, One, Several, Wanted
from iorjax._types import AnyArray, Seed, T

FIRST_SIZE = 32
"""Where the search for a sample size begins."""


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


@public("iorjax")
@exportable_tuple
class RejectionRate(NamedTuple, Generic[T]):
    """The power of one test and its standard error, as in `Power`."""

    power: T
    stderr: T


class PowerStudy(NamedTuple):
    """What to simulate, apart from the distributions, the family and the level."""

    chosen: Choice
    ties: Ties
    n: int
    trim: int
    n_resamples: int
    null_resamples: int
    own_nulls: tuple[int, ...] | None
    """Under censoring: for each statistic, the size of the null that each sample gets."""
    stages: int | None = None

    @staticmethod
    def of(
        n: int,
        level: AnyArray,
        dtype: DTypeLike,
        *,
        statistic: Wanted | None,
        norm: float,
        against: Against,
        ties: Ties,
        censoring: object,
        trim: int,
        n_resamples: int,
        null_resamples: int | None,
        stages: int | None,
    ) -> "PowerStudy":
        """Check the arguments of `power` that have these names."""
        n = checks.whole_number("n", n, 2, MAX_SIZE)
        trim = check_trim(trim, n)
        count = checks.resamples(n_resamples)
        chosen = Choice.of(
            statistic, norm, against, n, dtype, censoring=censoring, trim=trim or None
        )
        chosen.check_rows(n - trim)
        if null_resamples is not None:
            null_resamples = checks.resamples(null_resamples, "null_resamples")
        stages = check_stages(stages, chosen.statistics)
        if censoring is not None:
            if stages is not None:
                raise censoring_error("and a censored study cannot promise that of its samples")
            share = (null_resamples or 0) / count
            sizes = tuple(own_null_size(one, level, share) for one in chosen.statistics)
            return PowerStudy(chosen, ties, n, trim, count, 0, sizes)
        if null_resamples is None:  # so large that it adds little error
            null_resamples = max(min(20 * count, 10**7), count, 10**5)
        check_resolution(level, null_resamples, "null_resamples")
        return PowerStudy(chosen, ties, n, trim, count, null_resamples, None, stages)

    def against(self, distribution: Recognised) -> "PowerStudy":
        """The study of this distribution, which may be known to have no ties of its own."""
        if self.ties.stated or not is_continuous(distribution):
            return self
        if self.ties.edges_known:
            fault = " has nothing to act on, since this distribution gives exact times; give "
            raise ValueError(Message(Argument("rounding"), fault, Argument("step"), " too"))
        return self._replace(ties=Ties()) if isinstance(distribution, Law) else self


def rejection_rates(
    scheduler: Scheduler,
    study: PowerStudy,
    cases: tuple[int, ...],
    seed: Seed,
    source: Source,
    reference: Reference,
    significance: Any,
) -> tuple[dict[str, RejectionRate[AnyArray]], AnyArray]:
    """Each test's power, and the number of illegal samples, in each case."""
    xp = scheduler.xp
    statistics = study.chosen.statistics
    n = study.n
    count = study.n_resamples
    design = Design(np.int32(n), np.int32(n - study.trim))
    rows = 0
    measure: OneNull | OwnNulls
    if study.own_nulls is None:
        draws = Draws(scheduler, seed, study.null_resamples, stages=study.stages)
        nulls = simulate_nulls(draws, statistics, design, n, reference.with_rows())
        limits = {name: Thresholds.of(null, significance, cases) for name, null in nulls.items()}
        measure = OneNull(limits, statistics, study.ties)
    else:
        levels = for_each_case(significance.astype(scheduler.dtype), cases, significance.ndim, xp)
        measure = OwnNulls(for_each_case(seed, cases, 1, xp), levels, statistics, study.own_nulls)
        widths = [statistic.sized(n).width for statistic in statistics]
        rows = max(study.own_nulls) * max(scheduler.padded(n), *widths)
    sums, invalid = run_study(
        scheduler, source, cases, measure, design, n, reference, count, statistics, rows
    )

    def rate(total: Any) -> RejectionRate[AnyArray]:
        means = (total.astype(float) / count).reshape(cases + total.shape[1:])
        return RejectionRate(*measure.rate(means, count))

    return {name: rate(total) for name, total in sums.items()}, invalid.reshape(cases)


def both(kt: RejectionRate[T], ks: RejectionRate[T]) -> Power[T]:
    """What `power` returns if no statistic is named."""
    return Power(kt.power, ks.power, kt.stderr, ks.stderr)


def smallest_size(power_at: Callable[[int], float], target: float, low: int, most: int) -> int:
    """The size above `low` at which a rising power reaches its target: double, then bisect."""
    high = min(max(FIRST_SIZE, 2 * low), most)
    while (reached := power_at(high)) < target:
        if high == most:
            advice = "; the distribution may lie in the family or close to it, or else raise "
            limit = Argument("max_size", most)
            fault = f"the power is only {reached:.3f} at "
            raise ValueError(Message(fault, limit, advice, Argument("max_size")))
        low = high
        high = min(2 * high, most)
    while high - low > max(1, high // 200):  # finer steps would only follow the noise
        middle = (low + high) // 2
        if power_at(middle) < target:
            low = middle
        else:
            high = middle
    return high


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
    seed = seed_words(key)
    rates, invalid = rejection_rates(scheduler, study, cases, seed, source, reference, level)
    valid = (invalid == 0).reshape(cases + (1,) * level.ndim)
    valid &= jnp.broadcast_to((level > 0) & (level < 1), cases + level.shape)
    return jax.tree.map(lambda a: jnp.where(valid, a, jnp.nan).astype(scheduler.dtype), rates)


class _Options(TypedDict, total=False):
    """The other keywords of `power`, for its overloads."""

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
        significance: The level. An array adds its axes after the parameters'.
        n_resamples: Samples for each value of the parameters.
        null_resamples: The size of the null. The default is 20 times as many, from 10⁵ to 10⁷.
            Under censoring each sample has a null of its own, and gets at least its share of these.
        stages: As in `null_distribution`. The samples stay whole. It cannot go with `censoring`.
        rounding, step: Round the failures to this step, by default to the nearest, and test them
            as `family_test` would with the same two arguments. `rounding` alone describes the ties
            of a sampler.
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
    null_key, sample_key = jax.random.split(checks.key(key))
    level = checks.level("significance", significance)
    scheduler = Scheduler(checks.simulation_type(dtype), batch, mesh)
    study = PowerStudy.of(
        n,
        level,
        scheduler.dtype,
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
    check_precision(study.chosen.statistics, family, scheduler.dtype)
    reference = Reference.of(family, scheduler.dtype)
    recognised = recognise(distribution)
    study = study.against(recognised)
    lifetimes, cases = lifetimes_from(recognised, sample_key, study.n, reference, scheduler.dtype)

    def ages() -> Source:
        return ages_from(recognise(censoring), jax.random.fold_in(null_key, 2), study.n, scheduler)

    source = as_recorded(lifetimes, censoring, ages, step, study.ties, scheduler)
    inputs = null_key, source, fixed_reference(family, scheduler.dtype), jnp.asarray(level)
    rates = _power(*inputs, scheduler=scheduler, study=study, cases=cases)
    return study.chosen.answer(rates, both)
