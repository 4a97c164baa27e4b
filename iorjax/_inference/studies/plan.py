"""A study of tests, as both layers run it: what to simulate, and the two ways to sum it up."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.pytree import exportable_tuple
from iorjax._choices import Against
from iorjax._core.family import FamilyLike, Reference
from iorjax._core.gather import check_trim
from iorjax._core.law import Law
from iorjax._core.risk import Design
from iorjax._core.ties import Ties
from iorjax._inference.pvalues import monte_carlo_pvalue
from iorjax._inference.studies.rejections import (
    EachPValue,
    EachStatistic,
    OneNull,
    OwnNulls,
    Thresholds,
    own_null_size,
)
from iorjax._limits import MAX_SIZE
from iorjax._messages import Argument, Message
from iorjax._public import public
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.cases import for_each_case
from iorjax._simulate.frames import Draws
from iorjax._simulate.null import simulate_nulls
from iorjax._simulate.ranks import check_resolution
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.recognise import Recognised, is_continuous
from iorjax._simulate.staged import censoring_error, check_stages
from iorjax._simulate.study import Measure, run_study
from iorjax._statistics.choice import Choice, Size, Wanted
from iorjax._statistics.on_table import joined
from iorjax._statistics.protocol import Statistic, Values
from iorjax._types import AnyArray, Seed, T


@public("iorjax")
@exportable_tuple
class RejectionRate(NamedTuple, Generic[T]):
    """The power of one test and its standard error, as in `Power`."""

    power: T
    stderr: T


@public("iorjax")
@exportable_tuple
class Replicates(NamedTuple, Generic[T]):
    """The statistic and the p-value of each simulated sample, along the last axis."""

    statistic: T
    pvalue: T


class PowerStudy(NamedTuple):
    """What to simulate, apart from the distributions, the family and the level."""

    chosen: Choice
    ties: Ties
    n: int
    trim: int
    n_resamples: int
    null_resamples: int
    """The size of the null. Under censoring, the least that the samples' nulls must add up to."""
    stages: int | None
    own_nulls: tuple[tuple[int, ...], ...] | None = None
    """Under censoring: the `EachPValue.sizes` of a sample's own null, for each of `statistics`."""

    @staticmethod
    def of(
        n: int,
        level: AnyArray,
        dtype: DTypeLike,
        *,
        statistic: Wanted | None,
        norm: float,
        against: Against,
        family: FamilyLike,
        ties: Ties,
        censoring: object,
        trim: int,
        n_resamples: int,
        null_resamples: int | None,
        stages: int | None,
    ) -> "PowerStudy":
        """Check the arguments of `power` that have these names."""
        n = checks.whole_number("n", n, 2, MAX_SIZE)
        trim = check_trim(trim, n)
        count = checks.resamples(n_resamples)
        size = Size(n, n - trim)
        chosen = Choice.of(
            statistic, norm, against, family, size, dtype, censoring=censoring, trim=trim or None
        )
        chosen.check_rows(n - trim)
        if null_resamples is not None:
            null_resamples = checks.resamples(null_resamples, "null_resamples")
        stages = check_stages(stages, chosen.statistics)
        if censoring is not None:
            if stages is not None:
                raise censoring_error("and a censored study cannot promise that of its samples")
            study = PowerStudy(chosen, ties, n, trim, count, null_resamples or 0, None, ())
            return study.with_own_nulls([level])
        if null_resamples is None:  # so large that it adds little error
            null_resamples = max(min(20 * count, 10**7), count, 10**5)
        check_resolution(level, null_resamples, "null_resamples")
        return PowerStudy(chosen, ties, n, trim, count, null_resamples, stages)

    def with_own_nulls(self, levels: Sequence[AnyArray], kept: bool = False) -> "PowerStudy":
        """If it is censored, the study with nulls of one size for each of these (sets of) levels.

        They are larger if each sample's p-value is to be `kept`.
        """
        if self.own_nulls is None:
            return self
        least = self.null_resamples / self.n_resamples
        sizes = tuple(
            tuple(own_null_size(statistic, level, least, kept) for level in levels)
            for statistic in self.statistics
        )
        return self._replace(own_nulls=sizes)

    def with_statistics(self, statistics: Sequence[Statistic]) -> "PowerStudy":
        return self._replace(chosen=self.chosen._replace(statistics=tuple(statistics)))

    def against(self, distribution: Recognised) -> "PowerStudy":
        """The study of this distribution, which may be known to have no ties of its own."""
        if self.ties.stated or not is_continuous(distribution):
            return self
        if self.ties.edges_known:
            fault = " has nothing to act on, since this distribution gives exact times; give "
            raise ValueError(Message(Argument("rounding"), fault, Argument("step"), " too"))
        study = self.with_statistics([one.for_continuous() for one in self.chosen.statistics])
        return study._replace(ties=Ties()) if isinstance(distribution, Law) else study

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        """The chosen statistics as they are simulated."""
        return joined(self.chosen.statistics)

    def null_size(self, name: str) -> int:
        """The replicates among which the statistic of this name is ranked."""
        if self.own_nulls is None:
            return self.null_resamples
        pairs = zip(self.statistics, self.own_nulls, strict=True)
        return next(max(sizes) for statistic, sizes in pairs if name in statistic.names)

    @property
    def design(self) -> Design:
        return Design(np.int32(self.n), np.int32(self.n - self.trim))


