"""A user's function as what it computes now, so that it compiles once and never goes stale.

`jit` knows a function by its identity. So it compiles again for each new closure, and misses a
change in what an old one reads. Tracing is cheap beside compiling, so we trace on every call, and
let `jit` compare the programs. That is done in the caller's thread, whose JAX settings the function
must see. Our own threads only run the result.

`detach` cuts a program loose from the caller's arrays and mesh, and `identity` says when two
programs are the same.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import jax
from jax import Array
from jax.extend.core import Jaxpr

from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sharding import off_mesh
from iorjax._arrays.traced.detach import detached, detached_array
from iorjax._arrays.traced.identity import identity
from iorjax._types import AnyArray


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
