"""The comparison of one sample's groups, assembled once for both layers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import numpy as np
from jax import lax

from iorjax._arrays.native import scan
from iorjax._arrays.pytree import exportable_tuple
from iorjax._groups.hazards import Terms, chosen_ratios, hazard_ratios, places_of_terms
from iorjax._groups.means import Differences, Means
from iorjax._groups.null import GroupJob, padded_failures
from iorjax._groups.null.normal import FEW_FAILURES, NormalJob, is_normal
from iorjax._groups.null.stages import MANY_FAILURES, STAGE_COST, GroupStages, stage_of_ties
from iorjax._groups.readings import LIKELY, USUAL, Attendance
from iorjax._groups.scores import ChiSquares, Sums, ToReach, weights_of
from iorjax._groups.segments import running_count
from iorjax._groups.spans import Span
from iorjax._groups.table import Counts, Events, GroupTable, Places, totals
from iorjax._groups.tabulation import Tabulation
from iorjax._inference.pvalues import share_reaching
from iorjax._simulate.frames import Draws
from iorjax._stored import public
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


class Question(NamedTuple):
    """What is asked of a comparison, beside its tests."""

    significance: Any
    """That of the intervals."""
    score: Any
    """How many standard errors an interval reaches on each side."""
    up_to: Any


class Coarseness(NamedTuple):
    """Which results allow for coarse records, and so are not the usual ones."""

    tests: Any
    unsettled: Any
    """Whether the records leave it open who was at risk, to a degree that matters."""
    wide: Any
    """Whether a cell is so wide that exact ages of leaving would not settle that."""
    ratios: Any
    means: Any
    unlike: Any
    """Whether each group is recorded more coarsely than the others, which spoils every result."""


class Strata(NamedTuple):
    """What part each stratum takes, along the last axis."""

    labels: Any
    """The numbers that the NumPy layer has given them."""
    occupied: Any
    mixed: Any
    """Whether it has units of two groups."""
    coarser: Any
    """Whether it is recorded more coarsely than the others, which spoils every result."""
    span: Span

    @staticmethod
    def of(data: Tabulation, span: Span) -> "Strata":
        events, rows = data.events, data.table.rows
        xp = namespace(events.times)
        seen = (events.units > 0) & events.counted
        highest = rows.max(xp.where(seen, events.groups + 1, 0))
        lower = seen & (events.groups + 1 < rows.each(highest))
        mixed = rows.max(lower.astype(np.int32)) > 0
        return Strata(rows.max(events.strata), highest > 0, mixed, data.coarser_strata(), span)


class Compiled(NamedTuple):
    """What a comparison's program is compiled for."""

    n_groups: int
    length: int
    """How many failures the null has room for."""
    coarse: bool
    """Whether the records may be coarse. If not, only the usual reading is made."""
    exact: bool
    """Whether the ages at which units left or entered are exact."""
    many: bool = False
    """Whether every sample is known to have `MANY_FAILURES`, which shortens the program."""


@jax.default_matmul_precision("highest")
def comparison_of(
    draws: Draws, events: Events[Any], question: Question, layout: Compiled
) -> tuple[Comparison[Any], Coarseness, Strata | None]:
    """Compare the groups of one sample. All arrays are of the scheduler's kind."""
    xp = namespace(events.times)
    dtype = events.times.dtype
    data = Tabulation.of(events, layout.n_groups, layout.length, layout.coarse, layout.exact)
    table, usual = data.table, data.usual
    weights = weights_of(usual, table)
    span = Span.of(data, question.up_to)
    # The largest group comes last, and is left out of the sums, which keeps them accurate.
    exposure = _exposure(data)
    order = xp.argsort(exposure, stable=True)

    def analysed(counts: Counts, compared: Counts, terms: Terms) -> tuple[Sums, Any, Means]:
        ratios = hazard_ratios(terms, question.significance, question.score)
        return Sums.of_counts(compared, weights, order), ratios, Means.of(counts, data, span)

    sums, ratios, means = _for_each_reading(analysed, data, places_of_terms(table, layout.length))
    observed = ChiSquares.of(sums, exposure[order] > 0, usual.failed.sum())
    thresholds = ToReach.of(observed, draws.scheduler.dtype)
    nulls = NullJobs(draws, table, order, weights, sums.covariance[USUAL], thresholds, layout)
    reached = nulls.reaching()
    pvalues = share_reaching(reached, draws.n_resamples, dtype)
    ratios, grouped = chosen_ratios(ratios, question.score, observed.corrected)
    differences = Differences.of(means, span, question.score, observed.corrected)
    comparison = Comparison(
        logrank=GroupTest(observed.usual[0], pvalues[0]),
        maxcombo=GroupTest(observed.usual[1], pvalues[1]),
        hazard_ratio=Effect(*ratios),
        mean_difference=Effect(*differences.effect),
        mean=differences.mean,
        up_to=span.up_to,
        start=span.start,
        crossing=differences.crossing,
    )
    unsettled, wide = observed.unsettled, np.False_
    if data.readings is not None:
        unsettled |= observed.corrected & data.readings.unsure_end.any()
        wide = (data.readings.doubts > 0.5).any()
    coarse = Coarseness(
        observed.corrected, unsettled, wide, grouped, differences.widened, data.unlike
    )
    return comparison, coarse, None if events.strata is None else Strata.of(data, span)


