"""The null's failures in stages, for a long sample in which some group has too few for `normal`.

A *stage* is a run of ties over which little changes. A replicate shares its failures among the
groups in one draw, as it would those of a single tie, and then gives them places in the stage. The
stages are short wherever one failure could decide a result, and there they are single ties.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from iorjax._arrays.elementary import to_uniform
from iorjax._arrays.native import scan
from iorjax._groups.scores import Sums
from iorjax._groups.segments import Segments, before, running_count, running_max, running_sum
from iorjax._groups.table import GroupTable, of_all, over, owners
from iorjax._simulate.streams import threefry
from iorjax._types import Seed, namespace

MANY_FAILURES = 4096
"""Stages are for samples with more. Up to here they would hardly repay their longer compiling."""
STAGE_COST = 8
"""A stage takes less time than so many single failures."""
_HAZARD = 1 / 4
"""A stage holds about so much hazard at most…"""
_SHARE = 1 / 24
"""…and this share of all the failures…"""
_TURNOVER = 1 / 4
"""…and entries and withdrawals change the logarithm of a group's size by so much."""
_GROWTH = 1 / 5
"""A group that fails at once has a huge statistic. So a stage adds at most this share to the
failures that a group expects…"""
_SETTLED = 4
"""…until those are so many. They count afresh whenever a unit joins fewer than so many others."""
_ALONE = 1 / 4
"""A tie that takes this share of a stage gets one of its own."""
_TICKS = 2**24
_RARE = 3
"""A count with a lower mean is drawn from its exact law…"""
_MOST_RARE = 14
"""…as far as this, which fewer than one in a million would pass."""


def stage_of_ties(table: GroupTable) -> Any:
    """Each tie's stage, counted from 1."""
    xp = namespace(table.time)
    dtype = table.time.dtype
    tied, present = table.tied.astype(dtype), table.present.astype(dtype)
    hazard = _hazard(table)
    expected = present * hazard[None]
    earlier = before(present)
    so_far = running_sum(expected)
    afresh = (present > earlier) & (earlier < _SETTLED)
    so_far -= running_max(xp.where(afresh, so_far - expected, 0))
    growth = xp.where(so_far - expected < _SETTLED, over(expected, so_far), 0).max(axis=0)
    taken = xp.maximum(hazard / _HAZARD, over(tied, tied.sum()) / _SHARE)
    taken = xp.maximum(taken, growth / _GROWTH)
    turnover = (xp.abs(present - earlier) / (1 + xp.minimum(present, earlier))).max(axis=0)
    turnover /= _TURNOVER
    # The clock counts whole ticks, since float32 would stop. Its overflow does no harm.
    ticks = xp.ceil(xp.minimum(xp.maximum(before(taken), turnover), 1) * _TICKS)
    clock = running_count(ticks.astype(np.int32)) // _TICKS
    opens = (clock != before(clock)) | (xp.maximum(taken, before(taken)) >= _ALONE)
    if table.columns.number is not None:
        opens |= table.columns.opens
    return running_count(opens & (table.tied > 0))


def _hazard(table: GroupTable) -> Any:
    dtype = table.time.dtype
    return over(table.tied.astype(dtype), of_all(table.at_risk).astype(dtype))


