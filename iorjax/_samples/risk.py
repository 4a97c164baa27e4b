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
from iorjax._laws.family import Reference
from iorjax._types import Block, Count, PerLane

_MAX_LOG_UNIT = 40.0
"""Times may be near 2⁴⁰, and float32 must hold their product with exp(log_unit)."""


class Design(NamedTuple):
    """A life table's numbers at risk, which is all that its null keeps."""

    first: Count
    """The number at risk in the first row."""
    rows: Count
    """How many rows are real, and not padding."""
    column: Any = None
    """The number at risk in each row, and 0 in padding. None if it falls by one from row to row."""
    fewest: Any = None
    """For a band, if cells leave the numbers in doubt: the fewest, where `column` has the most."""

    @property
    def fewest_at_risk(self) -> Any:
        """The column of the fewest at risk, which is `column` itself if nothing is in doubt."""
        return self.column if self.fewest is None else self.fewest

    def at_risk(self, length: int) -> Array:
        """The number at risk in each of `length` rows. A stored `column` must have that length."""
        if self.column is not None:
            return self.column
        row = row_numbers(length)
        return jnp.where(row < self.rows, self.first - row, 0)

    def unbroken(self) -> Array:
        """Whether the numbers at risk fall by one from row to row, so that no column is needed."""
        plain = self._replace(column=None).at_risk(len(self.column))
        column_is_plain = jnp.all(self.column == plain)
        fewest_is_plain = self.fewest is None or jnp.all(self.fewest == plain)
        return column_is_plain & fewest_is_plain


class Weights(NamedTuple):
    """How much fails in each row of a weighted table. In any other table it is one unit.

    These come from the user's ``weights=``, and are not the `RiskSet.weight` of a row.
    """

    failing: Block
    """The weight that fails, in the unit of `RiskSet.at_risk`."""
    survivors: Block
    """The weight at risk that does not fail, in the unit of `RiskSet.at_risk`."""
    tied: Block
    """How many tied units the row stands for, if they follow a failure's first unit. Else 0."""


class RiskSet(NamedTuple):
    """What follows from a design's numbers at risk, for each row and then for padding.

    Nobody is at risk in padding. With S the survival just before a row, three words are used
    throughout the package:

    - A row's *weight* is its step of the empirical CDF, counted in units. It is 1 in a complete
      sample, so float32 adds such steps exactly.
    - The *tilt* is S^ξ: the factor by which a family's rise, S^(1+ξ) d, differs from the classic
      time on test, S d.
    - When ξ is large the tilt would underflow, so it is stored times a constant. `log_unit` is
      that constant's logarithm.
    """

    at_risk: Block
    weight: Block
    """The Kaplan–Meier step, times `total`: 1 in a complete sample, and 0 in padding."""
    total: PerLane
    """The units in the first row: n in a complete sample."""
    before: Block
    """The Kaplan–Meier CDF just before the row, accurate even where it is tiny."""
    survival: Block
    """S, the Kaplan–Meier survival just before the row. It is 1 in padding."""
    tilt: Block
    """S^ξ exp(log_unit)."""
    log_unit: PerLane
    """The logarithm of the factor that centres the tilt in the range of a float."""
    weights: Weights | None = None

    @property
    def survivors(self) -> Array:
        """How many of the units at risk in each row do not fail in it."""
        return self.at_risk - 1 if self.weights is None else self.weights.survivors

    @property
    def survival_after(self) -> Array:
        """The Kaplan–Meier survival just after each row."""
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
        """The factors that turn the width of each row into the growth of the fitted odds."""
        # Over a row the fitted odds grow by d/s, where s is the hull's slope. With d = D/S^(1+ξ),
        # that is D/s over S^(1+ξ). Runs count units, so a row's width is `total` times D/s.
        per_width = 1 / (self.total * self.survival * self.tilt)
        if reference.increasing:
            return OddsGrowth(per_width, None)
        # An atom gets the share of those at risk that fail in the row.
        share = 1 / jnp.maximum(self.at_risk, 2)
        if self.weights is not None:
            share = divide(self.weights.failing, self.at_risk)
            share = jnp.where(share < 1, share, 0.5)  # no atom holds every unit
        hazard = -jnp.log1p(-share)
        return OddsGrowth(per_width, reference.odds(hazard) / self.tilt)

    def own_width(self, reference: Reference) -> Array:
        """The width that gives the odds' growth under the transform's own slopes."""
        if self.weights is None:
            return self.weight
        # The survival falls from each tied unit to the next, so the later ones add more.
        count = self.weights.tied
        power = -1 - reference.shape_parameter(self.weight)
        share_failing = divide(self.weights.failing, self.at_risk)
        unit = divide(share_failing, count)
        lowest = jnp.where(count > 1, divide(self.survivors, self.at_risk) + unit, 1)
        mean = divide(power_sum(lowest, unit, count, power), count)
        return self.weight * jnp.where(count > 0, mean, 1)


