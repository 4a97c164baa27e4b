"""What the tests return."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from iorjax._core.family import NAMED, Family


def family_name(family: Family) -> str:
    """A family as a reader would call it."""
    for name, named in NAMED.items():
        if np.array_equal(family.xi, named.xi) and family.increasing == named.increasing:
            return name.upper()
    direction = "" if family.increasing else ", increasing=False"
    return f"Family({_show(family.xi)}{direction})"


def _show(value: Any, digits: int = 4) -> str:
    array = np.squeeze(value)
    if array.size > 1 and array.dtype.kind in "ib" and (array == array.flat[0]).all():
        array = np.asarray(array.flat[0])
    formatter: Any = {
        "float_kind": lambda v: f"{v:.{digits}g}",
        "bool": lambda v: "yes" if v else "no",
    }
    return np.array2string(array, threshold=8, formatter=formatter)


def _table(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<12} {text}" for name, text in rows.items())])


@dataclass(frozen=True, eq=False, repr=False)
class TestResult:
    """The outcome of a test. It unpacks as ``statistic, pvalue``.

    Attributes:
        statistic: The observed value for each sample.
        pvalue: Its Monte Carlo p-value.
        pvalue_stderr: The p-value's Monte Carlo standard error, √(p(1 − p)/B).
        null_distribution: ``(n_resamples,)`` if all samples share a null. If their sizes,
            censoring or ξ differ, each has its own, and their axes come first.
        ties_spread: Whether the sample had tied failures that were spread.
        n: The observations used, censored ones included.
        n_failures: The failures among them, after trimming.
        n_missing: The missing values in the input.
        statistic_name: "kt" or "ks".
        family: The family that was tested.
        seed: Passed as ``rng=``, it repeats this result.
    """

    statistic: Any
    pvalue: Any
    pvalue_stderr: Any
    null_distribution: np.ndarray
    ties_spread: Any
    n: Any
    n_failures: Any
    n_missing: Any
    statistic_name: str
    family: Family
    seed: int

    @property
    def n_resamples(self) -> int:
        """The number of null replicates, B."""
        return self.null_distribution.shape[-1]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        size = _show(self.n)
        if np.any(self.n_failures != self.n):
            size += f" ({_show(self.n_failures)} failures)"
        if np.any(self.n_missing):
            size += f", and {_show(self.n_missing)} missing"
        rows = {
            "n": size,
            "statistic": _show(self.statistic),
            "pvalue": f"{_show(self.pvalue)} (Monte Carlo error {_show(self.pvalue_stderr, 2)})",
            "ties spread": _show(self.ties_spread),
            "null": f"{self.n_resamples:,} replicates, seed {self.seed}",
        }
        return _table(f"{self.statistic_name.upper()} test of {family_name(self.family)}", rows)


@dataclass(frozen=True, eq=False, repr=False)
class TailIndexBound:
    """A lower confidence bound for the smallest ξ whose increasing class holds the distribution.

    Attributes:
        lower: The last ξ of the grid's first run of rejections, or −1 if the first is not rejected.
        xi: The grid.
        pvalue: The p-value at each ξ, along the last axis.
        confidence_level: The least probability that the true ξ is at or above `lower`.
        statistic_name: "kt" or "ks".
        seed: Passed as ``rng=``, it repeats this result.
    """

    lower: Any
    xi: np.ndarray
    pvalue: np.ndarray
    confidence_level: float
    statistic_name: str
    seed: int

    def __repr__(self) -> str:
        rows = {
            "lower": f"{_show(self.lower)}, with {100 * self.confidence_level:g}% confidence",
            "grid": f"{len(self.xi)} values from {self.xi[0]:g} to {self.xi[-1]:g}",
            "seed": str(self.seed),
        }
        return _table(f"Bound on the tail index xi, from {self.statistic_name.upper()}", rows)
