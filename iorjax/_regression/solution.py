"""A block of regressions, from its units to its coefficients and their covariance."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import add_to_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._estimates.steps import Steps
from iorjax._likelihood.order import Ordered, counted, in_order, total
from iorjax._likelihood.profile import best_in_class, best_of_any_shape, likelihood_lanes
from iorjax._likelihood.spans import spans_of
from iorjax._likelihood.units import Units
from iorjax._regression.concordance import concordance_of
from iorjax._regression.newton import Basis, Fault, Point, inverted, maximise, times
from iorjax._types import Block, Count, PerLane

_SLIGHT_BIAS = 0.02
"""A share of a coefficient that is too small to stop for."""
_MOST_BIAS = 0.5
"""In standard errors. With this bias a 95% interval covers 92% of the time."""


class Problem(NamedTuple):
    """What is regressed on what."""

    units: Units[Any]
    covariates: tuple[Any, ...]
    """A column for each."""
    copies: Any = None
    """If weights may have fractions: how many units share each row's weight."""


class Solution(NamedTuple):
    """The arrays of a regression. Those that have p rows have one for each covariate."""

    coefficients: Block
    covariance: Block
    """Its p² entries, row by row."""
    log_likelihood: PerLane
    concordance: PerLane
    centre: Block
    """The covariates of the unit whose curve is the baseline."""
    log_risk: Block
    steps: Steps | None
    """None in a class."""
    fault: PerLane
    blame: Block
    """For each covariate, a number that is largest where the `fault` lies."""


def _standardised(rows: Ordered, covariates: Array, used: Block, path: Path) -> Basis:
    # Only the differences within a stratum count. These are exactly 0 for a constant.
    leaders = rows.leaders(path)
    if rows.strata is not None:  # from the rows' order to the units'
        leaders = add_to_rows(jnp.where(rows.exits, leaders, 0), rows.source, len(used))
    differences = covariates - jax.vmap(take_rows, (0, None))(covariates, leaders)
    return Basis.of(differences, jnp.max(jnp.abs(covariates), axis=1), used)


def _scores(problem: Problem, basis: Basis, top: Point, path: Path, max_passes: Count) -> Array:
    """Each row's part in the slopes of the profile, ``(p, rows, lanes)``."""
    units = problem.units

    def value(log_risk: Block, factors: Block) -> Array:
        changed = replace(units, log_risk=log_risk, weights=units.weights * factors)
        return likelihood_lanes(changed, path, max_passes)[0].sum()

    log_risk = times(basis.columns, top.coefficients)
    ones = jnp.ones_like(log_risk)
    _, scores_along = jax.linearize(lambda at: jax.grad(value, 1)(at, ones), log_risk)
    return lax.map(scores_along, basis.columns)


def _from_scores(scores: Array, weights: Block) -> Array:
    """The covariance from the squares of the scores (Zeng, Gao and Lin, Biometrika 104, 2017).

    Where cells overlap, the baseline's few jumps follow the noise, and the Hessian takes their ages
    as known. Its intervals are then too short.
    """
    return inverted(lax.map(lambda a: jnp.sum(divide(a, weights)[None] * scores, 1), scores))[0]


def _sandwich(problem: Problem, scores: Array, top: Point, otherwise: Array) -> Array:
    """The covariance for weights that are not numbers of units, from each unit's influence.

    That is Binder's estimate (Biometrika 79, 1992). Whole weights keep the one given `otherwise`.
    """
    units = problem.units
    influence = lax.map(lambda row: times(scores, row), top.inverse)
    spread = lax.map(lambda a: jnp.sum(divide(a, problem.copies)[None] * influence, 1), influence)
    fractions = jnp.any(divide(units.weights, problem.copies) % 1 != 0, axis=0)
    return jnp.where(fractions[None, None], spread, otherwise)


def _biased_by_strata(rows: Ordered, opens: Block, z: Array, path: Path) -> PerLane:
    """Whether fitting a baseline's odds to each stratum moves a coefficient by much of its error.

    Each further stratum costs the coefficients about one unit's share of their size, and more
    strata of the same size do not cure that (Neyman and Scott's problem). Cox's model has no such
    bias. `z` is each coefficient over its standard error.
    """
    units, failing = rows.from_here_on((jnp.where(rows.exits, rows.units, 0), rows.failing), path)
    telling = opens & (failing > 0) & (units > 1)
    bias = divide(total(telling.astype(z.dtype)) - 1, total(jnp.where(telling, units, 0)))
    return (bias > _SLIGHT_BIAS) & (bias * jnp.max(jnp.abs(z), axis=0, keepdims=True) > _MOST_BIAS)


