"""What the commands that analyse data share: going through the groups, and saying what was read."""

import re
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import iorjax
from iorjax import _host as library
from iorjax._cli import output, source
from iorjax._cli.arguments import MAX_PLOTTED_GROUPS
from iorjax._cli.flags import with_flags
from iorjax._cli.settings import start_cache
from iorjax._cli.text import printable
from iorjax._files import Contents, Group
from iorjax._messages import Argument, Message, NotAnalysable, message_of

T = TypeVar("T")
Fields = dict[str, Any]
"""Values by name: a part of the JSON output, or keyword arguments."""
_IN_INTERVALS = "Each failure is taken to lie somewhere in its interval."
_ROUNDED = "Tied failure times are taken as rounded, and spread apart."


class Analysis(NamedTuple, Generic[T]):
    """A command's work on one group."""

    group: Group
    fields: Fields
    """The group's results, as they appear in the JSON output."""
    details: T
    """What else the command needs for its table or its picture."""


def load(arguments: Namespace, notes: list[str]) -> Contents:
    """Check that the results can be written, read the data, and start the cache."""
    output.check_targets(arguments, arguments.file, table=not hasattr(arguments, "stop_after"))
    data = source.read(arguments, notes)
    # Only a comparison needs its groups to be independent of each other.
    if hasattr(arguments, "up_to") and data.repeats and not data.repeats.within_groups:
        found = (
            f"{source.name_of(arguments)}: the ids in column {data.repeats.name!r} repeat from "
            "group to group, and a comparison needs independent units; if each group numbers its "
            "own, give "
        )
        raise ValueError(Message(found, Argument("ignore", data.repeats.name)))
    if arguments.plot and len(data.groups) > MAX_PLOTTED_GROUPS:
        raise ValueError(
            f"--plot draws at most {MAX_PLOTTED_GROUPS} groups, not {len(data.groups)}"
        )
    start_cache(arguments, notes)
    return data


def sample_options(arguments: Namespace, group: Group) -> Fields:
    """The library's arguments that describe a group, apart from its times."""
    return {
        "event": group.event,
        "counts": group.counts,
        "entry": group.entry,
        "after": group.after,
        "start": arguments.start,
        "trim": arguments.trim,
        "origin": arguments.origin,
        "ties": arguments.ties,
        "rounding": arguments.rounding,
        "step": arguments.step,
    }


def prepared(
    arguments: Namespace,
    group: Group,
    family: "iorjax.Family",
    *,
    on_axis: bool = False,
    few_failures: bool = False,
    **overrides: Any,
) -> "library.OneSample":
    """A group as the library takes it. The `overrides` replace what the flags say."""
    options = sample_options(arguments, group) | overrides
    return library.OneSample.of(
        group.times, family, on_axis=on_axis, few_failures=few_failures, **options
    )


def _totals(groups: list[Group]) -> dict[str, int]:
    units = sum(g.units for g in groups)
    failures = sum(g.failures for g in groups)
    return {"units": units, "failures": failures, "censored": units - failures}


def identity(group: Group) -> Fields:
    """The JSON fields that every group has, whether or not it can be analysed."""
    return {
        "group": group.name,
        "read": _totals([group]),
        "n_missing": group.missing,
        "repeated_ids": group.repeated_ids,
    }


def sample_fields(sample: "library.OneSample", notes: Iterable[str]) -> Fields:
    """The JSON fields on the analysed sample, which may be smaller than the group as read.

    Trimming, a start or an origin can each leave units or failures out.
    """
    return {
        "n": sample.n,
        "n_failures": sample.n_failures,
        "ties_spread": sample.ties_spread,
        "in_intervals": sample.in_intervals,
        "overlap": sample.overlap,
        "start": sample.start,
        "notes": list(dict.fromkeys(map(with_flags, notes))),
    }


def _located(arguments: Namespace, group: Group, error: ValueError) -> Message:
    """An error's text, led by the file and the group that caused it."""
    where = source.name_of(arguments)
    if group.name is not None:
        where += f", group {group.name!r}"
    return Message(where, ": ", message_of(error))


def each_group(
    arguments: Namespace, data: Contents, analyse: Callable[[Group], tuple[Fields, T]]
) -> tuple[list[Analysis[T]], list[Fields]]:
    """Analyse every group, and return the analyses and the JSON fields of the skipped groups.

    A group with too few failures is skipped. It is an error if every group is.
    """
    done = []
    skipped = []
    complaints = []
    for group in data.groups:
        try:
            fields, details = analyse(group)
            done.append(Analysis(group, identity(group) | fields, details))
        except NotAnalysable as error:
            skipped.append(identity(group) | {"reason": error.reason})
            complaints.append(_located(arguments, group, error))
        except ValueError as error:
            raise ValueError(_located(arguments, group, error)) from None
    if done:
        return done, skipped
    lead = f"none of the {len(skipped):,} groups can be analysed; " if len(skipped) > 1 else ""
    raise ValueError(Message(lead, *complaints[:1]))


