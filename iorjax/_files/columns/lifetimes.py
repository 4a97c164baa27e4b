"""From a file's bytes to its samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iorjax._files.columns import events, groups, hints, incomplete, intervals
from iorjax._files.columns.ages import Ages, check_entries, read_ages
from iorjax._files.columns.counts import check_totals, read_counts
from iorjax._files.columns.groups import Group
from iorjax._files.columns.numbers import shared_mark
from iorjax._files.dates import is_date
from iorjax._files.options import COLUMN, COUNT, EVENT, SHEET, UNTIL, Options, fault, misuse
from iorjax._files.text.decoding import decode
from iorjax._files.text.delimited import split_text
from iorjax._files.text.table import Table
from iorjax._files.text.workbook import read_workbook
from iorjax._messages import Argument, Message

_NEEDS = {
    "failure": ("event", "names a value in the column of events"),
    "blank": ("event", "is about the column of events"),
    "until": ("since", "is a date"),
    "date_order": ("since", "is about dates"),
}


class Contents(NamedTuple):
    """The samples of a file."""

    column: str
    groups: list[Group]
    missing: int = 0
    """All the rows left out, with those that name no group."""
    unit: str | None = None
    """The unit of the times, where dates, durations or the column's name tell it."""
    after: str | None = None
    """The name of the column of lower ends."""


def _table(content: bytes, options: Options, notes: list[str]) -> Table:
    if content.startswith(b"PK\x03\x04"):
        return Table(read_workbook(content, options, notes), options, notes)
    text = decode(content, options.encoding, notes)
    if options.sheet is not None:
        raise misuse(SHEET, " is for xlsx files, and this is text")
    return Table(split_text(text, options), options, notes)


def _time_column(table: Table, free: list[int], named: dict[str, int]) -> int:
    """The one free column that could hold the lifetimes, or the end dates."""
    kind, what = ("dates", "end dates") if "since" in named else ("numbers", "lifetimes")
    if len(free) == 1:
        return free[0]
    if "since" in named:
        fitting = [i for i in free if any(map(is_date, table.head(i)))]
        fitting = fitting or [i for i in free if table.is_numeric(i)]
    else:
        fitting = [i for i in free if table.is_numeric(i)]
    if len(fitting) == 1:
        return fitting[0]
    if not free:
        raise fault(f"no column is left to hold the {what}")
    if not fitting:
        raise fault(f"no column holds {what}; name one of {table.listed(free)} with ", COLUMN)
    several: str = f"several columns hold {kind} ({table.listed(fitting)}); "
    if (pair := hints.bounds(table)) and set(pair) <= set(fitting):
        several = Message(
            several, hints.about_bounds(table, pair), "; if they are something else, "
        )
    advice = Message(several, f"name the {what} with ", COLUMN)
    if "event" not in named and any(hints.looks_like_status(table, i) for i in free):
        advice = Message(advice, ", and the one that marks failures with ", EVENT)
    if "count" not in named and any(hints.looks_like_counts(table, i) for i in free):
        advice = Message(advice, ", and the one that counts units with ", COUNT)
    if "since" not in named and sum(any(map(is_date, table.head(i))) for i in fitting) > 1:
        advice = Message(advice, "; for dates, name the start's column with ", Argument("since"))
    raise fault(advice)


def _columns(table: Table, options: Options, notes: list[str]) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and the columns that have none."""
    columns: dict[str, int] = {}
    named = [*options.columns().items(), *(("by", name) for name in options.by or ())]
    for place, (role, name) in enumerate(named):
        column = table.find(name, role)
        for other in columns:
            if columns[other] == column and (role != "by" or other == "column"):
                first = "the times" if other == "column" else Argument(other)
                raise fault(
                    f"{table.label(column)} cannot hold both ", first, " and ", Argument(role)
                )
        columns[f"by {place}" if role in columns else role] = column
    free = [i for i in range(table.width) if i not in columns.values() and not table.is_index(i)]
    unnamed = [] if "event" in columns else [i for i in free if i != columns.get("column")]
    if (kinds := hints.column_of_kinds(table, unnamed)) is not None:
        found = f"{table.label(kinds)} marks left or interval censoring"
        if "after" not in columns:
            pair = hints.bounds(table)
            ends = Message("; and ", hints.about_bounds(table, pair)) if pair else ""
            raise fault(found, ", so name it with ", EVENT, ends)
        notes.append(Message(found, ", and was taken as ", EVENT))
        columns["event"] = free.pop(free.index(kinds))
    if "column" not in columns:
        columns["column"] = _time_column(table, free, columns)
    return columns, [i for i in free if i != columns["column"]]


class _Rows(NamedTuple):
    """A value for each row of the table."""

    times: np.ndarray
    flags: np.ndarray
    """1 for a failure, 0 for a censored time and NaN for unknown."""
    after: np.ndarray | None
    timed: np.ndarray
    """Whether its time is known."""


def _outcomes(
    table: Table,
    columns: dict[str, int],
    ages: Ages,
    real: np.ndarray,
    options: Options,
    notes: list[str],
) -> _Rows:
    """Whether each `real` row's units failed, and when."""
    wanted = {"event", "column", "after"} if "after" in columns else {"event"}
    cells = {role: table.cells(i) for role, i in columns.items() if role in wanted}
    times = ages.exit
    running = ages.running
    after = None
    status = events.Status(np.ones(len(times)), {})
    if "event" in cells:
        ended = ~np.isnan(times) & (running is None or ~running)
        status = events.parse(cells["event"], ended & real, options, notes)
    flags = status.flags
    if ages.after is not None:
        times, flags, after = intervals.from_ends(cells, ages.after, times, status, real, notes)
    elif status.kinds:
        times, flags, after = intervals.from_status(cells["event"], times, status, real)
    timed = ~np.isnan(times)
    if running is not None and running.any():
        failed = (flags == 1) & ("event" in cells)  # on a date that nobody recorded
        if options.until is None:
            incomplete.refuse_open_ends(table, columns["column"], running & real & ~failed)
        timed = timed & ~(running & failed)
        flags = np.where(running & ~failed, 0, flags)
    return _Rows(times, flags, after, timed)


