"""A user's function, traced on every call, so that it compiles once and never goes stale.

`jit` knows a function by its identity. So it compiles again for each new closure, and misses a
change in what an old one reads. Tracing is cheap beside compiling, so we trace it each time, and
let `jit` compare the programs. That is done in the caller's thread, whose JAX settings the function
must see. Our own threads only run the result.

`detached` cuts a program loose from the caller's arrays and mesh, and `identity` says when two
programs are the same.
"""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, get_opaque_trace_state
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sharding import NO_MESH, off_mesh
from iorjax._types import AnyArray

# When two traced programs are sure to compute the same.
#
# A program's printed text is no proof. It leaves out large arrays, the settings under which each
# step was traced, and the code of an exported function. So we read the program itself.

_DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")
"""The parameters that hold a custom derivative. Each trace makes new ones, which equal no other."""


def transformed() -> bool:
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
        self._ignored = () if transformed() else _DERIVATIVE_RULES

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


# A copy of a traced program that shares nothing with the place where it was traced.
#
# Its NumPy arrays are copies. JAX reuses its conversion of a NumPy array for as long as anything
# holds that conversion. So a program that we kept would hide a later change in place.
#
# Its types name no mesh. It may run inside our own `shard_map`, where JAX refuses the caller's.


def _on_callers_mesh(sharding: object) -> bool:
    """Whether a type's sharding names a mesh. That of a `shard_map` around the call must stay."""
    if not isinstance(sharding, NamedSharding) or not isinstance(sharding.mesh, AbstractMesh):
        return False
    return not sharding.mesh.empty and not sharding.mesh.manual_axes


def _whole(sharding: NamedSharding) -> NamedSharding:
    return NamedSharding(NO_MESH, PartitionSpec(*[None] * len(sharding.spec)))


def _detached_type(aval: Any) -> Any:
    if _on_callers_mesh(getattr(aval, "sharding", None)):
        return aval.update(sharding=_whole(aval.sharding))
    return aval


def detached_array(value: Any) -> Any:
    """A constant that no later change reaches, and that is on no mesh."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, jax.core.Tracer) or not _on_callers_mesh(jax.typeof(value).sharding):
        return value
    if not jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return jax.device_get(value)
    with jax.core.eval_context(), jax.set_mesh(None):
        words = jax.device_get(jax.random.key_data(value))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(value))


def detached(jaxpr: Jaxpr) -> Jaxpr:
    """The program with every array and type in it detached, in its inner programs too."""

    @cache  # a variable is known by its identity
    def variable(old: Var) -> Var:
        aval = _detached_type(old.aval)
        return old if aval is old.aval else type(old)(aval)

    def atom(old: Var | Literal) -> Var | Literal:
        if isinstance(old, Literal):
            return Literal(detached_array(old.val), _detached_type(old.aval))
        return variable(old)

    def parameter(old: Any) -> Any:
        if isinstance(old, ClosedJaxpr | Jaxpr):
            return program(old)
        if isinstance(old, tuple) and hasattr(old, "_fields"):
            return type(old)(*map(parameter, old))
        if type(old) is tuple:
            return tuple(map(parameter, old))
        return _whole(old) if _on_callers_mesh(old) else old

    def equation(old: JaxprEqn) -> JaxprEqn:
        # A user's `shard_map` brings its own mesh.
        own_mesh = old.primitive.name == "shard_map"
        return old.replace(
            invars=[atom(a) for a in old.invars],
            outvars=[variable(v) for v in old.outvars],
            params=old.params if own_mesh else {k: parameter(p) for k, p in old.params.items()},
        )

    @cache  # an inner program that is called twice stays one program
    def program(old: ClosedJaxpr | Jaxpr) -> Any:
        inner: Any = getattr(old, "jaxpr", old)
        new = inner.replace(
            constvars=[variable(v) for v in inner.constvars],
            invars=[variable(v) for v in inner.invars],
            outvars=[atom(a) for a in inner.outvars],
            eqns=[equation(e) for e in inner.eqns],
        )
        if isinstance(old, ClosedJaxpr):
            return ClosedJaxpr(new, [detached_array(a) for a in old.consts])
        return new

    try:
        return program(jaxpr)
    finally:
        # These functions refer to each other, so they outlive the call. What they hold must not.
        program.cache_clear()


@dataclass(frozen=True)
class _Program:
    jaxpr: Jaxpr = field(compare=False)
    identity: Hashable


@pytree
class Traced:
    """A function that gives one array. The arrays that it closed over are its leaves."""

    constants: list[AnyArray]
    program: _Program = static()

    @staticmethod
    def of(function: Callable[..., Array], *args: object) -> "Traced":
        """The function, for arguments of these shapes and types."""
        # By default a GPU multiplies float32 matrices to three digits, and a TPU to two. No trial
        # on a CPU would show that.
        with off_mesh(), jax.default_matmul_precision("highest"):
            # A new function, for which JAX can have no earlier trace.
            closed = jax.make_jaxpr(lambda *args: function(*args))(*args)
        # JAX 0.12's jaxpr holds the constants too, until its constvars are replaced.
        jaxpr = detached(closed.jaxpr.replace(constvars=closed.jaxpr.constvars))
        constants = [detached_array(constant) for constant in closed.consts]
        return Traced(constants, _Program(jaxpr, identity(jaxpr)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the function's result."""
        return self.program.jaxpr.outvars[0].aval.shape  # type: ignore[attr-defined]

    @property
    def concrete(self) -> bool:
        """Whether it can be run now. It cannot if it reads a value that JAX is tracing."""
        return not any(isinstance(value, jax.core.Tracer) for value in self.constants)

    def fingerprint(self) -> Hashable:
        """What is equal for two functions only if they compute the same, constants and all."""
        return self.program.identity, identity(tuple(self.constants))

    def __call__(self, *args: Array) -> Array:
        return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *args)[0]
