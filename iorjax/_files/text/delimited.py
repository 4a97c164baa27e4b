"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from iorjax._files.cells import Grid, is_missing, is_time
from iorjax._files.columns.numbers import EITHER_MARK
from iorjax._files.options import DELIMITER, Options, fault, misuse
from iorjax._messages import Argument

MAX_ROWS = 10**7
_SNIFFED_ROWS = 500
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _records(text: str, delimiter: str | None, strict: bool = False) -> Iterator[list[str]]:
    """The cells of each row. With no delimiter, a whole line is one cell."""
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
    """The usual number of cells in the rows that hold a number, or else the most in any row."""
    widths = Counter(len(row) for row in rows if any(map(is_time, row)))
    if not widths:
        return max(map(len, rows), default=1)
    return max(widths, key=lambda width: (widths[width], width))


def _sniff(text: str, options: Options) -> str | None:
    """Guess the delimiter. None means that the text is a single column.

    Python's own sniffer takes a decimal comma, or even a digit, for one.
    """
    # These cannot be part of a number, as a comma or a space can.
    for delimiter in "\t;|":
        rows = [row for row in _head(text, delimiter) if re.search(r"\d", "".join(row))]
        divided = sum(len(row) > 1 for row in rows)
        if _width(rows) > 1 and 2 * divided >= len(rows):
            return delimiter
    lines = [row[0] for row in _head(text, None)]
    numbers = [line for line in lines if is_time(line)]
    present = sum(not is_missing(line) for line in lines)
    if numbers and 2 * len(numbers) > present - 3:  # a few lines may be titles and names
        return _sniff_among_numbers(text, lines, numbers, options)
    by_commas = _head(text, ",")
    # Commas in a title alone, as in the call that R prints, do not part the columns.
    only_in_title = len(by_commas) > 2 and all(len(row) == 1 for row in by_commas[1:])
    spaced = _width(_head(text, " ")) > 1
    if _width(by_commas) > 1 and not (only_in_title and spaced):
        return ","
    return " " if spaced else None


def _sniff_among_numbers(
    text: str, lines: list[str], numbers: list[str], options: Options
) -> str | None:
    """Guess the delimiter when most of the first `lines` read as `numbers`.

    A line such as 12,5 or 12 500 may be one number or two columns.
    """
    if any(not is_time(line) and all(map(is_time, line.split(","))) for line in lines):
        return ","
    with_comma = sum("," in number for number in numbers)
    wants_columns = options.columns().keys() - {"column"}
    if wants_columns:
        return "," if with_comma else " "

    above = lines[: lines.index(numbers[0])]
    mark_unknown = options.decimal is None
    doubtful = False
    if 2 * with_comma > len(numbers) and above:
        header = above[-1]
        names = next(_records(header, ","))
        doubtful = len(names) > 1 and len(names) == _width(_head(text, ","))
        could_be_one_name = ", " in header  # as in "Time, hours"
        if doubtful and with_comma == len(numbers) and not could_be_one_name and mark_unknown:
            return ","
    elif with_comma == len(lines):
        if options.column is not None and mark_unknown:
            return ","
        doubtful = not any("." in number for number in numbers)
    all_spaced = all(" " in number.strip() for number in numbers)
    if (doubtful or all_spaced) and mark_unknown:
        delimiter = "space" if all_spaced else ","
        raise fault(
            f"{numbers[0].strip()!r} could be one number or two columns; for one number give ",
            EITHER_MARK,
            ", and for columns ",
            Argument("delimiter", delimiter),
        )
    if with_comma == 0 and _width(_head(text, ",")) > 1:
        return ","
    return None


def _split(text: str, delimiter: str | None) -> list[list[str]]:
    """All the rows. A stray quote is forgiven unless it joins several lines into one cell."""
    rows: list[list[str]] = []
    try:
        rows.extend(_records(text, delimiter, strict=True))  # keeps the rows before an error
    except csv.Error as error:
        stray = fault(f"row {len(rows) + 1} has a stray quote or a huge cell ({error})")
        try:
            rows = list(_records(text, delimiter))
        except csv.Error:
            raise stray from None
        if any("\n" in cell for row in rows for cell in row):
            raise stray from None
    return rows


def split_text(text: str, options: Options) -> Grid:
    """Every row of the text, empty ones included."""
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise fault(f"it has more than the limit of {MAX_ROWS:,} rows")
    delimiter = _DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)  # Excel's hint
    if declared:
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    # A lone pair of quotes is how pandas spells a missing value in a bare column.
    if '""' in text:
        text = re.sub(r'(?m)^""(?=\r?$)', "NA", text)
    if delimiter is None:
        delimiter = _sniff(text, options)
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise misuse(DELIMITER, " must be one character, tab or space")
    rows = _split(text, delimiter)
    if delimiter == " ":
        return Grid(rows, delimiter, text)
    return Grid(rows, delimiter)
