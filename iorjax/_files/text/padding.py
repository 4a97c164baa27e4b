"""Columns that were lined up for the eye, with extra tabs or spaces."""

import io
import re
from itertools import pairwise

import numpy as np

from iorjax._files.cells import Grid, Row, as_text, is_time
from iorjax._files.options import Options, fault
from iorjax._messages import Argument

_GAP = re.compile(r"\s{2,}")


_Aligned = tuple[list[str], list[Row]]
"""The names, of which there may be none, and the rows of data."""


def _is_ragged(names: list[str], lengths: set[int]) -> bool:
    """Whether rows of these lengths differ from each other, or from the names if there are any."""
    if names:
        lengths = lengths | {len(names)}
    return len(lengths) > 1


def _closed_up(rows: list[Row], places: list[tuple[int, ...]]) -> list[Row]:
    """Each row with only the cells at its own `places`."""
    return [[row[i] for i in place] for row, place in zip(rows, places, strict=True)]


def _without_empty_cells(
    names: list[str], rows: list[Row], numbers: list[int], tabs: bool
) -> _Aligned | None:
    """The names and rows closed up, if their empty cells are padding and not missing values.

    The sign of padding is a value under no name, in a row that has one value for each name.
    """
    lengths = set(map(len, rows))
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


def _by_position(text: str, header: int | None, numbers: list[int]) -> _Aligned | None:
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
    rows: list[Row],
    numbers: list[int],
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

    lengths = set(map(len, rows))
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
