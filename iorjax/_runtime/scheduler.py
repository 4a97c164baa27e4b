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
from iorjax._runtime.jobs import Job, join_shares, run_on_mesh, run_range
from iorjax._types import S, T

R = TypeVar("R")


@dataclass(frozen=True)
class Scheduler:
    """Runs work inside a JAX computation, in the precision `dtype`."""

    xp: ClassVar[ModuleType] = jnp
    """The namespace of its results."""

    dtype: np.dtype
    batch: int | None = None
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        if self.mesh is not None and not isinstance(self.mesh, Mesh):
            raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(self.mesh).__name__}")
        if self.batch is not None:
            object.__setattr__(self, "batch", checks.whole_number("batch", self.batch, 1))

    def precision(self) -> AbstractContextManager[None]:
        """A context in which to prepare a job."""
        return nullcontext()

    def padded(self, n: int) -> int:
        """The length of the arrays that hold a whole sample."""
        return n

    def block(self, rows: int, folds: bool, path: Path) -> int:
        """The most replicates of a job in a block."""
        return self.batch or (1 if folds and path.one_at_a_time(rows) else path.lanes(rows))

    def lanes(self, job: Job, path: Path, count: int) -> int:
        """The size of a block. Blocks are equal, so that the last wastes little."""
        lanes = self.block(job.rows, job.folds, path)
        return lanes if path.sequential else -(-count // -(-count // lanes))

    @jax.disable_jit(False)  # step by step, its loops over every row would take hours
    def run(self, job: Job, count: int, label: str) -> Any:
        """All of a job's replicates, or their sum."""
        if self.mesh is None:

            def alone(path: Path, job: Job) -> Any:
                lanes = self.lanes(job, path, count)
                return run_range(job, 0, count, path=path, lanes=lanes, capacity=count)

            return on_platform(alone, job)
        share = -(-count // self.mesh.size)
        lanes = self.lanes(job, path_for(self.mesh.devices.flat[0].platform), share)
        results = run_on_mesh(job, 0, count, mesh=self.mesh, lanes=lanes, capacity=share)
        return results if job.summed else jax.tree.map(lambda a: join_shares(a, count), results)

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
            shape = next((leaves[i].shape[:-1] for i in rows), ())  # that of this device's share

            def one(row: dict[int, Array]) -> T:
                own = [row.get(i, leaf) for i, leaf in enumerate(leaves)]
                return function(shared, jax.tree.unflatten(structure, own))

            results = lax.map(one, rows) if shape else one({i: a[0] for i, a in rows.items()})
            return jax.tree.map(lambda a: a.reshape(shape + a.shape[bool(shape) :]), results)

        tree = jax.tree.map(
            lambda a: checks.broadcast(a, (*leading, a.shape[-1])) if jnp.ndim(a) else a, tree
        )
        if leading and self.mesh is None:
            return on_each_shard(mapped, tree, shared)
        return mapped(tree, shared)
