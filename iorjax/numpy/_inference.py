"""The Monte Carlo tests."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from iorjax._core.distances import Statistics
from iorjax._core.family import Family, as_family
from iorjax._core.ties import Ties
from iorjax._simulate.inference import metric_for
from iorjax._simulate.runner import check_resamples
from iorjax.numpy._driver import Settings, seed_of
from iorjax.numpy._null import NullSimulator, pvalue
from iorjax.numpy._results import TestResult
from iorjax.numpy._samples import Samples, prepare
from iorjax.numpy._statistics import statistics


def _nulls(samples: Samples, simulator: NullSimulator) -> Statistics[np.ndarray]:
    """One null for all the samples if it suits them all, or else a row for each."""
    failures = samples.failures()
    designs: dict[Any, list[int]] = {}
    xi = samples.reference.xi
    for i in np.flatnonzero(~np.isnan(samples.times[:, 0])).tolist():
        own_xi = xi[i, 0] if samples.reference.shape else None
        designs.setdefault((samples.size[i], failures[i].tobytes(), own_xi), []).append(i)

    def simulate(i: int) -> Statistics[np.ndarray]:
        own = jax.tree.map(lambda xi: np.asarray(xi[i, 0] if xi.ndim else xi), samples.reference)
        return simulator.simulate(failures[i, : samples.size[i]], own)

    if len(designs) == 1:
        (members,) = designs.values()
        return simulate(members[0])
    shape = (len(failures), simulator.n_resamples) if designs else (simulator.n_resamples,)
    nulls = Statistics(*(np.full(shape, np.nan, simulator.settings.dtype) for _ in range(2)))
    for members in designs.values():
        nulls.kt[members], nulls.ks[members] = simulate(members[0])
    return nulls


def both_tests(
    samples: Samples, family: Family, simulator: NullSimulator, keepdims: bool = False
) -> Statistics[TestResult]:
    """The KT and KS tests, which cost no more than one of them."""
    with ThreadPoolExecutor(1) as pool:  # so that the two programs compile side by side
        observed = pool.submit(statistics, samples, simulator.metric)
        nulls = _nulls(samples, simulator)

    def shaped(values: Any) -> Any:
        return samples.axes.reduced(values, keepdims)

    spread = shaped(samples.repeats().any(axis=1) & (samples.ties.ties == "spread"))

    def result(name: str, statistic: np.ndarray, null: np.ndarray) -> TestResult:
        p = pvalue(statistic, null)
        return TestResult(
            statistic=shaped(statistic),
            pvalue=shaped(p),
            pvalue_stderr=shaped(np.sqrt(p * (1 - p) / simulator.n_resamples)),
            null_distribution=null if null.ndim == 1 else null.reshape(*samples.axes.leading, -1),
            ties_spread=spread if spread.ndim else bool(spread),
            n=shaped(samples.size.astype(int)),
            n_failures=shaped(np.count_nonzero(samples.failures(), axis=1)),
            n_missing=shaped(samples.missing),
            statistic_name=name,
            family=family,
            seed=simulator.seed,
        )

    return Statistics(*map(result, Statistics._fields, observed.result(), nulls))


def family_test(
    x: Any,
    family: str | Family,
    *,
    statistic: str = "kt",
    n_resamples: int = 9999,
    ties: str = "spread",
    rounding: str | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    event: Any = None,
    trim: int = 0,
    origin: Any = 0,
    rng: Any = None,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    dtype: Any = None,
    progress: bool | None = None,
) -> TestResult:
    """Test the hypothesis that the distribution lies in a family. See `iorjax.family_test`.

    Samples along `axis` that have the same size and censoring pattern share one null.

    Args:
        x, origin, axis, nan_policy: As in `ttt`.
        rng, dtype, progress: As in `null_distribution`.
        keepdims: Keep the samples' axis in the results, with length 1.

    Example:
        >>> coal = iorjax.datasets.load("coal")
        >>> print(iorjax.numpy.family_test(coal.times, "ihr", rng=0).pvalue < 0.05)
        True
    """
    metric, treatment = metric_for(statistic, norm, against), Ties(ties, rounding)
    settings = Settings.of(family, dtype, progress=progress)
    simulator = NullSimulator(seed_of(rng), check_resamples(n_resamples), metric, settings)
    samples = prepare(
        x,
        event=event,
        trim=trim,
        family=family,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
        ties=treatment,
    )
    return getattr(both_tests(samples, as_family(family), simulator, keepdims), statistic)


def ior_test(
    x: Any,
    *,
    statistic: str = "kt",
    n_resamples: int = 9999,
    ties: str = "spread",
    rounding: str | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    event: Any = None,
    trim: int = 0,
    origin: Any = 0,
    rng: Any = None,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    dtype: Any = None,
    progress: bool | None = None,
) -> TestResult:
    """Test the hypothesis of an increasing odds rate: `family_test` with ``family="ior"``.

    Example:
        >>> iorjax.numpy.ior_test([1, 2, 3, 4, 5], rng=0)
        KT test of IOR
          n            5
          statistic    0
          pvalue       1 (Monte Carlo error 0)
          ties spread  no
          null         9,999 replicates, seed 0
    """
    return family_test(family="ior", **locals())
