"""Whether float32 is enough for a user's statistic.

Our own statistics are written for float32. A user's may underflow there, or read the rounding of
the times. Its null is then not the statistic's, and the test is wrong with no sign of it. So before
a simulation in float32, we try the function in both precisions on the same samples. We compare what
a test needs: how many of those samples reach each critical value.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import jax
import numpy as np

from iorjax._inference.pvalues import count_reaching
from iorjax._laws.family import FamilyLike, as_family
from iorjax._runtime.devices import cpu_device
from iorjax._statistics.own import DOUBLE, SINGLE, Own
from iorjax._statistics.protocol import Statistic

Examples = Callable[[int], np.ndarray]
"""Gives the logarithms of so many samples for each case of a study: ``(cases, samples, n)``."""

_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 1024
_VALUES = 2**19
"""A trial has about this many values, as far as those limits allow."""
_NOISE = 0.5
"""Counts may differ by this many of their own standard errors, and by one sample more."""
_DISTINCT = 1e-9
"""Two float64 values that are closer than this, relative to their size, differ only by rounding."""


def _trial_size(n: int) -> int:
    return int(np.clip(_VALUES // n, _FEWEST_SAMPLES, _MOST_SAMPLES))


def _reference_logs(n: int, xi: float) -> Iterator[np.ndarray]:
    """The logarithms of ordered samples from a reference, a few samples at a time."""
    rng = np.random.default_rng(0)
    count = _trial_size(n)
    step = max(min(_VALUES // n, count), 1)
    for _ in range(0, count, step):
        hazard = np.cumsum(rng.standard_exponential((step, n)) / np.arange(n, 0, -1), axis=1)
        # The quantile is expm1(ξh)/ξ. This is that up to a factor, and it cannot overflow.
        flattened = hazard if xi == 0 else -np.expm1(-abs(xi) * hazard)
        yield max(xi, 0) * hazard + np.log(flattened)


def _in_both_precisions(
    own: Own, xi: float, pieces: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The function's values in float32 and in float64, given the logarithms of ordered samples."""
    with np.errstate(all="ignore"):
        pairs = [(own.trial(logs, xi, SINGLE), own.trial(logs, xi, DOUBLE)) for logs in pieces]
    single, double = np.concatenate(pairs, axis=1)
    return single, double


@lru_cache(256)
def _null_trial(own: Own, xi: float) -> tuple[np.ndarray, np.ndarray]:
    return _in_both_precisions(own, xi, _reference_logs(own.size, xi))


def _critical_values(null: np.ndarray, mixed: bool) -> np.ndarray:
    """The values at which two precisions must agree, given a null in float64.

    They lie between its distinct values. If float64 data will be `mixed` with a float32 null, its
    values count too: each atom of a discrete statistic must then meet its float32 twin.
    """
    values = np.unique(null[np.isfinite(null)])
    distinct = np.diff(values) > _DISTINCT * np.abs(values[1:])
    between = (values[:-1] / 2 + values[1:] / 2)[distinct]
    return np.append(between, values) if mixed else between


def _counts_differ(critical: np.ndarray, single: np.ndarray, double: np.ndarray) -> bool:
    """Whether the same samples reach some critical value more often in one precision."""
    with np.errstate(over="ignore"):
        found = count_reaching(critical, single[~np.isnan(single)].astype(SINGLE), DOUBLE)
    expected = count_reaching(critical, double[~np.isnan(double)], DOUBLE)
    error = np.sqrt(expected * (1 - expected / len(double)))
    return bool(np.any(np.abs(found - expected) > 1 + _NOISE * error))


def _needs_float64(own: Own, xi: float, mixed: bool, examples: Examples | None) -> bool:
    single, double = _null_trial(own, xi)
    finite = np.isfinite(double)
    if not np.isfinite(single[finite]).all():
        return True
    if not finite.all():  # the null is of no use in either precision, and will say so itself
        return False
    critical = _critical_values(double, mixed)
    if _counts_differ(critical, single, double):
        return True
    for logs in () if examples is None else examples(_FEWEST_SAMPLES):
        single, double = _in_both_precisions(own, xi, [np.sort(logs)[:, : own.size]])
        if np.isnan(single[~np.isnan(double)]).any():
            return True
        if not np.isnan(double).any() and _counts_differ(critical, single, double):
            return True
    return False


def unfit_for_float32(
    statistics: Iterable[Statistic],
    family: FamilyLike,
    *,
    mixed: bool = False,
    examples: Examples | None = None,
) -> str | None:
    """The name of a statistic that would give another test in float32 than in float64, if any.

    Args:
        mixed: Whether the data's own statistic is computed in float64.
        examples: Samples on which the statistics must agree, besides the family's reference.
    """
    xis = as_family(family).xi
    for own in statistics:
        if not isinstance(own, Own) or own.proven:
            continue
        if SINGLE not in own.programs:
            return own.names[0]
        can_run = own.concrete and not isinstance(xis, jax.core.Tracer)
        if not can_run or DOUBLE not in own.programs or cpu_device().platform == "tpu":
            continue
        for xi in np.unique(jax.device_get(xis)):
            if _needs_float64(own, float(xi), mixed, examples):
                return own.names[0]
    return None


def precision_error(name: str, cure: str) -> ValueError:
    """The error for a statistic that is unfit for float32, where float64 cannot be used instead."""
    return ValueError(
        f"the statistic {name} gives other values in float32 than in float64, so a float32 null "
        f"would be wrong; {cure}, or write it so that it neither underflows nor cancels, as with a "
        "sum of logarithms in place of a product"
    )


def check_precision(statistics: Iterable[Statistic], family: FamilyLike, dtype: np.dtype) -> None:
    """Refuse a statistic that is unfit for this precision. The core never picks another."""
    name = unfit_for_float32(statistics, family) if dtype == SINGLE else None
    if name is not None:
        raise precision_error(name, "work in float64, under `with jax.enable_x64(True)`")
