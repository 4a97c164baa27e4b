"""Bounds for units that were each inspected once, and found to have failed or not.

Take a *run* of consecutive inspection ages. Each of its units had at least the chance F(first age)
of having failed, and at most F(last age). So Clopper and Pearson's upper limit for the run's share
failed bounds F up to its first age, and their lower limit bounds F from its last age on. Runs have
1, 2, 4, … ages, and start every quarter of their length. The lengths share the error rate equally,
and so do the runs of each. This follows Dimitriadis, Dümbgen, Henzi, Puke and Ziegel (Biometrika
110, 2023).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from iorjax._arrays.arithmetic import just_after
from iorjax._arrays.lanes import add_to_rows, previous, row_numbers, search_rows, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import cumsum
from iorjax._band.staircase import Staircase
from iorjax._samples.sample import ScaledSample
from iorjax._special.beta import hazard_limit
from iorjax._types import Block, PerLane, namespace

MOST_AGES = 128
"""More inspection ages are joined into so many bins, each of which a class's band can follow."""


class Inspections(NamedTuple):
    """A row for each inspection age, or bin of them. The rows past those `used` have no units."""

    possible: PerLane
    """Whether the sample looks like one inspection of each unit, at several ages."""
    used: PerLane
    first_age: Block
    last_age: Block
    units: Block
    failures: Block


def inspections_of(sample: ScaledSample, path: Path) -> Inspections | None:
    """The sample as single inspections, or None if its failures were not given as intervals."""
    cells = sample.cells
    if sample.ties.stated != "after" or cells is None or sample.failed is None:
        return None
    cells = lax.stop_gradient(cells)
    times = lax.stop_gradient(sample.times)
    units = sample.leaving()
    failed = cells.failed & (sample.row < sample.size)

    def anywhere(marked: Block) -> PerLane:
        return jnp.any(marked, axis=0, keepdims=True)

    from_new = (cells.earliest >= 0) & (times > 0) & (just_after(cells.below, times) >= times)
    last_failure = jnp.max(jnp.where(failed, times, 0), axis=0, keepdims=True)
    # If no unit was seen before the failures were, it is a life test that needs no runs.
    possible = anywhere((units > 0) & (times < last_failure)) & (sample.trim == 0)
    possible &= ~anywhere((failed & ~from_new) | (units < 0))

    length = min(len(times), MOST_AGES)
    number = cumsum((times > previous(times, -1)).astype(jnp.int32), path) - 1
    ages = number[-1:] + 1
    bins = number * jnp.minimum(ages, length) // ages  # which fits: there are at most 2²⁴ rows
    rows = jnp.minimum(row_numbers(length), bins[-1:])
    return Inspections(
        possible=possible,
        used=bins[-1:] + 1,
        first_age=take_rows(times, search_rows(bins, rows, "left")),
        last_age=take_rows(times, search_rows(bins, rows, "right") - 1),
        units=add_to_rows(units, bins, length),
        failures=add_to_rows(failed.astype(jnp.int32), bins, length),
    )


def _limits(seen: Inspections, significance: Any, pointwise: bool) -> Staircase:
    """The best limit on H that the runs give at each age. The arrays are ``(..., ages)``."""
    xp = namespace(seen.units)
    dtype = seen.first_age.dtype
    length = seen.units.shape[-1]
    # The runs have the axes (..., their length, the age at which they start or end).
    shape = (*seen.used.shape[:-1], length.bit_length(), length)
    sizes = xp.broadcast_to(2 ** np.arange(shape[-2], dtype=np.int32)[:, None], shape)
    age = xp.broadcast_to(np.arange(length, dtype=np.int32), shape)
    count = seen.used[..., None]
    used = (sizes <= count) & (age < count) & seen.possible[..., None]
    shares = xp.sum(sizes <= count, axis=-2, keepdims=True, dtype=np.int32)
    if not pointwise:  # at one age, only one run of each length is read
        stride = xp.maximum(sizes // 4, 1)
        used &= age % stride == 0
        shares = shares * ((count + stride - 1) // stride)
    level = xp.asarray(significance, dtype) / 2 / shares.astype(dtype)

    def limit(start: Any, stop: Any, upper: bool) -> Any:
        def in_runs(values: Any) -> Any:
            sums = xp.cumsum(values, axis=-1, dtype=np.int32)
            sums = xp.concatenate([0 * sums[..., :1], sums], axis=-1)
            sums = xp.broadcast_to(sums[..., None, :], (*shape[:-1], length + 1))
            total = xp.take_along_axis(sums, stop, -1) - xp.take_along_axis(sums, start, -1)
            return xp.where(used, total, 0)

        failures = in_runs(seen.failures)
        working = in_runs(seen.units) - failures
        a, b = (failures + 1, working) if upper else (failures, working + 1)
        return hazard_limit(a.astype(dtype), b.astype(dtype), level, upper=upper)

    # The runs for lower limits are laid out from the last age back.
    ceiling = limit(age, xp.minimum(age + sizes, count), upper=True).min(axis=-2)
    stop = xp.maximum(count - age, 0)
    floor = limit(xp.maximum(stop - sizes, 0), stop, upper=False).max(axis=-2)
    back = xp.maximum(seen.used - 1 - age[..., 0, :], 0)
    floor = xp.take_along_axis(floor, back, axis=-1)
    early = just_after(seen.first_age, seen.first_age)

    def from_origin(values: Any) -> Any:
        return xp.concatenate([xp.zeros_like(values[..., :1]), values], axis=-1)

    return Staircase._make(map(from_origin, (early, ceiling, seen.last_age, floor)))


def by_runs(seen: Inspections, significance: Any, pointwise: bool = False) -> tuple[Staircase, Any]:
    """The edges that the runs give, and for which samples, ``(..., 1)``, they are to be used.

    If the edges cross, the units were not inspected once: the survivors were watched for longer.
    """
    edges = _limits(seen, significance, pointwise=False).narrowed()
    crossed = (edges.floor[..., :-1] > edges.ceiling[..., 1:]).any(axis=-1, keepdims=True)
    if pointwise:
        edges = _limits(seen, significance, pointwise=True).widened()
    return edges, seen.possible & ~crossed
