"""Linear maps whose derivatives, forward and reverse, are native loops on a CPU."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._arrays.arithmetic import power_of_two_scale
from iorjax._arrays.lanes import following, lanewise
from iorjax._arrays.native import native
from iorjax._arrays.paths import Path
from iorjax._arrays.scans import running_sums, sums_by_label
from iorjax._arrays.sweeps.loops import loop
from iorjax._arrays.sweeps.recurrence import accumulate
from iorjax._arrays.sweeps.running import Carried
from iorjax._types import Block, T


def linear(function: Callable[[T], T], transpose: Callable[[T], T], x: T) -> T:
    """``function(x)``, for a linear function that JAX could not transpose by itself."""
    # This is JAX's one public way to give a transpose that also works under `vmap` and to any
    # order. It would apply the system's matrix only to differentiate that, and ours is constant.
    return lax.custom_linear_solve(
        matvec=lambda a: a,
        b=x,
        solve=lambda _, a: function(a),
        transpose_solve=lambda _, a: transpose(a),
    )


def _natively(function: Callable[..., T], path: Path) -> Callable[..., T]:
    return lanewise(partial(native, function), path)


def _looped_sums(reverse: bool, restarts: Block | None, x: T) -> T:
    def add(running: Carried, restart: Array | None, x: T) -> tuple[T, tuple[()]]:
        return jax.tree.map(partial(running.sum, restart=restart), x), ()

    sums, _ = loop(add, reverse, inputs=(restarts, x), used=None)
    return sums


def _sums(path: Path, reverse: bool, starts: Block | None, x: T) -> T:
    restarts = following(starts, True) if reverse and starts is not None else starts
    if path.sequential:
        return _natively(partial(_looped_sums, reverse), path)(restarts, x)
    if restarts is None:
        return jax.tree.map(partial(running_sums, reverse=reverse), x)

    def join(so_far: tuple[Array, T], new: tuple[Array, T]) -> tuple[Array, T]:
        restart, x = new
        sums = jax.tree.map(lambda old, x: jnp.where(restart, x, old + x), so_far[1], x)
        return so_far[0] | restart, sums

    return accumulate(join, lambda state: state[1], (restarts, x), path, reverse)


def split(x: Block) -> tuple[Block, Block]:
    """Leading parts, which lie on a grid and so add exactly, and the small rest."""
    size = jnp.sum(jnp.abs(x), axis=0, keepdims=True)
    scale = power_of_two_scale(size, jnp.finfo(x.dtype).nmant - 1)
    leading = jnp.round(x * scale) / scale
    return leading, x - leading


def _split_sums(sums: Callable[[tuple[Block, Block]], tuple[Block, Block]], x: Block) -> Block:
    """Sums to twice the precision."""
    high, low = sums(split(x))
    return high + low


def running_sum(
    x: T, path: Path, reverse: bool = False, starts: Block | None = None, cancels: bool = False
) -> T:
    """Running sums down the rows of a tree. The transpose is the sum in the other direction.

    Args:
        starts: The first rows of blocks, each of which is summed by itself.
        cancels: Whether large terms cancel, and leave small sums that must still be accurate.
    """

    def sums(reverse: bool, x: T) -> T:
        plain = partial(_sums, path, reverse, starts)
        return jax.tree.map(partial(_split_sums, plain), x) if cancels else plain(x)

    return linear(partial(sums, reverse), partial(sums, not reverse), x)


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
