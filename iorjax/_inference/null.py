"""Null distributions on their own, for a sample size and a pattern of censoring."""

import math
from typing import Any, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._choices import Against
from iorjax._inference.precision import check_precision
from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._limits import MAX_RESAMPLES, MAX_SIZE
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import check_trim, gather
from iorjax._samples.observe import Batch, observe
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._simulate.fixed import fixed_design, fixed_reference
from iorjax._simulate.frames import Draws
from iorjax._simulate.null import simulate_null
from iorjax._simulate.staged import check_enough, check_stages
from iorjax._simulate.streams import seed_words
from iorjax._statistics.choice import Choice, One, Several, Size, Wanted
from iorjax._statistics.distances import Statistics
from iorjax._statistics.protocol import Statistic, Values, tables_for


def _design(sample: ScaledSample, path: Path, *, statistic: Statistic) -> Design:
    return tables_for([statistic], sample, path)[0].design(statistic.closing)


def null_of_pattern(
    draws: Draws, chosen: Choice, n: int, pattern: Design | Batch, reference: Reference
) -> Values:
    """Replicates for each ξ. The `pattern` is a design, or one sample that has it."""
    if draws.stages is not None and n > draws.stages and len(chosen.statistics) > 1:
        raise ValueError(
            "a tuple of statistics is simulated on the same samples, but stages= draws no whole "
            "sample; give the statistics other than KT and KS a call of their own"
        )
    null: Values = {}
    for statistic in chosen.statistics:
        design = pattern
        if not isinstance(design, Design):
            design = observe(_design, design, statistic=statistic)
        null |= simulate_null(draws, statistic, design, n, reference.with_rows())
    xp = draws.scheduler.xp
    shape = (*reference.shape, draws.n_resamples)
    return jax.tree.map(lambda a: a if a.shape == shape else xp.full(shape, a), null)


@core_program
def _null(
    key: Array,
    first: Array,
    pattern: Design | Batch,
    reference: Reference,
    *,
    scheduler: Scheduler,
    count: int,
    chosen: Choice,
    n: int,
    stages: int | None,
) -> Values:
    draws = Draws(scheduler, seed_words(key), count, first=first.astype(jnp.int32), stages=stages)
    return null_of_pattern(draws, chosen, n, pattern, reference)


class _Options(TypedDict, total=False):
    """The other keywords of `null_distribution`, for its overloads."""

    first: ArrayLike
    stages: int | None
    dtype: DTypeLike | None
    batch: int | None
    mesh: Mesh | None
    norm: float
    against: Against
    event: ArrayLike | None
    trim: int
    family: FamilyLike


@overload
def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = ...,
    *,
    statistic: None = ...,
    **options: Unpack[_Options],
) -> Statistics[Array]: ...
@overload
def null_distribution(
    key: Array, n: int, n_resamples: int = ..., *, statistic: One, **options: Unpack[_Options]
) -> Array: ...
@overload
def null_distribution(
    key: Array, n: int, n_resamples: int = ..., *, statistic: Several, **options: Unpack[_Options]
) -> dict[str, Array]: ...
def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = 9999,
    *,
    statistic: Wanted | None = None,
    first: ArrayLike = 0,
    stages: int | None = None,
    dtype: DTypeLike | None = None,
    batch: int | None = None,
    mesh: Mesh | None = None,
    norm: float = math.inf,
    against: Against = "ecdf",
    event: ArrayLike | None = None,
    trim: int = 0,
    family: FamilyLike = "ior",
) -> Any:
    """Statistics of simulated samples from the family's reference: LL(1) for "ior".

    Replicate i depends on the key and i alone, so a longer run extends a shorter one. Memory
    beyond the output does not grow with `n_resamples`.

    Args:
        key: A JAX random key.
        n: The sample size.
        n_resamples: The number of replicates, at most 10⁹.
        statistic: "omnibus", "trend", "multiscale", "kt" or "ks". None gives KT and KS together.
            Or one of `iorjax.classical`, or your own: see `on_table`. A plain JAX function takes
            one sorted, complete sample, gives one number, and must not depend on the scale. A tuple
            runs several statistics on the same samples, and so does a dictionary, which names them.
        first: The number of the first replicate, from 0. Those before it are not drawn, so a null
            can be split among jobs, or extended. It may be traced, and then gives NaN unless
            all the replicates lie within the first 10⁹.
        stages: Approximate the null of KT and KS by drawing each sample at so many ranks only,
            which costs the same at any n. 256 suits any n in the named classes, and too few to keep
            the level are refused. With no more failures than stages, the null is exact. It needs
            the default `norm` and `against`, and no `event`: censor with `trim`. See
            docs/studies.md for its accuracy.
        dtype: float32 or float64. The default is JAX's.
        batch: Replicates that a device holds at once. The default suits the device.
        mesh: Devices to share the replicates among, over all the mesh's axes. Without one, a
            single core of a CPU does the work: see docs/devices.md.
        norm, against: As in `ks_statistic`.
        event: ``(n,)``: which observations are failures, **in order of time**. Those after the
            last failure are taken to outlive it. This null goes with the bare statistic, such as
            `kt_statistic`, and not with a test of a decreasing family: see docs/studies.md.
        trim, family: As in `ttt`. An array of ξ adds its axes in front.

    Returns:
        An array of shape ``(n_resamples,)``. Without `statistic` it is `Statistics`, with one such
        array in ``.kt`` and one in ``.ks``. For a tuple it is a dictionary of them by name.

    Example:
        >>> null = iorjax.null_distribution(jax.random.key(0), 50)
        >>> print(f"{iorjax.critical_value(null.ks, 0.1):.2f}")
        0.16
    """
    key = checks.key(key)
    n = checks.whole_number("n", n, 1, MAX_SIZE)
    scheduler = Scheduler(checks.simulation_type(dtype), batch, mesh)
    reference = fixed_reference(family, scheduler.dtype)
    trim = check_trim(trim, n)
    size = Size(n, n - trim)
    chosen = Choice.of(
        statistic, norm, against, family, size, scheduler.dtype, event=event, trim=trim or None
    )
    count = checks.resamples(n_resamples)
    start = checks.first_replicate(first, count)
    stages = check_stages(stages, chosen.statistics)
    check_enough(stages, n - trim, as_family(family))
    chosen.check_rows(n - trim)
    check_precision(chosen.statistics, family, scheduler.dtype)
    pattern: Design | Batch = fixed_design(n, trim, any_trim=stages is not None)
    if event is not None:
        event = jnp.asarray(event)
        if event.shape != (n,):
            raise ValueError(f"event has shape {event.shape}, but n = {n} needs shape ({n},)")
        pattern, _ = gather(jnp.arange(1, n + 1, dtype=jnp.float32), event=event, trim=trim)
    inputs = key, start, pattern, reference
    null = _null(*inputs, scheduler=scheduler, count=count, chosen=chosen, n=n, stages=stages)
    if isinstance(start, jax.core.Tracer):  # and so has not been checked
        in_range = (start >= 0) & (start <= MAX_RESAMPLES - count)
        null = jax.tree.map(lambda values: jnp.where(in_range, values, jnp.nan), null)
    return chosen.answer(null, Statistics)
