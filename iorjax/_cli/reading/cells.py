"""What one cell holds, and the numbers in a column of them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Cell = str | float
"""A float is a number that a workbook stored as such."""


class Seconds(float):
    """A duration in a workbook."""


_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "\\n"}
_MISSING |= {"-", "--", "–", "—", ".", "?"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))
_BARE = re.compile(r"[0-9]+(?:\.[0-9]+)?").fullmatch  # most cells, which need no cleaning
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<s>[{separator} '’_])(\d{{2,3}}(?P=s))*\d{{3}}"
    return re.compile(rf"[-+]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’_"), ",": str.maketrans(",", ".", ". '’_")}


def as_text(cell: Cell) -> str:
    """A cell's text, without the spaces around it."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return (
        cell.strip()
        if cell.isascii()
        else unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    )


def folded(cell: Cell) -> str:
    """A name or label, whatever its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", as_text(cell)).casefold()).strip()


def _numeral(cell: Cell) -> str:
    """A cell's text with typographic signs made plain, and a spreadsheet's text guard removed."""
    text = as_text(cell)
    if not text.isascii():
        text = re.sub(r"\s", " ", text).replace("−", "-")
        text = re.sub(r"[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")


def is_missing(cell: Cell) -> bool:
    return as_text(cell).casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number with either decimal mark."""
    text = _numeral(cell)
    return any(grammar.fullmatch(text) for grammar in _GRAMMAR.values())


class Cells(NamedTuple):
    """A column, and what a message needs to point into it."""

    values: Sequence[Cell]
    rows: Sequence[int]
    name: str
    label: str

    def error(self, i: int, fault: str) -> ValueError:
        shown = as_text(self.values[i])
        shown = shown if len(shown) <= 40 else shown[:40] + "..."
        return ValueError(f"row {self.rows[i]}, {self.label}: {shown!r} {fault}")


def _decimal_mark(cells: Cells, texts: dict[int, str], delimiter: str | None) -> str:
    """The mark that the column's own numbers prove, or that is beyond reasonable doubt."""
    doubtful = None
    for i, text in texts.items():
        if "." in text or "," in text:
            marks = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None:
                doubtful = i
    if doubtful is None:
        return "."
    if "." in texts[doubtful] and delimiter != ";":
        # 1.234 is a fraction, unless whole numbers beside it suggest otherwise: 987, or any at all
        # where 1.200 keeps its zeros.
        whole = [text for text in texts.values() if text.isdigit()]
        zeros = any("." in text and text.endswith("0") for text in texts.values())
        if not any(zeros or len(text) == 3 for text in whole):
            return "."
    raise cells.error(
        doubtful,
        "could be a fraction or a number of thousands; say which mark is the decimal one with "
        "--decimal point or --decimal comma",
    )


def _why_not(text: str, mark: str) -> str:
    if _DATE.fullmatch(text):
        return "is a date, not a lifetime; subtract each unit's start date"
    if text.endswith(("+", "*")) or text.startswith(">"):
        return "is not a number; mark censored times in a column of their own, named by --event"
    if is_number(text):
        name = "point" if mark == "." else "comma"
        return f"is not a number with a decimal {name}, as the column is being read (see --decimal)"
    return "is not a number; correct it or leave it empty (if this row holds names, see --header)"


def numbers(cells: Cells, decimal: str | None, delimiter: str | None) -> np.ndarray:
    """A column's finite numbers, with NaN for its missing cells."""
    values = np.full(len(cells.values), np.nan)
    texts = {}
    for i, cell in enumerate(cells.values):
        if isinstance(cell, float):
            values[i] = cell
        elif _BARE(cell):
            texts[i] = cell
        elif (text := _numeral(cell)).casefold() not in _MISSING:
            texts[i] = text
    if Seconds in set(map(type, cells.values)):
        for i, cell in enumerate(cells.values):
            if not isinstance(cell, Seconds) and not is_missing(cell):
                raise cells.error(i, "has no unit, but stands among durations")
    if decimal is None:
        mark = _decimal_mark(cells, texts, delimiter)
    else:
        mark = "," if decimal in ("comma", ",") else "."
    matches, table = _GRAMMAR[mark].fullmatch, _TO_PYTHON[mark]
    for i, text in texts.items():
        if not (mark == "." and _BARE(text)):
            if not matches(text):
                raise cells.error(i, _why_not(text, mark))
            texts[i] = text.translate(table)
    values[list(texts)] = list(map(float, texts.values()))
    for place in np.flatnonzero(np.isinf(values))[:1].tolist():
        raise cells.error(place, "is too large")
    return values
