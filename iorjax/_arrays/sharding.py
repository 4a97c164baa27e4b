"""Running on each device's share of a batch, in a `shard_map` of our own or in a user's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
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


def _most_sharded(arrays: list[jax.Array]) -> jax.Array:
    """The first array that is split among devices, or else the first that is at least on a mesh."""

    def preference(array: jax.Array) -> tuple[bool, bool]:
        sharding = jax.typeof(array).sharding
        is_split = any(sharding.spec)
        return is_split, not sharding.mesh.empty

    return max(arrays, key=preference)


def on_each_shard(
    function: Callable[..., T], samples: object, *shared: object, axes: int = -1
) -> T:
    """``function(samples, *shared)``, without gathering the samples.

    The samples are a tree of scalars and of arrays with the same leading `axes`: by default, all
    but the last. The results keep those axes, and the way in which they are sharded.
    """
    arrays = [leaf for leaf in jax.tree.leaves(samples) if jnp.ndim(leaf)]
    # The arrays may be sharded in different ways, and all will follow one of them.
    sharding = jax.typeof(_most_sharded(arrays)).sharding
    mesh = sharding.mesh
    shape = arrays[0].shape[:axes]
    leading = sharding.spec[:axes]

    may_be_split = mesh.explicit_axes or (mesh.auto_axes and mesh.size > 1)
    if _off_mesh.value or not may_be_split:
        return function(samples, *shared)
    if mesh.explicit_axes and not any(sharding.spec) and not mesh.manual_axes:
        # Nothing is sharded here, but `vmap` may hide an axis that is, and has its own rules.
        with jax.sharding.use_abstract_mesh(mesh):
            return function(samples, *shared)
    if mesh.auto_axes == mesh.axis_names and shape and shape[0] % mesh.size == 0:
        # The compiler does not say what it chose, so split the first axis among all devices.
        leading = (mesh.axis_names,)

    split = PartitionSpec(*leading)
    whole = PartitionSpec()
    sample_specs = jax.tree.map(lambda a: split if jnp.ndim(a) else whole, samples)
    shared_specs = jax.tree.map(lambda _: whole, shared)
    specs = (sample_specs, *shared_specs)
    arguments = (samples, *shared)
    if mesh.explicit_axes:
        arguments = jax.tree.map(
            lambda a, spec: jax.reshard(a, sharding.update(spec=spec)), arguments, specs
        )
    # JAX cannot tell how the results of our custom rules vary among devices, so it need not check.
    options: dict[str, Any] = {"check_vma": False}
    if mesh.manual_axes:  # inside another `shard_map`, which leaves these axes to us
        options = {"axis_names": {*mesh.explicit_axes, *mesh.auto_axes}}

    def on_shard(*shards: object) -> T:
        # NumPy's scalars stay known, since what is compiled may depend on their values.
        def known(given: object, shard: object) -> object:
            return given if isinstance(given, np.generic) else shard

        return function(*jax.tree.map(known, (samples, *shared), shards))

    sharded = jax.shard_map(on_shard, mesh=mesh, in_specs=specs, out_specs=split, **options)
    return sharded(*arguments)


def on_one_mesh(first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two arrays, both on any mesh with explicit axes that one is on.

    Zeros lie on no mesh, and JAX refuses to write into them what comes from a replicated sample.
    """
    own, other = (jax.typeof(array).sharding for array in (first, second))
    if own.mesh.empty and other.mesh.explicit_axes:
        return jax.reshard(first, other.update(spec=PartitionSpec())), second
    if other.mesh.empty and own.mesh.explicit_axes:
        return first, jax.reshard(second, own.update(spec=PartitionSpec()))
    return first, second


def as_carry(state: T, step: Callable[[T], object]) -> T:
    """A loop's first state, marked to vary among devices as much as what its step reads.

    Inside `jax.shard_map`, JAX refuses a loop whose state starts alike on all and then differs.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state
    closed_over = jax.make_jaxpr(step)(state).consts
    return varying_as(state, (closed_over, state))


def varying_as(tree: T, sources: object) -> T:
    """Arrays marked to vary among the devices of a `jax.shard_map` as much as any `sources` do."""

    def varying(value: object) -> frozenset[str]:
        return jax.typeof(value).manual_axis_type.varying

    axes = frozenset().union(*map(varying, jax.tree.leaves(sources)))

    def marked(value: jax.Array) -> jax.Array:
        missing = tuple(sorted(axes - varying(value)))
        return lax.pcast(value, missing, to="varying") if missing else value

    return jax.tree.map(marked, tree)
