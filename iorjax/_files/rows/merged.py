"""A workbook's cells that are merged over several rows.

Each row has been given the value, which is right for a group, or for an age that several units
share. But a count must not be repeated, and nor must a unit that takes several rows for remarks.
"""

from collections.abc import Collection

import numpy as np

from iorjax._files.cells import abridged, as_text
from iorjax._files.options import fault
from iorjax._files.rows.ids import is_named_as_id
from iorjax._files.text.table import Table

_AMOUNTS = ("count", "survivors")


def _continues(table: Table, i: int, roles: Collection[int], time: int, ids: list[int]) -> bool:
    """Whether row i says nothing of a unit of its own, and so belongs to the unit above."""
    copied = table.merged[table.numbers[i]]
    row = table.rows[i]
    own = {k for k, cell in enumerate(row) if as_text(cell) and k not in copied}
    if own & {*roles, *ids}:
        return False
    if copied.keys() & ids:
        return True
    if time not in copied:
        return False
    if sum(area.rows == copied[time].rows for area in copied.values()) == 1:
        raise fault(
            f"the cells {copied[time].name} of {table.label(time)} are merged, and their rows "
            "may be one unit or several; unmerge them, and write the time once for each unit"
        )
    return True


def count_once(table: Table, columns: dict[str, int], notes: list[str]) -> None:
    """Drop the further rows of a merged unit, and refuse a count that different rows share."""
    if not table.merged:
        return
    ids = [column for column in range(table.width) if is_named_as_id(table, column)]
    kept = np.ones(len(table.rows), bool)
    for i, number in enumerate(table.numbers):
        if number not in table.merged:
            continue
        if _continues(table, i, columns.values(), columns["column"], ids):
            kept[i] = False
            continue
        for column in (columns[role] for role in _AMOUNTS if role in columns):
            if column in table.merged[number]:
                raise fault(
                    f"the cells {table.merged[number][column].name} of {table.label(column)} are "
                    "merged over rows that differ; unmerge them, and give each row its own count"
                )
    if not kept.all():
        dropped = [str(table.numbers[i]) for i in np.flatnonzero(~kept)]
        notes.append(
            f"merged cells join row(s) {abridged(dropped, 6)} to the unit above, which counts once"
        )
        table.keep(kept)
