"""A workbook's cells that are merged over several rows.

Each row has been given the value, which is right for a group, or for an age that several units
share. But a count must not be repeated, and nor must a unit that takes several rows for remarks.
"""

import numpy as np

from iorjax._files.cells import Area, abridged, as_text, is_number
from iorjax._files.options import fault
from iorjax._files.rows.ids import is_named_as_id
from iorjax._files.text.table import Table

_AMOUNTS = ("count", "survivors", "at_risk")
_TIMES = ("column", "last_seen", "after")


def _unit_above(table: Table, i: int, columns: dict[str, int], ids: list[int]) -> Area | None:
    """The merged cells that tie row i to a unit above, if it says nothing of a unit of its own."""
    copied = table.merged[table.numbers[i]]
    own = {k: cell for k, cell in enumerate(table.rows[i]) if as_text(cell) and k not in copied}
    if own.keys() & {*columns.values(), *ids}:
        return None
    for column in ids:
        if column in copied:
            return copied[column]
    times = [columns[role] for role in _TIMES if columns.get(role) in copied]
    if not times:
        return None
    time = times[0]
    area = copied[time]
    alone = sum(other.rows == area.rows for other in copied.values()) == 1
    # Remarks are words, and follow the time. Anything else may be a unit's own name or number.
    named = any(k < time or is_number(cell) for k, cell in own.items())
    if alone or named:
        raise fault(
            f"the cells {area.name} of {table.label(time)} are merged, and their rows "
            "may be one unit or several; unmerge them, and write the time once for each unit"
        )
    return area


def count_once(table: Table, columns: dict[str, int], notes: list[str]) -> None:
    """Drop the further rows of a merged unit, and refuse a count that different rows share."""
    if not table.merged:
        return
    ids = [column for column in range(table.width) if is_named_as_id(table, column)]
    kept = np.ones(len(table.rows), bool)
    for i, number in enumerate(table.numbers):
        if number not in table.merged:
            continue
        area = _unit_above(table, i, columns, ids)
        if area is not None:
            # If `where` has dropped the unit's rows above, this one stands for it.
            kept[i] = i == 0 or table.numbers[i - 1] not in area.rows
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
        table.keep(kept.tolist())
