"""The staged null of KT and KS, whose cost does not grow with the sample.

It draws the cumulative hazard at K + 1 ranks, the knots, and takes each stage between two knots as
one row of a life table. Between knots a sample strays a little further from its hull than at them.
For a random walk that is seen every w steps, the excess is about 0.5826 (√w − 1) steps. That is
Broadie, Glasserman and Kou's correction. Each knot is shifted by that. See docs/method.md.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps import Formula, Results
from iorjax._choices import FEWEST_STAGES, MAX_SIZE, USUAL_STAGES
from iorjax._laws.family import Family, Reference
from iorjax._messages import Argument, Message
from iorjax._samples.risk import RiskSet, tilt_of
from iorjax._simulate.frames import ARRAYS_IN_THREADS, DesignJob, Frame
from iorjax._simulate.hazards import reference_rises
from iorjax._statistics.distances import Distances
from iorjax._statistics.protocol import DistanceOptions, EveryRow, Statistic, Values
from iorjax._types import AnyArray, Seed

_STRAY = 0.5826
"""−ζ(1/2)/√(2π), the constant of the continuity correction."""


def can_be_staged(statistic: Statistic) -> bool:
    """Whether a statistic has a staged null, as KT and KS do with their default options."""
    return isinstance(statistic, Distances) and statistic.options == DistanceOptions()


def check_stages(stages: int | None, statistics: Sequence[Statistic]) -> int | None:
    """`stages`, if it is None or one of these statistics has a staged null."""
    if stages is None:
        return None
    stages = checks.whole_number("stages", stages, FEWEST_STAGES, MAX_SIZE)
    if any(map(can_be_staged, statistics)):
        return stages
    if any(isinstance(statistic, Distances) for statistic in statistics):
        needs = Argument("norm", math.inf), " and ", Argument("against", "ecdf")
    else:
        needs = Argument("statistic", "kt"), " or ", Argument("statistic", "ks")
    subject = Argument("stages", stages), " approximates the null of KT and KS alone; it needs "
    raise ValueError(Message(*subject, *needs))


def stages_used(stages: int | None, statistic: Statistic, rows: int) -> int | None:
    """`stages`, if the null of a table with so many rows is staged. Else it is exact."""
    if stages is not None and rows > stages and can_be_staged(statistic):
        return stages
    return None


def fewest_stages(rows: int, family: Family | Reference) -> Any:
    """The stages with which a null of so many rows keeps the level, for each ξ.

    The last stages must be single rows for a while, and `staged_knots` widens them with rows/K⁴. In
    a decreasing class they weigh more as ξ grows. The factors are from `benchmarks.staged`.
    """
    root = rows**0.25
    usual = min(6 * root, USUAL_STAGES)
    if family.increasing or family.xi is None:
        return usual
    xp = jnp if isinstance(family.xi, jax.core.Tracer) else np
    return xp.maximum(4 * root * xp.asarray(family.xi), usual)


def check_enough(stages: int | None, rows: int, family: Family | Reference) -> None:
    """Refuse too few stages for a null of so many rows. If ξ is traced, the null is NaN instead."""
    if stages is None or rows <= stages:
        return
    if isinstance(family.xi, jax.core.Tracer):
        family = Reference(None, family.increasing)
    fewest = min(math.ceil(np.max(fewest_stages(rows, family))), rows)
    if stages < fewest:
        fault = f" is too few to keep the level of a test of {rows:,} failures in this class; give "
        enough = Argument("stages", fewest)
        raise ValueError(Message(Argument("stages", stages), fault, enough, " or more"))


def censoring_error(which: str) -> ValueError:
    """The error for numbers at risk that have no staged null. `which` says why they have none."""
    need = " needs numbers at risk that fall by one from each failure to the next, "
    advice = "; leave it out, or use ", Argument("statistic", "omnibus"), ", which is always fast"
    return ValueError(Message(Argument("stages"), need, which, *advice))


def staged_knots(rows: int, stages: int) -> np.ndarray:
    """How many rows lie before each knot. At both ends the stages are single rows."""
    k = np.arange(stages // 2 + 1)
    share = (np.sin(np.pi * k / (2 * stages)) * np.sin(np.pi * k / stages)) ** 2
    lower = k + np.round((rows - stages) * share).astype(int)
    upper = rows - lower[: stages - stages // 2][::-1]
    return np.concatenate([lower, upper]).astype(np.int32)


@pytree
class StagedJob(DesignJob):
    """Replicates of KT and KS under the reference, drawn at the knots alone."""

    folds: ClassVar[bool] = False

    reference: Reference
    knots: AnyArray
    """A column: how many rows lie before each knot."""
    shifts: AnyArray
    """A column: how many rows further a sample strays around each knot than at it."""
    enough: Any
    """Whether the stages keep the level, which a traced ξ leaves open until now."""
    statistic: Statistic = static()

    @staticmethod
    def of(
        seed: Seed, frame: Frame, reference: Reference, statistic: Statistic, stages: int
    ) -> "StagedJob":
        """The job for a frame whose numbers are known, and has more rows than `stages`."""
        if isinstance(frame.design.column, np.ndarray):
            raise censoring_error("but here units leave or enter between failures")
        if frame.design.column is not None:
            raise censoring_error(
                "which the core cannot tell of data with event=, entry= or start=, though "
                "iorjax.numpy can"
            )
        rows = int(frame.design.rows)
        check_enough(stages, rows, reference)
        knots = staged_knots(rows, stages)[:, None]
        widths = (knots[2:] - knots[:-2]) / 2
        shifts = np.pad(_STRAY * (np.sqrt(widths) - 1), ((1, 1), (0, 0)))
        enough = stages >= fewest_stages(rows, reference)
        return StagedJob(
            seed, frame, reference, knots, shifts.astype(frame.dtype), enough, statistic
        )

    @property
    def rows(self) -> int:
        return len(self.knots)

    @property
    def in_threads(self) -> int:
        return ARRAYS_IN_THREADS * self.rows

    def _view(self) -> EveryRow:
        """The life table that has a row for each stage."""
        dtype = self.frame.dtype
        units = self.frame.design.first
        knots = jnp.asarray(self.knots)
        total = jnp.full((1, 1), units, dtype)
        at_risk_first = (units - knots[:-1]).astype(dtype)
        at_risk_last = (units - knots[1:] + 1).astype(dtype)
        survival = jnp.sqrt(at_risk_first * at_risk_last) / total
        tilt, log_unit = tilt_of(survival, self.reference)

        # The hull is built on knots that are shifted outwards: for a majorant, to the left.
        sign = 1 if self.reference.increasing else -1
        sizes = (knots[1:] - knots[:-1]).astype(dtype)
        runs = sizes - sign * (self.shifts[1:] - self.shifts[:-1])
        shift = jnp.asarray(self.shifts[1:])
        before = ((knots[1:] - 1).astype(dtype) - shift) / total
        risk = RiskSet(at_risk_last, runs, total, before, survival, tilt, log_unit)
        return EveryRow(risk, self.reference, None, shift)

    def bind(self, path: Path) -> Callable[[Array], Values]:
        view = self._view()
        rises = reference_rises(view, path)
        values = self.statistic.bind(view, path)
        valid = self.reference.valid & self.enough

        def block(replicates: Array) -> Values:
            knots = jnp.asarray(self.knots)
            steps = self.frame.steps(self.seed, replicates[None], knots, path, coarse=True)

            def over_steps(
                formula: Formula, *inputs: object, by: Callable[..., Results]
            ) -> Results:
                return by(formula, path, steps, *inputs)

            found = values(rises(over_steps))
            return {name: jnp.where(valid, value[0], jnp.nan) for name, value in found.items()}

        return block
