"""What a user waits for: a first test, a large file, many sizes in turn, and Ctrl-C."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import peak_megabytes, print_machine, print_table, race

COMMAND = [sys.executable, "-m", "iorjax"]
READ = (
    "import gc, sys; from iorjax._cli import arguments, reading; "
    "gc.set_threshold(10**6); "  # as the command does
    "reading.read(arguments.build_parser().parse_args(sys.argv[1:]), [])"
)
SIZES = (
    "import numpy, iorjax\n"
    "for n in list(range(20, 220)) * {}: iorjax.numpy.ior_test(numpy.random.exponential(size=n))"
)


def interrupt_delay() -> float:
    line = [*COMMAND, "critical-values", "-n", "10000", "--resamples", "1e8"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        time.sleep(8)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
    return time.perf_counter() - start


def rows(folder: Path) -> Iterator[list[str]]:
    rng, file = np.random.default_rng(0), folder / "million.csv"
    table = np.c_[np.arange(10**6), 1000 * rng.weibull(2, 10**6), rng.random(10**6) < 0.8]
    np.savetxt(file, table, "%d,%.2f,%d", header="unit,hours,failed", comments="")
    lines = {
        "Python, importing JAX and nothing else": [sys.executable, "-c", "import jax"],
        "`iorjax --help`": [*COMMAND, "--help"],
        "`iorjax test --dataset coal`": [*COMMAND, "test", "--dataset", "coal"],
        "`iorjax classify --dataset coal`": [*COMMAND, "classify", "--dataset", "coal"],
        "reading a million rows": [
            *(sys.executable, "-c", READ),
            *("test", file, "--column", "hours", "--event", "failed"),
        ],
    }
    work = {
        k: partial(subprocess.check_call, v, stdout=subprocess.DEVNULL) for k, v in lines.items()
    }
    for name, value in race(work, rounds=3).items():
        yield [name, f"{value:.1f} s"]
    yield ["from Ctrl-C to exit, at n = 10⁴", f"{interrupt_delay():.1f} s"]
    once, thrice = (peak_megabytes(SIZES.format(passes)) for passes in (1, 3))
    yield [
        "testing sizes 20 to 219 in turn, once and three times",
        f"{once:.0f} and {thrice:.0f} MB",
    ]


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table("Each in a fresh process.", ["work", "cost"], rows(Path(scratch)))
