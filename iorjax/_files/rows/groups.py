"""Rows chosen by their values: the groups of `by`, the `strata`, and the rows that `where` keeps.

All must know which spellings are one name.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from itertools import compress
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from iorjax._files.cells import (
    ALSO_LABELS,
    Cell,
    Column,
    Row,
    as_exact,
    as_text,
    folded,
    is_missing,
    is_number,
    numeral,
    quoted,
    spelling,
)
from iorjax._files.columns.numbers import decimal_mark, shared_mark
from iorjax._files.options import BY, WHERE, Options, fault, misuse
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

MAX_GROUPS = 10_000
_ALSO_NAMES = {"na", "nat", "null", "-", "--", "–"}
"""The markers of a missing value that, beside other words, may name a group."""
_REGIONS = re.compile(r"region|continent|country|market|\b(eu|emea|apac|latam)\b")
"""Signs that NA is North America, or Namibia."""
_STANDS_IN = re.compile(
    r"none|#\D.*|[?-]+|\((blank|null|empty)\)|n[./]?[adkr]\.?|k\.? ?a\.?|unk|tbd|not \w+"
    r"|inconnu|unbekannt|desconocido"
).fullmatch
"""What, beside numbers, may be a missing value and may be a group, as a dose of none is."""
_VERSIONS = re.compile(r"version|firmware|release|\b(ver|rev\w*|fw)\b")
"""Names of columns in which 1.10 is not 1.1."""
_TIDY, _EXACT = Argument("names", "tidy"), Argument("names", "exact")


class Group(NamedTuple):
    """One sample."""

    name: str | None
    times: np.ndarray
    event: np.ndarray | None = None
    counts: np.ndarray | None = None
    """How many units each row stands for, which is at least one."""
    entry: np.ndarray | None = None
    after: np.ndarray | None = None
    missing: int = 0
    """Rows left out because their time or event is missing."""
    repeated_ids: bool = False
    """Whether some units have several rows, so that `units` counts rows."""
    strata: np.ndarray | None = None
    """The name of each row's stratum."""
    covariates: Mapping[str, np.ndarray] = MappingProxyType({})
    """Each covariate's numbers, or labels."""
    competing: np.ndarray | None = None
    """Which rows are failures of other causes, if the file has any. Their `event` is false."""

    def _with_columns(self, change: Callable[[np.ndarray], np.ndarray]) -> "Group":
        """The sample with one change to everything that has a value for each row."""
        columns = {name: own for name, own in self._asdict().items() if isinstance(own, np.ndarray)}
        changed: dict[str, Any] = {name: change(own) for name, own in columns.items()}
        covariates = {name: change(own) for name, own in self.covariates.items()}
        return self._replace(**changed, covariates=covariates)

    def rows(self, chosen: np.ndarray) -> "Group":
        return self._with_columns(lambda column: column[chosen])

    def with_survivors(self, counts: np.ndarray, survivors: np.ndarray) -> "Group":
        """The sample with these counts, and so many more units still running at each row's time."""
        counts = np.append(counts, survivors).astype(np.int64)
        failed = np.ones(len(self.times), bool) if self.event is None else self.event
        event = np.append(failed, np.zeros_like(failed))
        twice = self._with_columns(lambda column: np.tile(column, 2))
        if self.competing is not None:
            twice = twice._replace(competing=np.append(self.competing, np.zeros_like(failed)))
        return twice._replace(event=event, counts=counts).rows(counts > 0)

    @property
    def running(self) -> np.ndarray:
        """Which rows have failed of no cause."""
        censored = np.zeros(len(self.times), bool) if self.event is None else ~self.event
        return censored if self.competing is None else censored & ~self.competing

    @property
    def units(self) -> int:
        return len(self.times) if self.counts is None else int(self.counts.sum())

    @property
    def failures(self) -> int:
        if self.event is None:
            return self.units
        if self.counts is None:
            return int(self.event.sum())
        return int(self.counts[self.event].sum())


def refuse_alike(cells: Column, names: list[str]) -> None:
    """Stop if several names are spelled alike. "Lot A" is "lot a", but gene "Aa" is not "aa"."""
    if len(names) > 1:
        found = f"{quoted(names)} in {cells.label} differ only in how they are written; "
        raise fault(found, "to take them as one give ", _TIDY, ", and to keep them apart ", _EXACT)


