"""The hull as a tool of its own: isotonic regression, majorants and minorants."""

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import divide, normalised
from iorjax._arrays.hull import Rises, hull_slopes
from iorjax._arrays.lanes import following, over_samples, previous, row_numbers, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import exportable_tuple
from iorjax._arrays.sorting.radix import ordinal, stable_order
from iorjax._arrays.sweeps import cummax, cummin
from iorjax._stored import public
from iorjax._types import Block, Count, T


@public("iorjax")
@exportable_tuple
class Hull(NamedTuple, Generic[T]):
    """A majorant or minorant at the given points, in their order.

    Attributes:
        values: The hull's height at each x.
        slopes: Its slope just left of each x, and at the smallest x just right of it.
        is_vertex: Whether the point is a corner or an end. Of equal points, one is marked.
    """

    values: T
    slopes: T
    is_vertex: T


def regress(
    data: tuple[Block, Block | None, Count | None], path: Path, *, increasing: bool
) -> Array:
    """The isotonic regression of each lane.

    The `data` are the values, their weights or None, and how many rows of each lane are used, or
    None if all are.
    """
    y, weights, size = data
    sign = -1 if increasing else 1  # the slopes of a concave majorant decrease
    if size is not None:  # padding with the extreme value pools with nothing
        used = row_numbers(len(y)) < size
        signed = jnp.where(used, sign * y, jnp.inf)
        extreme = sign * jnp.min(signed, 0, keepdims=True)
        y = jnp.where(used, y, extreme)
        if weights is not None:
            weights = jnp.where(used, weights, weights[:1])
    if weights is not None:  # a weight of 0 masks its value, and neither has a derivative
        masked = weights == 0
        y = jnp.where(masked, 0, y)
        weights = jnp.where(masked, 0, weights)
    y, scale, valid = normalised(y)
    run = jnp.ones_like(y[:, :1])
    if weights is not None:
        run, _, legal = normalised(weights, weights >= 0)
        valid &= legal & jnp.any(weights > 0, axis=0, keepdims=True)
    rises = Rises.UNWEIGHTED if weights is None else Rises.ANY
    slope = hull_slopes(sign * y * run, run, path, rises=rises)
    return jnp.where(valid, slope * (sign / scale), jnp.nan)


@partial(jax.jit, static_argnums=2)
def _isotonic(y: Array, weights: Array | None, increasing: bool) -> Array:
    return over_samples(partial(regress, increasing=increasing), (y, weights, None))


def _nearest(marked: Array, path: Path, *, below: bool) -> Array:
    """For each row, the nearest marked row whose number is at or `below` its own, or else above."""
    row = row_numbers(len(marked))
    if below:
        return cummax(jnp.where(marked, row, 0), path)
    return cummin(jnp.where(marked, row, len(marked) - 1), path, reverse=True)


def _padded(values: Array, size: Count) -> Array:
    """The first `size` rows of each lane, and then copies of its first row."""
    used = row_numbers(len(values)) < size
    return jnp.where(used, values, values[:1])


def majorise(
    data: tuple[Block, Block, Count | None], path: Path, *, concave: bool = True
) -> Hull[Array]:
    """The concave majorant, or convex minorant, of the points in each lane.

    The `data` are x, y, and how many rows of each lane are used, or None if all are.
    """
    x, y, size = data
    if not concave:
        hull = majorise((x, -y, size), path)
        # 0 − v, since −v would print a zero as −0.
        return Hull(0 - hull.values, 0 - hull.slopes, hull.is_vertex)
    if size is not None:  # padding with copies of the first point changes no hull
        x = _padded(x, size)
        y = _padded(y, size)
    x, x_scale, x_valid = normalised(x)
    y, y_scale, y_valid = normalised(y)
    rank = stable_order(ordinal(x), ordinal(-y), path=path)  # by x, and then the highest first
    x = take_rows(x, rank)
    y = take_rows(y, rank)
    fixed_x, fixed_y = lax.stop_gradient((x, y))

    # Only the highest point at each x matters. Filling the valleys between the peaks changes no
    # hull, and leaves no block whose rises cancel.
    highest = fixed_x != previous(fixed_x, -jnp.inf)
    leader = _nearest(highest, path, below=True)  # the row of the highest point at the same x
    top = take_rows(fixed_y, leader)
    top = jnp.minimum(cummax(top, path), cummax(top, path, reverse=True))
    run = fixed_x - previous(fixed_x, fixed_x[:1])
    rise = top - previous(top, top[:1])
    slope = hull_slopes(rise, run, path)

    next_leader = following(_nearest(highest, path, below=False), 0)
    is_end = (fixed_x == fixed_x[:1]) | (fixed_x == fixed_x[-1:])
    bends = slope != take_rows(slope, next_leader)
    is_vertex = highest & (is_end | bends)

    # Heights and slopes come from the vertices' own coordinates, and carry the derivatives.
    right = take_rows(_nearest(is_vertex, path, below=False), jnp.maximum(leader, 1))
    left = take_rows(_nearest(is_vertex, path, below=True), jnp.maximum(leader - 1, 0))
    x0 = take_rows(x, left)
    y0 = take_rows(y, left)
    x1 = take_rows(x, right)
    y1 = take_rows(y, right)
    values = y0 * divide(x1 - x, x1 - x0) + y1 * divide(x - x0, x1 - x0)
    values = jnp.where(take_rows(is_vertex, leader), take_rows(y, leader), values)

    valid = x_valid & y_valid
    values = jnp.where(valid, values / y_scale, jnp.nan)
    slopes = divide(y1 - y0, x1 - x0) * (x_scale / y_scale)
    slopes = jnp.where(valid, slopes, jnp.nan)
    is_vertex = valid & is_vertex

    def in_given_order(column: Array) -> Array:
        return jnp.put_along_axis(column, rank, column, axis=0, inplace=False)

    return Hull(in_given_order(values), in_given_order(slopes), in_given_order(is_vertex))


