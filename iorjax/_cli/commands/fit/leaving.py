"""When the units that failed of other causes left, for the share that would fail without those.

Such a unit is censored somewhere inside its cell. Left at its record, it would be at risk for all
of the cell's failures, and the share would come out too low.
"""

from typing import NamedTuple

import numpy as np

from iorjax._cli import analysis, library
from iorjax._cli.flags import FitFlags
from iorjax._files import Group

_HAIR = 1e-4
"""As a share of a step."""
_BY_CHANCE = 2
"""So many failures may share an exact age."""


class Placed(NamedTuple):
    """A group, with those units placed for each use."""

    for_estimate: Group
    """In the middle of their cells."""
    for_bounds: Group
    """Where they count among the most units at risk in their cells, but not among the fewest."""
    for_records: Group
    """Half before their cells' failures and half after, for a curve that keeps the ties."""


def _in_known_cells(flags: FitFlags, group: Group, movable: np.ndarray) -> Placed:
    options = analysis.options_of_causes(flags, group, None)
    low, high, overlap = library.cells_of_causes(group.times, **options)

    def at(share: float) -> Group:
        inside = low + share * (high - low)
        return group._replace(times=np.where(movable & (low < high), inside, group.times))

    middle = at(0.5)
    # Cells that overlap have no one start at which a unit would be in doubt for all their failures.
    return Placed(middle, middle if overlap else at(_HAIR), middle)


def _among_ties(group: Group, movable: np.ndarray) -> Placed:
    """With no known edge a record is the middle of its cell, and the bounds allow for any order."""
    assert group.event is not None
    counts = np.ones(len(group.times), np.int64) if group.counts is None else group.counts
    ages, age = np.unique(group.times, return_inverse=True)
    own, every = (np.bincount(age, counts * rows)[age] for rows in (group.event, ~group.running))
    before = group.times - _HAIR * np.diff(ages).min(initial=np.ptp(ages))
    movable = movable & (own > 0) & (every > _BY_CHANCE) & (before < group.times)
    if group.entry is not None:
        movable &= before > group.entry
    if not movable.any():
        return Placed(group, group, group)

    rows = np.flatnonzero(movable)
    rows = rows[np.argsort(age[rows], kind="stable")]
    early = np.diff(np.cumsum(counts[rows]) // 2, prepend=0)
    late = counts.copy()
    late[rows] -= early
    halves = group.rows(np.append(np.arange(len(counts)), rows))._replace(
        times=np.append(group.times, before[rows]), counts=np.append(late, early)
    )
    middle = group._replace(times=np.where(movable, before, group.times))
    return Placed(middle, group, halves.rows(np.append(late, early) > 0))


def placed(flags: FitFlags, group: Group) -> Placed:
    if group.competing is None or flags.ties == "keep":
        return Placed(group, group, group)
    origin = group.times.min() if flags.origin == "min" else flags.origin
    if flags.rounding is None and group.after is None:
        return _among_ties(group, group.competing & (group.times > origin))
    sets_origin = (flags.origin == "min") & (group.times == origin)
    return _in_known_cells(flags, group, group.competing & ~sets_origin)
