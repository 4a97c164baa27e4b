"""The tables, which are short enough to read at the end of a long log."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from benchmarks.gpu.peers import NUMBA
from benchmarks.gpu.pool import Outcome
from benchmarks.gpu.timings import CPU, DEVICE, NO_KERNEL, Timing
from benchmarks.harness import print_table
from benchmarks.peer_cuda import GENERATORS

Row = dict[str, Timing]
WORTH_A_DEVICE = 0.01
"""Nothing that takes a CPU core more seconds than this should be slower on the device."""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _milliseconds(row: Row, way: str) -> str:
    if way not in row:
        return ""
    return _number(1e3 * row[way].seconds) + "*" * (row[way].note == "*")


def _over_device(row: Row, way: str) -> str:
    return _number(row[way].seconds / row[DEVICE].seconds) if {way, DEVICE} <= set(row) else ""


def _timing_rows(rows: dict[str, Row]) -> Iterator[list[str]]:
    for name, row in rows.items():
        ways = DEVICE, NO_KERNEL, CPU
        if not set(ways) & set(row):
            continue
        slower = {CPU, DEVICE} <= set(row) and (
            WORTH_A_DEVICE < row[CPU].seconds < row[DEVICE].seconds
        )
        yield [
            name,
            row[DEVICE].note if DEVICE in row else "",
            *(_milliseconds(row, way) for way in ways),
            _over_device(row, NO_KERNEL),
            _over_device(row, CPU) + " **slower**" * slower,
            " / ".join(f"{row[way].first:.1f}" if way in row else "–" for way in ways),
        ]


def _peer_rows(rows: dict[str, Row]) -> Iterator[list[str]]:
    ways = (*GENERATORS, NUMBA)
    for name, row in rows.items():
        if set(ways) & set(row):
            yield [
                name,
                *(_milliseconds(row, way) for way in ways),
                *(_over_device(row, way) for way in ways),
                " / ".join(row[way].note if way in row else "–" for way in GENERATORS),
            ]


def _check_rows(outcomes: Sequence[Outcome]) -> Iterator[list[str]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        part, group, name = outcome.name.split(": ")
        if part == "check":
            groups[group].append(outcome._replace(name=name))
    for group, checks in groups.items():
        closest = max(checks, key=lambda check: check.result or 0)
        yield [
            group,
            f"{sum(not check.error for check in checks)} of {len(checks)}",
            f"{closest.result:.2g} ({closest.name})" if closest.result else "",
            f"{sum(check.seconds for check in checks):.0f}",
        ]


def last_words(error: str) -> str:
    """A traceback's exception, on one line."""
    _, frame, after_frames = error.rpartition('\n  File "')
    lines = after_frames.splitlines()[1 if frame else 0 :]
    return " ".join(line for line in lines if not line.startswith(" "))


def print_report(outcomes: Sequence[Outcome], workers: int) -> None:
    rows: dict[str, Row] = defaultdict(dict)
    for outcome in outcomes:
        _, name, way = outcome.name.split(": ")
        results = outcome.result if isinstance(outcome.result, dict) else {name: outcome.result}
        for name, result in results.items():
            if isinstance(result, Timing):
                rows[name][way] = result
    tables = [
        (
            "Checks against the CPU.",
            ["group", "passed", "largest share of a tolerance", "seconds"],
            _check_rows(outcomes),
        ),
        (
            "Warm milliseconds in float32, and ratios to the device's. A * is scaled up from a "
            f"smaller count. First calls had no cache on disk, and ran {workers} side by side.",
            ["job", "kernel", DEVICE, NO_KERNEL, CPU, "no kernel ÷", "core ÷", "first calls (s)"],
            _timing_rows(rows),
        ),
        (
            "The peers' milliseconds, and ratios to ours. CUDA has either generator. Numba has all "
            "the host's cores, and float64.",
            [
                "job",
                *(way + sign for sign in ("", " ÷") for way in (*GENERATORS, NUMBA)),
                "fastest",
            ],
            _peer_rows(rows),
        ),
    ]
    for title, header, lines in tables:
        if lines := list(lines):
            print_table(title, header, lines)

    failures = defaultdict(list)
    for outcome in outcomes:
        if outcome.error:
            failures[last_words(outcome.error)].append(outcome.name)
    print(f"\n{sum(map(len, failures.values()))} of {len(outcomes)} jobs failed.")
    room = max(2400 // max(len(failures), 1), 70)
    for words, names in failures.items():
        print(f"- {'; '.join(names)[:room]} ({len(names)}): {words[:room]}")
