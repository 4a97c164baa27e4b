"""What the columns that nobody asked for seem to hold. Ignoring one can change every result."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from iorjax._files.cells import Cell, is_missing
from iorjax._files.columns import events
from iorjax._files.columns.numbers import is_endless, numbers
from iorjax._files.dates import is_date
from iorjax._files.options import AFTER, COUNT, ENTRY, EVENT, SURVIVORS, fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_MOST_LABELS = 12
"""The most labels that a column of statuses is likely to have."""
_MOST_SPELLINGS = 3 * _MOST_LABELS
"""The most distinct cells in a column of labels, since one label may be spelled several ways."""

# Patterns for the names of columns.
_STATUS = re.compile(
    r"status|event|fail|dead|death|died|\b(state|outcome|delta|observed|ausfall|ausgefallen)\b"
)
_COVARIATE = re.compile(
    r"\b(sex|sexe|sexo|gender|geschlecht|male|female|group|grp|arm|treat\w*|trt|rx|drug|placebo"
    r"|smok\w*|lot|batch|site|line|shift|supplier|stage|grade|id|unit)\b"
)
"""Names of columns that often have two values, and yet are no status."""
_COUNT = re.compile(
    r"\b(counts?|cnt|freq\w*|qty|quantity|weights|multiplicity|anzahl|häufigkeit|nombre|cantidad)\b"
    r"|^(n|num|number|no\.?|#|units|items|cases|failures|failed|deaths|events|suspensions)$"
    r"|^(n|num|number|no\.?|nr\.?|#) ?(of|in|units|items|fail|cens|susp|dead|death|event|obs)"
)
_UNFAILED = re.compile(r"remov|\b(pass\w*|good|left|remain\w*|loss\w*|drop\w*|überleb\w*)\b")
_TIMED = re.compile(r"\b(time|age|date|temp\w*|degrees|volt\w*|stress|load)\b")
"""Names of measurements, which may be whole numbers too."""
_TELL_SURVIVORS = {"event", "survivors", "last_seen"}
"""The roles that tell which units did not fail."""
_ENTRY = re.compile(
    r"\b(entry|enter\w*|start\w*|begin\w*|trunc\w*|enrol\w*|eintritt\w*|tstart|t0|time0|ageentry)\b"
    r"|^(age|time|hours|miles) (in|from)$"
)
_ENDS = "lower upper, left right, l r, l u, lo hi, low high, lb ub, start end, begin end, from to"
_BOUNDS = [pair.split() for pair in _ENDS.split(",")]
"""The words that tell the name of an interval's lower end from that of its upper end."""
_LOWER_END = re.compile(
    r"\blower\b|\b(last|prev\w*|prior) (seen|ok|good|working|alive|negative|inspect\w*|check\w*)"
)
_SPELLINGS = (
    "seconds secs sec, minutes mins, hours hrs hr, days, weeks wks, months, years yrs, cycles, "
    "revolutions revs, miles, km kilometres kilometers"
)
_UNITS = {word: unit.split()[0] for unit in _SPELLINGS.split(",") for word in unit.split()}
"""The unit for each spelling. Its own name is the first of its `_SPELLINGS`."""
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


def name_words(table: Table, column: int) -> str:
    """A column's name as separate lower-case words: EntryAge and entry.age give "entry age"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.name(column))
    return events.label(spaced)


def _names_a_status(name: str) -> bool:
    """Whether a column's name speaks of failure or of survival."""
    return bool(_STATUS.search(name) or events.SURVIVAL.search(name))


def unit_of(table: Table, column: int) -> str | None:
    """The unit that a column's name states, unless it is scaled, as in "miles (thousands)"."""
    name = name_words(table, column)
    units = {_UNITS[word] for word in re.findall(r"\w+", name) if word in _UNITS}
    if len(units) == 1 and not _SCALED.search(name):
        return units.pop()
    return None


