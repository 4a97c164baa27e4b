"""Comparing groups of units: two tests of whether they differ, and two measures of by how much.

`table` has each group's units at risk at each failure. `scores` makes the statistics of it, and
`null` simulates them. `hazards` and `means` measure the differences.
"""

from dataclasses import replace
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import exportable_tuple
from iorjax._choices import Rounding
from iorjax._core.gather import gather
from iorjax._core.prepare import prepare
from iorjax._core.prepare.rescale import Unit
from iorjax._core.prepare.stages import Records
from iorjax._core.ties import rule_for_estimates
from iorjax._groups.hazards import hazard_ratios
from iorjax._groups.means import means_of
from iorjax._groups.null import GroupJob
from iorjax._groups.scores import observed_statistics, weights_of, with_largest_last
from iorjax._groups.table import Events, GroupTable
from iorjax._inference.pvalues import share_reaching
from iorjax._limits import MAX_GROUPS
from iorjax._public import public
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import Draws
from iorjax._simulate.streams import seed_words
from iorjax._types import T, namespace


@public("iorjax")
@exportable_tuple
class GroupTest(NamedTuple, Generic[T]):
    """A test of whether groups differ.

    Attributes:
        statistic: Its observed value, on the scale of a chi-square.
        pvalue: Its Monte Carlo p-value.
    """

    statistic: T
    pvalue: T


@public("iorjax")
@exportable_tuple
class Effect(NamedTuple, Generic[T]):
    """How each group differs from the first, along the last axis. The first's own is 1 or 0.

    Attributes:
        estimate: The difference or ratio.
        low, high: The ends of its confidence interval.
    """

    estimate: T
    low: T
    high: T


@public("iorjax")
@exportable_tuple
class Comparison(NamedTuple, Generic[T]):
    """What `compare` returns. What has a value for each group has the groups on its last axis.

    Attributes:
        logrank: The log-rank test, which is best if one group's hazard is a multiple of another's.
        maxcombo: The max-combo test, which also sees differences that are early, late or reversed.
        hazard_ratio: Each group's hazard over the first's. Above 1, it fails sooner.
        mean_difference: Each group's `mean` less the first's. Above 0, it lasts longer.
        mean: Each group's mean life, counting no life past `up_to`.
        up_to: That age.
        start: The age on whose survival the means are conditional. It is 0 without late entry.
        crossing: Whether the group's curve crosses the first's, so that its hazard ratio misleads.
    """

    logrank: GroupTest[T]
    maxcombo: GroupTest[T]
    hazard_ratio: Effect[T]
    mean_difference: Effect[T]
    mean: T
    up_to: T
    start: T
    crossing: T


class Level(NamedTuple):
    """What a confidence level means for an interval."""

    significance: Any
    score: Any
    """How many standard errors it reaches on each side."""


def comparison_of(
    draws: Draws, events: Events[Any], count: int, length: int, level: Level, up_to: Any
) -> tuple[Comparison[Any], Any]:
    """Compare the `count` groups of one sample, and say whose curves are `Means.emptied`.

    Its table gets so many rows. All arrays are of the scheduler's kind.
    """
    xp = namespace(events.times)
    dtype = events.times.dtype
    table = GroupTable.of(events, count, length)
    ordered = with_largest_last(table)
    weights = weights_of(ordered)
    statistics = observed_statistics(ordered, weights)
    job = GroupJob.of(draws.seed, ordered, weights, statistics, draws.scheduler.dtype)
    reached = draws.scheduler.run(job, draws.n_resamples, "groups")
    pvalues = share_reaching(reached, draws.n_resamples, dtype)

    means = means_of(events, table, up_to)
    difference = means.mean - means.mean[0]
    margin = level.score * xp.sqrt(means.variance + means.variance[0])
    margin = xp.where(np.arange(count) > 0, margin, 0)
    comparison = Comparison(
        logrank=GroupTest(statistics[0], pvalues[0]),
        maxcombo=GroupTest(statistics[1], pvalues[1]),
        hazard_ratio=Effect(*hazard_ratios(table, *level)),
        mean_difference=Effect(difference, difference - margin, difference + margin),
        mean=means.mean,
        up_to=means.up_to,
        start=means.start,
        crossing=means.crossing,
    )
    return comparison, means.emptied


def in_other_unit(comparison: Comparison[Any], factor: Any) -> Comparison[Any]:
    """One sample's comparison, with every age multiplied by a factor."""
    ages = ("mean_difference", "mean", "up_to", "start")
    scaled = {name: getattr(comparison, name) for name in ages}
    return comparison._replace(**jax.tree.map(lambda age: age * factor, scaled))


def _events(records: Records[Array], path: Path) -> tuple[Events[Array], Array]:
    """A block's events in a unit in which nothing overflows, and its scale, or NaN if invalid."""
    unit = Unit.of(records, path)
    timeline = prepare(unit.convert_records(records), path).timeline
    events = Events.of(timeline)
    valid = unit.valid if timeline.overlap is None else unit.valid & ~timeline.overlap
    leaving = events.units > 0
    lowest = jnp.min(events.groups, axis=0, keepdims=True, where=leaving, initial=MAX_GROUPS)
    valid &= jnp.any(leaving & (events.groups > lowest), axis=0, keepdims=True)
    return events, jnp.where(valid, unit.scale, jnp.nan)


