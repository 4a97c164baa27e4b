"""The log-likelihood of a given baseline.

A unit of risk w has the odds wY, where the baseline's odds Y grow at the rate λ. With H the
reference's cumulative hazard, and u = w/(1 + ξwY) its slope in Y, a unit that was last known to
work at age a contributes −H(wY(a)), and also

    log(λu)                         if it failed just then;
    log(1 − exp(−H(u·growth)))      if it failed in a cell from a, over which Y has that growth.

The second holds because a reference that has survived to some odds is the same, rescaled by u.
"""

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._laws.family import Reference
from iorjax._likelihood.pieces import Ends, Pieces
from iorjax._special.tails import log_cdf_at
from iorjax._types import Block, PerLane


def hazard_slope(xi: Array, inverse_risk: Array, odds: Array) -> Array:
    """u, in a form in which wY cannot overflow."""
    return 1 / (inverse_risk + xi * odds)


def hazard_in_cell(reference: Reference, slope: Array, growth: Array) -> Array:
    """H(u·growth). With a large ξ it is still small where that product overflows."""
    return reference.cumulative_hazard(growth, jnp.log(slope))


def across_cells(ends: Ends, rates: Block, odds: Block) -> tuple[Block, Block]:
    """At both ends of each cell: the odds at its lower end, and their growth to its upper end.

    Any other row gets its own odds, and a growth of 1.
    """
    upper = ends.side > 0
    other_odds = take_rows(odds, ends.partner)
    other_rates = take_rows(rates, ends.partner)
    low = jnp.where(upper, other_odds, odds)
    high = jnp.where(upper, odds, other_odds)
    # A difference of odds has few digits if the cell is narrow, but then it seldom has two rates.
    difference = jnp.maximum(high - low, jnp.finfo(odds.dtype).eps * high)
    product = jnp.where(upper, rates, other_rates) * ends.width
    growth = jnp.where(ends.alone | (rates == other_rates), product, difference)
    return low, jnp.where(ends.side == 0, 1, growth)


def total(rates: Block, pieces: Pieces, path: Path) -> PerLane:
    """The log-likelihood of each lane, if the baseline has these rates."""
    reference = pieces.reference
    odds = cumsum(rates * pieces.gap, path)
    xi = reference.shape_parameter(odds)
    slope = hazard_slope(xi, jnp.exp(-pieces.log_risk), odds)
    terms = -reference.cumulative_hazard(odds, pieces.log_risk)
    log_hazard = jnp.log(jnp.where(pieces.exact, rates * slope, 1)) + pieces.log_scale
    terms += jnp.where(pieces.exact, log_hazard, 0)
    if pieces.ends is not None:
        side = pieces.ends.side
        _, growth = across_cells(pieces.ends, rates, odds)
        inside = hazard_in_cell(reference, slope, jnp.where(side < 0, growth, 1 / slope))
        terms += jnp.where(side < 0, log_cdf_at(inside), 0)
        terms = jnp.where(side > 0, 0, terms)  # the lower end speaks for both
    terms = jnp.where(pieces.weights > 0, terms, 0)
    return jnp.sum(pieces.weights * terms, axis=0, keepdims=True)
