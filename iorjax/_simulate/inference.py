"""The Monte Carlo tests."""

import math
from functools import partial
from typing import NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from iorjax._core import checks, observed
from iorjax._core.distances import Metric
from iorjax._core.family import Family, Reference
from iorjax._core.sample import Sample, gather
from iorjax._core.statistics import observe
from iorjax._core.ties import Ties
from iorjax._simulate.null import risk_pattern, simulate_nulls
from iorjax._simulate.ranks import pvalue
from iorjax._simulate.runner import Layout, check_resamples
from iorjax._simulate.streams import seed_words


class TestResult(NamedTuple):
    """The outcome of a test.

    Attributes:
        statistic: The observed value, ``(...)``.
        pvalue: Its Monte Carlo p-value, ``(...)``.
        null_distribution: ``(n_resamples,)`` if the samples share a null. With `event` each has
            its own, and so has each ξ of an array; their axes come first.
    """

    statistic: Array
    pvalue: Array
    null_distribution: Array


def metric_for(statistic: str, norm: float, against: str) -> Metric:
    """The distance that a test of this statistic measures."""
    checks.one_of("statistic", statistic, ("kt", "ks"))
    metric = Metric(norm, against)
    if statistic == "kt" and against != "ecdf":
        raise ValueError(f"against={against!r} is an option of KS, so it needs statistic='ks'")
    return metric


@partial(jax.jit, static_argnums=(3, 4, 5, 6))
def _test(
    key: Array,
    sample: Sample,
    reference: Reference,
    name: str,
    count: int,
    metric: Metric,
    ties: Ties,
) -> TestResult:
    both, at_risk = observe(observed.statistics, sample, metric=metric, ties=ties)
    if sample.failed is None:
        at_risk = risk_pattern(at_risk.shape[-1], sample.trim, None, at_risk.dtype)
    nulls = simulate_nulls(seed_words(key), at_risk, reference, metric, count, Layout())
    statistic, null = getattr(both, name)[..., 0], getattr(nulls, name)
    return TestResult(statistic, pvalue(statistic, null), null)


def family_test(
    key: Array,
    x: ArrayLike,
    family: str | Family,
    *,
    statistic: str = "kt",
    n_resamples: int = 9999,
    ties: str = "spread",
    rounding: str | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    event: ArrayLike | None = None,
    trim: int = 0,
) -> TestResult:
    """Test the hypothesis that the distribution lies in a family.

    A small p-value is evidence that it does not. KT's level is proved for the whole family, and
    KS's at the reference only; see docs/method.md. The null has the precision of the data.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order.
        family: "ior", "dor", "ihr", "dhr" or a `Family`.
        statistic: "kt" or "ks".
        n_resamples: The number of null replicates, B. No p-value is below 1 / (B + 1).
        ties: "spread" applies `spread_ties` first. "keep", as in the paper, reads them as evidence.
        rounding: As in `spread_ties`.
        norm, against: As in `ks_statistic`.
        event, trim: As in `ttt`.

    Example:
        >>> x = iorjax.distributions.Weibull(0.5).sample(jax.random.key(0), 200)
        >>> print(iorjax.family_test(jax.random.key(1), x, "ihr").pvalue)
        1e-04
    """
    key = checks.key(key)
    sample, dtype = gather(x, event, trim, family)
    result = _test(
        key,
        sample,
        Reference.of(family, sample.times.dtype),
        checks.one_of("statistic", statistic, ("kt", "ks")),
        check_resamples(n_resamples),
        metric_for(statistic, norm, against),
        Ties(ties, rounding),
    )
    return result._replace(statistic=result.statistic.astype(dtype))


def ior_test(
    key: Array,
    x: ArrayLike,
    *,
    statistic: str = "kt",
    n_resamples: int = 9999,
    ties: str = "spread",
    rounding: str | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    event: ArrayLike | None = None,
    trim: int = 0,
) -> TestResult:
    """Test the hypothesis of an increasing odds rate: `family_test` with ``family="ior"``.

    See Lando, Arab and Oliveira, section 4.

    Example:
        >>> print(iorjax.ior_test(jax.random.key(0), jnp.array([1.0, 2.0, 3.0, 4.0, 5.0])).pvalue)
        1.0
    """
    return family_test(
        key,
        x,
        "ior",
        statistic=statistic,
        n_resamples=n_resamples,
        ties=ties,
        rounding=rounding,
        norm=norm,
        against=against,
        event=event,
        trim=trim,
    )
