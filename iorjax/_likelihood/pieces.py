"""The units in order of age, with the pieces on which the baseline's rate is constant.

The *knots* are 0, each failure's time or both ends of its cell, and the largest time. A *piece*
runs from one knot to the next, and holds its upper end. Each row stands for the gap since the row
before, and so a piece is a run of rows. A cell has a row at each end, and both know all of it.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide, normalised
from iorjax._arrays.elementary import scaled_log1p
from iorjax._arrays.lanes import add_to_rows, kept, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting import quick_order
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._laws.family import Reference
from iorjax._likelihood.units import Units
from iorjax._types import Block, PerLane

_SAFE_LOG_ODDS = 30
"""Odds whose logarithm stays below this need no change of unit, even in float32."""
_MOST_SHIFT = 55


class Ends(NamedTuple):
    """What the rows that are the ends of cells know."""

    side: Block
    """−1 at a cell's lower end, 1 at its upper end, and 0 in any other row."""
    partner: Block
    """The row of the other end."""
    width: Block
    alone: Block
    """Whether the cell is a single piece."""
    shared: Block
    """For every row: whether its gap lies in any cell of several pieces."""


class Pieces(NamedTuple):
    """A block of samples, in units of time, weight and risk in which nothing overflows."""

    gap: Block
    """The time since the row before."""
    first: Block
    """Which rows begin a piece."""
    weights: Block
    """The weight of the row's unit. It is 0 in a row that stands for nothing."""
    exact: Block
    """Which rows are exact failures."""
    log_risk: Block
    ends: Ends | None
    reference: Reference
    log_scale: PerLane
    """The logarithm of what the times have been multiplied by."""


class Partition(NamedTuple):
    """The pieces, and what it takes to start the passes and to read their result."""

    pieces: Pieces
    times: Block
    first_growth: Block
    """A first guess at how much the baseline's odds grow in each row."""
    last_knot: PerLane
    """Past this time the rate would be best at infinity, and the passes see no unit."""
    scale: PerLane
    """What the times have been multiplied by."""
    weight_scale: PerLane
    """What the weights have been multiplied by."""
    log_unit: PerLane
    """What has been added to each `log_risk`, and so taken from the baseline's."""
    valid: PerLane


def _largest(values: Array, where: Array) -> PerLane:
    """The largest of some values that are not negative, or 0 if there are none."""
    return jnp.max(jnp.where(where, lax.stop_gradient(values), 0), axis=0, keepdims=True)


def _rescaled(units: Units[Array]) -> tuple[Units[Array], PerLane, PerLane, PerLane]:
    """The units with harmless values in place of any others, both scales, and the legal lanes."""
    live = units.weights != 0
    weights, weight_scale, valid = normalised(units.weights, units.weights >= 0)
    high = jnp.where(live, units.high, _largest(units.high, live))
    log_risk = jnp.where(live, units.log_risk, 0)
    high, scale, legal = normalised(high, (high >= 0) & jnp.isfinite(log_risk))
    reference = units.reference
    valid &= legal & (_largest(high, live) > 0)
    if reference.xi is not None:
        valid &= reference.valid & (reference.xi >= 0)
        reference = replace(reference, xi=jnp.where(valid, reference.xi, 1))

    live &= valid
    failed = units.failed & live
    high = jnp.where(valid, high, 1)
    low = None if units.low is None else jnp.where(failed, units.low * scale, high)
    weights = jnp.where(live, weights, 0)
    log_risk = jnp.where(live, log_risk, 0)
    return Units(high, low, failed, weights, log_risk, reference), scale, weight_scale, valid


def _last_bounded_knot(units: Units[Array], low: Block) -> PerLane:
    """The knot past which the likelihood rises for ever with the rate.

    That is so once no unit is known to be working, unless a decreasing family holds the rate down.
    """
    live = units.weights > 0
    last_seen = _largest(low, live)
    largest = _largest(units.high, live)
    if not units.reference.increasing:
        return jnp.where(last_seen > 0, largest, 0)
    knots = jnp.where(low >= last_seen, low, units.high)
    knots = jnp.where(units.failed & (knots >= last_seen), lax.stop_gradient(knots), largest)
    return jnp.where(last_seen > 0, jnp.min(knots, axis=0, keepdims=True), 0)


class _SortedColumns(NamedTuple):
    """The columns that are sorted together."""

    times: Block
    knot: Block
    weights: Block
    exact: Block
    log_risk: Block
    side: Block | None = None


