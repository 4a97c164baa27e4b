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
from iorjax._files.columns.roles import holds_labels, ignored_columns
from iorjax._files.options import EVENT, FAILURE, SINCE, Options, fault
from iorjax._files.rows import counts, groups, ids
from iorjax._files.rows.outcomes import Outcomes
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

# Patterns for the names of columns.
_ENDPOINT = re.compile(
    r"relaps|recur|progress|arrest|churn|default|reject|infe?ct|hospitali[sz]|indicator"
    r"|recid|readmi|fractur|crack|ruptur|burst|leak|expired|dropout|graft loss"
    r"|\b(rel|flag|ind|os|pfs|dfs|rfs|result|returned|replaced|ended|completed?|cured)\b"
)
_UNFAILED = re.compile(r"remov|\b(pass(ed)?|good|left|remain\w*|loss\w*|drop\w*|live|überleb\w*)\b")
_OTHERS = ("s", "w", "wx", "others")
"""Names for the survivors that mean it only beside a count of failures."""
_TESTED = re.compile(
    r"((n|no|number|units) )?(n|total|tested|inspected|exposed|on test)|(fleet|cohort) size"
).fullmatch
# These are matched without words of time, so "age at entry" fits, and "weight at entry" does not.
_ENTERING = (
    r"entry|enter\w*|t?start(ed|ing)?|beginn?|l?trunc\w*|enrol\w*|t0|time0|(observed)?from"
    r"|first(seen|observed)|eintritt\w*|entr[ée]e|entrada|d[ée]but"
)
_ENTRY = re.compile(rf"(age)?({_ENTERING})(age|time)?").fullmatch
_FIRST_READING = re.compile(r"initial|baseline|install\w*|purchase|first").fullmatch
_PASSED = r"seen|ok|good|working|alive|negative|inspect|check"
_LOWER_END = re.compile(rf"lower(bound|end|limit)?|(last|prev\w*|prior)({_PASSED})\w*").fullmatch


class Reading(NamedTuple):
    """A table, as its named columns have it."""

    table: Table
    columns: dict[str, int]
    options: Options
    found: Outcomes
    real: np.ndarray
    """Which rows stand for any units."""
    units: np.ndarray | None
    cohort: np.ndarray | None
    """With counts, the number of each row's cohort."""


def _says_otherwise(read: Reading, column: int, unsure: bool) -> bool:
    """Whether a status disagrees with the rows as read, or `unsure` if its codes are not plain."""
    labels = hints.labels_in(read.table, column)
    meanings = events.meanings_of(labels)
    if events.is_inverted(read.table.name(column), labels):
        meanings = {text: 1 - flag for text, flag in meanings.items()}
    if "2" in labels and "0" not in labels:  # R's 1 is censored
        meanings = {}
    # A row with no time is lost as a failure, but beside last contacts it is lost as a survivor.
    flags = np.where(read.found.timed, read.found.flags, "last_seen" not in read.columns)
    rows = set(compress(zip(read.table.column(column), flags.tolist(), strict=True), read.real))
    pairs = {("" if is_missing(cell) else events.label(cell), flag) for cell, flag in rows}
    if any(meanings.get(text, flag) != flag for text, flag in pairs):
        return True
    unknown = {text for text, _ in pairs} - meanings.keys()
    if {0, 1} <= {flag for _, flag in pairs}:  # then a code agrees if it keeps to one kind of row
        mixed = {text for text in unknown if text and {(text, 0), (text, 1)} <= pairs}
        if ("", 0) in pairs and ("", 1) not in pairs:  # a cause is given only for a failure
            causes = (text for text in unknown if text and not events.means_survival(text))
            mixed |= {text for text in causes if (text, 0) in pairs}
        unknown = mixed
    return unsure and bool(unknown)


def _is_yes_or_no(table: Table, column: int) -> bool:
    """Whether a column answers a question, and not one that is known to be about a covariate."""
    labels = hints.labels_in(table, column) - {""}
    answers = len(labels) == 2 and sorted(events.meanings_of(labels).values()) == [0, 1]
    return answers and not hints.COVARIATE.search(hints.name_words(table, column))


