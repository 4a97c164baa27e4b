"""Keeping the rows in which columns have given values."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np

from iorjax._files.cells import (
    Cell,
    Column,
    as_exact,
    as_text,
    is_number,
    numeral,
    quoted,
    spelling,
)
from iorjax._files.columns.groups import likeness, refuse_alike
from iorjax._files.columns.numbers import decimal_mark
from iorjax._files.options import WHERE, Options, fault, misuse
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


def _same_number(cells: Column, value: str, options: Options, delimiter: str | None) -> set[Cell]:
    """The cells that hold just the number that `value` spells, with the column's decimal mark."""
    text = numeral(value)
    if not is_number(text):
        return set()
    texts = ["" if isinstance(cell, float) else numeral(cell) for cell in cells.values]
    mark = decimal_mark(cells, texts, options.decimal, delimiter)
    readings = (as_exact(text, own) for own in (mark, ".", ","))
    number = next(reading for reading in readings if reading is not None)
    return {
        cell
        for cell in set(cells.values)
        if as_exact(numeral(cell), "." if isinstance(cell, float) else mark) == number
    }


def _listed(cells: Column, rows: np.ndarray, most: int = 6) -> str:
    """The first few different values in these rows."""
    return quoted(dict.fromkeys(map(as_text, compress(cells.values, rows))), most)


def _holding(
    cells: Column, value: str, among: np.ndarray, options: Options, delimiter: str | None
) -> np.ndarray:
    """Which of the rows `among` these hold the value. It is an error if none does."""
    key = as_text if options.names == "exact" else spelling
    wanted, distinct = key(value), set(cells.values)
    named = {cell for cell in distinct if key(cell) == wanted}
    named = named or _same_number(cells, value, options, delimiter)
    # The same number may be written in other ways too, as 0.5 and 0.50 are.
    shared = likeness(cells, options)
    chosen = {shared[as_text(cell)] for cell in named}
    matches = {cell for cell in distinct if shared[as_text(cell)] in chosen}
    if options.names is None:
        refuse_alike(cells, sorted(set(map(as_text, matches))))
    found = among & np.fromiter(map(matches.__contains__, cells.values), bool, len(among))
    if not found.any():
        rows = "" if among.all() else "in the rows that the other conditions keep, "
        condition = Argument("where", f"{cells.name}={value}")
        held = _listed(cells, among, most=30)
        raise fault(condition, f" keeps no row; {rows}{cells.label} holds {held}")
    return found


def select(table: Table, wanted: dict[int, list[str]], options: Options, notes: list[str]) -> None:
    """Keep the rows that have one of the wanted values in each of these columns.

    The note lists the other values, so that a misspelling of a wanted one is seen.
    """
    kept = np.ones(len(table.rows), bool)
    others = []
    for column, values in wanted.items():
        cells = table.cells(column)
        holding = np.any(
            [_holding(cells, value, kept, options, table.delimiter) for value in values], 0
        )
        if (kept & ~holding).any():
            others.append(f"; it left out {_listed(cells, kept & ~holding)} in {cells.label}")
        kept = holding
    notes.append(Message(WHERE, f" kept {kept.sum():,} of {len(kept):,} rows", *others))
    table.keep(kept.tolist())
