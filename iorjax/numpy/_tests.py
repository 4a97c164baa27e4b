"""Tests of the hypothesis that a distribution lies in a family, and what follows from them."""

from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._catalogue import StatisticName
from iorjax._choices import NanPolicy
from iorjax._host.input import Arguments, prepared
from iorjax._host.input.arguments import Coarsened, Cut, Seen
from iorjax._host.one_sample import OneSample
from iorjax._host.results import TailIndexBound, TestResult, Violations
from iorjax._host.samples import Samples
from iorjax._host.settings import Simulating, Simulation
from iorjax._host.testing import choice_for, with_advice_on_stages
from iorjax._inference.departures import XI_GRID
from iorjax._inference.pvalues import check_resolution
from iorjax._inference.tests import Tests
from iorjax._laws.family import Family, FamilyLike, as_family
from iorjax._options import (
    AlongAxis,
    InFamily,
    KeepingDims,
    Metric,
    Staging,
    Tied,
    Unweighted,
    among,
    with_options,
)
from iorjax._statistics.choice import One, Several, Wanted, choose, kinds
from iorjax._types import Lifetimes


class _TestedOptions(Simulating, Tied, Coarsened, Seen, Unweighted, Cut, total=False): ...


class _BoundOptions(_TestedOptions, Staging, AlongAxis, total=False): ...


class _FamilyTestOptions(_BoundOptions, Metric, KeepingDims, total=False): ...


class _ViolationOptions(_TestedOptions, InFamily, total=False): ...


@overload
def family_test(
    x: Lifetimes, family: FamilyLike, *, statistic: One = ..., **options: Unpack[_FamilyTestOptions]
) -> TestResult: ...
@overload
def family_test(
    x: Lifetimes, family: FamilyLike, *, statistic: Several, **options: Unpack[_FamilyTestOptions]
) -> dict[str, TestResult]: ...
@with_options
def family_test(
    x: Lifetimes,
    family: FamilyLike,
    *,
    statistic: Wanted = "kt",
    **options: Unpack[_FamilyTestOptions],
) -> Any:
    """Test the hypothesis that the distribution lies in a family. See `iorjax.family_test`.

    Samples along `axis` that have the same numbers at risk share one null. `ttt` describes `x`.
    Intervals that overlap are refused.

    Example:
        >>> coal = iorjax.datasets.load("coal")
        >>> print(iorjax.numpy.family_test(coal.times, "ihr", rng=0).pvalue < 0.05)
        True
    """
    checks.unweighted(options["weights"])
    data = Arguments.of(x, options)
    simulation = Simulation.of(family, **among(Simulating, options))
    chosen, complete = choice_for(statistic, options, family, data, prepared(data, family))
    statistics = chosen.statistics
    simulation = simulation.suited_to(statistics, family, options["dtype"])
    simulation = simulation.in_stages(options["stages"], statistics)
    samples = Samples(complete, as_family(family))
    results, _ = samples.test(statistics, simulation, keepdims=options["keepdims"])
    answer = chosen.answer(with_advice_on_stages(results, statistics, complete, simulation))
    if chosen.several:
        return {name: replace(result, statistic_name=name) for name, result in answer.items()}
    return answer


@overload
def ior_test(
    x: Lifetimes, *, statistic: One = ..., **options: Unpack[_FamilyTestOptions]
) -> TestResult: ...
@overload
def ior_test(
    x: Lifetimes, *, statistic: Several, **options: Unpack[_FamilyTestOptions]
) -> dict[str, TestResult]: ...
@with_options
def ior_test(
    x: Lifetimes, *, statistic: Wanted = "kt", **options: Unpack[_FamilyTestOptions]
) -> Any:
    """Test the hypothesis of an increasing odds rate: `family_test` with ``family="ior"``.

    Example:
        >>> iorjax.numpy.ior_test([1, 2, 3, 4, 5], rng=0)
        KT test of IOR
          n            5
          statistic    0
          pvalue       1 (no replicate was smaller)
          ties spread  no
          null         9,999 replicates, seed 0
    """
    wanted: Any = statistic  # a type checker cannot try every overload on so many unions
    return family_test(x, "ior", statistic=wanted, **options)