def regress_lanes(problem: Problem, path: Path, max_passes: Count) -> Solution:
    """Fit each lane. One with a fault has NaN for every result."""
    units = problem.units
    rows = in_order(units, path)
    used = counted(units) & rows.valid
    covariates = jnp.where(used[None], jnp.stack(problem.covariates), 0)
    basis = _standardised(rows, covariates, used, path)

    def profile(log_risk: Block) -> tuple[PerLane, tuple[PerLane, Any]]:
        if units.any_shape is None:
            value, converged = best_in_class(units, log_risk, path, max_passes)
            return value, (converged, None)
        best = best_of_any_shape(units, rows, log_risk, path, max_passes)
        return best.value(), (best.converged, best)

    failures = total(rows.failing) / rows.weight_scale
    fault = jnp.where(basis.collinear.any(axis=0, keepdims=True), Fault.COLLINEAR, Fault.NONE)
    fault = jnp.where(failures > 0, fault, Fault.NO_FAILURES)
    fault = jnp.where(rows.valid, fault, Fault.INVALID)
    like_baseline = None if units.any_shape is None else jnp.zeros_like(rows.times)
    top, fault, _ = maximise(profile, basis.columns, failures, fault, like_baseline)

    inverse = top.inverse
    in_cells = units.any_shape is not None and units.low is not None
    if in_cells or problem.copies is not None:
        scores = _scores(problem, basis, top, path, max_passes)
    if in_cells:
        overlap = spans_of(units, rows, rows.times, path).overlap()
        inverse = jnp.where(overlap[None], _from_scores(scores, units.weights), inverse)
    if problem.copies is not None:
        inverse = _sandwich(problem, scores, top, inverse)
    half = jax.vmap(times, (None, 0))(basis.recipes, inverse)
    covariance = jax.vmap(times, (None, 1))(basis.recipes, half)
    coefficients = times(basis.recipes, top.coefficients + top.step)
    if units.any_shape == "odds" and rows.opens is not None:
        z = coefficients / jnp.sqrt(jnp.diagonal(covariance).T)
        biased = (fault == Fault.NONE) & _biased_by_strata(rows, rows.opens, z, path)
        fault = jnp.where(biased, Fault.SMALL_STRATA, fault)

    centre = divide(jnp.sum(covariates, axis=1), total(used.astype(covariates.dtype)))
    log_risk = jnp.where(used, times(covariates - centre[:, None], coefficients), 0)
    fine = fault == Fault.NONE
    steps = None
    if top.baseline is not None:  # it goes with the basis, whose risks differ by a constant
        shift = log_risk - times(basis.columns, top.coefficients + top.step)
        levels = top.baseline - take_rows(shift, rows.leaders(path))
        steps = Steps.of(rows, jnp.where(fine, levels, jnp.nan), top.converged, path)

    spreads = jnp.max(jnp.abs(jnp.where(used[None], covariates - centre[:, None], 0)), axis=1)
    blame = jnp.abs(times(basis.recipes, top.step)) * spreads
    blame = jnp.where(fault == Fault.NO_INFORMATION, -jnp.abs(top.pivots), blame)
    blame = jnp.where(fault == Fault.COLLINEAR, basis.collinear.astype(blame.dtype), blame)

    def if_fine(values: Array) -> Array:
        return jnp.where(fine, values, jnp.nan)

    return Solution(
        coefficients=if_fine(coefficients),
        covariance=if_fine(covariance.reshape(-1, covariance.shape[-1])),
        log_likelihood=if_fine(top.value),
        concordance=if_fine(concordance_of(rows, log_risk, path)),
        centre=centre,
        log_risk=if_fine(log_risk),
        steps=steps,
        fault=fault,
        blame=blame,
    )


class Uncertainty(NamedTuple):
    """A baseline of any shape, and how sure it is, in the rows of `Ordered`."""

    ages: Block
    levels: Block
    strata: Block
    variance: Block
    """That of each level, if the coefficients were known."""
    slopes: tuple[Block, ...]
    """Each level's derivative in each coefficient."""
    failing: Block
    at_risk: Block


def uncertainty_lanes(problem: Problem, path: Path, max_passes: Count) -> Uncertainty:
    """The units must have their fitted risks, and the covariates be measured from the centre."""
    units = problem.units
    rows = in_order(units, path)

    def levels(log_risk: Block) -> tuple[Block, Any]:
        best = best_of_any_shape(units, rows, log_risk, path, max_passes)
        return best.log_baseline(), best

    at_fit, slope_along, best = jax.linearize(levels, units.log_risk, has_aux=True)
    slopes = lax.map(slope_along, jnp.where(counted(units)[None], jnp.stack(problem.covariates), 0))
    # Here a failure is at risk up to the end of its cell.
    exits = jnp.maximum(rows.leaving, rows.failing)
    leaving = jnp.where(rows.exits, exits, jnp.minimum(rows.leaving, 0))
    at_risk = rows.from_here_on(leaving, path) / rows.weight_scale
    return Uncertainty(
        ages=rows.times,
        levels=at_fit,
        strata=jnp.zeros_like(rows.order) if rows.strata is None else rows.strata,
        variance=best.variance(),
        slopes=tuple(slopes),
        failing=rows.failing / rows.weight_scale,
        at_risk=at_risk,
    )
