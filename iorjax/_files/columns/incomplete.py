"""Rows that are left out. Survivors are the likeliest to lack a cell, and results need them."""

import numpy as np

from iorjax._files.cells import is_missing
from iorjax._files.columns import events, hints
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


def check_failures(table: Table, column: int, failed: np.ndarray, timed: np.ndarray) -> None:
    """Stop if no failure has a time, as when the column holds only the survivors' times."""
    if failed.any() and not timed[failed].any():
        raise fault(f"every failure lacks a time in {table.label(column)}; ", _TWO_COLUMNS)


def check_unmarked(
    table: Table, columns: dict[str, int], unused: list[int], timed: np.ndarray, notes: list[str]
) -> None:
    """With no column of events named, look for signs that the rows with no time are survivors."""
    if timed.all():
        return
    for column in unused:
        values = table.column(column)
        name = table.name(column)
        if hints.looks_like_status(table, column):
            label_of = events.labels_of(values)
            labels = set(label_of.values())
            meanings = events.meanings_of(labels)
            survivor = 1.0 if events.is_inverted(name, labels) else 0.0
            row_labels = (label_of.get(cell, "") for cell in values)
            censored = np.array([meanings.get(text) == survivor for text in row_labels])
            same_rows = (censored == ~timed).all()
            none_timed = not censored[timed].any()
            if same_rows or (labels & events.CENSORED and none_timed):
                check_censored(table, columns, censored, timed, used=timed, notes=notes)
        _check_complement(table, column, timed, notes)


def _check_complement(table: Table, column: int, timed: np.ndarray, notes: list[str]) -> None:
    """Speak up if a column is filled in just the rows with no time, as survivors' times may be."""
    missing = np.array([is_missing(cell) for cell in table.column(column)])
    if (missing != timed).any():
        return
    found = f"the {np.sum(~timed):,} row(s) with no time have a value in {table.label(column)}"
    cure = Message("name that column with ", LAST_SEEN)
    if events.SURVIVAL.search(events.label(table.name(column))):
        raise fault(f"{found}, and leaving them out would remove every censored unit; ", cure)
    notes.append(Message(f"{found}; if they are still running, ", cure))
