"""Pointwise bounds, which hold at one age at a time and need no simulation. See docs/method.md.

The lower bound is a quantile of the cumulative hazard Hₖ at the last failure, and the upper one of
Hₖ + E/r, for the r that are still at risk. Each exp(−E/r) is a beta variable, and their product is
matched by the beta law that has its mean and variance. This is Fay, Brittain and Proschan's beta
product interval (Biostatistics 14, 2013). For a complete sample it is Clopper and Pearson's.

A quantile costs ten times as much as all else that a row needs. So for one long sample the NumPy
layer keeps the laws, and solves only those that a reading rests on.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays import elementary
from iorjax._arrays.lanes import row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, fused, sweep
from iorjax._band.inspections import inspections_of
from iorjax._band.knots import BandData, knot_times
from iorjax._band.staircase import Staircase
from iorjax._samples.sample import ScaledSample
from iorjax._samples.table import uncensored_design
from iorjax._special.beta import hazard_limit
from iorjax._types import Block, namespace

_SEARCH_COST = 300
"""About how many quantiles it takes to search for the ages at which the edges reach one level."""


class Product(NamedTuple):
    """The moments of a product S of beta variables, as sums of logarithms."""

    mean: Any
    """−log E[S]."""
    spread: Any
    """log(E[S²] / E[S]²)."""

    @staticmethod
    def of_one(at_risk: Block, dtype: jnp.dtype) -> "Product":
        """The factor of one failure, which is 1 if nobody is at risk."""
        r = jnp.where(at_risk > 0, at_risk.astype(dtype), jnp.inf)
        return Product(elementary.log1p(1 / r), elementary.log1p(1 / (r * (r + 2))))

    def limit(self, level: Any, *, upper: bool) -> Any:
        """The −log S that is passed with the chance `level`, upwards or downwards."""
        xp = namespace(self.mean)
        failed = self.mean > 0
        total = xp.expm1(self.mean) / xp.expm1(xp.where(failed, self.spread, 1)) - 1
        total = xp.where(failed, total, 1)
        shapes = -xp.expm1(-self.mean) * total, xp.exp(-self.mean) * total
        return hazard_limit(*shapes, xp.asarray(level, self.mean.dtype), upper=upper)


def _multiplied(running: Running, factor: Product) -> Results:
    return Product._make(map(running.sum, factor)), ()


class LawSteps(NamedTuple):
    """Ascending ages, each with the law that limits H there."""

    ages: Any
    laws: Product


class BetaLaws(NamedTuple):
    """The laws on which the bounds rest."""

    lower: LawSteps
    """At each knot's latest time, with the most at risk."""
    upper: LawSteps
    """At each knot's earliest time, with the fewest."""
    at_marks: LawSteps | None
    """Further upper ones. Those that say nothing lie at the origin, and so are out of order."""


def beta_laws(sample: ScaledSample, path: Path) -> tuple[BandData, BetaLaws]:
    """What the bounds read of each lane, in which every failure is a knot, and their laws."""
    length = len(sample.times)
    dtype = sample.times.dtype
    knots = knot_times(sample, path, lambda rows, _: jnp.minimum(row_numbers(length + 1), rows))
    design = uncensored_design(sample) if knots.design is None else knots.design
    most = jnp.broadcast_to(design.at_risk(length), sample.times.shape)

    def at_knots(at_risk: Array) -> Product:
        sums, _ = sweep(_multiplied, path, Product.of_one(at_risk, dtype))
        return Product._make(jnp.pad(total, ((1, 0), (0, 0))) for total in sums)

    lower = at_knots(most)
    upper = lower if design.fewest is None else at_knots(design.fewest)
    at_marks = None
    if knots.marks is not None:
        ages, failures, at_risk = knots.marks
        # Kept apart from the gather, which would stop XLA from vectorising the logarithms.
        factor = fused(partial(Product.of_one, dtype=dtype), path, at_risk)
        terms = zip(upper, factor, strict=True)
        product = Product._make(take_rows(so_far, failures) + last for so_far, last in terms)
        # A mark with nobody at risk becomes a copy of the origin.
        at_marks = jax.tree.map(lambda a: jnp.where(at_risk > 0, a, 0), LawSteps(ages, product))
    laws = BetaLaws(LawSteps(knots.late, lower), LawSteps(knots.early, upper), at_marks)
    # The laws have the times now. What is left of the knots says how to read them.
    origin = knots._replace(early=knots.early[:1], late=knots.late[:1], design=None, marks=None)
    return BandData(origin, None, inspections_of(sample, path)), laws