def _likeness(cells: Column, options: Options) -> dict[str, str | Decimal]:
    """For each name in a column, what it shares with the other ways to write it."""
    names = list(dict.fromkeys(map(as_text, dict.fromkeys(cells.values))))
    if options.names == "exact":
        return {name: name for name in names}
    if _VERSIONS.search(folded(cells.name)):
        return {name: spelling(name) for name in names}
    comma = options.decimal in ("comma", ",")
    mark = "," if comma else shared_mark(set(cells.whole.values)) or "."
    values = {name: as_exact(numeral(name), mark) for name in names}
    return {name: spelling(name) if value is None else value for name, value in values.items()}


def _markers(cells: Column, names: list[str], rule: str | None) -> set[str]:
    """Which of a column's `names` stand for a missing value."""
    markers = {name for name in names if name and is_missing(name)}
    stand_ins = {name for name in names if _STANDS_IN(folded(name))}
    if not markers and not stand_ins:
        return markers
    others = [as_text(cell) for cell in cells.whole.distinct() if not _STANDS_IN(folded(cell))]
    if others and all(map(is_number, others)):
        doubtful = {name for name in stand_ins if name not in markers or folded(name) == "none"}
        markers |= doubtful
    else:
        sure = ALSO_LABELS | ({"-", "–"} if "+" in others else set())
        if _REGIONS.search(folded(" ".join([cells.name, *others]))):
            sure.add("na")
        markers = {name for name in markers if folded(name) not in sure}
        doubtful = {name for name in markers if folded(name) in _ALSO_NAMES}
    if rule is None and doubtful:
        found = f"{quoted(sorted(doubtful))} in {cells.label} may be a group or a missing value; "
        raise fault(found, "to leave its rows out give ", _TIDY, ", and to keep it ", _EXACT)
    return markers - doubtful if rule == "exact" else markers


def named(cells: Column, options: Options) -> Column:
    """A column with the name of each row's group, which is empty if it is missing."""
    text_of = {cell: as_text(cell) for cell in dict.fromkeys(cells.values)}
    keys = _likeness(cells, options)
    name_of = dict.fromkeys(_markers(cells, [*keys], options.names), "")
    alike = defaultdict(list)
    for name, key in keys.items():
        if name not in name_of:
            alike[key].append(name)
    for spellings in alike.values():
        if options.names is None:
            refuse_alike(cells, spellings)
        name_of |= dict.fromkeys(spellings, spellings[0])
    changed = {cell: name_of[text] for cell, text in text_of.items() if name_of[text] != text}
    if not changed:
        return cells
    return cells._replace(values=[changed.get(cell, cell) for cell in cells.values])


def _joined_name(row: Row) -> str:
    """One name made of several cells, which is empty if any of them is."""
    texts = [as_text(cell) for cell in row]
    if not all(texts):
        return ""
    # A slash in a name is doubled, so that different groups cannot get one name.
    return " / ".join(text.replace("/", "//") for text in texts)


def _joined(columns: list[Column]) -> Column:
    """One column that names each row's group by its values in all the given columns."""
    if len(columns) == 1:
        return columns[0]
    rows = list(zip(*(column.values for column in columns), strict=True))
    names = {row: _joined_name(row) for row in set(rows)}
    title = " or ".join(column.label for column in columns)
    return Column([names[row] for row in rows], columns[0].rows, title, title)


def _labels(table: Table, columns: dict[str, int], option: str, options: Options) -> Column | None:
    """One column of names, from all those that an option chooses."""
    chosen = [i for role, i in columns.items() if role.startswith(option)]
    return _joined([named(table.cells(i), options) for i in chosen]) if chosen else None


def _split(cells: Column) -> dict[str | None, np.ndarray]:
    """The rows of each group, in order of first appearance. An empty cell names no group."""
    name_of = {cell: as_text(cell) for cell in dict.fromkeys(cells.values)}
    names = [name for name in dict.fromkeys(name_of.values()) if name]
    if not names:
        raise fault(f"{cells.label} is empty")
    if len(names) > MAX_GROUPS:
        raise fault(
            f"{cells.label} has {len(names):,} groups; ", BY, f" takes up to {MAX_GROUPS:,}"
        )
    # The rows with no name sort last, and so are left over when the names run out.
    place = {name: i for i, name in enumerate([*names, ""])}
    code_of = {cell: place[name] for cell, name in name_of.items()}
    codes = np.fromiter(map(code_of.__getitem__, cells.values), np.int16, len(cells.values))
    ends = np.cumsum(np.bincount(codes))
    sorted_rows = np.argsort(codes, kind="stable")
    members = np.split(sorted_rows, ends)
    return dict(zip(names, members, strict=False))


