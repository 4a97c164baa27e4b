"""From rows of cells to named columns."""

import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress
from operator import itemgetter

from iorjax._files.cells import Cell, Column, Grid, abridged, as_text, filled, folded, is_number
from iorjax._files.options import DELIMITER, HEADER, Options, fault
from iorjax._files.text.header import find_header
from iorjax._files.text.padding import realign
from iorjax._files.text.remarks import data_rows
from iorjax._messages import Argument, Message

_HEAD = 200
"""How many of the first rows are looked at to guess what a column holds."""


def _without_spaces(name: Cell) -> str:
    return folded(name).replace(" ", "")


class Table:
    """The rows that hold data, with their numbers as a spreadsheet shows them."""

    def __init__(self, grid: Grid, options: Options, notes: list[str]) -> None:
        self.delimiter = grid.delimiter
        self.merged = grid.merged
        self._source: Table | None = None
        header, start = find_header(grid.rows, options, notes)
        rows, self.numbers = data_rows(grid.rows, start, notes)
        self.names, self.rows = realign(grid, header, rows, self.numbers, options, notes)
        if header is None and len(self.rows) == 1:  # one line of numbers is a sample too
            self.numbers = self.numbers * len(self.rows[0])
            self.rows = [[cell] for cell in self.rows[0]]
        if self._lacks_first_name():
            self.names = ["", *self.names]
        lengths = set(map(len, self.rows))
        self._shortest = min(lengths)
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

    def keep(self, kept: Sequence[bool]) -> None:
        """Drop all rows but these."""
        self._source = self._source or copy.copy(self)
        self.numbers = list(compress(self.numbers, kept))
        self.rows = list(compress(self.rows, kept))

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
        if column < self._shortest:
            return list(map(itemgetter(column), self.rows))
        return [row[column] if column < len(row) else "" for row in self.rows]

    def head(self, column: int) -> list[Cell]:
        """A column's first values, which are enough to guess what it holds."""
        return [row[column] if column < len(row) else "" for row in self.rows[:_HEAD]]

    def cells(self, column: int) -> Column:
        """A column's values, with the name and row numbers that an error needs."""
        source = None if self._source is None else self._source.cells(column)
        values = self.column(column)
        return Column(values, self.numbers, self.name(column), self.label(column), source)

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
        for key in (as_text, folded, _without_spaces):  # from the strictest match to the loosest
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
