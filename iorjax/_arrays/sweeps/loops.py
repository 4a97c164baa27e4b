"""A sweep's formula as a loop over the rows, for use inside a native function.

A formula never declares its running values. It is traced once with a `Carried` that notes what it
asks for, and each answer becomes a carry of the loop.

One long sequence arrives *folded*: cut into consecutive *pieces*, which lie side by side in the
lanes of a few *tiles*. `folding` has that layout.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import following, row_numbers
from iorjax._arrays.native import get_row, repeat, set_row
from iorjax._arrays.sweeps.folding import PIECES, get_tile, tiles
from iorjax._arrays.sweeps.running import Ask, Carried, Formula, Next, Running, extent, widened
from iorjax._types import Count, PerLane, T

Inputs = tuple[object, ...]
_PLAIN_ROWS = 1024
"""Up to this many rows, a plain float32 sum is accurate enough."""


class State(NamedTuple):
    """A loop's running values, and the formula's results for each row and for each lane."""

    carries: Any
    """A list with an array for each `Ask`. In a loop over tiles, a dict of such lists."""
    each: Any
    """The tree of results for each row."""
    whole: Any
    """The tree of results for each lane."""


def zeros(like: T, rows: int) -> T:
    """A tree of zeros with so many rows, and with the lanes and dtypes of `like`."""
    return jax.tree.map(lambda a: lax.full((rows, a.shape[1]), 0, a.dtype), like)


def _input_at(tree: object, row: Array) -> object:
    """What a formula sees of one of its inputs at a row."""
    if isinstance(tree, Next):
        return get_row(tree.array, row + 1)
    return jax.tree.map(lambda a: get_row(a, row) if jnp.ndim(a) == 2 else a, tree)


class Loop:
    """A formula and its inputs, ready to run as a loop over the rows.

    Args:
        numbers: If the inputs are a tile, each lane's first row in the whole sequence.
        long: Whether float32 sums carry their rounding error along, even if the rows are few.
        given: Examples of further arguments of the formula, which the caller gives at each row.

    Attributes:
        asked: The running values that the formula asks for, one for each carry.
        firsts: The carries before the first row.
        each: The shapes of the formula's results for a row.
        whole: The shapes of the formula's results for the lanes.
    """

    def __init__(
        self,
        formula: Formula,
        inputs: Inputs,
        numbers: PerLane | None = None,
        long: bool = False,
        given: tuple[Array, ...] = (),
    ) -> None:
        self._formula = formula
        self._inputs = inputs
        self._numbers = numbers
        self.rows, self._lanes = extent(inputs)
        self._long = long or self.rows > _PLAIN_ROWS
        # The dry run that finds the carries, and the shapes of the results.
        dry_run = jax.eval_shape(lambda: self.at(jnp.int32(0), None, *given))
        carries, self.each, self.whole = dry_run
        pairs = zip(carries, self.asked, strict=True)
        self.firsts = [lax.full(a.shape, ask.first, a.dtype) for a, ask in pairs]

    def at(self, row: Array, carries: list[Array] | None, *given: Array) -> State:
        """The formula at one row."""
        number = lax.reshape(row, (1, 1))
        if self._numbers is not None:
            number += self._numbers
        running = Carried(number, carries, self._long)
        values = [_input_at(tree, row) for tree in self._inputs]
        results = self._formula(running, *values, *given)
        each, whole = widened(results, 1, self._lanes)
        self.asked = running.asked
        return State(running.carries, each, whole)

    def run(
        self,
        firsts: list[Array],
        into: object,
        offset: Count = 0,
        used: Count | None = None,
        reverse: bool = False,
    ) -> State:
        """Run from these carries. Row i of the results goes to row i + `offset` of `into`.

        With nothing to write `into`, only the carries are computed.
        """
        rows = self.rows if used is None else used

        def step(i: Array, state: State) -> State:
            row = rows - 1 - i if reverse else i
            carries, each, whole = self.at(row, state.carries)
            if into is None:
                return State(carries, None, None)
            each = jax.tree.map(partial(set_row, row=row + offset), state.each, each)
            return State(carries, each, whole)

        whole = None if into is None else zeros(self.whole, 1)
        return repeat(0, rows, step, State(firsts, into, whole))


def loop(
    formula: Formula,
    reverse: bool,
    inputs: Inputs,
    used: Count | None,
    margin: tuple[int, int] = (0, 0),
) -> tuple[Any, Any]:
    """Run a formula down the rows, and give its results for each row and for each lane.

    `margin` is the number of rows of zeros to add before and after the results for each row.
    """
    before, after = margin
    plan = Loop(formula, inputs)
    into = zeros(plan.each, before + plan.rows + after)
    _, each, whole = plan.run(plan.firsts, into, offset=before, used=used, reverse=reverse)
    return each, whole


def _across(ask: Ask, lasts: PerLane) -> Loop:
    """The loop that carries a running value from the end of each piece to the start of the next.

    `lasts` holds the value at which each piece ends, if it is run from a neutral start.
    """

    def formula(running: Running, last: Array) -> tuple[Array, Array]:
        if ask.kind == "before":
            so_far = last
        else:
            accumulate = getattr(running, ask.kind)
            so_far = accumulate(last)
        return running.before(so_far, ask.first), so_far

    return Loop(formula, (lasts.T,), long=True)


def _loop_on_tile(formula: Formula, inputs: Inputs, tile: Array) -> Loop:
    """The loop over the rows of one tile of folded inputs."""
    rows, _ = extent(inputs)
    height = rows // tiles(rows * PIECES)

    def cut(a: Array | Next) -> Array:
        if not isinstance(a, Next):
            is_folded = jnp.shape(a) == (rows, PIECES)
            return get_tile(a, tile) if is_folded else a
        # A piece's last row is followed by the first of the next lane, or of the next tile.
        own = get_tile(a.array, tile)
        next_tile = get_row(a.array, (tile + 1) * height)
        next_firsts = following(own[:1].T, next_tile[:, :1]).T
        return following(own, next_firsts)

    tile_inputs = jax.tree.map(cut, inputs, is_leaf=lambda a: isinstance(a, Next))
    pieces = tile * PIECES + row_numbers(PIECES).T
    return Loop(formula, tile_inputs, numbers=pieces * height, long=True)


def _final_reduction(asked: list[Ask]) -> Ask:
    """How a formula's results for each lane are combined: as totals, or as maxima."""
    reductions = {ask for ask in asked if ask.kind in ("total", "largest")}
    if not reductions:
        return Ask("total", 0)
    (reduction,) = reductions  # a formula may not ask for both
    return reduction


