"""A kernel's launch under `vmap`, and in a program that is exported for several platforms."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from iorjax._arrays.sharding import on_each_shard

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
