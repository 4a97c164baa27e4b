"""Where a study's samples come from. Each source serves several cases, such as several shapes."""

import math
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from iorjax import _checks as checks
from iorjax._arrays import elementary
from iorjax._arrays.lanes import previous, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._core.estimate.curve import Curve
from iorjax._core.family import Reference
from iorjax._core.observe import LOG2_LARGEST, order
from iorjax._core.sample import Sample
from iorjax._simulate.frames import Frame
from iorjax._simulate.hazards import hazards, inverse, stage_steps
from iorjax._simulate.law import Law, LogQuantile
from iorjax._simulate.streams import portable, seed_words
from iorjax._statistics.protocol import AtKnots, View
from iorjax._types import A, AnyArray, T

# A source draws a tree with one leading entry for each case, and says what to make of an entry.
Arrange = Callable[[Any, Callable[[Array], Sample[Array]]], Sample[Array]]
"""Gives the ordered sample, with the help of a function that makes a sample of times."""
Read = Callable[[Any, View], tuple[Array, Array]]
"""Gives what a statistic's view reads, and whether that is legal."""

_RESOLVED = 2**10
"""Between its 5% and 95% points, a distribution must span this many floats."""


def _gap(log_time: Array, log_before: Array) -> Array:
    """A spacing over its end. Unlike a difference of times, it is right for any narrow law."""
    return -elementary.expm1(log_before - log_time)


def _law_rises(
    running: Running, law: LogQuantile, hazard: Array, top: Array, factor: Array
) -> Results:
    logs = law._log_quantile(hazard)
    return factor * jnp.exp(logs - top) * _gap(logs, running.before(logs, -jnp.inf)), ()


@pytree
class Quantiles:
    """Order statistics through quantile functions, with no sort. All cases share their draws."""

    seed: Array
    laws: LogQuantile
    valid: Array

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        at_risk = frame.design.at_risk(frame.length).astype(frame.dtype)
        hazard = hazards(self.seed, replicates, inverse(at_risk), path, None)

        def arrange(case: tuple[LogQuantile, Array], sample_of: Callable) -> Sample[Array]:
            law, valid = case
            logs = law._log_quantile(hazard)
            top = lax.stop_gradient(logs[-1:])  # a heavy tail would overflow
            low, high = law._log_quantile(jnp.array([0.05, 3], frame.dtype))
            valid &= high - low > _RESOLVED * float(jnp.finfo(frame.dtype).eps)
            sample = order(sample_of(jnp.exp(logs - top)), path, presorted=True)
            return sample._replace(scale=sample.scale * jnp.exp(-top), valid=sample.valid & valid)

        return (self.laws, self.valid), arrange

    def readings(
        self, replicates: Array, frame: Frame, view: View, path: Path
    ) -> tuple[object, Read]:
        if isinstance(view, AtKnots):
            knots = view.stages.knots
            steps = stage_steps(self.seed, replicates, frame.design, knots, frame.dtype, path, None)
            hazard = lax.cumsum(steps)
        else:
            hazard = hazards(self.seed, replicates, inverse(view.risk.at_risk), path, frame.used)

        def read(case: tuple[LogQuantile, Array], view: View) -> tuple[Array, Array]:
            law, valid = case
            if isinstance(view, AtKnots):
                logs = law._log_quantile(hazard)
                gap = _gap(logs, previous(logs, -jnp.inf))
                logs = jnp.where((steps > 0) & (gap > 0), logs + jnp.log(gap), -jnp.inf)
                return logs, valid & jnp.isfinite(logs[:1])
            top = law._log_quantile(take_rows(hazard, jnp.reshape(frame.design.rows - 1, (1, 1))))
            top = lax.stop_gradient(top)  # a heavy tail would overflow
            factor = view.risk.rise(2.0**LOG2_LARGEST)
            rises = sweep(_law_rises, path, law, hazard, top, factor, used=frame.used)[0]
            return rises, valid & jnp.isfinite(top)

        return (self.laws, self.valid), read


