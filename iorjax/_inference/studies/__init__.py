"""A study of tests, assembled once for both layers.

`PowerStudy.of` checks the options, and says what to simulate. Its `source` says where the samples
come from. A `Run` of the two gives the rejection `rates`, or the `replicates` that they sum up.
The core runs that inside one program, in `power`, and `_host.studies` runs it from Python.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.pytree import exportable_tuple
from iorjax._choices import MAX_SIZE
from iorjax._inference.pvalues import check_resolution, monte_carlo_pvalue
from iorjax._inference.studies.rejections import (
    EachPValue,
    EachStatistic,
    OneNull,
    OwnNulls,
    Thresholds,
    own_null_size,
    shared_null_size,
)
from iorjax._laws.family import Reference, as_family
from iorjax._laws.law import Law
from iorjax._messages import Argument, Message
from iorjax._options import Study
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import check_trim
from iorjax._samples.risk import Design
from iorjax._samples.sample import Ties
from iorjax._simulate.frames import Draws
from iorjax._simulate.null import simulate_null
from iorjax._simulate.sources import as_recorded, lifetimes_from
from iorjax._simulate.sources.protocol import Source, for_each_case
from iorjax._simulate.sources.quantiles import Quantiles
from iorjax._simulate.sources.recognise import Recognised, is_continuous
from iorjax._simulate.staged import censoring_error, check_enough, check_stages
from iorjax._simulate.study import Measure, run_study
from iorjax._statistics.choice import Choice, Size, Wanted
from iorjax._statistics.on_table import joined
from iorjax._statistics.protocol import Statistic, Values
from iorjax._stored import public
from iorjax._types import AnyArray, Seed, T


@public("iorjax")
@exportable_tuple
class Power(NamedTuple, Generic[T]):
    """Rejection rates and their standard errors, shaped like the distribution's parameters.

    The errors include that of the simulated critical value, which all the parameters share.
    """

    kt: T
    ks: T
    kt_stderr: T
    ks_stderr: T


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


def both(kt: RejectionRate[T], ks: RejectionRate[T]) -> Power[T]:
    """What `power` returns if no statistic is named."""
    return Power(kt.power, ks.power, kt.stderr, ks.stderr)


class PowerStudy(NamedTuple):
    """What to simulate, apart from the distributions, the family and the level."""

    chosen: Choice
    ties: Ties
    n: int
    trim: int
    n_resamples: int
    null_resamples: int | None
    """The size of the null, if one was asked for. Under censoring, the least that the samples'
    nulls must add up to."""
    stages: int | None
    shared_nulls: tuple[int, ...] = ()
    """Without censoring: how much of the null is read, at all levels or at each."""
    own_nulls: tuple[tuple[int, ...], ...] | None = None
    """Under censoring: the `EachPValue.sizes` of a sample's own null, for each of `statistics`."""

    @staticmethod
    def of(
        n: int,
        statistic: Wanted | None,
        level: AnyArray,
        dtype: DTypeLike,
        options: Study[Any, Any],
        *,
        kept: bool = False,
    ) -> "PowerStudy":
        """Check the arguments of `power`, whose `level` is checked. `kept` is as in `sized_to`."""
        family = options["family"]
        censoring = options["censoring"]
        ties = Ties.of(options["ties"], options["rounding"], options["step"])
        if ties.stated and not ties.edges_known:  # the study rounds, and so knows which way
            ties = replace(ties, rounding="nearest")
        n = checks.whole_number("n", n, 2, MAX_SIZE)
        trim = check_trim(options["trim"], n)
        count = checks.resamples(options["n_resamples"])
        size = Size(n, n - trim)
        cut = {"censoring": censoring, "trim": trim or None}
        chosen = Choice.of(statistic, options, family, size, dtype, **cut)
        chosen.check_rows(n - trim)
        null_resamples = options["null_resamples"]
        if null_resamples is not None:
            null_resamples = checks.resamples(null_resamples, "null_resamples")
        stages = check_stages(options["stages"], chosen.statistics)
        if censoring is not None and stages is not None:
            raise censoring_error("and a censored study cannot promise that of its samples")
        check_enough(stages, n - trim, as_family(family))
        own_nulls = None if censoring is None else ()
        study = PowerStudy(chosen, ties, n, trim, count, null_resamples, stages, (), own_nulls)
        return study.sized_to([level], kept)

    def sized_to(self, levels: Sequence[AnyArray], kept: bool = False) -> "PowerStudy":
        """The study with nulls of one size for each of these (sets of) levels.

        If each sample's p-value is to be `kept`, its own null is larger. A shared one need then
        only be able to reject.
        """
        asked = self.null_resamples
        if self.own_nulls is None:
            if asked is None:
                shared = tuple(shared_null_size(level, self.n_resamples) for level in levels)
                return self._replace(shared_nulls=shared)
            for level in levels:
                check_resolution(level, asked, "null_resamples", reused=not kept)
            return self._replace(shared_nulls=(asked,))
        least = (asked or 0) / self.n_resamples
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

    def source(
        self,
        distributions: Sequence[Recognised],
        key: Array,
        random_ages: Callable[[], Source],
        reference: Reference,
        scheduler: Scheduler,
        options: Study[Any, Any],
    ) -> tuple[Source, tuple[int, ...]]:
        """Where the samples come from, censored and rounded, and the shape of their cases.

        Several distributions must be our own, and their cases form one row. `random_ages` is called
        if the censoring is a distribution.
        """
        censoring = options["censoring"]
        step = options["step"]
        raw = censoring is not None or step is not None
        parts = [
            lifetimes_from(one, key, self.n, reference, scheduler.dtype, raw=raw)
            for one in distributions
        ]
        lifetimes, cases = parts[0]
        if len(parts) > 1:
            lifetimes = Quantiles.joined([part for part, _ in parts if isinstance(part, Quantiles)])
            cases = (sum(math.prod(shape) for _, shape in parts),)
        return as_recorded(lifetimes, censoring, random_ages, step, self.ties, scheduler), cases

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        """The chosen statistics as they are simulated."""
        return joined(self.chosen.statistics, tied=self.ties.spread)

    def null_size(self, name: str) -> int:
        """The replicates among which the statistic of this name is ranked."""
        if self.own_nulls is None:
            return max(self.shared_nulls)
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

    def nulls(self, shared: Callable[[Draws], Draws] = lambda draws: draws) -> Values:
        """The null of each statistic, unless each sample has its own.

        `shared` may give the draws a store, in which other runs find them.
        """
        study = self.study
        if study.own_nulls is not None:
            return {}
        draws = Draws(self.scheduler, self.seed, max(study.shared_nulls), stages=study.stages)
        reference = self.reference.with_rows()
        tasks = [
            partial(simulate_null, shared(draws), statistic, study.design, study.n, reference)
            for statistic in joined(study.chosen.statistics, tied=False)
        ]
        return dict(ChainMap(*self.scheduler.together(*tasks)))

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

    def _thresholds(self, null: Any, significance: Any) -> Thresholds:
        """The thresholds at each level, from as much of the null as that level would have alone."""
        sizes = self.study.shared_nulls
        if len(set(sizes)) == 1:
            return Thresholds.of(null, significance, self.cases)
        pairs = zip(sizes, significance, strict=True)
        each = [Thresholds.of(null[..., :size], level, self.cases) for size, level in pairs]
        critical = self.scheduler.xp.stack([one.critical for one in each], axis=-2)
        return each[0]._replace(critical=critical)

    def rates(
        self, significance: Any, nulls: Values
    ) -> tuple[dict[str, RejectionRate[AnyArray]], AnyArray]:
        """Each test's power, and the number of illegal samples, in each case."""
        study = self.study
        statistics = study.statistics
        seeds = self._for_each_case(self.seed)
        measure: OneNull | OwnNulls
        if study.own_nulls is None:
            limits = {k: self._thresholds(null, significance) for k, null in nulls.items()}
            measure = OneNull(seeds, statistics, study.ties, limits)
        else:
            levels = self._for_each_case(significance.astype(self.scheduler.dtype))
            measure = OwnNulls(seeds, statistics, study.own_nulls, levels)
        sums, illegal = self._measured(measure)
        count = study.n_resamples
        means = {name: total.astype(float) / count for name, total in sums.items()}
        return {k: RejectionRate(*measure.rate(mean, count)) for k, mean in means.items()}, illegal

    def replicates(self, nulls: Values) -> tuple[dict[str, Replicates[AnyArray]], AnyArray]:
        """Each test's results for each sample, and which samples are illegal."""
        study = self.study
        statistics = study.statistics
        seeds = self._for_each_case(self.seed)
        if study.own_nulls is not None:
            pairs, illegal = self._measured(EachPValue(seeds, statistics, study.own_nulls))
            return {k: Replicates(a[..., 0, :], a[..., 1, :]) for k, a in pairs.items()}, illegal
        values, illegal = self._measured(EachStatistic(seeds, statistics, study.ties))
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
