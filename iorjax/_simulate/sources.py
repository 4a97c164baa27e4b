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

from iorjax._arrays import elementary
from iorjax._arrays.lanes import previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps import Results, Running, sweep
from iorjax._arrays.traced import Traced
from iorjax._core.family import Reference
from iorjax._core.law import Law, LogQuantile
from iorjax._core.observe import LOG2_LARGEST, order
from iorjax._core.sample import Sample
from iorjax._simulate.frames import Frame
from iorjax._simulate.samplers import traced_sampler
from iorjax._simulate.streams import exponentials, portable, seed_words
from iorjax._statistics.protocol import AtKnots, Times, View
from iorjax._types import A, AnyArray, Count, T

# A source draws a tree with one leading entry for each case, and says what to make of an entry.
Arrange = Callable[[Any, Callable[[Array], Sample[Array]]], Sample[Array]]
"""Gives the ordered sample, with the help of a function that makes a sample of times."""
Lifetimes = Callable[[Any], Array]
"""Gives the times in their own unit and in any order, with NaN if they are illegal."""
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


def _resolved(law: LogQuantile, dtype: np.dtype) -> Array:
    low, high = law._log_quantile(jnp.array([0.05, 3], dtype))
    return high - low > _RESOLVED * float(jnp.finfo(dtype).eps)


@pytree
class Quantiles:
    """Order statistics through quantile functions, with no sort. All cases share their draws."""

    seed: Array
    laws: LogQuantile
    valid: Array

    @partial(jax.jit, static_argnums=(1, 2))
    def example_logs(self, n: int, count: int) -> Array:
        """The logarithms of samples on which to try a statistic: ``(cases, count, n)``."""
        hazard = jnp.asarray(np.random.default_rng(0).exponential(size=(count, n)))
        return lax.map(lambda law: law._log_quantile(hazard), self.laws)

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Lifetimes]:
        # Not in order, since a unit's censoring age may depend on its place in the sample.
        hazard = exponentials(self.seed, replicates, row_numbers(frame.length), frame.dtype)

        def times(case: tuple[LogQuantile, Array]) -> Array:
            law, valid = case
            valid &= _resolved(law, frame.dtype)
            return jnp.where(valid, jnp.exp(law._log_quantile(hazard)), jnp.nan)

        return (self.laws, self.valid), times

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        hazard = frame.hazards(self.seed, replicates, path)

        def arrange(case: tuple[LogQuantile, Array], sample_of: Callable) -> Sample[Array]:
            law, valid = case
            logs = law._log_quantile(hazard)
            top = lax.stop_gradient(logs[-1:])  # a heavy tail would overflow
            valid &= _resolved(law, frame.dtype)
            sample = order(sample_of(jnp.exp(logs - top)), path, presorted=True)
            return sample._replace(scale=sample.scale * jnp.exp(-top), valid=sample.valid & valid)

        return (self.laws, self.valid), arrange

    def readings(
        self, replicates: Array, frame: Frame, view: View, path: Path, coarse: bool
    ) -> tuple[object, Read]:
        if isinstance(view, AtKnots):
            steps = frame.steps(self.seed, replicates, view.stages.knots, path, coarse)
            hazard = lax.cumsum(steps)
        else:
            hazard = frame.hazards(self.seed, replicates, path)

        def read(case: tuple[LogQuantile, Array], view: View) -> tuple[Array, Array]:
            law, valid = case
            if isinstance(view, Times):
                return view.of_times(frame.times(law, hazard)), valid & _resolved(law, frame.dtype)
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
    draw: Traced
    cases: tuple[int, ...] = static()

    @partial(jax.jit, static_argnums=(1, 2))
    def example_logs(self, n: int, count: int) -> Array:
        """The logarithms of samples on which to try a statistic: ``(..., count, n)``."""
        return jnp.log(jax.vmap(self.draw, out_axes=-2)(jax.random.split(self.key, count)))

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[Array, Lifetimes]:
        def one(replicate: Array) -> Array:
            times = self.draw(jax.random.fold_in(self.key, replicate))
            return for_each_case(times, self.cases, 1, jnp)

        return jax.vmap(one, out_axes=2)(replicates[0]).astype(frame.dtype), lambda times: times

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        times, _ = self.lifetimes(replicates, frame, path)
        return times, lambda times, sample_of: order(sample_of(times), path)


class Given(NamedTuple):
    """Arrays that were drawn on the host: ``(cases, replicates, rows)``."""

    first: Count
    """The number of their first replicate."""
    values: AnyArray
    """Padded times, or for `readings` the logarithms of the stages' spacings."""
    scale: AnyArray | None = None
    """For `samples`: the times are sorted, and have been multiplied by this."""

    def _lanes(self, values: Any, replicates: Array) -> Array:
        places = replicates[0].astype(jnp.int32) - self.first
        return jnp.take(values, places, axis=1, mode="clip").swapaxes(1, 2)

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[Array, Lifetimes]:
        return self._lanes(self.values, replicates), lambda times: times

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[object, Arrange]:
        def arrange(case: tuple[Array, Array], sample_of: Callable) -> Sample[Array]:
            sample = order(sample_of(case[0]), path, presorted=True)
            return sample._replace(scale=sample.scale * case[1])

        return (self._lanes(self.values, replicates), self._lanes(self.scale, replicates)), arrange

    def readings(self, replicates: Array, *_: object) -> tuple[object, Read]:
        def read(logs: Array, _: View) -> tuple[Array, Array]:
            return logs, jnp.all(logs < jnp.inf, axis=0, keepdims=True)

        return self._lanes(self.values, replicates), read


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


def source_of(
    key: Array, distribution: object, n: int, reference: Reference, dtype: np.dtype
) -> tuple[Quantiles | Sampler, tuple[int, ...]]:
    """The source for a distribution or a sampler, and the shape of its cases."""
    if isinstance(distribution, Law):
        cases = case_shape(distribution.shape, reference)
        return _tabulate(key, distribution, cases, dtype), cases
    key = portable(key)
    draw = traced_sampler(distribution, key, n)
    cases = case_shape(draw.shape[:-1], reference)
    return Sampler(key, draw, cases), cases
