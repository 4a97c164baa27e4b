"""Two columns of times: the age at failure if there was one, and else the age at last contact."""

import re

import numpy as np

from iorjax._files.cells import Column, folded, is_missing
from iorjax._files.columns import hints
from iorjax._files.columns.events import Status
from iorjax._files.options import AFTER, EVENT, LAST_SEEN, RUNNING, fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_CONTACT = re.compile(
    r"follow|contact|\b(fu|fup|lfu)\b|\blast (seen|known|alive|visit|obs\w*)"
    r"|\bcensor\w* (time|date|age)"
)
_ENDING = re.compile(r"death|died|\bdod\b|fail|\bevent\b|relapse|recurr|ausfall")
_TIME = re.compile(r"time|date|\bage\b|^t?\d*$")
_SURVIVABLE = re.compile(r"relapse|recurr|progress")
"""Names of failures after which a unit may well be seen again."""
_LEAST_RATIO = 6
"""Times that are always so many times the others have another unit. A week's days are fewest."""
_NINES = (999, 9999, 99999, 999999)
_UNKNOWN = re.compile(r"\?|\[?(unknown|not known)\]?").fullmatch


def _refuse_contradictions(
    ends: Column, contacts: Column, times: np.ndarray, last_seen: np.ndarray
) -> None:
    """Stop if the rows that have both times cannot both be right. Others have NaN."""
    if not _SURVIVABLE.search(ends.name.casefold()):
        ends.refuse(
            last_seen > times,
            f"is a time of failure, but {contacts.label} has the unit seen later; correct one, "
            "or if contact went on after a failure, give ",
            Argument("ignore", contacts.name),
        )
    anyway = ", or else give ", Argument("ignore", contacts.name)
    latest = np.nanmax(times, initial=0)
    if latest in _NINES:
        code = f"may stand for no failure, as {contacts.label} is earlier; leave such cells empty"
        ends.refuse((times == latest) & (last_seen < latest), code, *anyway)
    both = (times > 0) & (last_seen > 0)
    if both.sum() > 1:
        ratios = times[both] / last_seen[both]
    elif (last_seen > 0).any():
        ratios = times[times > 0] / np.nanmax(last_seen)
    else:
        return
    if len(ratios) > 1 and ratios.min() > _LEAST_RATIO:
        raise fault(
            f"{ends.label} is about {np.median(ratios):.3g} times {contacts.label}, so they seem "
            "to be in different units; convert them to one",
            *anyway,
        )


def with_last_seen(
    cells: dict[str, Column],
    times: np.ndarray,
    last_seen: np.ndarray,
    status: Status,
    real: np.ndarray,
    trusted: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The times and flags, with each unit that has no time of failure censored when last seen.

    Only the `real` rows are checked. If `trusted`, a time of failure outweighs the last contact.
    """
    ends, contacts, flags = cells["column"], cells["last_seen"], status.flags
    zero = real & (times == 0) & (last_seen > 0)
    if "event" in cells:
        times = np.where(zero & (flags == 0), np.nan, times)  # so 0 stood for no failure
        said = f"its status in {cells['event'].label} says"
        if not status.causes.names:  # a unit that failed of another has a time, yet is censored
            running = real & (flags == 0) & ~np.isnan(times) & (times != last_seen)
            ends.refuse(running, f"is a time of failure, but {said} otherwise")
        undated = f"is no time, but {said} that the unit failed, so ", LAST_SEEN, " cannot stand in"
        cure = "; write when, or delete the row"
        untimed = real & np.isnan(times)
        ends.refuse(untimed & (flags == 1), *undated, cure)
        if (others := status.causes.sure_rows) is not None:
            otherwise = ", or if that status is no failure, name it with ", RUNNING
            ends.refuse(untimed & others, *undated, cure, *otherwise)
    else:
        found = f"is a failure at age 0, but {contacts.label} has the unit seen later; if 0 stands "
        ends.refuse(
            zero, found, "for no failure, leave the cell empty or name a status with ", EVENT
        )
        unknown = {cell for cell in set(ends.values) if _UNKNOWN(folded(cell))}
        ends.refuse(
            real & ends.among(unknown),
            "may be a failure with no time; write when, or for no failure leave the cell empty, ",
            Message("or name a status with ", EVENT),
        )
    if not trusted:
        _refuse_contradictions(ends, contacts, np.where(real, times, np.nan), last_seen)
    seen = np.isnan(times) & ~np.isnan(last_seen)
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


def check_second_column(
    table: Table, columns: dict[str, int], unused: list[int], times: np.ndarray, flags: np.ndarray
) -> None:
    """Stop if an unused column holds the times of the failures, or of the last contacts."""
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
        if not (is_ending or is_contact or has_gaps) or not hints.holds_times(table, column):
            continue
        if set() < hints.labels_in(table, column) <= {"0", "1", "2", ""}:  # a status, not times
            continue
        values = table.column(column)
        filled = ~np.array([*map(is_missing, values)])
        lost = np.count_nonzero(untimed & filled)
        timelike = _ENDING.search(name) or _TIME.search(name) or hints.named_units(table, column)
        by_shape = (
            timelike
            and "event" in columns
            and _only_for_failures(table, column, filled, times, flags)
        )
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
        cure = Message(cure, hints.or_ignore(table, column))
        if lost and (is_ending or is_contact or by_shape):
            who = "survivors" if is_contact else "failures"
            found = f"{lost:,} row(s) have no time in {table.label(own)}"
            found += f", but one in {table.label(column)}"
            raise fault(f"{found}, and leaving them out would drop {who}", cure)
        if is_ending and differs and not filled.all():
            raise fault(f"the failures have other times in {table.label(column)}", cure)
        if by_shape:
            raise fault(f"only the failures have a value in {table.label(column)}", cure)
