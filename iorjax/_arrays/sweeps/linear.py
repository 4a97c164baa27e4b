"""Linear maps whose derivatives, forward and reverse, are native loops on a CPU."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import add_to_rows, following, lanewise, take_rows
from iorjax._arrays.native import native
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps.loops import loop
from iorjax._arrays.sweeps.running import Carried
from iorjax._types import Block

Map = Callable[[Array], Array]


def linear(function: Map, transpose: Map, x: Array) -> Array:
    """``function(x)``, for a linear function that JAX could not transpose by itself."""
    # This is JAX's one public way to give a transpose that also works under `vmap` and to any
    # order. It would apply the system's matrix only to differentiate that, and ours is constant.
    return lax.custom_linear_solve(
        lambda a: a, x, lambda _, a: function(a), lambda _, a: transpose(a)
    )


def _natively(function: Callable[..., Array], path: Path) -> Callable[..., Array]:
    return lanewise(partial(native, function), path)


def _sums(reverse: bool, x: Array) -> Array:
    return loop(lambda running, x: (running.sum(x), ()), reverse, (x,), None)[0]


def running_sum(x: Block, path: Path, reverse: bool) -> Block:
    """Its transpose is the same sum in the other direction."""
    along, against = (_natively(partial(_sums, way), path) for way in (reverse, not reverse))
    return linear(along, against, x)


def _block_sums(starts: Array, x: Array) -> Array:
    def so_far(running: Carried, start: Array, x: Array) -> tuple[Array, tuple[()]]:
        return running.sum(x, restart=start), ()

    def from_the_end(running: Carried, end: Array, sums: Array) -> tuple[Array, tuple[()]]:
        return running.sum(jnp.where(end, sums, 0), restart=end), ()

    sums = loop(so_far, False, (starts, x), None)[0]
    return loop(from_the_end, True, (following(starts, True), sums), None)[0]


def block_sums(x: Block, starts: Block, path: Path) -> Block:
    """For each row, the sum over its block of rows. This map is its own transpose."""
    x = jnp.broadcast_to(x, starts.shape)
    if not path.sequential:
        block = lax.cumsum(starts.astype(jnp.int32))
        return take_rows(add_to_rows(x, block, len(x)), block)
    sums = partial(_natively(_block_sums, path), starts)
    return linear(sums, sums, x)
