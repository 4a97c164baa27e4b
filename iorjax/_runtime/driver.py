"""The scheduler as Python drives it: in short calls, on every core or device.

Short calls let Ctrl-C and the progress bar in. Their program takes the range of replicates and
the number of rows as data, so that it is compiled once for many of them.
"""

import itertools
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Device
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path, path_for
from iorjax._runtime import devices
from iorjax._runtime.batches import padded_rows
from iorjax._runtime.jobs import Job, join_shares, run_on_mesh, run_range
from iorjax._runtime.programs import compiled
from iorjax._runtime.scheduler import R, Scheduler
from iorjax._types import S, T

_CALL = 2**23
"""Observations in a call on a CPU: about a tenth of a second."""
_LONGEST_CALL = 2**26
_SPELL = 0.05
"""Seconds for which the driver waits at a time."""
_PATIENCE = 0.5
"""Seconds before a progress bar appears."""


class Feed(NamedTuple):
    """A summed job whose samples come from the host. It is made anew for each call."""

    take: Callable[[int, int], Job]
    """The job for the next so many replicates, in arrays that could hold so many."""
    rows: int
    cases: int
    summed: bool = True
    folds: bool = False


@contextmanager
def _progress(label: str, total: int, shown: bool | None) -> Iterator[Callable[[int], object]]:
    """A bar on standard error. If `shown` is None, it appears on a terminal when work is slow."""
    automatic = shown is None and sys.stderr is not None and sys.stderr.isatty()
    if not (automatic or shown):
        yield lambda count: None
        return
    from tqdm import tqdm  # only now, since it would slow the start of every script

    delay = _PATIENCE if automatic else 0
    with tqdm(desc=label, total=total, leave=False, delay=delay, unit="", unit_scale=True) as bar:
        yield bar.update


def _result(future: Future[T]) -> T:
    """Wait in short spells. One long wait could be ended only by a signal, and not on Windows."""
    while not wait([future], _SPELL).done:
        pass
    return future.result()


