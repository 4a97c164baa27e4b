"""Failures that are known only to lie between two inspections."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Column
from iorjax._files.columns.events import Status
from iorjax._files.options import AFTER, COLUMN
from iorjax._messages import Message


class Intervals(NamedTuple):
    """What is known of the lifetime in each row."""

    times: np.ndarray
    flags: np.ndarray
    """1 for a failure, 0 for a censored time and NaN for unknown."""
    after: np.ndarray | None
    """The age at which each unit was last seen working, or None if every failure is exact."""


def from_status(
    events: Column | None, times: np.ndarray, status: Status, real: np.ndarray
) -> Intervals:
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
    return Intervals(times, status.flags, after)


def from_ends(
    cells: Mapping[str, Column],
    lower: np.ndarray,
    upper: np.ndarray,
    status: Status,
    real: np.ndarray,
    notes: list[str],
) -> Intervals:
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
    return Intervals(times, flags, after)
