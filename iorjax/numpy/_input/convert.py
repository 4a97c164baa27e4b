"""Python's many containers as float arrays, with NaN for whatever is missing."""

import datetime
import decimal
import numbers
import re
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

from iorjax.numpy._input.kinds import Lifetimes

_EXACT_INTEGERS = 2**53
_DURATION = datetime.timedelta | np.timedelta64
_SINGLE = re.compile(r"[Ff]loat32|\bfloat\b")
"""In the name of a type. Arrow calls float32 "float", and float64 "double"."""


def _text_error(name: str, example: object) -> TypeError:
    return TypeError(
        f"{name} holds text, such as {str(example)!r}, not numbers; convert it first, for example "
        "with pandas.to_numeric"
    )


def _date_error(name: str) -> TypeError:
    return TypeError(
        f"{name} holds dates, not lifetimes; subtract each unit's start, as in failed - installed"
    )


def _check_one_unit(name: str, durations: list[bool]) -> None:
    if any(durations) and not all(durations):
        raise TypeError(f"{name} mixes durations with plain numbers, whose unit is unknown")


def _is_missing(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    missing = (None, np.ma.masked) + ((pandas.NA, pandas.NaT) if pandas else ())
    return any(value is marker for marker in missing)


def _from_objects(name: str, array: np.ndarray) -> np.ndarray:
    """A typed array from one of Python objects."""
    values = array.ravel().tolist()
    present = [v for v in values if not _is_missing(v)]
    for value in {type(v): v for v in reversed(present)}.values():
        if isinstance(value, str | bytes):
            raise _text_error(name, value)
        if isinstance(value, datetime.date | datetime.time | np.datetime64):
            raise _date_error(name)
        if not isinstance(value, numbers.Real | decimal.Decimal | datetime.timedelta | np.bool_):
            raise TypeError(
                f"{name} must be an array of real numbers, not of {type(value).__name__}"
            )
    _check_one_unit(name, [isinstance(v, _DURATION) for v in present if v == v])

    def number(value: object) -> object:
        if _is_missing(value):
            return np.nan
        if isinstance(value, datetime.timedelta):
            return value / datetime.timedelta(seconds=1)
        return _seconds(name, value) if isinstance(value, np.timedelta64) else value

    try:
        return np.array([number(v) for v in values], np.float64).reshape(array.shape)
    except OverflowError:
        raise ValueError(f"{name} holds an integer too large for a float") from None


def _seconds(name: str, durations: Any) -> Any:
    if np.datetime_data(durations.dtype)[0] in ("Y", "M"):
        raise TypeError(f"{name} is in months or years, which vary in length; use days or numbers")
    return durations / np.timedelta64(1, "s")


def _as_array(name: str, value: object) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} is ragged; give samples of one length, padded with NaN, and nan_policy='omit'"
        ) from None


def _parts(value: object) -> tuple[list[object], int]:
    """The columns or rows that would lose their units if joined as they are, and their axis."""
    polars = sys.modules.get("polars")
    if polars and isinstance(value, polars.Series) and value.dtype == polars.Struct:
        value = value.struct.unnest()
    if polars and isinstance(value, polars.DataFrame):
        timed = any(dtype.is_temporal() for dtype in value.dtypes)
        return value.get_columns() if timed else [], 1
    if isinstance(value, list | tuple) and value and np.iterable(value[0]):
        timed = any(hasattr(row, "dtype") and np.asarray(row).dtype.kind in "mM" for row in value)
        return list(value) if timed else [], 0
    return [], 0


