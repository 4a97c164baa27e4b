"""Python's many containers as float arrays, with NaN for whatever is missing."""

import datetime
import decimal
import numbers
import re
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

from iorjax._types import Lifetimes

_EXACT_INTEGERS = 2**53
"""A float64 holds every integer up to this one."""
_DURATION = datetime.timedelta | np.timedelta64
_SINGLE = re.compile(r"[Ff]loat32|\bfloat\b")
"""Finds float32 in the name of a type. Arrow calls float32 "float", and float64 "double"."""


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
    """Refuse a mix of durations and plain numbers. `durations` says which each value is."""
    if any(durations) and not all(durations):
        raise TypeError(f"{name} mixes durations with plain numbers, whose unit is unknown")


def is_missing(value: object) -> bool:
    """Whether a value is the marker that Python, NumPy's masks or pandas use for no value."""
    if value is None or value is np.ma.masked:
        return True
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def _from_objects(name: str, array: np.ndarray) -> np.ndarray:
    """An array of Python objects as floats, with durations in seconds."""
    values = array.ravel().tolist()
    present = [v for v in values if not is_missing(v)]
    first_of_each_type = {type(v): v for v in reversed(present)}
    for value in first_of_each_type.values():
        if isinstance(value, str | bytes):
            raise _text_error(name, value)
        if isinstance(value, datetime.date | datetime.time | np.datetime64):
            raise _date_error(name)
        if not isinstance(value, numbers.Real | decimal.Decimal | datetime.timedelta | np.bool_):
            raise TypeError(
                f"{name} must be an array of real numbers, not of {type(value).__name__}"
            )
    known = [v for v in present if v == v]  # NaN and NaT differ from themselves
    _check_one_unit(name, [isinstance(v, _DURATION) for v in known])

    def number(value: object) -> object:
        if is_missing(value):
            return np.nan
        if isinstance(value, datetime.timedelta):
            return value / datetime.timedelta(seconds=1)
        if isinstance(value, np.timedelta64):
            return _seconds(name, value)
        return value

    try:
        return np.array([number(v) for v in values], np.float64).reshape(array.shape)
    except OverflowError:
        raise ValueError(f"{name} holds an integer too large for a float") from None


def _seconds(name: str, durations: np.ndarray | np.timedelta64) -> np.ndarray | float:
    unit, _ = np.datetime_data(durations.dtype)
    if unit in ("Y", "M"):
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
    """The columns or rows that must be converted one by one, and the axis that they lie along.

    There are none unless some hold durations or dates, which would lose their units if joined.
    """
    polars = sys.modules.get("polars")
    if polars and isinstance(value, polars.Series) and value.dtype == polars.Struct:
        value = value.struct.unnest()
    if polars and isinstance(value, polars.DataFrame):
        timed = any(dtype.is_temporal() for dtype in value.dtypes)
        columns = value.get_columns() if timed else []
        return columns, 1
    if isinstance(value, list | tuple) and value and np.iterable(value[0]):
        timed = any(hasattr(row, "dtype") and np.asarray(row).dtype.kind in "mM" for row in value)
        rows = list(value) if timed else []
        return rows, 0
    return [], 0


def _exceeds_float64(integers: np.ndarray) -> bool:
    """Whether any of these integers is so large that float64 might round it."""
    if integers.size == 0:
        return False
    largest = max(int(integers.max()), -int(integers.min()))
    return largest > _EXACT_INTEGERS