def _unit_called(text: str) -> str | None:
    """The unit that a label names, in the plural, in the singular or by its first letters."""
    return _UNITS.get(text) or _UNITS.get(text + "s") or _SHORT.get(text)


def unit_in_rows(table: Table, unused: list[int]) -> str | None:
    """The unit that a column gives for every row. Lifetimes in several units are refused."""
    for column in unused:
        distinct = few_values(table, column)
        if distinct is None:
            continue
        labels = {text.removesuffix(".") for text in events.labels_of(distinct).values()}
        units = {_unit_called(text) for text in labels}
        if None in units:
            continue
        # Letters alone may be anything, such as the status S and D.
        only_letters = labels <= _SHORT.keys()
        nameless = table.name(column).isdigit()
        if only_letters and not nameless and "unit" not in name_words(table, column):
            continue
        if len(units) > 1:
            listed = ", ".join(sorted(map(str, units)))
            raise fault(f"the lifetimes are in several units ({listed}); convert them all to one")
        return next(iter(units), None)
    return None


def few_values(table: Table, column: int) -> list[Cell] | None:
    """A column's distinct cells, or None if they are too many to be labels."""
    if len(set(table.head(column))) > _MOST_SPELLINGS:
        return None
    # The first rows are not enough, since a sorted file keeps its survivors for last.
    distinct = list(dict.fromkeys(table.column(column)))
    return distinct if len(distinct) <= _MOST_SPELLINGS else None


def _is_measurement(text: str) -> bool:
    """Whether a label is a date, or a number that is too long to be a code."""
    return is_date(text) or (text[:1].isdigit() and len(text) > 1)


def looks_like_status(table: Table, column: int, *, by_name: bool = True) -> bool:
    """Whether a column seems to tell failures from censored times, by its labels or its name."""
    distinct = few_values(table, column)
    if distinct is None:
        return False
    name = name_words(table, column)
    labels = set(events.labels_of(distinct).values())
    kinds = len(labels)
    if any(map(is_missing, distinct)):  # a blank may be a status too
        kinds += 1
    if not 2 <= kinds <= _MOST_LABELS:
        return False
    status_words = (events.FAILED | events.CENSORED) - {"c", "s"}
    if labels & status_words:
        return True
    if by_name and _names_a_status(name):
        return not any(map(_is_measurement, labels))
    if len(labels) != 2 or _COVARIATE.search(name) or _COUNT.search(name):
        return False
    meanings = sorted(events.meanings_of(labels).values())
    return meanings == [0, 1] or labels == {"1", "2"}


def values_of(table: Table, column: int) -> np.ndarray | None:
    """A column's numbers with either decimal mark, or None if it holds anything else."""
    for mark in ("point", "comma"):
        with suppress(ValueError):
            return numbers(table.cells(column), mark, table.delimiter)
    return None


def looks_like_counts(table: Table, column: int) -> bool:
    """Whether a column's name and values suggest that it counts the units in each row."""
    if not _COUNT.search(name_words(table, column)):
        return False
    values = values_of(table, column)
    if values is None:
        return False
    values = values[~np.isnan(values)]
    numbering = len(values) > 3 and (np.diff(values) == 1).all()  # it only numbers the rows
    return bool((values > 1).any() and (values >= 0).all() and not numbering)


def _looks_like_survivors(table: Table, column: int, columns: dict[str, int]) -> bool:
    """Whether a column seems to count the units that did not fail, beside one of those that did."""
    name = name_words(table, column)
    named = bool(events.SURVIVAL.search(name) or _UNFAILED.search(name))
    counted = "count" in columns
    beside_failures = counted and _STATUS.search(name_words(table, columns["count"]))
    if not (
        named
        or (beside_failures and not _COVARIATE.search(name))
        or (counted and _COUNT.search(name))
    ):
        return False
    values = values_of(table, column)
    if values is None or _TIMED.search(name) or unit_of(table, column):
        return False
    values = values[~np.isnan(values)]
    # Zeros and ones alone are more likely a status, unless another column counts the failures.
    enough = (values > (0 if beside_failures else 1)).any()
    return bool(enough and ((values >= 0) & (values % 1 == 0)).all())


