"""Loops that XLA compiles to one native function, and the indexing that keeps them fast.

Such a function may hold no scatter, sort, reduction or custom call. A step that reads an array
which it also writes makes XLA copy the whole array, unless what it writes depends on what it read.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from iorjax._arrays.sharding import as_carry
from iorjax._types import Count, T

X = TypeVar("X")
Y = TypeVar("Y")


on_one_device = jax.make_user_context(False)
"""Set where a whole program is our own. JAX keeps its traces apart from those for a user's."""


def _may_be_split() -> bool:
    """Whether XLA may yet share the program among CPU devices, which fails on a tagged call.

    It will not inside a `shard_map`. A default device is no such promise: shardings overrule it.
    """
    placed = on_one_device.value or jax.sharding.get_abstract_mesh().manual_axes
    return not placed and jax.default_backend() == "cpu" and jax.device_count() > 1


def native(function: Callable[..., T], *args: object) -> T:
    """``function(*args)`` as one function. Without the tag it is slower, and still right."""
    if jax.__version_info__ >= (0, 12) or _may_be_split():  # 0.12 needs no asking
        return function(*args)

    # XLA aborts if it finds an argument of a tagged call unused. So the call returns a corner of
    # each, and a barrier keeps those alive.
    def anchored(*args: object) -> tuple[T, list[Array]]:
        corners = [lax.slice(a, (0,) * a.ndim, (1,) * a.ndim) for a in jax.tree.leaves(args)]
        return function(*args), corners

    # The first asks for one function in place of a thunk for each operation. The second stops XLA
    # from dissolving the call before it has seen the first.
    tag = {"xla_cpu_small_call": "true", "inlineable": "false"}
    results, corners = set_xla_metadata(jax.jit(anchored)(*args), **tag)
    return jax.tree.map(lambda a: lax.optimization_barrier((a, corners))[0], results)


def while_loop(going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """``lax.while_loop``, which also works in a user's `jax.shard_map`."""
    return lax.while_loop(going, step, as_carry(state, lambda state: (going(state), step(state))))


def scan(step: Callable[[T, X], tuple[T, Y]], state: T, inputs: X) -> tuple[T, Y]:
    """Likewise ``lax.scan``."""
    first = partial(jax.tree.map, lambda a: a[0], inputs)
    return lax.scan(step, as_carry(state, lambda state: step(state, first())), inputs)


def repeat(start: Count, stop: Count, step: Callable[[Array, T], T], state: T) -> T:
    """``lax.fori_loop`` with a 32-bit counter, and with none of the tracing that a scan costs."""

    def advance(carry: tuple[Array, T]) -> tuple[Array, T]:
        return carry[0] + 1, step(*carry)

    return while_loop(lambda carry: carry[0] < stop, advance, (jnp.int32(start), state))[1]


def get_row(array: Array, row: Array) -> Array:
    """One row, as ``(1, lanes)``. A number outside the array gives its first or last row."""
    return lax.dynamic_slice_in_dim(array, row, 1, allow_negative_indices=False)


def set_row(array: Array, values: Array, row: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(array, values, row, 0, allow_negative_indices=False)


def get_cell(array: Array, *index: Array) -> Array:
    """One element. An axis of length 1 takes any number."""
    cell = lax.dynamic_slice(array, index, (1,) * len(index), allow_negative_indices=False)
    return lax.reshape(cell, ())


def set_cell(array: Array, value: Array, *index: Array) -> Array:
    update = lax.reshape(value, (1,) * len(index))
    return lax.dynamic_update_slice(array, update, index, allow_negative_indices=False)
