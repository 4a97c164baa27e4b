"""Late entry: the range of ages that an analysis covers. See docs/censoring.md."""

from typing import Generic, NamedTuple

from iorjax._types import A, namespace


class Window(NamedTuple, Generic[A]):
    """Ordered rows, with the ages outside the window shrunk to nothing."""

    times: A
    """Measured from `start`."""
    failed: A
    units: A
    start: A
    early: A
    """The rows up to the start."""
    late: A
    """The rows after the first age at which nobody is left at risk."""


def _default_start(units: A, after: A, lasting: A) -> A:
    """The row at which to start, given the number at risk `after` each.

    While units stream in among few others, a null that holds the numbers at risk fixed rejects an
    increasing family too often. So wait until three fifths have entered, or one and a half times
    as many as are ever at risk together: a longer wait does the same to a decreasing family. If
    half that peak is there from the first, there is no need to wait.
    """
    xp = namespace(units)
    peak = xp.max(xp.where(lasting, after, 0), axis=0, keepdims=True)
    opening = xp.argmax(lasting & (after > 0), axis=0, keepdims=True)
    entered = xp.cumsum(xp.maximum(-units, 0), axis=0, dtype=units.dtype)
    enough = xp.minimum(entered[-1:] - 2 * entered[-1:] // 5, peak + peak // 2)
    ready = xp.argmax(entered >= enough, axis=0, keepdims=True)
    return xp.where(2 * xp.take_along_axis(after, opening, axis=0) >= peak, opening, ready)


def observation_window(times: A, failed: A, units: A, start: A) -> Window[A]:
    """Condition ordered rows on reaching `start`, and stop at the first gap in observation.

    A start of −∞ asks for the default.
    """
    xp = namespace(times)
    at_first = xp.sum(units, axis=0, keepdims=True, dtype=units.dtype)
    after = at_first - xp.cumsum(units, axis=0, dtype=units.dtype)
    until = xp.concatenate([times[1:], xp.full_like(times[:1], xp.inf)])
    lasting = until > times  # the last row at its age, so that its number at risk holds a while

    default = xp.take_along_axis(times, _default_start(units, after, lasting), axis=0)
    start = xp.where(start == -xp.inf, default, start)
    # Without entries, a failure at age 0 is part of the sample.
    early = (times <= start) & ((start > 0) | (at_first == 0))

    empty = (after == 0) & ((failed & ~early) | (lasting & (until > start)))
    last = xp.argmax(empty, axis=0, keepdims=True)
    row = xp.arange(len(times), dtype=last.dtype)[:, None]
    late = (row > last) | ((at_first == 0) & (times[:1] > start)) | xp.isnan(start)
    stop = xp.take_along_axis(times, last, axis=0)
    times = xp.where(times > stop, stop, times) - start
    return Window(
        times=xp.where(times > 0, times, 0),
        failed=failed & ~early & ~late,
        units=xp.where(late, 0, units),
        start=start,
        early=early,
        late=late,
    )
