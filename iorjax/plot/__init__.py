"""Pictures, drawn with Matplotlib (the ``plot`` extra).

Each function draws on ``ax``, or on a new Axes, and returns it. `power_table` returns a figure.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "plots need Matplotlib: install iorjax with its plot extra, or run `pip install matplotlib`"
    ) from error

from iorjax.plot._results import mse_ratio, null, power, power_table, tail_index_bound
from iorjax.plot._sample import cdf, density, hazard, odds_rate, ttt

__all__ = [
    "cdf",
    "density",
    "hazard",
    "mse_ratio",
    "null",
    "odds_rate",
    "power",
    "power_table",
    "tail_index_bound",
    "ttt",
]
