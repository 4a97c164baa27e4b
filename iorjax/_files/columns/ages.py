"""The age at which each unit left, and at which it entered: from numbers, durations or dates."""

from typing import NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import Column, is_missing, is_number, numeral
from iorjax._files.columns.numbers import holds_durations, is_endless, numbers
from iorjax._files.options import UNTIL, Options, fault, misuse
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message


class Ages(NamedTuple):
    """A value for each row, and NaN where it is missing."""

    exit: np.ndarray
    entry: np.ndarray | None
    unit: str | None
    """What the file's own types imply: days or seconds."""
    running: np.ndarray | None = None
    """With dates, the rows that have a start and no end. Their exit is at the `until` option."""
    after: np.ndarray | None = None


def _cells(table: Table, columns: dict[str, int], role: str) -> Column:
    """A column. If it holds the ends of intervals, those that are infinite become blanks."""
    cells = table.cells(columns[role])
    if "after" in columns and (endless := set(filter(is_endless, set(cells.values)))):
        return cells._replace(values=["" if cell in endless else cell for cell in cells.values])
    return cells


def _from_numbers(
    table: Table, columns: dict[str, int], options: Options, notes: list[str]
) -> Ages:
    cells = _cells(table, columns, "column")
    exits = numbers(cells, options.decimal, table.delimiter)
    if options.origin != "min":
        origin = Argument("origin", float(options.origin))
        wrong = "is negative" if options.origin == 0 else Message("is below ", origin)
        cure = Message("; for an unknown threshold, use ", Argument("origin", "min"))
        cells.refuse(exits < options.origin, wrong, cure)
    if durations := holds_durations(cells):
        notes.append(f"the durations in {cells.label} were taken in seconds")
    others = {}
    for role in columns.keys() & {"entry", "after"}:
        own = _cells(table, columns, role) if role == "after" else table.cells(columns[role])
        others[role] = numbers(own, options.decimal, table.delimiter)
        if holds_durations(own) != durations and (others[role] > 0).any():
            raise fault(f"{cells.label} and {own.label} must both be durations, or neither")
        if role == "after" and options.origin == 0:
            own.refuse(others[role] < 0, "is negative; if the unit was never seen working, write 0")
    return Ages(
        exits, others.get("entry"), "seconds" if durations else None, after=others.get("after")
    )


def _holds_dates(cells: Column) -> bool:
    """Whether a column of entries has dates rather than days, of which none has eight digits."""
    first = numeral(next((cell for cell in cells.values if not is_missing(cell)), "0"))
    return not is_number(first) or (first.isdigit() and len(first) == 8)


def _from_dates(table: Table, columns: dict[str, int], options: Options, notes: list[str]) -> Ages:
    given = {"since": table.cells(columns["since"])}
    given |= {role: _cells(table, columns, role) for role in ("column", "after") if role in columns}
    entries = None
    if "entry" in columns:
        entered = table.cells(columns["entry"])
        if _holds_dates(entered):
            given["entry"] = entered
        elif holds_durations(entered):
            entries = numbers(entered, options.decimal, table.delimiter) / dates.DAY
        else:
            entries = numbers(entered, options.decimal, table.delimiter)
            notes.append(f"the ages in {entered.label} were taken in days")
    moments = dict(
        zip(given, dates.seconds(list(given.values()), options.date_order, notes), strict=True)
    )
    start, end = moments["since"], moments["column"]
    given["column"].refuse(end < start, f"is before the date in {given['since'].label}")
    running, after = np.isnan(end) & ~np.isnan(start), None
    if "after" in moments:  # a unit may have been seen working before it was put to use
        after = np.maximum(moments["after"] - start, 0) / dates.DAY
        running &= np.isnan(after)
    if options.until is not None:
        if (until := dates.iso_seconds(options.until)) is None:
            raise misuse(UNTIL, f" must be a date such as 2024-03-31, not {options.until!r}")
        given["since"].refuse(running & (start > until), "is after ", UNTIL)
        if later := np.count_nonzero(end >= until + dates.DAY):
            notes.append(Message(f"{later:,} end date(s) are after ", UNTIL, ", and were kept"))
        end = np.where(running, until, end)
    if "entry" in moments:  # a unit that started after the watch began was seen from new
        entries = np.maximum(moments["entry"] - start, 0) / dates.DAY
    return Ages((end - start) / dates.DAY, entries, "days", running, after)


def read_ages(table: Table, columns: dict[str, int], options: Options, notes: list[str]) -> Ages:
    """The ages in the columns that have the roles "column", "entry", "after" and "since"."""
    return (_from_dates if "since" in columns else _from_numbers)(table, columns, options, notes)


def check_entries(
    cells: Column, entries: np.ndarray, exits: np.ndarray, used: np.ndarray, options: Options
) -> None:
    """Refuse an entry that no unit can have had."""
    new = "0" if options.since is None else "its start"
    cells.refuse(used & np.isnan(entries), f"is missing; for a unit seen from new, write {new}")
    if options.origin != "min" and options.origin >= 0:
        cells.refuse(used & (entries < 0), "is negative, and an entry is an age")
    reach = {"down": 1, "nearest": 0.5}.get(options.rounding or "", 0) * (options.step or 0)
    cells.refuse(used & (entries > exits + reach), "is after the time at which the unit left")
