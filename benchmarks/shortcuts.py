"""What the staged null and stopping early save, once their programs are compiled."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from scipy.stats import ks_2samp

import iorjax
import iorjax.numpy as ior
from benchmarks import peer_numba
from benchmarks.harness import print_machine, print_table, race
from benchmarks.jobs import censored_batch

STAGED = 10**5
EXACT_OBSERVATIONS = 10**8


def staged_rows() -> Iterator[list[str]]:
    for n in (10**4, 10**5, 10**6):
        ours = partial(ior.null_distribution, n, STAGED, stages=256, rng=0, progress=False)
        same_method = partial(peer_numba.staged_null, n, STAGED)
        for mine, theirs in zip(ours(), same_method(), strict=True):
            if ks_2samp(mine, theirs).pvalue < 1e-4:
                raise SystemExit("Numba's staged null has another distribution")
        exact_count = EXACT_OBSERVATIONS // n
        work = {
            "float32": ours,
            "float64": partial(ours, dtype="float64"),
            "exact": partial(peer_numba.null, n, exact_count),
            "staged": same_method,
        }
        times = race(work, 3)
        times["exact"] *= STAGED / exact_count
        yield [
            f"{n:,}",
            f"{times['float32'] / STAGED * 1e6:.1f}",
            *(f"{times['exact'] / times[dtype]:,.0f}" for dtype in ("float32", "float64")),
            *(f"{times['staged'] / times[dtype]:.2f}" for dtype in ("float32", "float64")),
        ]


def stopping_rows() -> Iterator[list[str]]:
    times, failed = censored_batch()
    layers = {
        "NumPy": partial(ior.ior_test, times, event=failed, axis=1, rng=0, progress=False),
        "core": partial(iorjax.ior_test, jax.random.key(0), np.float32(times), event=failed),
    }
    for layer, statistic in [("NumPy", "kt"), ("NumPy", "omnibus"), ("core", "kt")]:
        test = partial(layers[layer], statistic=statistic)
        stopping = partial(test, n_resamples=10**5, stop_after=20)
        early, whole = race({"early": stopping, "whole": test}, 1).values()
        least = np.min(stopping().pvalue)
        yield [
            layer,
            statistic,
            f"{early:.1f}",
            f"{whole:.1f}",
            f"{early / whole:.2f}",
            f"{least:.0e}",
        ]


if __name__ == "__main__":
    print_machine()
    peers = [
        f"{peer} Numba, our {dtype}"
        for peer in ("exact", "staged")
        for dtype in ("float32", "float64")
    ]
    print_table(
        "256 stages: a replicate in float32, and the time of Numba in float64 over ours.",
        ["n", "µs", *peers],
        staged_rows(),
    )
    print_table(
        "1000 censored samples of 100, in float32.",
        ["layer", "statistic", "10⁵, stopping (s)", "9,999 (s)", "ratio", "least p"],
        stopping_rows(),
    )
