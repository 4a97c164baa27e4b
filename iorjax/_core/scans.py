"""Running sums and maxima down the rows."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from iorjax._core.lanes import following, previous
from iorjax._core.paths import Path

# Longer runs are cut into pieces that advance side by side. That keeps the steps wide when lanes
# are few, and keeps a float32 sum accurate. The cut depends on the number of rows alone, so that
# a sample's result does not depend on its neighbours. Pieces a power of two apart would evict
# each other from the cache, which triples the time for one long sample.
_PIECE = 264


def scan_pieces(combine: Callable[[Array, Array], Array], x: Array, reverse: bool = False) -> Array:
    """Scan each of ``(pieces, length, lanes)`` by itself, a row at a time and in place."""
    length = x.shape[1]

    def step(i: Array, x: Array) -> Array:
        here, before = (length - 1 - i, length - i) if reverse else (i, i - 1)
        row = partial(lax.dynamic_index_in_dim, x, axis=1, allow_negative_indices=False)
        total = combine(row(before), row(here))
        return lax.dynamic_update_index_in_dim(x, total, here, 1, allow_negative_indices=False)

    return lax.fori_loop(1, length, step, x)


def _scan(combine: Callable[[Array, Array], Array], x: Array, unit: float, reverse: bool) -> Array:
    rows, lanes = x.shape
    pieces = -(-rows // _PIECE)
    length = -(-rows // pieces)
    x = jnp.pad(x, ((0, pieces * length - rows), (0, 0)), constant_values=unit)
    x = scan_pieces(combine, x.reshape(pieces, length, lanes), reverse)
    if pieces > 1:
        totals = _scan(combine, x[:, 0 if reverse else -1], unit, reverse)
        x = combine(x, (following if reverse else previous)(totals, unit)[:, None])
    return x.reshape(-1, lanes)[:rows]


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def cumsum(x: Array, path: Path, reverse: bool = False) -> Array:
    """Running sums. On a CPU this is about ten times as fast as ``lax.cumsum``."""
    if path.sequential:
        return _scan(jnp.add, x, 0, reverse)
    return lax.cumsum(x, reverse=reverse)


@cumsum.defjvp
def _cumsum_jvp(
    path: Path, reverse: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return cumsum(primals[0], path, reverse), lax.cumsum(tangents[0], reverse=reverse)


def _limits(x: Array) -> tuple[float, float]:
    if jnp.issubdtype(x.dtype, jnp.floating):
        return -jnp.inf, jnp.inf
    return jnp.iinfo(x.dtype).min, jnp.iinfo(x.dtype).max


def cummax(x: Array, path: Path, reverse: bool = False) -> Array:
    """Running maxima, of values that are not differentiated."""
    if path.sequential:
        return _scan(jnp.maximum, x, _limits(x)[0], reverse)
    return lax.cummax(x, reverse=reverse)


def cummin(x: Array, path: Path, reverse: bool = False) -> Array:
    """Running minima, of values that are not differentiated."""
    if path.sequential:
        return _scan(jnp.minimum, x, _limits(x)[1], reverse)
    return lax.cummin(x, reverse=reverse)
