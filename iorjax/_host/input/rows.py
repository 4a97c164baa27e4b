"""Checks on each row of a column, whose errors name the first wrong row.

The arrays are ``(samples, rows)``.
"""

from collections.abc import Callable

import numpy as np

from iorjax._host.input.axes import Axes
from iorjax._limits import MAX_FAILURES, MAX_UNITS
from iorjax._messages import Argument, Message
from iorjax._samples.prepare.cells import NEAR
from iorjax._samples.ties import Ties

Index = tuple[int, int]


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


def whole_counts(counts: np.ndarray, failed: np.ndarray | None, axes: Axes) -> np.ndarray:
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


def legal_weights(weights: np.ndarray, axes: Axes) -> np.ndarray:
    """The weights as float64, if they are finite and not negative."""
    rule = "; a weight is a finite number from 0 up"
    wrong = ~((weights >= 0) & (weights < np.inf))
    _refuse(wrong, axes, "weights", lambda at: f" is {weights[at]:.15g}{rule}")
    return weights.astype(float, copy=False)


def legal_risks(log_risk: np.ndarray, times: np.ndarray, axes: Axes) -> np.ndarray:
    """The logarithms of the risks as float64, if they are finite in the rows that are used."""
    _refuse(np.isinf(log_risk) & ~np.isnan(times), axes, "log_risk", " is infinite")
    return log_risk.astype(float, copy=False)


def legal_entries(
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


def lower_ends(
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
