"""Exponentials, logarithms and random numbers, for the inner loops of a simulation.

In a native loop XLA does not vectorise its own log1p, expm1 or float64 logarithm, so here they are
short polynomials. They do not check for infinity or NaN.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from iorjax._arrays.arithmetic import integer_type, larger, smaller
from iorjax._types import namespace

# log 2 in two parts, of which the first is short enough for its multiples to be exact.
_LOG2_HEAD = 0.693359375
_LOG2_TAIL = -2.1219444005469058e-4


def _is_short_lane(x: Array) -> bool:
    """Whether this is one short lane, where XLA's own function is as fast and compiles sooner."""
    return x.shape[-1:] == (1,) and x.size <= 1024


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """Σ coefficients[k] x^k, for two coefficients or more."""
    # `lax` traces several times as fast as the operators do, and this is traced in every run.
    *rest, value = np.array(coefficients, x.dtype)
    for coefficient in reversed(rest):
        value = lax.add(lax.mul(x, value), coefficient)
    return value


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """exp(x) − 1, to two units in the last place. It stays finite where that would overflow."""
    info = jnp.finfo(x.dtype)
    bias = info.maxexp - 1
    limit = (info.maxexp - 2) * math.log(2)
    x = smaller(larger(x, -limit), limit)
    if _is_short_lane(x):
        return lax.expm1(x)
    # With x = k log 2 + r and r small, exp(x) − 1 = 2^k expm1(r) + (2^k − 1).
    k = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - k * _LOG2_HEAD - k * _LOG2_TAIL
    terms = 7 if x.dtype == jnp.float32 else 13
    coefficients = [1 / math.factorial(j) for j in range(2, terms + 1)]
    expm1_of_r = r + r * r * polynomial(r, coefficients)
    # 2^k is built from its bits.
    exponent = (k.astype(jnp.int32) + bias).astype(integer_type(x))
    scale = lax.bitcast_convert_type(exponent << info.nmant, x.dtype)
    return scale * expm1_of_r + (scale - 1)


@expm1.defjvp
def _expm1_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    (dx,) = tangents
    return expm1(x), jnp.exp(x) * dx


def _log64(x: Array, x_minus_one: Array | None = None) -> Array:
    """The logarithm in float64, as e log 2 + 2 artanh((m − 1)/(m + 1)) for x = m 2^e.

    A caller that knows x − 1 exactly passes it too, which keeps the result accurate near x = 1.
    """
    bits = lax.bitcast_convert_type(x, jnp.int64)
    # Counted from the bits of √½, the exponent field is the e that puts m in [√½, √2).
    offset = bits - np.float64(0.5**0.5).view(np.int64)
    exponent_field = offset & -(1 << 52)
    m_minus_one = lax.bitcast_convert_type(bits - exponent_field, x.dtype) - 1
    # By way of 32 bits: AVX2 can neither shift a 64-bit integer with its sign nor make it a float.
    high_word = lax.shift_right_logical(offset, np.int64(32)).astype(jnp.int32)
    exponent = (high_word >> 20).astype(x.dtype)
    if x_minus_one is not None:
        m_minus_one = jnp.where(exponent == 0, x_minus_one, m_minus_one)
    t = m_minus_one / (2 + m_minus_one)
    coefficients = [2 / (2 * k + 1) for k in range(10)]
    return exponent * math.log(2) + t * polynomial(t * t, coefficients)


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of positive normal numbers."""
    if x.dtype == jnp.float32 or _is_short_lane(x):
        return lax.log(x)
    return _log64(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x), for finite x above −1."""
    if _is_short_lane(x):
        return lax.log1p(x)
    if x.dtype != jnp.float32:
        return _log64(1 + x, x)
    series = x * polynomial(-x, [1 / k for k in range(1, 12)])
    return jnp.where(jnp.abs(x) < 0.25, series, jnp.log(1 + x))


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """log(1 + exp(x)), for finite x."""
    return larger(x, 0) + log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda tangent, _, x: tangent * lax.logistic(x))


def _is_small(y: Array) -> Array:
    """Where y is so small that a series of four terms is exact.

    There the series replaces a quotient by ξ, whose derivative would be lost to rounding.
    """
    return abs(y) < float(jnp.finfo(y.dtype).eps) ** 0.25


def scaled_expm1(xi: Array, z: Array, *, overflows: bool = False) -> Array:
    """expm1(ξz) / ξ for finite z, which is z at ξ = 0. It is finite unless it `overflows`."""
    y = xi * z
    xp = namespace(y)
    small = _is_small(y)
    near = xp.where(small, y, 0)
    series = z * (1 + near * (1 / 2 + near * (1 / 6 + near / 24)))
    growth = xp.expm1(y) if overflows or xp is np else expm1(y)
    return xp.where(small, series, growth / xp.where(small, 1, xi))


def scaled_log1p(xi: Array, z: Array) -> Array:
    """log1p(ξz) / ξ for finite z, which is z at ξ = 0."""
    y = xi * z
    small = _is_small(y)
    near = jnp.where(small, y, 0)
    series = z * (1 - near * (1 / 2 - near * (1 / 3 - near / 4)))
    return jnp.where(small, series, log1p(y) / jnp.where(small, 1, xi))


def to_uniform(high: Array, low: Array | None, dtype: DTypeLike) -> Array:
    """Numbers strictly between 0 and 1 from random words, alike in both precisions."""

    def top_31_bits(word: Array) -> Array:
        return (word >> 1).astype(jnp.int32).astype(dtype)

    # The low word only refines the high one, so float32 may do without it.
    fraction: Array | float = 0.5
    if low is not None and dtype != jnp.float32:
        fraction = (top_31_bits(low) + 0.5) * 2.0**-31
    uniform = (top_31_bits(high) + fraction) * 2.0**-31
    largest_below_one = 1 - float(jnp.finfo(dtype).epsneg)
    return smaller(uniform, largest_below_one)  # rounding could have reached 1


def to_exponential(high: Array, low: Array | None, dtype: DTypeLike) -> Array:
    """Unit exponentials from random words: finite and positive."""
    return -log(to_uniform(high, low, dtype))
