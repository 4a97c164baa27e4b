"""Where a table's names are, and where its data begin."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from iorjax._files.cells import Row, as_text, filled, folded, is_missing, is_time
from iorjax._files.dates import is_date
from iorjax._files.options import HEADER, Options, fault
from iorjax._files.text.remarks import is_comment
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
