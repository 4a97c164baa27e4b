"""Where a study's samples come from, and how a life test would record them.

`recognise` says what kind of distribution a user has passed, and the functions here make a
`Source` of it. `protocol` says what a source does. `quantiles` draws from our own distributions,
and `samplers` from a user's. `LifeTests` censors and rounds what either of them draws.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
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
from iorjax._laws.family import Reference
from iorjax._laws.law import Law
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.observe import scaled_sample
from iorjax._samples.prepare.records import Records
from iorjax._samples.sample import ScaledSample, Ties
from iorjax._simulate.frames import Frame
from iorjax._simulate.sources.protocol import ByCase, Source, Take, ToSample, case_shape, rows_of
from iorjax._simulate.sources.quantiles import Quantiles
from iorjax._simulate.sources.recognise import HostSampler, KeySampler, Recognised, is_distribution
from iorjax._simulate.sources.samplers import HostSource, Sampler
from iorjax._simulate.streams import portable
from iorjax._types import AnyArray, Block

_ROUNDERS: dict[str | None, Callable[[Array], Array]] = {
    "nearest": jnp.round,
    "up": jnp.ceil,
    "down": jnp.floor,
}


def _in_steps(ages: Block, step: AnyArray) -> Block:
    """Ages in units of the step. One that is a multiple of it, as 0.3 is of 0.1, becomes whole."""
    count = ages / step
    whole = jnp.round(count)
    return jnp.where(jnp.abs(count - whole) <= 4 * jnp.finfo(count.dtype).eps * whole, whole, count)


@pytree
class LifeTests(Source):
    """Samples in which the failures are rounded, and the censored times are exact."""

    units: Source
    """Where the units' lifetimes come from."""
    censoring: Source | AnyArray | None
    """The age at which every unit is withdrawn, or a source of such ages that has one case."""
    step: AnyArray | None
    ties: Ties

    @property
    def on_host(self) -> bool:
        return self.units.on_host or (isinstance(self.censoring, Source) and self.censoring.on_host)

    def feed(self, count: int, dtype: np.dtype) -> Take:
        take_units = self.units.feed(count, dtype)
        if not isinstance(self.censoring, Source):
            return lambda *sizes: replace(self, units=take_units(*sizes))
        take_ages = self.censoring.feed(count, dtype)
        return lambda *sizes: replace(self, units=take_units(*sizes), censoring=take_ages(*sizes))

    def rows(self, n: int, scheduler: Scheduler) -> int:
        return self.units.rows(n, scheduler)

    def _limits(self, replicates: Array, frame: Frame, path: Path) -> Block | None:
        """The age at which each unit is withdrawn, if any is."""
        if self.censoring is None:
            return None
        if not isinstance(self.censoring, Source):
            return jnp.reshape(self.censoring, (1, 1))
        by_case, to_lifetimes = self.censoring.lifetimes(replicates, frame, path)
        ages = to_lifetimes(jax.tree.map(itemgetter(0), by_case))[: frame.length]
        return jnp.pad(ages, ((0, frame.length - len(ages)), (0, 0)))

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToSample]:
        by_case, to_lifetimes = self.units.lifetimes(replicates, frame, path)
        limits = self._limits(replicates, frame, path)
        real = row_numbers(frame.length) < frame.design.first

        def to_sample(part: ByCase, reference: Reference) -> ScaledSample:
            times = to_lifetimes(part)
            failed = None
            if limits is not None:
                failed = times <= limits
                times = jnp.where(failed | jnp.isnan(times), times, limits)
            legal = (times >= 0) & (times < jnp.inf)
            step = None
            if self.step is not None:  # from here on the unit of time is the step
                times = _in_steps(times, self.step)
                rounded = _ROUNDERS[self.ties.rounding](times)
                times = rounded if failed is None else jnp.where(failed, rounded, times)
                legal &= (self.step > 0) & (self.step < jnp.inf) & (times < jnp.inf)
                step = jnp.ones((), times.dtype)
            legal = jnp.all(legal | ~real, axis=0, keepdims=True)
            largest = jnp.max(jnp.where(real, times, 0), axis=0, keepdims=True)

            # Records that are all 0 are legal, but have no test. Nor have cells that overlap, so
            # such a sample is marked as if its cells did.
            blank = largest == 0
            times = jnp.where(blank, 1, jnp.where(real, times, largest))
            rows = rows_of(times, frame, reference)
            sample = scaled_sample(Records(**rows, failed=failed, ties=self.ties, step=step), path)
            legal &= sample.has_table()  # cells of one step overlap only if float32 fails them
            return replace(sample, valid=legal, overlap=blank)

        return by_case, to_sample


def lifetimes_from(
    distribution: Recognised,
    key: Array,
    n: int,
    reference: Reference,
    dtype: np.dtype,
    *,
    raw: bool = False,
) -> tuple[Source, tuple[int, ...]]:
    """The source of samples of size n, and the shape of its cases.

    A life test needs `raw` lifetimes, in their own unit and order.
    """
    if isinstance(distribution, KeySampler):
        key = portable(key)
        draw = distribution.traced(key, n)
        cases = case_shape(draw.shape[:-1], reference)
        return Sampler(key, draw, cases), cases
    cases = case_shape(distribution.shape, reference)
    if isinstance(distribution, HostSampler):
        return HostSource(distribution, _words(key), n, cases, raw), cases
    return Quantiles.of(key, distribution, cases, dtype), cases


def ages_from(distribution: Recognised, key: Array, n: int, scheduler: Scheduler) -> Source:
    """The source of the ages at which n units are censored."""
    if isinstance(distribution, HostSampler):
        _check_one_case(distribution.shape)
        return HostSource(distribution, _words(key), n, (), raw=True)
    if isinstance(distribution, Law):
        # As arrays, its parameters are data and not part of a program. It can fill the padding too,
        # so that several sizes share that program.
        distribution = KeySampler(jax.tree.map(jnp.asarray, distribution).sample)
        n = scheduler.padded(n)
    key = portable(key)
    draw = distribution.traced(key, n)
    _check_one_case(draw.shape[:-1])
    return Sampler(key, draw, ())


def as_recorded(
    lifetimes: Source,
    censoring: Any,
    random_ages: Callable[[], Source],
    step: ArrayLike | None,
    ties: Ties,
    scheduler: Scheduler,
) -> Source:
    """The source for the public arguments. `random_ages` is called if `censoring` is no number."""
    if censoring is None and step is None:
        return lifetimes
    xp = scheduler.xp
    if is_distribution(censoring):
        censoring = random_ages()
    elif censoring is not None:
        _check_one_case(np.shape(censoring))
        censoring = xp.asarray(checks.one_positive("censoring", censoring), scheduler.dtype)
    if step is None:
        return LifeTests(lifetimes, censoring, None, ties)
    width = xp.asarray(checks.one_positive("step", step), scheduler.dtype)
    return LifeTests(lifetimes, censoring, width, ties)


def _words(key: Array) -> np.ndarray:
    """A key's bits, as the seed of a NumPy generator."""
    return np.asarray(jax.random.key_data(key))


def _check_one_case(shape: tuple[int, ...]) -> None:
    """Refuse censoring whose parameters have this shape, unless there is one of each."""
    if shape:
        raise ValueError(
            f"censoring must be one age or one distribution, and this has shape {shape}; call "
            "once for each, or use vmap. For ages that differ between units, give a sampler"
        )
