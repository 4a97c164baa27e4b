"""A copy of a traced program that shares nothing with the place where it was traced.

Its NumPy arrays are copies. JAX reuses its conversion of a NumPy array for as long as anything
holds that conversion. So a program that we kept would hide a change in place from the next trace.

Its types name no mesh. It may run inside our own `shard_map`, where JAX refuses the caller's mesh.
"""

from functools import cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from iorjax._arrays.sharding import NO_MESH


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
