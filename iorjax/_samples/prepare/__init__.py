"""From a user's records to a sample from which a life table can be made.

Both layers run the steps of `prepare`, on ``(rows, lanes)`` arrays. The core runs them on JAX's
arrays, inside its compiled program. The NumPy layer runs them on NumPy's, before that program, so
that its errors and notes can speak of what they found.

    Records → Sorted → Aligned → Timeline → Sample

`records` says what each of these holds, and sorts them. `cells` decides in which interval each
failure lies, and `timeline` has the remaining steps.
"""

from typing import Generic, NamedTuple

import numpy as np

from iorjax._arrays.paths import Path
from iorjax._samples.prepare.records import Aligned, Records, Timeline, join_near_ties, sort
from iorjax._samples.prepare.timeline import AgeWindow, align, from_start, with_entries
from iorjax._samples.sample import Sample
from iorjax._types import Held


class Preparation(NamedTuple, Generic[Held]):
    """A prepared sample, and what it was cut from."""

    sample: Sample[Held]
    timeline: Timeline[Held]
    window: AgeWindow | None
    """None if there is no start, and so nothing was cut."""


def prepare(records: Records[Held], path: Path) -> Preparation[Held]:
    """Sort the records, decide their cells, add their entries, and cut them at the start."""
    if _first_sort_is_wasted(records):
        aligned = Aligned.without_cells(records)
    else:
        ordered = sort(records, path)
        ordered = join_near_ties(ordered)
        aligned = align(ordered, path)
    timeline = with_entries(aligned, path)
    sample, window = from_start(timeline)
    return Preparation(sample, timeline, window)


def _first_sort_is_wasted(records: Records) -> bool:
    """Whether `with_entries`, which sorts again, is the first step that needs an order.

    NumPy's records are always sorted first, since that turns their missing rows into padding.
    """
    compiled = not isinstance(records.times, np.ndarray)
    return compiled and records.entry is not None and not records.cells_come_first
