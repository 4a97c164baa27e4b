"""The share that fails of one cause, on the host: its errors, its notes and its result.

`recorded` serves the command, whose failures may lie in cells.
"""

from dataclasses import replace

import jax
import numpy as np

from iorjax import _checks as checks
from iorjax import _incidence as incidence
from iorjax._band.band import Interval
from iorjax._estimates.reading import evaluate_alike
from iorjax._host.estimate import POINTS, points_of
from iorjax._host.input import Arguments, records_of
from iorjax._host.input.notes import starts_later, stops_sooner
from iorjax._host.input.records import Given, transposed
from iorjax._host.likelihood import for_kernel, left_out, units_of
from iorjax._host.results import shown, table
from iorjax._incidence.sums import Incidence, incidence_lanes
from iorjax._messages import Argument, Message, NotAnalysable
from iorjax._runtime.batches import in_calls
from iorjax._runtime.devices import float64
from iorjax._stored import public
from iorjax._types import Numbers, PerSample


@public("iorjax.numpy")
class CumulativeIncidence:
    """The share that fails of one cause. See `iorjax.CumulativeIncidence`.

    Its `notes` are plain sentences about what the data may hide.
    """

    def __init__(
        self,
        curve: incidence.CumulativeIncidence,
        origin: float,
        start: PerSample,
        notes: tuple[str, ...],
        durations: bool,
    ) -> None:
        self._curve = curve
        self._origin = origin
        self._durations = durations
        self.start = start
        self.end = (curve.end + origin)[()]
        self.notes = notes

    def __repr__(self) -> str:
        if np.ndim(self.end):
            rows = {"batch": str(np.shape(self.end)), "ends": shown(self.end)}
            return table("Cumulative incidence", rows, self.start, self.notes)
        ages = np.linspace(self._curve.start + self._origin, self.end, 5)[1:]
        figures = zip(ages, self.cdf(ages), *self.bounds(ages), strict=True)
        rows = {
            f"by {age:.6g}": f"{shown(share)} ({shown(low)} to {shown(high)})"
            for age, share, low, high in figures
        }
        return table("Cumulative incidence, with 95% bounds", rows, self.start, self.notes)

    def cdf(self, x: Numbers) -> PerSample:
        """The share that has failed of the cause by each age."""
        return self._read(x)["cdf"][()]

    def bounds(self, x: Numbers, confidence_level: float = 0.95) -> Interval[PerSample]:
        """Bounds on `cdf` that hold at one age at a time."""
        level = np.asarray(checks.one_level("confidence_level", confidence_level))
        low, high = incidence.bounds_from(self._read(x), level)
        return Interval(low[()], high[()])

    def _read(self, x: Numbers) -> dict[str, np.ndarray]:
        ages = points_of("x", x, self._durations)
        padded = np.zeros(POINTS.padded(ages.size))
        padded[: ages.size] = ages.ravel() - self._origin
        with float64():
            values = evaluate_alike(self._curve, "cdf", padded)
        shape = np.shape(self.end) + ages.shape
        return {name: np.array(a)[..., : ages.size].reshape(shape) for name, a in values.items()}


def _notes(found: Incidence, origin: float, given: Given) -> list[str]:
    """Notes on the failures that lie outside the curve. In a batch they are of the first sample."""
    notes: list[str] = []
    findings = [
        (starts_later, found.start, found.before_start),
        (stops_sooner, found.end, found.after_end),
    ]
    for note, ages, failures in findings:
        for i in np.flatnonzero((failures > 0) & ~np.isnan(found.start))[:1].tolist():
            which = Message("In ", given.axes.name("x", i), ": ") if given.axes.leading else ""
            notes.append(Message(which, note(float(ages[i, 0] + origin), int(failures[i, 0]))))
    return notes


def incidence_of(data: Arguments, exact_censoring: bool) -> CumulativeIncidence:
    """The curve of each sample, whose arguments have ``competing``."""
    if data.event is None or data.competing is None:
        raise TypeError("event and competing must both mark some units, or be all false")
    if isinstance(data.origin, str):
        raise ValueError(Message("a cumulative incidence needs a number for ", Argument("origin")))
    records, given, origins = records_of(data, "ior")
    origin = float(origins[0])
    units = units_of(replace(records, start=None), "odds", given)
    # With no tie no order is in doubt, and one set of sums serves both bounds.
    exact_censoring = exact_censoring or bool(np.diff(np.sort(records.times.T)).all())
    rows = for_kernel((units, records.groups == 1))
    found = in_calls(
        incidence_lanes, (*rows, transposed(records.start)), exact_censoring=exact_censoring
    )
    for i in np.flatnonzero(np.isnan(found.start[:, 0]) & ~given.spoiled).tolist():
        reason = f"a start, {data.start}, at which nobody was at risk"
        advice = "leave out ", Argument("start"), ", or give another"
        raise NotAnalysable.of(given.axes.name("x", i), reason, *advice)
    found = found._replace(start=np.where(given.spoiled[:, None], np.nan, found.start))
    notes = (*left_out(units, given), *_notes(found, origin, given))

    found = jax.tree.map(lambda a: a.reshape(*given.axes.leading, -1), found)
    curve = incidence.CumulativeIncidence._assemble(found, late=records.entry is not None)
    start = np.asarray(curve.start + (0 if records.start is None else origin))[()]
    return CumulativeIncidence(curve, origin, start, notes, given.durations)
