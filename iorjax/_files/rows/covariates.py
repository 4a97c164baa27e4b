"""Covariates: whether a column holds amounts, dates or labels, and each row's value."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from iorjax._files import dates
from iorjax._files.cells import (
    Cell,
    Column,
    as_text,
    folded,
    is_missing,
    is_number,
    numeral,
    quoted,
    spelling,
)
from iorjax._files.columns import events, hints
from iorjax._files.columns.ages import holds_months, months
from iorjax._files.columns.numbers import holds_durations, numbers
from iorjax._files.options import COVARIATES, Options, fault, misuse
from iorjax._files.rows import groups
from iorjax._files.rows.outcomes import lopsided
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_YEAR = 365.25 * dates.DAY
_PLAIN = re.compile(r"-?[0-9]+([.,][0-9]+)?").fullmatch
_EIGHT_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d").fullmatch
# One letter just after a number is no unit, since 1A and 2A may name two lines.
_WITH_UNIT = re.compile(
    r"([$€£]?) ?([-+]?[\d.,]*\d(?:[ '’]\d{3})*(?:[.,]\d+)?)( ?[%‰°$€£]\w?| \D{1,12}|[^\W\d]{2,4}|)"
).fullmatch
_OF_LABELS = re.compile(
    r"\b(id|code|lot|batch|site|cent(er|re)|clinic|hospital|inst(itution)?|region|country|plant"
    r"|factory|line|shift|station|supplier|vendor|manufacturer|operator|machine|design|model|type"
    r"|material|category|group|arm|treatment|trt|race|ethnicity)( (no|nr|num|number|#)\.?)?$"
)
"""Names of columns whose whole numbers only tell kinds apart."""
_GENOTYPE = re.compile(r"(([a-z])\2)+").fullmatch
"""Labels such as Aa and aa, whose letter case is their meaning."""


class Covariate(NamedTuple):
    """How a column was read."""

    name: str
    kind: Literal["number", "date", "category"]
    """A date is read as a number of years."""
    unit: str | None = None
    levels: Sequence[str] = ()
    """A category's labels. The others are measured against the first."""
    missing: int = 0
    """How many rows of units have no value."""