@core_program
def _compare(
    key: Array,
    records: Records[Array],
    confidence: Array | float,
    up_to: Array | None,
    *,
    count: int,
    n_resamples: int,
    dtype: DTypeLike,
) -> Comparison[Array]:
    working = records.times.dtype
    scheduler = Scheduler(working)
    significance = 1 - jnp.asarray(confidence, working)
    significance = jnp.where((significance > 0) & (significance < 1), significance, jnp.nan)
    level = Level(significance, -ndtri(significance / 2))

    def of_sample(shared: tuple, sample: tuple[Events[Array], Array]) -> Comparison[Array]:
        seed, level, up_to = shared
        events, (scale,) = sample
        up_to = None if up_to is None else up_to.astype(working) * scale
        draws = Draws(scheduler, seed, n_resamples)
        found, _ = comparison_of(draws, events, count, records.times.shape[-1], level, up_to)

        def finished(value: Array) -> Array:
            if value.dtype == bool:
                return value & (scale > 0)
            return jnp.where(scale > 0, value, jnp.nan).astype(dtype)

        return jax.tree.map(finished, in_other_unit(found, 1 / scale))

    samples = over_samples(_events, records)
    blank: Any = None  # this scheduler skips no sample
    return scheduler.for_each(of_sample, (seed_words(key), level, up_to), samples, True, blank)


def _with_groups(records: Records[Array], groups: ArrayLike, count: int) -> Records[Array]:
    """The records with their groups. A traced group that is out of range spoils its sample."""
    labels, times = checks.matching("groups", jnp.asarray(groups), "x", records.times)
    whole = labels.astype(jnp.int32)
    legal = (whole >= 0) & (whole < count) & (whole.astype(labels.dtype) == labels)
    if not isinstance(groups, jax.core.Tracer):
        given = np.unique(np.asarray(groups))
        wrong = np.setdiff1d(given, np.arange(count))
        if len(wrong):
            raise ValueError(
                f"groups must be whole numbers from 0 to n_groups − 1, which is {count - 1}, but "
                f"they hold {wrong[0]}; raise n_groups, or give any labels to iorjax.numpy.compare"
            )
        if len(given) == 1:
            raise ValueError(f"all units are in one group, {given[0]}, so there is none to compare")
    records = records.map_columns(lambda column: checks.broadcast(column, times.shape))
    return replace(records, times=jnp.where(legal, times, jnp.nan), groups=whole)


def compare(
    key: Array,
    x: ArrayLike,
    groups: ArrayLike,
    *,
    n_groups: int = 2,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    up_to: ArrayLike | None = None,
    confidence_level: ArrayLike = 0.95,
    n_resamples: int = 9999,
    rounding: Rounding | None = None,
    step: ArrayLike | None = None,
    after: ArrayLike | None = None,
) -> Comparison[Array]:
    """Test whether groups of units differ in their lifetimes, and say by how much.

    It assumes no class. The p-values are simulated, and so suit small groups too. The intervals are
    approximate, and each holds alone. See docs/groups.md.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order. Ties are allowed for.
        groups: Each unit's group, from 0 to `n_groups` − 1. A sample with only one gives NaN.
        event, entry: As in `ttt`.
        start: Compare the units that reach this age. By default the tests use every failure.
        up_to: The means count no life past this age. None is the last that every group reaches. A
            group whose curve ends earlier, above 0, gets a mean of NaN.
        confidence_level: That of the intervals.
        n_resamples: The number of null replicates. Each costs time for every failure.
        rounding, step, after: As in `spread_ties`. The failures of one cell are a tie, and for the
            means they lie evenly in it. Cells that overlap give NaN.

    Example:
        >>> x = jnp.array([1.0, 2.0, 3.0, 5.0, 4.0, 6.0, 7.0, 8.0])
        >>> found = iorjax.compare(jax.random.key(0), x, jnp.array([0, 0, 0, 0, 1, 1, 1, 1]))
        >>> print(found.up_to, found.mean_difference.estimate)
        5.0 [0. 2.]
    """
    key = checks.key(key)
    count = checks.whole_number("n_groups", n_groups, 2, MAX_GROUPS)
    confidence = checks.one_level("confidence_level", confidence_level)
    last_age = None if up_to is None else jnp.asarray(checks.one_positive("up_to", up_to))
    records, dtype = gather(
        x,
        event=event,
        entry=entry,
        start=start,
        ties=rule_for_estimates(rounding, step, after),
        rounding=rounding,
        step=step,
        after=after,
    )
    records = _with_groups(records, groups, count)
    n_resamples = checks.resamples(n_resamples)
    return _compare(
        key, records, confidence, last_age, count=count, n_resamples=n_resamples, dtype=dtype
    )
