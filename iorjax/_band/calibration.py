"""Setting a band's limits by simulation, so that they all hold together."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._band.limits import Limits, limits
from iorjax._band.placement import AS_LONG, LONG, MOST_SHORT_ROWS, SHORT, Layout
from iorjax._band.thinning import HazardLimits, at_gap_starts, first_shares
from iorjax._inference.pvalues import check_resolution, kth_largest, rejecting_rank
from iorjax._laws.family import Reference
from iorjax._samples.risk import Design
from iorjax._samples.stages import Stages, stage_sums, stages_at
from iorjax._simulate.frames import DesignJob, Draws, frame_for
from iorjax._simulate.hazards import stage_steps
from iorjax._simulate.streams import gammas
from iorjax._types import AnyArray, Seed, namespace, on_host

Rises = tuple[AnyArray, AnyArray]
"""The least and the most that the odds can rise between each pair of knots."""
STRAIN = 4
"""A second, closer set of limits, which shows a poor fit, fails this many times as often."""


@pytree
class Request:
    """The level at which a band is wanted."""

    confidence: Array | float
    significance: Array | float
    """1 − `confidence`, without the rounding error of the subtraction."""

    @staticmethod
    def of(confidence: object, count: int | None) -> "Request":
        """A request for a level that `count` replicates can resolve, if there are any."""
        level = checks.one_level("confidence_level", confidence)
        if not isinstance(level, float):  # a traced level cannot be checked
            return Request(level, 1 - level)
        significance = round(1 - level, 15)
        if significance == 0:  # the level is within rounding of 1
            significance = 1 - level
        if count is not None:
            fault = f"{count:,} replicates are too few for a confidence level of {level:.15g}"
            check_resolution(significance, count, fault=fault)
        return Request(level, significance)


class _MatchedStages(NamedTuple):
    """The hazard's growth over each stage, as a constant plus a multiple of one gamma variable.

    That has the first three moments of Σ E/r. It is exact for a stage of one failure, or of one
    number at risk. The third moment matters where a few rows with a small r outweigh the rest.
    """

    shape: Array
    shift: Array
    """As ``(stages, lanes)``, with the lanes of the `Stages`. They share the gamma variables."""
    scale: Array
    unbroken: Array | None
    """Whether the design has exact draws all the same. None if it is known not to."""

    @staticmethod
    def of(stages: Stages, design: Design) -> "_MatchedStages":
        xp = namespace(stages.mean)
        inverse = 1 / xp.maximum(design.fewest_at_risk, 1).astype(stages.mean.dtype)
        third = stage_sums(inverse * inverse * inverse, stages.knots)
        # The shape is Σ(1/r²)³ / Σ(1/r³)², whose parts would underflow.
        variance = stages.variance[:, -1:]
        shape = variance * (variance / xp.where(third > 0, third, 1)) ** 2
        # No lane's shift may be negative.
        most = stages.mean**2 / xp.where(stages.variance > 0, stages.variance, 1)
        shape = xp.maximum(xp.minimum(shape, most.min(axis=1, keepdims=True)), 1)
        scale = xp.sqrt(stages.variance / shape)
        shift = xp.maximum(stages.mean - scale * shape, 0)
        return _MatchedStages(shape, shift, scale, None if xp is np else design.unbroken())

    def steps(self, seed: Seed, replicates: Array, path: Path) -> list[Array]:
        """A row of replicates, for each lane."""
        draws = gammas(seed, replicates, self.shape, path)
        lanes = range(self.shift.shape[1])
        return [self.shift[:, k, None] + self.scale[:, k, None] * draws for k in lanes]


@pytree
class ScoreJob(DesignJob):
    """A job that scores each replicate by the least stretch at which the `Limits` hold it."""

    xi: Array
    knots: Array
    limits: Limits
    first_share: Array | None
    first_limits: Limits | None
    matched: _MatchedStages | None
    """What stands for the column of a long design, which the frame then lacks."""
    layout: Layout = static()

    def _scores(self, steps: list[Array], path: Path) -> Array:
        scores = self.limits.scores(self.layout, self.xi, steps, path)
        if self.first_share is None or self.first_limits is None:
            return scores
        inner, slope = self.first_limits
        hazard = at_gap_starts(steps[-1], self.first_share)
        return jnp.maximum(scores, jnp.max((jnp.log(hazard) - inner) / slope, axis=0))

    def _steps(self, replicates: Array, path: Path) -> list[Array]:
        """The hazard's steps with the most at risk, and with the fewest if those may differ."""
        design = self.frame.design
        dtype = self.frame.dtype

        def draw(design: Design) -> Array:
            used = self.frame.used
            return stage_steps(self.seed, replicates, design, self.knots, dtype, path, used)

        if self.matched is not None:
            matched = partial(self.matched.steps, self.seed, replicates, path)
            if self.matched.unbroken is None:
                return matched()
            lanes = self.matched.shift.shape[1]
            return lax.cond(self.matched.unbroken, lambda: [draw(design)] * lanes, matched)
        least = draw(design)
        if design.fewest is None:
            return [least]
        # The fewest at risk get the same draws as the most, so the truth lies between the two.
        swapped = design._replace(column=design.fewest, fewest=design.column)
        same = jnp.all(design.fewest == design.column)
        return [least, lax.cond(same, lambda: least, lambda: draw(swapped))]

    def bind(self, path: Path) -> Callable[[Array], Array]:
        return lambda replicates: self._scores(self._steps(replicates[None], path), path)


