"""Newton's method for the coefficients of a linear model of the log risks.

It works on an orthonormal basis of the covariates, so their units, origins and correlations cost it
no digits. A matrix is ``(p, p, lanes)``, and a set of columns ``(p, rows, lanes)``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.native import repeat, while_loop
from iorjax._types import Block, PerLane

_MOST_STEPS = 60
_TOLERANCE = {4: 3e-4, 8: 1e-7}
"""The change in any unit's log risk at which the steps stop, by the bytes in a float."""
_STALLED_STEP = 1e-5
"""So small a step that no longer shrinks is following the error of the search for the baseline."""
_SAFE_STEP = 1e-2
"""So small a step gains, though that error may hide it."""
_LEAST_INFORMATION = {4: 1e-5, 8: 1e-9}
"""For each failure, about a standardised column. Any less cannot be told from rounding."""
_LEAST_RESIDUAL = {4: 1e-4, 8: 1e-6}
"""The share of a column's size that the earlier ones must leave unexplained."""
_LONGEST_STEP = 5.0
"""How much a step may add to a log risk, beyond doubling it."""
_RUNAWAY = 40.0
"""Steps that take a log risk this far, and do not converge, are on their way to infinity."""


class Fault:
    """Why a regression has no result."""

    NONE = np.int32(0)
    INVALID = np.int32(1)
    NO_FAILURES = np.int32(2)
    COLLINEAR = np.int32(3)
    NO_INFORMATION = np.int32(4)
    SEPARATED = np.int32(5)
    NOT_CONVERGED = np.int32(6)
    SMALL_STRATA = np.int32(7)


def times(matrix: Array, vector: Array) -> Array:
    """Σₖ matrix[k]·vector[k] in each lane. As a product, a GPU would keep only three digits."""
    return jnp.sum(matrix * vector[:, None], axis=0)


def _dots(columns: Array, values: Block) -> Array:
    return jnp.sum(columns * values[None], axis=1)


class Basis(NamedTuple):
    """Columns with mean 0 and mean square 1, which span the covariates and are orthogonal."""

    columns: Array
    recipes: Array
    """Each column's coefficients, for the covariates."""
    collinear: Array
    """``(p, lanes)``: which covariates the earlier ones and a constant explain."""

    @staticmethod
    def of(covariates: Array, sizes: Array, used: Block) -> "Basis":
        """By Gram and Schmidt. `sizes` are those of the numbers from which each column was made."""
        count = len(covariates)
        share = divide(used.astype(sizes.dtype), jnp.sum(used, 0, sizes.dtype, keepdims=True))
        columns = divide(jnp.where(used[None], covariates, 0), sizes[:, None])
        columns = jnp.where(used[None], columns - _dots(columns, share)[:, None], 0)
        limits = jnp.finfo(sizes.dtype)
        spread = jnp.sqrt(_dots(columns**2, share))
        least = jnp.maximum(_LEAST_RESIDUAL[sizes.dtype.itemsize] * spread, 4 * limits.eps)
        number = jnp.arange(count, dtype=jnp.int32)[:, None]

        def take_out(k: Array, basis: Basis) -> Basis:
            columns, recipes, collinear = basis
            size = jnp.sqrt(jnp.sum(share * columns[k] ** 2, axis=0))
            lost = size <= least[k]
            factor = jnp.where(lost, 0, 1 / size)[None]
            column, recipe = columns[k] * factor, recipes[k] * factor
            parts = jnp.where(number > k, _dots(columns, share * column), 0)[:, None]
            return Basis(
                (columns - parts * column[None]).at[k].set(column),
                (recipes - parts * recipe[None]).at[k].set(recipe),
                collinear.at[k].set(lost),
            )

        recipes = divide(jnp.eye(count, dtype=sizes.dtype)[..., None], sizes[None])
        return repeat(0, count, take_out, Basis(columns, recipes, jnp.zeros_like(sizes, bool)))


