"""A sweep that reads a chain's rises beside the slopes of their hull."""

from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from iorjax._arrays.hull import Rises, hull_slopes
from iorjax._arrays.hull.threaded import sweep_hull_in_threads
from iorjax._arrays.paths import ACCELERATOR, Path
from iorjax._arrays.sweeps import Formula, Next, Pending, Results, sweep
from iorjax._arrays.sweeps.threaded import on_whole_arrays
from iorjax._types import Block, Count


class Hull(NamedTuple):
    """Which hull is meant, as in `hull_slopes`."""

    concave: bool
    rises: Rises


def _in_steps(
    formula: Formula,
    path: Path,
    hull: Hull,
    rise: Block,
    run: Block,
    columns: object,
    used: Count | None,
) -> Results:
    slope = hull_slopes(rise, run, path, concave=hull.concave, rises=hull.rises, used=used)
    return sweep(formula, path, columns, rise, slope, Next(slope), used=used)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _in_one_kernel(formula: Formula, hull: Hull, arguments: tuple) -> Results:
    return sweep_hull_in_threads(formula, hull.concave, *arguments)


@_in_one_kernel.defjvp
def _in_one_kernel_jvp(
    formula: Formula, hull: Hull, primals: tuple[tuple], tangents: tuple[tuple]
) -> tuple[Results, Results]:
    def in_steps(arguments: tuple[Pending, Array, object, Count | None]) -> Results:
        rise, run, columns, used = arguments
        return _in_steps(
            formula, ACCELERATOR, hull, rise.run(ACCELERATOR, used), run, columns, used
        )

    return jax.jvp(partial(on_whole_arrays, in_steps), primals, tangents)


def sweep_hull(
    formula: Formula,
    path: Path,
    hull: Hull,
    rise: Block | Pending,
    run: Block,
    columns: object,
    used: Count | None,
) -> Results:
    """Sweep ``formula(running, columns, rise, slope, next_slope)``. The last has no next slope.

    If the rises are `Pending`, one kernel finds them, their hull and the formula's results.
    """
    if isinstance(rise, Pending):
        return _in_one_kernel(formula, hull, (rise, run, columns, used))
    return _in_steps(formula, path, hull, rise, run, columns, used)
