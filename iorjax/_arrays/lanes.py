"""Cutting a batch of sequences into blocks of lanes, and moving about within one."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_batching import custom_vmap

from iorjax._arrays.arithmetic import undefined_where
from iorjax._arrays.paths import Path, on_platform
from iorjax._arrays.sharding import on_each_shard
from iorjax._types import A, Block, Count, PerLane, S, T, namespace

_KEPT = "iorjax.kept"


def kept(values: T) -> T:
    """Mark arrays that cost so much that a gradient should store them, and not find them again."""
    return jax.tree.map(lambda a: checkpoint_name(a, _KEPT), values)


def _lanes_for(count: int, rows: int, path: Path) -> int:
    """How many of `count` samples go in one block."""
    # Unlike a simulation, a block of data is sorted, and a CPU's cache must hold it twice.
    held = 2 * rows if path.sequential else rows
    lanes = max(min(path.lanes(held), count), 1)
    # Blocks that divide the batch save two copies of it.
    divisors = (k for k in range(lanes, 2 * lanes, 16) if count % k == 0)
    return next(divisors, lanes)


def some_leaves(
    tree: T, wanted: Callable[[Array], object]
) -> tuple[dict[int, Array], Callable[[dict[int, Array]], T]]:
    """The wanted leaves by their positions, and a function that puts others in their places."""
    leaves, structure = jax.tree.flatten(tree)

    def rebuilt(new: dict[int, Array]) -> T:
        return jax.tree.unflatten(structure, [new.get(i, leaf) for i, leaf in enumerate(leaves)])

    return {i: leaf for i, leaf in enumerate(leaves) if wanted(leaf)}, rebuilt


def in_blocks(function: Callable[[S], T], samples: S, path: Path) -> T:
    """Apply a function of ``(rows, lanes)`` arrays to a tree of ``(..., rows)`` arrays.

    Scalar leaves are shared by all samples. The results come back as ``(..., rows)``.
    """
    arrays, rebuilt = some_leaves(samples, jnp.ndim)
    leading = next(iter(arrays.values())).shape[:-1]
    batched = {i: a.reshape(-1, a.shape[-1]) for i, a in arrays.items()}
    count, rows = max(leaf.shape for leaf in batched.values())
    lanes = _lanes_for(count, rows, path)

    def run(block: dict[int, Array]) -> T:
        outputs = function(rebuilt({i: a.T for i, a in block.items()}))
        return jax.tree.map(lambda a: jnp.broadcast_to(a, (len(a), lanes)).T, outputs)

    def split(a: Array) -> Array:
        padded = jnp.pad(a, ((0, -count % lanes), (0, 0)))
        return padded.reshape(-1, lanes, a.shape[1])

    def join(a: Array) -> Array:
        unpadded = a.reshape(-1, a.shape[-1])[:count]
        return unpadded.reshape(*leading, a.shape[-1])

    if count == lanes:
        outputs = run(batched)
    else:  # a gradient computes each block again, which costs less than storing every step
        policy = jax.checkpoint_policies.save_only_these_names(_KEPT)
        recomputed = jax.checkpoint(run, prevent_cse=False, policy=policy)
        outputs = lax.map(recomputed, jax.tree.map(split, batched))
    return jax.tree.map(join, outputs)


def _lane_sum(array: Array) -> Array:
    """The sum of each lane, as a row. A scalar stays as it is."""
    return jnp.sum(array, 0, keepdims=True) if jnp.ndim(array) else array


def _is_float(array: Array) -> bool:
    return jnp.issubdtype(jnp.result_type(array), jnp.floating)


@jax.disable_jit(False)  # step by step, its loops over every row would take hours
def over_samples(function: Callable[..., T], samples: S, *shared: object) -> T:
    """`in_blocks` on the devices that hold the samples, for ``function(block, path, *shared)``.

    A result that starts with NaN marks its sample as invalid, and gets NaN derivatives.
    """

    def on_block(path: Path, shared: tuple, block: S) -> T:
        inputs = filter(_is_float, jax.tree.leaves(block))
        # Only a derivative reads this, which links each result to all of its sample's inputs.
        link = sum(_lane_sum(a) for a in inputs)

        def marked(a: Array) -> Array:
            if not _is_float(a):
                return a
            a = jnp.broadcast_to(a, (len(a), jnp.shape(link)[1]))
            return undefined_where(jnp.isnan(a[:1]), a, link)

        return jax.tree.map(marked, function(block, path, *shared))

    def on_shard(share: S, *shared: object) -> T:
        def run(path: Path, samples: S) -> T:
            return in_blocks(partial(on_block, path, shared), samples, path)

        return on_platform(run, share)

    return on_each_shard(on_shard, samples, *shared)


def _as_sequences(leaves: list[Array], mapped: list[bool], size: int) -> dict[int, Array]:
    """The leaves that are mapped or have lanes, as ``(size, lanes, rows)``, by their positions."""
    shapes = []
    for leaf, is_mapped in zip(leaves, mapped, strict=True):
        shape = jnp.shape(leaf)[1:] if is_mapped else jnp.shape(leaf)
        shapes.append((*shape, 1, 1)[:2])  # a scalar is a sequence of one row
    most_lanes = max(lanes for _, lanes in shapes)
    sequences = {}
    for i, (rows, lanes) in enumerate(shapes):
        if mapped[i] or lanes > 1:
            blocks = leaves[i].reshape(-1, rows, lanes)
            sequences[i] = jnp.broadcast_to(blocks, (size, rows, most_lanes)).swapaxes(1, 2)
    return sequences


def lanewise(function: Callable[..., T], path: Path) -> Callable[..., T]:
    """Make ``vmap`` add lanes to a function of ``(rows, lanes)`` arrays instead of an axis.

    Under an ordinary ``vmap`` a conditional runs both its branches, and a loop copies its whole
    state at each step, which would turn a linear-time hull quadratic. The function may take
    scalars and vectors too. The result has no derivative of its own.
    """
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, is_mapped: object, *args: object) -> tuple[T, object]:
        leaves, structure = jax.tree.flatten(args)
        mapped = jax.tree.leaves(is_mapped)
        all_mapped = partial(jax.tree.map, lambda _: True)

        def run(block: dict[int, Array], leaves: list[Array | None] = leaves) -> T:
            inputs = [block.get(i, leaf) for i, leaf in enumerate(leaves)]
            return wrapped(*jax.tree.unflatten(structure, inputs))

        def run_share(share: dict[int, Array], shared: list[Array | None]) -> T:
            return in_blocks(partial(run, leaves=shared), share, path)

        mapped_leaves = {i: leaf for i, leaf in enumerate(leaves) if mapped[i]}
        if any(jnp.ndim(leaf) == 2 for leaf in mapped_leaves.values()):
            results = lax.map(run, mapped_leaves)  # a vector has no lanes to add to
            return results, all_mapped(results)
        # The mapped axis and the lanes become the leading axes of a batch of sequences, which is
        # cut into blocks as any other is.
        samples = _as_sequences(leaves, mapped, size)
        shared = [None if i in samples else leaf for i, leaf in enumerate(leaves)]
        results = on_each_shard(run_share, samples, shared)
        return jax.tree.map(lambda a: a.swapaxes(1, 2), results), all_mapped(results)

    return wrapped


def most_used(used: Count | None) -> Count | None:
    """The row at which a loop may stop. Under `lanewise`, `vmap` can give each lane its own."""
    if used is None or jnp.ndim(used) == 0:
        return used
    return jnp.max(used)


def row_numbers(rows: int) -> Array:
    """0, 1, … as a column."""
    return lax.broadcasted_iota(jnp.int32, (rows, 1), 0)


def take_rows(values: A, rows: A) -> A:
    """``values[rows[i, lane], lane]``, with row numbers clipped to the array."""
    if isinstance(values, np.ndarray):
        if values.shape[1] == 1:  # one index for each value is three times as fast as two
            return values[:, 0].take(rows, mode="clip")
        return np.take_along_axis(values, np.clip(rows, 0, len(values) - 1), axis=0)
    return jnp.take_along_axis(values, jnp.clip(rows, 0, len(values) - 1), axis=0, mode="clip")


def search_rows(ascending: A, values: A, side: Literal["left", "right"]) -> A:
    """``searchsorted`` in each lane."""
    lanes = max(ascending.shape[1], values.shape[1])
    xp = namespace(ascending)
    tables = xp.broadcast_to(ascending, (len(ascending), lanes))
    sought = xp.broadcast_to(values, (len(values), lanes))
    if isinstance(ascending, np.ndarray):
        found = [np.searchsorted(a, v, side) for a, v in zip(tables.T, sought.T, strict=True)]
        return np.array(found, np.int32).T
    search = jax.vmap(partial(jnp.searchsorted, side=side), in_axes=1, out_axes=1)
    return search(lax.stop_gradient(tables), lax.stop_gradient(sought))


def add_to_rows(values: Array, rows: Array, length: int) -> Array:
    """For each of so many rows, the sum of the values that go to it. Any past the end are lost."""
    lane = jnp.arange(rows.shape[1], dtype=jnp.int32)[None]
    return jnp.zeros((length, rows.shape[1]), values.dtype).at[rows, lane].add(values, mode="drop")


@jax.custom_jvp
def lane_max(values: Block) -> PerLane:
    """Each lane's largest value, as a row, with the derivative of the first row that attains it.

    JAX's own rule looks for values equal to the maximum. XLA may compute them a second time with
    other rounding, so that none is found and the derivative is 0/0.
    """
    return jnp.max(values, axis=0, keepdims=True)


@lane_max.defjvp
def _lane_max_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (values,) = primals
    (tangent,) = tangents
    attains = row_numbers(len(values)) == lax.argmax(values, 0, jnp.int32)[None]
    return lane_max(values), jnp.sum(jnp.where(attains, tangent, 0), axis=0, keepdims=True)


def previous(values: A, first: A | float) -> A:
    """Each row's predecessor, and `first` before the first."""
    xp = namespace(values)
    edge = xp.broadcast_to(xp.asarray(first, values.dtype), values[:1].shape)
    return xp.concatenate([edge, values[:-1]])


def following(values: A, last: A | float) -> A:
    """Each row's successor, and `last` after the last."""
    xp = namespace(values)
    edge = xp.broadcast_to(xp.asarray(last, values.dtype), values[:1].shape)
    return xp.concatenate([values[1:], edge])
