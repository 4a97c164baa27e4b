"""The null's peers: CUDA with either generator, and Numba on all the host's cores."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.stats import ks_2samp

import iorjax
from benchmarks import peer_cuda
from benchmarks.gpu.agreement import within
from benchmarks.gpu.places import cpu, device
from benchmarks.gpu.timings import Timing, null_sizes, typical
from iorjax._simulate.streams import seed_words

NUMBA = "Numba"
FAST_ROUNDING = 2e-3
"""Of the largest replicate. The device's fast logarithm and exponential are coarser than ours."""


def _free_memory() -> None:
    if device() != cpu():
        import cupy

        cupy.get_default_memory_pool().free_all_blocks()


def _cuda(n: int, count: int, generator: str) -> Callable[[], Timing]:
    """The fastest variant. A peer that computed something else would be no measure."""
    checked = min(count, 2**26 // n, 2**16)
    with jax.default_device(cpu()):
        key = jax.random.key(0)
        seed, ours = np.array(seed_words(key)), np.array(iorjax.null_distribution(key, n, checked))
    build = peer_cuda.on_cpu if device() == cpu() else peer_cuda.on_gpu
    nulls = {v: build(v) for v in peer_cuda.variants(n, count) if v.generator == generator}
    for variant, null in nulls.items():
        theirs = np.array(null(seed, checked).tolist())
        if generator == "Threefry":
            within(theirs, ours, FAST_ROUNDING)
        elif not np.all(ks_2samp(theirs, ours, axis=1).pvalue > 1e-5):
            raise AssertionError(f"the variant {variant} simulates another distribution")
    _free_memory()

    def alone() -> Timing:
        times = {variant: typical(partial(null, seed, count)) for variant, null in nulls.items()}
        _free_memory()
        fastest = min(times, key=times.__getitem__)
        return Timing(times[fastest], note=str(fastest))

    return alone


def _numba(sizes: dict[str, tuple[int, int]]) -> Callable[[], dict[str, Timing]]:
    """Every size in one job, since they share a program that is slow to compile."""
    from benchmarks import peer_numba

    peer_numba.null(10, 10)

    def timing(n: int, count: int) -> Timing:
        fewer = min(count, 2**27 // n // 16 * 16)
        time = typical(partial(peer_numba.null, n, fewer))
        return Timing(time * count / fewer, note="*" * (fewer < count))

    return lambda: {name: timing(*size) for name, size in sizes.items()}


def peers(small: bool) -> dict[str, Callable[[], Any]]:
    sizes = null_sizes(small)
    return {f"peers: null: {NUMBA}": partial(_numba, sizes)} | {
        f"peers: {name}: {generator}": partial(_cuda, *size, generator)
        for name, size in sizes.items()
        for generator in peer_cuda.GENERATORS
    }
