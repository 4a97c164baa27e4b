"""What a sample holds at each stage before it is a `Sample`."""

from dataclasses import KW_ONLY
from typing import Any

from iorjax._arrays.pytree import pytree
from iorjax._samples.sample import Cells, Rows
from iorjax._types import Held


@pytree
class Records(Rows[Held]):
    """A row for each unit, as the user gave them, in any order.

    A row whose time is NaN spoils its sample in JAX's arrays. In NumPy's it is left out.
    """

    COLUMNS = (*Rows.COLUMNS, "entry", "after")

    _: KW_ONLY
    entry: Held | None = None
    """Each unit's age when its observation began."""
    after: Held | None = None
    """For each failure, the age at which its unit was last seen working."""
    step: Any = None
    """The step to which the times were rounded."""
    start: Any = None
    """The age on whose survival to condition. −∞ asks for the default, which late entry needs."""
    noise: Any = None
    """The relative error in these ages, if it exceeds their type's, as after a subtraction."""

    def __post_init__(self) -> None:
        step_agrees = (self.step is not None) == (self.ties.stated == "step")
        after_agrees = (self.after is not None) == (self.ties.stated == "after")
        if not (step_agrees and after_agrees):
            raise ValueError("records have a `step` or an `after` just when their `ties` say so")

    @property
    def cells_come_first(self) -> bool:
        """Whether the cells may move a row or the start, and so cannot wait for the life table."""
        return self.ties.described or (self.ties.spread and self.start is not None)


@pytree
class Sorted(Records[Held]):
    """Records that ascend, with failures first at any one time, and padding last."""


@pytree
class Aligned(Rows[Held]):
    """A row for each unit, with its cell in place of `after` and `step`. Nothing cuts a cell.

    Where the edges of cells are known, a spread row's time has moved to its cell's upper end. The
    rows ascend, unless there are entries, with which they are yet to be sorted.
    """

    COLUMNS = (*Rows.COLUMNS, "entry", "cells")

    _: KW_ONLY
    entry: Held | None
    start: Any
    cells: Cells | None
    overlap: Any

    @staticmethod
    def without_cells(records: Records[Held]) -> "Aligned[Held]":
        """Records whose cells can wait, so that there is nothing to align."""
        return Aligned(
            **records.common_fields(),
            entry=records.entry,
            start=records.start,
            cells=None,
            overlap=None,
        )


@pytree
class Timeline(Rows[Held]):
    """A row for each exit and each entry, in order, over all the ages that were observed."""

    COLUMNS = (*Rows.COLUMNS, "cells")

    _: KW_ONLY
    start: Any
    cells: Cells | None
    overlap: Any
