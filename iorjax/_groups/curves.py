"""The Kaplan–Meier curves of a pair of groups, and the variance of the areas under them.

With strata, a group has a curve in each. Its *standardised* curve is their average, in which each
stratum has its share of all the groups' units. So the groups are compared on one mix of strata.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._groups.inside import cell_hazard, doubt_of_place
from iorjax._groups.segments import Segments
from iorjax._groups.spans import Span, worth_of
from iorjax._groups.table import Counts, GroupTable, over, totals
from iorjax._types import namespace


class Curves(NamedTuple):
    """The arrays are ``(2, ties)``, but for `variance` and `units`."""

    survival: Any
    drops: Any
    hazard: Any
    """That of each cell."""
    scatter: Any
    """The variance of the `survival`."""
    variance: Any
    """That of the area, as ``(2, strata)``."""
    doubtful: tuple[Any, Any]
    """The part of the `drops` that may lie at the start of its cell, and at the end."""
    units: Any = None
    """How many units the variance of each standardised area is worth."""

    @staticmethod
    def of(counts: Counts, cost: Any, strata: Segments) -> "Curves":
        """A curve for each group in each stratum. A failure shortens its life by the `cost`."""
        xp = namespace(cost)
        logs = counts.log_survival(strata)
        survival = xp.exp(logs)
        share = over(counts.failed, counts.failed + counts.survived)
        drops = xp.exp(strata.before(logs)) * share
        # Greenwood's formula: each failure's hazard is uncertain, and scales the area after it.
        area_after = survival * cost - strata.later(drops * cost)
        doubt = xp.where(counts.survived > 0, over(share, counts.survived), 0)
        scatter = survival**2 * strata.running(doubt)
        variance = strata.sum(area_after**2 * doubt)
        hazard = cell_hazard(counts)
        # A cell that takes nearly all of one group bounds it by the other, unless it takes both.
        early = doubt_of_place(hazard)
        doubtful = drops * early, drops * xp.minimum(early[:1], early[1:])
        return Curves(survival, drops, hazard, scatter, variance, doubtful)

    @staticmethod
    def standardised(counts: Counts, cost: Any, table: GroupTable, span: Span) -> "Curves":
        """From a table with strata. They and the `cost` have the pooled table's columns."""
        xp = namespace(cost)
        strata = table.columns
        shape = 2, cost.shape[1]
        cost = cost[:, table.pooled]
        own = Curves.of(counts, cost, strata)
        weight = strata.each(span.shares[None])

        def pooled(values: Any) -> Any:
            places = xp.broadcast_arrays(xp.arange(2, dtype=np.int32)[:, None], table.pooled[None])
            groups, columns = (a.ravel() for a in places)
            return totals(values.ravel(), groups, columns, shape)

        drops = pooled(weight * own.drops)
        survival = xp.maximum(1 - xp.cumsum(drops, axis=1), 0)
        units = span.units[:, None]
        hazard = cell_hazard(Counts(units * drops, units * survival))
        scatter = xp.cumsum(pooled(weight**2 * (own.scatter - strata.before(own.scatter))), axis=1)
        variance, worth = _variance(own.variance, strata.sum(own.drops * cost), span)
        early, late = (pooled(weight * part) for part in own.doubtful)
        return Curves(survival, drops, hazard, scatter, variance[:, None], (early, late), worth)


def _variance(greenwood: Any, lost: Any, span: Span) -> tuple[Any, Any]:
    """Two standardised means' variances and their worth, from the life `lost` in each stratum.

    Greenwood's is too small by (n − 1)/n, which many small strata would not average away. One unit
    shows no scatter at all. Its stratum then shows how far the difference of the groups lies from
    that in the other strata, as in a paired t-test, and the second group is charged with that.
    """
    xp = namespace(lost)
    shares, sizes = span.shares, span.sizes.astype(lost.dtype)
    unbiased = greenwood * over(sizes, sizes - 1)
    gap = lost[1] - lost[0]
    from_others = over(gap - (shares * gap).sum(), 1 - shares)
    unseen = xp.where((sizes == 1).any(axis=0), from_others**2 - unbiased.sum(axis=0), 0)
    extra = xp.maximum((shares**2 * unseen).sum(), 0)
    parts = shares[None] ** 2 * unbiased
    variance = parts.sum(axis=1) + xp.stack([0 * extra, extra])
    # The lives may scatter far more in one stratum, whose few units then decide the variance.
    worth = xp.minimum(xp.where(parts.any(axis=1), worth_of(parts, sizes), xp.inf), span.units)
    return variance * over(worth - 1, worth), worth  # as Greenwood's for so many units
