"""A sweep as a GPU's kernel, in which each thread loops over the rows of one lane."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from iorjax._arrays.lanes import in_blocks, some_leaves
from iorjax._arrays.native import repeat, set_row
from iorjax._arrays.paths import ACCELERATOR
from iorjax._arrays.sweeps.loops import Inputs, Loop, State, zeros
from iorjax._arrays.sweeps.running import Formula, Next, extent
from iorjax._arrays.threads import Space, in_chunks, in_threads, one_lane
from iorjax._types import Count, S, T


def columns_like(each: T, rows: int) -> T:
    """The shapes in which a thread keeps a formula's results for each row."""
    return jax.tree.map(lambda a: ShapeDtypeStruct((rows, 1), a.dtype), each)


def own_count(used: Count | None, rows: int) -> Array:
    """The rows of a thread's lane that are not padding."""
    return jnp.asarray(rows if used is None else used, jnp.int32).reshape(())


def written(columns: T, values: T, row: Array) -> T:
    return jax.tree.map(partial(set_row, row=row), columns, values)


def padded(columns: T, start: Array, stop: int) -> T:
    """The columns with zeros in their padding."""
    return repeat(start, stop, lambda row, own: written(own, zeros(own, 1), row), columns)


def on_whole_arrays(function: Callable[[S], T], arguments: S) -> T:
    """``function(arguments)``, a few lanes at a time, since whole arrays hold fewer than threads.

    A derivative needs this: a thread's loops have none, so it is taken on whole arrays.
    """
    rows, _ = extent(arguments)
    wide, rebuilt = some_leaves(arguments, lambda a: jnp.ndim(a) == 2 and a.shape[1] > 1)
    if not wide:
        return function(arguments)
    path = ACCELERATOR._replace(lane_range=(1, ACCELERATOR.lanes(rows)))
    samples = {i: a.T for i, a in wide.items()}
    results = in_blocks(lambda block: function(rebuilt(block)), samples, path)
    return jax.tree.map(jnp.transpose, results)


def sweep_in_threads(
    formula: Formula, reverse: bool, inputs: Inputs, used: Count | None
) -> tuple[Any, Any]:
    """The formula's results for each row and for each lane."""
    if any(isinstance(a, Next) for a in inputs):
        raise NotImplementedError("a GPU's thread would read past the end of a `Next`")
    length, lanes = extent(inputs)

    def thread(arguments: tuple[Inputs, Count | None], space: Space) -> tuple[Any, Any]:
        inputs, used = arguments
        plan = Loop(formula, inputs)
        at = jax.jit(plan.at)  # so that it is traced once
        count = own_count(used, length)

        def step(rows: list[Array], state: State) -> State:
            for row in [count - 1 - row for row in rows] if reverse else rows:
                carries, values, whole = at(row, state.carries)
                state = State(carries, written(state.each, values, row), whole)
            return state

        first = State(plan.firsts, space.columns, zeros(plan.whole, 1))
        _, each, whole = in_chunks(count, step, first)
        return padded(each, count, length), whole

    each = jax.eval_shape(lambda own: zeros(Loop(formula, own).each, 1), one_lane(inputs))
    return in_threads(thread, lanes, (inputs, used), Space(columns_like(each, length)))
