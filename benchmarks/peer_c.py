"""Builds and calls ``peer.c``."""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

# -ffast-math lets the compiler call the C library's vectorised logarithm.
FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-fPIC"]


@cache
def _library() -> ctypes.CDLL:
    compiler, source = os.environ.get("CC", "cc"), Path(__file__).with_name("peer.c")
    with tempfile.TemporaryDirectory() as folder:
        # Linking with -ffast-math would turn off subnormal numbers for the whole process.
        subprocess.run([compiler, *FLAGS, "-c", source, "-o", f"{folder}/peer.o"], check=True)
        link = [
            compiler,
            "-shared",
            "-fopenmp",
            f"{folder}/peer.o",
            "-lm",
            "-o",
            f"{folder}/peer.so",
        ]
        subprocess.run(link, check=True)
        library = ctypes.CDLL(f"{folder}/peer.so")
    array = np.ctypeslib.ndpointer(np.float64)
    library.null.argtypes = [ctypes.c_int, ctypes.c_int64, ctypes.c_uint64, array, array]
    return library


def null(n: int, count: int, seed: int = 0) -> np.ndarray:
    result = np.empty((2, count))
    _library().null(n, count, seed, *result)
    return result
