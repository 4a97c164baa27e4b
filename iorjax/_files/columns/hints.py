"""What the columns that nobody asked for seem to hold. Ignoring one can change every result."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from iorjax._files.cells import Cell, is_missing
from iorjax._files.columns import events
from iorjax._files.columns.numbers import is_endless, numbers
from iorjax._files.dates import is_date
from iorjax._files.options import AFTER, COUNT, ENTRY, EVENT, fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_MOST_LABELS = 12
_STATUS = re.compile(
    r"status|event|fail|dead|death|died|\b(state|outcome|delta|observed|ausfall|ausgefallen)\b"
)
_COVARIATE = re.compile(
    r"\b(sex|sexe|sexo|gender|geschlecht|male|female|group|grp|arm|treat\w*|trt|rx|drug|placebo"
    r"|smok\w*|lot|batch|site|line|shift|supplier|stage|grade|id|unit)\b"
)
_COUNT = re.compile(
    r"\b(counts?|cnt|freq\w*|qty|quantity|weights|multiplicity|anzahl|häufigkeit|nombre|cantidad)\b"
    r"|^(n|num|number|no\.?|#|units|items|cases|failures|failed|deaths|events|suspensions)$"
    r"|^(n|num|number|no\.?|nr\.?|#) ?(of|in|units|items|fail|cens|susp|dead|death|event|obs)"
)
_ENTRY = re.compile(
    r"\b(entry|enter\w*|start\w*|begin\w*|trunc\w*|enrol\w*|eintritt\w*|tstart|t0|time0|ageentry)\b"
    r"|^(age|time|hours|miles) (in|from)$"
)
_ENDS = "lower upper, left right, l r, l u, lo hi, low high, lb ub, start end, begin end, from to"
_BOUNDS = [pair.split() for pair in _ENDS.split(",")]
_LOWER_END = re.compile(
    r"\blower\b|\b(last|prev\w*|prior) (seen|ok|good|working|alive|negative|inspect\w*|check\w*)"
)
_SPELLINGS = (
    "seconds secs sec, minutes mins, hours hrs hr, days, weeks wks, months, years yrs, cycles, "
    "revolutions revs, miles, km kilometres kilometers"
)
_UNITS = {word: unit.split()[0] for unit in _SPELLINGS.split(",") for word in unit.split()}
_SHORT = {
    "s": "seconds",
    "h": "hours",
    "d": "days",
    "w": "weeks",
    "mo": "months",
    "y": "years",
    "mi": "miles",
}
_SCALED = re.compile(
    r"\d|/|\b(k|m|x|per|log|ln|sqrt|kilo|mega|milli|micro|(hundred|thousand|\w+illion)s?)\b"
)


def _words(table: Table, column: int) -> str:
    """A column's name, with the words of EntryAge and age.at.entry apart."""
    return events.label(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.name(column)))


def unit_of(table: Table, column: int) -> str | None:
    """The unit that a column's name states, unless it is scaled, as in "miles (thousands)"."""
    name = _words(table, column)
    units = {_UNITS[word] for word in re.findall(r"\w+", name) if word in _UNITS}
    return units.pop() if len(units) == 1 and not _SCALED.search(name) else None


def unit_in_rows(table: Table, unused: list[int]) -> str | None:
    """The unit that a column gives for every row. Lifetimes in several units are refused."""
    for column in unused:
        if (distinct := _few_labels(table, column)) is None:
            continue
        labels = {text.removesuffix(".") for text in events.labels_of(distinct).values()}
        units = {_UNITS.get(text) or _UNITS.get(text + "s") or _SHORT.get(text) for text in labels}
        # Letters alone may be anything, such as the status S and D.
        if None in units or not (
            labels - _SHORT.keys()
            or "unit" in _words(table, column)
            or table.name(column).isdigit()
        ):
            continue
        if len(units) > 1:
            listed = ", ".join(sorted(map(str, units)))
            raise fault(f"the lifetimes are in several units ({listed}); convert them all to one")
        return next(iter(units), None)
    return None


def _few_labels(table: Table, column: int) -> dict[Cell, None] | None:
    """The labels in a whole column, if they are few. A sorted file keeps its survivors for last."""
    if len(set(table.head(column))) > 3 * _MOST_LABELS:
        return None
    distinct = dict.fromkeys(table.column(column))
    return distinct if len(distinct) <= 3 * _MOST_LABELS else None


