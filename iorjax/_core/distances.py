"""The kernel: from the rises of a transform and their risk set to KT and KS."""

import math
import numbers
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from iorjax._core import checks
from iorjax._core.arithmetic import divide, scaled_expm1
from iorjax._core.family import Reference
from iorjax._core.hull import Rises, hull_slopes
from iorjax._core.lanes import following, lane_max
from iorjax._core.paths import Path
from iorjax._core.risk import RiskSet
from iorjax._core.scans import cumsum

T = TypeVar("T")


class Statistics(NamedTuple, Generic[T]):
    """One array for each of the two statistics."""

    kt: T
    ks: T


@dataclass(frozen=True)
class Metric:
    """Which distances KT and KS measure."""

    norm: float = math.inf
    against: str = "ecdf"

    def __post_init__(self) -> None:
        if isinstance(self.norm, bool) or not isinstance(self.norm, numbers.Real):
            raise TypeError(f"norm must be a Python number (static under jit), not {self.norm!r}")
        if not self.norm >= 1:
            raise ValueError(f"norm must be at least 1, or inf, not {self.norm}")
        object.__setattr__(self, "norm", float(self.norm))
        checks.one_of("against", self.against, ("ecdf", "unconstrained"))


def odds_steps(width: Array, flat: Array, risk: RiskSet, reference: Reference) -> Array:
    """The growth of the fitted odds over steps of this width, in units of exp(log_unit).

    A decreasing family allows an atom at zero, where the hull is flat. It gets the observed mass.
    """
    steps = width * (1 / (risk.total * risk.survival * risk.tilt))
    if reference.increasing:
        return steps
    atom = reference.odds(-jnp.log1p(-1 / jnp.maximum(risk.at_risk, 2))) / risk.tilt
    return jnp.where(flat, atom, steps)


def _ecdf_gaps(fitted: Array, risk: RiskSet, jumps: Array | bool) -> Array:
    """The larger distance from the fitted CDF to the empirical one, on either side of a failure.

    Where the fitted CDF `jumps` too, only the left limit counts.
    """
    before = 1 - risk.survival
    after = jnp.where(jumps, before, before + risk.step)
    return jnp.maximum(fitted - before, after - fitted)


def _unconstrained_gaps(
    steps: Array, flat: Array, risk: RiskSet, reference: Reference, path: Path
) -> Array:
    """The largest distance between the constrained and unconstrained CDFs within each spacing."""
    free_steps = odds_steps(risk.weight, flat, risk, reference)
    odds, free_odds = cumsum(steps, path), cumsum(free_steps, path)

    # Both odds are linear in a spacing, so the densities are equal at one point at most.
    xi = reference.shape_parameter(odds)
    log_ratio = jnp.log(free_steps / steps) / (1 + xi)
    ratio = jnp.exp(xi * log_ratio)
    offset = scaled_expm1(xi, log_ratio) * jnp.exp(-risk.log_unit)
    back = (free_odds - ratio * odds - offset) / (free_steps - ratio * steps)
    back = lax.stop_gradient(jnp.where((back > 0) & (back < 1), back, 0))

    def gap(back: Array | float) -> Array:
        free = reference.cdf(free_odds - back * free_steps, risk.log_unit)
        return jnp.abs(free - reference.cdf(odds - back * steps, risk.log_unit))

    return jnp.maximum(jnp.maximum(gap(0.0), gap(1.0)), gap(back))


def gaps(
    rise: Array,
    risk: RiskSet,
    reference: Reference,
    against: str,
    path: Path,
    rises: Rises = Rises.NON_NEGATIVE,
) -> Statistics[Array]:
    """The gaps of which KT and KS are norms, at each failure."""
    slope = hull_slopes(rise, risk.weight, path, concave=reference.increasing, rises=rises)
    # The run that the hull needs for each rise. Where it is flat, it is the transform itself.
    width = jnp.where(slope > 0, divide(rise, slope), risk.weight)
    excess = risk.weight - width if reference.increasing else width - risk.weight
    kt = cumsum(excess, path) * (1 / risk.total)

    real = risk.weight > 0
    flat = jnp.zeros_like(real) if rises is Rises.NULL else real & (slope <= 0)
    steps = odds_steps(width, flat, risk, reference)
    if reference.xi is not None:
        # With a large ξ a width can underflow although the odds still grow: divide last.
        lost = (slope > 0) & (width < 1e-30)
        late = divide(odds_steps(jnp.where(lost, rise, 0), flat, risk, reference), slope)
        steps = jnp.where(lost, late, steps)
    if against == "unconstrained":
        ks = _unconstrained_gaps(steps, flat, risk, reference, path)
    else:
        # An increasing family allows an atom at its right end: the last failure, or a tied one.
        jumps = reference.increasing and (risk.at_risk == 1) | following(flat, False)
        ks = _ecdf_gaps(reference.cdf(cumsum(steps, path), risk.log_unit), risk, jumps)
    return Statistics(jnp.where(~real | (kt <= 0), 0, kt), jnp.where(~real | flat, 0, ks))


def _norm(gaps: Array, risk: RiskSet, p: float) -> Array:
    """The supremum, or the Lp norm with respect to the empirical distribution."""
    largest = lane_max(gaps)
    if p == math.inf:
        return largest
    largest = lax.stop_gradient(largest)
    mean = jnp.sum(risk.step * divide(gaps, largest) ** p, axis=0, keepdims=True)
    return largest * jnp.where(mean > 0, mean, 1) ** (1 / p)


def distances(
    rise: Array,
    risk: RiskSet,
    reference: Reference,
    metric: Metric,
    path: Path,
    rises: Rises = Rises.NON_NEGATIVE,
) -> Statistics[Array]:
    """KT and KS in each lane."""
    both = gaps(rise, risk, reference, metric.against, path, rises)
    return Statistics(*(_norm(values, risk, metric.norm) for values in both))