def _cut(
    times: np.ndarray,
    flags: np.ndarray,
    after: np.ndarray | None,
    limit: np.ndarray,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The times and flags as they were known when each unit reached its `limit`."""
    later = times > limit
    if later.any():
        count = f"{later.sum():,} row(s) end after "
        notes.append(Message(count, UNTIL, ", and were taken as still running until then"))
    if after is not None:  # a unit that failed was last known to work at its inspection before
        limit = np.where(flags == 1, np.clip(after, 0, limit), limit)
    return np.where(later, limit, times), np.where(later, 0, flags)


def _samples(table: Table, options: Options, notes: list[str]) -> Contents:
    columns, unused = _columns(table, options, notes)
    numeric = [columns[role] for role in ("column", "after", "entry", "count") if role in columns]
    if options.decimal is None and len(numeric) > 1:  # a time of 10.5 settles a count of 1,996
        texts = (cell for i in numeric for cell in table.head(i) if isinstance(cell, str))
        options = replace(options, decimal=shared_mark(texts))
    cells = {role: table.cells(columns[role]) for role in ("count", "entry") if role in columns}
    stated_unit = hints.unit_in_rows(table, unused)
    ages = read_ages(table, columns, options, notes)
    entries = ages.entry
    counts = None
    real = np.ones(len(ages.exit), bool)
    if "count" in cells:
        aged = ~np.isnan(ages.exit if ages.after is None else np.fmax(ages.exit, ages.after))
        counts = read_counts(cells["count"], aged, options.decimal, table.delimiter)
        real = counts != 0
    times, flags, after, timed = _outcomes(table, columns, ages, real, options, notes)
    if ages.limit is not None:
        unseen = real & ((ages.limit < 0) | (entries is not None and entries > ages.limit))
        if unseen.any():
            notes.append(
                Message(f"{unseen.sum():,} row(s) begin after ", UNTIL, ", and were left out")
            )
        real &= ~unseen
        times, flags = _cut(times, flags, after, np.where(real, ages.limit, np.inf), notes)

    by = [table.cells(i) for role, i in columns.items() if role.startswith("by")]
    members = groups.split(groups.joined(by), notes) if by else {None: np.arange(len(times))}
    used = np.zeros(len(times), bool)
    used[np.concatenate(list(members.values()))] = True
    used &= real & timed & ~np.isnan(flags)
    incomplete.check_censored(table, columns, real & (flags == 0), timed, used, notes)
    if "event" in columns:
        incomplete.check_failures(table, columns["column"], real & (flags == 1), timed)
    else:
        incomplete.check_unmarked(table, columns, unused, timed, notes)
    if entries is not None:
        check_entries(cells["entry"], entries, times, used, options)
    if counts is not None and (units := np.nansum(counts[real & ~used])):
        notes.append(f"the rows left out for a missing cell stand for {units:,.0f} unit(s)")
    marked = "event" in columns or bool((flags == 0).any())
    hints.note_unused(table, columns, unused, times, notes)

    samples = []
    for name, rows in members.items():
        kept = rows[used[rows]]
        if counts is not None:
            check_totals(cells["count"], counts, flags, kept)
        samples.append(
            Group(
                name,
                times[kept],
                flags[kept] == 1 if marked else None,
                None if counts is None else counts[kept].astype(np.int64),
                None if entries is None else entries[kept],
                None if after is None else after[kept],
                missing=int(real[rows].sum()) - len(kept),
            )
        )
    unit = ages.unit or hints.unit_of(table, columns["column"]) or stated_unit
    lower = table.name(columns["after"]) if "after" in columns else None
    return Contents(table.name(columns["column"]), samples, int(np.sum(real & ~used)), unit, lower)


def read(content: bytes, options: Options, notes: list[str]) -> Contents:
    """The samples in the bytes of a text file or a workbook."""
    for option, (needed, what) in _NEEDS.items():
        if getattr(options, option) is not None and getattr(options, needed) is None:
            raise misuse(Argument(option), f" {what}, so it needs ", Argument(needed))
    return _samples(_table(content, options, notes), options, notes)
