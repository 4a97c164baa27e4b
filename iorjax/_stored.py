"""The names under which classes are pickled."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")

# Pickles from 0.1.0 name private modules. These have gone, and their classes are now there.
_MOVED = {
    "iorjax._core.distances": "iorjax",
    "iorjax._core.estimate": "iorjax",
    "iorjax._core.family": "iorjax._laws.family",
    "iorjax._core.knots": "iorjax._estimates.piecewise",
    "iorjax._core.regression": "iorjax",
    "iorjax._core.smooth": "iorjax",
    "iorjax._simulate.inference": "iorjax",
    "iorjax._simulate.power": "iorjax",
    "iorjax.numpy._estimate": "iorjax.numpy",
    "iorjax.numpy._results": "iorjax.numpy",
}
_RENAMED = {"Knots": "PiecewiseOdds"}


def public(module: str) -> Callable[[type[T]], type[T]]:
    """Make a class pickle under the module that exports it, so that its own file may move."""

    def rename(kind: type[T]) -> type[T]:
        kind.__module__ = module
        return kind

    return rename


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), _RENAMED.get(name, name))


def alias_moved_modules() -> None:
    """Let pickle find the classes of 0.1.0."""
    sys.modules.update({name: _Moved(name) for name in _MOVED})
