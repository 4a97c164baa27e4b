"""Isotonic regression, majorants and minorants."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax._choices import NanPolicy
from iorjax._host.input import Lifetimes, Numbers
from iorjax._host.input.axes import apply_nan_policy, as_rows, masked
from iorjax._host.input.convert import as_floats
from iorjax._host.input.labels import aligned
from iorjax._isotonic import Hull, majorise, regress
from iorjax._runtime.batches import call_shape, in_calls
from iorjax._types import Count


def _missing(
    given: dict[str, Numbers],
    arrays: dict[str, np.ndarray],
    columns: list[np.ndarray],
    axis: int | None,
    nan_policy: NanPolicy,
) -> np.ndarray:
    """Which values are left out, as ``(samples, n)``: all of a sample, if its NaN propagates."""
    for name, array in arrays.items():
        if np.isinf(array).any():
            raise ValueError(f"{name} holds an infinite value")
    missing = np.isnan(columns).any(axis=0)
    masks = {k: np.broadcast_to(masked(given[k]), array.shape) for k, array in arrays.items()}
    mask_rows, _ = as_rows(masks, axis)
    hidden = np.any(mask_rows, axis=0)
    spoiled = apply_nan_policy(nan_policy, missing & ~hidden, " or ".join(given))
    return missing | spoiled[:, None]


def _on_present(
    kernel: Callable[..., object],
    given: dict[str, Numbers],
    axis: int | None,
    nan_policy: NanPolicy,
    **options: bool,
) -> Any:
    """Apply ``kernel((first, second, size), path)`` to each sample's present values.

    There may be no second column, and the size is None if the values fill the columns.
    """
    given = aligned(given, axis)
    arrays = {
        k: as_floats(k, v, truth_values=True).astype(float, copy=False) for k, v in given.items()
    }
    if "weights" in arrays and (arrays["weights"] <= 0).any():
        raise ValueError(f"weights must be positive, not {np.nanmin(arrays['weights']):g}")
    columns, axes = as_rows(arrays, axis)
    n = columns[0].shape[1]

    def run(columns: list[np.ndarray], size: Count | None) -> object:
        second = columns[1] if len(columns) > 1 else None
        return in_calls(kernel, (columns[0], second, size), **options)

    def unpadded(values: np.ndarray) -> np.ndarray:
        writeable = np.require(values[:, :n], requirements="W")
        return axes.restored(writeable)

    if all(np.isfinite(array).all() for array in arrays.values()):
        apply_nan_policy(nan_policy, np.zeros(0, bool), "")  # only to check the option
        padded = call_shape(*columns[0].shape)[0] > n
        results = run(columns, np.int32(n) if padded else None)
        return jax.tree.map(unpadded, results)

    # Move each sample's present values to the front, and afterwards put the results back.
    missing = _missing(given, arrays, columns, axis, nan_policy)
    places = np.argsort(missing, stable=True)
    size = np.count_nonzero(~missing, axis=1, keepdims=True).astype(np.int32)
    packed = [np.take_along_axis(column, places, 1) for column in columns]

    def unpack(values: np.ndarray) -> np.ndarray:
        result = np.empty(missing.shape, values.dtype)
        np.put_along_axis(result, places, values[:, :n], 1)
        result[missing] = False if values.dtype == bool else np.nan
        return axes.restored(result)

    return jax.tree.map(unpack, run(packed, size))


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
    return _on_present(regress, given, axis, nan_policy, increasing=increasing)


def concave_majorant(
    x: Lifetimes, y: Numbers, *, axis: int | None = 0, nan_policy: NanPolicy = "propagate"
) -> Hull[np.ndarray]:
    """The least concave function on or above the points. See `iorjax.concave_majorant`.

    Example:
        >>> print(iorjax.numpy.concave_majorant([0, 1, 2], [0, 0, 4]).values)
        [0. 2. 4.]
    """
    return _on_present(majorise, {"x": x, "y": y}, axis, nan_policy, concave=True)


def convex_minorant(
    x: Lifetimes, y: Numbers, *, axis: int | None = 0, nan_policy: NanPolicy = "propagate"
) -> Hull[np.ndarray]:
    """The greatest convex function on or below the points. See `iorjax.convex_minorant`.

    Example:
        >>> print(iorjax.numpy.convex_minorant([0, 1, 2], [0, 3, 4]).values)
        [0. 2. 4.]
    """
    return _on_present(majorise, {"x": x, "y": y}, axis, nan_policy, concave=False)
