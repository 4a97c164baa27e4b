"""iorjax with SciPy's conventions, for people who need not know JAX.

The functions of `iorjax.numpy` take lists, arrays, and pandas and Polars objects, and return NumPy
values. A sample lies along ``axis=0``. In place of a key, ``rng=`` takes a seed, a
`numpy.random.Generator` or None. Observed statistics and estimates are float64, and simulations are
float32 unless ``dtype=`` says otherwise. Bad input raises an error that names the cause.
"""

from iorjax._band.band import Interval
from iorjax._estimates.isotonic import Hull
from iorjax._groups.comparison import Effect, GroupTest
from iorjax._host.band import Band
from iorjax._host.estimate import Estimate, SmoothEstimate, StepEstimate
from iorjax._host.groups import Comparison
from iorjax._host.incidence import CumulativeIncidence
from iorjax._host.likelihood.prediction import Prediction
from iorjax._host.likelihood.regression import Regression
from iorjax._host.results import TailIndexBound, TestResult, Violations
from iorjax._inference.studies import Power, RejectionRate, Replicates
from iorjax._laws.family import Family
from iorjax._runtime.cache import enable_cache
from iorjax._statistics.distances import Statistics
from iorjax._statistics.on_table import on_table
from iorjax.numpy import distributions
from iorjax.numpy._fit import confidence_band, cumulative_incidence, fit
from iorjax.numpy._groups import compare
from iorjax.numpy._null import critical_value, null_distribution, pvalue
from iorjax.numpy._regression import concordance, log_likelihood, regress
from iorjax.numpy._statistics import (
    concave_majorant,
    convex_minorant,
    isotonic_regression,
    ks_statistic,
    kt_statistic,
    multiscale_statistic,
    omnibus_statistic,
    spread_ties,
    trend_statistic,
    ttt,
)
from iorjax.numpy._studies import mse_ratio, power, power_table, sample_size, simulate
from iorjax.numpy._tests import family_test, ior_test, tail_index_bound, violations

__all__ = [
    "Band",
    "Comparison",
    "CumulativeIncidence",
    "Effect",
    "Estimate",
    "Family",
    "GroupTest",
    "Hull",
    "Interval",
    "Power",
    "Prediction",
    "Regression",
    "RejectionRate",
    "Replicates",
    "SmoothEstimate",
    "Statistics",
    "StepEstimate",
    "TailIndexBound",
    "TestResult",
    "Violations",
    "compare",
    "concave_majorant",
    "concordance",
    "confidence_band",
    "convex_minorant",
    "critical_value",
    "cumulative_incidence",
    "distributions",
    "enable_cache",
    "family_test",
    "fit",
    "ior_test",
    "isotonic_regression",
    "ks_statistic",
    "kt_statistic",
    "log_likelihood",
    "mse_ratio",
    "multiscale_statistic",
    "null_distribution",
    "omnibus_statistic",
    "on_table",
    "power",
    "power_table",
    "pvalue",
    "regress",
    "sample_size",
    "simulate",
    "spread_ties",
    "tail_index_bound",
    "trend_statistic",
    "ttt",
    "violations",
]
