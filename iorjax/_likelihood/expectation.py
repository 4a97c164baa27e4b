"""The log-likelihood of a given baseline.

A unit of risk w has the odds wY, where the baseline's odds Y grow at the rate λ. With H the
reference's cumulative hazard, and u = w/(1 + ξwY) its slope in Y, a unit that was last known to
work at age a contributes −H(wY(a)), and also

    log(λu)                         if it failed just then;
    log(1 − exp(−H(u·growth)))      if it failed in a cell from a, over which Y has that growth.

The second holds because a reference that has survived to some odds is the same, rescaled by u.

The first half of a pass finds each piece's failures and exposure, as that baseline expects them.

For ξ ≥ 0 the reference is an exponential whose rate is a gamma variable. If each unit's variable
were known, the best rate of a piece would be its failures over its time on test, or *exposure*. The
EM algorithm puts in their expectations. The log-likelihood's slope in a piece's log rate is then

    failures − rate × exposure.

A unit's *load* is what each unit of its time adds to the exposure. That is u if it is censored,
and (1 + ξ)u if it fails at an exact time.

A failure in a cell has a load up to the cell. Inside it, it *pulls* the rates up. Adding the same
amount to both the failures and rate × exposure changes neither the slope nor the maximum, but it
shortens the step. The textbook algorithm adds all the failures that the unit would have had in its
cell if it could fail again and again, and so crawls where cells are wide. A single failure is
enough to make sure that no pass loses. We count a smaller *share* of one, as in Newton's method.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.elementary import expm1
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, cumsum, sweep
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


def total(pieces: Pieces, rates: Block, path: Path) -> PerLane:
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


class _InCell(NamedTuple):
    """What a failure in a cell adds to the sums."""

    load: Block
    """Its load before the cell, over u."""
    share: Block
    """Its failures, which the cell's pieces share as they do the growth of the odds."""
    spare: Block
    """Its rate × exposure in the cell, which is the share less the pull."""


def _in_cell(reference: Reference, slope: Block, growth: Block, caution: Array) -> _InCell:
    """The terms of a failure in a cell, given u at its start and the baseline's growth over it."""
    limits = jnp.finfo(growth.dtype)
    xi = reference.shape_parameter(growth)
    growth = jnp.maximum(growth, float(limits.tiny) ** 0.5 / slope)  # so that the chance is not 0
    odds_of_failing = slope * growth
    if reference.xi is not None:
        odds_of_failing = expm1(hazard_in_cell(reference, slope, growth))
    hazard_growth = 1 / (1 / (slope * growth) + xi)
    # The first two derivatives of log(chance) in the growth, times that and minus its square.
    pull = hazard_growth / odds_of_failing
    curvature = pull * (pull + (1 + xi) * hazard_growth)
    share = jnp.minimum(jnp.maximum(curvature, caution + limits.eps), 1)
    return _InCell(1 + xi * pull, share, jnp.maximum(share - pull, 0))


def _exposure(
    running: Running, xi: Array, gap: Array, odds: Array, inverse_risk: Array, load: Array
) -> Results:
    """From the right: each row's exposure, if a unit's load is `load` times u."""
    return gap * running.sum(load * hazard_slope(xi, inverse_risk, odds)), ()


def _sums_with_cells(
    running: Running, gap: Array, alone: Array, shared: Array, load: Array, *amounts: Array
) -> Results:
    """From the right: each row's exposure to these loads, and its part of each of the `amounts`."""

    def part(amount: Array) -> Array:
        # A cell that is one piece may be so narrow that it would swamp a running sum.
        held = jnp.maximum(running.sum(jnp.where(alone, 0, amount)), 0)
        return jnp.where(alone, jnp.maximum(amount, 0), 0) + jnp.where(shared, gap * held, 0)

    share, spare = map(part, amounts)
    return (share, gap * running.sum(load) + spare), ()


class Expectation:
    """The failures and the exposure of each row. Only their sums over a piece mean anything."""

    def __init__(self, pieces: Pieces, path: Path) -> None:
        self._pieces = pieces
        self._path = path
        self._xi = pieces.reference.shape_parameter(pieces.gap)
        self._inverse_risk = jnp.exp(-pieces.log_risk)
        self._exact_failures = jnp.where(pieces.exact, pieces.weights, 0)
        self._load = pieces.weights + self._xi * self._exact_failures

    def at(self, rates: Block, caution: Array) -> tuple[Block, Block]:
        """Both, if the baseline has these rates. No cell's share is less than `caution`."""
        pieces = self._pieces
        odds = cumsum(rates * pieces.gap, self._path)
        if pieces.ends is not None:
            return self._with_cells(pieces.ends, rates, odds, caution)
        columns = (pieces.gap, odds, self._inverse_risk, self._load)
        exposure, _ = sweep(_exposure, self._path, self._xi, *columns, reverse=True)
        return self._exact_failures, exposure

    def _with_cells(
        self, ends: Ends, rates: Block, odds: Block, caution: Array
    ) -> tuple[Block, Block]:
        gap = self._pieces.gap
        weights = self._pieces.weights
        odds, growth = across_cells(ends, rates, odds)
        slope = hazard_slope(self._xi, self._inverse_risk, odds)
        cell = _in_cell(self._pieces.reference, slope, growth, caution)
        load = jnp.where(ends.side == 0, self._load, weights * cell.load)
        load = jnp.where(ends.side > 0, 0, load * slope)
        # A cell's amounts are shared among its rows as the growth is, and taken over their rates.
        whole = jnp.where(ends.alone, rates, growth)
        signed = ends.side.astype(gap.dtype) * weights
        amounts = (divide(signed * amount, whole) for amount in (cell.share, cell.spare))
        columns = (gap, ends.alone, ends.shared, load, *amounts)
        (share, exposure), _ = sweep(_sums_with_cells, self._path, *columns, reverse=True)
        # A rate that an early pass took down to 0 could never rise again, so each keeps a trace.
        trace = jnp.where(ends.shared & (gap > 0), float(jnp.finfo(gap.dtype).eps) ** 3, 0)
        return self._exact_failures + rates * share + trace, exposure
