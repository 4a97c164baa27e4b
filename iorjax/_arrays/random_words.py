"""Random numbers from random 32-bit words."""

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import smaller


def to_uniform(high: Array, low: Array | None, dtype: DTypeLike) -> Array:
    """Numbers strictly between 0 and 1 from random words, alike in both precisions."""

    def top_31_bits(word: Array) -> Array:
        return (word >> 1).astype(jnp.int32).astype(dtype)

    # The low word only refines the high one, so float32 may do without it.
    fraction: Array | float = 0.5
    if low is not None and dtype != jnp.float32:
        fraction = (top_31_bits(low) + 0.5) * 2.0**-31
    uniform = (top_31_bits(high) + fraction) * 2.0**-31
    largest_below_one = 1 - float(jnp.finfo(dtype).epsneg)
    return smaller(uniform, largest_below_one)  # rounding could have reached 1


def to_exponential(high: Array, low: Array | None, dtype: DTypeLike) -> Array:
    """Unit exponentials from random words: finite and positive."""
    return -elementary.log(to_uniform(high, low, dtype))
