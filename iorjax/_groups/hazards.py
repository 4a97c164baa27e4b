"""Each group's hazard over the first's, by Cox's model with Efron's rule for ties.

The interval is Wald's, on the logarithm. But if a group never fails while the others are at risk,
its ratio is 0, and has no standard error. Its upper bound is then the ratio at which that would
have the chance α/2. Likewise a ratio can be infinite.
"""

from typing import Any

import jax
import numpy as np

from iorjax._arrays.native import scan
from iorjax._groups.table import GroupTable, before
from iorjax._types import namespace

_STEPS = np.arange(40)
"""Newton's steps. Each moves a logarithm by at most about 1, and none starts more than 25 off."""


def _efron(table: GroupTable) -> Any:
    """The units at risk at each failure, if those of a tie leave by equal parts."""
    xp = namespace(table.own)
    dtype = table.time.dtype
    so_far = xp.cumsum(table.own, axis=1, dtype=np.int32)
    in_tie = so_far[:, table.first + table.tied - 1] - before(so_far)[:, table.first]
    rank = xp.arange(len(table.first), dtype=np.int32) - table.first
    gone = (rank.astype(dtype) / table.tied.astype(dtype))[None] * in_tie.astype(dtype)
    return table.at_tie.astype(dtype) - gone


def _outfails(own: Any, at_risk: Any) -> Any:
    """Whether one group fails while another is at risk, or does so through a chain of others."""
    xp = namespace(own)
    links = xp.eye(len(own), dtype=own.dtype) + own @ (at_risk > 0).astype(own.dtype).T
    for _ in range(len(own).bit_length()):
        links = xp.minimum(links, 1)
        links = links @ links
    return links > 0


def _cox(own: Any, at_risk: Any, free: Any) -> tuple[Any, Any]:
    """The `free` groups' log ratios and their variances. The others' log ratios stay at 0."""
    xp = namespace(own)
    identity = xp.eye(len(own), dtype=own.dtype)
    both_free = free[:, None] & free[None]

    def derivatives(log_ratio: Any) -> tuple[Any, Any]:
        risks = at_risk * xp.exp(log_ratio)[:, None]
        total = risks.sum(axis=0, keepdims=True)
        shares = risks / xp.where(total > 0, total, 1)
        # Sums over pairs of different groups, in which no share is subtracted from 1.
        surprise = (own @ shares.T) * (1 - identity)
        overlap = (shares @ shares.T) * (1 - identity)
        slope = xp.where(free, surprise.sum(axis=1) - surprise.sum(axis=0), 0)
        information = identity * overlap.sum(axis=1, keepdims=True) - overlap
        return slope, xp.where(both_free, information, identity)

    def newton(log_ratio: Any, _: Any) -> tuple[Any, tuple[()]]:
        slope, information = derivatives(log_ratio)
        step = xp.linalg.solve(information, slope)
        return log_ratio + step / xp.maximum(xp.max(xp.abs(step)), 1), ()

    log_ratio, _ = scan(newton, xp.zeros_like(own[:, 0]), _STEPS)
    _, information = derivatives(log_ratio)
    return log_ratio, xp.diagonal(xp.linalg.inv(information))


def _greatest_ratio(odds: Any, significance: Any) -> Any:
    """For each group, the ratio at which it escapes all the failures with the chance α/2.

    At a ratio of 1, its `odds` of getting each failure are given. If all are 0, it is infinite.
    """
    xp = namespace(odds)
    target = -xp.log(significance / 2)
    largest = xp.max(odds, axis=1, keepdims=True)
    exposed = largest > 0
    odds = xp.where(exposed, odds, 1)

    def newton(ratio: Any, _: Any) -> tuple[Any, tuple[()]]:
        excess = xp.log1p(ratio * odds).sum(axis=1, keepdims=True) - target
        slope = (ratio * odds / (1 + ratio * odds)).sum(axis=1, keepdims=True)
        return ratio * xp.exp(-excess / slope), ()

    # The excess is convex in the ratio's logarithm, so Newton's method comes straight down.
    ratio, _ = scan(newton, xp.expm1(target) / xp.where(exposed, largest, 1), _STEPS)
    return xp.where(exposed, ratio, xp.inf)[:, 0]


@jax.default_matmul_precision("highest")
def hazard_ratios(table: GroupTable, significance: Any, score: Any) -> tuple[Any, Any, Any]:
    """Each group's ratio and its two bounds. `score` is the normal score of the interval."""
    xp = namespace(table.own)
    own = table.own.astype(table.time.dtype)
    at_risk = _efron(table)
    links = _outfails(own, at_risk)
    never_zero = links[:, 0]
    never_infinite = links[0]
    finite = never_zero & never_infinite
    # In the limit, the other groups take no part in the failures of those with a finite ratio.
    theirs = xp.where(finite[:, None], own, 0)
    counted = finite[:, None] & (theirs.sum(axis=0, keepdims=True) > 0)
    free = finite & (np.arange(len(own)) > 0)
    log_ratio, variance = _cox(theirs, xp.where(counted, at_risk, 0), free)
    margin = xp.where(free, score * xp.sqrt(variance), 0)

    risk = xp.where(finite[:, None], at_risk * xp.exp(log_ratio)[:, None], 0).sum(0, keepdims=True)
    odds = at_risk / xp.where(risk > 0, risk, 1)
    high = _greatest_ratio(theirs.sum(axis=0, keepdims=True) * odds, significance)
    low = 1 / _greatest_ratio(own * risk / xp.where(at_risk > 0, at_risk, 1), significance)
    limit = xp.where(never_infinite, 0, xp.where(never_zero, xp.inf, xp.nan))
    return (
        xp.where(finite, xp.exp(log_ratio), limit.astype(own.dtype)),
        xp.where(finite, xp.exp(log_ratio - margin), xp.where(never_zero, low, 0)),
        xp.where(finite, xp.exp(log_ratio + margin), xp.where(never_infinite, high, xp.inf)),
    )
