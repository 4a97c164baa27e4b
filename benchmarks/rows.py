"""The rows of `everything.py` for the library: a call, its peer, and how well they must agree."""

import re
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.optimize
import scipy.stats

from benchmarks import peer_plain as plain
from benchmarks import peer_scipy
from iorjax.classical import bickel_doksum, cumulative_ttt, proschan_pyke
from iorjax.distributions import LogLogistic, Weibull

AGES = np.linspace(0.1, 1.2, 100)
SHARES = np.array([0.1, 0.5, 0.9])
STEP = 0.01
GRID = np.r_[np.arange(-20, 40) / 20, np.arange(8, 21) / 4]
"""The default grid of `tail_index_bound`."""


class Data(NamedTuple):
    """The arrays that the rows read, each with a value for every unit."""

    x: Any
    """Weibull lifetimes of shape 1.5."""
    borderline: Any
    """LL(1) lifetimes. Their p-values lie neither at 0 nor at 1, and so are worth comparing."""
    exponential: Any
    rounded: Any
    seen: Any
    """With `event`, the Weibull lifetimes with about a quarter censored."""
    event: Any
    group: Any
    covariates: Any
    """Three normal columns. The first serves as noise and as log risks too."""
    noise: Any

    @staticmethod
    def of(n: int) -> "Data":
        rng = np.random.default_rng(0)
        x, limit = rng.weibull(1.5, n), rng.exponential(3, n)
        covariates = rng.normal(size=(n, 3))
        return Data(
            x=x,
            borderline=rng.pareto(1, n),
            exponential=rng.exponential(size=n),
            rounded=STEP * np.ceil(x / STEP),
            seen=np.minimum(x, limit),
            event=x <= limit,
            group=np.arange(n) % 2,
            covariates=covariates,
            noise=covariates[:, 0].copy(),
        )

    @property
    def n(self) -> int:
        return len(self.x)

    def shape(self, distance: float) -> float:
        """A log-logistic shape outside IOR, against which the power is much the same at any n."""
        return np.exp(-distance / self.n**0.5)


