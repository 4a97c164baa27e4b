"""What the commands that analyse data share: loading them, and going through their groups."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import iorjax
from iorjax._cli import library, output, source
from iorjax._cli.arguments import FAMILIES, MAX_PLOTTED_GROUPS
from iorjax._cli.flags import CompareFlags, DataFlags, FitFlags, SampleFlags, with_flags
from iorjax._cli.formats import Fields
from iorjax._cli.settings import start_cache
from iorjax._cli.source import Loaded, UnitCounts, noun_of
from iorjax._cli.text import counted, printable
from iorjax._files import Group
from iorjax._messages import Argument, Message, NotAnalysable, message_of

if TYPE_CHECKING:
    from iorjax.plot._figures import Panel

T = TypeVar("T")


def load(flags: DataFlags, notes: list[str], *, table: bool = True) -> Loaded:
    """Check that the results, which may have no `table`, can be written, and read the data."""
    output.check_targets(flags, flags.file, table=table)
    data = source.read(flags, notes)
    # Only a comparison needs its groups to be independent of each other.
    if isinstance(flags, CompareFlags) and data.repeats and not data.repeats.within_groups:
        found = (
            f"{source.name_of(flags)}: the ids in column {data.repeats.name!r} repeat from "
            "group to group, and a comparison needs independent units; if they mark matched "
            "units, give "
        )
        matched, afresh = (Argument(name, data.repeats.name) for name in ("strata", "ignore"))
        raise ValueError(Message(found, matched, ", and if each group numbers its own, ", afresh))
    if isinstance(flags, FitFlags | CompareFlags) and data.doubt_of_causes:
        raise ValueError(Message(source.name_of(flags), ": ", data.doubt_of_causes))
    if flags.plot and len(data.groups) > MAX_PLOTTED_GROUPS:
        raise ValueError(
            f"--plot draws at most {MAX_PLOTTED_GROUPS} groups, not {len(data.groups)}"
        )
    start_cache(flags, notes)
    return Loaded(flags, data)


def sample_options(flags: SampleFlags, group: Group) -> dict[str, Any]:
    """The library's arguments that describe a group, apart from its times."""
    return {
        "event": group.event,
        "counts": group.counts,
        "entry": group.entry,
        "after": group.after,
        "start": flags.start,
        "trim": flags.trim,
        "origin": flags.origin,
        "ties": flags.ties,
        "rounding": flags.rounding,
        "step": flags.step,
    }


def prepared(
    flags: SampleFlags,
    group: Group,
    family: "iorjax.Family",
    *,
    on_axis: bool = False,
    few_failures: bool = False,
    **overrides: Any,
) -> "library.OneSample":
    """A group as the library takes it. The `overrides` replace what the flags say."""
    options = sample_options(flags, group) | overrides
    return library.OneSample.of(
        group.times, family, on_axis=on_axis, few_failures=few_failures, **options
    )


def options_of_causes(flags: SampleFlags, group: Group, start: float | None) -> dict[str, Any]:
    """The `sample_options` of a group with all its causes of failure. Nothing is trimmed."""
    origin = group.times.min() if flags.origin == "min" else flags.origin
    own = {"competing": group.competing, "start": start, "origin": origin, "trim": 0}
    return sample_options(flags, group) | own


def incidence(
    flags: SampleFlags, group: Group, start: float | None, exact_censoring: bool
) -> "library.RecordedIncidence":
    """The share of a group that fails of the chosen cause."""
    options = options_of_causes(flags, group, start)
    return library.RecordedIncidence(group.times, exact_censoring, **options)


def no_incidence(error: NotAnalysable) -> str:
    return f"The share that does fail is unknown: with all causes, the data have {error.reason}."


def group_fields(group: Group) -> Fields:
    """The JSON fields that every group has, whether or not it can be analysed."""
    return {
        "group": group.name,
        "read": UnitCounts.of([group]),
        "n_missing": group.missing,
        "repeated_ids": group.repeated_ids,
    }


def group_lines(group: Group) -> list[str]:
    """What was read of a group, unless it is the whole file, of which the heading has said it."""
    if group.name is None:
        return []
    line = f"Group {printable(group.name)}: {UnitCounts.of([group]).words(noun_of(group))}"
    if group.missing:
        line += f"; {counted(group.missing, 'row')} left out"
    return [line]


