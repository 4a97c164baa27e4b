"""What the user has said of how the times were recorded."""

from dataclasses import dataclass
from typing import Any, Literal

import jax

from iorjax import _checks as checks
from iorjax._choices import Rounding, TieRule
from iorjax._messages import Argument, Message

_SHARE_BELOW = {None: 0.5, "nearest": 0.5, "up": 1.0, "down": 0.0}


def rule_for_estimates(rounding: object, step: object, after: object) -> TieRule:
    """An estimate takes ties as exact, unless an argument says in which cells the failures lie."""
    described = rounding is not None or step is not None or after is not None
    return "spread" if described else "keep"


@jax.tree_util.register_static
@dataclass(frozen=True)
class Ties:
    """Whether failures are exact or lie in cells, and what is known of those cells."""

    spread: bool = False
    """Whether failures lie in cells, over which they are to be spread."""
    rounding: Rounding | None = None
    """The direction of rounding, if it is known. Inspections round up."""
    stated: Literal["step", "after"] | None = None
    """The argument that gives the cells. With neither, they are guessed from the ties."""

    def __post_init__(self) -> None:
        if self.described and not self.spread:
            raise ValueError("exact failures have no cells to describe")

    @staticmethod
    def of(
        ties: TieRule, rounding: Rounding | None = None, step: object = None, after: object = None
    ) -> "Ties":
        """Check the public arguments of these names, and combine them."""
        checks.one_of("ties", ties, ("spread", "keep"))
        checks.one_of("rounding", rounding, _SHARE_BELOW)
        options = {"rounding": rounding, "step": step, "after": after}
        given = [name for name, value in options.items() if value is not None]
        if ties == "keep" and given:
            needs = " says how to spread ties, so it needs "
            raise ValueError(Message(Argument(given[0]), needs, Argument("ties", "spread")))
        if after is not None and len(given) > 1:
            both = "failures that are given as intervals, by their status or by "
            raise ValueError(
                Message(both, Argument("after"), ", cannot go with ", Argument(given[0]))
            )
        if after is not None:
            return Ties(spread=True, rounding="up", stated="after")
        if step is not None:
            return Ties(spread=True, rounding=rounding, stated="step")
        return Ties(spread=ties == "spread", rounding=rounding)

    def refuse_weights(self, for_likelihood: bool) -> None:
        """Raise an error if failures are spread: a row with a weight has only one time.

        The likelihood spreads nothing, but needs `after` to tell it each row's cell.
        """
        if self.spread and not (for_likelihood and self.stated == "after"):
            raise ValueError(
                "weights cannot go with rounding, step or after, which give each unit a time of "
                "its own in its cell; give whole weights as counts= in iorjax.numpy, repeat "
                "the rows, or use after with fit's method='likelihood'"
            )

    @property
    def edges_known(self) -> bool:
        """Whether the cells' edges are known, and not only their widths."""
        return self.rounding is not None

    @property
    def described(self) -> bool:
        """Whether the user has said anything of the cells: their direction, step or edges."""
        return self.edges_known or self.stated is not None

    @property
    def share_below(self) -> float:
        """How much of a cell lies below its recorded time."""
        return _SHARE_BELOW[self.rounding]

    def reach(self, step: Any) -> Any:
        """How much later than its recorded time a unit may be known to have been working."""
        if step is None or not self.edges_known:
            return 0
        return (1 - self.share_below) * step
