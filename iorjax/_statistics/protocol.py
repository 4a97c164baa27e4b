"""What a statistic is, and how it reads a life table.

A null applies one statistic to thousands of tables that share their numbers at risk. So the work is
split in two, and the first part is done once:

    view = statistic.view(design, ...)          # all that follows from the numbers at risk
    values_of = statistic.bind(view, path)
    values = values_of(view.read(table))        # for each table

`Statistic.of_table` does the same for the data. A simulation builds no table, but draws what the
view would read: every row's rise (`EveryRow`), a few sums (`AtKnots`), or the times (`Times`).
"""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._arrays import paths
from iorjax._arrays.arithmetic import divide
from iorjax._arrays.lanes import row_numbers
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting import kept_apart
from iorjax._arrays.sweeps import cumsum
from iorjax._choices import Against
from iorjax._laws.family import Reference
from iorjax._messages import Argument, NotAnalysable
from iorjax._runtime.programs import core_program
from iorjax._samples.observe import observe
from iorjax._samples.prepare.records import Records
from iorjax._samples.risk import Design, RiskSet, risk_set
from iorjax._samples.sample import ScaledSample
from iorjax._samples.spreading import Scatter
from iorjax._samples.stages import Rule, Stages, stage_sums, stages_of
from iorjax._samples.table import LifeTable, evened, life_table
from iorjax._types import Block, Count, namespace, on_host


@dataclass(frozen=True)
class DistanceOptions:
    """Which distance a statistic measures, if it has a choice."""

    norm: float = math.inf
    against: Against = "ecdf"

    def __post_init__(self) -> None:
        if isinstance(self.norm, bool) or not isinstance(self.norm, numbers.Real):
            raise TypeError(f"norm must be a Python number (static under jit), not {self.norm!r}")
        if not self.norm >= 1:
            raise ValueError(f"norm must be at least 1, or inf, not {self.norm}")
        object.__setattr__(self, "norm", float(self.norm))
        checks.one_of("against", self.against, ("ecdf", "unconstrained"))


class EveryRow(NamedTuple):
    """The view of a statistic that reads the transform's rise at every row, up to a factor."""

    risk: RiskSet
    reference: Reference
    used: Count | None
    """For `sweep`: the row from which all is padding, or None."""
    shift: Block | None = None
    """If each row stands for a stage: how many units further a sample strays between its knots."""

    def read(self, table: LifeTable) -> Block:
        return self.risk.rise(table.spacing)


class AtKnots(NamedTuple):
    """The view of a statistic that reads the log of each stage's spacing, up to a constant."""

    stages: Stages
    constants: Any
    """What `Statistic.constants` has worked out. It is all that the statistic knows of a class."""

    def read(self, table: LifeTable) -> Block:
        sums = stage_sums(table.spacing, self.stages.knots)
        shares = divide(sums, jnp.max(sums, axis=0, keepdims=True))
        return jnp.where(shares > 0, jnp.log(jnp.where(shares > 0, shares, 1)), -jnp.inf)


class Times(NamedTuple):
    """The view of a statistic that reads a complete sample's sorted times, over the largest."""

    reference: Reference
    size: int
    path: Path

    def of_times(self, times: Block, ranks: Block | None = None) -> Block:
        """What is read of ordered times, which are distinct unless their `ranks` are equal.

        Float32 ties a few times of any long sample, and a function of the spacings would read that.
        """
        shares = times[: self.size] / times[self.size - 1 : self.size]
        ranks = row_numbers(self.size) if ranks is None else ranks[: self.size]
        return kept_apart(shares, ranks, self.path)

    def read(self, table: LifeTable) -> Block:
        return self.of_times(table.time, cumsum((table.spacing > 0).astype(jnp.int32), self.path))


View = EveryRow | AtKnots | Times
"""What a statistic knows before it sees any times, and how it reads a life table."""
Views = list[AtKnots | None]
"""For each of several statistics, its view if that was worked out before the program."""
Values = dict[str, Array]
DETAILS = ("first", "last", "term")
"""Of a range of rows: its first and last knots, and the logarithm of its term in the sum."""


