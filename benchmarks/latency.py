"""What a user waits for, in fresh processes."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import print_machine, print_table, race

COMMANDS = (
    "test --dataset coal",
    "classify --dataset coal",
    "power weibull -a 0.4 0.5 0.6 -n 50 100 200",
)
READ = (
    "import gc, sys; from iorjax._cli import arguments, source; "
    "gc.set_threshold(10**6); "  # as the command does
    "source.read(arguments.parse(sys.argv[1:]).flags, [])"
)


def python(*words: object) -> None:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.check_call([sys.executable, *map(str, words)], **quiet)


def command_rows(folder: Path) -> Iterator[list[str]]:
    for line in COMMANDS:
        run = partial(python, "-m", "iorjax", *line.split())

        def first(run) -> None:
            shutil.rmtree(folder / "cache", ignore_errors=True)
            run()

        times = race({"first": partial(first, run), "later": run}, 1)
        yield [f"`{line}`", *(f"{time:.1f} s" for time in times.values())]


def interrupt_delay() -> float:
    line = [sys.executable, "-m", "iorjax", "critical-values", "-n", "10000", "--resamples", "1e8"]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # or a child may inherit "ignore"
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        time.sleep(6)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
    return time.perf_counter() - start


def other_rows(folder: Path) -> Iterator[list[str]]:
    rng, million, groups = np.random.default_rng(0), folder / "million.csv", folder / "groups.csv"
    life, limit = 1000 * rng.weibull(2, 10**6), rng.uniform(0, 3000, 10**6)
    censored = np.c_[np.minimum(life, limit), life <= limit]
    np.savetxt(million, censored, "%.4f,%d", header="hours,failed", comments="")
    lots = np.c_[np.arange(20_000) % 200, life[:20_000]]
    np.savetxt(groups, lots, "%d,%.4f", header="lot,hours", comments="")
    data = [million, "--column=hours", "--event=failed"]
    test = ["test", *data, "--statistic=omnibus"]
    work = {
        "importing JAX and nothing else": ["-c", "import jax"],
        "`iorjax --help`": ["-m", "iorjax", "--help"],
        "reading a million censored rows": ["-c", READ, *test],
        "`test --statistic omnibus` on them": ["-m", "iorjax", *test],
        "`test` on them": ["-m", "iorjax", "test", *data],
        "`fit --confidence` on them": ["-m", "iorjax", "fit", *data, "--confidence=0.95"],
        "`test --by` on 200 groups of 100": [
            "-m",
            "iorjax",
            "test",
            groups,
            "--column=hours",
            "--by=lot",
        ],
    }
    for name, value in race({k: partial(python, *v) for k, v in work.items()}, rounds=1).items():
        yield [name, f"{value:.1f} s"]
    yield ["from Ctrl-C to exit, at n = 10⁴", f"{interrupt_delay():.1f} s"]


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = f"{scratch}/cache"
        header = ["command", "first run", "later runs"]
        print_table("Whole commands.", header, command_rows(Path(scratch)))
        print_table("Later runs.", ["work", "time"], other_rows(Path(scratch)))
