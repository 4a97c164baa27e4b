"""What a simulation is compiled for: the arrays that hold a design, and any numbers it fixes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.hull import SHORT
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps.folding import foldable_length
from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._laws.law import LogQuantile
from iorjax._runtime.batches import ROWS
from iorjax._runtime.driver import Driver
from iorjax._runtime.programs import Fixed
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.prepare.records import Records
from iorjax._samples.risk import Design
from iorjax._simulate.hazards import hazards, inverse, stage_steps, steps_between
from iorjax._types import Count, S, Seed, T

_COARSE_LENGTH = 64
"""What a replicate that is drawn at its knots alone costs, in rows."""
_COMMON_LENGTHS = ROWS._replace(common=(256, 1024, 4096))
"""Where padding is all but free, these few programs serve every shorter length. It is so on a CPU,
whose loops stop at the rows that are used, and on an accelerator for a job that fits one block."""
ARRAYS_IN_THREADS = 4
"""How many arrays of a job's rows are in memory at once, if its sweeps run in threads."""


class Draws(NamedTuple):
    """Which replicates to simulate, and what runs them."""

    scheduler: Scheduler
    seed: Seed
    n_resamples: int
    known: dict[Any, Any] | None = None
    """The nulls already simulated, if samples that are tested in turn are to share them."""
    first: Count = 0
    """The number of a null's first replicate."""
    stages: int | None = None
    """The stages of KT's and KS's null, or None for the exact one."""
    stop_after: int | None = None
    """A test stops drawing once this many replicates reach its statistic. None draws them all."""
    most_kept: float = 2**24
    """The most replicates that `known` may hold."""


@pytree
class Frame:
    """A *frame* is a design, with the length and type of the arrays in which it is simulated.

    The length and type are compiled in, while the design is an argument. So designs of many sizes,
    padded to one length, share a program.
    """

    design: Design
    used: Count | None
    """The number of real rows, at which loops may stop. None if they run through the padding."""
    length: int = static()
    dtype: np.dtype = static()

    def hazards(self, seed: Seed, replicates: Array, path: Path) -> Array:
        """Draw the cumulative hazard at every row."""
        rates = inverse(self.design.at_risk(self.length).astype(self.dtype))
        return hazards(seed, replicates, rates, path, self.used)

    def steps(self, seed: Seed, replicates: Array, knots: Array, path: Path, coarse: bool) -> Array:
        """Draw the growth of the cumulative hazard over each stage.

        `coarse` steps may be drawn at the knots alone. Any others agree with the rows of `hazards`.
        """
        if coarse:
            return stage_steps(seed, replicates, self.design, knots, self.dtype, path, self.used)
        return steps_between(self.hazards(seed, replicates, path), knots)

    def times(self, law: LogQuantile, hazard: Array) -> Array:
        """A law's times at these cumulative hazards, each divided by the time of the last real row.

        Without that division, a heavy tail would overflow.
        """
        logs = law._log_quantile(hazard)
        last_row = jnp.reshape(self.design.rows - 1, (1, 1))
        top = take_rows(logs, last_row)
        return jnp.exp(logs - lax.stop_gradient(top))


@dataclass(frozen=True)
class DesignJob:
    """A `Job` that draws replicates with one design, and keeps each one's results."""

    summed: ClassVar[bool] = False
    folds: ClassVar[bool] = True
    cases: ClassVar[int] = 1

    seed: Seed
    frame: Frame

    @property
    def rows(self) -> int:
        return self.frame.length

    @property
    def in_threads(self) -> int | None:
        return None


def _simplified(design: Design) -> Design:
    """A design whose numbers are not traced, without any column that adds nothing to it."""
    first, rows, column, fewest = design
    first = np.int32(first)
    rows = np.int32(rows)
    if fewest is not None and (fewest == column).all():
        fewest = None
    if fewest is None and column is not None:
        falling_by_one = first - np.arange(rows)
        if (column[:rows, 0] == falling_by_one).all():
            column = None
    return Design(first, rows, column, fewest)


