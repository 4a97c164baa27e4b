"""A user's function as what it computes now, so that it compiles once and never goes stale.

`jit` knows a function by its identity. So it compiles again for each new closure, and misses a
change in what an old one reads. Tracing is cheap beside compiling, so we trace on every call, and
let `jit` compare the programs.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import Literal

from iorjax._arrays.pytree import pytree, static


def _built_in(jaxpr: Any) -> Iterator[Any]:
    """The values that a program holds, of which its text may leave some out."""
    yield from (atom.val for atom in jaxpr.outvars if isinstance(atom, Literal))
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                yield from getattr(inner, "consts", ())
                yield from _built_in(getattr(inner, "jaxpr", inner))


def _digest(text: str, values: list[Any]) -> object:
    """What is equal for equal programs and values. If those cannot be read, it equals no other."""
    if "callback" in text or any(isinstance(value, jax.core.Tracer) for value in values):
        return object()
    digest = hashlib.sha256(text.encode())
    for value in values:
        is_key = jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key)
        digest.update(
            np.asarray(jax.device_get(jax.random.key_data(value) if is_key else value)).tobytes()
        )
    return digest.digest()


@dataclass(frozen=True)
class _Program:
    jaxpr: Any = field(compare=False)
    digest: object


@pytree
class Traced:
    """A function that gives one array. The arrays that it closed over are its leaves."""

    constants: list[Any]
    program: _Program = static()

    @staticmethod
    def of(function: Callable[..., Array], *args: object) -> "Traced":
        """The function, for arguments of these shapes and types."""
        closed = jax.make_jaxpr(lambda *args: function(*args))(*args)  # a new one, past JAX's cache
        digest = _digest(str(closed.jaxpr), list(_built_in(closed.jaxpr)))
        # Copies, since JAX reuses its conversion of a NumPy array for as long as that is alive, and
        # would miss a change in place.
        constants = [a if isinstance(a, Array) else np.array(a) for a in closed.consts]
        bare = closed.jaxpr.replace(constvars=closed.jaxpr.constvars)  # JAX 0.12's holds them too
        return Traced(constants, _Program(bare, digest))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its result."""
        return self.program.jaxpr.outvars[0].aval.shape

    def fingerprint(self) -> object:
        """What is equal for two functions only if they compute the same, constants and all."""
        return self.program.digest, _digest("", self.constants)

    def __call__(self, *args: Array) -> Array:
        return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *args)[0]
