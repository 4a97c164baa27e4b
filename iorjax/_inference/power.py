"""The power of the tests against a distribution (paper, section 4.3), and sample sizes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._core.family import Family, Reference
from iorjax._core.observe import check_trim
from iorjax._core.risk import Design
from iorjax._core.sample import Sample, Ties
from iorjax._inference.pvalues import tolerance
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message
from iorjax._public import public
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import Draws
from iorjax._simulate.law import Law
from iorjax._simulate.null import simulate_null
from iorjax._simulate.ranks import check_resolution, kth_largest, rejecting_rank
from iorjax._simulate.sources import for_each_case, source_of
from iorjax._simulate.streams import seed_words, simulation_type
from iorjax._simulate.study import Source, run_study
from iorjax._statistics import named_or_both
from iorjax._statistics.protocol import Statistic, Values, measure
from iorjax._types import A, AnyArray, Seed, T, namespace


@public("iorjax")
class Power(NamedTuple, Generic[T]):
    """Rejection rates and their standard errors, shaped like the distribution's parameters.

    The errors include that of the simulated critical value, which all the parameters share.
    """

    kt: T
    ks: T
    kt_stderr: T
    ks_stderr: T


@public("iorjax")
class RejectionRate(NamedTuple, Generic[T]):
    """The power of one test and its standard error, as in `Power`."""

    power: T
    stderr: T


@pytree
class Rejections:
    """Whether a sample's statistics exceed each threshold, and whether it has none."""

    thresholds: Values
    statistic: Statistic = static()
    ties: Ties = static()

    def __call__(self, sample: Sample[Array], path: Path) -> tuple[Values, Array]:
        return self.count(measure(sample._replace(ties=self.ties), path, statistic=self.statistic))

    def count(self, values: Values) -> tuple[Values, Array]:
        def exceeds(value: Array, threshold: Array) -> Array:
            value = jnp.expand_dims(value[0], range(threshold.ndim)) - tolerance(value.dtype)
            return (value > threshold[..., None]).astype(jnp.int32)

        invalid = jnp.isnan(values[self.statistic.names[0]][0]).astype(jnp.int32)
        return jax.tree.map(exceeds, values, self.thresholds), invalid


class PowerStudy(NamedTuple):
    """What to simulate, apart from the distribution, the family and the level."""

    statistic: Statistic
    ties: Ties
    n: int
    trim: int
    n_resamples: int
    null_resamples: int

    @staticmethod
    def of(
        statistic: Statistic,
        ties: Ties,
        distribution: object,
        n: int,
        trim: int,
        resamples: tuple[int, int | None],
        significance: ArrayLike,
    ) -> "PowerStudy":
        """Check the arguments. By default the null is so large that it adds little error."""
        n, count = checks.whole_number("n", n, 2, MAX_SIZE), checks.resamples(resamples[0])
        trim, nulls = check_trim(trim, n), resamples[1]
        statistic.check_rows(n - trim)
        nulls = max(min(20 * count, 10**7), count, 10**5) if nulls is None else nulls
        nulls = checks.resamples(nulls, "null_resamples")
        check_resolution(significance, nulls, "null_resamples")
        ties = Ties() if isinstance(distribution, Law) else ties  # ours are continuous
        return PowerStudy(statistic, ties, n, trim, count, nulls)


def _thresholds(null: A, significance: A) -> A:
    """The critical values, between those one standard error away: ``(..., *levels, 3)``."""
    xp, count = namespace(null), null.shape[-1]
    rank = rejecting_rank(significance, count)
    error = xp.ceil(xp.sqrt(count * significance * (1 - significance))).astype(rank.dtype)
    return kth_largest(xp.sort(null), xp.stack([rank - error, rank, rank + error], axis=-1))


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
    xp, statistic, n, count = scheduler.xp, study.statistic, study.n, study.n_resamples
    design = Design(np.int32(n), np.int32(n - study.trim))
    draws = Draws(scheduler, seed, study.null_resamples)
    nulls = simulate_null(draws, statistic, design, n, reference.with_rows())
    thresholds = {name: _thresholds(null, significance) for name, null in nulls.items()}
    thresholds = for_each_case(thresholds, cases, significance.ndim + 1, xp)
    rejections = Rejections(thresholds, statistic, study.ties)
    counts, invalid = run_study(
        scheduler, source, cases, rejections, design, n, reference, count, statistic
    )

    def rate(passed: AnyArray) -> RejectionRate[AnyArray]:
        share = (passed.astype(float) / count).reshape(cases + passed.shape[1:])
        # The rates one standard error of the critical value away give what that error adds.
        p, spread = share[..., 1], (share[..., 2] - share[..., 0]) / 2
        return RejectionRate(p, xp.sqrt(p * (1 - p) / count + spread**2))

    return {name: rate(passed) for name, passed in counts.items()}, invalid.reshape(cases)


