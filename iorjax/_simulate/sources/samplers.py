"""Samples from a user's own sampler.

A JAX `Sampler` is compiled, and called with a key for each replicate. Only the host can draw those
of a `HostSource`: from SciPy, or from a function of a NumPy generator.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.paths import CPU, Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sorting import kept_apart
from iorjax._arrays.traced import Traced
from iorjax._laws.family import Reference
from iorjax._runtime.batches import pad_to, padded_rows
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.observe import LOG2_LARGEST, scaled_sample
from iorjax._samples.risk import Design
from iorjax._samples.sample import Sample, ScaledSample
from iorjax._simulate.frames import Frame
from iorjax._simulate.sources.protocol import (
    ByCase,
    Source,
    Take,
    ToLifetimes,
    ToReadings,
    ToSample,
    for_each_case,
    rows_of,
)
from iorjax._simulate.sources.recognise import HostSampler, Method
from iorjax._statistics.protocol import Statistic, View
from iorjax._types import AnyArray, Block, Count, PerLane

_PIECE = 2**20
"""Samples are drawn in pieces of about this many values, whatever the devices and the batch."""
_MOST_MERGED = 0.2
"""The share of distinct values that the change of precision may tie."""
_CHECKED = 64
"""So many samples of each piece are checked for such ties."""


@pytree
class Sampler(Source):
    """A function from a key to ``(..., n)`` times, whose leading axes broadcast to the cases."""

    key: Array
    draw: Traced
    cases: tuple[int, ...] = static()

    def rows(self, n: int, scheduler: Scheduler) -> int:
        return n  # the function was traced for that size

    def example_logs(self, n: int, count: int) -> Array:
        return _example_logs(self.key, self.draw, count)

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToLifetimes]:
        def one(replicate: Array) -> Array:
            times = self.draw(jax.random.fold_in(self.key, replicate))
            return for_each_case(times, self.cases, 1, jnp)

        return jax.vmap(one, out_axes=2)(replicates[0]).astype(frame.dtype), lambda times: times


@partial(jax.jit, static_argnums=2)
def _example_logs(key: Array, draw: Traced, count: int) -> Array:
    return jnp.log(jax.vmap(draw, out_axes=-2)(jax.random.split(key, count)))


@dataclass(frozen=True)
class HostSource(Source):
    """Whole samples from a sampler that Python runs. It feeds them to a study as `Drawn`."""

    sampler: HostSampler
    words: np.ndarray
    """The seed of its generator."""
    n: int
    cases: tuple[int, ...]
    raw: bool = False
    """Whether the times stay in their own unit and order, as a life test needs them."""

    @property
    def on_host(self) -> bool:
        return True

    def example_logs(self, n: int, count: int) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):  # the study reports illegal samples
            return np.log(self.sampler.sample(np.random.default_rng(0), (count, n)))

    def for_statistics(self, statistics: tuple[Statistic, ...], design: Design) -> Source | None:
        statistic = statistics[0]  # any others are `paired` with it
        inverse = self.sampler.inverse_survival
        if statistic.knots is None or statistic.paired or inverse is None:
            return None
        ranks = statistic.knots.knots(design.rows, np)[:, 0]
        return _HostStages(**vars(self), ranks=ranks, inverse_survival=inverse)

    def feed(self, count: int, dtype: np.dtype) -> Take:
        pieces = self._pieces(count)
        held: list[np.ndarray] = []
        taken = 0

        def take(length: int, capacity: int) -> Source:
            nonlocal held, taken
            while sum(piece.shape[1] for piece in held) < length:
                held.append(next(pieces))
            joined = np.concatenate(held, axis=1)
            held = [joined[:, length:]]
            first = np.int32(taken)
            taken += length
            return self._drawn(first, joined[:, :length], capacity, dtype)

        return take

    def _pieces(self, count: int) -> Iterator[np.ndarray]:
        """All the replicates in turn, as ``(cases, replicates, rows)``."""
        rng = np.random.default_rng(self.words)
        piece = max(_PIECE // (self._width() * math.prod(self.cases)), 1)
        for start in range(0, count, piece):
            yield for_each_case(self._draw(rng, min(piece, count - start)), self.cases, 2, np)

    def _width(self) -> int:
        """The values in a replicate, with padding."""
        return padded_rows(self.n)

    def _draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        times = self.sampler.sample(rng, (count, self.n))
        return times if self.raw else np.sort(times)

    def _drawn(self, first: Count, times: np.ndarray, capacity: int, dtype: np.dtype) -> "Drawn":
        """Replicates in the study's precision, padded to the shape of its program."""
        shape = len(times), capacity, self._width()
        if self.raw:
            _in_precision(np.sort(times[:, :_CHECKED]), dtype)  # which refuses a narrow law
            with np.errstate(over="ignore"):
                return Drawn(first, pad_to(times.astype(dtype), shape))
        times, scale = _in_precision(times, dtype)
        return Drawn(first, pad_to(times, shape), pad_to(scale, (len(times), capacity, 1)))


