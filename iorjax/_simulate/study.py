"""Jobs that measure samples from a source, for each of its cases."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.sweeps.folding import foldable_length
from iorjax._laws.family import Reference
from iorjax._runtime.driver import Feed
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._simulate.frames import ARRAYS_IN_THREADS, Frame, frame_for
from iorjax._simulate.sources.protocol import ByCase, Source, for_each_case
from iorjax._statistics.protocol import Statistic, Values, View, Views, known_views
from iorjax._types import Block, PerLane, T


class Measure(Protocol):
    """What a study measures. It is a pytree, whose leaves have one leading entry for each case."""

    summed: ClassVar[bool]
    """Whether the results are added up over the samples, or kept."""

    def __call__(self, sample: ScaledSample, path: Path, replicates: Array, /) -> Any:
        """The results for a block of whole samples, with a last axis for the lanes."""


class _Bound(NamedTuple):
    """A statistic, with what it has worked out from a design and a family."""

    statistic: Statistic
    view: View
    values: Callable[[Array], Values]
    reference: Reference

    def legal_values(self, readings: Block, legal: PerLane) -> Values:
        """The statistic's values for what its view reads, and NaN where that is not legal."""
        values = self.values(readings)
        legal = legal & self.reference.valid
        return {name: jnp.where(legal, values[name], jnp.nan) for name in self.statistic.names}


@pytree
class StudyJob:
    """The job that measures each sample, for each case.

    Without `statistics`, it calls the measure on whole samples. With them, the source draws only
    what they read, and the measure's ``count`` is called on their values.
    """

    source: Source
    measure: Measure
    reference: Reference
    """With one ξ, or one for each case."""
    frame: Frame
    views: Views
    statistics: tuple[Statistic, ...] = static()
    cases: int = static()
    rows: int = static()

    @property
    def summed(self) -> bool:
        return self.measure.summed

    @property
    def folds(self) -> bool:
        return bool(self.statistics) or self.source.in_order

    @property
    def in_threads(self) -> int | None:
        threaded = self.source.threaded and all(one.threaded for one in self.statistics)
        return ARRAYS_IN_THREADS * self.rows if self.statistics and threaded else None

    def bind(self, path: Path) -> Callable[[Array], object]:
        return self._of_readings(path) if self.statistics else self._of_whole_samples(path)

    def _each_case(self, function: Callable[..., T], by_case: ByCase) -> T:
        """``function(part, measure, reference)``. The last is None if all cases share it."""
        references = self.reference if self.reference.shape else None
        return lax.map(lambda case: function(*case), (by_case, self.measure, references))

    def _of_whole_samples(self, path: Path) -> Callable[[Array], object]:
        def block(replicates: Array) -> object:
            by_case, to_sample = self.source.samples(replicates[None], self.frame, path)

            def one_case(part: ByCase, measure: Measure, reference: Reference | None) -> object:
                return measure(to_sample(part, reference or self.reference), path, replicates)

            return self._each_case(one_case, by_case)

        return block

    def _of_readings(self, path: Path) -> Callable[[Array], object]:
        frame = self.frame

        def bind(statistic: Statistic, reference: Reference, known: View | None = None) -> _Bound:
            view = known or statistic.view(
                frame.design, frame.length, frame.dtype, reference, path, frame.used
            )
            return _Bound(statistic, view, statistic.bind(view, path), reference)

        first = jax.tree.map(lambda xi: jnp.ravel(xi)[0], self.reference)
        pairs = zip(self.statistics, self.views, strict=True)
        shared = [bind(statistic, first, known) for statistic, known in pairs]

        def block(replicates: Array) -> object:
            drawn = [
                self.source.readings(replicates[None], frame, view, path, statistic.coarse)
                for statistic, view, *_ in shared
            ]
            by_case, readers = zip(*drawn, strict=True)

            def one_case(by_case: ByCase, measure: Any, reference: Reference | None) -> object:
                values: Values = {}
                for part, to_readings, bound in zip(by_case, readers, shared, strict=True):
                    if reference is not None:
                        bound = bind(bound.statistic, reference)
                    values |= bound.legal_values(*to_readings(part, bound.view))
                return measure.count(values)

            return self._each_case(one_case, by_case)

        return block


def run_study(
    scheduler: Scheduler,
    source: Source,
    cases: tuple[int, ...],
    measure: Measure,
    design: Design,
    n: int,
    reference: Reference,
    count: int,
    statistics: tuple[Statistic, ...] = (),
    rows: int = 0,
) -> Any:
    """A measurement of `count` samples of size n, or its sum, for each case.

    If the measurement needs only some `statistics`, a source that can will skip the rest. If it
    works on many more `rows` than a sample has, blocks are smaller.
    """
    statistics = tuple(statistic.sized(int(design.rows)) for statistic in statistics)
    if reference.shape:
        reference = for_each_case(reference, cases, 0, scheduler.xp)
    narrowed = source.for_statistics(statistics, design) if statistics else None
    if narrowed is None:
        statistics = ()
        length = source.rows(n, scheduler)
        length = foldable_length(length) if source.in_order else length
        frame = Frame(design, None, length, scheduler.dtype)
    else:
        source = narrowed
        coarse = all(statistic.coarse for statistic in statistics)
        frame = frame_for(scheduler, design, n, count * math.prod(cases), coarse=coarse)
    rows = max(rows, frame.length, *(statistic.width for statistic in statistics))
    views = known_views(statistics, frame.design, reference, frame.dtype)

    def job(source: Source) -> StudyJob:
        return StudyJob(
            source, measure, reference, frame, views, statistics, math.prod(cases), rows
        )

    if not source.on_host:
        return scheduler.run(job(source), count, "samples")
    take = source.feed(count, np.dtype(scheduler.dtype))

    def next_job(length: int, capacity: int) -> StudyJob:
        return job(take(length, capacity))

    feed: Any = Feed(next_job, rows, math.prod(cases), measure.summed)
    return scheduler.run(feed, count, "samples")
