"""Bounds with no class that hold at one age at a time.

The lower bound is a quantile of the cumulative hazard Hₖ at the last failure, and the upper one of
Hₖ + E/r, for the r that are still at risk. Each exp(−E/r) is a beta variable, and their product is
matched by the beta law that has its mean and variance. This is Fay, Brittain and Proschan's beta
product interval (Biostatistics 14, 2013). For a complete sample it is Clopper and Pearson's.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from iorjax._arrays.lanes import row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._band.inspections import inspections_of
from iorjax._band.knots import knot_times
from iorjax._band.observed import BandData
from iorjax._band.staircase import Staircase
from iorjax._samples.sample import ScaledSample
from iorjax._samples.table import uncensored_design
from iorjax._special.beta import hazard_limit
from iorjax._types import Block, namespace


class _Product(NamedTuple):
    """The moments of a product S of beta variables, as sums of logarithms."""

    mean: Block
    """−log E[S]."""
    spread: Block
    """log(E[S²] / E[S]²)."""

    @staticmethod
    def of_one(at_risk: Block, dtype: jnp.dtype) -> "_Product":
        """The factor of one failure, which is 1 if nobody is at risk."""
        r = jnp.where(at_risk > 0, at_risk.astype(dtype), jnp.inf)
        return _Product(jnp.log1p(1 / r), jnp.log1p(1 / r / (r + 2)))

    def shapes(self) -> "Shapes":
        failed = self.mean > 0
        total = jnp.expm1(self.mean) / jnp.expm1(jnp.where(failed, self.spread, 1)) - 1
        total = jnp.where(failed, total, 1)
        return Shapes(-jnp.expm1(-self.mean) * total, jnp.exp(-self.mean) * total)


class Shapes(NamedTuple):
    """The beta law of the share that has failed."""

    a: Block
    b: Block


class BetaLaws(NamedTuple):
    lower: Shapes
    """At each knot, with the most at risk."""
    upper: Shapes
    """At each knot, with the fewest."""
    at_marks: Shapes | None


def beta_laws(sample: ScaledSample, path: Path) -> tuple[BandData, BetaLaws]:
    """What the bounds read of each lane, in which every failure is a knot, and their laws."""
    length = len(sample.times)
    dtype = sample.times.dtype
    knots = knot_times(sample, path, lambda rows, _: jnp.minimum(row_numbers(length + 1), rows))
    design = uncensored_design(sample) if knots.design is None else knots.design
    most = jnp.broadcast_to(design.at_risk(length), sample.times.shape)

    def at_knots(at_risk: Array) -> _Product:
        sums = (cumsum(term, path) for term in _Product.of_one(at_risk, dtype))
        return _Product._make(jnp.pad(total, ((1, 0), (0, 0))) for total in sums)

    upper = at_knots(most if design.fewest is None else design.fewest)
    at_marks = None
    if knots.marks is not None:
        _, failures, at_risk = knots.marks
        terms = zip(upper, _Product.of_one(at_risk, dtype), strict=True)
        product = _Product._make(take_rows(so_far, failures) + last for so_far, last in terms)
        # A mark with nobody at risk becomes a copy of the origin.
        at_marks = _Product._make(jnp.where(at_risk > 0, a, 0) for a in product).shapes()
        ages = jnp.where(at_risk > 0, knots.marks.ages, 0)
        knots = knots._replace(marks=knots.marks._replace(ages=ages))
    observed = BandData(knots._replace(design=None), None, inspections_of(sample, path))
    return observed, BetaLaws(at_knots(most).shapes(), upper.shapes(), at_marks)


def pointwise_edges(observed: BandData, laws: BetaLaws, significance: Any) -> Staircase:
    """The bounds, from ``(..., knots)`` arrays."""
    knots = observed.knots
    level = namespace(knots.early).asarray(significance / 2, knots.early.dtype)
    floor = hazard_limit(*laws.lower, level, upper=False)
    ceiling = hazard_limit(*laws.upper, level, upper=True)
    edges = Staircase(knots.early, ceiling, knots.late, floor)
    if knots.marks is not None and laws.at_marks is not None:
        at_marks = hazard_limit(*laws.at_marks, level, upper=True)
        edges = edges.with_ceilings(knots.marks.ages, at_marks)
    return edges.widened()
