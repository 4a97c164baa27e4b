"""Setting a band's limits by simulation, so that they all hold together."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._band.knots import class_knots
from iorjax._band.limits import Limits, limits
from iorjax._band.thinning import HazardLimits, at_gap_starts, first_shares
from iorjax._inference.pvalues import check_resolution, kth_largest, rejecting_rank
from iorjax._laws.family import Reference
from iorjax._samples.risk import Design
from iorjax._samples.stages import Stages, stages_at
from iorjax._simulate.frames import DesignJob, Draws, Frame, frame_for
from iorjax._simulate.hazards import stage_steps
from iorjax._types import AnyArray, namespace, on_host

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


@pytree
class ScoreJob(DesignJob):
    """A job that scores each replicate by the least stretch at which the `Limits` hold it."""

    xi: Array
    knots: Array
    limits: Limits
    first_share: Array | None
    first_limits: Limits | None

    def _scores(self, steps: list[Array], path: Path) -> Array:
        scores = self.limits.scores(self.xi, steps, path)
        if self.first_share is None or self.first_limits is None:
            return scores
        inner, slope = self.first_limits
        hazard = at_gap_starts(steps[-1], self.first_share)
        return jnp.maximum(scores, jnp.max((jnp.log(hazard) - inner) / slope, axis=0))

    def bind(self, path: Path) -> Callable[[Array], Array]:
        design = self.frame.design
        used = self.frame.used
        dtype = self.frame.dtype

        def block(replicates: Array) -> Array:
            def draw(design: Design) -> Array:
                return stage_steps(
                    self.seed, replicates[None], design, self.knots, dtype, path, used
                )

            least = draw(design)
            if design.fewest is None:
                return self._scores([least], path)
            # The fewest at risk get the same draws as the most, so the truth lies between the two.
            swapped = design._replace(column=design.fewest, fewest=design.column)
            same = jnp.all(design.fewest == design.column)
            greatest = lax.cond(same, lambda: least, lambda: draw(swapped))
            return self._scores([least, greatest], path)

        return block


_limits = jax.jit(limits)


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


def _stages(frame: Frame) -> Stages:
    """A frame's stages: in one lane, or in one for the most at risk and one for the fewest."""
    design = frame.design
    xp = np if on_host(design) else jnp
    knots = class_knots(design.rows, design, xp)
    if design.fewest is not None:
        both = xp.concatenate([design.column, design.fewest], axis=1)
        design = design._replace(column=both)
    return stages_at(design, knots, frame.dtype)


def calibrate(
    draws: Draws, n: int, significance: Array | float, design: Design, reference: Reference
) -> Calibrated:
    """The limits of one design's knots at this level."""
    scheduler = draws.scheduler
    seed = draws.seed
    count = draws.n_resamples
    xp = scheduler.xp
    dtype = scheduler.dtype
    frame = frame_for(scheduler, design, n, count, coarse=True)
    shape = 1 if reference.xi is None else reference.xi
    xi = xp.asarray(shape, dtype)
    stages = _stages(frame)
    share = None
    if frame.design.column is not None:
        share = first_shares(frame.design, stages.knots, dtype)
    with scheduler.precision():
        both = _limits(xi, stages, share, xp.asarray(significance, dtype))
    lines, first_lines = jax.tree.map(xp.asarray, both)
    job = ScoreJob(seed, frame, xi, stages.knots, lines, share, first_lines)
    scores = xp.sort(scheduler.run(job, count, "band"))

    significance = xp.asarray(significance)
    closer_significance = xp.maximum(significance, xp.minimum(STRAIN * significance, 0.5))
    stretch = kth_largest(scores, rejecting_rank(significance, count))
    closer_stretch = kth_largest(scores, rejecting_rank(closer_significance, count))
    least, most = lines.at(stretch)
    with np.errstate(divide="ignore", over="ignore"):
        ceiling = _hazards_at(xi, most[0])
        hazards = HazardLimits(_hazards_at(xi, least[0]), ceiling, xp.ones_like(ceiling), ceiling)
        if share is not None:
            first = xp.exp(first_lines.inner + stretch * first_lines.slope)
            hazards = hazards._replace(
                first_share=xp.pad(share[:, 0], (1, 0)), first_ceiling=xp.pad(first[:, 0], (1, 0))
            )
    return Calibrated((least, most), lines.at(closer_stretch), hazards)
