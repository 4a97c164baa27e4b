"""Loops that a GPU runs as one kernel, with a thread for each lane.

Such a loop is written as a CPU's native one is, in JAX, for arrays that have a single lane. So a
CPU can run it too, as the tests do. `translate` turns its jaxpr into a thread's code, which sets
two rules. It reads a long array by `dynamic_slice`, within the array's bounds. And since it writes
in place, it may not read an array again once it has made a newer one from it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from iorjax._arrays.native import repeat
from iorjax._arrays.sharding import off_mesh, on_each_shard, varying_as
from iorjax._types import T

Launch = Callable[..., list[Array]]
_MOST_MAPPED = 65535
"""Pallas puts a mapped axis second in the grid of blocks, where CUDA allows only so many."""

_launch = Primitive("iorjax_launch")
_launch.multiple_results = True


def launched(launch: Launch, *arrays: Array) -> list[Array]:
    """``launch(*arrays)``, in a branch of the program that only CUDA takes."""
    return _launch.bind(*arrays, launch=launch)


def _shapes(*arrays: Any, launch: Launch) -> list[Any]:
    results = jax.eval_shape(launch, *(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arrays))
    return [jax.core.ShapedArray(a.shape, a.dtype) for a in results]


def _lowered(context: Any, *arrays: Any, launch: Launch) -> Any:
    # Pallas refuses a program for several platforms, although the others never reach this branch.
    for_cuda = context.module_context.replace(platforms=("cuda",))
    return mlir.lower_fun(launch)(context.replace(module_context=for_cuda), *arrays)


def _mapped(arrays: Sequence[Array], axes: Sequence[int | None], *, launch: Launch) -> Any:
    """Each device launches a kernel for its own share of a batch, since XLA cannot split one."""

    def of_batch(mapped: dict[int, Array], shared: dict[int, Array]) -> list[Array]:
        def batch(*given: Array) -> list[Array]:
            def of_one(own: dict[int, Array]) -> list[Array]:
                return launch(*(own.get(k, a) for k, a in enumerate(given)))

            return lax.map(of_one, {k: given[k] for k in places}, batch_size=_MOST_MAPPED)

        return launched(batch, *((mapped | shared)[k] for k in range(len(axes))))

    places = [k for k, axis in enumerate(axes) if axis is not None]
    mapped = {k: jnp.moveaxis(arrays[k], axes[k] or 0, 0) for k in places}
    shared = {k: a for k, a in enumerate(arrays) if k not in places}
    results = on_each_shard(of_batch, mapped, shared, axes=1)
    return results, [0] * len(results)


_launch.def_abstract_eval(_shapes)
mlir.register_lowering(_launch, _lowered)
batching.primitive_batchers[_launch] = _mapped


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
