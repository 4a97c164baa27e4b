"""Cutting a batch of samples into blocks of lanes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from iorjax._core.paths import Path


def map_samples(function: Callable[[Any], Any], samples: Any, path: Path) -> Any:
    """Apply a function of ``(rows, lanes)`` arrays to a tree of ``(samples, rows)`` arrays.

    Scalar leaves are shared by all samples. The results come back as ``(samples, rows)``.
    """
    leaves, structure = jax.tree.flatten(samples)
    batched = {i: leaf for i, leaf in enumerate(leaves) if jnp.ndim(leaf)}
    count, rows = max(leaf.shape for leaf in batched.values())
    lanes = max(min(path.lanes(rows), count), 1)
    # Blocks that divide the batch save two copies of it.
    lanes = next((k for k in range(lanes, 2 * lanes, 16) if count % k == 0), lanes)

    def run(block: dict[int, Array]) -> Any:
        inputs = [block[i].T if i in block else leaf for i, leaf in enumerate(leaves)]
        outputs = function(jax.tree.unflatten(structure, inputs))
        return jax.tree.map(lambda a: jnp.broadcast_to(a, (len(a), lanes)).T, outputs)

    if count == lanes:
        return run(batched)

    def split(a: Array) -> Array:
        return jnp.pad(a, ((0, -count % lanes), (0, 0))).reshape(-1, lanes, a.shape[1])

    outputs = lax.map(run, jax.tree.map(split, batched))
    return jax.tree.map(lambda a: a.reshape(-1, a.shape[2])[:count], outputs)


def lanewise(function: Callable[..., Array], path: Path) -> Callable[..., Array]:
    """Make ``vmap`` add lanes to a function of ``(rows, lanes)`` arrays instead of an axis.

    Under an ordinary ``vmap`` a conditional runs both its branches, and a data-dependent loop
    copies its whole state at each step, which would turn a linear-time hull quadratic. The
    result has no derivative of its own.
    """
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, _: Any, *arrays: Array) -> tuple[Array, bool]:
        rows, lanes = jnp.broadcast_shapes(*(a.shape[-2:] for a in arrays))
        samples = [
            jnp.broadcast_to(a, (size, rows, lanes)).swapaxes(1, 2).reshape(-1, rows)
            for a in arrays
        ]
        result = map_samples(lambda block: wrapped(*block), samples, path)
        return result.reshape(size, lanes, rows).swapaxes(1, 2), True

    return wrapped


def row_numbers(rows: int) -> Array:
    """0, 1, … as a column."""
    return lax.broadcasted_iota(jnp.int32, (rows, 1), 0)


def take_rows(values: Array, rows: Array) -> Array:
    """``values[rows[i, lane], lane]``, with row numbers clipped to the array."""
    return jnp.take_along_axis(values, jnp.clip(rows, 0, len(values) - 1), axis=0, mode="clip")


@jax.custom_jvp
def lane_max(values: Array) -> Array:
    """Each lane's largest value, as a row, with the derivative of the first row that attains it.

    JAX's own rule looks for values equal to the maximum. XLA may compute them a second time with
    other rounding, so that none is found and the derivative is 0/0.
    """
    return jnp.max(values, axis=0, keepdims=True)


@lane_max.defjvp
def _lane_max_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (values,), (tangent,) = primals, tangents
    attains = row_numbers(len(values)) == jnp.argmax(values, axis=0, keepdims=True)
    return lane_max(values), jnp.sum(jnp.where(attains, tangent, 0), axis=0, keepdims=True)


def previous(values: Array, first: Any) -> Array:
    """Each row's predecessor, and `first` before the first."""
    edge = jnp.broadcast_to(jnp.asarray(first, values.dtype), values[:1].shape)
    return jnp.concatenate([edge, values[:-1]])


def following(values: Array, last: Any) -> Array:
    """Each row's successor, and `last` after the last."""
    edge = jnp.broadcast_to(jnp.asarray(last, values.dtype), values[:1].shape)
    return jnp.concatenate([values[1:], edge])
