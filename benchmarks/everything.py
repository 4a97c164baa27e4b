"""Every public function, in each layer and the command, beside what a user would pick instead.

    python -m benchmarks.everything                            # the table of docs/performance.md
    python -m benchmarks.everything kt_statistic "iorjax fit" --sizes 5000 1000000

The rows are in `rows.py` and `commands.py`. A peer that gives another answer is no measure, so its
cell says so, and the script fails at the end.
"""

import argparse
import inspect
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

import iorjax
import iorjax.numpy
from benchmarks import commands, rows
from benchmarks.commands import COMMANDS, Command
from benchmarks.harness import print_machine, print_table
from benchmarks.rows import ROWS, Data, Row

SIZES = (50, 10**5)
LAYERS = {"numpy": iorjax.numpy, "core": iorjax}
_ENOUGH = 0.1
"""Seconds. Shorter work is repeated for this long, and its median time is taken."""
_DIFFERS = "the answers differ"
_LEGEND = """\
Each size has our time after compiling, and then the peer's time over ours, so below 1 we lose.
The first call is at the first size, with nothing compiled. B is the number of replicates, for both.
† The peer is the nearest other analysis. Every other peer was checked to give our answer.
‡ The peer was timed on a share of its replicates, and its time scaled up."""

Clock = Callable[[], float]


class Layer:
    """A layer's functions with their key or their seed given, so that one row serves both."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module
        self._key = jax.random.key(0)
        self.simulates = False
        """Whether a function that draws replicates has been asked for."""

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        parameters = inspect.signature(found).parameters if callable(found) else ()
        if "key" in parameters:
            found = partial(found, self._key)
        elif "rng" in parameters:
            found = partial(found, rng=0, progress=False)
        self.simulates |= isinstance(found, partial)
        setattr(self, name, found)  # so that no timed call looks it up again
        return found


class Timed(NamedTuple):
    seconds: float
    answer: Any


def once(work: Callable[[], Any], clock: Clock) -> Timed:
    start = clock()
    answer = jax.block_until_ready(work())
    return Timed(clock() - start, answer)


def typical(work: Callable[[], Any], clock: Clock) -> Timed:
    rounds = [once(work, clock)]
    total = rounds[0].seconds
    while total < _ENOUGH:
        rounds.append(once(work, clock)._replace(answer=None))
        total += rounds[-1].seconds
    return Timed(statistics.median(one.seconds for one in rounds), rounds[0].answer)


def _two_digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 0.1 else ("ms", 1e3) if seconds >= 1e-4 else ("µs", 1e6)
    return f"{_two_digits(seconds * scale)} {unit}"


def ratio(ours: Timed, peer: Timed, tolerance: float | None) -> str:
    if tolerance is not None and not np.allclose(ours.answer, peer.answer, rtol=0, atol=tolerance):
        print(f"ours: {ours.answer}\npeer: {peer.answer}", file=sys.stderr)
        return _DIFFERS
    return _two_digits(peer.seconds / ours.seconds)


def layers_of(row: Row) -> list[str]:
    """The layers that have the row's function."""
    name = row.names[0].split(".")[0]
    return [layer for layer, module in LAYERS.items() if name in module.__all__]


