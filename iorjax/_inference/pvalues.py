"""P-values and critical values (paper, section 4.1).

The paper has p = P(KT(𝕃ₙ) ≥ KT(Fₙ)), for a sample 𝕃ₙ from LL(1). With B simulated samples, counting
the observed one among them keeps the level at most α, whatever B.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._simulate.ranks import kth_largest, rejecting_rank
from iorjax._types import A, T, namespace

# Up to this many statistics are counted against a null one by one. More are looked up in it.
_FEW = 32


def tolerance(*dtypes: DTypeLike) -> float:
    """How far rounding may part two equal statistics."""
    return 16 * max(float(jnp.finfo(checks.working_type(dtype)).eps) for dtype in dtypes)


def lowered(statistic: A, slack: A | float, relative: bool) -> A:
    """A statistic less what rounding may have added."""
    return (
        statistic * (1 - slack * namespace(statistic).sign(statistic))
        if relative
        else statistic - slack
    )


def monte_carlo_pvalue(statistic: A, null: A, dtype: DTypeLike, relative: bool = False) -> A:
    """(1 + #{null ≥ statistic − tolerance}) / (B + 1)."""
    xp, count = namespace(null), null.shape[-1]
    # A few failures among very many units have tiny statistics, with errors to match.
    largest = xp.max(xp.abs(null), axis=-1).astype(dtype)
    scale = xp.where((largest > 0) & (largest < 1 / 16), 16 * largest, 1)
    try:
        shape = np.broadcast_shapes(statistic.shape, null.shape[:-1])
    except ValueError:
        raise ValueError(
            f"statistic has shape {statistic.shape}, which does not broadcast against the "
            f"leading axes of null, {null.shape[:-1]}"
        ) from None

    def spread(values: A, *last: int) -> A:
        return values if values.shape == shape + last else xp.broadcast_to(values, shape + last)

    slack = (1 if relative else spread(scale)) * tolerance(statistic.dtype, null.dtype)
    threshold = lowered(spread(statistic).astype(dtype), slack, relative)
    if null.ndim == 1 and statistic.size > _FEW:
        reached = count - xp.searchsorted(xp.sort(null).astype(dtype), threshold)
    else:
        reached = xp.sum(spread(null, count).astype(dtype) >= threshold[..., None], axis=-1)
    unknown = spread(xp.isnan(largest)) | xp.isnan(threshold)
    # XLA may divide by multiplying with a reciprocal, which need not give exactly 1.
    value = xp.where(reached == count, 1, (1 + reached).astype(dtype) / (count + 1))
    return xp.where(unknown, xp.nan, value)


def pvalue(statistic: ArrayLike, null: ArrayLike) -> Array:
    """The Monte Carlo p-value, (1 + #{null ≥ statistic}) / (B + 1).

    Values within rounding of the statistic count as reaching it. A NaN in either gives NaN.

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
    """The null of one statistic."""
    if hasattr(null, "kt"):
        raise TypeError("null holds both statistics: pass null.kt or null.ks")
    return null


@jax.jit
def _pvalue(statistic: Array, null: Array) -> Array:
    dtype = max(map(checks.working_type, (statistic.dtype, null.dtype)), key=lambda t: t.itemsize)
    return monte_carlo_pvalue(statistic, null, dtype)


@jax.jit
def _critical_value(null: Array, significance: Array) -> Array:
    value = kth_largest(jnp.sort(null), rejecting_rank(significance, null.shape[-1]))
    legal = jnp.broadcast_to((significance > 0) & (significance < 1), value.shape)
    return jnp.where(legal, value, jnp.nan)
