"""Check a GPU's or TPU's results against the CPU's, and time both.

Run ``python -m benchmarks.device`` in an environment with iorjax and JAX for the device. It ends
with status 1 if any result differs.
"""

import sys
from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device

import iorjax
from benchmarks.calls import CALLS, Call
from benchmarks.harness import print_machine, print_table, race, seconds

VALUES = 2**24
TOLERANCE = 2e-3
"""Of a result's largest value. Float32 rounds otherwise on each device, which can move a rank."""


def _null(key: Array, x: Array) -> Any:
    return iorjax.null_distribution(key, x.shape[1], len(x))


def _gradient(key: Array, x: Array) -> Array:
    # One number for each sample, since a tie that rounding breaks can move a gradient's entries.
    gradient = jax.grad(lambda x: iorjax.ks_statistic(x).sum())(x)
    return jnp.mean(jnp.abs(gradient * x))


TIMED: list[tuple[str, Call, tuple[int, int]]] = [
    *((f"null, n = {n:,}", _null, (VALUES // n, n)) for n in (20, 100, 1000, 10**4)),
    ("KT of samples of 1000", lambda key, x: iorjax.kt_statistic(x), (VALUES // 1000, 1000)),
    ("KS's gradient, samples of 100", _gradient, (VALUES // 100, 100)),
    ("regressions of 1000", CALLS["isotonic_regression"], (VALUES // 1000, 1000)),
]


def difference(found: object, expected: object) -> float:
    """The largest, relative to each array's size. It is infinite if only one of them is finite."""
    largest = 0.0
    for pair in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        a, b = (np.asarray(values, float) for values in pair)
        finite = np.isfinite(b)
        if not np.array_equal(np.where(np.isfinite(a), 0, a), np.where(finite, 0, b), True):
            return np.inf
        size = np.abs(b[finite]).max(initial=1e-30)
        largest = max(largest, np.abs(a[finite] - b[finite]).max(initial=0) / size)
    return largest


def compare(device: Device, calls: Iterable[tuple[str, Call, tuple[int, int]]]) -> list[str]:
    """Print a table, and return the names of the calls whose results differ."""
    wrong = []

    def row(name: str, call: Call, shape: tuple[int, int]) -> list[str]:
        inputs = jax.random.key(0), np.random.default_rng(0).weibull(1.5, shape).astype("float32")
        ours, cpus = (
            partial(jax.jit(call), *jax.device_put(inputs, on))
            for on in (device, jax.devices("cpu")[0])
        )
        first, error = seconds(ours), difference(ours(), cpus())
        if not error <= TOLERANCE:
            wrong.append(name)
        times = race({"device": ours, "CPU": cpus}, 3).values()
        return [name, f"{error:.0e}", f"{first:.1f}", *(f"{1e3 * time:.2f}" for time in times)]

    header = ["call", "difference", "first call (s)", "device (ms)", "one CPU core (ms)"]
    print_table(f"{device.device_kind} against the CPU.", header, (row(*call) for call in calls))
    return wrong


if __name__ == "__main__":
    print_machine()
    if jax.default_backend() == "cpu":
        sys.exit("JAX finds no GPU or TPU: see docs/devices.md for what to install")
    small = [(name, call, (2, 100)) for name, call in CALLS.items()]
    if wrong := compare(jax.local_devices()[0], small + TIMED):
        sys.exit(f"These differ from the CPU's results by over {TOLERANCE}: {', '.join(wrong)}")
    print("\nEvery result agrees with the CPU's.")
