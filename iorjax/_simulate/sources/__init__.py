"""Where a study's samples come from.

`recognise` says what kind of distribution a user has passed, and the functions here make a
`Source` of it. `protocol` says what a source does, and each other file holds one kind.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._laws.family import Reference
from iorjax._laws.law import Law
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.sample import Ties
from iorjax._simulate.cases import case_shape
from iorjax._simulate.sources.host import HostSource
from iorjax._simulate.sources.life_tests import LifeTests
from iorjax._simulate.sources.protocol import Source
from iorjax._simulate.sources.quantiles import Quantiles
from iorjax._simulate.sources.recognise import HostSampler, KeySampler, Recognised, is_distribution
from iorjax._simulate.sources.samplers import Sampler
from iorjax._simulate.streams import portable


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
