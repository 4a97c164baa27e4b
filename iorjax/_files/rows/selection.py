"""Keeping the rows in which columns have given values."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from iorjax._files.cells import Cell, Column, as_number, as_text, folded, numeral, quoted
from iorjax._files.options import WHERE, fault, misuse
from iorjax._files.text.table import Table
from iorjax._messages import Argument


def conditions(table: Table, where: Sequence[str]) -> dict[int, list[str]]:
    """The values that are wanted in each column, from texts such as "arm=B"."""
    wanted = defaultdict(list)
    for text in where:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise misuse(WHERE, f" takes COLUMN=VALUE, not {text!r}")
        wanted[table.find(name.strip(), "where")].append(value)
    return dict(wanted)


def _keys(cell: Cell) -> set[str | float]:
    """What a cell is matched by: its text in any case and spacing, and its value as a number."""
    text = numeral(cell)
    number = as_number(text, ".") if "," not in text else as_number(text, ",")
    return {folded(cell)} if number is None else {folded(cell), number}


def _holding(cells: Column, value: str, among: np.ndarray) -> np.ndarray:
    """Which of the rows `among` these hold the value. It is an error if none does."""
    keys = _keys(value)
    matches = {cell for cell in set(cells.values) if _keys(cell) & keys}
    found = among & np.fromiter(map(matches.__contains__, cells.values), bool, len(among))
    if not found.any():
        held = dict.fromkeys(
            as_text(cell) for cell, kept in zip(cells.values, among, strict=True) if kept
        )
        rows = "" if among.all() else "in the rows that the other conditions keep, "
        condition = Argument("where", f"{cells.name}={value}")
        raise fault(condition, f" keeps no row; {rows}{cells.label} holds {quoted(held, 30)}")
    return found


def select(table: Table, wanted: dict[int, list[str]]) -> None:
    """Keep the rows that have one of the wanted values in each of these columns."""
    kept = np.ones(len(table.rows), bool)
    for column, values in wanted.items():
        cells = table.cells(column)
        kept = np.any([_holding(cells, value, kept) for value in values], axis=0)
    table.keep(kept)