@with_options
def violations(
    x: Lifetimes,
    *,
    significance: float = 0.05,
    statistic: StatisticName = "multiscale",
    nan_policy: NanPolicy = "raise",
    **options: Unpack[_ViolationOptions],
) -> Violations:
    """The ranges of age in which one sample departs from a family.

    With probability 1 − `significance`, every range holds a true departure: for "ior", the odds
    rate falls somewhere in it. There is at least one range exactly when the test rejects. Ranges
    may overlap, and none holds another.

    Args:
        x: One sample of lifetimes.
        significance: One number in (0, 1).
        statistic: The test: "multiscale", or "omnibus", which we recommend.
        nan_policy: "raise" or "omit".

    Example:
        >>> x, failed = [1, 2, 3, 4, 5, 1000], [1, 1, 1, 1, 1, 0]
        >>> found = iorjax.numpy.violations(x, event=failed, counts=[1, 1, 1, 1, 1, 95], rng=0)
        >>> print(found.intervals)
        [[   2. 1000.]]
    """
    checks.unweighted(options["weights"])
    family = options["family"]
    level = checks.one_level("significance", significance)
    locating = [name for kind in kinds() if kind.locates for name in kind.provides]
    checks.one_of("statistic", statistic, locating)
    simulation = Simulation.of(family, **among(Simulating, options))
    check_resolution(level, simulation.n_resamples)
    sample = OneSample.read(Arguments.of(x, options, nan_policy=nan_policy), family)
    if sample.prepared.axes.leading:
        raise ValueError("violations takes one sample in one family; give a one-dimensional x")
    if sample.prepared.given.spoiled[0]:  # no ranges would read as a pass
        raise ValueError("x has missing values (NaN); remove them, or pass nan_policy='omit'")
    results, outcomes = sample.test(choose([statistic]), simulation, details=True)
    return sample.violations(results[statistic], outcomes[statistic], level)


@with_options
def tail_index_bound(
    x: Lifetimes,
    confidence_level: float = 0.95,
    *,
    xi: ArrayLike | None = None,
    statistic: StatisticName = "kt",
    **options: Unpack[_BoundOptions],
) -> TailIndexBound:
    """A lower confidence bound for the smallest ξ such that the distribution is in `Family(ξ)`.

    The classes are nested, so the grid is tested upwards with no correction for multiplicity.
    The bound is the last ξ rejected before the first that is not: the true ξ may lie between
    the two. For a generalised Pareto distribution, that ξ is its tail index; for others, a
    departure anywhere raises it, not only a heavy tail.

    Args:
        confidence_level: One number in (0, 1).
        statistic: "omnibus", "trend", "multiscale", "kt" or "ks".
        xi: An increasing grid. The default has steps of 0.05 from −1 to 2, and of 0.25 up to 5.

    Example:
        >>> x = np.random.default_rng(0).pareto(0.5, 500)  # its tail index is 2
        >>> print(1 < iorjax.numpy.tail_index_bound(x, n_resamples=999, rng=0).lower <= 2)
        True
    """
    checks.unweighted(options["weights"])
    confidence = checks.one_level("confidence_level", confidence_level)
    grid = np.array(Family(XI_GRID if xi is None else xi).xi, float)
    if grid.ndim != 1 or (np.diff(grid) <= 0).any():
        raise ValueError("xi must be a sequence of increasing numbers")
    simulation = Simulation.of(Family(grid), **among(Simulating, options))
    statistics = choose([statistic])
    simulation = simulation.in_stages(options["stages"], statistics)
    check_resolution(round(1 - confidence, 15), simulation.n_resamples)
    samples = Samples.read(Arguments.of(x, options), "ior")  # the grid gives the families
    return samples.tail_index_bound(Tests(statistics), statistic, grid, confidence, simulation)
