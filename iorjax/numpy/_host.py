"""Running the core on observed data: in float64, on the CPU's cores, with few compilations."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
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


@partial(jax.jit, static_argnums=(0, 1, 2))
def _block(function: Callable[..., Any], path: Path, options: Any, data: Any) -> Any:
    return map_samples(lambda lanes: function(lanes, path, **dict(options)), data, path)


def in_blocks(function: Callable[..., Any], data: Any, **options: Any) -> Any:
    """``function(lanes, path, **options)`` over a tree of scalars and ``(samples, k)`` arrays.

    The longest rows are padded by repeating their last entry, and results keep that padding.
    """
    count, n = max(np.shape(leaf) for leaf in jax.tree.leaves(data))
    path = path_for(_device().platform)
    rows = min(r for r in (*_SINGLE_ROWS, padded_rows(max(n, _SINGLE_ROWS[-1]))) if r >= n)
    lanes = 1
    if count > 1:
        rows = padded_rows(n)
        lanes = min(path.lanes(rows), max(1 << (count - 1).bit_length(), _MIN_LANES))

    def compute(start: int) -> Any:
        def cut(a: Any) -> Any:
            if not np.ndim(a):
                return a
            return pad_to(a[start : start + lanes], (lanes, rows if a.shape[1] == n else 1))

        with float64():
            result = _block(function, path, tuple(options.items()), jax.tree.map(cut, data))
        return jax.tree.map(lambda a: np.asarray(a)[: count - start], result)

    first = compute(0)
    if count <= lanes:
        return first
    results = jax.tree.map(lambda a: np.empty((count, a.shape[1]), a.dtype), first)

    def store(start: int, block: Any = None) -> None:
        leaves = jax.tree.leaves(compute(start) if block is None else block)
        for whole, part in zip(jax.tree.leaves(results), leaves, strict=True):
            whole[start : start + lanes] = part

    store(0, first)
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(store, range(lanes, count, lanes)))
    return results


def _on_sorted(sample: Sample, path: Path, *, kernel: Callable[..., Any], **options: Any) -> Any:
    return kernel(order(sample, path, presorted=True), path, **options)


def observe(kernel: Callable[..., Any], samples: Samples, **options: Any) -> Any:
    """Apply a function of ordered lanes to each sample."""
    size = samples.size[0] if np.ptp(samples.size) == 0 else samples.size[:, None]
    sample = Sample(samples.times, samples.failed, size, np.int32(samples.trim), samples.reference)
    return in_blocks(_on_sorted, sample, kernel=kernel, **options)
