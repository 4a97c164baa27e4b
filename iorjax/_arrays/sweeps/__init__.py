"""Formulas with running sums, written once and run in either of two ways.

On a CPU a sweep is one native loop over the rows, which stores only what it returns. On an
accelerator, and for derivatives, the same formula sees whole arrays, and its sums are scans.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.lanes import following, lanewise, most_used, row_numbers, take_rows
from iorjax._arrays.native import native
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps.folding import fold, folds, unfold
from iorjax._arrays.sweeps.linear import running_sum
from iorjax._arrays.sweeps.loops import Inputs, loop, loop_over_tiles
from iorjax._arrays.sweeps.running import Formula, Next, Running, extent, widened
from iorjax._types import A, Count, T

Results = tuple[Any, Any]
"""A tree of ``(rows, lanes)`` arrays, and a tree of ``(1, lanes)`` arrays."""


def _record_row(running: Running, x: Array) -> tuple[tuple[()], Array]:
    is_record = x > running.before(running.max(x), -jnp.inf)
    return (), running.largest(jnp.where(is_record, running.row, 0))


class _Differentiable(Running):
    """Whole arrays on a CPU, where XLA's own scans and its argmax are slow."""

    def __init__(self, row: Array, reverse: bool, path: Path) -> None:
        super().__init__(row, reverse)
        self._path = path

    def sum(self, x: Array) -> Array:
        return running_sum(self._column(x), self._path, self._reverse)

    def largest(self, x: Array) -> Array:
        return take_rows(x, sweep(_record_row, self._path, lax.stop_gradient(x))[1])


def _at_once(formula: Formula, reverse: bool, path: Path, inputs: Inputs) -> Results:
    rows, lanes = extent(inputs)
    values = [following(a.array, 0) if isinstance(a, Next) else a for a in inputs]
    row = row_numbers(rows)
    running = _Differentiable(row, reverse, path) if path.sequential else Running(row, reverse)
    each, whole = formula(running, *values)
    return widened(each, rows, lanes), widened(whole, 1, lanes)


def _run(
    formula: Formula, reverse: bool, path: Path, inputs: Inputs, used: Count | None
) -> Results:
    shape = extent(inputs)
    if reverse or not folds(path, *shape):
        return native(partial(loop, formula, reverse), inputs, most_used(used))
    inputs = jax.tree.map(lambda a: fold(a) if jnp.shape(a) == shape else a, inputs)
    each, whole = native(partial(loop_over_tiles, formula), inputs)
    return jax.tree.map(unfold, each), whole


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _looped(
    formula: Formula, reverse: bool, path: Path, inputs: Inputs, used: Count | None
) -> Results:
    return lanewise(partial(_run, formula, reverse, path), path)(inputs, used)


@_looped.defjvp
def _looped_jvp(
    formula: Formula, reverse: bool, path: Path, primals: Inputs, tangents: Inputs
) -> Any:
    # A loop of traced length has no reverse derivative, and the scans have.
    return jax.jvp(partial(_at_once, formula, reverse, path), primals[:1], tangents[:1])


def sweep(
    formula: Formula, path: Path, *inputs: object, reverse: bool = False, used: Count | None = None
) -> Results:
    """Run ``formula(running, *inputs)`` down the rows.

    The formula works element by element, apart from what it asks of `running`. It returns two
    trees: results for each row, and a `Running.total` or `Running.largest` for each lane. Every
    array that it uses must be among the `inputs`, which are trees. It sees scalars and
    vectors whole.

    Args:
        used: Rows from this one on are padding, which changes no result. A loop skips them and
            leaves zeros there, so that one program serves many lengths.
    """
    if path.sequential:
        return _looped(formula, reverse, path, inputs, used)
    return _at_once(formula, reverse, path, inputs)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _fused(function: Callable[..., T], path: Path, args: Inputs) -> T:
    return lanewise(partial(native, function), path)(*args)


@_fused.defjvp
def _fused_jvp(function: Callable[..., T], path: Path, primals: Any, tangents: Any) -> tuple[T, T]:
    return jax.jvp(function, primals[0], tangents[0])


def fused(function: Callable[..., T], path: Path, *args: object) -> T:
    """A function of ``(rows, lanes)`` arrays, which on a CPU becomes one native function."""
    return _fused(function, path, args) if path.sequential else function(*args)


def _scan(name: str, on_host: np.ufunc, x: A, path: Path, reverse: bool = False) -> A:
    if isinstance(x, np.ndarray):
        step = -1 if reverse else 1
        return on_host.accumulate(x[::step], axis=0)[::step]
    return sweep(lambda running, x: (getattr(running, name)(x), ()), path, x, reverse=reverse)[0]


# Running values down the rows, of JAX's arrays or of NumPy's.
cumsum = partial(_scan, "sum", np.add)
cummax = partial(_scan, "max", np.maximum)
cummin = partial(_scan, "min", np.minimum)
