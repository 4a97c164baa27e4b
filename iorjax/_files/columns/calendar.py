"""Columns of moments, from which ages are subtracted: dates, months or plain numbers."""

from typing import NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import Column, as_number, is_missing, is_number, numeral
from iorjax._files.columns.numbers import numbers
from iorjax._files.options import UNTIL, Options, misuse
from iorjax._files.text.table import Table


class Calendar(NamedTuple):
    """Columns of moments on one scale, and the `until` option on it."""

    moments: dict[str, np.ndarray]
    until: float | None
    unit: str | None
    """The unit in which ages are to be given, or None for plain numbers."""
    per_unit: float = 1
    """How much of the moments' scale makes one `unit`, such as the seconds in a day."""


def _months(cells: Column) -> np.ndarray:
    """A column of months as their numbers since year 0, with NaN where missing."""
    values = {}
    for cell in cells.distinct():
        month = dates.month_number(cell)
        if month is None:
            raise cells.error_about(cell, "is not a month, as the starts are")
        values[cell] = month
    return np.array([values.get(cell, np.nan) for cell in cells.values])


def _holds_months(cells: Column) -> bool:
    present = cells.distinct()
    return bool(present) and all(dates.month_number(cell) is not None for cell in present)


def holds_dates(cells: Column) -> bool:
    """Whether a column has dates or months, and not plain numbers. Eight digits make a date."""
    present = (cell for cell in cells.values if not is_missing(cell))
    first = numeral(next(present, "0"))
    eight_digits = first.isdigit() and len(first) == 8
    return not is_number(first) or eight_digits or _holds_months(cells)


def read_calendar(given: dict[str, Column], table: Table, options: Options) -> Calendar:
    """Read all the columns as months, as dates or as plain numbers, whichever the starts are."""
    text = options.until
    if _holds_months(given["since"]):
        moments = {role: _months(cells) for role, cells in given.items()}
        until = None if text is None else dates.month_number(text)
        calendar = Calendar(moments, until, "months")
        example = "a month such as 2024-03"
    elif holds_dates(given["since"]):
        columns = list(given.values())
        seconds = dates.seconds(columns, options.date_order)
        moments = dict(zip(given, seconds, strict=True))
        timed = any((column % dates.DAY > 0).any() for column in seconds)
        until = None if text is None else dates.end_of(text, columns, timed)
        calendar = Calendar(moments, until, "days", dates.DAY)
        example = "a date such as 2024-03-31"
    else:
        moments = {
            role: numbers(cells, options.decimal, table.delimiter) for role, cells in given.items()
        }
        until = None if text is None else as_number(text, ".")
        calendar = Calendar(moments, until, None)
        example = "a number, as the starts are"
    if text is not None and until is None:
        raise misuse(UNTIL, f" must be {example}, not {text!r}")
    return calendar
