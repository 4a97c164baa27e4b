"""The ranges of age in which a family fails."""

import numpy as np
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._catalogue import StatisticName
from iorjax._choices import NanPolicy, Rounding, TieRule
from iorjax._host.input import Age, Arguments, Lifetimes, Numbers, Origin, Prepared, Rng, prepared
from iorjax._host.results import TestResult, Violations
from iorjax._host.settings import Simulation
from iorjax._inference.tests import Outcome
from iorjax._inference.violations import ages_of, flagged_rows
from iorjax._laws.family import FamilyLike
from iorjax._samples.sample import Cells
from iorjax._simulate.ranks import check_resolution
from iorjax._statistics.choice import choose, kinds
from iorjax.numpy._hypotheses.tests import results_of


def locate(
    samples: Prepared, test: TestResult, outcome: Outcome, significance: float
) -> Violations:
    """Where one sample departs, from a test whose outcome has details."""
    intervals = np.empty((0, 2))
    if test.pvalue <= significance:
        first, last, terms = (np.asarray(detail[0]) for detail in outcome.details)
        rows = flagged_rows(first, last, terms, outcome.pvalues_of, significance)
        failures = samples.failures[0]
        cells = Cells._make(a[0] for a in samples.cells)
        ages = ages_of(rows, samples.times[0], cells, failures, samples.end[0], samples.ties)
        intervals = samples.zero[0] + ages
    return Violations(intervals, significance, test)


def violations(
    x: Lifetimes,
    *,
    significance: float = 0.05,
    family: FamilyLike = "ior",
    statistic: StatisticName = "multiscale",
    n_resamples: int = 9999,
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
    nan_policy: NanPolicy = "raise",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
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
        family, n_resamples, stop_after, ties, rounding, step, after, event, counts, weights,
        entry, start, trim, origin, rng, dtype, progress: As in `family_test`.

    Example:
        >>> x, failed = [1, 2, 3, 4, 5, 1000], [1, 1, 1, 1, 1, 0]
        >>> found = iorjax.numpy.violations(x, event=failed, counts=[1, 1, 1, 1, 1, 95], rng=0)
        >>> print(found.intervals)
        [[   2. 1000.]]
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
        nan_policy=nan_policy,
    )
    level = checks.one_level("significance", significance)
    locating = [name for kind in kinds() if kind.locates for name in kind.provides]
    checks.one_of("statistic", statistic, locating)
    simulation = Simulation.of(family, n_resamples, rng, dtype, progress, stop_after)
    check_resolution(level, simulation.n_resamples)
    samples = prepared(data, family)
    if samples.axes.leading:
        raise ValueError("violations takes one sample in one family; give a one-dimensional x")
    if samples.given.spoiled[0]:  # no ranges would read as a pass
        raise ValueError("x has missing values (NaN); remove them, or pass nan_policy='omit'")
    results, outcomes = results_of(samples, family, choose([statistic]), simulation, details=True)
    return locate(samples, results[statistic], outcomes[statistic], level)