@dataclass(frozen=True)
class Statistic(ABC):
    """Numbers computed from a life table, of which large values speak against the family.

    A subclass must give `provides` and `bind`. Everything else has a default. An instance is a
    static argument of compiled functions, so two that are equal must compute the same.
    """

    # What a subclass declares.
    provides: ClassVar[dict[str, tuple[str, ...]]]
    """The name of each number, and the `DistanceOptions` that it reads."""
    fewest: ClassVar[int] = 1
    """The fewest rows of a life table that the statistic needs."""
    closing: ClassVar[bool] = False
    """Whether the closing row counts as one more failure."""
    evened: ClassVar[bool] = False
    """Whether it always reads the evened table. In a decreasing family, every test does."""
    locates: ClassVar[bool] = False
    """Whether `violations` can use it. It must then be the logarithm of a sum over ranges of rows,
    and return the `DETAILS` of each range too."""
    knots: ClassVar[Rule | None] = None
    """Where it cuts a table into stages, if it reads only their sums. Its view is then `AtKnots`,
    and its null costs the same at any n."""
    threaded: ClassVar[bool] = False
    """Whether it is faster in a GPU's threads, where the rises that it reads are `Pending`."""

    # What a call asks of it.
    names: tuple[str, ...]
    """Which of the numbers are wanted."""
    options: DistanceOptions = DistanceOptions()
    paired: bool = False
    """Whether to simulate every row in any case, so that other statistics see the same samples."""

    @abstractmethod
    def bind(self, view: Any, path: Path) -> Callable[[Array], Values]:
        """A function from what the view reads, ``(rows, lanes)``, to ``(1, lanes)`` for each name.

        A simulation binds once and calls many times, so what follows from the numbers at risk
        alone belongs here.
        """

    # What a subclass may override.

    @property
    def reads_gaps(self) -> bool:
        """Whether it may notice that evenly spread failures are too regular to be real ones."""
        return False

    @property
    def width(self) -> int:
        """The rows of its own arrays in each lane, if they are many even for a short table."""
        return 0

    def constants(self, stages: Stages, xi: Array, sign: Array, path: Path) -> Any:
        """For a statistic with knots: the tree of arrays that follows from the stages and a class.

        The `sign` is 1 in an increasing class, and −1 in a decreasing one. The arrays are all JAX's
        or all NumPy's.
        """
        return None

    def sized(self, rows: int) -> "Statistic":
        """A version of the statistic for tables of at most so many rows, if that is cheaper."""
        return self

    def for_continuous(self) -> "Statistic":
        """A version for samples of a continuous law, in which only a float's rounding can tie."""
        return self

    def as_replicates(self, values: Array) -> Array:
        """Simulated values as the null keeps them: NaN where no test could rest on one."""
        return values

    def check_null(self, null: dict[str, Any]) -> None:
        """Refuse replicates, as NumPy's arrays, from which no test can be made."""
        return

    def if_rounded(self, table: LifeTable, reference: Reference) -> LifeTable:
        """The table to read if ties were taken for rounding, and have been spread."""
        return table

    # What the tests and the simulations call.

    @property
    def coarse(self) -> bool:
        """Whether a simulation draws the knots alone."""
        return self.knots is not None and not self.paired

    def check_rows(self, rows: int, subject: str = "the sample") -> None:
        """Refuse a life table that is too short."""
        if rows < self.fewest:
            closing = " (time on test after the last counts as one)" if self.closing else ""
            reason = (
                f"too few failures for the {self.names[0]} statistic: {max(rows, 0)}, and it "
                f"needs {self.fewest}{closing}"
            )
            raise NotAnalysable.of(subject, reason, "use ", Argument("statistic", "kt"))

    def view(
        self,
        design: Design,
        length: int,
        dtype: DTypeLike,
        reference: Reference,
        path: Path,
        used: Count | None = None,
    ) -> View:
        """What this statistic knows of a design, whose column has this length."""
        if self.knots is not None:
            return self._at_knots(jax.tree.map(jnp.asarray, design), dtype, reference, path)
        return EveryRow(risk_set(design, length, dtype, reference, path), reference, used)

    def known_view(self, design: Design, reference: Reference, dtype: DTypeLike) -> AtKnots | None:
        """The view of a statistic with knots, worked out by NumPy, for a program to take as it is.

        That keeps the constants out of the program, which then compiles sooner.
        It is None unless NumPy holds the design and ξ, and there is only one of each.
        """
        only_one = not any(map(np.ndim, (design.first, design.rows, reference.xi)))
        if self.knots is None or not on_host(design, reference) or not only_one:
            return None
        rows = int(design.rows)
        xi = None if reference.xi is None else float(reference.xi)
        sized = self.sized(rows)
        if design.column is None:
            view = _plain_view(sized, int(design.first), rows, xi, reference.increasing)
        else:
            view = _view_on_host(sized, design, reference)
        return jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, view)

    def _at_knots(
        self, design: Design, dtype: DTypeLike, reference: Reference, path: Path
    ) -> AtKnots:
        assert self.knots is not None
        stages = stages_of(design, self.knots, dtype)
        xp = namespace(stages.mean)
        xi = xp.asarray(1 if reference.xi is None else reference.xi, dtype)
        sign = xp.asarray(1 if reference.increasing else -1, dtype)
        return AtKnots(stages, self.constants(stages, xi, sign, path))

    def of_table(
        self,
        table: LifeTable,
        reference: Reference,
        path: Path,
        details: bool = False,
        known: AtKnots | None = None,
    ) -> Values:
        """The values in each lane, or NaN if it has none. The table's view may be `known`."""
        design = table.design(self.closing)
        sized = self.sized(len(table.time))
        view: View
        if known is not None:
            view = known
        elif table.weights is None:
            view = sized.view(design, len(table.time), table.time.dtype, reference, path)
        else:  # which only KT and KS take
            view = EveryRow(table.risk(self.closing, reference, path), reference, None)
        valid = table.valid & (design.rows >= self.fewest)
        values = sized.bind(view, path)(view.read(table))
        kept = {name: values[name] for name in self.names}
        if details and self.locates:
            kept |= {f"{self.names[0]} {part}": values[part] for part in DETAILS}
        return {name: jnp.where(valid, value, jnp.nan) for name, value in kept.items()}


