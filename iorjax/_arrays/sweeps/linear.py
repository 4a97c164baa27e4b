"""Linear maps whose derivatives, forward and reverse, are native loops on a CPU."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.lanes import following, lanewise
from iorjax._arrays.native import native
from iorjax._arrays.paths import Path
from iorjax._arrays.scans import sums_by_label
from iorjax._arrays.sweeps.loops import loop
from iorjax._arrays.sweeps.running import Carried, Running
from iorjax._types import Block

Map = Callable[[Array], Array]


def linear(function: Map, transpose: Map, x: Array) -> Array:
    """``function(x)``, for a linear function that JAX could not transpose by itself."""
    # This is JAX's one public way to give a transpose that also works under `vmap` and to any
    # order. It would apply the system's matrix only to differentiate that, and ours is constant.
    return lax.custom_linear_solve(
        matvec=lambda a: a,
        b=x,
        solve=lambda _, a: function(a),
        transpose_solve=lambda _, a: transpose(a),
    )


def _natively(function: Callable[..., Array], path: Path) -> Callable[..., Array]:
    return lanewise(partial(native, function), path)


def _sums(reverse: bool, x: Array) -> Array:
    def add(running: Running, x: Array) -> tuple[Array, tuple[()]]:
        return running.sum(x), ()

    sums, _ = loop(add, reverse, inputs=(x,), used=None)
    return sums


def running_sum(x: Block, path: Path, reverse: bool) -> Block:
    """Running sums down the rows. The transpose of this map is the sum in the other direction."""
    along = _natively(partial(_sums, reverse), path)
    against = _natively(partial(_sums, not reverse), path)
    return linear(along, against, x)


def _block_sums(starts: Array, x: Array) -> Array:
    """Add up each block going forwards, and then copy its total over its rows going backwards."""

    def so_far(running: Carried, start: Array, x: Array) -> tuple[Array, tuple[()]]:
        return running.sum(x, restart=start), ()

    def from_the_end(running: Carried, end: Array, sums: Array) -> tuple[Array, tuple[()]]:
        total_at_end = jnp.where(end, sums, 0)
        return running.sum(total_at_end, restart=end), ()

    sums, _ = loop(so_far, reverse=False, inputs=(starts, x), used=None)
    ends = following(starts, True)
    totals, _ = loop(from_the_end, reverse=True, inputs=(ends, sums), used=None)
    return totals


def block_sums(x: Block, starts: Block, path: Path) -> Block:
    """For each row, the sum over its block of rows. A new block begins wherever `starts` is true.

    All rows of a block get the very same number. This map is its own transpose.
    """
    x = jnp.broadcast_to(x, starts.shape)
    if path.sequential:
        sums = partial(_natively(_block_sums, path), starts)
    else:
        sums = partial(sums_by_label, lax.cumsum(starts.astype(jnp.int32)))
    return linear(sums, sums, x)
