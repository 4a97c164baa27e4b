"""Harrell's concordance: of two units, how often the one that fails first has the higher risk.

A pair counts if one unit fails while the other is at risk, and the other does not fail then too.
That is, the other's row lies in a later tie. So put the rows in order of risk. Each failure must
then be paired with the rows that come before it and have a later tie. Two ties' numbers first
differ in one bit, so there is a turn for each bit, from the highest down. In a turn, the rows that
agree in all higher bits lie together, still in order of risk, and one running sum counts the pairs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import add_to_rows, following, previous, row_numbers, take_rows
from iorjax._arrays.native import repeat
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting.radix import ordinal, stable_order
from iorjax._arrays.sweeps import cummin, cumsum
from iorjax._arrays.sweeps.linear import running_sum
from iorjax._likelihood.order import Ordered, in_order, total
from iorjax._likelihood.units import Units
from iorjax._types import Block, PerLane


class _Ranked(NamedTuple):
    tie: Block
    """The number of the tie's first row. It rises with the stratum too."""
    leaving: Block
    failing: Block


def _later_pairs(rows: _Ranked, starts: Block | None, path: Path) -> PerLane:
    """The pairs within blocks of rows, each of which is in order of age."""
    ends = False if starts is None else following(starts, True)
    later = jnp.where(ends, 0, following(running_sum(rows.leaving, path, True, starts), 0))
    row = row_numbers(len(later))
    ends_tie = ends | (rows.tie != following(rows.tie, -1))
    last = cummin(jnp.where(ends_tie, row, len(row)), path, reverse=True)
    return total(rows.failing * take_rows(later, last))


def _pairs_in_order(rows: _Ranked, path: Path) -> PerLane:
    """The pairs in which the survivor's row comes before the failure's."""
    count = len(rows.tie)
    bits = (count - 1).bit_length()
    row = jnp.broadcast_to(row_numbers(count), rows.tie.shape)

    def turn(number: Array, state: tuple[_Ranked, PerLane]) -> tuple[_Ranked, PerLane]:
        rows, pairs = state
        leading = rows.tie >> (bits - 1 - number)
        later = (leading & 1) == 1
        starts = (leading >> 1) != previous(leading >> 1, -1)
        survivors = running_sum(jnp.where(later, rows.leaving, 0), path, starts=starts)
        pairs += total(jnp.where(later, 0, rows.failing) * survivors)
        # The rows with this bit set move to the end, and both kinds keep their order.
        moved = cumsum(later.astype(jnp.int32), path)
        place = jnp.where(later, count - moved[-1:] + moved - 1, row - moved)
        order = add_to_rows(row, place, count)
        return jax.tree.map(lambda column: take_rows(column, order), rows), pairs

    return repeat(0, bits, turn, (rows, jnp.zeros_like(rows.leaving[:1])))[1]


def concordance_of(rows: Ordered, log_risk: Block, path: Path) -> PerLane:
    """The concordance of each lane, or NaN if it has no pair. Equal risks count as half."""
    rows, log_risk = lax.stop_gradient((rows, log_risk))
    by_age = _Ranked(rows.tie[0], rows.leaving, rows.failing)
    opens = rows.opens
    keys = [ordinal(jnp.where(rows.live, take_rows(log_risk, rows.source), 0))]
    if opens is not None:
        # A later stratum has later ties but comes after, so no pair can span two.
        keys.insert(0, cumsum(opens.astype(jnp.int32), path))
    order = stable_order(*keys, path=path)
    by_risk, keys = jax.tree.map(lambda column: take_rows(column, order), (by_age, keys))
    new_risk = jnp.any(jnp.stack([key != previous(key, 0) for key in keys]), axis=0)
    # Among equal risks a later tie comes after, so those pairs are counted apart.
    agreeing = _pairs_in_order(by_risk, path) + _later_pairs(by_risk, new_risk, path) / 2
    return jnp.where(rows.valid, agreeing / _later_pairs(by_age, opens, path), jnp.nan)


def concordance_lanes(units: Units[Array], path: Path) -> PerLane:
    """The concordance of the units' own risks."""
    return concordance_of(in_order(units, path), units.log_risk, path)
