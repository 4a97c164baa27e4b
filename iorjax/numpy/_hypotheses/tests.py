"""The Monte Carlo tests."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._choices import Against, NanPolicy, Rounding, TieRule
from iorjax._host.input import Age, Arguments, Lifetimes, Numbers, Origin, Prepared, Rng, prepared
from iorjax._host.input.notes import notes_of, notes_on, notes_on_undefined
from iorjax._host.input.refusals import check_near_ties
from iorjax._host.results import TestResult
from iorjax._host.settings import Simulation, suited_to
from iorjax._inference.tests import Outcome, Tests, run_tests
from iorjax._laws.family import FamilyLike, as_family
from iorjax._limits import USUAL_STAGES
from iorjax._runtime.batches import padded_rows
from iorjax._runtime.devices import float64
from iorjax._simulate.null import stages_would_help
from iorjax._statistics.choice import Choice, One, Several, Size, Wanted
from iorjax._statistics.own import OfTimes
from iorjax._statistics.protocol import Statistic

_SLOW_NOTE = (
    f"The exact null of so many failures is slow. stages={USUAL_STAGES} approximates it far "
    "faster, unless units leave or enter between failures."
)


def check_rows(samples: Prepared, statistic: Statistic, rows: np.ndarray | None = None) -> None:
    """Refuse a sample that has no life table, or too short a one.

    Until the table's `rows` are known, a censored sample is taken to have a closing row.
    """
    samples.refuse_overlap("there is no test for such data, but there are estimates and bounds")
    if rows is None:
        rows = samples.n_failures + (statistic.closing and samples.sample.failed is not None)
    i = samples.first_among(rows < statistic.fewest)
    if i is not None:
        statistic.check_rows(samples.n_failures[i], samples.axes.name("x", i))


def results_of(
    samples: Prepared,
    family: FamilyLike,
    statistics: Sequence[Statistic],
    simulation: Simulation,
    *,
    keepdims: bool = False,
    details: bool = False,
) -> tuple[dict[str, TestResult], dict[str, Outcome]]:
    """Each test's result by its name, and its outcome, with `details` if they are asked for."""
    for statistic in statistics:
        check_rows(samples, statistic)
    check_near_ties(samples)
    tests = Tests(tuple(statistics), details)
    sample = samples.for_tests()
    outcomes, observed = run_tests(simulation.draws, tests, sample, sample.reference)
    for statistic, design in zip(statistics, observed.designs, strict=False):
        check_rows(samples, statistic, np.ravel(design.rows))

    def shaped(values: ArrayLike) -> Any:
        return samples.axes.reduced(np.array(values), keepdims)

    spread = shaped(samples.spread)

    def result(name: str, outcome: Outcome, notes: tuple[str, ...]) -> TestResult:
        p = np.asarray(outcome.pvalue)
        null = np.asarray(outcome.null_distribution)
        drawn = outcome.n_resamples
        count = simulation.n_resamples if drawn is None else np.maximum(drawn, 1)
        return TestResult(
            statistic=shaped(outcome.statistic),
            pvalue=shaped(p),
            pvalue_stderr=shaped(np.sqrt(p * (1 - p) / count)),
            null_distribution=null if null.ndim == 1 else null.reshape(*samples.axes.leading, -1),
            ties_spread=spread if spread.ndim else bool(spread),
            n=shaped(samples.n),
            n_failures=shaped(samples.n_failures),
            n_missing=shaped(samples.given.missing),
            statistic_name=name,
            family=as_family(family),
            seed=simulation.seed,
            start=shaped(samples.reported_start),
            notes=notes,
            stages=outcome.stages,
            stop_after=simulation.stop_after,
            _drawn=None if drawn is None else shaped(drawn),
        )

    results: dict[str, TestResult] = {}
    shared = notes_on(samples)
    for statistic in statistics:
        notes = shared + notes_of(statistic, samples)
        for name in statistic.names:
            undefined = notes_on_undefined(np.isnan(outcomes[name].statistic), samples)
            results[name] = result(name, outcomes[name], notes + undefined)
    return results, outcomes


