"""The numbers in a column."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from iorjax._files.cells import (
    GRAMMAR,
    MISSING,
    Cell,
    Column,
    Seconds,
    as_number,
    as_text,
    is_missing,
    is_number,
    numeral,
)
from iorjax._files.dates import is_date
from iorjax._files.options import AFTER, COLUMN, DECIMAL, HEADER, SINCE
from iorjax._messages import Argument, Message

EITHER_MARK = Message(Argument("decimal", "point"), " or ", Argument("decimal", "comma"))
_ENDLESS = {"inf", "infinity", "∞", "*"}
_RANGE = re.compile(r"[\[(]?[\d.,]+ ?(-|–|to|\.\.|;|, |,(?=.*[\])])) ?[\d.,]+[\])]?")


def is_endless(cell: Cell) -> bool:
    """Whether a cell is one of the ways to write an interval's missing end."""
    return isinstance(cell, str) and as_text(cell).casefold().lstrip("+-−") in _ENDLESS


def _is_bare(text: str) -> bool:
    """Whether a text has only the characters of plainly written numbers."""
    return text.isascii() and not text.encode().translate(None, b"0123456789.,eE+-")


def _marks(text: str) -> list[str]:
    """The decimal marks with which a text is a number."""
    return [mark for mark, grammar in GRAMMAR.items() if grammar.fullmatch(text)]


def shared_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark that some of these cells prove, if none proves the other."""
    proved = set()
    for cell in cells:
        marks = _marks(numeral(cell))
        if len(marks) == 1:
            proved.add(marks[0])
    return proved.pop() if len(proved) == 1 else None


def _in_whole_file(cells: Column, texts: Sequence[str]) -> Iterator[str]:
    """The texts of the chosen rows, and then those of the whole file."""
    yield from texts
    if cells.source is not None:
        for text in map(_cleaned, dict.fromkeys(cells.source.values)):
            yield text.strip("<>≤≥=+ ")  # a time may be marked, as in 987+


def decimal_mark(cells: Column, texts: Sequence[str], decimal: str | None) -> str:
    """The decimal mark that is given, proved by the column, or beyond reasonable doubt."""
    if decimal is not None:
        return "," if decimal in ("comma", ",") else "."
    doubtful = None
    for i, text in enumerate(_in_whole_file(cells, texts)):
        if "." in text or "," in text:
            marks = _marks(text)
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None and i < len(texts):
                doubtful = i
    if doubtful is None:
        return "."
    if "." in texts[doubtful] and cells.delimiter != ";":
        # 1.234 is a fraction, unless whole numbers beside it suggest otherwise: 987, or any at all
        # where 1.200 keeps its zeros.
        every = list(_in_whole_file(cells, texts))
        zeros = any("." in text and text.endswith("0") for text in every)
        if not any(zeros or len(text) == 3 for text in every if text.isdigit()):
            return "."
    raise cells.error(
        doubtful,
        "could be a fraction or a number of thousands; say which mark is the decimal one with ",
        EITHER_MARK,
    )


def _why_not(text: str, mark: str) -> str:
    """Why a text is not a number and what to do about it, to end an error."""
    if is_date(text):
        return Message(
            "is a date, not a lifetime; to subtract each unit's start date, name its column with ",
            SINCE,
        )
    if _RANGE.fullmatch(text):
        ends = "is a range; put its ends in two columns, and name the lower with "
        return Message(ends, AFTER, " and the upper with ", COLUMN)
    if is_endless(text):
        lower = (
            "is not a number; if it is an interval's upper end, name the column of lower ends with "
        )
        return Message(lower, AFTER)
    if text.endswith("*"):
        return "is not a number; if the unit is still running, mark its time with + instead"
    if text.endswith("+") or text.startswith((">", "<")):
        return Message("is not a plain number, and only ages in ", COLUMN, " may be marked")
    if is_number(text):
        name = "point" if mark == "." else "comma"
        return Message(
            f"is not a number with a decimal {name}, as the column is being read (see ",
            DECIMAL,
            ")",
        )
    return Message(
        "is not a number; correct it or leave it empty (if this row holds names, see ", HEADER, ")"
    )


def holds_durations(cells: Column) -> bool:
    return not cells.all_text and Seconds in set(map(type, cells.values))


def _at_once(texts: Sequence[str], joined: str, mark: str) -> np.ndarray | None:
    """The values of all the texts by Python's `float`, or None if any is not plain enough.

    This is many times faster than `_one_by_one`. `joined` is all the texts in one string.
    """
    other_mark = "," if mark == "." else "."
    if not _is_bare(joined) or other_mark in joined:
        return None
    if mark == "," or not all(texts):
        texts = [text.replace(",", ".") or "nan" for text in texts]
    with suppress(ValueError):
        return np.fromiter(map(float, texts), float, len(texts))
    return None


def _one_by_one(cells: Column, texts: Sequence[str], mark: str) -> np.ndarray:
    """The values of the texts, with an error at the first that is neither a number nor missing."""
    values = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        value = as_number(text, mark)
        if value is not None:
            values[i] = value
        elif text not in MISSING:
            raise cells.error(i, _why_not(text, mark))
    return values


def _cleaned(cell: Cell) -> str:
    """A cell's `numeral`, or no text if it is missing or a workbook stored it as a number."""
    if isinstance(cell, float):
        return ""
    text = numeral(cell)
    return "" if text.casefold() in MISSING else text


def _texts(cells: Column, all_text: bool) -> tuple[Sequence[str], str]:
    """The text to read in each cell, and all those texts in one string, which is fast to search."""
    if all_text:
        texts = cast(Sequence[str], cells.values)
        joined = "".join(texts)
        if _is_bare(joined):  # there is nothing to clean
            return texts, joined
    texts = [_cleaned(cell) for cell in cells.values]
    return texts, "".join(texts)


def numbers(cells: Column, decimal: str | None) -> np.ndarray:
    """A column's finite numbers, with NaN for its missing cells."""
    all_text = cells.all_text
    texts, joined = _texts(cells, all_text)
    if not all_text and holds_durations(cells):
        for i, cell in enumerate(cells.values):
            if not isinstance(cell, Seconds) and not is_missing(cell):
                raise cells.error(i, "has no unit, but stands among durations")
    has_marks = "." in joined or "," in joined
    mark = decimal_mark(cells, texts, decimal) if has_marks else "."
    values = _at_once(texts, joined, mark)
    if values is None:
        values = _one_by_one(cells, texts, mark)
    if not all_text:  # put in the numbers that a workbook stored
        places = [i for i, cell in enumerate(cells.values) if isinstance(cell, float)]
        values[places] = [cells.values[i] for i in places]
    cells.refuse(np.isinf(values), "is too large")
    return values
