"""Weights: a row of weight w stands for w units, which fail at one time. See docs/method.md.

Among tied failures, the first has the spacing and the others have none. So the weight that fails
at one time has two rows in the life table: one for its first unit, and one for any *rest*.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iorjax._arrays.arithmetic import power_of_two_scale
from iorjax._arrays.lanes import add_to_rows, following, previous
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._arrays.sweeps.linear import block_sums
from iorjax._samples.risk import Weights
from iorjax._samples.sample import ScaledSample
from iorjax._types import Block


class Unpooled(NamedTuple):
    """A sample's rows, from which its life table is pooled."""

    times: Block
    gaps: Block
    at_risk: Block
    failed: Block
    weights: Weights | None = None
    ends: Block | None = None
    """0, and for each of the sample's failures, how many rows come up to the end of its tie."""


def _rest(weight: Block) -> Block:
    """All but one unit of a weight of 2 or more, and none of a weight up to 1.

    In between it is the cubic that leaves no kink, so that derivatives exist at whole weights.
    """
    excess = jnp.where(weight > 1, weight - 1, 0)
    below_two = jnp.where(excess < 1, excess, 1)
    return jnp.where(excess < 1, below_two**2 * (2 - below_two), excess)


def _interleaved(first: Block, second: Block) -> Block:
    """The rows of two arrays in turn."""
    pairs = jnp.stack(jnp.broadcast_arrays(first, second), axis=1)
    return pairs.reshape(2 * len(first), -1)


def _ends(failed: Block, last: Block, length: Block, path: Path) -> Block:
    """The `ends` of the table, from the `last` row of each tie and its `length` in the table."""
    added = jnp.where(last, length, 0)
    through = cumsum(added, path) - added + length
    rank = jnp.where(failed, cumsum(failed.astype(jnp.int32), path), len(failed) + 1)
    return cummax(add_to_rows(through, rank, len(failed) + 1), path)


def weighted_rows(sample: ScaledSample, rows: Unpooled, kept: Block, path: Path) -> Unpooled:
    """Split each row into a first unit and a rest, and rescale so the largest weight is near 1."""
    leaving = sample.leaving()
    largest = jnp.max(lax.stop_gradient(leaving), axis=0, keepdims=True)
    scale = power_of_two_scale(largest, 0)

    def scaled(weight: Block, positive: Block) -> Block:
        """A weight in the new unit, and never so small that a rise over it would overflow."""
        least = float(jnp.finfo(weight.dtype).tiny) ** 0.3
        floored = jnp.where(weight * scale > least, weight * scale, least)
        return jnp.where(positive, floored, 0)

    # Trimming may censor a part of the last row that it keeps.
    untrimmed = sample.remaining(path, entered=False) - jnp.asarray(sample.trim, leaving.dtype)
    failing = jnp.where((untrimmed < leaving) & (sample.trim > 0), untrimmed, leaving)
    # With late entry the sum of the weights at risk can cancel, but the units' count cannot.
    anyone = following(replace(sample, weights=None).remaining(path), 0) > 0
    in_later_rows = scaled(following(sample.remaining(path), 0), anyone)
    survivors = in_later_rows + (leaving - failing) * scale

    # The last row of a tie takes all its weight, so that the order of the rows does not matter.
    repeats = rows.failed & previous(rows.failed, False) & (rows.times == previous(rows.times, 0))
    last = rows.failed & ~following(repeats, False)
    total = block_sums(jnp.where(rows.failed, failing, 0), ~repeats, path)
    rest = _rest(total)
    first = scaled(jnp.where(total < 2, total - rest, 1), last)
    tied = jnp.where(last, rest, 0)
    second = scaled(tied, tied > 0)
    after_first = survivors + second
    at_risk = jnp.where(last, after_first + first, scaled(rows.at_risk, rows.at_risk > 0))
    weights = Weights(
        failing=_interleaved(first, second),
        survivors=_interleaved(after_first, survivors),
        tied=_interleaved(jnp.zeros_like(tied), tied),
    )
    return Unpooled(
        times=_interleaved(rows.times, rows.times),
        gaps=_interleaved(rows.gaps, jnp.zeros_like(rows.gaps)),
        at_risk=_interleaved(jnp.where(kept, at_risk, 0), after_first),
        failed=_interleaved(last, tied > 0),
        weights=weights,
        ends=_ends(rows.failed, last, 1 + (rest > 0).astype(jnp.int32), path),
    )
