"""What one cell holds."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from iorjax._files.options import fault
from iorjax._messages import Argument

Cell = str | float
"""A float is a number that a workbook stored as such."""
Row = list[Cell]


class Seconds(float):
    """A duration in a workbook."""


MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "\\n"}
MISSING |= {"-", "--", "–", "—", ".", "?", "nat"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<s>[{separator} '’_])(\d{{2,3}}(?P=s))*\d{{3}}"
    return re.compile(rf"[-+]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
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


def numeral(cell: Cell) -> str:
    """A cell's text with typographic signs made plain, and a spreadsheet's text guard removed."""
    text = as_text(cell)
    if not text.isascii():
        text = re.sub(r"\s", " ", text).replace("−", "-")
        text = re.sub(r"[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")


def is_missing(cell: Cell) -> bool:
    return as_text(cell).casefold() in MISSING


def filled(row: Row) -> int:
    """How many of a row's cells hold anything."""
    return sum(bool(as_text(cell)) for cell in row)


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number with either decimal mark."""
    text = numeral(cell)
    return any(grammar.fullmatch(text) for grammar in GRAMMAR.values())


def as_number(text: str, mark: str) -> float | None:
    """The value of a `numeral` with this decimal mark, if it has one."""
    return float(text.translate(_TO_PYTHON[mark])) if GRAMMAR[mark].fullmatch(text) else None


def quoted(texts: Iterable[str], most: int = 6) -> str:
    """Some texts, for a message."""
    shown = [repr(text[:40]) for text in texts]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


class Grid(NamedTuple):
    """Every row of a file, empty ones included."""

    rows: list[Any]
    delimiter: str | None
    """None for a bare column or a worksheet."""
    text: str = ""
    """What the rows were split from, where the position of a cell may say whose it is."""


class Column(NamedTuple):
    """A column, and what a message needs to point into it."""

    values: Sequence[Cell]
    rows: Sequence[int]
    name: str
    label: str

    def error(self, i: SupportsIndex, *parts: str | Argument) -> ValueError:
        shown = as_text(self.values[int(i)])
        shown = shown if len(shown) <= 40 else shown[:40] + "..."
        return fault(f"row {self.rows[int(i)]}, {self.label}: {shown!r} ", *parts)

    def refuse(self, bad: np.ndarray, *parts: str | Argument) -> None:
        """Raise an error about the first bad cell, if there is one."""
        if bad.any():
            raise self.error(bad.argmax(), *parts)
