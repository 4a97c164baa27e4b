"""Driving a simulation from Python: in short calls, on every core or device.

Short calls let Ctrl-C and the progress bar in. Their program takes the range of replicates as
data, so that it is compiled once for any number of them.
"""

import itertools
import math
import numbers
import secrets
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from iorjax._core import checks
from iorjax._core.family import Family, as_family
from iorjax._core.paths import path_for
from iorjax._simulate import streams
from iorjax._simulate.runner import Job, Layout, run_on_mesh, run_range
from iorjax.numpy._host import compiled, cores, float64
from iorjax.numpy._progress import Progress

_MAX_FLOAT32_XI = 5
_BLOCKS_PER_CALL = 32
_LONGEST_CALL = 2**24
"""Observations in a call: about half a second of one core."""


def seed_of(rng: Any, mesh: Mesh | None = None) -> int:
    """The integer seed that repeats a run."""
    if rng is None:
        if isinstance(mesh, Mesh) and mesh.is_multi_process:
            raise ValueError("every process needs the same seed, so a mesh across them needs rng=")
        return secrets.randbits(32)
    if type(rng).__module__.startswith("numpy.random") or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, numbers.Integral):
        return checks.whole_number("rng", rng, 0)
    raise TypeError(f"rng must be an integer seed, a numpy.random.Generator or None, not {rng!r}")


def stream(seed: int, purpose: int) -> np.ndarray:
    """The two words that name one of a seed's independent streams."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(2)


class Settings(NamedTuple):
    """How to simulate, as opposed to what."""

    dtype: np.dtype
    layout: Layout
    progress: bool | None

    @staticmethod
    def of(
        family: str | Family,
        dtype: Any = None,
        batch: int | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
    ) -> "Settings":
        if dtype is None:
            # With a large ξ the null piles up closer to its maximum than float32 can resolve.
            dtype = np.float64 if np.max(as_family(family).xi) > _MAX_FLOAT32_XI else np.float32
        with float64():
            chosen = streams.simulation_type(dtype)
        return Settings(chosen, Layout.of(batch, mesh), progress)

    def precision(self) -> Any:
        """A context in which JAX's default type is the simulation's."""
        return jax.enable_x64(self.dtype == np.float64)


class Driver:
    """Runs jobs of one shape. `cases` is the number of samples that a replicate stands for."""

    def __init__(self, rows: int, settings: Settings, cases: int = 1) -> None:
        self._settings, self._mesh = settings, settings.layout.mesh
        self._devices = jax.local_devices() if self._mesh is None else [self._mesh.devices.flat[0]]
        self._platform = self._devices[0].platform
        path = path_for(self._platform)
        if path.sequential:  # with XLA's splitting turned off, larger blocks pay
            path = path._replace(block=4 * path.block)
        self.lanes = settings.layout.batch or path.lanes(rows)
        blocks = _BLOCKS_PER_CALL * path.block // (rows * self.lanes * cases)
        # A call must page its scratch memory in, so long samples get a few blocks if time allows.
        blocks = max(blocks, min(4, _LONGEST_CALL // (rows * self.lanes * cases)))
        self.capacity = self.lanes * max(blocks if path.sequential else 1, 1)
        if self._mesh is None:
            # XLA's own threads gain little on blocks this small, so each core gets a call.
            self._workers = max(len(self._devices), cores() if path.sequential else 1)
        else:
            self._workers, self.capacity = 1, self.capacity * self._mesh.size

    def call(self, job: Job, start: int, count: int, turn: int = 0) -> Any:
        """One call's results. With no replicates, this only compiles."""
        program = compiled(
            run_range if self._mesh is None else run_on_mesh, (1, 2, 3), self._platform
        )
        place = self._mesh or path_for(self._platform)
        with self._settings.precision():
            if self._mesh is None:
                job = jax.device_put(job, self._devices[turn % len(self._devices)])
            result = program(
                job, place, self.lanes, self.capacity, np.int32(start), np.int32(count)
            )
            return jax.tree.map(np.asarray, result)

    def _ranges(self, count: int) -> Iterator[tuple[int, int]]:
        step = self.capacity
        if self._mesh is None:
            calls = self._workers * math.ceil(count / (self.capacity * self._workers))
            step = self.lanes * math.ceil(count / (calls * self.lanes))
        return ((start, min(step, count - start)) for start in range(0, count, step))

    def _results(self, calls: Iterator[tuple[Job, int, int]]) -> Iterator[tuple[int, Any]]:
        """Each call's length and results, in order, with a few calls under way."""
        pool = ThreadPoolExecutor(self._workers)
        futures = ((c[2], pool.submit(self.call, *c, turn)) for turn, c in enumerate(calls))
        try:
            pending: deque[tuple[int, Future[Any]]] = deque(
                itertools.islice(futures, self._workers)
            )
            while pending:
                pending.extend(itertools.islice(futures, 1))
                length, future = pending.popleft()
                yield length, future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def run(self, job: Job, count: int, label: str) -> Any:
        """All of a job's replicates, or their sum."""
        return self.gather(((job, *span) for span in self._ranges(count)), count, job.summed, label)

    def gather(
        self, calls: Iterator[tuple[Job, int, int]], count: int, summed: bool, label: str
    ) -> Any:
        """The results of calls ``(job, start, length)`` that make up `count` replicates."""
        whole, done = None, 0
        with (
            closing(Progress(label, count, self._settings.progress)) as progress,
            closing(self._results(calls)) as results,  # type: ignore[type-var]
        ):
            for length, part in results:
                if whole is None:
                    whole = jax.tree.map(
                        lambda a: np.zeros(a.shape) if summed else np.empty(count, a.dtype), part
                    )
                for total, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
                    if summed:
                        total += new
                    else:
                        total[done : done + length] = new[:length]
                done += length
                progress.advance(length)
        return whole
