"""Simulated lifetimes as a life test would record them: censored, and rounded to a step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import row_numbers
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._core.law import Law
from iorjax._core.observe import order
from iorjax._core.sample import Sample, Ties
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import Frame
from iorjax._simulate.samplers import traced_sampler
from iorjax._simulate.sources import Arrange, Sampler
from iorjax._simulate.streams import portable
from iorjax._types import Block, T

_ROUNDERS: dict[str | None, Callable[[Array], Array]] = {
    None: jnp.round,
    "nearest": jnp.round,
    "up": jnp.ceil,
    "down": jnp.floor,
}


def _in_steps(ages: Block, step: Array) -> Block:
    """Ages in units of the step. One that is a multiple of it, as 0.3 is of 0.1, becomes whole."""
    count = ages / step
    whole = jnp.round(count)
    return jnp.where(jnp.abs(count - whole) <= 4 * jnp.finfo(count.dtype).eps * whole, whole, count)


@pytree
class LifeTests:
    """A source of samples. The failures are rounded, and the censored times are exact."""

    lifetimes: Any
    """A source."""
    ages: Any
    """At which units are withdrawn: one number, None, or a source with one case and no order."""
    step: Any
    ties: Ties

    def _limits(self, replicates: Array, frame: Frame, path: Path) -> Array | None:
        if not hasattr(self.ages, "lifetimes"):
            return None if self.ages is None else jnp.reshape(self.ages, (1, 1))
        ages = self.ages.lifetimes(replicates, frame, path)[0][0, : frame.length]
        return jnp.pad(ages, ((0, frame.length - len(ages)), (0, 0)))

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        entries, lifetimes_of = self.lifetimes.lifetimes(replicates, frame, path)
        limits = self._limits(replicates, frame, path)
        used = row_numbers(frame.length) < frame.design.first

        def arrange(entry: object, sample_of: Callable) -> Sample[Array]:
            times = lifetimes_of(entry)
            failed = None
            if limits is not None:
                failed = times <= limits
                times = jnp.where(failed | jnp.isnan(times), times, limits)
            legal = (times >= 0) & (times < jnp.inf)
            if self.step is not None:
                times = _in_steps(times, self.step)
                rounded = _ROUNDERS[self.ties.rounding](times)
                times = rounded if failed is None else jnp.where(failed, rounded, times)
                legal &= (self.step > 0) & (self.step < jnp.inf) & (times < jnp.inf)
            legal = jnp.all(legal | ~used, axis=0, keepdims=True)
            largest = jnp.max(jnp.where(used, times, 0), axis=0, keepdims=True)
            # Records that are all 0 are legal, but have no test. Nor have cells that overlap, so
            # such a sample is marked as if its cells did.
            blank = largest == 0
            sample = sample_of(jnp.where(blank, 1, jnp.where(used, times, largest)))
            step = None if self.step is None else jnp.ones((), times.dtype)
            sample = order(sample._replace(failed=failed, ties=self.ties, step=step), path)
            legal &= sample.valid & (sample.overlap is None or ~sample.overlap)
            return sample._replace(valid=legal, overlap=blank)

        return entries, arrange


def check_one_law(shape: tuple[int, ...]) -> None:
    """Refuse censoring whose parameters have this shape, unless there is one of each."""
    if shape:
        raise ValueError(
            f"censoring must be one age or one distribution, and this has shape {shape}; call "
            "once for each, or use vmap. For ages that differ between units, give a sampler"
        )


def ages_from(key: Array, distribution: object, n: int) -> Sampler:
    """The source of censoring ages for a distribution or a JAX sampler."""
    if isinstance(distribution, Law):  # whose parameters are then data, and not part of a program
        distribution = jax.tree.map(jnp.asarray, distribution)
    key = portable(key)
    draw = traced_sampler(distribution, key, n)
    check_one_law(draw.shape[:-1])
    return Sampler(key, draw, ())


def recorded(
    lifetimes: T,
    censoring: Any,
    source_of_ages: Callable[[], object],
    step: ArrayLike | None,
    ties: Ties,
    scheduler: Scheduler,
) -> T | LifeTests:
    """The source for the public arguments. `source_of_ages` is called if they are random."""
    if censoring is None and step is None:
        return lifetimes
    number = partial(scheduler.xp.asarray, dtype=scheduler.dtype)
    ages = None
    if callable(censoring) or hasattr(censoring, "sample") or hasattr(censoring, "rvs"):
        ages = source_of_ages()
    elif censoring is not None:
        check_one_law(np.shape(censoring))
        ages = number(checks.one_positive("censoring", censoring))
    step = None if step is None else number(checks.one_positive("step", step))
    return LifeTests(lifetimes, ages, step, ties)
