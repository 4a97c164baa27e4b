"""The power of the tests against a distribution (paper, section 4.3), or each sample's test."""

from collections.abc import Callable
from typing import Any, NamedTuple, Unpack, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._inference.precision import check_precision
from iorjax._inference.studies import Power, PowerStudy, RejectionRate, Replicates, Run, both
from iorjax._laws.family import Reference
from iorjax._options import OnDevices, Study, with_options
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import fixed_reference
from iorjax._simulate.ranks import FEWEST_BEYOND, rejecting_rank
from iorjax._simulate.sources import ages_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import recognise
from iorjax._simulate.streams import seed_words
from iorjax._statistics.choice import One, Several, Wanted
from iorjax._types import AnyArray, T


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
) -> dict[str, Replicates[AnyArray]]:
    run = Run(scheduler, study, cases, seed_words(key), source, reference)
    replicates, _ = run.replicates(run.nulls())  # an illegal sample's results are NaN already
    return replicates


class _PowerOptions(Study[ArrayLike, ArrayLike], OnDevices, total=False): ...


class _Assembled(NamedTuple):
    """The arguments of the two programs."""

    scheduler: Scheduler
    study: PowerStudy
    cases: tuple[int, ...]
    key: Array
    """The key of the nulls. The source has its own."""
    source: Source
    reference: Reference
    level: AnyArray

    def call(self, program: Callable[..., T], *traced: Array) -> T:
        shared = self.key, self.source, self.reference
        return program(
            *shared, *traced, scheduler=self.scheduler, study=self.study, cases=self.cases
        )


def _assemble(
    key: Array,
    distribution: object,
    n: int,
    statistic: Wanted | None,
    options: _PowerOptions,
    *,
    kept: bool,
) -> _Assembled:
    family = options["family"]
    level = checks.level("significance", options["significance"])
    dtype = checks.simulation_type(options["dtype"])
    scheduler = Scheduler(dtype, options["batch"], options["mesh"])
    study = PowerStudy.of(n, statistic, level, dtype, options, kept=kept)
    null_key, sample_key = jax.random.split(checks.key(key))
    check_precision(study.chosen.statistics, family, dtype)
    reference = Reference.of(family, dtype)
    recognised = recognise(distribution)
    study = study.against(recognised)

    def ages() -> Source:
        censoring = recognise(options["censoring"])
        return ages_from(censoring, jax.random.fold_in(null_key, 2), study.n, scheduler)

    source, cases = study.source([recognised], sample_key, ages, reference, scheduler, options)
    fixed = fixed_reference(family, dtype)
    return _Assembled(scheduler, study, cases, null_key, source, fixed, level)


@overload
def power(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: None = ...,
    **options: Unpack[_PowerOptions],
) -> Power[Array]: ...
@overload
def power(
    key: Array, distribution: object, n: int, *, statistic: One, **options: Unpack[_PowerOptions]
) -> RejectionRate[Array]: ...
@overload
def power(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: Several,
    **options: Unpack[_PowerOptions],
) -> dict[str, RejectionRate[Array]]: ...
@with_options
def power(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: Wanted | None = None,
    **options: Unpack[_PowerOptions],
) -> Any:
    """How often a test rejects samples of size n from a distribution.

    All values of the parameters share one null. For the package's own distributions they share
    their random numbers too, so that a power curve is smooth. A sampler's values get whatever
    numbers it draws for them: see docs/studies.md.

    An array of `significance` adds its axes after the parameters'. A traced level that the null is
    too small for gives NaN. With `stages` only the null is staged, and the samples stay whole.

    Args:
        key: A JAX random key.
        distribution: One of `iorjax.distributions`, whose parameters may be arrays. Or an
            estimate, or your own sampler: a function ``(key, shape)``, or an object with such a
            ``sample`` method, as NumPyro's and distrax's have. Any other axes of its result are
            taken as the parameters'. Any illegal sample gives NaN.
        n: The sample size.
        statistic: As in `null_distribution`. None runs KT and KS on the same samples.

    Returns:
        A `RejectionRate`, or without `statistic` a `Power`. For a tuple of statistics it is a
        dictionary of rates by name.

    Example:
        >>> law = iorjax.distributions.LogLogistic(jnp.array([0.7, 1.0]))
        >>> print(iorjax.power(jax.random.key(0), law, 50, significance=0.1).ks.round(1))
        [0.8 0.1]
    """
    assembled = _assemble(key, distribution, n, statistic, options, kept=False)
    rates = assembled.call(_power, jnp.asarray(assembled.level))
    return assembled.study.chosen.answer(rates, both)


@overload
def simulate(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: One = ...,
    **options: Unpack[_PowerOptions],
) -> Replicates[Array]: ...
@overload
def simulate(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: Several,
    **options: Unpack[_PowerOptions],
) -> dict[str, Replicates[Array]]: ...
@with_options
def simulate(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: Wanted = "kt",
    **options: Unpack[_PowerOptions],
) -> Any:
    """The statistic and the p-value of each sample that `power` tests, given the same arguments.

    So the share of p-values that are at most the level is the power. Under censoring that holds
    up to a small error, since each p-value then has a null of its own, of 50/`significance`
    replicates. A sample that is illegal, or has too few failures for the test, gives NaN.

    Here `significance` is the least level at which the p-values will be read.

    Args:
        key, distribution, n, statistic: As in `power`.

    Returns:
        `Replicates`, whose arrays have the axes of the parameters and then ``n_resamples``. For
        several statistics it is a dictionary of them by name, all of the same samples.

    Example:
        >>> law = iorjax.distributions.LogLogistic(jnp.array([0.7, 1.0]))
        >>> each = iorjax.simulate(jax.random.key(0), law, 50, statistic="ks")
        >>> print(each.pvalue.shape, (each.pvalue <= 0.1).mean(axis=-1).round(1))
        (2, 10000) [0.8 0.1]
    """
    assembled = _assemble(key, distribution, n, statistic or (), options, kept=True)
    return assembled.study.chosen.answer(assembled.call(_simulate))
