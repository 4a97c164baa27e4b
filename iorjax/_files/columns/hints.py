"""What a column seems to hold, by its name and its values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np

from iorjax._files.cells import Cell, is_missing, is_time
from iorjax._files.columns import events
from iorjax._files.columns.numbers import is_endless, numbers
from iorjax._files.dates import is_date
from iorjax._files.options import fault
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_MOST_LABELS = 12
"""The most labels that a column of statuses is likely to have."""
_MOST_SPELLINGS = 3 * _MOST_LABELS
"""The most distinct cells in a column of labels, since one label may be spelled several ways."""
_OUTCOMES = (events.FAILED | events.CENSORED) - {"c", "s", "working"}  # as a person may be
_OUTCOMES |= {"deceased", "survivor", "unfailed", "end of test", "end of study"}
_OUTCOMES |= {"defekt", "ausgefallen", "verstorben", "zensiert"}
_OUTCOMES |= {"décédé", "censuré", "muerto", "fallecido"}
"""Labels that show a column to be a status, whatever its name."""

# Patterns for the names of columns.
STATUS = re.compile(
    r"status|(?<!pr)event|fail|dead|death|died|^([defp]|fu|vital)?stat$|^[de]\d?$|^cause"
    r"|\b(state|outcome|delta|observed|broken?|deceased|mortality|vital|ausfall|ausgefallen"
    r"|zustand|ereignis|verstorben|tot|defekt|statut|[ée]tat|[ée]v[ée]nement|panne|d[ée]c[èe]s"
    r"|estado|stato|mort[eo]?|muert[eo]|[óo]bito|fall[ao]|falha|guasto)\b"
)
COVARIATE = re.compile(
    r"\b(sex[eo]?|gender|geschlecht|(fe)?male|age|race|white|black|ethnic\w*|marital|married|urban"
    r"|employ\w*|educ\w*|socio\w*|insur\w*|smok\w*|alcohol|obes\w*|diabet\w*|hyperten\w*|prior"
    r"|prev\w*|history|\w*meno\w*|hormon\w*|chemo\w*|\w*therapy|surg\w*|transplant|heart|renal"
    r"|performance|ecog|er|pr|her2|hiv|nod(es?|al)|muta\w*|stage|grade|score|size|weight|dose"
    r"|group|grp|arm|(un)?treat\w*|trt|rx|drug|placebo|control|expos(ed|ure)|vaccin\w*|cohort"
    r"|civil|strat(a|um)|[mk]pa|ksi|psi|kv|mm|kg|mg"
    r"|lot|batch|site|cent(er|re)|plant|line|shift|supplier|vendor|design|model|material|(un)?coat\w*"
    r"|temp\w*|degrees|volt\w*|stress|load|pressure|humidity|speed|rpm|[gz]\d*|x\d*"
    r"|baseline|comorbid\w*|adverse|pregnan\w*|an(a)?emia|o?edema|ascites|ulcer|copd"
    r"|radi(ation|o)|intervention|medic\w*|aspirin|statins?|insulin|inpatient|redesign\w*|version"
    r"|night|(in|out)doors?|lubric\w*|anneal\w*|\w*peen\w*|notch\w*|maint\w*"
    r"|raucher\w*|fumeur|fumador|behand\w*|therapie|traitement|trat+a?m\w*|gruppe|groupe|grupo)\b"
    r"|^type$"
)
"""Facts about a unit. They are no status and no count, even in a name like "smoking status"."""
_ENDS_IN_FAILURE = re.compile(r"^(treatment|drug|therapy|line|transplant) failure$|(death|died)$")
"""Names of outcomes that mention a covariate."""
_NO_OUTCOME = re.compile(r"prior|prev|history|\bat\b")
"""The exceptions, as in "prior drug failure" and "age at death"."""
_FINDING = re.compile(r"(pos|neg)(itive|ative)?|wt|wild ?type|mut\w*|(un)?meth\w*|t\d").fullmatch
"""What a test may find, in a column such as "KRAS status"."""
SO_FAR = re.compile(r"\b[ck]um(ul\w*)?\b|ac+umul|^cum|so far|to date|running (total|sum)")
RISK = re.compile(r"\b(at|n|no|num|number)\.? ?risk|risk ?set|^[ln]x$|\bentering\b")
THINGS = (
    r"unit|item|engine|machine|vehicle|system|device|asset|animal|rat|mouse|pump|fan|bearing"
    r"|component|individual|specimen|coupon|customer|user|loan|bulb|lamp|motor|valve|transformer"
)
# A name counts units only if all its words do: "number of units" does, and "cell count" does not.
COUNTS = re.compile(
    r"((counts?|cnt|freq(uency)?|qty|quantity|weights|case weight|multiplicity|occurrences"
    r"|anzahl|häufigkeit|stückzahl|menge|ausfälle|nombre|nb|effectif|quantité|cantidad|frecuencia"
    r"|quantidade|a?antal|n|num|number|no|nr|#|how many|of|in|state|in group|total|new|cum\w*"
    r"|obs\w*|cases|patients|subjects|people|parts|pieces|pcs|samples|(group|sample) size"
    rf"|({THINGS})s?"
    r"|n?(fail(ed|ing|ure)?s?|dead|deaths?|died|events?)|dx?)\.?( |$))+"
).fullmatch
_NO_COUNTS = re.compile(rf"total|new|state|obs\w*|in|({THINGS})( (n[a-z]*|#)\.?)?").fullmatch
_ENDS = "lower upper, left right, l r, l u, lo hi, low high, lb ub, start end, begin end, from to"
_BOUNDS = [pair.split() for pair in _ENDS.split(",")]
"""The words that tell the name of an interval's lower end from that of its upper end."""
_SPELLINGS = (
    "seconds secs sec, minutes mins, hours hrs hr stunden heures horas, "
    "days tage jours dias días giorni, weeks wks wochen semaines semanas, "
    "months mos mths monate mois meses mesi, years yrs jahre années años anos anni, cycles, "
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
_TIME_WORDS = {"time", "age", "date", "dt", "t", "at", "of", "in", "study", "left", "delayed"}
_TIME_WORDS |= {"obs", "observation", "follow", "up", "followup"}
_SCALED = re.compile(
    r"\d|/|\b(k|m|x|per|log|ln|sqrt|kilo|mega|milli|micro|(hundred|thousand|\w+illion)s?)\b"
)


def name_words(table: Table, column: int) -> str:
    """A column's name as separate lower-case words: EntryAge and entry.age give "entry age"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.name(column))
    return events.label(spaced)


def or_ignore(table: Table, *columns: int) -> str:
    """The end of an error about columns that may not be what they seem."""
    flags = [part for i in columns for part in (" ", Argument("ignore", table.name(i)))]
    return Message(f"; or to go on without {'it' if len(columns) == 1 else 'them'}, give", *flags)


def names_a_status(name: str) -> bool:
    """Whether a column's name speaks of failure or of survival."""
    if COVARIATE.search(name):
        return bool(_ENDS_IN_FAILURE.search(name)) and not _NO_OUTCOME.search(name)
    return bool(STATUS.search(name) or events.SURVIVAL.search(name))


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


def named_units(table: Table, column: int) -> set[str]:
    """The units that a column's name mentions, as "deathdays" and "last (mo)" do."""
    words = re.findall(r"\w+", name_words(table, column))
    words = [re.sub(r"^\w+(?=(hour|day|week|month|year)s$)", "", word) for word in words]
    # A letter is a unit only as the last of several words.
    words = [word for i, word in enumerate(words, 1) if len(word) > 1 or 1 < i == len(words)]
    return {unit for unit in map(_unit_called, words) if unit}


def gist(name: str) -> str:
    """A name's words, joined, without those that only say that it holds times."""
    words = re.findall(r"\w+", name)
    return "".join(word for word in words if word not in _TIME_WORDS and not _unit_called(word))


def is_measured(table: Table, column: int) -> bool:
    """Whether a column's name is that of a time or another measurement, and so not of a count."""
    name = name_words(table, column)
    return bool(
        re.search("time|date", name) or COVARIATE.search(name) or named_units(table, column)
    )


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
            found = f"{table.label(column)} puts the lifetimes in several units ({listed})"
            raise fault(found, "; convert them all to one", or_ignore(table, column))
        return next(iter(units), None)
    return None


def few_values(table: Table, column: int) -> list[Cell] | None:
    """A column's distinct cells, or None if they are too many to be labels."""
    if len(set(table.head(column))) > _MOST_SPELLINGS:
        return None
    # The first rows are not enough, since a sorted file keeps its survivors for last.
    distinct = list(dict.fromkeys(table.column(column)))
    return distinct if len(distinct) <= _MOST_SPELLINGS else None


def labels_in(table: Table, column: int) -> set[str]:
    """A column's labels in the whole file, with "" for any missing, or none if it has too many."""
    distinct = few_values(table.whole, column) or []
    labels = {"" if is_missing(cell) else events.label(cell) for cell in distinct}
    return labels if len(labels) <= _MOST_LABELS else set()


def looks_like_status(table: Table, column: int) -> bool:
    """Whether a column's labels or its name say that it tells failures from censored times."""
    labels = labels_in(table, column)
    name = name_words(table, column)
    if labels & _OUTCOMES or labels in ({"f", "s"}, {"ok", "ng"}):
        return True
    given = labels - {""}
    measured = all(is_date(text) or (is_time(text) and len(text) > 1) for text in given)
    if not STATUS.search(name) and len(given) > 4:  # as in "operating current"
        measured = measured or all(map(is_time, given))
    if measured or all(map(_FINDING, given)) or not names_a_status(name):
        return False
    # Every value may be a kind of failure, or a state of the Union.
    places = name in ("state", "estado") and len(given) > 2
    if places or re.search(r"\b(mode|cause|reason|type|location|mechanism)\b", name):
        return any(not text or events.means_survival(text) for text in labels)
    return True


def values_of(table: Table, column: int) -> np.ndarray | None:
    """A column's numbers with either decimal mark, or None if it holds anything else."""
    for mark in ("point", "comma"):
        with suppress(ValueError):
            return numbers(table.cells(column), mark)
    return None


def whole_numbers(table: Table, column: int) -> np.ndarray | None:
    """A column's values if they could be numbers of units, with 0 where one is missing."""
    values = values_of(table, column)
    if values is None or np.isnan(values).all():
        return None
    values = np.nan_to_num(values)
    return values if ((values >= 0) & (values % 1 == 0)).all() else None


def looks_like_counts(table: Table, column: int) -> bool:
    """Whether a column's name and values suggest that it counts the units in each row."""
    name = name_words(table, column)
    if not COUNTS(name) or _NO_COUNTS(name):
        return False
    values = whole_numbers(table.whole, column)
    if values is None or not (values > 1).any():
        return False
    # Counts repeat, and the numbers of rows do not.
    numbering = len(values) > 3 and (np.diff(values) == 1).all()
    bare = re.fullmatch(r"(num|number|no|nr|#)\.?", name)
    return not (numbering or (bare and (column == 0 or len(set(values)) == len(values) > 9)))


def column_of_kinds(table: Table, unused: Iterable[int]) -> int | None:
    """The first column that marks some failures as left-censored or interval-censored."""
    for column in unused:
        distinct = few_values(table, column)
        if distinct is None:
            continue
        labels = set(events.labels_of(distinct).values())
        sure = names_a_status(name_words(table, column))
        kinds = events.kinds_of(labels, sure).values()
        if "left" in kinds or "interval" in kinds:
            return column
    return None


def holds_times(table: Table, column: int) -> bool:
    """Whether a column has numbers or dates, in however few of its rows."""
    present = (cell for cell in table.column(column) if not is_missing(cell))
    return any(is_time(cell) or is_date(cell) for cell in islice(present, 20))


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
