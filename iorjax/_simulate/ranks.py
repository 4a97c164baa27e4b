"""Which order statistic of simulated values holds a level."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iorjax._messages import Argument, Message
from iorjax._types import A, namespace

FEWEST_BEYOND = 5
"""With fewer replicates beyond a critical value, not even its standard error can be told."""


def rejecting_rank(significance: A, count: int) -> A:
    """The largest k with k / (count + 1) ≤ significance, for `count` replicates."""
    xp = namespace(significance)
    # A level such as 0.05 may be stored a little below itself.
    slack = 1 + 4 * float(jnp.finfo(significance.dtype).eps)
    rank = xp.floor(significance * (count + 1) * slack).astype(np.int32)
    return xp.minimum(rank, count)


def check_resolution(
    significance: ArrayLike, count: int, option: str = "n_resamples", fault: str | None = None
) -> None:
    """Refuse a level below the smallest p-value that `count` replicates give, unless it is traced.

    The error says to raise `option`. A `fault` replaces its opening words, which speak of a test.
    """
    if isinstance(significance, jax.core.Tracer):
        return
    smallest = np.min(np.asarray(significance))
    if rejecting_rank(smallest, count) < 1:
        never = f"a null of {count:,} replicates can never reject at significance {smallest:g}"
        least = f" to at least {1 / smallest:,.0f}"
        raise ValueError(Message(fault or never, "; raise ", Argument(option), least))


def check_critical_value(significance: ArrayLike, count: int, option: str = "n_resamples") -> None:
    """Refuse a level whose critical value would rest on too few replicates, unless it is traced.

    A test keeps its level with a single one, since it draws its null anew. But a power, or a table
    of critical values, takes one null to stand for the true one.
    """
    if isinstance(significance, jax.core.Tracer):
        return
    smallest = np.min(np.asarray(significance))
    if rejecting_rank(smallest, count) < FEWEST_BEYOND:
        fault = f"a null of {count:,} replicates is too small for a critical value at significance"
        least = f" to at least {FEWEST_BEYOND / smallest:,.0f}"
        raise ValueError(Message(f"{fault} {smallest:g}; raise ", Argument(option), least))


def kth_largest(ascending: A, k: A) -> A:
    """The k-th largest along the last axis, with the axes of k last. It is infinite at k ≤ 0."""
    xp = namespace(ascending)
    count = ascending.shape[-1]
    value = xp.take(ascending, xp.clip(count - k, 0, count - 1), axis=-1)
    largest = xp.reshape(ascending[..., -1], ascending.shape[:-1] + (1,) * k.ndim)
    value = xp.where(xp.broadcast_to(k > 0, value.shape), value, xp.inf)
    return xp.where(xp.isnan(largest), xp.nan, value)  # any NaN is sorted last
