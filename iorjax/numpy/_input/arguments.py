"""A user's arguments as a sample of numbers, checked row by row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iorjax import _checks as checks
from iorjax._core.family import Reference
from iorjax._core.sample import Sample
from iorjax._limits import MAX_FAILURES, MAX_SIZE, MAX_UNITS
from iorjax._messages import Message
from iorjax.numpy._input.axes import Axes, apply_nan_policy, as_rows, masked
from iorjax.numpy._input.convert import as_events, as_floats, is_duration, unpack_censored
from iorjax.numpy._input.kinds import Age, Lifetimes, Numbers
from iorjax.numpy._input.labels import aligned

NEAR = 1e-10
"""Times this close, relative to their size, differ only as 0.1 + 0.2 and 0.3 do."""


class Arguments(NamedTuple):
    """The arguments that describe samples, as they were given."""

    x: Lifetimes
    event: Numbers | None = None
    counts: Numbers | None = None
    entry: Numbers | None = None
    start: Age | None = None
    trim: int = 0
    origin: Age | str = 0
    axis: int | None = 0
    nan_policy: str = "propagate"

    @staticmethod
    def among(arguments: dict[str, Any]) -> "Arguments":
        """These arguments, from all those of a public function."""
        return Arguments(
            **{name: arguments[name] for name in Arguments._fields if name in arguments}
        )


class Given(NamedTuple):
    """What results must say of the input, beyond the sample that was made of it."""

    missing: np.ndarray
    """The units of each sample that have a missing value."""
    fleeting: np.ndarray
    """Those that leave as they enter."""
    spoiled: np.ndarray
    """Which samples' results are NaN."""
    durations: bool
    axes: Axes


def check_unit(name: str, value: object, numbers: np.ndarray, durations: bool) -> None:
    """Refuse ages that are not of the lifetimes' kind. Zero is the same in any unit."""
    if np.any(np.abs(numbers) > 0) and is_duration(value) != durations:
        raise TypeError(f"{name} and x must both be durations, or both plain numbers")


def _refuse(
    wrong: np.ndarray, axes: Axes, name: str, fault: Callable[[tuple[int, int]], str]
) -> None:
    """Name the first wrong row. `fault` makes the rest of the sentence from its index."""
    for sample, row in np.argwhere(wrong)[:1]:
        others = np.count_nonzero(wrong) - 1
        where = f"row {row} (counting from 0{f', and {others:,} more' if others else ''}) of "
        raise ValueError(Message(where, axes.name(name, sample), fault((sample, row))))


def _whole_counts(counts: np.ndarray, failed: np.ndarray | None, axes: Axes) -> np.ndarray:
    rule = "; a count is a whole number of units, from 0 up"
    _refuse(np.isnan(counts), axes, "counts", lambda _: f" is missing{rule}")
    wrong = (counts < 0) | (counts != np.floor(counts)) | np.isinf(counts)
    _refuse(wrong, axes, "counts", lambda at: f" is {counts[at]:.15g}{rule}")
    failures = counts if failed is None else counts * failed

    def limit(what: str, values: np.ndarray, most: int) -> None:
        over = np.cumsum(values, axis=1) > most
        fault = f" takes the sample past the limit of {most:,} {what}"
        _refuse(over & (np.cumsum(over, axis=1) == 1), axes, "counts", lambda _: fault)

    limit("failures", failures, MAX_FAILURES)
    limit("units", counts, MAX_UNITS)
    return counts.astype(np.int32)


def _fleeting(times: np.ndarray, entry: np.ndarray, axes: Axes) -> np.ndarray:
    """Which units leave as they enter. None may leave before."""
    _refuse(np.isinf(entry) & ~np.isnan(times), axes, "entry", lambda _: " is infinite")
    with np.errstate(invalid="ignore"):
        span = np.fmax.reduce(times, 1, keepdims=True) - np.fmin.reduce(entry, 1, keepdims=True)
        level = np.abs(times - entry) <= NEAR * np.minimum(np.abs(entry), span)

    def fault(at: tuple[int, int]) -> str:
        return (
            f" is {entry[at]:.15g}, after that unit's exit at {times[at]:.15g}; both are ages, "
            "measured from when the unit was new"
        )

    _refuse((entry > times) & ~level, axes, "entry", fault)
    return level


def read(
    data: Arguments, reference: Reference
) -> tuple[Sample[np.ndarray], np.ndarray | None, Given]:
    """Convert the arguments, broadcast them against ξ, and apply the ``nan_policy``.

    The sample and its entries are ``(samples, rows)``, in the order of the input. Its `units` are
    the counts, and a row that is left out has time NaN.
    """
    trim = checks.whole_number("trim", data.trim, 0, MAX_UNITS)
    x, event = unpack_censored(data.x, data.event)
    others = {"event": event, "counts": data.counts, "entry": data.entry}
    if x is not data.x and not (data.counts is None and data.entry is None):
        raise ValueError("CensoredData reorders its times, so counts= and entry= need arrays")
    given = aligned({"x": x} | {k: v for k, v in others.items() if v is not None}, data.axis)
    floats = {k: as_events(v) if k == "event" else as_floats(k, v) for k, v in given.items()}
    durations = is_duration(given["x"])
    if "entry" in given:
        check_unit("entry", given["entry"], floats["entry"], durations)
    if "counts" in given and is_duration(given["counts"]):
        raise TypeError("counts must be whole numbers of units, not durations")
    arrays, axes = as_rows(floats, data.axis, reference.shape)
    rows = dict(zip(floats, arrays, strict=True))
    times, entry = rows["x"], rows.get("entry")
    if times.shape[1] > MAX_SIZE:
        raise ValueError(f"a sample may have at most {MAX_SIZE:,} values, not {times.shape[1]:,}")

    failed = rows["event"] == 1 if "event" in rows else None
    counts = _whole_counts(rows["counts"], failed, axes) if "counts" in rows else None
    for name in {"event", "entry"} & rows.keys():
        times = np.where(np.isnan(rows[name]), np.nan, times)
    missing = np.isnan(times)
    if counts is not None:
        missing, times = missing & (counts > 0), np.where(counts > 0, times, np.nan)
    unexplained = missing
    if any(np.ma.isMaskedArray(value) for value in given.values()):
        masks = {k: np.broadcast_to(masked(v), floats[k].shape) for k, v in given.items()}
        unexplained = missing & ~np.any(as_rows(masks, data.axis, axes.leading)[0], axis=0)
    named = " or ".join(name for name in given if name != "counts")
    spoiled = apply_nan_policy(data.nan_policy, unexplained, named)

    def units(marked: np.ndarray) -> np.ndarray:
        if not marked.any():
            return np.zeros(len(marked), int)
        return np.count_nonzero(marked, 1) if counts is None else (counts * marked).sum(1)

    if axes.leading and missing.any():  # as in SciPy, an empty sample spoils no other
        spoiled |= np.isnan(times).all(axis=1)
    fleeting = np.zeros((len(times), 1), bool)
    if entry is not None:
        fleeting = _fleeting(times, entry, axes)
        times = np.where(fleeting, np.nan, times)
    if reference.shape:
        xi = np.broadcast_to(reference.xi, axes.leading).reshape(-1, 1)
        reference = Reference(xi, reference.increasing)
    sample = Sample(times, times.shape[1], np.int32(trim), reference, failed, counts)
    return sample, entry, Given(units(missing), units(fleeting), spoiled, durations, axes)
