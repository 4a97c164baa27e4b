"""The scheduler as Python drives it: in short calls, on every core or device.

Short calls let Ctrl-C and the progress bar in. Their program takes the range of replicates and
the number of rows as data, so that it is compiled once for many of them.
"""

import itertools
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, partial
from operator import itemgetter
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Device
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.paths import ACCELERATOR, Path, has_kernels, path_for, use_kernels
from iorjax._runtime import devices
from iorjax._runtime.batches import POWERS_OF_TWO, padded_rows
from iorjax._runtime.jobs import Job, divide_up, join_shares, run_on_mesh, run_range
from iorjax._runtime.programs import compiled
from iorjax._runtime.scheduler import R, Scheduler
from iorjax._types import Count, S, T

_CALL = 2**23
"""Observations in a call on a CPU: about a tenth of a second."""
_LONGEST_CALL = 2**26
"""The most observations in a call on a CPU, unless a single block has more."""
_FEWEST_LANES = 2**14
"""An accelerator draws at least so many replicates, or one block, which takes a few milliseconds.
That saves seconds of compiling for each smaller count."""
_WAIT = 0.05
"""Seconds for which the driver waits at a time."""
_PATIENCE = 0.5
"""Seconds before a progress bar appears."""


class Feed(NamedTuple):
    """A job whose samples come from the host. It is made anew for each call.

    Apart from `take`, its fields are those of a `Job`.
    """

    take: Callable[[int, int], Job]
    """``take(count, capacity)`` is the job for the next `count` replicates, in arrays that could
    hold `capacity`."""
    rows: int
    cases: int
    summed: bool
    folds: bool = False
    in_threads: None = None


class _Plan(NamedTuple):
    """How a job is cut into calls."""

    path: Path
    lanes: int
    """The replicates in a block."""
    capacity: int
    """The most replicates that one device computes in a call."""
    workers: int
    """The calls that run at a time."""


@contextmanager
def progress_bar(label: str, total: int, shown: bool | None) -> Iterator[Callable[[int], object]]:
    """A progress bar on standard error, given as the function that advances it.

    If `shown` is None, the bar appears only on a terminal, and only when work is slow.
    """
    automatic = shown is None and sys.stderr is not None and sys.stderr.isatty()
    if not (automatic or shown):
        yield lambda count: None
        return
    from tqdm import tqdm  # only now, since it would slow the start of every script

    delay = _PATIENCE if automatic else 0
    with tqdm(desc=label, total=total, leave=False, delay=delay, unit="", unit_scale=True) as bar:
        yield bar.update


def _result(future: Future[T]) -> T:
    """A future's result, for which it waits a moment at a time so that Ctrl-C gets through.

    One long wait could be ended only by a signal, and not on Windows.
    """
    while not wait([future], _WAIT).done:
        pass
    return future.result()


def _distinct_rows(tree: R, wanted: ArrayLike) -> tuple[list[R], np.ndarray]:
    """The distinct `wanted` rows of a tree of scalars and ``(..., k)`` arrays.

    The second result has the leading axes. It says which of them each row is, or −1 for none.
    """
    leaves, structure = jax.tree.flatten(tree)
    leading = np.broadcast_shapes(*(np.shape(leaf)[:-1] for leaf in leaves))

    def with_leading_axes(leaf: ArrayLike) -> np.ndarray:
        last_axis = np.shape(leaf)[-1:] or (1,)  # a scalar becomes a row of one value
        return np.broadcast_to(leaf, leading + last_axis)

    arrays = [with_leading_axes(leaf) for leaf in leaves]
    rows: list[R] = []
    seen: dict[bytes, int] = {}
    numbers = np.full(leading, -1)
    for index in map(tuple, np.argwhere(with_leading_axes(wanted)[..., 0])):
        row = [a[index] for a in arrays]
        contents = b"".join(a.tobytes() for a in row)
        if contents not in seen:
            seen[contents] = len(rows)
            rows.append(jax.tree.unflatten(structure, row))
        numbers[index] = seen[contents]
    return rows, numbers


def _filled(blank: T, shape: tuple[int, ...]) -> T:
    """A tree of new arrays that hold `blank` at each index of these leading axes."""
    return jax.tree.map(lambda a: np.array(np.broadcast_to(a, shape + np.shape(a))), blank)


