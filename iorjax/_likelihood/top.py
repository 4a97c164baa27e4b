"""Derivatives at the best baseline, which go through no step of the search for it.

At the top the log-likelihood has no slope in any direction in which the baseline is free to move.
So its first derivative is the one with the baseline held fixed. A second derivative needs the
baseline's own, which keeps those slopes at 0, and so solves a linear system.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.native import while_loop
from iorjax._types import Block, PerLane

_TOLERANCE = {4: 1e-5, 8: 1e-9}
"""The share of the residual that a derivative may leave, by the bytes in a float."""
_MOST_STEPS = 1000

Total = Callable[[Any, Block], PerLane]
"""Takes some data and a baseline to the log-likelihood."""
Best = Callable[[Any, Any], Block]
"""Takes what a search found, and its data, to the best baseline with its derivative in the data."""


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def at_the_top(total: Total, best: Best, found: Any, data: Any) -> PerLane:
    """The log-likelihood at the best baseline, with the profile's derivatives."""
    return total(data, best(found, data))


@at_the_top.defjvp
def _at_the_top_jvp(
    total: Total, best: Best, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[PerLane, PerLane]:
    # The baseline is fixed here, and `best` tells a second derivative how it moves.
    baseline = best(*primals)
    return jax.jvp(lambda data: total(data, baseline), primals[1:], tangents[1:])


def _dot(a: Block, b: Block) -> PerLane:
    return jnp.sum(a * b, axis=0, keepdims=True)


class _Iterate(NamedTuple):
    solution: Block
    residual: Block
    direction: Block
    size: PerLane
    """The squared length of the last residual, in the metric of the rough inverse."""
    goal: PerLane
    steps: Array


def conjugate_gradients(
    matrix: Callable[[Block], Block],
    target: Block,
    roughly: Callable[[Block], Block],
    enough: PerLane | float = 0.0,
) -> Block:
    """Solve a positive definite system in each lane, or give NaN. `roughly` is near its inverse.

    A share of the residual that is `enough` may be left.

    JAX's own solver would treat all lanes as one system, and let one sample spoil the others.
    """
    tolerance = jnp.maximum(enough, _TOLERANCE[target.dtype.itemsize])
    largest = jnp.max(jnp.abs(target), axis=0, keepdims=True)
    target = divide(target, largest)  # so that its square is in range

    def step(search: _Iterate) -> _Iterate:
        scaled = roughly(search.residual)
        size = _dot(search.residual, scaled)
        going = search.size > search.goal
        direction = scaled + jnp.where(going, size / search.size, 0) * search.direction
        image = matrix(direction)
        curvature = _dot(direction, image)
        length = jnp.where(going, divide(size, curvature), 0)
        return _Iterate(
            solution=search.solution + length * direction,
            residual=search.residual - length * image,
            direction=direction,
            size=jnp.where(going, jnp.where(curvature >= 0, size, jnp.nan), search.size),
            goal=jnp.where(search.steps == 0, tolerance**2 * size, search.goal),
            steps=search.steps + 1,
        )

    def unfinished(search: _Iterate) -> Array:
        return (search.size > search.goal).any() & (search.steps < _MOST_STEPS)

    none = jnp.zeros_like(target)
    start = _Iterate(none, target, none, none[:1] + 1, none[:1], jnp.int32(0))
    end = while_loop(unfinished, step, start)
    return jnp.where(end.size <= end.goal / tolerance, end.solution * largest, jnp.nan)
