"""The log-rank and max-combo statistics.

At each failure, a group scores 1 if the failure is its own, less its share p of those at risk.
The scores are added up with three sets of weights: 1, u and 1 − u, where u is the pooled share
failed so far, over its value before the last failure. Each set gives a chi-square. The *log-rank*
statistic is the first, and the *max-combo* statistic the largest.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._groups.table import GroupTable, before, log_survival
from iorjax._types import namespace

_NEGLIGIBLE = 1e-5
"""A group whose score the others fix to within this share of its variance adds nothing."""


class Sums(NamedTuple):
    """The weighted scores of all groups but the last, which follows from the others."""

    scores: Any
    """``(weights, groups, ...)``."""
    covariance: Any
    """``(weights, groups, groups, ...)``."""

    @staticmethod
    def of_failures(own: Any, at_risk: Any, tied: Any, weights: Any) -> "Sums":
        """What single failures add. The groups are the first axis, and any others lie on the last.

        The d failures of a tie each get the numbers `at_risk` before it, and together they have the
        hypergeometric variance.
        """
        xp = namespace(at_risk)
        dtype = weights.dtype
        total = xp.maximum(sum(at_risk[g : g + 1] for g in range(len(at_risk))), 1)
        inverse = 1 / total.astype(dtype)
        own = own[:-1]
        at_risk = at_risk[:-1]
        # Whole numbers are subtracted, since 1 − p may have no digits left.
        score = (own * total - at_risk).astype(dtype) * inverse
        same = np.eye(len(at_risk), dtype=np.int32)[..., None]
        others = (same * total[None] - at_risk[None]).astype(dtype) * inverse[None]
        tie = xp.maximum(total - tied, 0).astype(dtype) / xp.maximum(total - 1, 1).astype(dtype)
        covariance = (at_risk.astype(dtype) * inverse * tie)[:, None] * others
        return Sums(weights[:, None] * score[None], weights[:, None, None] ** 2 * covariance[None])

    def statistics(self) -> Any:
        """The log-rank and the max-combo statistic, along a first axis."""
        scores, covariance = self
        xp = namespace(scores)
        chi_square = xp.zeros_like(scores[:, 0])
        # Gauss's elimination, which passes over a group that is never at risk beside the others.
        for g in range(scores.shape[1]):
            variance = covariance[:, g, g]
            usable = variance > _NEGLIGIBLE * self.covariance[:, g, g]
            inverse = xp.where(usable, 1 / xp.where(usable, variance, 1), 0)
            chi_square = chi_square + scores[:, g] ** 2 * inverse
            slopes = covariance[:, g] * inverse[:, None]
            scores = scores - slopes * scores[:, g, None]
            covariance = covariance - slopes[:, :, None] * covariance[:, None, g]
        return xp.stack([chi_square[0], xp.max(chi_square, axis=0)])


def with_largest_last(table: GroupTable) -> GroupTable:
    """The table with its groups in order of their time at risk, which keeps `Sums` accurate."""
    xp = namespace(table.own)
    order = xp.argsort(table.at_risk.astype(table.time.dtype).sum(axis=1), stable=True)
    return table._replace(own=table.own[order], at_risk=table.at_risk[order])


def weights_of(table: GroupTable) -> Any:
    """The three weights of each failure, as ``(3, failures)``. They are 0 in padding."""
    xp = namespace(table.own)
    real = table.own.sum(axis=0)
    pooled = log_survival(real, table.at_risk.sum(axis=0), table.time.dtype)
    failed = xp.where(real > 0, -xp.expm1(before(pooled)[table.first]), 0)
    most = xp.max(failed)
    late = failed / xp.where(most > 0, most, 1)
    return xp.where(real[None] > 0, xp.stack([xp.ones_like(late), late, 1 - late]), 0)


def observed_statistics(table: GroupTable, weights: Any) -> Any:
    """The two statistics of the data."""
    each = Sums.of_failures(table.own, table.at_tie, table.tied[None], weights)
    return Sums._make(a.sum(axis=-1, keepdims=True) for a in each).statistics()[:, 0]
