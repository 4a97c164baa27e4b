"""What ``iorjax fit`` finds in each group: its estimates, and the numbers read off them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iorjax._choices import Method
from iorjax._cli import library
from iorjax._cli.analysis import Analysed, Skipped
from iorjax._cli.flags import FitFlags
from iorjax._cli.formats import Fields
from iorjax._cli.source import Loaded

if TYPE_CHECKING:
    from iorjax.numpy import Band, Estimate, SmoothEstimate

SIGNIFICANCE = 0.05
"""The level at which the class is tested."""
BOUNDED = ("cdf", "sf", "hazard", "odds", "odds_rate")
"""The columns that get bounds which assume the class."""
_METHODS = ("cdf", "sf", "pdf", "hazard", "odds", "odds_rate")
Arrays = dict[str, np.ndarray]
"""The columns of a table, by name."""


class Life(NamedTuple):
    """The age by which some share of the units fails, such as B10, or else the mean life."""

    name: str
    observed: float
    """Its value with no class."""
    time: float
    """Its value in the class."""
    free_bounds: tuple[float, ...]
    """The low and the high bound with no class. There are none without ``--confidence``."""
    class_bounds: tuple[float, ...]
    failed: float = math.nan
    """The share, unless this is the mean."""
    up_to: float = math.inf
    """The age at which the mean stops."""

    @property
    def label(self) -> str:
        if self.name == "mean":
            return f"mean up to {self.up_to:.6g}"
        return f"{self.name} ({100 * self.failed:g}% failed)"

    def fields(self) -> Fields:
        fields: Fields = {"name": self.name, "failed": self.failed}
        if self.name == "mean":
            fields = {"up_to": self.up_to}
        fields |= {"time": self.time, "observed": self.observed}
        fields |= zip(("low", "high"), self.class_bounds, strict=False)
        fields |= zip(("free_low", "free_high"), self.free_bounds, strict=False)
        return fields


class ClassCheck(NamedTuple):
    """Whether the data allow the class, under the names in the JSON."""

    pvalue: float | None
    """None if no test could be run."""
    rejected: bool
    empty: bool
    """Whether no member of the class fits inside the band."""


class CauseShares(NamedTuple):
    """The share that does fail of the chosen cause, while the others take theirs."""

    curve: "library.RecordedIncidence | None"
    """None if the records do not show it."""
    confidence: float | None

    def columns(self, times: np.ndarray) -> Arrays:
        names = ["incidence", *(("incidence_low", "incidence_high") if self.confidence else ())]
        if self.curve is None:
            return dict.fromkeys(names, np.full(len(times), np.nan))
        bounds = self.curve.bounds(times, self.confidence) if self.confidence else ()
        return dict(zip(names, (self.curve.cdf(times), *bounds), strict=True))


class Fit(NamedTuple):
    """One group's estimates. The bands are None without ``--confidence``."""

    sample: "library.OneSample"
    observed: "Estimate"
    """The estimate whose `ecdf` is reported."""
    curve: "Estimate | SmoothEstimate"
    """The estimate that assumes the class, smoothed if the flags ask for that."""
    free_band: "Band | None" = None
    """The band that assumes no class."""
    class_band: "Band | None" = None
    causes: "CauseShares | None" = None
    """None unless the file has other causes of failure."""

    @property
    def last_age(self) -> float:
        return float(self.sample.first_age + self.sample.span)


class FittedGroup(NamedTuple):
    sample: Analysed
    fit: Fit
    method: Method
    check: ClassCheck | None
    """None without ``--confidence``."""
    lives: list[Life]
    """The mean is the last. There are none without ``--lives`` or ``--confidence``."""
    table: Arrays

    @property
    def class_fails(self) -> bool:
        return self.check is not None and (self.check.rejected or self.check.empty)

    def fields(self) -> Fields:
        fields = self.sample.fields() | {"method": self.method}
        if self.check is not None:
            fields |= self.check._asdict()
        if self.lives:
            *lives, mean = (life.fields() for life in self.lives)
            fields |= {"lives": lives, "mean": mean}
        return fields


