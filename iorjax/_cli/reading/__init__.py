"""Lifetimes from a file as people save it: bytes, then rows, then a table, then typed columns.

What is ambiguous raises an error that names the flag that settles it. What is assumed or passed
over is added to a list of notes.
"""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

from iorjax import datasets
from iorjax._cli.arguments import UsageError
from iorjax._cli.reading import cells, events
from iorjax._cli.reading.rows import read_rows
from iorjax._cli.reading.table import Table

_FILE_FLAGS = (
    "column",
    "event",
    "failure",
    "by",
    "delimiter",
    "decimal",
    "encoding",
    "header",
    "sheet",
)
_MAX_GROUPS = 10_000


class Group(NamedTuple):
    """One sample."""

    name: str | None
    times: np.ndarray
    event: np.ndarray | None
    missing: int
    """Rows left out because their time or event is missing."""


class Data(NamedTuple):
    """The samples of a file or a data set."""

    source: str
    column: str
    groups: list[Group]
    missing: int
    """All the rows left out, with those that name no group."""


def _time_column(table: Table, name: str | None, taken: list[int]) -> int:
    if name is not None:
        column = table.find(name, "--column")
        if column in taken:
            raise ValueError(
                f"{table.label(column)} cannot hold both the times and --event or --by"
            )
        return column
    free = [i for i in range(table.width) if i not in taken and not table.is_index(i)]
    numeric = free if len(free) == 1 else [i for i in free if table.is_numeric(i)]
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise ValueError(
            f"no column holds lifetimes; name one of {table.listed(free)} with --column"
        )
    flags = [i for i in numeric if events.looks_like_events(table.head(i))]
    hint = ", and the one that marks failures with --event" if flags and not taken else ""
    raise ValueError(
        f"several columns hold numbers ({table.listed(numeric)}); name the lifetimes with "
        f"--column{hint}"
    )


def _split(table: Table, by: int | None) -> dict[str | None, np.ndarray]:
    """The rows of each group, in order of first appearance."""
    if by is None:
        return {None: np.arange(len(table.rows))}
    members: dict[str | None, list[int]] = {}
    for i, cell in enumerate(table.column(by)):
        members.setdefault(cells.as_text(cell), []).append(i)
    members.pop("", None)
    if not 0 < len(members) <= _MAX_GROUPS:
        raise ValueError(
            f"{table.label(by)} has {len(members):,} groups; --by takes from 1 to {_MAX_GROUPS:,}"
        )
    return {name: np.array(rows) for name, rows in members.items()}


def _from_table(table: Table, source: str, arguments: Namespace, notes: list[str]) -> Data:
    event, by = (
        None if name is None else table.find(name, flag)
        for name, flag in ((arguments.event, "--event"), (arguments.by, "--by"))
    )
    taken = [column for column in (event, by) if column is not None]
    column = _time_column(table, arguments.column, taken)
    times = cells.numbers(table.cells(column), arguments.decimal, table.delimiter)
    floor = -np.inf if arguments.origin == "min" else arguments.origin
    for i in np.flatnonzero(times < floor)[:1]:
        fault = "is negative" if floor == 0 else f"is below --origin {floor:g}"
        raise table.cells(column).error(i, f"{fault}; for an unknown threshold, use --origin min")

    flags = None if event is None else events.parse(table.cells(event), arguments.failure, notes)
    if event is None:
        for other in set(range(table.width)) - {column, by}:
            if events.looks_like_events(table.head(other)):
                notes.append(
                    f"every time is taken as a failure; if {table.label(other)} marks censoring, "
                    "name it with --event"
                )
    present = ~np.isnan(times if flags is None else times + flags)
    groups = []
    for name, rows in _split(table, by).items():
        used = rows[present[rows]]
        failed = None if flags is None else flags[used] == 1
        groups.append(Group(name, times[used], failed, len(rows) - len(used)))
    missing = len(times) - sum(len(group.times) for group in groups)
    return Data(source, table.name(column), groups, missing)


def read(arguments: Namespace, notes: list[str]) -> Data:
    """The data that the arguments name."""
    if arguments.dataset is not None:
        given = [f"--{flag}" for flag in _FILE_FLAGS if getattr(arguments, flag) is not None]
        if arguments.file is not None or given:
            raise UsageError(f"--dataset cannot be combined with {given[0] if given else 'a file'}")
        data = datasets.load(arguments.dataset)
        return Data(data.name, data.unit, [Group(None, data.times, data.event, 0)], 0)
    if arguments.failure is not None and arguments.event is None:
        raise UsageError("--failure names a value in the column of events, so it needs --event")
    source = "standard input" if arguments.file in (None, "-") else arguments.file
    try:
        rows, delimiter = read_rows(arguments, notes)
        return _from_table(Table(rows, delimiter, arguments, notes), source, arguments, notes)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
