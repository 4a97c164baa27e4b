"""A user's statistic that reads the evened life table, and so takes every kind of data."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import previous
from iorjax._arrays.paths import Path
from iorjax._laws.family import Reference
from iorjax._runtime.batches import padded_rows
from iorjax._samples.risk import Design, risk_set
from iorjax._samples.table import LifeTable
from iorjax._statistics.own import Own, in_each_precision, name_of
from iorjax._statistics.protocol import EveryRow, Statistic, Values
from iorjax._types import Count


class RiseTable(NamedTuple):
    """One sample's life table, as `on_table` describes it."""

    rises: Array
    at_risk: Array
    increasing: bool


class OnTable:
    """What `on_table` returns. Calling it calls the function, so that others can build on it."""

    def __init__(
        self, function: Callable[[RiseTable], ArrayLike], weighted_sum: bool = False
    ) -> None:
        self._function = function
        self._weighted_sum = weighted_sum
        self.__name__ = name_of(function)
        self.__doc__ = function.__doc__
        self.__module__ = getattr(function, "__module__", None) or __name__
        # The package's own functions are tested in float32, and need no trial at each use.
        self._proven = self.__module__ == "iorjax.classical"

    def __call__(self, table: RiseTable) -> ArrayLike:
        return self._function(table)

    def __reduce__(self) -> str | tuple[type, tuple[object]]:
        # As a decorator it takes the function's name, under which pickle must then find it.
        module = sys.modules.get(self.__module__)
        if getattr(module, self.__name__, None) is self:
            return self.__name__
        return OnTable, (self._function,)

    def __repr__(self) -> str:
        return f"on_table({self.__name__})"


def on_table(function: Callable[[RiseTable], ArrayLike]) -> OnTable:
    """Make a statistic of a JAX function of the life table. It works wherever ``statistic=`` does.

    The function gets a table with a row for each failure, in order of age, and one more if units
    outlive the last. It returns one number, of which large values reject. Censoring, trimming,
    counts, rounding, late entry and the class have all been dealt with. The table has:

    - ``.rises``: each row's time on test, weighted for the class, as a share of the whole. On the
      class's borderline they are about equal. In an increasing class they tend to fall.
    - ``.at_risk``: the number at risk in each row.
    - ``.increasing``: the class's direction, as a Python bool.

    Both arrays are 0 past the last row, so count rows by ``at_risk > 0``, and not by their length.
    The test is valid for the whole class if multiplying the rises by falling factors never raises
    the statistic; in a decreasing class, by rising ones. Ties are spread at random, so with ties
    the statistic depends on the test's seed. See docs/studies.md.

    Example:
        >>> @iorjax.on_table
        ... def first_rise(table):
        ...     return -table.rises[0] if table.increasing else table.rises[0]
        >>> result = iorjax.numpy.family_test([1, 10, 11, 12], "dhr", statistic=first_rise, rng=0)
        >>> print(f"{result.statistic:.4f}")  # 4 of the 34 hours on test
        0.1176
    """
    if not callable(function):
        raise TypeError(f"on_table takes a function of a life table, not {function!r}")
    return OnTable(function)


