"""From rows of cells to named columns: where their names are, and where the data begin."""

import copy
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from iorjax._files.cells import (
    Cell,
    Column,
    Grid,
    Row,
    abridged,
    as_text,
    filled,
    folded,
    is_missing,
    is_number,
    is_time,
    spelling,
)
from iorjax._files.dates import is_date
from iorjax._files.options import DELIMITER, HEADER, Options, fault
from iorjax._files.text.delimited import realign
from iorjax._files.text.remarks import data_rows, is_comment
from iorjax._files.text.rows import PackedRows
from iorjax._messages import Argument, Message

_SEARCHED_ROWS = 1000
# Such as 12x, > 10, 12 h, about 1.5, inf and #DIV/0!
_BAD_NUMBER = re.compile(
    r"([-+.,]|[<>≤≥]=? ?\.?)?\d\S*( \+)?( \w{1,5})?|\S+ \d+[.,]\d+|[-+]?inf|#[A-Z/0]+[!?]"
)


def _is_data(row: Row) -> bool:
    """Whether a row holds a number, something that was meant for one, or only missing values."""
    texts = [as_text(cell) for cell in row if as_text(cell)]
    if all(map(is_missing, texts)):
        return True
    return any(
        is_time(text)
        or _BAD_NUMBER.fullmatch(text)
        or text.lower() in ("na", "n/a", "nan")
        or is_date(text)
        for text in texts
    )


def _row_with_names(head: dict[int, Row], wanted: list[str]) -> int | None:
    """The index of the first row that holds all the names that the options ask for."""
    names = {folded(name) for name in wanted if not name.isdigit()}
    if not names:
        return None
    for i, row in head.items():
        could_be_title = filled(row) == 1 and len(row) > 1
        if names <= set(map(folded, row)) and not could_be_title:
            return i
    return None


def _top_of_table(rows: Sequence[Row], candidates: list[int], usual_width: int) -> int:
    """The index of the table's first row, which is one of the `candidates`.

    A title or a block of facts may come before it. These end at an empty row, or are a phrase
    just above the name of a single column.
    """
    top = candidates[0]
    data_seen = 0
    for previous, i in pairwise(candidates[:20]):
        above = rows[previous]
        data_seen += _is_data(above)
        if is_time(above[0]) or rows[i] == rows[top] or data_seen > 3:
            break  # the table has begun
        if _is_data(rows[i]):
            continue
        after_gap = any(not filled(between) for between in rows[previous + 1 : i])
        text_above = " ".join(map(as_text, above)).strip()
        after_phrase = usual_width == 1 and previous == top and " " in text_above
        if after_gap or after_phrase:
            top = i
    return top


def _search(rows: Sequence[Row], wanted: list[str]) -> tuple[int | None, int]:
    """Guess the index of the row of names if there is one, and that of the first row of data."""
    head = {i: row for i, row in enumerate(rows[:_SEARCHED_ROWS]) if filled(row)}
    header = _row_with_names(head, wanted)
    if header is not None:
        return header, header + 1

    head = {i: row for i, row in head.items() if not is_comment(row)}
    widths = Counter(filled(row) for row in head.values() if _is_data(row))
    usual_width = max(widths, key=lambda width: (widths[width], width), default=1)
    fewest_names = usual_width - 1 if usual_width > 2 else usual_width

    def spans_the_table(row: Row) -> bool:
        nameless_first = not as_text(row[0])  # as pandas and R leave the column of row numbers
        return filled(row) + nameless_first >= fewest_names

    candidates = [i for i, row in head.items() if spans_the_table(row) or _is_data(row)]
    if not candidates:
        return None, 0
    top = _top_of_table(rows, candidates, usual_width)
    if _is_data(rows[top]):
        return None, top
    return top, top + 1


def find_header(rows: Sequence[Row], options: Options, notes: list[str]) -> tuple[int | None, int]:
    """The index of the row of names if there is one, and that of the first row of data."""
    if options.header is None:
        wanted = [name for name in options.columns().values() if name]
        header, start = _search(rows, wanted)
    elif options.header > len(rows):
        raise fault(Argument("header", options.header), f" is past the last row, {len(rows)}")
    else:
        header = options.header - 1 if options.header else None
        start = options.header
    top = start if header is None else header
    skipped = sum(1 for row in rows[:top] if filled(row))
    if skipped:
        what = "the data" if header is None else f"the names in row {header + 1}"
        notes.append(Message(f"passed over {skipped} row(s) above {what}; see ", HEADER))
    return header, start


_HEAD = 200
"""How many of the first rows are looked at to guess what a column holds."""


