"""The transform, the statistics and the spreading of ties."""

import math

import numpy as np

from iorjax import _checks as checks
from iorjax._choices import Against, NanPolicy, Rounding
from iorjax._host.input import (
    Age,
    Arguments,
    Lifetimes,
    Numbers,
    Origin,
    PerSample,
    Prepared,
    prepared,
)
from iorjax._laws.family import FamilyLike
from iorjax._runtime.batches import fitted_to
from iorjax._samples.observe import observe
from iorjax._samples.transform import spread, transform
from iorjax._statistics.distances import Distances
from iorjax._statistics.multiscale import Multiscale
from iorjax._statistics.omnibus import Omnibus
from iorjax._statistics.protocol import Options, Statistic, measure
from iorjax._statistics.trend import Trend
from iorjax.numpy._hypotheses.tests import check_rows


def _value(name: str, statistic: Statistic, samples: Prepared, keepdims: bool) -> PerSample:
    check_rows(samples, statistic)
    sample = samples.for_kernel(rescaled=True)
    values = observe(measure, sample, statistic=statistic)[name][:, 0]
    check_rows(samples, statistic, np.where(np.isnan(values), 0, statistic.fewest))
    return samples.axes.reduced(values.copy(), keepdims)


def ttt(
    x: Lifetimes,
    *,
    scaled: bool = False,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
) -> np.ndarray:
    """The generalised total-time-on-test transform, along `axis`. See `iorjax.ttt`.

    Args:
        x: Lifetimes: numbers, durations (taken in seconds), or `scipy.stats.CensoredData`.
            Left and interval censoring are for the functions that take ``after``.
        counts: How many units each row stands for, up to 10⁷ failures and 10⁹ units in all. Every
            result is that of the expanded sample, but with more than 2²⁴ units the transform stops
            at the last failure. A count of 0 drops its row.
        weights: As in `iorjax.ttt`. A weight of 0 drops its row. With `counts`, each unit has it.
        entry, start: As in `iorjax.ttt`, on the axis of `x`. An entry after its exit is an error.
            The notes of a test or an estimate say how many failures a start leaves out.
        origin: The time at which ageing starts. "min" takes the n − 1 excesses over the minimum.
        axis: The axis along which a sample lies. None flattens the input.
        nan_policy: "propagate" gives NaN for a sample with a missing value, "omit" leaves the
            value out, and "raise" raises. A masked value is always left out.

    Example:
        >>> print(iorjax.numpy.ttt([1, 10, 11, 12], scaled=True))
        [0.     0.1569 0.951  0.9902 1.    ]
    """
    data = Arguments(
        x,
        event=event,
        counts=counts,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    samples = prepared(data, family)
    values = observe(transform, samples.for_kernel(), scaled=checks.flag("scaled", scaled))
    return samples.axes.restored(fitted_to(values, samples.points()))


def kt_statistic(
    x: Lifetimes,
    *,
    norm: float = math.inf,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
) -> PerSample:
    """KT, with ties kept. See `iorjax.kt_statistic`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.kt_statistic([1, 10, 11, 12]) * 388:.9f}")
        65.000000000
    """
    data = Arguments(
        x,
        event=event,
        counts=counts,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    samples = prepared(data, family)
    return _value("kt", Distances(("kt",), Options(norm)), samples, keepdims)


def ks_statistic(
    x: Lifetimes,
    *,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: Numbers | None = None,
    counts: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
) -> PerSample:
    """KS, with ties kept. See `iorjax.ks_statistic`, and `ttt` for the input.

    Example:
        >>> print(f"{iorjax.numpy.ks_statistic([1, 10, 11, 12]):.10f}")
        0.2019774011
    """
    data = Arguments(
        x,
        event=event,
        counts=counts,
        weights=weights,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    samples = prepared(data, family)
    return _value("ks", Distances(("ks",), Options(norm, against)), samples, keepdims)


def multiscale_statistic(
    x: Lifetimes,
    *,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
) -> PerSample:
    """The multiscale statistic, with ties kept. See `iorjax.multiscale_statistic` and `ttt`.

    Example:
        >>> print(f"{iorjax.numpy.multiscale_statistic([1, 2, 3, 4, 50, 60]):.8f}")
        0.97230641
    """
    data = Arguments(
        x,
        event=event,
        counts=counts,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    samples = prepared(data, family)
    return _value("multiscale", Multiscale(("multiscale",)), samples, keepdims)


def omnibus_statistic(
    x: Lifetimes,
    *,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
) -> PerSample:
    """The omnibus statistic, with ties kept. See `iorjax.omnibus_statistic` and `ttt`.

    Example:
        >>> print(f"{iorjax.numpy.omnibus_statistic([1, 2, 3, 4, 50, 60]):.8f}")
        3.28713337
    """
    data = Arguments(
        x,
        event=event,
        counts=counts,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    samples = prepared(data, family)
    return _value("omnibus", Omnibus(("omnibus",)), samples, keepdims)


def trend_statistic(
    x: Lifetimes,
    *,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
    origin: Origin = 0,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
) -> PerSample:
    """The trend statistic, with ties kept. See `iorjax.trend_statistic` and `ttt`.

    Example:
        >>> print(f"{iorjax.numpy.trend_statistic([1, 2, 3, 4, 50, 60]):.8f}")
        -0.00417749
    """
    data = Arguments(
        x,
        event=event,
        counts=counts,
        entry=entry,
        start=start,
        trim=trim,
        origin=origin,
        axis=axis,
        nan_policy=nan_policy,
    )
    samples = prepared(data, family)
    return _value("trend", Trend(("trend",)), samples, keepdims)


def spread_ties(
    x: Lifetimes,
    *,
    rounding: Rounding | None = None,
    step: Age | None = None,
    after: Numbers | None = None,
    event: Numbers | None = None,
    counts: Numbers | None = None,
    entry: Numbers | None = None,
    start: Age | None = None,
    family: FamilyLike = "ior",
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
) -> np.ndarray:
    """The times with ties spread, in the input's order. See `iorjax.spread_ties`.

    A value that is left out stays NaN. With `counts`, a row gives one time for each of its units.

    Args:
        step, after: As in `iorjax.spread_ties`, on the axis of `x`. An `x` that is infinite means
            still running at `after`. An interval that ends before it starts is an error. So are
            intervals that overlap, here and in the tests.

    Example:
        >>> print(iorjax.numpy.spread_ties([1, 2, 2, 3], rounding="up"))
        [1.     1.125  1.5625 3.    ]
    """
    data = Arguments(
        x,
        rounding=rounding,
        step=step,
        after=after,
        event=event,
        counts=counts,
        entry=entry,
        start=start,
        axis=axis,
        nan_policy=nan_policy,
        ties="spread",
    )
    samples = prepared(data, family, keep_places=True)
    samples.refuse_overlap("such failures have no order, and so no spread times")
    times = samples.times + observe(spread, samples.for_kernel())[:, : samples.times.shape[1]]
    result = np.empty(samples.times.shape)
    places = np.asarray(samples.sample.places)
    real = samples.present & samples.observed
    np.put_along_axis(result, places, np.where(real, times, np.nan), 1)
    # The second half of the rows are the entries.
    return samples.axes.restored(result if entry is None else np.split(result, 2, axis=1)[0])
