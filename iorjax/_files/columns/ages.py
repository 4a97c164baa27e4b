"""The age at which each unit left, and at which it entered: from numbers, durations or dates."""

from typing import NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import Column, as_number, is_missing, is_number, numeral
from iorjax._files.columns import hints
from iorjax._files.columns.events import Marks, without_marks
from iorjax._files.columns.numbers import holds_durations, is_endless, numbers
from iorjax._files.options import SINCE, UNTIL, Options, fault, misuse
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message


class Calendar(NamedTuple):
    """Columns of moments on one scale, and the `until` option on it."""

    moments: dict[str, np.ndarray]
    until: float | None
    unit: str | None
    """The unit in which ages are to be given, or None for plain numbers."""
    per_unit: float = 1
    """How much of the moments' scale makes one `unit`, such as the seconds in a day."""


def months(cells: Column) -> np.ndarray:
    """A column of months as their numbers since year 0, with NaN where missing."""
    values = {}
    for cell in cells.distinct():
        month = dates.month_number(cell)
        if month is None:
            raise cells.error_about(cell, "is not a month, as the starts are")
        values[cell] = month
    return np.array([values.get(cell, np.nan) for cell in cells.values])


def holds_months(cells: Column) -> bool:
    present = cells.distinct()
    return bool(present) and all(dates.month_number(cell) is not None for cell in present)


def _holds_dates(cells: Column) -> bool:
    """Whether a column has dates or months, and not plain numbers. Eight digits make a date."""
    present = (cell for cell in cells.values if not is_missing(cell))
    first = numeral(next(present, "0"))
    eight_digits = first.isdigit() and len(first) == 8
    return not is_number(first) or eight_digits or holds_months(cells)


def _read_calendar(given: dict[str, Column], options: Options) -> Calendar:
    """Read all the columns as months, as dates or as plain numbers, whichever the starts are."""
    text = options.until
    if holds_months(given["since"]):
        moments = {role: months(cells) for role, cells in given.items()}
        until = None if text is None else dates.month_number(text)
        calendar = Calendar(moments, until, "months")
        example = "a month such as 2024-03"
    elif _holds_dates(given["since"]):
        columns = list(given.values())
        seconds = dates.seconds(columns, options.date_order)
        moments = dict(zip(given, seconds, strict=True))
        timed = any((column % dates.DAY > 0).any() for column in seconds)
        until = None if text is None else dates.end_of(text, columns, timed)
        calendar = Calendar(moments, until, "days", dates.DAY)
        example = "a date such as 2024-03-31"
    else:
        moments = {role: numbers(cells, options.decimal) for role, cells in given.items()}
        until = None if text is None else as_number(text, ".")
        calendar = Calendar(moments, until, None)
        example = "a number, as the starts are"
    if text is not None and until is None:
        raise misuse(UNTIL, f" must be {example}, not {text!r}")
    return calendar


class Ages(NamedTuple):
    """The ages in each row, with NaN where one is missing."""

    exit: np.ndarray
    entry: np.ndarray | None
    unit: str | None
    """What the file's own types imply: months, days or seconds."""
    running: np.ndarray | None = None
    """With dates, the rows that have a start and no end. Their exit is at the `until` option."""
    after: np.ndarray | None = None
    """The age at which each unit was last seen working."""
    limit: np.ndarray | None = None
    """Each unit's age at the `until` option."""
    last_seen: np.ndarray | None = None
    """The age at last contact, which counts only if there is no exit."""
    marks: Marks | None = None


def _cells(table: Table, columns: dict[str, int], role: str) -> Column:
    """The column with this role. If it holds the ends of intervals, infinite ones become blanks."""
    cells = table.cells(columns[role])
    if "after" not in columns or role not in ("column", "after"):
        return cells
    endless = {cell for cell in set(cells.values) if is_endless(cell)}
    if not endless:
        return cells
    values = ["" if cell in endless else cell for cell in cells.values]
    return cells._replace(values=values)


def _refuse_early(cells: Column, ages: np.ndarray, options: Options) -> None:
    if options.origin != "min":
        origin = Argument("origin", float(options.origin))
        wrong = "is negative" if options.origin == 0 else Message("is below ", origin)
        cure = Message("; for an unknown threshold, use ", Argument("origin", "min"))
        cells.refuse(ages < options.origin, wrong, cure)


def _from_numbers(
    table: Table, columns: dict[str, int], options: Options, notes: list[str]
) -> Ages:
    """Read columns that hold the ages themselves, as numbers or durations."""
    cells, marks = without_marks(_cells(table, columns, "column"), notes)
    exits = numbers(cells, options.decimal)
    _refuse_early(cells, exits, options)
    durations = holds_durations(cells)
    if durations:
        notes.append(f"the durations in {cells.label} were taken in seconds")
    others = {}
    for role in ("entry", "after", "last_seen"):
        if role not in columns:
            continue
        own = _cells(table, columns, role)
        others[role] = numbers(own, options.decimal)
        if holds_durations(own) != durations and (others[role] > 0).any():
            raise fault(f"{cells.label} and {own.label} must both be durations, or neither")
        if role == "after" and options.origin == 0:
            own.refuse(others[role] < 0, "is negative; if the unit was never seen working, write 0")
        if role == "last_seen":
            _refuse_early(own, np.where(np.isnan(exits), others[role], np.nan), options)
    unit = "seconds" if durations else None
    return Ages(
        exits,
        others.get("entry"),
        unit,
        after=others.get("after"),
        last_seen=others.get("last_seen"),
        marks=marks,
    )


