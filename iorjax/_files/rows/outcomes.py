"""What became of the units in each row: whether they failed, and when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iorjax._files.columns import events, incomplete, intervals
from iorjax._files.columns.ages import Ages
from iorjax._files.columns.marks import with_marks
from iorjax._files.columns.roles import ignored_columns
from iorjax._files.columns.two_times import with_last_seen
from iorjax._files.options import UNTIL, Options
from iorjax._files.text.table import Table
from iorjax._messages import Message


class Outcomes(NamedTuple):
    """What became of the units in each row of the table."""

    times: np.ndarray
    flags: np.ndarray
    """1 for a failure, 0 for a censored time and NaN for unknown."""
    after: np.ndarray | None
    """The age at which they were last seen working."""
    timed: np.ndarray
    """Whether the row's time is known."""
    other_causes: Sequence[str]


def outcomes(
    table: Table,
    columns: dict[str, int],
    ages: Ages,
    real: np.ndarray,
    options: Options,
    notes: list[str],
) -> Outcomes:
    """Whether each row's units failed, and when. The `real` rows are those that have any units."""
    plain = ages.after is None and ages.marks is None and ages.last_seen is None
    wanted = {"event"} if plain else {"event", "column", "after", "last_seen"}
    cells = {role: table.cells(i) for role, i in columns.items() if role in wanted}
    times = ages.exit
    running = ages.running
    after = None
    status = events.Status(np.ones(len(times)), {})
    if "event" in cells:
        ended = ~np.isnan(times)
        if running is not None:
            ended &= ~running
        if ages.marks is not None:  # a marked time needs no status
            ended &= ~(ages.marks.right | ages.marks.left)
        status = events.parse(cells["event"], ended & real, options, notes)
    if ages.marks is not None:
        status = with_marks(status, ages.marks, cells["column"], cells.get("event"), real)
    flags = status.flags
    if ages.last_seen is not None:
        trusted = columns["last_seen"] in ignored_columns(table, options)
        times, flags = with_last_seen(cells, times, ages.last_seen, status, real, trusted)
        status = status._replace(flags=flags)
    if ages.after is not None:
        times, flags, after = intervals.from_ends(cells, ages.after, times, status, real, notes)
    elif status.kinds:
        times, flags, after = intervals.from_status(cells.get("event"), times, status, real)
    timed = ~np.isnan(times)
    if running is not None and running.any():
        # A row with no end is still running, unless its status says that it failed on a date
        # that nobody recorded.
        failed = flags == 1 if "event" in cells else np.zeros(len(flags), bool)
        if options.until is None:
            incomplete.refuse_open_ends(table, columns["column"], running & real & ~failed)
        timed = timed & ~(running & failed)
        flags = np.where(running & ~failed, 0, flags)
    return Outcomes(times, flags, after, timed, status.other_causes)


def cut(
    times: np.ndarray,
    flags: np.ndarray,
    after: np.ndarray | None,
    limit: np.ndarray,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The times and flags as they were known when each unit reached its `limit`."""
    later = times > limit
    if later.any():
        count = f"{later.sum():,} row(s) end after "
        notes.append(Message(count, UNTIL, ", and were taken as still running until then"))
    if after is not None:  # a unit that failed was last known to work at its inspection before
        limit = np.where(flags == 1, np.clip(after, 0, limit), limit)
    times = np.where(later, limit, times)
    flags = np.where(later, 0, flags)
    return times, flags


def begin_too_late(
    limit: np.ndarray, entries: np.ndarray | None, real: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The `real` rows whose units start or enter after the `until` option, their `limit`."""
    late = limit < 0
    if entries is not None:
        late |= entries > limit
    late &= real
    if late.any():
        notes.append(Message(f"{late.sum():,} row(s) begin after ", UNTIL, ", and were left out"))
    return late
