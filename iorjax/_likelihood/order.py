"""The units as rows in order of stratum and age: all that a baseline of any shape reads of them.

A unit has a row at its last age. One that entered late has another at its entry, with the opposite
weight, and a failure in a cell has another at the cell's lower end. So a sum over the rows from
some row on is a sum over the units that are known to be at risk there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide, normalised
from iorjax._arrays.lanes import following, kept, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sorting import keys_of
from iorjax._arrays.sorting.radix import stable_order
from iorjax._arrays.sweeps import cummax, cummin
from iorjax._arrays.sweeps.linear import running_sum
from iorjax._likelihood.units import Units
from iorjax._types import A, Block, PerLane, T


@pytree
class Ordered:
    """At any one age the failures come first. Rows that stand for nothing end their stratum."""

    order: Block
    """Where each row lay among the units' exits, lower ends and entries, one set after another."""
    source: Block
    """The row's unit."""
    times: Block
    leaving: Block
    """The weight of a unit that is known to be at risk up to this row. It is negative at entry."""
    failing: Block
    """The weight of a unit that has failed by this row."""
    first: Block
    """Which rows begin a *tie*: the failures at one age. Any other row is a tie by itself."""
    tie: tuple[Block, Block]
    """The first and the last row of each row's tie."""
    strata: Block | None
    weight_scale: PerLane
    """What the weights have been multiplied by."""
    valid: PerLane
    late: bool = static()
    """Whether there are entries."""

    @property
    def opens(self) -> Block | None:
        """Which rows begin a stratum, if there are strata."""
        if self.strata is None:
            return None
        return (self.strata != previous(self.strata, 0)) | (row_numbers(len(self.strata)) == 0)

    @property
    def live(self) -> Block:
        """Which rows stand for a unit."""
        return (self.leaving != 0) | (self.failing != 0)

    @property
    def exits(self) -> Block:
        """Which rows are at a unit's last age."""
        return self.live & (self.order == self.source)

    @property
    def units(self) -> Block:
        """How many units a live row stands for, which is at least one."""
        weights = lax.stop_gradient(jnp.maximum(self.failing, jnp.abs(self.leaving)))
        return jnp.maximum(weights / self.weight_scale, 1)

    def so_far(self, values: T, path: Path) -> T:
        """Running sums within each stratum."""
        return running_sum(values, path, starts=self.opens)

    def from_here_on(self, values: T, path: Path, cancels: bool = False) -> T:
        """Sums from each row to the end of its stratum, in which entries may cancel exits."""
        return running_sum(values, path, True, self.opens, cancels and self.late)

    def tied_share(self, several: Block) -> Block:
        """The share of each failure that is tied, given where `several` rows fail together.

        A lone row of weight 2 is a tie as well, and a weight between 1 and 2 is partly one.
        """
        extra = self.failing / self.weight_scale - 1
        return jnp.where(several | (extra >= 1), 1, jnp.where(extra > 0, extra, 0))

    def past_tie(self, sums: Block) -> Block:
        """Of sums `from_here_on`, the part that lies past each row's tie."""
        later = following(sums, 0)
        if self.opens is not None:
            later = jnp.where(following(self.opens, True), 0, later)
        return take_rows(later, self.tie[1])

    def leaders(self, path: Path) -> Block:
        """For each row, the unit that its stratum begins with."""
        if self.opens is None:
            return self.source[:1]
        first = cummax(jnp.where(self.opens, row_numbers(len(self.source)), 0), path)
        return take_rows(self.source, first)

    def risks(self, log_risk: Block, path: Path) -> tuple[Block, Block]:
        """Each row's `log_risk` less a shift, which is alike throughout a stratum, and that shift.

        The baseline takes up any such shift, so we choose one that centres the risks.
        """
        live = self.live
        own = take_rows(log_risk, self.source)
        shift = take_rows(lax.stop_gradient(log_risk), self.leaders(path))
        fixed = jnp.where(live, lax.stop_gradient(own) - shift, 0)
        shift += (jnp.max(fixed, axis=0, keepdims=True) + jnp.min(fixed, axis=0, keepdims=True)) / 2
        return jnp.where(live, own - shift, 0), shift

    def mean(self, values: Block) -> PerLane:
        """The mean of some value over the units."""
        weights = lax.stop_gradient(jnp.maximum(self.leaving, 0))
        return divide(total(weights * values), total(weights))


def total(values: Block) -> PerLane:
    """The sum of each lane."""
    return jnp.sum(values, axis=0, keepdims=True)


class _Row(NamedTuple):
    time: Array
    leaving: Array
    failing: Array


def _rows(units: Units[Array], weights: Block) -> _Row:
    """The exits, and then any lower ends and entries."""
    failing = jnp.where(units.failed, weights, 0)
    none = jnp.zeros_like(weights)
    parts = [_Row(units.high, weights, failing)]
    if units.low is not None:
        # An exact failure's cell begins at the float before it.
        just_before = units.high * (1 - jnp.finfo(units.high.dtype).epsneg)
        low = jnp.where(units.failed, jnp.minimum(units.low, just_before), units.high)
        # A unit was working when it entered, even if its cell is said to begin earlier.
        low = jnp.maximum(low, 0 if units.entry is None else units.entry)
        in_cell = jnp.where(low < units.high, weights, 0)
        parts = [_Row(units.high, weights - in_cell, failing), _Row(low, in_cell, none)]
    if units.entry is not None:
        parts.append(_Row(units.entry, -weights, none))
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)


def counted(units: Units[A]) -> A:
    """The units that have a weight, and did not leave as they entered."""
    weighty = units.weights != 0
    return weighty if units.entry is None else weighty & (units.entry < units.high)


def in_order(units: Units[Array], path: Path) -> Ordered:
    """Sort a block of units."""
    legal = (units.high >= 0) & (units.high < jnp.inf) & jnp.isfinite(units.log_risk)
    valid = jnp.all(legal | (units.weights == 0), axis=0, keepdims=True)
    weights = units.weights
    scale = jnp.ones_like(weights[:1])
    if units.weighted:
        weights, scale, legal_weights = normalised(weights, weights >= 0)
        valid &= legal_weights
    rows = _rows(units, jnp.where(valid & counted(units), weights, 0))

    count = len(units.high)
    unused = (rows.leaving == 0) & (rows.failing == 0)
    rows = rows._replace(time=jnp.where(unused, jnp.inf, lax.stop_gradient(rows.time)))
    keys = [keys_of(rows.time, rows.failing > 0)]
    strata = units.strata
    if strata is not None:
        strata = jnp.tile(strata, (len(rows.time) // count, 1))
        keys.insert(0, lax.bitcast_convert_type(strata, jnp.uint32) ^ jnp.uint32(2**31))
    order = kept(stable_order(*keys, path=path))
    rows, strata = jax.tree.map(lambda column: take_rows(column, order), (rows, strata))

    failed = rows.failing > 0
    tied = failed & previous(failed, False) & (rows.time == previous(rows.time, 0))
    if strata is not None:
        tied &= strata == previous(strata, 0)
    row = row_numbers(len(order))
    first = cummax(jnp.where(tied, 0, row), path)
    last = cummin(jnp.where(following(tied, False), len(row), row), path, reverse=True)
    return Ordered(
        order=order,
        source=order if len(order) == count else order % count,
        times=rows.time,
        leaving=rows.leaving,
        failing=rows.failing,
        first=~tied,
        tie=(first, last),
        strata=strata,
        weight_scale=scale,
        valid=valid,
        late=units.entry is not None,
    )
