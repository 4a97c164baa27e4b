"""Rows that are left out. Survivors are the likeliest to lack a cell, and results need them."""

import numpy as np

from iorjax._files.cells import is_missing
from iorjax._files.columns import hints
from iorjax._files.options import COLUMN, LAST_SEEN, UNTIL, fault
from iorjax._files.text.table import Table
from iorjax._messages import Message

_TWO_COLUMNS = Message(
    "name the column of the failures' times with ",
    COLUMN,
    ", and that of the others' with ",
    LAST_SEEN,
)


def refuse_open_ends(table: Table, column: int, running: np.ndarray) -> None:
    """Stop at units that have started, and have neither an end date nor a failure."""
    if running.any():
        raise fault(
            f"{running.sum():,} row(s), from row {table.numbers[running.argmax()]}, have no date "
            f"in {table.label(column)}; if those units are still running, say on what date with ",
            UNTIL,
            ", and otherwise delete the rows",
        )


def check_censored(
    table: Table,
    columns: dict[str, int],
    censored: np.ndarray,
    timed: np.ndarray,
    used: np.ndarray,
    notes: list[str],
) -> None:
    """Stop if every censored row is left out, and say so if some are."""
    lost = censored & ~used
    if not lost.any():
        return
    which = f"{lost.sum():,} row(s), from row {table.numbers[lost.argmax()]}"
    if (censored & used).any():
        notes.append(f"censored units are among those left out for a missing cell: {which}")
        return
    if timed[lost].any():
        lack = f"no group in {table.label(columns['by'])}"
        cure = "give each its group"
    elif "since" in columns:
        lack = f"no date in {table.label(columns['since'])}"
        cure = "give each its start"
    else:
        pair = None if "after" in columns else hints.bounds(table)
        lack = f"no time in {table.label(columns['column'])}"
        cure = hints.about_bounds(table, pair) if pair else _TWO_COLUMNS
    raise fault(
        f"the units still running have {lack} ({which}), and leaving them out would remove every "
        "censored unit; ",
        cure,
    )


def check_balance(table: Table, column: int, flags: np.ndarray, timed: np.ndarray) -> None:
    """Stop if it is mostly the failures that lack a time, or mostly the survivors."""
    for flag, who in ((1, "failures"), (0, "units still running")):
        own, others = timed[flags == flag], timed[flags == 1 - flag]
        if 2 * own.sum() < len(own) and 2 * others.sum() >= len(others):
            found = f"{np.sum(~own):,} of the {len(own):,} rows of {who} lack a time in "
            why = f"{table.label(column)}, and leaving them out would bias the result; "
            raise fault(found, why, "write their times, or ", _TWO_COLUMNS)


def check_unmarked(
    table: Table, columns: dict[str, int], unused: list[int], timed: np.ndarray
) -> None:
    """With no column of events named, stop if another has times for just the rows that lack one."""
    if timed.all():
        return
    for column in unused:
        missing = np.array([is_missing(cell) for cell in table.column(column)])
        if (missing == timed).all() and hints.holds_times(table, column):
            raise fault(
                f"if the units still running have no time in {table.label(columns['column'])} but "
                f"one in {table.label(column)}, leaving them out would remove every censored unit; "
                "name that column with ",
                LAST_SEEN,
                hints.or_ignore(table, column),
            )
