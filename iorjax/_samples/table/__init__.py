"""The life table. Ties, censoring, trimming, counts, weights, late entry and padding end here.

The paper has complete samples, in which row j has n − j + 1 units at risk and the spacing
X₍ⱼ₎ − X₍ⱼ₋₁₎. Every later formula reads these two columns, and so holds for any sample.

The *evened* table is the type II sample that has the same failures and the same share failed.

A null holds the numbers at risk fixed, which is wrong when units leave between failures: a long
spacing makes the next number small, and that gives the spacing a large weight. The evened table's
numbers fall one at a time from n* = m/F, for m failures and a share failed F. So its null is that
of a trimmed sample, which depends on two numbers alone. See docs/method.md.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import add_to_rows, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting.radix import order_of
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._laws.family import Reference
from iorjax._samples.prepare.cells import cells_of
from iorjax._samples.risk import Design, RiskSet, Weights, risk_set
from iorjax._samples.sample import Rows, ScaledSample
from iorjax._samples.spreading import Scatter, displacements
from iorjax._samples.table.allowance import allowance
from iorjax._samples.table.weighted import Unpooled, weighted_rows
from iorjax._types import Block, PerLane

_MOST_ALLOWED = 20
"""The logarithm of the largest allowance, which keeps spacings within the range of a float."""
_HALF = 0.5 + 1e-5
"""m/F is often an exact half in a small sample, and both precisions must round that up."""


class LifeTable(NamedTuple):
    """One row for each failure, in order, then perhaps a closing row, and then padding.

    The closing row holds the time on test of the units that outlive the last failure.
    """

    time: Block
    """The failure's time, after any spreading. From the closing row on, the last time observed."""
    at_risk: Block
    """r: the units at risk, and 0 in padding. It is whole, except with weights or overlap."""
    spacing: Block
    """d: the total time on test since the row before, for each unit at risk."""
    failures: PerLane
    """How many rows are failures."""
    rows: PerLane
    """How many rows are failures or the closing row."""
    valid: PerLane
    censored: bool
    """If false, the numbers at risk are known to fall one at a time."""
    planned: PerLane | None = None
    """For a test of censored data: whether units left only at failures, as a plan would have it."""

    weights: Weights | None = None
    ends: Block | None = None
    """With weights: 0, and for each of the sample's failures, the rows up to the end of its tie."""

    def at_failures(self, values: Block) -> Block:
        """Of values at 0 and after each row, those at 0 and after each of the sample's failures."""
        return values if self.ends is None else take_rows(values, self.ends)

    def without_lone_zero(self) -> "LifeTable":
        """The table with a first failure at age 0 put halfway to the next.

        A lone failure is not spread, but this one was rounded, by a step that may reach the next.
        """
        halved = (row_numbers(len(self.spacing)) < 2) & (self.time[:1] == 0)
        return self._replace(spacing=jnp.where(halved, self.spacing[1:2] / 2, self.spacing))

    def design(self, closing: bool) -> Design:
        """The numbers at risk, with or without the closing row."""
        rows = self.rows if closing else self.failures
        rows = jnp.where(self.valid, rows, 0) if self.censored else rows
        column = jnp.where(row_numbers(len(self.time)) < rows, self.at_risk, 0)
        return Design(self.at_risk[:1], rows, column if self.censored else None)

    def risk(self, closing: bool, reference: Reference, path: Path) -> RiskSet:
        """What follows from the numbers at risk, with or without the closing row."""
        length = len(self.time)
        dtype = self.time.dtype
        return risk_set(self.design(closing), length, dtype, reference, path, self.weights)


def uncensored_design(sample: Rows) -> Design:
    """The design of samples in which only trimming censors. It is known before the times are."""
    return Design(sample.size, sample.size - sample.trim)


class _Spread(NamedTuple):
    """A sample whose failures have been spread."""

    sample: ScaledSample
    gaps: Block
    """The time from each row to the one before, more accurate than a difference of times."""
    doubt: PerLane | float = 0.0
    """How much of the closing row's spacing may not have been observed."""
    allowance: Block | None = None