def _assign(wholes: T, members: np.ndarray, parts: T) -> None:
    for whole, part in zip(jax.tree.leaves(wholes), jax.tree.leaves(parts), strict=True):
        whole[members] = part


@dataclass(frozen=True)
class Driver(Scheduler):
    """Runs work from Python, and returns NumPy arrays."""

    xp: ClassVar[ModuleType] = np

    progress: bool | None = None
    """Whether to show a progress bar. None shows one on a terminal, when work is slow."""
    report: Callable[[str, int], object] | None = None
    """If a caller keeps one bar for many jobs, this tells it a job's label and new replicates."""
    _chosen: Device | None = field(default_factory=devices.chosen_device, init=False)
    """The caller's default device, kept because worker threads do not inherit JAX's settings."""
    _has_kernels: bool = field(default_factory=has_kernels, init=False)
    """The caller's `has_kernels`, which a worker thread would not inherit either."""
    _stopped: threading.Event = field(default_factory=threading.Event)
    """Set when a task of `together` fails or is interrupted, so that the others stop. The copies
    that `dataclasses.replace` makes share it."""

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
        """The results of tasks that need nothing from each other, each run in its own thread."""

        def in_thread(task: Callable[[], T]) -> T:
            with jax.default_device(self._chosen), use_kernels(self._has_kernels):
                return task()

        if len(tasks) == 1 or self.mesh is not None:  # processes must keep one order
            return super().together(*tasks)
        pool = ThreadPoolExecutor(len(tasks))  # so that they compile side by side
        futures = []
        try:
            for task in tasks:  # a head start makes them compile in the order given
                future = pool.submit(in_thread, task)
                futures.append(future)
                wait([future], _WAIT)
            return [_result(future) for future in futures]
        except BaseException as error:
            self._stopped.set()  # the other tasks end at their next call
            if isinstance(error, Exception):  # which a caller may handle, and then go on
                pool.shutdown()
                self._stopped.clear()
            raise
        finally:
            pool.shutdown(wait=False)

    def for_each(
        self,
        function: Callable[[S, R], T],
        shared: S,
        tree: R,
        wanted: ArrayLike,
        blank: T,
        size: int | None = None,
    ) -> T:
        """``function(shared, row)`` for each `wanted` row of a tree, and `blank` for the others.

        Equal rows are run once. If all wanted rows are equal, the result has no leading axes.
        """
        rows, numbers = _distinct_rows(tree, wanted)
        if not rows:
            return _filled(blank, ())
        if len(rows) == 1:
            return function(shared, rows[0])
        results = _filled(blank, numbers.shape)
        for number, row in enumerate(rows):
            _assign(results, numbers == number, function(shared, row))
        return results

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
        """``function(shared, row, values)`` for each `wanted` row of a tree, with its values.

        Equal rows are run once, with the values of them all.
        """
        rows, numbers = _distinct_rows(tree, wanted)
        shape = jax.tree.leaves(values)[0].shape
        numbers = np.broadcast_to(numbers[..., None], shape)
        results = _filled(blank, shape)
        for number, row in enumerate(rows):
            members = numbers == number
            own = jax.tree.map(itemgetter(members), values)
            _assign(results, members, function(shared, row, own))
        return results

    def _plan(self, job: Any, count: int) -> _Plan:
        device_count = len(self.devices)
        # An accelerator's blocks are powers of two, which serve every count and waste under half.
        share = POWERS_OF_TWO.padded(divide_up(count, device_count))
        if not isinstance(job, Feed):  # whose padding would have to come from the host
            share = max(share, min(_FEWEST_LANES, ACCELERATOR.lanes(job.rows)))
        cuda = self.gpu_path(job, share) if self._has_kernels else ACCELERATOR
        path = path_for(self.platform, cuda)
        lanes = self.block(job, path)
        if path.sequential:
            # A call must page its scratch memory in, so long samples get a few blocks if time
            # allows.
            observations = job.rows * job.cases * lanes
            desired = 8 if lanes > 1 else 256
            affordable = min(desired, _LONGEST_CALL // observations)
            blocks = max(_CALL // observations, affordable, 1)
            # XLA runs a native loop on one core, so each core gets a call.
            workers = max(device_count, devices.cores())
        else:
            lanes = min(lanes, share)
            blocks = 1
            workers = device_count
        if self.mesh is not None:  # one call uses all of its devices
            workers = 1
        return _Plan(path, lanes, capacity=lanes * blocks, workers=workers)

    def _device_for(self, turn: int) -> Device:
        """The device of call number `turn`. The devices take turns."""
        return self.devices[turn % len(self.devices)]

    def call(self, job: Job, plan: _Plan, start: int, count: int, turn: int) -> Any:
        """The results of call number `turn`, which runs `count` replicates from `start` on."""
        if self._stopped.is_set():
            raise CancelledError
        device = self._device_for(turn)
        layout = {"path": plan.path, "lanes": plan.lanes, "capacity": plan.capacity}
        span = np.int32(start), np.int32(count)
        with self.precision():
            if self.mesh is not None:
                program = compiled(run_on_mesh, self.platform)
                result = program(job, *span, mesh=self.mesh, **layout)
            else:
                with jax.default_device(device):
                    program = compiled(run_range, self.platform)
                    result = program(job, *span, **layout)
            result = jax.tree.map(np.asarray, result)
        if job.summed or self.mesh is None:
            return result
        return jax.tree.map(lambda a: join_shares(a, count), result)

    def _results(
        self, job: Job | Feed, first: int, count: int
    ) -> Generator[tuple[int, object], None, None]:
        """Each call's length and results, in order, with a few calls under way."""
        plan = self._plan(job, count)
        _, lanes, capacity, workers = plan
        # Equal calls, as many as keep every worker busy to the end.
        most = capacity if self.mesh is None else capacity * self.mesh.size
        calls = workers * divide_up(count, most * workers)
        unit = lanes if self.path.sequential else 1  # a CPU's calls are whole blocks
        step = min(unit * divide_up(count, calls * unit), most)
        pool = ThreadPoolExecutor(workers)

        def place(job: Job | Feed, device: Device) -> Any:
            def put(leaf: object) -> object:
                # A CPU's call takes NumPy's arrays sooner than they could be copied beforehand.
                stays = self.path.sequential and not isinstance(leaf, jax.Array)
                return leaf if stays else jax.device_put(leaf, device)

            with self.precision():
                return jax.tree.map(put, job) if self.mesh is None else job

        @cache  # one copy serves all of a device's calls
        def copy_on(device: Device) -> Job:
            return place(job, device)

        def submit(turn: int, start: int) -> tuple[int, Future]:
            length = min(step, count - start)
            device = self._device_for(turn)
            if isinstance(job, Feed):
                fed = job.take(length, most)
                placed = place(fed, device)
            else:
                placed = copy_on(device)
            future = pool.submit(self.call, placed, plan, first + start, length, turn)
            return length, future

        # A call is submitted only when it is drawn from this iterator.
        starts = range(0, count, step)
        submissions = itertools.starmap(submit, enumerate(starts))
        try:
            pending = deque(itertools.islice(submissions, workers))
            while pending:
                pending.extend(itertools.islice(submissions, 1))
                length, future = pending.popleft()
                yield length, _result(future)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _progress(self, label: str, count: int) -> AbstractContextManager[Callable[[int], object]]:
        if self.report is None:
            return progress_bar(label, count, self.progress)
        return nullcontext(partial(self.report, label))

    def run(self, job: Job | Feed, count: int, label: str, first: Count = 0) -> Any:
        """So many replicates from number `first` on, or their sum. The `label` names their bar."""
        whole = None
        done = 0

        def allocate(part: np.ndarray) -> np.ndarray:
            if job.summed:
                return np.zeros(part.shape)
            return np.empty((*part.shape[:-1], count), part.dtype)

        with (
            self._progress(label, count) as advance,
            closing(self._results(job, int(first), count)) as results,
        ):
            for length, part in results:
                if whole is None:
                    whole = jax.tree.map(allocate, part)
                for total, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
                    if job.summed:
                        total += new
                    else:
                        total[..., done : done + length] = new[..., :length]
                done += length
                advance(length)
        return whole
