"""The processor time of a first call in a fresh process, beside that of release 0.3.0.

Run it in a clone, from whose history it takes that release.
"""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_machine, print_table, unpack_release

ROUNDS = 3
CORE = """
import time, jax, jax.numpy as jnp, numpy as np, iorjax
key, x = jax.random.key(0), jnp.asarray(np.random.default_rng(0).weibull(1.5, 100), jnp.float32)
law = iorjax.distributions.Weibull(0.8)
start = time.process_time()
jax.block_until_ready(iorjax.{call})
print(time.process_time() - start)
"""
CALLS = {
    "the core's KT test": "ior_test(key, x)",
    "its omnibus test": "ior_test(key, x, statistic='omnibus')",
    "that test's `power`": "power(key, law, 100, statistic='omnibus')",
    "`confidence_band`": "confidence_band(key, x)",
}


def python(code: Path, *words: object) -> str:
    """The output of a fresh interpreter that imports the package from the folder `code`."""
    line = [sys.executable, *map(str, words)]
    return subprocess.run(line, cwd=code, capture_output=True, check=True, text=True).stdout


def core_seconds(call: str, code: Path) -> float:
    """The processor time of one call, without the imports before it."""
    return float(python(code, "-c", CORE.format(call=call)))


def command_seconds(words: list[object], cache: Path, first: bool, code: Path) -> float:
    """The processor time of a command's whole process. A `first` run finds no compiled programs."""
    if first:
        shutil.rmtree(cache / code.name, ignore_errors=True)
    os.environ["XDG_CACHE_HOME"] = str(cache / code.name)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    python(code, "-m", "iorjax", *words)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def row(name: str, seconds: Callable[[Path], float], release: Path) -> list[str]:
    """The two versions take turns. The first round, which writes Python's bytecode, is dropped."""
    rounds = [(seconds(release), seconds(Path.cwd())) for _ in range(ROUNDS + 1)][1:]
    old, new = map(statistics.median, zip(*rounds, strict=True))
    return [name, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"]


def rows(folder: Path) -> Iterator[list[str]]:
    (folder / "release").mkdir()
    release = unpack_release(folder / "release", "5e5fc18")
    for name, call in CALLS.items():
        yield row(name, partial(core_seconds, call), release)
    data = folder / "lifetimes.csv"
    np.savetxt(data, np.random.default_rng(0).weibull(1.5, 100))
    for command in ("test", "classify"):
        for run, first in (("first run", True), ("later runs", False)):
            words = [command, data, "--seed=0"]
            seconds = partial(command_seconds, words, folder / "cache", first)
            yield row(f"`iorjax {command}`, {run}", seconds, release)


if __name__ == "__main__":
    print_machine()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as scratch:
        header = ["call", "0.3.0 (s)", "now (s)", "ratio"]
        print_table("Processor time, for 100 lifetimes.", header, rows(Path(scratch)))
