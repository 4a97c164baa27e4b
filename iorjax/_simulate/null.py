"""The null: a statistic of samples from the family's reference, with the numbers at risk kept.

The paper's tests take their critical values from LL(1), which Theorem 3 shows to be the least
favourable IOR distribution for KT (sections 4.1 and 4.2). Its order statistics are exp(H) − 1 for
the ordered cumulative hazards H of `hazards`, so a replicate is drawn in order, with no sort.

`simulate_null` takes a batch of designs apart, and `null_of_design` runs the job for one of them:
a `NullJob`, or for KT and KS perhaps a `StagedJob`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays import elementary
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps import Formula, Results, sweep
from iorjax._choices import SLOW_NULL, USUAL_STAGES
from iorjax._laws.family import GeneralisedPareto, Reference
from iorjax._runtime.driver import Driver
from iorjax._samples.risk import Design
from iorjax._simulate.frames import (
    ARRAYS_IN_THREADS,
    DesignJob,
    Draws,
    Frame,
    for_each_design,
    frame_for,
)
from iorjax._simulate.hazards import (
    OverSteps,
    inverse,
    reference_logs,
    reference_rises,
    sweep_hazards,
)
from iorjax._simulate.staged import StagedJob, stages_used
from iorjax._statistics.protocol import AtKnots, EveryRow, Statistic, Times, Values, View
from iorjax._types import Seed, on_host

_LONG = 4096
"""Past this many rows, it pays to compile a second form of a null that holds only the knots."""
_MOST_RISES = 2**14
"""A thread keeps only the rises of KT and KS. With more, it is better to have more threads, which
then draw them twice."""


@pytree
class NullJob(DesignJob):
    """Replicates of a statistic under the reference."""

    reference: Reference
    statistic: Statistic = static()
    view: AtKnots | None = None
    """The statistic's view, if it has been worked out already."""

    @staticmethod
    def of(seed: Seed, frame: Frame, reference: Reference, statistic: Statistic) -> "NullJob":
        """The job, with whatever can be worked out before its program."""
        view = statistic.known_view(frame.design, reference, frame.dtype)
        if view is not None:
            # The view holds all that is special to a class, so one program serves every class.
            xi = 1 if reference.xi is None else reference.xi
            reference = Reference(np.asarray(xi, frame.dtype), increasing=True)
        return NullJob(seed, frame, reference, statistic, view)

    @property
    def rows(self) -> int:
        return max(self.frame.length, self.statistic.width)

    @property
    def in_threads(self) -> int | None:
        if not self.statistic.threaded:
            return None
        if self.statistic.options.norm == math.inf:
            return min(self.rows, _MOST_RISES)
        return ARRAYS_IN_THREADS * self.rows

    def bind(self, path: Path) -> Callable[[Array], Values]:
        frame = self.frame
        statistic = self.statistic
        view: View | None = self.view
        if view is None:
            view = statistic.view(
                frame.design, frame.length, frame.dtype, self.reference, path, frame.used
            )
        values = statistic.bind(view, path)
        valid = self.reference.valid & (frame.design.rows >= statistic.fewest)
        draw = self._drawer(view, path)

        def block(replicates: Array) -> Values:
            found = values(draw(replicates[None]))
            kept = {name: statistic.as_replicates(found[name][0]) for name in statistic.names}
            return {name: jnp.where(valid, value, jnp.nan) for name, value in kept.items()}

        return block

    def _drawer(self, view: View, path: Path) -> Callable[[Array], Array]:
        """A function that draws what the view reads, for a row of replicates."""
        if isinstance(view, EveryRow):
            # These depend on no replicate, so they are worked out once, outside the loop of blocks.
            rates = inverse(view.risk.at_risk)
            return partial(self._rises, view, path, rates, reference_rises(view, path))
        if isinstance(view, AtKnots):
            return partial(self._log_spacings, view, path)
        assert isinstance(view, Times)
        return partial(self._times, view, path)

    def _rises(
        self,
        view: EveryRow,
        path: Path,
        rates: Array,
        rises: Callable[[OverSteps], Array],
        replicates: Array,
    ) -> Array:
        """The transform's rise at every row. Its steps are drawn in the sweep that reads them."""

        def over_steps(formula: Formula, *inputs: object, by: Callable[..., Results]) -> Results:
            draws = self.seed, replicates, rates
            return sweep_hazards(formula, path, draws, *inputs, used=view.used, by=by)

        return rises(over_steps)

    def _log_spacings(self, view: AtKnots, path: Path, replicates: Array) -> Array:
        """The logarithm of the time from each knot to the next."""
        knots = view.stages.knots
        steps = self.frame.steps(self.seed, replicates, knots, path, self.statistic.coarse)
        log_spacings, _ = sweep(reference_logs, path, steps, self.reference)
        return log_spacings

    def _times(self, view: Times, path: Path, replicates: Array) -> Array:
        """What a user's function reads of the order statistics."""
        hazard = self.frame.hazards(self.seed, replicates, path)
        xi = self.reference.xi
        if xi is None:
            return view.of_times(elementary.expm1(hazard))
        return view.of_times(self.frame.times(GeneralisedPareto(xi), hazard))