class OddsGrowth(NamedTuple):
    """How the fitted odds grow at each row, in units of exp(log_unit)."""

    per_width: Array
    """The growth for each unit of a row's width."""
    atom: Array | None
    """The growth that gives a row its observed mass, if the family allows an atom at time 0."""

    def over(self, width: Array, flat: Array) -> Array:
        """The growth of the odds over rows of these widths. `flat` marks the rows in an atom."""
        steps = width * self.per_width
        return steps if self.atom is None else jnp.where(flat, self.atom, steps)


def _steps(running: Running, growth: Array, real: Array, failing: Array | None) -> Results:
    """The weight of one unit at risk, the row's weight, and the weight that has failed before."""
    each = jnp.where(real, jnp.exp(running.sum(growth)), 0)
    step = each if failing is None else each * failing
    failed = running.before(running.sum(step), 0)
    return (each, step, failed), ()


def _growth(withdrawn: Array, left: Array, at_risk: Array) -> Array:
    """log(left / at_risk), by which the logarithm of each unit's weight grows at a row.

    The row before `left` some survivors, and `withdrawn` is their number less the number at risk.
    """
    real = at_risk > 0

    def per_unit(count: Array) -> Array:
        return jnp.where(real, count / jnp.where(real, at_risk, 1), 0)

    excess = per_unit(withdrawn)
    ratio = per_unit(left)
    far = excess < -0.5  # where 1 + excess could cancel
    from_ratio = jnp.log(jnp.where(far, ratio, 1))
    from_excess = jnp.log1p(jnp.where(far, 0, excess))
    return jnp.where(far, from_ratio, from_excess)


def tilt_of(survival: Block, reference: Reference) -> tuple[Block, PerLane]:
    """The `RiskSet.tilt` and `RiskSet.log_unit` that go with a survival."""
    if reference.xi is None:
        return survival, jnp.zeros_like(survival[:1])
    log_tilt = reference.xi * jnp.log(survival)
    centre = -jnp.min(log_tilt, axis=0, keepdims=True) / 2
    log_unit = lax.stop_gradient(jnp.minimum(centre, _MAX_LOG_UNIT))
    least_tilt = 16 * float(jnp.finfo(survival.dtype).tiny)  # the odds' growth divides by the tilt
    return jnp.maximum(jnp.exp(log_tilt + log_unit), least_tilt), log_unit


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
        each = real.astype(dtype)
        weight = each
        failed = (units[:1] - units).astype(dtype)
    else:
        # Each censored unit hands its weight to those still at risk, and an entrant takes a share.
        survivors = units - 1 if weights is None else weights.survivors
        left = previous(survivors, units[:1])
        withdrawn = (left - units).astype(dtype)
        growth = _growth(withdrawn, left.astype(dtype), at_risk)
        failing = None if weights is None else weights.failing
        (each, weight, failed), _ = sweep(_steps, path, growth, real, failing)
    survival = jnp.where(real, at_risk * each / total, 1)
    tilt, log_unit = tilt_of(survival, reference)
    return RiskSet(at_risk, weight, total, failed / total, survival, tilt, log_unit, weights)
