"""Keeping the rows in which columns have given values."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np

from iorjax._files.cells import Cell, Column, as_number, as_text, folded, numeral, quoted
from iorjax._files.options import WHERE, fault, misuse
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message


def conditions(table: Table, where: Sequence[str]) -> dict[int, list[str]]:
    """The values that are wanted in each column, from texts such as "arm=B"."""
    wanted = defaultdict(list)
    for text in where:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise misuse(WHERE, f" takes COLUMN=VALUE, not {text!r}")
        wanted[table.find(name.strip(), "where")].append(value)
    return dict(wanted)


def _number(cell: Cell) -> float | None:
    text = numeral(cell)
    return as_number(text, "," if "," in text else ".")


def _listed(cells: Column, rows: np.ndarray, most: int = 6) -> str:
    """The first few different values in these rows."""
    return quoted(dict.fromkeys(map(as_text, compress(cells.values, rows))), most)


def _holding(cells: Column, value: str, among: np.ndarray) -> np.ndarray:
    """Which of the rows `among` these hold the value. It is an error if none does."""
    distinct = set(cells.values)
    matches = {cell for cell in distinct if folded(cell) == folded(value)}
    # Version 1.10 is not 1.1, so numbers are compared only if no cell is spelled like the value.
    if not matches and (number := _number(value)) is not None:
        matches = {cell for cell in distinct if _number(cell) == number}
    found = among & np.fromiter(map(matches.__contains__, cells.values), bool, len(among))
    if not found.any():
        rows = "" if among.all() else "in the rows that the other conditions keep, "
        condition = Argument("where", f"{cells.name}={value}")
        held = _listed(cells, among, most=30)
        raise fault(condition, f" keeps no row; {rows}{cells.label} holds {held}")
    return found


def select(table: Table, wanted: dict[int, list[str]], notes: list[str]) -> None:
    """Keep the rows that have one of the wanted values in each of these columns.

    The note lists the other values, so that a misspelling of a wanted one is seen.
    """
    kept = np.ones(len(table.rows), bool)
    others = []
    for column, values in wanted.items():
        cells = table.cells(column)
        holding = np.any([_holding(cells, value, kept) for value in values], axis=0)
        if (kept & ~holding).any():
            others.append(f"; it left out {_listed(cells, kept & ~holding)} in {cells.label}")
        kept = holding
    notes.append(Message(WHERE, f" kept {kept.sum():,} of {len(kept):,} rows", *others))
    table.keep(kept)
