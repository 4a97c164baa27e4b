"""Spreading failures over their cells, for the tests and the estimate. See docs/method.md.

A tie has spacings of 0, which a test would read as an infinite rate. So tied failures are moved to
where the family's reference would put them. `displacements` does that in five steps:

1. `_extent` says which failures move, and how far their cells reach.
2. `_within_cells` places them. If they are scattered at random over cells that are only guessed,
   `_within_steps` then keeps them within one step of rounding.
3. `_cautious_end` takes the last cell's evidence away from a test of an increasing class.
4. `_censored_moves` makes the censored units give way.
5. `_safe_origin` shifts all the times, if the direction of rounding is unknown.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.lanes import following, lane_max, previous, row_numbers, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cummin, cumsum
from iorjax._samples.prepare.cells import Groups
from iorjax._samples.sample import Cells, ScaledSample
from iorjax._types import Block, PerLane

Scatter = Callable[[ScaledSample, Groups], Block]
"""Draws a uniform number for each failure of a sample. They ascend within each group."""
_CROWDED = 25
"""Two groups whose sizes multiply to this would hardly leave an empty step between them."""
_UNEVEN = 1.2
"""Steps of rounding may differ by this factor, as months do."""


class _Extent(NamedTuple):
    """Which failures are spread, and how far from each row they may go."""

    spread: Block
    down: Block
    up: Block


def _extent(sample: ScaledSample, cells: Cells, groups: Groups, failed: Block) -> _Extent:
    """The cells, less any part in which a failure cannot be put."""
    times = sample.times
    ties = sample.ties
    increasing = sample.reference.increasing
    spread = failed & cells.spread
    if not ties.described:  # the start may have left out the others of a failure's tie
        spread &= groups.last > groups.first
    # A cell stops at 0, unless that would crowd failures that may have come before the start.
    may_pass_zero = ((times == 0) | (cells.earliest < 0)) & (increasing and not ties.edges_known)
    down = jnp.where((times < cells.below) & ~may_pass_zero, times, cells.below)
    up = cells.above
    if not (ties.edges_known or increasing):
        up = jnp.where(times > 0, up, 0)  # these classes allow an atom at zero
    return _Extent(spread, down, up)


def position(
    xi: Array, at_risk: Block, first: Block, last: Block, uniforms: Block | None = None
) -> Block:
    """Where in its cell each of the failures from `first` to `last` goes, from 0 to 1.

    They lie at the reference's quantiles within the cell: at even steps of probability, or else at
    these `uniforms`. Even steps of time make KS reject too often in large samples.
    """
    dtype = xi.dtype
    row = row_numbers(len(at_risk))

    def hazard(rank: Array, offset: float) -> Array:
        """The cumulative hazard from the cell's lower edge up to a rank."""
        passed = jnp.maximum(rank - first, 0).astype(dtype) + 0.5 + offset
        left = jnp.maximum(at_risk - (rank - row).astype(at_risk.dtype), 1)
        return jnp.log1p(passed / (left.astype(dtype) - offset))

    top = hazard(jnp.maximum(last, row), 0.5)
    here = hazard(row, 0.0) if uniforms is None else -jnp.log1p(uniforms * jnp.expm1(-top))
    return jnp.exp(xi * (here - top)) * scaled_expm1(-xi, here) / scaled_expm1(-xi, top)


def _by_time_on_test(
    sample: ScaledSample, groups: Groups, inner: Block, low: Block, share: Block, path: Path
) -> Block:
    """The move to where a `share` of the cell's time on test has passed.

    Units that leave during a cell, from its `inner` row on, make its later part a less likely time
    for a failure to be seen. That time on test is the other units', and so is known.
    """
    times = sample.times
    row = sample.row
    # The units at risk at each row, less those that fail in its cell or the next.
    pending = jnp.where(sample.failures(), row, groups.row_after)
    others = sample.remaining(path) - (take_rows(groups.last, pending) + 1 - pending)
    others = jnp.where(pending < len(times), jnp.maximum(others, 0), 0).astype(times.dtype)
    # Their time on test after each row, and after the cell's lower edge.
    later = following(cumsum(others * (times - previous(times, 0)), path, reverse=True), 0)
    from_edge = take_rows(later, inner) + take_rows(others, inner) * (take_rows(times, inner) - low)
    # Find the first row after which no more than the target is left, and step back from it.
    target = later + (1 - share) * (from_edge - later)
    found = jnp.clip(search_rows(-later, -target, "left"), inner, groups.first)
    short = divide(target - take_rows(later, found), take_rows(others, found))
    anyone_else = from_edge > later
    by_time_on_test = take_rows(times, found) - times - short
    by_age = (low - times) * (1 - share)
    return jnp.where(anyone_else, by_time_on_test, by_age)