def _spread(
    sample: ScaledSample, path: Path, favour_class: bool, scatter: Scatter | None
) -> _Spread:
    """Spread the failures over their cells, which are guessed now unless they are known."""
    times = sample.times
    cells = sample.cells
    doubtful = favour_class and sample.failed is not None and sample.ties.stated != "after"

    def moves() -> tuple[Block, PerLane, Block | None]:
        decided = cells_of(sample, path)
        move, doubt = displacements(
            sample, decided, path, favour_class=favour_class, scatter=scatter
        )
        return move, doubt, allowance(sample, decided, path) if doubtful else None

    def no_moves() -> tuple[Block, PerLane, Block | None]:
        zeros = jnp.zeros_like(times)
        return zeros, zeros[:1], zeros if doubtful else None

    # Most blocks of most batches have no tie, and skip the work.
    movable = times == previous(times, 0) if cells is None else cells.spread
    move, doubt, allowed = lax.cond(jnp.any(sample.failures() & movable), moves, no_moves)
    if sample.ties.edges_known and sample.failed is not None and cells is not None:
        # Failures have passed the units that left during their cells. Nothing may pass an edge.
        key = jnp.where(cells.spread, jnp.maximum(times + move, cells.earliest), times)
        key = jnp.where(sample.row < sample.size, key, jnp.inf)
        rows = order_of(key)
        take = partial(take_rows, rows=rows)
        sample = sample.map_columns(take)
        move, allowed = jax.tree.map(take, (move, allowed))
    gaps = sample.times - previous(sample.times, 0) + (move - previous(move, 0))
    gaps = jnp.where(gaps < 0, 0, gaps)  # by rounding only
    if scatter is not None:  # a statistic may take the logarithm of a gap that rounding has closed
        least = float(jnp.finfo(gaps.dtype).eps) * previous(gaps, 0)
        gaps = jnp.where(sample.failures() & (gaps == 0), least, gaps)
    return _Spread(replace(sample, times=sample.times + move), gaps, doubt, allowed)


def _planned(
    recorded: ScaledSample, spread: ScaledSample, at_risk: Block, failures: PerLane, path: Path
) -> PerLane:
    """Whether the censoring is type II or progressive, for which the tests' level is proved."""

    def anywhere(marked: Array) -> Array:
        return jnp.any(marked, axis=0, keepdims=True)

    times = spread.times
    units = spread.flags()[1]
    kept = spread.kept(path)
    last_failure = cummax(lax.stop_gradient(jnp.where(spread.failures(), times, 0)), path)
    unplanned = ((units > 0) & (times > last_failure)) | ((units < 0) & (times > 0))
    # Of tied failures it is unknown at which the others left, unless they all left at the end.
    tied = recorded.failures() & (recorded.times == previous(recorded.times, -1))
    withdrawn = (spread.row < failures) & (at_risk != at_risk[:1] - spread.row)
    return ~anywhere(unplanned & kept) & ~(anywhere(tied & kept) & anywhere(withdrawn))


def life_table(
    sample: ScaledSample, path: Path, *, favour_class: bool = True, scatter: Scatter | None = None
) -> LifeTable:
    """Spread the failures if they have cells, trim, and pool the time on test between failures.

    With `favour_class`, as for a test, whatever the cells leave in doubt goes in favour of the
    class. With a `scatter` the failures are spread at random, and else evenly. Cells that overlap
    have no such table, and are invalid.
    """
    recorded = sample
    if sample.ties.spread:
        spread = _spread(sample, path, favour_class, scatter)
    else:
        spread = _Spread(sample, sample.times - previous(sample.times, 0))
    sample = spread.sample

    kept = sample.kept(path)
    count = jnp.sum(kept, axis=0, keepdims=True, dtype=jnp.int32)
    end = take_rows(sample.times, count - 1)
    at_risk = jnp.where(kept, sample.remaining(path), 0)
    gaps = jnp.where(kept, spread.gaps, 0)
    if sample.failed is None:  # every row is a failure, so there is nothing to pool
        times = jnp.where(kept, sample.times, end)
        valid = sample.has_table() & (end > 0)
        return LifeTable(times, at_risk, gaps, count, count, valid, censored=False)

    rows = Unpooled(sample.times, gaps, at_risk, sample.failures() & kept)
    if sample.weights is not None:
        return _pooled(weighted_rows(sample, rows, kept, path), spread, end, path)
    table = _pooled(rows, spread, end, path)
    if not favour_class:
        return table
    planned = _planned(recorded, sample, table.at_risk, table.failures, path)
    return table._replace(planned=planned)


