"""What the data hide: plain sentences that go with a result. Clean data get none."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from iorjax._host.input.prepared import Prepared
from iorjax._messages import Argument, Message
from iorjax._samples.prepare.records import NEAR
from iorjax._statistics.protocol import Statistic

Finding = tuple[np.ndarray, Callable[[int], str]]
"""Which samples a note is about, and the note for one of them."""
Finder = Callable[[Prepared], Iterator[Finding]]


def _count(number: int, noun: str) -> str:
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def starts_later(age: float, failures: int) -> str:
    return Message(
        f"The analysis starts at age {age:g}, and describes units that reach it. That "
        f"leaves out {_count(failures, 'earlier failure')}. To start elsewhere, give ",
        Argument("start"),
        ".",
    )


def stops_sooner(age: float, failures: int) -> str:
    return Message(
        f"The analysis stops at age {age:g}, where nobody is left "
        f"at risk. That leaves out {_count(failures, 'later failure')}. To analyse the "
        "later ages, give a later ",
        Argument("start"),
        ".",
    )


def _left_out(samples: Prepared) -> Iterator[Finding]:
    """Say which units and failures the analysis leaves out, and why."""
    fleeting = samples.fleeting
    zero = samples.zero
    unbounded = samples.given.unbounded

    def no_upper_end(i: int) -> str:
        return (
            f"Left out as missing: {_count(unbounded[i], 'unit')} with only the lower end of an "
            "interval. If they were still running then, the result is misleading. Then give that "
            "age as x, with event false."
        )

    def never_at_risk(i: int) -> str:
        same = "fall in the same interval" if samples.ties.edges_known else "are the same age"
        return f"Left out: {_count(fleeting[i], 'unit')} whose entry and exit {same}."

    def start_moved(i: int) -> str:
        return (
            f"The start was moved to {zero[i]:g}. Some failures lie in an interval that ends "
            "there, and it is unknown which of them came after the start that was asked for."
        )

    yield unbounded > 0, no_upper_end
    yield fleeting > 0, never_at_risk
    yield np.asarray(samples.moved), start_moved
    yield samples.early > 0, lambda i: starts_later(zero[i], samples.early[i])
    yield samples.late > 0, lambda i: stops_sooner(zero[i] + samples.times[i, -1], samples.late[i])


def largest_tie(repeats: np.ndarray) -> np.ndarray:
    """The most rows that share one time, given which rows repeat the time of the row before."""
    # With the samples end to end, each tie is a run of repeats. No sample begins with one.
    edges = np.flatnonzero(np.diff(repeats.ravel(), append=False))
    first, last = edges[::2], edges[1::2]
    largest = np.ones(len(repeats), int)
    np.maximum.at(largest, first // repeats.shape[1], last - first + 1)
    return largest


def _odd_cells(samples: Prepared) -> Iterator[Finding]:
    """Warn of cells that a stated step makes overlap, and of ties in cells that have no width."""
    if samples.ties.stated == "step" and samples.sample.overlap is not None:
        overlapping = Message(
            "Some records are closer together than ",
            Argument("step"),
            ", so their cells overlap. If that step is wrong, so is the result.",
        )
        yield samples.sample.overlap[:, 0], lambda _: overlapping
    if not samples.ties.stated:
        return
    count = np.count_nonzero(samples.repeats & samples.failures & ~samples.cells.spread, axis=1)

    def note(i: int) -> str:
        return (
            f"Among the failures whose interval has no width, {count[i]:,} repeat another's time. "
            "Such ties are read as bursts of risk. If they come from rounding, give each its "
            "interval."
        )

    yield count > 0, note


def repeated_minimum(samples: Prepared) -> Iterator[Finding]:
    """Warn of a large tie at the smallest value, which may be a detection limit."""
    if samples.ties.stated or not samples.repeats.any():
        return
    times = samples.times
    failures = samples.failures
    if samples.ties.edges_known:  # back from the ends of their cells to their records
        cells = samples.cells
        width = cells.below + cells.above
        records = times + cells.above - (1 - samples.ties.share_below) * width
        times = np.where(cells.spread, records, times)
    least = np.take_along_axis(times, failures.argmax(axis=1)[:, None], 1)
    count = np.count_nonzero(failures & (times == least), axis=1)
    other_tie = largest_tie(samples.repeats & failures & (times > least))

    def note(i: int) -> str:
        share = f"{count[i]:,} of the {samples.n_failures[i]:,} failures"
        if abs(least[i, 0]) <= NEAR * samples.end[i]:
            return (
                f"{share} are at time zero. If they stand for times below a detection limit, or "
                "for units that never worked, the result is misleading. Then leave them out."
            )
        value = float(samples.zero[i] + least[i, 0])
        return Message(
            f"{share} have the smallest value, {value:g}. If that is a detection limit, which "
            "stands for 'this or less', the result is misleading. Then analyse the times above "
            "it, with ",
            Argument("start", value),
            ".",
        )

    large = (count >= 5) & (20 * count >= samples.n_failures)
    yield large & (count >= 4 * other_tie), note


def _time_after_failures(samples: Prepared) -> Iterator[Finding]:
    """Warn if much of the time on test comes after the last failure."""
    if samples.sample.failed is None:
        return
    units = samples.present if samples.sample.units is None else samples.sample.units
    times = np.minimum(samples.times, samples.end[:, None]) / samples.end[:, None]
    last = np.max(times * samples.failures, axis=1, keepdims=True)
    before = np.sum(units * np.minimum(times, last), axis=1)
    after = np.sum(units * np.maximum(times - last, 0), axis=1)

    def note(i: int) -> str:
        percent = 100 * after[i] // (before[i] + after[i])
        return (
            f"{percent:.0f}% of the time on test comes after the last failure. KT and KS do not "
            "see that time, and the omnibus test does."
        )

    yield (2 * after > before) & (after * samples.n_failures > 5 * before), note


def notes_on(samples: Prepared, *more: Finder) -> tuple[str, ...]:
    """The notes that any result gets, and those that these finders add."""
    return notes_from(samples, [_left_out, repeated_minimum, _odd_cells, *more])


def notes_of(statistic: Statistic, samples: Prepared) -> tuple[str, ...]:
    """The further note for a statistic that leaves the closing row out."""
    return () if statistic.closing else notes_from(samples, [_time_after_failures])


def notes_on_undefined(undefined: np.ndarray, samples: Prepared) -> tuple[str, ...]:
    """The note for the samples whose statistic is NaN, though they have no missing value."""
    note = "The statistic is NaN for these times, as 0/0 is at a tie, so there is no p-value."

    def finder(_: Prepared) -> Iterator[Finding]:
        yield undefined, lambda _: note

    return notes_from(samples, [finder])


def notes_from(samples: Prepared, finders: Sequence[Finder]) -> tuple[str, ...]:
    """One note for each finding. In a batch it describes the first sample, and counts the rest."""
    notes: list[str] = []
    with np.errstate(all="ignore"):
        findings = [finding for finder in finders for finding in finder(samples)]
    for marked, note in findings:
        which = samples.all_among(marked)
        if len(which) == 0:
            continue
        if samples.axes.leading:
            others = f", and likewise {len(which) - 1:,} more" if len(which) > 1 else ""
            name = samples.axes.name("x", which[0])
            notes.append(Message(f"In {name}{others}: ", note(which[0])))
        else:
            notes.append(note(0))
    return tuple(notes)
