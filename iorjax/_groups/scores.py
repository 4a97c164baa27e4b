"""The log-rank and max-combo statistics.

At each failure, a group scores 1 if the failure is its own, less its share p of those at risk.
The scores are added up with three sets of weights: 1, u and 1 − u, where u is the pooled share
failed so far, over its value before the last failure. Each set gives a chi-square. The *log-rank*
statistic is the first, and the *max-combo* statistic the largest. With strata, p and the share
failed are those of the failure's own stratum.
"""

from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.native import scan
from iorjax._groups.readings import FEWEST, LIKELY, MOST, USUAL, matters
from iorjax._groups.table import Counts, GroupTable, covariance_of, excess, of_all, over
from iorjax._types import namespace

_NEGLIGIBLE = 1e-5
"""A group whose score the others fix to within this share of its variance adds nothing."""
_MOST_UNROLLED = 5
"""The steps for fifty groups would take half a minute to compile."""
_STEADYING = 0.25
"""A tiny group that fails early has a score near 1 and a variance near 0. It would fill the null's
tail, and hide what the other groups show. So the p-values add this much to each variance."""
_HANDFUL = 16
"""With fewer failures, one tie more or less moves a score by a standard error, and that is chance
and no bias. So the readings are then compared as if each variance had the missing failures too."""
_ROUNDING = 1e-4
"""Statistics that differ by this share are taken as equal, as many are in small samples."""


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

    @staticmethod
    def of_counts(counts: Counts, weights: Any, order: Any) -> "Sums":
        """The sums of a whole table, with its groups in this order."""
        xp = namespace(weights)
        at_risk = counts.failed + counts.survived
        total = of_all(at_risk)
        shares = over(at_risk, total[None])
        spread = of_all(counts.failed) * of_all(counts.survived) / xp.maximum(total - 1, 1)
        kept = order[:-1]

        def weighted(_: tuple[()], weight: Any) -> tuple[tuple[()], Sums]:
            scores = excess(weight[None] * counts.failed, shares)
            covariance = covariance_of((weight**2 * spread)[None] * shares, shares)
            return (), Sums(scores[kept], covariance[kept][:, kept])

        return scan(weighted, (), weights)[1]

    def steadied(self, steadying: Any) -> "Sums":
        """The sums with a matrix added to each covariance."""
        shape = (1, *steadying.shape, *[1] * (self.covariance.ndim - 1 - steadying.ndim))
        return self._replace(covariance=self.covariance + steadying.reshape(shape))

    def standardised(self) -> Any:
        """Scores that are independent and have the variance 1, whose squares add up as these do."""
        xp = namespace(self.scores)
        count = self.scores.shape[1]

        # Gauss's elimination, which passes over a group that is never at risk beside the others.
        def eliminate(left: Sums, g: Any) -> tuple[Sums, Any]:
            scores, covariance = left
            variance = covariance[:, g, g]
            usable = variance > _NEGLIGIBLE * self.covariance[:, g, g]
            inverse = xp.where(usable, 1 / xp.where(usable, variance, 1), 0)
            slopes = covariance[:, g] * inverse[:, None]
            left = Sums(
                scores - slopes * scores[:, g][:, None],
                covariance - slopes[:, :, None] * covariance[:, g][:, None],
            )
            return left, scores[:, g] * xp.sqrt(inverse)

        groups = np.arange(count, dtype=np.int32)
        _, standard = scan(eliminate, self, groups, unroll=count <= _MOST_UNROLLED)
        return xp.moveaxis(standard, 0, 1)

    def statistics(self) -> Any:
        """The log-rank and the max-combo statistic, along a first axis."""
        return _two_tests((self.standardised() ** 2).sum(axis=1))


def _two_tests(chi_squares: Any) -> Any:
    xp = namespace(chi_squares)
    return xp.stack([chi_squares[0], xp.max(chi_squares, axis=0)])


def weights_of(counts: Counts, table: GroupTable) -> Any:
    """The three weights of each tie, as ``(3, ties)``. They are 0 in padding."""
    strata = table.columns
    xp = namespace(table.time)
    real = table.tied > 0
    failed = xp.where(real, -xp.expm1(strata.before(counts.pooled().log_survival(strata))), 0)
    # One scale serves all strata. A small one's own would depend on who fails, and bias its scores.
    late = over(failed, xp.max(failed))
    return xp.where(real[None], xp.stack([xp.ones_like(late), late, 1 - late]), 0)


