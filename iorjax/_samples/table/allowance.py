"""What the tests allow for units whose time in a cell is unknown. See docs/method.md.

A unit that is censored at a failure's record may have been at risk for all of the cell, or for
part of it. If the rounding's direction is unknown, the same goes for one that leaves or enters
between two records. A cell's time on test is then off by a few per cent, and a large sample reads
any trend in that error as a departure. So wherever the error may move against the class, all later
spacings are rescaled to undo that. To shrink later spacings is to apply a concave transform, which
can only favour an increasing family, and to stretch them favours a decreasing one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import add_to_rows, previous, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._samples.prepare.cells import Groups
from iorjax._samples.sample import Cells, ScaledSample
from iorjax._types import Block

_NEGLIGIBLE = 1.0
"""A bias in the hazard below this many standard errors gets no allowance."""


class _Doubt(NamedTuple):
    """One way in which the times may have been recorded."""

    units: Block
    """The time on test that each row then adds to a cell, at worst, in whole cells."""
    rows: Block
    """For each row, a row of the cell to which it adds that time."""
    typical: float
    """How much of the worst is to be expected."""


def _doubts(sample: ScaledSample, cells: Cells, groups: Groups) -> list[_Doubt]:
    """The ways in which the times may have been recorded, as far as they mislead."""
    times = sample.times
    ignored = cells.failed | (sample.row >= sample.size)
    _, units = sample.flags()
    units = jnp.where(ignored, 0, units).astype(times.dtype)
    exact = cells.earliest == cells.latest
    # A unit that is censored at a record missed half the cell if it was rounded too, and all of
    # it if only the failures were, downwards.
    lost = 1.0 if sample.ties.rounding in (None, "down") else 0.5
    ongoing = times < times[-1:]
    if sample.ties.edges_known:
        missed = jnp.where(cells.spread & ongoing, -lost * units, 0)
        return [_Doubt(missed, groups.row_before, 0.5 / lost)]

    def share_of_step(rows: Block, half_step: Block) -> Block:
        """How much of the step from the record in these rows lies beyond each exact age."""
        distance = jnp.abs(cells.earliest - take_rows(times, rows))
        share = 1 - divide(distance, 2 * take_rows(half_step, rows))
        return jnp.where(exact & (distance > 0) & (share > 0), share, 0)

    beside = (times == take_rows(times, groups.row_before)) & ongoing
    if_down = jnp.where(beside, lost, share_of_step(groups.row_before, cells.above))
    if_up = share_of_step(groups.row_after, cells.below)
    return [
        _Doubt(-if_down * jnp.maximum(units, 0), groups.row_before, 0.5),
        _Doubt(if_up * units, groups.row_after, 1.0),
    ]


def allowance(sample: ScaledSample, cells: Cells, path: Path) -> Block:
    """At each failure, what to add to the logarithm of its spacing and of all later ones."""
    sample = lax.stop_gradient(sample)
    cells = lax.stop_gradient(cells)
    groups = Groups.of(sample, path)
    failed = sample.failures()
    length = len(sample.times)
    dtype = sample.times.dtype
    spread = failed & cells.spread
    at_risk = jnp.maximum(sample.remaining(path), 1)
    middle = take_rows(at_risk, (groups.first + groups.last) // 2).astype(dtype)
    last_spread = cummax(jnp.where(spread, sample.row, -1), path)
    sign = 1 if sample.reference.increasing else -1
    xi = sample.reference.shape_parameter(middle)

    needed = jnp.zeros_like(middle)
    matters = jnp.zeros_like(failed[:1])
    for units, rows, typical in _doubts(sample, cells, groups):
        cell = jnp.where((rows >= 0) & (rows < length), take_rows(groups.first, rows), length)
        in_each_cell = add_to_rows(units, cell, length)
        error = take_rows(in_each_cell, groups.first) / middle
        error = jnp.where(spread, error, 0)
        # The class's rate is the hazard over S^ξ, and an error in the hazard accumulates in S.
        last_error = jnp.where(last_spread >= 0, take_rows(error, last_spread), jnp.nan)
        before = previous(last_error, jnp.nan)
        change = jnp.where(spread & ~jnp.isnan(before), error - before, 0)
        change += xi * error / at_risk.astype(dtype)
        needed = jnp.maximum(needed, -sign * change)
        # A cell's hazard has a relative variance of one over its failures, each of which is a row.
        matters |= jnp.sum((typical * error) ** 2, axis=0, keepdims=True) > _NEGLIGIBLE**2
    return jnp.where(matters, -sign * needed, 0)
