"""Where a family fails.

The proof of the multiscale and omnibus tests' level holds inside any range of knots. So a range
whose own terms exceed the critical value of the whole holds a true departure, and all such claims
are right together.
"""

from collections.abc import Callable

import numpy as np

from iorjax._samples.prepare.cells import slack
from iorjax._samples.sample import Cells
from iorjax._samples.ties import Ties


def flagged_rows(
    first: np.ndarray,
    last: np.ndarray,
    terms: np.ndarray,
    pvalues_of: Callable[[np.ndarray], np.ndarray],
    significance: float,
) -> np.ndarray:
    """The smallest ranges that reject, from the statistic's details: ``(k, 2)`` numbers of rows."""
    knots, numbers = np.unique(np.r_[first, last], return_inverse=True)
    sums = np.full((len(knots), len(knots)), -np.inf)
    first_numbers, last_numbers = numbers.reshape(2, -1)
    np.logaddexp.at(sums, (first_numbers, last_numbers), terms)
    # Now add up all the terms that lie between the knots of a row and a column.
    sums = np.logaddexp.accumulate(sums[::-1])[::-1]
    sums = np.logaddexp.accumulate(sums, axis=1)
    flagged = sums > -np.inf
    flagged[flagged] = pvalues_of(sums[flagged]) <= significance
    # A range is not smallest if it is still flagged without its first or its last stage.
    smallest = flagged.copy()
    smallest[:-1] &= ~flagged[1:]
    smallest[:, 1:] &= ~flagged[:, :-1]
    return knots[np.argwhere(smallest)].astype(int)


def ages_of(
    rows: np.ndarray, times: np.ndarray, cells: Cells, failed: np.ndarray, end: float, ties: Ties
) -> np.ndarray:
    """Ranges of a life table's rows as ages. An end that was spread takes in its whole cell."""
    cells_each_way = 1 if ties.edges_known else 2
    reach = np.where(cells.spread, cells_each_way, 0)
    highs = times + reach * cells.above
    # The edges as they were given: `earliest` lies a little inside, unless it reaches further.
    lows = np.where(cells.spread, np.minimum(times - reach * cells.below, cells.earliest), times)
    lows = np.where(lows > 2 * slack(highs, times), lows, 0)

    def at_rows(edges: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Number 0 is the origin, and the number after the last failure's is the `end`."""
        return np.concatenate([[0], edges[failed], [end]])[numbers]

    low = at_rows(lows, rows[:, 0])
    high = at_rows(highs, rows[:, 1])
    ranges = np.unique(np.stack([low, high], axis=1), axis=0)
    # Keep the ranges that hold no range but themselves.
    holds = (ranges[:, :1] <= ranges[:, 0]) & (ranges[:, 1:] >= ranges[:, 1])
    return ranges[holds.sum(axis=1) == 1]
