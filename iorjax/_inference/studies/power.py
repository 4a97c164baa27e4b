"""The power of the tests against a distribution (paper, section 4.3), or each sample's test."""

from typing import Any, Unpack, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._inference.precision import check_precision
from iorjax._inference.pvalues import FEWEST_BEYOND, rejecting_rank
from iorjax._inference.studies import Power, PowerStudy, RejectionRate, Replicates, Run, both
from iorjax._laws.family import Reference
from iorjax._options import OnDevices, Study, with_options
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import fixed_reference
from iorjax._simulate.sources import ages_from
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import recognise
from iorjax._simulate.streams import seed_words
from iorjax._statistics.choice import One, Several, Wanted


def _rates(run: Run, level: Array) -> dict[str, RejectionRate[Array]]:
    """Each test's power, which is NaN where the NumPy layer would raise an error."""
    rates, invalid = run.rates(level, run.nulls())
    valid = (invalid == 0).reshape(run.cases + (1,) * level.ndim)
    # A traced level could not be refused, nor the nulls be sized to it.
    smallest_null = min(run.study.null_size(name) for name in rates)
    resolved = rejecting_rank(level, smallest_null) >= FEWEST_BEYOND
    valid &= jnp.broadcast_to(resolved & (level < 1), run.cases + level.shape)
    return jax.tree.map(lambda a: jnp.where(valid, a, jnp.nan).astype(run.scheduler.dtype), rates)


@core_program
def _study(
    key: Array,
    source: Source,
    reference: Reference,
    level: Array | None,
    *,
    scheduler: Scheduler,
    study: PowerStudy,
    cases: tuple[int, ...],
) -> dict[str, Any]:
    """The power at a level, or with none each sample's test. The key is that of the nulls."""
    run = Run(scheduler, study, cases, seed_words(key), source, reference)
    if level is not None:
        return _rates(run, level)
    replicates, _ = run.replicates(run.nulls())  # an illegal sample's results are NaN already
    return replicates


class _PowerOptions(Study[ArrayLike, ArrayLike], OnDevices, total=False): ...


def _answer(
    key: Array,
    distribution: object,
    n: int,
    statistic: Wanted | None,
    options: _PowerOptions,
    *,
    kept: bool,
) -> Any:
    """What `power` returns, or `simulate` if each sample's test is to be `kept`."""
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
    inputs = null_key, source, fixed, None if kept else jnp.asarray(level)
    results = _study(*inputs, scheduler=scheduler, study=study, cases=cases)
    return study.chosen.answer(results, both)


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
    return _answer(key, distribution, n, statistic, options, kept=False)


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
    return _answer(key, distribution, n, statistic or (), options, kept=True)
