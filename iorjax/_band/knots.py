"""What a sample says about the times of a band's knots: each lies in a cell. See docs/bands.md."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import following, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, cummin, sweep
from iorjax._core.risk import Design
from iorjax._core.sample import Sample
from iorjax._core.stages import KnotRule, stages_of
from iorjax._core.table import LifeTable, life_table
from iorjax._core.ties import SHARE_BELOW, Ties
from iorjax._types import Block, PerLane

KNOTS = KnotRule(32, gap=1)
_DECADE = 10
"""With a fixed number of significant digits, a step over its value varies by this factor."""


class KnotTimes(NamedTuple):
    """The earliest and the latest time that each knot can have, the origin first."""

    early: Block
    late: Block
    scale: PerLane
    """What the times have been multiplied by. NaN for an invalid sample."""
    start: PerLane | None
    design: Design | None
    """None if only trimming censors."""
    hazards: tuple[Array, Array] | None
    """The mean cumulative hazard at each knot, and how much more rounded censoring may hide."""


def _gaps_below(running: Running, before: Array, time: Array) -> Results:
    rises = time > before
    relative = jnp.where(rises, (time - before) / jnp.where(rises, time, 1), jnp.inf)
    return (running.max(jnp.where(rises, before, 0)), running.min(relative)), ()


def _gaps_above(running: Running, time: Array, gap: Array) -> Results:
    return tuple(running.min(jnp.where(gap > 0, a, jnp.inf)) for a in (time, gap)), ()


def _reach(table: LifeTable, rows: Array, rounding: str | None, path: Path) -> tuple[Array, Array]:
    """How far below and above its record the failure in each of these rows may truly lie.

    A tied value's step is the gap to its neighbour. A lone value may be far from any other, so its
    step is the smallest gap from there on, since records do not get finer with age. Nor do they get
    coarser faster than significant digits do, so the earlier gaps cap it.
    """
    real = row_numbers(len(table.time)) < table.failures
    time = jnp.where(real, table.time, take_rows(table.time, table.failures - 1))
    before, after = previous(time, 0), following(time, 0)
    repeats = real & (time == before)  # a failure at time zero is a sign of rounding too
    lower, relative = sweep(_gaps_below, path, before, time)[0]
    higher, finest = sweep(_gaps_above, path, after, after - time, reverse=True)[0]
    own, lower, higher, finest = (take_rows(a, rows) for a in (time, lower, higher, finest))
    tied = take_rows(repeats | following(repeats, False), rows)

    below, lowest = own - lower, own == time[:1]
    above = jnp.where(higher == jnp.inf, below, jnp.where(tied, higher - own, finest))
    below = jnp.where(lowest, above, jnp.where(tied, below, jnp.minimum(below, above)))
    cap = jnp.where(tied | lowest, jnp.inf, _DECADE * own * take_rows(relative, rows))
    below, above = jnp.minimum(below, cap), jnp.minimum(above, cap)
    if rounding in (None, "up"):  # a tied minimum may be a first inspection, or a detection limit
        below = jnp.where(lowest & tied & (higher < jnp.inf), own, below)
    if rounding is not None:
        return SHARE_BELOW[rounding] * below, (1 - SHARE_BELOW[rounding]) * above
    rounded = jnp.any(repeats, axis=0, keepdims=True)
    return jnp.where(rounded, below, 0), jnp.where(rounded, above, 0)


def _survivors(sample: Sample[Array], table: LifeTable, path: Path) -> tuple[Array, Array]:
    """An age after the last failure, and how many units were at risk all the way to it.

    Those units' next failure comes after that age, whatever the shape of the hazard. Their mean
    time on test would need a convex one. The age is the one that keeps the most time on test.
    """
    times, last = sample.times, take_rows(table.time, table.failures - 1)
    open_ = (times > previous(times, 0)) & (times > last) & (times <= table.time[-1:])
    at_risk = cummin(jnp.where(open_, sample.remaining(path), jnp.iinfo(jnp.int32).max), path)
    at_risk = jnp.where(open_, at_risk, 0)
    best = jnp.argmax(at_risk.astype(times.dtype) * (times - last), axis=0, keepdims=True)
    return take_rows(times, best), take_rows(at_risk, best)


def _censored_alongside(running: Running, leaving: Array, last: Array) -> tuple[Array, tuple[()]]:
    later = running.sum(leaving)
    return later - running.max(jnp.where(last, later - leaving, 0)), ()


def _hidden_hazard(sample: Sample[Array], ages: Array, path: Path) -> Array:
    """What the hazard before each age would gain if censored units left first in their cell.

    The life table takes them to leave last. In a large sample that bias outgrows the band.
    """
    times, failed = sample.times, sample.failures()
    units = 1 if sample.units is None else jnp.maximum(sample.units, 0)
    leaving = jnp.where(failed | (row_numbers(len(times)) >= sample.size), 0, units)
    last = times != following(times, -1)
    alongside = sweep(_censored_alongside, path, leaving.astype(jnp.int32), last, reverse=True)[0]
    at_risk = sample.remaining(path)
    fewest, most = (jnp.maximum(r, 1).astype(times.dtype) for r in (at_risk - alongside, at_risk))
    gain = jnp.where(failed, alongside.astype(times.dtype) / most / fewest, 0)
    return lax.map(lambda age: jnp.sum(jnp.where(times < age, gain, 0), axis=0), ages[:, None])


def knot_times(sample: Sample[Array], path: Path, *, ties: Ties) -> KnotTimes:
    """The cells of each lane. Survivors of the last failure give a last knot with no upper edge."""
    table = life_table(sample, Ties(), path)
    design, count = table.design(False), table.failures
    if table.censored:
        age, survivors = _survivors(sample, table, path)
        survivors = jnp.where(table.valid, survivors, 0)
        column = jnp.where(row_numbers(len(table.time)) == count, survivors, design.column)
        design = Design(design.first, design.rows + (survivors > 0).astype(jnp.int32), column)

    knots = KNOTS.knots(design.rows)
    rows = jnp.broadcast_to(jnp.minimum(knots, count) - 1, (len(knots), table.time.shape[1]))
    early = late = take_rows(table.time, rows)
    hazards = None
    if table.censored:
        early, late = jnp.where(knots > count, age, early), jnp.where(knots > count, jnp.inf, late)
    if ties.ties == "spread":
        below, above = _reach(table, rows, ties.rounding, path)
        if table.censored:
            mean = jnp.pad(lax.cumsum(stages_of(design, KNOTS, early.dtype).mean), ((1, 0), (0, 0)))
            hidden = _hidden_hazard(sample, early, path)
            hazards = mean, jnp.where((below + above > 0) & (knots > 0), hidden, 0)
        early, late = jnp.maximum(early - below, 0), late + above
    early, late = (jnp.where(knots > 0, edge, 0) for edge in (early, late))
    scale = jnp.where(table.valid, sample.scale, jnp.nan)
    start = sample.start
    return KnotTimes(early, late, scale, start, design if table.censored else None, hazards)
