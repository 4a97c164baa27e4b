"""Columns that no option names, and without which the answer would be wrong.

A column is judged by its name and by its values in the whole file. It stops the reader only if
naming it would change the rows that are analysed.
"""

import re
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import is_missing
from iorjax._files.columns import events, hints
from iorjax._files.columns.roles import ignored_columns
from iorjax._files.options import BY, EVENT, FAILURE, SINCE, Options, fault
from iorjax._files.rows import ids, selection
from iorjax._files.rows.outcomes import Outcomes
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

# Patterns for the names of columns.
_ENDPOINT = re.compile(
    r"relaps|recur|progress|arrest|churn|default|reject|infe?ct|hospitali[sz]|indicator"
    r"|\b(rel|flag|ind|os|pfs|dfs|rfs)\b"
)
_UNFAILED = re.compile(r"remov|\b(pass\w*|good|left|remain\w*|loss\w*|drop\w*|live|überleb\w*)\b")
_TESTED = re.compile(r"((n|no|number|units) )?(n|total|tested|inspected|exposed|on test)").fullmatch
# These are matched without words of time, so "age at entry" fits, and "weight at entry" does not.
_ENTRY = re.compile(
    r"(age)?(entry|enter\w*|t?start(ed)?|begin|trunc\w*|enrol\w*|eintritt\w*)(age|time)?|t0|time0|from"
)
_LOWER_END = re.compile(
    r"lower(bound|end|limit)?|(last|prev\w*|prior)(seen|ok|good|working|alive|negative|inspect|check)\w*"
)


class Reading(NamedTuple):
    """The rows as the named columns have them."""

    found: Outcomes
    real: np.ndarray
    """Which rows stand for any units."""
    units: np.ndarray | None
    cohort: np.ndarray | None
    """With counts, the number of each row's cohort."""


def _says_otherwise(table: Table, column: int, read: Reading, unsure: bool) -> bool:
    """Whether a status disagrees with the rows as read, or `unsure` if its codes are not plain."""
    values = table.column(column)
    label_of = {cell: "" if is_missing(cell) else events.label(cell) for cell in set(values)}
    labels = hints.labels_in(table, column)
    meanings = events.meanings_of(labels)
    if events.is_inverted(table.name(column), labels):
        meanings = {text: 1 - flag for text, flag in meanings.items()}
    if labels & {"2", "3"} and "0" not in labels:  # R's 1 is censored
        meanings = {}
    # A row with no time is left out, which is only right if nothing says that it is a survivor.
    found = read.found
    flags = np.where(found.timed, found.flags, -1)[read.real].tolist()
    pairs = {
        (label_of[cell], flag)
        for cell, flag in set(zip(compress(values, read.real), flags, strict=True))
    }
    if any(
        meanings.get(text, flag) != flag and (flag >= 0 or not meanings[text])
        for text, flag in pairs
    ):
        return True
    unknown = {text for text, flag in pairs if text not in meanings and flag >= 0}
    if {0, 1} <= {flag for _, flag in pairs}:  # then a code agrees if it keeps to one kind of row
        return unsure and any({(text, 0), (text, 1)} <= pairs for text in unknown - {""})
    return unsure and bool(unknown)


def _is_yes_or_no(table: Table, column: int) -> bool:
    """Whether a column answers a question, and not one that is known to be about a covariate."""
    labels = hints.labels_in(table, column) - {""}
    answers = len(labels) == 2 and sorted(events.meanings_of(labels).values()) == [0, 1]
    return answers and not hints.COVARIATE.search(hints.name_words(table, column))


def _is_status(table: Table, column: int, columns: dict[str, int], read: Reading) -> bool:
    if columns.keys() & {"event", "survivors", "at_risk"}:
        return False
    if not hints.looks_like_status(table, column):
        if (read.found.flags == 0).any():  # something else tells the survivors
            return False
        name = hints.name_words(table, column)
        if name.isdigit() or _ENDPOINT.search(name):
            likely = _is_yes_or_no(table, column) or hints.labels_in(table, column) == {"1", "2"}
        else:  # an event may have any name, but then it is the one yes or no, next to the times
            beside = abs(column - columns["column"]) == 1 and _is_yes_or_no(table, column)
            likely = beside and sum(_is_yes_or_no(table, i) for i in range(table.width)) == 1
        if not likely:
            return False
    return _says_otherwise(table, column, read, unsure=True)


