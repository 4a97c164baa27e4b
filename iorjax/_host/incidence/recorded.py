"""One sample's incidence as the command reports it, which allows for failures that lie in cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from iorjax._host.incidence import incidence_of
from iorjax._host.input import Arguments, records_of, with_timeline
from iorjax._host.likelihood import units_of

_PARTS = 8
"""For the estimate, a failure is spread over its cell in so many parts."""


class RecordedIncidence:
    """The share that fails of one cause. The `options` are those that describe any sample.

    If the cells' edges are known, the estimate spreads each failure evenly over its cell. The upper
    bound puts the cause's failures last in their cells, and the others first, which leaves the
    fewest at risk of it. It is read at the end of a cell. The lower bound does the reverse.

    Raises:
        NotAnalysable: If the cells overlap, or nobody is at risk at the start.
    """

    def __init__(self, times: np.ndarray, exact_censoring: bool, **options: Any) -> None:
        data = Arguments(times, **options)
        exact = data._replace(ties="keep", rounding=None, step=None, after=None)
        self._lows = self._highs = times[:0]
        if data.rounding is None and data.after is None:
            self._estimate = self._lower = self._upper = incidence_of(exact, exact_censoring)
            return

        own = np.asarray(data.event)
        any_cause = _of_any_cause(data)
        with_timeline(any_cause)[0].refuse_overlap("the order of the failures is then unknown")
        low, high, entry = _cells(any_cause)
        exact = exact._replace(entry=entry)
        in_cell = low < high
        self._highs, cell = np.unique(high[in_cell], return_inverse=True)
        self._lows = self._highs.copy()
        np.minimum.at(self._lows, cell, low[in_cell])

        # The survivors of an inspection have outlasted the failures that it found.
        exact_censoring |= data.after is not None
        first = low + 1e-6 * (high - low)
        self._lower = incidence_of(exact._replace(x=np.where(own, first, high)), exact_censoring)
        self._upper = incidence_of(exact._replace(x=np.where(own, high, first)), exact_censoring)
        self._estimate = incidence_of(_spread(exact, low, high), exact_censoring)

    def cdf(self, ages: np.ndarray) -> np.ndarray:
        return np.asarray(self._estimate.cdf(self._within_curve(ages)))

    def bounds(self, ages: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        cell = np.searchsorted(self._highs, ages, "right")
        low, high = (np.append(edges, np.inf)[cell] for edges in (self._lows, self._highs))
        lower = self._lower.bounds(np.where(low < ages, low, ages), confidence)
        if self._lower is self._upper:
            return np.asarray(lower.low), np.asarray(lower.high)
        upper = self._upper.bounds(np.where(low < ages, high, ages), confidence)
        return np.asarray(lower.low), np.asarray(upper.high)

    def _within_curve(self, ages: np.ndarray) -> np.ndarray:
        """Spreading may end the curve a little before its last cell does."""
        last = self._highs.max(initial=-np.inf)
        return np.where(ages <= last, np.minimum(ages, self._estimate.end), ages)


def cells_of_causes(times: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray, bool]:
    """The ends of the cell of each failure of any cause, and whether those cells overlap."""
    data = _of_any_cause(Arguments(times, **options))
    low, high, _ = _cells(data)
    return low, high, with_timeline(data)[0].sample.overlap is not None


def _of_any_cause(data: Arguments) -> Arguments:
    failed = np.asarray(data.event) | np.asarray(data.competing)
    return data._replace(event=failed, competing=None, ties="spread")


def _cells(data: Arguments) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Each row's cell, which has no width if it is censored, and its entry."""
    records, given, (origin,) = records_of(data, "ior")
    units = units_of(replace(records, start=None), None, given)
    high = units.high
    low = high if units.low is None else units.low
    if units.entry is not None:
        low = np.clip(units.entry, low, high)
    last = records.times.max()
    if high[~units.failed].max(initial=0) == last:  # no failure was seen after the test ended
        high = np.minimum(high, last)
    low = np.where(units.failed, low, high)
    entry = None if units.entry is None else np.minimum(units.entry, high)[:, 0] + origin
    return low[:, 0] + origin, high[:, 0] + origin, entry


def _spread(data: Arguments, low: np.ndarray, high: np.ndarray) -> Arguments:
    """The sample with a row for each part of a failure, and whole weights for the rest."""
    parts = np.where(low < high, _PARTS, 1)
    row = np.repeat(np.arange(len(parts)), parts)
    place = (np.arange(len(row)) - (np.cumsum(parts) - parts)[row] + 0.5) / _PARTS
    counts = 1.0 if data.counts is None else np.asarray(data.counts, float)
    return data._replace(
        x=low[row] + place * (high - low)[row],
        event=np.asarray(data.event)[row],
        competing=np.asarray(data.competing)[row],
        entry=None if data.entry is None else np.asarray(data.entry)[row],
        counts=None,
        weights=(counts * _PARTS / parts)[row],
    )
