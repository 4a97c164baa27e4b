"""One runner for blocks, devices and processes.

A job computes something for any set of replicate numbers. Since a replicate depends on its
number alone, the runner is free to group them as it likes.
"""

from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from iorjax._core import checks
from iorjax._core.paths import Path, on_platform, path_for
from iorjax._limits import MAX_RESAMPLES


class Job(Protocol):
    """A pytree that describes a simulation."""

    summed: ClassVar[bool]
    """Whether the results are added up over replicates, or kept."""

    @property
    def rows(self) -> int:
        """The length of one replicate's arrays, which sets the size of a block."""

    def block(self, replicates: Array, path: Path) -> Any:
        """A tree of ``(..., lanes)`` results for these replicate numbers."""


class Layout(NamedTuple):
    """How a user asked for replicates to be grouped."""

    batch: int | None = None
    mesh: Mesh | None = None

    @staticmethod
    def of(batch: int | None, mesh: Mesh | None) -> "Layout":
        if mesh is not None and not isinstance(mesh, Mesh):
            raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}")
        return Layout(None if batch is None else checks.whole_number("batch", batch, 1), mesh)


def check_resamples(count: int, name: str = "n_resamples") -> int:
    """A number of replicates, if it is within the limit."""
    return checks.whole_number(name, count, 1, MAX_RESAMPLES)


def padded_rows(n: int) -> int:
    """The next of 20, 26, 32, 40, 52, 64, …: three sizes an octave serve every n."""
    octave = max((n - 1).bit_length() - 5, 0)
    return next(rows << octave for rows in (20, 26, 32) if rows << octave >= n)


def run_range(job: Job, path: Path, lanes: int, capacity: int, start: Any, count: Any) -> Any:
    """Replicates ``start, …, start + count − 1``: their sum, or the head of `capacity` results.

    If `count` is traced, so is the number of blocks, and one program serves every count.
    """
    lanes = min(lanes, capacity)
    lane = jnp.arange(lanes, dtype=jnp.int32)
    block = jax.jit(lambda job, numbers: job.block(numbers.astype(jnp.uint32), path))
    tail = () if job.summed else (capacity,)
    shapes = block.eval_shape(job, lane)
    totals = jax.tree.map(lambda a: jnp.zeros(a.shape[:-1] + tail, a.dtype), shapes)

    def step(totals: Any, i: Array) -> Any:
        # A last block that would overhang the output moves back, and rewrites a few results.
        first = i * lanes if job.summed else jnp.minimum(i * lanes, capacity - lanes)

        def record(total: Array, new: Array) -> Array:
            if not job.summed:
                return lax.dynamic_update_slice_in_dim(total, new, first, -1)
            wanted = jnp.broadcast_to(first + lane < count, new.shape)
            return total + jnp.sum(new, axis=-1, where=wanted, dtype=new.dtype)

        return jax.tree.map(record, totals, block(job, (start + first).astype(jnp.int32) + lane))

    blocks = -(-count // lanes)
    return lax.fori_loop(0, blocks, lambda i, totals: step(totals, i.astype(jnp.int32)), totals)


def run_on_mesh(job: Job, mesh: Mesh, lanes: int, capacity: int, start: Any, count: Any) -> Any:
    """Like `run_range`, with an equal share for each device. All of them get the result."""
    path = path_for(mesh.devices.flat[0].platform)
    share = -(-capacity // mesh.size)

    def shard(job: Job, start: Array, count: Array) -> Any:
        offset = lax.axis_index(mesh.axis_names) * share
        mine = run_range(
            job, path, lanes, share, start + offset, jnp.clip(count - offset, 0, share)
        )
        if job.summed:
            return lax.psum(mine, mesh.axis_names)
        return jax.tree.map(
            lambda a: lax.all_gather(a, mesh.axis_names, axis=a.ndim - 1, tiled=True)[
                ..., :capacity
            ],
            mine,
        )

    whole = PartitionSpec()
    sharded = jax.shard_map(shard, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(job, jnp.int32(start), jnp.int32(count))


def run(job: Job, count: int, layout: Layout) -> Any:
    """All of a job's replicates, in one traceable computation."""
    if layout.mesh is None:
        return on_platform(
            lambda path, job: run_range(
                job, path, layout.batch or path.lanes(job.rows), count, 0, count
            ),
            job,
        )
    lanes = layout.batch or path_for(layout.mesh.devices.flat[0].platform).lanes(job.rows)
    return run_on_mesh(job, layout.mesh, lanes, count, 0, count)
