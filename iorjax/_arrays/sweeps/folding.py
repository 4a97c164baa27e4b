"""One long sequence as many lanes, each a short piece of it.

A block of long sequences fits no cache, and a single one cannot be vectorised. So a long sequence
is *folded*: cut into equal *pieces* of consecutive rows, each of which becomes a lane. A *tile* is
128 consecutive pieces side by side, and the tiles lie one below another. If a tile had only three
pieces, the rows 0 to 11 could be folded into two tiles like this::

    0  2  4     tile 0
    1  3  5
    6  8 10     tile 1
    7  9 11

A primitive folds its input and unfolds its result, and XLA cancels an unfolding that the next
primitive undoes.

`loop_over_tiles` runs a formula on such a sequence. The pieces of a tile run side by side, yet each
must start from the running values at which the piece before it ends. So those starts are found
first. For a running sum of the numbers in tile 1 above, whose tile 0 has handed on the sum 15:

1. Run each piece from 0, and keep only where it ends: 13, 17, 21.
2. Run one short loop across the lanes, from 15. That gives the starts 15, 28, 45, and hands on 66.
3. Run each piece from its start, and keep the results.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import following, row_numbers
from iorjax._arrays.native import get_row, repeat
from iorjax._arrays.paths import LONG, Path
from iorjax._arrays.sweeps.loops import Inputs, Loop, loop, zeros
from iorjax._arrays.sweeps.running import Ask, Formula, Next, Running, extent
from iorjax._types import PerLane, T

PIECES = 128
"""The number of pieces in a tile, and so of lanes in a folded sequence."""


def tiles(length: int) -> int:
    """How many tiles a sequence makes: a power of two."""
    most = max(length // LONG, 1)
    return 1 << (most.bit_length() - 1)


def foldable_length(length: int) -> int:
    """The next length that can be folded, if this one is long."""
    if length < LONG:
        return length
    pieces = PIECES * tiles(length)
    padding = -length % pieces
    return length + padding


def folds(path: Path, rows: int, lanes: int) -> bool:
    """Whether arrays of this shape are folded."""
    return path.folding and lanes == 1 and rows >= LONG and rows == foldable_length(rows)


def fold(column: Array) -> Array:
    """Lane k of tile t gets piece number ``t * PIECES + k`` of the sequence."""
    pieces = column.reshape(tiles(column.size), PIECES, -1)
    return pieces.swapaxes(1, 2).reshape(-1, PIECES)


def unfold(folded: Array) -> Array:
    """A folded sequence as one column again."""
    by_tile = folded.reshape(tiles(folded.size), -1, PIECES)
    return by_tile.swapaxes(1, 2).reshape(-1, 1)


def tile_height(rows: int) -> int:
    """The rows of one tile, and so of one piece, in a folded array of so many rows."""
    return rows // tiles(rows * PIECES)


def get_tile(folded: Array, tile: Array) -> Array:
    height = tile_height(len(folded))
    return lax.dynamic_slice_in_dim(folded, tile * height, height, allow_negative_indices=False)


def with_folded_constants(
    function: Callable[[Array], T], example: Array, path: Path
) -> Callable[[Array], T]:
    """A version of `function` for use in a loop, whose closed-over columns are folded only once.

    XLA would fold them again at each turn. Here the function gets ``unfold(folded)`` in place of
    each, which cancels against its own folding.
    """
    traced, results = jax.make_jaxpr(function, return_shape=True)(example)
    columns = {i: a for i, a in enumerate(traced.consts) if jnp.ndim(a) == 2}
    folded = {i: fold(a) for i, a in columns.items() if folds(path, *jnp.shape(a))}

    def call(argument: Array) -> T:
        constants = list(traced.consts)
        for i, constant in folded.items():
            constants[i] = unfold(constant)
        leaves = jax.core.eval_jaxpr(traced.jaxpr, constants, argument)
        return jax.tree.unflatten(jax.tree.structure(results), leaves)

    return call


def _loop_on_tile(formula: Formula, inputs: Inputs, tile: Array) -> Loop:
    """The loop over the rows of one tile of folded inputs."""
    rows, _ = extent(inputs)
    height = tile_height(rows)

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


def _loop_across(ask: Ask, ends: PerLane) -> Loop:
    """Step 2 for one running value: a loop with a row for each piece, which gives its start."""

    def formula(running: Running, end: Array) -> tuple[Array, Array]:
        # The value of the row before is the piece's own, and owes nothing to earlier pieces.
        so_far = end if ask.kind == "before" else getattr(running, ask.kind)(end)
        return running.before(so_far, ask.first), so_far

    return Loop(formula, (ends.T,), long=True)


_HandedOn = dict[int, list[Array]]
"""What a tile leaves for the next: the carries of `_loop_across`, for each running value."""


def _starts(plan: Loop, received: _HandedOn) -> tuple[list[Array], _HandedOn]:
    """Steps 1 and 2: the carries from which a tile's pieces start, and what the tile hands on."""
    starts = list(plan.firsts)
    handed_on = {}
    # A running value may depend on those that were asked for before it. So each has a pass of its
    # own, in which those start truly. XLA leaves out of the pass whatever the value does not need.
    for number in sorted(received):
        ends = plan.run(starts, into=None).carries[number]
        across = _loop_across(plan.asked[number], ends)
        found = across.run(received[number], into=zeros(across.each, PIECES))
        handed_on[number] = found.carries
        starts[number] = found.each.T
    return starts, handed_on


