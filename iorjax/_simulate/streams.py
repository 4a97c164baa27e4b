"""Random numbers addressed by replicate and position.

Draw j of replicate i is the Threefry-2x32 block (Salmon et al., 2011) at counter (i, j). The
counters of two replicates never meet, and no draw depends on how the replicates are grouped.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def simulation_type(dtype: DTypeLike | None) -> np.dtype:
    """float32 or float64, by default JAX's own."""
    try:
        chosen = np.dtype(jnp.result_type(float) if dtype is None else dtype)
    except TypeError:
        chosen = np.dtype(object)
    if chosen not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {dtype!r}")
    if jax.dtypes.canonicalize_dtype(chosen) != chosen:
        raise ValueError("dtype=float64 needs JAX's 64-bit mode: use `with jax.enable_x64(True)`")
    return chosen


def seed_words(key: Array) -> Array:
    """The two words that name a key's stream."""
    return jax.random.bits(key, (2,), jnp.uint32)


def threefry(seed: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The 20-round block function.

    JAX has the same function, but as a loop on a CPU. Written out, it fuses with its consumer.
    """
    words = (seed[0], seed[1], seed[0] ^ seed[1] ^ _PARITY)
    first, second = first + words[0], second + words[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[1 - group % 2]:
            first += second
            second = first ^ (second << rotation | second >> (32 - rotation))
        first += words[group % 3]
        second += words[(group + 1) % 3] + group
    return first, second


def to_exponential(high: Array, low: Array, dtype: Any) -> Array:
    """Unit exponentials from random words: finite and positive, and alike in both precisions."""
    whole = (high >> 1).astype(jnp.int32).astype(dtype)
    fraction = ((low >> 1).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-31
    uniform = (whole + (0.5 if dtype == jnp.float32 else fraction)) * 2.0**-31
    uniform = jnp.minimum(uniform, 1 - jnp.finfo(dtype).epsneg)
    rough = -jnp.log(uniform.astype(jnp.float32)).astype(dtype)
    if dtype == jnp.float32:
        return rough
    # XLA vectorises exp in float64 but not always log, so finish with a step of Halley's method.
    # It will not repeat a division, and so does not run the cipher again for each consumer.
    ratio = uniform * jnp.exp(rough)
    return rough - 2 * (ratio - 1) / (ratio + 1)


def exponentials(seed: Array, replicates: Array, rows: int, dtype: Any) -> Array:
    """The first `rows` unit exponentials of each replicate, as ``(rows, lanes)``."""
    position = lax.broadcasted_iota(jnp.uint32, (rows, len(replicates)), 0)
    return to_exponential(*threefry(seed, replicates[None], position), dtype)
