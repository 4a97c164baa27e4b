"""Jobs that add up a measurement over samples from a source, for each of its cases."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._core.family import Reference
from iorjax._core.risk import Design
from iorjax._core.sample import Sample
from iorjax._runtime.driver import Feed
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.frames import Frame, frame_for
from iorjax._simulate.host_sources import HostSource
from iorjax._simulate.life_tests import LifeTests
from iorjax._simulate.sources import Quantiles, Sampler, for_each_case
from iorjax._statistics.protocol import Statistic, Values, View
from iorjax._types import T

Source = Quantiles | Sampler | HostSource | LifeTests


class _Bound(NamedTuple):
    statistic: Statistic
    view: View
    values: Callable[[Array], Values]


@pytree
class Study:
    """Calls ``measure(sample, path, replicates)`` on whole samples.

    Given statistics, it calls ``measure.count(values)`` instead, and the source draws only what
    they read. That needs a continuous distribution with quantiles.
    """

    summed: ClassVar[bool] = True

    source: Any
    measure: Any
    """A pytree, whose leaves have one leading entry for each case."""
    reference: Reference
    """With one ξ, or one for each case."""
    frame: Frame
    statistics: tuple[Statistic, ...] = static()
    cases: int = static()
    rows: int = static()

    @property
    def folds(self) -> bool:
        return bool(self.statistics)

    def _each_case(self, function: Callable[..., T], entries: object) -> T:
        references = self.reference if self.reference.shape else None
        return lax.map(lambda case: function(*case), (entries, self.measure, references))

    def bind(self, path: Path) -> Callable[[Array], object]:
        frame = self.frame
        design = self.frame.design

        def whole_samples(replicates: Array) -> object:
            entries, arrange = self.source.samples(replicates[None], frame, path)

            def one(entry: object, measure: Any, reference: Reference | None) -> object:
                size = design.first
                own = reference or self.reference
                trim = size - design.rows
                sample = arrange(entry, lambda times: Sample(times, size, trim, own))
                return measure(sample, path, replicates)

            return self._each_case(one, entries)

        if not self.statistics:
            return whole_samples

        def bound(statistic: Statistic, reference: Reference) -> _Bound:
            view = statistic.view(design, frame.length, frame.dtype, reference, path, frame.used)
            return _Bound(statistic, view, statistic.bind(view, path))

        first = jax.tree.map(lambda xi: jnp.ravel(xi)[0], self.reference)
        shared = [bound(statistic, first) for statistic in self.statistics]

        def readings(replicates: Array) -> object:
            draw = partial(self.source.readings, replicates[None], frame)
            entries, reads = zip(
                *(draw(b.view, path, b.statistic.coarse) for b in shared), strict=True
            )

            def one(entries: tuple, measure: Any, reference: Reference | None) -> object:
                found: Values = {}
                for entry, read, own in zip(entries, reads, shared, strict=True):
                    own = own if reference is None else bound(own.statistic, reference)
                    reading, legal = read(entry, own.view)
                    values = own.values(reading)
                    legal = legal & own.view.reference.valid
                    found |= {k: jnp.where(legal, values[k], jnp.nan) for k in own.statistic.names}
                return measure.count(found)

            return self._each_case(one, entries)

        return readings


def _on_host(source: object) -> bool:
    return isinstance(source, HostSource)


def run_study(
    scheduler: Scheduler,
    source: Source,
    cases: tuple[int, ...],
    measure: object,
    design: Design,
    n: int,
    reference: Reference,
    count: int,
    statistics: tuple[Statistic, ...] = (),
    rows: int = 0,
) -> Any:
    """The sum of a measurement over `count` samples of size n, for each case.

    If the measurement needs only some `statistics`, a source that can will skip the rest. If it
    works on many more `rows` than a sample has, blocks are smaller.
    """
    statistics = tuple(statistic.sized(int(design.rows)) for statistic in statistics)
    if reference.shape:
        reference = for_each_case(reference, cases, 0, scheduler.xp)
    if isinstance(source, HostSource) and statistics:
        source = source.narrowed(statistics[0], design)
    if isinstance(source, Quantiles) or getattr(source, "knots", None) is not None:
        coarse = all(statistic.coarse for statistic in statistics)
    else:
        statistics = ()
    if statistics:
        frame = frame_for(scheduler, design, n, coarse=coarse)
    else:
        lifetimes = source.lifetimes if isinstance(source, LifeTests) else source
        length = n if isinstance(lifetimes, Sampler) else scheduler.padded(n)
        frame = Frame(design, None, length, scheduler.dtype)
    rows = max(rows, frame.length, *(statistic.width for statistic in statistics))

    def job(source: object) -> Study:
        return Study(source, measure, reference, frame, statistics, math.prod(cases), rows)

    parts, structure = jax.tree.flatten(source, is_leaf=_on_host)
    feeds = {
        i: a.feed(count, np.dtype(scheduler.dtype)) for i, a in enumerate(parts) if _on_host(a)
    }
    if not feeds:
        return scheduler.run(job(source), count, "samples")

    def take(length: int, capacity: int) -> Study:
        drawn = [feeds[i](length, capacity) if i in feeds else a for i, a in enumerate(parts)]
        return job(jax.tree.unflatten(structure, drawn))

    feed: Any = Feed(take, rows, math.prod(cases))
    return scheduler.run(feed, count, "samples")
