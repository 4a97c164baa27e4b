"""The age at which each unit left, and at which it entered: from numbers, durations or dates."""

from typing import NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import Column
from iorjax._files.columns.calendar import holds_dates, read_calendar
from iorjax._files.columns.numbers import holds_durations, is_endless, numbers
from iorjax._files.options import Options, fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message


class Ages(NamedTuple):
    """A value for each row, and NaN where it is missing."""

    exit: np.ndarray
    entry: np.ndarray | None
    unit: str | None
    """What the file's own types imply: months, days or seconds."""
    running: np.ndarray | None = None
    """With dates, the rows that have a start and no end. Their exit is at the `until` option."""
    after: np.ndarray | None = None
    limit: np.ndarray | None = None
    """Each unit's age at the `until` option."""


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


def _from_calendar(
    table: Table, columns: dict[str, int], options: Options, notes: list[str]
) -> Ages:
    given = {"since": table.cells(columns["since"])}
    given |= {role: _cells(table, columns, role) for role in ("column", "after") if role in columns}
    entered = table.cells(columns["entry"]) if "entry" in columns else None
    if entered is not None and holds_dates(entered):
        given["entry"] = entered
    moments, until, unit, per_unit = read_calendar(given, table, options, notes)
    start = moments["since"]
    end = moments["column"]
    given["column"].refuse(end < start, f"is before the date in {given['since'].label}")

    def age_at(moment: np.ndarray | float) -> np.ndarray:
        if unit is not None:
            return (moment - start) / per_unit
        # Rounded to the numbers' own digits, or 2021.3 − 2020.1 would not equal 1.2.
        return np.round(moment - start, 12 - int(np.log10(np.nanmax(np.abs(start), initial=1))))

    entries = None
    if "entry" in moments:  # a unit that started after the watch began was seen from new
        entries = np.maximum(age_at(moments["entry"]), 0)
    elif entered is not None:
        entries = numbers(entered, options.decimal, table.delimiter)
        if holds_durations(entered):
            entries /= dates.DAY
        elif unit is not None:
            notes.append(f"the ages in {entered.label} were taken in {unit}")
        elif (entries > age_at(end)).any():
            notes.append(f"{entered.label} was taken to be on the scale of {given['since'].label}")
            entries = np.maximum(age_at(entries), 0)
        else:
            notes.append(f"{entered.label} was taken to hold ages, counted from each unit's start")
    running = np.isnan(end) & ~np.isnan(start)
    after = None
    if "after" in moments:  # a unit may have been seen working before it was put to use
        after = np.maximum(age_at(moments["after"]), 0)
        running &= np.isnan(after)
    if until is None:
        return Ages(age_at(end), entries, unit, running, after)
    return Ages(age_at(np.where(running, until, end)), entries, unit, running, after, age_at(until))


def read_ages(table: Table, columns: dict[str, int], options: Options, notes: list[str]) -> Ages:
    """The ages in the columns that have the roles "column", "entry", "after" and "since"."""
    return (_from_calendar if "since" in columns else _from_numbers)(table, columns, options, notes)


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
