"""Formulas with running sums, written once and run in the way that suits the device.

On a CPU a sweep is one native loop over the rows, which stores only what it returns. On an
accelerator, and for derivatives, the same formula sees whole arrays, and its sums are scans. In a
simulation on a GPU, each thread may run the loop for one lane, as `threaded` arranges.

A CPU *folds* one long sequence: it cuts it into short pieces that run side by side in lanes.
`folding` has that layout.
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
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps.folding import fold, folds, loop_over_tiles, unfold
from iorjax._arrays.sweeps.linear import running_sum
from iorjax._arrays.sweeps.loops import Inputs, loop
from iorjax._arrays.sweeps.running import Formula, Next, Running, extent, widened
from iorjax._arrays.sweeps.threaded import on_whole_arrays, sweep_in_threads
from iorjax._types import A, Count, T, on_host

Results = tuple[Any, Any]
"""A tree of ``(rows, lanes)`` arrays, and a tree of ``(1, lanes)`` arrays."""


def _record_row(running: Running, x: Array) -> tuple[tuple[()], Array]:
    """A formula for the first row at which each lane attains its maximum."""
    best_before = running.before(running.max(x), -jnp.inf)
    is_record = x > best_before
    return (), running.largest(jnp.where(is_record, running.row, 0))


class _Differentiable(Running):
    """`Running` for derivatives on a CPU, with loops in place of XLA's slow sums and argmax."""

    def __init__(self, row: Array, reverse: bool, path: Path) -> None:
        super().__init__(row, reverse)
        self._path = path

    def sum(self, x: Array) -> Array:
        return running_sum(self._column(x), self._path, self._reverse)

    def largest(self, x: Array) -> Array:
        _, row = sweep(_record_row, self._path, lax.stop_gradient(x))
        return take_rows(x, row)


def _at_once(formula: Formula, reverse: bool, path: Path, inputs: Inputs) -> Results:
    """Run a formula on whole arrays."""
    rows, lanes = extent(inputs)
    values = [following(a.array, 0) if isinstance(a, Next) else a for a in inputs]
    row = row_numbers(rows)
    running = _Differentiable(row, reverse, path) if path.sequential else Running(row, reverse)
    each, whole = formula(running, *values)
    return widened(each, rows, lanes), widened(whole, 1, lanes)


def _run(
    formula: Formula, reverse: bool, path: Path, inputs: Inputs, used: Count | None
) -> Results:
    """Run a formula as a native loop, and fold the sequence first if it is single and long."""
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
    if path.threads:
        return sweep_in_threads(formula, reverse, inputs, used)
    run = lanewise(partial(_run, formula, reverse, path), path)
    return run(inputs, used)


@_looped.defjvp
def _looped_jvp(
    formula: Formula,
    reverse: bool,
    path: Path,
    primals: tuple[Inputs, Count | None],
    tangents: tuple[Inputs, object],
) -> tuple[Results, Results]:
    inputs, _ = primals
    d_inputs, _ = tangents
    # A loop of traced length has no reverse derivative, and the scans have.
    at_once = partial(_at_once, formula, reverse, path)
    if path.threads:
        at_once = partial(on_whole_arrays, at_once)
    return jax.jvp(at_once, (inputs,), (d_inputs,))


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
    if path.sequential or (path.threads and extent(inputs)[1] > 1):
        return _looped(formula, reverse, path, inputs, used)
    return _at_once(formula, reverse, path, inputs)


@pytree
class Pending:
    """A sweep with one result for each row, which a GPU's thread works out where it is needed."""

    formula: Formula = static()
    inputs: Inputs

    def run(self, path: Path, used: Count | None) -> Array:
        values, _ = sweep(self.formula, path, *self.inputs, used=used)
        return values


def later(formula: Formula, path: Path, *inputs: object, used: Count | None = None) -> Results:
    """`sweep` for a formula with one result for each row. In threads that is left `Pending`."""
    if path.threads:
        return Pending(formula, inputs), ()
    return sweep(formula, path, *inputs, used=used)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _fused(function: Callable[..., T], path: Path, args: Inputs) -> T:
    run = lanewise(partial(native, function), path)
    return run(*args)


@_fused.defjvp
def _fused_jvp(
    function: Callable[..., T], path: Path, primals: tuple[Inputs], tangents: tuple[Inputs]
) -> tuple[T, T]:
    (args,) = primals
    (d_args,) = tangents
    return jax.jvp(function, args, d_args)


def fused(function: Callable[..., T], path: Path, *args: object) -> T:
    """``function(*args)`` for ``(rows, lanes)`` arrays. On a CPU it is one native function."""
    if path.sequential and not on_host(args):
        return _fused(function, path, args)
    return function(*args)


def row_by_row(function: Callable[..., T], path: Path, *inputs: object) -> T:
    """``function(*inputs)``, which works element by element, and gives several results.

    On a CPU it is one loop, where XLA would repeat the work that the results share for each one.
    """
    if on_host(inputs):
        return function(*inputs)
    results, _ = sweep(lambda _, *row: (function(*row), ()), path, *inputs)
    return results


def _scan(name: str, on_host: np.ufunc, x: A, path: Path, reverse: bool = False) -> A:
    """Accumulate down the rows, by the method of `Running` so named or else by NumPy's function."""
    if isinstance(x, np.ndarray):
        step = -1 if reverse else 1
        return on_host.accumulate(x[::step], axis=0)[::step]

    def formula(running: Running, x: Array) -> tuple[Array, tuple[()]]:
        accumulate = getattr(running, name)
        return accumulate(x), ()

    values, _ = sweep(formula, path, x, reverse=reverse)
    return values


# Running values down the rows, of JAX's arrays or of NumPy's.
cumsum = partial(_scan, "sum", np.add)
cummax = partial(_scan, "max", np.maximum)
cummin = partial(_scan, "min", np.minimum)
