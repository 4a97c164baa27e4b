"""How many units each row stands for.

A running total counts the same units in row after row: failures so far, or units left. Each becomes
the units that its row adds, and nothing else in the reader sees a total.
"""

import re

import numpy as np

from iorjax._choices import MAX_FAILURES, MAX_UNITS
from iorjax._files.cells import Column, as_text
from iorjax._files.columns import hints
from iorjax._files.columns.hints import RISK, SO_FAR
from iorjax._files.columns.numbers import holds_durations, numbers
from iorjax._files.options import AFTER, AT_RISK, BY, COUNT, ENTRY, WHERE, Options, fault
from iorjax._files.rows.outcomes import Outcomes
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_NONE = {"", "-", "–", "—"}
"""How a table shows that no unit failed, or left, at an age."""


def read_counts(cells: Column, timed: np.ndarray, decimal: str | None) -> np.ndarray:
    """A column's whole numbers of units. Every `timed` row, one with a time, must have one."""
    if holds_durations(cells):
        raise fault(f"{cells.label} holds durations, not numbers of units")
    counts = numbers(cells, decimal)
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


def read_table_counts(cells: Column, timed: np.ndarray, decimal: str | None) -> np.ndarray:
    """A life table's failures or survivors. There an empty cell, or a dash, is 0."""
    values = ["0" if as_text(cell) in _NONE else cell for cell in cells.values]
    return read_counts(cells._replace(values=values), timed, decimal)


# Patterns for the names of columns.
_LEFT = re.compile(r"\b(still|remain\w*|alive|living|surviving)\b")
_SUM = re.compile(r"total|\bsum(me)?\b|gesamt")
_PLAIN = re.compile(r"\b(count|freq\w*|qty|new)\b|^(n|number|units|number of units)$")
"""Names of counts that belong to their own row."""
_WITHDRAWN = re.compile(r"cens|susp|withdr|lost|remov")
_FEWEST_RISES = 4
"""Failures that rise so often, and never fall, may be a total whatever their column is called."""
_NO_TOTAL = Message("; or if no unit is counted in two rows, give ", Argument("totals", "none"))
_OWN_UNITS = "write in each row only the units that leave at its age"
_SEVERAL = Message("; if the file holds several tables, tell them apart with ", BY, " or ", WHERE)


def cohorts_of(
    table: Table,
    columns: dict[str, int],
    members: dict[str | None, np.ndarray],
    strata: np.ndarray | None,
    covariates: list[np.ndarray],
    entries: np.ndarray | None,
    found: Outcomes,
) -> np.ndarray:
    """A number for the rows that agree in group, stratum, covariates, start and entry.

    It is -1 for a row that lacks a group, a stratum or a covariate.
    """
    keys = np.full(len(found.times), -1)
    for key, rows in enumerate(members.values()):
        keys[rows] = key
    starts = [] if entries is None else [entries]
    if strata is not None:
        keys[strata == ""] = -1
        starts.append(strata)
    for values in covariates:
        keys[np.isnan(values)] = -1
        starts.append(values)
    if "since" in columns:
        starts.append(np.array([*map(hash, table.column(columns["since"]))]))
    for values in starts:
        codes = np.unique(values, return_inverse=True)[1]
        joined = np.unique(keys * len(keys) + codes, return_inverse=True)[1]
        keys = np.where(keys < 0, -1, joined)
    return keys


