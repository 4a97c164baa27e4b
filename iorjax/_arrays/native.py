"""Loops that XLA compiles to one native function, and the indexing that keeps them fast.

Such a function may hold no scatter, sort, reduction or custom call. A step that reads an array
which it also writes makes XLA copy the whole array, unless what it writes depends on what it read.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from iorjax._arrays.sharding import as_carry, on_one_mesh
from iorjax._types import Count, T, on_host

X = TypeVar("X")
Y = TypeVar("Y")


on_one_device = jax.make_user_context(False)
"""Set while tracing a program that is wholly our own, and so is never split among devices by XLA.

JAX caches these traces apart from those that are made for a user's program.
"""


def _may_be_split() -> bool:
    """Whether XLA may yet share the program among CPU devices, which fails on a tagged call.

    It will not inside a `shard_map`. Shardings overrule a default device or backend.
    """
    if on_one_device.value or jax.sharding.get_abstract_mesh().manual_axes:
        return False
    try:
        return jax.device_count("cpu") > 1
    except RuntimeError:  # JAX_PLATFORMS has left the CPU out
        return False


def native(function: Callable[..., T], *args: object) -> T:
    """``function(*args)``, tagged so that XLA compiles it to one native function.

    Where the tag cannot be used the result is the same, only slower. Do not pass an array that
    depends on no input: XLA would fold it into the function, and then abort as described below.
    """
    if jax.__version_info__ >= (0, 12) or _may_be_split():  # 0.12 needs no tag
        return function(*args)

    # XLA aborts if it finds an argument of a tagged call unused. So the call returns a corner
    # element of each, and a barrier keeps those alive.
    def anchored(*args: object) -> tuple[T, list[Array]]:
        corners = [lax.slice(a, (0,) * a.ndim, (1,) * a.ndim) for a in jax.tree.leaves(args)]
        return function(*args), corners

    # The first entry asks for one function in place of a separate call for each operation. The
    # second stops XLA from dissolving the call before it has seen the first.
    tag = {"xla_cpu_small_call": "true", "inlineable": "false"}
    outputs = jax.jit(anchored)(*args)
    results, corners = set_xla_metadata(outputs, **tag)

    def tied_to_corners(result: Array) -> Array:
        result, _ = lax.optimization_barrier((result, corners))
        return result

    return jax.tree.map(tied_to_corners, results)


def while_loop(going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """``lax.while_loop``, which also works in a user's `jax.shard_map`."""
    state = as_carry(state, lambda state: (going(state), step(state)))
    return lax.while_loop(going, step, state)


def scan(
    step: Callable[[T, X], tuple[T, Y]], state: T, inputs: X, unroll: bool = False
) -> tuple[T, Y]:
    """``lax.scan``, which also works in a user's `jax.shard_map`, and on NumPy's arrays.

    An accelerator should `unroll` a short one, whose steps then fuse into a few kernels.
    """
    if on_host(state, inputs):
        outputs = []
        for row in range(len(jax.tree.leaves(inputs)[0])):
            state, output = step(state, jax.tree.map(itemgetter(row), inputs))
            outputs.append(output)
        return state, jax.tree.map(lambda *rows: np.stack(rows), *outputs)

    def first_step(state: T) -> tuple[T, Y]:
        first_input = jax.tree.map(lambda a: a[0], inputs)
        return step(state, first_input)

    return lax.scan(step, as_carry(state, first_step), inputs, unroll=unroll)


def repeat(start: Count, stop: Count, step: Callable[[Array, T], T], state: T) -> T:
    """``lax.fori_loop`` with a 32-bit counter, and with none of the tracing that a scan costs."""

    def going(carry: tuple[Array, T]) -> Array:
        i, _ = carry
        return i < stop

    def advance(carry: tuple[Array, T]) -> tuple[Array, T]:
        i, state = carry
        return i + 1, step(i, state)

    _, state = while_loop(going, advance, (jnp.int32(start), state))
    return state


def get_row(array: Array, row: Array) -> Array:
    """One row, as ``(1, lanes)``. A number outside it gives an end, but not in a GPU's thread."""
    return lax.dynamic_slice_in_dim(array, row, 1, allow_negative_indices=False)


def set_row(array: Array, values: Array, row: Array) -> Array:
    array, values = on_one_mesh(array, values)
    return lax.dynamic_update_slice_in_dim(array, values, row, 0, allow_negative_indices=False)


def get_cell(array: Array, *index: Array) -> Array:
    """One element. Indices are clipped, so an axis of length 1 takes any index."""
    cell = lax.dynamic_slice(array, index, (1,) * len(index), allow_negative_indices=False)
    return lax.reshape(cell, ())


def set_cell(array: Array, value: Array, *index: Array) -> Array:
    array, update = on_one_mesh(array, lax.reshape(value, (1,) * len(index)))
    return lax.dynamic_update_slice(array, update, index, allow_negative_indices=False)