def _with_both_ends(units: Units[Array], low: Block, last_knot: PerLane) -> _SortedColumns:
    """A row for each unit at its `low`, and then one at its `high`, which only a cell uses."""
    has_cell = low < units.high
    # Past the last knot a unit is sure to fail, so its cell shows just that it got to `low`.
    cell = has_cell & (units.high <= last_knot)
    side = cell.astype(jnp.int32)
    lower = _SortedColumns(
        low, units.failed, units.weights, units.failed & ~has_cell, units.log_risk, -side
    )
    upper = lower._replace(
        times=units.high,
        weights=jnp.where(cell, units.weights, 0),
        exact=jnp.zeros_like(cell),
        side=side,
    )
    return jax.tree.map(lambda *both: jnp.concatenate(both), lower, upper)


def _ends(rows: _SortedColumns, side: Block, order: Block, first: Block, path: Path) -> Ends:
    """The ends of the cells, given where each sorted row lay in `_with_both_ends`."""
    count = len(order)
    row = jnp.broadcast_to(row_numbers(count), order.shape)
    position = add_to_rows(row, order, count)
    partner = take_rows(position, (order + count // 2) % count)
    other = take_rows(rows.times, partner)
    width = side.astype(other.dtype) * (rows.times - other)
    piece_start = cummax(jnp.where(first, lax.stop_gradient(previous(rows.times, 0)), 0), path)
    fills_piece = (side > 0) & (piece_start == other)
    alone = fills_piece | take_rows(fills_piece, partner)
    shared = cumsum(jnp.where(alone, 0, side), path, reverse=True) > 0
    return Ends(side, partner, width, alone, shared)


def _first_guess(rows: _SortedColumns, xi: Array, path: Path) -> tuple[Block, PerLane]:
    """How much the odds grow in each row, over exp(shift), and that shift.

    This is the best baseline for equal risks and no class, if each end of a cell is half a failure.
    With a large ξ the odds then span so much of a float's range that it pays to centre them.
    """
    weights = rows.weights
    if rows.side is not None:
        weights = jnp.where(rows.side == 0, weights, weights / 2)
    share = divide(jnp.where(rows.knot, weights, 0), cumsum(weights, path, reverse=True))
    log_growth = xi * cumsum(scaled_log1p(xi, share), path)
    shift = jnp.clip((log_growth[-1:] - _SAFE_LOG_ODDS) / 2, 0, _MOST_SHIFT)
    return jnp.exp(previous(log_growth, 0) - shift) * share, shift


def lay_out(units: Units[Array], path: Path) -> Partition:
    """Sort a block of units, and find its pieces."""
    units, scale, weight_scale, valid = _rescaled(units)
    if units.low is None:
        last_knot = _largest(units.high, units.weights > 0)
        rows = _SortedColumns(units.high, units.failed, units.weights, units.failed, units.log_risk)
    else:
        last_knot = _last_bounded_knot(units, units.low)
        rows = _with_both_ends(units, units.low, last_knot)
    order = kept(quick_order(rows.times, rows.knot, path))
    rows = jax.tree.map(lambda column: take_rows(column, order), rows)

    times = lax.stop_gradient(rows.times)
    before = previous(times, 0)
    knot_before = previous(cummax(jnp.where(rows.knot, times, 0), path), 0)
    # A failure at age 0 has no piece of its own, and takes the first rate.
    first = (times > before) & (knot_before == before) & (before > 0)
    first |= row_numbers(len(times)) == 0
    ends = None if rows.side is None else _ends(rows, rows.side, order, first, path)
    gap = rows.times - previous(rows.times, 0)

    fixed = lax.stop_gradient(rows)
    xi = lax.stop_gradient(units.reference.shape_parameter(times))
    growth, shift = _first_guess(fixed, xi, path)
    total = jnp.sum(fixed.weights, axis=0, keepdims=True)
    centre = jnp.sum(divide(fixed.weights, total) * fixed.log_risk, axis=0, keepdims=True)
    log_risk = jnp.where(rows.weights > 0, rows.log_risk - centre + shift, 0)
    pieces = Pieces(
        gap, first, rows.weights, rows.exact, log_risk, ends, units.reference, jnp.log(scale)
    )
    return Partition(
        pieces=pieces,
        times=rows.times,
        first_growth=growth,
        last_knot=last_knot,
        scale=scale,
        weight_scale=weight_scale,
        log_unit=shift - centre,
        valid=valid,
    )