def size_in_words(group: Group, n: int, n_failures: int) -> str:
    return f"{counted(n, noun_of(group))}, {counted(n_failures, 'failure')}"


class Skipped(NamedTuple):
    """A group that cannot be analysed."""

    group: Group
    reason: str

    def fields(self) -> Fields:
        return group_fields(self.group) | {"reason": self.reason}

    def lines(self) -> list[str]:
        return [*group_lines(self.group), f"Not analysed: it has {self.reason}."]


class Analysed(NamedTuple):
    """What was analysed of a group. Trimming, a start or an origin can each leave some out."""

    group: Group
    n: int
    n_failures: int
    ties_spread: bool
    in_intervals: bool
    overlap: bool
    start: float
    notes: list[str]

    @staticmethod
    def of(group: Group, sample: "library.OneSample", notes: Iterable[str]) -> "Analysed":
        return Analysed(
            group,
            n=sample.n,
            n_failures=sample.n_failures,
            ties_spread=sample.ties_spread,
            in_intervals=sample.in_intervals,
            overlap=sample.overlap,
            start=sample.start,
            notes=list(dict.fromkeys(map(with_flags, notes))),
        )

    @property
    def name(self) -> str:
        """The group's name, fit to print. It is empty if the data have no groups."""
        return printable(self.group.name or "")

    def fields(self) -> Fields:
        own = self._asdict()
        return group_fields(own.pop("group")) | own

    def _condition(self) -> str:
        return f", given survival to age {self.start:g}" if self.start else ""

    def size(self) -> str:
        return size_in_words(self.group, self.n, self.n_failures) + self._condition()

    def spreading(self) -> list[str]:
        """How the failures were spread, if they were."""
        if not self.ties_spread:
            return []
        if self.in_intervals:
            return ["Each failure is taken to lie somewhere in its interval."]
        return ["Tied failure times are taken as rounded, and spread apart."]

    def lines(self, *, spreading: bool = True) -> list[str]:
        """What a report says of this group's data, beyond its heading."""
        lines = group_lines(self.group)
        tally = UnitCounts(self.n, self.n_failures, self.n - self.n_failures)
        if self.start or tally != UnitCounts.of([self.group]):
            lines.append(f"Analysed: {tally.words(noun_of(self.group))}{self._condition()}")
        if spreading:
            lines += self.spreading()
        return lines + [f"Note: {note}" for note in self.notes]


def each_group(data: Loaded, analyse: Callable[[Group], T]) -> tuple[list[T], list[Skipped]]:
    """Analyse every group, but skip any with too few failures. It is an error to skip them all."""

    def located(group: Group, error: ValueError) -> Message:
        where = data.name if group.name is None else f"{data.name}, group {group.name!r}"
        return Message(where, ": ", message_of(error))

    done = []
    skipped = []
    complaints = []
    for group in data.contents.groups:
        try:
            if not group.units:  # each of its rows lacks a cell, or stands for no unit
                raise NotAnalysable.of("the sample", "no unit left")
            done.append(analyse(group))
        except NotAnalysable as error:
            skipped.append(Skipped(group, error.reason))
            complaints.append(located(group, error))
        except ValueError as error:
            raise ValueError(located(group, error)) from None
    if done:
        return done, skipped
    lead = f"none of the {len(skipped):,} groups can be analysed; " if len(skipped) > 1 else ""
    raise ValueError(Message(lead, *complaints[:1]))


def caption(data: Loaded, samples: Sequence[Analysed], class_name: str = "") -> str:
    """Which data a panel shows, and what the short name of its class stands for."""
    text = data.caption(by_group=len(samples) > 1)
    if len(samples) == 1:  # the sizes of several groups go in the legend
        (sample,) = samples
        group = "" if sample.group.name is None else f", group {sample.name}"
        text += f"{group}: {sample.size()}"
    if class_name.lower() in FAMILIES:
        text += f". {class_name}: {FAMILIES[class_name.lower()]}"
    return text


def draw(
    data: Loaded, panels: Sequence["Panel"], notes: list[str], leading: Sequence["Panel"] = ()
) -> None:
    """Write the ``--plot`` file. Only the `leading` panels allow for other causes of failure."""
    if data.contents.other_causes:
        remark = "As if the other causes of failure were removed."
        panels = [panel._replace(remarks=[*panel.remarks, remark]) for panel in panels]
    output.write_figure(data.flags, [*leading, *panels], notes, data.age_label())
