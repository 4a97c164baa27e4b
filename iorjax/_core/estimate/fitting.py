"""The paper's estimator (section 3): from a life table to the fitted odds.

    λ̃(x) = 1 / (the slope of the least concave majorant of T⁻¹, just right of Fₙ(x))
    Λ̃(x) = ∫ λ̃(t) dt, from 0 to x        (equation 2)
    F̃ = Λ̃ / (1 + Λ̃)

Fₙ is constant between failures. So the rate is 1/sⱼ on [X₍ⱼ₋₁₎, X₍ⱼ₎), where sⱼ is the majorant's
slope over row j, and the integral is a running sum of spacings over slopes. `Curve` turns the odds
into F̃, and into the density of equation 3.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull import hull_slopes
from iorjax._arrays.lanes import previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._core.estimate.piecewise import PiecewiseOdds
from iorjax._core.estimate.turnbull import turnbull_table
from iorjax._core.family import Reference
from iorjax._core.prepare.cells import cells_of
from iorjax._core.sample import ScaledSample
from iorjax._core.table import LifeTable, life_table
from iorjax._types import Block, PerLane


class Fitted(NamedTuple):
    """The arrays of an estimate, for each lane."""

    piecewise: PiecewiseOdds
    probabilities: Block
    failures: PerLane | None
    """With weights: the units that failed, and at least one at each time."""
    scale: PerLane
    start: PerLane | None
    end: PerLane
    complete: PerLane
    """Whether the largest time is a failure."""
    reference: Reference


def _from_zero(values: Array) -> Array:
    return jnp.pad(values, ((1, 0), (0, 0)))


def _table(sample: ScaledSample, path: Path) -> LifeTable:
    """The life table of the spread failures, or where cells overlap, of Turnbull's estimate."""
    if sample.overlap is None or not sample.ties.edges_known:
        return life_table(sample, path, tested=False)
    sample = sample.with_flags()
    plain = life_table(sample, path, tested=False)
    overlapping = turnbull_table(sample, cells_of(sample, path), path)
    # Which units are the longest-lived is then unknown, and so they cannot be trimmed.
    overlapping = overlapping._replace(valid=overlapping.valid & (sample.trim == 0))

    def for_each_lane(if_overlapping: Any, otherwise: Any) -> Any:
        if isinstance(if_overlapping, bool):  # `censored`, which is true of both
            return if_overlapping
        return jnp.where(sample.overlap, if_overlapping, otherwise.astype(if_overlapping.dtype))

    return jax.tree.map(for_each_lane, overlapping, plain)


def fit_lanes(sample: ScaledSample, path: Path, *, constrained: bool) -> Fitted:
    """Integrate the reciprocal of the hull's slope over time."""
    table = _table(sample, path)
    reference = sample.reference
    risk = table.risk(True, reference, path)
    row = row_numbers(len(table.time))
    last = table.failures - 1
    real = row <= last
    outlived = table.rows > table.failures
    pools = constrained and reference.increasing

    # The closing row is a rise with no run. A majorant pools it with the rows before it.
    rise = risk.rise(table.spacing)
    run = jnp.where(real, risk.weight, 0)
    if table.censored:
        closing = jnp.where(outlived & pools & (row == last), take_rows(rise, last + 1), 0)
        rise = jnp.where(real, rise + closing, 0)
    if constrained:
        slope = hull_slopes(rise, run, path, concave=reference.increasing)
    else:  # the transform's own slopes give the F̂ of section 4.2
        slope = divide(rise, run)
    sloped = real & (slope > 0)
    factor = jnp.exp(risk.log_unit)
    rate = divide(factor / risk.total, slope)  # λ̃ = 1/s, for runs that count units and not shares

    # The empirical CDF, from whichever tail is smaller, so that both keep their accuracy.
    survivors = risk.survival_after
    probabilities = jnp.where(survivors < 0.5, 1 - survivors, risk.before + risk.step)
    final = take_rows(survivors, last)
    reached = take_rows(probabilities, last)

    # Ties that the hull does not pool take no time, and make the odds jump.
    times = jnp.where(real, table.time, take_rows(table.time, last))
    steps = jnp.where(sloped, (times - previous(times, 0)) * rate, 0)
    if not pools:
        jumps = factor * risk.odds_growth(reference).over(risk.own_width(reference), times == 0)
        steps = jnp.where(real & ~sloped, jumps, steps)
    odds = cumsum(steps, path)  # Λ̃ at each failure
    last_sloped = jnp.max(jnp.where(sloped, row, 0), axis=0, keepdims=True)
    if pools:
        # At the right end they are an atom, which reaches at least the Kaplan–Meier estimate.
        atom = (last_sloped < last) & (final > 0)
        least = reference.odds(-jnp.log1p(-jnp.where(atom, reached, 0)))
        odds = jnp.where((row >= last) & (least > odds), least, odds)

    # A rate holds from its failure to the next, and the last finite one goes on from there.
    last_rate = jnp.where(outlived & (not pools), 0, take_rows(rate, last_sloped))
    rate = jnp.concatenate([jnp.where(row > last_sloped, last_rate, rate), last_rate])
    end = table.time[-1:]
    if sample.ties.spread:  # the survivors were seen at the last age, wherever spreading put them
        end = jnp.where((final > 0) & (sample.trim == 0), jnp.maximum(end, sample.times[-1:]), end)
    probabilities = jnp.where(real, probabilities, reached)
    knots = _from_zero(times), _from_zero(odds), rate, _from_zero(probabilities)
    *pieces, probabilities = map(table.at_failures, knots)
    failures = None
    if table.weights is not None:
        units = jnp.where(table.weights.tied > 0, table.weights.tied, real.astype(times.dtype))
        failures = jnp.sum(units, axis=0, keepdims=True)
    return Fitted(
        piecewise=PiecewiseOdds(*pieces),
        probabilities=probabilities,
        failures=failures,
        scale=jnp.where(table.valid, sample.scale, jnp.nan),
        start=sample.start,
        end=end,
        complete=final == 0,
        reference=jax.tree.map(lambda xi: jnp.broadcast_to(xi, sample.scale.shape), reference),
    )
