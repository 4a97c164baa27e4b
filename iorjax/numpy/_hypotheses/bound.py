"""A confidence bound on where the data sit among the increasing classes."""

import numpy as np
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._catalogue import StatisticName
from iorjax._choices import NanPolicy, Rounding, TieRule
from iorjax._host.input import Age, Arguments, Lifetimes, Numbers, Origin, Prepared, Rng, prepared
from iorjax._host.input.notes import notes_of, notes_on
from iorjax._host.input.refusals import check_near_ties
from iorjax._host.results import TailIndexBound
from iorjax._host.settings import Simulation
from iorjax._inference.bound import XI_GRID, lower_bound
from iorjax._inference.tests import Tests
from iorjax._laws.family import Family
from iorjax._simulate.ranks import check_resolution
from iorjax._simulate.staged import stages_used
from iorjax._statistics.choice import choose
from iorjax.numpy._hypotheses.tests import check_rows


def bound_of(
    samples: Prepared,
    tests: Tests,
    name: str,
    grid: np.ndarray,
    confidence: float,
    simulation: Simulation,
) -> TailIndexBound:
    """The bound from the one of these tests that has this name."""
    (chosen,) = (statistic for statistic in tests.statistics if name in statistic.names)
    check_rows(samples, chosen)
    check_near_ties(samples)
    significance = round(1 - confidence, 15)
    sample = samples.for_tests()
    lower, pvalues = lower_bound(simulation.draws, tests, name, sample, grid, significance)
    check_rows(samples, chosen, np.where(np.isnan(lower), 0, chosen.fewest))
    return TailIndexBound(
        lower=samples.axes.reduced(lower),
        xi=grid,
        pvalue=pvalues.reshape(*samples.axes.leading, -1),
        confidence_level=confidence,
        statistic_name=name,
        seed=simulation.seed,
        start=samples.axes.reduced(samples.reported_start),
        notes=notes_on(samples) + notes_of(chosen, samples),
        stages=stages_used(simulation.stages, chosen, int(samples.n_failures.max())),
    )


def tail_index_bound(
    x: Lifetimes,
    confidence_level: float = 0.95,
    *,
    xi: ArrayLike | None = None,
    statistic: StatisticName = "kt",
    n_resamples: int = 9999,
    stages: int | None = None,
    stop_after: int | None = None,
    ties: TieRule = "spread",
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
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
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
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
        x, n_resamples, stages, stop_after, ties, rounding, step, after, event, counts, weights,
        entry, start, trim, origin, rng, axis, nan_policy, dtype, progress: As in `family_test`.

    Example:
        >>> x = np.random.default_rng(0).pareto(0.5, 500)  # its tail index is 2
        >>> print(1 < iorjax.numpy.tail_index_bound(x, n_resamples=999, rng=0).lower <= 2)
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
    confidence = checks.one_level("confidence_level", confidence_level)
    grid = np.array(Family(XI_GRID if xi is None else xi).xi, float)
    if grid.ndim != 1 or (np.diff(grid) <= 0).any():
        raise ValueError("xi must be a sequence of increasing numbers")
    simulation = Simulation.of(Family(grid), n_resamples, rng, dtype, progress, stop_after)
    statistics = choose([statistic])
    simulation = simulation.in_stages(stages, statistics)
    check_resolution(round(1 - confidence, 15), simulation.n_resamples)
    return bound_of(prepared(data), Tests(statistics), statistic, grid, confidence, simulation)
