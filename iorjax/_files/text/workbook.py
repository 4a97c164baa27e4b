"""Rows from an xlsx file."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from iorjax._files.cells import Area, Cell, Grid, Merged, Seconds, folded, is_time
from iorjax._files.dates import is_date
from iorjax._files.options import SHEET, Options
from iorjax._files.text import decoding
from iorjax._messages import Argument, Message, message_of

if TYPE_CHECKING:  # openpyxl is optional
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet as Sheet

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)")
_HIDDEN = re.compile(rb"<(?:\w+:)?row [^>]*?hidden=.(?:1|true)[^>]*>")
_ROW_NUMBER = re.compile(rb" r=.(\d+)")


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.timedelta):
        return Seconds(value.total_seconds())
    if isinstance(value, datetime.time):  # how a duration of less than a day may be formatted
        since_midnight = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
        return Seconds(since_midnight.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A float would lose the last digits of a long serial number.
        return str(value) if isinstance(value, int) and abs(value) > 2**53 else float(value)
    return "" if value is None else str(value)


def _rows(sheet: "Sheet") -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some programs record them wrongly
    return (list(map(_cell, row)) for row in sheet.iter_rows(values_only=True))


def _could_hold_lifetimes(sheet: "Sheet", dated: bool) -> bool:
    """Whether a sheet has a number, even as text, or a duration. If `dated`, a date counts too."""
    cells = (cell for row in _rows(sheet) for cell in row if cell != "")
    return any(is_time(cell) or (dated and is_date(cell)) for cell in cells)


def _is_empty(sheet: "Sheet") -> bool:
    return all(cell == "" for row in _rows(sheet) for cell in row)


def _choose(book: "Workbook", options: Options, notes: list[str]) -> "Sheet":
    """The sheet that the options name, or else the one visible sheet that could hold lifetimes."""
    sheets = book.worksheets
    name = options.sheet
    if name is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        dated = options.since is not None
        fitting = [sheet for sheet in visible if _could_hold_lifetimes(sheet, dated)]
        fitting = fitting or visible[:1]
    else:
        fitting = [sheet for sheet in sheets if folded(sheet.title) == folded(name)]
    if len(fitting) != 1:
        why = "several sheets hold numbers" if name is None else f"no one sheet is called {name!r}"
        listed = ", ".join(repr(sheet.title) for sheet in fitting or sheets)
        raise LookupError(Message(f"{why}; name one of {listed} with ", SHEET))
    chosen = fitting[0]
    others = [sheet for sheet in sheets if sheet is not chosen]
    if name is None and not all(map(_is_empty, others)):
        notes.append(Message(f"read sheet {chosen.title!r} of {len(sheets)}; see ", SHEET))
    return chosen


def _fill_merged(rows: list[list[Cell]], used: list[bool], xml: bytes) -> Merged:
    """Copy each merged cell's value into the other `used` rows that it covers, and say where."""
    from openpyxl.utils import range_boundaries

    merged: dict[int, dict[int, Area]] = {}
    for area in _MERGED.findall(xml):
        column, top, _, bottom = range_boundaries(area.decode())  # these count from 1
        if top > len(rows) or column > len(rows[top - 1]):
            continue
        value = rows[top - 1][column - 1]
        # A row with nothing of its own is the lower half of the one above, and no new unit.
        for number in itertools.compress(range(top + 1, bottom + 1), used[top:bottom]):
            row = rows[number - 1]
            row += [""] * (column - len(row))
            row[column - 1] = value
            if value != "":
                merged.setdefault(number, {})[column - 1] = Area(
                    area.decode(), range(top, bottom + 1)
                )
    return merged


def _hidden_rows(used: list[bool], xml: bytes) -> list[int]:
    """The numbers, from 1, of the `used` rows that are hidden."""
    matches = (_ROW_NUMBER.search(tag) for tag in _HIDDEN.findall(xml))
    numbers = (int(match[1]) for match in matches if match)
    return [number for number in numbers if number <= len(used) and used[number - 1]]


def _as_shown(sheet: "Sheet", archive: zipfile.ZipFile, options: Options) -> Grid:
    """A sheet's rows, with a merged cell's value in each of its rows, and hidden ones as told.

    openpyxl tells of neither unless it loads every cell's style, so this looks in the XML itself.
    """
    rows = list(_rows(sheet))
    xml = archive.read(sheet._worksheet_path)
    used = [any(cell != "" for cell in row) for row in rows]
    merged = _fill_merged(rows, used, xml)
    hidden = _hidden_rows(used, xml)
    if hidden and options.hidden is None:
        found = (
            f"{len(hidden):,} row(s) are hidden, from row {hidden[0]}; say whether they count with "
        )
        choices = Argument("hidden", "read"), " or ", Argument("hidden", "skip")
        raise LookupError(Message(found, *choices))
    if options.hidden == "skip":
        for number in hidden:
            rows[number - 1] = []
    return Grid(rows, delimiter=None, merged=merged)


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
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > decoding.MAX_BYTES:
                limit = decoding.MAX_BYTES >> 20
                raise LookupError(f"unpacked, it is larger than the limit of {limit} MiB")
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
                sheet = _choose(book, options, notes)
                return _as_shown(sheet, archive, options)
    except Exception as error:  # a damaged archive fails in many ways
        if type(error) is LookupError:  # ours, unlike a KeyError or an IndexError
            raise ValueError(message_of(error)) from None
        raise ValueError(f"it is not a readable xlsx file ({error}); save it as CSV") from None
