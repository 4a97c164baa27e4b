"""The curves that a regression predicts, and their bounds.

A unit's log odds, or its log cumulative hazard, is the baseline's level plus its log risk. That is
nearly normal. Its variance is the level's own, plus what the coefficients' error adds through the
risk and through the level.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from iorjax import _checks as checks
from iorjax._band.band import Interval
from iorjax._host.estimate import StepEstimate, points_of
from iorjax._host.likelihood import for_kernel
from iorjax._laws.family import Reference
from iorjax._likelihood.units import Units
from iorjax._regression.solution import Problem, Uncertainty, uncertainty_lanes
from iorjax._runtime.batches import in_calls
from iorjax._stored import public
from iorjax._types import Numbers, PerSample


class Evidence(NamedTuple):
    """What bounds rest on."""

    data: dict[str, Any]
    """The units and covariates as plain values, so that a pickle names no private class."""
    covariance: np.ndarray
    confidence: float

    @staticmethod
    def stored(problem: Problem, max_passes: np.int32) -> dict[str, Any]:
        units = {name: value for name, value in vars(problem.units).items() if name != "reference"}
        whole = problem.copies is None
        return {"units": units, "columns": problem.covariates, "whole": whole, "passes": max_passes}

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


def _jumps(ages: np.ndarray, levels: np.ndarray, known: Uncertainty, rows: slice) -> _Jumps:
    """The finite jumps among these rows."""
    ages, levels, failing = ages[rows], levels[rows], known.failing[rows]
    ends_tie = np.append((ages[1:] > ages[:-1]) | (failing[1:] == 0), True)
    at = np.flatnonzero((failing > 0) & ends_tie & np.isfinite(levels) & np.isfinite(ages))
    slopes = np.stack([slope[rows][at] for slope in known.slopes], axis=1)
    if np.isnan(known.variance[rows][at]).any():
        raise ValueError(
            "these intervals overlap, so the baseline's error is not normal and has no such bounds"
        )
    return _Jumps(
        np.append(-np.inf, ages[at]),
        np.append(-np.inf, levels[at]),
        np.append(0, known.variance[rows][at]),
        np.pad(slopes, ((1, 0), (0, 0))),
    )


def _one_more(
    jumps: _Jumps, ages: np.ndarray, known: Uncertainty, rows: slice, t: np.ndarray
) -> np.ndarray:
    """By what share the last level's odds would grow if one more unit failed at t."""
    ages, at_risk = ages[rows], known.at_risk[rows]
    then = at_risk[np.searchsorted(ages, jumps.ages[-1])]
    now = at_risk[np.minimum(np.searchsorted(ages, t), len(ages) - 1)]
    failures = known.failing[rows][ages == jumps.ages[-1]].sum()
    share = -np.expm1(jumps.levels[-2] - jumps.levels[-1]) / failures
    return share * then / np.maximum(now, 1)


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
        z = special.ndtri((1 + checks.one_level("confidence_level", level)) / 2)
        points = points_of("x", x, self._durations)
        t = points.ravel()
        known = evidence.uncertainty()
        curve = self._curve
        risks = curve._log_risk.reshape(-1, 1)
        centred = self._centred.reshape(len(risks), -1)
        strata = np.zeros(len(risks), int) if curve._stratum is None else curve._stratum.ravel()
        labels = np.zeros(len(curve._ages), int) if curve._strata is None else curve._strata
        low, high = np.full((2, len(risks), len(t)), np.nan)
        for stratum in np.unique(strata):
            own = strata == stratum
            rows = slice(*np.searchsorted(labels, [stratum, stratum + 1]))
            low[own], high[own] = self._levels(rows, known, centred[own], evidence.covariance, z, t)
        with np.errstate(over="ignore"):
            bounds = [
                special.expit(a + risks)
                if curve._model == "odds"
                else -np.expm1(-np.exp(a + risks))
                for a in (low, high)
            ]
        return Interval(*(a.reshape(self._shape + points.shape)[()] for a in bounds))

    def _levels(
        self,
        rows: slice,
        known: Uncertainty,
        centred: np.ndarray,
        covariance: np.ndarray,
        z: float,
        t: np.ndarray,
    ) -> tuple[Any, Any]:
        """Bounds on the baseline's level at t, for these units of one stratum."""
        ages = self._curve._ages
        seen = ages[rows][np.isfinite(ages[rows])]
        if not len(seen):
            return np.nan, np.nan
        jumps = _jumps(ages, self._curve._levels, known, rows)

        def margin(k: np.ndarray, variance: np.ndarray) -> np.ndarray:
            slopes = centred[:, None] + jumps.slopes[k]
            return z * np.sqrt(variance + np.sum(slopes @ covariance * slopes, axis=-1))

        last = len(jumps.ages) - 1
        before = np.searchsorted(jumps.ages, t, "right") - 1
        low = jumps.levels[before] - margin(before, jumps.variance[before])
        high = np.full_like(low, np.inf)
        if last:
            after = np.minimum(np.searchsorted(jumps.ages, t), last)
            more = np.where(t > jumps.ages[-1], _one_more(jumps, ages, known, rows, t), 0)
            variance = (jumps.variance[after] + more**2) / (1 + more) ** 2
            high = jumps.levels[after] + np.log1p(more) + margin(after, variance)
        # Past the last finite jump, a last tie that nobody survived may have begun.
        ends_surely = np.isposinf(self._curve._levels[rows]).any()
        high = np.where(ends_surely & (t > jumps.ages[-1]), np.inf, high)
        high = np.where(t < (seen[0] if self._curve._late else 0), -np.inf, high)
        inside = t <= seen[-1]
        return np.where(inside, low, np.nan), np.where(inside, high, np.nan)
