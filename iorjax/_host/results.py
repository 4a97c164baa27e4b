"""What the tests return, and the words in which results and families are printed."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iorjax._catalogue import label_of
from iorjax._laws.family import Family, Reference
from iorjax._stored import public
from iorjax._types import PerSample

_RATES = {1.0: "the odds rate", 0.0: "the hazard rate", -1.0: "the density"}


class FamilyWords(NamedTuple):
    """One family, in a reader's words."""

    name: str
    rate: str
    """What moves only one way in the family, such as "the odds rate"."""
    departure: str
    """What happens where a distribution leaves the family, such as "the odds rate falls"."""


def family_name(family: Family) -> str:
    """A family as a reader would call it. Its ξ may be an array."""
    return Reference.of(family, float, np).name


def describe(family: Family) -> FamilyWords:
    """The words for a family that has one ξ."""
    rate = _RATES.get(float(np.squeeze(family.xi)), f"the rate of order xi = {shown(family.xi)}")
    wrong_way = "falls" if family.increasing else "rises"
    return FamilyWords(family_name(family), rate, f"{rate} {wrong_way}")


def shown(value: ArrayLike, digits: int = 4) -> str:
    """A number or an array, briefly. Whole numbers or flags that are all alike are shown once."""
    array = np.squeeze(value)
    if array.size > 1 and array.dtype.kind in "ib" and (array == array.flat[0]).all():
        array = np.asarray(array.flat[0])
    formatter: Any = {
        "float_kind": lambda v: f"{v:.{digits}g}",
        "bool": lambda v: "yes" if v else "no",
    }
    return np.array2string(array, threshold=8, formatter=formatter)


def with_notes(text: str, notes: tuple[str, ...]) -> str:
    """A printed result, and under it its notes."""
    wrapper = textwrap.TextWrapper(88, initial_indent="  Note: ", subsequent_indent=" " * 8)
    return "\n".join([text, *map(wrapper.fill, notes)])


def table(title: str, rows: dict[str, str], start: ArrayLike, notes: tuple[str, ...]) -> str:
    """A result as it is printed."""
    if np.any(start):
        rows = {"start": shown(start)} | rows
    lines = [title[0].upper() + title[1:]]
    lines += [f"  {name:<12} {text}" for name, text in rows.items()]
    return with_notes("\n".join(lines), notes)


@public("iorjax.numpy")
@dataclass(frozen=True, eq=False, repr=False)
class TestResult:
    """The outcome of a test. It unpacks as ``statistic, pvalue``.

    Attributes:
        statistic: The observed value for each sample.
        pvalue: Its Monte Carlo p-value.
        pvalue_stderr: The p-value's Monte Carlo standard error, √(p(1 − p)/B).
        null_distribution: ``(n_resamples,)`` if all samples share a null. If their sizes,
            censoring or ξ differ, each has its own, and their axes come first. With `stop_after`
            it is empty.
        ties_spread: Whether the sample had tied failures that were spread.
        n: The units analysed, censored ones included.
        n_failures: The failures among them, after trimming.
        n_missing: The missing values in the input.
        statistic_name: The statistic's name, such as "kt", or the name that you gave it.
        family: The family that was tested.
        seed: Passed as ``rng=``, it repeats this result.
        start: The age on whose survival the result is conditional. It is 0 without late entry.
        notes: Plain sentences about what the data may hide.
        stages: The stages of the null, if any sample's was staged. None if all were exact.
        stop_after: How many replicates had to reach the statistic for the test to stop, or None.
    """

    statistic: PerSample
    pvalue: PerSample
    pvalue_stderr: PerSample
    null_distribution: np.ndarray
    ties_spread: bool | np.ndarray
    n: PerSample
    n_failures: PerSample
    n_missing: PerSample
    statistic_name: str
    family: Family
    seed: int
    start: PerSample | float = 0.0
    notes: tuple[str, ...] = ()
    stages: int | None = None
    stop_after: int | None = None
    _drawn: PerSample | None = None

    @property
    def n_resamples(self) -> Any:
        """The number of null replicates, B. With `stop_after`, each sample has its own."""
        return self.null_distribution.shape[-1] if self._drawn is None else self._drawn

    def _null_in_words(self) -> str:
        fewest = np.min(self.n_resamples)
        most = np.max(self.n_resamples)
        words = f"{most:,} replicates" if fewest == most else f"{fewest:,} to {most:,} replicates"
        if self.stages is not None:
            words += f", approximated in {self.stages:,} stages"
        if self.stop_after is not None:
            words += f", stopping once {self.stop_after:,} are as large"
        return f"{words}, seed {self.seed}"

    def __iter__(self) -> Iterator[PerSample]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        size = shown(self.n)
        if np.any(self.n_failures != self.n):
            size += f" ({shown(self.n_failures)} failures)"
        if np.any(self.n_missing):
            size += f", and {shown(self.n_missing)} missing"
        if np.all(self.pvalue == 1):
            error = "no replicate was smaller"
        elif np.all(self.pvalue == 1 / (self.n_resamples + 1)):
            error = "or less: no replicate was as large"
        else:
            error = f"Monte Carlo error {shown(self.pvalue_stderr, 2)}"
        rows = {
            "n": size,
            "statistic": shown(self.statistic),
            "pvalue": f"{shown(self.pvalue)} ({error})",
            "ties spread": shown(self.ties_spread),
            "null": self._null_in_words(),
        }
        title = f"{label_of(self.statistic_name)} test of {family_name(self.family)}"
        return table(title, rows, self.start, self.notes)