def _is_tally(read: Reading, name: str) -> bool:
    """Whether a column adds up the failures, which another already counts row by row."""
    return "count" in read.columns and bool(hints.SO_FAR.search(name) and hints.COUNTS(name))


def _is_status(read: Reading, column: int, name: str) -> bool:
    table = read.table
    if read.columns.keys() & {"event", "survivors", "at_risk"} or _is_tally(read, name):
        return False
    if hints.looks_like_status(table, column):
        likely = True
    elif (read.found.flags == 0).any():  # something else tells the survivors
        likely = False
    elif name.isdigit() or _ENDPOINT.search(name):
        likely = _is_yes_or_no(table, column) or hints.labels_in(table, column) == {"1", "2"}
    else:  # an event may have any name, but then it is the one yes or no, next to the times
        beside = abs(column - read.columns["column"]) == 1 and _is_yes_or_no(table, column)
        likely = beside and sum(_is_yes_or_no(table, i) for i in range(table.width)) == 1
    return likely and _says_otherwise(read, column, unsure=True)


def _names_survivors(name: str) -> bool:
    return bool(events.SURVIVAL.search(name) or _UNFAILED.search(name))


def _counts_down(read: Reading, values: np.ndarray) -> bool:
    """Whether some numbers fall from age to age as those of the units left would."""
    if read.cohort is None or read.units is None:
        return False
    rows, later = counts.steps(read.cohort, read.found)
    fall = values[rows] - values[later]
    return len(rows) > 1 and (all(fall >= read.units[rows]) or all(fall == read.units[later]))


def _is_at_risk(read: Reading, column: int, name: str) -> bool:
    beside_failures = "count" in read.columns and "event" not in read.columns
    measured = hints.is_measured(read.table, column)
    named = (hints.RISK.search(name) and not measured) or (beside_failures and _TESTED(name))
    by_shape = beside_failures and not (measured or _names_survivors(name) or name in _OTHERS)
    if "at_risk" in read.columns or not (named or by_shape):
        return False
    values = hints.whole_numbers(read.table, column)
    if values is None or not (values > 1).any() or not (named or _counts_down(read, values)):
        return False
    # Nothing is lost if each cohort's rows add up to its first number at risk.
    cohort = np.zeros(len(values), int) if read.cohort is None else read.cohort + 1
    units = np.bincount(cohort, None if read.units is None else np.nan_to_num(read.units))
    first = np.zeros(len(units))
    np.maximum.at(first, cohort, values)
    return bool((first != units).any())


def _left_before_row(read: Reading, column: int) -> bool:
    """Whether a column's survivors, and the failures, left before their row's number at risk.

    That is how R's summary(times=) counts, and the table would be read a row late.
    """
    table = read.table
    at_risk, failed = (hints.whole_numbers(table, read.columns[k]) for k in ("at_risk", "count"))
    left = hints.whole_numbers(table, column)
    if read.cohort is None or at_risk is None or failed is None or left is None:
        return False
    rows, later = counts.steps(read.cohort, read.found)
    return counts.runs_late(at_risk[rows] - at_risk[later], failed + left, rows, later, fewest=3)


def _is_survivors(read: Reading, column: int, name: str) -> bool:
    if read.columns.keys() & {"event", "survivors", "last_seen"}:
        return False
    if "at_risk" in read.columns:
        return (
            _names_survivors(name)
            and read.options.totals is None
            and _left_before_row(read, column)
        )
    counted = "count" in read.columns
    named = _names_survivors(name)
    if not counted:  # "number lost" then counts units, and "blood loss" does not
        others = " ".join(word for word in name.split() if not _names_survivors(word))
        named = named and (others in ("", name) or bool(hints.COUNTS(others)))
    elif not named and not hints.STATUS.search(name) and not _is_tally(read, name):
        named = name in _OTHERS or hints.looks_like_counts(read.table, column)
    if not named or hints.is_measured(read.table, column) or _LOWER_END(hints.gist(name)):
        return False
    values = hints.whole_numbers(read.table, column)
    # Zeros and ones alone are more likely a status, unless another column counts the failures.
    return values is not None and bool((values > (0 if counted else 1)).any())


