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
    """Its value before the first row."""


def _limits(x: Array) -> tuple[float, float]:
    """The lowest and highest values of `x`'s dtype."""
    if jnp.issubdtype(x.dtype, jnp.floating):
        return -jnp.inf, jnp.inf
    info = jnp.iinfo(x.dtype)
    return info.min, info.max


class Running:
    """What a formula may ask about the rows so far, the present one included.

    This class answers for whole arrays at once. `row` holds the numbers of the rows.
    """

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
        shift = following if self._reverse else previous
        return shift(self._column(x), first)

    def total(self, x: Array) -> Array:
        """The sum over all rows. It may be returned as a result for the lane, but not used."""
        return jnp.sum(self._column(x), axis=0, keepdims=True, dtype=x.dtype)

    def largest(self, x: Array) -> Array:
        """The maximum over all rows. It may be returned as a result for the lane, but not used."""
        return lane_max(x)

    def _column(self, x: Array) -> Array:
        """`x` with a value for every row, even if all rows share one."""
        return jnp.broadcast_to(x, (len(self.row), x.shape[1]))


class Carried(Running):
    """Answers a formula at one row of a loop, from the `carries` that the row before has left.

    With no `carries`, it only notes what it is asked.
    A `long` float32 sum carries its rounding error along (Kahan, 1965).
    """

    def __init__(self, row: Array, carries: list[Array] | None, long: bool) -> None:
        self.row = row
        self._long = long
        self._old = None if carries is None else iter(carries)
        self.asked: list[Ask] = []
        """What each carry is. A formula asks in the same order at every row."""
        self.carries: list[Array] = []
        """What this row leaves for the next."""

    def _take(self, kind: str, like: Array, first: float) -> Array:
        """The next carry, as the row before left it."""
        self.asked.append(Ask(kind, first))
        return like if self._old is None else next(self._old)

    def _keep(self, value: Array) -> Array:
        """Leave a value as a carry for the next row, and return it."""
        self.carries.append(value)
        return value

    def sum(self, x: Array, kind: str = "sum", restart: Array | None = None) -> Array:
        """The running sum, which begins again from 0 wherever `restart` is true."""

        def so_far(kind: str) -> Array:
            old = self._take(kind, x, 0)
            return old if restart is None else jnp.where(restart, 0, old)

        old = so_far(kind)
        if not (self._long and x.dtype == jnp.float32):
            return self._keep(old + x)
        x -= so_far("error")
        new = self._keep(old + x)
        error = (new - old) - x
        self._keep(error)
        return new

    def max(self, x: Array, kind: str = "max") -> Array:
        lowest, _ = _limits(x)
        old = self._take(kind, x, lowest)
        return self._keep(lax.max(x, old))

    def min(self, x: Array) -> Array:
        _, highest = _limits(x)
        old = self._take("min", x, highest)
        return self._keep(lax.min(x, old))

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
    shapes = [a.shape for a in jax.tree.leaves(inputs) if jnp.ndim(a) == 2]
    rows, lanes = zip(*shapes, strict=True)
    return max(rows), max(lanes)


def widened(outputs: T, rows: int, lanes: int) -> T:
    """A formula's results, each broadcast to ``(rows, lanes)``."""
    return jax.tree.map(lambda a: jnp.broadcast_to(a, (rows, lanes)), outputs)
