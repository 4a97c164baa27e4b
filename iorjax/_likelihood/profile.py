"""The derivatives of the best baseline, and of the log-likelihood there. No pass is differentiated.

At the top the log-likelihood has no slope in any direction that the class allows. So its first
derivative is the one with the baseline held fixed. A second derivative needs the baseline's own.
The hull's blocks are locally constant, and the log-likelihood has no slope in the log rate of any
block. Differentiating that gives a linear system, which conjugate gradients solve.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import previous
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps.linear import block_sums
from iorjax._likelihood.passes import TOLERANCE
from iorjax._likelihood.pieces import Pieces
from iorjax._likelihood.terms import total
from iorjax._types import Block, PerLane

_MOST_STEPS = 1000


def _dot(a: Block, b: Block) -> PerLane:
    return jnp.sum(a * b, axis=0, keepdims=True)


class _Iterate(NamedTuple):
    solution: Block
    residual: Block
    direction: Block
    size: PerLane
    """The squared length of the residual, in the metric of the diagonal."""
    steps: Array


def _conjugate_gradients(matrix: Callable[[Block], Block], target: Block, diagonal: Block) -> Block:
    """Solve a positive definite system in each lane, or give NaN. `diagonal` is near the matrix.

    JAX's own solver would treat all lanes as one system, and let one sample spoil the others.
    """
    tolerance = TOLERANCE[target.dtype.itemsize]
    largest = jnp.max(jnp.abs(target), axis=0, keepdims=True)
    target = divide(target, largest)  # so that its square is in range
    direction = divide(target, diagonal)
    first_size = _dot(target, direction)

    def going(search: _Iterate) -> PerLane:
        return search.size > tolerance**2 * first_size

    def step(search: _Iterate) -> _Iterate:
        image = matrix(search.direction)
        length = jnp.where(going(search), divide(search.size, _dot(search.direction, image)), 0)
        residual = search.residual - length * image
        scaled = divide(residual, diagonal)
        size = _dot(residual, scaled)
        return _Iterate(
            solution=search.solution + length * search.direction,
            residual=residual,
            direction=scaled + jnp.where(going(search), size / search.size, 0) * search.direction,
            size=size,
            steps=search.steps + 1,
        )

    def unfinished(search: _Iterate) -> Array:
        return going(search).any() & (search.steps < _MOST_STEPS)

    start = _Iterate(jnp.zeros_like(target), target, direction, first_size, jnp.int32(0))
    end = while_loop(unfinished, step, start)
    return jnp.where(end.size <= tolerance * first_size, end.solution * largest, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def best_rates(path: Path, rates: Block, failures: Block, pieces: Pieces) -> Block:
    """The `rates` that the passes found for these pieces, with their derivatives in the pieces."""
    return rates


@best_rates.defjvp
def _best_rates_jvp(
    path: Path, primals: tuple[Block, Block, Pieces], tangents: tuple[Block, Block, Pieces]
) -> tuple[Block, Block]:
    found, failures, pieces = primals
    _, _, d_pieces = tangents
    rates = best_rates(path, found, failures, pieces)
    starts = found != previous(found, -1)
    in_blocks = partial(block_sums, starts=starts, path=path)
    # Each block has one unknown, in its first row. One with no failures keeps the rate 0.
    diagonal = jnp.where(starts, in_blocks(failures), 0)
    free = diagonal > jnp.finfo(found.dtype).tiny ** 0.25

    def spread(change: Block) -> Block:
        return in_blocks(jnp.where(free, change, 0))

    def slopes(change: Block, pieces: Pieces) -> Block:
        """The log-likelihood's slope in each block's log rate, once those have changed."""
        return jax.grad(lambda c: total(rates * jnp.exp(spread(c)), pieces, path).sum())(change)

    none = jnp.zeros_like(found)
    _, target = jax.jvp(partial(slopes, none), (pieces,), (d_pieces,))
    _, curvature = jax.linearize(partial(slopes, pieces=pieces), none)
    change = lax.custom_linear_solve(
        matvec=lambda change: -curvature(change),
        b=target,
        solve=partial(_conjugate_gradients, diagonal=jnp.where(free, diagonal, 0)),
        symmetric=True,
    )
    return rates, rates * spread(change)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_the_top(path: Path, rates: Block, failures: Block, pieces: Pieces) -> PerLane:
    """The log-likelihood at the `rates` that the passes found, with the profile's derivatives."""
    return total(rates, pieces, path)


@at_the_top.defjvp
def _at_the_top_jvp(
    path: Path, primals: tuple[Block, Block, Pieces], tangents: tuple[Block, Block, Pieces]
) -> tuple[PerLane, PerLane]:
    _, _, pieces = primals
    _, _, d_pieces = tangents
    # The rates are fixed here, and `best_rates` tells a second derivative how they move.
    rates = best_rates(path, *primals)
    return jax.jvp(partial(total, rates, path=path), (pieces,), (d_pieces,))
