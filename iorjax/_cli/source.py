"""The data that a command line names: a file, standard input or a data set."""

import sys

from iorjax import _files, datasets
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import SourceFlags
from iorjax._files import Contents, Group, OptionError, Options
from iorjax._messages import Argument, Message, message_of

_ALLOWED_WITH_DATASET = ("origin", "rounding", "step")
"""The reader's options that also bear on the analysis. The others only describe a file."""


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
    data = datasets.load(flags.dataset)
    allowed = (*_ALLOWED_WITH_DATASET, "by", "where") if data.covariates else _ALLOWED_WITH_DATASET
    options = flags.reading
    given = [name for name, value in vars(options).items() if value is not None]
    refused = [Argument(name) for name in given if name not in allowed]
    if flags.file is not None or refused:
        other = refused[0] if refused else "a file"
        raise UsageError(Message("--dataset cannot be combined with ", other))
    if options.by or options.where:  # the reader knows how to divide a table
        columns = {data.unit: data.times, "failed": data.event, **data.covariates}
        rows = (
            ",".join(f"{value:g}" for value in row) for row in zip(*columns.values(), strict=True)
        )
        text = "\n".join([",".join(columns), *rows])
        chosen = Options(data.unit, "failed", by=options.by, where=options.where)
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
