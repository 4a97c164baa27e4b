"""The samples in a table."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from iorjax._files.cells import ALSO_LABELS, Column, Row, as_text, folded, is_missing, quoted
from iorjax._files.columns.events import CENSORED, label
from iorjax._files.options import BY, EVENT, FAILURE, fault
from iorjax._messages import Message

MAX_GROUPS = 10_000


class Group(NamedTuple):
    """One sample."""

    name: str | None
    times: np.ndarray
    event: np.ndarray | None = None
    counts: np.ndarray | None = None
    """How many units each row stands for, which is at least one."""
    entry: np.ndarray | None = None
    after: np.ndarray | None = None
    missing: int = 0
    """Rows left out because their time or event is missing."""
    repeated_ids: bool = False
    """Whether some units have several rows, so that `units` counts rows."""

    def with_survivors(self, counts: np.ndarray, survivors: np.ndarray) -> "Group":
        """The sample with these counts, and so many more units still running at each row's time."""
        counts = np.append(counts, survivors).astype(np.int64)
        failed = np.ones(len(self.times), bool) if self.event is None else self.event
        event = np.append(failed, np.zeros_like(failed))

        def twice(values: np.ndarray | None) -> Any:
            return None if values is None else np.tile(values, 2)[counts > 0]

        return self._replace(
            times=twice(self.times),
            event=event[counts > 0],
            counts=counts[counts > 0],
            entry=twice(self.entry),
            after=twice(self.after),
        )

    @property
    def units(self) -> int:
        return len(self.times) if self.counts is None else int(self.counts.sum())

    @property
    def failures(self) -> int:
        if self.event is None:
            return self.units
        if self.counts is None:
            return int(self.event.sum())
        return int(self.counts[self.event].sum())


def _note_doubtful_names(cells: Column, names: list[str], notes: list[str]) -> None:
    """Note the groups' names that look like slips of typing, statuses or missing values."""
    alike = defaultdict(list)
    for name in names:
        alike[folded(name).replace(" ", "")].append(name)
    sets = [quoted(group) for group in alike.values() if len(group) > 1]
    if sets:
        listed = "; ".join(sets[:5])
        if len(sets) > 5:
            listed += f"; and {len(sets) - 5} more"
        notes.append(
            f"groups in {cells.label} differ only in letter case or spacing, and were kept apart: "
            + listed
        )
    statuses = [name for name in names if label(name) in CENSORED and len(name) > 1]
    if statuses:
        notes.append(
            Message(
                f"{cells.label} has a group {quoted(statuses)}, so it looks like a status, and "
                "splitting by it gives misleading results; to study one cause of failure, give "
                "that column to ",
                EVENT,
                " and the cause to ",
                FAILURE,
                ", in place of ",
                BY,
            )
        )
    unknown = [name for name in names if is_missing(name) and folded(name) not in ALSO_LABELS]
    if unknown:
        notes.append(f"taken as a group in {cells.label}, and not as missing: {quoted(unknown)}")


def _joined_name(row: Row) -> str:
    """One name made of several cells, which is empty if any of them is."""
    texts = [as_text(cell) for cell in row]
    if not all(texts):
        return ""
    # A slash in a name is doubled, so that different groups cannot get one name.
    return " / ".join(text.replace("/", "//") for text in texts)


def joined(columns: list[Column]) -> Column:
    """One column that names each row's group by its values in all the given columns."""
    if len(columns) == 1:
        return columns[0]
    rows = list(zip(*(column.values for column in columns), strict=True))
    names = {row: _joined_name(row) for row in set(rows)}
    title = " or ".join(column.label for column in columns)
    return Column([names[row] for row in rows], columns[0].rows, title, title)


def split(cells: Column, notes: list[str]) -> dict[str | None, np.ndarray]:
    """The rows of each group, in order of first appearance. An empty cell names no group."""
    name_of = {cell: as_text(cell) for cell in dict.fromkeys(cells.values)}
    names = [name for name in dict.fromkeys(name_of.values()) if name]
    if not names:
        raise fault(f"{cells.label} is empty")
    if len(names) > MAX_GROUPS:
        raise fault(
            f"{cells.label} has {len(names):,} groups; ", BY, f" takes up to {MAX_GROUPS:,}"
        )
    _note_doubtful_names(cells, names, notes)
    # The rows with no name sort last, and so are left over when the names run out.
    place = {name: i for i, name in enumerate([*names, ""])}
    code_of = {cell: place[name] for cell, name in name_of.items()}
    codes = np.fromiter(map(code_of.__getitem__, cells.values), np.int16, len(cells.values))
    ends = np.cumsum(np.bincount(codes))
    sorted_rows = np.argsort(codes, kind="stable")
    members = np.split(sorted_rows, ends)
    return dict(zip(names, members, strict=False))