def _one_failure_each(present: Any, dtype: Any) -> Any:
    """What adding 1 to the variance of every group that is `present` adds to that of `Sums`.

    So no group is special for being the last.
    """
    xp = namespace(present)
    kept = present[:-1].astype(dtype)
    return xp.diag(kept) - over(xp.outer(kept, kept), present.sum().astype(dtype))


class ChiSquares(NamedTuple):
    """The two statistics of the data."""

    usual: Any
    """As other software gives them, unless they are `corrected`."""
    steadied: Any
    """What the null is compared with."""
    steadying: Any
    """What those add to the covariance, as the null must too."""
    corrected: Any
    """Whether the usual reading misleads. They are then the least that any reading gives."""
    unsettled: Any
    """Whether that is because the records leave it open who was at risk."""

    @staticmethod
    def of(readings: Sums, present: Any, failures: Any) -> "ChiSquares":
        """From the sums of the readings, which lie along a first axis."""
        scores, covariance = readings
        xp = namespace(scores)
        one_each = _one_failure_each(present, scores.dtype)
        # Two groups have no other difference to hide.
        steadying = xp.where(present.sum() > 2, _STEADYING * one_each, 0)
        if len(scores) == 1:
            sums = Sums(xp.stack([scores[USUAL]] * 2, axis=-1), covariance[USUAL][..., None])
            found = sums.steadied(xp.stack([0 * steadying, steadying], axis=-1)).statistics()
            return ChiSquares(found[:, 0], found[:, 1], steadying, np.False_, np.False_)

        # The last three axes: what is added to the covariance; whose it is; whose the scores are.
        covariance = xp.stack([covariance[USUAL], covariance[LIKELY]], axis=-1)[..., None, :, None]
        each = xp.broadcast_to(
            xp.moveaxis(scores, 0, -1)[:, :, None, None], (*scores.shape[1:], 3, 2, len(scores))
        )
        sums = Sums(each, covariance)
        grain = xp.maximum(_HANDFUL - failures, _STEADYING) * one_each
        sums = sums.steadied(xp.stack([0 * steadying, steadying, grain], axis=-1))
        by_usual, by_likely = xp.moveaxis(sums.standardised(), (-2, -1), (0, 1))

        def distance(one: int, other: int) -> Any:
            # A chi-square scatters as the root of its degrees of freedom, and so can bear more.
            gap = (by_usual[one] - by_usual[other])[..., 2]
            return xp.sqrt(xp.max((gap**2).sum(axis=1)) / scores.shape[-1] ** 0.5)

        worst = xp.maximum(distance(FEWEST, USUAL), distance(MOST, USUAL))
        corrected = matters(distance(LIKELY, USUAL), worst)
        # The extremes may differ in opposite directions, with no difference between them.
        least = xp.minimum(*(_least(by_likely[LIKELY], by_likely[end]) for end in (FEWEST, MOST)))
        found = _two_tests(xp.where(corrected, least, (by_usual[USUAL] ** 2).sum(axis=1)))
        unsettled = corrected & matters(0, distance(FEWEST, MOST))
        return ChiSquares(found[:, 0], found[:, 1], steadying, corrected, unsettled)


class ToReach(NamedTuple):
    """What a replicate of the null must reach to count against the data."""

    least: Any
    """For each of the two statistics."""
    steadying: Any

    @staticmethod
    def of(observed: ChiSquares, dtype: Any) -> "ToReach":
        xp = namespace(observed.steadied)
        least = observed.steadied - _ROUNDING * xp.maximum(observed.steadied, 0.01)
        return ToReach(least.astype(dtype), observed.steadying.astype(dtype))

    def reached_by(self, sums: Sums) -> Any:
        """1 or 0 for each statistic and each of a row of replicates."""
        statistics = sums.steadied(self.steadying).statistics()
        return (statistics >= self.least[:, None]).astype(np.int32)


def _least(one: Any, other: Any) -> Any:
    """The least chi-square on the way from one set of standardised scores to another."""
    way = other - one
    along = over(-(one * way).sum(axis=1), (way**2).sum(axis=1))
    return ((one + namespace(one).clip(along, 0, 1)[:, None] * way) ** 2).sum(axis=1)
