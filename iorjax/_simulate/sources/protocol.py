"""What a study may ask of a source of samples, and how it lays out its cases.

The *cases* of a study are the values of a distribution's parameters, and of ξ, that it covers.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from iorjax._arrays.paths import Path
from iorjax._laws.family import Reference
from iorjax._runtime.scheduler import Scheduler
from iorjax._samples.observe import scaled_sample
from iorjax._samples.prepare.records import Records
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample
from iorjax._simulate.frames import Frame
from iorjax._statistics.protocol import Statistic, View
from iorjax._types import A, AnyArray, Block, PerLane, T

ByCase = Any
"""What a source has drawn for a block of replicates: a tree with a leading axis for the cases."""
ToLifetimes = Callable[[ByCase], Block]
"""Gives one case's times, in their own unit and in any order. Illegal ones are NaN."""
ToSample = Callable[[ByCase, Reference], ScaledSample]
"""Gives one case's prepared samples."""
ToReadings = Callable[[ByCase, View], tuple[Block, PerLane]]
"""Gives what a statistic's view reads of one case, and whether each lane is legal."""
Take = Callable[[int, int], "Source"]
"""Gives a source of the next so many replicates, in arrays that could hold the second number."""


class Source:
    """Where a study's samples come from, for all its cases.

    A study first plans with a source, and then draws from it inside a compiled function. There it
    takes the cases one at a time, to save memory. So a method that draws gives what the cases need
    together, and a function that finishes the work for one of them.

    A new source is a `pytree` with `lifetimes` and `example_logs`, and has a branch in
    `lifetimes_from`. It needs `readings` only if its `for_statistics` gives a source. One that
    wraps another, as `LifeTests` does, needs only `samples`.
    """

    # Planning

    threaded: ClassVar[bool] = False
    """Whether its `readings` suit a GPU's threads."""
    in_order: ClassVar[bool] = False
    """Whether its `samples` need no sort, so that a long one is best taken alone and folded."""

    @property
    def on_host(self) -> bool:
        """Whether Python must draw the samples. The study then draws from what `feed` gives."""
        return False

    def feed(self, count: int, dtype: np.dtype) -> Take:
        """Start a run of so many replicates. A source that JAX can compile stands for itself."""
        return lambda length, capacity: self

    def rows(self, n: int, scheduler: Scheduler) -> int:
        """The rows of a block of whole samples of size n, with any padding."""
        return scheduler.padded(n)

    def for_statistics(self, statistics: tuple[Statistic, ...], design: Design) -> "Source | None":
        """A source whose `readings` serve these statistics, or None if they need whole samples."""
        return None

    def example_logs(self, n: int, count: int) -> AnyArray:
        """The logarithms of samples on which to try a user's statistic: ``(..., count, n)``."""
        raise NotImplementedError

    # Drawing. The `replicates` are their numbers, as ``(1, lanes)``.

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToLifetimes]:
        """Draw each unit's lifetime."""
        raise NotImplementedError

    def samples(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToSample]:
        """Draw whole samples. A source that can draw them in order saves this sort."""
        by_case, to_lifetimes = self.lifetimes(replicates, frame, path)

        def to_sample(part: ByCase, reference: Reference) -> ScaledSample:
            return scaled_sample(Records(**rows_of(to_lifetimes(part), frame, reference)), path)

        return by_case, to_sample

    def readings(
        self, replicates: Array, frame: Frame, view: View, path: Path, coarse: bool
    ) -> tuple[ByCase, ToReadings]:
        """Draw only what a view reads. If that is `coarse`, it is the times at its knots."""
        raise NotImplementedError


def rows_of(times: Block, frame: Frame, reference: Reference) -> dict[str, Any]:
    """The fields that `Records` or a `Sample` needs for simulated times."""
    size = frame.design.first
    return {"times": times, "size": size, "trim": size - frame.design.rows, "reference": reference}


def case_shape(parameters: tuple[int, ...], reference: Reference) -> tuple[int, ...]:
    """The shape of a study's results."""
    try:
        return np.broadcast_shapes(parameters, reference.shape)
    except ValueError:
        raise ValueError(
            f"xi has shape {reference.shape}, which does not broadcast against the "
            f"distribution's parameters, of shape {parameters}"
        ) from None


def for_each_case(tree: T, cases: tuple[int, ...], trailing: int, xp: ModuleType) -> T:
    """Broadcast all but the `trailing` axes of each leaf to the cases, and flatten them."""

    def flatten(leaf: A) -> A:
        rest = leaf.shape[leaf.ndim - trailing :]
        return xp.broadcast_to(leaf, cases + rest).reshape(math.prod(cases), *rest)

    return jax.tree.map(flatten, tree)
