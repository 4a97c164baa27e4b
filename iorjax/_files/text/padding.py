"""Columns that were lined up for the eye, with extra tabs or spaces."""

import io
import re

import numpy as np

from iorjax._files.cells import Grid, Row, as_text, is_number
from iorjax._files.options import fault

_GAP = re.compile(r"\s{2,}")


def _without_empty_cells(
    names: list[str], rows: list[Row], numbers: list[int], tabs: bool
) -> list[Row] | None:
    """The names and rows closed up, if their empty cells are padding and not missing values.

    The sign of padding is a value under no name, in a row that has one value for each name.
    """
    lengths = set(map(len, rows))
    named = {i for i, name in enumerate(names) if name}
    gapped = bool(named) and len(named) <= max(named) - min(named)
    if not gapped and not (tabs and len(lengths | {len(names)} - {0}) > 1):
        return None
    places = [tuple(i for i, cell in enumerate(row) if as_text(cell)) for row in rows]
    patterns = set(places)
    if not gapped and len(lengths) == 1 < len(patterns):
        return None
    starts_filled = all(pattern[0] == 0 for pattern in patterns)
    if not names:
        if not (starts_filled and len(set(map(len, patterns))) == 1 < len(patterns)):
            return None
        return [[], *([row[i] for i in place] for row, place in zip(rows, places, strict=True))]
    if starts_filled and not names[0] and max(map(len, patterns)) > len(named):
        named.add(0)  # pandas' row numbers
    full = [pattern for pattern in patterns if len(pattern) == len(named)]
    if max(map(len, patterns)) > len(named) or all(set(pattern) == named for pattern in full):
        return None
    for number, place in zip(numbers, places, strict=True):
        if len(place) < len(named):
            raise fault(
                f"the columns are padded with empty cells, and row {number} has {len(place)} "
                f"value(s) for {len(named)} names; write NA in place of each that is missing"
            )
    closed = ([row[i] for i in place] for row, place in zip(rows, places, strict=True))
    return [[names[i] for i in sorted(named)], *closed]


def _by_position(lines: list[str]) -> list[Row] | None:
    """Lines split at wide gaps, if those give each line the same columns."""
    rows = [_GAP.split(line.strip()) for line in lines]
    if len(set(map(len, rows))) > 1:  # an empty cell shows only by where the others stand
        used = np.zeros(max(map(len, lines)), bool)
        for start, end in {m.span() for line in lines for m in re.finditer(r"\S+", line)}:
            used[start:end] = True
        outline = "".join(np.where(used, "x", " "))
        spans = [m.span() for m in re.finditer(r"x+( x+)*", outline)]
        rows = [[line[start:end].strip() for start, end in spans] for line in lines]
    for cell in {cell for row in rows for cell in row if " " in cell}:
        if _GAP.search(cell) or all(map(is_number, cell.split())):
            return None
    return [list(row) for row in rows] if len(rows[0]) > 1 and all(rows[0][1:]) else None


def realign(
    grid: Grid, header: int | None, rows: list[Row], numbers: list[int], notes: list[str]
) -> tuple[list[str], list[Row]]:
    """The names and the rows of data, with each value under its name."""
    names = [] if header is None else [as_text(cell) for cell in grid.rows[header]]
    if grid.delimiter != " ":
        table = _without_empty_cells(names, rows, numbers, grid.delimiter == "\t")
        if table is not None:
            notes.append("the columns are padded with empty cells, which were passed over")
    else:
        table = None
        lengths = set(map(len, rows))
        if len(lengths | {len(names)} - {0}) > 1 and '"' not in grid.text:
            lines = io.StringIO(grid.text.expandtabs(), newline=None).readlines()
            wanted = numbers if header is None else [header + 1, *numbers]
            table = _by_position([lines[number - 1] for number in wanted])
            table = [[], *table] if table and header is None else table
        width = len(names) or max(lengths)
        if table is None and min(lengths) < width:
            short = [n for n, row in zip(numbers, rows, strict=True) if len(row) < width]
            notes.append(
                f"{len(short):,} row(s), from row {short[0]}, have fewer than {width} values, and "
                "their last columns were taken as empty; write NA for a missing value elsewhere"
            )
    return (names, rows) if table is None else ([as_text(cell) for cell in table[0]], table[1:])
