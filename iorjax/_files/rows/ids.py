"""Units that take several rows: their ids repeat, or a workbook merges their cells.

Every method takes its rows to be independent units, and these may not be.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Area, abridged, as_text, is_missing, is_number
from iorjax._files.columns import hints
from iorjax._files.options import ENTRY, fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_PERSON = r"u?subj(ect)?|pat(ient)?|participant|person|proband|pa[cz]iente"
_NUMBER = r"(ids?|identifier|number|num|no|nr|code|name|#)\.?"
_ID = re.compile(
    rf"(ids?|uid|identifier|serial|sn|s/n|vin|pid|ptid|mrn|{_PERSON})( ?{_NUMBER})?"
    rf"|({hints.THINGS}|case|record|sample|tail) ?({_NUMBER}|serial( {_NUMBER})?)"
    r"|(serien|patienten)(nummer|nr)"
).fullmatch
"""Names that say that a column tells units apart."""
_MAYBE_ID = re.compile(rf"^({hints.THINGS}|name)$|\b(ids?|serial|barcode)\b")
"""Names that a column of ids may have, and so may a column of a few kinds."""
_GROUPING = re.compile(
    r"\b(group|grp|arm|treat\w*|trt|dose|study|trial|test|cohort|strat\w+|site|cent(er|re)|clinic"
    r"|hospital|region|country|plant|line|shift|station|batch|lot|supplier|vendor|model|type|kind"
    r"|design|class|category|mode|cause|fam(ily)?|litter|cluster|part|operator|doctor|status|age|sex|weight|count)\b"
)
"""Names of groups, and of facts about a unit, as in "batch id" and "patient age"."""
_CODE = re.compile(r"[A-Za-z]{1,6}[-_ ]?\d+")
_FEWEST_IDS = 10
_MOST_ROWS_EACH = 4
"""Without a clear name, a column of ids has so many values, in so few rows each on average."""
_AMOUNTS = ("count", "survivors", "at_risk")
_TIMES = ("column", "last_seen", "after")


class Repeats(NamedTuple):
    """A column of ids that are not all different."""

    name: str
    ids: int
    within_groups: bool
    """True for episodes. If false, each id occurs at most once in a group."""


def is_named_as_id(table: Table, column: int) -> bool:
    name = hints.name_words(table, column)
    return bool(_ID(name) or (_MAYBE_ID.search(name) and not _GROUPING.search(name)))


def _could_hold_ids(table: Table, column: int) -> bool:
    """Whether a column's name or first values are like those of ids."""
    if is_named_as_id(table, column):
        return True
    name = hints.name_words(table, column)
    grouping = _GROUPING.search(name) or hints.COVARIATE.search(name)
    return not grouping and all(_CODE.fullmatch(as_text(cell)) for cell in table.head(column))


def _codes(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """A number for each different value in these rows. Each missing one gets its own."""
    values = table.column(column)
    known: dict[str, int] = {}
    code_of = {
        cell: known.setdefault(as_text(cell).casefold(), len(known))
        for cell in dict.fromkeys(values)
        if not is_missing(cell)
    }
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
        if values is None:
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
    return Message(
        "; keep one row for each unit, such as its first failure, or for episodes give ", ENTRY
    )


def repeats(
    table: Table,
    unused: list[int],
    groups: Sequence[np.ndarray],
    ages: tuple[np.ndarray | None, np.ndarray, np.ndarray],
) -> Repeats | None:
    """An unused column of ids that repeat as episodes, or only from one of the `groups` to another.

    Any others that repeat are an error. The `ages` are every row's entry, or None, its exit and
    whether it failed.
    """
    rows = np.concatenate(groups)
    group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
    entry, exits, failed = ages
    found = None
    for column in unused:
        if not _could_hold_ids(table, column):
            continue
        ids = _codes(table, column, rows)
        count = len(np.unique(ids))
        many = count >= _FEWEST_IDS and len(rows) <= _MOST_ROWS_EACH * count
        if count == len(rows) or not (many or _ID(hints.name_words(table, column))):
            continue
        own = ids * len(groups) + group  # a group may number its units afresh
        if entry is not None and _are_episodes(ids, entry[rows], exits[rows], failed[rows]):
            found = Repeats(table.name(column), count, within_groups=True)
        elif _all_differ(own):
            found = found or Repeats(table.name(column), count, within_groups=False)
        elif entry is not None and _are_episodes(own, entry[rows], exits[rows], failed[rows]):
            found = Repeats(table.name(column), count, within_groups=True)
        else:
            others = [other for other in unused if other != column]
            raise fault(
                f"the ids in {table.label(column)} repeat: {count:,} of them have {len(rows):,} "
                "rows, and each row would count as an independent unit",
                _advice(table, others, rows, (ids, group)),
                hints.or_ignore(table, column),
            )
    return found


def _unit_above(table: Table, i: int, columns: dict[str, int], ids: list[int]) -> Area | None:
    """The merged cells that tie row i to a unit above, if it says nothing of a unit of its own."""
    copied = table.merged[table.numbers[i]]
    own = {k: cell for k, cell in enumerate(table.rows[i]) if as_text(cell) and k not in copied}
    if own.keys() & {*columns.values(), *ids}:
        return None
    for column in ids:
        if column in copied:
            return copied[column]
    times = [columns[role] for role in _TIMES if columns.get(role) in copied]
    if not times:
        return None
    time = times[0]
    area = copied[time]
    alone = sum(other.rows == area.rows for other in copied.values()) == 1
    # Remarks are words, and follow the time. Anything else may be a unit's own name or number.
    named = any(k < time or is_number(cell) for k, cell in own.items())
    if alone or named:
        raise fault(
            f"the cells {area.name} of {table.label(time)} are merged, and their rows "
            "may be one unit or several; unmerge them, and write the time once for each unit"
        )
    return area


def count_once(table: Table, columns: dict[str, int], notes: list[str]) -> None:
    """Drop the further rows of a merged unit, and refuse a count that different rows share.

    Each row has been given a merged cell's value, which is right for a group, or for an age that
    several units share. But a count must not be repeated, and nor must a unit that takes several
    rows for remarks.
    """
    if not table.merged:
        return
    ids = [column for column in range(table.width) if is_named_as_id(table, column)]
    kept = np.ones(len(table.rows), bool)
    for i, number in enumerate(table.numbers):
        if number not in table.merged:
            continue
        area = _unit_above(table, i, columns, ids)
        if area is not None:
            # If `where` has dropped the unit's rows above, this one stands for it.
            kept[i] = i == 0 or table.numbers[i - 1] not in area.rows
            continue
        for column in (columns[role] for role in _AMOUNTS if role in columns):
            if column in table.merged[number]:
                raise fault(
                    f"the cells {table.merged[number][column].name} of {table.label(column)} are "
                    "merged over rows that differ; unmerge them, and give each row its own count"
                )
    if not kept.all():
        dropped = [str(table.numbers[i]) for i in np.flatnonzero(~kept)]
        notes.append(
            f"merged cells join row(s) {abridged(dropped, 6)} to the unit above, which counts once"
        )
        table.keep(kept)