class FitResult(NamedTuple):
    """All that the report, the JSON, the CSV and the picture are made from."""

    flags: FitFlags
    data: Loaded
    seed: int
    groups: list[FittedGroup]
    skipped: list[Skipped]

    @property
    def class_name(self) -> str:
        """Its short name, such as IOR."""
        return library.describe(self.groups[0].fit.sample.family).name


def table(fit: Fit, group_name: str | None, times: np.ndarray) -> Arrays:
    """The columns of one group, with a row for each time. Rows before the start hold NaN."""
    sample = fit.sample
    columns = {"ecdf": fit.observed.ecdf(times)}
    if sample.n_failures == 0:  # and so there is no estimate
        columns["ecdf"] = np.where(times - sample.first_age <= sample.span, 0.0, np.nan)
    columns |= {method: getattr(fit.curve, method)(times) for method in _METHODS}
    if hasattr(fit.curve, "bandwidth"):
        columns["bandwidth"] = np.full(len(times), fit.curve.bandwidth)
    if fit.class_band is not None and fit.free_band is not None:
        bounds = library.all_bounds(fit.class_band, times) | {"ecdf": fit.free_band.cdf(times)}
        for name in (*BOUNDED, "ecdf"):
            low, high = bounds[name]
            columns[f"{name}_low"] = low
            columns[f"{name}_high"] = high

    if fit.causes is not None:
        columns = fit.causes.columns(times) | columns

    labels: Arrays = {}
    if group_name is not None:
        labels["group"] = np.full(len(times), group_name, object)
    labels["time"] = times
    starts_late = sample.first_age > sample.origin
    unknown = starts_late & (times < sample.first_age)
    return labels | {name: np.where(unknown, np.nan, values) for name, values in columns.items()}


def _observed_life(observed: "Estimate", share: float) -> float:
    """The first age at which the observed share of failures reaches `share`, or NaN."""
    reached = observed.probabilities >= share * (1 - 1e-12)  # allowing for rounding
    ages = observed.knots[reached]
    return ages[0] if len(ages) else np.nan


def lives(fit: Fit, percentages: Sequence[float]) -> list[Life]:
    """The age by which each of these percentages fails."""
    shares = np.divide(percentages, 100)
    start = fit.observed.knots[0]
    hair = 1e-8 * (fit.last_age - start)

    def bounds(band: "Band | None") -> list[tuple[float, ...]]:
        if band is None:
            return [()] * len(shares)
        low, high = band.ppf(shares)
        # A cell that opens at the start begins a hair after it, which is no bound to report.
        return list(zip(np.where(low - start < hair, start, low), high, strict=True))

    times = fit.curve.ppf(shares)
    class_bounds = bounds(fit.class_band)
    free_bounds = bounds(fit.free_band)
    return [
        Life(
            name="median" if percent == 50 else f"B{percent:g}",
            observed=_observed_life(fit.observed, shares[i]),
            time=times[i],
            free_bounds=free_bounds[i],
            class_bounds=class_bounds[i],
            failed=shares[i],
        )
        for i, percent in enumerate(percentages)
    ]


def _observed_mean(fit: Fit, end: float) -> float:
    """The mean life up to `end`, from the area under the observed survival curve."""
    if fit.sample.n_failures == 0:
        return end
    ages = fit.observed.knots
    edges = np.minimum(np.append(ages, end), end)
    surviving = 1 - fit.observed.probabilities
    return ages[0] + np.diff(edges) @ surviving


def mean_life(fit: Fit) -> Life:
    """The mean life, up to the last age observed."""
    end = fit.last_age

    def bounds(band: "Band | None") -> tuple[float, ...]:
        return () if band is None else tuple(map(float, band.mean(end)))

    return Life(
        name="mean",
        observed=_observed_mean(fit, end),
        time=float(fit.curve.mean(end)),
        free_bounds=bounds(fit.free_band),
        class_bounds=bounds(fit.class_band),
        up_to=end,
    )
