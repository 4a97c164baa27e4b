"""Samples of our own distributions, which come in order through their quantile functions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays import elementary
from iorjax._arrays.lanes import previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree
from iorjax._arrays.sweeps import Results, Running, later
from iorjax._laws.family import Reference
from iorjax._laws.law import Law, LogQuantile
from iorjax._samples.observe import LOG2_LARGEST, scaled_sample
from iorjax._samples.risk import Design
from iorjax._samples.sample import Sample, ScaledSample
from iorjax._simulate.frames import Frame
from iorjax._simulate.sources.protocol import (
    ByCase,
    Source,
    ToLifetimes,
    ToReadings,
    ToSample,
    for_each_case,
    rows_of,
)
from iorjax._simulate.streams import exponentials, seed_words
from iorjax._statistics.protocol import AtKnots, Statistic, Times, View
from iorjax._types import AnyArray, Block, PerLane

Case = tuple[LogQuantile, Array]
"""One distribution, and whether its parameters are legal."""
_RESOLVED = 2**10
"""Between its 5% and 95% points, a distribution must span this many floats."""


def _gap(log_time: Array, log_before: Array) -> Array:
    """A spacing over its end. Unlike a difference of times, it is right for any narrow law."""
    return -elementary.expm1(log_before - log_time)


def _law_rises(
    running: Running, law: LogQuantile, hazard: Array, top: Array, factor: Array
) -> Results:
    """The transform's rises at these cumulative hazards. `top` is the log of the largest time."""
    logs = law._log_quantile(hazard)
    return factor * jnp.exp(logs - top) * _gap(logs, running.before(logs, -jnp.inf)), ()


def _resolved(law: LogQuantile, dtype: np.dtype) -> Array:
    """Whether a distribution is wide enough for this precision to tell its times apart."""
    low, high = law._log_quantile(jnp.array([0.05, 3], dtype))
    return high - low > _RESOLVED * float(jnp.finfo(dtype).eps)


class _OneOf(NamedTuple):
    """One of several kinds of law, chosen by a number, so that they share a program."""

    number: AnyArray
    laws: tuple[LogQuantile, ...]

    def _log_quantile(self, hazard: Array) -> Array:
        branches = [lambda hazard, law=law: law._log_quantile(hazard) for law in self.laws]
        return lax.switch(self.number, branches, hazard)


@pytree
class Quantiles(Source):
    """Order statistics through quantile functions, with no sort. All cases share their draws."""

    threaded: ClassVar[bool] = True
    in_order: ClassVar[bool] = True

    seed: Array
    laws: LogQuantile
    valid: Array

    @staticmethod
    @partial(jax.jit, static_argnums=(2, 3))
    def of(key: Array, law: Law, cases: tuple[int, ...], dtype: np.dtype) -> "Quantiles":
        """The source for a distribution whose parameters broadcast to the shape of the cases."""
        law, valid = for_each_case(law._broadcast(cases, dtype), cases, 0, jnp)
        return Quantiles(seed_words(key), jax.vmap(lambda law: law._for_simulation())(law), valid)

    @staticmethod
    def joined(parts: Sequence["Quantiles"]) -> "Quantiles":
        """The cases of several sources in a row. They must have one seed, and not be traced."""
        counts = [len(part.valid) for part in parts]
        numbers = np.repeat(np.arange(len(parts), dtype=np.int32), counts)
        places = np.concatenate([np.arange(count) for count in counts])

        def for_all_cases(number: int, laws: LogQuantile) -> LogQuantile:
            own = np.where(numbers == number, places, 0)  # the other kinds' cases never read it
            return jax.tree.map(lambda leaf: np.asarray(leaf)[own], laws)

        laws = tuple(for_all_cases(number, part.laws) for number, part in enumerate(parts))
        valid: Any = np.concatenate([part.valid for part in parts])
        return Quantiles(parts[0].seed, _OneOf(numbers, laws), valid)

    def for_statistics(self, statistics: tuple[Statistic, ...], design: Design) -> Source:
        return self

    def example_logs(self, n: int, count: int) -> Array:
        return _example_logs(self.laws, n, count)

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToLifetimes]:
        # Not in order, since a unit's censoring age may depend on its place in the sample.
        hazard = exponentials(self.seed, replicates, row_numbers(frame.length), frame.dtype)

        def to_lifetimes(case: Case) -> Block:
            law, valid = case
            valid &= _resolved(law, frame.dtype)
            return jnp.where(valid, jnp.exp(law._log_quantile(hazard)), jnp.nan)

        return (self.laws, self.valid), to_lifetimes

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToSample]:
        hazard = frame.hazards(self.seed, replicates, path)

        def to_sample(case: Case, reference: Reference) -> ScaledSample:
            law, valid = case
            logs = law._log_quantile(hazard)
            top = lax.stop_gradient(logs[-1:])  # a heavy tail would overflow
            valid &= _resolved(law, frame.dtype)
            sample = scaled_sample(Sample(**rows_of(jnp.exp(logs - top), frame, reference)), path)
            return replace(sample, scale=sample.scale * jnp.exp(-top), valid=sample.valid & valid)

        return (self.laws, self.valid), to_sample

    def readings(
        self, replicates: Array, frame: Frame, view: View, path: Path, coarse: bool
    ) -> tuple[ByCase, ToReadings]:
        if isinstance(view, AtKnots):
            steps = frame.steps(self.seed, replicates, view.stages.knots, path, coarse)
            hazard = lax.cumsum(steps)
        else:
            hazard = frame.hazards(self.seed, replicates, path)

        def to_readings(case: Case, view: View) -> tuple[Block, PerLane]:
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
            rises = later(_law_rises, path, law, hazard, top, factor, used=frame.used)[0]
            return rises, valid & jnp.isfinite(top)

        return (self.laws, self.valid), to_readings


@partial(jax.jit, static_argnums=(1, 2))
def _example_logs(laws: LogQuantile, n: int, count: int) -> Array:
    hazard = jnp.asarray(np.random.default_rng(0).exponential(size=(count, n)))
    return lax.map(lambda law: law._log_quantile(hazard), laws)
