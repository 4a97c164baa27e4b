"""The life table. Ties, censoring, trimming, counts, weights, late entry and padding end here.

The paper has complete samples, in which row j has n − j + 1 units at risk and the spacing
X₍ⱼ₎ − X₍ⱼ₋₁₎. Every later formula reads these two columns, and so holds for any sample.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import add_to_rows, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummax, cumsum
from iorjax._core.cells import with_cells
from iorjax._core.family import Reference
from iorjax._core.risk import Design, RiskSet, Weights, risk_set
from iorjax._core.sample import Sample
from iorjax._core.spreading import displacements
from iorjax._core.table.allowance import allowance
from iorjax._core.table.weighted import Rows, weighted_rows
from iorjax._types import Block, PerLane

_MOST_ALLOWED = 20
"""The logarithm of the largest allowance, which keeps spacings within the range of a float."""


class LifeTable(NamedTuple):
    """One row for each failure, in order, then perhaps a closing row, and then padding.

    The closing row holds the time on test of the units that outlive the last failure.
    """

    time: Block
    """With failures spread, if they are. From the closing row on, it is the last time observed."""
    at_risk: Block
    """Units, and 0 in padding. They are whole, except with weights or in Turnbull's estimate."""
    spacing: Block
    """d: the total time on test since the row before, for each unit at risk."""
    failures: PerLane
    """How many rows are failures."""
    rows: PerLane
    """The same, with the closing row."""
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

    def design(self, closing: bool) -> Design:
        """The numbers at risk, with or without the closing row."""
        rows = self.rows if closing else self.failures
        rows = jnp.where(self.valid, rows, 0) if self.censored else rows
        column = jnp.where(row_numbers(len(self.time)) < rows, self.at_risk, 0)
        return Design(self.at_risk[:1], rows, column if self.censored else None)

    def risk(self, closing: bool, reference: Reference, path: Path) -> RiskSet:
        """The risk set of that design."""
        length = len(self.time)
        dtype = self.time.dtype
        return risk_set(self.design(closing), length, dtype, reference, path, self.weights)


def uncensored_design(sample: Sample) -> Design:
    """The design of samples in which only trimming censors. It is known before the times are."""
    return Design(sample.size, sample.size - sample.trim)


class _Spread(NamedTuple):
    """A sample whose failures have been spread."""

    sample: Sample[Array]
    gaps: Block
    """Between its rows, and more accurate than differences of its times."""
    doubt: PerLane | float = 0.0
    """How much of the closing row's spacing may not have been observed."""
    allowance: Block | None = None


def _spread(sample: Sample[Array], path: Path, tested: bool) -> _Spread:
    times = sample.times
    cells = sample.cells
    doubtful = tested and sample.failed is not None and sample.ties.stated != "after"

    def moves() -> tuple[Block, PerLane, Block | None]:
        own = with_cells(sample, path)
        return *displacements(own, path, tested=tested), allowance(own, path) if doubtful else None

    def none() -> tuple[Block, PerLane, Block | None]:
        zeros = jnp.zeros_like(times)
        return zeros, zeros[:1], zeros if doubtful else None

    # Most blocks of most batches have no tie, and skip the work.
    needed = sample.failures() & (times == previous(times, 0) if cells is None else cells.spread)
    move, doubt, allowed = lax.cond(jnp.any(needed), moves, none)
    if sample.ties.directed and sample.failed is not None and cells is not None:
        # Failures have passed the units that left during their cells. Nothing may pass an edge.
        key = jnp.where(cells.spread, jnp.maximum(times + move, cells.earliest), times)
        key = jnp.where(sample.row < sample.size, key, jnp.inf)
        rows = jnp.argsort(lax.stop_gradient(key), axis=0, stable=True)
        take = partial(take_rows, rows=rows)
        sample = sample.columns(take)
        move, allowed = jax.tree.map(take, (move, allowed))
    gaps = sample.times - previous(sample.times, 0) + (move - previous(move, 0))
    gaps = jnp.where(gaps < 0, 0, gaps)  # by rounding only
    return _Spread(sample._replace(times=sample.times + move), gaps, doubt, allowed)


def _planned(
    recorded: Sample[Array], spread: Sample[Array], at_risk: Block, failures: PerLane, path: Path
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


def life_table(sample: Sample[Array], path: Path, *, tested: bool = True) -> LifeTable:
    """Spread the failures if they have cells, trim, and pool the time on test between failures.

    If the sample is `tested`, whatever its cells leave in doubt goes in favour of the class. Cells
    that overlap have no such table, and are invalid.
    """
    as_recorded = _Spread(sample, sample.times - previous(sample.times, 0))
    sample, gaps, doubt, allowed = (
        _spread(sample, path, tested) if sample.ties.spread else as_recorded
    )
    row = sample.row
    times = sample.times
    legal = sample.valid if sample.overlap is None else sample.valid & ~sample.overlap

    kept = sample.kept(path)
    count = jnp.sum(kept, axis=0, keepdims=True, dtype=jnp.int32)
    end = take_rows(times, count - 1)
    at_risk = jnp.where(kept, sample.remaining(path), 0)
    gaps = jnp.where(kept, gaps, 0)
    if sample.failed is None:
        times = jnp.where(kept, times, end)
        valid = legal & (end > 0)
        return LifeTable(times, at_risk, gaps, count, count, valid, censored=False)

    # Each of the sample's rows goes to the `slot` of the next failure, or to the closing row. That
    # failure leads the slot, or else the first unit to outlive them all, and gives it its r.
    own = Rows(times, gaps, at_risk, sample.failures() & kept)
    own = own if sample.weights is None else weighted_rows(sample, own, kept, path)
    times, gaps, at_risk, failed, weights, ends = own
    row = row_numbers(len(own.times))
    passed = cumsum(failed.astype(jnp.int32), path)
    slot = passed - failed.astype(jnp.int32)
    count = passed[-1:]
    outliving = (slot == count) & (gaps > 0)
    first_outliving = jnp.min(jnp.where(outliving, row, len(row)), axis=0, keepdims=True)
    leads = failed | (row == first_outliving)
    pool = partial(add_to_rows, rows=slot, length=len(row))
    table_at_risk = pool(jnp.where(leads, at_risk, 0))
    # A gap adds its length for each unit at risk to the time on test, and d is that over r.
    share = divide(at_risk.astype(times.dtype), take_rows(table_at_risk, slot).astype(times.dtype))
    spacing = pool(gaps * share)
    spacing = jnp.where(row == count, spacing - jnp.minimum(doubt, spacing), spacing)
    if allowed is not None:
        spacing *= jnp.exp(jnp.clip(cumsum(pool(allowed), path), -_MOST_ALLOWED, _MOST_ALLOWED))
    rows = count + ((count < len(row)) & (take_rows(spacing, count) > 0)).astype(jnp.int32)
    times = jnp.where(row < count, pool(jnp.where(failed, times, 0)), end)
    # At least one failure must come after time zero.
    valid = legal & (count > 0) & (take_rows(times, count - 1) > 0)
    at_risk = jnp.where(row < rows, table_at_risk, 0)
    table = LifeTable(times, at_risk, spacing, count, rows, valid, censored=True)
    if weights is not None:
        weights = jax.tree.map(lambda a: pool(jnp.where(failed, a, 0)), weights)
        return table._replace(weights=weights, ends=ends)
    if not tested:
        return table
    return table._replace(planned=_planned(as_recorded.sample, sample, at_risk, count, path))
