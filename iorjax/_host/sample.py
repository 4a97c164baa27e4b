"""One sample, prepared once, of which several questions can be asked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from iorjax._choices import Method
from iorjax._estimates.method import settled_method
from iorjax._host.estimate import Estimate
from iorjax._host.input import Arguments, Prepared, earliest_start_of, prepared
from iorjax._host.rates import Rates, observed_rates
from iorjax._host.settings import Simulation
from iorjax._laws.family import Family, Reference
from iorjax.numpy._fit import by_likelihood, fit_samples, spoiled_by_overlap
from iorjax.numpy._groups import Comparison, compare_numbered


def earliest_start(times: np.ndarray, **options: Any) -> float:
    """The first age at which a sample with late entry can be estimated and bounded, or infinity."""
    return earliest_start_of(Arguments(times, **options))


class OneSample:
    """A sample in a family, and what is analysed of it once it is trimmed and cut at its start."""

    def __init__(self, samples: Prepared, family: Family) -> None:
        self._samples = samples
        self.family = family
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
        return OneSample(prepared(data, family, on_axis=on_axis, few_failures=few_failures), family)

    def in_family(self, family: Family) -> "OneSample":
        """The same sample, to be tested against another family."""
        # With ξ as an array, the families of one direction share their compiled programs.
        reference = Reference(np.array(family.xi), family.increasing)
        sample = replace(self._samples.sample, reference=reference)
        return OneSample(replace(self._samples, sample=sample), family)

    def elapsed(self, ages: np.ndarray) -> np.ndarray:
        """How long after `first_age` these ages are, rounded just as the sample's own were."""
        start = self._samples.start
        return ages - self.origin - (0 if start is None else start[0])

    def failures(self) -> np.ndarray:
        """How long after `first_age` each failure came, in order."""
        return self._samples.times[self._samples.failures]

    def method(self, asked: Method | None) -> Method:
        """The estimator that `iorjax.numpy.fit` would use, if it were asked for this one."""
        samples = self._samples
        trim = int(samples.sample.trim)
        settled = settled_method(asked, self.family, start=samples.start, trim=trim)
        if asked is None and (refusal := spoiled_by_overlap(samples, settled)):
            raise ValueError(refusal)
        return "likelihood" if by_likelihood(samples, settled)[0] else "paper"

    def estimate(self, method: Method | None = None) -> Estimate:
        """As from `iorjax.numpy.fit`."""
        return fit_samples(self._samples, self.method(method))

    def rates(self, ranges: np.ndarray) -> Rates:
        """The family's rate as the data show it, with a step inside each of these ranges of age."""
        return observed_rates(self._samples, ranges)


def compare_in_order(
    times: np.ndarray,
    names: Sequence[str],
    *,
    up_to: float | None,
    confidence: float,
    exact_censoring: bool,
    n_resamples: int,
    seed: int | None,
    **options: Any,
) -> Comparison:
    """As `iorjax.numpy.compare`, for ``groups`` that are places among these unsorted names."""
    simulation = Simulation.of("ior", n_resamples, seed)
    data = Arguments(times, **options)
    return compare_numbered(data, np.array(names), up_to, confidence, exact_censoring, simulation)