@dataclass(frozen=True, kw_only=True)
class _HostStages(HostSource):
    """Draws only the order statistics of some ranks, and gives the logarithms of their gaps."""

    ranks: np.ndarray
    inverse_survival: Method

    def _width(self) -> int:
        return len(self.ranks)

    def _draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        # As in `stage_steps`: the survival at a knot is a ratio of sums of gamma variables.
        sizes = np.diff(self.ranks, append=self.n + 1)
        left = np.cumsum(rng.standard_gamma(sizes, (count, len(sizes)))[:, ::-1], axis=1)[:, ::-1]
        survival = left[:, 1:] / left[:, :1]
        parameter_axes = (1,) * len(self.sampler.shape)
        times = self.inverse_survival(survival.reshape(survival.shape + parameter_axes))
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.diff(np.moveaxis(times, (0, 1), (-2, -1)), prepend=0))
            return logs - logs.max(axis=-1, keepdims=True)

    def _drawn(self, first: Count, times: np.ndarray, capacity: int, dtype: np.dtype) -> "Drawn":
        return Drawn(first, pad_to(times.astype(dtype), (len(times), capacity, times.shape[2])))


@pytree
class Drawn(Source):
    """Replicates that the host has drawn, as ``(cases, replicates, rows)``."""

    first: Count
    """The number of the first replicate."""
    values: AnyArray
    """Padded times, or for `readings` the logarithms of the stages' spacings."""
    scale: AnyArray | None = None
    """For `samples`: the times are sorted, and have been multiplied by this."""

    def _lanes(self, values: Any, replicates: Array) -> Array:
        places = replicates[0].astype(jnp.int32) - self.first
        return jnp.take(values, places, axis=1, mode="clip").swapaxes(1, 2)

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToLifetimes]:
        return self._lanes(self.values, replicates), lambda times: times

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToSample]:
        def to_sample(part: tuple[Block, PerLane], reference: Reference) -> ScaledSample:
            times, scale = part
            sample = scaled_sample(Sample(**rows_of(times, frame, reference)), path)
            return replace(sample, scale=sample.scale * scale)

        by_case = self._lanes(self.values, replicates), self._lanes(self.scale, replicates)
        return by_case, to_sample

    def readings(
        self, replicates: Array, frame: Frame, view: View, path: Path, coarse: bool
    ) -> tuple[ByCase, ToReadings]:
        def to_readings(logs: Block, view: View) -> tuple[Block, PerLane]:
            return logs, jnp.all(logs < jnp.inf, axis=0, keepdims=True)

        return self._lanes(self.values, replicates), to_readings


def _in_precision(times: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Sorted float64 samples, rescaled, and their scales. An illegal one stays illegal."""
    exponent = np.minimum(LOG2_LARGEST - np.frexp(times[..., -1:])[1], 1000)
    scale = np.where(times[..., :1] < 0, np.nan, np.ldexp(1.0, exponent))
    with np.errstate(over="ignore"):
        scaled = (times * scale).astype(dtype)
        scale = scale.astype(dtype)

    def rising(values: np.ndarray) -> np.ndarray:
        return values[:, :_CHECKED, 1:] > values[:, :_CHECKED, :-1]

    distinct = rising(times)
    merged = distinct & ~rising(scaled) & (scaled[:, :_CHECKED, 1:] > 0)
    if (merged.sum(axis=(1, 2)) > _MOST_MERGED * distinct.sum(axis=(1, 2))).any():
        raise ValueError(
            f"the distribution is so narrow that {dtype} would tie its values; pass dtype='float64'"
        )
    if (scaled[..., 1:] == scaled[..., :-1]).any():  # a tie must be the sampler's, and not ours
        ranks = np.cumsum(times > np.roll(times, 1, axis=-1), axis=-1)
        with np.errstate(invalid="ignore"):
            scaled = kept_apart(scaled.T, ranks.T, CPU).T
    return scaled, scale
