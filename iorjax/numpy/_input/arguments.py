"""A user's arguments as a sample of numbers, checked row by row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iorjax import _checks as checks
from iorjax._core.cells import NEAR
from iorjax._core.family import Reference
from iorjax._core.sample import Sample, Ties
from iorjax._limits import MAX_FAILURES, MAX_SIZE, MAX_UNITS
from iorjax._messages import Argument, Message
from iorjax.numpy._input.axes import Axes, apply_nan_policy, as_rows, masked
from iorjax.numpy._input.convert import (
    as_events,
    as_floats,
    is_duration,
    is_single,
    unpack_censored,
)
from iorjax.numpy._input.kinds import Age, Lifetimes, Numbers
from iorjax.numpy._input.labels import aligned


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
    ties: str = "keep"
    rounding: str | None = None
    step: Age | None = None
    after: Numbers | None = None
    weights: Numbers | None = None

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
    unbounded: np.ndarray
    """Those among them whose interval has only its lower end."""
    spoiled: np.ndarray
    """Which samples' results are NaN."""
    durations: bool
    axes: Axes


def check_unit(name: str, value: object, numbers: np.ndarray, durations: bool) -> None:
    """Refuse ages that are not of the lifetimes' kind. Zero is the same in any unit."""
    if np.any(np.abs(numbers) > 0) and is_duration(value) != durations:
        raise TypeError(f"{name} and x must both be durations, or both plain numbers")


def one_age(name: str, value: object, durations: bool, wanted: str) -> np.ndarray:
    """One finite age, in the lifetimes' unit."""
    age = None if isinstance(value, str) else as_floats(name, value)
    if age is None or age.ndim or not np.isfinite(age) or (name == "step" and age <= 0):
        raise ValueError(Message(Argument(name), f" must be {wanted}, not {value!r}"))
    check_unit(name, value, age, durations)
    return age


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


def _weights(weights: np.ndarray, axes: Axes) -> np.ndarray:
    rule = "; a weight is a finite number from 0 up"
    wrong = ~((weights >= 0) & (weights < np.inf))
    _refuse(wrong, axes, "weights", lambda at: f" is {weights[at]:.15g}{rule}")
    return weights.astype(float, copy=False)


def _entries(sample: Sample[np.ndarray], entry: np.ndarray, axes: Axes) -> np.ndarray:
    """The entries, of which none may follow its exit. One that all but equals it, does."""
    times = sample.times
    ties = sample.ties
    _refuse(np.isinf(entry) & ~np.isnan(times), axes, "entry", lambda _: " is infinite")
    with np.errstate(invalid="ignore"):
        span = np.fmax.reduce(times, 1, keepdims=True) - np.fmin.reduce(entry, 1, keepdims=True)
        entry = np.where(
            np.abs(times - entry) <= NEAR * np.minimum(np.abs(entry), span), times, entry
        )

    def fault(at: tuple[int, int]) -> str:
        text = (
            f" is {entry[at]:.15g}, after that unit's exit at {times[at]:.15g}; both are ages, "
            "measured from when the unit was new"
        )
        unstated = ties.rounding in ("down", "nearest") and not ties.stated
        return (
            Message(text, "; if only the exit was rounded, give ", Argument("step"))
            if unstated
            else text
        )

    _refuse(entry > times + ties.reach(sample.step), axes, "entry", fault)
    return entry


def _lower_ends(
    sample: Sample[np.ndarray], after: np.ndarray, axes: Axes, signed: bool
) -> np.ndarray:
    """Where each failure's interval begins. Ages may be `signed` if the origin is not 0."""
    times = sample.times
    after = np.where(sample.flags()[0] & ~np.isnan(times), after, times)

    def backwards(at: tuple[int, int]) -> str:
        return (
            f" is {after[at]:.15g}, so that its interval ends before it starts, at {times[at]:.15g}"
        )

    _refuse(after > times + NEAR * np.abs(times), axes, "after", backwards)
    negative = " is negative; for a unit found failed at its first inspection, give 0"
    _refuse(
        (after < 0) & (after > -np.inf) & (times >= 0) & (not signed),
        axes,
        "after",
        lambda _: negative,
    )
    return np.where(after >= times - NEAR * np.abs(times), times, after)


def _columns(data: Arguments) -> dict[str, Any]:
    """The arguments that have a value for each row, paired by their labels."""
    columns = {k: getattr(data, k) for k in ("x", "event", "counts", "weights", "entry", "after")}
    columns = {name: value for name, value in columns.items() if value is not None or name == "x"}
    unpacked = unpack_censored(data.x)
    if unpacked is None:
        return aligned(columns, data.axis)
    for name in columns.keys() & {"event", "after"}:
        raise ValueError(f"x is CensoredData, which has its own events; leave {name}= out")
    if len(columns) > 1:
        raise ValueError(
            "CensoredData reorders its times, so counts, weights and entry need arrays"
        )
    if "after" in unpacked and (data.ties == "keep" or data.rounding or data.step is not None):
        raise ValueError(
            "x has left- or interval-censored values, so its times are neither exact nor rounded; "
            "the tests, fit and confidence_band take it, with no rounding, step or ties='keep'"
        )
    return unpacked


