"""A sample: from a user's arrays to ordered, rescaled lanes."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.arithmetic import power_of_two_scale
from iorjax._arrays.lanes import over_samples, take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.sorting import sort, sorting_order
from iorjax._arrays.sweeps import cumsum
from iorjax._core.family import Family, Reference
from iorjax._core.window import observation_window
from iorjax._messages import Argument, Message
from iorjax._runtime.batches import in_calls
from iorjax._types import AnyArray, Count, Held, namespace

# The largest time is brought near 2**40. That leaves float32 room above for the tilt of a large
# ξ and for sums, and 50 decades below for a heavy tail.
LOG2_LARGEST = 40


class Sample(NamedTuple, Generic[Held]):
    """The times at which units fail, are censored or enter, one to a row.

    Its arrays are ``(..., rows)`` outside a kernel. A kernel gets them as ``(rows, lanes)``, after
    `order`: ascending, measured from the start, and multiplied by `scale`.
    """

    times: Held
    size: Count
    """How many rows are used. The rest are padding, and repeat the largest time."""
    trim: Count
    reference: Reference
    failed: Held | None = None
    """Which rows are failures, of one unit each. None if all are."""
    units: Held | None = None
    """How many units leave at each row, with an entry counting as −1. None if one does."""
    places: Held | None = None
    """Where each row lay in the input, if that is wanted."""
    start: Held | None = None
    """The age to condition on. −∞ asks for the default, which `order` puts in its place."""
    scale: Any = None
    """What `order` has multiplied the times by."""
    valid: Any = None
    """False where `order` found the input illegal. Harmless times stand in for it."""

    def columns(self, function: Callable[[Held], Held]) -> "Sample[Held]":
        """The sample with a function applied to each array that has an entry for every row."""
        columns = {name: getattr(self, name) for name in ("times", "failed", "units", "places")}
        return self._replace(**jax.tree.map(function, columns))

    def flags(self) -> tuple[Held, Held]:
        """`failed` and `units`, spelled out."""
        xp = namespace(self.times)
        failed = xp.ones_like(self.times, bool) if self.failed is None else self.failed
        return failed, xp.ones_like(self.times, np.int32) if self.units is None else self.units

    def with_flags(self) -> "Sample[Held]":
        failed, units = self.flags()
        return self._replace(failed=failed, units=units)

    def with_entries(self, entry: AnyArray) -> "Sample[Held]":
        """Add a row for each entry. One at its exit counts for nothing, and one after it is NaN."""
        xp, times, flags = namespace(self.times), self.times, self.flags()
        failed, units = flags[0] & (entry < times), xp.where(entry < times, flags[1], 0)
        return self._replace(
            times=xp.concatenate([times, xp.where(entry <= times, entry, xp.nan)], axis=-1),
            failed=xp.concatenate([failed, xp.zeros_like(failed)], axis=-1),
            units=xp.concatenate([units, -units], axis=-1),
        )

    # The rest is for ordered ``(rows, lanes)``.

    @property
    def row(self) -> Held:
        return namespace(self.times).arange(len(self.times), dtype=np.int32)[:, None]

    def failures(self) -> Held:
        """Which rows are failures, before any trimming."""
        used = self.row < self.size
        failed = used if self.failed is None else used & self.failed
        return namespace(self.times).broadcast_to(failed, self.times.shape)

    def remaining(self, path: Path, *, entered: bool = True) -> Held:
        """The units that leave at or after each row. Those that have `entered` are at risk."""
        xp = namespace(self.times)
        if self.units is None:
            return xp.maximum(self.size - self.row, 0)
        units = self.units if entered else xp.maximum(self.units, 0)
        return cumsum(xp.where(self.row < self.size, units, 0), path, reverse=True)

    def kept(self, path: Path) -> Held:
        """Which rows trimming leaves. It censors the largest times at the next largest."""
        return namespace(self.times).greater(self.remaining(path, entered=False), self.trim)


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


def gather(
    x: ArrayLike,
    *,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trim: int = 0,
    family: str | Family = "ior",
) -> tuple[Sample[Array], jnp.dtype]:
    """The arguments of a public function as a sample of ``(..., rows)`` arrays, and its dtype."""
    times = checks.samples("x", x)
    dtype, trim = times.dtype, check_trim(trim, times.shape[-1])
    times, failed, age = times.astype(checks.working_type(dtype)), None, None
    if event is not None:
        event, times = checks.matching("event", jnp.asarray(event), "x", times)
        failed, legal = checks.events(event)
        times = jnp.where(legal, times, jnp.nan)
    if start is not None:
        age = checks.parameter("start", start, lambda age: age >= 0, "finite and at least 0")
        age = jnp.where(age >= 0, jnp.asarray(age).astype(times.dtype), jnp.nan)
    if entry is not None:
        entry, times = checks.matching("entry", checks.samples("entry", entry), "x", times)
        age = jnp.full((), -jnp.inf, times.dtype) if age is None else age

    reference = Reference.of(family, times.dtype)
    times = _broadcast_samples(times, "xi", reference.shape)
    times = _broadcast_samples(times, "start", () if age is None else age.shape)
    reference, age = jax.tree.map(
        lambda a: checks.broadcast(a, times.shape[:-1])[..., None] if a.ndim else a,
        (reference, age),
    )
    sample = Sample(times, 0, np.int32(trim), reference, failed, start=age)
    sample = sample.columns(lambda column: checks.broadcast(column, times.shape))
    if entry is not None:
        sample = sample.with_entries(checks.broadcast(entry.astype(times.dtype), times.shape))
    elif start is not None:
        sample = sample.with_flags()
    return sample._replace(size=np.int32(sample.times.shape[-1])), dtype


def length(x: ArrayLike) -> int:
    """The number of units in each of the samples that `gather` has accepted."""
    return checks.samples("x", x).shape[-1]


def order(sample: Sample[Array], path: Path, *, presorted: bool = False) -> Sample[Array]:
    """Check, sort and rescale the lanes, and cut them to the ages that can be analysed."""
    times = sample.times
    legal = (times >= 0) & (times < jnp.inf)
    largest = jnp.max(jnp.where(legal, times, jnp.inf), axis=0, keepdims=True)
    valid = (largest > 0) & (largest < jnp.inf) & sample.reference.valid
    scale = power_of_two_scale(jnp.where(valid, largest, 1), LOG2_LARGEST)
    sample = sample._replace(times=jnp.where(valid, times, 1) * scale, scale=scale, valid=valid)
    if not presorted and sample.units is None:  # the quick sort has room for one flag
        times, failed = sort(sample.times, sample.failures(), path)
        sample = sample._replace(times=times, failed=None if sample.failed is None else failed)
    elif not presorted:
        rows = sorting_order(sample.times, sample.failures())
        sample = sample.columns(lambda column: take_rows(column, rows))
    if sample.start is None:
        return sample
    window = observation_window(sample.times, *sample.flags(), sample.start * scale)
    return sample._replace(
        times=window.times, failed=window.failed, units=window.units, start=window.start / scale
    )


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