def _view_on_host(statistic: Statistic, design: Design, reference: Reference) -> AtKnots:
    with np.errstate(all="ignore"):  # as in JAX, a branch that is not taken may divide by 0
        return statistic._at_knots(design, np.float64, reference, paths.CPU)


@lru_cache(maxsize=32)  # the data and each turn of their null ask for the same one
def _plain_view(
    statistic: Statistic, units: int, rows: int, xi: float | None, increasing: bool
) -> AtKnots:
    """The view of a design that has no column, in float64."""
    design = Design(np.int32(units), np.int32(rows))
    return _view_on_host(statistic, design, Reference(xi, increasing))


def known_views(
    statistics: Sequence[Statistic], design: Design, reference: Reference, dtype: DTypeLike
) -> Views:
    """The `Statistic.known_view` of each statistic."""
    return [statistic.known_view(design, reference, dtype) for statistic in statistics]


def tables_for(
    statistics: Sequence[Statistic],
    sample: ScaledSample,
    path: Path,
    *,
    tested: bool = False,
    scatter: Scatter | None = None,
) -> list[LifeTable]:
    """The life table that each statistic reads.

    A statistic that is to be `tested` against a null reads the evened table in a decreasing family.
    Tested or not, whatever the cells leave in doubt goes in favour of the class. The `scatter`
    spreads ties for the statistics that read each gap.
    """

    @cache
    def table(at_random: bool, even: bool) -> LifeTable:
        if even:
            return evened(table(at_random, False), sample.reference, path)
        return life_table(sample, path, favour_class=True, scatter=scatter if at_random else None)

    decreasing = not sample.reference.increasing
    tables = []
    for statistic in statistics:
        at_random = statistic.reads_gaps and sample.ties.spread
        own = table(at_random, statistic.evened or (tested and decreasing))
        tables.append(statistic.if_rounded(own, sample.reference) if sample.ties.spread else own)
    return tables


def measure(sample: ScaledSample, path: Path, *, statistic: Statistic) -> Values:
    """A statistic of each lane of ordered samples."""
    (table,) = tables_for([statistic], sample, path)
    return statistic.of_table(table, sample.reference, path)


@core_program
def _value_of(records: Records[Array], *, statistic: Statistic) -> Array:
    (name,) = statistic.names
    return observe(measure, records, statistic=statistic)[name][..., 0]


def of_records(records: Records[Array], statistic: Statistic) -> Array:
    """A statistic with one name, of samples with any leading axes, with their ties kept."""
    statistic.check_rows(records.times.shape[-1] - int(records.trim))  # before `trim` is traced
    return _value_of(records, statistic=statistic)
