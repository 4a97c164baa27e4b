"""Timing and reporting."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def processor_seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    jax.block_until_ready(work())
    return time.process_time() - start


def race(
    contestants: dict[str, Callable[[], Any]], rounds: int = 7, clock: Any = seconds
) -> dict[str, float]:
    """Median warm times. Contestants take turns, so that a noisy spell slows them all."""
    times = [[clock(work) for work in contestants.values()] for _ in range(rounds + 1)]
    return dict(zip(contestants, map(statistics.median, zip(*times[1:], strict=True)), strict=True))


def peak_megabytes(program: str) -> float:
    """The peak resident memory of a fresh interpreter that runs a program."""
    # ru_maxrss would start from this process's own peak, which a child inherits.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    result = subprocess.run(
        [sys.executable, "-c", program + report], capture_output=True, check=True
    )
    return int(result.stdout.split()[-1]) * 1024 / 1e6


def processor() -> str:
    """Its name, and whether it has AVX-512, which can double the speed of a null."""
    info = Path("/proc/cpuinfo")
    if not info.exists():
        return platform.processor() or platform.machine()
    text = info.read_text()
    name = re.search(r"^model name\s*: (.*)", text, re.MULTILINE)
    vectors = "with" if "avx512f" in text else "without"
    return f"{name[1] if name else platform.machine()} {vectors} AVX-512"


def print_machine() -> None:
    device = jax.local_devices()[0]
    print(
        f"{jax.local_device_count()} × {device.device_kind}, {os.cpu_count()} cores of "
        f"{processor()}, Python {platform.python_version()}, JAX {jax.__version__}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
