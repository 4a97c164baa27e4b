"""From a file's bytes to its samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iorjax._files.columns import events, groups, hints, incomplete, intervals
from iorjax._files.columns.ages import Ages, check_entries, read_ages
from iorjax._files.columns.counts import check_totals, read_counts
from iorjax._files.columns.groups import Group
from iorjax._files.columns.numbers import shared_mark
from iorjax._files.columns.roles import assign_roles
from iorjax._files.options import SHEET, UNTIL, Options, misuse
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
"""For each option that means nothing alone, the option that it needs and the reason."""


class Contents(NamedTuple):
    """The samples of a file."""

    column: str
    """The name of the column of lifetimes, or of end dates."""
    groups: list[Group]
    missing: int = 0
    """How many rows were left out, including those that name no group."""
    unit: str | None = None
    """The unit of the times, where dates, durations or the column's name tell it."""
    after: str | None = None
    """The name of the column of lower ends."""


def _table(content: bytes, options: Options, notes: list[str]) -> Table:
    if content.startswith(b"PK\x03\x04"):  # an xlsx file is a zip archive
        return Table(read_workbook(content, options, notes), options, notes)
    text = decode(content, options.encoding, notes)
    if options.sheet is not None:
        raise misuse(SHEET, " is for xlsx files, and this is text")
    return Table(split_text(text, options), options, notes)


class _Rows(NamedTuple):
    """What became of the units in each row of the table."""

    times: np.ndarray
    flags: np.ndarray
    """1 for a failure, 0 for a censored time and NaN for unknown."""
    after: np.ndarray | None
    """The age at which they were last seen working."""
    timed: np.ndarray
    """Whether the row's time is known."""


def _outcomes(
    table: Table,
    columns: dict[str, int],
    ages: Ages,
    real: np.ndarray,
    options: Options,
    notes: list[str],
) -> _Rows:
    """Whether each row's units failed, and when. The `real` rows are those that have any units."""
    wanted = {"event", "column", "after"} if "after" in columns else {"event"}
    cells = {role: table.cells(i) for role, i in columns.items() if role in wanted}
    times = ages.exit
    running = ages.running
    after = None
    status = events.Status(np.ones(len(times)), {})
    if "event" in cells:
        ended = ~np.isnan(times)
        if running is not None:
            ended &= ~running
        status = events.parse(cells["event"], ended & real, options, notes)
    flags = status.flags
    if ages.after is not None:
        times, flags, after = intervals.from_ends(cells, ages.after, times, status, real, notes)
    elif status.kinds:
        times, flags, after = intervals.from_status(cells["event"], times, status, real)
    timed = ~np.isnan(times)
    if running is not None and running.any():
        # A row with no end is still running, unless its status says that it failed on a date
        # that nobody recorded.
        failed = flags == 1 if "event" in cells else np.zeros(len(flags), bool)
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
    times = np.where(later, limit, times)
    flags = np.where(later, 0, flags)
    return times, flags


def _begin_too_late(
    limit: np.ndarray, entries: np.ndarray | None, real: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The `real` rows whose units start or enter after the `until` option, their `limit`."""
    late = limit < 0
    if entries is not None:
        late |= entries > limit
    late &= real
    if late.any():
        notes.append(Message(f"{late.sum():,} row(s) begin after ", UNTIL, ", and were left out"))
    return late


def _with_shared_mark(table: Table, columns: dict[str, int], options: Options) -> Options:
    """The options with the decimal mark that the columns of numbers prove between them.

    A time of 10.5, for example, settles that a count of 1,996 is in the thousands.
    """
    numeric = [columns[role] for role in ("column", "after", "entry", "count") if role in columns]
    if options.decimal is not None or len(numeric) < 2:
        return options
    texts = (cell for i in numeric for cell in table.head(i) if isinstance(cell, str))
    return replace(options, decimal=shared_mark(texts))


def _members(
    table: Table, columns: dict[str, int], notes: list[str]
) -> dict[str | None, np.ndarray]:
    """The rows of each group. With no column of groups, all are in one that has no name."""
    by = [table.cells(i) for role, i in columns.items() if role.startswith("by")]
    if not by:
        return {None: np.arange(len(table.rows))}
    return groups.split(groups.joined(by), notes)


def _take(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[rows]


def _samples(table: Table, options: Options, notes: list[str]) -> Contents:
    """Read the table's columns, leave out the rows that lack a cell, and split it into groups."""
    columns, unused = assign_roles(table, options, notes)
    options = _with_shared_mark(table, columns, options)
    cells = {role: table.cells(columns[role]) for role in ("count", "entry") if role in columns}
    stated_unit = hints.unit_in_rows(table, unused)
    ages = read_ages(table, columns, options, notes)
    entries = ages.entry
    counts = None
    real = np.ones(len(ages.exit), bool)  # the rows that stand for at least one unit
    if "count" in cells:
        has_age = ~np.isnan(ages.exit)
        if ages.after is not None:
            has_age |= ~np.isnan(ages.after)
        counts = read_counts(cells["count"], has_age, options.decimal, table.delimiter)
        real = counts != 0
    times, flags, after, timed = _outcomes(table, columns, ages, real, options, notes)
    if ages.limit is not None:
        real &= ~_begin_too_late(ages.limit, entries, real, notes)
        limit = np.where(real, ages.limit, np.inf)
        times, flags = _cut(times, flags, after, limit, notes)

    members = _members(table, columns, notes)
    in_a_group = np.zeros(len(times), bool)
    for rows in members.values():
        in_a_group[rows] = True
    used = in_a_group & real & timed & ~np.isnan(flags)
    incomplete.check_censored(table, columns, real & (flags == 0), timed, used, notes)
    if "event" in columns:
        incomplete.check_failures(table, columns["column"], real & (flags == 1), timed)
    else:
        incomplete.check_unmarked(table, columns, unused, timed, notes)
    if entries is not None:
        check_entries(cells["entry"], entries, times, used, options)
    left_out = real & ~used
    if counts is not None:
        units = np.nansum(counts[left_out])
        if units:
            notes.append(f"the rows left out for a missing cell stand for {units:,.0f} unit(s)")
    hints.note_unused(table, columns, unused, times, notes)

    has_events = "event" in columns or (flags == 0).any()
    failed = flags == 1 if has_events else None
    samples = []
    for name, rows in members.items():
        kept = rows[used[rows]]
        kept_counts = None
        if counts is not None:
            check_totals(cells["count"], counts, flags, kept)
            kept_counts = counts[kept].astype(np.int64)
        sample = Group(
            name,
            times[kept],
            event=_take(failed, kept),
            counts=kept_counts,
            entry=_take(entries, kept),
            after=_take(after, kept),
            missing=int(left_out[rows].sum()),
        )
        samples.append(sample)
    unit = ages.unit or hints.unit_of(table, columns["column"]) or stated_unit
    time_name = table.name(columns["column"])
    after_name = table.name(columns["after"]) if "after" in columns else None
    return Contents(time_name, samples, missing=int(left_out.sum()), unit=unit, after=after_name)


def read(content: bytes, options: Options, notes: list[str]) -> Contents:
    """The samples in the bytes of a text file or a workbook."""
    for option, (needed, what) in _NEEDS.items():
        if getattr(options, option) is not None and getattr(options, needed) is None:
            raise misuse(Argument(option), f" {what}, so it needs ", Argument(needed))
    table = _table(content, options, notes)
    return _samples(table, options, notes)
