"""Null distributions, p-values and critical values."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from iorjax._core import checks
from iorjax._core.distances import Metric, Statistics
from iorjax._core.family import Family, Reference
from iorjax._core.sample import check_trim
from iorjax._limits import MAX_SIZE
from iorjax._simulate import ranks
from iorjax._simulate.null import NullJob
from iorjax._simulate.runner import check_resamples, padded_rows
from iorjax.numpy._convert import as_events, as_floats
from iorjax.numpy._driver import Driver, Settings, seed_of, stream

_NULL_STREAM = 0


class NullSimulator(NamedTuple):
    """What the nulls of one call have in common."""

    seed: int
    n_resamples: int
    metric: Metric
    settings: Settings

    def simulate(self, failures: np.ndarray, reference: Reference) -> Statistics[np.ndarray]:
        """The null of a sample whose failures are marked in order of time, for each ξ."""
        n = len(failures)
        # The rows follow the sample size, so that a new censoring pattern compiles nothing.
        at_risk = np.zeros((padded_rows(n), 1), self.settings.dtype)
        at_risk[: np.count_nonzero(failures), 0] = n - np.flatnonzero(failures)
        driver = Driver(len(at_risk), self.settings)

        def one(index: tuple[int, ...]) -> Statistics[np.ndarray]:
            own = jax.tree.map(lambda xi: np.asarray(xi[index], at_risk.dtype), reference)
            job = NullJob(stream(self.seed, _NULL_STREAM), at_risk, own, self.metric)
            return driver.run(job, self.n_resamples, "null")

        nulls = [one(index) for index in np.ndindex(reference.shape)]
        if not reference.shape:
            return nulls[0]
        return jax.tree.map(lambda *rows: np.reshape(rows, (*reference.shape, -1)), *nulls)


def null_distribution(
    n: int,
    n_resamples: int = 9999,
    *,
    rng: Any = None,
    dtype: Any = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    norm: float = math.inf,
    against: str = "ecdf",
    event: Any = None,
    trim: int = 0,
    family: str | Family = "ior",
    progress: bool | None = None,
) -> Statistics[np.ndarray]:
    """KT and KS of simulated samples from the reference. See `iorjax.null_distribution`.

    Args:
        rng: A seed, a `numpy.random.Generator`, or None for a fresh seed.
        dtype: float32 or float64, which give the same replicates. The default is float32, unless
            ξ is above 5.
        mesh: The default is every core of a CPU, or every local device.
        progress: Show a bar on standard error. None shows one on a terminal, if the work is slow.

    Example:
        >>> null = iorjax.numpy.null_distribution(50, rng=0)
        >>> print(iorjax.numpy.critical_value(null.ks, 0.1).round(2))
        0.16
    """
    n = checks.whole_number("n", n, 2, MAX_SIZE)
    failures = np.arange(n) < n - check_trim(trim, n)
    if event is not None:
        flags = as_events(event)
        if flags.shape != (n,) or np.isnan(flags).any():
            raise ValueError(
                f"event needs {n} entries with none missing; its shape is {flags.shape}"
            )
        failures &= flags == 1
    if np.count_nonzero(failures) < 2:
        raise ValueError("event and trim leave too few failures; at least 2 are needed")
    simulator = NullSimulator(
        seed_of(rng, mesh),
        check_resamples(n_resamples),
        Metric(norm, against),
        Settings.of(family, dtype, batch, mesh, progress),
    )
    return simulator.simulate(failures, Reference.of(family, np.float64, np))


def _simulated(name: str, values: Any) -> np.ndarray:
    """Floats in their own precision, which sets the tolerance of a comparison."""
    if getattr(values, "dtype", None) == np.float32 and not np.ma.isMaskedArray(values):
        return np.asarray(values)
    return as_floats(name, values).astype(np.float64, copy=False)


def _null_rows(null: Any, axis: int) -> np.ndarray:
    values = _simulated("null", ranks.one_null(null))
    if values.ndim == 0 or values.size == 0:
        raise ValueError("null is empty; it needs an array of simulated values")
    return np.moveaxis(values, axis, -1)


def pvalue(statistic: Any, null: Any, *, axis: int = -1) -> Any:
    """The Monte Carlo p-value. See `iorjax.pvalue`.

    Args:
        axis: The axis of `null` that holds the replicates.

    Example:
        >>> print(iorjax.numpy.pvalue(0.25, [0.1, 0.2, 0.3]))
        0.5
    """
    statistic = _simulated("statistic", statistic)
    return ranks.monte_carlo_pvalue(statistic, _null_rows(null, axis), np, np.float64)[()]


def critical_value(null: Any, significance: Any, *, axis: int = -1) -> Any:
    """The value that a statistic must exceed to be significant. See `iorjax.critical_value`.

    Args:
        axis: The axis of `null` that holds the replicates.

    Example:
        >>> print(iorjax.numpy.critical_value(np.arange(1, 100), 0.05))
        95.0
    """
    levels = np.asarray(checks.level("significance", significance))
    values = _null_rows(null, axis)
    ranks.check_resolution(levels, values.shape[-1], "n_resamples")
    rank = ranks.rejecting_rank(levels, values.shape[-1], np)
    return ranks.kth_largest(np.sort(values), rank, np).astype(np.float64)[()]
