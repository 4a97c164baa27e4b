"""Builds and calls ``peer.cu``: with CuPy on a GPU, or as plain C++ on a CPU.

``python -m benchmarks.peer_cuda`` compiles it for an H100 with NVRTC, which needs no device.
"""

import ctypes
import itertools
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SOURCE = Path(__file__).with_name("peer.cu")
GENERATORS = ("Threefry", "Philox")
RISES = ("drawn twice", "stored", "in registers")
OPTIONS = ("--std=c++17", "--use_fast_math")
THREADS = 64
MOST_STORED = 3 * 10**9
"""The most rises to store, which take 12 GB."""


class Variant(NamedTuple):
    """The choices that ``peer.cu`` explains."""

    n: int
    depth: int
    generator: str
    rises: str
    queue: bool

    def __str__(self) -> str:
        return self.rises + ", queue" * self.queue

    @property
    def macros(self) -> tuple[str, ...]:
        return (
            f"-DN={self.n}",
            f"-DDEPTH={self.depth}",
            f"-DPHILOX={GENERATORS.index(self.generator)}",
            f"-DRISES={RISES.index(self.rises)}",
            f"-DQUEUE={self.queue:d}",
        )

    def scratch(self, count: int) -> int:
        return count * self.n if self.rises == "stored" else 4


def variants(n: int, count: int) -> list[Variant]:
    """Every variant that can hold so many replicates."""
    depth = round(2.6 * math.log(n) + 9)  # few need more, and a deeper stack fits fewer threads
    fits = (True, n * count <= MOST_STORED, n <= 128)
    choices = itertools.product(GENERATORS, itertools.compress(RISES, fits), (False, True))
    return [Variant(n, depth, *choice) for choice in choices]


def on_gpu(variant: Variant) -> Callable[[np.ndarray, int], Any]:
    """A function of a seed's two words and a count. It waits, and leaves KT and KS on the GPU."""
    import cupy

    kernel = cupy.RawKernel(SOURCE.read_text(), "null", (*OPTIONS, *variant.macros))
    kernel.compile()

    def null(seed: np.ndarray, count: int) -> Any:
        # CuPy's pool keeps this memory from one call to the next, as JAX's does.
        result = cupy.empty((2, count), np.float32)
        stored = cupy.empty(variant.scratch(count), np.float32)
        numbers = (np.uint32(number) for number in (*seed, count))
        kernel((-(-count // THREADS),), (THREADS,), (*numbers, result, stored))
        cupy.cuda.runtime.deviceSynchronize()
        return result

    return null


@cache
def on_cpu(variant: Variant) -> Callable[[np.ndarray, int], np.ndarray]:
    """The same function from the same source, to try its logic."""
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ.get("CXX", "c++"), "-std=c++17", "-O1", "-shared", "-fPIC", "-xc++"]
        subprocess.run([*command, *variant.macros, SOURCE, "-o", f"{folder}/peer.so"], check=True)
        function = ctypes.CDLL(f"{folder}/peer.so").null
    function.argtypes = [ctypes.c_uint32] * 3 + [np.ctypeslib.ndpointer(np.float32)] * 2

    def null(seed: np.ndarray, count: int) -> np.ndarray:
        result = np.empty((2, count), np.float32)
        function(*map(int, seed), count, result, np.empty(variant.scratch(count), np.float32))
        return result

    return null


def compile_for_h100(variant: Variant) -> str:
    """The assembler's report of registers and spills."""
    from cuda.bindings import nvrtc

    options = [*OPTIONS, *variant.macros, "--gpu-architecture=sm_90", "--ptxas-options=-v"]
    _, program = nvrtc.nvrtcCreateProgram(SOURCE.read_bytes(), b"peer.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [*map(str.encode, options)])
    log = bytes(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise RuntimeError(log.decode())
    found = re.findall(r"\d+ (?:registers|bytes smem|bytes spill stores)", log.decode())
    return ", ".join(dict.fromkeys(found))


if __name__ == "__main__":
    for n in (100, 10**6):
        for variant in variants(n, 1):
            print(f"n = {n}, {variant.generator}, {variant}: {compile_for_h100(variant)}")
