"""What one cell holds."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from types import MappingProxyType
from typing import NamedTuple, SupportsIndex

import numpy as np

from iorjax._files.options import fault
from iorjax._messages import Argument

Cell = str | float
"""Text, or a float where a workbook stored a number."""
Row = Sequence[Cell]


class Seconds(float):
    """A duration in a workbook."""


MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "\\n"}
MISSING |= {"-", "--", "–", "—", ".", "?", "nat", "'--"}
ALSO_LABELS = {"none", "unknown", "not applicable", "[not applicable]"}
"""The words for a missing value that, among causes of failure, may be a label like any other."""
_PHRASES = {
    "not available",
    "not reported",
    "not recorded",
    "not evaluated",
    "not known",
    "no data",
}
MISSING |= {*ALSO_LABELS, *_PHRASES, "[unknown]", "[discrepancy]", "[pending]", "[completed]"}
MISSING |= {f"[{phrase}]" for phrase in _PHRASES}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark and this separator of thousands."""
    # Groups of two digits are allowed for the Indian style, as in 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<s>[{separator} '’_])(\d{{2,3}}(?P=s))*\d{{3}}"
    digits = rf"({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?({digits})([eE][-+]?\d+)?", re.ASCII)


GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
"""The pattern of a number, for each decimal mark."""
_MARKED = {
    "right": re.compile(r"(?:>=?|≥) ?(.+)|(.+?) ?\+"),
    "left": re.compile(r"(?:<=?|≤) ?(.+)"),
}
_TO_PYTHON = {".": str.maketrans("", "", ", '’_"), ",": str.maketrans(",", ".", ". '’_")}


def as_text(cell: Cell) -> str:
    """A cell's text, without invisible characters or the spaces around it."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()


def folded(cell: Cell) -> str:
    """A name or label in lower case, with one space for each run of spaces and underscores."""
    text = unicodedata.normalize("NFKC", as_text(cell)).casefold()
    return re.sub(r"[\s_]+", " ", text).strip()


def spelling(cell: Cell) -> str:
    """What the ways to type one name share, as "Lot A" and "lota" do."""
    return folded(cell).replace(" ", "")


def numeral(cell: Cell) -> str:
    """A cell's text, made ready to be read as a number or a date.

    Typographic signs and full-width digits become plain. The quotes in ="12" and '12, which make a
    spreadsheet keep a number as text, are removed.
    """
    text = as_text(cell)
    if not text.isascii():
        text = re.sub(r"\s", " ", text).replace("−", "-")
        text = re.sub(r"[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'")


def is_missing(cell: Cell) -> bool:
    return as_text(cell).casefold() in MISSING


def filled(row: Row) -> int:
    """How many of a row's cells hold anything."""
    return sum(bool(as_text(cell)) for cell in row)


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number with either decimal mark."""
    text = numeral(cell)
    return any(grammar.fullmatch(text) for grammar in GRAMMAR.values())


def split_mark(cell: Cell) -> tuple[str, str] | None:
    """The kind of censoring and the number of a cell such as 8+, >8 or <8, and otherwise None."""
    text = numeral(cell)
    for kind, pattern in _MARKED.items():
        match = pattern.fullmatch(text)
        if match and is_number(number := match[match.lastindex or 1]):
            return kind, number
    return None


def is_time(cell: Cell) -> bool:
    """Whether the cell is a number, with or without a mark of censoring."""
    return is_number(cell) or split_mark(cell) is not None


def as_number(text: str, mark: str) -> float | None:
    """The value of a `numeral` with this decimal mark, or None if it is not such a number."""
    if not GRAMMAR[mark].fullmatch(text):
        return None
    return float(text.translate(_TO_PYTHON[mark]))


def as_exact(text: str, mark: str) -> Decimal | None:
    """As `as_number`, but with every digit, of which a long serial number has too many."""
    if GRAMMAR[mark].fullmatch(text):
        with suppress(InvalidOperation):  # a code such as 7e12345678901234567890 is no number
            return Decimal(text.translate(_TO_PYTHON[mark]))
    return None


def abridged(items: Sequence[str], most: int) -> str:
    """The first items with commas between them, and then dots if there are more than `most`."""
    listed = ", ".join(items[:most])
    return f"{listed}, ..." if len(items) > most else listed


def quoted(texts: Iterable[str], most: int = 6) -> str:
    """The first few texts, shortened and in quotes, as a list for a message."""
    return abridged([repr(text[:40]) for text in texts], most)


class Area(NamedTuple):
    """Cells of a workbook that are merged."""

    name: str
    """As a spreadsheet shows it, such as "B2:B4"."""
    rows: range


Merged = Mapping[int, Mapping[int, Area]]
"""For the number of each row that has copies of merged cells above it: their areas, by column."""


class Grid(NamedTuple):
    """Every row of a file, empty ones included."""

    rows: Sequence[Row]
    delimiter: str | None
    """None for a bare column or a worksheet."""
    text: str = ""
    """The file's text if spaces delimit it, since a cell's position may then show its column."""
    merged: Merged = MappingProxyType({})


class Column(NamedTuple):
    """A column, and what a message needs to point into it."""

    values: Sequence[Cell]
    rows: np.ndarray
    """The number of each value's row, as a spreadsheet shows it."""
    name: str
    label: str
    """How a message refers to it, as in "column 'hours'"."""
    source: "Column | None" = None
    """The column in the whole file, if only some of its rows were chosen."""
    delimiter: str | None = None
    """The file's, which bears on what its decimal mark may be."""

    @property
    def whole(self) -> "Column":
        """The column in the whole file, which decides how its values are read."""
        return self if self.source is None else self.source

    @property
    def all_text(self) -> bool:
        """Whether no cell is a workbook's number. A workbook has no delimiter."""
        return self.delimiter is not None or set(map(type, self.values)) == {str}

    def error(self, i: SupportsIndex, *parts: str | Argument) -> ValueError:
        """An error that locates and quotes cell `i`, and goes on with `parts`."""
        shown = as_text(self.values[int(i)])
        if len(shown) > 40:
            shown = shown[:40] + "..."
        return fault(f"row {self.rows[int(i)]}, {self.label}: {shown!r} ", *parts)

    def error_about(self, cell: Cell, *parts: str | Argument) -> ValueError:
        """An error about the first row that holds this value."""
        return self.error(self.values.index(cell), *parts)

    def distinct(self) -> list[Cell]:
        """The different values that are not missing, in order of first appearance."""
        return [cell for cell in dict.fromkeys(self.values) if not is_missing(cell)]

    def among(self, cells: Container[Cell]) -> np.ndarray:
        """Which rows hold one of these cells."""
        return np.fromiter(map(cells.__contains__, self.values), bool, len(self.values))

    def refuse(self, bad: np.ndarray, *parts: str | Argument) -> None:
        """Raise an error about the first bad cell, if there is one."""
        if bad.any():
            raise self.error(bad.argmax(), *parts)
