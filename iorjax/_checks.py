"""Checks on options and shapes, made at trace time and shared by both layers."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax._choices import MAX_RESAMPLES
from iorjax._types import A, namespace

Choice = TypeVar("Choice", bound=str | None)
_first_process: int | None = None
"""The id of the process that first computed. A forked process inherits it."""


def check_not_forked() -> None:
    """Call this before any computation: after a fork, JAX waits for threads that are gone."""
    global _first_process
    if _first_process is None:
        _first_process = os.getpid()
    if _first_process != os.getpid():
        raise RuntimeError(
            "this process was forked after its parent had computed, and JAX would hang in it; "
            "start workers with the spawn method, as in multiprocessing.get_context('spawn')"
        )


def one_of(name: str, value: Choice, choices: Collection[str | None]) -> Choice:
    """`value`, if it is among the choices."""
    if not isinstance(value, str | None) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    """`value`, if it is a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value`, if it is a concrete integer in range."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} must be a Python integer: under jit, make it a static argument")
    if isinstance(value, np.ndarray | Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least:,}, not {value:,}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value:,}")
    return int(value)


def resamples(count: int, name: str = "n_resamples") -> int:
    """A number of replicates, if it is within the limit."""
    return whole_number(name, count, 1, MAX_RESAMPLES)


def first_replicate(first: object, count: int) -> Any:
    """The number of the first of so many replicates, if all are within the limit.

    A traced number is only checked to be one integer.
    """
    if isinstance(first, jax.core.Tracer):
        if first.shape or not jnp.issubdtype(first.dtype, jnp.integer):
            raise TypeError(f"first must be one integer, not {first.dtype} of shape {first.shape}")
        return first
    first = whole_number("first", first, 0)
    if first + count > MAX_RESAMPLES:
        raise ValueError(
            f"first + n_resamples must be at most {MAX_RESAMPLES:,}, not {first + count:,}; for "
            "more replicates, use another seed"
        )
    return np.int32(first)


def passes(max_passes: object) -> np.int32:
    """A limit on the passes of the likelihood's algorithm."""
    return np.int32(whole_number("max_passes", max_passes, 1, 2**31 - 1))


def unweighted(weights: object) -> None:
    """Refuse weights in a test or a band."""
    if weights is not None:
        raise ValueError(
            "tests and bands take no weights: their error rates are simulated for independent "
            "units, and weights do not say how many there were. If each weight is a number of "
            "units, give them as counts= in iorjax.numpy, or repeat the rows"
        )


def parameter(
    name: str, value: object, holds: Callable[[np.ndarray], ArrayLike], requirement: str
) -> Any:
    """A number or an array of them, checked unless it is traced. Sequences become arrays."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    wrong = ~(np.isfinite(array) & holds(array))
    if wrong.any():
        raise ValueError(f"{name} must be {requirement}, not {array[wrong][0]}")
    if isinstance(value, Array):
        return value
    return float(array) if array.ndim == 0 else array.astype(float)


def level(name: str, value: object) -> Any:
    """A probability strictly between 0 and 1, or an array of them."""
    return parameter(name, value, lambda p: (p > 0) & (p < 1), "strictly between 0 and 1")


def one_level(name: str, value: object) -> Any:
    """One probability strictly between 0 and 1: a float, unless it is traced."""
    checked = level(name, value)
    if np.ndim(checked):
        raise ValueError(f"{name} must be one number")
    return checked if isinstance(checked, jax.core.Tracer) else float(checked)


def one_positive(name: str, value: object) -> Any:
    """One positive, finite number, unless it is traced."""
    checked = parameter(name, value, lambda a: a > 0, "positive and finite")
    if np.ndim(checked):
        raise ValueError(f"{name} must be one number")
    return checked


def floating(name: str, value: ArrayLike) -> Array:
    """A real array as floats: its own type if it has one, or else JAX's default."""
    check_not_forked()
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        value = value.astype(float)  # JAX would wrap 64-bit integers to 32 bits first
    array = jnp.asarray(value)
    if jnp.issubdtype(array.dtype, jnp.complexfloating):
        raise TypeError(f"{name} must be real, not {array.dtype}")
    dtype = array.dtype if jnp.issubdtype(array.dtype, jnp.floating) else float
    return array.astype(dtype)


def samples(name: str, value: ArrayLike) -> Array:
    """A float array with at least one value along its last axis."""
    array = floating(name, value)
    if array.ndim == 0:
        raise ValueError(f"{name} is a scalar; give a sample along the last axis")
    if array.shape[-1] == 0:
        raise ValueError(f"{name} is empty along its last axis")
    return array


def labels(name: str, value: ArrayLike) -> Array:
    """Whole numbers or truth values that name sets of units, as int32."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        # JAX would wrap 64-bit integers to 32 bits, and so might join two sets.
        limits = np.iinfo(np.int32)
        if np.any((value < limits.min) | (value > limits.max)):
            raise ValueError(f"{name} must fit in 32 bits; number them from 0")
    array = jnp.asarray(value)
    if array.dtype.kind not in "iub":
        raise TypeError(f"{name} must be integers, not {array.dtype}")
    return array.astype(jnp.int32)


def events(event: Array) -> tuple[Array, Array]:
    """Which entries mark a failure, and which are legal: true or false, 1 or 0."""
    if event.dtype == bool:
        return event, jnp.ones_like(event)
    failed = event == 1
    legal = (event == 1) | (event == 0)
    return failed, legal


def broadcast(array: A, shape: tuple[int, ...]) -> A:
    """An array broadcast to a shape. One that has it already keeps its sharding."""
    return array if array.shape == shape else namespace(array).broadcast_to(array, shape)


def matching(name: str, array: Array, other_name: str, other: Array) -> tuple[Array, Array]:
    """Two arrays of the same length, broadcast over their leading axes."""
    try:
        if array.shape[-1:] == other.shape[-1:]:
            shape = np.broadcast_shapes(array.shape, other.shape)
            return broadcast(array, shape), broadcast(other, shape)
    except ValueError:
        pass
    raise ValueError(
        f"{name} has shape {array.shape} but {other_name} has shape {other.shape}: they need the "
        "same length along the last axis, and leading axes that broadcast"
    )


def working_type(dtype: DTypeLike) -> jnp.dtype:
    """The type to compute in: half precision is widened."""
    return jnp.dtype(jnp.float64 if jnp.dtype(dtype) == jnp.float64 else jnp.float32)


def simulation_type(dtype: DTypeLike | None) -> np.dtype:
    """float32 or float64, by default JAX's own."""
    wanted = jnp.result_type(float) if dtype is None else dtype
    try:
        chosen = np.dtype(wanted)
    except TypeError:
        chosen = np.dtype(object)  # which is refused below
    if chosen not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {dtype!r}")
    if jax.dtypes.canonicalize_dtype(chosen) != chosen:
        raise ValueError("dtype=float64 needs JAX's 64-bit mode: use `with jax.enable_x64(True)`")
    return chosen


def shape(value: int | Sequence[int]) -> tuple[int, ...]:
    """A shape as a tuple, from a sequence of lengths or from one length."""
    lengths = value if isinstance(value, Sequence) else (value,)
    return tuple(whole_number("shape", length, 0) for length in lengths)


def key(value: Array) -> Array:
    """One JAX random key, in either of JAX's styles, as a typed key."""
    check_not_forked()
    dtype = getattr(value, "dtype", None)
    size = getattr(value, "shape", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        if size != ():
            raise ValueError(f"key must be a single key, not an array of shape {size}: use vmap")
        return value
    if dtype == np.uint32 and size in ((2,), (4,)):
        return jax.random.wrap_key_data(value)
    raise TypeError(
        "the first argument must be a JAX random key, such as jax.random.key(0); "
        "iorjax.numpy takes rng= instead"
    )
