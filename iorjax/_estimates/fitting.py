"""The paper's estimator (section 3): from a life table to the fitted odds.

    λ̃(x) = 1 / (the slope of the least concave majorant of T⁻¹, just right of Fₙ(x))
    Λ̃(x) = ∫ λ̃(t) dt, from 0 to x        (equation 2)
    F̃ = Λ̃ / (1 + Λ̃)

Fₙ is constant between failures. So the rate is 1/sⱼ on [X₍ⱼ₋₁₎, X₍ⱼ₎), where sⱼ is the majorant's
slope over row j, and the integral is a running sum of spacings over slopes. `Curve` turns the odds
into F̃, and into the density of equation 3.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull import Rises, hull_slopes
from iorjax._arrays.lanes import previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import exportable_tuple
from iorjax._arrays.sweeps import cumsum
from iorjax._estimates.turnbull import turnbull_table
from iorjax._laws.family import Reference
from iorjax._samples.prepare.cells import cells_of
from iorjax._samples.risk import RiskSet
from iorjax._samples.sample import ScaledSample
from iorjax._samples.table import LifeTable, life_table
from iorjax._types import Block, PerLane


def interval(times: Array, t: Array) -> Array:
    """The number of the last of these ascending times that is at most t, or else of the first."""
    return jnp.maximum(jnp.searchsorted(times, t, side="right") - 1, 0)


@exportable_tuple
class PiecewiseOdds(NamedTuple):
    """Ascending times from 0, the odds at each, and the rate that holds from each to the next."""

    times: Array
    odds: Array
    rate: Array

    def odds_and_rate(self, t: Array) -> tuple[Array, Array]:
        k = interval(self.times, t)
        odds = self.odds[k] + self.rate[k] * (t - self.times[k])
        odds = jnp.where(t < 0, 0, odds)
        rate = jnp.where(t < 0, 0, self.rate[k])
        return odds, rate

    def time_of(self, odds: Array) -> Array:
        """The first time at which these odds are reached."""
        k = jnp.maximum(jnp.searchsorted(self.odds, odds, side="left") - 1, 0)
        t = self.times[k] + divide(odds - self.odds[k], self.rate[k])
        stalled = (self.rate[k] == 0) & (odds > self.odds[k])
        t = jnp.where(stalled, jnp.inf, t)
        # Odds that a piece does not reach are reached by the jump at its end.
        last = len(self.times) - 1
        end = self.times[jnp.minimum(k + 1, last)]
        return jnp.where((k < last) & (t > end), end, t)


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
    atom: PerLane
    """Whether the CDF jumps to 1 at the `end`."""
    reference: Reference
    ages: Block | None = None
    """The times that go with the `probabilities`, if they are not those of the `piecewise` odds."""
    log_risk: PerLane | None = None
    converged: PerLane | None = None


def from_zero(values: Array) -> Array:
    """The values after a first row of zeros, which stands for the origin."""
    return jnp.pad(values, ((1, 0), (0, 0)))


def _table(sample: ScaledSample, path: Path) -> LifeTable:
    """The life table of the spread failures, or where cells overlap, of Turnbull's estimate."""
    if sample.weights is not None and sample.ties.spread:
        # A row with a weight cannot be spread. Turnbull's estimate suits any cells.
        sample = replace(sample, overlap=sample.valid)
        return turnbull_table(sample, cells_of(sample, path), path)
    if sample.overlap is None or not sample.ties.edges_known:
        return life_table(sample, path, favour_class=False)
    sample = sample.with_flags()
    plain = life_table(sample, path, favour_class=False)
    overlapping = turnbull_table(sample, cells_of(sample, path), path)
    # Which units are the longest-lived is then unknown, and so they cannot be trimmed.
    overlapping = overlapping._replace(valid=overlapping.valid & (sample.trim == 0))

    def for_each_lane(if_overlapping: Any, otherwise: Any) -> Any:
        if isinstance(if_overlapping, bool):  # `censored`, which is true of both
            return if_overlapping
        return jnp.where(sample.overlap, if_overlapping, otherwise.astype(if_overlapping.dtype))

    return jax.tree.map(for_each_lane, overlapping, plain)


def _empirical_cdf(risk: RiskSet, survivors: Block) -> Block:
    """The CDF after each row, from whichever tail is smaller, so that both keep their accuracy."""
    return jnp.where(survivors < 0.5, 1 - survivors, risk.before + risk.step)