class Run(NamedTuple):
    """A study with all that it needs to run."""

    scheduler: Scheduler
    study: PowerStudy
    cases: tuple[int, ...]
    seed: Seed
    """The seed of the nulls. The source has its own."""
    source: Source
    reference: Reference

    def nulls(self) -> Values:
        """The null of each statistic, unless each sample has its own."""
        study = self.study
        if study.own_nulls is not None:
            return {}
        draws = Draws(self.scheduler, self.seed, study.null_resamples, stages=study.stages)
        reference = self.reference.with_rows()
        return simulate_nulls(draws, study.statistics, study.design, study.n, reference)

    def _measured(self, measure: Measure) -> tuple[dict[str, Any], Any]:
        """Each statistic's results, and the illegal samples, with the axes of the cases first."""
        study = self.study
        statistics = study.statistics
        rows = 0
        if study.own_nulls is not None:
            widths = [statistic.sized(study.n).width for statistic in statistics]
            rows = max(map(max, study.own_nulls)) * max(self.scheduler.padded(study.n), *widths)
        found = run_study(
            self.scheduler,
            self.source,
            self.cases,
            measure,
            study.design,
            study.n,
            self.reference,
            study.n_resamples,
            statistics,
            rows,
        )
        return jax.tree.map(lambda a: a.reshape(self.cases + a.shape[1:]), found)

    def _for_each_case(self, value: AnyArray) -> Any:
        return for_each_case(value, self.cases, value.ndim, self.scheduler.xp)

    def rates(
        self, significance: Any, nulls: Values
    ) -> tuple[dict[str, RejectionRate[AnyArray]], AnyArray]:
        """Each test's power, and the number of illegal samples, in each case."""
        study = self.study
        statistics = study.statistics
        measure: OneNull | OwnNulls
        if study.own_nulls is None:
            limits = {k: Thresholds.of(null, significance, self.cases) for k, null in nulls.items()}
            measure = OneNull(statistics, study.ties, limits)
        else:
            levels = self._for_each_case(significance.astype(self.scheduler.dtype))
            measure = OwnNulls(self._for_each_case(self.seed), statistics, study.own_nulls, levels)
        sums, illegal = self._measured(measure)
        count = study.n_resamples
        means = {name: total.astype(float) / count for name, total in sums.items()}
        return {k: RejectionRate(*measure.rate(mean, count)) for k, mean in means.items()}, illegal

    def replicates(self, nulls: Values) -> tuple[dict[str, Replicates[AnyArray]], AnyArray]:
        """Each test's results for each sample, and which samples are illegal."""
        study = self.study
        statistics = study.statistics
        if study.own_nulls is not None:
            seeds = self._for_each_case(self.seed)
            pairs, illegal = self._measured(EachPValue(seeds, statistics, study.own_nulls))
            return {k: Replicates(a[..., 0, :], a[..., 1, :]) for k, a in pairs.items()}, illegal
        values, illegal = self._measured(EachStatistic(statistics, study.ties))
        return {k: Replicates(a, self._pvalues(a, nulls[k])) for k, a in values.items()}, illegal

    def _pvalues(self, values: AnyArray, null: AnyArray) -> AnyArray:
        """The p-values of each case's statistics. A null for each ξ is looked up by itself."""

        def ranked(_: object, pair: Any) -> Any:
            own_values, own_null = pair
            return monte_carlo_pvalue(own_values, own_null, self.scheduler.dtype)

        if null.ndim == 1:
            return ranked(None, (values, null))
        blank = np.empty(values.shape[-1], self.scheduler.dtype)
        found = self.scheduler.for_each(ranked, None, (values, null), True, blank)
        return self.scheduler.xp.broadcast_to(found, values.shape)
