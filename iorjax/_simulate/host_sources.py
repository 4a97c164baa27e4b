"""Samples that only the host can draw: from SciPy, or from a function of a NumPy generator."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from iorjax._arrays.distinct import kept_apart
from iorjax._arrays.paths import CPU
from iorjax._core.estimate.curve import Curve
from iorjax._core.law import Law
from iorjax._core.observe import LOG2_LARGEST
from iorjax._core.risk import Design
from iorjax._runtime.batches import pad_to, padded_rows
from iorjax._simulate.samplers import takes_key
from iorjax._simulate.sources import Given, for_each_case
from iorjax._statistics.protocol import Statistic

# Samples are drawn in pieces of about this many values, whatever the devices and batch.
_PIECE = 2**20
_MOST_MERGED = 0.2
"""The share of distinct values that the change of precision may tie."""

HostSampler = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def _parameter_shape(distribution: Any) -> tuple[int, ...]:
    """The shape of a SciPy distribution's parameters, which must be given and valid."""
    try:
        median = distribution.median()
    except TypeError:
        raise TypeError(
            "this SciPy distribution needs its parameters, as in scipy.stats.weibull_min(0.5)"
        ) from None
    if np.isnan(median).any():
        raise ValueError("the SciPy distribution has an invalid parameter")
    return np.shape(median)


def host_sampler(distribution: Any) -> HostSampler | None:
    """A function ``(rng, shape)`` with the parameters' axes first, or None for a JAX sampler."""
    sample = getattr(distribution, "sample", distribution)
    if isinstance(distribution, Law | Curve) or takes_key(distribution):
        return None
    if hasattr(distribution, "rvs") or hasattr(distribution, "icdf"):  # SciPy's two kinds
        batch = _parameter_shape(distribution)

        def draw(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
            if hasattr(distribution, "rvs"):
                values = distribution.rvs(size=shape + batch, random_state=rng)
            else:
                values = sample(shape, rng=rng)
            return np.moveaxis(values, (0, 1), (-2, -1))

        return draw
    if not callable(sample) or isinstance(distribution, type):
        raise TypeError(
            "distribution must be one of iorjax.distributions, such as Weibull(0.5), a SciPy "
            f"distribution, an estimate, or a function (rng, shape), not {distribution!r}"
        )
    return sample if sample is distribution else lambda rng, shape: sample(shape, rng=rng)


def has_quantiles(distribution: Any) -> bool:
    """Whether this is one of SciPy's continuous distributions, and has no negative values."""
    kind = getattr(distribution, "dist", distribution)
    discrete = any("discrete" in base.__name__.lower() for base in type(kind).__mro__)
    known = hasattr(distribution, "isf") or hasattr(distribution, "iccdf")
    if discrete or not known:
        return False
    _parameter_shape(distribution)  # without parameters, SciPy's own error names no cause
    return bool(np.all(distribution.support()[0] >= 0))


def _in_precision(times: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Sorted float64 samples, rescaled, and their scales. An illegal one stays illegal."""
    exponent = np.minimum(LOG2_LARGEST - np.frexp(times[..., -1:])[1], 1000)
    scale = np.where(times[..., :1] < 0, np.nan, np.ldexp(1.0, exponent))
    with np.errstate(over="ignore"):
        scaled = (times * scale).astype(dtype)
        scale = scale.astype(dtype)
    ours, theirs = (a[:, :64, 1:] > a[:, :64, :-1] for a in (scaled, times))
    merged = theirs & ~ours & (scaled[:, :64, 1:] > 0)
    if (merged.sum(axis=(1, 2)) > _MOST_MERGED * theirs.sum(axis=(1, 2))).any():
        raise ValueError(
            f"the distribution is so narrow that {dtype} would tie its values; pass dtype='float64'"
        )
    if (scaled[..., 1:] == scaled[..., :-1]).any():  # a tie must be the sampler's, and not ours
        ranks = np.cumsum(times > np.roll(times, 1, axis=-1), axis=-1)
        with np.errstate(invalid="ignore"):
            scaled = kept_apart(scaled.T, ranks.T, CPU).T
    return scaled, scale


class HostSource(NamedTuple):
    """A sampler, which returns floats of the shape that it is asked for."""

    distribution: Any
    sampler: HostSampler
    words: np.ndarray
    n: int
    cases: tuple[int, ...]
    raw: bool = False
    """Whether the times stay in their own unit and order."""
    knots: np.ndarray | None = None
    """If given, only the order statistics of these ranks are drawn."""

    def example_logs(self, n: int, count: int) -> np.ndarray:
        """The logarithms of samples on which to try a statistic: ``(..., count, n)``."""
        with np.errstate(divide="ignore", invalid="ignore"):  # the study reports illegal samples
            return np.log(self.sampler(np.random.default_rng(0), (count, n)))

    def narrowed(self, statistic: Statistic, design: Design) -> "HostSource":
        """A source that draws no more than the statistic reads, if quantiles allow that."""
        if statistic.knots is None or statistic.paired or not has_quantiles(self.distribution):
            return self
        return self._replace(knots=statistic.knots.knots(design.rows, np)[:, 0])

    def _stages(self, rng: np.random.Generator, count: int, knots: np.ndarray) -> np.ndarray:
        # As in `stage_steps`: the survival at a knot is a ratio of sums of gamma variables.
        sizes = np.diff(knots, append=self.n + 1)
        left = np.cumsum(rng.standard_gamma(sizes, (count, len(sizes)))[:, ::-1], axis=1)[:, ::-1]
        quantile = getattr(self.distribution, "isf", None) or self.distribution.iccdf
        survival = left[:, 1:] / left[:, :1]
        times = quantile(survival.reshape(survival.shape + (1,) * np.ndim(quantile(0.5))))
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.diff(np.moveaxis(times, (0, 1), (-2, -1)), prepend=0))
            return logs - logs.max(axis=-1, keepdims=True)

    def _pieces(self, count: int) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(self.words)
        rows = padded_rows(self.n)
        rows = rows if self.knots is None else len(self.knots)
        piece = max(_PIECE // (rows * math.prod(self.cases)), 1)
        for start in range(0, count, piece):
            length = min(piece, count - start)
            if self.knots is None:
                drawn = self.sampler(rng, (length, self.n))
                drawn = drawn if self.raw else np.sort(drawn)
            else:
                drawn = self._stages(rng, length, self.knots)
            yield for_each_case(drawn, self.cases, 2, np)

    def feed(self, count: int, dtype: np.dtype) -> Callable[[int, int], Given]:
        """A function that gives the next so many samples, in arrays that could hold so many."""
        pieces = self._pieces(count)
        taken = 0
        held: list[np.ndarray] = []

        def take(length: int, capacity: int) -> Given:
            nonlocal taken
            while sum(piece.shape[1] for piece in held) < length:
                held.append(next(pieces))
            joined = np.concatenate(held, axis=1)
            drawn = joined[:, :length]
            held[:] = [joined[:, length:]]
            first = np.int32(taken)
            taken = taken + length
            shape = (len(drawn), capacity)
            if self.knots is not None:
                return Given(first, pad_to(drawn.astype(dtype), (*shape, drawn.shape[2])))
            padded = *shape, padded_rows(self.n)
            if self.raw:
                _in_precision(np.sort(drawn[:, :64]), dtype)  # which refuses a narrow law
                with np.errstate(over="ignore"):
                    return Given(first, pad_to(drawn.astype(dtype), padded))
            times, scale = _in_precision(drawn, dtype)
            return Given(first, pad_to(times, padded), pad_to(scale, (*shape, 1)))

        return take