def library_rows(
    row: Row, layers: list[str], sizes: Sequence[int], clock: Clock
) -> Iterator[list[str]]:
    samples = [Data.of(min(n, row.largest or n)) for n in sizes]
    counts = [[row.count(data.n)] if row.count else [] for data in samples]
    peers = []
    for data, count in zip(samples, counts, strict=True):
        work = partial(row.peer, data, *(b // row.share for b in count))
        if row.peer_precision == "float32":  # it is JAX's, and so has to compile
            work()
        peer = typical(work, clock)
        peers.append(peer._replace(seconds=peer.seconds * row.share))

    for name in layers:
        jax.clear_caches()
        layer = Layer(LAYERS[name])
        in_core = name == "core"
        jitted = in_core and row.jit and not row.count
        call = jax.jit(partial(row.ours, layer)) if jitted else partial(row.ours, layer)
        firsts, cells = [], []
        for n, data, count, peer in zip(sizes, samples, counts, peers, strict=True):
            work = partial(call, jax.device_put(data) if in_core else data, *count)
            firsts.append(once(work, clock).seconds)
            seconds, result = typical(work, clock)
            ours = Timed(seconds, row.answer(result))
            tolerance = row.tolerance
            if tolerance is not None and count:  # four standard errors of the difference
                tolerance *= 4 * (1 / count[0] + 1 / (count[0] // row.share)) ** 0.5
            remarks = [f"n = {data.n:,}"] * (data.n != n) + [f"B = {b:,}" for b in count]
            cells.append(", ".join([duration(ours.seconds), *remarks]))
            cells.append(ratio(ours, peer, tolerance))
        in_numpy = "NumPy, float64" + ", replicates in float32" * layer.simulates
        marks = " †" * (row.tolerance is None) + " ‡" * (row.share > 1)
        yield [
            row.title,
            f"core{' in `jit`' * jitted}, float32" if in_core else in_numpy,
            f"{row.peer_name}, {row.peer_precision}{marks}",
            *cells,
            duration(firsts[0]),
        ]


def command_row(command: Command, sizes: Sequence[int], clock: Clock) -> list[str]:
    firsts, cells = [], []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "units.csv")
        environment = os.environ | {"XDG_CACHE_HOME": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

        def run(words: Sequence[str], data: Data) -> Timed:
            line = [sys.executable, *commands.fill(words, data, file)]
            return once(partial(subprocess.check_output, line, env=environment), clock)

        for n in sizes:
            data = Data.of(n)
            commands.write(command, data, file)
            line = ["-m", "iorjax", *command.line.split()]
            firsts.append(run(line, data).seconds)
            ours, peer = run(line, data), run(command.peer, data)
            tolerance = None
            if command.answer:
                ours = ours._replace(answer=command.answer(json.loads(ours.answer)))
                peer = peer._replace(answer=json.loads(peer.answer))
                tolerance = command.tolerance(n)
            count = f", B = {rows.replicates(n):,}" * ("{b}" in command.line)
            cells += [duration(ours.seconds) + count, ratio(ours, peer, tolerance)]
    layer = "process, float64" + ", replicates in float32" * ("--seed" in command.line)
    peer_name = f"{command.peer_name}, float64{'' if command.answer else ' †'}"
    return [command.title, layer, peer_name, *cells, duration(firsts[0])]


def _processor_time() -> float:
    """That of this process and of its children."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("names", nargs="*", help="run only the rows whose titles hold one of these")
    add("--sizes", type=lambda text: int(float(text)), nargs="+", default=SIZES, metavar="N")
    add("--layers", nargs="+", choices=[*LAYERS, "command"], default=[*LAYERS, "command"])
    add("--processor", action="store_true", help="use processor time, which suits a busy machine")
    arguments = parser.parse_args()
    for name in arguments.names:
        if not any(name in row.title for row in [*ROWS, *COMMANDS]):
            parser.error(f"no row's title holds {name!r}")
    return arguments


def main() -> None:
    arguments = _arguments()
    sizes = arguments.sizes
    clock = _processor_time if arguments.processor else time.perf_counter
    rows.lifelines(), rows.likelihood()  # so that no peer's time holds an import
    differing = []

    def is_chosen(title: str) -> bool:
        return any(name in title for name in arguments.names or [""])

    def lines() -> Iterator[list[str]]:
        for row in ROWS:
            layers = [layer for layer in layers_of(row) if layer in arguments.layers]
            if layers and is_chosen(row.title):
                yield from library_rows(row, layers, sizes, clock)
        for command in COMMANDS:
            if "command" in arguments.layers and is_chosen(command.title):
                yield command_row(command, sizes, clock)

    def noted(line: list[str]) -> list[str]:
        if _DIFFERS in line:
            differing.append(line[0])
        return line

    print_machine()
    for_each_size = [cell for n in sizes for cell in (f"n = {n:,}", "peer over ours")]
    header = ["call", "ours", "peer", *for_each_size, "first call"]
    print_table(_LEGEND, header, map(noted, lines()))
    if differing:
        raise SystemExit(f"{_DIFFERS} for {', '.join(differing)}")


if __name__ == "__main__":
    main()