class Values(NamedTuple):
    """A covariate in every row."""

    about: Covariate
    column: int
    numbers: np.ndarray
    """The amount, or the label's place among the levels. NaN if it is missing."""

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The numbers, or the labels, in some rows that have them."""
        if self.about.kind != "category":
            return self.numbers[rows]
        return np.array(self.about.levels, object)[self.numbers[rows].astype(int)]


def _in_order(label: str) -> list[tuple[float, str]]:
    """A key that sorts "lot 2" before "Lot 10"."""
    parts = re.findall(r"(^-?\d+(?:[.,]\d+)?|\d+)|(\D)", folded(label))
    return [(float(digits.replace(",", ".")) if digits else np.inf, own) for digits, own in parts]


def _labels(cells: Column, options: Options, notes: list[str]) -> dict[Cell, str]:
    """The label of each cell that is not missing, in the commonest of its spellings."""
    tidied = groups.named(cells, replace(options, names=options.names or "tidy"))
    name_of = dict(zip(cells.values, map(as_text, tidied.values), strict=True))
    if options.names is None:  # beside numbers too, as a dose of none is a dose
        name_of |= {cell: "none" for cell in name_of if folded(cell) == "none"}
    name_of = {cell: name for cell, name in name_of.items() if name}
    answers = events.answers_of(name_of.values())
    if answers and options.names != "exact":
        name_of = {cell: str(answers[name]) for cell, name in name_of.items()}

    spellings: dict[str, Counter[str]] = {name: Counter() for name in name_of.values()}
    for cell, count in Counter(cells.values).items():
        if cell in name_of:
            spellings[name_of[cell]][as_text(cell)] += count
    for own in spellings.values():
        if options.names is None and _GENOTYPE(folded(next(iter(own)))):
            groups.refuse_alike(cells, list(own))
        if len(own) > 1:
            joined = f"{quoted(own)} in {cells.label} were taken as one; see "
            notes.append(Message(joined, Argument("names")))
    return {cell: spellings[name].most_common(1)[0][0] for cell, name in name_of.items()}


def _category(
    cells: Column, reference: str | None, options: Options, notes: list[str]
) -> tuple[Covariate, np.ndarray]:
    label_of = _labels(cells, options, notes)
    levels = sorted(dict.fromkeys(label_of.values()), key=_in_order)
    if answers := events.answers_of(levels):  # no comes before yes, in any language
        levels.sort(key=answers.__getitem__)
    if reference is not None:
        matches = (
            label
            for key in (as_text, spelling, events.label)  # from the strictest to the loosest
            for cell, label in label_of.items()
            if key(cell) == key(reference)
        )
        first = next(matches, None)
        if first is None:
            asked = Argument("reference", f"{cells.name}={reference}")
            raise fault(asked, f" names no label; {cells.label} holds {quoted(levels, 30)}")
        levels.sort(key=lambda level: level != first)
    place = {level: k for k, level in enumerate(levels)}
    place_of = {cell: place[label] for cell, label in label_of.items()}
    places = np.array([place_of.get(cell, np.nan) for cell in cells.values], float)
    return Covariate(cells.name, "category", levels=levels), places


def _years(cells: Column, present: list[Cell], options: Options) -> np.ndarray | None:
    """A column of dates or months in years, or None if it holds something else."""
    if dates.month_number(present[0]) is not None and holds_months(cells):
        return months(cells) / 12
    digits = all(_EIGHT_DIGITS(numeral(cell)) for cell in present)
    head = present[:200]
    if digits or 2 * sum(map(dates.is_date, head)) > len(head):
        return 1970 + dates.seconds([cells], options.date_order)[0] / _YEAR
    return None


def _without_unit(cells: Column, present: list[Cell]) -> tuple[Column, str | None]:
    """The column without the unit that most cells have, as in 12% or 80 °C, and that unit."""

    def split(cell: Cell) -> tuple[str, Cell]:
        found = _WITH_UNIT(numeral(cell))
        return ((found[1] + found[3]).strip(), found[2]) if found else ("", cell)

    head = present[:200]
    unit, count = Counter(split(cell)[0] for cell in head).most_common(1)[0]
    if not unit or 2 * count <= len(head):
        return cells, None
    bare = {}
    for cell in present:
        own, bare[cell] = split(cell)
        if own != unit:
            advice = _if_labels(cells)
            raise cells.error_about(cell, f"is not a number in {unit}, as most are; ", advice)
    return cells._replace(values=[bare.get(cell, cell) for cell in cells.values], source=None), unit


def _if_labels(cells: Column) -> str:
    cure = "correct it or leave it empty, or if the column holds labels, give "
    return Message(cure, Argument("categories", cells.name))


def _amounts(
    cells: Column, options: Options, *, surely: bool
) -> tuple[Covariate, np.ndarray] | None:
    """A column of numbers or dates, or None if it is mostly words, unless it `surely` is not."""
    present = cells.distinct()
    if not present:
        raise fault(f"{cells.label} is empty")
    years = _years(cells, present, options)
    if years is not None:
        return Covariate(cells.name, "date", "years"), years
    cells, unit = _without_unit(cells, present)
    # A pattern sorts out the plain numbers, which is much quicker than reading each cell.
    texts = [cell for cell in set(cells.values) if isinstance(cell, str) and not _PLAIN(cell)]
    blanks = {cell for cell in texts if is_missing(cell)}
    if options.names != "tidy":  # it may stand for 0
        blanks = {cell for cell in blanks if folded(cell) != "none"}
    if words := {cell for cell in texts if cell not in blanks and not is_number(cell)}:
        stray = cells.among(words)
        mostly_words = 2 * stray.sum() > np.count_nonzero(~cells.among(blanks))
        if not surely and (mostly_words or events.answers_of(map(as_text, present))):
            return None
        cells.refuse(stray, "is not a number, as most in its column are; ", _if_labels(cells))
    unit = "seconds" if holds_durations(cells) else unit
    return Covariate(cells.name, "number", unit), numbers(cells, options.decimal)


def _numbers_labels(table: Table, column: int, about: Covariate, values: np.ndarray) -> bool:
    """Whether some numbers only tell kinds apart. With two kinds, 0 and 1, it does not matter."""
    distinct = np.unique(values[~np.isnan(values)])
    named = _OF_LABELS.search(hints.name_words(table, column))
    whole = about.unit is None and not (distinct % 1).any()
    return bool(named and whole and distinct.tolist() != [0, 1])


def _among(table: Table, chosen: Sequence[int], names: Sequence[str], option: str) -> list[int]:
    """The columns that an option names, which must be among the `chosen` covariates."""
    columns = [table.find(name, option) for name in names]
    for column in columns:
        if column not in chosen:
            said = f" names {table.label(column)}, which is not one of the "
            raise misuse(Argument(option), said, COVARIATES)
    return columns


def read(table: Table, columns: dict[str, int], options: Options, notes: list[str]) -> list[Values]:
    """The columns that the option `covariates` names."""
    chosen = list(dict.fromkeys(i for role, i in columns.items() if role.startswith("covariates")))
    wanted = groups.conditions(table, options.references or (), "reference")
    _among(table, chosen, [table.name(i) for i in wanted], "reference")
    labelled = {*wanted, *_among(table, chosen, options.categories or (), "categories")}
    measured = _among(table, chosen, options.numbers or (), "numbers")
    found = []
    for column in chosen:
        cells = table.cells(column)
        if column in labelled and column in measured:
            raise misuse(f"{cells.label} cannot hold both labels and ", Argument("numbers"))
        own = None if column in labelled else _amounts(cells, options, surely=column in measured)
        if own and column not in measured and _numbers_labels(table, column, *own):
            taken = f"{cells.label} was taken to hold labels; if it holds amounts, give "
            notes.append(Message(taken, Argument("numbers", cells.name)))
            own = None
        reference = wanted[column][-1] if column in wanted else None
        about, values = own or _category(cells, reference, options, notes)
        shared = sum(table.name(other) == cells.name for other in chosen) > 1
        name = f"column {column + 1}" if shared or cells.name == str(column + 1) else cells.name
        found.append(Values(about._replace(name=name), column, values))
    return found


def refuse_one_table(
    table: Table,
    facts: Sequence[Values],
    amounts: dict[str, np.ndarray],
    steps: tuple[np.ndarray, np.ndarray],
) -> None:
    """Stop if numbers at risk fall as one table's would, while a covariate changes along it.

    Each value would be taken to have units of its own, and so the same units would count again.
    """
    rows, later = steps
    left = amounts["at_risk"][rows] - amounts["count"][rows]
    if len(rows) < 3 or not (amounts["at_risk"][later] <= left).all():
        return
    for one in facts:
        if np.count_nonzero(np.abs(one.numbers[rows] - one.numbers[later]) > 0):
            raise fault(
                f"{table.label(one.column)} changes along what looks like one table of numbers at "
                "risk, and a covariate must tell units apart; if each value has units of its own, "
                "give ",
                Argument("totals", "none"),
            )


def check_missing(table: Table, values: Values, flags: np.ndarray, real: np.ndarray) -> None:
    """Stop if a covariate is mostly known for the failures alone, or for the survivors alone."""
    known = ~np.isnan(values.numbers)
    found = lopsided(flags[real], known[real])
    if found and (flags[real] == 0).any():
        raise fault(
            f"{found} lack a value in {table.label(values.column)}, and leaving them out would "
            "bias the result; fill it in, or take it out of ",
            COVARIATES,
        )
