"""The band that assumes no class: limits on the cumulative hazard H. See docs/method.md.

For any continuous distribution, H at the k-th failure is Σ_{j≤k} Eⱼ/rⱼ for unit exponentials E.
Each knot's limits are quantiles of that sum, all at about one level. As in `limits`, they are lines
in a stretch, which is set by simulation so that all hold together. Nothing bounds H between knots
but its values there, so there are many.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import larger
from iorjax._arrays.lanes import add_to_rows, row_numbers, search_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._band.knots import BandData, observed_at
from iorjax._band.limits import Limits, hazard_line
from iorjax._band.staircase import Staircase
from iorjax._band.thinning import HazardLimits, at_gap_starts, first_shares
from iorjax._inference.pvalues import kth_largest, rejecting_rank
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._samples.stages import KnotRule
from iorjax._samples.table import uncensored_design
from iorjax._simulate.frames import Draws
from iorjax._simulate.streams import gammas
from iorjax._types import Count, Seed

_RULE = KnotRule(512, gap=1)
"""Every failure is a knot up to about 350 of them."""
_MARKS = 512
"""The most ages between failures that get an upper limit of their own."""
_FURTHER = 1.25
"""About how much higher a normal score must be to hold at many knots than at one alone."""
_LENGTHS = (32, 128, 512)
"""When Python drives the simulation, these few numbers of stages serve every sample."""


class GammaStages(NamedTuple):
    """H's growth from each knot to the next: one gamma variable, scaled to either of two means.

    That is exact for a stage of one failure. In a longer one r hardly changes.
    """

    least: Any
    """The mean with the most at risk, and 0 in padding."""
    greatest: Any
    """The mean with the fewest at risk."""
    shape: Any
    first_share: Any = None
    """As from `first_shares`. None if only trimming censors."""


def _knots(rows: Count, length: int) -> Array:
    return _RULE.knots(rows)[: length + 1]


def stages_for(design: Design, length: int, dtype: np.dtype) -> GammaStages:
    """The stages of a design whose columns have this length, as ``(stages, lanes)``."""
    knots = _knots(design.rows, length)
    most = design.at_risk(length)
    stage = search_rows(knots[1:], row_numbers(length), "right")

    def mean_and_shape(at_risk: Array) -> tuple[Array, Array]:
        inverse = jnp.where(at_risk > 0, 1 / jnp.maximum(at_risk, 1).astype(dtype), 0)
        mean, variance = (add_to_rows(a, stage, len(knots) - 1) for a in (inverse, inverse**2))
        shape = mean**2 / jnp.where(mean > 0, variance, 1)
        return mean, jnp.maximum(shape, 1)

    least, shape = mean_and_shape(most)
    if design.fewest is None:
        greatest = least
        shape_with_fewest = shape
    else:
        greatest, shape_with_fewest = mean_and_shape(design.fewest)
    share = None if design.column is None else first_shares(design, knots, dtype)
    return GammaStages(least, greatest, jnp.minimum(shape, shape_with_fewest), share)


def free_knots(sample: ScaledSample, path: Path) -> tuple[BandData, GammaStages]:
    """What the band reads of each lane, and the stages between its knots."""
    length = len(sample.times)
    observed = observed_at(
        sample, path, knots_of=lambda rows, _: _knots(rows, length), marks=_MARKS
    )
    knots = observed.knots
    design = uncensored_design(sample) if knots.design is None else knots.design
    stages = stages_for(design, length, sample.times.dtype)
    return observed._replace(knots=knots._replace(design=None)), stages


@jax.jit
def _lines(stages: GammaStages, significance: Array) -> list[Limits]:
    """The lower and the upper limit on log H at the end of each stage, and any for thinning."""
    score = -ndtri(significance / 2) + np.array([0, _FURTHER], significance.dtype)[:, None, None]

    def line(mean: Array, side: int) -> Limits:
        return hazard_line(lax.cumsum(mean), lax.cumsum(mean**2 / stages.shape), score, side)

    lines = [line(stages.least, -1), line(stages.greatest, 1)]
    if stages.first_share is not None:
        mean = at_gap_starts(stages.greatest, stages.first_share)
        variance = at_gap_starts(stages.greatest**2 / stages.shape, stages.first_share**2)
        lines.append(hazard_line(mean, variance, score, 1))
    return lines


def _worst(running: Running, draw: Array, stages: GammaStages, lines: list[Limits]) -> Results:
    """The least stretch of the limits that holds a replicate's H at every knot."""

    step = stages.greatest * draw / stages.shape
    most = running.sum(step)
    hazards = [running.sum(stages.least * draw / stages.shape), most]
    if stages.first_share is not None:
        hazards.append(running.before(most, 0) + stages.first_share * step)
    needed = [
        (elementary.log(hazard) - line.inner) / line.slope
        for hazard, line in zip(hazards, lines, strict=True)
    ]
    return (), running.largest(jnp.where(stages.least > 0, reduce(larger, needed), -jnp.inf))


