"""Where a family fails.

The proof of the multiscale test's level holds inside any range of knots. So a range whose own
windows exceed the critical value of the whole holds a true departure, and all such claims are
right together.
"""

import numpy as np

from iorjax._inference.pvalues import monte_carlo_pvalue
from iorjax._statistics.multiscale import FIRST, LAST

_INSIDE = (FIRST[:, None] <= FIRST) & (LAST[:, None] >= LAST)
"""Whether the window of a column lies in that of a row."""


def flagged_rows(
    knots: np.ndarray, terms: np.ndarray, null: np.ndarray, significance: float
) -> np.ndarray:
    """The smallest ranges that reject, from the statistic's details: ``(k, 2)`` numbers of rows."""
    sums = np.logaddexp.reduce(np.where(_INSIDE, terms, -np.inf), axis=1)
    flagged = (terms > -np.inf) & (monte_carlo_pvalue(sums, null, np.float64) <= significance)
    smallest = flagged & ((_INSIDE & flagged).sum(axis=1) == 1)
    return np.stack([knots[FIRST[smallest]], knots[LAST[smallest] + 1]], axis=1).astype(int)


def ages_of(rows: np.ndarray, failures: np.ndarray, end: float, rounded: bool) -> np.ndarray:
    """Ranges of a life table's rows as ages, given the failure times and the end of observation.

    A `rounded` time that is tied may truly lie as far off as the next distinct one.
    """
    ages = np.concatenate([[0], failures, [end]])
    low, high = ages[rows].T
    if rounded:
        tied = [
            np.searchsorted(failures, t, "right") - np.searchsorted(failures, t) > 1
            for t in (low, high)
        ]
        low = np.where(tied[0], ages[np.searchsorted(failures, low)], low)
        high = np.where(tied[1], ages[np.searchsorted(failures, high, "right") + 1], high)
    ranges = np.unique(np.stack([low, high], axis=1), axis=0)
    holds = (ranges[:, :1] <= ranges[:, 0]) & (ranges[:, 1:] >= ranges[:, 1])
    return ranges[holds.sum(axis=1) == 1]
