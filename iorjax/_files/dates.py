"""The dates in columns, however they are spelled."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Cell, Column, is_missing, is_number, numeral
from iorjax._files.options import fault
from iorjax._messages import Argument

DAY = 86_400
"""The seconds in a day."""

_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_CLOCK = re.compile(
    r"(?:[ ,]+(?:at )?|t|:)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b")
"""Weekdays, and the small words in "3rd of May" or "3 de mayo"."""
_FIELDS = re.compile(r"[0-9]+|[^\W\d_年月日]+")
_SHAPE = re.compile(r"[\w\s,./-]+").fullmatch
_YEAR = r"(?P<year>(1[89]|2[01])\d\d)"
_MONTH = r"(?P<month>\d\d?|[^\W\d_]{3,})"
_YEAR_FIRST = re.compile(rf"{_YEAR}([-/ m]|(?=\d\d$)){_MONTH}").fullmatch
_YEAR_LAST = re.compile(rf"{_MONTH}(\.? |[-/]){_YEAR}").fullmatch
_ORDERS = ("dmy", "mdy", "ymd")


class _Date(NamedTuple):
    """The moments that a cell could mean."""

    readings: dict[str, datetime]
    """The moment for each order, such as "dmy", that gives a valid one. Empty if it is no date."""
    evident: bool = True
    """Whether the spelling shows which field is the day and which is the month."""
    short_year: bool = False
    """Whether the year has only two digits."""


_Parsed = list[tuple[Column, dict[Cell, _Date]]]
"""Columns, each with the date in every distinct cell that is not missing."""


def _month(word: str) -> int:
    """The number of the one month whose name begins with this word, in any of our languages."""
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    if len(word) < 3 or len(found) != 1:
        raise ValueError(word)
    return found[0]


def _clock(match: re.Match[str] | None) -> time:
    """The time of day in a match of `_CLOCK`, or midnight if there is no match."""
    if match is None:
        return time()
    hour, minute, second, half, zone = match.groups()
    hours = int(hour)
    if half:  # the "a" of a.m., or the "p" of p.m.
        if not 1 <= hours <= 12:
            raise ValueError(hour)
        hours %= 12
        if half == "p":
            hours += 12
    if zone in ("z", "utc", "gmt"):
        zone = "Z"
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}{zone or ''}")


def _year(digits: str) -> int:
    """The year that four digits name, or the one from 1969 to 2068 that ends in two digits."""
    if len(digits) == 4:
        return int(digits)
    return 1969 + (int(digits) - 69) % 100


def _spelled(text: str) -> _Date:
    """Read a date of three fields in any order, which a time of day may follow."""
    clock = _CLOCK.search(text)
    if clock:
        text = text[: clock.start()]
    text = _FILLER.sub(" ", text)
    fields = _FIELDS.findall(text)
    if len(fields) != 3 or not _SHAPE(text) or is_number(text):
        return _Date({})
    month_is_named = not all(map(str.isdigit, fields))
    readings = {}
    short_year = False
    for order in _ORDERS:
        day = fields[order.index("d")]
        month = fields[order.index("m")]
        year = fields[order.index("y")]
        if len(year) not in (2, 4) or len(day) > 2 or (month_is_named and month.isdigit()):
            continue
        with suppress(ValueError):
            month_of_year = _month(month) if month_is_named else int(month)
            date = datetime(_year(year), month_of_year, int(day))
            readings[order] = datetime.combine(date, _clock(clock))
            short_year = len(year) == 2

    year_is_first = len(fields[0]) == 4
    year_could_be_day = short_year and "ymd" in readings
    if readings and (year_is_first or (month_is_named and not year_could_be_day)):
        moment = next(iter(readings.values()))
        return _Date(dict.fromkeys(_ORDERS, moment), evident=True, short_year=short_year)
    if month_is_named and "dmy" in readings:
        # 04-Jan-21 has its year last, unless we are told otherwise.
        readings["mdy"] = readings["dmy"]
    return _Date(readings, evident=month_is_named, short_year=short_year)


def _parse(cell: Cell) -> _Date:
    text = numeral(cell)
    if not text.isdigit() or len(text) == 8:  # digits alone are a date only as in 20240331
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return _Date(dict.fromkeys(_ORDERS, moment))
    if len(text) >= 60:
        return _Date({})
    return _spelled(text.casefold())


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date, and could not be a number."""
    if is_number(cell):
        return False
    return bool(_parse(cell).readings) or month_number(cell) is not None


def month_number(cell: Cell) -> float | None:
    """The months since year 0 of a date with no day: 2021-01, 1/2021, Jan 2021 or 202101."""
    text = numeral(cell).casefold()
    found = _YEAR_FIRST(text) or _YEAR_LAST(text)
    if found is None:
        return None
    field = found["month"]
    try:
        month = int(field) if field.isdigit() else _month(field)
    except ValueError:
        return None
    if not 1 <= month <= 12:
        return None
    return 12.0 * int(found["year"]) + month - 1


