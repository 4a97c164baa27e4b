"""The rows of `everything.py` for the command. A time is that of a whole process."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.rows import Data, replicates

_LIFELINES = "-m", "benchmarks.peer_lifelines"
_POWER = (
    "from benchmarks.peer_plain import *; print(loglogistic_power([{shape}], {n}, {b}, {b})[0])"
)
_CRITICAL = "from benchmarks.peer_plain import *; print(critical_value(kt_null({n}, {b}), 0.1))"
_READ = "{file} --column hours --event failed"


class Command(NamedTuple):
    """A command line and a peer's, in which `fill` fills in the braces."""

    title: str
    line: str
    peer_name: str
    peer: tuple[str, ...]
    """Arguments for Python. It prints its answer as JSON."""
    answer: Callable[[Any], Any] | None = None
    """Finds that answer in our JSON, unless the peer does another analysis."""
    tolerance: Callable[[int], float] = lambda _: 1e-3


def fill(words: list[str] | tuple[str, ...], data: Data, file: Path) -> list[str]:
    values = {"file": file, "n": data.n, "b": replicates(data.n), "shape": data.shape(2)}
    return [word.format(**values) for word in words]


def write(command: Command, data: Data, file: Path) -> None:
    """A file with the columns that the command's line names."""
    columns = {"hours": 1000 * data.seen, "failed": data.event, "lot": data.group}
    columns |= dict(zip(("load", "heat", "wear"), data.covariates.T, strict=True))
    named = {name: values for name, values in columns.items() if name in command.line.split()}
    if named:
        table = np.column_stack(list(named.values()))
        np.savetxt(file, table, "%.12g", ",", header=",".join(named), comments="")


COMMANDS = [
    Command(
        "`iorjax fit`",
        f"fit {_READ}",
        "pandas and Kaplan–Meier",
        (*_LIFELINES, "kaplan_meier", "{file}"),
    ),
    Command(
        "`iorjax test --statistic omnibus`",
        f"test {_READ} --statistic omnibus --seed 0",
        "pandas and lifelines' Weibull fit",
        (*_LIFELINES, "weibull", "{file}"),
    ),
    Command(
        "`iorjax classify --statistic omnibus`",
        f"classify {_READ} --statistic omnibus --seed 0",
        "pandas and lifelines' Weibull fit",
        (*_LIFELINES, "weibull", "{file}"),
    ),
    Command(
        "`iorjax compare`",
        f"compare {_READ} --by lot --seed 0 --json",
        "pandas and lifelines' log-rank test",
        (*_LIFELINES, "logrank", "{file}"),
        lambda found: found["logrank"]["statistic"],
    ),
    Command(
        "`iorjax regress --model hazards`",
        f"regress {_READ} --covariates load heat wear --model hazards --json",
        "pandas and lifelines' Cox model",
        (*_LIFELINES, "cox", "{file}"),
        lambda found: [row["estimate"] for row in found["coefficients"]],
    ),
    Command(
        "`iorjax power`",
        "power loglogistic -a {shape} -n {n} --statistic kt --resamples {b} --null-resamples {b} "
        "--seed 0 --tidy --json",
        "a SciPy loop",
        ("-c", _POWER),
        lambda found: found["rows"][0]["power"],
        lambda n: 5 / replicates(n) ** 0.5,
    ),
    Command(
        "`iorjax critical-values`",
        "critical-values -n {n} --statistic kt --significance 0.1 --resamples {b} --seed 0 --json",
        "a SciPy loop",
        ("-c", _CRITICAL),
        lambda found: found["rows"][0]["kt"],
        lambda n: 5 / (n * replicates(n)) ** 0.5,
    ),
]
