"""P-values and critical values (paper, section 4.1).

The paper has p = P(KT(𝕃ₙ) ≥ KT(Fₙ)), for a sample 𝕃ₙ from LL(1). With B simulated samples, counting
the observed one among them keeps the level at most α, whatever B.
"""

import math
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.sorting.radix import ascending
from iorjax._messages import Argument, Message
from iorjax._runtime.programs import core_program
from iorjax._types import A, Held, T, namespace

FEWEST_BEYOND = 5
"""With fewer replicates beyond a critical value, not even its standard error can be told."""
_FEW = 32
"""Up to this many statistics are counted against a null one by one. More are looked up in it."""
_PAIRS = 2**21
"""About this many pairs of a statistic and a replicate are compared at a time."""
_SHORTEST_PIECE = 2**8
_LONGEST_PIECE = 2**16


class Extent(NamedTuple, Generic[Held]):
    """The least and the greatest replicate of a null. Both are NaN if any replicate is."""

    least: Held
    greatest: Held

    @staticmethod
    def of(null: A) -> "Extent[A]":
        xp = namespace(null)
        return Extent(xp.min(null, axis=-1), xp.max(null, axis=-1))


def tolerance(*dtypes: DTypeLike) -> float:
    """How far rounding may part two equal statistics, if they come from numbers of size 1."""
    return 16 * max(float(jnp.finfo(checks.working_type(dtype)).eps) for dtype in dtypes)


def lowered(statistic: A, extent: Extent[A], tolerance: float) -> A:
    """A statistic less what rounding may have added. Its null's `extent` has the same shape.

    One rule serves every statistic, so that `pvalue` agrees with each test from the numbers alone.
    """
    xp = namespace(statistic)
    size = xp.where(xp.isinf(statistic), 0, xp.abs(statistic))
    least, greatest = (end.astype(statistic.dtype) for end in extent)
    # A small value may be a difference of larger ones, and have their error. KT and KS are
    # differences of probabilities, which are small only if the whole null is, as when a few
    # fail among very many units.
    span = xp.where(greatest > least, greatest - least, 0)
    source = xp.minimum(16 * span, 1)
    # But a user's ratio can be 10⁻¹² and right to every digit. So only a null that starts at 0
    # exactly, as KT's does, may take a value near 0 to be all error.
    source = xp.minimum(source, xp.maximum(256 * size, (least == 0).astype(size.dtype)))
    return statistic - tolerance * xp.maximum(size, source)


def _count_at_least(threshold: A, null: A) -> A:
    """How many replicates are at least each threshold. The null is read a piece at a time."""
    xp = namespace(null)
    count = null.shape[-1]
    looked_up = null.ndim == 1 and threshold.size > _FEW
    if looked_up:
        length = _PAIRS
    else:
        length = _PAIRS // max(threshold.size, 1)
        length = min(max(length, _SHORTEST_PIECE), _LONGEST_PIECE)

    def in_piece(piece: A) -> A:
        if looked_up:
            ordered = ascending(piece).astype(threshold.dtype)
            return len(piece) - xp.searchsorted(ordered, threshold)
        piece = checks.broadcast(piece.astype(threshold.dtype), threshold.shape + piece.shape[-1:])
        return xp.sum(piece >= threshold[..., None], axis=-1)

    # The first piece takes the remainder, so that the others are alike and can share a loop.
    others = math.ceil(count / length) - 1
    first = count - others * length
    total = in_piece(null[..., :first])
    if others == 0:
        return total
    if isinstance(null, np.ndarray):
        for start in range(first, count, length):
            total = total + in_piece(null[..., start : start + length])
        return total

    def add_piece(number: Array, total: Array) -> Array:
        piece = lax.dynamic_slice_in_dim(null, first + number * length, length, -1)
        return total + in_piece(piece)

    return lax.fori_loop(0, others, add_piece, total)


def count_reaching(statistic: A, null: A, dtype: DTypeLike) -> A:
    """How many replicates reach each statistic, up to rounding. They are compared in `dtype`."""
    try:
        shape = np.broadcast_shapes(statistic.shape, null.shape[:-1])
    except ValueError:
        raise ValueError(
            f"statistic has shape {statistic.shape}, which does not broadcast against the "
            f"leading axes of null, {null.shape[:-1]}"
        ) from None
    least, greatest = Extent.of(null)
    extent = Extent(checks.broadcast(least, shape), checks.broadcast(greatest, shape))
    observed = checks.broadcast(statistic, shape).astype(dtype)
    with np.errstate(invalid="ignore", over="ignore"):  # a null may hold infinities
        threshold = lowered(observed, extent, tolerance(statistic.dtype, null.dtype))
    return _count_at_least(threshold, null)


def share_reaching(reached: A, count: int, dtype: DTypeLike) -> A:
    """The p-value of a statistic that so many of `count` replicates have `reached`."""
    # XLA may divide by multiplying with a reciprocal, which need not give exactly 1.
    return namespace(reached).where(reached == count, 1, (1 + reached).astype(dtype) / (count + 1))


