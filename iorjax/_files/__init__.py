"""Lifetimes from a file as people save it.

`text` makes a table of the bytes, and `columns` makes lifetimes of the table. Both read a cell with
`cells` and `dates`.

What is ambiguous raises an error that names the option that settles it. What is assumed or passed
over is added to a list of notes.
"""

from iorjax._files.columns.groups import Group
from iorjax._files.columns.lifetimes import Contents, read
from iorjax._files.options import OptionError, Options
from iorjax._files.text.decoding import read_bytes

__all__ = ["Contents", "Group", "OptionError", "Options", "read", "read_bytes"]
