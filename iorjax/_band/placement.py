"""Which rows of a life table a class's band takes as its knots, and which pairs it limits.

Between two knots the band follows a chord or a ray, which misses a curved truth by the square of
their distance. The chance error shrinks as a sample grows and that miss does not. So a long table
gets more knots, and they crowd closer to both ends.

A stage of several failures has one upper limit for all its ages. If 40 units are at risk at its
first failure and 2 at its last, that limit is far too high for most of them. So where many units
leave between failures, some knots move to the places at which the numbers at risk fall fastest.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from iorjax._arrays.lanes import take_rows
from iorjax._samples.risk import Design
from iorjax._samples.stages import KnotRule, with_knots
from iorjax._types import Count

MOST_SHORT_ROWS = 1024
"""A table with more rows than this is long."""
_CLIFFS = 3
"""How many cliffs get a stage of their own, which takes two knots."""
_TAIL = np.array([[1], [2], [4]], np.int32)
"""Further knots lie so many rows before the end, where the fewest are at risk."""


def _steepest_cliffs(at_risk: Any, xp: ModuleType) -> Any:
    """The rows of the steepest cliffs, as ``(_CLIFFS, lanes)``. Row 0 stands for none.

    A *cliff* is a row with at most half as many at risk as survived the row before.
    """
    # Whole numbers only: the device and the host both place the knots, and must agree.
    fall = (at_risk[:-1] - 1) // xp.maximum(at_risk[1:], 1)
    fall = xp.where((fall >= 2) & (at_risk[1:] > 0), fall, 0)
    fall = xp.pad(fall, ((1, 0), (0, 0)))
    row = xp.arange(len(fall))[:, None]
    cliffs = []
    for _ in range(_CLIFFS):
        steepest = xp.argmax(fall, axis=0, keepdims=True)
        fall = xp.where(row == steepest, 0, fall)
        cliffs.append(steepest)
    return xp.concatenate(cliffs).astype(xp.int32)


def _tail_thins(at_risk: Any, end: Any) -> Any:
    """Whether units leave unfailed among the last rows of a table that has `end` rows."""
    span = int(_TAIL.max())
    return take_rows(at_risk, end - 1 - span) - take_rows(at_risk, end - 1) > span


class Layout(NamedTuple):
    """The knots of a table, and the pairs of them between which the odds' rise is limited."""

    rule: KnotRule
    reach: int
    """The most stages that a pair spans, unless it starts at the origin."""
    least_weight: float
    """No pair has a smaller weight than this when the error rate is shared out."""

    def knots(self, rows: Count, design: Design | None, xp: ModuleType = jnp) -> Any:
        """The knots of so many rows: the rule's, unless the design thins fast or at its end."""
        usual = self.rule.knots(rows, xp)
        if design is None or design.column is None:
            return usual
        end = usual[-1:]
        at_risk = design.fewest_at_risk  # on which the upper limits rest
        cliffs = _steepest_cliffs(at_risk, xp)
        after_cliffs = xp.where(cliffs > 0, cliffs + 1, 0)
        tail = xp.maximum(end - _TAIL, 0)
        elsewhere = self.rule._replace(stages=self.rule.stages - 2 * _CLIFFS - len(_TAIL))
        moved = with_knots(elsewhere.knots(rows, xp), cliffs, after_cliffs, tail)

        thins = (cliffs[:1] > 0) | _tail_thins(at_risk, end)
        has_long_stage = xp.any(xp.diff(usual, axis=0) > 1, axis=0, keepdims=True)
        return xp.where(thins & has_long_stage, moved, usual)

    def pairs(self) -> np.ndarray:
        """Each pair's first knot and its second, in the order (0, 1), (0, 2), …, (1, 2), …."""
        first, second = np.triu_indices(self.rule.stages + 1, 1)
        limited = (first == 0) | (second - first <= self.reach)
        return np.array([first[limited], second[limited]], np.int32)


SHORT = Layout(KnotRule(32, gap=1), reach=32, least_weight=0)
# This has about as many pairs, and so costs the same. The limits from the origin also bound a rise
# past the reach. A pair's weight is its share of the rows, which near the ends is next to nothing.
LONG = Layout(KnotRule(64, gap=1, crowded=True), reach=8, least_weight=0.5)
AS_LONG = np.minimum(np.arange(LONG.rule.stages + 1, dtype=np.int32), SHORT.rule.stages)
"""The places of a short table's knots among a long one's: the last repeats."""


def knots_of_any(rows: Count, design: Design | None) -> Any:
    """The knots of tables that may be short or long, in arrays that hold a long one's."""
    long = jnp.reshape(rows, (1, -1)) > MOST_SHORT_ROWS
    return jnp.where(long, LONG.knots(rows, design), SHORT.knots(rows, design)[AS_LONG])
