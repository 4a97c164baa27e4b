"""The transform, the statistics, the spreading of ties, and the hulls that they rest on."""

from typing import Unpack

import numpy as np

from iorjax import _checks as checks
from iorjax._choices import NanPolicy
from iorjax._estimates.isotonic import Hull, majorise, regress
from iorjax._host.input import Arguments
from iorjax._host.input.arguments import Coarsened, Cut, Seen
from iorjax._host.isotonic import on_present
from iorjax._host.samples import Samples
from iorjax._options import (
    AlongAxis,
    InFamily,
    KeepingDims,
    Metric,
    Normed,
    Weighted,
    among,
    with_options,
)
from iorjax._statistics.distances import Distances
from iorjax._statistics.multiscale import Multiscale
from iorjax._statistics.omnibus import Omnibus
from iorjax._statistics.protocol import DistanceOptions, Statistic
from iorjax._statistics.trend import Trend
from iorjax._types import Lifetimes, Numbers, PerSample


class _ExactOptions(Seen, Cut, InFamily, AlongAxis, total=False): ...


class _TttOptions(_ExactOptions, Weighted[Numbers], total=False): ...


class _ValueOptions(_ExactOptions, KeepingDims, total=False): ...


class _KtValueOptions(Normed, _ValueOptions, Weighted[Numbers], total=False): ...


class _KsValueOptions(Metric, _ValueOptions, Weighted[Numbers], total=False): ...


class _SpreadTiesOptions(Coarsened, Seen, InFamily, AlongAxis, total=False): ...


@with_options
def ttt(x: Lifetimes, *, scaled: bool = False, **options: Unpack[_TttOptions]) -> np.ndarray:
    """The generalised total-time-on-test transform, along `axis`. See `iorjax.ttt`.

    Other ages, such as `entry` and `start`, are on the axis of `x`. An entry after its exit is an
    error. The notes of a test or an estimate say how many failures a start leaves out. With more
    than 2²⁴ units, the transform stops at the last failure.

    Args:
        x: Lifetimes: numbers, durations (taken in seconds), or `scipy.stats.CensoredData`.
            Left and interval censoring are for the functions that take ``after``.

    Example:
        >>> print(iorjax.numpy.ttt([1, 10, 11, 12], scaled=True))
        [0.     0.1569 0.951  0.9902 1.    ]
    """
    return Samples.read(Arguments.of(x, options), options["family"]).transform(scaled)


def _value(statistic: Statistic, x: Lifetimes, options: _ValueOptions) -> PerSample:
    samples = Samples.read(Arguments.of(x, options), options["family"])
    return samples.statistic(statistic, options["keepdims"])


@with_options
def kt_statistic(x: Lifetimes, **options: Unpack[_KtValueOptions]) -> PerSample:
    """KT, with ties kept. See `iorjax.kt_statistic`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.kt_statistic([1, 10, 11, 12]) * 388:.9f}")
        65.000000000
    """
    return _value(Distances(("kt",), DistanceOptions(options["norm"])), x, options)


@with_options
def ks_statistic(x: Lifetimes, **options: Unpack[_KsValueOptions]) -> PerSample:
    """KS, with ties kept. See `iorjax.ks_statistic`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.ks_statistic([1, 10, 11, 12]):.10f}")
        0.2019774011
    """
    return _value(Distances(("ks",), DistanceOptions(**among(Metric, options))), x, options)


@with_options
def multiscale_statistic(x: Lifetimes, **options: Unpack[_ValueOptions]) -> PerSample:
    """The multiscale statistic, with ties kept. See `iorjax.multiscale_statistic` and `ttt`.

    Example:
        >>> print(f"{iorjax.numpy.multiscale_statistic([1, 2, 3, 4, 50, 60]):.8f}")
        0.97230641
    """
    return _value(Multiscale(("multiscale",)), x, options)


@with_options
def omnibus_statistic(x: Lifetimes, **options: Unpack[_ValueOptions]) -> PerSample:
    """The omnibus statistic, with ties kept. See `iorjax.omnibus_statistic` and `ttt`.

    Example:
        >>> print(f"{iorjax.numpy.omnibus_statistic([1, 2, 3, 4, 50, 60]):.8f}")
        3.28713337
    """
    return _value(Omnibus(("omnibus",)), x, options)


@with_options
def trend_statistic(x: Lifetimes, **options: Unpack[_ValueOptions]) -> PerSample:
    """The trend statistic, with ties kept. See `iorjax.trend_statistic` and `ttt`.

    Example:
        >>> print(f"{iorjax.numpy.trend_statistic([1, 2, 3, 4, 50, 60]):.8f}")
        -0.00417749
    """
    return _value(Trend(("trend",)), x, options)


@with_options
def spread_ties(x: Lifetimes, **options: Unpack[_SpreadTiesOptions]) -> np.ndarray:
    """The times with ties spread, in the input's order. See `iorjax.spread_ties`.

    A value that is left out stays NaN. With `counts`, a row gives one time for each of its units.
    An `x` that is infinite means still running at `after`. An interval that ends before it starts
    is an error. So are intervals that overlap, here and in the tests.

    Example:
        >>> print(iorjax.numpy.spread_ties([1, 2, 2, 3], rounding="up"))
        [1.     1.125  1.5625 3.    ]
    """
    data = Arguments.of(x, options, ties="spread")
    samples = Samples.read(data, options["family"], keep_places=True)
    times = samples.spread_times()
    if data.entry is not None:  # the second half of the rows are the entries
        times, _ = np.split(times, 2, axis=1)
    return samples.prepared.axes.restored(times)


def isotonic_regression(
    y: Numbers,
    weights: Numbers | None = None,
    *,
    increasing: bool = True,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
) -> np.ndarray:
    """The nearest monotone sequence along `axis`. See `iorjax.isotonic_regression`.

    Here weights must be positive. To leave a value out, make it NaN and pass ``nan_policy="omit"``.
    It stays NaN.

    Example:
        >>> print(iorjax.numpy.isotonic_regression([1, 3, 2, 4], weights=[1, 3, 1, 1]))
        [1.   2.75 2.75 4.  ]
    """
    given = {"y": y} if weights is None else {"y": y, "weights": weights}
    increasing = checks.flag("increasing", increasing)
    return on_present(regress, given, axis, nan_policy, increasing=increasing)


def concave_majorant(
    x: Lifetimes, y: Numbers, *, axis: int | None = 0, nan_policy: NanPolicy = "propagate"
) -> Hull[np.ndarray]:
    """The least concave function on or above the points. See `iorjax.concave_majorant`.

    Example:
        >>> print(iorjax.numpy.concave_majorant([0, 1, 2], [0, 0, 4]).values)
        [0. 2. 4.]
    """
    return on_present(majorise, {"x": x, "y": y}, axis, nan_policy, concave=True)


def convex_minorant(
    x: Lifetimes, y: Numbers, *, axis: int | None = 0, nan_policy: NanPolicy = "propagate"
) -> Hull[np.ndarray]:
    """The greatest convex function on or below the points. See `iorjax.convex_minorant`.

    Example:
        >>> print(iorjax.numpy.convex_minorant([0, 1, 2], [0, 3, 4]).values)
        [0. 2. 4.]
    """
    return on_present(majorise, {"x": x, "y": y}, axis, nan_policy, concave=False)
