"""The power of both tests against a distribution."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax._core import checks, observed
from iorjax._core.distances import Metric, Statistics
from iorjax._core.family import Family, Reference
from iorjax._core.paths import Path
from iorjax._core.pytree import STATIC, pytree
from iorjax._core.sample import Ordered, check_trim
from iorjax._core.ties import Ties
from iorjax._limits import MAX_SIZE
from iorjax._simulate.law import Law
from iorjax._simulate.null import risk_pattern, simulate_nulls
from iorjax._simulate.ranks import check_resolution, kth_largest, rejecting_rank, tolerance
from iorjax._simulate.runner import Layout, check_resamples, run
from iorjax._simulate.streams import seed_words, simulation_type
from iorjax._simulate.study import Source, StudyJob, for_each_case, source_of

T = TypeVar("T")


class Power(NamedTuple, Generic[T]):
    """Rejection rates and their standard errors, shaped like the distribution's parameters.

    The errors include that of the simulated critical value, which all the parameters share.
    """

    kt: T
    ks: T
    kt_stderr: T
    ks_stderr: T


@pytree
@dataclass(frozen=True)
class Rejections:
    """Whether a sample's statistics exceed each threshold, and whether it has none."""

    thresholds: Statistics[Any]
    metric: Metric = field(metadata=STATIC)
    ties: Ties = field(metadata=STATIC)

    def __call__(self, ordered: Ordered, path: Path) -> tuple[Statistics[Array], Array]:
        both, _ = observed.statistics(ordered, path, metric=self.metric, ties=self.ties)

        def exceeds(value: Array, threshold: Array) -> Array:
            value = jnp.expand_dims(value[0], range(threshold.ndim)) - tolerance(value.dtype)
            return (value > threshold[..., None]).astype(jnp.int32)

        return jax.tree.map(exceeds, both, self.thresholds), jnp.isnan(both.kt[0]).astype(jnp.int32)


def null_size(null_resamples: int | None, n_resamples: int, significance: Any) -> int:
    """The size of the shared null: by default so large that it adds little to the error."""
    if null_resamples is None:
        null_resamples = max(min(20 * n_resamples, 10**7), n_resamples, 10**5)
    count = check_resamples(null_resamples, "null_resamples")
    check_resolution(significance, count, "null_resamples")
    return count


def ties_for(distribution: Any, ties: str, rounding: str | None) -> Ties:
    """What to do about ties. The package's own distributions are continuous, and have none."""
    chosen = Ties(ties, rounding)
    return Ties() if isinstance(distribution, Law) else chosen


def thresholds(nulls: Statistics[Any], significance: Any, cases: tuple[int, ...], xp: Any) -> Any:
    """The critical values, between those one standard error away: ``(cases, *levels, 3)``."""
    count = nulls.kt.shape[-1]
    rank = rejecting_rank(significance, count, xp)
    error = xp.ceil(xp.sqrt(count * significance * (1 - significance))).astype(rank.dtype)
    ranks = xp.stack([rank - error, rank, rank + error], axis=-1)
    values = jax.tree.map(lambda null: kth_largest(xp.sort(null), ranks, xp), nulls)
    return for_each_case(values, cases, ranks.ndim, xp)


def rates(counts: Statistics[Any], count: int, cases: tuple[int, ...], xp: Any) -> Power[Any]:
    """Rejection rates and their errors, from the numbers of samples past the `thresholds`."""
    shares = [(c / count).reshape(cases + c.shape[1:]) for c in counts]
    errors = [
        xp.sqrt(p[..., 1] * (1 - p[..., 1]) / count + ((p[..., 2] - p[..., 0]) / 2) ** 2)
        for p in shares
    ]
    return Power(shares[0][..., 1], shares[1][..., 1], errors[0], errors[1])


class _Plan(NamedTuple):
    n: int
    n_resamples: int
    null_count: int
    cases: tuple[int, ...]
    dtype: np.dtype
    metric: Metric
    ties: Ties
    layout: Layout


@partial(jax.jit, static_argnums=0)
def _power(
    plan: _Plan, key: Array, source: Source, significance: Array, trim: Array, reference: Reference
) -> Power[Array]:
    at_risk = risk_pattern(plan.n, trim, None, plan.dtype)
    nulls = simulate_nulls(
        seed_words(key), at_risk, reference, plan.metric, plan.null_count, plan.layout
    )
    measure = Rejections(thresholds(nulls, significance, plan.cases, jnp), plan.metric, plan.ties)
    references = for_each_case(reference, plan.cases, 0, jnp)
    job = StudyJob(source, measure, references, jnp.int32(plan.n), trim)
    counts, invalid = run(job, plan.n_resamples, plan.layout)
    result = rates(counts, plan.n_resamples, plan.cases, jnp)
    valid = (invalid == 0).reshape(plan.cases + (1,) * significance.ndim)
    valid &= jnp.broadcast_to((significance > 0) & (significance < 1), result.kt.shape)
    return Power(*(jnp.where(valid, value, jnp.nan).astype(plan.dtype) for value in result))


def power(
    key: Array,
    distribution: Any,
    n: int,
    *,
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
) -> Power[Array]:
    """How often KT and KS reject samples of size n from a distribution.

    Both tests see the same samples, and all values of the parameters share the same random
    numbers and one null, so that a power curve is smooth.

    Args:
        key: A JAX random key.
        distribution: One of `iorjax.distributions`, whose parameters may be arrays. Or an
            estimate, or your own sampler: a function ``(key, shape)``, or an object with such a
            ``sample`` method, that returns ``(..., *shape)``. Any illegal sample gives NaN.
        n: The sample size.
        significance: The level. An array adds its axes after the parameters'.
        n_resamples: Samples for each value of the parameters.
        null_resamples: The size of the null. The default is 20 times as many, from 10⁵ to 10⁷.
        norm, against, ties, rounding, trim, family: As in `family_test`.
        dtype, batch, mesh: As in `null_distribution`.

    Example:
        >>> law = iorjax.distributions.LogLogistic(jnp.array([0.7, 1.0]))
        >>> print(iorjax.power(jax.random.key(0), law, 50, significance=0.1).ks.round(1))
        [0.8 0.1]
    """
    null_key, sample_key = jax.random.split(checks.key(key))
    n, count = checks.whole_number("n", n, 2, MAX_SIZE), check_resamples(n_resamples)
    significance, dtype = checks.level("significance", significance), simulation_type(dtype)
    reference = Reference.of(family, dtype)
    source, cases = source_of(sample_key, distribution, n, reference, dtype)
    plan = _Plan(
        *(n, count, null_size(null_resamples, count, significance), cases, dtype),
        *(Metric(norm, against), ties_for(distribution, ties, rounding), Layout.of(batch, mesh)),
    )
    trimmed = np.int32(check_trim(trim, n))
    return _power(plan, null_key, source, jnp.asarray(significance), trimmed, reference)
