"""Rows from an xlsx file."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from iorjax._files.cells import Cell, Grid, Seconds, folded, is_number
from iorjax._files.dates import is_date
from iorjax._files.options import SHEET, Options
from iorjax._files.text import decoding
from iorjax._messages import Message, message_of

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)")
_HIDDEN = re.compile(rb"<(?:\w+:)?row [^>]*?hidden=.(?:1|true)[^>]*>")
_ROW_NUMBER = re.compile(rb" r=.(\d+)")


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.timedelta):
        return Seconds(value.total_seconds())
    if isinstance(value, datetime.time):  # how a duration of less than a day may be formatted
        return _cell(datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some programs record them wrongly
    return (list(map(_cell, row)) for row in sheet.iter_rows(values_only=True))


def _could_hold_lifetimes(sheet: Any, dated: bool) -> bool:
    """Whether it has a number, even one stored as text, a duration, or a date if those count."""
    cells = (cell for row in _rows(sheet) for cell in row if cell != "")
    return any(is_number(cell) or (dated and is_date(cell)) for cell in cells)


def _choose(book: Any, options: Options, notes: list[str]) -> Any:
    sheets = book.worksheets
    name = options.sheet
    if name is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        chosen = [s for s in shown if _could_hold_lifetimes(s, options.since is not None)]
        chosen = chosen or shown[:1]
    else:
        chosen = [sheet for sheet in sheets if folded(sheet.title) == folded(name)]
    if len(chosen) != 1:
        why = "several sheets hold numbers" if name is None else f"no one sheet is called {name!r}"
        listed = ", ".join(repr(sheet.title) for sheet in chosen or sheets)
        raise LookupError(Message(f"{why}; name one of {listed} with ", SHEET))
    others = (row for sheet in sheets if sheet is not chosen[0] for row in _rows(sheet))
    if name is None and any(cell != "" for row in others for cell in row):
        notes.append(Message(f"read sheet {chosen[0].title!r} of {len(sheets)}; see ", SHEET))
    return chosen[0]


def _as_shown(sheet: Any, archive: zipfile.ZipFile, notes: list[str]) -> list[list[Cell]]:
    """A sheet's rows, with a merged cell's value in each of its rows, and a note of hidden ones.

    openpyxl tells of neither unless it loads every cell's style, so this looks in the XML itself.
    """
    from openpyxl.utils import range_boundaries

    rows = list(_rows(sheet))
    source = archive.read(sheet._worksheet_path)
    used = [any(cell != "" for cell in row) for row in rows]
    for area in _MERGED.findall(source):
        column, top, _, bottom = range_boundaries(area.decode())
        if top <= len(rows) and column <= len(rows[top - 1]):
            # A row with nothing of its own is the lower half of the one above, and no new unit.
            for row in itertools.compress(rows[top:bottom], used[top:bottom]):
                row += [""] * (column - len(row))
                row[column - 1] = rows[top - 1][column - 1]
    numbers = (_ROW_NUMBER.search(tag) for tag in _HIDDEN.findall(source))
    hidden = [k for found in numbers if found and (k := int(found[1])) <= len(rows) and used[k - 1]]
    if hidden:
        notes.append(
            f"{len(hidden):,} hidden row(s), from row {hidden[0]}, were read like the others; to "
            "leave out what a filter hides, copy the visible rows to a new sheet"
        )
    return rows


def read_workbook(content: bytes, options: Options, notes: list[str]) -> Grid:
    """The values of one worksheet. A formula gives the value that was saved with it."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "xlsx files need the xlsx extra: run `pip install openpyxl`, or save the file as CSV"
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > decoding.MAX_BYTES:
                limit = decoding.MAX_BYTES >> 20
                raise LookupError(f"unpacked, it is larger than the limit of {limit} MiB")
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
                return Grid(_as_shown(_choose(book, options, notes), archive, notes), None)
    except Exception as error:  # a damaged archive fails in many ways
        if type(error) is LookupError:
            raise ValueError(message_of(error)) from None
        raise ValueError(f"it is not a readable xlsx file ({error}); save it as CSV") from None
