"""What a comparison of groups says of its strata, in errors and notes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from iorjax._groups.comparison import Strata
from iorjax._groups.table import Events
from iorjax._host.input import Arguments, Prepared
from iorjax._host.input.convert import numbered
from iorjax._host.input.notes import Finding
from iorjax._messages import Argument, Message


class StrataOfSamples(NamedTuple):
    """The part that the strata took in the comparison of each sample."""

    data: Arguments
    groups: np.ndarray
    """The groups' labels."""
    events: Sequence[Events[np.ndarray]]
    each: Sequence[Strata]
    by_default: bool
    """Whether the means stop at the default age."""

    def number(self, field: str) -> np.ndarray:
        """How many of each sample's strata are marked in one of the fields."""
        return np.array([getattr(one, field).sum() for one in self.each])

    def _name(self, i: int, marked: np.ndarray) -> str:
        """The label of the first of a sample's strata that is marked."""
        labels, _ = numbered("strata", self.data.columns()["strata"])
        return str(labels[self.each[i].labels[marked.argmax()]])

    def _some(self, i: int, marked: np.ndarray) -> str:
        name = self._name(i, marked)
        return (
            f"stratum {name}" if marked.sum() == 1 else f"{marked.sum():,} strata, such as {name}"
        )

    def check(self, samples: Prepared) -> None:
        """Refuse strata within which nothing can be compared, or that the cells do not fit."""
        i = samples.first_among(self.number("mixed") == 0)
        if i is not None:
            fault = " has units of two groups, and groups are compared only within a stratum"
            where = f" in {samples.axes.name('x', i)}" if len(self.each) > 1 else ""
            raise ValueError(Message("none of the ", Argument("strata"), where, fault))
        i = samples.first_among(self.number("coarser") > 0)
        if i is not None:
            fault = (
                f" has the failures of stratum {self._name(i, self.each[i].coarser)} in coarser "
                "steps than the others', so their cells are unknown; round every stratum to the "
                "same ages"
            )
            raise ValueError(Message(samples.axes.name("x", i), fault))

    def no_mean(self, i: int, groups: np.ndarray) -> str:
        """Why these groups have no mean life."""
        span = self.each[i].span

        def reason(g: int) -> str:
            absent = (span.shares > 0) & (span.sizes[g] == 0)
            if not span.shares.any():
                cause = "shares no stratum from which the means could be taken"
            elif absent.any():
                at_start = " at risk at the start" if span.start else ""
                cause = f"has no unit{at_start} in {self._some(i, absent)}"
            else:
                unknown = self._some(i, (span.shares > 0) & ~span.known[g])
                cause = f"was not watched over all the ages that the means cover in {unknown}"
            return f"There is no mean life for {self.groups[g]}, which {cause}."

        return " ".join(map(reason, np.flatnonzero(groups).tolist()))

    def findings(self, found: Any, units: np.ndarray) -> list[Finding]:
        """What the strata leave out of the results that were `found`."""
        first = self.groups[0]
        alone = [one.occupied & ~one.mixed for one in self.each]
        unshared = [one.mixed & (one.span.shares == 0) for one in self.each]
        unlinked = np.isnan(found.hazard_ratio.estimate) & (units > 0)

        def one_group(i: int) -> str:
            return (
                f"Only one group has units in {self._some(i, alone[i])}, so none is compared there."
            )

        def no_share(i: int) -> str:
            at_start = " at the start" if found.start[i] else ""
            return (
                f"The mean lives leave out {self._some(i, unshared[i])}, where {first} is not at "
                f"risk beside another group{at_start}."
            )

        def no_ratio(i: int) -> str:
            names = " and ".join(map(str, self.groups[unlinked[i]]))
            return (
                f"There is no hazard ratio for {names}, since no failure within a stratum compares "
                f"it with {first}."
            )

        early = (
            "The mean lives stop before most of the failures. They can go no further than every "
            "group is watched in every stratum, so fewer and larger strata may reach a later age."
        )
        later = [
            (one.times[one.failed] > age) for one, age in zip(self.events, found.up_to, strict=True)
        ]
        short = np.array([2 * marked.sum() > len(marked) for marked in later])
        return [
            (np.array([marked.any() for marked in alone]), one_group),
            (np.array([marked.any() for marked in unshared]), no_share),
            (np.asarray(unlinked.any(axis=1)), no_ratio),
            (short & (found.up_to > found.start) & self.by_default, lambda _: early),
        ]
