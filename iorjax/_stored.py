"""What keeps stored results readable: the names in a pickle, and the layout of its state.

A pickle names a class by its public module, and holds plain tuples in place of private classes. So
any private file may move. Importing `iorjax` imports this module, which therefore finds those
classes by name, and only when a pickle is loaded.

A program stored by `jax.export` holds each result's class name and the order of its leaves.
`_arrays/pytree.py` writes those, and `TestResult` its own.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T")

_PRIVATE = {
    "Edge": "iorjax._band.envelope",
    "Envelope": "iorjax._band.envelope",
    "PiecewiseOdds": "iorjax._estimates.fitting",
    "Reference": "iorjax._laws.family",
    "Staircase": "iorjax._band.staircase",
}
"""The module of each private class that a pickled result holds as a tuple."""

# Pickles from 0.1.0 name private modules. These have gone, and their classes are now there.
_MOVED = {
    "iorjax._core.distances": "iorjax",
    "iorjax._core.estimate": "iorjax",
    "iorjax._core.family": "iorjax._laws.family",
    "iorjax._core.knots": "iorjax._estimates.fitting",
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


def _rebuilt(name: str, *fields: object) -> object:
    return getattr(import_module(_PRIVATE[name]), name)(*fields)


class PickledCurve:
    """How an estimate is pickled."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        reference = state["_reference"]
        state["_reference"] = reference.xi, reference.increasing
        state["_knots"] = tuple(state.pop("_piecewise"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["_piecewise"] = _rebuilt("PiecewiseOdds", *state.pop("_knots"))
        if isinstance(state["_reference"], tuple):  # 0.1.0 stored the object itself
            state["_reference"] = _rebuilt("Reference", *state["_reference"])
        state.setdefault("_start", None)  # which an early pickle lacks
        vars(self).update(state)


class PickledUnits:
    """How the NumPy layer's estimate is read. Up to 0.4.0 it held its units' risks itself."""

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        log_risk = state.pop("_log_risk", None)
        vars(self).update(state)
        if log_risk is not None:
            self._curve = self.given(log_risk)._curve


class PickledBand:
    """How a band is pickled. Its edges are a list of two in a class, and else a staircase."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        reference = state["_reference"]
        state["_reference"] = reference.xi, reference.increasing
        edges = state["_envelope"]
        state["_envelope"] = [tuple(edge) for edge in edges] if len(edges) == 2 else tuple(edges)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["_reference"] = _rebuilt("Reference", *state["_reference"])
        edges = state["_envelope"]
        if len(edges) == 2:
            state["_envelope"] = _rebuilt("Envelope", *(_rebuilt("Edge", *edge) for edge in edges))
        else:
            state["_envelope"] = _rebuilt("Staircase", *edges)
        vars(self).update(state)


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), _RENAMED.get(name, name))


def alias_moved_modules() -> None:
    """Let pickle find the classes of 0.1.0."""
    sys.modules.update({name: _Moved(name) for name in _MOVED})
