"""From an ordered sample to one spacing for each failure."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.arithmetic import divide
from iorjax._core.lanes import previous, row_numbers, take_rows
from iorjax._core.paths import Path
from iorjax._core.risk import RiskSet, risk_set
from iorjax._core.sample import Ordered, failures
from iorjax._core.scans import cumsum
from iorjax._core.ties import Ties, displacements


class Spacings(NamedTuple):
    """One row for each failure that trimming leaves, in order, and then padding."""

    spacing: Array
    """d: the total time on test since the previous failure, for each unit at risk."""
    risk: RiskSet
    source: Array
    """The failure's row in the ordered sample. Padding repeats the last."""
    valid: Array


def numbers_at_risk(
    rows: int, failed: Array | None, size: Array, trim: Array, path: Path
) -> tuple[Array, Array]:
    """The number at risk at each failure, and for each observation the failure that it leads to."""
    row = row_numbers(rows)
    at_risk = jnp.where(row < size - trim, size - row, 0)
    if failed is None:
        return at_risk, row
    counted = (failed & (at_risk > 0)).astype(jnp.int32)
    slot = cumsum(counted, path) - counted
    return _pool(at_risk * counted, slot), slot


def _pool(values: Array, slot: Array) -> Array:
    lane = jnp.arange(slot.shape[1])[None]
    return jnp.zeros_like(values).at[slot, lane].add(values, mode="promise_in_bounds")


def spacings(ordered: Ordered, ties: Ties, path: Path) -> Spacings:
    """Spread the ties if asked to, trim, and pool the time on test between failures."""
    sample = ordered.sample
    times, rows = sample.times, len(sample.times)
    gaps = times - previous(times, 0)
    if ties.ties == "spread":
        tied = jnp.any((gaps == 0) & (row_numbers(rows) < sample.size))
        move = lax.cond(
            tied, lambda: displacements(sample, ties.rounding, path), lambda: jnp.zeros_like(times)
        )
        gaps += move - previous(move, 0)
    gaps = jnp.where(gaps < 0, 0, gaps)  # by rounding only

    censored = sample.failed is not None
    failed = failures(sample) if censored else None
    at_risk, slot = numbers_at_risk(rows, failed, sample.size, sample.trim, path)
    last = jnp.min(jnp.where(at_risk > 0, at_risk, sample.size), axis=0, keepdims=True)
    source = sample.size - jnp.maximum(at_risk, last)
    at_risk = at_risk.astype(times.dtype)
    if censored:
        on_test = (sample.size - row_numbers(rows)).astype(times.dtype)
        gaps = _pool(gaps * divide(on_test, take_rows(at_risk, slot)), slot)
    risk = risk_set(at_risk, sample.reference, path, censored=censored)
    # At least one failure must come after time zero.
    valid = ordered.valid & (at_risk[:1] > 0) & (take_rows(times, sample.size - last) > 0)
    return Spacings(jnp.where(at_risk > 0, gaps, 0), risk, source, valid)
