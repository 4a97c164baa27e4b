"""The band that assumes no class: limits on the cumulative hazard H. See docs/method.md.

For any continuous distribution, H at the k-th failure is Σ_{j≤k} Eⱼ/rⱼ for unit exponentials E.
Each knot's limits are quantiles of that sum, all at about one level. As in `limits`, they are lines
in a stretch, which is set by simulation so that all hold together. Nothing bounds H between knots
but its values there, so there are many.
"""

from collections.abc import Callable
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
from iorjax._arrays.pytree import exportable_tuple, pytree
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._band.knots import KnotTimes, knot_times
from iorjax._band.limits import Limits, hazard_quantile
from iorjax._core.risk import Design
from iorjax._core.sample import ScaledSample
from iorjax._core.stages import KnotRule
from iorjax._core.table import uncensored_design
from iorjax._simulate.frames import Draws
from iorjax._simulate.ranks import kth_largest, rejecting_rank
from iorjax._simulate.streams import gammas
from iorjax._types import A, Count, Seed

_RULE = KnotRule(512, gap=1)
"""Every failure is a knot up to about 350 of them."""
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


@exportable_tuple
class Staircase(NamedTuple):
    """The two edges of the band, with the methods of an `Envelope`. Its odds are H itself."""

    early: Any
    ceiling: Any
    """H is at most this before each of the `early` times."""
    late: Any
    floor: Any
    """H is at least this from each of the `late` times on."""

    def odds(self, time: Array, convex: bool) -> tuple[Array, Array]:
        passed = jnp.searchsorted(self.late, time, side="right")
        ahead = jnp.searchsorted(self.early, time, side="right")
        low = jnp.log(self.floor[passed - 1])
        high = jnp.log(jnp.append(self.ceiling, jnp.inf)[ahead])
        return low, high

    def time(self, odds: Array, convex: bool) -> tuple[Array, Array]:
        perhaps = jnp.searchsorted(self.ceiling, jnp.exp(odds))
        surely = jnp.searchsorted(self.floor, jnp.exp(odds))
        earliest = self.early[jnp.maximum(perhaps - 1, 0)]
        latest = jnp.append(self.late, jnp.inf)[surely]
        return earliest, latest

    def slope(self, time: Array, odds: tuple[Array, Array], convex: bool) -> tuple[Array, Array]:
        return jnp.full_like(time, -jnp.inf), jnp.full_like(time, jnp.inf)

    def corners(self) -> Array:
        return jnp.concatenate([self.early, self.late])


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
    return GammaStages(least, greatest, jnp.minimum(shape, shape_with_fewest))


def free_knots(sample: ScaledSample, path: Path) -> tuple[KnotTimes, GammaStages]:
    """Each lane's knots, and the stages between them."""
    length = len(sample.times)
    knots = knot_times(sample, path, lambda rows: _knots(rows, length))
    design = uncensored_design(sample) if knots.design is None else knots.design
    return knots._replace(design=None), stages_for(design, length, sample.times.dtype)


@jax.jit
def _lines(stages: GammaStages, significance: Array) -> tuple[Limits, Limits]:
    """The lower and the upper limit on log H at the end of each stage."""
    score = -ndtri(significance / 2) + np.array([0, _FURTHER], significance.dtype)[:, None, None]

    def line(mean: Array, side: int) -> Limits:
        hazard = lax.cumsum(mean)
        variance = lax.cumsum(mean**2 / stages.shape)
        quantiles = hazard_quantile(*jnp.broadcast_arrays(hazard, variance, side * score))
        inner, outer = jnp.log(quantiles)
        width = jnp.maximum(side * (outer - inner), 1e-5)
        return Limits(inner, side * width)

    return line(stages.least, -1), line(stages.greatest, 1)


def _worst(
    running: Running, draw: Array, stages: GammaStages, lines: tuple[Limits, Limits]
) -> Results:
    """The least stretch of the limits that holds a replicate's H at every knot."""

    def stretch_needed(mean: Array, line: Limits) -> Array:
        hazard = running.sum(mean * draw / stages.shape)
        return (elementary.log(hazard) - line.inner) / line.slope

    lower, upper = lines
    below = stretch_needed(stages.least, lower)
    above = stretch_needed(stages.greatest, upper)
    return (), running.largest(jnp.where(stages.least > 0, larger(below, above), -jnp.inf))


@pytree
class _ScoreJob:
    """For each replicate, the least stretch of the limits that holds it."""

    summed: ClassVar[bool] = False
    folds: ClassVar[bool] = False
    cases: ClassVar[int] = 1

    seed: Seed
    stages: GammaStages
    """Each array is a column."""
    lines: tuple[Limits, Limits]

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


def _calibrated(draws: Draws, stages: GammaStages, significance: Array | float) -> list[Array]:
    """The lower and upper limits on H at each knot, which for each sample all hold together."""
    scheduler = draws.scheduler
    xp = draws.scheduler.xp
    count = stages.least.shape[-1]

    def of_sample(shared: tuple[Seed, Array | float], stages: GammaStages) -> list[Array]:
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
        limits = (xp.exp(line.inner + stretch * line.slope)[:, 0] for line in lines)
        # H is 0 at the origin, and knots in padding repeat the last.
        rows = xp.minimum(xp.arange(count + 1), xp.count_nonzero(stages.least))
        return [xp.pad(limit, (1, 0))[rows] for limit in limits]

    blank: Any = [np.full(count + 1, np.nan)] * 2
    shared = (draws.seed, significance)
    wanted = stages.least[..., :1] > 0
    return scheduler.for_each(of_sample, shared, stages, wanted, blank)


def _running_max(values: A) -> A:
    if isinstance(values, np.ndarray):
        return np.maximum.accumulate(values, axis=-1)
    return lax.cummax(values, values.ndim - 1)


def staircase(
    draws: Draws, knots: KnotTimes, stages: GammaStages, significance: Array | float
) -> Staircase:
    """The band's edges, from ``(..., knots)`` arrays. Samples may share their `stages`."""
    xp = draws.scheduler.xp
    early = knots.early

    def for_each_sample(limit: Array) -> Array:
        return xp.zeros_like(early) + xp.broadcast_to(limit, early.shape).astype(early.dtype)

    floor, ceiling = map(for_each_sample, _calibrated(draws, stages, significance))
    floor = _running_max(floor)
    if knots.tail is not None:
        # The survivors' next failure comes at a hazard of E/r past the last, for the same E at
        # every age. So with fewer at risk that part of the last limit grows in proportion.
        reached = xp.max(xp.where(knots.late < xp.inf, floor, 0), axis=-1, keepdims=True)
        later = reached + knots.tail.thinning * (ceiling[..., -1:] - reached)
        ceiling = xp.concatenate([ceiling, later], axis=-1)
        early = xp.concatenate([early, xp.maximum(knots.tail.ages, early[..., -1:])], axis=-1)
    # H never falls, so an upper limit holds at all earlier ages too.
    ceiling = -_running_max(-ceiling[..., ::-1])[..., ::-1]
    return Staircase(early, ceiling, knots.late, floor)