class GroupStages(NamedTuple):
    """What a replicate keeps, with the stages last. Means are over the hazard of a stage."""

    present: Any
    """Each group's mean units at risk if none had failed, to the nearest one."""
    remainder: Any
    """What that rounding left out."""
    failures: Any
    missed: Any
    """The share of the stage that a unit which fails in it misses, on average."""
    weights: Any
    slopes: Any
    """How much each weight rises over the stage."""
    spread: Any
    """What the stage adds to each variance, over p(1 − p)."""
    opens_stratum: Any
    """None if there are no strata."""

    @staticmethod
    def of(table: GroupTable, stage: Any, order: Any, weights: Any, length: int) -> "GroupStages":
        """From each tie's `stage`, with the groups in this `order`, padded to so many stages."""
        xp = namespace(stage)
        dtype = weights.dtype
        first, real = owners(stage, length)
        number = xp.clip(stage - 1, 0, length - 1)
        stages = Segments(number, first[number], length)
        present, tied = table.present[order], table.tied[None]
        total = of_all(table.at_risk)[None]
        untied = over((total - tied).astype(dtype), (total - 1).astype(dtype))
        earlier = running_count(tied) - tied
        # Means are taken of the gains since the stage began, which keeps their digits.
        columns = weights[1:2], earlier, present
        rise, *gains = ((a - xp.take(a, stages.first, axis=1)).astype(dtype) for a in columns)
        values = xp.concatenate([xp.ones_like(rise), untied * weights**2, rise, rise**2, *gains])
        sums = stages.sum(_hazard(table)[None] * values)
        spread, rise, square, missed, change = xp.split(over(sums[1:], sums[:1]), [3, 4, 5, 6])

        failures = stages.sum(tied)
        signs = xp.asarray([[0], [1], [-1]], dtype)
        middle = weights[:, first] + signs * rise
        slopes = signs * xp.sqrt(12 * xp.maximum(square - rise**2, 0))
        missed, spread = over(missed, failures.astype(dtype)), spread * failures.astype(dtype)
        whole = xp.rint(change)
        strata = table.columns
        afresh = None if strata.number is None else (real & strata.opens[first])[None]
        present = present[:, first] + whole.astype(np.int32)
        return GroupStages(
            present, change - whole, failures, missed, middle, slopes, spread, afresh
        )

    def draw(self, seed: Seed, replicates: Array, j: Array, failed: Array) -> tuple[Array, Sums]:
        """Each group's failures in this stage, number j, and their sums, given the earlier ones."""
        dtype = self.weights.dtype
        at_risk = jnp.maximum(self.present - failed, 0)
        count = len(at_risk)
        positions = j.astype(jnp.uint32) * count + np.arange(count, dtype=np.uint32)

        def of_group(left: tuple[Array, Array], group: tuple[Array, Array]) -> tuple[Any, Any]:
            (failures, units), (size, position) = left, group
            word, place = threefry(seed, replicates[0], position)
            own = hypergeometric(to_uniform(word, None, dtype), size, failures, units)
            return (failures - own, units - size), (own, place)

        total = sum(at_risk[g] for g in range(1, count)) + at_risk[0]
        whole = jnp.minimum(self.failures[0], total), total
        _, (owns, places) = scan(of_group, whole, (at_risk, positions))

        # The sum of the failures' places, from the middle. Its law is exact for one or two.
        own = owns.astype(dtype)
        one, other = (to_uniform(word, None, dtype) - 0.5 for word in (places, places << 16))
        later = jnp.where(owns == 1, one, (one + other) * jnp.sqrt(own / 2))
        room = 2 * jnp.minimum(self.missed, 1 - self.missed)
        there = (self.present - failed).astype(dtype) + self.remainder
        there = jnp.maximum(there - self.missed * own + room * later, 0)
        return owns, self._sums(own, later, there)

    def _sums(self, own: Array, later: Array, at_risk: Array) -> Sums:
        others = _of_others(at_risk)
        inverse = over(1, at_risk[:-1] + others)
        share, rest = at_risk[:-1] * inverse, others * inverse
        score, tilt = (a[:-1] * rest - _of_others(a) * share for a in (own, later))
        same = np.eye(len(share), dtype=bool)[..., None]
        covariance = share[:, None] * jnp.where(same, rest[None], -share[None])
        scores = self.weights[:, None] * score[None] + self.slopes[:, None] * tilt[None]
        return Sums(scores, self.spread[:, None, None] * covariance[None])


def _of_others(values: Array) -> Array:
    """For each group but the last, the sum over the others. Subtracting could leave no digits."""
    groups = np.arange(len(values) - 1)[:, None]
    return sum((jnp.where(groups == g, 0, values[g : g + 1]) for g in groups[:, 0]), values[-1:])


def hypergeometric(uniform: Array, size: Array, failures: Array, units: Array) -> Array:
    """How many of the `failures` among so many `units` go to a group of this `size`.

    A large count is normal but for its skew, by Cornish and Fisher's expansion.
    """
    # Counting the other units, or the survivors, brings each share below a half.
    most_units, most_fail = size > units - size, failures > units - failures
    fewer = jnp.minimum(size, units - size), jnp.minimum(failures, units - failures)
    n, d, total = (a.astype(uniform.dtype) for a in (*fewer, jnp.maximum(units, 2)))
    p, q = n / total, d / total
    mean = n * q

    chance = jnp.ones_like(uniform)
    so_far = [chance]
    for k in range(_MOST_RARE):
        ratio = (n - k) * (d - k) / ((k + 1) * (total - n - d + (k + 1)))
        chance *= jnp.where(mean < _RARE, ratio, 0)
        so_far.append(so_far[-1] + chance)
    place = uniform * so_far.pop()
    rare = sum((place > end).astype(jnp.int32) for end in so_far)

    z = ndtri(uniform)
    skew = (1 - 2 * p) * (1 - 2 * q) / 6
    # Rounding adds 1/12 to the variance, and the skew's term adds twice its square.
    variance = mean * (1 - p) * (1 - q) * total / (total - 1) - 1 / 12 - 2 * skew**2
    common = mean + jnp.sqrt(jnp.maximum(variance, 0)) * z + skew * (z * z - 1)
    common = jnp.clip(jnp.floor(common + 0.5).astype(jnp.int32), 0, jnp.minimum(*fewer))

    count = jnp.where(mean < _RARE, rare, common)
    count = jnp.where(most_fail, fewer[0] - count, count)
    return jnp.where(most_units, failures - count, count)