def _within_cells(
    sample: ScaledSample,
    cells: Cells,
    groups: Groups,
    extent: _Extent,
    uniforms: Block | None,
    path: Path,
) -> tuple[Block, Block]:
    """The moves of the failures that are spread, and each row's number at risk in its cell."""
    times = sample.times
    at_risk = sample.remaining(path)
    spread, down, up = extent
    xi = sample.reference.shape_parameter(times)
    if sample.failed is None or not sample.ties.edges_known:
        share = position(xi, at_risk, groups.first, groups.last, uniforms)
        return jnp.where(spread, share * (down + up) - down, 0), at_risk
    # The rows from `inner` up to a cell's failures are units that leave during it.
    inner = search_rows(times, jnp.maximum(times - down, cells.earliest), "right")
    inner = jnp.where(spread, jnp.minimum(inner, groups.first), groups.first)
    at_risk += jnp.maximum(take_rows(at_risk, inner) - take_rows(at_risk, groups.first), 0)
    share = position(xi, at_risk, groups.first, groups.last, uniforms)
    timed = _by_time_on_test(sample, groups, inner, times - down, share, path)
    move = jnp.where(inner < groups.first, timed, share * (down + up) - down)
    return jnp.where(spread, move, 0), at_risk


def _from_records(
    sample: ScaledSample, cells: Cells, groups: Groups, path: Path
) -> tuple[Block, Block]:
    """How far each guessed cell reaches below and above its record, from which a tie has moved."""
    ties = sample.ties
    if not ties.edges_known:
        return cells.below, cells.above
    failed = sample.failures()
    width = sample.times + cells.above - cells.lower_edge
    below = ties.share_below * width
    if ties.rounding != "nearest":
        return below, width - below
    # Cells meet halfway between records, so one whose record is known shows its neighbour's. A lone
    # failure has not moved, and the narrowest cells have their record in the middle.
    narrowest = cummin(jnp.where(failed, width, jnp.inf), path, reverse=True)
    known = failed & (~cells.spread | (width < _UNEVEN * narrowest))
    below = jnp.where(cells.spread, below, width - cells.above)
    by_next = width - take_rows(below, groups.row_after)
    by_last = take_rows(width - below, groups.row_before)
    shown = jnp.where(take_rows(known, groups.row_after), by_next, below)
    shown = jnp.where(take_rows(known, groups.row_before), by_last, shown)
    inner = (groups.row_before >= 0) & (groups.row_after < len(width))  # the ends are symmetric
    below = jnp.where(inner & ~known, jnp.clip(shown, 0, width), below)
    return below, width - below


def _beyond_one_step(
    sample: ScaledSample, cells: Cells, groups: Groups, path: Path
) -> tuple[Block, Block]:
    """How far each guessed cell reaches beyond one step of rounding, below and above.

    A guessed cell takes in any empty steps beside it. Failures that were spread over those would
    have more regular gaps than real ones. Records do not get finer with age, so the step at a tie
    is at most the smallest gap from there on. It holds until the next tie.
    """
    failed = sample.failures()
    share = sample.ties.share_below
    below, above = _from_records(sample, cells, groups, path)
    size = (groups.last - groups.first + 1).astype(below.dtype)
    # The gap to the next record. The last cell mirrors the one before, and so shows nothing.
    gap = take_rows(below, groups.row_after) + above
    has_gap = failed & (groups.row_after < len(gap))
    finest = cummin(jnp.where(has_gap, gap, jnp.inf), path, reverse=True)
    step = jnp.maximum(cummax(jnp.where(has_gap & (size > 1), finest, 0), path), finest[:1])

    def excess(reach: Block, share: float, neighbour: Block) -> Block:
        exists = (neighbour >= 0) & (neighbour < len(gap))
        crowded = size * jnp.where(exists, take_rows(size, neighbour), size) >= _CROWDED
        too_far = (reach > _UNEVEN * share * step) & (step < jnp.inf) & ~crowded
        return jnp.where(too_far, reach - share * jnp.where(too_far, step, 0), 0)

    return excess(below, share, groups.row_before), excess(above, 1 - share, groups.row_after)


def _within_steps(
    sample: ScaledSample,
    cells: Cells,
    groups: Groups,
    extent: _Extent,
    share: Block,
    path: Path,
) -> tuple[Block, Block, Block]:
    """Which failures go to a `share` of one step, their moves, and how far down the step reaches.

    In a sample with ties the lone failures are among them, or no gap of theirs could be short.
    """
    times = sample.times
    spread = extent.spread
    too_low, too_high = _beyond_one_step(sample, cells, groups, path)
    down = jnp.minimum(extent.down, times - cells.lower_edge - too_low)
    up = jnp.minimum(extent.up, cells.above - too_high)
    move = share * (down + up) - down
    lone = sample.failures() & ~spread & (groups.row_after < len(times))
    lone &= jnp.any(spread, axis=0, keepdims=True)
    if sample.failed is not None and sample.ties.edges_known:  # it may pass no exact age
        move = jnp.where(lone, jnp.minimum(move, following(times, 0) - times), move)
    return lone | (spread & (too_low + too_high > 0)), move, down