def names_entries(table: Table, column: int) -> bool:
    return bool(_ENTRY.search(name_words(table, column)))


def _looks_like_entries(table: Table, column: int, exits: np.ndarray, dated: bool) -> bool:
    """Whether a column's name and values suggest that it says when each unit entered."""
    if not names_entries(table, column):
        return False
    values = values_of(table, column)
    if values is None:
        return dated and any(map(is_date, table.head(column)))
    return bool((values > 0).any() and np.mean(values > exits) < 0.5)


def column_of_kinds(table: Table, unused: Iterable[int]) -> int | None:
    """The first column that marks some failures as left-censored or interval-censored."""
    for column in unused:
        distinct = few_values(table, column)
        if distinct is None:
            continue
        labels = set(events.labels_of(distinct).values())
        sure = _names_a_status(name_words(table, column))
        kinds = events.kinds_of(labels, sure).values()
        if "left" in kinds or "interval" in kinds:
            return column
    return None


def _holds_ends(table: Table, column: int) -> bool:
    """Whether a column's values could be the ends of intervals."""
    return table.is_numeric(column) or any(map(is_endless, table.head(column)))


def bounds(table: Table) -> tuple[int, int] | None:
    """Two columns whose names are those of the ends of an interval."""
    names = {name_words(table, i): i for i in range(table.width) if _holds_ends(table, i)}
    for low, high in _BOUNDS:
        for name, column in names.items():
            other = re.sub(rf"\b{low}\b", high, name)
            if other != name and other in names:
                return column, names[other]
    return None


def about_bounds(table: Table, pair: tuple[int, int]) -> str:
    """Advice on how to read a pair of columns as the ends of intervals."""
    lower = Argument("after", table.name(pair[0]))
    upper = Argument("column", table.name(pair[1]))
    found = f"columns {table.listed(pair)} look like the ends of an interval; if units failed "
    return Message(found, "between the two, give ", lower, " ", upper)


def note_unused(
    table: Table, columns: dict[str, int], unused: list[int], exits: np.ndarray, notes: list[str]
) -> None:
    """Name the option that would take each unused column that seems to matter."""
    if "after" not in columns:
        lower = [
            i for i in unused if _LOWER_END.search(name_words(table, i)) and table.is_numeric(i)
        ]
        pair = bounds(table)
        if pair and columns["column"] in pair and set(pair) & set(unused):
            notes.append(about_bounds(table, pair))
        elif lower:
            start = f"every failure's time is taken as known; if {table.label(lower[0])} says when "
            notes.append(Message(start, "the unit was last seen working, name it with ", AFTER))
    for column in unused:
        label = table.label(column)
        if not {"event", "survivors"} & columns.keys() and _looks_like_survivors(
            table, column, columns
        ):
            start = f"every unit is taken to have failed; if {label} counts those that did not"
            beside = (
                "" if "count" in columns else Message(", and the failures' counts with ", COUNT)
            )
            notes.append(Message(start, ", name it with ", SURVIVORS, beside))
            continue
        if "count" not in columns and looks_like_counts(table, column):
            start = f"every row is taken as one unit; if {label} counts units"
            notes.append(Message(start, ", name it with ", COUNT))
        if "entry" not in columns and _looks_like_entries(table, column, exits, "since" in columns):
            start = f"every unit is taken as seen from new; if {label} says when it entered"
            notes.append(Message(start, ", name it with ", ENTRY))
        if not _TELL_SURVIVORS & columns.keys() and looks_like_status(table, column):
            start = f"every time is taken as a failure; if {label} marks censoring"
            notes.append(Message(start, ", name it with ", EVENT))
