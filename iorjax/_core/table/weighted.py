"""Weights: a row of weight w stands for w units, which fail at one time. See docs/method.md.

Among tied failures, the first has the spacing and the others have none. So a weighted failure has
two rows in the life table: one for its first unit, and one for the *rest*, if it has any.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import power_of_two_scale
from iorjax._arrays.lanes import add_to_rows, following, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._core.risk import Weights
from iorjax._core.sample import Sample
from iorjax._types import Block


class Rows(NamedTuple):
    """A sample's rows, from which its life table is pooled."""

    times: Block
    gaps: Block
    at_risk: Block
    failed: Block
    weights: Weights | None = None


def _rest(weight: Block) -> Block:
    """All but one unit of a weight of 2 or more, and none of a weight up to 1.

    In between it is the cubic that leaves no kink, so that derivatives exist at whole weights.
    """
    excess = jnp.where(weight > 1, weight - 1, 0)
    below_two = jnp.where(excess < 1, excess, 1)
    return jnp.where(excess < 1, below_two**2 * (2 - below_two), excess)


def _interleaved(first: Block, second: Block) -> Block:
    return jnp.stack(jnp.broadcast_arrays(first, second), axis=1).reshape(2 * len(first), -1)


def weighted_rows(sample: Sample[Array], rows: Rows, kept: Block, path: Path) -> Rows:
    """Each row as two. The weights are rescaled, so that the largest is near 1."""
    leaving = sample.leaving()
    largest = jnp.max(lax.stop_gradient(leaving), axis=0, keepdims=True)
    scale = power_of_two_scale(largest, 0)
    # Trimming may censor a part of the last row that it keeps.
    untrimmed = sample.remaining(path, entered=False) - jnp.asarray(sample.trim, leaving.dtype)
    failing = jnp.where((untrimmed < leaving) & (sample.trim > 0), untrimmed, leaving)
    # With late entry the sum of the weights at risk can cancel, but the units' count cannot.
    later = following(sample.remaining(path), 0)
    anyone = following(sample._replace(weights=None).remaining(path), 0) > 0

    def scaled(weight: Block, positive: Block) -> Block:
        """Never so small that a rise over it would overflow."""
        least = float(jnp.finfo(weight.dtype).tiny) ** 0.3
        return jnp.where(positive, jnp.where(weight * scale > least, weight * scale, least), 0)

    rest = jnp.where(rows.failed, _rest(failing), 0)
    first, tied = scaled(failing - rest, rows.failed), rest
    first = jnp.where(rows.failed & (failing >= 2), scale, first)  # which the difference may lose
    survivors = scaled(later, anyone) + jnp.where(rows.failed, (leaving - failing) * scale, 0)
    after_first = survivors + scaled(rest, rest > 0)
    at_risk = jnp.where(rows.failed, after_first + first, scaled(rows.at_risk, rows.at_risk > 0))
    weights = Weights(
        failing=_interleaved(first, scaled(rest, rest > 0)),
        survivors=_interleaved(after_first, survivors),
        tied=_interleaved(jnp.zeros_like(tied), tied),
    )
    return Rows(
        _interleaved(rows.times, rows.times),
        _interleaved(rows.gaps, jnp.zeros_like(rows.gaps)),
        _interleaved(jnp.where(kept, at_risk, 0), after_first),
        _interleaved(rows.failed, rest > 0),
        weights,
    )


def after_each_failure(values: Block, weights: Weights | None, path: Path) -> Block:
    """Of values from 0 and after each row of a table, those after each of the sample's failures."""
    if weights is None:
        return values
    row, length = row_numbers(len(weights.tied)), len(weights.tied) // 2
    # A failure's rest moves every later failure on by a row.
    rests = (weights.tied > 0).astype(jnp.int32)
    moves = add_to_rows(rests, row - cumsum(rests, path), length)
    ends = jnp.pad(row[:length] + 1 + cumsum(moves, path), ((1, 0), (0, 0)))
    return take_rows(values, ends)