def looks_like_status(table: Table, column: int) -> bool:
    """Whether a column seems to tell failures from censored times."""
    if (distinct := _few_labels(table, column)) is None:
        return False
    name = _words(table, column)
    labels = set(events.labels_of(distinct).values())
    kinds = len(labels) + any(map(is_missing, distinct))
    if not 2 <= kinds <= _MOST_LABELS:
        return False
    if labels & (events.FAILED | events.CENSORED) - {"c", "s"}:
        return True
    if _STATUS.search(name) or events.SURVIVAL.search(name):
        return not any(is_date(t) or (t[:1].isdigit() and len(t) > 1) for t in labels)
    two_sided = sorted(events.meanings_of(labels).values()) == [0, 1] or labels == {"1", "2"}
    return two_sided and len(labels) == 2 and not (_COVARIATE.search(name) or _COUNT.search(name))


def _values(table: Table, column: int) -> np.ndarray | None:
    for mark in ("point", "comma"):
        with suppress(ValueError):
            return numbers(table.cells(column), mark, table.delimiter)
    return None


def looks_like_counts(table: Table, column: int) -> bool:
    if not _COUNT.search(_words(table, column)) or (values := _values(table, column)) is None:
        return False
    values = values[~np.isnan(values)]
    numbering = len(values) > 3 and (np.diff(values) == 1).all()
    return bool((values > 1).any() and (values >= 0).all() and not numbering)


def _looks_like_entries(table: Table, column: int, exits: np.ndarray, dated: bool) -> bool:
    if not _ENTRY.search(_words(table, column)):
        return False
    if (values := _values(table, column)) is None:
        return dated and any(map(is_date, table.head(column)))
    return bool((values > 0).any() and np.mean(values > exits) < 0.5)


def column_of_kinds(table: Table, unused: Iterable[int]) -> int | None:
    """A column that says that some units failed before their time, or between two."""
    for column in unused:
        if (distinct := _few_labels(table, column)) is not None:
            name = _words(table, column)
            labels = set(events.labels_of(distinct).values())
            sure = bool(_STATUS.search(name) or events.SURVIVAL.search(name))
            if {"left", "interval"} & set(events.kinds_of(labels, sure).values()):
                return column
    return None


def _holds_ends(table: Table, column: int) -> bool:
    return table.is_numeric(column) or any(map(is_endless, table.head(column)))


def bounds(table: Table) -> tuple[int, int] | None:
    """Two columns whose names are those of the ends of an interval."""
    names = {_words(table, i): i for i in range(table.width) if _holds_ends(table, i)}
    for low, high in _BOUNDS:
        for name, column in names.items():
            if (other := re.sub(rf"\b{low}\b", high, name)) != name and other in names:
                return column, names[other]
    return None


def about_bounds(table: Table, pair: tuple[int, int]) -> str:
    lower = Argument("after", table.name(pair[0]))
    upper = Argument("column", table.name(pair[1]))
    found = f"columns {table.listed(pair)} look like the ends of an interval; if units failed "
    return Message(found, "between the two, give ", lower, " ", upper)


def note_unused(
    table: Table, columns: dict[str, int], unused: list[int], exits: np.ndarray, notes: list[str]
) -> None:
    """Name the option that would take each unused column that seems to matter."""
    if "after" not in columns:
        lower = [i for i in unused if _LOWER_END.search(_words(table, i)) and table.is_numeric(i)]
        if (pair := bounds(table)) and columns["column"] in pair and set(pair) & set(unused):
            notes.append(about_bounds(table, pair))
        elif lower:
            start = f"every failure's time is taken as known; if {table.label(lower[0])} says when "
            notes.append(Message(start, "the unit was last seen working, name it with ", AFTER))
    for column in unused:
        label = table.label(column)
        if "count" not in columns and looks_like_counts(table, column):
            start = f"every row is taken as one unit; if {label} counts units"
            notes.append(Message(start, ", name it with ", COUNT))
        if "entry" not in columns and _looks_like_entries(table, column, exits, "since" in columns):
            start = f"every unit is taken as seen from new; if {label} says when it entered"
            notes.append(Message(start, ", name it with ", ENTRY))
        if "event" not in columns and looks_like_status(table, column):
            start = f"every time is taken as a failure; if {label} marks censoring"
            notes.append(Message(start, ", name it with ", EVENT))
