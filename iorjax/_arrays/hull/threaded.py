"""A chain's rises, their hull, and a formula of both, in one thread of a GPU for each lane.

The thread goes down the rows twice. The first time it pools adjacent violators, as `stack` does,
on a short stack that stays on the chip. The second time it reads each row's slope off that stack.

A random walk's hull has about log n sides, so they nearly always fit. If they do not, all later
steps are lumped into the last slot. The sides below that slot are still exact: a point that is
lumped lies inside the line of the side before it, and so inside any side that later replaces that
one. The thread then finishes the rows of those sides, and starts again from the next row.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from iorjax._arrays.arithmetic import larger
from iorjax._arrays.hull.wrap import most_sides
from iorjax._arrays.native import get_row, set_row, while_loop
from iorjax._arrays.paths import THREADS
from iorjax._arrays.sweeps import Pending, Results
from iorjax._arrays.sweeps.loops import Loop, State, zeros
from iorjax._arrays.sweeps.running import Formula, extent
from iorjax._arrays.sweeps.threaded import columns_like, own_count, padded, written
from iorjax._arrays.threads import Space, in_chunks, in_threads, one_by_one, one_lane
from iorjax._types import Count

_Rows = Callable[..., Any]
"""``rows(stop, step, state)`` is a loop up to the row `stop`."""


def slots_for(rows: int) -> int:
    """How many sides the stack holds. At most about one random walk in 10⁴ needs more."""
    return most_sides(rows, deviations=3.5)


class _ThreadStack(NamedTuple):
    """The sides of a hull, from slot 1 on. Slot 0 holds NaN, with which nothing pools."""

    sides: Any
    """Each side's rise and run."""
    ends: Any
    """The row after each side's last."""

    @property
    def last(self) -> int:
        """The slot of the lump."""
        return len(self.ends) - 1

    def slope_and_end(self, slot: Array) -> tuple[Array, Array]:
        side = get_row(self.sides, slot)
        return side[:, :1] / side[:, 1:], get_row(self.ends, slot).reshape(())


class _Source(NamedTuple):
    """Where a thread gets its rises."""

    at: Callable[[Array, list[Array]], State]
    """`Loop.at`, for a formula that gives the rise."""
    carries: list[Array]


class _Growing(NamedTuple):
    carries: list[Array]
    stack: _ThreadStack
    slot: Array
    top: Array
    """The side in that slot, which is the last so far."""
    kept: Array | None


def _push(concave: bool, state: _Growing, step: Array, row: Array) -> _Growing:
    """Add a step, which is a rise and a run, to the hull."""
    stack = state.stack

    def violates(top: Array, side: Array) -> Array:
        earlier, later = top[:, :1] * side[:, 1:], side[:, :1] * top[:, 1:]
        return (earlier <= later if concave else earlier >= later).reshape(())

    def pool(pooling: tuple[Array, ...]) -> tuple[Array, ...]:
        _, slot, top, side = pooling
        side += top
        top = get_row(stack.sides, slot - 1)
        return violates(top, side), slot - 1, top, side

    pools = (state.slot == stack.last) | violates(state.top, step)
    first: tuple[Array, ...] = pools, state.slot, state.top, step
    _, slot, _, side = while_loop(lambda pooling: pooling[0], pool, first)
    stack = written(stack, _ThreadStack(side, (row + 1).reshape(1, 1)), slot + 1)
    return state._replace(stack=stack, slot=slot + 1, top=side)


