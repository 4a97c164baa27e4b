"""Random numbers from random 32-bit words."""

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import smaller


def to_uniform(high: Array, low: Array | None, dtype: DTypeLike) -> Array:
    """Numbers strictly between 0 and 1 from random words, alike in both precisions."""

    def whole(word: Array) -> Array:
        return (word >> 1).astype(jnp.int32).astype(dtype)

    # Each word gives 31 bits. The second only refines the first, so float32 may do without it.
    fraction = 0.5 if low is None or dtype == jnp.float32 else (whole(low) + 0.5) * 2.0**-31
    return smaller((whole(high) + fraction) * 2.0**-31, 1 - float(jnp.finfo(dtype).epsneg))


def to_exponential(high: Array, low: Array, dtype: DTypeLike) -> Array:
    """Unit exponentials from random words: finite and positive."""
    return -elementary.log(to_uniform(high, low, dtype))
