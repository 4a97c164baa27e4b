"""Spreading failures over their cells, for the tests and the estimate. See docs/method.md."""

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.lanes import following, lane_max, previous, row_numbers, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._core.prepare.cells import Groups
from iorjax._core.sample import Cells, ScaledSample
from iorjax._types import Block, PerLane


def position(xi: Array, at_risk: Block, first: Block, last: Block) -> Block:
    """Where in its cell each of the failures from `first` to `last` goes, from 0 to 1.

    They lie as the reference's would. Even spacing makes KS reject too often in large samples.
    """
    dtype = xi.dtype
    row = row_numbers(len(at_risk))

    def hazard(rank: Array, offset: float) -> Array:
        """The cumulative hazard from the cell's lower edge up to a rank."""
        passed = jnp.maximum(rank - first, 0).astype(dtype) + 0.5 + offset
        left = jnp.maximum(at_risk - (rank - row).astype(at_risk.dtype), 1)
        return jnp.log1p(passed / (left.astype(dtype) - offset))

    here = hazard(row, 0.0)
    top = hazard(jnp.maximum(last, row), 0.5)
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
    pending = jnp.where(sample.failures(), row, groups.row_after)
    others = sample.remaining(path) - (take_rows(groups.last, pending) + 1 - pending)
    others = jnp.where(pending < len(times), jnp.maximum(others, 0), 0).astype(times.dtype)
    later = following(cumsum(others * (times - previous(times, 0)), path, reverse=True), 0)
    from_edge = take_rows(later, inner) + take_rows(others, inner) * (take_rows(times, inner) - low)
    target = later + (1 - share) * (from_edge - later)
    found = jnp.clip(search_rows(-later, -target, "left"), inner, groups.first)
    short = divide(target - take_rows(later, found), take_rows(others, found))
    return jnp.where(
        from_edge > later, take_rows(times, found) - times - short, (low - times) * (1 - share)
    )


def _within_cells(
    sample: ScaledSample,
    cells: Cells,
    groups: Groups,
    spread: Block,
    reach: tuple[Block, Block],
    path: Path,
) -> tuple[Block, Block]:
    """The moves of the failures that are `spread`, and each row's number at risk in its cell."""
    times = sample.times
    at_risk = sample.remaining(path)
    down, up = reach
    xi = sample.reference.shape_parameter(times)
    if sample.failed is None or not sample.ties.edges_known:
        share = position(xi, at_risk, groups.first, groups.last)
        return jnp.where(spread, share * (down + up) - down, 0), at_risk
    # The rows from `inner` up to a cell's failures are units that leave during it.
    inner = search_rows(times, jnp.maximum(times - down, cells.earliest), "right")
    inner = jnp.where(spread, jnp.minimum(inner, groups.first), groups.first)
    at_risk += jnp.maximum(take_rows(at_risk, inner) - take_rows(at_risk, groups.first), 0)
    share = position(xi, at_risk, groups.first, groups.last)
    timed = _by_time_on_test(sample, groups, inner, times - down, share, path)
    move = jnp.where(inner < groups.first, timed, share * (down + up) - down)
    return jnp.where(spread, move, 0), at_risk


def _censored_moves(sample: ScaledSample, cells: Cells, groups: Groups, move: Block) -> Block:
    """How far the other rows move, given the failures' moves."""
    gap_below, gap_above = groups.gaps(sample.times)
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
    if sample.reference.increasing:  # the first cell is whole, as zeros rounded down would need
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
    spread: Block,
    reach: tuple[Block, Block],
    at_risk: Block,
    move: Block,
) -> tuple[Block, PerLane]:
    """The moves and the doubt with which the last cell says nothing against an increasing class.

    If observation, or the support, may end inside that cell, then nothing says how much of it the
    failures had. They go to its lower edge, where an atom is never evidence against the class, and
    no time after them counts. Otherwise the survivors' last age may be rounded too, and so loses
    as much as the cell reaches below its row.
    """
    times = sample.times
    down, up = reach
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
    sample: ScaledSample, cells: Cells, path: Path, *, favour_class: bool = True
) -> tuple[Block, PerLane]:
    """What to add to each of the ordered times, and the doubt about the time after the failures.

    Spacings take the differences of the displacements separately, so that a large offset costs no
    accuracy. With `favour_class`, as for a test, whatever is in doubt at the sample's end goes in
    favour of the class. The doubt is how much earlier the observation of the survivors may have
    ended.
    """
    times = sample.times
    failed = sample.failures()
    ties = sample.ties
    groups = Groups.of(sample, path)
    increasing = sample.reference.increasing
    spread = failed & cells.spread
    down = cells.below
    up = cells.above
    if not ties.described:  # its tie may have been with a unit that is left out
        spread &= groups.last > groups.first
    # A cell stops at 0, unless that would crowd failures that may have come before the start.
    may_pass_zero = ((times == 0) | (cells.earliest < 0)) & (increasing and not ties.edges_known)
    down = jnp.where((times < down) & ~may_pass_zero, times, down)
    if not (ties.edges_known or increasing):
        up = jnp.where(times > 0, up, 0)  # these classes allow an atom at zero

    move, at_risk = _within_cells(sample, cells, groups, spread, (down, up), path)
    doubt = jnp.zeros_like(times[:1])

    if favour_class and increasing:
        move, doubt = _cautious_end(sample, groups, spread, (down, up), at_risk, move)
    if sample.failed is not None:
        move = jnp.where(failed, move, _censored_moves(sample, cells, groups, move))
    if not ties.edges_known:
        move += _safe_origin(sample, cells, groups, spread, down)
        before_start = (times == 0) & ~failed & (groups.row_before < 0)
        move = jnp.where((move < -times) | before_start, -times, move)
    return move, doubt
