"""What ``iorjax regress`` computes, from which its report, JSON, CSV and picture are made."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iorjax._cli import analysis, library
from iorjax._cli.flags import RegressFlags, with_flags
from iorjax._cli.source import Loaded
from iorjax._cli.text import printable
from iorjax._files import Covariate, Group
from iorjax._messages import NotAnalysable

if TYPE_CHECKING:
    from iorjax import Family
    from iorjax.numpy import Regression


class Coefficient(NamedTuple):
    """One coefficient, on the scale of logarithms."""

    name: str
    covariate: Covariate
    level: str | None
    reference: str | None
    """The level against which a category's `level` is measured."""
    step: float
    """A round change in a number, of about the size by which the units differ."""
    two_values: tuple[float, float] | None
    """A number's values, if it has only two. The `step` then leads from one to the other."""
    estimate: float
    stderr: float
    low: float
    high: float
    pvalue: float

    @property
    def over_step(self) -> tuple[float, float, float]:
        """The estimate and the ends of its interval, for a change of one `step`."""
        return self.step * self.estimate, self.step * self.low, self.step * self.high

    def ratio_in_words(self) -> str:
        """The ratio for one `step`, with its interval."""
        return "{} ({} to {})".format(*library.ratio_texts(*self.over_step))

    def compared(self) -> tuple[str, str] | None:
        """The two values whose units are compared, unless it is any two that are a step apart."""
        if self.level is not None:
            return printable(self.level), printable(str(self.reference))
        if self.two_values is None or self.covariate.kind == "date":
            return None
        low, high = map(self._amount, self.two_values)
        return high, low

    def step_in_words(self) -> str:
        return self._amount(self.step)

    def _amount(self, value: float) -> str:
        unit = printable(self.covariate.unit or "")
        if value == 1 and unit in ("years", "seconds"):
            unit = unit.removesuffix("s")
        return f"{value:,.12g}{'' if unit in ('', '%') else ' '}{unit}"


class Regressed(NamedTuple):
    """One group's regression."""

    group: Group
    found: "Regression"
    coefficients: list[Coefficient]

    @property
    def notes(self) -> list[str]:
        return [printable(with_flags(note)) for note in self.found.notes]

    @property
    def n_strata(self) -> int | None:
        return None if self.group.strata is None else len(set(self.group.strata))


def _step(covariate: Covariate, values: np.ndarray) -> tuple[float, tuple[float, float] | None]:
    """A `Coefficient`'s step and two values. A ratio for one hour in a million would read as 1."""
    distinct = np.unique(values)
    if len(distinct) == 2 and covariate.kind == "number":
        return float(np.ptp(distinct)), (float(distinct[0]), float(distinct[1]))
    # The middle half, since a few wild values would make the step larger than most differences.
    spread = np.ptp(np.quantile(values, [0.25, 0.75])) or np.ptp(distinct)
    step = 10.0 ** math.floor(math.log10(1.5 * spread))
    return (step if (distinct % 1).any() else max(step, 1)), None


def _coefficients(data: Loaded, group: Group, found: "Regression") -> Iterator[Coefficient]:
    columns = (found.coefficients, found.stderr, found.low, found.high, found.pvalue)
    figures = zip(found.names, np.transpose(columns).tolist(), strict=True)
    for covariate in data.contents.covariates:
        if covariate.kind == "category":
            reference, *levels = found.levels[covariate.name]
            for level in levels:
                name, own = next(figures)
                yield Coefficient(name, covariate, level, reference, 1, None, *own)
        else:
            name, own = next(figures)
            step, two_values = _step(covariate, group.covariates[covariate.name])
            yield Coefficient(name, covariate, None, None, step, two_values, *own)


def regressed(
    flags: RegressFlags, data: Loaded, family: "Family | None", group: Group
) -> Regressed:
    if not group.failures:
        raise NotAnalysable.of("the sample", "no failure")
    try:
        found = library.regress_in_order(
            group.times,
            group.covariates,
            {one.name: one.levels for one in data.contents.covariates if one.kind == "category"},
            family=family,
            model=flags.model,
            confidence=flags.confidence,
            competing=group.competing,
            strata=group.strata,
            **analysis.sample_options(flags, group),
        )
    except library.TooCoarse:
        if data.contents.doubt_of_causes:  # those units may have been running after all
            raise ValueError(data.contents.doubt_of_causes) from None
        raise
    return Regressed(group, found, list(_coefficients(data, group, found)))