def _choice(
    wanted: Wanted,
    norm: float,
    against: Against,
    family: FamilyLike,
    data: Arguments,
    samples: Prepared,
) -> tuple[Choice, Prepared]:
    """The statistics, and the samples as they need them: complete, for a function of times."""
    whole = ~samples.given.spoiled
    sizes = np.unique(samples.n[whole])
    censored = (samples.n_failures < samples.n)[whole].any()
    n = int(sizes[-1]) if len(sizes) else samples.length
    rows = max(n - data.trim, 1)
    if samples.sample.failed is not None:  # rounded up, so that other samples can share a program
        rows = min(rows, padded_rows(int(samples.n_failures.max()) + 1))
    with float64():
        chosen = Choice.of(
            wanted or (),
            norm,
            against,
            family,
            Size(n, rows),
            np.float64,
            trim=data.trim or None,
            entry=data.entry,
            start=data.start,
            event=censored or None,
        )
    if not any(isinstance(statistic, OfTimes) for statistic in chosen.statistics):
        return chosen, samples
    if len(sizes) > 1:
        raise ValueError(
            f"your own statistic takes samples of one size, and these have {sizes[0]:,} to {n:,} "
            "units; test the samples of each size in a call of their own"
        )
    complete = replace(samples.sample, failed=None, units=None)
    return chosen, replace(samples, sample=complete)


class _Options(TypedDict, total=False):
    """The other keywords of `family_test`, for its overloads."""

    n_resamples: int
    stages: int | None
    stop_after: int | None
    ties: TieRule
    rounding: Rounding | None
    step: Age | None
    after: Numbers | None
    norm: float
    against: Against
    event: Numbers | None
    counts: Numbers | None
    weights: None
    entry: Numbers | None
    start: Age | None
    trim: int
    origin: Origin
    rng: Rng
    axis: int | None
    nan_policy: NanPolicy
    keepdims: bool
    dtype: DTypeLike | None
    progress: bool | None


@overload
def family_test(
    x: Lifetimes, family: FamilyLike, *, statistic: One = ..., **options: Unpack[_Options]
) -> TestResult: ...
@overload
def family_test(
    x: Lifetimes, family: FamilyLike, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, TestResult]: ...
def family_test(
    x: Lifetimes,
    family: FamilyLike,
    *,
    statistic: Wanted = "kt",
    n_resamples: int = 9999,
    stages: int | None = None,
    stop_after: int | None = None,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    origin: Origin = 0,
    rng: Rng = None,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
) -> Any:
    """Test the hypothesis that the distribution lies in a family. See `iorjax.family_test`.

    Samples along `axis` that have the same numbers at risk share one null.

    Args:
        x, counts, origin, axis, nan_policy: As in `ttt`.
        stages: As in `null_distribution`: it is refused if units leave or enter between failures.
        step, after: As in `spread_ties`. Intervals that overlap are refused.
        rng, dtype, progress: As in `null_distribution`.
        keepdims: Keep the samples' axis in the results, with length 1.

    Example:
        >>> coal = iorjax.datasets.load("coal")
        >>> print(iorjax.numpy.family_test(coal.times, "ihr", rng=0).pvalue < 0.05)
        True
    """
    checks.unweighted(weights)
    data = Arguments(
        x,
        ties=ties,
        rounding=rounding,
        step=step,
        after=after,
        event=event,
        counts=counts,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    simulation = Simulation.of(family, n_resamples, rng, dtype, progress, stop_after)
    samples = prepared(data, family)
    chosen, samples = _choice(statistic, norm, against, family, data, samples)
    driver = suited_to(chosen.statistics, simulation.driver, family, dtype)
    simulation = simulation._replace(driver=driver).in_stages(stages, chosen.statistics)
    results, _ = results_of(samples, family, chosen.statistics, simulation, keepdims=keepdims)
    for one in chosen.statistics:
        slow = stages_would_help(simulation.draws, one, int(samples.n_failures.max()))
        if slow and stop_after is None:
            for name in one.names:
                results[name] = replace(results[name], notes=(*results[name].notes, _SLOW_NOTE))
    answer = chosen.answer(results)
    if chosen.several:
        return {name: replace(result, statistic_name=name) for name, result in answer.items()}
    return answer


@overload
def ior_test(x: Lifetimes, *, statistic: One = ..., **options: Unpack[_Options]) -> TestResult: ...
@overload
def ior_test(
    x: Lifetimes, *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, TestResult]: ...
def ior_test(
    x: Lifetimes,
    *,
    statistic: Wanted = "kt",
    n_resamples: int = 9999,
    stages: int | None = None,
    stop_after: int | None = None,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    origin: Origin = 0,
    rng: Rng = None,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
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
    return family_test(
        x,
        "ior",
        statistic=wanted,
        n_resamples=n_resamples,
        stages=stages,
        stop_after=stop_after,
        ties=ties,
        rounding=rounding,
        step=step,
        after=after,
        norm=norm,
        against=against,
        event=event,
        counts=counts,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        rng=rng,
        axis=axis,
        nan_policy=nan_policy,
        keepdims=keepdims,
        dtype=dtype,
        progress=progress,
    )
