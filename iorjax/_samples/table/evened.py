"""The evened table: the type II sample that has the same failures and the same share failed.

A null holds the numbers at risk fixed, which is wrong when units leave between failures: a long
spacing makes the next number small, and that gives the spacing a large weight. The evened table's
numbers fall one at a time from n* = m/F, for m failures and a share failed F. So its null is that
of a trimmed sample, which depends on two numbers alone. See docs/method.md.
"""

import jax.numpy as jnp
from jax import lax

from iorjax._arrays.lanes import row_numbers
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._laws.family import Reference
from iorjax._samples.table import LifeTable

_HALF = 0.5 + 1e-5
"""m/F is often an exact half in a small sample, and both precisions must round that up."""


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
