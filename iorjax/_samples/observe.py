"""Running a compiled function of a block of samples on a whole batch, from either layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._runtime.batches import in_calls
from iorjax._samples.prepare import prepare
from iorjax._samples.prepare.rescale import Unit
from iorjax._samples.prepare.stages import Records
from iorjax._samples.sample import Sample, ScaledSample

Batch: TypeAlias = Records[Array] | Sample[np.ndarray]
"""``(..., rows)`` arrays: the core's records, or the samples that the NumPy layer has prepared."""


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
