"""The data that a command line names: a file, standard input or a data set."""

import dataclasses
import sys
from argparse import Namespace
from collections.abc import Mapping

from iorjax import _files, datasets
from iorjax._cli.arguments import UsageError
from iorjax._files import Contents, Group, OptionError, Options
from iorjax._messages import Argument, Message, message_of

_ALLOWED_WITH_DATASET = ("origin", "rounding", "step")
"""The reader's options that also bear on the analysis. The others only describe a file."""


def name_of(arguments: Namespace) -> str:
    """What reports and errors call the data."""
    if arguments.dataset is not None:
        return arguments.dataset
    return "standard input" if arguments.file in (None, "-") else arguments.file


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


def _dataset(arguments: Namespace, options: Mapping[str, object]) -> Contents:
    """The data set that ``--dataset`` names, unless a file or its `options` are given too."""
    data = datasets.load(arguments.dataset)
    allowed = (*_ALLOWED_WITH_DATASET, "by", "where") if data.covariates else _ALLOWED_WITH_DATASET
    given = [name for name, value in options.items() if value is not None]
    refused = [Argument(name) for name in given if name not in allowed]
    if arguments.file is not None or refused:
        other = refused[0] if refused else "a file"
        raise UsageError(Message("--dataset cannot be combined with ", other))
    if arguments.by or arguments.where:  # the reader knows how to divide a table
        columns = {data.unit: data.times, "failed": data.event, **data.covariates}
        rows = (
            ",".join(f"{value:g}" for value in row) for row in zip(*columns.values(), strict=True)
        )
        text = "\n".join([",".join(columns), *rows])
        chosen = Options(data.unit, "failed", by=arguments.by, where=arguments.where)
        return _files.read(text.encode(), chosen, [])
    return Contents(data.unit, [Group(None, data.times, data.event)], unit=data.unit)


def read(arguments: Namespace, notes: list[str]) -> Contents:
    options = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    if arguments.dataset is not None:
        return _dataset(arguments, options)
    try:
        return _files.read(_content(arguments.file), Options(**options), notes)
    except OptionError as error:
        raise UsageError(message_of(error)) from None
    except ValueError as error:
        raise ValueError(Message(name_of(arguments), ": ", message_of(error))) from None
