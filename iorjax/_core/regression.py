"""The hull as a tool of its own: isotonic regression, majorants and minorants."""

from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax._core import checks
from iorjax._core.arithmetic import divide, power_of_two_scale
from iorjax._core.hull import Rises, hull_slopes
from iorjax._core.lanes import following, map_samples, previous, row_numbers, take_rows
from iorjax._core.paths import Path, on_platform
from iorjax._core.scans import cummax, cummin

T = TypeVar("T")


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


def _normalise(values: Array, legal: Array | bool = True) -> tuple[Array, Array, Array]:
    """Values rescaled so that their sums cannot overflow, the scale, and which lanes are legal."""
    size = jnp.where(legal & jnp.isfinite(values), jnp.abs(values), jnp.inf)
    largest = jnp.max(size, axis=0, keepdims=True)
    valid = largest < jnp.inf
    scale = power_of_two_scale(largest, 30)
    return jnp.where(valid, values, 1) * scale, scale, valid


def regress(data: tuple[Array, Array | None], path: Path, *, increasing: bool) -> Array:
    """The isotonic regression of lanes of values and weights."""
    (y, scale, valid), weights = _normalise(data[0]), data[1]
    run = jnp.ones_like(y[:, :1])
    if weights is not None:
        run, _, positive = _normalise(weights, weights > 0)
        valid &= positive
    sign = -1 if increasing else 1
    rises = Rises.UNWEIGHTED if weights is None else Rises.ANY
    slope = hull_slopes(sign * y * run, run, path, rises=rises)
    return jnp.where(valid, slope * (sign / scale), jnp.nan)


@partial(jax.jit, static_argnums=2)
def _isotonic(y: Array, weights: Array | None, increasing: bool) -> Array:
    def run(path: Path, data: tuple[Array, Array | None]) -> Array:
        return map_samples(lambda block: regress(block, path, increasing=increasing), data, path)

    flat = jax.tree.map(lambda a: a.reshape(-1, y.shape[-1]), (y, weights))
    return on_platform(run, flat).reshape(y.shape)


def _nearest(marked: Array, path: Path, *, below: bool) -> Array:
    """The nearest marked row at or below (or above) each row."""
    row = row_numbers(len(marked))
    if below:
        return cummax(jnp.where(marked, row, 0), path)
    return cummin(jnp.where(marked, row, len(marked) - 1), path, reverse=True)


def majorise(points: tuple[Array, Array], path: Path) -> Hull[Array]:
    """The concave majorant of lanes of points."""
    (x, x_scale, x_valid), (y, y_scale, y_valid) = map(_normalise, points)
    rank = jnp.lexsort(lax.stop_gradient((-y, x)), axis=0)
    x, y = take_rows(x, rank), take_rows(y, rank)
    fixed_x, fixed_y = lax.stop_gradient((x, y))

    # Only the highest point at each x matters. Filling the valleys between the peaks changes no
    # hull, and leaves no block whose rises cancel.
    highest = fixed_x != previous(fixed_x, -jnp.inf)
    leader = _nearest(highest, path, below=True)
    top = take_rows(fixed_y, leader)
    top = jnp.minimum(cummax(top, path), cummax(top, path, reverse=True))
    run = fixed_x - previous(fixed_x, fixed_x[:1])
    slope = hull_slopes(top - previous(top, top[:1]), run, path)

    next_leader = following(_nearest(highest, path, below=False), 0)
    is_end = (fixed_x == fixed_x[:1]) | (fixed_x == fixed_x[-1:])
    is_vertex = highest & (is_end | (slope != take_rows(slope, next_leader)))

    # Heights and slopes come from the vertices' own coordinates, and carry the derivatives.
    right = take_rows(_nearest(is_vertex, path, below=False), jnp.maximum(leader, 1))
    left = take_rows(_nearest(is_vertex, path, below=True), jnp.maximum(leader - 1, 0))
    x0, y0, x1, y1 = (take_rows(a, end) for end in (left, right) for a in (x, y))
    values = y0 * divide(x1 - x, x1 - x0) + y1 * divide(x - x0, x1 - x0)
    values = jnp.where(take_rows(is_vertex, leader), take_rows(y, leader), values)

    valid = x_valid & y_valid
    hull = Hull(
        jnp.where(valid, values / y_scale, jnp.nan),
        jnp.where(valid, divide(y1 - y0, x1 - x0) * x_scale / y_scale, jnp.nan),
        valid & is_vertex,
    )
    return Hull(*(jnp.put_along_axis(a, rank, a, axis=0, inplace=False) for a in hull))


@jax.jit
def _majorant(x: Array, y: Array) -> Hull[Array]:
    def run(path: Path, points: tuple[Array, Array]) -> Hull[Array]:
        return map_samples(lambda block: majorise(block, path), points, path)

    flat = (x.reshape(-1, x.shape[-1]), y.reshape(-1, x.shape[-1]))
    return Hull(*(a.reshape(x.shape) for a in on_platform(run, flat)))


def _common_type(first: ArrayLike, second: ArrayLike) -> jnp.dtype:
    dtype = jnp.result_type(jnp.asarray(first), jnp.asarray(second))
    return dtype if jnp.issubdtype(dtype, jnp.floating) else jnp.result_type(float)


def isotonic_regression(
    y: ArrayLike, weights: ArrayLike | None = None, *, increasing: bool = True
) -> Array:
    """The monotone sequence nearest to `y` in weighted least squares.

    Args:
        y: Values, ``(..., n)``. A row with a NaN or an infinity gives NaN.
        weights: Positive weights, ``(..., n)``. A row with any other gives NaN.
        increasing: If false, the fit decreases.

    Returns:
        The fitted values, ``(..., n)``.

    Example:
        >>> print(iorjax.isotonic_regression(jnp.array([1.0, 3.0, 2.0, 4.0])))
        [1.  2.5 2.5 4. ]
    """
    values, run = checks.samples("y", y), None
    dtype = _common_type(y, y if weights is None else weights)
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
    dtype = _common_type(x, y)
    points = checks.matching("x", checks.samples("x", x), "y", checks.samples("y", y))
    hull = _majorant(*(a.astype(checks.working_type(dtype)) for a in points))
    return Hull(hull.values.astype(dtype), hull.slopes.astype(dtype), hull.is_vertex)


def convex_minorant(x: ArrayLike, y: ArrayLike) -> Hull[Array]:
    """The greatest convex function that lies on or below the points. See `concave_majorant`.

    Example:
        >>> hull = iorjax.convex_minorant(jnp.array([0.0, 1.0, 2.0]), jnp.array([0.0, 3.0, 4.0]))
        >>> print(hull.values, hull.slopes)
        [0. 2. 4.] [2. 2. 2.]
    """
    hull = concave_majorant(x, -checks.samples("y", y).astype(_common_type(x, y)))
    return Hull(0 - hull.values, 0 - hull.slopes, hull.is_vertex)
