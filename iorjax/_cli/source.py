"""The data that a command line names, and what reports, JSON and pictures say of them."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import iorjax
from iorjax import _files, datasets
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import CompareFlags, DataFlags, FitFlags, SourceFlags, with_flags
from iorjax._cli.formats import Fields
from iorjax._cli.text import counted, paragraphs, printable
from iorjax._files import Contents, Group, OptionError, Options
from iorjax._files.cells import abridged
from iorjax._messages import Argument, Message, message_of

_ALLOWED_WITH_DATASET = ("origin", "rounding", "step")
"""The reader's options that also bear on the analysis. The others only describe a file."""
_OF_COVARIATES = ("by", "strata", "where", "covariates", "categories", "numbers", "references")


def name_of(flags: SourceFlags) -> str:
    """What reports and errors call the data."""
    if flags.dataset is not None:
        return flags.dataset
    return "standard input" if flags.file in (None, "-") else flags.file


def _content(name: str | None) -> bytes:
    """The bytes of the named file, or of standard input."""
    if name not in (None, "-"):
        with open(str(name), "rb") as file:
            return _files.read_bytes(file)
    if sys.stdin is None or (name is None and sys.stdin.isatty()):
        raise UsageError("give a FILE, - for standard input, or --dataset NAME")
    content = _files.read_bytes(sys.stdin.buffer)
    if name is None and not content:
        raise UsageError("standard input is empty; give a FILE or --dataset NAME")
    return content


def _dataset(flags: SourceFlags) -> Contents:
    """The data set that ``--dataset`` names, unless a file or its options are given too."""
    data = datasets.load(name_of(flags))
    allowed = (*_ALLOWED_WITH_DATASET, *(_OF_COVARIATES if data.covariates else ()))
    options = flags.reading
    given = [name for name, value in vars(options).items() if value is not None]
    refused = [Argument(name) for name in given if name not in allowed]
    if flags.file is not None or refused:
        other = refused[0] if refused else "a file"
        raise UsageError(Message("--dataset cannot be combined with ", other))
    dividing = {name: getattr(options, name) for name in _OF_COVARIATES}
    if any(dividing.values()):  # the reader knows how to divide a table
        columns = {data.unit: data.times, "failed": data.event, **data.covariates}
        rows = (
            ",".join(f"{value:g}" for value in row) for row in zip(*columns.values(), strict=True)
        )
        text = "\n".join([",".join(columns), *rows])
        chosen = Options(data.unit, "failed", **dividing)
        return _files.read(text.encode(), chosen, [])
    return Contents(data.unit, [Group(None, data.times, data.event)], unit=data.unit)


def read(flags: SourceFlags, notes: list[str]) -> Contents:
    if flags.dataset is not None:
        return _dataset(flags)
    try:
        return _files.read(_content(flags.file), flags.reading, notes)
    except OptionError as error:
        raise UsageError(message_of(error)) from None
    except ValueError as error:
        raise ValueError(Message(name_of(flags), ": ", message_of(error))) from None


class UnitCounts(NamedTuple):
    units: int
    failures: int
    censored: int

    @staticmethod
    def of(groups: Sequence[Group]) -> "UnitCounts":
        units = sum(group.units for group in groups)
        failures = sum(group.failures for group in groups)
        return UnitCounts(units, failures, units - failures)

    def words(self, noun: str) -> str:
        failures = counted(self.failures, "failure")
        return f"{counted(self.units, noun)}, {failures}, {self.censored:,} censored"


def noun_of(group: Group) -> str:
    """What a sample is made of. Where ids repeat, its rows are not units."""
    return "row" if group.repeated_ids else "unit"


