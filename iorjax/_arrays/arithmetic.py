"""Elementary operations that stay accurate, and keep finite derivatives, at their edges."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._types import A, AnyArray, namespace


def integer_type(x: AnyArray, signed: bool = True) -> jnp.dtype:
    """The integer type that is as wide as `x`'s."""
    kind = "i" if signed else "u"
    return jnp.dtype(f"{kind}{x.dtype.itemsize}")


def larger(a: Array, b: Array | float) -> Array:
    """The larger value, and b if either is NaN. A maximum that looks for NaN is slower."""
    return jnp.where(a > b, a, b)


def smaller(a: Array, b: Array | float) -> Array:
    """The smaller value, and b if either is NaN."""
    less = a < b
    return namespace(less).where(less, a, b)


def just_after(value: A, size: A) -> A:
    """A value moved up by more than the rounding error of numbers of this size."""
    return value + 8 * float(jnp.finfo(value.dtype).eps) * size


@jax.custom_jvp
def divide(a: Array, b: Array) -> Array:
    """a / b, and 0 where b is 0. Its derivative does not square b, which could overflow."""
    # The inner `where` keeps the branch that is not taken finite, or its derivative would be NaN.
    return jnp.where(b == 0, 0, a / jnp.where(b == 0, 1, b))


@divide.defjvp
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    a, b = primals
    da, db = tangents
    quotient = divide(a, b)
    tangent = jnp.where(b == 0, 0, (da - quotient * db) / jnp.where(b == 0, 1, b))
    return quotient, tangent


@jax.custom_jvp
def undefined_where(invalid: Array, value: Array, source: Array) -> Array:
    """`value`, whose derivative in `source` is NaN where it is `invalid`.

    A NaN that `where` has put in has the derivative 0, which would hide bad input from a training
    loop. The other two arguments broadcast to `value`.
    """
    return value


@undefined_where.defjvp
def _undefined_where_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[object, Array, Array]
) -> tuple[Array, Array]:
    invalid, value, source = primals
    _, d_value, d_source = tangents
    factor = jnp.where(invalid, jnp.nan, jnp.zeros((), d_value.dtype))
    # Both `where`s are needed: in reverse mode 0 would meet NaN, or an overflow would meet 0.
    nan_if_invalid = jnp.where(invalid, factor * d_source.astype(d_value.dtype), 0)
    return undefined_where(invalid, value, source), d_value + nan_if_invalid


def _exponent(x: Array) -> Array:
    """⌊log₂ x⌋ of a positive float, read from its bits, since log2 would round."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(lax.stop_gradient(x), integer_type(x))
    bias = info.maxexp - 1
    return (bits >> info.nmant) - bias


def power_of_two_scale(largest: Array, target: Array | int) -> Array:
    """The power of two that brings a positive number near 2**target, or as near as one can.

    Multiplying by it is exact, so that it neither makes nor breaks a tie.
    """
    info = jnp.finfo(largest.dtype)
    bias = info.maxexp - 1
    exponent = jnp.clip(target - _exponent(largest), 1 - bias, bias - 1)
    bits = (exponent + bias) << info.nmant
    return lax.bitcast_convert_type(bits, largest.dtype)


def centring_scale(smallest: Array, largest: Array, most: int, lift: Array | int = 0) -> Array:
    """The power of two that centres a range of positive numbers on 2**lift.

    It leaves the largest at no more than about 2**most. A derivative passes through the scaled
    numbers in the data's own unit, or in its reciprocal. So the nearer they are to 1, the more
    extreme that unit may be before a derivative underflows or overflows.
    """
    half_span = (_exponent(largest) - _exponent(smallest)) >> 1
    target = jnp.clip(half_span + lift, 0, most)
    return power_of_two_scale(largest, target)


def normalised(values: Array, legal: Array | bool = True) -> tuple[Array, Array, Array]:
    """Values rescaled so that their sums cannot overflow, the scale, and which lanes are legal."""
    size = jnp.where(legal & jnp.isfinite(values), jnp.abs(values), jnp.inf)
    largest = jnp.max(size, axis=0, keepdims=True)
    valid = largest < jnp.inf
    # Found without `largest`, so that one pass over the values gives both.
    smallest = jnp.min(jnp.where(size > 0, size, jnp.inf), axis=0, keepdims=True)
    smallest = jnp.minimum(smallest, largest)
    scale = centring_scale(smallest, largest, most=30)
    return jnp.where(valid, values, 1) * scale, scale, valid