def read(data: Arguments, reference: Reference) -> tuple[Sample[np.ndarray], Given]:
    """Convert the arguments, broadcast them against ξ, and apply the ``nan_policy``.

    The sample is ``(samples, rows)``, in the order of the input. Its `units` are the counts, and
    a row that is left out has time NaN.
    """
    trim = checks.whole_number("trim", data.trim, 0, MAX_UNITS)
    given = _columns(data)
    ties = Ties.of(data.ties, data.rounding, data.step, given.get("after"))
    floats = {k: as_events(v) if k == "event" else as_floats(k, v) for k, v in given.items()}
    durations = is_duration(given["x"])
    for name in given.keys() & {"entry", "after"}:
        check_unit(name, given[name], np.nan_to_num(floats[name], neginf=0), durations)
    if "counts" in given and is_duration(given["counts"]):
        raise TypeError("counts must be whole numbers of units, not durations")
    if "weights" in given:
        ties.refuse_weights()
        if is_duration(given["weights"]):
            raise TypeError("weights must be plain numbers, not durations")
    step = (
        None if data.step is None else one_age("step", data.step, durations, "one positive number")
    )
    arrays, axes = as_rows(floats, data.axis, reference.shape)
    rows = dict(zip(floats, arrays, strict=True))
    times = rows["x"]
    entry = rows.get("entry")
    after = rows.get("after")
    if times.shape[1] > MAX_SIZE:
        raise ValueError(f"a sample may have at most {MAX_SIZE:,} values, not {times.shape[1]:,}")

    failed = rows["event"] == 1 if "event" in rows else None
    if after is not None and (endless := times == np.inf).any():  # still running at the lower end
        times = np.where(endless, after, times)
        failed = ~endless & (failed is None or failed)
    counts = _whole_counts(rows["counts"], failed, axes) if "counts" in rows else None
    weights = rows.get("weights")
    if weights is not None:
        weights = _weights(weights, axes)
        counts = (weights > 0) * (np.int32(1) if counts is None else counts)
        failed = np.ones(times.shape, bool) if failed is None else failed
    unknown = {name: np.isnan(rows[name]) for name in rows.keys() & {"event", "entry", "after"}}
    for name, absent in unknown.items():
        needed = name != "after" or failed is None or failed  # a censored unit has no interval
        times = np.where(absent & needed, np.nan, times)
    missing = np.isnan(times)
    if counts is not None:
        missing = missing & (counts > 0)
        times = np.where(counts > 0, times, np.nan)
    unexplained = missing
    if any(np.ma.isMaskedArray(value) for value in given.values()):
        masks = {k: np.broadcast_to(masked(v), floats[k].shape) for k, v in given.items()}
        unexplained = missing & ~np.any(as_rows(masks, data.axis, axes.leading)[0], axis=0)
    named = " or ".join(name for name in given if name not in ("counts", "weights"))
    spoiled = apply_nan_policy(data.nan_policy, unexplained, named)
    if axes.leading and missing.any():  # as in SciPy, an empty sample spoils no other
        spoiled |= np.isnan(times).all(axis=1)

    def units(marked: np.ndarray) -> np.ndarray:
        if not marked.any():  # which is much quicker than counting along short rows
            return np.zeros(len(marked), int)
        return np.count_nonzero(marked, 1) if counts is None else (counts * marked).sum(1)

    unbounded = (
        np.zeros((len(times), 1), bool) if after is None else np.isnan(rows["x"]) & ~np.isnan(after)
    )
    if reference.shape:
        xi = np.broadcast_to(reference.xi, axes.leading).reshape(-1, 1)
        reference = Reference(xi, reference.increasing)
    sample = Sample(times, times.shape[1], np.int32(trim), reference, failed, counts, ties)
    sample = sample._replace(step=None if step is None else np.float64(step), weights=weights)
    ages = given["x"], given.get("entry"), given.get("after"), data.step, data.start, data.origin
    if ties.spread and any(map(is_single, ages)):
        sample = sample._replace(noise=8 * np.finfo(np.float32).eps)
    if entry is not None:
        sample = sample._replace(entry=_entries(sample, entry, axes))
    if after is not None:
        signed = not (isinstance(data.origin, int | float) and data.origin == 0)
        sample = sample._replace(after=_lower_ends(sample, after, axes, signed))
    return sample, Given(units(missing), units(unbounded), spoiled, durations, axes)