def _are_moments(cells: Column, entries: np.ndarray, start: np.ndarray, exits: np.ndarray) -> bool:
    """Whether entries in plain numbers are on the scale of the starts, and are not ages."""
    too_old = entries > exits
    if not (entries > start).any():  # one slip among ages must not make every unit new
        return bool(too_old.mean() > 0.5)
    if not too_old.any() and (start > 0).any():
        raise fault(
            f"{cells.label} may hold ages, or be on the scale of the starts; write every time "
            "as an age, and leave out ",
            SINCE,
        )
    return True


def _from_calendar(
    table: Table, columns: dict[str, int], options: Options, notes: list[str]
) -> Ages:
    """Read columns of moments, and subtract each unit's start to get its ages."""
    roles: list[str] = [
        role for role in ("since", "column", "after", "last_seen") if role in columns
    ]
    given = {role: _cells(table, columns, role) for role in roles}
    entered = table.cells(columns["entry"]) if "entry" in columns else None
    if entered is not None and _holds_dates(entered):
        given["entry"] = entered
    moments, until, unit, per_unit = _read_calendar(given, options)
    start = moments["since"]
    end = moments["column"]
    given["column"].refuse(end < start, f"is before the date in {given['since'].label}")

    def age_at(moment: np.ndarray | float) -> np.ndarray:
        if unit is not None:
            return (moment - start) / per_unit
        # Rounded to the numbers' own digits, or 2021.3 − 2020.1 would not equal 1.2.
        largest = np.nanmax(np.abs(start), initial=1)
        decimals = 12 - int(np.log10(largest))
        return np.round(moment - start, decimals)

    entries = None
    if "entry" in moments:  # a unit that started after the watch began was seen from new
        entries = np.maximum(age_at(moments["entry"]), 0)
    elif entered is not None:
        entries = numbers(entered, options.decimal)
        if holds_durations(entered):
            if unit != "days":  # a month has no fixed length, and a plain number no known unit
                raise fault(
                    f"{entered.label} holds durations, but {given['since'].label} holds no dates; "
                    f"write the ages at entry as numbers, in {unit or 'the unit of the starts'}"
                )
            entries /= dates.DAY
        elif unit is not None:
            notes.append(f"the ages in {entered.label} were taken in {unit}")
        elif _are_moments(entered, entries, start, age_at(end)):
            notes.append(f"{entered.label} was taken to be on the scale of {given['since'].label}")
            entries = np.maximum(age_at(entries), 0)
        else:
            notes.append(f"{entered.label} was taken to hold ages, counted from each unit's start")
    running = np.isnan(end) & ~np.isnan(start)
    after = None
    if "after" in moments:  # a unit may have been seen working before it was put to use
        after = np.maximum(age_at(moments["after"]), 0)
        running &= np.isnan(after)
    last_seen = None
    if "last_seen" in moments:
        last_seen = age_at(moments["last_seen"])
        too_early = f"is before the date in {given['since'].label}"
        given["last_seen"].refuse(running & (last_seen < 0), too_early)
        running[:] = False  # a unit with neither date was never seen again, so its time is missing
    limit = None
    if until is not None:
        end = np.where(running, until, end)
        limit = age_at(until)
    return Ages(age_at(end), entries, unit, running, after, limit, last_seen)


def _refuse_mixed_units(table: Table, columns: dict[str, int], unit: str | None) -> None:
    """Stop if the names of the columns of ages state different units, or another than `unit`."""
    roles = ["column", "last_seen", "after", "entry", "since"]
    if unit is not None:  # the calendar's, or a workbook's, so only plain entries can differ
        plain = (
            "since" in columns
            and "entry" in columns
            and not _holds_dates(table.cells(columns["entry"]))
        )
        roles = ["entry"] if plain else []
    stated = {unit: "since"} if unit else {}
    for role in (role for role in roles if role in columns):
        own = hints.named_units(table, columns[role])
        if len(own) == 1:
            stated.setdefault(own.pop(), role)
    if len(stated) > 1:
        (one, first), (other, second), *_ = stated.items()
        found = Argument(first), f" gives {one}, but ", Argument(second), f" gives {other}"
        raise fault("the times are in different units: ", *found, "; convert and rename one column")


def read_ages(table: Table, columns: dict[str, int], options: Options, notes: list[str]) -> Ages:
    """The ages in the columns that have the roles "column", "entry", "after" and so on."""
    read = _from_calendar if "since" in columns else _from_numbers
    ages = read(table, columns, options, notes)
    _refuse_mixed_units(table, columns, ages.unit)
    return ages


def check_entries(
    cells: Column, entries: np.ndarray, exits: np.ndarray, used: np.ndarray, options: Options
) -> None:
    """Refuse an entry that no unit can have had."""
    new = "0" if options.since is None else "its start"
    cells.refuse(used & np.isnan(entries), f"is missing; for a unit seen from new, write {new}")
    if options.origin != "min" and options.origin >= 0:
        cells.refuse(used & (entries < 0), "is negative, and an entry is an age")
    # A unit may truly have left this much later than its rounded time.
    steps = {"down": 1, "nearest": 0.5}.get(options.rounding or "", 0)
    reach = steps * (options.step or 0)
    cells.refuse(used & (entries > exits + reach), "is after the time at which the unit left")
