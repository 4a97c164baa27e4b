"""Where a table's names are, and where its data begin."""

import re
from collections import Counter

from iorjax._files.cells import Row, as_text, filled, folded, is_missing, is_number
from iorjax._files.dates import is_date
from iorjax._files.options import HEADER, Options, fault
from iorjax._files.text.remarks import is_comment
from iorjax._messages import Argument, Message

_SEARCHED = 1000
# Such as 12x, 12 h, about 1.5, inf and #DIV/0!
_BAD_NUMBER = re.compile(r"[-+.,<>]?\d\S*( \w{1,5})?|\S+ \d+[.,]\d+|[-+]?inf|#[A-Z/0]+[!?]")


def _is_data(row: Row) -> bool:
    """Whether a row holds a number, something that was meant for one, or only missing values."""
    texts = [as_text(cell) for cell in row if as_text(cell)]
    return all(map(is_missing, texts)) or any(
        is_number(text)
        or _BAD_NUMBER.fullmatch(text)
        or text.lower() in ("na", "n/a", "nan")
        or is_date(text)
        for text in texts
    )


def _search(rows: list[Row], wanted: list[str]) -> tuple[int | None, int]:
    """The row of names if there is one, and the first row of data."""
    head = [(i, row) for i, row in enumerate(rows[:_SEARCHED]) if filled(row)]
    names = {folded(name) for name in wanted if not name.isdigit()}
    for i, row in head:
        if names and names <= set(map(folded, row)) and (filled(row) > 1 or len(row) == 1):
            return i, i + 1
    head = [(i, row) for i, row in head if not is_comment(row)]
    counts = Counter(filled(row) for _, row in head if _is_data(row))
    usual = max(counts, key=lambda k: (counts[k], k), default=1)

    def spans_the_table(row: Row) -> bool:
        nameless_first = not as_text(row[0])  # as pandas and R leave the column of row numbers
        return filled(row) + nameless_first >= min(usual, max(usual - 1, 2))

    wide = [(i, row) for i, row in head if spans_the_table(row) or _is_data(row)]
    if not wide:
        return None, 0

    # A title or a block of facts ends at an empty row, or is a phrase above a bare column's name.
    at = 0
    for k, (i, row) in enumerate(wide[1:20], 1):
        before, earlier = wide[k - 1]
        if is_number(earlier[0]) or row == wide[at][1] or sum(_is_data(r) for _, r in wide[:k]) > 3:
            break
        apart = any(not filled(between) for between in rows[before + 1 : i])
        phrase = usual == 1 and " " in " ".join(map(as_text, earlier)).strip()
        if not _is_data(row) and (apart or (phrase and at == k - 1)):
            at = k
    first, row = wide[at]
    return (None, first) if _is_data(row) else (first, first + 1)


def find_header(rows: list[Row], options: Options, notes: list[str]) -> tuple[int | None, int]:
    """The index of the row of names if there is one, and that of the first row of data."""
    if options.header is None:
        header, start = _search(rows, [name for name in options.columns().values() if name])
    elif options.header > len(rows):
        raise fault(Argument("header", options.header), f" is past the last row, {len(rows)}")
    else:
        header = options.header - 1 if options.header else None
        start = options.header
    if skipped := sum(map(bool, map(filled, rows[: start if header is None else header]))):
        what = "the data" if header is None else f"the names in row {header + 1}"
        notes.append(Message(f"passed over {skipped} row(s) above {what}; see ", HEADER))
    return header, start
