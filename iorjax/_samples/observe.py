"""Running a compiled function of a block of samples on a whole batch, from either layer.

The function gets its times in a `Unit`: a power of two, in which no sum overflows. Multiplying by a
power of two is exact, so it changes nothing else. It is done as times enter the function: before
`prepare` for JAX's records, and after it for the NumPy layer's samples.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.arithmetic import centring_scale, integer_type
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, fused, sweep
from iorjax._runtime.batches import in_calls
from iorjax._samples.prepare import Preparation, prepare
from iorjax._samples.prepare.records import Records
from iorjax._samples.sample import Rows, Sample, ScaledSample
from iorjax._types import PerLane

LOG2_LARGEST = 40
"""The largest time is brought to at most this power of two. That leaves float32 room above for
sums and for a large ξ, and 50 decades below for a heavy tail."""
_LOG2_ROOM = 48
"""Rises may be so many powers of two smaller than their spacings before room must be made."""
Batch: TypeAlias = Records[Array] | Sample[np.ndarray]
"""``(..., rows)`` arrays: the core's records, or the samples that the NumPy layer has prepared."""


def _extremes(running: Running, time: Array) -> Results:
    """The largest time, or infinity if any is illegal, and minus the smallest that is positive.

    Both are given as their bits, which ascend with them. A loop compares integers far sooner.
    """
    bits = integer_type(time)
    legal = jnp.where((time >= 0) & (time < jnp.inf), time, jnp.inf).view(bits)
    positive = jnp.where(time > 0, time, jnp.inf).view(bits)
    return (), (running.largest(legal), running.largest(-positive))


def _scale(rows: int, smallest: Array, largest: Array, xi: Array) -> Array:
    # The last rises are smaller than their spacings by a factor of up to n^(1+ξ).
    shrinking = ((1 + xi) * math.log2(rows)).astype(integer_type(largest))
    lift = jnp.maximum(shrinking - _LOG2_ROOM, 0)
    return centring_scale(smallest, largest, LOG2_LARGEST, lift=lift)


class Unit(NamedTuple):
    """What each lane's times are multiplied by, and whether they are legal."""

    scale: PerLane
    valid: PerLane

    @staticmethod
    def of(rows: Rows[Array], path: Path) -> "Unit":
        """The unit that suits these times. They must be finite, not negative, and not all 0."""
        _, (largest, negated) = sweep(_extremes, path, lax.stop_gradient(rows.times))
        smallest, largest = (bits.view(rows.times.dtype) for bits in (-negated, largest))
        valid = (largest > 0) & (largest < jnp.inf) & rows.reference.valid
        extremes = jnp.where(valid, smallest, 1), jnp.where(valid, largest, 1)
        xi = lax.stop_gradient(rows.reference.shape_parameter(largest))
        # Kept apart, or XLA would work it out again in every row.
        scale = fused(partial(_scale, len(rows.times)), path, *extremes, xi)
        return Unit(scale, valid)

    def _harmless(self, values: Array | None) -> Array | None:
        """The values, with 1 in each illegal lane, so that no NaN reaches a sort or a hull."""
        return None if values is None else jnp.where(self.valid, values, 1)

    def _ages(self, ages: Array | None) -> Array | None:
        return None if ages is None else jnp.where(self.valid, ages, 1) * self.scale

    def convert_records(self, records: Records[Array]) -> Records[Array]:
        """Records in this unit, which are yet to be prepared."""
        return replace(
            records,
            times=jnp.where(self.valid, records.times, 1) * self.scale,
            weights=self._harmless(records.weights),
            entry=self._ages(records.entry),
            after=self._ages(records.after),
            step=self._ages(records.step),
            start=None if records.start is None else records.start * self.scale,
        )

    def attach(self, preparation: Preparation[Array]) -> ScaledSample:
        """The sample that was prepared from records in this unit."""
        window = preparation.window
        start = None if window is None else window.start / self.scale
        sample = preparation.sample
        return ScaledSample(**vars(sample), scale=self.scale, valid=self.valid, start=start)

    def convert_sample(self, sample: Sample[Array]) -> ScaledSample:
        """A sample that was prepared in the data's own unit, in this one."""
        times = jnp.where(self.valid, sample.times, 1)
        sample = replace(sample, times=times, weights=self._harmless(sample.weights))
        sample = sample.multiplied(self.scale)
        return ScaledSample(**vars(sample), scale=self.scale, valid=self.valid)


def scaled_sample(block: Records[Array] | Sample[Array], path: Path) -> ScaledSample:
    """A block as the life table needs it: rescaled, and prepared unless it is already."""
    unit = Unit.of(block, path)
    if isinstance(block, Sample):
        return unit.convert_sample(block)
    return unit.attach(prepare(unit.convert_records(block), path))


def _on_block(
    block: Any, path: Path, *shared: object, kernel: Callable[..., object], **options: Any
) -> Any:
    return kernel(scaled_sample(block, path), path, *shared, **options)


def observe(kernel: Callable[..., object], batch: Batch, *shared: object, **options: Any) -> Any:
    """``kernel(scaled sample, path, *shared, **options)`` for each sample of a batch.

    The `shared` arguments are trees of arrays, which every block gets whole. The options are
    static. The results are the batch's kind of array.
    """
    if isinstance(batch, Sample):
        return in_calls(_on_block, batch, *shared, kernel=kernel, **options)

    def on_block(block: Records[Array], path: Path, *shared: object) -> Any:
        arrays = jax.tree.map(jnp.asarray, shared)
        return _on_block(block, path, *arrays, kernel=kernel, **options)

    return over_samples(on_block, batch, *shared)
