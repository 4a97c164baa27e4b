"""How a user's arrays line up: by SciPy's ``axis`` and ``nan_policy``, and by pandas' labels."""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from iorjax import _checks as checks
from iorjax._choices import NanPolicy
from iorjax._messages import Argument, Message

if TYPE_CHECKING:  # pandas is optional
    from pandas import Index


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
        return rows if self.axis in (None, -1) else np.moveaxis(rows, -1, self.axis)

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


def _read_only(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """``np.broadcast_to``, through which nobody can change a user's array, but sooner."""
    if array.shape != shape:
        return np.broadcast_to(array, shape)
    view = array.view()
    view.setflags(write=False)
    return view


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
    shape = max((a.shape for a in moved), key=len)
    samples = shape[:-1]
    n = shape[-1]
    try:
        leading = np.broadcast_shapes(samples, batch) if batch else samples
    except ValueError:
        raise ValueError(
            f"xi has shape {batch}, which does not broadcast against the samples', {samples}"
        ) from None
    rows = [_read_only(a, (*leading, n)).reshape(-1, n) for a in moved]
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


def _places(name: str, labels: "Index", first: str, wanted: "Index", kind: str) -> np.ndarray:
    """Where each `wanted` label, of the argument `first`, is among the `labels` of `name`.

    `kind` is "row" or "column". If the labels cannot be paired, the error says why.
    """
    cure = f"to pair them by position, pass {name}.to_numpy()"
    alike = labels.nlevels == wanted.nlevels and len(labels) == len(wanted)
    if alike and labels.is_unique and wanted.is_unique:
        places = labels.get_indexer(wanted)
        if (places >= 0).all():
            return places
    own = labels.to_flat_index().astype(object)
    theirs = wanted.to_flat_index().astype(object)
    only_theirs = theirs[~theirs.isin(own)]
    only_own = own[~own.isin(theirs)]
    for holder, extra in ((first, only_theirs), (name, only_own)):
        if len(extra):
            raise ValueError(
                f"{name} and {first} have different {kind} labels: only {holder} has "
                f"{extra[0]!r}; select the same {kind}s of both or, {cure}"
            )
    raise ValueError(
        f"{name} and {first} have repeated {kind} labels, and not in the same order, so they "
        f"cannot be matched; make the labels unique or, {cure}"
    )


def aligned(given: dict[str, Any], axis: int | None = 0) -> dict[str, Any]:
    """The arguments, with each pandas object in the order of the first one's labels.

    A series lies along the `axis` of a frame. Whatever has no labels is paired by position.
    """
    pandas = sys.modules.get("pandas")
    result = dict(given)
    if pandas is None:
        return result
    has_frame = any(isinstance(value, pandas.DataFrame) for value in given.values())
    series_kind = "column" if has_frame and axis in (1, -1) else "row"
    # For rows and for columns, the first argument that has such labels, and those labels.
    leaders: dict[str, tuple[str, Index]] = {}
    for name, value in given.items():
        if not isinstance(value, pandas.Series | pandas.DataFrame):
            continue
        kinds = [series_kind] if value.ndim == 1 else ["row", "column"]
        for own_axis, kind in enumerate(kinds):
            labels = value.axes[own_axis]
            first, wanted = leaders.setdefault(kind, (name, labels))
            if not labels.equals(wanted):
                places = _places(name, labels, first, wanted, kind)
                result[name] = result[name].take(places, axis=own_axis)
    return result
