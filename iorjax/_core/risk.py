"""The numbers at risk, and the weights of the spacings that follow from them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import previous, row_numbers
from iorjax._arrays.paths import Path
from iorjax._arrays.power_sums import power_sum
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._core.family import Reference
from iorjax._types import Block, Count, PerLane

_MAX_LOG_UNIT = 40.0
"""Times may be near 2⁴⁰, and float32 must hold their product with exp(log_unit)."""


class Design(NamedTuple):
    """A life table's numbers at risk, which is all that its null keeps."""

    first: Count
    """The number at risk in the first row."""
    rows: Count
    column: Any = None
    """With 0 in padding. None if they fall one at a time from `first`."""
    fewest: Any = None
    """For a band, if cells leave the numbers in doubt: the fewest, where `column` has the most."""

    def at_risk(self, length: int) -> Array:
        """The column, which has this length."""
        if self.column is not None:
            return self.column
        row = row_numbers(length)
        return jnp.where(row < self.rows, self.first - row, 0)

    def unbroken(self) -> Array:
        """Whether the columns hold just what they would if there were none."""
        plain = self._replace(column=None).at_risk(len(self.column))
        return jnp.all(self.column == plain) & (
            self.fewest is None or jnp.all(self.fewest == plain)
        )


class Weights(NamedTuple):
    """What a weighted table says of each row, where any other has one failure."""

    failing: Block
    survivors: Block
    """The weight that fails, and the weight at risk that does not, in the unit of `at_risk`."""
    tied: Block
    """How many units the row stands for, if it is the rest of a failure. Else it is 0."""


class RiskSet(NamedTuple):
    """One row for each row of a design, and then padding with nobody at risk.

    Probabilities are counted in units, which float32 adds exactly in a complete sample.
    """

    at_risk: Block
    weight: Block
    """The Kaplan–Meier step, times `total`: 1 in a complete sample, and 0 in padding."""
    total: PerLane
    """The units in the first row: n in a complete sample."""
    before: Block
    """The Kaplan–Meier CDF just before the row, accurate even where it is tiny."""
    survival: Block
    """S, its complement, and 1 in padding."""
    tilt: Block
    """S^ξ exp(log_unit)."""
    log_unit: PerLane
    """Centres S^ξ in the range of a float, which it would leave when ξ is large."""
    weights: Weights | None = None

    @property
    def survivors(self) -> Array:
        """Those at risk that do not fail."""
        return self.at_risk - 1 if self.weights is None else self.weights.survivors

    @property
    def survival_after(self) -> Array:
        """S just after the row."""
        if self.weights is None:
            return self.survivors * self.weight / self.total
        return self.survival * divide(self.survivors, self.at_risk)

    @property
    def step(self) -> Array:
        """The jump of the empirical CDF."""
        return self.weight / self.total

    def rise(self, spacing: Array | float) -> Array:
        """D = S^(1+ξ) d, the rise of the transform over a row, in units of exp(−log_unit).

        At ξ = 1 it is term j of the paper's T⁻¹ (section 3): ((n − j + 1)/n)² (X₍ⱼ₎ − X₍ⱼ₋₁₎).
        """
        return jnp.where(self.at_risk > 0, self.survival * self.tilt, 0) * spacing

    def odds_growth(self, reference: Reference) -> "OddsGrowth":
        # Over a row the fitted odds grow by d/s, where s is the hull's slope. With d = D/S^(1+ξ),
        # that is D/s over S^(1+ξ). Runs count units, so a row's width is `total` times D/s.
        per_width = 1 / (self.total * self.survival * self.tilt)
        if reference.increasing:
            return OddsGrowth(per_width, None)
        share = 1 / jnp.maximum(self.at_risk, 2)
        if self.weights is not None:
            share = divide(self.weights.failing, self.at_risk)
            share = jnp.where(share < 1, share, 0.5)  # no atom holds every unit
        return OddsGrowth(per_width, reference.odds(-jnp.log1p(-share)) / self.tilt)

    def own_width(self, reference: Reference) -> Array:
        """The width that gives the odds' growth under the transform's own slopes."""
        if self.weights is None:
            return self.weight
        # The survival falls from each tied unit to the next, so the later ones add more.
        count = self.weights.tied
        power = -1 - reference.shape_parameter(self.weight)
        unit = divide(divide(self.weights.failing, self.at_risk), count)
        lowest = jnp.where(count > 1, divide(self.survivors, self.at_risk) + unit, 1)
        mean = divide(power_sum(lowest, unit, count, power), count)
        return self.weight * jnp.where(count > 0, mean, 1)


class OddsGrowth(NamedTuple):
    """How the fitted odds grow at each row, in units of exp(log_unit)."""

    per_width: Array
    atom: Array | None
    """A decreasing family allows an atom at zero. That gets the observed mass."""

    def over(self, width: Array, flat: Array) -> Array:
        """The growth over steps of this width, of which those in an atom are `flat`."""
        steps = width * self.per_width
        return steps if self.atom is None else jnp.where(flat, self.atom, steps)


def _steps(running: Running, growth: Array, real: Array, failing: Array | None) -> Results:
    each = jnp.where(real, jnp.exp(running.sum(growth)), 0)
    step = each if failing is None else each * failing
    return (each, step, running.before(running.sum(step), 0)), ()


def _growth(withdrawn: Array, left: Array, at_risk: Array) -> Array:
    """The logarithm of the units that the row before `left` over those now at risk."""
    real = at_risk > 0
    ratio, left = (jnp.where(real, a / jnp.where(real, at_risk, 1), 0) for a in (withdrawn, left))
    far = ratio < -0.5  # where 1 + ratio could cancel
    return jnp.where(far, jnp.log(jnp.where(far, left, 1)), jnp.log1p(jnp.where(far, 0, ratio)))


def risk_set(
    design: Design,
    length: int,
    dtype: DTypeLike,
    reference: Reference,
    path: Path,
    weights: Weights | None = None,
) -> RiskSet:
    """The risk set of a design, in arrays of this length."""
    units = design.at_risk(length)
    real = units > 0
    at_risk = units.astype(dtype)
    total = jnp.where(real[:1], at_risk[:1], 1)
    if design.column is None:
        each = weight = real.astype(dtype)
        failed = (units[:1] - units).astype(dtype)
    else:
        # Each censored unit hands its weight to those still at risk, and an entrant takes a share.
        left = previous(units - 1 if weights is None else weights.survivors, units[:1])
        growth = _growth((left - units).astype(dtype), left.astype(dtype), at_risk)
        each, weight, failed = sweep(_steps, path, growth, real, weights and weights.failing)[0]
    survival = jnp.where(real, at_risk * each / total, 1)
    tilt = survival
    log_unit = jnp.zeros_like(total)
    if reference.xi is not None:
        log_tilt = reference.xi * jnp.log(survival)
        log_unit = jnp.minimum(-jnp.min(log_tilt, axis=0, keepdims=True) / 2, _MAX_LOG_UNIT)
        log_unit = lax.stop_gradient(log_unit)
        tilt = jnp.maximum(jnp.exp(log_tilt + log_unit), 16 * float(jnp.finfo(dtype).tiny))
    return RiskSet(at_risk, weight, total, failed / total, survival, tilt, log_unit, weights)
