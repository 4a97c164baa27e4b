"""The observed curve that a regression expects of some units.

The average of their own curves will not do. A Kaplan–Meier curve follows whichever units are at
risk, so it departs from that average if those that leave early, or enter late, have other risks
than the rest. So the expected curve is built as the observed one is: from age to age, it loses the
share that the units then at risk are expected to lose.

A baseline of any shape is fitted to each stratum's own failures, and in a small stratum it expects
too few of them. All that such a model claims is who fails, given that so many do. So the expected
failures of each stratum and step are scaled to the number that was seen.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iorjax._host.estimate import Estimate
from iorjax._host.likelihood.regression import Regression

_UNITS = 1024
"""How many units' curves are held at once. Every call has this shape, and so shares one program."""
_HAIR = 1 + 1e-9
"""An age is read this much later, since the fit may have joined it to a near tie."""


class Watched(NamedTuple):
    """The rows of a regression that were ever at risk."""

    covariates: Mapping[str, np.ndarray]
    strata: np.ndarray | None
    entry: np.ndarray
    after: np.ndarray
    """The age at which each unit was last seen working."""
    times: np.ndarray
    failed: np.ndarray
    counts: np.ndarray


def _survival(found: Regression, units: Watched, rows: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The survival of these rows' units, each at its own row of ages."""
    covariates = {name: column[rows] for name, column in units.covariates.items()}
    curves = found.given(covariates, strata=None if units.strata is None else units.strata[rows])
    if isinstance(curves, Estimate):
        return curves._evaluate_rows("sf", ages)
    # A stratum's records may end within a step, and at a tie that none of its units survived.
    steps = curves._curve
    curves = copy.copy(curves)
    curves._curve = replace(steps, _sure_at_end=np.ones_like(steps._sure_at_end))
    strata = np.zeros(len(steps._ages), int) if steps._strata is None else steps._strata
    known = np.isfinite(steps._ages)
    ends = np.full(strata[known].max() + 1, -np.inf)
    np.maximum.at(ends, strata[known], steps._ages[known] + curves._origin)
    end = ends[np.zeros(len(rows), int) if steps._stratum is None else steps._stratum][:, None]
    survival = curves._evaluate_rows("sf", np.minimum(ages * _HAIR, end))
    # After an age at which nobody was at risk, the curves are unknown.
    return np.where(units.entry[rows, None] < end, survival, np.nan)


def _at_risk(
    found: Regression, units: Watched, own: np.ndarray, ages: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For these rows and each step: the units at risk at its first failure, and those to fail."""
    rows = np.resize(own, _UNITS)
    points = np.c_[units.after[rows], units.times[rows], np.tile(ages, (_UNITS, 1))]
    low, high, curve = np.split(_survival(found, units, rows, points)[: len(own)], [1, 2], axis=1)
    there = (units.entry[own, None] < firsts) & (units.times[own, None] >= firsts)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A unit that failed between two inspections may or may not have been there still.
        chance = np.where(low > high, ((curve[:, :-1] - high) / (low - high)).clip(0, 1), 1)
        share = np.where(curve[:, :-1] == 0, 1, 1 - curve[:, 1:] / curve[:, :-1])
    at_risk = np.where(there, units.counts[own, None] * chance, 0)
    return at_risk, np.where(there, at_risk * share, 0)


def expected_losses(
    found: Regression, units: Watched, parts: np.ndarray, ages: np.ndarray
) -> np.ndarray:
    """The share of its units at risk that each part is to lose in each step between the `ages`.

    `parts` numbers the units' parts from 0, and the first age lies before every failure.
    """
    failures = np.unique(units.times[units.failed])
    following = np.append(failures, np.inf)[np.searchsorted(failures, ages[:-1], "right")]
    firsts = np.minimum(following, ages[1:])
    steps = np.arange(len(firsts))

    # A *place* is a step in a stratum. Once scaled, only those that hold a failure expect any.
    scaled = found.family is None and not (units.after < units.times).any()
    offsets = np.zeros(len(parts), int)
    if scaled and units.strata is not None:
        offsets = len(steps) * np.unique(units.strata, return_inverse=True)[1]
    failing = (offsets + np.searchsorted(ages, units.times) - 1)[units.failed]
    places = np.union1d(steps, failing)
    seen = np.bincount(np.searchsorted(places, failing), units.counts[units.failed], len(places))

    log_risk = found.log_risk(units.covariates)
    risks = np.exp(log_risk - log_risk.max())
    at_risk = np.zeros((parts.max() + 1, len(steps)))
    expected = np.zeros((len(at_risk), len(places)))
    for first_row in range(0, len(parts), _UNITS):
        own = np.arange(first_row, min(first_row + _UNITS, len(parts)))
        there, to_fail = _at_risk(found, units, own, ages, firsts)
        if scaled:
            # A stratum's curve is flat until enough have entered. Then the risks alone must share
            # out its failures, and this is too small to matter at any other age.
            to_fail += 1e-12 * there * risks[own, None]
        np.add.at(at_risk, parts[own], there)
        rows, step = np.nonzero(to_fail)
        place = offsets[own][rows] + step
        index = np.searchsorted(places, place).clip(max=len(places) - 1)
        amounts = np.where(places[index] == place, to_fail[rows, step], 0)
        np.add.at(expected, (parts[own][rows], index), amounts)
    if scaled:
        total = expected.sum(axis=0)
        expected *= np.divide(seen, total, out=np.zeros_like(total), where=total != 0)
    lost = np.array([np.bincount(places % len(steps), own) for own in expected])
    return np.divide(lost, at_risk, out=np.zeros_like(lost), where=at_risk != 0).clip(max=1)
