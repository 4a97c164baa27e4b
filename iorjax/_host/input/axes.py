"""SciPy's ``axis``, ``nan_policy`` and ``keepdims``."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from iorjax import _checks as checks
from iorjax._choices import NanPolicy
from iorjax._messages import Argument, Message


class Axes(NamedTuple):
    """Where the samples lay in the input, so that results can be put back."""

    leading: tuple[int, ...]
    """The shape of the batch of samples."""
    axis: int | None
    """The axis along a sample, counted from the end, or None if the input was flattened."""
    ndim: int

    def reduced(self, values: np.ndarray, keepdims: bool = False) -> Any:
        """One value for each sample, as a scalar if there is one sample."""
        values = values.reshape(self.leading)
        if not checks.flag("keepdims", keepdims):
            return values[()]
        if self.axis is None:
            return values.reshape(self.leading + (1,) * self.ndim)
        return np.expand_dims(values, self.axis)

    def restored(self, rows: np.ndarray) -> np.ndarray:
        """A row for each sample, along the input's axis."""
        rows = rows.reshape(*self.leading, rows.shape[-1])
        return rows if self.axis is None else np.moveaxis(rows, -1, self.axis)

    def name(self, name: str, sample: int) -> str:
        """How a message refers to one of the samples."""
        if not self.leading:
            return Message(Argument(name))
        index = ", ".join(str(i) for i in np.unravel_index(sample, self.leading))
        return f"sample {index} of {name}"


def _axis_last(array: np.ndarray, axis: int | None) -> np.ndarray:
    if axis is None or array.ndim == 1:
        return array.ravel()
    return np.moveaxis(array, axis, -1)


def as_rows(
    arrays: dict[str, np.ndarray], axis: int | None, batch: tuple[int, ...] = ()
) -> tuple[list[np.ndarray], Axes]:
    """Arrays as ``(samples, n)``, broadcast to `batch`. A vector goes with every sample."""
    main_name = max(arrays, key=lambda name: arrays[name].ndim)
    main = arrays[main_name]
    for name, array in arrays.items():
        if array.ndim == 0:
            raise ValueError(f"{name} is a single value; give a sequence")
        if array.size == 0:
            raise ValueError(f"{name} is empty")
    if axis is not None:
        axis = checks.whole_number("axis", axis, -(2**31))
        axis = normalize_axis_index(axis, main.ndim) - main.ndim
    for name, array in arrays.items():
        is_shared_vector = axis is not None and array.shape == (main.shape[axis],)
        if array.shape != main.shape and not is_shared_vector:
            raise ValueError(
                f"{name} has shape {array.shape} but {main_name} has shape {main.shape}; they "
                "must have the same length, with one entry for each observation"
            )
    moved = [_axis_last(array, axis) for array in arrays.values()]
    shape = np.broadcast_shapes(*(a.shape for a in moved))
    samples = shape[:-1]
    n = shape[-1]
    try:
        leading = np.broadcast_shapes(samples, batch)
    except ValueError:
        raise ValueError(
            f"xi has shape {batch}, which does not broadcast against the samples', {samples}"
        ) from None
    rows = [np.broadcast_to(a, (*leading, n)).reshape(-1, n) for a in moved]
    return rows, Axes(leading, axis, main.ndim)


def apply_nan_policy(nan_policy: NanPolicy, missing: np.ndarray, name: str) -> np.ndarray:
    """Which samples' results are NaN because of these missing values."""
    checks.one_of("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    if not missing.any():  # which is much quicker than looking along short rows
        return np.zeros(missing.shape[:-1], bool)
    if nan_policy == "raise":
        raise ValueError(
            f"{name} has {np.count_nonzero(missing):,} missing values (NaN); remove them, or pass "
            "nan_policy='omit'"
        )
    return np.asarray(missing.any(axis=-1) & (nan_policy == "propagate"))


def masked(value: object) -> np.ndarray:
    """What a masked array hides. As in SciPy, that is left out under any ``nan_policy``."""
    return np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else np.zeros((), bool)
