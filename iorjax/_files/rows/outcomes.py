"""What became of the units in each row: whether they failed, and when or between which ages.

A row that does not say is left out. Survivors are the likeliest to lack a cell, and results need
them, so the reader stops if the rows left out are of one kind.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Column, is_missing
from iorjax._files.columns import events, hints
from iorjax._files.columns.ages import Ages
from iorjax._files.columns.events import Causes, Status, with_marks
from iorjax._files.columns.roles import ignored_columns
from iorjax._files.columns.two_times import with_last_seen
from iorjax._files.options import AFTER, COLUMN, LAST_SEEN, UNTIL, Options, fault
from iorjax._files.text.table import Table
from iorjax._messages import Message

_TWO_COLUMNS = Message(
    "name the column of the failures' times with ",
    COLUMN,
    ", and that of the others' with ",
    LAST_SEEN,
)

_Intervals = tuple[np.ndarray, np.ndarray, np.ndarray | None]
"""The `times`, `flags` and `after` of `Outcomes`."""


def _from_status(
    events: Column | None, times: np.ndarray, status: Status, real: np.ndarray
) -> _Intervals:
    """The intervals of one column of times, whose status may say that a unit failed earlier.

    Only the `real` rows, which stand for at least one unit, are checked.
    """
    if events is not None and "interval" in status.kinds:
        needs = "marks a failure between two ages; name the column of the earlier with "
        events.refuse(
            status.kinds["interval"] & real, needs, AFTER, ", and of the later with ", COLUMN
        )
    left = status.kinds.get("left")
    after = None if left is None else np.where(left, -np.inf, times)
    return times, status.flags, after


def _from_ends(
    cells: Mapping[str, Column],
    lower: np.ndarray,
    upper: np.ndarray,
    status: Status,
    real: np.ndarray,
    notes: list[str],
) -> _Intervals:
    """The intervals that two columns of ends and a status describe. Either end may be NaN.

    Only the `real` rows, which stand for at least one unit, are checked.
    """
    no_rows = np.zeros(len(lower), bool)
    left = status.kinds.get("left", no_rows)
    right = status.kinds.get("right", no_rows)
    exact = status.kinds.get("exact", no_rows)
    needs_both_ends = ~left & ~exact
    has_lower = ~np.isnan(lower)
    has_upper = ~np.isnan(upper)
    only_lower = has_lower & ~has_upper
    only_upper = has_upper & ~has_lower

    ends = cells["column"]
    starts = cells["after"]
    backwards = real & (lower > upper)
    starts.refuse(backwards, f"starts an interval that ends before it, in {ends.label}")
    if "event" in cells:
        events = cells["event"]
        endless = real & only_lower & (status.flags == 1) & needs_both_ends
        events.refuse(endless, f"marks a failure, but {ends.label} has no age by which it failed")
        inexact = real & exact & (lower < upper)
        events.refuse(inexact, "marks an exact time, but its ends differ")
    flags = np.where(only_lower & needs_both_ends, 0, status.flags)
    times = np.where(only_lower | (right & has_lower), lower, upper)

    censored_with_both = np.count_nonzero(real & (flags == 0) & (lower < times))
    if censored_with_both:
        notes.append(
            f"{censored_with_both:,} censored row(s) have both ends, and were taken as working "
            f"at the age in {ends.label}"
        )
    startless = np.count_nonzero(real & (flags == 1) & only_upper & needs_both_ends)
    if startless:
        found = f"{startless:,} failure(s) have nothing in {starts.label}, and were taken as lying "
        rest = "anywhere before their time; for an exact time, write it in both columns"
        notes.append(Message(found, rest))

    # Tables often give a left-censored unit's one age in both columns.
    never_seen_working = np.where(left, ~(lower < times), ~has_lower & ~exact)
    after = np.where(exact, times, lower)
    after = np.where(never_seen_working, -np.inf, after)
    return times, flags, after


class Outcomes(NamedTuple):
    """What became of the units in each row of the table."""

    times: np.ndarray
    flags: np.ndarray
    """1 for a failure, 0 for a censored time and NaN for unknown."""
    after: np.ndarray | None
    """The age at which they were last seen working, or None if every failure is exact."""
    timed: np.ndarray
    """Whether the row's time is known."""
    causes: Causes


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
        times, flags, after = _from_ends(cells, ages.after, times, status, real, notes)
    elif status.kinds:
        times, flags, after = _from_status(cells.get("event"), times, status, real)
    timed = ~np.isnan(times)
    if running is not None and running.any():
        # A row with no end is still running, unless its status says that it failed on a date
        # that nobody recorded.
        failed = flags == 1 if "event" in cells else np.zeros(len(flags), bool)
        if (others := status.causes.sure_rows) is not None:
            failed = failed | others
        if options.until is None:
            _refuse_open_ends(table, columns["column"], running & real & ~failed)
        timed = timed & ~(running & failed)
        flags = np.where(running & ~failed, 0, flags)
    return Outcomes(times, flags, after, timed, status.causes)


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


