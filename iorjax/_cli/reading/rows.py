"""From a file's bytes to rows of cells."""

import codecs
import csv
import io
import os
import re
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from iorjax._cli.arguments import UsageError
from iorjax._cli.reading.cells import is_missing, is_number
from iorjax._cli.reading.workbook import read_workbook

MAX_BYTES = 2**28
MAX_ROWS = 10**7
_SNIFFED_ROWS = 500
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file", b"\x1f\x8b": "compressed"}


def _read_bytes(name: str | None) -> bytes:
    too_large = ValueError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB")
    if name is None and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("give a FILE, - for standard input, or --dataset NAME")
    if name is None or name == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        with open(name, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise too_large
            content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise too_large
    if name is None and not content:
        raise UsageError("standard input is empty; give a FILE or --dataset NAME")
    return content


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4 > 8 * head[1 - offset :: 2].count(0):
            return encoding
    return None


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise UsageError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"byte {error.start} is not {encoding}; see --encoding") from None
        readable = content[: 2**20].decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f\ufffd]", readable)) > 3 * readable.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise ValueError(f"line {line} is not UTF-8 like the rest; see --encoding") from None
        # Digits are the same in every code page, so a wrong guess can only garble names.
        text = content.decode("cp1252", "backslashreplace")
        notes.append("the file is not UTF-8, and was read as Windows-1252; see --encoding")
    if "\0" in text:
        raise ValueError("it is not a text or xlsx file; save it as CSV")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _records(text: str, delimiter: str | None, strict: bool = False) -> Iterator[list[str]]:
    lines: Any = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True, strict=strict)


def _head(text: str, delimiter: str | None) -> list[list[str]]:
    """The first rows that hold anything."""
    rows = (row for row in _records(text[: 2**20], delimiter) if any(map(str.strip, row)))
    try:
        return list(islice(rows, _SNIFFED_ROWS))
    except csv.Error:
        return []


def _width(rows: list[list[str]]) -> int:
    """The usual number of cells in the rows that hold a number."""
    widths = Counter(len(row) for row in rows if any(map(is_number, row)))
    return max(widths or Counter(map(len, rows)), key=lambda k: (widths[k], k), default=1)


def _sniff(text: str, arguments: Namespace) -> str | None:
    """The delimiter, or None for a bare column.

    Python's own sniffer takes a decimal comma, or even a digit, for one.
    """
    for delimiter in "\t;|":
        rows = [row for row in _head(text, delimiter) if re.search(r"\d", "".join(row))]
        if _width(rows) > 1 and 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            return delimiter
    lines = [row[0] for row in _head(text, None)]
    numbers = [line for line in lines if is_number(line)]
    if 2 * len(numbers) <= sum(not is_missing(line) for line in lines) - 3 or not numbers:
        return next((d for d in ", " if _width(_head(text, d)) > 1), None)

    # Most lines read as one number each, as 12,5 does. Are they two columns all the same?
    if any(not is_number(line) and all(map(is_number, line.split(","))) for line in lines):
        return ","
    above = lines[: lines.index(numbers[0])]
    commas = sum("," in line for line in numbers)
    wants_columns = arguments.event is not None or arguments.by is not None
    if wants_columns:
        return "," if commas else " "
    doubtful = False
    if 2 * commas > len(numbers) and above:
        doubtful = len(next(_records(above[-1], ","))) == _width(_head(text, ",")) > 1
        spaced = ", " in above[-1]  # as in "Time, hours"
        if doubtful and commas == len(numbers) and not spaced and arguments.decimal is None:
            return ","
    elif commas == len(lines):
        if arguments.column is not None and arguments.decimal is None:
            return ","
        doubtful = not any("." in number for number in numbers)
    spaces = all(" " in number.strip() for number in numbers)
    if (doubtful or spaces) and arguments.decimal is None:
        raise ValueError(
            f"{numbers[0].strip()!r} could be one number or two columns; for one number give "
            f"--decimal point or --decimal comma, and for columns --delimiter "
            + ("space" if spaces else ",")
        )
    return "," if commas == 0 and _width(_head(text, ",")) > 1 else None


def _split(text: str, delimiter: str | None) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(_records(text, delimiter, strict=True))
    except csv.Error as error:
        fault = ValueError(f"row {len(rows) + 1} has a stray quote or a huge cell ({error})")
        try:
            rows = list(_records(text, delimiter))
        except csv.Error:
            raise fault from None
        if any("\n" in cell for row in rows for cell in row):  # it has swallowed other rows
            raise fault from None
    return rows


def read_rows(arguments: Namespace, notes: list[str]) -> tuple[list[list[Any]], str | None]:
    """Every row of the file, empty ones included, and the delimiter between their cells."""
    content = _read_bytes(arguments.file)
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise ValueError(f"it is {kind}; save it as CSV or xlsx")
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, arguments.sheet, MAX_BYTES), None
    if arguments.sheet is not None:
        raise UsageError("--sheet is for xlsx files, and this is text")
    text = _decode(content, arguments.encoding, notes)
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows")
    delimiter = _DELIMITER_NAMES.get(arguments.delimiter, arguments.delimiter)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):  # Excel's hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    # A lone pair of quotes is how pandas spells a missing value in a bare column.
    text = re.sub(r'(?m)^""(?=\r?$)', "NA", text) if '""' in text else text
    if delimiter is None:
        delimiter = _sniff(text, arguments)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise UsageError("--delimiter must be one character, tab or space")
    return _split(text, delimiter), delimiter