def as_floats(name: str, value: Any, *, truth_values: bool = False) -> np.ndarray:
    """Real numbers or durations, the latter in seconds.

    Integers that float64 would round are widened instead, so that an origin can be subtracted.
    """
    parts, axis = _parts(value)
    if parts:
        floats = [as_floats(name, part, truth_values=truth_values) for part in parts]
        filled = [part for part, a in zip(parts, floats, strict=True) if not np.isnan(a).all()]
        _check_one_unit(name, [is_duration(part) for part in filled])
        return _as_array(name, floats).swapaxes(0, axis)
    if isinstance(value, list | tuple) and value and np.ma.isMaskedArray(value[0]):
        value = [as_floats(name, part, truth_values=truth_values) for part in value]
    if np.ma.isMaskedArray(value):
        mask = np.ma.getmaskarray(value)
        data = np.where(mask, np.nan, value.data) if value.dtype == object else value.data
        return np.where(mask, np.nan, as_floats(name, data, truth_values=truth_values))
    array = _as_array(name, value)
    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(name, array)
    if kind == "m":
        if isinstance(value, list | tuple):  # NumPy has made durations of any integers too
            return _from_objects(name, np.array(value, object))
        return np.asarray(_seconds(name, array))
    if kind == "M":
        raise _date_error(name)
    if kind in "UST":
        if array.size == 0:
            return np.empty(array.shape)
        if isinstance(value, list | tuple):  # NumPy has made text of the numbers too
            _from_objects(name, np.array(value, object))
        raise _text_error(name, array.flat[0])
    if kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > _EXACT_INTEGERS:
        return array.astype(np.longdouble)
    if kind in "iuf" or jnp.issubdtype(array.dtype, jnp.floating) or (truth_values and kind == "b"):
        return array.astype(np.float64, copy=False)
    hint = "; truth values belong in event=" if kind == "b" else ""
    raise TypeError(f"{name} must be real numbers, not {array.dtype}{hint}")


def is_duration(value: object) -> bool:
    """Whether `as_floats` takes this in seconds."""
    if parts := _parts(value)[0]:
        return any(map(is_duration, parts))
    array = np.asarray(value)
    if array.dtype != object:
        return array.dtype.kind == "m"
    return any(isinstance(item, _DURATION) for item in array.flat)


def _column_types(value: Any) -> list[object]:
    """The type of each column, or of each item in a list, as its own library names it."""
    if isinstance(value, list | tuple):
        one_of_each = {type(item): item for item in value}.values()
        return [kind for item in one_of_each for kind in _column_types(item)]
    if hasattr(value, "dtype"):  # NumPy, JAX, or a series
        return [value.dtype]
    if hasattr(value, "dtypes"):  # a data frame
        return list(value.dtypes)
    if hasattr(value, "schema"):  # Arrow's tables
        return list(value.schema.types)
    return [getattr(value, "type", None)]  # and its arrays


def is_single(value: object) -> bool:
    """Whether any of these numbers come in float32, and so have its rounding error."""
    kinds = _column_types(value)
    pandas = sys.modules.get("pandas")
    if pandas:
        kinds += [k.categories.dtype for k in kinds if isinstance(k, pandas.CategoricalDtype)]
    return any(_SINGLE.search(str(kind)) for kind in kinds)


def _missing_status(event: object) -> str:
    """A caution to follow the advice to compare, since a missing status equals nothing."""
    values: list[object] = np.ma.asarray(event, object).ravel().tolist()
    count = sum(
        _is_missing(v)
        or (isinstance(v, float) and np.isnan(v))
        or (isinstance(v, str | bytes) and not v.strip())
        for v in values
    )
    caution = (
        f"; but the status is missing for {count:,} of the units, and a comparison can count "
        "those as censored, so leave them out first"
    )
    return caution if count else ""


def as_events(event: object) -> np.ndarray:
    """1 for a failure and 0 for a censored time."""
    try:
        flags = as_floats("event", event, truth_values=True)
    except TypeError as error:
        raise TypeError(
            f"event must be true/false or 1/0, with true for a failure; compare it with the label "
            f"of a failure, as in event=(status == 'failed') ({str(error).partition(';')[0]})"
            + _missing_status(event)
        ) from None
    if ((flags != 0) & (flags != 1) & ~np.isnan(flags)).any():
        codes = np.unique(flags[~np.isnan(flags)])
        listed = ", ".join(f"{code:g}" for code in codes[:5]) + (", …" if len(codes) > 5 else "")
        cure = (
            "if 2 marks a failure, as in R, pass" if set(codes) <= {1, 2} else "pass a test, as in"
        )
        raise ValueError(
            f"event must be true/false or 1/0, with 1 for a failure, but it holds {listed}; "
            f"{cure} event=(status == 2){_missing_status(flags)}"
        )
    return flags


def unpack_censored(x: Lifetimes) -> dict[str, Any] | None:
    """The arguments that say what SciPy's `CensoredData` does, or None if x is something else."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not isinstance(x, stats.CensoredData):
        return None
    # SciPy has no public way to read these.
    exact = x._uncensored
    left = x._left
    low, high = x._interval.T
    right = x._right
    times = np.concatenate([exact, left, high, right])
    columns = {"x": times, "event": np.arange(len(times)) < len(times) - len(right)}
    if len(left) + len(low):
        columns["after"] = np.concatenate([exact, np.full(len(left), -np.inf), low, right])
    return columns