@pytree
class Sampler:
    """A user's function, called with one key for each replicate."""

    key: Array
    sample: Partial
    cases: tuple[int, ...] = static()

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        def one(replicate: Array) -> Array:
            times = self.sample(jax.random.fold_in(self.key, replicate), (frame.length,))
            return jnp.broadcast_to(times, (*self.cases, frame.length)).reshape(-1, frame.length)

        times = jax.vmap(one, out_axes=2)(replicates[0]).astype(frame.dtype)
        return times, lambda times, sample_of: order(sample_of(times), path)


def _lanes(given: AnyArray, replicates: Array) -> Array:
    return jnp.take(given, replicates[0], axis=1, mode="clip").swapaxes(1, 2)


class Given(NamedTuple):
    """Samples drawn on the host, sorted and padded: ``(cases, replicates, rows)``."""

    times: Any
    scale: Any
    """What the times have been multiplied by, for each replicate."""

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        def arrange(case: Given, sample_of: Callable) -> Sample[Array]:
            sample = order(sample_of(case.times), path, presorted=True)
            return sample._replace(scale=sample.scale * case.scale)

        return Given(*(_lanes(a, replicates) for a in self)), arrange


class GivenStages(NamedTuple):
    """The logarithms of stages' spacings, drawn on the host: ``(cases, replicates, stages)``."""

    logs: AnyArray

    def readings(
        self, replicates: Array, frame: Frame, view: View, path: Path
    ) -> tuple[object, Read]:
        def read(logs: Array, _: View) -> tuple[Array, Array]:
            return logs, jnp.all(logs < jnp.inf, axis=0, keepdims=True)

        return _lanes(self.logs, replicates), read


def case_shape(parameters: tuple[int, ...], reference: Reference) -> tuple[int, ...]:
    """The shape of a study's results."""
    try:
        return np.broadcast_shapes(parameters, reference.shape)
    except ValueError:
        raise ValueError(
            f"xi has shape {reference.shape}, which does not broadcast against the "
            f"distribution's parameters, of shape {parameters}"
        ) from None


def for_each_case(tree: T, cases: tuple[int, ...], trailing: int, xp: ModuleType) -> T:
    """Broadcast all but the `trailing` axes of each leaf to the cases, and flatten them."""

    def flatten(leaf: A) -> A:
        rest = leaf.shape[leaf.ndim - trailing :]
        return xp.broadcast_to(leaf, cases + rest).reshape(math.prod(cases), *rest)

    return jax.tree.map(flatten, tree)


@partial(jax.jit, static_argnums=(2, 3))
def _tabulate(key: Array, law: Law, cases: tuple[int, ...], dtype: np.dtype) -> Quantiles:
    law, valid = for_each_case(law._broadcast(cases, dtype), cases, 0, jnp)
    return Quantiles(seed_words(key), jax.vmap(lambda law: law._for_simulation())(law), valid)


def _as_sampler(distribution: object) -> Partial:
    if isinstance(distribution, Curve):
        return Partial(Curve.sample, distribution)
    sample = getattr(distribution, "sample", distribution)
    if not callable(sample) or isinstance(distribution, type) or hasattr(distribution, "logpdf"):
        raise TypeError(
            "distribution must be one of iorjax.distributions, such as Weibull(0.5), an estimate, "
            f"or a function (key, shape) -> samples, not {distribution!r}; "
            "iorjax.numpy takes SciPy's distributions too"
        )
    # A new function each time, or jit would miss a change in what the user's function reads.
    return Partial(lambda key, shape: sample(key, shape))


def source_of(
    key: Array, distribution: object, n: int, reference: Reference, dtype: np.dtype
) -> tuple[Quantiles | Sampler, tuple[int, ...]]:
    """The source for a distribution or a sampler, and the shape of its cases."""
    if isinstance(distribution, Law):
        cases = case_shape(distribution.shape, reference)
        return _tabulate(key, distribution, cases, dtype), cases
    sample = _as_sampler(distribution)
    drawn = jax.eval_shape(lambda key: checks.floating("the sample", sample(key, (n,))), key)
    if drawn.shape[-1:] != (n,):
        raise ValueError(
            f"asked for shape ({n},), the sampler returned {drawn.shape}; the sample must lie "
            "along the last axis"
        )
    cases = case_shape(drawn.shape[:-1], reference)
    return Sampler(portable(key), sample, cases), cases