def end_of(text: str, data: Sequence[Column], timed: bool) -> float | None:
    """The last moment of an ISO date, in seconds since 1970, or None if the text is not one.

    With no zone of its own it takes that of the nearest date in the data. `timed` says whether the
    data have times of day. If not, each date is stored as its midnight, and so is this one.
    """
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    if timed and not re.search(r"[T ]", text.strip().upper()):
        moment += timedelta(days=1, microseconds=-1)
    if moment.tzinfo is None:
        cells = (cell for column in data for cell in set(column.values) if not is_missing(cell))
        known = (own for cell in cells for own in _parse(cell).readings.values())
        nearest = min(known, key=lambda own: abs(own.replace(tzinfo=None) - moment), default=moment)
        moment = moment.replace(tzinfo=nearest.tzinfo or UTC)
    return moment.timestamp()


def _orders_that_fit(parsed: _Parsed, given: str | None) -> list[str]:
    """The orders of day, month and year in which every date is valid. There is at least one."""
    orders = list(_ORDERS) if given is None else [given]
    for cells, dates in parsed:
        for cell, date in dates.items():
            if not date.readings:
                why = "is a number, not a date" if is_number(cell) else "is not a date"
                raise cells.error_about(cell, f"{why}; write it as in 2024-03-31")
            orders = [order for order in orders if order in date.readings]
            if not orders:
                whose = "the dates before it" if given is None else Argument("date_order", given)
                raise cells.error_about(
                    cell, "does not have its day and month where ", whose, " would put them"
                )
    return orders


def _narrowed(orders: list[str], columns: Sequence[Column]) -> list[str]:
    """Those of the orders that fit the dates of the whole file, or all of them if none does."""
    cells = {cell for column in columns if column.source for cell in column.source.values}
    fitting = set(orders)
    for cell in cells:
        fitting &= _parse(cell).readings.keys() or fitting
    return [order for order in orders if order in fitting] or orders


def _refuse_half_converted(cells: Column, dates: dict[Cell, _Date], order: str) -> None:
    """Stop if a spreadsheet seems to have converted just the dates that it could read swapped."""
    kinds = {(date.evident, date.readings[order].day <= 12) for date in dates.values()}
    if kinds == {(True, True), (False, False)}:
        raise fault(
            f"{cells.label} spells the dates up to the 12th of a month in another way, as when a "
            "spreadsheet has swapped days and months; correct them, or if they are right give ",
            Argument("date_order", order),
        )


def _refuse_ambiguous(parsed: _Parsed, orders: list[str]) -> None:
    """Stop at the first date whose meaning depends on which of these orders is meant."""
    for cells, dates in parsed:
        for cell, date in dates.items():
            if date.evident:
                continue
            moments = [date.readings[order] for order in orders]
            if len(set(moments)) > 1:
                meanings = " or ".join(f"{moment:%d %B %Y}" for moment in moments)
                choices: list[str | Argument] = [Argument("date_order", orders[0])]
                for order in orders[1:]:
                    choices += [" or ", Argument("date_order", order)]
                raise cells.error_about(cell, f"could be {meanings}; say which with ", *choices)


def seconds(columns: Sequence[Column], order: str | None) -> list[np.ndarray]:
    """Columns of dates as seconds since 1970, with NaN where missing.

    All must have their day, month and year in the same order. If `order` is None, the dates
    themselves must show it.
    """
    parsed: _Parsed = []
    for cells in columns:
        dates = {cell: _parse(cell) for cell in cells.distinct()}
        parsed.append((cells, dates))
    orders = _orders_that_fit(parsed, order)
    if len(orders) > 1 and not all(date.evident for _, own in parsed for date in own.values()):
        orders = _narrowed(orders, columns)
        _refuse_ambiguous(parsed, orders)

    results = []
    zones_expected = None  # the first date decides
    for cells, dates in parsed:
        values = {}
        for cell, date in dates.items():
            moment = date.readings[orders[0]]
            has_zone = moment.tzinfo is not None
            if zones_expected is None:
                zones_expected = has_zone
            if has_zone != zones_expected:
                zone = "a time zone" if has_zone else "no time zone"
                raise cells.error_about(cell, f"has {zone}, unlike the dates before it")
            if not 1000 < moment.year < 2900:  # databases write 9999-12-31 for "no date"
                why = "stands for no real date; correct it or leave it empty"
                raise cells.error_about(cell, why)
            if date.short_year and moment.year > datetime.now(UTC).year:
                why = f"may be in {moment.year - 100} or {moment.year}; write all four digits"
                raise cells.error_about(cell, why)
            if not has_zone:
                moment = moment.replace(tzinfo=UTC)
            values[cell] = moment.timestamp()
        results.append(np.array([values.get(cell, np.nan) for cell in cells.values]))
        if order is None:
            _refuse_half_converted(cells, dates, orders[0])
    return results
