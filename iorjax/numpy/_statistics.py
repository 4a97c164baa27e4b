"""The transform, the statistics and the spreading of ties."""

import math
from typing import Any

import numpy as np

from iorjax._core import checks, observed
from iorjax._core.distances import Metric, Statistics
from iorjax._core.family import Family
from iorjax._core.ties import Ties
from iorjax.numpy._host import observe
from iorjax.numpy._samples import Samples, prepare

_TINY = 2.0**-500


def _both(ordered: Any, path: Any, **options: Any) -> Statistics[Any]:
    return observed.statistics(ordered, path, **options)[0]


def statistics(samples: Samples, metric: Metric) -> Statistics[np.ndarray]:
    """KT and KS of each sample."""
    tiny = samples.times[:, -1:] < _TINY
    if tiny.any():  # XLA would read subnormal times as zeros
        samples = samples._replace(times=samples.times / np.where(tiny, _TINY, 1))
    return Statistics(
        *(a[:, 0].copy() for a in observe(_both, samples, metric=metric, ties=samples.ties))
    )


def transform(samples: Samples, scaled: bool) -> np.ndarray:
    """The transform of each sample."""
    return observe(observed.transform, samples, scaled=scaled)[:, : samples.longest + 1].copy()


def ttt(
    x: Any,
    *,
    scaled: bool = False,
    event: Any = None,
    trim: int = 0,
    family: str | Family = "ior",
    origin: Any = 0,
    axis: int | None = 0,
    nan_policy: str = "propagate",
) -> np.ndarray:
    """The generalised total-time-on-test transform, along `axis`. See `iorjax.ttt`.

    Args:
        x: Lifetimes: numbers, durations (taken in seconds), or right-censored
            `scipy.stats.CensoredData`.
        origin: The time at which ageing starts. "min" takes the n − 1 excesses over the minimum.
        axis: The axis along which a sample lies. None flattens the input.
        nan_policy: "propagate" gives NaN for a sample with a missing value, "omit" leaves the
            value out, and "raise" raises. A masked value is always left out.

    Example:
        >>> print(iorjax.numpy.ttt([1, 10, 11, 12], scaled=True))
        [0.     0.1569 0.951  0.9902 1.    ]
    """
    samples = prepare(
        x, event=event, trim=trim, family=family, origin=origin, axis=axis, nan_policy=nan_policy
    )
    return samples.axes.restored(transform(samples, checks.flag("scaled", scaled)))


def kt_statistic(
    x: Any,
    *,
    norm: float = math.inf,
    event: Any = None,
    trim: int = 0,
    family: str | Family = "ior",
    origin: Any = 0,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
    """KT, with ties kept. See `iorjax.kt_statistic`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.kt_statistic([1, 10, 11, 12]) * 388:.9f}")
        65.000000000
    """
    samples = prepare(
        x, event=event, trim=trim, family=family, origin=origin, axis=axis, nan_policy=nan_policy
    )
    return samples.axes.reduced(statistics(samples, Metric(norm)).kt, keepdims)


def ks_statistic(
    x: Any,
    *,
    norm: float = math.inf,
    against: str = "ecdf",
    event: Any = None,
    trim: int = 0,
    family: str | Family = "ior",
    origin: Any = 0,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
    """KS, with ties kept. See `iorjax.ks_statistic`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.ks_statistic([1, 10, 11, 12]):.10f}")
        0.2019774011
    """
    samples = prepare(
        x, event=event, trim=trim, family=family, origin=origin, axis=axis, nan_policy=nan_policy
    )
    return samples.axes.reduced(statistics(samples, Metric(norm, against)).ks, keepdims)


def spread(samples: Samples) -> np.ndarray:
    """Each sample's sorted times, with ties spread."""
    move = observe(observed.spread, samples, rounding=samples.ties.rounding)
    return samples.times + move[:, : samples.times.shape[1]]


def spread_ties(
    x: Any,
    *,
    rounding: str | None = None,
    event: Any = None,
    family: str | Family = "ior",
    axis: int | None = 0,
    nan_policy: str = "propagate",
) -> np.ndarray:
    """The times with ties spread, in the input's order. See `iorjax.spread_ties`.

    A value that is left out stays NaN.

    Example:
        >>> print(iorjax.numpy.spread_ties([1, 2, 2, 3], rounding="up"))
        [1.     1.125  1.5625 3.    ]
    """
    samples = prepare(
        x,
        event=event,
        family=family,
        axis=axis,
        nan_policy=nan_policy,
        ties=Ties("spread", rounding),
        keep_places=True,
    )
    present = np.arange(samples.times.shape[1]) < samples.size[:, None]
    result = np.empty_like(samples.times)
    np.put_along_axis(result, samples.places, np.where(present, spread(samples), np.nan), 1)
    return samples.axes.restored(result)