def monte_carlo_pvalue(statistic: A, null: A, dtype: DTypeLike) -> A:
    """(1 + #{null ≥ statistic, up to rounding}) / (B + 1)."""
    xp = namespace(null)
    value = share_reaching(count_reaching(statistic, null, dtype), null.shape[-1], dtype)
    for part in (statistic, xp.max(null, axis=-1)):
        value = xp.where(checks.broadcast(xp.isnan(part), value.shape), xp.nan, value)
    return value


def pvalue(statistic: ArrayLike, null: ArrayLike) -> Array:
    """The Monte Carlo p-value, (1 + #{null ≥ statistic}) / (B + 1).

    Values within rounding of the statistic count as reaching it, just as they do in the tests. A
    NaN in either gives NaN.

    Args:
        statistic: Observed values, of any shape.
        null: Simulated values: ``(B,)``, or ``(..., B)`` with axes that broadcast against those.

    Example:
        >>> print(iorjax.pvalue(jnp.array([0.0, 0.25, 9.0]), jnp.array([0.1, 0.2, 0.3])))
        [1.   0.5  0.25]
    """
    return _pvalue(checks.floating("statistic", statistic), checks.samples("null", one_null(null)))


def critical_value(null: ArrayLike, significance: ArrayLike) -> Array:
    """The value that a statistic must exceed for its p-value to be at most `significance`.

    It is the ⌊α(B + 1)⌋-th largest null value, and infinite if B is too small for the level.

    Args:
        null: Simulated values, ``(..., B)``.
        significance: Levels in (0, 1), of any shape. Their axes come last in the result.

    Example:
        >>> print(iorjax.critical_value(jnp.arange(1.0, 100.0), jnp.array([0.1, 0.05])))
        [90. 95.]
    """
    levels = checks.floating("significance", checks.level("significance", significance))
    return _critical_value(checks.samples("null", one_null(null)), levels)


def one_null(null: T) -> T:
    """Refuse a pair of nulls, where the null of one statistic is needed."""
    if hasattr(null, "kt"):
        raise TypeError("null holds both statistics: pass null.kt or null.ks")
    return null


@jax.jit
def _pvalue(statistic: Array, null: Array) -> Array:
    dtypes = [checks.working_type(statistic.dtype), checks.working_type(null.dtype)]
    wider = max(dtypes, key=lambda dtype: dtype.itemsize)
    return monte_carlo_pvalue(statistic, null, wider)


@core_program
def _critical_value(null: Array, significance: Array) -> Array:
    value = kth_largest(ascending(null), rejecting_rank(significance, null.shape[-1]))
    legal = jnp.broadcast_to((significance > 0) & (significance < 1), value.shape)
    return jnp.where(legal, value, jnp.nan)


def rejecting_rank(significance: A, count: int) -> A:
    """The largest k with k / (count + 1) ≤ significance, for `count` replicates."""
    xp = namespace(significance)
    # A level such as 0.05 may be stored a little below itself.
    slack = 1 + 4 * float(jnp.finfo(significance.dtype).eps)
    rank = xp.floor(significance * (count + 1) * slack).astype(np.int32)
    return xp.minimum(rank, count)


def check_resolution(
    significance: ArrayLike,
    count: int,
    option: str = "n_resamples",
    *,
    reused: bool = False,
    fault: str | None = None,
) -> None:
    """Refuse a level that `count` replicates are too few for, unless it is traced.

    A test keeps its level with one replicate beyond the critical value, since it draws its null
    anew. A null that is `reused`, for a power or a table, stands for the true one and needs more.

    The error says to raise `option`. A `fault` replaces its opening words.
    """
    if isinstance(significance, jax.core.Tracer):
        return
    smallest = np.min(np.asarray(significance))
    beyond = FEWEST_BEYOND if reused else 1
    if rejecting_rank(smallest, count) < beyond:
        problem = "is too small for a critical value" if reused else "can never reject"
        fault = fault or f"a null of {count:,} replicates {problem} at significance {smallest:g}"
        least = f" to at least {beyond / smallest:,.0f}"
        raise ValueError(Message(fault, "; raise ", Argument(option), least))


def kth_largest(ordered: A, k: A) -> A:
    """The k-th largest of each ascending row, with the axes of k last. It is infinite at k ≤ 0."""
    xp = namespace(ordered)
    count = ordered.shape[-1]
    value = xp.take(ordered, xp.clip(count - k, 0, count - 1), axis=-1)
    largest = xp.reshape(ordered[..., -1], ordered.shape[:-1] + (1,) * k.ndim)
    value = xp.where(xp.broadcast_to(k > 0, value.shape), value, xp.inf)
    return xp.where(xp.isnan(largest), xp.nan, value)  # any NaN is sorted last