def _reduction(asked: list[Ask]) -> Ask:
    """Whether a formula's results for each lane are totals or maxima. It may not ask for both."""
    reductions = {ask for ask in asked if ask.kind in ("total", "largest")}
    (reduction,) = reductions or {Ask("total", 0)}
    return reduction


def _over_lanes(reduction: Ask, values: PerLane) -> Array:
    """The total or maximum over the lanes. It is a loop, as a native function has no reductions."""

    def formula(running: Running, value: Array) -> tuple[tuple[()], Array]:
        return (), getattr(running, reduction.kind)(value)

    _, result = loop(formula, reverse=False, inputs=(values.T,), used=None)
    return result


class _TilesDone(NamedTuple):
    """What the tiles so far have given."""

    handed_on: _HandedOn
    each: Any
    """The results for each row, still folded."""
    by_lane: Any
    """Each lane's own total or maximum. These feed no later row, so they are joined last."""


def loop_over_tiles(formula: Formula, inputs: Inputs) -> tuple[Any, Any]:
    """Run a formula forwards over folded inputs, in the three steps at the top of this file."""
    rows, _ = extent(inputs)
    height = tile_height(rows)
    example = _loop_on_tile(formula, inputs, jnp.int32(0))  # for what it asks, and its shapes
    reduction = _reduction(example.asked)
    combine = lax.add if reduction.kind == "total" else lax.max

    def one_tile(tile: Array, done: _TilesDone) -> _TilesDone:
        plan = _loop_on_tile(formula, inputs, tile)
        starts, handed_on = _starts(plan, done.handed_on)
        _, each, by_lane = plan.run(starts, into=done.each, offset=tile * height)
        return _TilesDone(handed_on, each, jax.tree.map(combine, done.by_lane, by_lane))

    handed_on = {
        number: _loop_across(ask, example.firsts[number]).firsts
        for number, ask in enumerate(example.asked)
        if ask.kind in ("sum", "max", "min", "before")
    }
    neutral = jax.tree.map(lambda a: lax.full(a.shape, reduction.first, a.dtype), example.whole)
    nothing = _TilesDone(handed_on, zeros(example.each, rows), neutral)
    done = repeat(0, rows // height, one_tile, nothing)
    return done.each, jax.tree.map(partial(_over_lanes, reduction), done.by_lane)
