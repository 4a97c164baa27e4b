"""A sweep's formula as a loop over the rows, for use inside a native function.

A formula never declares its running values. It is traced once with a `Carried` that notes what it
asks for, and each answer becomes a carry of the loop.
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


class _State(NamedTuple):
    """A loop's running values, and the formula's results for each row and for each lane."""

    carries: Any
    each: Any
    whole: Any


def _zeros(like: T, rows: int) -> T:
    return jax.tree.map(lambda a: lax.full((rows, a.shape[1]), 0, a.dtype), like)


class _Loop:
    """If the inputs are a tile, `numbers` gives each lane's first row in the whole sequence."""

    def __init__(
        self, formula: Formula, inputs: Inputs, numbers: PerLane | None = None, long: bool = False
    ) -> None:
        self._formula = formula
        self._inputs = inputs
        self._numbers = numbers
        self.rows, self._lanes = extent(inputs)
        self._long = long or self.rows > _PLAIN_ROWS
        # The dry run that finds the carries, and the shapes of the results.
        carries, self.each, self.whole = jax.eval_shape(lambda: self._one(jnp.int32(0), None))
        pairs = zip(carries, self.asked, strict=True)
        self.firsts = [lax.full(a.shape, ask.first, a.dtype) for a, ask in pairs]

    def _one(self, row: Array, carries: list[Array] | None) -> _State:
        """The formula at one row."""
        number = lax.reshape(row, (1, 1))
        number = number if self._numbers is None else number + self._numbers
        running = Carried(number, carries, self._long)
        values = [
            get_row(tree.array, row + 1)
            if isinstance(tree, Next)
            else jax.tree.map(lambda a: get_row(a, row) if jnp.ndim(a) == 2 else a, tree)
            for tree in self._inputs
        ]
        each, whole = widened(self._formula(running, *values), 1, self._lanes)
        self.asked = running.asked
        return _State(running.carries, each, whole)

    def run(
        self,
        firsts: list[Array],
        into: object,
        offset: Count = 0,
        used: Count | None = None,
        reverse: bool = False,
    ) -> _State:
        """Run from these carries. Row i of the results goes to row i + `offset` of `into`.

        With nothing to write `into`, only the carries are computed.
        """
        rows = self.rows if used is None else used

        def step(i: Array, state: _State) -> _State:
            row = rows - 1 - i if reverse else i
            carries, each, whole = self._one(row, state.carries)
            if into is None:
                return _State(carries, None, None)
            each = jax.tree.map(partial(set_row, row=row + offset), state.each, each)
            return _State(carries, each, whole)

        whole = None if into is None else _zeros(self.whole, 1)
        return repeat(0, rows, step, _State(firsts, into, whole))


def loop(
    formula: Formula,
    reverse: bool,
    inputs: Inputs,
    used: Count | None,
    margin: tuple[int, int] = (0, 0),
) -> tuple[Any, Any]:
    """The formula's two results. `margin` adds rows of zeros at the ends of the first."""
    plan = _Loop(formula, inputs)
    into = _zeros(plan.each, plan.rows + sum(margin))
    return plan.run(plan.firsts, into, margin[0], used, reverse)[1:]


def _across(ask: Ask, lasts: PerLane) -> _Loop:
    """The loop that carries a running value from the end of each piece to the start of the next."""

    def formula(running: Running, last: Array) -> tuple[Array, Array]:
        so_far = last if ask.kind == "before" else getattr(running, ask.kind)(last)
        return running.before(so_far, ask.first), so_far

    return _Loop(formula, (lasts.T,), long=True)


def loop_over_tiles(formula: Formula, inputs: Inputs) -> tuple[Any, Any]:
    """The same for a folded sequence, forwards. It may return totals or maxima, but not both.

    The pieces of a tile run side by side, yet each must start from the running values at which
    the one before it ends. So each running value takes a pass over the tile from a neutral start,
    and a short loop `_across` the lanes adds up where the pieces ended. XLA leaves out of that
    pass whatever the value does not need. A last pass, from the true starts, gives the results.
    """
    rows = extent(inputs)[0]
    count = tiles(rows * PIECES)
    height = rows // count

    def on_tile(tile: Array) -> _Loop:
        def cut(a: Array | Next) -> Array:
            if not isinstance(a, Next):
                return get_tile(a, tile) if jnp.shape(a) == (rows, PIECES) else a
            # A piece's last row is followed by the first of the next lane, or of the next tile.
            own = get_tile(a.array, tile)
            next_tile = get_row(a.array, (tile + 1) * height)
            return following(own, following(own[:1].T, next_tile[:, :1]).T)

        own = jax.tree.map(cut, inputs, is_leaf=lambda a: isinstance(a, Next))
        return _Loop(formula, own, (tile * PIECES + row_numbers(PIECES).T) * height, long=True)

    def step(tile: Array, state: _State) -> _State:
        plan = on_tile(tile)
        firsts = list(plan.firsts)
        carried = dict(state.carries)
        for i in sorted(carried):  # in the order asked, since a value may depend on earlier ones
            link = _across(plan.asked[i], plan.run(firsts, into=None).carries[i])
            carried[i], starts, _ = link.run(carried[i], _zeros(link.each, PIECES))
            firsts[i] = starts.T
        _, each, whole = plan.run(firsts, state.each, offset=tile * height)
        combine = lax.add if ending.kind == "total" else lax.max
        return _State(carried, each, jax.tree.map(combine, state.whole, whole))

    plan = on_tile(jnp.int32(0))
    # Totals and maxima feed no later row, so each lane keeps its own until the end.
    (ending,) = {ask for ask in plan.asked if ask.kind in ("total", "largest")} or {Ask("total", 0)}
    carried = {
        i: _across(ask, plan.firsts[i]).firsts
        for i, ask in enumerate(plan.asked)
        if ask.kind in ("sum", "max", "min", "before")
    }
    whole = jax.tree.map(lambda a: lax.full(a.shape, ending.first, a.dtype), plan.whole)
    _, each, whole = repeat(0, count, step, _State(carried, _zeros(plan.each, rows), whole))

    def over_lanes(running: Running, value: Array) -> tuple[tuple[()], Array]:
        return (), getattr(running, ending.kind)(value)

    return each, jax.tree.map(lambda a: loop(over_lanes, False, (a.T,), None)[1], whole)
