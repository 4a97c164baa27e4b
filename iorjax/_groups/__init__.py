"""Comparing groups of units: two tests of whether they differ, and two measures of by how much.

`table` has each group's units at risk at each tie, and `readings` what coarse records leave open
about those, given the hazard `inside` a cell. `tabulation` makes both, and lays any strata end to
end as `segments`. `scores` makes the statistics. `null` simulates them. `hazards` and `means`
measure the differences, the latter from `curves`, over the ages of `spans`. `comparison` joins all
that for one sample, and this file is the core's way in.
"""

from dataclasses import replace
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike, DTypeLike

from iorjax import _checks as checks
from iorjax._arrays.lanes import over_samples
from iorjax._arrays.paths import Path
from iorjax._choices import MAX_GROUPS
from iorjax._groups.comparison import Comparison, Compiled, Question, comparison_of, in_other_unit
from iorjax._groups.null import padded_failures
from iorjax._groups.null.stages import MANY_FAILURES
from iorjax._groups.readings import may_be_coarse
from iorjax._groups.table import Events
from iorjax._options import Censoring, Resampling, Stratified, among, with_options
from iorjax._runtime.programs import core_program
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.gather import AnySample, InCells, gather
from iorjax._samples.observe import Unit
from iorjax._samples.prepare import prepare
from iorjax._samples.prepare.records import Records
from iorjax._simulate.frames import Draws
from iorjax._simulate.streams import seed_words


def _events(records: Records[Array], path: Path) -> tuple[Events[Array], Array]:
    """A block's events in a unit in which nothing overflows, and its scale, or NaN if invalid."""
    unit = Unit.of(records, path)
    timeline = prepare(unit.convert_records(records), path).timeline
    events = Events.of(timeline)
    valid = unit.valid if timeline.overlap is None else unit.valid & ~timeline.overlap
    leaving = events.units > 0
    lowest = jnp.min(events.groups, axis=0, keepdims=True, where=leaving, initial=MAX_GROUPS)
    valid &= jnp.any(leaving & (events.groups > lowest), axis=0, keepdims=True)
    return events, jnp.where(valid, unit.scale, jnp.nan)


@core_program
def _compare(
    key: Array,
    records: Records[Array],
    confidence: Array | float,
    up_to: Array | None,
    *,
    layout: Compiled,
    n_resamples: int,
    dtype: DTypeLike,
) -> Comparison[Array]:
    working = records.times.dtype
    scheduler = Scheduler(working)
    significance = 1 - jnp.asarray(confidence, working)
    significance = jnp.where((significance > 0) & (significance < 1), significance, jnp.nan)
    question = Question(significance, -ndtri(significance / 2), up_to)

    def of_sample(shared: tuple, sample: tuple[Events[Array], Array]) -> Comparison[Array]:
        seed, question = shared
        events, (scale,) = sample
        if question.up_to is not None:
            question = question._replace(up_to=question.up_to.astype(working) * scale)
        draws = Draws(scheduler, seed, n_resamples)
        found, coarse, strata = comparison_of(draws, events, question, layout)
        valid = (scale > 0) & ~coarse.unlike.any()
        if strata is not None:
            valid &= strata.mixed.any() & ~strata.coarser.any()

        def finished(value: Array) -> Array:
            if value.dtype == bool:
                return value & valid
            return jnp.where(valid, value, jnp.nan).astype(dtype)

        return jax.tree.map(finished, in_other_unit(found, 1 / scale))

    samples = over_samples(_events, records)
    blank: Any = None  # this scheduler skips no sample
    return scheduler.for_each(of_sample, (seed_words(key), question), samples, True, blank)


def _with_groups(records: Records[Array], groups: ArrayLike, count: int) -> Records[Array]:
    """The records with their groups. A traced group that is out of range spoils its sample."""
    labels, times = checks.matching("groups", jnp.asarray(groups), "x", records.times)
    whole = labels.astype(jnp.int32)
    legal = (whole >= 0) & (whole < count) & (whole.astype(labels.dtype) == labels)
    if not isinstance(groups, jax.core.Tracer):
        given = np.unique(np.asarray(groups))
        wrong = np.setdiff1d(given, np.arange(count))
        if len(wrong):
            raise ValueError(
                f"groups must be whole numbers from 0 to n_groups − 1, which is {count - 1}, but "
                f"they hold {wrong[0]}; raise n_groups, or give any labels to iorjax.numpy.compare"
            )
        if len(given) == 1:
            raise ValueError(f"all units are in one group, {given[0]}, so there is none to compare")
    records = records.map_columns(lambda column: checks.broadcast(column, times.shape))
    return replace(records, times=jnp.where(legal, times, jnp.nan), groups=whole)


