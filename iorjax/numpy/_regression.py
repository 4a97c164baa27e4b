"""Isotonic regression, majorants and minorants."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iorjax._core import checks
from iorjax._core.lanes import row_numbers
from iorjax._core.paths import Path
from iorjax._core.regression import Hull, majorise, regress
from iorjax.numpy._axes import apply_nan_policy, as_rows, masked
from iorjax.numpy._convert import as_floats
from iorjax.numpy._host import call_shape, in_blocks


def _on_present(
    kernel: Callable[..., Any],
    given: dict[str, Any],
    axis: int | None,
    nan_policy: str,
    **options: Any,
) -> Any:
    """Apply ``kernel((columns, size), path)`` to each sample's present values, which come first.

    The size is None if they fill the columns.
    """
    arrays = {
        k: as_floats(k, v, truth_values=True).astype(float, copy=False) for k, v in given.items()
    }
    if "weights" in arrays and (arrays["weights"] <= 0).any():
        raise ValueError(f"weights must be positive, not {np.nanmin(arrays['weights']):g}")
    columns, axes = as_rows(arrays, axis)
    n = columns[0].shape[1]
    if all(np.isfinite(array).all() for array in arrays.values()):
        apply_nan_policy(nan_policy, np.zeros(0, bool), "")
        padded = call_shape(*columns[0].shape)[0] > n
        results = in_blocks(kernel, (columns, np.int32(n) if padded else None), **options)
        return jax.tree.map(
            lambda a: axes.restored(np.require(a[:, :n], requirements="W")), results
        )

    for name, array in arrays.items():
        if np.isinf(array).any():
            raise ValueError(f"{name} holds an infinite value")
    missing = np.isnan(columns).any(axis=0)
    masks = {k: np.broadcast_to(masked(given[k]), array.shape) for k, array in arrays.items()}
    hidden = np.any(as_rows(masks, axis)[0], axis=0)
    missing |= apply_nan_policy(nan_policy, missing & ~hidden, " or ".join(given))[:, None]
    places = np.argsort(missing, stable=True)
    size = np.count_nonzero(~missing, axis=1, keepdims=True).astype(np.int32)
    packed = [np.take_along_axis(column, places, 1) for column in columns]

    def unpack(values: np.ndarray) -> np.ndarray:
        result = np.empty(missing.shape, values.dtype)
        np.put_along_axis(result, places, values[:, :n], 1)
        result[missing] = False if values.dtype == bool else np.nan
        return axes.restored(result)

    return jax.tree.map(unpack, in_blocks(kernel, (packed, size), **options))


def _regress(data: Any, path: Path, *, increasing: bool) -> jax.Array:
    (y, *weights), size = data
    run = weights[0] if weights else None
    if size is not None:  # padding with the extreme value pools with nothing
        present, sign = row_numbers(len(y)) < size, 1 if increasing else -1
        extreme = sign * jnp.max(jnp.where(present, sign * y, -jnp.inf), axis=0, keepdims=True)
        y = jnp.where(present, y, extreme)
        run = None if run is None else jnp.where(present, run, run[:1])
    return regress((y, run), path, increasing=increasing)


def _hull(data: Any, path: Path, *, concave: bool) -> Hull[jax.Array]:
    (x, y), size = data
    if size is not None:  # padding with copies of the first point changes no hull
        x, y = (jnp.where(row_numbers(len(a)) < size, a, a[:1]) for a in (x, y))
    if concave:
        return majorise((x, y), path)
    hull = majorise((x, -y), path)
    return Hull(0 - hull.values, 0 - hull.slopes, hull.is_vertex)


def isotonic_regression(
    y: Any,
    weights: Any = None,
    *,
    increasing: bool = True,
    axis: int | None = 0,
    nan_policy: str = "propagate",
) -> np.ndarray:
    """The nearest monotone sequence along `axis`. See `iorjax.isotonic_regression`.

    A value that is left out stays NaN.

    Example:
        >>> print(iorjax.numpy.isotonic_regression([1, 3, 2, 4], weights=[1, 3, 1, 1]))
        [1.   2.75 2.75 4.  ]
    """
    given = {"y": y} if weights is None else {"y": y, "weights": weights}
    increasing = checks.flag("increasing", increasing)
    return _on_present(_regress, given, axis, nan_policy, increasing=increasing)


def concave_majorant(
    x: Any, y: Any, *, axis: int | None = 0, nan_policy: str = "propagate"
) -> Hull[np.ndarray]:
    """The least concave function on or above the points. See `iorjax.concave_majorant`.

    Example:
        >>> print(iorjax.numpy.concave_majorant([0, 1, 2], [0, 0, 4]).values)
        [0. 2. 4.]
    """
    return _on_present(_hull, {"x": x, "y": y}, axis, nan_policy, concave=True)


def convex_minorant(
    x: Any, y: Any, *, axis: int | None = 0, nan_policy: str = "propagate"
) -> Hull[np.ndarray]:
    """The greatest convex function on or below the points. See `iorjax.convex_minorant`.

    Example:
        >>> print(iorjax.numpy.convex_minorant([0, 1, 2], [0, 3, 4]).values)
        [0. 2. 4.]
    """
    return _on_present(_hull, {"x": x, "y": y}, axis, nan_policy, concave=False)
