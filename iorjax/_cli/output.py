"""Writing tables, JSON and files."""

import codecs
import csv
import io
import json
import math
import os
import re
import secrets
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from iorjax._cli.arguments import UsageError

Columns = Mapping[str, Any]
"""Lists or arrays of one length, by name."""
_PIECE = 2**12
"""How many rows of a table are turned into text at a time. A million would take gigabytes."""

# What a spreadsheet would run as a formula, or rewrite as a number or a date.
_NOT_TEXT = re.compile(
    r"\s*[-=+@＝＋－＠]|[\t\r]|(?!(0|[1-9]\d{0,10})$)\s*[$€£(.,]?\d|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]?\d+$",
    re.IGNORECASE,
)


def check_targets(arguments: Namespace) -> None:
    """Refuse, before any work, an output that could not be written or would destroy the input."""
    plot = getattr(arguments, "plot", None)
    input_file = getattr(arguments, "file", None)
    taken = [Path(input_file).resolve()] if input_file else []
    for flag, name in (("--output", arguments.output), ("--plot", plot)):
        if name is None:
            continue
        path = Path(name).resolve()
        if path.is_dir():
            raise ValueError(f"{flag} {name} is a folder")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} {name} lies in a folder that does not exist")
        if path in taken:
            raise ValueError(f"{flag} {name} would overwrite a file that this command uses")
        taken.append(path)
    if arguments.output and arguments.output.lower().endswith((".xlsx", ".xls")):
        raise UsageError("--output writes text; name a .csv file, which a spreadsheet opens")
    names_table = (arguments.output or "").lower().endswith((".csv", ".tsv"))
    if names_table and not arguments.has_table and arguments.format != "json":
        raise UsageError("this command writes a report and no table; name a .txt or .json file")
    if plot is None and getattr(arguments, "panels", None):
        raise UsageError("--panels chooses what --plot draws, so it needs --plot")
    if plot is not None:
        if Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise UsageError(f"--plot {plot} must end in .png, .pdf or .svg")
        if find_spec("matplotlib") is None:
            raise ImportError("--plot needs Matplotlib: run `pip install matplotlib`")


def write_file(name: str, pieces: Iterable[bytes]) -> None:
    """Write a file by way of a draft, so that a failure leaves the old file as it was."""
    if Path(name).exists() and not Path(name).is_file():  # a device or a pipe cannot be replaced
        with Path(name).open("wb") as stream:
            stream.writelines(pieces)
        return
    path = Path(name).resolve()
    draft = path.with_name(f".iorjax-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        # The error should name the user's file, and not the draft.
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        draft.unlink(missing_ok=True)


def chosen_format(arguments: Namespace) -> str:
    """The format that a flag or the output's name asks for."""
    if arguments.format:
        return arguments.format
    if arguments.output is None:
        return "table"
    by_suffix = {".json": "json", ".txt": "table", ".tsv": "tsv"}
    return by_suffix.get(Path(arguments.output).suffix.lower(), "csv")


def emit(arguments: Namespace, pieces: Iterable[str], encoding: str = "utf-8") -> None:
    """Write the pieces of a text to the ``--output`` file, or else to standard output."""
    if arguments.output is None:
        sys.stdout.writelines(pieces)
    else:
        write_file(arguments.output, codecs.iterencode(pieces, encoding))


def _plain(value: Any) -> Any:
    """A value in Python's built-in types, with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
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


def _json_table(about: Mapping[str, Any], columns: Columns) -> Iterator[str]:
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


def _csv_table(columns: Columns, delimiter: str) -> Iterator[str]:
    def lines(rows: Iterable[Iterable[object]]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
        return text.getvalue()

    yield lines([columns.keys()])
    for piece in _pieces(columns):
        cells = [map(_csv_cell, column) for column in piece]
        yield lines(zip(*cells, strict=True))


def _csv_encoding(columns: Columns) -> str:
    """UTF-8, with a byte order mark if any text is not ASCII.

    Without that mark, Excel reads the file in the local code page.
    """
    text_columns = [column for column in columns.values() if isinstance(column[0], str)]
    all_ascii = all("".join(texts).isascii() for texts in [columns.keys(), *text_columns])
    return "utf-8" if all_ascii else "utf-8-sig"


def printable(text: str) -> str:
    """A text from a file, with escapes for the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_table(columns: Columns, digits: int = 4) -> str:
    """Columns lined up for reading: text to the left, and numbers to the right."""

    def cell(value: object) -> str:
        if value is None or value != value:
            return "-"
        if isinstance(value, float):
            return f"{value:.{digits}g}"
        return printable(str(value))

    aligned = []
    for name, values in columns.items():
        cells = [name, *map(cell, values)]
        width = max(map(len, cells))
        side = "<" if isinstance(values[0], str) else ">"
        aligned.append([f"{text:{side}{width}}" for text in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*aligned, strict=True))


def emit_table(
    arguments: Namespace, columns: Columns, about: Mapping[str, Any], text: Callable[[], str]
) -> None:
    """Write a table as CSV, as JSON with the fields of `about`, or as the `text` for a reader."""
    kind = chosen_format(arguments)
    if kind == "json":
        emit(arguments, _json_table(about, columns))
    elif kind == "table":
        emit(arguments, [text()])
    else:
        delimiter = "\t" if kind == "tsv" else ","
        emit(arguments, _csv_table(columns, delimiter), _csv_encoding(columns))