def _refuse_open_ends(table: Table, column: int, running: np.ndarray) -> None:
    """Stop at units that have started, and have neither an end date nor a failure."""
    if running.any():
        raise fault(
            f"{running.sum():,} row(s), from row {table.numbers[running.argmax()]}, have no date "
            f"in {table.label(column)}; if those units are still running, say on what date with ",
            UNTIL,
            ", and otherwise delete the rows",
        )


def _check_censored(
    table: Table,
    columns: dict[str, int],
    censored: np.ndarray,
    timed: np.ndarray,
    used: np.ndarray,
    notes: list[str],
) -> None:
    """Stop if every censored row is left out, and say so if some are."""
    lost = censored & ~used
    if not lost.any():
        return
    which = f"{lost.sum():,} row(s), from row {table.numbers[lost.argmax()]}"
    if (censored & used).any():
        notes.append(f"censored units are among those left out for a missing cell: {which}")
        return
    if timed[lost].any():
        needed = [i for role, i in columns.items() if role.startswith(("by", "strata", "covar"))]
        what = "group" if needed == [columns.get("by")] else "value"
        lack = f"no {what} in {' or '.join(map(table.label, needed))}"
        cure = f"give each its {what}"
    elif "since" in columns:
        lack = f"no date in {table.label(columns['since'])}"
        cure = "give each its start"
    else:
        pair = None if "after" in columns else hints.bounds(table)
        lack = f"no time in {table.label(columns['column'])}"
        cure = hints.about_bounds(table, pair) if pair else _TWO_COLUMNS
    raise fault(
        f"the units still running have {lack} ({which}), and leaving them out would remove every "
        "censored unit; ",
        cure,
    )


def lopsided(flags: np.ndarray, known: np.ndarray) -> str | None:
    """Which rows lack a cell, if it is mostly the failures that do, or mostly the survivors."""
    for flag, who in ((1, "failures"), (0, "units still running")):
        own, others = known[flags == flag], known[flags == 1 - flag]
        if 2 * own.sum() < len(own) and 2 * others.sum() >= len(others):
            return f"{np.sum(~own):,} of the {len(own):,} rows of {who}"
    return None


def _check_balance(table: Table, column: int, flags: np.ndarray, timed: np.ndarray) -> None:
    """Stop if it is mostly the failures that lack a time, or mostly the survivors."""
    if found := lopsided(flags, timed):
        why = f"{table.label(column)}, and leaving them out would bias the result; "
        raise fault(f"{found} lack a time in ", why, "write their times, or ", _TWO_COLUMNS)


def _check_unmarked(
    table: Table, columns: dict[str, int], unused: list[int], timed: np.ndarray
) -> None:
    """With no column of events named, stop if another has times for just the rows that lack one."""
    if timed.all():
        return
    for column in unused:
        missing = np.array([is_missing(cell) for cell in table.column(column)])
        if (missing == timed).all() and hints.holds_times(table, column):
            raise fault(
                f"if the units still running have no time in {table.label(columns['column'])} but "
                f"one in {table.label(column)}, leaving them out would remove every censored unit; "
                "name that column with ",
                LAST_SEEN,
                hints.or_ignore(table, column),
            )


def check_left_out(
    table: Table,
    columns: dict[str, int],
    unused: list[int],
    found: Outcomes,
    real: np.ndarray,
    used: np.ndarray,
    notes: list[str],
) -> None:
    """Stop, or add a note, if the `real` rows that are not `used` seem to be all of one kind."""
    _check_censored(table, columns, real & (found.flags == 0), found.timed, used, notes)
    if "event" in columns:
        _check_balance(table, columns["column"], found.flags[real], found.timed[real])
    elif "last_seen" not in columns:
        _check_unmarked(table, columns, unused, found.timed)
