"""One sample of which several questions are asked, and the simulations that such samples share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from iorjax._choices import Against, Method
from iorjax._estimates import Plan, settled_method
from iorjax._host.band import Band
from iorjax._host.estimate import Estimate
from iorjax._host.fitting import by_likelihood, spoiled_by_overlap
from iorjax._host.input import Arguments, Prepared, earliest_start_of
from iorjax._host.rates import Rates, observed_rates
from iorjax._host.results import TailIndexBound, TestResult, Violations
from iorjax._host.samples import Samples
from iorjax._host.settings import Nulls, Simulation
from iorjax._inference.departures import ages_of, flagged_rows
from iorjax._inference.tests import Outcome, Tests
from iorjax._laws.family import Family, FamilyLike, Reference
from iorjax._samples.risk import Design
from iorjax._samples.sample import Cells
from iorjax._simulate.null import simulate_null
from iorjax._statistics.choice import choose
from iorjax._statistics.protocol import Statistic


def earliest_start(times: np.ndarray, **options: Any) -> float:
    """The first age at which a sample with late entry can be estimated and bounded, or infinity."""
    return earliest_start_of(Arguments(times, **options))


class OneSample(Samples):
    """A sample in a family, and what is analysed of it once it is trimmed and cut at its start."""

    def __init__(self, samples: Prepared, family: Family) -> None:
        super().__init__(samples, family)
        self.n = int(samples.n[0])
        self.n_failures = int(samples.n_failures[0])
        self.origin = float(samples.origin[0])
        self.start = float(samples.reported_start[0])
        """The age on whose survival results are conditional. It is 0 without late entry."""
        self.first_age = float(samples.zero[0])
        """Where the analysis begins on the data's axis: at the origin, or at a later start."""
        self.span = float(samples.end[0])
        """How long after `first_age` the observation ends."""
        self.ties_spread = bool(samples.spread[0])
        self.edges_known = samples.ties.edges_known
        self.in_intervals = samples.ties.stated == "after"
        self.overlap = samples.sample.overlap is not None

    @staticmethod
    def of(
        times: np.ndarray,
        family: Family,
        *,
        on_axis: bool = False,
        few_failures: bool = False,
        **options: Any,
    ) -> "OneSample":
        """Prepare a sample, given the `options` that `iorjax.numpy.family_test` takes for it.

        Estimates and bands need it `on_axis`, and a band can do with `few_failures`.
        """
        data = Arguments(times, **options)
        return OneSample.read(data, family, on_axis=on_axis, few_failures=few_failures)

    def in_family(self, family: Family) -> "OneSample":
        """The same sample, to be tested against another family."""
        # With ξ as an array, the families of one direction share their compiled programs.
        reference = Reference(np.array(family.xi), family.increasing)
        sample = replace(self.prepared.sample, reference=reference)
        return OneSample(replace(self.prepared, sample=sample), family)

    def elapsed(self, ages: np.ndarray) -> np.ndarray:
        """How long after `first_age` these ages are, rounded just as the sample's own were."""
        start = self.prepared.start
        return ages - self.origin - (0 if start is None else start[0])

    def failures(self) -> np.ndarray:
        """How long after `first_age` each failure came, in order."""
        return self.prepared.times[self.prepared.failures]

    def method(self, asked: Method | None) -> Method:
        """The estimator that `iorjax.numpy.fit` would use, if it were asked for this one."""
        samples = self.prepared
        trim = int(samples.sample.trim)
        settled = settled_method(asked, self.family, start=samples.start, trim=trim)
        if asked is None and (refusal := spoiled_by_overlap(samples, settled)):
            raise ValueError(refusal)
        return "likelihood" if by_likelihood(samples, settled)[0] else "paper"

    def estimate(self, method: Method | None = None) -> Estimate:
        """As from `iorjax.numpy.fit`."""
        return self.fit(Plan(self.method(method)))

    def empirical(self) -> Estimate:
        """An estimate of which only the `ecdf` and its knots are to be read. It needs no hull."""
        estimate = self.fit(Plan("paper", constrained=False))
        # So marked, it is evaluated by the program that an `estimate` has.
        estimate._curve = replace(estimate._curve, _constrained=True)
        return estimate

    def rates(self, ranges: np.ndarray) -> Rates:
        """The family's rate as the data show it, with a step inside each of these ranges of age."""
        return observed_rates(self.prepared, ranges)

    def violations(self, test: TestResult, outcome: Outcome, significance: float) -> Violations:
        """Where the sample departs from its family, by a test whose outcome has details."""
        samples = self.prepared
        intervals = np.empty((0, 2))
        if test.pvalue <= significance:
            first, last, terms = (np.asarray(detail[0]) for detail in outcome.details)
            rows = flagged_rows(first, last, terms, outcome.pvalues_of, significance)
            failures = samples.failures[0]
            cells = Cells._make(a[0] for a in samples.cells)
            ages = ages_of(rows, samples.times[0], cells, failures, samples.end[0], samples.ties)
            intervals = samples.zero[0] + ages
        return Violations(intervals, significance, test)


