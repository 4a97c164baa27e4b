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
from iorjax._core.stages import stages_of
from iorjax._simulate.frames import DesignJob, Draws, Frame, frame_for
from iorjax._simulate.hazards import stage_steps
from iorjax._simulate.ranks import check_resolution, kth_largest, rejecting_rank
from iorjax._types import AnyArray

Rises = tuple[AnyArray, AnyArray]
"""The least and the most that the odds can rise between each pair of knots."""
STRAIN = 4
"""The closer limits fail this many times as often as the band's."""


@pytree
class Request:
    """Which band is wanted."""

    confidence: Array | float
    significance: Array | float
    """Its complement, without the error of a subtraction."""

    @staticmethod
    def of(confidence: object, count: int) -> "Request":
        """A request for a level that `count` replicates can resolve."""
        level = checks.one_level("confidence_level", confidence)
        if not isinstance(level, float):
            return Request(level, 1 - level)
        significance = round(1 - level, 15) or 1 - level
        fault = f"{count:,} replicates are too few for a confidence level of {level:.15g}"
        check_resolution(significance, count, fault=fault)
        return Request(level, significance)


@pytree
class ScoreJob(DesignJob):
    """For each replicate, the least stretch of the limits that holds it."""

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

            steps = [draw(design)]
            if design.fewest is not None:  # the same draws, so that the truth lies between the two
                swapped = design._replace(column=design.fewest, fewest=design.column)
                same = jnp.all(design.fewest == design.column)
                steps.append(lax.cond(same, lambda: steps[0], lambda: draw(swapped)))
            return self.limits.scores(self.xi, steps, path)

        return block


@jax.jit
def _knots_and_limits(frame: Frame, xi: Array, significance: Array) -> tuple[Array, Limits]:
    design = frame.design
    if design.fewest is not None:
        design = design._replace(column=jnp.concatenate([design.column, design.fewest], axis=1))
    stages = stages_of(design, KNOTS, frame.dtype)
    return stages.knots, limits(xi, stages, significance)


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
    xi = xp.asarray(1 if reference.xi is None else reference.xi, dtype)
    with scheduler.precision():
        found = _knots_and_limits(frame, xi, xp.asarray(significance, dtype))
    knots, lines = jax.tree.map(xp.asarray, found)
    scores = scheduler.run(ScoreJob(seed, frame, xi, knots, lines), count, "band")
    scores = xp.sort(scores)
    significance = xp.asarray(significance)
    closer = xp.maximum(significance, xp.minimum(STRAIN * significance, 0.5))
    first, second = (kth_largest(scores, rejecting_rank(a, count)) for a in (significance, closer))
    return lines.at(first), lines.at(second)
