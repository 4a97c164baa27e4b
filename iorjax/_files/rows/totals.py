"""Running totals, which count the same units in row after row: failures so far, or units left.

Each becomes the units that its row adds. Nothing else in the reader sees a total.
"""

import re

import numpy as np

from iorjax._files.columns import hints
from iorjax._files.columns.hints import RISK
from iorjax._files.options import AFTER, AT_RISK, BY, COUNT, ENTRY, WHERE, Options, fault
from iorjax._files.rows.outcomes import Outcomes
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

# Patterns for the names of columns.
_SO_FAR = re.compile(r"\b[ck]um(ul\w*)?\b|accumul|^cum|so far|to date|running (total|sum)")
_LEFT = re.compile(r"\b(still|remain\w*|alive|living|surviving)\b")
_OWN = re.compile(r"\b(count|freq\w*|qty|n|number|new|units)\b|cens|susp|withdr|lost|remov")
_FEWEST_RISES = 4
"""Failures that rise so often, and never fall, may be a total whatever their column is called."""
_NO_TOTAL = Message("; or if no unit is counted in two rows, give ", Argument("totals", "none"))
_SEVERAL = Message("; if the file holds several tables, tell them apart with ", BY, " or ", WHERE)


def cohorts(
    table: Table,
    columns: dict[str, int],
    members: dict[str | None, np.ndarray],
    entries: np.ndarray | None,
    found: Outcomes,
) -> np.ndarray:
    """A number for each row, which those share that have one group, one start and one entry.

    It is -1 for a row with no group.
    """
    keys = np.full(len(found.times), -1)
    for key, rows in enumerate(members.values()):
        keys[rows] = key
    starts = [] if entries is None else [entries]
    if "since" in columns:
        starts.append(np.array([*map(hash, table.column(columns["since"]))]))
    for values in starts:
        codes = np.unique(values, return_inverse=True)[1]
        joined = np.unique(keys * len(keys) + codes, return_inverse=True)[1]
        keys = np.where(keys < 0, -1, joined)
    return keys


def _steps(cohort: np.ndarray, found: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """Each row that has a next one by age in its cohort, and that next row."""
    order = np.lexsort((-found.flags, found.times, cohort))
    order = order[found.timed[order]]
    same = np.diff(cohort[order]) == 0
    return order[:-1][same], order[1:][same]


def _refuse_totals(
    table: Table,
    columns: dict[str, int],
    amounts: dict[str, np.ndarray],
    rows: np.ndarray,
    later: np.ndarray,
) -> None:
    """Stop if a column of counts looks like a running total, from these rows to the later ones."""
    names = {role: hints.name_words(table, columns[role]) for role in amounts}
    counts = amounts["count"]
    label = table.label(columns["count"])
    if RISK.search(names["count"]) or (_LEFT.search(names["count"]) and "event" not in columns):
        cure = Message("give it to ", AT_RISK, ", and the failures to ", COUNT)
        raise fault(f"{label} looks like a running total of the units left; ", cure, _NO_TOTAL)
    rises = counts[later] - counts[rows]
    fewest = 1 if "total" in names["count"] else _FEWEST_RISES
    only_rises = (rises >= 0).all() and np.count_nonzero(rises) >= fewest
    unsure = not columns.keys() & {"at_risk", "event"} and not _OWN.search(names["count"])
    if _SO_FAR.search(names["count"]) or (only_rises and unsure):
        cure = Message("if it counts the failures so far, give ", Argument("totals", "count"))
        raise fault(f"{label} looks like a running total; ", cure, _NO_TOTAL)

    role = "at_risk" if "at_risk" in amounts else "survivors"
    if role not in amounts:
        return
    name, own = names[role], table.name(columns[role])
    fall = amounts[role][rows] - amounts[role][later]
    # A total may count the units before its row's failures, or after them.
    before, after = fall - counts[rows], fall - counts[later]
    if role == "at_risk":
        doubtful = not RISK.search(name) and fall.any() and before.any() and not after.any()
    else:
        fits = len(fall) > 0 and ((before >= 0).all() or (after >= 0).all())
        exact = fall.any() and not (before.any() and after.any())
        long = len(fall) > 1 and fall.any()
        # Withdrawals may dwindle by chance, so a name like theirs needs both signs.
        by_shape = (exact and long) if _OWN.search(name) else (exact or long)
        doubtful = (
            RISK.search(name) or _SO_FAR.search(name) or (fits and (by_shape or _LEFT.search(name)))
        )
    if not doubtful:
        return
    cure = Message(
        "if it counts the units left before each row's failures, give ", Argument("at_risk", own)
    )
    if _SO_FAR.search(name):
        cure = Message("write in each row only the units that leave at its age")
    elif not RISK.search(name):
        as_total = Message(Argument("survivors", own), " ", Argument("totals", "survivors"))
        other = Message("if it counts those left after each row's failures, give ", as_total)
        cure = other if role == "at_risk" or (before < 0).any() else Message(cure, "; ", other)
    raise fault(f"{table.label(columns[role])} looks like a running total; ", cure, _NO_TOTAL)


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
    name = hints.name_words(table, columns["count"])
    plain = _OWN.search(name) and not any(total.search(name) for total in (RISK, _SO_FAR, _LEFT))
    if len(amounts) == 1 and plain and not options.totals:  # a long file is spared the sorting
        return counts, None
    rows, later = _steps(cohort, found)
    cells = table.cells(columns["count"])
    if options.totals is None:
        _refuse_totals(table, columns, amounts, rows, later)
        _refuse_stacked_totals(table.whole, columns, [*amounts])
    if "at_risk" in amounts or options.totals not in (None, "none"):
        # The failures of a row that is left out would pass to another row.
        lost = (counts > 0) & (~found.timed | (cohort < 0))
        cells.refuse(lost, "counts failures, but its row has no time or no group")
    if options.totals in ("count", "both"):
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
