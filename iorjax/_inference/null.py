"""Null distributions on their own, for a sample size and a pattern of censoring."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from iorjax import _checks as checks
from iorjax._arrays.paths import Path
from iorjax._choices import MAX_RESAMPLES, MAX_SIZE
from iorjax._inference.precision import check_precision
from iorjax._laws.family import FamilyLike, Reference, as_family
from iorjax._options import (
    InFamily,
    Metric,
    OnDevices,
    Precision,
    Staging,
    Trimming,
    WithEvents,
    with_options,
)
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import check_trim, gather
from iorjax._samples.observe import Batch, observe
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._simulate.frames import Draws, fixed_design, fixed_reference
from iorjax._simulate.null import simulate_null
from iorjax._simulate.staged import check_enough, check_stages
from iorjax._simulate.streams import seed_words
from iorjax._statistics.choice import Choice, One, Several, Size, Wanted
from iorjax._statistics.distances import Statistics
from iorjax._statistics.on_table import joined
from iorjax._statistics.protocol import Statistic, Values, tables_for


def _design(sample: ScaledSample, path: Path, *, statistic: Statistic) -> Design:
    return tables_for([statistic], sample, path)[0].design(statistic.closing)


def null_of_pattern(
    draws: Draws,
    statistics: Sequence[Statistic],
    n: int,
    pattern: Design | Batch,
    reference: Reference,
) -> Values:
    """Replicates for each ξ. The `pattern` is a design, or one sample that has it."""
    paired = sum(statistic.paired for statistic in statistics)
    if draws.stages is not None and n > draws.stages and paired > 1:
        raise ValueError(
            "a tuple of statistics is simulated on the same samples, but stages= draws no whole "
            "sample; give the statistics other than KT and KS a call of their own"
        )
    null: Values = {}
    for statistic in joined(statistics, tied=False):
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
    statistics: tuple[Statistic, ...],
    n: int,
    stages: int | None,
) -> Values:
    draws = Draws(scheduler, seed_words(key), count, first=first.astype(jnp.int32), stages=stages)
    return null_of_pattern(draws, statistics, n, pattern, reference)


class SimulatedStatistic(Metric, Staging, total=False):
    """The options that settle a statistic and its null."""


def checked_choice(
    statistic: Wanted | None,
    options: SimulatedStatistic,
    family: FamilyLike,
    size: Size,
    dtype: np.dtype,
    **censoring: object,
) -> tuple[Choice, int | None]:
    """The statistics and their null's stages, if a null of this size and precision can be trusted.

    The keywords are those of `Choice.of`.
    """
    chosen = Choice.of(statistic, options, family, size, dtype, **censoring)
    chosen.check_rows(size.rows)
    check_precision(chosen.statistics, family, dtype)
    stages = check_stages(options["stages"], chosen.statistics)
    check_enough(stages, size.rows, as_family(family))
    return chosen, stages


class _NullOptions(
    SimulatedStatistic, Precision, OnDevices, WithEvents[ArrayLike], Trimming, InFamily, total=False
): ...


@overload
def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = ...,
    *,
    statistic: None = ...,
    first: ArrayLike = ...,
    **options: Unpack[_NullOptions],
) -> Statistics[Array]: ...
@overload
def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = ...,
    *,
    statistic: One,
    first: ArrayLike = ...,
    **options: Unpack[_NullOptions],
) -> Array: ...
@overload
def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = ...,
    *,
    statistic: Several,
    first: ArrayLike = ...,
    **options: Unpack[_NullOptions],
) -> dict[str, Array]: ...
@with_options
def null_distribution(
    key: Array,
    n: int,
    n_resamples: int = 9999,
    *,
    statistic: Wanted | None = None,
    first: ArrayLike = 0,
    **options: Unpack[_NullOptions],
) -> Any:
    """Statistics of simulated samples from the family's reference: LL(1) for "ior".

    Replicate i depends on the key and i alone, so a longer run extends a shorter one. Memory
    beyond the output does not grow with `n_resamples`. An array of ξ adds its axes in front.

    Here `event` has the shape ``(n,)``, and is **in order of time**. Observations after the last
    failure are taken to outlive it. Such a null goes with the bare statistic, such as
    `kt_statistic`, and not with a test of a decreasing family: see docs/studies.md. With `stages`,
    censor by `trim` instead.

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
    family, event = options["family"], options["event"]
    dtype = checks.simulation_type(options["dtype"])
    scheduler = Scheduler(dtype, options["batch"], options["mesh"])
    reference = fixed_reference(family, dtype)
    trim = check_trim(options["trim"], n)
    count = checks.resamples(n_resamples)
    start = checks.first_replicate(first, count)
    chosen, stages = checked_choice(
        statistic, options, family, Size(n, n - trim), dtype, event=event, trim=trim or None
    )
    pattern: Design | Batch = fixed_design(n, trim, any_trim=stages is not None)
    if event is not None:
        event = jnp.asarray(event)
        if event.shape != (n,):
            raise ValueError(f"event has shape {event.shape}, but n = {n} needs shape ({n},)")
        pattern, _ = gather(jnp.arange(1, n + 1, dtype=jnp.float32), event=event, trim=trim)
    inputs = key, start, pattern, reference
    null = _null(
        *inputs, scheduler=scheduler, count=count, statistics=chosen.statistics, n=n, stages=stages
    )
    if isinstance(start, jax.core.Tracer):  # and so has not been checked
        in_range = (start >= 0) & (start <= MAX_RESAMPLES - count)
        null = jax.tree.map(lambda values: jnp.where(in_range, values, jnp.nan), null)
    return chosen.answer(null, Statistics)
