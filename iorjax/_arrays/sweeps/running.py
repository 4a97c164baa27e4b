"""What a formula can ask about the rows so far: of whole arrays, or of one row of a loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import following, lane_max, previous
from iorjax._arrays.scans import running_sums
from iorjax._types import T

Formula = Callable[..., tuple[Any, Any]]
"""Takes a `Running` and some inputs, and gives a tree for each row and a tree for each lane."""


class Ask(NamedTuple):
    """A running value that a formula has asked for."""

    kind: str
    """The name of the method of `Running`, or "error" for what a long sum has lost."""
    first: float


def _limits(x: Array) -> tuple[float, float]:
    if jnp.issubdtype(x.dtype, jnp.floating):
        return -jnp.inf, jnp.inf
    return jnp.iinfo(x.dtype).min, jnp.iinfo(x.dtype).max


class Running:
    """What a formula may ask about the rows so far, the present one included."""

    def __init__(self, row: Array, reverse: bool) -> None:
        self.row = row
        self._reverse = reverse

    def sum(self, x: Array) -> Array:
        return running_sums(self._column(x), self._reverse)

    def max(self, x: Array) -> Array:
        return lax.cummax(self._column(x), reverse=self._reverse)

    def min(self, x: Array) -> Array:
        return lax.cummin(self._column(x), reverse=self._reverse)

    def before(self, x: Array, first: float) -> Array:
        """The value in the row before, and `first` at the start."""
        return (following if self._reverse else previous)(self._column(x), first)

    def total(self, x: Array) -> Array:
        """The sum over all rows. It may be returned as a result for the lane, but not used."""
        return jnp.sum(self._column(x), axis=0, keepdims=True, dtype=x.dtype)

    def largest(self, x: Array) -> Array:
        """The maximum over all rows. It may be returned as a result for the lane, but not used."""
        return lane_max(x)

    def _column(self, x: Array) -> Array:
        return jnp.broadcast_to(x, (len(self.row), x.shape[1]))


class Carried(Running):
    """The same for one row of a loop. With no `carries`, it only notes what it is asked.

    A `long` float32 sum carries its rounding error along (Kahan, 1965).
    """

    def __init__(self, row: Array, carries: list[Array] | None, long: bool) -> None:
        self.row = row
        self._long = long
        self._old = None if carries is None else iter(carries)
        self.asked: list[Ask] = []
        """What each carry is. A formula asks in the same order at every row."""
        self.carries: list[Array] = []

    def _take(self, kind: str, like: Array, first: float) -> Array:
        """The next carry, as the row before left it."""
        self.asked.append(Ask(kind, first))
        return like if self._old is None else next(self._old)

    def _keep(self, value: Array) -> Array:
        self.carries.append(value)
        return value

    def sum(self, x: Array, kind: str = "sum", restart: Array | None = None) -> Array:
        def so_far(kind: str) -> Array:
            old = self._take(kind, x, 0)
            return old if restart is None else jnp.where(restart, 0, old)

        old = so_far(kind)
        if not (self._long and x.dtype == jnp.float32):
            return self._keep(old + x)
        x -= so_far("error")
        new = self._keep(old + x)
        self._keep((new - old) - x)
        return new

    def max(self, x: Array, kind: str = "max") -> Array:
        return self._keep(lax.max(x, self._take(kind, x, _limits(x)[0])))

    def min(self, x: Array) -> Array:
        return self._keep(lax.min(x, self._take("min", x, _limits(x)[1])))

    def before(self, x: Array, first: float) -> Array:
        old = self._take("before", x, first)
        self._keep(x)
        return old

    def total(self, x: Array) -> Array:
        return self.sum(x, "total")

    def largest(self, x: Array) -> Array:
        return self.max(x, "largest")


class Next(NamedTuple):
    """An input of which a formula sees the following row. What follows the last is undefined."""

    array: Array


def extent(inputs: object) -> tuple[int, int]:
    """The rows and lanes of a formula's inputs."""
    rows, lanes = zip(*(a.shape for a in jax.tree.leaves(inputs) if jnp.ndim(a) == 2), strict=True)
    return max(rows), max(lanes)


def widened(outputs: T, rows: int, lanes: int) -> T:
    """A formula's results, with those that all rows or lanes share repeated."""
    return jax.tree.map(lambda a: jnp.broadcast_to(a, (rows, lanes)), outputs)
