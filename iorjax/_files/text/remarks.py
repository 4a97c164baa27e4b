"""Rows that hold no unit: empty ones, comments, and summaries of the others."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from iorjax._files.cells import Cell, Row, as_number, as_text, filled, folded, is_number, numeral
from iorjax._files.options import fault
from iorjax._files.text.rows import PackedRows

_FOOT = 20
"""How many of the last rows may be summaries."""
_COMPARED = 200
"""How many of the last rows are searched for a repeat of a summary's word."""
_SUMMARIES: dict[str, Callable[[np.ndarray], ArrayLike]] = {
    **dict.fromkeys(("total", "totals", "grand total", "sum"), np.sum),
    **dict.fromkeys(("mean", "average", "avg"), np.mean),
    **dict.fromkeys(("sd", "std", "stdev", "std dev"), lambda x: [x.std(), x.std(ddof=1)]),
    **dict.fromkeys(("min", "minimum"), np.min),
    **dict.fromkeys(("max", "maximum"), np.max),
    "variance": lambda x: [x.var(), x.var(ddof=1)],
    "median": np.median,
    "count": len,
}
_ALSO_NAMES = {"min", "minimum", "max", "maximum", "sd", "std"}
"""The words for a summary that can also be a unit's name, its place or its load."""


def is_comment(row: Row) -> bool:
    """Whether a row starts with # or Markdown's code fence, and has no cell that is a number."""
    if not row or not re.match(r"#(\s|##|# |$)|```", str(row[0])):
        return False
    return not any(map(is_number, row))


def _word(cell: Cell) -> str:
    """A cell as a key of `_SUMMARIES`, so that "Total:" becomes "total"."""
    return folded(cell).rstrip(":.")


def _sums_up(row: Row, word: str, above: PackedRows) -> bool:
    """Whether each number in a row is the summary, named by `word`, of the column above it."""

    def agrees(column: int, mark: str) -> bool:
        text = numeral(row[column])
        cells = (as_number(numeral(other[column]), mark) for other in above if column < len(other))
        values = np.array([v for v in cells if v is not None])
        shown = as_number(text, mark)
        if shown is None or len(values) < 2:
            return False
        if word.startswith(("min", "max")):  # one of the values, so it is not rounded
            slack = 0.0
        else:
            decimals = len(text.partition(mark)[2])
            slack = 0.51 * 0.1**decimals
        with np.errstate(all="ignore"):
            summary = _SUMMARIES[word](values)
            return bool(np.isclose(summary, shown, rtol=1e-9, atol=slack).any())

    numeric = [column for column, cell in enumerate(row) if is_number(cell)]
    return all(agrees(column, ".") or agrees(column, ",") for column in numeric)


def _summaries(rows: PackedRows, numbers: np.ndarray, notes: list[str]) -> set[int]:
    """The indices of the rows at the foot of the table that sum up the others."""
    # A word that repeats names a group, as "max" and "min" might.
    repeats = Counter(word for row in rows[-_COMPARED:] for word in set(map(_word, row)))
    found: set[int] = set()
    for i in range(max(len(rows) - _FOOT, 0), len(rows)):
        texts = [text for text in map(as_text, rows[i]) if text]
        labels = [text for text in texts if _word(text) in _SUMMARIES and repeats[_word(text)] == 1]
        if not labels:
            continue
        label = labels[0]
        word = _word(label)
        unmistakable = word not in _ALSO_NAMES or label.endswith(":") or i - 1 in found
        end_of_data = min(found, default=i)
        if (label == texts[0] and unmistakable) or _sums_up(rows[i], word, rows[:end_of_data]):
            found.add(i)
        else:
            notes.append(
                f"row {numbers[i]} says {label!r} but does not sum up the rows above it, so it "
                "was read as data"
            )
    return found


def data_rows(rows: PackedRows, start: int, notes: list[str]) -> tuple[PackedRows, np.ndarray]:
    """The rows from `start` on that hold data, and their numbers as a spreadsheet shows them."""
    body = rows[start:]
    # For speed, only rows that do not start with a letter or a digit are looked at closely.
    odd = np.flatnonzero(~np.char.isalnum(np.array(body.column(0), "U1"))).tolist()
    empty = {i for i in odd if not filled(body[i])}
    comments = {i for i in odd if is_comment(body[i])}
    remarks = [start + 1 + i for i in comments]
    count = len(body)
    while count - 1 in empty:  # empty rows at the end deserve no note
        count -= 1
        empty.remove(count)
    if empty:
        notes.append(f"passed over {len(empty):,} empty row(s)")
    numbers = np.delete(start + 1 + np.arange(count), list(empty | comments))
    body = rows[numbers - 1]
    if summaries := list(_summaries(body, numbers, notes)):
        remarks += numbers[summaries].tolist()
        numbers = np.delete(numbers, summaries)
        body = rows[numbers - 1]
    if not body:
        raise fault("it holds no data")
    if remarks:
        notes.append(
            f"passed over {len(remarks)} comment or summary row(s), from row {min(remarks)}"
        )
    return body, numbers
