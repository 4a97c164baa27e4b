"""What ``iorjax compare`` finds: each group's figures, and the verdict."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iorjax._cli import analysis
from iorjax._cli.commands.compare import incidence
from iorjax._cli.commands.compare.incidence import Bounded
from iorjax._cli.flags import CompareFlags
from iorjax._cli.formats import Fields
from iorjax._cli.source import Loaded
from iorjax._cli.text import percent, printable
from iorjax._files import Group

if TYPE_CHECKING:
    from iorjax.numpy import Comparison


class ComparedGroup(NamedTuple):
    """One group's figures, under their names in the JSON."""

    group: Group
    n: int
    n_failures: int
    mean: float
    crossing: bool
    hazard_ratio: Bounded
    mean_difference: Bounded
    incidence: Bounded | None = None
    """The share that fails of the chosen cause by `incidence_up_to`, if there are others."""
    incidence_difference: Bounded | None = None

    @staticmethod
    def of(group: Group, found: "Comparison", place: int) -> "ComparedGroup":
        return ComparedGroup(
            group,
            n=int(found.n[place]),
            n_failures=int(found.n_failures[place]),
            mean=float(found.mean[place]),
            crossing=bool(found.crossing[place]),
            hazard_ratio=Bounded(*(float(end[place]) for end in found.hazard_ratio)),
            mean_difference=Bounded(*(float(end[place]) for end in found.mean_difference)),
        )

    @property
    def name(self) -> str:
        """Its name in a sentence, where a bare number would read as an amount."""
        name = printable(str(self.group.name))
        return name if name[0].isalpha() else f"group {name}"

    def fields(self) -> Fields:
        own = {name: value for name, value in self._asdict().items() if value is not None}
        return analysis.group_fields(own.pop("group")) | own


class Compared(NamedTuple):
    """All that the report, the JSON, the CSV and the picture are made from."""

    flags: CompareFlags
    data: Loaded
    found: "Comparison"
    groups: list[ComparedGroup]
    incidence_up_to: float | None = None
    """The age by which the incidences count the failures. None if there are no other causes."""

    @property
    def incidence_fields(self) -> Fields:
        return {} if self.incidence_up_to is None else {"incidence_up_to": self.incidence_up_to}

    @property
    def differ(self) -> bool:
        return bool(self.found.maxcombo.pvalue <= self.flags.significance)

    @property
    def strata(self) -> str:
        """The columns of the strata, fit to print, or nothing."""
        return printable(" and ".join(self.flags.reading.strata or ()))

    @property
    def n_strata(self) -> int | None:
        return None if self.found.n_strata is None else int(self.found.n_strata)

    @property
    def stratified(self) -> str:
        """What stands before the name of a test."""
        return "stratified " if self.strata else ""

    @property
    def verdict(self) -> str:
        test = f"{self.stratified}max-combo test, p = {self.found.maxcombo.pvalue:.2g}"
        level = percent(self.flags.significance)
        if not self.data.contents.other_causes:
            if self.differ:
                return f"The groups differ ({test})."
            return f"The groups are not shown to differ at the {level} level ({test})."
        rate = f"The cause's own rate, at which units still running fail of {self.data.cause},"
        if self.differ:
            return f"{rate} differs between the groups ({test})."
        return f"{rate} is not shown to differ at the {level} level ({test})."


def with_incidences(result: Compared, curves: list[incidence.Standardised]) -> Compared:
    """The result with each group's share that does fail by ``--up-to``, or the default age."""
    found = result.found
    shares = [incidence.UNKNOWN] * len(result.groups)
    age = float(found.up_to)
    if curves and found.up_to > found.start:
        # A recorded age may have lost its last bit on the way to becoming `up_to`.
        ages = np.concatenate([one.group.times for one in result.groups])
        age = float(next(iter(ages[np.isclose(ages, age, 1e-12, 0)]), age))
        if result.flags.up_to is None:
            age = incidence.default_age([one.group for one in result.groups], curves, age)
        shares = [curve.at(age, result.flags.confidence) for curve in curves]
    differences = [incidence.difference(share, shares[0]) for share in shares]
    differences[0] = Bounded._make([0 * shares[0].estimate] * 3)
    groups = [
        one._replace(incidence=share, incidence_difference=difference)
        for one, share, difference in zip(result.groups, shares, differences, strict=True)
    ]
    return result._replace(groups=groups, incidence_up_to=age)
