"""What the commands that analyse data share: going through the groups, and saying what was read."""

import re
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import iorjax
from iorjax import _interface as library
from iorjax._cli import output, source
from iorjax._cli.arguments import MAX_PLOTTED_GROUPS
from iorjax._cli.flags import with_flags
from iorjax._cli.output import printable
from iorjax._cli.settings import start_cache
from iorjax._files import Contents, Group
from iorjax._messages import Message, NotAnalysable, message_of

T = TypeVar("T")
Fields = dict[str, Any]
_IN_INTERVALS = "Each failure is taken to lie somewhere in its interval."


class Analysis(NamedTuple, Generic[T]):
    """A command's work on one group."""

    group: Group
    fields: Fields
    """As JSON has them."""
    drawn: T
    """What the command needs besides."""


def load(arguments: Namespace, notes: list[str]) -> Contents:
    """The data, once it is known that the results can be written."""
    output.check_targets(arguments)
    data = source.read(arguments, notes)
    if arguments.plot and len(data.groups) > MAX_PLOTTED_GROUPS:
        raise ValueError(
            f"--plot draws at most {MAX_PLOTTED_GROUPS} groups, not {len(data.groups)}"
        )
    start_cache(arguments, notes)
    return data


def sample_options(arguments: Namespace, group: Group) -> Fields:
    """The library's arguments that describe a group, apart from its times."""
    options: Fields = {"event": group.event, "counts": group.counts, "entry": group.entry}
    shared = ("start", "trim", "origin", "ties", "rounding", "step")
    return options | {"after": group.after} | {k: getattr(arguments, k) for k in shared}


def prepared(
    arguments: Namespace,
    group: Group,
    family: "iorjax.Family",
    *,
    on_axis: bool = False,
    few_failures: bool = False,
    **other: Any,
) -> "library.OneSample":
    """A group as the library takes it, with `other` arguments in place of the flags'."""
    options = sample_options(arguments, group) | other
    return library.OneSample.of(
        group.times, family, on_axis=on_axis, few_failures=few_failures, **options
    )


def _read(groups: list[Group]) -> dict[str, int]:
    units = sum(g.units for g in groups)
    failures = sum(g.failures for g in groups)
    return {"units": units, "failures": failures, "censored": units - failures}


def _identity(group: Group) -> Fields:
    return {"group": group.name, "read": _read([group]), "n_missing": group.missing}


def sample_fields(sample: "library.OneSample", notes: Iterable[str]) -> Fields:
    """What was analysed of a group, which trimming, a start or an origin can make less."""
    return {
        "n": sample.n,
        "n_failures": sample.n_failures,
        "ties_spread": sample.ties_spread,
        "in_intervals": sample.in_intervals,
        "overlap": sample.overlap,
        "start": sample.start,
        "notes": list(dict.fromkeys(map(with_flags, notes))),
    }


def each_group(
    arguments: Namespace, data: Contents, analyse: Callable[[Group], tuple[Fields, T]]
) -> tuple[list[Analysis[T]], list[Fields]]:
    """The analyses, and the groups with too few failures. It is an error if all are such."""
    done = []
    skipped = []
    first = ""
    for group in data.groups:
        try:
            fields, drawn = analyse(group)
            done.append(Analysis(group, _identity(group) | fields, drawn))
        except ValueError as error:
            where = source.name_of(arguments)
            where += "" if group.name is None else f", group {group.name!r}"
            text = Message(where, ": ", message_of(error))
            if not isinstance(error, NotAnalysable):
                raise ValueError(text) from None
            skipped.append(_identity(group) | {"reason": error.reason})
            first = first or text
    if not done:
        none = f"none of the {len(skipped):,} groups can be analysed; " * (len(skipped) > 1)
        raise ValueError(Message(none, first))
    return done, skipped


def about(arguments: Namespace, data: Contents, skipped: list[Fields], notes: list[str]) -> Fields:
    """The JSON fields that say what was read."""
    return {
        "version": iorjax.__version__,
        "source": source.name_of(arguments),
        "column": data.column,
        "after": data.after,
        "unit": data.unit,
        "read": _read(data.groups),
        "n_missing": data.missing,
        "origin": arguments.origin,
        **{k: getattr(arguments, k) for k in ("trim", "ties", "rounding", "step")},
        "notes": list(map(with_flags, notes)),
        "skipped": skipped,
    }


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _tally(units: int, failures: int, censored: int) -> str:
    return f"{counted(units, 'unit')}, {counted(failures, 'failure')}, {censored:,} censored"


def what_was_read(data: Contents) -> str:
    text = _tally(**_read(data.groups))
    if data.groups[0].name is not None:
        text += f", in {counted(len(data.groups), 'group')}"
    if data.missing:
        text += f"; {counted(data.missing, 'row')} with a missing cell left out"
    return text


def heading(arguments: Namespace, data: Contents) -> str:
    """The same in words."""
    column = f"column {data.column}" if data.column.isdigit() else data.column
    column = f"{data.after} to {column}" if data.after else column
    if arguments.since:
        column = f"{data.unit or 'time'} from {arguments.since} to {column}"
    parts = [printable(f"Data: {source.name_of(arguments)} ({column})")]
    parts += [f"{k} {value}" for k in ("origin", "trim") if (value := getattr(arguments, k))]
    return f"{', '.join(parts)}\nRead: {what_was_read(data)}"


def paragraph(text: str) -> str:
    """Lines of 88 characters, with each quoted command on one of them."""
    text = re.sub("`.*?`", lambda quoted: quoted[0].replace(" ", "\0"), text)
    return textwrap.fill(text, 88, break_on_hyphens=False).replace("\0", " ")


def group_lines(fields: Fields) -> list[str]:
    """What there is to say of one group's data, beyond the heading."""
    lines = []
    read = fields["read"]
    if fields["group"] is not None:
        missing = f"; {counted(fields['n_missing'], 'row')} left out" * (fields["n_missing"] > 0)
        lines.append(f"Group {printable(fields['group'])}: {_tally(**read)}{missing}")
    if "reason" in fields:
        return [*lines, f"Not analysed: it has {fields['reason']}."]
    n = fields["n"]
    failures = fields["n_failures"]
    start = fields["start"]
    if start or (n, failures) != (read["units"], read["failures"]):
        given = f", given survival to age {start:g}" if start else ""
        lines.append(f"Analysed: {_tally(n, failures, n - failures)}{given}")
    if fields["ties_spread"]:
        rounded = "Tied failure times are taken as rounded, and spread apart."
        lines.append(_IN_INTERVALS if fields["in_intervals"] else rounded)
    return lines + [f"Note: {note}" for note in fields["notes"]]


def report(groups: list[Fields], body: Callable[[Fields], str]) -> str:
    """For each group its own lines and, if it was analysed, its `body`. Blank lines lead them."""
    parts = []
    for fields in groups:
        parts.append("\n".join(map(paragraph, group_lines(fields))))
        parts.append("" if "reason" in fields else body(fields))
    return "".join(f"\n{part}\n" for part in parts if part)
