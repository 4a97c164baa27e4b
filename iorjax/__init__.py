"""Nonparametric inference about lifetimes with an increasing odds rate, in JAX.

`iorjax` has pure functions for ``jit``, ``vmap`` and ``grad``. A sample lies along the last axis,
unsorted, and the dtype follows the input. A row with a NaN, infinite or negative time gives NaN,
and a NaN gradient, for that row alone. `iorjax.numpy` has the same names with SciPy's conventions.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from iorjax._stored import alias_moved_modules

__version__ = "0.5.0"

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
    "Regression",
    "RejectionRate",
    "Replicates",
    "SmoothEstimate",
    "Statistics",
    "StepEstimate",
    "TestResult",
    "compare",
    "concave_majorant",
    "concordance",
    "confidence_band",
    "convex_minorant",
    "critical_value",
    "cumulative_incidence",
    "distributions",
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
    "pvalue",
    "regress",
    "simulate",
    "spread_ties",
    "trend_statistic",
    "ttt",
]

if TYPE_CHECKING:
    from iorjax import classical as classical
    from iorjax import datasets as datasets
    from iorjax import numpy as numpy
    from iorjax import plot as plot
    from iorjax._api import *
else:  # a type checker that saw this would accept any name

    def __getattr__(name: str) -> Any:
        # Names load on first use, so that the command can answer --help without importing JAX.
        if name in ("classical", "datasets", "distributions", "numpy", "plot"):
            return import_module(f"iorjax.{name}")
        if name in __all__:
            return globals().setdefault(name, getattr(import_module("iorjax._api"), name))
        raise AttributeError(f"module 'iorjax' has no attribute {name!r}")


alias_moved_modules()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
