"""The scheduler that makes one traceable computation of its work.

`Driver` has the same methods, and runs the work from Python. So what takes a scheduler is written
once for both layers.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path, on_platform, path_for
from iorjax._arrays.sharding import on_each_shard
from iorjax._runtime.jobs import Job, divide_up, join_shares, run_on_mesh, run_range
from iorjax._types import Count, S, T

R = TypeVar("R")


@dataclass(frozen=True)
class Scheduler:
    """Runs work inside a JAX computation, in the precision `dtype`."""

    xp: ClassVar[ModuleType] = jnp
    """The namespace of its results."""

    dtype: np.dtype
    batch: int | None = None
    """The most replicates in a block, or None to suit the device."""
    mesh: Mesh | None = None
    """The devices that share each job's replicates equally, if any."""

    def __post_init__(self) -> None:
        if self.mesh is not None and not isinstance(self.mesh, Mesh):
            raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(self.mesh).__name__}")
        if self.batch is not None:
            batch = checks.whole_number("batch", self.batch, 1)
            object.__setattr__(self, "batch", batch)  # the dataclass is frozen

    def precision(self) -> AbstractContextManager[None]:
        """A context in which to prepare a job."""
        return nullcontext()

    def padded(self, n: int) -> int:
        """The length of the arrays that hold a whole sample."""
        return n

    def block(self, rows: int, folds: bool, path: Path) -> int:
        """The most replicates of a job in a block."""
        if self.batch is not None:
            return self.batch
        if folds and path.one_at_a_time(rows):
            return 1
        return path.lanes(rows)

    def lanes(self, job: Job, path: Path, count: int) -> int:
        """The number of replicates in a block, for a run of `count` replicates."""
        most = self.block(job.rows, job.folds, path)
        if path.sequential:
            return most
        # An accelerator's blocks are large. They are made equal, so that the last wastes little.
        blocks = divide_up(count, most)
        return divide_up(count, blocks)

    @jax.disable_jit(False)  # step by step, its loops over every row would take hours
    def run(self, job: Job, count: int, label: str, first: Count = 0) -> Any:
        """So many replicates from number `first` on, or their sum. A `Driver` shows the `label`."""
        if self.mesh is None:

            def alone(path: Path, job: Job) -> Any:
                lanes = self.lanes(job, path, count)
                return run_range(job, first, count, path=path, lanes=lanes, capacity=count)

            return on_platform(alone, job)
        share = divide_up(count, self.mesh.size)
        path = path_for(self.mesh.devices.flat[0].platform)
        lanes = self.lanes(job, path, share)
        results = run_on_mesh(job, first, count, mesh=self.mesh, lanes=lanes, capacity=share)
        if job.summed:
            return results
        return jax.tree.map(lambda a: join_shares(a, count), results)

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        """The results of tasks that need nothing from each other."""
        return [task() for task in tasks]

    def for_each(
        self, function: Callable[[S, R], T], shared: S, tree: R, wanted: ArrayLike, blank: T
    ) -> T:
        """``function(shared, row)`` for each row of a tree of scalars and ``(..., k)`` arrays.

        A row that is not `wanted` may be skipped, and then gives `blank`.
        """
        arrays = [leaf for leaf in jax.tree.leaves(tree) if jnp.ndim(leaf)]
        leading = np.broadcast_shapes(*(a.shape[:-1] for a in arrays))

        def mapped(tree: R, shared: S) -> T:
            leaves, structure = jax.tree.flatten(tree)
            rows = {i: a.reshape(-1, a.shape[-1]) for i, a in enumerate(leaves) if jnp.ndim(a)}
            # The leading axes are read again, since this may be only one device's share.
            shapes = [leaves[i].shape[:-1] for i in rows]
            shape = shapes[0] if shapes else ()

            def one(row: dict[int, Array]) -> T:
                own = [row.get(i, leaf) for i, leaf in enumerate(leaves)]
                return function(shared, jax.tree.unflatten(structure, own))

            if not shape:
                only_row = {i: a[0] for i, a in rows.items()}
                return one(only_row)
            results = lax.map(one, rows)
            return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), results)

        def with_leading_axes(leaf: Array) -> ArrayLike:
            if not jnp.ndim(leaf):
                return leaf
            return checks.broadcast(leaf, (*leading, leaf.shape[-1]))

        tree = jax.tree.map(with_leading_axes, tree)
        if leading and self.mesh is None:
            return on_each_shard(mapped, tree, shared)
        return mapped(tree, shared)

    def for_each_group(
        self,
        function: Callable[[S, R, Any], T],
        shared: S,
        tree: R,
        values: Any,
        wanted: ArrayLike,
        blank: T,
    ) -> T:
        """``function(shared, row, values)`` for each row of a tree, with the values that it serves.

        The `values` are a tree of ``(..., 1)`` arrays, against whose leading axes the rows
        broadcast. The function gets a vector of each, and gives vectors as long. They come back in
        the shape of the values. A row that is not `wanted` may be skipped, and then gives `blank`.
        """
        if any(jnp.ndim(leaf) > 1 for leaf in jax.tree.leaves(tree)):  # each value has its own row

            def alone(shared: S, pair: tuple[R, Any]) -> T:
                return function(shared, *pair)

            return self.for_each(alone, shared, (tree, values), wanted, blank)

        def all_at_once(values: Any, shared: S, row: R) -> T:
            shape = jax.tree.leaves(values)[0].shape
            results = function(shared, row, jax.tree.map(jnp.ravel, values))
            return jax.tree.map(lambda a: a.reshape(shape), results)

        return on_each_shard(all_at_once, values, shared, tree)
