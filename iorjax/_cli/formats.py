"""Results as programs read them: JSON and CSV."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

Columns = Mapping[str, Any]
"""Lists or arrays of one length, by name."""
Fields = dict[str, object]
"""A part of the JSON output. A named tuple in it is written as an object."""
_PIECE = 2**12
"""How many rows of a table are turned into text at a time. A million would take gigabytes."""

# What a spreadsheet would run as a formula, or rewrite as a number or a date.
_NOT_TEXT = re.compile(
    r"\s*[-=+@＝＋－＠]|[\t\r]|(?!(0|[1-9]\d{0,10})$)\s*[$€£(.,]?\d|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]?\d+$",
    re.IGNORECASE,
)


def _plain(value: Any) -> Any:
    """A value in Python's built-in types, with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def as_json(document: Mapping[str, Any]) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def _pieces(columns: Columns) -> Iterator[list[list[Any]]]:
    """The columns as lists of Python's own values, a few rows at a time."""
    first_column = next(iter(columns.values()))
    for start in range(0, len(first_column), _PIECE):
        parts = (column[start : start + _PIECE] for column in columns.values())
        yield [part.tolist() if hasattr(part, "tolist") else part for part in parts]


def json_table(about: Mapping[str, Any], columns: Columns) -> Iterator[str]:
    """The JSON of `about` with a last field, "rows", in pieces. It is laid out as by `as_json`."""
    # Python's quick encoder cannot indent, so the separator does that.
    encode = json.JSONEncoder(allow_nan=False, separators=(",\n      ", ": ")).encode

    def row_text(row: Iterable[object]) -> str:
        fields = dict(zip(columns, row, strict=True))
        without_braces = encode(fields)[1:-1]
        return f"    {{\n      {without_braces}\n    }}"

    without_rows = as_json({**about, "rows": []})
    yield without_rows.removesuffix("]\n}\n")  # which leaves the list of rows open
    for number, piece in enumerate(_pieces(columns)):
        rows = zip(*_plain(piece), strict=True)
        yield ",\n" if number else "\n"
        yield ",\n".join(map(row_text, rows))
    yield "\n  ]\n}\n"


def _csv_cell(value: object) -> object:
    """A value as a spreadsheet should get it: text stays text, and NaN is an empty cell."""
    if isinstance(value, str):
        return f"'{value}" if _NOT_TEXT.match(value) else value
    is_nan = value != value
    return "" if is_nan else value


def csv_table(columns: Columns, delimiter: str) -> Iterator[str]:
    def lines(rows: Iterable[Iterable[object]]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
        return text.getvalue()

    yield lines([columns.keys()])
    for piece in _pieces(columns):
        cells = [map(_csv_cell, column) for column in piece]
        yield lines(zip(*cells, strict=True))


def csv_encoding(columns: Columns) -> str:
    """UTF-8, with a byte order mark if any text is not ASCII.

    Without that mark, Excel reads the file in the local code page.
    """
    text_columns = [column for column in columns.values() if isinstance(column[0], str)]
    all_ascii = all("".join(texts).isascii() for texts in [columns.keys(), *text_columns])
    return "utf-8" if all_ascii else "utf-8-sig"
