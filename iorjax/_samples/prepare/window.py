"""The last step: cut a timeline to the ages that an analysis covers. See docs/censoring.md."""

from dataclasses import replace
from typing import Any, NamedTuple

from iorjax._samples.prepare.stages import Timeline
from iorjax._samples.sample import Sample
from iorjax._types import A, Held, namespace

_ENOUGH = 30
"""So many units at risk are enough for an estimate or a band to start."""


class AgeWindow(NamedTuple):
    """The ages that are analysed: from the start, until nobody is left at risk."""

    start: Any
    early: Any
    """Which rows are left out because they come no later than the start."""
    late: Any
    """Which rows are left out because they come after nobody is left at risk."""


class _RiskOverTime(NamedTuple):
    """How the number at risk changes along a timeline."""

    at_first: Any
    """The number before the first row."""
    after: Any
    """The number after each row."""
    until: Any
    """The age until which that number lasts."""

    @staticmethod
    def of(times: Any, units: Any) -> "_RiskOverTime":
        xp = namespace(times)
        at_first = xp.sum(units, axis=0, keepdims=True, dtype=units.dtype)
        until = xp.concatenate([times[1:], xp.full_like(times[:1], xp.inf)])
        return _RiskOverTime(
            at_first, at_first - xp.cumsum(units, axis=0, dtype=units.dtype), until
        )


def from_start(timeline: Timeline[Held]) -> tuple[Sample[Held], AgeWindow | None]:
    """Condition on reaching the start, if there is one, and stop at the first gap in observation.

    Times are then measured from the start, and the ages outside the window shrink to nothing.
    """
    whole = Sample[Held](**timeline.common_fields(), cells=timeline.cells, overlap=timeline.overlap)
    if timeline.start is None:
        return whole, None
    times: Any = timeline.times
    xp = namespace(times)
    failed, units = timeline.flags()
    at_first, after, until = _RiskOverTime.of(times, units)
    lasting = until > times  # the last row at its age, so that its number at risk holds a while
    default = _default_start(timeline, after, lasting)
    start = xp.where(timeline.start == -xp.inf, default, timeline.start)

    # Nothing came before the opening of the observation, so a failure at that age is kept.
    opening = (times <= start) & (start <= xp.where(at_first == 0, times[:1], 0))
    early = (times <= start) & ~opening
    nobody_left = (after == 0) & ((failed & ~early) | (lasting & (until > start)))
    last = xp.argmax(nobody_left, axis=0, keepdims=True)
    row = xp.arange(len(times), dtype=last.dtype)[:, None]
    late = (row > last) | ((at_first == 0) & (times[:1] > start)) | xp.isnan(start)

    stop = xp.take_along_axis(times, last, axis=0)
    times = xp.where(times > stop, stop, times) - start
    cells = timeline.cells
    if cells is not None:
        cells = cells._replace(
            earliest=cells.earliest - start,
            latest=cells.latest - start,
            lower_edge=cells.lower_edge - start,
            failed=cells.failed & ~late,
        )
    sample = replace(
        whole,
        times=xp.where(times > 0, times, 0),
        failed=failed & ~early & ~late,
        units=xp.where(late | (opening & (units < 0)), 0, units),
        cells=cells,
    )
    return sample, AgeWindow(start, early, late)


def _default_start(timeline: Timeline, after: Any, lasting: Any) -> Any:
    """The age at which a test starts, given the number at risk `after` each row.

    While units stream in among few others, a null that holds the numbers at risk fixed rejects an
    increasing family too often. So wait until three fifths have entered, or one and a half times
    as many as are ever at risk together: a longer wait does the same to a decreasing family. If
    half that peak is there from the first, there is no need to wait.
    """
    xp = namespace(timeline.times)
    _, units = timeline.flags()
    if timeline.weights is not None:
        # Sums of weights are not exact, so the count of units says where they are 0.
        units = timeline.leaving()
        after = xp.where(after > 0, _RiskOverTime.of(timeline.times, units).after, 0)
    peak = xp.max(xp.where(lasting, after, 0), axis=0, keepdims=True)
    opening = xp.argmax(lasting & (after > 0), axis=0, keepdims=True)
    entered = xp.cumsum(xp.maximum(-units, 0), axis=0, dtype=units.dtype)
    three_fifths = entered[-1:] - _fraction(entered[-1:], 2, 5, units)
    enough = xp.minimum(three_fifths, peak + _fraction(peak, 1, 2, units))
    ready = xp.argmax(entered >= enough, axis=0, keepdims=True)
    there_at_once = 2 * xp.take_along_axis(after, opening, axis=0) >= peak
    return xp.take_along_axis(timeline.times, xp.where(there_at_once, opening, ready), axis=0)


def _fraction(total: A, numerator: int, denominator: int, units: A) -> A:
    """A fraction of a sum of these units, rounded down unless they have fractions themselves."""
    xp = namespace(total)
    whole = numerator * total // denominator
    if total.dtype.kind != "f":
        return whole
    fractions = xp.any(units % 1 != 0, axis=0, keepdims=True)
    # Less a little, so that the rounding of sums of equal weights does not decide.
    return xp.where(fractions, numerator * total / denominator * (1 - 1e-5), whole)


def earliest_start(timeline: Timeline, not_before: float = 0) -> Any:
    """The first age with enough at risk for an estimate or a band, or infinity if there is none."""
    return first_age_with_enough(timeline.times, timeline.flags()[1], not_before)


def first_age_with_enough(times: Any, units: Any, not_before: float = 0) -> Any:
    """The first age with 30 units at risk, or half as many as ever are together from there on."""
    xp = namespace(times)
    at_first, after, until = _RiskOverTime.of(times, units)
    after = xp.where((until > times) & (times >= not_before), after, 0)
    enough = (after > 0) & (2 * after >= xp.minimum(2 * _ENOUGH, xp.max(after, axis=0)[None]))
    first = xp.min(xp.where(enough, times, xp.inf), axis=0)
    return xp.where((at_first[0] > 0) & (not_before == 0), 0, first)