def _end(sample: ScaledSample, table: LifeTable, final_survival: PerLane) -> PerLane:
    """The last age that was observed."""
    end = table.time[-1:]
    if not sample.ties.spread:
        return end
    # The survivors were seen at the last age, wherever spreading put them.
    seen_later = (final_survival > 0) & (sample.trim == 0)
    return jnp.where(seen_later, jnp.maximum(end, sample.times[-1:]), end)


def _weighted_failures(table: LifeTable, real: Block) -> PerLane | None:
    """With weights: the units that failed, and at least one at each time."""
    if table.weights is None:
        return None
    tied = table.weights.tied
    units = jnp.where(tied > 0, tied, real.astype(table.time.dtype))
    return jnp.sum(units, axis=0, keepdims=True)


class _FailureRows(NamedTuple):
    """Where the failures lie in a life table."""

    number: Block
    last: PerLane
    """The row of the last failure."""
    real: Block
    """Which rows are failures."""
    outlived: PerLane
    """Whether a closing row follows the last failure."""

    @staticmethod
    def of(table: LifeTable) -> "_FailureRows":
        number = row_numbers(len(table.time))
        last = table.failures - 1
        return _FailureRows(number, last, real=number <= last, outlived=table.rows > table.failures)


def _slopes(
    table: LifeTable,
    risk: RiskSet,
    rows: _FailureRows,
    path: Path,
    *,
    constrained: bool,
    concave: bool,
    known: Rises,
) -> Block:
    """The slope over each row: the hull's if `constrained`, and otherwise the transform's."""
    rise = risk.rise(table.spacing)
    run = jnp.where(rows.real, risk.weight, 0)
    if table.censored:
        # The closing row is a rise with no run. A majorant pools it with the rows before it.
        pooled = rows.outlived & (constrained and concave) & (rows.number == rows.last)
        closing = jnp.where(pooled, take_rows(rise, rows.last + 1), 0)
        rise = jnp.where(rows.real, rise + closing, 0)
    if constrained:
        return hull_slopes(rise, run, path, concave=concave, rises=known)
    return divide(rise, run)  # which gives the F̂ of section 4.2


def fit_lanes(sample: ScaledSample, path: Path, *, constrained: bool) -> Fitted:
    """Integrate the reciprocal of the hull's slope over time."""
    table = _table(sample, path)
    reference = sample.reference
    risk = table.risk(True, reference, path)
    rows = _FailureRows.of(table)
    row, last, real, outlived = rows
    pools = constrained and reference.increasing

    # Differences of sums would lose a row whose weight is tiny, as Turnbull's estimate may leave.
    whole_units = sample.weights is None and sample.overlap is None
    known = Rises.NON_NEGATIVE_LOCAL if whole_units else Rises.ANY
    slope = _slopes(
        table, risk, rows, path, constrained=constrained, concave=reference.increasing, known=known
    )
    sloped = real & (slope > 0)
    factor = jnp.exp(risk.log_unit)
    rate = divide(factor / risk.total, slope)  # λ̃ = 1/s, for runs that count units and not shares

    survivors = risk.survival_after
    probabilities = _empirical_cdf(risk, survivors)
    final_survival = take_rows(survivors, last)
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
        # Ties at the right end are an atom, which reaches at least the Kaplan–Meier estimate.
        atom = (last_sloped < last) & (final_survival > 0)
        least = reference.odds(-jnp.log1p(-jnp.where(atom, reached, 0)))
        odds = jnp.where((row >= last) & (least > odds), least, odds)

    # A rate holds from its failure to the next, and the last finite one goes on from there.
    last_rate = jnp.where(outlived & (not pools), 0, take_rows(rate, last_sloped))
    rate = jnp.concatenate([jnp.where(row > last_sloped, last_rate, rate), last_rate])
    end = _end(sample, table, final_survival)
    probabilities = jnp.where(real, probabilities, reached)
    knots = (from_zero(times), from_zero(odds), rate, from_zero(probabilities))
    times, odds, rate, probabilities = map(table.at_failures, knots)
    return Fitted(
        piecewise=PiecewiseOdds(times, odds, rate),
        probabilities=probabilities,
        failures=_weighted_failures(table, real),
        scale=jnp.where(table.valid, sample.scale, jnp.nan),
        start=sample.start,
        end=end,
        complete=final_survival == 0,
        atom=(final_survival == 0) & reference.increasing,
        reference=jax.tree.map(lambda xi: jnp.broadcast_to(xi, sample.scale.shape), reference),
    )