def as_floats(name: str, value: Any, *, truth_values: bool = False) -> np.ndarray:
    """Real numbers or durations as an array of floats, with the durations in seconds.

    Integers that float64 would round are widened instead, so that an origin can be subtracted.
    Booleans are refused unless `truth_values` is set. `name` is the argument that errors name.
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
        unmasked = as_floats(name, data, truth_values=truth_values)
        return np.where(mask, np.nan, unmasked)
    array = _as_array(name, value)
    kind = array.dtype.kind
    if kind == "O":  # Python objects
        return _from_objects(name, array)
    if kind == "m":  # durations
        if isinstance(value, list | tuple):  # NumPy has made durations of any integers too
            return _from_objects(name, np.array(value, object))
        return np.asarray(_seconds(name, array))
    if kind == "M":
        raise _date_error(name)
    if kind in "UST":  # text
        if array.size == 0:
            return np.empty(array.shape)
        if isinstance(value, list | tuple):
            # NumPy has made text of the numbers too. This raises an error that quotes real text.
            _from_objects(name, np.array(value, object))
        raise _text_error(name, array.flat[0])
    if kind in "iu" and _exceeds_float64(array):
        return array.astype(np.longdouble)
    is_real = kind in "iuf" or jnp.issubdtype(array.dtype, jnp.floating)  # JAX adds bfloat16
    if is_real or (truth_values and kind == "b"):
        return array.astype(np.float64, copy=False)
    hint = "; truth values belong in event=" if kind == "b" else ""
    raise TypeError(f"{name} must be real numbers, not {array.dtype}{hint}")


def is_duration(value: object) -> bool:
    """Whether a value holds durations, which `as_floats` turns into seconds."""
    parts, _ = _parts(value)
    if parts:
        return any(map(is_duration, parts))
    array = np.asarray(value)
    if array.dtype != object:
        return array.dtype.kind == "m"
    return any(isinstance(item, _DURATION) for item in array.flat)


def _column_types(value: object) -> list[object]:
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
    return [getattr(value, "type", None)]  # Arrow's arrays


def is_single(value: object) -> bool:
    """Whether any of these numbers come in float32, and so have its rounding error."""
    kinds = _column_types(value)
    pandas = sys.modules.get("pandas")
    if pandas:
        kinds += [k.categories.dtype for k in kinds if isinstance(k, pandas.CategoricalDtype)]
    return any(_SINGLE.search(str(kind)) for kind in kinds)


def _is_blank(status: object) -> bool:
    """Whether a status is missing, NaN or empty text."""
    if isinstance(status, float):
        return bool(np.isnan(status))
    if isinstance(status, str | bytes):
        return not status.strip()
    return is_missing(status)


def _missing_status(event: object) -> str:
    """A caution about missing statuses to end an error, or no text if none is missing.

    The errors advise comparing the status with a failure's, and a missing status equals nothing.
    """
    values: list[object] = np.ma.asarray(event, object).ravel().tolist()
    count = sum(map(_is_blank, values))
    if not count:
        return ""
    return (
        f"; but the status is missing for {count:,} of the units, and a comparison can count "
        "those as censored, so leave them out first"
    )


def as_events(event: object, name: str = "event") -> np.ndarray:
    """The `event` argument as floats: 1 for a failure, 0 for a censored time, NaN if missing."""
    try:
        flags = as_floats(name, event, truth_values=True)
    except TypeError as error:
        reason = str(error).partition(";")[0]  # without its advice, which is about lifetimes
        raise TypeError(
            f"{name} must be true/false or 1/0, with true for a failure; compare it with the label "
            f"of a failure, as in {name}=(status == 'failed') ({reason})" + _missing_status(event)
        ) from None
    are_truth_values = isinstance(event, np.ndarray) and event.dtype == bool
    if not are_truth_values and ((flags != 0) & (flags != 1) & ~np.isnan(flags)).any():
        codes = np.unique(flags[~np.isnan(flags)])
        listed = ", ".join(f"{code:g}" for code in codes[:5])
        if len(codes) > 5:
            listed += ", …"
        coded_as_in_r = set(codes) <= {1, 2}
        cure = "if 2 marks a failure, as in R, pass" if coded_as_in_r else "pass a test, as in"
        raise ValueError(
            f"{name} must be true/false or 1/0, with 1 for a failure, but it holds {listed}; "
            f"{cure} {name}=(status == 2){_missing_status(flags)}"
        )
    return flags


def numbered(name: str, given: Any) -> tuple[np.ndarray, Any]:
    """The distinct labels in order, and each unit's number among them, or NaN if it has none."""
    pandas = sys.modules.get("pandas")
    # In a list of text, NumPy would turn NaN into text too.
    values = np.asarray(given, object if isinstance(given, list | tuple) else None)
    missing = np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else False
    if values.dtype == object:
        missing = missing | np.vectorize(lambda v: is_missing(v) or v != v, otypes=[bool])(values)
    else:
        missing = missing | (values != values)
    if pandas and isinstance(getattr(given, "dtype", None), pandas.CategoricalDtype):
        ordered = pandas.Categorical(given)  # which has an order of its own
        used, numbers = np.unique(ordered.codes[~missing], return_inverse=True)
        labels = np.asarray(ordered.categories)[used]
    else:
        try:
            labels, numbers = np.unique(values[~missing], return_inverse=True)
        except TypeError:
            raise TypeError(
                f"{name} mixes labels that cannot be sorted, such as numbers and text"
            ) from None
    codes = np.full(values.shape, np.nan)
    codes[~missing] = numbers
    if pandas and isinstance(given, pandas.Series | pandas.DataFrame):  # which pair by label
        return labels, type(given)(codes, *given.axes)
    return labels, codes


def unpack_censored(x: Lifetimes) -> dict[str, Any] | None:
    """SciPy's `CensoredData` as the arguments x, event and after, or None for any other x."""
    stats = sys.modules.get("scipy.stats")
    if stats is None or not isinstance(x, stats.CensoredData):
        return None
    # SciPy has no public way to read these.
    exact = x._uncensored
    left = x._left
    low, high = x._interval.T
    right = x._right
    times = np.concatenate([exact, left, high, right])
    failures = len(times) - len(right)
    columns = {"x": times, "event": np.arange(len(times)) < failures}
    if len(left) or len(low):
        never_seen = np.full(len(left), -np.inf)
        columns["after"] = np.concatenate([exact, never_seen, low, right])
    return columns