_limits = jax.jit(limits, static_argnums=0)


class Calibrated(NamedTuple):
    """Limits for one design that all hold at a level."""

    rises: Rises
    closer_rises: Rises
    """If no curve meets these, the data barely fit."""
    hazards: HazardLimits
    """What the rises from the origin say of the cumulative hazard, and the limits for thinning."""


def _hazards_at(xi: AnyArray, log_odds: AnyArray) -> AnyArray:
    """The cumulative hazard at these log Y. The first is the origin's, whatever it holds."""
    xp = namespace(log_odds)
    size = xp.where(xi == 0, 1, xp.abs(xi))
    scaled = log_odds[1:] + xp.log(size)
    heavy = xp.logaddexp(0, scaled)
    bounded = -xp.log1p(-xp.exp(xp.minimum(scaled, 0)))
    hazard = xp.where(xi > 0, heavy, xp.where(xi < 0, bounded, xp.exp(scaled))) / size
    return xp.pad(hazard, (1, 0))


def _stages(layout: Layout, design: Design, dtype: DTypeLike) -> Stages:
    """A design's stages: in one lane, or in one for the most at risk and one for the fewest."""
    xp = np if on_host(design) else jnp
    knots = layout.knots(design.rows, design, xp)
    most = stages_at(design, knots, dtype)
    if design.fewest is None:
        return most
    fewest = stages_at(design._replace(column=design.fewest), knots, dtype)
    mean = xp.concatenate([most.mean, fewest.mean], axis=1)
    return Stages(knots, mean, xp.concatenate([most.variance, fewest.variance], axis=1))


def _calibrate(
    layout: Layout,
    draws: Draws,
    n: int,
    significance: Array | float,
    design: Design,
    reference: Reference,
) -> Calibrated:
    scheduler = draws.scheduler
    seed = draws.seed
    count = draws.n_resamples
    xp = scheduler.xp
    dtype = scheduler.dtype
    frame = frame_for(scheduler, design, n, count, coarse=True)
    design = frame.design
    shape = 1 if reference.xi is None else reference.xi
    xi = xp.asarray(shape, dtype)
    stages = _stages(layout, design, dtype)
    share = None
    matched = None
    if design.column is not None:
        share = first_shares(design, stages.knots, dtype)
    if design.column is not None and layout == LONG:
        matched = _MatchedStages.of(stages, design)
        frame = frame_for(scheduler, Design(design.first, design.rows), n, count, coarse=True)
    with scheduler.precision():
        both = _limits(layout, xi, stages, share, xp.asarray(significance, dtype))
    lines, first_lines = jax.tree.map(xp.asarray, both)
    job = ScoreJob(seed, frame, xi, stages.knots, lines, share, first_lines, matched, layout)
    scores = xp.sort(scheduler.run(job, count, "band"))

    significance = xp.asarray(significance)
    closer_significance = xp.maximum(significance, xp.minimum(STRAIN * significance, 0.5))
    stretch = kth_largest(scores, rejecting_rank(significance, count))
    closer_stretch = kth_largest(scores, rejecting_rank(closer_significance, count))
    least, most = lines.at(layout, stretch)
    with np.errstate(divide="ignore", over="ignore"):
        ceiling = _hazards_at(xi, most[0])
        hazards = HazardLimits(_hazards_at(xi, least[0]), ceiling, xp.ones_like(ceiling), ceiling)
        if share is not None:
            first = xp.exp(first_lines.inner + stretch * first_lines.slope)
            hazards = hazards._replace(
                first_share=xp.pad(share[:, 0], (1, 0)), first_ceiling=xp.pad(first[:, 0], (1, 0))
            )
    return Calibrated((least, most), lines.at(layout, closer_stretch), hazards)


def calibrate(
    draws: Draws, n: int, significance: Array | float, design: Design, reference: Reference
) -> Calibrated:
    """The limits of one design's knots at this level. It has at most n rows.

    If n rows would be long, the limits have a long table's shapes, as `knots_of_any` has.
    """
    if n <= MOST_SHORT_ROWS:
        return _calibrate(SHORT, draws, n, significance, design, reference)

    def if_long() -> Calibrated:
        return _calibrate(LONG, draws, n, significance, design, reference)

    def if_short() -> Calibrated:
        column, fewest = jax.tree.map(lambda a: a[:MOST_SHORT_ROWS], (design.column, design.fewest))
        head = design._replace(column=column, fewest=fewest)
        found = _calibrate(SHORT, draws, MOST_SHORT_ROWS, significance, head, reference)
        return jax.tree.map(lambda a: a[np.ix_(*[AS_LONG] * a.ndim)], found)

    long = design.rows > MOST_SHORT_ROWS
    if on_host(long):
        return if_long() if long else if_short()
    return lax.cond(long, if_long, if_short)