def inverted(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a symmetric matrix, and its pivots, by Gauss and Jordan.

    A pivot is what a column adds to the earlier ones. One that is negative is taken as positive,
    so that a step still leads uphill.
    """
    number = jnp.arange(len(matrix), dtype=jnp.int32)[:, None]

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, pivots = state
        row = matrix[k]
        pivot = jnp.abs(row[k])[None]
        scaled = divide(jnp.where(number == k, -1, row), pivot)
        rest = matrix - row[:, None] * scaled[None]
        return rest.at[k].set(scaled).at[:, k].set(scaled), pivots.at[k].set(row[k])

    swept, pivots = repeat(0, len(matrix), eliminate, (matrix, jnp.zeros_like(matrix[0])))
    return -swept, pivots


class Point(NamedTuple):
    """The log-likelihood at some coefficients, and the step from there."""

    coefficients: Array
    value: PerLane
    inverse: Array
    """Of minus the Hessian."""
    pivots: Array
    step: Array
    converged: PerLane
    """Whether the search for the baseline did."""
    baseline: Block | None


Profile = Callable[[Block], tuple[PerLane, tuple[PerLane, Any]]]
"""Takes log risks to the log-likelihood, whether it converged, and the best baseline or None."""


def _point(profile: Profile, columns: Array, coefficients: Array) -> Point:
    def summed(log_risk: Block) -> tuple[Array, Any]:
        value, more = profile(log_risk)
        return value.sum(), (value, more)

    slopes, curvature, (value, (converged, best)) = jax.linearize(
        jax.grad(summed, has_aux=True), times(columns, coefficients), has_aux=True
    )
    # One column at a time, so that the memory does not grow with their number.
    information = lax.map(lambda column: -_dots(columns, curvature(column)), columns)
    inverse, pivots = inverted((information + information.swapaxes(0, 1)) / 2)
    step = times(inverse, _dots(columns, slopes))
    baseline = None if best is None else best.log_baseline()
    return Point(coefficients, value, inverse, pivots, step, converged, baseline)


class Top(NamedTuple):
    """Where the steps ended."""

    point: Point
    fault: PerLane
    steps: Array


def _reach(columns: Array, coefficients: Array) -> PerLane:
    return jnp.max(jnp.abs(times(columns, coefficients)), axis=0, keepdims=True)


def maximise(
    profile: Profile, columns: Array, failures: PerLane, fault: PerLane, baseline: Block | None
) -> Top:
    """Climb from coefficients of 0, in each lane that has no `fault` yet.

    `baseline` is an example of the profile's, if it has one.
    """
    size = columns.dtype.itemsize
    least = _LEAST_INFORMATION[size] * failures

    def advance(top: Top) -> Top:
        old = top.point
        going = top.fault == Fault.NOT_CONVERGED  # a lane must not depend on its neighbours
        new = _point(profile, columns, old.coefficients + jnp.where(going, old.step, 0))
        noise = 16 * jnp.finfo(columns.dtype).eps * (jnp.abs(new.value) + failures)
        last_reach = _reach(columns, old.step)
        better = ((new.value >= old.value - noise) | (last_reach < _SAFE_STEP)) & new.converged
        better &= jnp.isfinite(new.step).all(axis=0, keepdims=True)

        reach = _reach(columns, new.step)
        allowed = _LONGEST_STEP + _reach(columns, new.coefficients)
        new = new._replace(step=new.step * jnp.where(reach > allowed, allowed / reach, 1))
        flat = (jnp.abs(new.pivots) < least).any(axis=0, keepdims=True)
        stalled = (reach < _STALLED_STEP) & (reach > last_reach / 4)
        there = ((reach < _TOLERANCE[size]) | stalled) & (new.pivots > 0).all(axis=0, keepdims=True)
        fault = jnp.where(there, Fault.NONE, top.fault)
        fault = jnp.where(
            flat, jnp.where(top.steps == 0, Fault.NO_INFORMATION, Fault.SEPARATED), fault
        )

        taken = going & better
        shorter = old._replace(step=jnp.where(going, old.step / 2, old.step))
        point = jax.tree.map(
            lambda a, b: jnp.where(jnp.broadcast_to(taken, a.shape), a, b), new, shorter
        )
        return Top(point, jnp.where(taken, fault, top.fault), top.steps + 1)

    def unfinished(top: Top) -> Array:
        return (top.fault == Fault.NOT_CONVERGED).any() & (top.steps < _MOST_STEPS)

    zero = jnp.zeros_like(columns[:, 0])
    matrix = jnp.zeros((len(zero), *zero.shape), zero.dtype)
    start = Point(zero, zero[:1] - jnp.inf, matrix, zero, zero, zero[:1] > 0, baseline)
    fault = jnp.where(fault == Fault.NONE, Fault.NOT_CONVERGED, fault).astype(jnp.int32)
    top = while_loop(unfinished, advance, Top(start, fault, jnp.int32(0)))
    ran_away = _reach(columns, top.point.coefficients) > _RUNAWAY
    separated = (top.fault == Fault.NOT_CONVERGED) & ran_away
    return top._replace(fault=jnp.where(separated, Fault.SEPARATED, top.fault))