class _Known(NamedTuple):
    """The name of a null in `Draws.known`.

    A design with no column is told by two numbers, so a later sample may well have the same one.
    """

    statistic: Statistic
    units: int
    rows: int
    xi: float | None
    increasing: bool
    first: int
    n_resamples: int

    @staticmethod
    def of(draws: Draws, statistic: Statistic, design: Design, reference: Reference) -> "_Known":
        return _Known(
            statistic=statistic,
            units=int(design.first),
            rows=int(design.rows),
            xi=None if reference.xi is None else float(reference.xi),
            increasing=reference.increasing,
            first=int(draws.first),
            n_resamples=draws.n_resamples,
        )


def stages_would_help(draws: Draws, statistic: Statistic, rows: int) -> bool:
    """Whether an exact null of so many rows is slow, although it has a staged form."""
    exact = draws.stages is None
    slow = rows * draws.n_resamples >= SLOW_NULL
    return exact and slow and stages_used(USUAL_STAGES, statistic, rows) is not None


def _simulated(
    draws: Draws, statistic: Statistic, frame: Frame, reference: Reference, rows: int
) -> Values:
    """The replicates of a design of at most so many `rows`, staged if they may be."""
    stages = stages_used(draws.stages, statistic, rows)
    job: StagedJob | NullJob
    if stages is not None:
        job = StagedJob.of(draws.seed, frame, reference, statistic, stages)
        label = "staged null"
    else:
        job = NullJob.of(draws.seed, frame, reference, statistic)
        label = "null"
        if frame.design.column is None and stages_would_help(draws, statistic, rows):
            label = f"exact null (stages={USUAL_STAGES} is far faster)"
    return draws.scheduler.run(job, draws.n_resamples, label, draws.first)


def _known_or_simulated(
    draws: Draws, statistic: Statistic, length: int, design: Design, reference: Reference
) -> Values:
    """The replicates of one design, from the store of the draws if they have one."""
    rows = int(design.rows) if on_host(design.rows) else length
    coarse = statistic.coarse or stages_used(draws.stages, statistic, rows) is not None
    frame = frame_for(draws.scheduler, design, length, draws.n_resamples, coarse=coarse)
    statistic = statistic.sized(rows)
    store = draws.known
    if store is None or frame.design.column is not None:
        return _simulated(draws, statistic, frame, reference, rows)

    name = _Known.of(draws, statistic, design, reference)
    if name in store:
        return store[name]
    null = _simulated(draws, statistic, frame, reference, rows)
    held = sum(known.n_resamples for known in list(store))  # a copy, since other threads add to it
    if held + draws.n_resamples <= draws.most_kept:
        store[name] = null
    return null


def null_of_design(
    draws: Draws, statistic: Statistic, length: int, design: Design, reference: Reference
) -> Values:
    """Replicates of a statistic for one design and one ξ, as `for_each_design` gives them."""
    if draws.stages is not None and length > draws.stages:
        # No other null can share the samples of a staged one, so none need draw every row.
        statistic = replace(statistic, paired=False)
    run = partial(_known_or_simulated, draws, statistic, length, reference=reference)
    driven = isinstance(draws.scheduler, Driver)
    if driven or design.column is None or not statistic.coarse or length <= _LONG:
        return run(design)
    # The numbers at risk are traced. If they fall one at a time, as an evened table's do, the
    # null needs no long arrays, and a block can hold many more replicates.
    without_column = partial(run, design._replace(column=None))
    return lax.cond(design.unbroken(), without_column, partial(run, design))


def simulate_null(
    draws: Draws, statistic: Statistic, design: Design, length: int, reference: Reference
) -> Values:
    """Replicates of a statistic under the null, for each design and each ξ.

    The arrays of `design` and `reference` are scalars or ``(..., k)``, and no design has more than
    `length` rows. Where the scheduler can see that all designs are the same, the result has no
    leading axes.
    """
    scheduler = draws.scheduler

    def one(seed: Seed, design: Design, reference: Reference) -> Values:
        return null_of_design(draws._replace(seed=seed), statistic, length, design, reference)

    unknown: Any = np.broadcast_to(scheduler.dtype.type(np.nan), draws.n_resamples)
    blank = dict.fromkeys(statistic.names, unknown)
    null = for_each_design(scheduler, one, draws.seed, design, reference, blank)
    if isinstance(scheduler, Driver) and np.all(design.rows > 0):
        statistic.check_null(null)
    return null
