"""Running a study on samples from the package, from JAX, from SciPy or from a NumPy function."""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from iorjax._core.curve import Curve
from iorjax._core.family import Reference
from iorjax._simulate import law
from iorjax._simulate.runner import padded_rows
from iorjax._simulate.study import Given, StudyJob, case_shape, for_each_case, source_of
from iorjax.numpy._convert import as_floats
from iorjax.numpy._driver import Driver, Settings, stream
from iorjax.numpy._host import pad_to
from iorjax.numpy.distributions import _Parametric

_SAMPLE_STREAM = 1
# Host samples are drawn in pieces of about this many values, whatever the devices and batch.
_PIECE = 2**20

HostSampler = Callable[[np.random.Generator, tuple[int, ...]], Any]


def unwrap(distribution: Any) -> Any:
    """The core's version of one of this layer's distributions."""
    return distribution._law if isinstance(distribution, _Parametric) else distribution


def _takes_key(function: Any) -> bool:
    try:
        return next(iter(inspect.signature(function).parameters), None) == "key"
    except (TypeError, ValueError):
        return False


def _host_sampler(distribution: Any) -> HostSampler | None:
    """A function ``(rng, shape)`` with the parameters' axes first, or None for a JAX sampler."""
    sample = getattr(distribution, "sample", distribution)
    if isinstance(distribution, law.Law | Curve) or _takes_key(sample):
        return None
    if hasattr(distribution, "rvs") or hasattr(distribution, "icdf"):  # SciPy's two kinds
        try:
            batch = np.shape(distribution.median())
        except TypeError:
            raise TypeError(
                "this SciPy distribution needs its parameters, as in scipy.stats.weibull_min(0.5)"
            ) from None
        if np.isnan(distribution.median()).any():
            raise ValueError("the SciPy distribution has an invalid parameter")

        def draw(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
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


def _drawn(sampler: HostSampler, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    values = as_floats("the sample", sampler(rng, shape))
    if values.shape[-2:] != shape:
        raise ValueError(f"asked for shape {shape}, the sampler returned {values.shape}")
    return values


class Study:
    """Samples of size n from a distribution, ready to be measured."""

    def __init__(
        self, distribution: Any, n: int, seed: int, reference: Reference, settings: Settings
    ) -> None:
        self._n, self._settings, self._words = n, settings, stream(seed, _SAMPLE_STREAM)
        self._sampler = _host_sampler(distribution)
        if self._sampler is None:
            with settings.precision():
                key = jax.random.wrap_key_data(jax.numpy.asarray(self._words), impl="threefry2x32")
                source, self.cases = source_of(key, distribution, n, reference, settings.dtype)
            self._source = source
        else:
            trial = _drawn(self._sampler, np.random.default_rng(self._words), (1, n))
            self.cases = case_shape(trial.shape[:-2], reference)
        self._reference = for_each_case(reference, self.cases, 0, np)

    def total(self, measure: Any, count: int, trim: int, label: str) -> Any:
        """The sum of a measurement over `count` samples, for each case."""
        cases = math.prod(self.cases)

        def job(source: Any) -> StudyJob:
            return StudyJob(source, measure, self._reference, np.int32(self._n), np.int32(trim))

        if self._sampler is None:
            driver = Driver(self._source.rows, self._settings, cases)
            return driver.run(job(self._source), count, label)
        driver = Driver(padded_rows(self._n), self._settings, cases)
        calls = (
            (job(source), start, min(driver.capacity, length - start))
            for source, length in self._pieces(self._sampler, count)
            for start in range(0, length, driver.capacity)
        )
        return driver.gather(calls, count, True, label)

    def _pieces(self, sampler: HostSampler, count: int) -> Iterator[tuple[Given, int]]:
        rng, rows = np.random.default_rng(self._words), padded_rows(self._n)
        piece = max(_PIECE // (rows * math.prod(self.cases)), 1)
        for start in range(0, count, piece):
            length = min(piece, count - start)
            times = np.sort(_drawn(sampler, rng, (length, self._n)))
            times = pad_to(
                for_each_case(times, self.cases, 2, np), (math.prod(self.cases), piece, rows)
            )
            yield Given.of(times, self._settings.dtype), length