def _is_at_risk(table: Table, column: int, columns: dict[str, int], read: Reading) -> bool:
    name = hints.name_words(table, column)
    beside_failures = "count" in columns and "event" not in columns
    if "at_risk" in columns or not (hints.RISK.search(name) or (beside_failures and _TESTED(name))):
        return False
    values = None if hints.is_measured(table, column) else hints.whole_numbers(table, column)
    if values is None or not (values > 1).any():
        return False
    units = np.ones(len(values)) if read.units is None else read.units
    # Nothing is lost if the rows add up to the number at risk at first.
    cohort = np.zeros(len(values), int) if read.cohort is None else read.cohort
    first = np.zeros(cohort.max() + 2)
    np.maximum.at(first, cohort + 1, values)
    return bool((first != np.bincount(cohort + 1, np.nan_to_num(units))).any())


def _is_survivors(table: Table, column: int, columns: dict[str, int]) -> bool:
    if columns.keys() & {"event", "survivors", "at_risk", "last_seen"}:
        return False
    name = hints.name_words(table, column)
    counted = "count" in columns
    named = (
        events.SURVIVAL.search(name)
        or _UNFAILED.search(name)
        or (counted and name in ("s", "w", "wx", "others"))
    )
    second_count = (
        counted and hints.looks_like_counts(table, column) and not hints.STATUS.search(name)
    )
    if not (named or second_count) or hints.is_measured(table, column):
        return False
    values = hints.whole_numbers(table, column)
    # Zeros and ones alone are more likely a status, unless another column counts the failures.
    return values is not None and bool((values > (0 if counted else 1)).any())


def _is_counts(table: Table, column: int, columns: dict[str, int], read: Reading) -> bool:
    if "count" in columns or not hints.looks_like_counts(table, column):
        return False
    name = hints.name_words(table, column)
    if re.fullmatch(r"fail(ed|ure)?|dead|death|died|event|d|state", name):
        if "event" in columns or hints.labels_in(table, column) == {"1", "2"}:  # a status, then
            return False
    elif name == "number" and any(ids.is_named_as_id(table, i) for i in range(table.width)):
        return False  # a row with an id is one unit, so this is a number of something else
    values = hints.values_of(table, column)
    return values is not None and bool((values[read.real] != 1).any())


def _is_entry(
    table: Table, column: int, columns: dict[str, int], options: Options, read: Reading
) -> bool:
    name = hints.name_words(table, column)
    if "entry" in columns or not (
        _ENTRY.fullmatch(hints.gist(name)) or name in ("age in", "time in", "hours in")
    ):
        return False
    exits = read.found.times
    entries = hints.values_of(table, column)
    if "since" in columns:
        starts = hints.values_of(table, columns["since"])
        if entries is None:
            with suppress(ValueError):
                pair = [table.cells(columns["since"]), table.cells(column)]
                starts, entries = dates.seconds(pair, options.date_order)
                return bool((entries > starts).any())
        elif starts is not None and np.mean(entries > exits) > 0.5:
            entries = entries - starts
    if entries is None or not (entries > 0).any():
        return False
    # Beside a time since entry, a person's age or a calendar year at entry is only a covariate.
    low, high, last = np.nanmin(entries), np.nanmax(entries), np.nanmax(exits, initial=0)
    own = hints.name_words(table, columns["column"])
    if (
        "age" in name
        and not re.search("age|exit|hour|mile|km|cycle", own)
        and 15 < low <= high < 110 < last
    ):
        return False
    if re.search("year|date", name) and 1900 < low <= high < 2100 < last:
        return False
    return bool(np.mean(entries > exits) < 0.1 + 1 / len(exits) and (entries < exits).any())


