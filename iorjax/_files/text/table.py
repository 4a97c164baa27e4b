"""From rows of cells to named columns."""

from collections import Counter
from collections.abc import Iterable
from operator import itemgetter

from iorjax._files.cells import Cell, Column, Grid, as_text, filled, folded, is_number
from iorjax._files.options import DELIMITER, HEADER, Options, fault
from iorjax._files.text.header import find_header
from iorjax._files.text.padding import realign
from iorjax._files.text.remarks import data_rows
from iorjax._messages import Argument, Message

_HEAD = 200


class Table:
    """The rows that hold data, with their numbers as a spreadsheet shows them."""

    def __init__(self, grid: Grid, options: Options, notes: list[str]) -> None:
        self.delimiter = grid.delimiter
        header, start = find_header(grid.rows, options, notes)
        rows, self.numbers = data_rows(grid.rows, start, notes)
        self.names, self.rows = realign(grid, header, rows, self.numbers, notes)
        if header is None and len(self.rows) == 1:  # one line of numbers is a sample too
            self.numbers = self.numbers * len(self.rows[0])
            self.rows = [[c] for c in self.rows[0]]
        usual = Counter(map(len, self.rows[:_HEAD]))
        if self.names and self.delimiter in (" ", "\t") and set(usual) == {len(self.names) + 1}:
            ends_empty = not any(as_text(row[-1]) for row in self.rows[:_HEAD])
            if not ends_empty:
                self.names = ["", *self.names]  # R names no column of row names
        lengths = set(map(len, self.rows))
        self._shortest = min(lengths)
        self.width = len(self.names) or usual.most_common(1)[0][0]
        if self.delimiter is None:  # a worksheet's rows end at their last value
            self.width = max(self.width, *lengths)
        if max(lengths) > self.width:
            self._refuse_long_rows()

    def _refuse_long_rows(self) -> None:
        for number, row in zip(self.numbers, self.rows, strict=True):
            if filled(row[self.width :]):
                raise fault(
                    f"row {number} has {len(row)} cells where {self.width} are expected; quote any "
                    "number that holds the delimiter, or see ",
                    Message(DELIMITER, " and ", HEADER),
                )

    def name(self, column: int) -> str:
        return (self.names[column] if column < len(self.names) else "") or str(column + 1)

    def label(self, column: int) -> str:
        return f"column {self.listed([column])}"

    def listed(self, columns: Iterable[int]) -> str:
        names = [self.name(column) for column in columns]
        shown = [name if name.isdigit() else repr(name[:40]) for name in names[:12]]
        return ", ".join(shown) + (", ..." if len(names) > 12 else "")

    def column(self, column: int) -> list[Cell]:
        if column < self._shortest:
            return list(map(itemgetter(column), self.rows))
        return [row[column] if column < len(row) else "" for row in self.rows]

    def head(self, column: int) -> list[Cell]:
        return [row[column] if column < len(row) else "" for row in self.rows[:_HEAD]]

    def cells(self, column: int) -> Column:
        return Column(self.column(column), self.numbers, self.name(column), self.label(column))

    def is_numeric(self, column: int) -> bool:
        """Whether a column could be the lifetimes, even if some of its cells are bad."""
        return any(is_number(cell) or as_text(cell)[:1].isdigit() for cell in self.head(column))

    def is_index(self, column: int) -> bool:
        """Whether this is the nameless column of row numbers that pandas and R write."""
        return (
            column == 0
            and self.width > 1
            and self.names[:1] == [""]
            and all(as_text(cell).isdigit() for cell in self.head(0))
        )

    def find(self, name: str, option: str) -> int:
        """The column with this name, or else with this number."""
        for key in (as_text, folded, lambda text: folded(text).replace(" ", "")):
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
