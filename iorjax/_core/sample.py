"""From a user's array to ordered, rescaled lanes, and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax._core import checks
from iorjax._core.arithmetic import power_of_two_scale
from iorjax._core.family import Family, Reference
from iorjax._core.lanes import map_samples, row_numbers
from iorjax._core.paths import Path, on_platform
from iorjax._core.sorting import sort

# The largest time is brought near 2**40. That leaves float32 room above for the tilt of a large
# ξ and for sums, and 50 decades below for a heavy tail.
_LOG2_LARGEST = 40


class Sample(NamedTuple):
    """Lifetimes and what is known about them."""

    times: Any
    failed: Any
    """Which times are failures, or None if all are."""
    size: Any
    """How many rows are observations. The rest are padding, and repeat the largest time."""
    trim: Any
    reference: Reference


class Ordered(NamedTuple):
    """A sample in ascending order, with its times multiplied by `scale`."""

    sample: Sample
    scale: Array
    valid: Array
    """False where the input was illegal. Harmless times stand in for it."""


def check_trim(trim: int, n: int) -> int:
    """`trim`, if it leaves an observation."""
    trim = checks.whole_number("trim", trim, 0)
    if trim >= n:
        raise ValueError(f"trim={trim} leaves nothing of a sample of {n}; lower trim")
    return trim


def gather(
    x: ArrayLike, event: ArrayLike | None, trim: int, family: str | Family
) -> tuple[Sample, jnp.dtype]:
    """The arguments of a public function as a sample of ``(..., n)`` arrays, and its own dtype."""
    times = checks.samples("x", x)
    dtype, n = times.dtype, times.shape[-1]
    times = times.astype(checks.working_type(dtype))
    failed = None
    if event is not None:
        event, times = checks.matching("event", jnp.asarray(event), "x", times)
        failed = event == 1
        times = jnp.where(failed | (event == 0), times, jnp.nan)
    reference = Reference.of(family, times.dtype)
    try:
        shape = (*np.broadcast_shapes(times.shape[:-1], reference.shape), n)
    except ValueError:
        raise ValueError(
            f"xi has shape {reference.shape}, which does not broadcast against the leading axes "
            f"of x, {times.shape[:-1]}"
        ) from None
    if reference.shape:
        reference = jax.tree.map(lambda xi: jnp.broadcast_to(xi, shape[:-1])[..., None], reference)
    times, failed = jax.tree.map(lambda a: jnp.broadcast_to(a, shape), (times, failed))
    return Sample(times, failed, np.int32(n), np.int32(check_trim(trim, n)), reference), dtype


def over_samples(function: Callable[[Sample, Path], Any], sample: Sample) -> Any:
    """Apply a function of lanes to a sample with any leading axes."""
    leading = sample.times.shape[:-1]

    def run(path: Path, sample: Sample) -> Any:
        return map_samples(lambda block: function(block, path), sample, path)

    flat = jax.tree.map(lambda a: a.reshape(-1, a.shape[-1]) if jnp.ndim(a) else a, sample)
    return jax.tree.map(lambda a: a.reshape(*leading, a.shape[-1]), on_platform(run, flat))


def order(sample: Sample, path: Path, *, presorted: bool = False) -> Ordered:
    """Check, rescale and sort the lanes."""
    times, failed = sample.times, sample.failed
    legal = (times >= 0) & (times < jnp.inf)
    largest = jnp.max(jnp.where(legal, times, jnp.inf), axis=0, keepdims=True)
    valid = (largest > 0) & (largest < jnp.inf) & sample.reference.valid
    scale = power_of_two_scale(jnp.where(valid, largest, 1), _LOG2_LARGEST)
    times = jnp.where(valid, times, 1) * scale
    if not presorted:
        times, flags = sort(times, failures(sample), path)
        failed = None if failed is None else flags
    return Ordered(sample._replace(times=times, failed=failed), scale, valid)


def failures(sample: Sample) -> Array:
    """Which rows are failures, before any trimming."""
    observed = row_numbers(len(sample.times)) < sample.size
    failed = observed if sample.failed is None else observed & sample.failed
    return jnp.broadcast_to(failed, sample.times.shape)
