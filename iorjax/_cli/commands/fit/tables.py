"""The numbers that ``iorjax fit`` reads off one group's estimate: its table, and its lives.

A *life* is the age by which some share of the units fails, such as B10 or the median.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iorjax import _host as library
from iorjax._cli.analysis import Fields
from iorjax._cli.commands.fit.report import BOUNDED

if TYPE_CHECKING:
    from iorjax.numpy import Band, Estimate, SmoothEstimate

_METHODS = ("cdf", "sf", "pdf", "hazard", "odds", "odds_rate")


class Fit(NamedTuple):
    """Everything that is known of one group. The bands are None without ``--confidence``."""

    sample: "library.OneSample"
    observed: "Estimate"
    """The estimate whose `ecdf` is reported."""
    curve: "Estimate | SmoothEstimate"
    """The estimate that assumes the class, smoothed if the flags ask for that."""
    free_band: "Band | None" = None
    """The band that assumes no class."""
    class_band: "Band | None" = None


def table(fit: Fit, group_name: str | None, times: np.ndarray) -> Fields:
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

    labels: Fields = {}
    if group_name is not None:
        labels["group"] = np.full(len(times), group_name, object)
    labels["time"] = times
    starts_late = sample.first_age > sample.origin
    unknown = starts_late & (times < sample.first_age)
    return labels | {name: np.where(unknown, np.nan, values) for name, values in columns.items()}


def _last_age(fit: Fit) -> float:
    return float(fit.sample.first_age + fit.sample.span)


def _bands(fit: Fit) -> dict[str, "Band"]:
    """The bands that were computed, by the prefix of their fields in the JSON output."""
    bands = {"": fit.class_band, "free_": fit.free_band}
    return {prefix: band for prefix, band in bands.items() if band is not None}


def _observed_life(observed: "Estimate", share: float) -> float:
    """The first age at which the observed share of failures reaches `share`, or NaN."""
    reached = observed.probabilities >= share * (1 - 1e-12)  # allowing for rounding
    ages = observed.knots[reached]
    return ages[0] if len(ages) else np.nan


def lives(fit: Fit, percentages: Sequence[float]) -> list[Fields]:
    """The JSON fields of the age by which each of these percentages fails."""
    shares = np.divide(percentages, 100)
    columns: Fields = {
        "name": ["median" if percent == 50 else f"B{percent:g}" for percent in percentages],
        "failed": shares,
        "time": fit.curve.ppf(shares),
        "observed": [_observed_life(fit.observed, share) for share in shares],
    }
    start = fit.observed.knots[0]
    hair = 1e-8 * (_last_age(fit) - start)
    for prefix, band in _bands(fit).items():
        low, high = band.ppf(shares)
        # A cell that opens at the start begins a hair after it, which is no bound to report.
        columns[f"{prefix}low"] = np.where(low - start < hair, start, low)
        columns[f"{prefix}high"] = high
    return [{name: values[i] for name, values in columns.items()} for i in range(len(shares))]


def _observed_mean(fit: Fit, end: float) -> float:
    """The mean life up to `end`, from the area under the observed survival curve."""
    if fit.sample.n_failures == 0:
        return end
    ages = fit.observed.knots
    edges = np.minimum(np.append(ages, end), end)
    surviving = 1 - fit.observed.probabilities
    return ages[0] + np.diff(edges) @ surviving


def mean_life(fit: Fit) -> Fields:
    """The JSON fields of the mean life, up to the last age observed."""
    end = _last_age(fit)
    mean: Fields = {"up_to": end, "time": fit.curve.mean(end), "observed": _observed_mean(fit, end)}
    for prefix, band in _bands(fit).items():
        low, high = band.mean(end)
        mean[f"{prefix}low"] = low
        mean[f"{prefix}high"] = high
    return mean