@dataclass(frozen=True, kw_only=True)
class OfTable(Own):
    """A function from `on_table`, for tables of at most `size` rows."""

    fewest = 2
    closing = True
    evened = True
    _hint = "; it must leave out the rows past the last, where at_risk is 0"

    continuous: bool = False
    """Whether a rise of 0 can only come from two simulated times that round to the same float."""

    @staticmethod
    def of(
        name: str, function: OnTable, size: int, dtype: DTypeLike, increasing: bool
    ) -> "OfTable":
        def of_columns(rises: Array, at_risk: Array) -> ArrayLike:
            return function(RiseTable(rises, at_risk, increasing))

        if function._proven:  # ours never read the arrays' length, so a few programs serve every n
            size = padded_rows(size)
        programs = in_each_precision(name, of_columns, [size, size], dtype)
        return OfTable(
            (name,),
            size=size,
            programs=programs,
            proven=function._proven,
            weighted_sum=function._weighted_sum,
        )

    @property
    def width(self) -> int:
        return self.size

    def if_rounded(self, table: LifeTable, reference: Reference) -> LifeTable:
        return table.without_lone_zero() if reference.increasing else table

    def for_continuous(self) -> Statistic:
        return replace(self, continuous=True)

    def trial(self, logs: np.ndarray, xi: float, dtype: np.dtype) -> np.ndarray:
        at_risk = np.arange(self.size, 0, -1)
        before = np.pad(logs[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
        log_spacings = np.where(logs > before, logs + np.log(-np.expm1(before - logs)), -np.inf)
        log_rises = log_spacings + (1 + xi) * np.log(at_risk)
        rises = np.exp(log_rises - np.logaddexp.reduce(log_rises, axis=1, keepdims=True))
        at_risk = np.broadcast_to(at_risk, rises.shape)
        return self.values_of(rises.astype(dtype), at_risk.astype(dtype))

    def view(
        self,
        design: Design,
        length: int,
        dtype: DTypeLike,
        reference: Reference,
        path: Path,
        used: Count | None = None,
    ) -> EveryRow:
        # At ξ = 1 a null's rises would be differences of times, which only a hull forgives.
        xi = jnp.ones((), dtype) if reference.xi is None else reference.xi
        general = Reference(xi, reference.increasing)
        return EveryRow(risk_set(design, length, dtype, reference, path), general, used)

    def _sized(self, block: Array) -> Array:
        """A block with exactly `size` rows. Only padding is cut off or added."""
        return jnp.pad(block[: self.size], ((0, max(self.size - len(block), 0)), (0, 0)))

    def bind(self, view: EveryRow, path: Path) -> Callable[[Array], Values]:
        return self.bind_all((self,), view)

    def bind_all(self, parts: Sequence["OfTable"], view: EveryRow) -> Callable[[Array], Values]:
        """`bind` for several functions of this one's table, whose shares are then found once."""
        at_risk = self._sized(view.risk.at_risk)

        def values(rises: Array) -> Values:
            rises = self._sized(rises)
            if self.continuous:  # so that a function may take logarithms
                least = float(jnp.finfo(rises.dtype).eps) * previous(rises, 0)
                rises = jnp.where(rises > 0, rises, least)
            rises = jnp.where(at_risk > 0, rises, 0)
            shares = divide(rises, jnp.sum(rises, axis=0, keepdims=True))
            return {part.names[0]: part._of_each(shares, at_risk) for part in parts}

        return values

    def _of_each(self, shares: Array, at_risk: Array) -> Array:
        """The function's value in each lane, as a row."""
        program = self.programs[shares.dtype]
        if shares.shape[1] == 1:  # a CPU adds up a vector far sooner than a column
            return program(shares[:, 0], at_risk[:, 0]).reshape(1, 1)
        return jax.vmap(program, in_axes=1)(shares, jnp.broadcast_to(at_risk, shares.shape))[None]


@dataclass(frozen=True, kw_only=True)
class _Together(Statistic):
    """Several functions of one table, which a simulation then draws and compiles only once."""

    fewest = OfTable.fewest
    closing = OfTable.closing
    evened = OfTable.evened

    parts: tuple[OfTable, ...]

    @property
    def width(self) -> int:
        return self.parts[0].width

    @property
    def reads_gaps(self) -> bool:
        return self.parts[0].reads_gaps

    def if_rounded(self, table: LifeTable, reference: Reference) -> LifeTable:
        return self.parts[0].if_rounded(table, reference)

    def view(self, *args: Any, **options: Any) -> EveryRow:
        return self.parts[0].view(*args, **options)

    def bind(self, view: EveryRow, path: Path) -> Callable[[Array], Values]:
        return self.parts[0].bind_all(self.parts, view)

    def as_replicates(self, values: Array) -> Array:
        return self.parts[0].as_replicates(values)

    def check_null(self, null: dict[str, Any]) -> None:
        for name, part in zip(self.names, self.parts, strict=True):
            part.check_null({name: null[name]})


def joined(statistics: Sequence[Statistic], *, tied: bool) -> tuple[Statistic, ...]:
    """The statistics of one call, with the functions that read the same table as a single one.

    `tied` samples have two tables, one spread evenly and one at random.
    """
    functions = [one for one in statistics if isinstance(one, OfTable)]
    for at_random in (False, True):
        parts = tuple(one for one in functions if (tied and one.reads_gaps) == at_random)
        if len(parts) > 1:
            names = tuple(part.names[0] for part in parts)
            others = (one for one in statistics if one not in parts)
            statistics = (*others, _Together(names, paired=True, parts=parts))
    return tuple(statistics)
