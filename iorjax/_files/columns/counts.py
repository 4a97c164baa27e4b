"""How many units each row stands for."""

import numpy as np

from iorjax._files.cells import Column, as_text
from iorjax._files.columns.numbers import holds_durations, numbers
from iorjax._files.options import fault
from iorjax._limits import MAX_FAILURES, MAX_UNITS

_NONE = {"", "-", "–", "—"}
"""How a table shows that no unit failed, or left, at an age."""


def read_counts(
    cells: Column, timed: np.ndarray, decimal: str | None, delimiter: str | None
) -> np.ndarray:
    """A column's whole numbers of units. Every `timed` row, one with a time, must have one."""
    if holds_durations(cells):
        raise fault(f"{cells.label} holds durations, not numbers of units")
    counts = numbers(cells, decimal, delimiter)
    cells.refuse(timed & np.isnan(counts), "is missing; write how many units the row stands for")
    cells.refuse(counts < 0, "is negative, and a count is a number of units")
    cells.refuse(counts % 1 > 0, "is not a whole number of units")
    return counts


def check_totals(cells: Column, counts: np.ndarray, failed: np.ndarray, rows: np.ndarray) -> None:
    """Refuse the row that takes one sample past a limit."""
    units = np.minimum(counts[rows], MAX_UNITS + 1)  # so that their sum cannot overflow
    failures = units * failed[rows]
    limits = ((units, MAX_UNITS, "units"), (failures, MAX_FAILURES, "failures"))
    for amounts, limit, what in limits:
        too_many = np.cumsum(amounts) > limit
        if too_many.any():
            row = rows[too_many.argmax()]
            raise cells.error(row, f"takes the sample past the limit of {limit:,} {what}")


def read_table_counts(
    cells: Column, timed: np.ndarray, decimal: str | None, delimiter: str | None
) -> np.ndarray:
    """A life table's failures or survivors. There an empty cell, or a dash, is 0."""
    values = ["0" if as_text(cell) in _NONE else cell for cell in cells.values]
    return read_counts(cells._replace(values=values), timed, decimal, delimiter)
