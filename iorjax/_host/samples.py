"""Samples on the host, prepared once, which can be measured, tested, fitted and bounded.

`iorjax.numpy` asks one question of a batch. The command and the plots ask several of a `OneSample`.
Each method refuses what it cannot answer, runs the core's kernel, and wraps the result.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax import _estimates as estimate
from iorjax._band.calibration import Request
from iorjax._band.confidence import class_band, free_band
from iorjax._choices import DEFAULT_PASSES
from iorjax._estimates import Plan
from iorjax._host.band import Band, about_intervals, barely_fits
from iorjax._host.estimate import Estimate
from iorjax._host.fitting import fitted_by, notes_on_estimate, refusal_of_curve
from iorjax._host.input import Arguments, Prepared, prepared
from iorjax._host.input.notes import notes_of, notes_on
from iorjax._host.input.origin import ROUNDED_ORIGIN
from iorjax._host.input.prepared import UNTRIMMABLE
from iorjax._host.input.refusals import check_near_ties
from iorjax._host.results import TailIndexBound, TestResult
from iorjax._host.settings import Simulation
from iorjax._host.testing import check_rows, results_from
from iorjax._inference.departures import lower_bound
from iorjax._inference.tests import Outcome, Tests, run_tests
from iorjax._laws.family import Family, FamilyLike, as_family
from iorjax._runtime.batches import fitted_to
from iorjax._samples.observe import observe
from iorjax._samples.transform import spread, transform
from iorjax._simulate.staged import stages_used
from iorjax._statistics.on_table import joined
from iorjax._statistics.protocol import Statistic, measure
from iorjax._types import Count, PerSample


class Samples:
    """A batch of samples in a family."""

    def __init__(self, prepared: Prepared, family: Family) -> None:
        self.prepared = prepared
        self.family = family

    @classmethod
    def read(
        cls,
        data: Arguments,
        family: FamilyLike,
        *,
        on_axis: bool = False,
        few_failures: bool = False,
        keep_places: bool = False,
    ) -> Self:
        """Convert, check and prepare these arguments. `prepared` describes the options."""
        samples = prepared(
            data, family, on_axis=on_axis, few_failures=few_failures, keep_places=keep_places
        )
        return cls(samples, as_family(family))

    def transform(self, scaled: bool) -> np.ndarray:
        """Each sample's transform, along the input's axis."""
        samples = self.prepared
        values = observe(transform, samples.for_kernel(), scaled=checks.flag("scaled", scaled))
        return samples.axes.restored(fitted_to(values, samples.points()))

    def spread_times(self) -> np.ndarray:
        """The times with their ties spread, in the input's order. It needs ``keep_places``."""
        samples = self.prepared
        samples.refuse_overlap("such failures have no order, and so no spread times")
        moves = observe(spread, samples.for_kernel())[:, : samples.times.shape[1]]
        real = samples.present & samples.observed
        result = np.empty(samples.times.shape)
        places = np.asarray(samples.sample.places)
        np.put_along_axis(result, places, np.where(real, samples.times + moves, np.nan), 1)
        return result

    def statistic(self, statistic: Statistic, keepdims: bool) -> PerSample:
        """The value of a statistic that has one name, with no test."""
        samples = self.prepared
        (name,) = statistic.names
        check_rows(samples, statistic)
        sample = samples.for_kernel(rescaled=True)
        values = observe(measure, sample, statistic=statistic)[name][:, 0]
        check_rows(samples, statistic, statistic.fewest * ~np.isnan(values))
        return samples.axes.reduced(values.copy(), keepdims)

    def test(
        self,
        statistics: Sequence[Statistic],
        simulation: Simulation,
        *,
        keepdims: bool = False,
        details: bool = False,
    ) -> tuple[dict[str, TestResult], dict[str, Outcome]]:
        """Each test's result by its name, and its outcome, with `details` if they are asked for."""
        samples = self.prepared
        for statistic in statistics:
            check_rows(samples, statistic)
        check_near_ties(samples)
        sample = samples.for_tests()
        tests = Tests(joined(statistics, tied=sample.ties.spread), details)
        outcomes, observed = run_tests(simulation.draws, tests, sample, sample.reference)
        for statistic, design in zip(tests.statistics, observed.designs, strict=False):
            check_rows(samples, statistic, np.ravel(design.rows))
        results = results_from(outcomes, statistics, samples, self.family, simulation, keepdims)
        return results, outcomes

    def tail_index_bound(
        self, tests: Tests, name: str, grid: np.ndarray, confidence: float, simulation: Simulation
    ) -> TailIndexBound:
        """The bound on ξ from the one of these tests that has this name."""
        samples = self.prepared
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

    def fit(self, plan: Plan, max_passes: Count = DEFAULT_PASSES) -> Estimate:
        """Each sample's estimate in the family, which needs ``on_axis``.

        If the method is the default, and ties or overlap spoil its curve, reading that is an error.
        """
        samples = self.prepared
        method = plan.method
        fitted = fitted_by(samples, method, plan.constrained, checks.passes(max_passes))
        notes = notes_on_estimate(fitted, samples, method, plan.constrained)
        refusal = None if plan.by_choice else refusal_of_curve(fitted, samples, method)
        leading = samples.axes.leading
        fitted = fitted._replace(start=samples.start)  # type: ignore[arg-type]
        fitted = jax.tree.map(lambda a: a.reshape(*leading, -1), fitted)
        risks = samples.sample.log_risk is not None
        curve = estimate.Estimate._assemble(fitted, np.float64, plan, risks=risks)
        origin = samples.origin.reshape(leading)
        result = Estimate(curve, origin, notes, samples.given.durations)
        result._length = samples.points()
        result._refusal = refusal
        result._data = f"{samples.n_failures[0]:,} failures among {samples.n[0]:,} units"
        return result

    def band(
        self,
        confidence_level: float,
        simulation: Simulation,
        *,
        in_family: bool,
        pointwise: bool = False,
    ) -> Band:
        """Each sample's bounds, which may assume the family. They need ``on_axis``."""
        samples = self.prepared
        family = self.family if in_family else None
        request = Request.of(confidence_level, None if pointwise else simulation.n_resamples)
        if samples.rounded_origin:
            raise ValueError(ROUNDED_ORIGIN)
        if samples.sample.trim:
            samples.refuse_overlap(UNTRIMMABLE)
        if (samples.times[:, -1] < 1e-290).any():  # XLA reads subnormal numbers as zero
            raise ValueError("x is below 1e-290 throughout, which is too small; change its unit")
        check_near_ties(samples)
        sample = samples.for_tests(rescaled=False)
        if family is None:
            outcome = free_band(simulation.draws, sample, request, np.float64, pointwise=pointwise)
        else:
            outcome = class_band(simulation.draws, sample, request, sample.reference, np.float64)
        finders = (
            partial(about_intervals, np.ravel(outcome.inspected_once)),
            partial(barely_fits, np.ravel(outcome.barely_fits)),
        )
        core = replace(outcome.band, _start=samples.zero)  # type: ignore[arg-type]
        core = jax.tree.map(lambda a: a.reshape(samples.axes.leading + a.shape[1:]), core)
        empty = core.empty.copy() if core.empty.ndim else bool(core.empty)
        return Band(
            empty=empty,
            confidence_level=float(request.confidence),
            family=family,
            n_resamples=simulation.n_resamples,
            seed=simulation.seed,
            start=samples.axes.reduced(samples.reported_start),
            notes=notes_on(samples, *finders),
            _band=core,
            _durations=samples.given.durations,
            pointwise=pointwise,
            _deferred=outcome.deferred,
        )
