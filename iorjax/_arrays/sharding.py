"""Running on each device's share of a batch, in a `shard_map` of our own or in a user's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AbstractMesh, PartitionSpec

from iorjax._types import T

NO_MESH = AbstractMesh((), ())
_off_mesh = jax.make_user_context(False)


@contextmanager
def off_mesh() -> Iterator[None]:
    """Trace as if the caller had set no mesh, for code that each device will run whole.

    Inside a user's `shard_map` nothing changes, since the code will run just there.
    """
    if jax.sharding.get_abstract_mesh().manual_axes:
        yield
        return
    with jax.sharding.use_abstract_mesh(NO_MESH), _off_mesh(True):
        yield


def on_each_shard(
    function: Callable[..., T], samples: object, *shared: object, axes: int = -1
) -> T:
    """``function(samples, *shared)``, without gathering the samples.

    These are a tree of scalars and of arrays with the same leading `axes`: by default, all but the
    last. The results keep those axes, and the way in which they are sharded.
    """
    arrays = [leaf for leaf in jax.tree.leaves(samples) if jnp.ndim(leaf)]
    shardings = [jax.typeof(array).sharding for array in arrays]
    # The arrays may be sharded unevenly. Follow one that is split, or else one that is on a mesh.
    sharding = max(shardings, key=lambda s: (any(s.spec), not s.mesh.empty))
    mesh = sharding.mesh
    shape = arrays[0].shape[:axes]
    leading = sharding.spec[:axes]
    if _off_mesh.value or not (mesh.explicit_axes or (mesh.auto_axes and mesh.size > 1)):
        return function(samples, *shared)
    if mesh.explicit_axes and not any(sharding.spec) and not mesh.manual_axes:
        # Nothing is sharded here, but `vmap` may hide an axis that is, and has its own rules.
        with jax.sharding.use_abstract_mesh(mesh):
            return function(samples, *shared)
    if mesh.auto_axes == mesh.axis_names and shape and shape[0] % mesh.size == 0:
        leading = (mesh.axis_names,)  # the compiler does not say what it chose
    spec = PartitionSpec(*leading)
    whole = PartitionSpec()
    specs = (
        jax.tree.map(lambda a: spec if jnp.ndim(a) else whole, samples),
        *jax.tree.map(lambda _: whole, shared),
    )
    arguments = (samples, *shared)
    if mesh.explicit_axes:
        arguments = jax.tree.map(
            lambda a, own: jax.reshard(a, sharding.update(spec=own)), arguments, specs
        )
    # JAX cannot tell how the results of our custom rules vary among devices, so it need not check.
    options: dict[str, Any] = {"check_vma": False}
    if mesh.manual_axes:  # inside another, which leaves these axes to us
        options = {"axis_names": {*mesh.explicit_axes, *mesh.auto_axes}}
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=spec, **options)(*arguments)


def as_carry(state: T, step: Callable[[T], object]) -> T:
    """A loop's first state, marked to vary among devices as much as what its step reads.

    Inside `jax.shard_map`, JAX refuses a loop whose state starts alike on all and then differs.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state

    def varying(value: object) -> frozenset[str]:
        return jax.typeof(value).manual_axis_type.varying

    read = [*jax.make_jaxpr(step)(state).consts, *jax.tree.leaves(state)]
    axes = frozenset().union(*map(varying, read))

    def marked(value: jax.Array) -> jax.Array:
        missing = tuple(sorted(axes - varying(value)))
        return lax.pcast(value, missing, to="varying") if missing else value

    return jax.tree.map(marked, state)
