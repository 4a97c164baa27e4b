"""What a class's curve must meet: a range of times for each knot, and limits on the odds' rises."""

from typing import Any, NamedTuple

import numpy as np

from iorjax._band.limits import log_rise
from iorjax._band.staircase import Staircase
from iorjax._band.thinning import Thinned
from iorjax._types import namespace


class Boxes(NamedTuple):
    """The arguments of `envelope`. The samples' axes come first, and then the knots."""

    early: Any
    late: Any
    least: Any
    most: Any

    def with_marks(self, marks: Thinned, ceiling: Any) -> "Boxes":
        """The boxes with a further knot for each mark, whose log Y is at most this ceiling.

        That knot is the age at which the hazard reaches the sum that `thinning` bounds. It is no
        earlier than the mark, and lies in order among the failures.
        """
        xp = namespace(self.early)
        count = self.early.shape[-1]
        padding = [(0, 0)] * (self.early.ndim - 1) + [(0, ceiling.shape[-1])] * 2
        square = (*self.early.shape, count)
        least, most = (
            xp.pad(xp.broadcast_to(limit, square), padding, constant_values=no_limit)
            for limit, no_limit in ((self.least, -np.inf), (self.most, np.inf))
        )
        ceilings = xp.concatenate([xp.full_like(self.early, np.inf), ceiling], axis=-1)
        most = xp.minimum(most, _from_origin(ceilings, np.inf))
        early = xp.concatenate([self.early, marks.ages], axis=-1)
        late = xp.concatenate([self.late, xp.full_like(marks.ages, np.inf)], axis=-1)

        knots = xp.broadcast_to(np.arange(count, dtype=np.int32), self.early.shape)
        # A mark follows the knot before it, unless it is past them all, or a copy of the origin.
        places = xp.where(
            marks.share > 1, 2 * count, xp.where(marks.share > 0, 2 * marks.stage + 1, 0)
        )
        order = xp.argsort(xp.concatenate([2 * knots, places], axis=-1), axis=-1, stable=True)

        def in_order(limits: Any) -> Any:
            rows = xp.take_along_axis(limits, order[..., :, None], axis=-2)
            return xp.take_along_axis(rows, order[..., None, :], axis=-1)

        early, late = (xp.take_along_axis(a, order, axis=-1) for a in (early, late))
        return Boxes(early, late, in_order(least), in_order(most))

    @staticmethod
    def of_runs(edges: Staircase, xi: Any, count: int) -> "Boxes":
        """So many boxes: one for each step of the runs' edges, and then copies of the last."""
        xp = namespace(edges.early)
        early, ceiling, late, floor = edges.padded(count)
        # Somewhere in a bin of ages the hazard meets both limits, unless it rises past them both.
        floor = xp.minimum(floor, ceiling)
        least = _from_origin(log_odds(xi, floor), -np.inf)
        return Boxes(early, late, least, _from_origin(log_odds(xi, ceiling), np.inf))

    def where(self, chosen: Any, other: "Boxes") -> "Boxes":
        """These boxes in the `chosen` samples, ``(..., 1)``, and the `other` ones in the rest."""
        xp = namespace(self.early)
        times = (xp.where(chosen, a, b) for a, b in zip(self[:2], other[:2], strict=True))
        rises = (
            xp.where(chosen[..., None], a, b) for a, b in zip(self[2:], other[2:], strict=True)
        )
        return Boxes(*times, *rises)


def log_odds(xi: Any, hazard: Any) -> Any:
    """log Y at a limit on the cumulative hazard. An infinite one bounds nothing."""
    xp = namespace(hazard)
    finite = hazard < np.inf
    return xp.where(finite, log_rise(xi, 0.0, xp.where(finite, hazard, 0)), np.inf)


def _from_origin(limits: Any, no_limit: float) -> Any:
    """A square that limits the rises from the origin alone."""
    count = limits.shape[-1]
    first = (np.arange(count) == 0).reshape((1,) * (limits.ndim - 1) + (count, 1))
    return namespace(limits).where(first, limits[..., None, :], no_limit)
