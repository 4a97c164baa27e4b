import io
import shlex

import openpyxl
import pytest

from iorjax._cli import source
from iorjax._cli.arguments import parse
from iorjax._cli.flags import with_flags
from iorjax._messages import message_of


def workbook(text, merged=()):
    """The same table as a workbook, with its numbers stored as numbers."""
    book = openpyxl.Workbook()
    for line in text.splitlines():
        cells = line.split(",")
        book.active.append([int(c) if c.isdigit() and len(c) < 16 else c or None for c in cells])
    for area in merged:
        book.active.merge_cells(area)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.fixture(params=["text", "workbook"])
def saved(request):
    return workbook if request.param == "workbook" else str


@pytest.fixture
def load(tmp_path):
    """Read some content with options given as flags. Notes and errors come back naming flags."""

    def load(content, flags=""):
        path, notes = tmp_path / "data", []
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        line = parse(["test", str(path), *shlex.split(flags)])
        try:
            return source.read(line.flags, notes), list(map(with_flags, notes))
        except ValueError as error:
            raise ValueError(with_flags(message_of(error))) from None

    return load


@pytest.fixture
def sample(load):
    """The one sample in some content, as lists."""

    def sample(content, flags=""):
        (group,) = load(content, flags)[0].groups
        arrays = ("times", "event", "counts", "entry")
        return [a.tolist() for name in arrays if (a := getattr(group, name)) is not None]

    return sample