def steps(cohort: np.ndarray, found: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """Each row that has a next one by age in its cohort, and that next row."""
    order = np.lexsort((-found.flags, found.times, cohort))
    order = order[found.timed[order]]
    same = np.diff(cohort[order]) == 0
    return order[:-1][same], order[1:][same]


def _is_plain(name: str) -> bool:
    """Whether a column's name says that it counts each row's own units."""
    return bool(_PLAIN.search(name)) and not any(p.search(name) for p in (RISK, SO_FAR, _LEFT))


def _refuse_total_count(
    table: Table, columns: dict[str, int], counts: np.ndarray, rows: np.ndarray, later: np.ndarray
) -> None:
    """Stop if the counts look like a running total, from these rows to the later ones."""
    name = hints.name_words(table, columns["count"])
    found = f"{table.label(columns['count'])} looks like a running total"
    left = _LEFT.search(name) or name == "survivors"
    if RISK.search(name) or (left and "event" not in columns):
        cure = Message("give it to ", AT_RISK, ", and the failures to ", COUNT)
        raise fault(found, " of the units left; ", cure, _NO_TOTAL)
    rises = counts[later] - counts[rows]
    fewest = 1 if _SUM.search(name) else _FEWEST_RISES
    only_rises = (rises >= 0).all() and np.count_nonzero(rises) >= fewest
    unsure = not columns.keys() & {"at_risk", "event"} and not _is_plain(name)
    if SO_FAR.search(name) or (only_rises and unsure):
        cure = Message("if it counts the failures so far, give ", Argument("totals", "count"))
        raise fault(found, "; ", _OWN_UNITS if "event" in columns else cure, _NO_TOTAL)


def _if_after(table: Table, column: int) -> str:
    """Advice for a column that counts the units left once each row's failures are gone."""
    flags = Argument("survivors", table.name(column)), " ", Argument("totals", "survivors")
    return Message("if it counts the units left after each row's failures, give ", *flags)


def _refuse_total_survivors(
    table: Table, column: int, fall: np.ndarray, earlier: np.ndarray, later: np.ndarray
) -> None:
    """Stop if the survivors `fall` from row to row like the units left, given the failures."""
    name = hints.name_words(table, column)
    # A total may count the units before its row's failures, or after them.
    fits_before, fits_after = (fall >= earlier).all(), (fall >= later).all()
    exact = fall.any() and ((fall == earlier).all() or (fall == later).all())
    long = len(fall) > 1 and fall.any()
    # Withdrawals may dwindle by chance, so a name like theirs needs both signs.
    by_shape = (exact and long) if _WITHDRAWN.search(name) else (exact or long)
    fits = len(fall) > 0 and (fits_before or fits_after)
    before = "if it counts the units left before each row's failures, give "
    before = Message(before, Argument("at_risk", table.name(column)))
    if SO_FAR.search(name):
        cure = _OWN_UNITS
    elif RISK.search(name):
        cure = before
    elif fits and (by_shape or _LEFT.search(name)):
        after = _if_after(table, column)
        cure = Message(before, "; ", after) if fits_before else after
    else:
        return
    raise fault(f"{table.label(column)} looks like a running total; ", cure, _NO_TOTAL)


def runs_late(
    fall: np.ndarray, gone: np.ndarray, rows: np.ndarray, later: np.ndarray, fewest: int
) -> bool:
    """Whether numbers at risk `fall`, in at least `fewest` steps, by the later row's units."""
    return bool(len(fall) >= fewest and all(fall == gone[later]) and any(fall != gone[rows]))


def _refuse_totals(
    table: Table,
    columns: dict[str, int],
    amounts: dict[str, np.ndarray],
    rows: np.ndarray,
    later: np.ndarray,
) -> None:
    """Stop if a column of counts is not what its flag says, from these rows to the later ones."""
    counts = amounts["count"]
    _refuse_total_count(table, columns, counts, rows, later)
    if "at_risk" in amounts:
        fall = amounts["at_risk"][rows] - amounts["at_risk"][later]
        column = columns["at_risk"]
        # In a short table that may be chance, so a name that says "at risk" needs more steps.
        fewest = 3 if RISK.search(hints.name_words(table, column)) else 1
        if runs_late(fall, counts + amounts.get("survivors", 0), rows, later, fewest):
            found = f"{table.label(column)} seems to leave out its own row's failures; "
            anyway = "; and otherwise ", Argument("totals", "none")
            raise fault(found, _if_after(table, column), *anyway)
    elif "survivors" in amounts:
        fall = amounts["survivors"][rows] - amounts["survivors"][later]
        _refuse_total_survivors(table, columns["survivors"], fall, counts[rows], counts[later])


def _refuse_stacked_totals(table: Table, columns: dict[str, int], roles: list[str]) -> None:
    """Look for totals in each run of rising ages, since tables may stand one below another."""
    times = hints.values_of(table, columns["column"])
    rows = np.flatnonzero(np.diff([] if times is None else times) > 0)
    found = {role: hints.whole_numbers(table, columns[role]) for role in roles}
    amounts = {role: values for role, values in found.items() if values is not None}
    if 2 * len(rows) >= len(table.rows) and len(amounts) == len(roles):
        _refuse_totals(table, columns, amounts, rows, rows + 1)


def own_counts(
    table: Table,
    columns: dict[str, int],
    options: Options,
    amounts: dict[str, np.ndarray],
    cohort: np.ndarray,
    found: Outcomes,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's count, and how many more units leave unfailed at its age."""
    counts, survivors = amounts["count"], amounts.get("survivors")
    plain = _is_plain(hints.name_words(table, columns["count"]))
    if len(amounts) == 1 and plain and not options.totals:  # a long file is spared the sorting
        return counts, None
    rows, later = steps(cohort, found)
    cells = table.cells(columns["count"])
    if options.totals is None:
        _refuse_totals(table, columns, amounts, rows, later)
        _refuse_stacked_totals(table.whole, columns, [*amounts])
    if options.has_totals:
        # The failures of a row that is left out would pass to another row.
        lost = (counts > 0) & (~found.timed | (cohort < 0))
        lack = "lacks a cell" if options.covariates else "has no time or no group"
        cells.refuse(lost, f"counts failures, but its row {lack}")
    if options.totals in ("count", "both"):
        if "event" in columns:  # it may run through all the rows, or through each status apart
            raise fault(f"{cells.label} cannot be a running total beside a status; ", _OWN_UNITS)
        counts = counts.copy()
        counts[later] -= counts[rows]
        cells.refuse(counts < 0, "is less than the running total before it", _SEVERAL)

    if survivors is not None and options.totals in ("survivors", "both"):
        role, at_risk, survivors = "survivors", survivors + counts, None
    elif "at_risk" in amounts:
        role, at_risk = "at_risk", amounts["at_risk"]
    else:
        return counts, survivors
    cells = table.cells(columns[role])
    if "entry" in columns and len(rows) == 0:  # each row is then a cohort, unless they form a chain
        entries = hints.values_of(table, columns["entry"])
        starts = set() if entries is None else set(entries)
        if len(starts) > 2 and len(starts - set(found.times)) == 1:
            chain = "each row starts where another ends, so give its start to "
            raise fault(chain, AFTER, " and not ", ENTRY)
    cells.refuse(at_risk < counts, "is fewer units than fail in its row")
    # Those that neither fail in a row nor are at risk in the next leave just after its age.
    left = at_risk - counts
    left[rows] -= at_risk[later]
    too_many = np.zeros(len(left), bool)
    too_many[later] = left[rows] < (0 if survivors is None else survivors[rows])
    cells.refuse(too_many, "is more units than the row before it in age leaves", _SEVERAL)
    return counts, np.where(found.timed, left, 0)