def frame_for(
    scheduler: Scheduler, design: Design, length: int, count: int, *, coarse: bool
) -> Frame:
    """The frame for `count` samples with one design, which has at most `length` rows.

    A `coarse` job reads only its knots.
    """
    if isinstance(scheduler, Driver):  # which sees the numbers
        design = _simplified(design)
    first, rows, column, fewest = design
    if coarse and column is None:
        return Frame(Design(first, rows), None, _COARSE_LENGTH, scheduler.dtype)

    used = None
    padded = foldable_length(length)
    if isinstance(scheduler, Driver):
        used = rows
        length = int(rows)
        padded = scheduler.padded(length)
        common = _COMMON_LENGTHS.padded(length)
        free = scheduler.path.sequential or count * common <= scheduler.path.block
        if free and (column is not None or padded > SHORT):
            padded = common

    def pad(numbers: Array) -> Array:
        return scheduler.xp.pad(numbers[:length], pad_width=((0, padded - length), (0, 0)))

    column, fewest = jax.tree.map(pad, (column, fewest))
    return Frame(Design(first, rows, column, fewest), used, padded, scheduler.dtype)


def one_design(row: tuple[Design, Reference], dtype: np.dtype) -> tuple[Design, Reference]:
    """A row of a batch of designs and references as a job takes it: in scalars and a column."""
    (first, rows, column, fewest), reference = row
    first, rows, reference = jax.tree.map(lambda a: a.reshape(()), (first, rows, reference))
    reference = jax.tree.map(lambda xi: xi.astype(dtype), reference)
    column, fewest = jax.tree.map(lambda a: a[:, None], (column, fewest))
    return Design(first, rows, column, fewest), reference


def for_each_design(
    scheduler: Scheduler,
    function: Callable[[S, Design, Reference], T],
    shared: S,
    design: Design,
    reference: Reference,
    blank: T,
) -> T:
    """Call ``function(shared, design, reference)`` for each design and reference of a batch.

    Their arrays are scalars or ``(..., k)``, and the function gets them as `one_design` gives them.
    A design with no rows may be skipped, and then gives `blank`.
    """

    def one(shared: S, row: tuple[Design, Reference]) -> T:
        return function(shared, *one_design(row, scheduler.dtype))

    return scheduler.for_each(one, shared, (design, reference), design.rows > 0, blank)


# The numbers that a simulation of the core is compiled for, and does not take as arguments.
#
# Much of a null follows from the size, the trim and ξ alone. If a program knows those, NumPy works
# it out in a moment, where compiling would take seconds. But then each value needs a program of its
# own, so only the usual values are fixed: no trim, and the ξ of a named class.


def _fixed(value: np.generic) -> Any:
    """`Fixed`, but typed as Any, since it goes in fields that are declared to hold arrays."""
    return Fixed(value)


def fixed_reference(family: FamilyLike, dtype: DTypeLike) -> Reference:
    """A family's reference, with ξ fixed if it is 0. At 1 a reference holds no number anyway."""
    family = as_family(family)
    if isinstance(family.xi, float) and family.xi == 0:
        return Reference(_fixed(np.dtype(dtype).type(0)), family.increasing)
    return Reference.of(family, dtype)


def fixed_design(n: int, trim: int, *, any_trim: bool = False) -> Design:
    """The design of a trimmed sample. It is fixed if nothing is trimmed, or for `any_trim`."""
    first = np.int32(n)
    rows = np.int32(n - trim)
    if trim == 0 or any_trim:
        return Design(_fixed(first), _fixed(rows))
    return Design(first, rows)


def fixed_records(records: Records[Array], *, any_trim: bool = False) -> Records[Array]:
    """Records whose size and trim are fixed if nothing is trimmed, or for `any_trim`."""
    if records.trim == 0 or any_trim:
        size = _fixed(np.int32(records.size))
        trim = _fixed(np.int32(records.trim))
        return replace(records, size=size, trim=trim)
    return records