class Table:
    """The rows that hold data, with their numbers as a spreadsheet shows them."""

    def __init__(self, grid: Grid, options: Options, notes: list[str]) -> None:
        self.delimiter = grid.delimiter
        self.merged = grid.merged
        self._source: Table | None = None
        header, start = find_header(grid.rows, options, notes)
        rows, self.numbers = data_rows(PackedRows.of(grid.rows), start, notes)
        self.names, aligned = realign(grid, header, rows, self.numbers, options, notes)
        if header is None and len(aligned) == 1:  # one line of numbers is a sample too
            self.numbers = self.numbers.repeat(len(aligned[0]))
            aligned = [[cell] for cell in aligned[0]]
        self.rows = PackedRows.of(aligned)
        if self._lacks_first_name():
            self.names = ["", *self.names]
        lengths = self.rows.lengths()
        self.width = len(self.names) or self._usual_length()
        if self.delimiter is None:  # a worksheet's rows end at their last value
            self.width = max(self.width, *lengths)
        if max(lengths) > self.width:
            self._refuse_long_rows()

    def _lacks_first_name(self) -> bool:
        """Whether the rows have one value more than there are names, as when R writes row names."""
        if not self.names or self.delimiter not in (" ", "\t"):
            return False
        head = self.rows[:_HEAD]
        if set(map(len, head)) != {len(self.names) + 1}:
            return False
        return any(as_text(row[-1]) for row in head)  # or else each line just ends in a delimiter

    def _usual_length(self) -> int:
        lengths = Counter(map(len, self.rows[:_HEAD]))
        return lengths.most_common(1)[0][0]

    def _refuse_long_rows(self) -> None:
        for number, row in zip(self.numbers, self.rows, strict=True):
            if filled(row[self.width :]):
                raise fault(
                    f"row {number} has {len(row)} cells where {self.width} are expected; quote any "
                    "number that holds the delimiter, or see ",
                    Message(DELIMITER, " and ", HEADER),
                )

    @property
    def whole(self) -> "Table":
        """The table before any rows were dropped, which decides what its columns hold."""
        return self._source or self

    def keep(self, kept: np.ndarray) -> None:
        """Drop all rows but these."""
        self._source = self._source or copy.copy(self)
        self.numbers = self.numbers[kept]
        self.rows = self.rows[kept]

    def name(self, column: int) -> str:
        """A column's name, or its number from 1 if it has none."""
        if column < len(self.names) and self.names[column]:
            return self.names[column]
        return str(column + 1)

    def label(self, column: int) -> str:
        """How a message refers to a column, as in "column 'hours'" or "column 2"."""
        return f"column {self.listed([column])}"

    def listed(self, columns: Iterable[int]) -> str:
        """The names of some columns, as a list for a message."""
        names = [self.name(column) for column in columns]
        shown = [name if name.isdigit() else repr(name[:40]) for name in names]
        return abridged(shown, 12)

    def column(self, column: int) -> list[Cell]:
        """All of a column's values, with an empty one for each row that is too short."""
        return self.rows.column(column)

    def head(self, column: int) -> list[Cell]:
        """A column's first values, which are enough to guess what it holds."""
        return self.rows[:_HEAD].column(column)

    def cells(self, column: int) -> Column:
        """A column's values, with the name and row numbers that an error needs."""
        source = None if self._source is None else self._source.cells(column)
        name = self.name(column)
        label = self.label(column)
        return Column(self.column(column), self.numbers, name, label, source, self.delimiter)

    def is_numeric(self, column: int) -> bool:
        """Whether a column could be the lifetimes, even if some of its cells are bad."""
        return any(
            is_number(cell) or as_text(cell).lstrip("<>≤≥= ")[:1].isdigit()
            for cell in self.head(column)
        )

    def is_index(self, column: int) -> bool:
        """Whether this is the nameless column of row numbers that pandas and R write."""
        return (
            column == 0
            and self.width > 1
            and self.names[:1] == [""]
            and all(as_text(cell).isdigit() for cell in self.head(0))
        )

    def find(self, name: str, option: str) -> int:
        """The column with this name, or else with this number. An error names the `option`."""
        for key in (as_text, folded, spelling):  # from the strictest match to the loosest
            found = [i for i, own in enumerate(self.names) if key(own) == key(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise fault(
                    f"several columns are called {name!r}; give ",
                    Argument(option, found[0] + 1),
                    *(f" or {i + 1}" for i in found[1:]),
                )
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        raise fault(
            Argument(option),
            f" {name!r} names no column; there are {self.listed(range(self.width))}",
        )
