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
"""From the normal score that one knot alone would need to about that which many do."""
_LENGTHS = (32, 128, 512)
"""When Python drives the simulation, these few numbers of stages serve every sample."""


class GammaStages(NamedTuple):
    """H's growth from each knot to the next: one gamma variable, scaled to either of two means.

    That is exact for a stage of one failure. In a longer one r hardly changes.
    """

    least: Any
    """The mean with the most at risk, and 0 in padding."""
    greatest: Any
    """The mean with the fewest."""
    shape: Any


@exportable_tuple
class Staircase(NamedTuple):
    """The two edges of the band, with the methods of an `Envelope`. Its odds are H itself."""

    early: Any
    ceiling: Any
    """H is at most this before each of the `early` times."""
    late: Any
    floor: Any
    """And at least this from each of the `late` ones on."""

    def odds(self, time: Array, convex: bool) -> tuple[Array, Array]:
        passed, ahead = (jnp.searchsorted(a, time, side="right") for a in (self.late, self.early))
        return jnp.log(self.floor[passed - 1]), jnp.log(jnp.append(self.ceiling, jnp.inf)[ahead])

    def time(self, odds: Array, convex: bool) -> tuple[Array, Array]:
        perhaps, surely = (jnp.searchsorted(a, jnp.exp(odds)) for a in (self.ceiling, self.floor))
        return self.early[jnp.maximum(perhaps - 1, 0)], jnp.append(self.late, jnp.inf)[surely]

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

    def moments(at_risk: Array) -> tuple[Array, Array]:
        inverse = jnp.where(at_risk > 0, 1 / jnp.maximum(at_risk, 1).astype(dtype), 0)
        mean, variance = (add_to_rows(a, stage, len(knots) - 1) for a in (inverse, inverse**2))
        return mean, jnp.maximum(mean**2 / jnp.where(mean > 0, variance, 1), 1)

    least, shape = moments(most)
    greatest, other = (least, shape) if design.fewest is None else moments(design.fewest)
    return GammaStages(least, greatest, jnp.minimum(shape, other))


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
        moments = lax.cumsum(mean), lax.cumsum(mean**2 / stages.shape)
        inner, outer = jnp.log(hazard_quantile(*jnp.broadcast_arrays(*moments, side * score)))
        return Limits(inner, side * jnp.maximum(side * (outer - inner), 1e-5))

    return line(stages.least, -1), line(stages.greatest, 1)


def _worst(
    running: Running, draw: Array, stages: GammaStages, lines: tuple[Limits, Limits]
) -> Results:
    below, above = (
        (elementary.log(running.sum(mean * draw / stages.shape)) - line.inner) / line.slope
        for mean, line in zip(stages[:2], lines, strict=True)
    )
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
            return sweep(_worst, path, draws, self.stages, self.lines)[1][0]

        return block


def _calibrated(draws: Draws, stages: GammaStages, significance: Array | float) -> Any:
    """The lower and upper limits on H at each knot, which for each sample all hold together."""
    scheduler = draws.scheduler
    xp = draws.scheduler.xp

    count = stages.least.shape[-1]

    def one(shared: tuple[Seed, Array | float], own: GammaStages) -> list[Array]:
        if xp is np:  # which sees how many stages there are
            length = next(k for k in _LENGTHS if k >= np.count_nonzero(own.least))
            own = jax.tree.map(lambda a: np.append(a, np.zeros(length))[:length], own)
        own = own._replace(shape=xp.maximum(own.shape, 1))
        own = jax.tree.map(lambda a: a.astype(scheduler.dtype)[:, None], own)
        level = shared[1]
        with scheduler.precision():
            lines = jax.tree.map(xp.asarray, _lines(own, xp.asarray(level, scheduler.dtype)))
        scores = xp.sort(scheduler.run(_ScoreJob(shared[0], own, lines), draws.n_resamples, "band"))
        stretch = kth_largest(scores, rejecting_rank(xp.asarray(level), draws.n_resamples))
        limits = (xp.exp(line.inner + stretch * line.slope)[:, 0] for line in lines)
        # H is 0 at the origin, and knots in padding repeat the last.
        rows = xp.minimum(xp.arange(count + 1), xp.count_nonzero(own.least))
        return [xp.pad(limit, (1, 0))[rows] for limit in limits]

    blank: Any = [np.full(count + 1, np.nan)] * 2
    shared = (draws.seed, significance)
    wanted = stages.least[..., :1] > 0
    return scheduler.for_each(one, shared, stages, wanted, blank)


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
    floor, ceiling = (
        xp.zeros_like(early) + xp.broadcast_to(limit, early.shape).astype(early.dtype)
        for limit in _calibrated(draws, stages, significance)
    )
    floor = _running_max(floor)
    if knots.tail is not None:
        # The survivors' next failure comes at a hazard of E/r past the last, for the same E at
        # every age. So with fewer at risk that part of the last limit grows in proportion.
        reached = xp.max(xp.where(knots.late < xp.inf, floor, 0), axis=-1, keepdims=True)
        later = reached + knots.tail.thinning * (ceiling[..., -1:] - reached)
        ceiling = xp.concatenate([ceiling, later], axis=-1)
        early = xp.concatenate([early, xp.maximum(knots.tail.ages, early[..., -1:])], axis=-1)
    ceiling = -_running_max(-ceiling[..., ::-1])[..., ::-1]
    return Staircase(early, ceiling, knots.late, floor)
