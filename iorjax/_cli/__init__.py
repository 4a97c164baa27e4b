"""The ``iorjax`` command. It reads its arguments and files before it imports JAX.

So its modules reach `iorjax._host` through `library`, which imports that when a name is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from iorjax import _host

    library = _host
else:

    class _Library:
        def __getattr__(self, name: str) -> object:
            return getattr(import_module("iorjax._host"), name)

    library = _Library()