class Loaded(NamedTuple):
    """What was read, with the flags that it was read by."""

    flags: DataFlags
    contents: Contents

    @property
    def name(self) -> str:
        return name_of(self.flags)

    def fields(self, notes: Sequence[str], skipped: Sequence[Fields]) -> Fields:
        """The part of the JSON that all analyses share."""
        flags, data = self
        return {
            "version": iorjax.__version__,
            "source": self.name,
            "column": data.column,
            "after": data.after,
            "unit": data.unit,
            "read": UnitCounts.of(data.groups),
            "n_missing": data.missing,
            "origin": flags.origin,
            "trim": flags.trim,
            "ties": flags.ties,
            "rounding": flags.rounding,
            "step": flags.step,
            "notes": list(map(with_flags, [*notes, *self.about_causes()])),
            "skipped": skipped,
        }

    def heading(self) -> str:
        """The first lines of a report: where the data came from, and what was read."""
        text = printable(f"Data: {self.name} ({self._lifetime_columns()})")
        if self.flags.origin:
            text += f", origin {self.flags.origin}"
        if self.flags.trim:
            text += f", trim {self.flags.trim}"
        return f"{text}\n" + paragraphs([f"Read: {self.summary()}", *self.about_causes()])

    def summary(self) -> str:
        """The numbers of units, failures, groups and omitted rows, in words."""
        data = self.contents
        first = data.groups[0]
        text = UnitCounts.of(data.groups).words(noun_of(first))
        if first.name is not None:
            text += f", in {counted(len(data.groups), 'group')}"
        if data.missing:
            text += f"; {counted(data.missing, 'row')} with a missing cell left out"
        if data.selected:
            text += "; --where kept {:,} of {:,} rows".format(*data.selected)
        if data.repeats and first.repeated_ids:
            column = printable(data.repeats.name)
            text += f"; ids repeat: {column} has {data.repeats.ids:,} distinct"
        return text

    @property
    def cause(self) -> str:
        """What ``--failure`` chose, fit to print. A bare number would read as an amount."""
        chosen = printable(" or ".join(self.flags.reading.failure or ()))
        return f"cause {chosen}" if chosen[:1].isdigit() else chosen

    def about_causes(self) -> list[str]:
        """What the results mean if ``--failure`` chose one cause among several, or else nothing."""
        causes = self.contents.other_causes
        if not causes:
            return []
        marked = f"marked {printable(abridged(causes, 6))}"
        if isinstance(self.flags, FitFlags | CompareFlags):  # whose reports say what each figure is
            groups = self.contents.groups
            others = sum(
                one.rows(one.competing).units for one in groups if one.competing is not None
            )
            running = UnitCounts.of(groups).censored - others
            labels = printable(abridged(self.contents.running_labels, 6))
            named = f" (marked {labels})" if labels else ""
            return [
                f"Of the other units, {others:,} failed of other causes ({marked}), and "
                f"{running:,} were still running{named}."
            ]
        return [
            f"Units {marked} count as censored. So the results concern the rate of failure from "
            f"{self.cause} among the units still running. For the share that does fail of it "
            "beside other causes, run `iorjax fit`."
        ]

    def _lifetime_columns(self) -> str:
        """Which column, or pair of columns, the lifetimes came from."""

        def named(column: str) -> str:
            return f"column {column}" if column.isdigit() else column

        data = self.contents
        reading = self.flags.reading
        text = named(data.column)
        if data.after:
            text = f"{named(data.after)} to {text}"
        if reading.last_seen:
            text += f", or else {named(reading.last_seen)}"
        if reading.since:
            text = f"{data.unit or 'time'} from {named(reading.since)} to {text}"
        return text

    def caption(self, *, by_group: bool) -> str:
        """Which data a picture shows."""
        reading = self.flags.reading
        text = Path(self.name).name
        if reading.failure:
            text += f", with {' or '.join(reading.failure)} as failure"
        if reading.where:
            text += f", where {' and '.join(reading.where)}"
        if by_group:
            text += f", by {' and '.join(reading.by or ())}"
        if reading.strata:
            text += f", stratified by {' and '.join(reading.strata)}"
        return printable(text)

    def age_label(self) -> str:
        """The label of an axis of age: the column's name, if that says more than the unit does."""
        data = self.contents
        unnamed = data.column.isdigit() or self.flags.reading.since or data.after
        if unnamed or data.column.lower() == data.unit:
            return f"age in {data.unit}" if data.unit else "age"
        label = printable(data.column)
        if data.unit and data.unit not in label.lower():
            return f"{label} ({data.unit})"
        return label