def members(
    table: Table, columns: dict[str, int], options: Options
) -> dict[str | None, np.ndarray]:
    """The rows of each group. With no column of groups, all are in one that has no name."""
    by = _labels(table, columns, "by", options)
    return {None: np.arange(len(table.rows))} if by is None else _split(by)


def strata(table: Table, columns: dict[str, int], options: Options) -> np.ndarray | None:
    """The name of each row's stratum, which is empty if it is missing."""
    cells = _labels(table, columns, "strata", options)
    if cells is None:
        return None
    name_of = {cell: as_text(cell) for cell in dict.fromkeys(cells.values)}
    if not any(name_of.values()):
        raise fault(f"{cells.label} is empty")
    return np.array([name_of[cell] for cell in cells.values], object)


def conditions(table: Table, where: Sequence[str], option: str = "where") -> dict[int, list[str]]:
    """The values that are wanted in each column, from texts such as "arm=B"."""
    wanted = defaultdict(list)
    for text in where:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise misuse(Argument(option), f" takes COLUMN=VALUE, not {text!r}")
        wanted[table.find(name.strip(), option)].append(value)
    return dict(wanted)


def _same_number(cells: Column, value: str, options: Options) -> set[Cell]:
    """The cells that hold just the number that `value` spells, with the column's decimal mark."""
    text = numeral(value)
    if not is_number(text):
        return set()
    texts = ["" if isinstance(cell, float) else numeral(cell) for cell in cells.values]
    mark = decimal_mark(cells, texts, options.decimal)
    readings = (as_exact(text, own) for own in (mark, ".", ","))
    number = next(reading for reading in readings if reading is not None)
    return {
        cell
        for cell in set(cells.values)
        if as_exact(numeral(cell), "." if isinstance(cell, float) else mark) == number
    }


def _listed(cells: Column, rows: np.ndarray, most: int = 6) -> str:
    """The first few different values in these rows."""
    return quoted(dict.fromkeys(map(as_text, compress(cells.values, rows))), most)


def _holding(cells: Column, value: str, among: np.ndarray, options: Options) -> np.ndarray:
    """Which of the rows `among` these hold the value. It is an error if none does."""
    key = as_text if options.names == "exact" else spelling
    wanted, distinct = key(value), set(cells.values)
    spelled = {cell for cell in distinct if key(cell) == wanted}
    spelled = spelled or _same_number(cells, value, options)
    # The same number may be written in other ways too, as 0.5 and 0.50 are.
    shared = _likeness(cells, options)
    chosen = {shared[as_text(cell)] for cell in spelled}
    matches = {cell for cell in distinct if shared[as_text(cell)] in chosen}
    if options.names is None:
        refuse_alike(cells, sorted(set(map(as_text, matches))))
    found = among & cells.among(matches)
    if not found.any():
        rows = "" if among.all() else "in the rows that the other conditions keep, "
        condition = Argument("where", f"{cells.name}={value}")
        held = _listed(cells, among, most=30)
        raise fault(condition, f" keeps no row; {rows}{cells.label} holds {held}")
    return found


def select(table: Table, wanted: dict[int, list[str]], options: Options, notes: list[str]) -> None:
    """Keep the rows that have one of the wanted values in each of these columns.

    The note lists the other values, so that a misspelling of a wanted one is seen.
    """
    kept = np.ones(len(table.rows), bool)
    others = []
    for column, values in wanted.items():
        cells = table.cells(column)
        holding = np.any([_holding(cells, value, kept, options) for value in values], 0)
        if (kept & ~holding).any():
            others.append(f"; it left out {_listed(cells, kept & ~holding)} in {cells.label}")
        kept = holding
    notes.append(Message(WHERE, f" kept {kept.sum():,} of {len(kept):,} rows", *others))
    table.keep(kept)
