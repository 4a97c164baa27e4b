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
from iorjax._core.estimate.fitting import Fitted, fit_lanes, from_zero
from iorjax._core.estimate.piecewise import PiecewiseOdds
from iorjax._core.likelihood.passes import search
from iorjax._core.likelihood.pieces import Layout, lay_out
from iorjax._core.likelihood.profile import best_rates
from iorjax._core.likelihood.terms import hazard_slope
from iorjax._core.likelihood.units import Units
from iorjax._core.prepare.cells import cells_of
from iorjax._core.sample import ScaledSample
from iorjax._types import Block, Count, PerLane, namespace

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


def _steep_rate(layout: Layout, rates: Block) -> PerLane:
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


def baseline_lanes(units: Units[Array], path: Path, max_passes: Count) -> Baseline:
    """Run the passes, and integrate their rates over time."""
    layout = lay_out(units, path)
    rates, failures, converged = kept(search(layout.pieces, layout.first_growth, max_passes, path))
    rates = best_rates(path, rates, failures, layout.pieces)
    unbounded = layout.times > layout.last_knot
    if units.low is not None:
        steep = _steep_rate(lax.stop_gradient(layout), lax.stop_gradient(rates))
        rates = jnp.where(unbounded, steep, rates)
    odds = cumsum(rates * layout.pieces.gap, path)
    valid = layout.valid & jnp.isfinite(odds[-1:])
    # A curve takes the rate to the right of a time, but a failure has the rate of the piece that
    # it ends. So each piece is made to end just after its knot.
    times = layout.times * (1 + jnp.finfo(odds.dtype).eps)
    rates = jnp.concatenate([rates, rates[-1:]])
    return Baseline(
        piecewise=PiecewiseOdds(from_zero(times), from_zero(odds), rates),
        log_risk=layout.log_unit,
        scale=jnp.where(valid, layout.scale, jnp.nan),
        steep_from=jnp.where(unbounded[-1:], layout.last_knot, jnp.inf),
        converged=converged & valid,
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
    baseline = baseline_lanes(units, path, max_passes)
    # NaN in a lane that is not chosen would reach that lane's derivative.
    scale = jnp.where(chosen, baseline.scale, 1) * sample.scale
    return with_baseline(fitted, baseline._replace(scale=scale), chosen)
