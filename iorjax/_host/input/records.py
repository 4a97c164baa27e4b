"""A user's arguments as the core's `Records`, with the rows that have missing values marked.

Until `read` returns them, the arrays are ``(samples, rows)``. An error names the first wrong row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax._choices import MAX_FAILURES, MAX_SIZE, MAX_UNITS
from iorjax._host.input.arguments import Arguments, check_unit, one_age
from iorjax._host.input.axes import Axes, apply_nan_policy, as_rows, masked
from iorjax._host.input.convert import as_events, as_floats, is_duration, is_single, numbered
from iorjax._laws.family import Reference
from iorjax._messages import Argument, Message
from iorjax._samples.prepare.records import NEAR, Records
from iorjax._samples.sample import Ties
from iorjax._types import T

Index = tuple[int, int]


class Given(NamedTuple):
    """What results must say of the input, beyond the sample that was made of it."""

    missing: np.ndarray
    """How many units of each sample have a missing value."""
    unbounded: np.ndarray
    """How many of the missing units have the lower end of an interval, and no upper end."""
    spoiled: np.ndarray
    """Which samples' results are NaN."""
    durations: bool
    axes: Axes


def transposed(record: T) -> T:
    """A record of ``(samples, rows)`` arrays as one of ``(rows, lanes)``, or the reverse."""
    return jax.tree.map(lambda a: a.T if hasattr(a, "T") else np.asarray(a), record)


def read(data: Arguments, reference: Reference) -> tuple[Records[np.ndarray], Given]:
    """Convert the arguments, broadcast them against ξ, and apply the ``nan_policy``.

    The records are ``(rows, lanes)``, in the order of the input. Their `units` are the counts, and
    a row that is left out has the time NaN.
    """
    trim = checks.whole_number("trim", data.trim, 0, MAX_UNITS)
    columns = data.columns()
    ties = data.recorded(columns.get("after"))
    if "weights" in columns:
        ties.refuse_weights(data.for_likelihood)
    floats = _converted(columns)
    durations = is_duration(columns["x"])
    step = None
    if data.step is not None:
        step = np.float64(one_age("step", data.step, durations, "one positive number"))
    arrays, axes = as_rows(floats, data.axis, reference.shape)
    rows = dict(zip(floats, arrays, strict=True))

    times, failed = _exits(rows)
    if "competing" in rows:
        failed = _of_any_cause(rows, axes)
    counts = None
    if "counts" in rows:
        counts = _whole_counts(rows["counts"], failed, axes)
    weights = None
    if "weights" in rows:
        weights = _legal_weights(rows["weights"], axes)
        counts = (weights > 0) * (np.int32(1) if counts is None else counts)
        failed = np.ones(times.shape, bool) if failed is None else failed

    times, missing = _without_missing(rows, times, failed, counts)
    spoiled = _spoiled(data, columns, floats, missing, axes)
    if axes.leading and missing.any():  # as in SciPy, an empty sample spoils no other
        spoiled |= np.isnan(times).all(axis=1)
    unbounded = np.zeros((len(times), 1), bool)
    entry = rows.get("entry")
    after = rows.get("after")
    if entry is not None:
        entry = _legal_entries(entry, times, ties, step, axes)
    log_risk = rows.get("log_risk")
    if log_risk is not None:
        log_risk = _legal_risks(log_risk, times, axes)
    if after is not None:
        unbounded = np.isnan(rows["x"]) & ~np.isnan(after)
        signed = not (isinstance(data.origin, int | float) and data.origin == 0)
        after = _lower_ends(after, times, failed, axes, signed)

    if reference.shape:
        xi = np.broadcast_to(reference.xi, axes.leading).reshape(-1, 1)
        reference = Reference(xi, reference.increasing)
    records = Records(
        times=times,
        size=times.shape[1],
        trim=np.int32(trim),
        reference=reference,
        ties=ties,
        failed=failed,
        units=counts,
        weights=weights,
        log_risk=log_risk,
        groups=_codes(rows.get("groups", rows.get("competing"))),
        strata=_codes(rows.get("strata")),
        entry=entry,
        after=after,
        step=step,
        noise=_float32_error(data, columns) if ties.spread else None,
    )
    given = Given(_units(missing, counts), _units(unbounded, counts), spoiled, durations, axes)
    return transposed(records), given


