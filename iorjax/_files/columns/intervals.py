"""Failures that are known only to lie between two inspections."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iorjax._files.cells import Column
from iorjax._files.columns.events import Status
from iorjax._files.options import AFTER, COLUMN
from iorjax._messages import Message


class Intervals(NamedTuple):
    """A value for each row."""

    times: np.ndarray
    flags: np.ndarray
    after: np.ndarray | None
    """None if every failure is exact."""


def from_status(events: Column, times: np.ndarray, status: Status, real: np.ndarray) -> Intervals:
    """With one column of times, a status can still say that a unit failed before its time."""
    if "interval" in status.kinds:
        needs = "marks a failure between two ages; name the column of the earlier with "
        events.refuse(
            status.kinds["interval"] & real, needs, AFTER, ", and of the later with ", COLUMN
        )
    left = status.kinds.get("left")
    return Intervals(times, status.flags, None if left is None else np.where(left, -np.inf, times))


def from_ends(
    cells: Mapping[str, Column],
    lower: np.ndarray,
    upper: np.ndarray,
    status: Status,
    real: np.ndarray,
    notes: list[str],
) -> Intervals:
    """From the ends of each row's interval, of which either may be NaN, and its status."""
    none = np.zeros(len(lower), bool)
    left, right, exact = (status.kinds.get(kind, none) for kind in ("left", "right", "exact"))
    ends = cells["column"]
    starts = cells["after"]
    starts.refuse(
        real & (lower > upper), f"starts an interval that ends before it, in {ends.label}"
    )
    open_ = np.isnan(upper) & ~np.isnan(lower)
    if "event" in cells:
        failed = real & open_ & (status.flags == 1) & ~left & ~exact
        cells["event"].refuse(
            failed, f"marks a failure, but {ends.label} has no age by which it failed"
        )
        cells["event"].refuse(
            real & exact & (lower < upper), "marks an exact time, but its ends differ"
        )
    flags = np.where(open_ & ~left & ~exact, 0, status.flags)
    times = np.where(open_ | (right & ~np.isnan(lower)), lower, upper)

    if count := np.count_nonzero(real & (flags == 0) & (lower < times)):
        notes.append(
            f"{count:,} censored row(s) have both ends, and were taken as working "
            f"at the age in {ends.label}"
        )
    if count := np.count_nonzero(
        real & (flags == 1) & np.isnan(lower) & ~np.isnan(upper) & ~left & ~exact
    ):
        blank = f"{count:,} failure(s) have nothing in {starts.label}, and were taken as lying "
        notes.append(
            Message(
                blank, "anywhere before their time; for an exact time, write it in both columns"
            )
        )
    # Tables often give a left-censored unit's one age in both columns.
    unseen = np.where(left, ~(lower < times), np.isnan(lower) & ~exact)
    return Intervals(times, flags, np.where(unseen, -np.inf, np.where(exact, times, lower)))
