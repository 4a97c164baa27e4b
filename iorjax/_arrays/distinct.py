"""Keeping apart the values that rounding would tie."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from iorjax._arrays.arithmetic import integer_type
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cummin
from iorjax._types import A, namespace


def kept_apart(values: A, ranks: A, path: Path) -> A:
    """Positive values that ascend down the rows, and do so strictly wherever their `ranks` do.

    A value that has rounded to its successor moves down to the next float. Others stay as they are.
    """
    xp = namespace(values)
    fixed = values if isinstance(values, np.ndarray) else lax.stop_gradient(values)
    # Consecutive floats have consecutive bits. So the bits minus the rank must never fall.
    bits = fixed.view(integer_type(fixed))
    ranks = ranks.astype(bits.dtype)
    lowered_bits = cummin(bits - ranks, path, reverse=True) + ranks
    lowered = lowered_bits.view(values.dtype)
    normal = lowered >= jnp.finfo(values.dtype).tiny  # there is no room below 0
    shift = xp.where(normal & (fixed < xp.inf), lowered - fixed, 0)
    return values + shift  # a sum, so that the values keep their derivatives
