"""Fitting the designs of life tables into the arrays in which they are simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.hull import SHORT
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps.folding import foldable_length
from iorjax._core.family import Reference
from iorjax._core.law import LogQuantile
from iorjax._core.risk import Design
from iorjax._runtime.driver import Driver
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.hazards import hazards, inverse, stage_steps, steps_between
from iorjax._types import Count, S, Seed, T

_COARSE_LENGTH = 64
"""What a replicate that is drawn at its knots alone costs, in rows."""
_CPU_LENGTHS = (256, 1024, 4096)
"""A CPU's loops stop at the rows that are used, so padding is free and few programs are needed."""


class Draws(NamedTuple):
    """Which replicates to simulate, and what runs them."""

    scheduler: Scheduler
    seed: Seed
    n_resamples: int
    known: dict[object, Any] | None = None
    """Nulls that these draws have given, where samples that are tested in turn may share them."""


@pytree
class Frame:
    """A design, and the arrays in which it is simulated."""

    design: Design
    used: Count | None
    """The design's rows, if loops are to stop there."""
    length: int = static()
    dtype: np.dtype = static()

    def hazards(self, seed: Seed, replicates: Array, path: Path) -> Array:
        """The cumulative hazard at every row."""
        rates = inverse(self.design.at_risk(self.length).astype(self.dtype))
        return hazards(seed, replicates, rates, path, self.used)

    def steps(self, seed: Seed, replicates: Array, knots: Array, path: Path, coarse: bool) -> Array:
        """Its growth over each stage. Unless they are `coarse`, they are those of `hazards`."""
        if coarse:
            return stage_steps(seed, replicates, self.design, knots, self.dtype, path, self.used)
        return steps_between(self.hazards(seed, replicates, path), knots)

    def times(self, law: LogQuantile, hazard: Array) -> Array:
        """The times at these `hazards`, over the last of them. A heavy tail would overflow."""
        logs = law._log_quantile(hazard)
        top = take_rows(logs, jnp.reshape(self.design.rows - 1, (1, 1)))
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


def frame_for(scheduler: Scheduler, design: Design, length: int, *, coarse: bool) -> Frame:
    """Arrays for one design of at most `length` rows. A `coarse` job reads only its knots."""
    first, rows, column, fewest = design
    if isinstance(scheduler, Driver):  # which sees the numbers
        first = np.int32(first)
        rows = np.int32(rows)
        if fewest is not None and (fewest == column).all():
            fewest = None
        if (
            fewest is None
            and column is not None
            and (column[:rows, 0] == first - np.arange(rows)).all()
        ):
            column = None
    if coarse and column is None:
        return Frame(Design(first, rows), None, _COARSE_LENGTH, scheduler.dtype)

    used = None
    padded = foldable_length(length)
    if isinstance(scheduler, Driver):
        used = rows
        length = int(rows)
        padded = scheduler.padded(int(rows))
        if scheduler.path.sequential and (column is not None or padded > SHORT):
            padded = next((k for k in _CPU_LENGTHS if k >= padded), padded)
    pad = partial(scheduler.xp.pad, pad_width=((0, padded - length), (0, 0)))
    column, fewest = jax.tree.map(lambda a: pad(a[:length]), (column, fewest))
    return Frame(Design(first, rows, column, fewest), used, padded, scheduler.dtype)


def for_each_design(
    scheduler: Scheduler,
    function: Callable[[S, Design, Reference], T],
    shared: S,
    design: Design,
    reference: Reference,
    blank: T,
) -> T:
    """``function(shared, design, reference)``, for scalars or ``(..., k)`` arrays of those two.

    The function gets scalars and a column, as a job takes them. An empty design may give `blank`.
    """

    def one(shared: S, row: tuple[Design, Reference]) -> T:
        (first, rows, *columns), own = row
        first, rows, own = jax.tree.map(lambda a: a.reshape(()), (first, rows, own))
        own = jax.tree.map(lambda xi: xi.astype(scheduler.dtype), own)
        column, fewest = jax.tree.map(lambda a: a[:, None], columns)
        return function(shared, Design(first, rows, column, fewest), own)

    return scheduler.for_each(one, shared, (design, reference), design.rows > 0, blank)
