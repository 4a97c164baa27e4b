"""Whole jobs, each in a fresh process, from its start to the answer.

Nothing is cached, so the times include importing and compiling, for JAX and for Numba. A contestant
imports only what it needs. Where a peer would take minutes, it simulates a share of the replicates,
and the time of that part is scaled up.
"""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

TABLE_SIZES = (10, 100, 1000, 10**4, 10**5, 10**6)
REPLICATES = 9999
GRID_SIZES = (50, 100, 200)
GRID = [
    ("LogLogistic", "fisk", np.linspace(0.7, 1.2, 11), ()),
    ("Weibull", "weibull_min", np.linspace(0.3, 0.8, 11), ()),
    ("BetaPrime", "betaprime", np.linspace(0.3, 0.7, 9), (2,)),
    ("BirnbaumSaunders", "fatiguelife", np.linspace(2, 4, 9), ()),
]
"""The paper's 40 distributions: our name, SciPy's, the shapes and any second parameter."""
SAMPLE = np.random.default_rng(0).pareto(0.8, 100)


def censored_batch() -> tuple[np.ndarray, np.ndarray]:
    """1000 samples of 100, a quarter of them censored. The first five are far from IOR."""
    rng = np.random.default_rng(0)
    life = rng.weibull(1.5, (1000, 100))
    life[:5] = rng.weibull(0.2, (5, 100))
    limit = rng.exponential(3, life.shape)
    return np.minimum(life, limit), life <= limit


class Ours:
    """The NumPy layer."""

    def __init__(self, dtype: str) -> None:
        self.ior = import_module("iorjax.numpy")
        self.options = {"rng": 0, "dtype": dtype}
        self.skipped = 0.0

    def test(self) -> Any:
        return self.ior.ior_test(SAMPLE, **self.options).pvalue

    def table(self) -> Any:
        nulls = (self.ior.null_distribution(n, stages=256, **self.options) for n in TABLE_SIZES)
        return [n**0.5 * np.median(null.ks) for n, null in zip(TABLE_SIZES, nulls, strict=True)]

    def grid(self) -> Any:
        laws = [getattr(self.ior.distributions, name)(a, *b) for name, _, a, b in GRID]
        options = {"significance": 0.1, **self.options}
        return np.hstack([self.ior.power(law, n, **options).ks for n in GRID_SIZES for law in laws])

    def batch(self) -> Any:
        times, failed = censored_batch()
        options = {"n_resamples": 10**5, "stop_after": 20, **self.options}
        return np.mean(self.ior.ior_test(times, event=failed, axis=1, **options).pvalue)


class Peer:
    """The same jobs with a peer's module, in float64."""

    def __init__(self, name: str, shares: dict[str, int], staged: bool = False) -> None:
        self.peer: ModuleType = import_module(f"benchmarks.peer_{name}")
        self.shares = shares
        self.staged = staged
        self.skipped = 0.0
        """The seconds that the replicates that were left out would have taken."""

    def _in_part(self, job: str, work: Callable[[int], Any]) -> Any:
        """``work(share)``, which does one part in so many of the job."""
        share = self.shares.get(job, 1)
        start = time.perf_counter()
        result = work(share)
        self.skipped += (share - 1) * (time.perf_counter() - start)
        return result

    def test(self) -> Any:
        null = self.peer.null(len(SAMPLE), REPLICATES)[0]
        observed = self.peer.statistics(SAMPLE[None])[0, 0]
        return (1 + np.sum(null >= observed)) / (REPLICATES + 1)

    def table(self) -> Any:
        def median(n: int) -> float:
            if self.staged and n > 256:
                return np.median(self.peer.staged_null(n, REPLICATES)[1])
            if n <= 1000:  # which also compiles
                return np.median(self.peer.null(n, REPLICATES)[1])
            null = self._in_part("table", lambda share: self.peer.null(n, REPLICATES // share))
            return np.median(null[1])

        return [n**0.5 * median(n) for n in TABLE_SIZES]

    def grid(self) -> Any:
        stats = import_module("scipy.stats")
        rng = np.random.default_rng(0)

        def rates(share: int) -> Iterator[float]:
            for n in GRID_SIZES:
                critical = np.quantile(self.peer.null(n, 200_000 // share)[1], 0.9)
                for _, name, shapes, b in GRID:
                    for a in shapes:
                        x = getattr(stats, name).rvs(
                            a, *b, size=(10**4 // share, n), random_state=rng
                        )
                        yield np.mean(self.peer.statistics(x)[1] > critical)

        return self._in_part("grid", lambda share: list(rates(share)))

    def batch(self) -> Any:
        return np.mean(self.peer.stopped_pvalues(*censored_batch(), 20, 10**5))


CONTESTANTS: dict[str, Callable[[], Ours | Peer]] = {
    "float32": lambda: Ours("float32"),
    "float64": lambda: Ours("float64"),
    "Numba": lambda: Peer("numba", {"table": 50}),
    "Numba, staged": lambda: Peer("numba", {}, staged=True),
    "SciPy": lambda: Peer("scipy", {"table": 200, "grid": 20}),
}
JOBS = {
    "test": ("one KT test, n = 100", 0.02),
    "table": ("critical values for n = 10, 100, …, 10⁶", 0.3),
    "grid": ("the paper's power grid", 0.12),
    "batch": ("1000 censored samples, stopping early", 0.02),
}
"""Each job's title, and how far the contestants' answers may differ by chance."""


def from_cold(job: str, contestant: str) -> tuple[float, Any]:
    """The seconds that a job takes in a fresh process, and its answer."""
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", "benchmarks.jobs", job, contestant])
    skipped, answer = json.loads(output)
    return time.perf_counter() - start + skipped, answer


def rows(rounds: int = 3) -> Iterator[list[str]]:
    for job, (title, tolerance) in JOBS.items():
        names = [name for name in CONTESTANTS if job == "table" or name != "Numba, staged"]
        runs = [{name: from_cold(job, name) for name in names} for _ in range(rounds)]
        for _, answer in runs[0].values():  # a peer that computed something else is no measure
            np.testing.assert_allclose(answer, runs[0]["float32"][1], atol=tolerance)
        times = {name: statistics.median(run[name][0] for run in runs) for name in names}
        yield [title, *(f"{times[name]:,.1f}" if name in times else "" for name in CONTESTANTS)]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        runner = CONTESTANTS[sys.argv[2]]()
        found = getattr(runner, sys.argv[1])()
        print(json.dumps([runner.skipped, np.asarray(found, float).tolist()]))
    else:
        from benchmarks.harness import print_machine, print_table  # which imports JAX

        print_machine()
        print_table("Seconds from a cold start.", ["job", *CONTESTANTS], rows())
