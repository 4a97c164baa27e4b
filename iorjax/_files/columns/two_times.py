"""Two columns of times: the age at failure if there was one, and else the age at last contact."""

import re
from itertools import compress

import numpy as np

from iorjax._files.cells import Column, is_missing
from iorjax._files.columns import hints
from iorjax._files.columns.events import FAILED, labels_of
from iorjax._files.dates import is_date
from iorjax._files.options import AFTER, EVENT, Options, fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_CONTACT = re.compile(
    r"follow|contact|\b(fu|fup|lfu)\b|\blast (seen|known|alive|visit|obs\w*)"
    r"|\bcensor\w* (time|date|age)"
)
_ENDING = re.compile(r"death|died|\bdod\b|fail|\bevent\b|relapse|recurr|ausfall")


def with_last_seen(
    cells: dict[str, Column],
    times: np.ndarray,
    last_seen: np.ndarray,
    flags: np.ndarray,
    options: Options,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The times and flags, with each unit that has no time of failure censored when last seen."""
    ended = ~np.isnan(times)
    seen = ~ended & ~np.isnan(last_seen)
    if "event" in cells:
        # Among several causes, a unit that failed of another has a time and yet is censored.
        if options.failure is None:
            disagreement = (
                f"is a time of failure, but its status in {cells['event'].label} says otherwise"
            )
            cells["column"].refuse(ended & (flags == 0), disagreement)
        undated = seen & (flags == 1)
        if undated.any():
            first = cells["column"].rows[int(undated.argmax())]
            notes.append(
                f"{undated.sum():,} failure(s), from row {first}, have no time in "
                f"{cells['column'].label}, and were left out; that flatters the result"
            )
        seen &= ~undated
    later = np.count_nonzero(last_seen > times)
    if later:
        notes.append(
            f"{later:,} unit(s) were last seen after they failed; the failure's time counts"
        )
    return np.where(seen, last_seen, times), np.where(seen, 0, flags)


def _only_for_failures(
    table: Table, column: int, filled: np.ndarray, times: np.ndarray, flags: np.ndarray
) -> bool:
    """Whether a column has a value for each failure alone, and none is before that unit's time."""
    if not (flags == 0).any() or filled[flags == 0].any() or not filled[flags == 1].all():
        return False
    values = hints.values_of(table, column)
    return (
        values is not None and not (values < times).any() and bool((values != times)[filled].any())
    )


def _note_undated_failures(
    table: Table, unused: list[int], flags: np.ndarray, notes: list[str]
) -> None:
    """Speak up if an unused status says that a unit failed, though it has no time of failure."""
    for column in unused:
        if not hints.looks_like_status(table, column):
            continue
        values = table.column(column)
        failed = {cell for cell, text in labels_of(values).items() if text in FAILED}
        undated = sum(cell in failed for cell in compress(values, flags == 0))
        if undated:
            found = f"{undated:,} unit(s) with no time of failure are taken as still running, but "
            notes.append(
                Message(found, f"{table.label(column)} says that they failed; name it with ", EVENT)
            )


def check_second_column(
    table: Table,
    columns: dict[str, int],
    unused: list[int],
    times: np.ndarray,
    flags: np.ndarray,
    notes: list[str],
) -> None:
    """Speak up if an unused column holds the times of the failures, or of the last contacts."""
    if "last_seen" in columns and "event" not in columns:
        _note_undated_failures(table, unused, flags, notes)
    if "last_seen" in columns or "after" in columns:
        return
    own = columns["column"]
    own_name = hints.name_words(table, own)
    untimed = (
        np.isnan(times)
        if "since" not in columns
        else np.array([*map(is_missing, table.column(own))])
    )
    for column in unused:
        name = hints.name_words(table, column)
        is_ending = bool(_CONTACT.search(own_name) and _ENDING.search(name))
        is_contact = bool(_CONTACT.search(name) and _ENDING.search(own_name))
        has_gaps = "event" in columns and any(map(is_missing, table.head(column)))
        holds_times = table.is_numeric(column) or any(map(is_date, table.head(column)))
        if (
            not (is_ending or is_contact or has_gaps)
            or not holds_times
            or hints.looks_like_status(table, column, by_name=False)
        ):
            continue
        values = table.column(column)
        filled = ~np.array([*map(is_missing, values)])
        lost = np.count_nonzero(untimed & filled)
        by_shape = "event" in columns and _only_for_failures(table, column, filled, times, flags)
        differs = any(
            a != b for a, b, has in zip(values, table.column(own), filled, strict=True) if has
        )
        ending, contact = (own, column) if is_contact else (column, own)
        cure = Message(
            f"; if {table.label(ending)} has the failures' times, "
            f"and {table.label(contact)} the last contacts, give ",
            Argument("column", table.name(ending)),
            " ",
            Argument("last_seen", table.name(contact)),
        )
        if is_contact:
            cure = Message(cure, " (or, if each failure lies between the two, ", AFTER, ")")
        if lost and (is_ending or is_contact or by_shape):
            who = "survivors" if is_contact else "failures"
            found = f"{lost:,} row(s) have no time in {table.label(own)}"
            found += f", but one in {table.label(column)}"
            raise fault(f"{found}, and leaving them out would drop {who}", cure)
        if is_ending and differs and not filled.all():
            raise fault(f"the failures have other times in {table.label(column)}", cure)
        if by_shape:
            notes.append(Message(f"only the failures have a value in {table.label(column)}", cure))
