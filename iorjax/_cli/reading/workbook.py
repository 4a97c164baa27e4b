"""Rows from an xlsx file."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from iorjax._cli.reading.cells import Cell, Seconds, folded


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.timedelta):
        return Seconds(value.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs record them wrongly
    return sheet.iter_rows(values_only=True)


def _choose(book: Any, name: str | None) -> Any:
    sheets = book.worksheets
    if name is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        chosen = [s for s in shown if any(type(v) in (int, float) for row in _rows(s) for v in row)]
        chosen = chosen or shown[:1]
    else:
        chosen = [sheet for sheet in sheets if folded(sheet.title) == folded(name)]
    if len(chosen) != 1:
        fault = (
            "several sheets hold numbers" if name is None else f"no one sheet is called {name!r}"
        )
        listed = ", ".join(repr(sheet.title) for sheet in chosen or sheets)
        raise LookupError(f"{fault}; name one of {listed} with --sheet")
    return chosen[0]


def read_workbook(content: bytes, sheet: str | None, max_bytes: int) -> list[list[Cell]]:
    """The values of one worksheet. A formula gives the value that was saved with it."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "xlsx files need the xlsx extra: run `pip install openpyxl`, or save the file as CSV"
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > max_bytes:
                raise LookupError(f"unpacked, it is larger than the limit of {max_bytes >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [list(map(_cell, row)) for row in _rows(_choose(book, sheet))]
    except Exception as error:  # a damaged archive fails in many ways
        if type(error) is LookupError:
            raise ValueError(str(error)) from None
        raise ValueError(f"it is not a readable xlsx file ({error}); save it as CSV") from None