@pytree
class _ScoreJob:
    """For each replicate, the least stretch of the limits that holds it."""

    summed: ClassVar[bool] = False
    folds: ClassVar[bool] = False
    in_threads: ClassVar[None] = None
    cases: ClassVar[int] = 1

    seed: Seed
    stages: GammaStages
    """Each array is a column."""
    lines: list[Limits]

    @property
    def rows(self) -> int:
        return len(self.stages.shape)

    def bind(self, path: Path) -> Callable[[Array], Array]:
        def block(replicates: Array) -> Array:
            draws = gammas(self.seed, replicates[None], self.stages.shape, path)
            _, worst = sweep(_worst, path, draws, self.stages, self.lines)
            return worst[0]

        return block


def _resized(stages: GammaStages) -> GammaStages:
    """One sample's stages, cut or padded to the shortest of the `_LENGTHS` that holds them."""
    real = np.count_nonzero(stages.least)
    length = next(k for k in _LENGTHS if k >= real)
    return jax.tree.map(lambda a: np.append(a, np.zeros(length))[:length], stages)


def _calibrated(draws: Draws, stages: GammaStages, significance: Array | float) -> HazardLimits:
    """The limits on H at each knot, which for each sample all hold together."""
    scheduler = draws.scheduler
    xp = draws.scheduler.xp
    count = stages.least.shape[-1]

    def of_sample(shared: tuple[Seed, Array | float], stages: GammaStages) -> HazardLimits:
        seed, level = shared
        if xp is np:  # only NumPy can see how many stages are real
            stages = _resized(stages)
        stages = stages._replace(shape=xp.maximum(stages.shape, 1))
        stages = jax.tree.map(lambda a: a.astype(scheduler.dtype)[:, None], stages)
        with scheduler.precision():
            lines = _lines(stages, xp.asarray(level, scheduler.dtype))
            lines = jax.tree.map(xp.asarray, lines)
        job = _ScoreJob(seed, stages, lines)
        scores = xp.sort(scheduler.run(job, draws.n_resamples, "band"))
        stretch = kth_largest(scores, rejecting_rank(xp.asarray(level), draws.n_resamples))
        floor, ceiling, *first = (xp.exp(line.inner + stretch * line.slope) for line in lines)
        limits = HazardLimits(floor, ceiling, xp.ones_like(ceiling), ceiling)
        if first:
            limits = limits._replace(first_share=stages.first_share, first_ceiling=first[0])
        # H is 0 at the origin, and knots in padding repeat the last.
        rows = xp.minimum(xp.arange(count + 1), xp.count_nonzero(stages.least))
        return HazardLimits._make(xp.pad(limit[:, 0], (1, 0))[rows] for limit in limits)

    blank = HazardLimits._make([np.full(count + 1, np.nan)] * 4)
    shared = (draws.seed, significance)
    wanted = stages.least[..., :1] > 0
    return scheduler.for_each(of_sample, shared, stages, wanted, blank)


def staircase(
    draws: Draws, observed: BandData, stages: GammaStages, significance: Array | float
) -> Staircase:
    """The band's edges, from ``(..., knots)`` arrays. Samples may share their `stages`."""
    xp = draws.scheduler.xp
    early = observed.knots.early

    def for_each_sample(limit: Array) -> Array:
        return xp.zeros_like(early) + xp.broadcast_to(limit, early.shape).astype(early.dtype)

    limits = HazardLimits._make(map(for_each_sample, _calibrated(draws, stages, significance)))
    edges = Staircase(early, limits.ceiling, observed.knots.late, limits.floor)
    if observed.thinned is not None:
        edges = edges.with_ceilings(observed.thinned.ages, limits.at_marks(observed.thinned))
    return edges.narrowed()
