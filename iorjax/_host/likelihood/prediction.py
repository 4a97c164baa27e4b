"""The curves that a regression predicts, and their bounds.

A unit's log odds, or its log cumulative hazard, is the baseline's level plus its log risk. That is
nearly normal. Its variance is the level's own, plus what the coefficients' error adds through the
risk and through the level.
"""

from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy  # which loads `special` when it is first used, and so spares every start

from iorjax import _checks as checks
from iorjax._band.band import Interval
from iorjax._estimates import steps as core
from iorjax._host.estimate import StepEstimate, points_of
from iorjax._host.likelihood import for_kernel
from iorjax._laws.family import Reference
from iorjax._likelihood.units import Units
from iorjax._regression.solution import Problem, Uncertainty, uncertainty_lanes
from iorjax._runtime.batches import in_calls
from iorjax._stored import public
from iorjax._types import Numbers, PerSample


def _first_rows(curve: core.StepEstimate, strata: Any) -> Any:
    """Where these strata begin among a curve's rows."""
    return 0 if curve._strata is None else np.searchsorted(curve._strata, strata)


def _from_start(
    curve: core.StepEstimate, strata: Any, log_risk: np.ndarray, centred: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log risks of units that reach the curve's start, and their slopes in the coefficients."""
    if curve._bases is None or curve._model == "hazards":
        return log_risk, centred
    log_odds = log_risk + curve._bases[_first_rows(curve, strata)]
    return log_risk - np.logaddexp(0, log_odds), centred * scipy.special.expit(-log_odds)[..., None]


class Evidence(NamedTuple):
    """What bounds rest on."""

    data: dict[str, Any]
    """The units and covariates as plain values, so that a pickle names no private class."""
    covariance: np.ndarray
    confidence: float

    @staticmethod
    def stored(
        problem: Problem, centred: np.ndarray, curve: core.StepEstimate, max_passes: np.int32
    ) -> dict[str, Any]:
        """The `data` of units that have their fitted risks, as they are from the curve's start."""
        units = problem.units
        if units.entry is not None:
            starts = np.asarray(curve._ages[_first_rows(curve, units.strata)])
            log_risk, slopes = _from_start(curve, units.strata, units.log_risk, centred[:, None])
            units = replace(units, entry=np.maximum(units.entry, starts), log_risk=log_risk)
            centred = slopes[:, 0]
        return {
            "units": {name: value for name, value in vars(units).items() if name != "reference"},
            "columns": tuple(centred.T[..., None]),
            "whole": problem.copies is None,
            "passes": max_passes,
        }

    def uncertainty(self) -> Uncertainty:
        """It costs a program of its own, so it is found only when bounds are asked for."""
        if not self.data["whole"]:
            raise ValueError(
                "bounds need whole weights, since fractions do not say how many units there were"
            )
        if "uncertainty" not in self.data:
            units = Units(**self.data["units"], reference=Reference(None, True))
            problem = for_kernel(Problem(units, self.data["columns"]))
            found = in_calls(uncertainty_lanes, problem, self.data["passes"])
            self.data["uncertainty"] = tuple(jax.tree.map(lambda a: a[0], found))
        return Uncertainty(*self.data["uncertainty"])


class _Jumps(NamedTuple):
    """One stratum's baseline, at each of its jumps and before the first."""

    ages: np.ndarray
    levels: np.ndarray
    variance: np.ndarray
    slopes: np.ndarray


def _jumps(rows: Uncertainty) -> _Jumps:
    """The finite jumps among one stratum's rows."""
    ends_tie = np.append((rows.ages[1:] > rows.ages[:-1]) | (rows.failing[1:] == 0), True)
    at = np.flatnonzero((rows.failing > 0) & ends_tie & np.isfinite(rows.levels))
    if np.isnan(rows.variance[at]).any():
        raise ValueError(
            "these intervals overlap, so the baseline's error is not normal and has no such bounds"
        )
    return _Jumps(
        np.append(-np.inf, rows.ages[at]),
        np.append(-np.inf, rows.levels[at]),
        np.append(0, rows.variance[at]),
        np.pad(np.stack([slope[at] for slope in rows.slopes], axis=1), ((1, 0), (0, 0))),
    )


def _one_more(jumps: _Jumps, rows: Uncertainty, t: np.ndarray) -> np.ndarray:
    """By what share the last level's odds would grow if one more unit failed at t."""
    then = rows.at_risk[np.searchsorted(rows.ages, jumps.ages[-1])]
    now = rows.at_risk[np.minimum(np.searchsorted(rows.ages, t), len(rows.ages) - 1)]
    failures = rows.failing[rows.ages == jumps.ages[-1]].sum()
    share = -np.expm1(jumps.levels[-2] - jumps.levels[-1]) / failures
    return share * then / np.maximum(now, 1)


def _level_bounds(
    rows: Uncertainty, centred: np.ndarray, covariance: np.ndarray, z: float, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the baseline's level at t, as some units of one stratum need them."""
    jumps = _jumps(rows)

    def margin(k: np.ndarray, variance: np.ndarray) -> np.ndarray:
        slopes = centred[:, None] + jumps.slopes[k]
        return z * np.sqrt(variance + np.sum(slopes @ covariance * slopes, axis=-1))

    last = len(jumps.ages) - 1
    before = np.searchsorted(jumps.ages, t, "right") - 1
    low = jumps.levels[before] - margin(before, jumps.variance[before])
    if not last:
        return low, np.full_like(low, np.inf)
    after = np.minimum(np.searchsorted(jumps.ages, t), last)
    later = t > jumps.ages[-1]
    more = np.where(later, _one_more(jumps, rows, t), 0)
    variance = (jumps.variance[after] + more**2) / (1 + more) ** 2
    high = jumps.levels[after] + np.log1p(more) + margin(after, variance)
    # Past the last finite jump, a last tie that nobody survived may have begun.
    return low, np.where(later & np.isposinf(rows.levels).any(), np.inf, high)


@public("iorjax.numpy")
class Prediction(StepEstimate):
    """What `Regression.given` returns: some units' curves, as a `StepEstimate` with bounds."""

    _centred: np.ndarray
    _evidence: tuple[Any, ...]

    @staticmethod
    def of(
        baseline: StepEstimate,
        centred: np.ndarray,
        coefficients: np.ndarray,
        strata: np.ndarray | None,
        evidence: Evidence,
    ) -> "Prediction":
        """`centred` has the units' covariates, and `strata` their numbers or NaN."""
        log_risk = np.asarray(centred @ coefficients + (0 if strata is None else 0 * strata))
        curve = baseline._curve._times(log_risk)
        if strata is not None:
            numbers = np.nan_to_num(strata).astype(np.int32)
            curve = replace(curve, _stratum=np.broadcast_to(numbers, log_risk.shape))
        result = Prediction(curve, baseline._origin, (), baseline._durations)
        result._centred = np.broadcast_to(centred, (*log_risk.shape, len(coefficients)))
        result._evidence = tuple(evidence)
        return result

    def given(self, log_risk: Numbers) -> Any:
        """The curves with their risks multiplied by these, which have no bounds."""
        return StepEstimate(self._curve, self._origin, self.notes, self._durations).given(log_risk)

    def bounds(self, x: Numbers, confidence_level: float | None = None) -> Interval[PerSample]:
        """Pointwise bounds on each unit's `cdf`. They are NaN past the data.

        They allow for the errors of both the coefficients and the baseline. Between two failures
        the upper bound is that of the later one. The default level is the regression's.
        """
        evidence = Evidence(*self._evidence)
        level = evidence.confidence if confidence_level is None else confidence_level
        z = scipy.special.ndtri((1 + checks.one_level("confidence_level", level)) / 2)
        points = points_of("x", x, self._durations)
        t = points.ravel()
        known = evidence.uncertainty()
        curve = self._curve
        risks = curve._log_risk.ravel()
        strata = np.zeros(len(risks), int) if curve._stratum is None else curve._stratum.ravel()
        risks, centred = _from_start(curve, strata, risks, self._centred.reshape(len(risks), -1))
        levels = np.full((2, len(risks), len(t)), np.nan)
        for stratum in np.unique(strata):
            ages = curve._ages if curve._strata is None else curve._ages[curve._strata == stratum]
            ages = ages[np.isfinite(ages)]
            if len(ages):
                rows = jax.tree.map(itemgetter(known.strata == stratum), known)
                own = strata == stratum
                found = _level_bounds(rows, centred[own], evidence.covariance, z, t)
                early = t < (0 if curve._bases is None else ages[0])
                levels[:, own] = np.where(t <= ages[-1], np.where(early, -np.inf, found), np.nan)
        levels += risks[:, None]
        with np.errstate(over="ignore"):
            shares = (
                scipy.special.expit(levels)
                if curve._model == "odds"
                else -np.expm1(-np.exp(levels))
            )
        return Interval(*(a.reshape(self._shape + points.shape)[()] for a in shares))
