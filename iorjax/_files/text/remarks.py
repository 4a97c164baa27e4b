"""Rows that hold no unit: empty ones, comments, and summaries of the others."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from iorjax._files.cells import Cell, Row, as_number, as_text, filled, folded, is_number, numeral
from iorjax._files.options import fault

_FOOT = 20
_COMPARED = 200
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
"""These can be a unit's name, its place or its load."""


def is_comment(row: Row) -> bool:
    return (
        bool(row)
        and bool(re.match(r"#(\s|##|# |$)|```", str(row[0])))
        and not any(map(is_number, row))
    )


def _word(cell: Cell) -> str:
    return folded(cell).rstrip(":.")


def _sums_up(row: Row, word: str, above: list[Row]) -> bool:
    """Whether each number in a row is that summary of its column, to the digits shown."""

    def agrees(column: int, mark: str) -> bool:
        text = numeral(row[column])
        cells = (as_number(numeral(other[column]), mark) for other in above if column < len(other))
        values = np.array([v for v in cells if v is not None])
        shown = as_number(text, mark)
        if shown is None or len(values) < 2:
            return False
        slack = 0 if word[:3] in ("min", "max") else 0.51 * 0.1 ** len(text.partition(mark)[2])
        with np.errstate(all="ignore"):
            return bool(np.isclose(_SUMMARIES[word](values), shown, 1e-9, slack).any())

    return all(agrees(i, ".") or agrees(i, ",") for i, cell in enumerate(row) if is_number(cell))


def _summaries(rows: list[Row], numbers: list[int], notes: list[str]) -> set[int]:
    """Which of the last rows sum up the others."""
    # A word that repeats names a group, as "max" and "min" might.
    repeats = Counter(word for row in rows[-_COMPARED:] for word in set(map(_word, row)))
    found: set[int] = set()
    for i in range(max(len(rows) - _FOOT, 0), len(rows)):
        texts = [text for text in map(as_text, rows[i]) if text]
        label = next((t for t in texts if _word(t) in _SUMMARIES and repeats[_word(t)] == 1), None)
        if label is None:
            continue
        word = _word(label)
        plain = word not in _ALSO_NAMES or label.endswith(":") or i - 1 in found
        if (label == texts[0] and plain) or _sums_up(rows[i], word, rows[: min(found, default=i)]):
            found.add(i)
        else:
            notes.append(
                f"row {numbers[i]} says {label!r} but does not sum up the rows above it, so it "
                "was read as data"
            )
    return found


def data_rows(rows: list[Row], start: int, notes: list[str]) -> tuple[list[Row], list[int]]:
    """The rows from `start` on that hold data, and their numbers as a spreadsheet shows them."""
    body = rows[start:]
    numbers = list(range(start + 1, len(rows) + 1))
    odd = [i for i, row in enumerate(body) if not (row and str(row[0])[:1].isalnum())]
    empty = {i for i in odd if not filled(body[i])}
    remarks = [numbers[i] for i in odd if is_comment(body[i])]
    while len(body) - 1 in empty:
        empty.remove(len(body) - 1)
        del body[-1], numbers[-1]
    if empty:
        notes.append(f"passed over {len(empty):,} empty row(s), which may be missing values")
    if dropped := empty | {number - start - 1 for number in remarks}:
        numbers = [number for i, number in enumerate(numbers) if i not in dropped]
        body = [rows[number - 1] for number in numbers]
    for i in sorted(_summaries(body, numbers, notes), reverse=True):
        remarks.append(numbers.pop(i))
        del body[i]
    if not body:
        raise fault("it holds no data")
    if remarks:
        notes.append(
            f"passed over {len(remarks)} comment or summary row(s), from row {min(remarks)}"
        )
    return body, numbers
