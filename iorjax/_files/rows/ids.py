"""Ids that repeat. Every method takes its rows to be independent units, and these may not be."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import as_text, is_missing
from iorjax._files.columns import hints
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_ID = re.compile(
    r"\b(id|ids|uid|identifier|serial|sn|s/n|vin|u?subj\w*|patient|participant|person|pid|ptid|mrn)\b"
    r"|\b(pat|patient|unit|case|study ?subject|rat|mouse|engine|machine|asset|sample)id\b"
    r"|\b(unit|item|engine|machine|vehicle|system|device|asset|animal|pump|part|case|record|tail)"
    r" ?(number|num|no\b|nr\b|#)|\b(serien|patienten)(nummer|nr)"
)
"""Names that say that a column tells units apart."""
_THING = re.compile(
    r"^(unit|item|engine|machine|vehicle|system|device|asset|animal|rat|mouse|pump|name|individual"
    r"|specimen|coupon)$"
)
"""Names that a column of ids may have, and so may a column of a few kinds."""
_GROUPING = re.compile(
    r"\b(group|grp|arm|treat\w*|trt|dose|study|trial|test|cohort|strat\w+|site|cent(er|re)|clinic"
    r"|hospital|region|country|plant|line|shift|station|batch|lot|supplier|vendor|model|type|kind"
    r"|design|class|category|mode|cause|family|litter|cluster|part|status|age|sex|weight|count)\b"
)
"""Names of groups, and of facts about a unit, as in "batch id" and "patient age"."""
_CODE = re.compile(r"[A-Za-z]{1,6}[-_ ]?\d+")
_FEWEST_IDS = 10
_MOST_ROWS_EACH = 4
"""Without a clear name, a column of ids has so many values, in so few rows each on average."""


class Repeats(NamedTuple):
    """A column of ids that are not all different."""

    name: str
    ids: int
    within_groups: bool
    """If false, each id occurs at most once in a group."""


def is_named_as_id(table: Table, column: int) -> bool:
    name = hints.name_words(table, column)
    return bool((_ID.search(name) or _THING.search(name)) and not _GROUPING.search(name))


def _could_hold_ids(table: Table, column: int) -> bool:
    """Whether a column's name or first values are like those of ids."""
    if is_named_as_id(table, column):
        return True
    grouping = _GROUPING.search(hints.name_words(table, column))
    return not grouping and all(_CODE.fullmatch(as_text(cell)) for cell in table.head(column))


def _codes(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """A number for each different value in these rows. Each missing one gets its own."""
    values = table.column(column)
    code_of = {cell: i for i, cell in enumerate(dict.fromkeys(values)) if not is_missing(cell)}
    return np.array([code_of.get(values[row], -1 - row) for row in rows.tolist()])


def _all_differ(*columns: np.ndarray) -> bool:
    order = np.lexsort(columns)
    same = np.all([np.diff(column[order]) == 0 for column in columns], axis=0)
    return not same.any()


def _are_episodes(
    ids: np.ndarray, entry: np.ndarray, exits: np.ndarray, failed: np.ndarray
) -> bool:
    """Whether each id's rows follow one another in time, with no failure before the last."""
    order = np.lexsort((exits, ids))
    same = np.diff(ids[order]) == 0
    earlier = order[:-1][same]
    later = order[1:][same]
    return bool(np.all((entry[later] >= exits[earlier]) & ~failed[earlier]))


def _advice(table: Table, unused: list[int], rows: np.ndarray, keys: Sequence[np.ndarray]) -> str:
    """Words that name a column of which each id has every value at most once, if there is one."""
    for column in unused:
        values = hints.few_values(table, column)
        if values is None or hints.names_entries(table, column):
            continue
        codes = _codes(table, column, rows)
        # A measurement may differ within each id too, but then its values are hardly shared.
        shared = 2 * len(np.unique(codes)) <= len(rows) and codes.min() >= 0
        if shared and _all_differ(*keys, codes):
            first = as_text(table.column(column)[rows[0]])
            choice = Argument("where", f"{table.name(column)}={first}")
            return Message(
                f"; {table.label(column)} tells them apart, so choose one, as with ", choice
            )
    return "; keep one row for each unit, such as its first failure"


def repeats(
    table: Table,
    unused: list[int],
    groups: Sequence[np.ndarray],
    ages: tuple[np.ndarray | None, np.ndarray, np.ndarray],
    notes: list[str],
) -> Repeats | None:
    """The first unused column of ids that repeat among the rows of these `groups`, with a note.

    The `ages` are every row's entry, or None, its exit and whether it failed.
    """
    rows = np.concatenate(groups)
    group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
    for column in unused:
        if not _could_hold_ids(table, column):
            continue
        ids = _codes(table, column, rows)
        count = len(np.unique(ids))
        many = count >= _FEWEST_IDS and len(rows) <= _MOST_ROWS_EACH * count
        if count == len(rows) or not (many or _ID.search(hints.name_words(table, column))):
            continue
        if _all_differ(ids, group):
            return Repeats(table.name(column), count, within_groups=False)
        found = (
            f"the ids in {table.label(column)} repeat: {count:,} of them have {len(rows):,} rows"
        )
        entry, exits, failed = ages
        if entry is not None and _are_episodes(ids, entry[rows], exits[rows], failed[rows]):
            notes.append(
                f"{found}; those are episodes, one after the other, so the curve is right, "
                "but the numbers reported are of rows"
            )
        else:
            others = [other for other in unused if other != column]
            risk = f"{found}, which are pooled as if each were an independent unit"
            notes.append(Message(risk, _advice(table, others, rows, (ids, group))))
        return Repeats(table.name(column), count, within_groups=True)
    return None