def _censored_moves(sample: ScaledSample, cells: Cells, groups: Groups, move: Block) -> Block:
    """How far the other rows move, given the failures' moves."""
    gap_below, gap_above = groups.gaps(sample.times)
    # The moves that would take a row to the failure before it, and to the one after it.
    floor = jnp.where(groups.row_before < 0, 0, take_rows(move, groups.row_before) - gap_below)
    ceiling = jnp.where(
        groups.row_after >= len(move), 0, take_rows(move, groups.row_after) + gap_above
    )
    ceiling = jnp.where(ceiling < 0, ceiling, 0)
    if not sample.ties.edges_known:  # the cells' edges are a guess, so the records keep their order
        return jnp.where(floor > 0, floor, ceiling)
    # One that shares a cell goes back to its record, or to the cell's last failure. Failures that
    # are spread may pass the others, whose ages are exact.
    ceiling = jnp.where(take_rows(cells.spread, groups.row_after), 0, ceiling)
    return jnp.where(cells.spread, jnp.where(floor > -cells.below, floor, -cells.below), ceiling)


def _safe_origin(
    sample: ScaledSample, cells: Cells, groups: Groups, spread: Block, down: Block
) -> PerLane:
    """What to add to all times if the rounding's direction is unknown, in favour of the class."""
    times = sample.times
    failed = sample.failures()
    if sample.reference.increasing:
        # A recorded 0 may have been rounded down, so times move up until the first cell is whole.
        return lane_max(jnp.where(spread & (times < down), down - times, 0))
    # Times may have been rounded up, and a late start is evidence against a decreasing class.
    # So they move down by half the smallest step, as far as the failures have room.
    inner = failed & (groups.row_after < len(times))
    room = jnp.where(inner, groups.gaps(times)[1] / 2, jnp.inf)
    if sample.ties.stated:
        room = jnp.where(failed, cells.above, jnp.inf)
    lower_edge = jnp.where(spread, times - down, times)
    room = jnp.minimum(room, jnp.where(failed & (times > 0), lower_edge, jnp.inf))
    delay = -lane_max(-room)
    return jnp.where(jnp.any(spread, axis=0, keepdims=True) & (delay < jnp.inf), -delay, 0)


def _cautious_end(
    sample: ScaledSample,
    groups: Groups,
    extent: _Extent,
    at_risk: Block,
    move: Block,
) -> tuple[Block, PerLane]:
    """Keep the last cell from speaking against an increasing class. Give the moves and the doubt.

    If observation, or the support, may end inside that cell, then nothing says how much of it the
    failures had. They go to its lower edge, where an atom is never evidence against the class, and
    no time after them counts. Otherwise the survivors' last age may be rounded too, and so loses
    as much as the cell reaches below its row.
    """
    times = sample.times
    spread, down, up = extent
    may_end_in_cell = sample.reference.shape_parameter(times) < 0
    end_is_exact = sample.ties.stated is not None and sample.ties.rounding == "up"
    if sample.failed is not None and not end_is_exact:
        outlived = at_risk > groups.last + 1 - sample.row
        may_end_in_cell |= outlived & (times[-1:] <= times + up)
    follows_spread = (groups.row_before >= 0) & take_rows(spread, groups.row_before)
    in_last_cell = sample.failures() & (groups.row_after >= len(times)) & (spread | follows_spread)
    move = jnp.where(in_last_cell & may_end_in_cell, -down, move)
    doubt = jnp.where(may_end_in_cell, jnp.inf, 0 if end_is_exact else down)
    return move, lane_max(jnp.where(in_last_cell, doubt, 0))


def displacements(
    sample: ScaledSample,
    cells: Cells,
    path: Path,
    *,
    favour_class: bool = True,
    scatter: Scatter | None = None,
) -> tuple[Block, PerLane]:
    """What to add to each of the ordered times, and the doubt about the time after the failures.

    Spacings take the differences of the displacements separately, so that a large offset costs no
    accuracy. With `favour_class`, as for a test, whatever is in doubt at the sample's end goes in
    favour of the class. The doubt is how much earlier the observation of the survivors may have
    ended. With a `scatter`, the failures go to random places in their cells.
    """
    times = sample.times
    failed = sample.failures()
    ties = sample.ties
    groups = Groups.of(sample, path)
    extent = _extent(sample, cells, groups, failed)

    uniforms = None if scatter is None else scatter(sample, groups)
    move, at_risk = _within_cells(sample, cells, groups, extent, uniforms, path)
    moved = extent.spread
    down = extent.down
    if uniforms is not None and not ties.stated:
        xi = sample.reference.shape_parameter(times)
        share = position(xi, at_risk, groups.first, groups.last, uniforms)
        narrowed, in_step, down = _within_steps(sample, cells, groups, extent, share, path)
        move = jnp.where(narrowed, in_step, move)
        moved |= narrowed

    doubt = jnp.zeros_like(times[:1])
    if favour_class and sample.reference.increasing:
        move, doubt = _cautious_end(sample, groups, extent, at_risk, move)
    if sample.failed is not None:
        move = jnp.where(failed, move, _censored_moves(sample, cells, groups, move))
    if not ties.edges_known:
        move += _safe_origin(sample, cells, groups, moved, down)
        # No time may become negative, and a row that the start left out stays at 0.
        before_start = (times == 0) & ~failed & (groups.row_before < 0)
        move = jnp.where((move < -times) | before_start, -times, move)
    return move, doubt