def _exposure(data: Tabulation) -> Any:
    """Each group's units at risk, added over the failures as if a tie's came one after another."""
    events, table = data.events, data.table
    xp = namespace(table.time)
    dtype = table.time.dtype
    tie, _ = table.neighbours
    failed = xp.where(events.failed, events.units, 0)
    later = running_count(table.tied)[tie] - running_count(failed)
    later = xp.where(failed > 1, table.tied[tie] // 2, later)  # merged failures have no order
    whole = table.at_risk.astype(dtype) @ table.tied.astype(dtype)
    missed = failed.astype(dtype) * later.astype(dtype)
    return whole - totals(missed, 0, events.groups, (1, len(whole)))[0]


class NullJobs(NamedTuple):
    """The ways to simulate one sample's null."""

    draws: Draws
    table: GroupTable
    order: Any
    weights: Any
    covariance: Any
    thresholds: ToReach
    layout: Compiled

    def singly(self) -> GroupJob:
        seed, length = self.draws.seed, self.layout.length
        return GroupJob.of(seed, self.table, self.order, self.weights, self.thresholds, length)

    def in_stages(self, stage: Any) -> GroupJob:
        length = len(stage) if isinstance(stage, jax.Array) else padded_failures(int(stage[-1]))
        stages = GroupStages.of(self.table, stage, self.order, self.weights, length)
        return GroupJob.in_stages(self.draws.seed, stages, stage[-1], self.thresholds)

    def at_once(self) -> NormalJob:
        return NormalJob.of(self.draws.seed, self.covariance, self.thresholds)

    def reaching(self) -> Any:
        """How many replicates reach each statistic, in the null that suits the sample."""
        table, layout = self.table, self.layout
        run = partial(self.draws.scheduler.run, count=self.draws.n_resamples, label="groups")

        def either(wanted: Any, one: Callable[[Any], Any], other: Callable[[Any], Any]) -> Any:
            if not isinstance(wanted, jax.Array):
                return (one if wanted else other)(True)
            return lax.cond(wanted, lambda: one(wanted), lambda: other(~wanted))

        def looped(job: GroupJob, wanted: Any) -> Any:
            # Under `vmap` both branches run, so the loop of the unwanted one is left empty.
            return run(replace(job, used=namespace(job.used).where(wanted, job.used, 0)))

        def stepwise(wanted: Any) -> Any:
            if layout.length <= MANY_FAILURES:
                return looped(self.singly(), wanted)
            stage, failures = stage_of_ties(table), table.tied.sum(dtype=np.int32)
            staged = layout.many or failures > MANY_FAILURES
            if table.columns.number is not None:  # each stratum takes stages of its own
                staged = staged & (failures > STAGE_COST * stage[-1])
            return either(
                staged,
                lambda own: looped(self.in_stages(stage), own & wanted),
                lambda own: looped(self.singly(), own & wanted),
            )

        normal = layout.length > FEW_FAILURES and is_normal(self.covariance)
        return either(normal, lambda _: run(self.at_once()), stepwise)


def _for_each_reading(
    analysed: Callable[[Counts, Counts, Terms], T], data: Tabulation, places: Places
) -> T:
    """Analyse each reading's counts, those that may be compared, and the terms of the latter."""
    table, readings = data.table, data.readings
    xp = namespace(table.time)
    if readings is None:
        only = analysed(data.usual, data.usual, Terms.efron(table, places, data.usual))
        return jax.tree.map(lambda a: a[None], only)

    def analyse(_: tuple[()], reading: tuple[Any, Attendance]) -> tuple[tuple[()], T]:
        number, attendance = reading
        known = xp is np and number == USUAL
        counts = data.usual if known else readings.counts(number, attendance)
        left_out = readings.unsure_end & (number != USUAL)
        compared = Counts._make(xp.where(left_out, 0, a) for a in counts)
        terms = Terms.of(table, places, compared, number, readings.few)
        return (), analysed(counts, compared, terms)

    attendance = readings.attendance
    if readings.few is not None:  # the hazard ratios take the likely one by a second rule
        attendance = Attendance._make(xp.concatenate([a, a[LIKELY][None]]) for a in attendance)
    return scan(analyse, (), (xp.arange(len(attendance.next), dtype=np.int32), attendance))[1]


def in_other_unit(comparison: Comparison[Any], factor: Any) -> Comparison[Any]:
    """One sample's comparison, with every age multiplied by a factor."""
    ages = ("mean_difference", "mean", "up_to", "start")
    scaled = {name: getattr(comparison, name) for name in ages}
    return comparison._replace(**jax.tree.map(lambda age: age * factor, scaled))