def pointwise_edges(laws: BetaLaws, significance: Any) -> Staircase:
    """The bounds, from ``(..., steps)`` arrays."""
    lower, upper, marks = laws
    level = significance / 2
    floor = lower.laws.limit(level, upper=False)
    edges = Staircase(upper.ages, upper.laws.limit(level, upper=True), lower.ages, floor)
    if marks is not None:
        edges = edges.with_ceilings(marks.ages, marks.laws.limit(level, upper=True))
    return edges.widened()


def _taken(steps: LawSteps, rows: np.ndarray | slice) -> LawSteps:
    return jax.tree.map(lambda a: a[rows], steps)


def _loosest(steps: LawSteps, score: float) -> np.ndarray:
    """The steps that are the highest so far, or for a negative `score` the lowest still to come.

    This is judged by Wilson and Hilferty's cube root, which costs little. If it errs, a bound is
    widened a little less than it would have been, and still holds.
    """
    mean, spread = steps.laws
    with np.errstate(divide="ignore", invalid="ignore"):
        deviation = np.sqrt(spread) / (3 * mean)
    root = 1 + deviation * (score - deviation)
    rough = np.where(mean > 0, mean * root * root * root, 0)
    if score > 0:
        return np.flatnonzero(rough == np.maximum.accumulate(rough))
    return np.flatnonzero(rough == np.minimum.accumulate(rough[::-1])[::-1])


@dataclass(frozen=True, eq=False)
class Deferred:
    """One sample's laws, from which to make as much of its staircase as a reading needs.

    At an age that is the step beside it, and the one by which `Staircase.widened` would loosen it.
    """

    laws: BetaLaws
    significance: float

    @staticmethod
    def of(laws: BetaLaws, significance: float) -> "Deferred":
        """Keep the steps that say something, from ``(1, steps)`` arrays."""
        lower, upper, marks = jax.tree.map(np.ravel, laws)
        # Knots in padding repeat the last, which is the first with its age and its law.
        repeats = upper.laws.mean == upper.laws.mean[-1]
        real = slice(np.argmax(repeats & (lower.ages == lower.ages[-1])) + 1)
        if marks is not None:
            useful = np.flatnonzero(marks.laws.mean > 0)
            marks = _taken(marks, useful) if useful.size else None
        return Deferred(BetaLaws(_taken(lower, real), _taken(upper, real), marks), significance)

    @cached_property
    def whole(self) -> Staircase:
        """Every step."""
        return pointwise_edges(self.laws, self.significance)

    @cached_property
    def _loosest(self) -> list[np.ndarray]:
        score = -NormalDist().inv_cdf(self.significance / 2)
        lower, *uppers = (steps for steps in self.laws if steps is not None)
        return [_loosest(lower, -score), *(_loosest(steps, score) for steps in uppers)]

    def at_ages(self, ages: np.ndarray) -> Staircase:
        """A staircase that is right at these ages."""
        lower, upper, marks = self.laws
        lowest, *highest = self._loosest
        passed = np.searchsorted(lower.ages, ages, "right") - 1
        loosening = lowest[np.searchsorted(lowest, passed)]

        def around(steps: LawSteps, highest: np.ndarray) -> LawSteps:
            ahead = np.searchsorted(steps.ages, ages, "right")
            loosening = highest[np.maximum(np.searchsorted(highest, ahead) - 1, 0)]
            return _taken(steps, np.union1d(np.minimum(ahead, len(steps.ages) - 1), loosening))

        laws = BetaLaws(
            lower=_taken(lower, np.union1d(np.append(passed, 0), loosening)),
            upper=around(upper, highest[0]),
            at_marks=None if marks is None else around(marks, highest[1]),
        )
        return pointwise_edges(laws, self.significance)

    def at_hazards(self, hazards: np.ndarray) -> Staircase:
        """A staircase that is right where either edge reaches these cumulative hazards."""
        ages = [steps.ages for steps in self.laws if steps is not None]
        corners = np.sort(np.concatenate(ages), kind="stable")  # which merges the sorted runs
        if hazards.size * _SEARCH_COST > corners.size:
            return self.whole
        # Whoever reads the staircase may round a hazard to either side of a step.
        hazards = np.append(hazards * (1 - 1e-12), hazards * (1 + 1e-12))
        # Bisect for the upper edge in row 0, and for the lower one in row 1.
        before = np.zeros((2, hazards.size), int)
        after = np.full_like(before, corners.size - 1)
        for _ in range(corners.size.bit_length()):
            middle = (before + after) // 2
            for_upper, for_lower = tried = corners[middle]
            edges = self.at_ages(tried.ravel())
            ceiling = np.append(edges.ceiling, np.inf)[edges.early.searchsorted(for_upper, "right")]
            floor = edges.floor[edges.late.searchsorted(for_lower, "right") - 1]
            reached = np.stack([ceiling, floor]) >= hazards
            before = np.where(reached, before, middle)
            after = np.where(reached, middle, after)
        return self.at_ages(corners[np.append(before, after)])