def _converted(columns: dict[str, Any]) -> dict[str, np.ndarray]:
    """The columns as floats, if their units go together."""
    floats = {}
    for name, column in columns.items():
        if name == "strata":
            floats[name] = np.asarray(numbered(name, column)[1])
        elif name in ("event", "competing"):
            floats[name] = as_events(column, name)
        else:
            floats[name] = as_floats(name, column)
    durations = is_duration(columns["x"])
    for name in ("entry", "after"):
        if name in columns:
            check_unit(name, columns[name], np.nan_to_num(floats[name], neginf=0), durations)
    if "counts" in columns and is_duration(columns["counts"]):
        raise TypeError("counts must be whole numbers of units, not durations")
    for name in ("weights", "log_risk"):
        if name in columns and is_duration(columns[name]):
            raise TypeError(f"{name} must be plain numbers, not durations")
    return floats


def _codes(numbers: np.ndarray | None) -> np.ndarray | None:
    """The numbers of labels as integers. A row that lacks one is left out, so any will do there."""
    return None if numbers is None else np.nan_to_num(numbers).astype(np.int32)


def _exits(rows: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
    """Each unit's last age, and whether it failed then. An endless interval is a censored time."""
    times = rows["x"]
    if times.shape[1] > MAX_SIZE:
        raise ValueError(f"a sample may have at most {MAX_SIZE:,} values, not {times.shape[1]:,}")
    failed = rows["event"] == 1 if "event" in rows else None
    if "after" not in rows:
        return times, failed
    endless = times == np.inf
    if endless.any():
        times = np.where(endless, rows["after"], times)
        failed = ~endless if failed is None else failed & ~endless
    return times, failed


def _of_any_cause(rows: dict[str, np.ndarray], axes: Axes) -> np.ndarray:
    """Which units failed of either kind of cause. The records' `groups` tell the kinds apart."""
    own, others = rows["event"] == 1, rows["competing"] == 1
    _refuse(own & others, axes, "competing", " is true, and so is event; a unit fails only once")
    return own | others


def _without_missing(
    rows: dict[str, np.ndarray],
    times: np.ndarray,
    failed: np.ndarray | None,
    counts: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The times with NaN in each row that is left out, and the rows that lack a value."""
    for name in rows.keys() & {
        "event",
        "competing",
        "entry",
        "after",
        "log_risk",
        "groups",
        "strata",
        "covariates",
    }:
        unknown = np.isnan(rows[name])
        if name == "after" and failed is not None:  # a censored unit has no interval
            unknown &= failed
        if unknown.any():
            times = np.where(unknown, np.nan, times)
    missing = np.isnan(times)
    if counts is None:
        return times, missing
    return np.where(counts > 0, times, np.nan), missing & (counts > 0)


def _spoiled(
    data: Arguments,
    columns: dict[str, Any],
    floats: dict[str, np.ndarray],
    missing: np.ndarray,
    axes: Axes,
) -> np.ndarray:
    """The samples whose results the ``nan_policy`` makes NaN. A masked value never does that."""
    if any(np.ma.isMaskedArray(column) for column in columns.values()):
        masks = {k: np.broadcast_to(masked(v), floats[k].shape) for k, v in columns.items()}
        mask_rows, _ = as_rows(masks, data.axis, axes.leading)
        missing = missing & ~np.any(mask_rows, axis=0)
    names = " or ".join(name for name in columns if name not in ("counts", "weights", "covariates"))
    return apply_nan_policy(data.nan_policy, missing, names)


def _units(marked: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """How many units each sample has in the marked rows."""
    if not marked.any():  # which is much quicker than counting along short rows
        return np.zeros(len(marked), int)
    return np.count_nonzero(marked, 1) if counts is None else (counts * marked).sum(1)


def _float32_error(data: Arguments, columns: dict[str, Any]) -> np.float32 | None:
    """The relative error of the ages, if any of them came in float32."""
    ages = [columns.get(name) for name in ("x", "entry", "after")]
    ages += [data.step, data.start, data.origin]
    return 8 * np.finfo(np.float32).eps if any(map(is_single, ages)) else None


def _refuse(wrong: np.ndarray, axes: Axes, name: str, fault: str | Callable[[Index], str]) -> None:
    """Raise an error if any row is wrong. `fault` ends the sentence, or does so given its index."""
    if not wrong.any():
        return
    sample, row = np.argwhere(wrong)[0]
    others = np.count_nonzero(wrong) - 1
    more = f", and {others:,} more" if others else ""
    ending = fault if isinstance(fault, str) else fault((sample, row))
    raise ValueError(
        Message(f"row {row} (counting from 0{more}) of ", axes.name(name, sample), ending)
    )


def _whole_counts(counts: np.ndarray, failed: np.ndarray | None, axes: Axes) -> np.ndarray:
    """The counts as integers, if they are whole and add up to no more than the limits."""
    rule = "; a count is a whole number of units, from 0 up"
    _refuse(np.isnan(counts), axes, "counts", f" is missing{rule}")
    wrong = (counts < 0) | (counts != np.floor(counts)) | np.isinf(counts)
    _refuse(wrong, axes, "counts", lambda at: f" is {counts[at]:.15g}{rule}")

    failures = counts if failed is None else counts * failed
    for what, values, most in [("failures", failures, MAX_FAILURES), ("units", counts, MAX_UNITS)]:
        over = np.cumsum(values, axis=1) > most
        first_over = over & (np.cumsum(over, axis=1) == 1)
        _refuse(first_over, axes, "counts", f" takes the sample past the limit of {most:,} {what}")
    return counts.astype(np.int32)


def _legal_weights(weights: np.ndarray, axes: Axes) -> np.ndarray:
    """The weights as float64, if they are finite and not negative."""
    rule = "; a weight is a finite number from 0 up"
    wrong = ~((weights >= 0) & (weights < np.inf))
    _refuse(wrong, axes, "weights", lambda at: f" is {weights[at]:.15g}{rule}")
    return weights.astype(float, copy=False)


def _legal_risks(log_risk: np.ndarray, times: np.ndarray, axes: Axes) -> np.ndarray:
    """The logarithms of the risks as float64, if they are finite in the rows that are used."""
    _refuse(np.isinf(log_risk) & ~np.isnan(times), axes, "log_risk", " is infinite")
    return log_risk.astype(float, copy=False)


def _legal_entries(
    entry: np.ndarray, times: np.ndarray, ties: Ties, step: np.float64 | None, axes: Axes
) -> np.ndarray:
    """The entries, if none follows its exit. One that all but equals its exit is made equal."""
    _refuse(np.isinf(entry) & ~np.isnan(times), axes, "entry", " is infinite")
    with np.errstate(invalid="ignore"):
        span = np.fmax.reduce(times, 1, keepdims=True) - np.fmin.reduce(entry, 1, keepdims=True)
        near = np.abs(times - entry) <= NEAR * np.minimum(np.abs(entry), span)
    entry = np.where(near, times, entry)

    def fault(at: Index) -> str:
        text = (
            f" is {entry[at]:.15g}, after that unit's exit at {times[at]:.15g}; both are ages, "
            "measured from when the unit was new"
        )
        if ties.rounding in ("down", "nearest") and not ties.stated:
            return Message(text, "; if only the exit was rounded, give ", Argument("step"))
        return text

    _refuse(entry > times + ties.reach(step), axes, "entry", fault)
    return entry


def _lower_ends(
    after: np.ndarray, times: np.ndarray, failed: np.ndarray | None, axes: Axes, signed: bool
) -> np.ndarray:
    """Where each failure's interval begins. Ages may be `signed` if the origin is not 0."""
    has_interval = ~np.isnan(times) if failed is None else failed & ~np.isnan(times)
    after = np.where(has_interval, after, times)

    def backwards(at: Index) -> str:
        return (
            f" is {after[at]:.15g}, so that its interval ends before it starts, at {times[at]:.15g}"
        )

    _refuse(after > times + NEAR * np.abs(times), axes, "after", backwards)
    if not signed:
        negative = (after < 0) & (after > -np.inf) & (times >= 0)
        advice = "for a unit found failed at its first inspection, give 0"
        _refuse(negative, axes, "after", f" is negative; {advice}")
    return np.where(after >= times - NEAR * np.abs(times), times, after)
