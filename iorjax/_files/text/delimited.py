"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from iorjax._files.cells import Grid, is_missing, is_number
from iorjax._files.columns.numbers import EITHER_MARK
from iorjax._files.options import DELIMITER, Options, fault, misuse
from iorjax._messages import Argument

MAX_ROWS = 10**7
_SNIFFED_ROWS = 500
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _records(text: str, delimiter: str | None, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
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


def _sniff(text: str, options: Options) -> str | None:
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
    wants_columns = options.columns().keys() - {"column"}
    if wants_columns:
        return "," if commas else " "
    doubtful = False
    if 2 * commas > len(numbers) and above:
        doubtful = len(next(_records(above[-1], ","))) == _width(_head(text, ",")) > 1
        spaced = ", " in above[-1]  # as in "Time, hours"
        if doubtful and commas == len(numbers) and not spaced and options.decimal is None:
            return ","
    elif commas == len(lines):
        if options.column is not None and options.decimal is None:
            return ","
        doubtful = not any("." in number for number in numbers)
    spaces = all(" " in number.strip() for number in numbers)
    if (doubtful or spaces) and options.decimal is None:
        raise fault(
            f"{numbers[0].strip()!r} could be one number or two columns; for one number give ",
            EITHER_MARK,
            ", and for columns ",
            Argument("delimiter", "space" if spaces else ","),
        )
    return "," if commas == 0 and _width(_head(text, ",")) > 1 else None


def _split(text: str, delimiter: str | None) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(_records(text, delimiter, strict=True))
    except csv.Error as error:
        stray = fault(f"row {len(rows) + 1} has a stray quote or a huge cell ({error})")
        try:
            rows = list(_records(text, delimiter))
        except csv.Error:
            raise stray from None
        if any("\n" in cell for row in rows for cell in row):  # it has swallowed other rows
            raise stray from None
    return rows


def split_text(text: str, options: Options) -> Grid:
    """Every row of the text, empty ones included."""
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise fault(f"it has more than the limit of {MAX_ROWS:,} rows")
    delimiter = _DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):  # Excel's hint
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    # A lone pair of quotes is how pandas spells a missing value in a bare column.
    text = re.sub(r'(?m)^""(?=\r?$)', "NA", text) if '""' in text else text
    if delimiter is None:
        delimiter = _sniff(text, options)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise misuse(DELIMITER, " must be one character, tab or space")
    return Grid(_split(text, delimiter), delimiter, text if delimiter == " " else "")
