"""Measuring ages from the origin: the time at which ageing starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iorjax._arrays.paths import CPU
from iorjax._host.input.arguments import Arguments, one_age
from iorjax._host.input.records import Given
from iorjax._messages import Argument, Message
from iorjax._samples.prepare.cells import decide_cells
from iorjax._samples.prepare.records import Records, Sorted, sort

ROUNDED_ORIGIN = Message(
    "the smallest value is rounded, and a decreasing family depends on just where ageing starts; "
    "in place of ",
    Argument("origin", "min"),
    ", give a number or a later ",
    Argument("start"),
)
_MOST_NOISE = 1e-4


class Origins(NamedTuple):
    """Where ageing starts in each sample, on the data's own axis."""

    age: np.ndarray
    rounded: bool = False
    """Whether it is a rounded minimum, from which no bounds can be measured."""


def from_origin(
    records: Records[np.ndarray], data: Arguments, given: Given, on_axis: bool
) -> tuple[Records[np.ndarray], Origins]:
    """The records, with their start, as float64 ages since the origin. None may be negative."""
    if isinstance(data.origin, str) and data.origin == "min":
        _check_minimum(records, data)
        records, origin = _from_minimum(sort(records, CPU), on_axis)
    else:
        age = one_age("origin", data.origin, given.durations, "'min' or one finite number")
        origin = Origins(np.full(records.times.shape[1], age))
    records = _since(records, origin.age)
    origin = origin._replace(age=origin.age.astype(float))  # a large integer was wider until now
    _check_range(records, data, given, origin.age)
    start = _start(records, data, given, origin.age)
    if start is not None:
        records = replace(records, start=start)
    if records.cells_come_first:
        records = replace(records, noise=_noise(records, origin.age))
    return records, origin


def _since(records: Records[np.ndarray], origin: np.ndarray) -> Records[np.ndarray]:
    """The records with the origin subtracted from each age."""
    moved = origin.any()
    if not moved and records.entry is records.after is None and records.times.dtype == float:
        return records

    def since(ages: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (ages - origin if moved else ages).astype(float, copy=False)

    records = replace(records, times=since(records.times))
    if records.entry is not None:
        entry = since(records.entry)
        # A unit that enters before ageing starts is there from the first.
        records = replace(records, entry=np.maximum(entry, 0) if moved else entry)
    if records.after is not None:
        records = replace(records, after=np.maximum(since(records.after), 0))
    return records


def _start(
    records: Records[np.ndarray], data: Arguments, given: Given, origin: np.ndarray
) -> np.ndarray | None:
    """The start in each lane: the one asked for, or with late entry a request for the default."""
    if data.start is None:
        return None if records.entry is None else np.full((1, len(origin)), -np.inf)
    start = one_age("start", data.start, given.durations, "one finite number") - origin
    if (start < 0).any():
        raise ValueError(Message(Argument("start", data.start), " lies before the origin"))
    return start[None].astype(float)


def _noise(records: Records[np.ndarray], origin: np.ndarray) -> np.ndarray:
    """The relative error of the ages, which subtracting the origin magnifies."""
    least = np.min(records.times, axis=0, where=records.times > 0, initial=np.inf)
    error = records.noise or 8 * np.finfo(float).eps
    return np.minimum(error * (1 + np.abs(origin) / least), _MOST_NOISE)[None]


def _check_range(
    records: Records[np.ndarray], data: Arguments, given: Given, origin: np.ndarray
) -> None:
    """Refuse an age that is infinite, or that lies before the origin."""
    times = records.times
    lowest = times
    if records.entry is not None:
        lowest = np.where(np.isnan(times), np.nan, np.fmin(times, records.entry))
    # Looking at the whole batch is much quicker than looking at each short sample.
    if not (np.fmin.reduce(lowest, axis=None) < 0 or np.fmax.reduce(times, axis=None) == np.inf):
        return
    smallest = np.fmin.reduce(lowest, axis=0)
    largest = np.fmax.reduce(times, axis=0)
    i = int(np.argmax((smallest < 0) | np.isinf(largest)))
    name = given.axes.name("x", i)
    if np.isinf(smallest[i]) or np.isinf(largest[i]):
        advice = "give a unit that never failed its last known time, and mark it censored with "
        raise ValueError(Message(name, " holds an infinite value; ", advice, Argument("event")))

    value = f" ({smallest[i] + origin[i]:g})"
    if origin[i]:
        fault = Message("a value below ", Argument("origin", data.origin), value)
    else:
        fault = Message("a negative value", value)
    if records.entry is not None:
        raise ValueError(Message(name, " or its entry holds ", fault))
    advice = ", and lifetimes cannot be negative; for data with an unknown threshold, pass "
    raise ValueError(Message(name, " holds ", fault, advice, Argument("origin", "min")))


def _check_minimum(records: Records[np.ndarray], data: Arguments) -> None:
    """Refuse the arguments that cannot go with ``origin="min"``."""
    if data.entry is not None or data.start is not None:
        other = "late entry or a start, which set the origin themselves"
    elif records.weights is not None:
        other = "weights, since it leaves one unit out; give a number"
    elif records.log_risk is not None:
        other = "risks, since it leaves one unit out; give a number"
    elif records.after is not None:
        other = "intervals, since the smallest lifetime is then unknown"
    else:
        return
    raise ValueError(Message(Argument("origin", "min"), f" cannot go with {other}"))


def _from_minimum(records: Sorted[np.ndarray], on_axis: bool) -> tuple[Sorted[np.ndarray], Origins]:
    """The records without one unit at their minimum, and the origin that it gives."""
    minimum = records.times[0].copy()
    ties = records.ties
    if np.isinf(minimum).any():
        raise ValueError("x holds an infinite value, which cannot be the origin")
    step = _first_step(records) if on_axis and ties.spread else np.zeros(len(minimum))
    if on_axis and records.reference.increasing:
        # Such a family holds from any earlier age too, so start where the minimum's cell does.
        below = step * ties.share_below if ties.edges_known else step
        return _without_first(records), Origins(minimum - below)
    if on_axis and ties.described:
        raise ValueError(ROUNDED_ORIGIN)
    # The minimum was rounded the same way, so the excesses' own direction is unknown.
    excesses = replace(_without_first(records), ties=replace(ties, rounding=None))
    return excesses, Origins(minimum, rounded=bool(step.any()))


def _first_step(records: Sorted[np.ndarray]) -> np.ndarray:
    """The step to which each sample's minimum was rounded, or 0 if there is no sign of that."""
    excesses = Sorted[np.ndarray](**vars(_since(records, records.times[0])))
    excesses = replace(excesses, ties=replace(records.ties, rounding=None))
    with np.errstate(invalid="ignore"):  # a sample with nothing left is all NaN
        cells, _ = decide_cells(excesses, CPU)
    return np.where(cells.spread[0] | records.ties.described, 2 * cells.above[0], 0)


def _without_first(records: Sorted[np.ndarray]) -> Sorted[np.ndarray]:
    """The records without one unit at their smallest time."""
    if records.units is None:
        records = replace(records, size=np.maximum(records.size - 1, 0))
        return records.map_columns(lambda a: a[1:]) if len(records.times) > 1 else records
    failed, units = map(np.copy, records.flags())
    failed[0] = False
    units[0] = np.maximum(units[0] - 1, 0)
    return replace(records, failed=failed, units=units).in_order()