def _is_counts(read: Reading, column: int, name: str) -> bool:
    table = read.table
    if "count" in read.columns or not hints.looks_like_counts(table, column):
        return False
    if re.fullmatch(r"fail(ed|ure)?|dead|death|died|event|d", name):  # these name a status too
        if "event" in read.columns or hints.labels_in(table, column) - {""} == {"1", "2"}:
            return False
    elif name == "number" and any(ids.is_named_as_id(table, i) for i in range(table.width)):
        return False  # a row with an id is one unit, so this is a number of something else
    values = hints.values_of(table, column)
    return values is not None and bool((values[read.real] != 1).any())


def _is_on_another_scale(read: Reading, name: str, entries: np.ndarray) -> bool:
    """Whether entries are a person's age, or a place in the calendar, beside a time since entry."""
    own = read.columns["column"]
    low, high = np.nanmin(entries), np.nanmax(entries)
    last = np.nanmax(read.found.times, initial=0)
    ageing = re.search("age|exit|hour|mile|km|cycle", hints.name_words(read.table, own))
    if "age" in name and not ageing and 15 < low <= high < 110 < last:
        return True
    if re.search("year|date", name) and 1900 < low <= high < 2100 < last:
        return True
    # "start month" is in the calendar, unless the lifetimes are in months too.
    units = hints.named_units(read.table, own)
    period = re.search(r"\b(day|week|month|year)$", name)
    return bool(period and units and f"{period[0]}s" not in units)


def _is_entry(read: Reading, column: int, name: str) -> bool:
    table, columns, exits = read.table, read.columns, read.found.times
    own_units = hints.named_units(table, columns["column"])
    # "initial hours" beside "hours" is an entry, but "initial" alone may be any measurement.
    first = _FIRST_READING(hints.gist(name)) and own_units & hints.named_units(table, column)
    named = first or _ENTRY(hints.gist(name)) or name in ("age in", "time in", "hours in")
    if "entry" in columns or not named:
        return False
    entries = hints.values_of(table, column)
    if "since" in columns:
        starts = hints.values_of(table, columns["since"])
        if entries is None:
            with suppress(ValueError):
                pair = [table.cells(columns["since"]), table.cells(column)]
                starts, entries = dates.seconds(pair, read.options.date_order)
                return bool((entries > starts).any())
        elif starts is not None and np.mean(entries > exits) > 0.5:
            entries = entries - starts
    if entries is None or not (entries > 0).any():
        return False
    if _is_on_another_scale(read, name, entries):
        return False
    # A few slips are allowed, which the reader names once it is given the column.
    return bool(np.sum(entries > exits) < 1 + len(exits) / 10 and (entries < exits).any())


def _is_other_end(read: Reading, column: int, name: str) -> bool:
    table, own = read.table, read.columns["column"]
    pair = hints.bounds(table.whole) or ()
    paired = {column, own} == set(pair)
    named = paired or (column not in pair and _LOWER_END(hints.gist(name)))
    if "after" in read.columns or not named or not hints.holds_times(table, column):
        return False
    ends = zip(table.column(column), table.column(own), read.found.flags, strict=True)
    return any(flag == 1 and a != b and (paired or not is_missing(a)) for a, b, flag in ends)


def _is_group(read: Reading, column: int, name: str) -> bool:
    """Whether running totals go on from one group's row to another's, as if in one table."""
    if read.cohort is None or not read.options.has_totals or not hints.COVARIATE.search(name):
        return False
    if not 1 < len(hints.labels_in(read.table, column)) < len(read.table.whole.rows):
        return False
    cells = np.array(read.table.column(column), object)
    rows, later = counts.steps(read.cohort, read.found)
    return bool((cells[rows] != cells[later]).any())


def _repeats_rounding(read: Reading, column: int) -> bool:
    """Whether a column is the other end of just the intervals that the rounding describes."""
    side = {"up": -1, "down": 1}.get(read.options.rounding or "")
    if side is None or read.options.step is None:
        return False
    ends = hints.values_of(read.table, column)
    return ends is not None and np.allclose(ends, read.found.times + side * read.options.step)


