"""Running the core on observed data: in float64, on the CPU's cores, with few compilations."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np

from iorjax._core.lanes import map_samples
from iorjax._core.paths import Path, path_for
from iorjax._core.sample import Sample, order
from iorjax._simulate.runner import padded_rows
from iorjax.numpy._samples import Samples

# One short sample costs microseconds even when padded this far, so two programs serve them all.
_SINGLE_ROWS = (256, 4096)
_MIN_LANES = 8
# A batch of this many values is worth a program of its own, and calls of several blocks.
_LARGE = 2**22
_CPU_OPTIONS = {
    # XLA leaves half of an AVX-512 unit idle unless told. A narrower processor ignores this.
    "xla_cpu_prefer_vector_width": 512,
    # Every core has a call of its own, so splitting one operation among them only costs.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # No NaN has to pass through a maximum: invalid samples are marked apart.
    "xla_cpu_enable_fast_min_max": True,
}


_TRACING = threading.Lock()


@cache
def compiled(function: Callable[..., Any], static: tuple[int, ...], platform: str) -> Any:
    """A jitted function, with the compiler options that suit this layer's way of calling it."""
    options = _CPU_OPTIONS if platform == "cpu" else None
    jitted = jax.jit(function, static_argnums=static, compiler_options=options)
    first_call = True

    def call(*args: Any) -> Any:
        nonlocal first_call
        if first_call:
            # Tracing holds Python's lock and compiling does not. So two programs that start
            # together finish sooner if one is compiled while the other is traced.
            with _TRACING:
                jitted.lower(*args)
                first_call = False
        return jitted(*args)

    return call


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _device() -> Any:
    """The CPU if JAX has one, since a TPU has no float64."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


@contextmanager
def float64() -> Iterator[None]:
    """Compute in float64 in this thread, whatever the program around it has chosen."""
    with jax.enable_x64(True), jax.default_device(_device()):
        yield


def pad_to(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array grown to a shape by repeating its last entries."""
    widths = [(0, new - old) for new, old in zip(shape, array.shape, strict=True)]
    return array if array.shape == shape else np.pad(array, widths, mode="edge")


def _block(function: Callable[..., Any], path: Path, options: Any, data: Any) -> Any:
    return map_samples(lambda lanes: function(lanes, path, **dict(options)), data, path)


def call_shape(count: int, n: int) -> tuple[int, int]:
    """The padded length of a sample, and the number of samples in a call."""
    path = path_for(_device().platform)
    if count == 1:
        return next((rows for rows in _SINGLE_ROWS if rows >= n), padded_rows(n)), 1
    if count * n >= _LARGE:
        return n, path.lanes(n) * max(_LARGE // (8 * n * path.lanes(n)), 1)
    rows = padded_rows(n)
    return rows, min(path.lanes(rows), max(1 << (count - 1).bit_length(), _MIN_LANES))


def in_blocks(function: Callable[..., Any], data: Any, **options: Any) -> Any:
    """``function(lanes, path, **options)`` over a tree of scalars and ``(samples, k)`` arrays.

    The longest rows are padded by repeating their last entry, and results keep that padding.
    """
    count, n = max(np.shape(leaf) for leaf in jax.tree.leaves(data))
    path, program = path_for(_device().platform), compiled(_block, (0, 1, 2), _device().platform)
    rows, lanes = call_shape(count, n)

    def compute(start: int) -> Any:
        def cut(a: Any) -> Any:
            if not np.ndim(a):
                return a
            return pad_to(a[start : start + lanes], (lanes, rows if a.shape[1] == n else 1))

        with float64():
            result = program(function, path, tuple(options.items()), jax.tree.map(cut, data))
        return jax.tree.map(lambda a: np.asarray(a)[: count - start], result)

    if count <= lanes:
        return compute(0)
    with ThreadPoolExecutor(cores()) as pool:
        starts, results = range(0, count, lanes), None
        for start, block in zip(starts, pool.map(compute, starts), strict=True):
            if results is None:
                results = jax.tree.map(lambda a: np.empty((count, a.shape[1]), a.dtype), block)
            for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(block), strict=True):
                whole[start : start + lanes] = part
    return results


def _on_sorted(sample: Sample, path: Path, *, kernel: Callable[..., Any], **options: Any) -> Any:
    return kernel(order(sample, path, presorted=True), path, **options)


def observe(kernel: Callable[..., Any], samples: Samples, **options: Any) -> Any:
    """Apply a function of ordered lanes to each sample."""
    size = samples.size[0] if np.ptp(samples.size) == 0 else samples.size[:, None]
    sample = Sample(samples.times, samples.failed, size, np.int32(samples.trim), samples.reference)
    return in_blocks(_on_sorted, sample, kernel=kernel, **options)
