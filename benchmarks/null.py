"""The whole null (sampling, KT and KS) against Numba, C and SciPy."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
from scipy.stats import ks_2samp

import iorjax
import iorjax.numpy as ior
from benchmarks import peer_c, peer_numba, peer_scipy
from benchmarks.harness import print_machine, print_table, processor_seconds, race, seconds

OBSERVATIONS = 10**8
SCIPY_SHARE = 500
"""The SciPy loop runs one replicate in this many."""
SIZES = (20, 100, 1000, 10**4, 10**5, 10**6)


def contestants(n: int, count: int) -> dict[str, Callable[[], Any]]:
    ours = partial(ior.null_distribution, n, count, rng=0, progress=False)
    return {
        "float32": ours,
        "float64": partial(ours, dtype="float64"),
        "Numba": partial(peer_numba.null, n, count),
        "C": partial(peer_c.null, n, count),
    }


def check_peers() -> None:
    """A peer that computed something else would be no measure."""
    ours = ior.null_distribution(30, 50_000, rng=0)
    for peer in (peer_scipy, peer_numba, peer_c):
        for mine, theirs in zip(ours, peer.null(30, 50_000), strict=True):
            if ks_2samp(mine, theirs).pvalue < 1e-4:
                raise SystemExit(f"{peer.__name__} simulates another distribution")


def peer_rows() -> Iterator[list[str]]:
    for n in SIZES:
        count = OBSERVATIONS // n
        share = max(count // SCIPY_SHARE, 1)
        times = race(contestants(n, count) | {"SciPy": partial(peer_scipy.null, n, share)}, 3)
        times["SciPy"] *= count / share
        yield [
            f"{n:,}",
            f"{times['float32'] / (n * count) * 1e9:.1f}",
            *(f"{times[peer] / times['float32']:.2f}" for peer in ("Numba", "C")),
            f"{times['SciPy'] / times['float32']:.0f}",
            *(f"{times[peer] / times['float64']:.2f}" for peer in ("Numba", "C")),
        ]


def core_rows() -> Iterator[list[str]]:
    for n in SIZES[:4]:
        count = OBSERVATIONS // n // 2
        core = jax.jit(partial(iorjax.null_distribution, n=n, n_resamples=count))
        work = {"core": partial(core, jax.random.key(0)), "NumPy": contestants(n, count)["float32"]}
        times = race(work, 5, processor_seconds)
        yield [f"{n:,}", f"{times['core'] / times['NumPy']:.2f}"]


def statistic_rows() -> Iterator[list[str]]:
    for n in (100, 1000, 10**6):
        counts = {"omnibus": 10**5, "multiscale": 10**6, "kt": max(OBSERVATIONS // n // 2, 128)}
        work = {
            name: partial(ior.null_distribution, n, count, statistic=name, rng=0, progress=False)
            for name, count in counts.items()
        }
        each = {name: time / counts[name] for name, time in race(work, 5).items()}
        yield [f"{n:,}", *(f"{1e6 * time:,.1f}" for time in each.values())]


if __name__ == "__main__":
    print_machine()
    print(f"Numba compiles in {seconds(partial(peer_numba.null, 10, 10)):.1f} s.")
    check_peers()
    print_table(
        "Nanoseconds an observation in float32, and each peer's time over ours.",
        ["n", "iorjax (ns)", "Numba", "C", "SciPy", "Numba, our float64", "C, our float64"],
        peer_rows(),
    )
    print_table("Processor time.", ["n", "core in a user's jit, over NumPy layer"], core_rows())
    print_table(
        "Microseconds for a replicate of each null.",
        ["n", "omnibus", "multiscale", "KT"],
        statistic_rows(),
    )