def replicates(n: int) -> int:
    """For simulations that draw every unit: 9,999 up to n = 2000, and 199 from n = 10⁵."""
    return int(np.clip(2 * 10**7 // n, 200, 10**4)) - 1


class Row(NamedTuple):
    """One job, as we do it and as a peer does."""

    title: str
    """It has each public function that the row stands for in backticks."""
    ours: Callable[..., Any]
    """It takes a layer and the data, and in a row that has a `count`, that too."""
    peer_name: str
    peer: Callable[..., Any]
    """It takes the same, but no layer."""
    tolerance: float | None = None
    """How far the answers may differ, or None if the peer does another analysis.

    With a `count` it is the standard deviation that one replicate would leave."""
    count: Callable[[int], int] | None = None
    """The number of replicates at each size."""
    share: int = 1
    """The peer runs one replicate in so many."""
    largest: int | None = None
    """The size beyond which the row would take too long."""
    peer_precision: str = "float64"
    answer: Callable[[Any], Any] = lambda result: result
    """The part of our result that the peer gives too. The whole result is timed."""
    jit: bool = True
    """Whether the core's call goes under `jax.jit`. It never does in a row that has a `count`:
    such a call is one program already, and compiles sooner when it is made plainly."""

    @property
    def names(self) -> list[str]:
        return re.findall(r"`([\w.]+)", self.title)


def lifelines() -> ModuleType:
    """Imported late, since the tests read the rows and have no lifelines."""
    return import_module("benchmarks.peer_lifelines")


def likelihood() -> ModuleType:
    return import_module("benchmarks.likelihood")


@cache
def _plain_cox() -> Callable[..., jax.Array]:
    return jax.jit(likelihood().plain_cox)


def _kaplan_meier(d: Data, *_: int) -> np.ndarray:
    return lifelines().kaplan_meier(d.seen, d.event, AGES)


def _cox(d: Data) -> np.ndarray:
    return likelihood().by_lifelines(d.seen, d.event, d.covariates)


def _usual(_: int) -> int:
    return 9999


_SORT_AND_REGRESS = "a sort and SciPy's regression"
_KT_ALONE = "KT by a sort and SciPy's regression"
_LOOP = "a SciPy loop"
_KAPLAN_MEIER = "lifelines' Kaplan–Meier with its bounds"

STATISTICS = [
    Row(
        "`kt_statistic`",
        lambda ior, d: ior.kt_statistic(d.x),
        _SORT_AND_REGRESS,
        lambda d: plain.kt(d.x),
        1e-4,
    ),
    Row(
        "`ks_statistic`",
        lambda ior, d: ior.ks_statistic(d.x),
        _SORT_AND_REGRESS,
        lambda d: peer_scipy.statistics(d.x[None])[1, 0],
        1e-4,
    ),
    *(
        Row(
            f"`{name}`",
            lambda ior, d, name=name: getattr(ior, name)(d.x),
            _KT_ALONE,
            lambda d: plain.kt(d.x),
        )
        for name in ("trend_statistic", "multiscale_statistic", "omnibus_statistic")
    ),
    Row("`ttt`", lambda ior, d: ior.ttt(d.x), "a sort and a sum", lambda d: plain.ttt(d.x), 1e-4),
    Row(
        "`spread_ties`",
        lambda ior, d: ior.spread_ties(d.rounded, step=STEP, rounding="up"),
        "spreading evenly in NumPy",
        lambda d: plain.spread_evenly(d.rounded, STEP),
    ),
    Row(
        "`isotonic_regression`",
        lambda ior, d: ior.isotonic_regression(d.noise),
        "SciPy's",
        lambda d: scipy.optimize.isotonic_regression(d.noise).x,
        1e-4,
    ),
    Row(
        "`concave_majorant`, and so `convex_minorant`",
        lambda ior, d: ior.concave_majorant(d.x, d.noise),
        _SORT_AND_REGRESS,
        lambda d: plain.majorant(d.x, d.noise),
        1e-3,
        answer=lambda hull: hull.values,
    ),
    Row(
        "`pvalue`, of n replicates",
        lambda ior, d: ior.pvalue(1.0, d.x),
        "a count in NumPy",
        lambda d: plain.pvalue(1.0, d.x),
        1e-4,
    ),
    Row(
        "`critical_value`, of n replicates",
        lambda ior, d: ior.critical_value(d.x, 0.05),
        "NumPy's partition",
        lambda d: plain.critical_value(d.x, 0.05),
        1e-6,
    ),
]

ESTIMATES = [
    Row(
        "`fit(x).cdf(t)`",
        lambda ior, d: ior.fit(d.x).cdf(AGES),
        _SORT_AND_REGRESS,
        lambda d: plain.fitted_cdf(d.x, AGES),
        1e-4,
    ),
    Row(
        "`fit(x).smooth(h).cdf(t)`",
        lambda ior, d: ior.fit(d.x).smooth(0.2).cdf(AGES),
        "the same, and a sum over the jumps",
        lambda d: plain.smoothed_cdf(d.x, 0.2, AGES),
        1e-4,
    ),
    Row(
        "`confidence_band`, pointwise",
        lambda ior, d: ior.confidence_band(d.seen, event=d.event, family=None, pointwise=True).cdf(
            AGES
        ),
        _KAPLAN_MEIER,
        _kaplan_meier,
        jit=False,
    ),
    Row(
        "`confidence_band` of a class",
        lambda ior, d, b: ior.confidence_band(d.seen, event=d.event, n_resamples=b).cdf(AGES),
        _KAPLAN_MEIER,
        _kaplan_meier,
        count=_usual,
    ),
    Row(
        "`cumulative_incidence`",
        lambda ior, d: ior.cumulative_incidence(
            d.seen, event=d.event & (d.group == 0), competing=d.event & (d.group == 1)
        ).cdf(AGES),
        "lifelines' Aalen–Johansen with no variance",
        lambda d: lifelines().incidence(d.seen, d.event * (1 + d.group), AGES),
        1e-4,
    ),
    Row(
        "`compare`",
        lambda ior, d, b: ior.compare(d.seen, d.group, event=d.event, n_resamples=b),
        "lifelines' log-rank test",
        lambda d, _: lifelines().logrank(d.seen, d.group, d.event),
        0.1,
        _usual,
        answer=lambda result: result.logrank.statistic,
    ),
    Row(
        "`regress` on 3 covariates, hazards",
        lambda ior, d: ior.regress(d.seen, d.covariates, event=d.event, model="hazards"),
        "lifelines' Cox model",
        _cox,
        1e-4,
        answer=lambda result: result.coefficients,
        jit=False,
    ),
    Row(
        "`regress` on 3 covariates, odds",
        lambda ior, d: ior.regress(d.seen, d.covariates, event=d.event),
        "lifelines' Cox model",
        _cox,
        jit=False,
    ),
    Row(
        "`log_likelihood`, hazards",
        lambda ior, d: (
            ior.log_likelihood(d.seen, log_risk=d.noise, event=d.event, model="hazards") / d.n
        ),
        "a plain JAX Cox loss",
        lambda d: _plain_cox()(d.noise, d.seen, d.event) / d.n,
        1e-3,
        peer_precision="float32",
    ),
    Row(
        "`concordance`",
        lambda ior, d: ior.concordance(d.seen, d.noise, event=d.event),
        "lifelines'",
        lambda d: lifelines().concordance(d.seen, d.noise, d.event),
        1e-4,
    ),
]


def _weighted_sums(ior: Any, d: Data, b: int) -> list[Any]:
    both = cumulative_ttt, bickel_doksum
    results = ior.family_test(d.exponential, "dhr", statistic=both, ties="keep", n_resamples=b)
    return [results[one.__name__].pvalue for one in both]


def _plain_weighted_sums(d: Data, b: int) -> np.ndarray:
    at_risk = np.arange(d.n, 0, -1)
    weights = np.stack([at_risk - 1, -np.log(np.cumsum(1 / at_risk))])
    return plain.weighted_sum_tests(d.exponential, weights, b)


TESTS = [
    Row(
        "`ior_test`, and so `family_test`: KT",
        lambda ior, d, b: ior.ior_test(d.borderline, n_resamples=b).pvalue,
        _LOOP,
        lambda d, b: plain.kt_test(d.borderline, b),
        0.5,
        replicates,
    ),
    Row(
        "`ior_test`: omnibus",
        lambda ior, d, b: ior.ior_test(d.borderline, statistic="omnibus", n_resamples=b).pvalue,
        "KT's test by a SciPy loop",
        lambda d, b: plain.kt_test(d.borderline, b),
        count=_usual,
        share=100,
    ),
    Row(
        "`family_test` with `on_table`: `cumulative_ttt` and `bickel_doksum`",
        _weighted_sums,
        "a NumPy loop",
        _plain_weighted_sums,
        0.5,
        replicates,
    ),
    Row(
        "`family_test`: `proschan_pyke`",
        lambda ior, d, b: (
            ior.family_test(
                d.exponential, "dhr", statistic=proschan_pyke, ties="keep", n_resamples=b
            ).pvalue
        ),
        "SciPy's Kendall test, which simulates nothing",
        lambda d, _: (
            scipy.stats.kendalltau(
                range(d.n), plain.rises(d.exponential), alternative="less"
            ).pvalue
        ),
        0.5,
        replicates,
    ),
    Row(
        "`violations`, censored",
        lambda ior, d, b: ior.violations(d.seen, event=d.event, family="dhr", n_resamples=b).pvalue,
        _KAPLAN_MEIER,
        _kaplan_meier,
        count=_usual,
    ),
    Row(
        "`tail_index_bound`",
        lambda ior, d, b: ior.tail_index_bound(d.borderline, n_resamples=b).pvalue,
        _LOOP,
        lambda d, b: plain.kt_tests(d.borderline, GRID, b),
        0.5,
        lambda n: replicates(n) // 2,
        share=20,
    ),
    Row(
        "`null_distribution`",
        lambda ior, d, b: np.mean(ior.null_distribution(d.n, b), axis=1) * d.n**0.5,
        _LOOP,
        lambda d, b: np.mean(peer_scipy.null(d.n, b), axis=1) * d.n**0.5,
        0.6,
        replicates,
    ),
]


def _sizes(b: int) -> dict[str, Any]:
    return {"statistic": "kt", "n_resamples": b, "null_resamples": b}


STUDIES = [
    Row(
        "`power`",
        lambda ior, d, b: ior.power(LogLogistic(d.shape(2)), d.n, **_sizes(b)).power,
        _LOOP,
        lambda d, b: plain.loglogistic_power([d.shape(2)], d.n, b, b)[0],
        1,
        replicates,
    ),
    Row(
        "`simulate`",
        lambda ior, d, b: np.mean(ior.simulate(LogLogistic(d.shape(2)), d.n, **_sizes(b)).pvalue),
        _LOOP,
        lambda d, b: np.mean(plain.loglogistic_pvalues([d.shape(2)], d.n, b, b)),
        0.4,
        replicates,
    ),
    Row(
        "`power_table` of 2 shapes",
        lambda ior, d, b: ior.power_table(
            {"LL": LogLogistic(np.array([d.shape(2), d.shape(4)]))}, d.n, **_sizes(b)
        )["power"],
        _LOOP,
        lambda d, b: plain.loglogistic_power([d.shape(2), d.shape(4)], d.n, b, b),
        1,
        replicates,
    ),
    Row(
        "`sample_size`, where the answer is near n",
        lambda ior, d, b: np.log(ior.sample_size(LogLogistic(d.shape(4)), n_resamples=b)),
        _LOOP,
        lambda d, b: np.log(plain.loglogistic_size(d.shape(4), b, 20 * b)),
        1.5,
        lambda _: 10**4,
        share=100,
        largest=500,
    ),
    Row(
        "`mse_ratio`",
        lambda ior, d, b: ior.mse_ratio(Weibull(1.5), d.n, SHARES, n_resamples=b),
        _LOOP,
        lambda d, b: plain.weibull_mse_ratio(1.5, d.n, SHARES, b),
        1.5,
        replicates,
    ),
    Row(
        "`distributions.Gamma(a).cdf(x)`",
        lambda ior, d: ior.distributions.Gamma(2.5).cdf(d.x),
        "SciPy's",
        lambda d: scipy.stats.gamma.cdf(d.x, 2.5),
        1e-5,
    ),
]

ROWS = [*STATISTICS, *ESTIMATES, *TESTS, *STUDIES]
