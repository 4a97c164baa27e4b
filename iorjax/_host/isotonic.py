"""Running an isotonic kernel on a user's arrays, around their missing values."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from iorjax._choices import NanPolicy
from iorjax._host.input.axes import aligned, apply_nan_policy, as_rows, masked
from iorjax._host.input.convert import as_floats
from iorjax._runtime.batches import call_shape, in_calls
from iorjax._types import Count, Numbers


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


def on_present(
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