def _grow(
    concave: bool,
    loop: _Rows,
    source: _Source,
    run: Array,
    count: Array,
    stack: _ThreadStack,
    kept: Any,
) -> tuple[_ThreadStack, Array, Any]:
    """The hull of a loop's rows, the row up to which it is exact, and any `kept` rises."""

    def step(rows: list[Array], state: _Growing) -> _Growing:
        carries, kept = state.carries, state.kept
        steps = []
        for row in rows:
            carries, rise, _ = source.at(row, carries)
            kept = None if kept is None else set_row(kept, rise, row)
            # NaN would pool with nothing, and make a side of every row.
            steps.append(jnp.concatenate([larger(rise, 0), get_row(run, row)], axis=1))
        for own, row in zip(steps, rows, strict=True):
            state = _push(concave, state, own, row)
        return state._replace(carries=carries, kept=kept)

    bottom, nan = jnp.int32(0), jnp.full((1, 2), jnp.nan, run.dtype)
    stack = stack._replace(sides=set_row(stack.sides, nan, bottom))
    _, stack, slot, _, kept = loop(count, step, _Growing(source.carries, stack, bottom, nan, kept))
    # The side just before a lump is left for later, since its last row would need the next slope.
    _, before_lump = stack.slope_and_end(jnp.int32(stack.last - 2))
    return stack, jnp.where(slot == stack.last, before_lump, count), kept


def _read(
    at: Callable[..., State],
    loop: _Rows,
    source: _Source,
    stop: Array,
    stack: _ThreadStack,
    state: State,
) -> tuple[list[Array], State]:
    """Take a formula's state through a loop's rows. Give the source's carries there too."""

    def step(rows: list[Array], reading: tuple) -> tuple:
        own, (carries, each, whole), slot, slope, end = reading
        for row in rows:
            own, rise, _ = source.at(row, own)
            slot += (row + 1 == end).astype(jnp.int32)
            next_slope, end = stack.slope_and_end(slot)
            carries, values, whole = at(row, carries, rise, slope, next_slope)
            each = written(each, values, row)
            slope = next_slope
        return own, State(carries, each, whole), slot, slope, end

    slot = jnp.int32(1)
    return loop(stop, step, (source.carries, state, slot, *stack.slope_and_end(slot)))[:2]


def sweep_hull_in_threads(
    formula: Formula, concave: bool, rise: Pending, run: Array, columns: object, used: Count | None
) -> Results:
    """`sweep_hull`, for rises that are not negative."""
    length, lanes = extent((rise, run, columns))
    dtype = run.dtype

    def plan_for(columns: object) -> Loop:
        return Loop(formula, (columns,), given=(jnp.zeros((1, 1), dtype),) * 3)

    def thread(arguments: tuple, space: Space) -> Results:
        rise, run, columns, used = arguments
        count = own_count(used, length)
        drawing = Loop(rise.formula, rise.inputs)
        source = _Source(jax.jit(drawing.at), drawing.firsts)  # under `jit` it is traced once
        stack, stop, kept = _grow(concave, in_chunks, source, run, count, space.fast, space.scratch)
        if kept is not None:
            source = _Source(lambda row, _: State([], get_row(kept, row), ()), [])
        plan = plan_for(columns)
        read = partial(_read, jax.jit(plan.at))
        first = State(plan.firsts, space.columns, zeros(plan.whole, 1))

        def start_again(progress: tuple) -> tuple:
            start, stack, (carries, state) = progress
            loop, resumed = partial(one_by_one, start), source._replace(carries=carries)
            stack, stop, _ = _grow(concave, loop, resumed, run, count, stack, None)
            return stop, stack, read(loop, resumed, stop, stack, state)

        progress = stop, stack, read(in_chunks, source, stop, stack, first)
        *_, (_, state) = while_loop(lambda progress: progress[0] < count, start_again, progress)
        return padded(state.each, count, length), state.whole

    each = jax.eval_shape(lambda own: zeros(plan_for(own).each, 1), one_lane(columns))
    slots = slots_for(length) + 3  # with slot 0, the lump, and the side that is left for later
    stack = _ThreadStack(
        ShapeDtypeStruct((slots, 2), dtype), ShapeDtypeStruct((slots, 1), jnp.int32)
    )
    # Keeping the rises is half as fast again as working them out twice, but it takes memory.
    kept = ShapeDtypeStruct((length, 1), dtype) if length * lanes <= THREADS.max_block else None
    space = Space(columns_like(each, length), kept, stack)
    return in_threads(thread, lanes, (rise, run, columns, used), space)
