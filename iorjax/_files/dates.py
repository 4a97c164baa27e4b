"""The dates in columns, however they are spelled."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Cell, Column, is_missing, is_number, numeral
from iorjax._messages import Argument

DAY = 86_400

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
_FIELDS = re.compile(r"[0-9]+|[^\W\d_年月日]+")
_SHAPE = re.compile(r"[\w\s,./-]+").fullmatch
_YEAR = r"(?P<year>(1[89]|2[01])\d\d)"
_MONTH = r"(?P<month>\d\d?|[^\W\d_]{3,})"
_YEAR_FIRST = re.compile(rf"{_YEAR}([-/ m]|(?=\d\d$)){_MONTH}").fullmatch
_YEAR_LAST = re.compile(rf"{_MONTH}(\.? |[-/]){_YEAR}").fullmatch
_ORDERS = ("dmy", "mdy", "ymd")


class _Date(NamedTuple):
    readings: dict[str, datetime]
    """What it means in each order of day, month and year in which it means anything."""
    evident: bool = True
    """Whether its spelling shows its order."""
    short_year: bool = False


def _month(word: str) -> int:
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    if len(word) < 3 or len(found) != 1:
        raise ValueError(word)
    return found[0]


def _clock(match: re.Match[str] | None) -> time:
    if match is None:
        return time()
    hour, minute, second, half, zone = match.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(hour)
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = "Z" if zone in ("z", "utc", "gmt") else zone or ""
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}{zone}")


def _spelled(text: str) -> _Date:
    """A date in three fields, and perhaps a time of day."""
    clock = _CLOCK.search(text)
    day = _FILLER.sub(" ", text[: clock.start()] if clock else text)
    fields = _FIELDS.findall(day)
    if len(fields) != 3 or not _SHAPE(day) or is_number(day):
        return _Date({})
    named = not all(map(str.isdigit, fields))
    readings = {}
    short = False
    for order in _ORDERS:
        d, m, y = (fields[order.index(letter)] for letter in "dmy")
        if len(y) in (2, 4) and len(d) <= 2 and named != m.isdigit():
            with suppress(ValueError):
                year = int(y) if len(y) == 4 else 1969 + (int(y) - 69) % 100
                date = datetime(year, _month(m) if named else int(m), int(d))
                readings[order] = datetime.combine(date, _clock(clock))
                short = len(y) == 2
    if readings and (len(fields[0]) == 4 or (named and not (short and "ymd" in readings))):
        return _Date(dict.fromkeys(_ORDERS, next(iter(readings.values()))), True, short)
    if named and "dmy" in readings:  # 04-Jan-21 has its year last, unless we are told otherwise
        readings["mdy"] = readings["dmy"]
    return _Date(readings, named, short)


def _parse(cell: Cell) -> _Date:
    text = numeral(cell)
    if not text.isdigit() or len(text) == 8:
        with suppress(ValueError):
            return _Date(dict.fromkeys(_ORDERS, datetime.fromisoformat(text)))
    return _spelled(text.casefold()) if len(text) < 60 else _Date({})


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date, and could not be a number."""
    return not is_number(cell) and (bool(_parse(cell).readings) or month_number(cell) is not None)


def month_number(cell: Cell) -> float | None:
    """The months since year 0 of a date with no day: 2021-01, 1/2021, Jan 2021 or 202101."""
    found = _YEAR_FIRST(text := numeral(cell).casefold()) or _YEAR_LAST(text)
    with suppress(ValueError):
        if found is not None:
            month = int(found["month"]) if found["month"].isdigit() else _month(found["month"])
            return 12.0 * int(found["year"]) + month - 1 if 1 <= month <= 12 else None
    return None


def end_of(text: str, data: Sequence[Column], timed: bool) -> float | None:
    """The last moment of a date in ISO's spelling, on the scale of `seconds`.

    With no zone of its own it takes that of the nearest date in the data. If the data are not
    `timed`, each of their dates stands for its whole day, and so does this.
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


def _settle(parsed: list[tuple[Column, dict[Cell, _Date]]], given: str | None) -> str:
    """The order of day, month and year in which every date makes sense, if there is just one."""
    orders = list(_ORDERS) if given is None else [given]
    for cells, dates in parsed:
        for cell, date in dates.items():
            if not date.readings:
                why = "is a number, not a date" if is_number(cell) else "is not a date"
                raise cells.error(cells.values.index(cell), f"{why}; write it as in 2024-03-31")
            if not (orders := [order for order in orders if order in date.readings]):
                whose = "the dates before it" if given is None else Argument("date_order", given)
                raise cells.error(
                    cells.values.index(cell), "does not have its day and month where ", whose,
                    " would put them",
                )  # fmt: skip
    for cells, dates in parsed if len(orders) > 1 else []:
        for cell, date in dates.items():
            if not date.evident and len({date.readings[order] for order in orders}) > 1:
                meanings = " or ".join(f"{date.readings[order]:%d %B %Y}" for order in orders)
                choices = [part for o in orders for part in (" or ", Argument("date_order", o))]
                raise cells.error(
                    cells.values.index(cell), f"could be {meanings}; say which with ", *choices[1:]
                )
    return orders[0]


def seconds(columns: Sequence[Column], order: str | None, notes: list[str]) -> list[np.ndarray]:
    """Columns of dates as seconds since 1970, with NaN where missing. They share one spelling."""
    parsed = [
        (cells, {c: _parse(c) for c in dict.fromkeys(cells.values) if not is_missing(c)})
        for cells in columns
    ]
    order = _settle(parsed, order)
    results = []
    zoned = None
    for cells, dates in parsed:
        values = {}
        for cell, date in dates.items():
            moment = date.readings[order]
            why = None
            zoned = moment.tzinfo is not None if zoned is None else zoned
            if zoned != (moment.tzinfo is not None):
                why = f"has {'no' if zoned else 'a'} time zone, unlike the dates before it"
            elif not 1000 < moment.year < 2900:
                why = "stands for no real date; correct it or leave it empty"
            if why:
                raise cells.error(cells.values.index(cell), why)
            values[cell] = (moment if zoned else moment.replace(tzinfo=UTC)).timestamp()
        results.append(np.array([values.get(cell, np.nan) for cell in cells.values]))
        if len({date.evident for date in dates.values()}) > 1:
            notes.append(
                f"{cells.label} spells its dates in more than one way; if a spreadsheet converted "
                "only some of them, check that it did not swap their days and months"
            )
    if any(date.short_year for _, dates in parsed for date in dates.values()):
        notes.append("years of two digits were taken to lie from 1969 to 2068")
    return results
