"""The likelihood's estimate: the best baseline, as the arrays of a curve."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import scaled_expm1
from iorjax._arrays.lanes import kept
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._estimates.fitting import Fitted, PiecewiseOdds, fit_lanes, from_zero
from iorjax._likelihood.expectation import hazard_slope
from iorjax._likelihood.passes import best_rates, search
from iorjax._likelihood.pieces import Partition, lay_out
from iorjax._likelihood.units import Units
from iorjax._samples.prepare.cells import cells_of
from iorjax._samples.sample import ScaledSample
from iorjax._types import Block, Count, Held, PerLane, namespace

_ALL_BUT_SURE = 16.0
"""A cumulative hazard that one unit in nine million survives."""


class Baseline(NamedTuple):
    """The best baseline of each lane. Its odds are exp(`log_risk`) times the `piecewise` ones."""

    piecewise: PiecewiseOdds
    log_risk: PerLane
    scale: PerLane
    """What the times have been multiplied by. NaN for an invalid sample."""
    steep_from: PerLane
    """The time past which the rate would be best at infinity, or infinity if there is none."""
    converged: PerLane


def _steep_rate(layout: Partition, rates: Block) -> PerLane:
    """A finite rate for the unbounded rows, at which any unit all but surely fails in the first."""
    pieces = layout.pieces
    unbounded = layout.times > layout.last_knot
    xi = pieces.reference.shape_parameter(rates)
    odds = jnp.sum(jnp.where(unbounded, 0, rates * pieces.gap), axis=0, keepdims=True)
    inverse_risk = jnp.max(jnp.exp(-pieces.log_risk), axis=0, keepdims=True)
    growth = scaled_expm1(xi, _ALL_BUT_SURE + 0 * odds) / hazard_slope(xi, inverse_risk, odds)
    next_knot = jnp.min(jnp.where(unbounded, layout.times, jnp.inf), axis=0, keepdims=True)
    rate = divide(growth, next_knot - layout.last_knot)
    greatest = float(jnp.finfo(rates.dtype).max) ** 0.9 / jnp.maximum(layout.times[-1:], 1)
    return jnp.maximum(jnp.where(rate < greatest, rate, greatest), rates[-1:])


def _with_first_instant(units: Units[Array]) -> tuple[Units[Array], PerLane]:
    """The units with age 0 drawn out to a cell, in the lanes where some fail then, and its width.

    A decreasing family lets a share fail at once. That is a first piece which is too short for
    any other time to notice, and so steep that the family puts no limit on it.
    """
    assert units.low is not None
    live = units.weights > 0
    ages = lax.stop_gradient(jnp.where(units.low > 0, units.low, units.high))
    first_age = jnp.min(jnp.where(live & (ages > 0), ages, jnp.inf), axis=0, keepdims=True)
    at_zero = live & (units.high == 0)
    atom = jnp.any(at_zero & units.failed, axis=0, keepdims=True) & (first_age < jnp.inf)
    instant = jnp.where(atom, first_age * jnp.finfo(ages.dtype).eps, 0)
    return replace(units, high=jnp.where(at_zero, instant, units.high)), instant


def _after_atom(units: Units[Array]) -> tuple[Units[Array], PerLane]:
    """Of exact times with equal risks: the units that outlive age 0, and the odds at that age.

    The likelihood then falls into two factors, so the atom is the observed share. That spares
    exact times the passes for cells, which are several times slower.
    """
    weights = jnp.where(units.weights > 0, units.weights, 0)
    at_once = units.failed & (units.high == 0)
    failing, others = (
        jnp.sum(weights, axis=0, keepdims=True, where=a) for a in (at_once, ~at_once)
    )
    odds = units.reference.odds(jnp.log1p(divide(failing, others)))
    return replace(units, failed=units.failed & ~at_once), odds


def with_room_for_atom(units: Units[Held]) -> Units[Held]:
    """Units whose risks differ, with the cells that an atom then needs, if only of no width."""
    exact = units.low is None and not units.reference.increasing
    return replace(units, low=units.high) if exact else units


def baseline_lanes(units: Units[Array], path: Path, max_passes: Count) -> Baseline:
    """Run the passes, and integrate their rates over time."""
    instant = atom = None
    if not units.reference.increasing:
        if units.low is None:
            units, atom = _after_atom(units)
        else:
            units, instant = _with_first_instant(units)
    layout = lay_out(units, path)
    found = kept(search(layout.pieces, layout.first_growth, max_passes, path))
    rates = best_rates(path, found, layout.pieces)
    unbounded = layout.times > layout.last_knot
    if units.low is not None:
        steep = _steep_rate(lax.stop_gradient(layout), lax.stop_gradient(rates))
        rates = jnp.where(unbounded, steep, rates)
    odds = cumsum(rates * layout.pieces.gap, path)
    if atom is not None:  # a reference that has survived to some odds is the same, rescaled
        factor = 1 + units.reference.shape_parameter(atom) * atom
        odds = atom * jnp.exp(-layout.log_unit) + factor * odds
        rates *= factor
    valid = layout.valid & jnp.isfinite(odds[-1:])
    # A curve takes the rate to the right of a time, but a failure has the rate of the piece that
    # it ends. So each piece is made to end just after its knot.
    times = layout.times * (1 + jnp.finfo(odds.dtype).eps)
    if instant is not None:  # it shrinks back to age 0, where its odds become a jump
        at_once = (layout.times <= instant * layout.scale) & (instant > 0)
        times = jnp.where(at_once, 0, times)
        rates = jnp.where(at_once, 0, rates)
    rates = jnp.concatenate([rates, rates[-1:]])
    return Baseline(
        piecewise=PiecewiseOdds(from_zero(times), from_zero(odds), rates),
        log_risk=layout.log_unit,
        scale=jnp.where(valid, layout.scale, jnp.nan),
        steep_from=jnp.where(unbounded[-1:], layout.last_knot, jnp.inf),
        converged=found.converged & valid,
    )


def with_baseline(fitted: Fitted, baseline: Baseline, chosen: Any) -> Fitted:
    """The paper's estimate, with the baseline for its curve in the `chosen` lanes.

    It keeps its empirical CDF. The arrays are ``(rows, lanes)``, of JAX or of NumPy, and both
    scales start from the same unit of time.
    """
    xp = namespace(fitted.scale)
    rows = max(len(baseline.piecewise.times), len(fitted.piecewise.times))

    def choose(of_baseline: Any, of_paper: Any) -> Any:
        both = (xp.pad(a, ((0, rows - len(a)), (0, 0)), "edge") for a in (of_baseline, of_paper))
        return xp.where(chosen, *both)

    conversion = xp.where(chosen, baseline.scale / fitted.scale, 1)
    steep_from = xp.where(chosen, baseline.steep_from, xp.inf)
    end = fitted.end * conversion
    return fitted._replace(
        piecewise=PiecewiseOdds._make(map(choose, baseline.piecewise, fitted.piecewise)),
        scale=fitted.scale * conversion,
        end=xp.where(steep_from < end, steep_from, end),
        atom=fitted.atom & ~chosen,
        ages=fitted.piecewise.times * conversion,
        log_risk=xp.where(chosen, baseline.log_risk, 0),
        converged=baseline.converged | ~chosen,
    )


def by_default(sample: Any) -> Any:
    """The lanes of a block that get the likelihood unasked: its cells overlap, and ξ ≥ 0."""
    xi = sample.reference.xi
    return sample.overlap if xi is None else sample.overlap & (xi >= 0)


def likelihood_fit_lanes(
    sample: ScaledSample, path: Path, max_passes: Count, *, everywhere: bool
) -> Fitted:
    """The likelihood's estimate: in all lanes, or else in those that get it `by_default`."""
    fitted = fit_lanes(sample, path, constrained=True)
    chosen = jnp.ones_like(sample.valid) if everywhere else by_default(sample)
    units = Units.of_sample(sample, cells_of(sample, path) if sample.ties.spread else None)
    units = replace(units, failed=units.failed & chosen)  # with no failures, one pass is enough
    if sample.log_risk is not None:
        units = with_room_for_atom(units)
    baseline = baseline_lanes(units, path, max_passes)
    # NaN in a lane that is not chosen would reach that lane's derivative.
    scale = jnp.where(chosen, baseline.scale, 1) * sample.scale
    return with_baseline(fitted, baseline._replace(scale=scale), chosen)