@partial(jax.jit, static_argnums=2)
def _majorant(x: Array, y: Array, concave: bool) -> Hull[Array]:
    return over_samples(partial(majorise, concave=concave), (x, y, None))


def _common_type(first: ArrayLike, second: ArrayLike) -> jnp.dtype:
    """The float type of a result computed from two arguments. Integers give the default float."""
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(jnp.asarray(first), jnp.asarray(second))
    return dtype if jnp.issubdtype(dtype, jnp.floating) else jnp.result_type(float)


def _hull(x: ArrayLike, y: ArrayLike, concave: bool) -> Hull[Array]:
    xs, ys = checks.matching("x", checks.samples("x", x), "y", checks.samples("y", y))
    dtype = _common_type(x, y)
    working = checks.working_type(dtype)
    hull = _majorant(xs.astype(working), ys.astype(working), concave)
    return Hull(hull.values.astype(dtype), hull.slopes.astype(dtype), hull.is_vertex)


def isotonic_regression(
    y: ArrayLike, weights: ArrayLike | None = None, *, increasing: bool = True
) -> Array:
    """The monotone sequence nearest to `y` in weighted least squares.

    Args:
        y: Values, ``(..., n)``. A row with a NaN or an infinity gives NaN.
        weights: ``(..., n)``. A weight of 0 masks its value, even a NaN, so that a batch can hold
            sequences of several lengths. The result there repeats a neighbour's. A row with a
            weight that is negative or not finite, or with no positive one, gives NaN.
        increasing: If false, the fit decreases.

    Returns:
        The fitted values, ``(..., n)``.

    Example:
        >>> print(iorjax.isotonic_regression(jnp.array([1.0, 3.0, 2.0, 4.0])))
        [1.  2.5 2.5 4. ]
    """
    values = checks.samples("y", y)
    run = None
    other = y if weights is None else weights
    dtype = _common_type(y, other)
    working = checks.working_type(dtype)
    if weights is not None:
        run, values = checks.matching("weights", checks.samples("weights", weights), "y", values)
        run = run.astype(working)
    increasing = checks.flag("increasing", increasing)
    return _isotonic(values.astype(working), run, increasing).astype(dtype)


def concave_majorant(x: ArrayLike, y: ArrayLike) -> Hull[Array]:
    """The least concave function that lies on or above the points (x, y).

    Args:
        x, y: Coordinates, ``(..., n)``, in any order. An x may repeat.

    Returns:
        A `Hull` of ``(..., n)`` arrays. A row with a NaN or an infinity gives NaN.

    Example:
        >>> hull = iorjax.concave_majorant(jnp.array([0.0, 1.0, 2.0]), jnp.array([0.0, 0.0, 4.0]))
        >>> print(hull.values, hull.is_vertex)
        [0. 2. 4.] [ True False  True]
    """
    return _hull(x, y, concave=True)


def convex_minorant(x: ArrayLike, y: ArrayLike) -> Hull[Array]:
    """The greatest convex function that lies on or below the points. See `concave_majorant`.

    Example:
        >>> hull = iorjax.convex_minorant(jnp.array([0.0, 1.0, 2.0]), jnp.array([0.0, 3.0, 4.0]))
        >>> print(hull.values, hull.slopes)
        [0. 2. 4.] [2. 2. 2.]
    """
    return _hull(x, y, concave=False)
