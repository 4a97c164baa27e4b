"""Where results go: to standard output, or to files that a failure cannot spoil."""

import codecs
import io
import os
import secrets
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from iorjax._cli import formats
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import OutputFlags

if TYPE_CHECKING:
    from iorjax.plot._figures import Panel


def check_targets(flags: OutputFlags, input_file: str | None = None, *, table: bool = True) -> None:
    """Refuse, before any work, an output that could not be written or would destroy the input.

    A command with no `table` has only a report and JSON to write.
    """
    plot = flags.plot
    taken = [Path(input_file).resolve()] if input_file else []
    for flag, name in (("--output", flags.output), ("--plot", plot)):
        if name is None:
            continue
        path = Path(name).resolve()
        if path.is_dir():
            raise ValueError(f"{flag} {name} is a folder")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} {name} lies in a folder that does not exist")
        if path in taken:
            raise ValueError(f"{flag} {name} would overwrite a file that this command uses")
        taken.append(path)
    if flags.output and flags.output.lower().endswith((".xlsx", ".xls")):
        raise UsageError("--output writes text; name a .csv file, which a spreadsheet opens")
    names_table = (flags.output or "").lower().endswith((".csv", ".tsv"))
    if names_table and not table and flags.format != "json":
        raise UsageError("this command writes a report and no table; name a .txt or .json file")
    if plot is None and flags.panels:
        raise UsageError("--panels chooses what --plot draws, so it needs --plot")
    if plot is not None:
        if Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise UsageError(f"--plot {plot} must end in .png, .pdf or .svg")
        if find_spec("matplotlib") is None:
            raise ImportError("--plot needs Matplotlib: run `pip install matplotlib`")


def write_file(name: str, pieces: Iterable[bytes]) -> None:
    """Write a file by way of a draft, so that a failure leaves the old file as it was."""
    if Path(name).exists() and not Path(name).is_file():  # a device or a pipe cannot be replaced
        with Path(name).open("wb") as stream:
            stream.writelines(pieces)
        return
    path = Path(name).resolve()
    draft = path.with_name(f".iorjax-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        # The error should name the user's file, and not the draft.
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        draft.unlink(missing_ok=True)


def chosen_format(flags: OutputFlags) -> str:
    """The format that a flag or the output's name asks for."""
    if flags.format:
        return flags.format
    if flags.output is None:
        return "table"
    by_suffix = {".json": "json", ".txt": "table", ".tsv": "tsv"}
    return by_suffix.get(Path(flags.output).suffix.lower(), "csv")


def emit(flags: OutputFlags, pieces: Iterable[str], encoding: str = "utf-8") -> None:
    """Write the pieces of a text to the ``--output`` file, or else to standard output."""
    if flags.output is None:
        sys.stdout.writelines(pieces)
    else:
        write_file(flags.output, codecs.iterencode(pieces, encoding))


def emit_table(
    flags: OutputFlags,
    columns: formats.Columns,
    about: Mapping[str, object],
    text: Callable[[], str],
) -> None:
    """Write a table as CSV, as JSON with the fields of `about`, or as the `text` for a reader."""
    kind = chosen_format(flags)
    if kind == "json":
        emit(flags, formats.json_table(about, columns))
    elif kind == "table":
        emit(flags, [text()])
    else:
        delimiter = "\t" if kind == "tsv" else ","
        emit(flags, formats.csv_table(columns, delimiter), formats.csv_encoding(columns))


def write_figure(
    flags: OutputFlags, panels: Sequence["Panel"], notes: list[str], age_label: str = "time"
) -> None:
    """Draw the panels in the ``--plot`` file, and turn Matplotlib's warnings into notes."""
    from iorjax.plot._figures import page  # only now, since Matplotlib is optional

    name = str(flags.plot)
    figure = page(panels, age_label)
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(image, format=Path(name).suffix[1:].lower(), dpi=200)
    write_file(name, [image.getvalue()])
    complaints = dict.fromkeys(str(warning.message) for warning in caught)
    if any("missing from" in text for text in complaints):
        notes.append(
            "the plot's font lacks some characters of the names, and shows boxes for them; name "
            "a font that has them as font.family in Matplotlib's matplotlibrc file"
        )
    else:
        notes += [f"Matplotlib says: {text}" for text in complaints]
