"""Signs on a time that tell its status: 8+ and >8 are still running, and <8 has failed."""

import re
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Cell, Column, split_mark
from iorjax._files.columns.events import Status

_SIGN = re.compile(r"[<>≤≥＜＞＋]|(?<![eE])\+")


class Marks(NamedTuple):
    """Which rows are still running at their time, and which had failed by then."""

    right: np.ndarray
    left: np.ndarray


def without_marks(cells: Column, notes: list[str]) -> tuple[Column, Marks | None]:
    """The column with plain numbers, and the marks that it had, if any."""
    texts = [cell for cell in cells.values if isinstance(cell, str)]
    if not _SIGN.search("".join(texts)):
        return cells, None
    found: dict[Cell, tuple[str, str]] = {
        cell: parts for cell in set(texts) if (parts := split_mark(cell))
    }
    if not found:
        return cells, None
    kinds, values = zip(*(found.get(cell, ("", cell)) for cell in cells.values), strict=True)
    marks = Marks._make(np.array(kinds) == kind for kind in Marks._fields)
    meanings = {
        "right": "+ or > were taken as still running",
        "left": "< were taken as failed by then",
    }
    for kind, rows in marks._asdict().items():
        if rows.any():
            notes.append(f"in {cells.label}, {rows.sum():,} time(s) marked {meanings[kind]}")
    return cells._replace(values=values), marks


def with_marks(
    status: Status, marks: Marks, times: Column, events: Column | None, real: np.ndarray
) -> Status:
    """The status of each row, with what its mark says. The two must agree in the `real` rows."""
    none = np.zeros_like(real)
    if events is not None:
        dated = status.kinds.get("exact", none) | status.kinds.get("interval", none)
        disagree = f", but its status in {events.label} says otherwise"
        times.refuse(real & marks.right & (status.flags == 1), "is still running", disagree)
        if status.other_causes:
            disagree += "; if it failed of another cause, give the age at which it last worked"
        contradicted = (status.flags == 0) | dated
        times.refuse(real & marks.left & contradicted, "failed before then", disagree)
    flags = np.where(marks.right, 0, np.where(marks.left, 1, status.flags))
    kinds = dict(status.kinds)
    for kind, rows in marks._asdict().items():
        if rows.any():
            kinds[kind] = kinds.get(kind, none) | rows
    return status._replace(flags=flags, kinds=kinds)
