"""When two traced programs are sure to compute the same.

A program's printed text is no proof. It leaves out large arrays, the settings under which each step
was traced, and the code of an exported function. So we read the program itself.
"""

import hashlib
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, get_opaque_trace_state

_DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")
"""The parameters that hold a custom derivative. Each trace makes new ones, which equal no other."""


def _transformed() -> bool:
    """Whether we are inside `jit`, `grad` or the like, so that a derivative may yet be taken."""
    now = get_opaque_trace_state()
    with jax.core.eval_context():
        return now != get_opaque_trace_state()


class _Description:
    """A digest of what can be read, and a list of the objects that can only be compared."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.objects: dict[Hashable, int] = {}
        self._programs: dict[Jaxpr | ClosedJaxpr, int] = {}
        self._ignored = () if _transformed() else _DERIVATIVE_RULES

    def _write(self, *words: object) -> None:
        self.digest.update(repr(words).encode())

    def add(self, value: Any) -> None:
        """Describe a program, an array, or any parameter of a step."""
        if value is None or isinstance(value, bool | int | float | complex | str):
            self._write(value)  # as text, in which 1 is not True and 0.0 is not −0.0
        elif isinstance(value, ClosedJaxpr | Jaxpr):
            self._add_program(value)
        elif isinstance(value, tuple | list):
            self._write("sequence", len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, jax.core.Tracer):
            self._add_object(object())  # its value is unknown
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            self._add_array(value)
        else:
            self._add_object(value)

    def _add_object(self, value: object) -> None:
        """Such as a type, a callback or an exported function. JAX's own caches compare them so."""
        try:
            number = self.objects.setdefault(value, len(self.objects))
        except TypeError:  # it cannot be hashed, so take it to equal nothing
            number = self.objects.setdefault(object(), len(self.objects))
        self._write("object", number)

    def _add_array(self, array: Any) -> None:
        self._write("array", array.shape, str(array.dtype))
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            with jax.core.eval_context():
                array = jax.random.key_data(array)
        self.digest.update(np.asarray(jax.device_get(array)).tobytes())

    def _add_program(self, program: Jaxpr | ClosedJaxpr) -> None:
        known = program in self._programs
        self._write("program", self._programs.setdefault(program, len(self._programs)))
        if known:
            return
        jaxpr = getattr(program, "jaxpr", program)
        numbers: dict[Var, int] = {}

        def add_atoms(atoms: list[Any]) -> None:
            self._write(len(atoms))
            for atom in atoms:
                if isinstance(atom, Literal):
                    self.add(atom.val)
                else:
                    self._write(numbers.setdefault(atom, len(numbers)))
                self._add_object(atom.aval)

        self.add(getattr(program, "consts", ()))
        add_atoms(jaxpr.constvars)
        add_atoms(jaxpr.invars)
        for equation in jaxpr.eqns:
            self._add_object(equation.primitive)
            self._add_object(equation.ctx)
            self.add([item for item in equation.params.items() if item[0] not in self._ignored])
            add_atoms(equation.invars)
            add_atoms(equation.outvars)
        add_atoms(jaxpr.outvars)


def identity(value: Jaxpr | tuple[object, ...]) -> Hashable:
    """What is equal for two programs, or two tuples of arrays, only if they are the same."""
    description = _Description()
    description.add(value)
    return description.digest.digest(), tuple(description.objects)