_ROLES = {
    "at_risk": (_is_at_risk, "numbers at risk"),
    "survivors": (_is_survivors, "counts of the units that did not fail"),
    "count": (_is_counts, "counts of units"),
    "event": (_is_status, "a status that tells failures from survivors"),
    "entry": (_is_entry, "the ages at which units entered"),
    "after": (_is_other_end, "the ages at which units were last seen working"),
    "by": (_is_group, "groups, each with a table of its own"),
}
"""For each option, whether a column needs it and what it then holds. The first that fits counts."""


def _doubt(read: Reading, column: int) -> str | None:
    """What an unnamed column seems to hold and how to use it, if that would change the answer."""
    table = read.table
    name = hints.name_words(table, column)
    role = next((role for role, (fits, _) in _ROLES.items() if fits(read, column, name)), None)
    pair = hints.bounds(table.whole) if role else None
    if role is None or (pair and column in pair and _repeats_rounding(read, column)):
        return None
    found = f"{table.label(column)} looks like {_ROLES[role][1]}: to use it give "
    doubt = Message(found, Argument(role, table.name(column)))
    codes = role == "count" and hints.labels_in(table, column) <= {"", "0", "1", "2", "3"}
    if codes and _is_status(read, column, name):
        doubt = Message(doubt, " (for a status, ", EVENT, ")")
    if role == "entry" and "since" not in read.columns:
        doubt = Message(doubt, " (for starts to subtract, ", SINCE, ")")
    if pair and column in pair and _is_other_end(read, column, name):
        ends = hints.about_bounds(table, pair)
        return ends if role == "after" else Message(doubt, "; or ", ends)
    return doubt


def _refuse_split_by_status(read: Reading, column: int, option: str) -> None:
    """Stop if the groups are outcomes, so that each would lack the units that outlasted it."""
    table = read.table
    if not hints.looks_like_status(table, column):
        return
    if (read.found.flags == 0).any():
        pairs = set(zip(table.column(column), read.found.flags == 1, strict=True))
        if len(pairs) > len({cell for cell, _ in pairs}):  # a group has both outcomes
            return
    elif not _says_otherwise(read, column, unsure=False):
        return
    found = f"{table.label(column)} looks like a status, so its groups are outcomes; "
    cure = "to study one cause, give that column to ", EVENT, " and the cause to ", FAILURE
    anyway = "; or to split by it all the same, give ", Argument("ignore", table.name(column))
    raise fault(found, *cure, ", in place of ", Argument(option), *anyway)


def _refuse_outcome_as_covariate(read: Reading, column: int) -> None:
    """Stop if a covariate seems to be the status or the count, which no option then names."""
    table = read.table
    name = hints.name_words(table, column)
    by_name = hints.looks_like_status(table, column) or _ENDPOINT.search(name)
    for role in ("at_risk", "survivors", "count", "event"):
        fits, what = _ROLES[role]
        if fits(read, column, name) and (by_name or role != "event"):
            found = f"{table.label(column)} looks like {what}: to use it so, give "
            anyway = "; or to keep it as a covariate, add ", Argument("ignore", table.name(column))
            raise fault(found, Argument(role, table.name(column)), " instead", *anyway)


def refuse(read: Reading, unused: list[int]) -> None:
    """Stop if any `unused` column would change the answer, and name them all at once."""
    table = read.table
    ignored = ignored_columns(table, read.options)
    for role, column in read.columns.items():
        if holds_labels(role) and column not in ignored:
            _refuse_split_by_status(read, column, role.split()[0])
        if role.startswith("covariates") and column not in ignored:
            _refuse_outcome_as_covariate(read, column)
    doubts = {i: doubt for i in unused if (doubt := _doubt(read, i))}
    if "event" not in read.columns:  # choosing the survivors' rows does not make them failures
        for i in groups.conditions(table, read.options.where or ()).keys() - ignored:
            if hints.looks_like_status(table, i) and _says_otherwise(read, i, unsure=False):
                doubts[i] = Message(f"{table.label(i)} looks like a status: to use it give ", EVENT)
    if doubts:
        parts = [part for doubt in doubts.values() for part in ("; ", doubt)]
        raise fault(*parts[1:], hints.or_ignore(table, *doubts))