def _failures(records: Records[Array]) -> tuple[int, bool]:
    """A bound on any sample's failures, and whether all surely have many.

    If they can be counted now, survivors cost little.
    """
    rows = records.times.shape[-1]
    if isinstance(records.failed, jax.core.Tracer):
        return rows, False
    counts = np.asarray(rows if records.failed is None else np.asarray(records.failed).sum(axis=-1))
    many = records.start is None and bool((counts > MANY_FAILURES).all())  # a start leaves some out
    return min(padded_failures(int(counts.max(initial=0))), rows), many


def _may_be_coarse(records: Records[Array]) -> bool:
    """Exact times that can be looked at now get a shorter program."""
    columns = records.times, True if records.failed is None else records.failed
    if any(isinstance(column, jax.core.Tracer) for column in columns):
        return True
    times, failed = np.broadcast_arrays(*columns)
    return may_be_coarse(times, failed, records.ties)


class _CompareOptions(
    Censoring[ArrayLike, ArrayLike], InCells, Stratified[ArrayLike], Resampling, total=False
): ...


@with_options
def compare(
    key: Array,
    x: ArrayLike,
    groups: ArrayLike,
    *,
    n_groups: int = 2,
    up_to: ArrayLike | None = None,
    confidence_level: ArrayLike = 0.95,
    exact_censoring: bool = False,
    **options: Unpack[_CompareOptions],
) -> Comparison[Array]:
    """Test whether groups of units differ in their lifetimes, and say by how much.

    It assumes no class. The p-values are simulated, and so suit small groups too. The intervals are
    approximate, and each holds alone. See docs/groups.md.

    Without a `start`, the tests use every failure, and with late entry the means start once every
    group has enough units at risk. A start that cuts a cell moves to its end. The failures of a
    cell are a tie, and for the means they lie evenly in it. Cells that overlap give NaN, and so do
    groups or strata that are plainly rounded to different steps.

    With `strata`, the tests and the hazard ratios are stratified, and each mean is the average of
    the group's means in the strata, weighted by their sizes. Only strata that hold the first group
    and another count for that, and a group that is missing from one of them gets a mean of NaN. If
    no stratum holds two groups, every result is NaN.

    Args:
        key: A JAX random key.
        x: Lifetimes, ``(..., n)``, in any order. Ties are allowed for.
        groups: Each unit's group, from 0 to `n_groups` − 1. A sample with only one gives NaN.
        up_to: The means count no life past this age. None is the last at which every group's curve
            is known. A group whose curve ends earlier, above 0, gets a mean of NaN.
        confidence_level: That of the intervals.
        exact_censoring: Whether the ages at which units left unfailed are exact, even where they
            equal a failure's record. Otherwise those may be rounded too, and the results say only
            what holds either way.

    Example:
        >>> x = jnp.array([1.0, 2.0, 3.0, 5.0, 4.0, 6.0, 7.0, 8.0])
        >>> found = iorjax.compare(jax.random.key(0), x, jnp.array([0, 0, 0, 0, 1, 1, 1, 1]))
        >>> print(found.up_to, found.mean_difference.estimate)
        8.0 [0.  3.5]
    """
    key = checks.key(key)
    count = checks.whole_number("n_groups", n_groups, 2, MAX_GROUPS)
    confidence = checks.one_level("confidence_level", confidence_level)
    last_age = None if up_to is None else jnp.asarray(checks.one_positive("up_to", up_to))
    records, dtype = gather(x, strata=options["strata"], **among(AnySample, options))
    coarse = _may_be_coarse(records)
    records = _with_groups(records, groups, count)
    length, many = _failures(records)
    return _compare(
        key,
        records,
        confidence,
        last_age,
        layout=Compiled(count, length, coarse, bool(exact_censoring), many),
        n_resamples=checks.resamples(options["n_resamples"]),
        dtype=dtype,
    )