def about(arguments: Namespace, data: Contents, skipped: list[Fields], notes: list[str]) -> Fields:
    """The JSON fields that say what was read."""
    return {
        "version": iorjax.__version__,
        "source": source.name_of(arguments),
        "column": data.column,
        "after": data.after,
        "unit": data.unit,
        "read": _totals(data.groups),
        "n_missing": data.missing,
        "origin": arguments.origin,
        "trim": arguments.trim,
        "ties": arguments.ties,
        "rounding": arguments.rounding,
        "step": arguments.step,
        "notes": list(map(with_flags, [*notes, *about_causes(arguments, data)])),
        "skipped": skipped,
    }


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 unit" or "1,200 units"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def noun_of(repeated_ids: bool) -> str:
    """What a sample is made of. Where ids repeat, its rows are not units."""
    return "row" if repeated_ids else "unit"


def _tally(noun: str, units: int, failures: int, censored: int) -> str:
    return f"{counted(units, noun)}, {counted(failures, 'failure')}, {censored:,} censored"


def what_was_read(data: Contents) -> str:
    """The numbers of units, failures, groups and omitted rows, in words."""
    repeated = data.groups[0].repeated_ids
    text = _tally(noun_of(repeated), **_totals(data.groups))
    if data.groups[0].name is not None:
        text += f", in {counted(len(data.groups), 'group')}"
    if data.missing:
        text += f"; {counted(data.missing, 'row')} with a missing cell left out"
    if data.selected:
        text += "; --where kept {:,} of {:,} rows".format(*data.selected)
    if data.repeats and repeated:
        text += f"; ids repeat: {printable(data.repeats.name)} has {data.repeats.ids:,} distinct"
    return text


def about_causes(arguments: Namespace, data: Contents) -> list[str]:
    """What the results mean if ``--failure`` chose one cause among several, or else nothing."""
    if not data.other_causes:
        return []
    totals = _totals(data.groups)
    share = 100 * totals["failures"] / max(totals["units"], 1)
    others = ", ".join(data.other_causes[:6]) + ", ..." * (len(data.other_causes) > 6)
    text = (
        f"Units marked {others} count as censored. So the results are for the share that would "
        "fail if other causes were removed, and only if the causes are independent. They are not "
        f"for the share that does fail of {' or '.join(arguments.reading.failure)}. In these records "
        f"{totals['failures']:,} of {totals['units']:,} ({share:.3g}%) did, and any that are still "
        "running may yet."
    )
    return [printable(text)]


def _lifetime_columns(arguments: Namespace, data: Contents) -> str:
    """Which column, or pair of columns, the lifetimes came from."""

    def named(column: str) -> str:
        return f"column {column}" if column.isdigit() else column

    text = named(data.column)
    if data.after:
        text = f"{named(data.after)} to {text}"
    if arguments.reading.last_seen:
        text += f", or else {named(arguments.reading.last_seen)}"
    if arguments.reading.since:
        unit = data.unit or "time"
        text = f"{unit} from {named(arguments.reading.since)} to {text}"
    return text


def heading(arguments: Namespace, data: Contents) -> str:
    """The first lines of a report: where the data came from, and what was read."""
    text = printable(f"Data: {source.name_of(arguments)} ({_lifetime_columns(arguments, data)})")
    if arguments.origin:
        text += f", origin {arguments.origin}"
    if arguments.trim:
        text += f", trim {arguments.trim}"
    lines = [f"Read: {what_was_read(data)}", *about_causes(arguments, data)]
    return "\n".join([text, *map(paragraph, lines)])


def paragraph(text: str) -> str:
    """Wrap a text to 88 characters, without breaking a command that is quoted in backticks."""
    # A null character stands in for each space at which no line may end.
    text = re.sub("`.*?`", lambda quoted: quoted[0].replace(" ", "\0"), text)
    return textwrap.fill(text, 88, break_on_hyphens=False).replace("\0", " ")


def spreading_of(fields: Fields) -> list[str]:
    """How one group's failures were spread, if they were."""
    if not fields["ties_spread"]:
        return []
    return [_IN_INTERVALS if fields["in_intervals"] else _ROUNDED]


def group_lines(fields: Fields, *, spreading: bool = True) -> list[str]:
    """What to say of one group's data beyond the heading, with or without `spreading_of`."""
    lines = []
    read = fields["read"]
    noun = noun_of(fields["repeated_ids"])
    if fields["group"] is not None:
        line = f"Group {printable(fields['group'])}: {_tally(noun, **read)}"
        if fields["n_missing"] > 0:
            line += f"; {counted(fields['n_missing'], 'row')} left out"
        lines.append(line)
    if "reason" in fields:
        return [*lines, f"Not analysed: it has {fields['reason']}."]
    n = fields["n"]
    failures = fields["n_failures"]
    start = fields["start"]
    if start or (n, failures) != (read["units"], read["failures"]):
        given = f", given survival to age {start:g}" if start else ""
        lines.append(f"Analysed: {_tally(noun, n, failures, n - failures)}{given}")
    if spreading:
        lines += spreading_of(fields)
    return lines + [f"Note: {note}" for note in fields["notes"]]


def report(groups: list[Fields], body: Callable[[Fields], str]) -> str:
    """The text on each group: its `group_lines` and, if it was analysed, its `body`.

    A blank line comes before each part.
    """
    parts = []
    for fields in groups:
        parts.append("\n".join(map(paragraph, group_lines(fields))))
        if "reason" not in fields:
            parts.append(body(fields))
    return "".join(f"\n{part}\n" for part in parts if part)
