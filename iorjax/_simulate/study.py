"""Jobs that add up a measurement over samples from a source, for each of its cases."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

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
from iorjax._simulate.sources import Quantiles, Sampler, for_each_case
from iorjax._statistics.protocol import Statistic, Values, View
from iorjax._types import T

Source = Quantiles | Sampler | HostSource


@pytree
class Study:
    """Calls ``measure(sample, path)`` on whole samples.

    Given a statistic, it calls ``measure(values)`` instead, and the source draws only what the
    statistic reads. That needs a continuous distribution with quantiles.
    """

    summed: ClassVar[bool] = True

    source: Any
    measure: Any
    """A pytree, whose leaves have one leading entry for each case."""
    reference: Reference
    """With one ξ, or one for each case."""
    frame: Frame
    statistic: Statistic | None = static()
    cases: int = static()

    @property
    def rows(self) -> int:
        return max(self.frame.length, 0 if self.statistic is None else self.statistic.width)

    @property
    def folds(self) -> bool:
        return self.statistic is not None

    def _each_case(self, function: Callable[..., T], entries: object) -> T:
        references = self.reference if self.reference.shape else None
        return lax.map(lambda case: function(*case), (entries, self.measure, references))

    def bind(self, path: Path) -> Callable[[Array], object]:
        frame, statistic, design = self.frame, self.statistic, self.frame.design

        def whole_samples(replicates: Array) -> object:
            entries, arrange = self.source.samples(replicates[None], frame, path)

            def one(entry: object, measure: Any, reference: Reference | None) -> object:
                size, own = design.first, reference or self.reference
                trim = size - design.rows
                return measure(arrange(entry, lambda times: Sample(times, size, trim, own)), path)

            return self._each_case(one, entries)

        if statistic is None:
            return whole_samples

        def bound(reference: Reference) -> tuple[View, Callable[[Array], Values]]:
            view = statistic.view(design, frame.length, frame.dtype, reference, path, frame.used)
            return view, statistic.bind(view, path)

        shared = bound(jax.tree.map(lambda xi: jnp.ravel(xi)[0], self.reference))

        def readings(replicates: Array) -> object:
            entries, read = self.source.readings(replicates[None], frame, shared[0], path)

            def one(entry: object, measure: Any, reference: Reference | None) -> object:
                view, values = shared if reference is None else bound(reference)
                reading, legal = read(entry, view)
                found, legal = values(reading), legal & view.reference.valid
                found = {name: jnp.where(legal, found[name], jnp.nan) for name in statistic.names}
                return measure.count(found)

            return self._each_case(one, entries)

        return readings


def run_study(
    scheduler: Scheduler,
    source: Source,
    cases: tuple[int, ...],
    measure: object,
    design: Design,
    n: int,
    reference: Reference,
    count: int,
    statistic: Statistic | None = None,
) -> Any:
    """The sum of a measurement over `count` samples of size n, for each case.

    If the measurement needs only a `statistic`, a source that can will skip the rest.
    """
    statistic = statistic and statistic.sized(int(design.rows))
    if reference.shape:
        reference = for_each_case(reference, cases, 0, scheduler.xp)
    if isinstance(source, HostSource):
        source = source.narrowed(statistic, design)
        statistic = statistic if source.knots is not None else None
    if isinstance(source, Sampler):
        statistic, frame = None, Frame(design, None, n, scheduler.dtype)
    elif statistic is None:
        frame = Frame(design, None, scheduler.padded(n), scheduler.dtype)
    else:
        frame = frame_for(scheduler, design, n, coarse=statistic.knots is not None)

    def job(source: object) -> Study:
        return Study(source, measure, reference, frame, statistic, math.prod(cases))

    if not isinstance(source, HostSource):
        return scheduler.run(job(source), count, "samples")
    take = source.feed(count, cases, np.dtype(scheduler.dtype))
    feed: Any = Feed(lambda *sizes: job(take(*sizes)), frame.length, math.prod(cases))
    return scheduler.run(feed, count, "samples")