@dataclass(frozen=True)
class Driver(Scheduler):
    """Runs work from Python, and returns NumPy arrays."""

    xp: ClassVar[ModuleType] = np

    progress: bool | None = None
    _chosen: Device | None = field(default_factory=devices.chosen_device, init=False)
    """Read now, since the threads that do the work do not inherit JAX's settings."""
    _stopped: threading.Event = field(default_factory=threading.Event, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.progress is not None:
            checks.flag("progress", self.progress)
        if self.dtype == np.float64 and self.platform == "tpu":
            raise ValueError(
                "a TPU has no float64, which dtype=float64 asks for and a xi above 5 needs; run "
                "this under `with jax.default_device('cpu')`, or pass dtype='float32' and accept "
                "a floor under the p-values of KT and KS"
            )

    @property
    def devices(self) -> list[Device]:
        if self.mesh is not None:
            return list(self.mesh.devices.flat)
        return jax.local_devices() if self._chosen is None else [self._chosen]

    @property
    def platform(self) -> str:
        return self.devices[0].platform

    @property
    def path(self) -> Path:
        return path_for(self.platform)

    def precision(self) -> AbstractContextManager[None]:
        return devices.isolated(self.dtype, self._chosen)

    def padded(self, n: int) -> int:
        return padded_rows(n)

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        def in_thread(task: Callable[[], T]) -> T:
            with jax.default_device(self._chosen):
                return task()

        if len(tasks) == 1 or self.mesh is not None:  # processes must keep one order
            return super().together(*tasks)
        pool = ThreadPoolExecutor(len(tasks))  # so that they compile side by side
        futures = []
        try:
            for task in tasks:  # a head start makes them compile in the order given
                futures.append(pool.submit(in_thread, task))
                wait(futures[-1:], _SPELL)
            return list(map(_result, futures))
        except BaseException as error:
            self._stopped.set()  # the other tasks end at their next call
            if isinstance(error, Exception):  # which a caller may handle, and then go on
                pool.shutdown()
                self._stopped.clear()
            raise
        finally:
            pool.shutdown(wait=False)

    def for_each(
        self, function: Callable[[S, R], T], shared: S, tree: R, wanted: ArrayLike, blank: T
    ) -> T:
        """Equal rows are run once. If all are equal, the result has no leading axes."""
        leaves, structure = jax.tree.flatten(tree)
        leading = np.broadcast_shapes(*(np.shape(leaf)[:-1] for leaf in leaves))
        leaves = [np.broadcast_to(a, leading + (np.shape(a)[-1:] or (1,))) for a in leaves]
        wanted = np.broadcast_to(wanted, (*leading, 1))
        members: dict[bytes, list[tuple[int, ...]]] = {}
        for index in np.ndindex(leading):
            if wanted[index]:
                members.setdefault(b"".join(a[index].tobytes() for a in leaves), []).append(index)

        def one(index: tuple[int, ...]) -> T:
            return function(shared, jax.tree.unflatten(structure, [a[index] for a in leaves]))

        if len(members) <= 1:
            firsts = [indices[0] for indices in members.values()]
            return one(firsts[0]) if firsts else jax.tree.map(np.array, blank)
        results = jax.tree.map(lambda a: np.array(np.broadcast_to(a, leading + a.shape)), blank)
        for indices in members.values():
            for whole, part in zip(*map(jax.tree.leaves, (results, one(indices[0]))), strict=True):
                whole[tuple(np.transpose(indices))] = part
        return results

    def _plan(self, job: Job | Feed, count: int) -> tuple[int, int, int]:
        """The replicates in a block and at most in a device's call, and the calls at a time."""
        lanes = self.block(job.rows, job.folds, self.path)
        workers = len(self.devices)
        if not self.path.sequential:
            # A few sizes of block serve every count, and waste less than half.
            lanes = min(lanes, 1 << (-(-count // workers) - 1).bit_length())
            return lanes, lanes, workers if self.mesh is None else 1
        # A call must page its scratch memory in, so long samples get a few blocks if time allows.
        block = job.rows * job.cases * lanes
        blocks = max(_CALL // block, min(8 if lanes > 1 else 256, _LONGEST_CALL // block), 1)
        # XLA runs a native loop on one core, so each core gets a call.
        return lanes, lanes * blocks, max(workers, devices.cores()) if self.mesh is None else 1

    def call(self, job: Job, lanes: int, capacity: int, start: int, count: int, turn: int) -> Any:
        """One call's results."""
        if self._stopped.is_set():
            raise CancelledError
        device = self.devices[turn % len(self.devices)]
        sizes = {"lanes": lanes, "capacity": capacity}
        span = np.int32(start), np.int32(count)
        with self.precision():
            if self.mesh is not None:
                result = compiled(run_on_mesh, self.platform)(job, *span, mesh=self.mesh, **sizes)
            else:
                with jax.default_device(device):
                    result = compiled(run_range, self.platform)(job, *span, path=self.path, **sizes)
            result = jax.tree.map(np.asarray, result)
        if job.summed or self.mesh is None:
            return result
        return jax.tree.map(lambda a: join_shares(a, count), result)

    def _results(self, job: Job | Feed, count: int) -> Generator[tuple[int, object], None, None]:
        """Each call's length and results, in order, with a few calls under way."""
        lanes, capacity, workers = self._plan(job, count)
        # Equal calls, as many as keep every worker busy to the end.
        most = capacity * (1 if self.mesh is None else self.mesh.size)
        calls = workers * math.ceil(count / (most * workers))
        unit = lanes if self.path.sequential else 1
        step = min(unit * math.ceil(count / (calls * unit)), most)
        pool = ThreadPoolExecutor(workers)

        def place(job: Any, device: Device) -> Job:
            with self.precision():
                return jax.device_put(job, device) if self.mesh is None else job

        placed = cache(lambda device: place(job, device))  # one copy serves a device's calls

        def submit(turn: int, start: int) -> tuple[int, Future]:
            length = min(step, count - start)
            device = self.devices[turn % len(self.devices)]
            own = place(job.take(length, most), device) if isinstance(job, Feed) else placed(device)
            return length, pool.submit(self.call, own, lanes, capacity, start, length, turn)

        futures = itertools.starmap(submit, enumerate(range(0, count, step)))
        try:
            pending = deque(itertools.islice(futures, workers))
            while pending:
                pending.extend(itertools.islice(futures, 1))
                length, future = pending.popleft()
                yield length, _result(future)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def run(self, job: Job | Feed, count: int, label: str) -> Any:
        whole = None
        done = 0

        def allocate(a: np.ndarray) -> np.ndarray:
            return np.zeros(a.shape) if job.summed else np.empty((*a.shape[:-1], count), a.dtype)

        with (
            _progress(label, count, self.progress) as advance,
            closing(self._results(job, count)) as results,
        ):
            for length, part in results:
                whole = jax.tree.map(allocate, part) if whole is None else whole
                for total, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
                    if job.summed:
                        total += new
                    else:
                        total[..., done : done + length] = new[..., :length]
                done += length
                advance(length)
        return whole
