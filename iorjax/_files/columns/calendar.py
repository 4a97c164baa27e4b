"""Columns of moments, from which ages are subtracted: dates, months or plain numbers."""

from typing import NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import Cell, Column, as_number, is_missing, is_number, numeral
from iorjax._files.columns.numbers import numbers
from iorjax._files.options import UNTIL, Options, misuse
from iorjax._files.text.table import Table


class Calendar(NamedTuple):
    """Columns of moments on one scale, and the `until` option on it."""

    moments: dict[str, np.ndarray]
    until: float | None
    unit: str | None
    per_unit: float = 1


def _present(cells: Column) -> list[Cell]:
    return [cell for cell in dict.fromkeys(cells.values) if not is_missing(cell)]


def _holds_months(cells: Column) -> bool:
    present = _present(cells)
    return bool(present) and all(dates.month_number(cell) is not None for cell in present)


def holds_dates(cells: Column) -> bool:
    """Whether a column has dates rather than numbers, of which none has eight digits."""
    first = numeral(next((cell for cell in cells.values if not is_missing(cell)), "0"))
    return not is_number(first) or (first.isdigit() and len(first) == 8) or _holds_months(cells)


def read_calendar(
    given: dict[str, Column], table: Table, options: Options, notes: list[str]
) -> Calendar:
    """Read the columns as the start's is written: as months, as dates or as plain numbers."""
    text = options.until
    until = None
    if _holds_months(given["since"]):
        moments = {}
        for role, cells in given.items():
            values = {cell: dates.month_number(cell) for cell in _present(cells)}
            for cell in (cell for cell, value in values.items() if value is None):
                raise cells.error(cells.values.index(cell), "is not a month, as the starts are")
            moments[role] = np.array([values.get(cell, np.nan) for cell in cells.values])
        until = None if text is None else dates.month_number(text)
        calendar = Calendar(moments, until, "months")
        example = "a month such as 2024-03"
    elif holds_dates(given["since"]):
        columns = list(given.values())
        seconds = dates.seconds(columns, options.date_order, notes)
        timed = any((moments % dates.DAY > 0).any() for moments in seconds)
        until = None if text is None else dates.end_of(text, columns, timed)
        calendar = Calendar(dict(zip(given, seconds, strict=True)), until, "days", dates.DAY)
        example = "a date such as 2024-03-31"
    else:
        moments = {
            k: numbers(cells, options.decimal, table.delimiter) for k, cells in given.items()
        }
        until = None if text is None else as_number(text, ".")
        calendar = Calendar(moments, until, None)
        example = "a number, as the starts are"
    if text is not None and until is None:
        raise misuse(UNTIL, f" must be {example}, not {text!r}")
    return calendar
