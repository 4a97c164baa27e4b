"""Where a family fails.

The proof of the multiscale and omnibus tests' level holds inside any range of knots. So a range
whose own terms exceed the critical value of the whole holds a true departure, and all such claims
are right together.
"""

import numpy as np

from iorjax._core.prepare.cells import slack
from iorjax._core.sample import Cells
from iorjax._core.ties import Ties
from iorjax._inference.pvalues import monte_carlo_pvalue


def flagged_rows(
    first: np.ndarray, last: np.ndarray, terms: np.ndarray, null: np.ndarray, significance: float
) -> np.ndarray:
    """The smallest ranges that reject, from the statistic's details: ``(k, 2)`` numbers of rows."""
    knots, numbers = np.unique(np.r_[first, last], return_inverse=True)
    sums = np.full((len(knots), len(knots)), -np.inf)
    np.logaddexp.at(sums, tuple(numbers.reshape(2, -1)), terms)
    # Now the sum of all the terms that lie between the knots of a row and a column.
    sums = np.logaddexp.accumulate(np.logaddexp.accumulate(sums[::-1])[::-1], axis=1)
    flagged = (sums > -np.inf) & (monte_carlo_pvalue(sums, null, np.float64) <= significance)
    smallest = flagged.copy()
    smallest[:-1] &= ~flagged[1:]
    smallest[:, 1:] &= ~flagged[:, :-1]
    return knots[np.argwhere(smallest)].astype(int)


def ages_of(
    rows: np.ndarray, times: np.ndarray, cells: Cells, failed: np.ndarray, end: float, ties: Ties
) -> np.ndarray:
    """Ranges of a life table's rows as ages. An end that was spread takes in its whole cell."""
    reach = np.where(cells.spread, 1 if ties.edges_known else 2, 0)
    # The edges as they were given: `earliest` lies a little inside, unless it reaches further.
    lows = np.where(cells.spread, np.minimum(times - reach * cells.below, cells.earliest), times)
    lows = np.where(lows > 2 * slack(times + reach * cells.above, times), lows, 0)
    edges = [np.concatenate([[0], a[failed], [end]]) for a in (lows, times + reach * cells.above)]
    low = edges[0][rows[:, 0]]
    high = edges[1][rows[:, 1]]
    ranges = np.unique(np.stack([low, high], axis=1), axis=0)
    holds = (ranges[:, :1] <= ranges[:, 0]) & (ranges[:, 1:] >= ranges[:, 1])
    return ranges[holds.sum(axis=1) == 1]
