"""A user's covariates as a matrix. A category gets a column for each level but its first."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from iorjax._host.input.convert import as_floats, is_duration, is_missing, numbered
from iorjax._messages import Argument, Message

MOST_LEVELS = 50
"""A column with more labels than this names units, or holds numbers that were read as text."""
Coding: TypeAlias = dict[str, list[Any] | None]
"""Each column's name, with its levels in order if it is a category."""
Levels: TypeAlias = Mapping[str, Sequence[Any]]


def columns_of(covariates: Any, names: list[str] | None = None) -> dict[str, Any]:
    """The columns of a data frame, a mapping or an array, by name. An array's may be given."""
    if isinstance(covariates, Mapping):
        return {str(name): column for name, column in covariates.items()}
    structured = getattr(getattr(covariates, "dtype", None), "names", None)
    labels = getattr(covariates, "column_names", structured)  # Arrow's, or NumPy's
    labels = getattr(covariates, "columns", None) if labels is None else labels
    if labels is not None:
        if len({str(label) for label in labels}) < len(labels):
            raise ValueError("covariates has two columns of the same name")
        return {str(label): covariates[label] for label in labels}
    if hasattr(covariates, "name") and hasattr(covariates, "dtype"):  # a series
        if names and set(names) <= set(map(str, getattr(covariates, "index", ()))):
            return columns_of(covariates.to_dict())  # a row of a frame
        return {names[0] if names else str(covariates.name or "column 0"): covariates}

    array = covariates if np.ma.isMaskedArray(covariates) else np.asarray(covariates)
    if array.dtype.kind in "US" and isinstance(covariates, list | tuple):
        array = np.asarray(covariates, object)  # NumPy has made text of any numbers too
    if array.ndim <= 1 and (names is None or len(names) == 1):
        array = array[..., None]
    names = names or [f"column {k}" for k in range(array.shape[-1])]
    if array.shape[-1:] != (len(names),):
        raise ValueError(f"covariates has shape {array.shape}; its last axis must be {len(names)}")
    return {name: array[..., k] for k, name in enumerate(names)}


def _is_number(label: object) -> bool:
    with suppress(ValueError):
        float(str(label).replace(",", "."))
        return True
    return False


def _levels(name: str, column: Any) -> tuple[list[Any], np.ndarray]:
    """A category's levels in order, and each unit's number among them, or NaN if it is blank."""
    labels, codes = numbered(name, column)
    levels = labels.tolist()
    polars = sys.modules.get("polars")
    if polars and isinstance(getattr(column, "dtype", None), polars.Enum):  # which has an order
        levels = [level for level in column.dtype.categories if level in levels]
    levels = [level for level in levels if str(level).strip()]
    places = [levels.index(label) if label in levels else np.nan for label in labels.tolist()]
    return levels, np.array([*places, np.nan])[np.nan_to_num(np.asarray(codes), nan=-1).astype(int)]


def is_category(column: Any) -> bool:
    """Whether a column holds text, or is declared to hold labels."""
    if any(kind in str(getattr(column, "dtype", "")).lower() for kind in ("categor", "enum")):
        return True
    values = np.asarray(column)
    if values.dtype == object:
        return any(isinstance(value, str | bytes) for value in values.flat)
    return values.dtype.kind in "UST"


def _numbers(name: str, column: Any) -> np.ndarray:
    if is_duration(column) or np.asarray(column).dtype.kind == "M":
        raise TypeError(
            f"{name} holds dates or durations, and a coefficient needs a unit; give plain numbers, "
            "such as a number of years"
        )
    return as_floats(name, column, truth_values=True).astype(float)


def lacking(name: str, column: Any) -> np.ndarray:
    """Which units have no value in a column."""
    if is_category(column):
        return np.isnan(_levels(name, column)[1])
    return np.isnan(_numbers(name, column))


def coding_of(columns: dict[str, Any], used: np.ndarray, declared: Levels) -> Coding:
    """How to code these columns. A category has the levels of the units that are `used`.

    Those that are `declared` keep that order, and may look like numbers.
    """
    coding: Coding = {}
    for name, column in columns.items():
        coding[name] = None
        if not is_category(column):
            continue
        levels, codes = _levels(name, column)
        levels = [levels[int(code)] for code in np.unique(codes[used])]
        words = [level for level in levels if not _is_number(level)]
        numbers = len(levels) - len(words)
        if name in declared:
            levels.sort(key={level: k for k, level in enumerate(declared[name])}.__getitem__)
        elif numbers > 10 and any(isinstance(level, str) for level in levels):
            example = (words or levels)[0]
            raise TypeError(
                f"{name} holds numbers as text, such as {example!r}; convert it first, for example "
                "with pandas.to_numeric"
            )
        if len(levels) > MOST_LEVELS:
            many = (
                f"{name} has {len(levels):,} labels, and a covariate may have {MOST_LEVELS}; if "
                "they name sets of units, give them as "
            )
            raise ValueError(Message(many, Argument("strata")))
        if len(levels) == 1:
            raise ValueError(f"{name} is {levels[0]!r} for every unit, so leave it out")
        coding[name] = levels
    return coding


def names_of(coding: Coding) -> tuple[str, ...]:
    """The name of each column of the matrix."""
    names = []
    for name, levels in coding.items():
        names += [name] if levels is None else [f"{name}={level}" for level in levels[1:]]
    return tuple(names)


def numbers_among(name: str, column: Any, levels: list[Any], used: Any = True) -> np.ndarray:
    """Each unit's number among some levels, or NaN if it has none. A new label is an error."""
    labels, codes = numbered(name, np.ma.atleast_1d(np.ma.asarray(column, object)))
    codes = np.nan_to_num(codes, nan=-1).astype(int).reshape(np.shape(column))
    place = {level: k for k, level in enumerate(levels)}
    numbers = np.array([*(place.get(label, np.nan) for label in labels.tolist()), np.nan])[codes]
    for code in np.unique(codes[np.isnan(numbers) & (codes >= 0) & used]):
        if not is_missing(labels[code]) and str(labels[code]).strip():
            known = ", ".join(map(repr, levels[:8])) + ", …" * (len(levels) > 8)
            raise ValueError(f"{name} holds {labels[code]!r}, and the data had only {known}")
    return numbers


def matrix_of(columns: dict[str, Any], coding: Coding, used: Any = True) -> np.ndarray:
    """The coded columns as ``(..., p)``, with NaN for what is missing."""
    coded = []
    for name, levels in coding.items():
        if name not in columns:
            raise ValueError(f"covariates lacks the column {name}")
        if levels is None:
            values = _numbers(name, columns[name])
            if (np.isinf(values) & used).any():
                raise ValueError(f"{name} holds an infinite value")
            coded.append(values)
        else:
            numbers = numbers_among(name, columns[name], levels, used)
            coded += [(numbers == k) + 0 * numbers for k in range(1, len(levels))]
    return np.stack(np.broadcast_arrays(*coded), axis=-1)
