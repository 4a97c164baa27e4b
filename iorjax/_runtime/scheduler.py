"""The scheduler that makes one traceable computation of its work.

`Driver` has the same methods, and runs the work from Python. So what takes a scheduler is written
once for both layers.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import some_leaves
from iorjax._arrays.paths import (
    ACCELERATOR,
    GPU,
    THREADS,
    Path,
    has_kernels,
    known_platform,
    on_platform,
    path_for,
    suits_threads,
)
from iorjax._arrays.sharding import on_each_shard
from iorjax._runtime.jobs import Job, divide_up, join_shares, run_on_mesh, run_range
from iorjax._types import Count, S, T

R = TypeVar("R")

_FEWEST_IN_GROUP = 16
"""Rows so large that a block holds fewer gain little from `vmap`, under which `cond` takes both
its branches."""


def _in_groups(of_row: Callable[[R], T], size: int, path: Path, rows: R) -> T:
    """`lax.map`. On an accelerator each turn takes the rows that fill a block, at `size` each."""

    def function(row: R) -> T:
        # The row's own simulations need not trace every path again.
        with known_platform("cpu" if path.sequential else "gpu" if path.kernels else "other"):
            return of_row(row)

    count = len(jax.tree.leaves(rows)[0])
    if path.sequential or count < 2 or path.lanes(size) < _FEWEST_IN_GROUP:
        return lax.map(function, rows)
    groups = divide_up(count, path.lanes(size))
    # Equal groups share one program, so the last rows repeat to fill them.
    places = np.minimum(np.arange(groups * divide_up(count, groups)), count - 1).reshape(groups, -1)
    results = lax.map(jax.vmap(function), jax.tree.map(lambda a: a[places], rows))
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], results)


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

    def block(self, job: Job, path: Path) -> int:
        """The most replicates of a job in a block."""
        if self.batch is not None:
            return self.batch
        if job.folds and path.one_at_a_time(job.rows):
            return 1
        return path.lanes(job.in_threads if path.threads and job.in_threads else job.rows)

    def gpu_path(self, job: Job, count: int) -> Path:
        """The faster path for so many replicates, on a GPU that has kernels."""
        lanes = min(count, self.block(job, THREADS))
        return THREADS if job.in_threads and suits_threads(job.rows, lanes) else GPU

    def lanes(self, job: Job, path: Path, count: int) -> int:
        """The number of replicates in a block, for a run of `count` replicates."""
        most = self.block(job, path)
        if path.sequential:
            return most
        # An accelerator's blocks are large. They are made equal, so that the last wastes little.
        blocks = divide_up(count, most)
        return divide_up(count, blocks)

    @jax.disable_jit(False)  # step by step, its loops over every row would take hours
    def run(self, job: Job, count: int, label: str, first: Count = 0) -> Any:
        """So many replicates from number `first` on, or their sum. A `Driver` shows the `label`."""
        share = count if self.mesh is None else divide_up(count, self.mesh.size)
        cuda = self.gpu_path(job, share) if has_kernels() else ACCELERATOR
        if self.mesh is None:

            def alone(path: Path, job: Job) -> Any:
                lanes = self.lanes(job, path, count)
                return run_range(job, first, count, path=path, lanes=lanes, capacity=count)

            return on_platform(alone, job, cuda=cuda)
        path = path_for(self.mesh.devices.flat[0].platform, cuda)
        sizes = {"lanes": self.lanes(job, path, share), "capacity": share}
        results = run_on_mesh(job, first, count, mesh=self.mesh, path=path, **sizes)
        if job.summed:
            return results
        return jax.tree.map(lambda a: join_shares(a, count), results)

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        """The results of tasks that need nothing from each other."""
        return [task() for task in tasks]

    def for_each(
        self,
        function: Callable[[S, R], T],
        shared: S,
        tree: R,
        wanted: ArrayLike,
        blank: T,
        size: int | None = None,
    ) -> T:
        """``function(shared, row)`` for each row of a tree of scalars and ``(..., k)`` arrays.

        A row that is not `wanted` may be skipped, and then gives `blank`. If each row's work is on
        arrays of a known `size`, an accelerator takes a block of rows at a time.
        """
        arrays = [leaf for leaf in jax.tree.leaves(tree) if jnp.ndim(leaf)]
        leading = np.broadcast_shapes(*(a.shape[:-1] for a in arrays))

        def mapped(tree: R, shared: S) -> T:
            arrays, rebuilt = some_leaves(tree, jnp.ndim)
            rows = {i: a.reshape(-1, a.shape[-1]) for i, a in arrays.items()}
            # The leading axes are read again, since this may be only one device's share.
            shape = next((a.shape[:-1] for a in arrays.values()), ())

            def one(row: dict[int, Array]) -> T:
                return function(shared, rebuilt(row))

            if not shape:
                only_row = {i: a[0] for i, a in rows.items()}
                return one(only_row)
            if size is None:
                results = lax.map(one, rows)
            else:
                cuda = GPU if has_kernels() else ACCELERATOR
                results = on_platform(partial(_in_groups, one, size), rows, cuda=cuda)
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
        size: int,
    ) -> T:
        """``function(shared, row, values)`` for each row of a tree, with the values that it serves.

        The `values` are a tree of ``(..., 1)`` arrays, against whose leading axes the rows
        broadcast. The function gets a vector of each, and gives vectors as long. They come back in
        the shape of the values. `wanted`, `blank` and `size` are as in `for_each`.
        """
        if any(jnp.ndim(leaf) > 1 for leaf in jax.tree.leaves(tree)):  # each value has its own row

            def alone(shared: S, pair: tuple[R, Any]) -> T:
                return function(shared, *pair)

            return self.for_each(alone, shared, (tree, values), wanted, blank, size)

        def all_at_once(values: Any, shared: S, row: R) -> T:
            shape = jax.tree.leaves(values)[0].shape
            results = function(shared, row, jax.tree.map(jnp.ravel, values))
            return jax.tree.map(lambda a: a.reshape(shape), results)

        return on_each_shard(all_at_once, values, shared, tree)
