"""Whether a device's results are the CPU's, to rounding."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from benchmarks.gpu.places import cpu, device

MOVED_RANKS = 5e-4
"""Rounding can move a few of 9999 replicates past a statistic, and a p-value by so much."""


def difference(found: object, expected: object, spared: float = 0) -> float:
    """The largest, relative to each array's size. It is infinite if only one of them is finite.

    The share `spared` of each array is left out, for results that rounding can make jump.
    """
    largest = 0.0
    leaves = jax.tree.leaves(found), jax.tree.leaves_with_path(expected)
    for leaf, (path, right) in zip(*leaves, strict=True):
        a, b = np.asarray(leaf, float), np.asarray(right, float)
        finite = np.isfinite(b)
        if not np.array_equal(np.where(np.isfinite(a), 0, a), np.where(finite, 0, b), True):
            return np.inf
        gaps = np.sort(np.abs(a[finite] - b[finite]))
        gap = gaps[: len(gaps) - int(spared * len(gaps))].max(initial=0)
        if "pvalue" in jax.tree_util.keystr(path):
            gap -= MOVED_RANKS
        largest = max(largest, gap / np.abs(b[finite]).max(initial=1e-30))
    return largest


def within(found: object, expected: object, tolerance: float, spared: float = 0) -> float:
    """The difference as a share of the tolerance, unless it is over."""
    if not any(np.isfinite(leaf).any() for leaf in jax.tree.leaves(expected)):
        raise AssertionError("the CPU's result has no finite number")
    error = difference(found, expected, spared)
    if not error <= tolerance:
        usual = difference(found, expected, spared=0.5)
        raise AssertionError(f"differs by {error:.1e}, over {tolerance:.0e}; median {usual:.0e}")
    return error / tolerance


def on_both(work: Callable[[], Any], x64: bool = False) -> list[Any]:
    """What some work gives on the device, and on the CPU."""
    results = []
    for place in (device(), cpu()):
        with jax.default_device(place), jax.enable_x64(x64):
            results.append(jax.device_get(work()))
    return results


def agree(work: Callable[[], Any], tolerance: float, spared: float = 0, x64: bool = False) -> float:
    found, expected = on_both(work, x64)
    return within(found, expected, tolerance, spared)
