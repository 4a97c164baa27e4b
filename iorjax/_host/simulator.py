"""Tests and bands of several samples, which share a seed and any null that they have in common."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from iorjax._band.band import Interval
from iorjax._choices import Against
from iorjax._host.results import TailIndexBound, TestResult, Violations
from iorjax._host.sample import OneSample
from iorjax._host.settings import Simulation
from iorjax._inference.tests import Outcome, Tests
from iorjax._laws.family import FamilyLike
from iorjax._samples.risk import Design
from iorjax._simulate.null import simulate_null
from iorjax._simulate.staged import can_be_staged, check_stages
from iorjax._statistics.choice import choose
from iorjax._statistics.protocol import Statistic
from iorjax.numpy._band import Band, band_of
from iorjax.numpy._hypotheses.bound import bound_of
from iorjax.numpy._hypotheses.tests import results_of
from iorjax.numpy._hypotheses.violations import locate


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
        self._simulation = simulation._replace(known={})
        self._stages = stages
        self.seed = self._simulation.seed

    def pvalue(self, sample: OneSample, name: str) -> float:
        """The p-value of one test."""
        results, _ = results_of(sample._samples, sample.family, choose([name]), self._simulation)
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
            name: locate(sample._samples, results[name], outcomes[name], significance)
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
        return bound_of(sample._samples, tests, name, xi, confidence, simulation)

    def class_band(self, sample: OneSample, confidence_level: float) -> Band:
        """The band that assumes the sample's family."""
        return band_of(sample._samples, sample.family, confidence_level, self._simulation)

    def free_band(self, sample: OneSample, confidence_level: float, pointwise: bool) -> Band:
        """The bounds that assume no family."""
        return band_of(sample._samples, None, confidence_level, self._simulation, pointwise)

    def _results(
        self, sample: OneSample, statistics: tuple[Statistic, ...]
    ) -> tuple[dict[str, TestResult], dict[str, Outcome]]:
        simulation = self._simulation.in_stages(self._stages, statistics)
        rows = sample._samples.sample
        run = partial(
            results_of, sample._samples, sample.family, statistics, simulation, details=True
        )
        slowest = statistics[-1]
        null_waits = rows.failed is not None or simulation.stop_after is not None
        if not null_waits or simulation.known or not slowest.evened:
            return run()
        # The null must wait for the life table. But an evened table's null runs the program of a
        # complete sample, which is slow to compile, so one replicate of it starts now.
        size = max(sample.n_failures, slowest.fewest)
        draws = simulation._replace(n_resamples=1, known=None).draws
        design = Design(np.int32(size), np.int32(size))
        rehearse = partial(simulate_null, draws, slowest, design, size, rows.reference)
        _, found = simulation.driver.together(rehearse, run)
        return found


def all_bounds(band: Band, ages: np.ndarray) -> dict[str, Interval[np.ndarray]]:
    """The bounds on every function of age, by its name."""
    # The program that gives the CDF's bounds gives all the others with them.
    return band._evaluate_alike("cdf", ages)


def calls_for(
    names: Sequence[str], norm: float, against: Against, stages: int | None
) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """The calls of `null_distribution` or `power` that give these statistics.

    Each is its ``statistic``, which is None for KT and KS together, and all its arguments.
    """
    given = {"norm": norm, "against": against}
    statistics = choose(names, norm, against)
    check_stages(stages, statistics)
    for statistic in statistics:
        name = statistic.names[0] if len(statistic.names) == 1 else None
        read = {option for one in statistic.names for option in statistic.provides[one]}
        arguments = {"statistic": name, "stages": stages if can_be_staged(statistic) else None}
        yield name, arguments | {option: given[option] for option in read}