def as_result(rates: dict[str, RejectionRate[T]], name: str | None) -> Any:
    """What `power` returns."""
    if name is not None:
        return rates[name]
    return Power(rates["kt"].power, rates["ks"].power, rates["kt"].stderr, rates["ks"].stderr)


def smallest_size(power_at: Callable[[int], float], target: float, low: int, most: int) -> int:
    """The size above `low` at which a rising power reaches its target: double, then bisect."""
    high = min(max(32, 2 * low), most)
    while (reached := power_at(high)) < target:
        if high == most:
            advice = "; the distribution may lie in the family or close to it, or else raise "
            limit = Argument("max_size", most)
            fault = f"the power is only {reached:.3f} at "
            raise ValueError(Message(fault, limit, advice, Argument("max_size")))
        low, high = high, min(2 * high, most)
    while high - low > max(1, high // 200):  # finer steps would only follow the noise
        middle = (low + high) // 2
        low, high = (middle, high) if power_at(middle) < target else (low, middle)
    return high


@partial(jax.jit, static_argnums=(0, 1, 2))
def _power(
    scheduler: Scheduler,
    study: PowerStudy,
    cases: tuple[int, ...],
    key: Array,
    source: Source,
    reference: Reference,
    level: Array,
) -> dict[str, RejectionRate[Array]]:
    seed = seed_words(key)
    rates, invalid = rejection_rates(scheduler, study, cases, seed, source, reference, level)
    valid = (invalid == 0).reshape(cases + (1,) * level.ndim)
    valid &= jnp.broadcast_to((level > 0) & (level < 1), cases + level.shape)
    return jax.tree.map(lambda a: jnp.where(valid, a, jnp.nan).astype(scheduler.dtype), rates)


def power(
    key: Array,
    distribution: object,
    n: int,
    *,
    statistic: str | None = None,
    significance: ArrayLike = 0.05,
    n_resamples: int = 10_000,
    null_resamples: int | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    ties: str = "spread",
    rounding: str | None = None,
    trim: int = 0,
    family: str | Family = "ior",
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
) -> Any:
    """How often a test rejects samples of size n from a distribution.

    All values of the parameters share the same random numbers and one null, so that a power curve
    is smooth.

    Args:
        key: A JAX random key.
        distribution: One of `iorjax.distributions`, whose parameters may be arrays. Or an
            estimate, or your own sampler: a function ``(key, shape)``, or an object with such a
            ``sample`` method, that returns ``(..., *shape)``. Any illegal sample gives NaN.
        n: The sample size.
        statistic: "kt", "ks", "multiscale" or "omnibus". None runs KT and KS on the same samples.
        significance: The level. An array adds its axes after the parameters'.
        n_resamples: Samples for each value of the parameters.
        null_resamples: The size of the null. The default is 20 times as many, from 10⁵ to 10⁷.
        norm, against, ties, rounding, trim, family: As in `family_test`.
        dtype, batch, mesh: As in `null_distribution`.

    Returns:
        A `RejectionRate`, or without `statistic` a `Power`.

    Example:
        >>> law = iorjax.distributions.LogLogistic(jnp.array([0.7, 1.0]))
        >>> print(iorjax.power(jax.random.key(0), law, 50, significance=0.1).ks.round(1))
        [0.8 0.1]
    """
    null_key, sample_key = jax.random.split(checks.key(key))
    level = checks.level("significance", significance)
    chosen = named_or_both(statistic, norm, against)
    resamples = n_resamples, null_resamples
    study = PowerStudy.of(chosen, Ties.of(ties, rounding), distribution, n, trim, resamples, level)
    scheduler = Scheduler(simulation_type(dtype), batch, mesh)
    reference = Reference.of(family, scheduler.dtype)
    source, cases = source_of(sample_key, distribution, study.n, reference, scheduler.dtype)
    rates = _power(scheduler, study, cases, null_key, source, reference, jnp.asarray(level))
    return as_result(rates, statistic)