class Simulator:
    """Simulates each null once, however many samples or families need it."""

    def __init__(
        self,
        family: FamilyLike,
        n_resamples: int,
        seed: int | None,
        stages: int | None = None,
        stop_after: int | None = None,
    ) -> None:
        simulation = Simulation.of(family, n_resamples, seed, stop_after=stop_after)
        self._simulation = simulation._replace(nulls=Nulls())
        self._stages = stages
        self.seed = self._simulation.seed

    def pvalue(self, sample: OneSample, name: str) -> float:
        """The p-value of one test."""
        results, _ = sample.test(choose([name]), self._simulation)
        return float(results[name].pvalue)

    def test(
        self,
        sample: OneSample,
        names: Sequence[str],
        significance: float,
        norm: float = math.inf,
        against: Against = "ecdf",
    ) -> tuple[dict[str, TestResult], dict[str, Violations]]:
        """The results of these tests, and from those that can say, where the family fails."""
        statistics = choose(names, norm, against)
        results, outcomes = self._results(sample, statistics)
        locating = [name for one in statistics if one.locates for name in one.names]
        violations = {
            name: sample.violations(results[name], outcomes[name], significance)
            for name in locating
        }
        return results, violations

    def bound(
        self, sample: OneSample, tested: Sequence[str], name: str, xi: np.ndarray, confidence: float
    ) -> TailIndexBound:
        """The bound on ξ from one of the statistics just `tested`, whose programs it shares."""
        statistics = choose(tested)
        simulation = self._simulation.in_stages(self._stages, statistics)
        tests = Tests(statistics, details=True)
        return sample.tail_index_bound(tests, name, xi, confidence, simulation)

    def class_band(self, sample: OneSample, confidence_level: float) -> Band:
        """The band that assumes the sample's family."""
        return sample.band(confidence_level, self._simulation, in_family=True)

    def free_band(self, sample: OneSample, confidence_level: float, pointwise: bool) -> Band:
        """The bounds that assume no family."""
        return sample.band(confidence_level, self._simulation, in_family=False, pointwise=pointwise)

    def _results(
        self, sample: OneSample, statistics: tuple[Statistic, ...]
    ) -> tuple[dict[str, TestResult], dict[str, Outcome]]:
        simulation = self._simulation.in_stages(self._stages, statistics)
        run = partial(sample.test, statistics, simulation, details=True)
        slowest = statistics[-1]
        # The null of a censored sample waits for its life table, and one that stops early for its
        # statistic. An evened null spends most of its first run compiling, so do that meanwhile.
        null_waits = sample.prepared.sample.failed is not None or simulation.stop_after is not None
        is_first_null = not simulation.nulls
        if not (null_waits and is_first_null and slowest.evened):
            return run()
        _, found = simulation.driver.together(
            partial(_compile_null, sample, slowest, simulation), run
        )
        return found


def _compile_null(sample: OneSample, statistic: Statistic, simulation: Simulation) -> None:
    """Simulate one replicate of a complete sample, whose program an evened table's null shares."""
    size = max(sample.n_failures, statistic.fewest)
    draws = simulation._replace(n_resamples=1, nulls=None).draws
    design = Design(np.int32(size), np.int32(size))
    simulate_null(draws, statistic, design, size, sample.prepared.sample.reference)
