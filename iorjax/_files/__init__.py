"""Lifetimes from a file as people save it.

`text` makes a table of the bytes, and `columns` makes lifetimes of the table. Both read a cell with
`cells` and `dates`.

Any doubt that could change a result raises an error that names the option that settles it. A note
only says what was done.
"""

from iorjax._files.columns.groups import Group
from iorjax._files.columns.lifetimes import Contents, read
from iorjax._files.options import OptionError, Options
from iorjax._files.text.decoding import read_bytes

__all__ = ["Contents", "Group", "OptionError", "Options", "read", "read_bytes"]
