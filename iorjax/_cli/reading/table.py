"""From rows of cells to named columns."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable

from iorjax._cli.reading.cells import Cell, Cells, as_text, folded, is_missing, is_number

Row = list[Cell]

_HEAD = 200
# Such as 12x, 12 h, about 1.5, inf and #DIV/0!
_BAD_NUMBER = re.compile(r"[-+.,<>]?\d\S*( \w{1,5})?|\S+ \d+[.,]\d+|[-+]?inf|#[A-Z/0]+[!?]")
_SUMMARIES = {"total", "totals", "grand total", "sum", "count", "mean", "average", "avg", "median"}
_SUMMARIES |= {"sd", "std", "stdev", "std dev", "variance", "min", "max", "minimum", "maximum"}
_FOOT = 20


def _filled(row: Row) -> int:
    return sum(bool(as_text(cell)) for cell in row)


def _is_empty(row: Row) -> bool:
    return not (row and str(row[0]).strip()) and not _filled(row)


def _is_comment(row: Row) -> bool:
    return (
        bool(row)
        and bool(re.match(r"#(\s|##|# |$)|```", str(row[0])))
        and not any(map(is_number, row))
    )


def _is_data(row: Row) -> bool:
    """Whether a row holds a number, something that was meant for one, or only missing values."""
    texts = [as_text(cell) for cell in row if as_text(cell)]
    return all(map(is_missing, texts)) or any(
        is_number(text) or _BAD_NUMBER.fullmatch(text) or text.lower() in ("na", "n/a", "nan")
        for text in texts
    )


def _find_header(rows: list[Row], wanted: list[str]) -> tuple[int | None, int]:
    """The row of names if there is one, and the first row of data."""
    head = [(i, row) for i, row in enumerate(rows[: 5 * _HEAD]) if _filled(row)]
    names = {folded(name) for name in wanted if not name.isdigit()}
    for i, row in head:
        if names and names <= set(map(folded, row)) and (_filled(row) > 1 or len(row) == 1):
            return i, i + 1
    head = [(i, row) for i, row in head if not _is_comment(row)]
    counts = Counter(_filled(row) for _, row in head if _is_data(row))
    usual = max(counts, key=lambda k: (counts[k], k), default=1)

    def spans_the_table(row: Row) -> bool:
        nameless_first = not as_text(row[0])  # as pandas and R leave the column of row numbers
        return _filled(row) + nameless_first >= min(usual, max(usual - 1, 2))

    wide = [(i, row) for i, row in head if spans_the_table(row) or _is_data(row)]
    if not wide:
        return None, 0

    # A title or a block of facts ends at an empty row, or is a phrase above a bare column's name.
    at = 0
    for k, (i, row) in enumerate(wide[1:20], 1):
        before, earlier = wide[k - 1]
        if is_number(earlier[0]) or row == wide[at][1] or sum(_is_data(r) for _, r in wide[:k]) > 3:
            break
        apart = any(not _filled(between) for between in rows[before + 1 : i])
        phrase = usual == 1 and " " in " ".join(map(as_text, earlier)).strip()
        if not _is_data(row) and (apart or (phrase and at == k - 1)):
            at = k
    first, row = wide[at]
    return (None, first) if _is_data(row) else (first, first + 1)


class Table:
    """The rows that hold data, with their numbers as a spreadsheet shows them."""

    def __init__(
        self, rows: list[Row], delimiter: str | None, arguments: Namespace, notes: list[str]
    ) -> None:
        self.delimiter = delimiter
        if arguments.header is None:
            wanted = [name for name in (arguments.column, arguments.event, arguments.by) if name]
            header, start = _find_header(rows, wanted)
        elif arguments.header > len(rows):
            raise ValueError(f"--header {arguments.header} is past the last row, {len(rows)}")
        else:
            header, start = arguments.header - 1 if arguments.header else None, arguments.header
        self.names = [] if header is None else [as_text(cell) for cell in rows[header]]
        if skipped := sum(map(bool, map(_filled, rows[: start if header is None else header]))):
            what = "the data" if header is None else f"the names in row {header + 1}"
            notes.append(f"passed over {skipped} row(s) above {what}; see --header")

        self.numbers = [i + 1 for i in range(start, len(rows)) if not _is_empty(rows[i])]
        if not self.numbers:
            raise ValueError("it holds no data")
        if empty := self.numbers[-1] - start - len(self.numbers):
            notes.append(f"passed over {empty:,} empty row(s), which may be missing values")
        self.rows = [rows[number - 1] for number in self.numbers]
        self._drop_remarks(notes)
        if header is None and len(self.rows) == 1:  # one line of numbers is a sample too
            self.numbers, self.rows = self.numbers * len(self.rows[0]), [[c] for c in self.rows[0]]
        if delimiter in (" ", "\t") and {len(row) for row in self.rows[:_HEAD]} == {
            len(self.names) + 1
        }:
            self.names = ["", *self.names] if self.names else []  # R names no column of row names
        self.width = len(self.names) or Counter(map(len, self.rows[:_HEAD])).most_common(1)[0][0]
        if delimiter is None:  # a worksheet's rows end at their last value
            self.width = max(self.width, max(map(len, self.rows)))
        for number, row in zip(self.numbers, self.rows, strict=True):
            if len(row) > self.width and _filled(row[self.width :]):
                raise ValueError(
                    f"row {number} has {len(row)} cells where {self.width} are expected; quote any "
                    "number that holds the delimiter, or see --delimiter and --header"
                )

    def _drop_remarks(self, notes: list[str]) -> None:
        """Leave out comments, and rows at the end that sum up the others."""
        dropped = {
            i for i, row in enumerate(self.rows) if str(row[0])[:1] in "#`" and _is_comment(row)
        }
        # A label that repeats names a group, as "max" and "min" might.
        labels = [{folded(cell).rstrip(":.") for cell in row} for row in self.rows[-_HEAD:]]
        counts = Counter(label for row in labels for label in row & _SUMMARIES)
        for back, row in enumerate(reversed(labels[-_FOOT:]), 1):
            if any(counts[label] == 1 for label in row):
                dropped.add(len(self.rows) - back)
        if len(dropped) == len(self.rows):
            raise ValueError("it holds no data")
        if dropped:
            first = self.numbers[min(dropped)]
            notes.append(f"passed over {len(dropped)} comment or summary row(s), from row {first}")
            self.numbers = [number for i, number in enumerate(self.numbers) if i not in dropped]
            self.rows = [row for i, row in enumerate(self.rows) if i not in dropped]

    def name(self, column: int) -> str:
        return (self.names[column] if column < len(self.names) else "") or str(column + 1)

    def label(self, column: int) -> str:
        return f"column {self.listed([column])}"

    def listed(self, columns: Iterable[int]) -> str:
        names = [self.name(column) for column in columns]
        shown = [name if name.isdigit() else repr(name[:40]) for name in names[:12]]
        return ", ".join(shown) + (", ..." if len(names) > 12 else "")

    def column(self, column: int, limit: int | None = None) -> list[Cell]:
        return [row[column] if column < len(row) else "" for row in self.rows[:limit]]

    def head(self, column: int) -> list[Cell]:
        return self.column(column, _HEAD)

    def cells(self, column: int) -> Cells:
        return Cells(self.column(column), self.numbers, self.name(column), self.label(column))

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

    def find(self, name: str, flag: str) -> int:
        """The column with this name, or else with this number."""
        for key in (as_text, folded, lambda text: folded(text).replace(" ", "")):
            found = [i for i, own in enumerate(self.names) if key(own) == key(name)]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " or ".join(str(i + 1) for i in found)
                raise ValueError(f"several columns are called {name!r}; give {flag} {numbers}")
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        raise ValueError(
            f"{flag} {name!r} names no column; there are {self.listed(range(self.width))}"
        )
