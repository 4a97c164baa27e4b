"""The search for the best baseline, by passes of the EM algorithm.

A pass takes each piece's failures and exposure from `expectation`. The monotone rates that fit
those best are the slopes of their hull. Nesterov's momentum then starts the next pass a little
further on, in the direction in which the rates have been moving.

No pass is differentiated: see `top`. The hull's blocks are locally constant, so the baseline is
free to move in the log rate of each.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.hull import hull_slopes
from iorjax._arrays.lanes import lanewise, previous
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._arrays.sweeps.linear import block_sums, running_sum
from iorjax._likelihood.expectation import Expectation, total
from iorjax._likelihood.pieces import Pieces
from iorjax._likelihood.top import conjugate_gradients
from iorjax._types import Block, Count, PerLane

_TOLERANCE = {4: 1e-5, 8: 1e-9}
"""The relative change in the rates at which the passes stop, by the bytes in a float."""
_NEAR_ENOUGH = {4: 1e-4, 8: 1e-6}
"""The change that counts as convergence once the passes run out. Where the likelihood is all but
flat, as when the risks explain everything, the rates creep on long after it has stopped rising."""
_CROWD = 2000
"""With more pieces than this inside cells, the passes stop at the two limits below instead. By then
they only shift the hull's corners past a few pieces, which takes longer the more there are."""
_CROWDED_CHANGE = 1e-7
_CROWDED_RISE = 3e-4
_CROWDED_DAMPING = 1e-4
"""Some corners are then still between two pieces, where the likelihood is all but flat. So much
more curvature, for each failure, holds them in a derivative, and is that solver's limit too."""
_PATIENCE = 2000
"""Over so many passes, a cell's share grows to a whole failure, with which no pass overshoots."""
_MOST_MOMENTUM = 0.6
"""The limit on the `_change` that momentum adds, which is a factor of 4."""
_HULL_EVERY = 4
"""Finding the hull's blocks costs four times the rest of a pass, and they seldom change. So only
one pass in so many looks for them, and the others keep them."""


class BestRates(NamedTuple):
    """The rates that the passes reached."""

    rates: Block
    failures: Block
    """Rate × exposure of each row. A block's add up to its failures."""
    converged: PerLane


class _Progress(NamedTuple):
    rates: Block
    """The result of the last pass."""
    failures: Block
    trial: Block
    """Where the next pass starts."""
    streak: PerLane
    """For how many passes the momentum has built up."""
    error: PerLane
    """How far the last hull moved the rates, over the limit at which the passes stop."""
    passes: Array


def _in_first_rows(pair: tuple[Block, Block], starts: Block, path: Path) -> tuple[Block, Block]:
    """The sums of two columns over each block, in its first row. The other rows hold 0."""
    first, second = running_sum(pair, path, reverse=True, starts=starts)
    return jnp.where(starts, first, 0), jnp.where(starts, second, 0)


def _ratio_in_blocks(above: Block, below: Block, starts: Block, path: Path) -> Block:
    """For each row, the ratio of two sums over its block."""
    return running_sum(divide(*_in_first_rows((above, below), starts, path)), path, starts=starts)


def _change(new: Array, old: Array) -> Array:
    """About half the logarithm of new/old, but between −1 and 1."""
    return divide(new - old, new + old)


def _progress(
    running: Running, new: Array, trial: Array, pooled: Array, last: Array, exposure: Array
) -> Results:
    """The failures, how far the pass moved their rates, whether onwards, and its largest rise."""
    failures = exposure * (new + trial) / 2
    step = _change(new, trial)
    total = running.total(failures)
    moved = running.total(failures * jnp.abs(step))
    onwards = running.total(failures * step * _change(new, last))
    # A rate that is all but 0 counts for nothing in a mean, yet it must not be left while it grows.
    rise = running.largest(jnp.where(exposure > 0, _change(new, pooled), 0))
    return (), (total, moved, onwards, rise)


def _is_crowded(pieces: Pieces) -> PerLane:
    in_cells = pieces.first & (pieces.ends is not None and pieces.ends.shared)
    return jnp.sum(in_cells, axis=0, dtype=jnp.int32, keepdims=True) > _CROWD


