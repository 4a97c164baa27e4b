"""Jobs in worker processes, where an exception, a crash or a hang costs that job alone.

Nearly all the time goes to compiling, which the workers do side by side. A job that is to be timed
returns a function when it has compiled. Once all the workers are idle, those run one at a time.
"""

import multiprocessing
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

Job = Callable[[], Any]
Load = Callable[[], Mapping[str, Job]]
"""What a new worker calls to get the jobs by name. It must pickle."""


class Outcome(NamedTuple):
    name: str
    result: Any = None
    error: str = ""
    waiting: bool = False
    """Whether the job has compiled, and waits to run alone."""
    seconds: float = 0


def _serve(pipe: Connection, load: Load) -> None:
    jobs, results = load(), {}
    while True:
        name, alone = pipe.recv()
        try:
            if name not in results:
                results[name] = jobs[name]()
            if not callable(results[name]):
                pipe.send(Outcome(name, results.pop(name)))
            elif alone:
                pipe.send(Outcome(name, results.pop(name)()))
            else:
                pipe.send(Outcome(name, waiting=True))
        except Exception:
            pipe.send(Outcome(name, error=traceback.format_exc()))


class _Worker:
    """A process that starts when it is given a job, and again after it is stopped."""

    def __init__(self, load: Load) -> None:
        self.load = load
        self.process: Any = None
        self.compiled: set[str] = set()

    def begin(self, name: str, alone: bool, deadline: float) -> None:
        if self.process is None or not self.process.is_alive():
            context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork
            self.pipe, theirs = context.Pipe()
            self.process = context.Process(target=_serve, args=(theirs, self.load), daemon=True)
            self.process.start()
            theirs.close()
        self.name, self.start, self.deadline = name, time.monotonic(), deadline
        self.pipe.send((name, alone))

    def outcome(self) -> Outcome:
        """Wait for the job, until its deadline."""
        try:
            if self.pipe.poll(max(self.deadline - time.monotonic(), 0)):
                outcome = self.pipe.recv()
            else:
                self.stop()
                outcome = Outcome(self.name, error="ran out of time")
        except (EOFError, OSError):
            self.process.join(5)
            outcome = Outcome(self.name, error=f"crashed with status {self.process.exitcode}")
            self.stop()
        if "cuda_error" in outcome.error.lower() or "cudaError" in outcome.error:
            self.stop()  # after a kernel's fault, every later call in that process would fail
        if outcome.waiting:
            self.compiled.add(self.name)
        return outcome._replace(seconds=time.monotonic() - self.start)

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join(5)
        self.process = None
        self.compiled.clear()


def run(
    load: Load, names: Sequence[str], workers: int, limit: float, total: float
) -> Iterator[Outcome]:
    """Outcomes as they come. A job may take `limit` seconds, and all of them the `total`."""
    end = time.monotonic() + total
    shared_end = end - total / 5  # which leaves time for the jobs that run alone
    queue = list(names)
    idle = [_Worker(load) for _ in range(workers)]
    busy: list[_Worker] = []
    waiting: list[tuple[_Worker, str]] = []
    with ExitStack() as stack:
        for worker in idle:
            stack.callback(worker.stop)
        while True:
            while queue and idle and time.monotonic() < shared_end:
                busy.append(idle.pop())
                busy[-1].begin(queue.pop(0), False, min(time.monotonic() + limit, shared_end))
            if not busy:
                break
            ready = wait([worker.pipe for worker in busy], timeout=0.2)
            for worker in [w for w in busy if w.pipe in ready or w.deadline < time.monotonic()]:
                outcome = worker.outcome()
                busy.remove(worker)
                idle.append(worker)
                if outcome.waiting:
                    waiting.append((worker, outcome.name))
                yield outcome

        # A worker that was stopped must compile its jobs again, so those come last.
        waiting.sort(key=lambda job: job[1] not in job[0].compiled)
        for worker, name in waiting:
            if time.monotonic() < end:
                worker.begin(name, True, min(time.monotonic() + limit, end))
                yield worker.outcome()
            else:
                queue.append(name)
    yield from (Outcome(name, error="had no time to start") for name in queue)
