"""From a user's arrays to ordered, rescaled lanes, on which a kernel can run."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import centring_scale, integer_type
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting import sort
from iorjax._arrays.sweeps import Results, Running, fused, sweep
from iorjax._core.family import Family, Reference
from iorjax._core.sample import Sample, Ties
from iorjax._core.window import align, from_start, with_entries
from iorjax._messages import Argument, Message
from iorjax._runtime.batches import in_calls

# The largest time is brought to at most 2**40. That leaves float32 room above for the tilt of a
# large ξ and for sums, and 50 decades below for a heavy tail.
LOG2_LARGEST = 40
_LOG2_TILT = 48
"""Up to this many powers of two, the tilt needs no room made for it."""


def check_trim(trim: int, n: int) -> int:
    """`trim`, if it leaves an observation."""
    trim = checks.whole_number("trim", trim, 0)
    if trim >= n:
        leaves = f" leaves nothing of a sample of {n}; lower "
        raise ValueError(Message(Argument("trim", trim), leaves, Argument("trim")))
    return trim


def _broadcast_samples(times: Array, name: str, shape: tuple[int, ...]) -> Array:
    try:
        leading = np.broadcast_shapes(times.shape[:-1], shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {shape}, which does not broadcast against the leading axes of x, "
            f"{times.shape[:-1]}"
        ) from None
    return checks.broadcast(times, (*leading, times.shape[-1]))


def _nan_unless(legal: ArrayLike, values: Array) -> Array:
    """A sum, since `where` would stop the NaN derivative from reaching the illegal value."""
    return values + jnp.where(legal, jnp.zeros((), values.dtype), jnp.nan)


def _masked(sample: Sample[Array]) -> Sample[Array]:
    """Make padding of the rows whose weight is 0, whatever they hold."""
    live = jnp.not_equal(jnp.asarray(sample.weights), 0)
    largest = jnp.max(lax.stop_gradient(sample.times), -1, keepdims=True, where=live, initial=0)
    ages = {"times": sample.times, "entry": sample.entry}
    ages = jax.tree.map(lambda a: jnp.where(live, a, largest), ages)
    return sample._replace(**ages, failed=sample.flags()[0] & live, units=live.astype(jnp.int32))


def gather(
    x: ArrayLike,
    *,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    family: str | Family = "ior",
    ties: str = "keep",
    rounding: str | None = None,
    step: ArrayLike | None = None,
    after: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> tuple[Sample[Array], jnp.dtype]:
    """The arguments of a public function as a sample of ``(..., rows)`` arrays, and its dtype.

    A row that is illegal gets the time NaN.
    """
    recorded = Ties.of(ties, rounding, step, after)
    times = checks.samples("x", x)
    dtype = times.dtype
    trim = check_trim(trim, times.shape[-1])
    times = times.astype(checks.working_type(dtype))
    failed = None
    age = None
    if event is not None:
        event, times = checks.matching("event", jnp.asarray(event), "x", times)
        failed, legal = checks.events(event)
        times = _nan_unless(legal, times)
    if start is not None:
        age = checks.parameter("start", start, lambda age: age >= 0, "finite and at least 0")
        age = _nan_unless(age >= 0, jnp.asarray(age).astype(times.dtype))
    if after is not None:
        after, times = checks.matching("after", checks.samples("after", after), "x", times)
        if failed is not None:  # a censored unit has no interval
            after = jnp.where(checks.broadcast(failed, times.shape), after, 0)
        after = jnp.where(after == -jnp.inf, 0, after)
        after = after.astype(times.dtype)
        times = _nan_unless((after >= 0) & (after <= times), times)
    if step is not None:
        step = jnp.asarray(checks.one_positive("step", step)).astype(times.dtype)
        times = _nan_unless((step > 0) & (step < jnp.inf), times)
    if entry is not None:
        entry, times = checks.matching("entry", checks.samples("entry", entry), "x", times)
        entry = entry.astype(times.dtype)
        times = _nan_unless((entry >= 0) & (entry <= times + recorded.reach(step)), times)
        age = jnp.full((), -jnp.inf, times.dtype) if age is None else age
    if weights is not None:
        recorded.refuse_weights()
        weights, times = checks.matching("weights", checks.samples("weights", weights), "x", times)
        weights = weights.astype(times.dtype)
        times = _nan_unless((weights >= 0) & (weights < jnp.inf), times)

    reference = Reference.of(family, times.dtype)
    times = _broadcast_samples(times, "xi", reference.shape)
    times = _broadcast_samples(times, "start", () if age is None else age.shape)
    reference, age = jax.tree.map(
        lambda a: checks.broadcast(a, times.shape[:-1])[..., None] if a.ndim else a,
        (reference, age),
    )
    sample = Sample(times, np.int32(times.shape[-1]), np.int32(trim), reference, failed)
    sample = sample._replace(ties=recorded, entry=entry, after=after, step=step, start=age)
    sample = sample._replace(weights=weights)
    sample = sample.columns(lambda column: checks.broadcast(column, times.shape))
    if weights is not None:
        return _masked(sample), dtype
    return sample if age is None else sample.with_flags(), dtype


def sample_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """The options of `gather`, from all the arguments of a public function."""
    names = ("event", "entry", "start", "trim", "family", "ties", "rounding", "step", "after")
    return {name: arguments[name] for name in (*names, "weights") if name in arguments}


def length(x: ArrayLike) -> int:
    """The number of units in each of the samples that `gather` has accepted."""
    return checks.samples("x", x).shape[-1]


def _extremes(running: Running, time: Array) -> Results:
    """The largest time, or infinity if any is illegal, and minus the smallest that is positive."""
    largest = running.largest(jnp.where((time >= 0) & (time < jnp.inf), time, jnp.inf))
    return (), (largest, running.largest(jnp.where(time > 0, -time, -jnp.inf)))


def _scale(rows: int, smallest: Array, largest: Array, xi: Array) -> Array:
    # The last rises are smaller than their spacings by a factor of up to n^(1+ξ).
    tilt = ((1 + xi) * math.log2(rows)).astype(integer_type(largest))
    return centring_scale(smallest, largest, LOG2_LARGEST, lift=jnp.maximum(tilt - _LOG2_TILT, 0))


def rescaled(sample: Sample[Array], path: Path) -> Sample[Array]:
    """Check the lanes, and bring their times to one size."""
    largest, negated = sweep(_extremes, path, lax.stop_gradient(sample.times))[1]
    valid = (largest > 0) & (largest < jnp.inf) & sample.reference.valid
    ages = {name: getattr(sample, name) for name in ("times", "entry", "after", "step")}
    ages["weights"] = sample.weights
    sample = sample._replace(**jax.tree.map(lambda a: jnp.where(valid, a, 1), ages))
    # Kept apart, or XLA would work it out again in every row.
    extremes = jnp.where(valid, -negated, 1), jnp.where(valid, largest, 1)
    xi = lax.stop_gradient(sample.reference.shape_parameter(largest))
    scale = fused(partial(_scale, len(sample.times)), path, *extremes, xi)
    return sample.scaled(scale)._replace(scale=scale, valid=valid)


def arranged(sample: Sample[Array], path: Path) -> Sample[Array]:
    """Sort the lanes, with their cells and a row for each entry."""
    ties = sample.ties
    # Cells that nothing else depends on are left to `life_table`, which can skip them.
    early = ties.spread and bool(ties.directed or ties.stated or sample.start is not None)
    if all(a is None for a in (sample.units, sample.after, sample.places)):
        times, failed = sort(sample.times, sample.failures(), path)  # which has room for one flag
        sample = sample._replace(times=times, failed=None if sample.failed is None else failed)
    elif early or sample.entry is None:
        sample = sample.in_order()
    sample = align(sample, path) if early else sample
    return sample if sample.entry is None else with_entries(sample, path)


def order(sample: Sample[Array], path: Path, *, presorted: bool = False) -> Sample[Array]:
    """Check, rescale and sort the lanes, and cut them to the ages that can be analysed."""
    sample = rescaled(sample, path)
    sample = sample if presorted else arranged(sample, path)
    if sample.start is None:
        return sample
    sample = from_start(sample)[0]
    return sample._replace(start=sample.start / sample.scale)


def _on_ordered(
    sample: Sample, path: Path, *, kernel: Callable, presorted: bool, **options: Any
) -> Any:
    return kernel(order(sample, path, presorted=presorted), path, **options)


def observe(kernel: Callable[..., object], sample: Sample, **options: Any) -> Any:
    """``kernel(ordered sample, path, **options)`` for each sample of a batch.

    JAX's arrays may be in any order. NumPy's are sorted already, and the result is NumPy's too.
    """
    if isinstance(sample.times, np.ndarray):
        return in_calls(_on_ordered, sample, kernel=kernel, presorted=True, **options)
    return over_samples(partial(_on_ordered, kernel=kernel, presorted=False, **options), sample)
