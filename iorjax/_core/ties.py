"""Spreading tied times over the cells that rounding collapsed. See docs/rounding.md."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax import _checks as checks
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.lanes import following, lane_max, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax
from iorjax._core.sample import Sample
from iorjax._messages import Argument, Message

# The share of the gap to the next lower value that lies in a value's cell.
SHARE_BELOW = {None: 0.5, "nearest": 0.5, "up": 1.0, "down": 0.0}


@dataclass(frozen=True)
class Ties:
    """What to do about ties."""

    ties: str = "keep"
    rounding: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("ties", self.ties, ("spread", "keep"))
        checks.one_of("rounding", self.rounding, SHARE_BELOW)
        if self.ties == "keep" and self.rounding is not None:
            needs = " says how to spread ties, so it needs "
            raise ValueError(Message(Argument("rounding"), needs, Argument("ties", "spread")))


class _Groups(NamedTuple):
    """For each row, the rows of its group of equal failure times, and of the failures around it.

    Rows that do not exist are −1 and n.
    """

    first: Array
    last: Array
    below: Array
    above: Array


def _groups(times: Array, failed: Array, path: Path) -> _Groups:
    rows = len(times)
    row = row_numbers(rows)
    starts = failed & (times != previous(times, -1))
    ends = failed & ~(following(failed, False) & (times == following(times, -1)))
    # One scan serves all four: to search upwards, turn the rows over.
    marks = jnp.concatenate([starts, ends, starts[::-1], ends[::-1]], axis=1)
    first, end, start, last = jnp.split(cummax(jnp.where(marks, row, -1), path), 4, axis=1)
    start, last = rows - 1 - start[::-1], rows - 1 - last[::-1]
    return _Groups(first, last, previous(end, -1), following(start, rows))


def _position(sample: Sample[Array], at_risk: Array, groups: _Groups) -> Array:
    """Where in its cell a tied failure goes, from 0 to 1: as the reference law would lie."""
    dtype = sample.times.dtype
    xi = sample.reference.shape_parameter(sample.times)
    row = row_numbers(len(sample.times))

    def hazard(rank: Array, offset: float) -> Array:
        """The cumulative hazard from the cell's lower edge up to a rank."""
        passed = jnp.maximum(rank - groups.first, 0).astype(dtype) + 0.5 + offset
        left = jnp.maximum(at_risk - (rank - row), 1)
        return jnp.log1p(passed / (left.astype(dtype) - offset))

    here, whole = hazard(row, 0.0), hazard(jnp.maximum(groups.last, row), 0.5)
    return jnp.exp(xi * (here - whole)) * scaled_expm1(-xi, here) / scaled_expm1(-xi, whole)


def displacements(sample: Sample[Array], rounding: str | None, path: Path) -> tuple[Array, Array]:
    """What to add to each of the ordered times, and the doubt about the time after the failures.

    The order stays as it is. Spacings take the differences of the displacements separately, so
    that a large offset costs no accuracy. The doubt is how much earlier, given the rounding, the
    observation of the survivors may have ended.
    """
    times, failed, increasing = sample.times, sample.failures(), sample.reference.increasing
    groups, at_risk = _groups(times, failed, path), sample.remaining(path)
    tied = failed & (groups.last > groups.first)
    lowest, highest = groups.below < 0, groups.above >= len(times)
    gap_below = jnp.where(lowest, 0, times - take_rows(times, groups.below))
    gap_above = jnp.where(highest, 0, take_rows(times, groups.above) - times)

    share = SHARE_BELOW[rounding]
    down = share * jnp.where(lowest, gap_above, gap_below)
    up = (1 - share) * jnp.where(highest, gap_below, gap_above)
    if rounding is None and increasing:
        # Zeros may have been rounded down, so they get a whole cell and the origin moves.
        down = jnp.where((times > 0) & (times < down), times, down)
    else:
        down = jnp.where(times < down, times, down)
    if rounding is None and not increasing:
        up = jnp.where(times > 0, up, 0)  # these classes allow an atom at zero
    move = jnp.where(tied, _position(sample, at_risk, groups) * (down + up) - down, 0)

    doubt = jnp.zeros_like(times[:1])
    if increasing:
        # If observation, or the support, may end inside the last cell, then nothing says how much
        # of it the failures had. An atom at its lower edge is never evidence against the class.
        cut = sample.reference.shape_parameter(times) < 0
        if sample.failed is not None:
            cut |= (at_risk > groups.last + 1 - row_numbers(len(times))) & (
                times[-1:] <= times + up
            )
        rounded = failed & highest & (tied | (~lowest & take_rows(tied, groups.below)))
        move = jnp.where(rounded & cut, -down, move)
        doubt = lane_max(jnp.where(rounded, jnp.where(cut, jnp.inf, down), 0))
    if sample.failed is not None:
        # A censored time keeps its place among the failures, and so the numbers at risk stay.
        floor = jnp.where(lowest, 0, take_rows(move, groups.below) - gap_below)
        ceiling = jnp.where(highest, 0, take_rows(move, groups.above) + gap_above)
        pushed = jnp.where(floor > 0, floor, jnp.where(ceiling < 0, ceiling, 0))
        move = jnp.where(failed, move, pushed)

    if rounding is not None:
        return move, doubt
    if increasing:
        return move + lane_max(jnp.where(tied & (times == 0), down, 0)), doubt
    # Times may have been rounded up, and a late start is evidence against a decreasing class.
    # So all positive times move down by half the smallest gap, as far as they have room.
    room = jnp.where(failed & ~highest, gap_above / 2, jnp.inf)
    room = jnp.minimum(room, jnp.where(times > 0, times - jnp.where(tied, down, 0), jnp.inf))
    any_tie = jnp.any(tied, axis=0, keepdims=True) & jnp.any(failed & ~highest, 0, keepdims=True)
    delay = jnp.where(any_tie, -lane_max(-room), 0)
    return move - jnp.where(times > 0, delay, 0), doubt
