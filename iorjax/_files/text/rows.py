"""Rows whose cells share one list. A list for each row would cost more than reading it does."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from iorjax._files.cells import Cell, Row


@dataclass(frozen=True, eq=False)
class PackedRows(Sequence[Row]):
    """Row i is ``cells[starts[i]:ends[i]]``."""

    cells: list[Cell]
    starts: np.ndarray
    ends: np.ndarray

    @staticmethod
    def of(rows: Iterable[Row]) -> "PackedRows":
        if isinstance(rows, PackedRows):
            return rows
        cells: list[Cell] = []
        # Adding a row gives the list itself, whose length is then that row's end.
        ends = np.fromiter(map(len, map(cells.__iadd__, rows)), np.intp)
        return PackedRows(cells, np.append(0, ends)[:-1], ends)

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, which: int) -> Row: ...
    @overload
    def __getitem__(self, which: slice | np.ndarray) -> "PackedRows": ...
    def __getitem__(self, which: int | slice | np.ndarray) -> "Row | PackedRows":
        if isinstance(which, slice | np.ndarray):
            return PackedRows(self.cells, self.starts[which], self.ends[which])
        return self.cells[self.starts[which] : self.ends[which]]

    def __iter__(self) -> Iterator[Row]:
        return map(self.cells.__getitem__, map(slice, self.starts.tolist(), self.ends.tolist()))

    def lengths(self) -> set[int]:
        """The different numbers of cells that the rows have."""
        return set(np.flatnonzero(np.bincount(self.ends - self.starts)).tolist())

    def column(self, column: int) -> list[Cell]:
        """All of a column's values, with an empty one for each row that is too short."""
        places = self.starts + column
        present = places < self.ends
        steps = np.diff(places)
        if len(steps) and present.all() and (steps == steps[0]).all():
            return self.cells[places[0] : places[-1] + 1 : steps[0]]
        return [self.cells[i] if i >= 0 else "" for i in np.where(present, places, -1).tolist()]
