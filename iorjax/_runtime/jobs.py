"""A job computes something for any set of replicate numbers. These functions run one in blocks.

Since a replicate depends on its number alone, replicates may be grouped in any way.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from iorjax._arrays.paths import Path
from iorjax._arrays.sharding import as_carry, on_one_mesh
from iorjax._arrays.sweeps.folding import with_folded_constants
from iorjax._types import A, Count, T

_Whole = TypeVar("_Whole", bound=Count)


class Job(Protocol):
    """A pytree that describes a simulation."""

    @property
    def summed(self) -> bool:
        """Whether the results are added up over replicates, or kept."""

    @property
    def rows(self) -> int:
        """The length of one replicate's arrays, which sets the size of a block."""

    @property
    def folds(self) -> bool:
        """Whether it is all sweeps and hulls, which can *fold* one long replicate: cut it into
        short pieces that run side by side in lanes."""

    @property
    def in_threads(self) -> int | None:
        """The numbers that a replicate keeps in memory on the path `THREADS`, which set the size of
        a block there. None if the job does not suit that path."""

    @property
    def cases(self) -> int:
        """How many times a replicate works through its rows, as once for each of its samples."""

    def bind(self, path: Path) -> Callable[[Array], Any]:
        """A function from a vector of replicate numbers to a tree of ``(..., lanes)`` results."""


def divide_up(count: _Whole, size: int) -> _Whole:
    """count / size, rounded up. The count may be traced."""
    return cast(_Whole, -(-count // size))


def run_range(
    job: Job, start: Count, count: Count, *, path: Path, lanes: int, capacity: int
) -> Any:
    """Run the replicates ``start, …, start + count − 1`` in blocks of so many `lanes`.

    A summed job gives their sum. Any other gives `capacity` results, of which the first `count`
    are meaningful.

    If `count` is traced, so is the number of blocks, and one program serves every count.
    """
    lanes = min(lanes, capacity)
    lane = jnp.arange(lanes, dtype=jnp.int32)
    path = path._replace(folding=lanes == 1 and path.one_at_a_time(job.rows))
    bound = job.bind(path)
    if path.folding:
        bound = with_folded_constants(bound, lane.astype(jnp.uint32), path)
    # Under `jit`, the trace that finds the shapes of the results serves the loop too.
    block = jax.jit(lambda numbers: bound(numbers.astype(jnp.uint32)))
    shapes = block.eval_shape(lane)
    replicate_axis = () if job.summed else (capacity,)
    totals = jax.tree.map(lambda a: jnp.zeros(a.shape[:-1] + replicate_axis, a.dtype), shapes)

    def step(i: Array, totals: T) -> T:
        first = i.astype(jnp.int32) * lanes
        if not job.summed:
            # A last block that would overhang the output moves back, and rewrites a few results.
            first = jnp.minimum(first, capacity - lanes)

        def record(total: Array, new: Array) -> Array:
            if not job.summed:
                return lax.dynamic_update_slice_in_dim(*on_one_mesh(total, new), first, -1)
            wanted = jnp.broadcast_to(first + lane < count, new.shape)
            return total + jnp.sum(new, axis=-1, where=wanted, dtype=new.dtype)

        numbers = jnp.int32(start) + first + lane
        return jax.tree.map(record, totals, block(numbers))

    if lanes == capacity and not path.sequential:
        # One block needs no loop, in which a GPU would ask its host whether to go on.
        return step(jnp.int32(0), totals)
    blocks = divide_up(count, lanes)
    totals = as_carry(totals, partial(step, jnp.int32(0)))
    return lax.fori_loop(0, blocks, step, totals)


def run_on_mesh(
    job: Job, start: Count, count: Count, *, mesh: Mesh, path: Path, lanes: int, capacity: int
) -> Any:
    """`run_range` with an equal share for each device, of at most `capacity`.

    Every device gets the sum, or the results as ``(..., devices, capacity)`` for `join_shares`.
    """
    axes = mesh.axis_names

    def shard(job: Job, start: Array, count: Array) -> Any:
        share = divide_up(count, mesh.size)
        offset = lax.axis_index(axes) * share
        own_count = jnp.clip(count - offset, 0, share)
        mine = run_range(job, start + offset, own_count, path=path, lanes=lanes, capacity=capacity)
        # Devices exchange data only once, so that processes cannot wait for each other in a circle.
        if job.summed:
            return lax.psum(mine, axes)
        return jax.tree.map(lambda a: lax.all_gather(a, axes, axis=a.ndim - 1), mine)

    whole = PartitionSpec()
    sharded = jax.shard_map(shard, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(job, jnp.int32(start), jnp.int32(count))


def join_shares(shares: A, count: int) -> A:
    """The replicates in order, from what `run_on_mesh` kept."""
    *leading, devices, _ = shares.shape
    share = divide_up(count, devices)
    joined = shares[..., :share].reshape(*leading, -1)
    return joined[..., :count]