def _pooled(rows: Unpooled, spread: _Spread, end: PerLane, path: Path) -> LifeTable:
    """The table of a censored sample, whose observation stops at the age `end`.

    Each of the sample's rows goes to the *slot* of the next failure, or to the closing row. A slot
    takes r from its failure, and the closing row from the first unit that outlives them all.
    """
    times, gaps, at_risk, failed, weights, ends = rows
    row = row_numbers(len(times))
    passed = cumsum(failed.astype(jnp.int32), path)
    slot = passed - failed.astype(jnp.int32)
    failures = passed[-1:]
    outliving = (slot == failures) & (gaps > 0)
    first_outliving = jnp.min(jnp.where(outliving, row, len(row)), axis=0, keepdims=True)
    leads = failed | (row == first_outliving)
    pool = partial(add_to_rows, rows=slot, length=len(row))
    slot_at_risk = pool(jnp.where(leads, at_risk, 0))

    # A gap adds its length for each unit at risk to the time on test, and d is that over r.
    share = divide(at_risk.astype(times.dtype), take_rows(slot_at_risk, slot).astype(times.dtype))
    spacing = pool(gaps * share)
    spacing = jnp.where(row == failures, spacing - jnp.minimum(spread.doubt, spacing), spacing)
    if spread.allowance is not None:
        log_factor = cumsum(pool(spread.allowance), path)
        spacing *= jnp.exp(jnp.clip(log_factor, -_MOST_ALLOWED, _MOST_ALLOWED))

    closes = (failures < len(row)) & (take_rows(spacing, failures) > 0)
    length = failures + closes.astype(jnp.int32)
    times = jnp.where(row < failures, pool(jnp.where(failed, times, 0)), end)
    # At least one failure must come after time zero.
    valid = spread.sample.has_table() & (failures > 0) & (take_rows(times, failures - 1) > 0)
    return LifeTable(
        time=times,
        at_risk=jnp.where(row < length, slot_at_risk, 0),
        spacing=spacing,
        failures=failures,
        rows=length,
        valid=valid,
        censored=True,
        weights=jax.tree.map(lambda weight: pool(jnp.where(failed, weight, 0)), weights),
        ends=ends,
    )


def evened(table: LifeTable, reference: Reference, path: Path) -> LifeTable:
    """The table that a test reads in place of this one. It has the same rows, in another unit."""
    if table.planned is None:
        return table
    row = row_numbers(len(table.time))
    dtype = table.spacing.dtype
    real = row < table.rows
    failed = row < table.failures
    at_risk = jnp.maximum(table.at_risk, 1).astype(dtype)
    count = table.failures.astype(dtype)

    # Only in the last row can the last unit at risk fail, so the survival before each is positive.
    emptied = failed & (at_risk == 1)
    step = jnp.where(failed & ~emptied, jnp.log1p(-1 / jnp.maximum(at_risk, 2)), 0)
    after = cumsum(step, path)
    log_survival = after - step
    share = jnp.where(jnp.any(emptied, axis=0, keepdims=True), 1, -jnp.expm1(after[-1:]))
    share = jnp.where(count > 0, share, 1)
    units = jnp.floor(count / share + _HALF).astype(jnp.int32)  # n*
    units = jnp.maximum(units, jnp.maximum(table.rows, 1))
    even = jnp.where(real, units - row, 1)  # r*

    # d* = d (r/r*) (S/S*)^ξ S^(−(1+ξ)/2m). The last factor is half a failure's correction for
    # ending at an age, and not at a count.
    xi = reference.shape_parameter(step)
    even_at_risk = even.astype(dtype)
    log_ratio = log_survival - jnp.log(even_at_risk / units.astype(dtype))
    log_factor = xi * log_ratio - (1 + xi) / (2 * jnp.maximum(count, 1)) * log_survival
    log_factor = jnp.where(real, log_factor + jnp.log(at_risk / even_at_risk), -jnp.inf)
    # No statistic sees the unit, and with a large ξ the factors could overflow.
    log_factor -= lax.stop_gradient(jnp.max(log_factor, axis=0, keepdims=True, initial=0))
    return table._replace(
        at_risk=jnp.where(table.planned | ~real, table.at_risk, even),
        spacing=table.spacing * jnp.where(table.planned, 1, jnp.exp(log_factor)),
    )