def _search(pieces: Pieces, growth: Block, max_passes: Count, path: Path) -> BestRates:
    expectation = Expectation(pieces, path)
    tolerance = _TOLERANCE[growth.dtype.itemsize]
    most = jnp.max(max_passes)
    concave = not pieces.reference.increasing
    crowded = _is_crowded(pieces)
    most_change = jnp.where(crowded, max(_CROWDED_CHANGE, tolerance), tolerance)
    most_rise = jnp.where(crowded, _CROWDED_RISE, tolerance)

    def with_new_blocks(failures: Block, exposure: Block, trial: Block) -> tuple[Block, Block]:
        """The hull's rates, and the mean of the `trial` ones in each of its blocks."""
        by_piece = _in_first_rows((failures, exposure), pieces.first, path)
        new = hull_slopes(*by_piece, path, concave=concave)
        if pieces.ends is None:
            return new, trial
        # A dying rate rises when it is pooled with a neighbour, though their block does not.
        return new, _ratio_in_blocks(trial * exposure, exposure, new != previous(new, -1), path)

    def one_pass(state: _Progress) -> _Progress:
        caution = (state.passes.astype(growth.dtype) / _PATIENCE) ** 4
        failures, exposure = expectation.at(state.trial, caution)
        # The first pass solves ξ = 0 with exact times, and the second confirms that.
        by_hull = (state.passes == 0) | (state.passes % _HULL_EVERY == 1)
        by_hull |= state.passes == most - 1
        starts = state.rates != previous(state.rates, -1)
        new, pooled = lax.cond(
            by_hull,
            lambda: with_new_blocks(failures, exposure, state.trial),
            lambda: (_ratio_in_blocks(failures, exposure, starts, path), state.trial),
        )
        columns = new, state.trial, pooled, state.rates, exposure
        _, sums = sweep(_progress, path, *columns, reverse=True)
        total, moved, onwards, rise = sums
        error = 2 * jnp.maximum(divide(moved, total) / most_change, rise / most_rise)

        # The momentum is dropped when a pass turns against it, and the first guess has none.
        streak = jnp.where((onwards > 0) & (state.passes > 0), state.streak + 1, 0)
        push = streak / (streak + 3) * _change(new, state.rates)
        push = jnp.clip(push, -_MOST_MOMENTUM, _MOST_MOMENTUM)
        going = state.error > 1  # a lane must not depend on its neighbours
        return _Progress(
            rates=jnp.where(going, new, state.rates),
            failures=jnp.where(going, new * exposure, state.failures),
            trial=new * (1 + push) / (1 - push),
            streak=streak,
            error=jnp.where(going & by_hull, error, state.error),
            passes=state.passes + 1,
        )

    def unfinished(state: _Progress) -> Array:
        return (state.error > 1).any() & (state.passes < most)

    rates = _ratio_in_blocks(growth, pieces.gap, pieces.first, path)
    zero = jnp.zeros_like(rates[:1])
    start = _Progress(rates, jnp.zeros_like(rates), rates, zero, zero + jnp.inf, jnp.int32(0))
    end = while_loop(unfinished, one_pass, start)
    near_enough = jnp.where(crowded, 1, _NEAR_ENOUGH[growth.dtype.itemsize] / tolerance)
    return BestRates(end.rates, end.failures, end.error <= near_enough)


def search(pieces: Pieces, growth: Block, max_passes: Count, path: Path) -> BestRates:
    """The best rates, from a first guess at each row's `growth`. They have no derivative."""
    solve = lanewise(partial(_search, path=path), path)
    return solve(lax.stop_gradient(pieces), lax.stop_gradient(growth), max_passes)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def best_rates(path: Path, found: BestRates, pieces: Pieces) -> Block:
    """The rates that the passes found for these pieces, with their derivatives in the pieces."""
    return found.rates


@best_rates.defjvp
def _best_rates_jvp(
    path: Path, primals: tuple[BestRates, Pieces], tangents: tuple[BestRates, Pieces]
) -> tuple[Block, Block]:
    (found, failures, _), pieces = primals
    _, d_pieces = tangents
    rates = best_rates(path, *primals)
    starts = found != previous(found, -1)
    in_blocks = partial(block_sums, starts=starts, path=path)
    # Each block has one unknown, in its first row. One with no failures keeps the rate 0.
    diagonal = jnp.where(starts, in_blocks(failures), 0)
    free = diagonal > jnp.finfo(found.dtype).tiny ** 0.25

    def spread(change: Block) -> Block:
        return in_blocks(jnp.where(free, change, 0))

    def slopes(change: Block, pieces: Pieces) -> Block:
        """The log-likelihood's slope in each block's log rate, once those have changed."""
        return jax.grad(lambda c: total(pieces, rates * jnp.exp(spread(c)), path).sum())(change)

    none = jnp.zeros_like(found)
    _, target = jax.jvp(partial(slopes, none), (pieces,), (d_pieces,))
    _, curvature = jax.linearize(partial(slopes, pieces=pieces), none)
    diagonal = jnp.where(free, diagonal, 0)
    damping = _CROWDED_DAMPING * _is_crowded(pieces).astype(found.dtype)
    change = lax.custom_linear_solve(
        matvec=lambda change: damping * diagonal * change - curvature(change),
        b=target,
        solve=partial(conjugate_gradients, roughly=lambda a: divide(a, diagonal), enough=damping),
        symmetric=True,
    )
    return rates, rates * spread(change)
