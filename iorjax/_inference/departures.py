"""What tests say of a departure from a family: at which ages it lies, and how far it goes.

The proof of the multiscale and omnibus tests' level holds inside any range of knots. So a range
whose own terms exceed the critical value of the whole holds a true departure, and all such claims
are right together. `lower_bound` instead tests a row of classes, to bound the data's own ξ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iorjax._choices import MIN_XI
from iorjax._inference.tests import Tests, run_tests
from iorjax._laws.family import Reference
from iorjax._samples.prepare.cells import slack
from iorjax._samples.sample import Cells, Sample, Ties
from iorjax._simulate.frames import Draws

XI_GRID = np.concatenate([np.arange(-20, 40) / 20, np.arange(8, 21) / 4])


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


def lower_bound(
    draws: Draws,
    tests: Tests,
    name: str,
    sample: Sample[np.ndarray],
    grid: np.ndarray,
    significance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The last ξ of the grid's first run of rejections by the named test, and all the p-values.

    The classes are nested, so testing upwards needs no correction for multiplicity.
    """

    def pvalue(xi: float) -> np.ndarray:
        # As an array, even ξ = 1 runs the one program that serves the whole grid.
        reference = Reference(np.asarray(xi, sample.times.dtype), True)
        at_xi = replace(sample, reference=reference)
        outcomes, _ = run_tests(draws, tests, at_xi, reference, only=name)
        return np.asarray(outcomes[name].pvalue)

    pvalues = np.stack([pvalue(xi) for xi in grid], axis=-1)
    rejections = np.cumprod(pvalues <= significance, axis=-1).sum(axis=-1)
    lower = np.append(MIN_XI, grid)[rejections]
    return np.where(np.isnan(pvalues[..., 0]), np.nan, lower), pvalues