@public("iorjax.numpy")
@dataclass(frozen=True, eq=False, repr=False)
class TailIndexBound:
    """A lower confidence bound for the smallest ξ whose increasing class holds the distribution.

    Attributes:
        lower: The last ξ of the grid's first run of rejections, or −1 if the first is not rejected.
        xi: The grid.
        pvalue: The p-value at each ξ, along the last axis.
        confidence_level: The least probability that the true ξ is at or above `lower`.
        statistic_name: "omnibus", "trend", "multiscale", "kt" or "ks".
        seed: Passed as ``rng=``, it repeats this result.
        start: The age on whose survival the result is conditional. It is 0 without late entry.
        notes: Plain sentences about what the data may hide.
        stages: The stages of the nulls, if any sample's were staged. None if all were exact.
    """

    lower: PerSample
    xi: np.ndarray
    pvalue: np.ndarray
    confidence_level: float
    statistic_name: str
    seed: int
    start: PerSample | float = 0.0
    notes: tuple[str, ...] = ()
    stages: int | None = None

    def __repr__(self) -> str:
        rows = {
            "lower": f"{shown(self.lower)}, with {100 * self.confidence_level:g}% confidence",
            "grid": f"{len(self.xi)} values from {self.xi[0]:g} to {self.xi[-1]:g}",
            "seed": str(self.seed),
        }
        if self.stages is not None:
            rows["null"] = f"approximated in {self.stages:,} stages"
        title = f"Bound on the tail index xi, from {label_of(self.statistic_name)}"
        return table(title, rows, self.start, self.notes)


@public("iorjax.numpy")
@dataclass(frozen=True, eq=False, repr=False)
class Violations:
    """The ranges of age in which a family fails, as `violations` returns them.

    Attributes:
        intervals: ``(k, 2)``: the ends of each range on the data's axis, in ascending order.
        significance: The most probability that any of them holds no departure.
        test: The test that they come from.
    """

    intervals: np.ndarray
    significance: float
    test: TestResult

    @property
    def pvalue(self) -> PerSample:
        """The test's p-value."""
        return self.test.pvalue

    @property
    def start(self) -> PerSample | float:
        """The age on whose survival the result is conditional."""
        return self.test.start

    @property
    def notes(self) -> tuple[str, ...]:
        """Plain sentences about what the data may hide."""
        return self.test.notes

    def __repr__(self) -> str:
        ranges = [f"between {shown(low)} and {shown(high)}" for low, high in self.intervals]
        found = "none"
        if ranges:
            separator = ",\n" + " " * 15 + "and "  # indented to the table's second column
            found = f"{describe(self.test.family).departure} somewhere {separator.join(ranges)}"
        test = f"{self.test.statistic_name} test, seed {self.test.seed}"
        rows = {
            "pvalue": f"{shown(self.pvalue)} ({test})",
            "found": found,
        }
        title = f"Violations of {family_name(self.test.family)} at level {self.significance:g}"
        return table(title, rows, self.start, self.notes)
