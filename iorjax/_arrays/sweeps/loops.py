"""A sweep's formula as a loop over the rows, for use inside a native function.

A formula never declares its running values. It is traced once with a `Carried` that notes what it
asks for, and each answer becomes a carry of the loop.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.native import get_row, repeat, set_row
from iorjax._arrays.sweeps.running import Carried, Formula, Next, extent, widened
from iorjax._types import Count, PerLane, T

Inputs = tuple[object, ...]
_PLAIN_ROWS = 1024
"""Up to this many rows, a plain float32 sum is accurate enough."""


class State(NamedTuple):
    """A loop's running values, and the formula's results for each row and for each lane."""

    carries: list[Array]
    """One for each `Ask`."""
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
