"""From text to rows of cells, also where columns were lined up for the eye."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from iorjax._files.cells import Grid, Row, as_text, is_missing, is_time
from iorjax._files.columns.numbers import EITHER_MARK
from iorjax._files.options import DELIMITER, Options, fault, misuse
from iorjax._files.text.rows import PackedRows
from iorjax._messages import Argument

_GAP = re.compile(r"\s{2,}")


_Aligned = tuple[list[str], Sequence[Row]]
"""The names, of which there may be none, and the rows of data."""


def _is_ragged(names: list[str], lengths: set[int]) -> bool:
    """Whether rows of these lengths differ from each other, or from the names if there are any."""
    if names:
        lengths = lengths | {len(names)}
    return len(lengths) > 1


def _closed_up(rows: PackedRows, places: list[tuple[int, ...]]) -> list[Row]:
    """Each row with only the cells at its own `places`."""
    return [[row[i] for i in place] for row, place in zip(rows, places, strict=True)]


def _without_empty_cells(
    names: list[str], rows: PackedRows, numbers: np.ndarray, tabs: bool
) -> _Aligned | None:
    """The names and rows closed up, if their empty cells are padding and not missing values.

    The sign of padding is a value under no name, in a row that has one value for each name.
    """
    lengths = rows.lengths()
    named = {i for i, name in enumerate(names) if name}
    names_have_gaps = bool(named) and len(named) <= max(named) - min(named)
    if not names_have_gaps and not (tabs and _is_ragged(names, lengths)):
        return None

    # Where each row has its values, and the different patterns that those places make.
    places = [tuple(i for i, cell in enumerate(row) if as_text(cell)) for row in rows]
    patterns = set(places)
    if not names_have_gaps and len(lengths) == 1 and len(patterns) > 1:
        return None
    value_counts = set(map(len, patterns))
    starts_filled = all(pattern[0] == 0 for pattern in patterns)
    if not names:
        if starts_filled and len(value_counts) == 1 and len(patterns) > 1:
            return [], _closed_up(rows, places)
        return None

    if starts_filled and not names[0] and max(value_counts) > len(named):
        named.add(0)  # pandas' row numbers
    if max(value_counts) > len(named):
        return None
    complete = [pattern for pattern in patterns if len(pattern) == len(named)]
    if all(set(pattern) == named for pattern in complete):
        return None
    for number, place in zip(numbers, places, strict=True):
        if len(place) < len(named):
            raise fault(
                f"the columns are padded with empty cells, and row {number} has {len(place)} "
                f"value(s) for {len(named)} names; write NA in place of each that is missing"
            )
    return [as_text(names[i]) for i in sorted(named)], _closed_up(rows, places)


def _column_spans(lines: list[str]) -> list[tuple[int, int]]:
    """Where each column starts and ends. Between two, every line has at least two spaces."""
    words = {word.span() for line in lines for word in re.finditer(r"\S+", line)}
    used = np.zeros(max(map(len, lines)), bool)
    for start, end in words:
        used[start:end] = True
    outline = "".join(np.where(used, "x", " "))
    return [column.span() for column in re.finditer(r"x+( x+)*", outline)]


def _split_at_gaps(lines: list[str]) -> list[Row] | None:
    """Lines split at wide gaps, if those give each line the same columns."""
    rows = [_GAP.split(line.strip()) for line in lines]
    if len(set(map(len, rows))) > 1:  # an empty cell shows only by where the others stand
        spans = _column_spans(lines)
        rows = [[line[start:end].strip() for start, end in spans] for line in lines]
    with_spaces = {cell for row in rows for cell in row if " " in cell}
    for cell in with_spaces:
        if _GAP.search(cell) or all(map(is_time, cell.split())):  # it is really several cells
            return None
    first = rows[0]
    if len(first) > 1 and all(first[1:]):
        return list(rows)
    return None


def _right_aligned_names(header: str, data: list[str]) -> list[str] | None:
    """Names with spaces in them, if each ends just above its values, as R prints a table."""
    layouts = {tuple(word.end() for word in re.finditer(r"\S+", line)) for line in data}
    if len(layouts) != 1:
        return None
    (ends,) = layouts
    word_ends = [word.end() for word in re.finditer(r"\S+", header)]
    if len(data) < 2 or not set(ends) <= set(word_ends) or ends[-1] != word_ends[-1]:
        return None
    return [header[start:end].strip() for start, end in pairwise((0, *ends))]


def _by_position(text: str, header: int | None, numbers: np.ndarray) -> _Aligned | None:
    """The names and the rows with these `numbers`, split afresh by where their values stand."""
    lines = io.StringIO(text.expandtabs(), newline=None).readlines()
    data = [lines[number - 1] for number in numbers]
    if header is None:
        rows = _split_at_gaps(data)
        return None if rows is None else ([], rows)
    rows = _split_at_gaps([lines[header], *data])
    if rows is None:
        aligned = _right_aligned_names(lines[header], data)
        return None if aligned is None else (aligned, [line.split() for line in data])
    names = [as_text(cell) for cell in rows[0]]
    return names, rows[1:]


def realign(
    grid: Grid,
    header: int | None,
    rows: PackedRows,
    numbers: np.ndarray,
    options: Options,
    notes: list[str],
) -> _Aligned:
    """The names and the rows of data, with each value under its name."""
    names = [] if header is None else [as_text(cell) for cell in grid.rows[header]]
    if grid.delimiter != " ":
        aligned = _without_empty_cells(names, rows, numbers, tabs=grid.delimiter == "\t")
        if aligned is None:
            return names, rows
        notes.append("the columns are padded with empty cells, which were passed over")
        return aligned

    lengths = rows.lengths()
    if _is_ragged(names, lengths) and '"' not in grid.text:
        aligned = _by_position(grid.text, header, numbers)
        if aligned is not None:
            return aligned
    width = len(names) or max(lengths)
    if min(lengths) < width and width > 2 and options.delimiter is None:
        short = next(number for number, row in zip(numbers, rows, strict=True) if len(row) < width)
        raise fault(
            f"row {short} has fewer than {width} values, and spaces do not show which is missing; "
            "write NA in its place, or if only last columns are ever empty, give ",
            Argument("delimiter", "space"),
        )
    return names, rows


MAX_ROWS = 10**7
_SNIFFED_ROWS = 500
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _records(text: str, delimiter: str | None, strict: bool = False) -> Iterator[list[str]]:
    """The cells of each row. With no delimiter, a whole line is one cell."""
    # A StringIO would first copy the text, at four bytes for each character.
    content = io.BytesIO(text.encode(errors="surrogatepass"))
    lines: Iterator[str] = io.TextIOWrapper(content, "utf-8", "surrogatepass")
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


def _split(text: str, delimiter: str | None) -> PackedRows:
    """All the rows. A stray quote is forgiven unless it joins several lines into one cell."""
    try:
        return PackedRows.of(_records(text, delimiter, strict=True))
    except csv.Error as error:
        lengths: list[int] = []
        with suppress(csv.Error):  # which keeps those of the rows before it
            lengths.extend(map(len, _records(text, delimiter, strict=True)))
        stray = fault(f"row {len(lengths) + 1} has a stray quote or a huge cell ({error})")
    try:
        rows = PackedRows.of(_records(text, delimiter))
    except csv.Error:
        raise stray from None
    if any("\n" in str(cell) for cell in rows.cells):
        raise stray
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
