"""The quantile function of a user's distribution, whichever library it is from."""

from functools import partial
from types import ModuleType

import numpy as np
from jax.typing import ArrayLike

from iorjax._simulate.sources.recognise import Method, cdf_method, quantile_method
from iorjax._types import AnyArray

_REACHED = 1e-3
"""How near to a probability the CDF must come, as a share of the smaller tail."""


def _inverse(cdf: Method, xp: ModuleType, dtype: np.dtype, p: ArrayLike) -> AnyArray:
    """The positive time at which a CDF reaches p, by bisection. It is NaN if the CDF skips p."""
    limits = np.finfo(dtype)
    p = xp.asarray(p)
    low = xp.full(p.shape, limits.tiny, dtype)
    high = xp.full(p.shape, limits.max, dtype)
    for _ in range(limits.bits):  # the geometric mean gains a bit of the exponent or of the digits
        middle = xp.sqrt(low) * xp.sqrt(high)
        with np.errstate(all="ignore"):  # the first guesses are extreme
            short = xp.asarray(cdf(middle)) < p
        low = xp.where(short, middle, low)
        high = xp.where(short, high, middle)
    reached = xp.abs(xp.asarray(cdf(high)) - p) <= _REACHED * xp.minimum(p, 1 - p)
    return xp.where(reached, high, xp.nan)


def quantile_function(distribution: object, xp: ModuleType, dtype: np.dtype) -> Method:
    """The distribution's own quantile function, or else the inverse of its CDF."""
    quantile = quantile_method(distribution)
    if quantile is not None:
        return quantile
    cdf = cdf_method(distribution)
    if cdf is None:
        raise TypeError(
            "mse_ratio needs the true quantiles, so distribution needs a ppf method or a cdf method"
        )
    return partial(_inverse, cdf, xp, dtype)