def _is_other_end(table: Table, column: int, columns: dict[str, int], read: Reading) -> bool:
    if "after" in columns:
        return False
    pair = hints.bounds(table.whole) or ()
    paired = {column, columns["column"]} == set(pair)
    if not paired and (
        column in pair or not _LOWER_END.fullmatch(hints.gist(hints.name_words(table, column)))
    ):
        return False
    ends = zip(table.column(column), table.column(columns["column"]), read.found.flags, strict=True)
    return hints.holds_times(table, column) and any(
        flag == 1 and a != b and (paired or not is_missing(a)) for a, b, flag in ends
    )


def _doubt(
    table: Table, column: int, columns: dict[str, int], options: Options, read: Reading
) -> str | None:
    """What an unnamed column seems to hold and how to use it, if that would change the answer."""

    def seems(what: str, role: str, *more: str | Argument) -> str:
        use = Argument(role, table.name(column))
        return Message(f"{table.label(column)} looks like {what}: to use it give ", use, *more)

    if _is_at_risk(table, column, columns, read):
        return seems("numbers at risk", "at_risk")
    if _is_survivors(table, column, columns) and not _is_other_end(table, column, columns, read):
        return seems("counts of the units that did not fail", "survivors")
    if _is_counts(table, column, columns, read):
        codes = "event" not in columns and hints.labels_in(table, column) <= {"", "0", "1", "2"}
        return seems(
            "counts of units", "count", Message(" (for a status, ", EVENT, ")") if codes else ""
        )
    if _is_status(table, column, columns, read):
        return seems("a status that tells failures from survivors", "event")
    pair = hints.bounds(table) if _is_other_end(table, column, columns, read) else None
    ends = hints.about_bounds(table, pair) if pair and column in pair else ""
    if _is_entry(table, column, columns, options, read):
        since = "" if "since" in columns else Message(" (for starts to subtract, ", SINCE, ")")
        return seems(
            "the ages at which units entered", "entry", since, ends and Message("; or ", ends)
        )
    if _is_other_end(table, column, columns, read):
        return ends or seems("the ages at which units were last seen working", "after")
    return None


def _refuse_split_by_status(
    table: Table, column: int, columns: dict[str, int], read: Reading
) -> None:
    """Stop if the groups are outcomes, so that each would lack the units that outlasted it."""
    if not hints.looks_like_status(table, column):
        return
    if (read.found.flags == 0).any():
        pairs = set(zip(table.column(column), read.found.flags == 1, strict=True))
        if len(pairs) > len({cell for cell, _ in pairs}):  # a group has both outcomes
            return
    elif not _says_otherwise(table, column, read, unsure=False):
        return
    raise fault(
        f"{table.label(column)} looks like a status, so its groups are outcomes; to study one "
        "cause of failure, give that column to ",
        EVENT,
        " and the cause to ",
        FAILURE,
        ", in place of ",
        BY,
        "; or to split by it all the same, give ",
        Argument("ignore", table.name(column)),
    )


def refuse(
    table: Table, columns: dict[str, int], unused: list[int], options: Options, read: Reading
) -> None:
    """Stop if any `unused` column would change the answer, and name them all at once."""
    ignored = ignored_columns(table, options)
    for role, column in columns.items():
        if role.startswith("by") and column not in ignored:
            _refuse_split_by_status(table, column, columns, read)
    doubts = {i: doubt for i in unused if (doubt := _doubt(table, i, columns, options, read))}
    if "event" not in columns:  # choosing the survivors' rows does not make them failures
        for i in selection.conditions(table, options.where or ()).keys() - ignored:
            if hints.looks_like_status(table, i) and _says_otherwise(table, i, read, unsure=False):
                doubts[i] = Message(f"{table.label(i)} looks like a status: to use it give ", EVENT)
    if doubts:
        parts = [part for doubt in doubts.values() for part in ("; ", doubt)]
        raise fault(*parts[1:], hints.or_ignore(table, *doubts))