def _reduce_lanes(reduction: Ask, values: PerLane) -> Array:
    """The total or maximum over the lanes. It is a loop, as a native function has no reductions."""

    def formula(running: Running, value: Array) -> tuple[tuple[()], Array]:
        reduce = getattr(running, reduction.kind)
        return (), reduce(value)

    _, result = loop(formula, reverse=False, inputs=(values.T,), used=None)
    return result


def loop_over_tiles(formula: Formula, inputs: Inputs) -> tuple[Any, Any]:
    """Run a formula forwards over a folded sequence. It may return totals or maxima, but not both.

    The pieces of a tile run side by side, yet each must start from the running values at which
    the one before it ends. So each running value takes a pass over the tile from a neutral start,
    and a short loop `_across` the lanes adds up where the pieces ended. XLA leaves out of that
    pass whatever the value does not need. A last pass, from the true starts, gives the results.
    """
    rows, _ = extent(inputs)
    count = tiles(rows * PIECES)
    height = rows // count

    first_plan = _loop_on_tile(formula, inputs, jnp.int32(0))
    # Totals and maxima feed no later row, so each lane keeps its own until the end.
    reduction = _final_reduction(first_plan.asked)
    combine = lax.add if reduction.kind == "total" else lax.max

    def step(tile: Array, state: State) -> State:
        plan = _loop_on_tile(formula, inputs, tile)
        firsts = list(plan.firsts)
        carried = dict(state.carries)
        for i in sorted(carried):  # in the order asked, since a value may depend on earlier ones
            lasts = plan.run(firsts, into=None).carries[i]
            link = _across(plan.asked[i], lasts)
            carried[i], starts, _ = link.run(carried[i], zeros(link.each, PIECES))
            firsts[i] = starts.T
        _, each, whole = plan.run(firsts, state.each, offset=tile * height)
        return State(carried, each, jax.tree.map(combine, state.whole, whole))

    # What passes from one tile to the next: the carries of each running value's loop `_across`.
    carried = {
        i: _across(ask, first_plan.firsts[i]).firsts
        for i, ask in enumerate(first_plan.asked)
        if ask.kind in ("sum", "max", "min", "before")
    }
    whole = jax.tree.map(lambda a: lax.full(a.shape, reduction.first, a.dtype), first_plan.whole)
    each = zeros(first_plan.each, rows)
    _, each, whole = repeat(0, count, step, State(carried, each, whole))
    return each, jax.tree.map(partial(_reduce_lanes, reduction), whole)
