"""Setting a band's limits by simulation, so that they all hold together."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._band.knots import KNOTS
from iorjax._band.limits import Limits, limits
from iorjax._core.family import Reference
from iorjax._core.risk import Design
from iorjax._core.stages import Stages, stages_of
from iorjax._simulate.frames import DesignJob, Draws, Frame, frame_for
from iorjax._simulate.hazards import stage_steps
from iorjax._simulate.ranks import check_resolution, kth_largest, rejecting_rank
from iorjax._types import AnyArray, namespace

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
    def of(confidence: object, count: int) -> "Request":
        """A request for a level that `count` replicates can resolve."""
        level = checks.one_level("confidence_level", confidence)
        if not isinstance(level, float):  # a traced level cannot be checked
            return Request(level, 1 - level)
        significance = round(1 - level, 15)
        if significance == 0:  # the level is within rounding of 1
            significance = 1 - level
        fault = f"{count:,} replicates are too few for a confidence level of {level:.15g}"
        check_resolution(significance, count, fault=fault)
        return Request(level, significance)


@pytree
class ScoreJob(DesignJob):
    """A job that scores each replicate by the least stretch at which the `Limits` hold it."""

    xi: Array
    knots: Array
    limits: Limits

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
                return self.limits.scores(self.xi, [least], path)
            # The fewest at risk get the same draws as the most, so the truth lies between the two.
            swapped = design._replace(column=design.fewest, fewest=design.column)
            same = jnp.all(design.fewest == design.column)
            greatest = lax.cond(same, lambda: least, lambda: draw(swapped))
            return self.limits.scores(self.xi, [least, greatest], path)

        return block


_limits = jax.jit(limits)


def _stages(frame: Frame) -> Stages:
    """A frame's stages: in one lane, or in one for the most at risk and one for the fewest."""
    design = frame.design
    if design.fewest is not None:
        both = namespace(design.column).concatenate([design.column, design.fewest], axis=1)
        design = design._replace(column=both)
    return stages_of(design, KNOTS, frame.dtype)


def calibrate(
    draws: Draws, n: int, significance: Array | float, design: Design, reference: Reference
) -> tuple[Rises, Rises]:
    """Limits on the rises between one design's knots that all hold at this level, and closer ones.

    If no curve meets the closer limits, the data barely fit.
    """
    scheduler = draws.scheduler
    seed = draws.seed
    count = draws.n_resamples
    xp = scheduler.xp
    dtype = scheduler.dtype
    frame = frame_for(scheduler, design, n, coarse=True)
    shape = 1 if reference.xi is None else reference.xi
    xi = xp.asarray(shape, dtype)
    stages = _stages(frame)
    with scheduler.precision():
        lines = _limits(xi, stages, xp.asarray(significance, dtype))
    lines = jax.tree.map(xp.asarray, lines)
    job = ScoreJob(seed, frame, xi, stages.knots, lines)
    scores = xp.sort(scheduler.run(job, count, "band"))

    significance = xp.asarray(significance)
    closer_significance = xp.maximum(significance, xp.minimum(STRAIN * significance, 0.5))
    stretch = kth_largest(scores, rejecting_rank(significance, count))
    closer_stretch = kth_largest(scores, rejecting_rank(closer_significance, count))
    return lines.at(stretch), lines.at(closer_stretch)
