"""Loops that a GPU runs as one kernel, with a thread for each lane.

Such a loop is written as a CPU's native one is, in JAX, for arrays that have a single lane. So a
CPU can run it too, as the tests do. `translate` turns its jaxpr into a thread's code, which sets
two rules. It reads a long array by `dynamic_slice`, within the array's bounds. And since it writes
in place, it may not read an array again once it has made a newer one from it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax

from iorjax._arrays.native import repeat
from iorjax._arrays.sharding import off_mesh, varying_as
from iorjax._arrays.threads.transformed import launched
from iorjax._types import T

CHUNK = 8
"""The rows that `in_chunks` takes at a time."""

Step = Callable[[list[Array], T], T]
"""``step(rows, state)`` takes a loop's state through a few consecutive rows."""


class Space(NamedTuple):
    """Trees of the arrays that a thread writes, or of their shapes. They start with any values."""

    columns: Any = ()
    """Results, of the shape ``(rows, 1)``."""
    scratch: Any = ()
    """Arrays with two axes, in the device's memory, which nobody else reads."""
    fast: Any = ()
    """A few short ones, which stay on the chip."""


def one_lane(tree: Any) -> Any:
    """The shapes that a thread sees. Only an array with two axes has lanes, along the second."""

    def seen(a: Array) -> ShapeDtypeStruct:
        shape = (len(a), 1) if jnp.ndim(a) == 2 else jnp.shape(a)
        return ShapeDtypeStruct(shape, jnp.result_type(a))

    return jax.tree.map(seen, tree)


def in_threads(
    function: Callable[[Any, Space], tuple[Any, Any]], lanes: int, inputs: Any, space: Space
) -> tuple[Any, Any]:
    """Run ``function(inputs, space)`` in each lane.

    It gives the `Space.columns` as it has written them, and a tree of small arrays whose last axis
    is the lane.
    """
    from iorjax._arrays.threads import kernel  # only now, since Pallas is slow to import

    with off_mesh():
        program, results = jax.make_jaxpr(function, return_shape=True)(one_lane(inputs), space)
    shapes = [jax.tree.leaves(tree) for tree in (*space, results[1])]
    found = launched(
        lambda *own: kernel.run(program, lanes, own, *shapes), *jax.tree.leaves(inputs)
    )
    return jax.tree.unflatten(jax.tree.structure(results), varying_as(found, inputs))


def one_by_one(start: Array | int, stop: Array, step: Step[T], state: T) -> T:
    return repeat(start, stop, lambda row, state: step([row], state), state)


def in_chunks(stop: Array, step: Step[T], state: T) -> T:
    """A loop from row 0 that takes several rows at a time.

    A thread runs its instructions in order. With several rows at hand, it has other work to do
    while it waits for memory, or for a long chain of operations.
    """

    def chunk(number: Array, state: T) -> T:
        return step([number * CHUNK + k for k in range(CHUNK)], state)

    chunks = lax.div(stop, jnp.int32(CHUNK))
    return one_by_one(chunks * CHUNK, stop, step, repeat(0, chunks, chunk, state))
