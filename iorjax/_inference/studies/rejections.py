"""How a study tests its samples: against one null for all, or under censoring a null for each.

These are measurements for a `StudyJob`. Each gives a result for each statistic, and says which
samples are illegal. `OneNull` and `OwnNulls` give sums, which their `rate` turns into a power and
its standard error. `EachStatistic` and `EachPValue` keep every sample's result.
"""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from iorjax._arrays.paths import THREADS, Path, suits_threads
from iorjax._arrays.pytree import pytree, static
from iorjax._inference.pvalues import (
    Extent,
    kth_largest,
    lowered,
    monte_carlo_pvalue,
    rejecting_rank,
    tolerance,
)
from iorjax._inference.tests import Tests, observe_tests
from iorjax._laws.family import Reference
from iorjax._messages import Argument, Message
from iorjax._runtime.jobs import run_range
from iorjax._samples.risk import Design
from iorjax._samples.sample import ScaledSample, Ties
from iorjax._simulate.frames import Frame
from iorjax._simulate.null import NullJob
from iorjax._simulate.sources.protocol import for_each_case
from iorjax._simulate.streams import scatter_for_study, threefry
from iorjax._statistics.distances import Distances
from iorjax._statistics.protocol import Statistic, Values, tables_for
from iorjax._types import A, AnyArray, Seed, namespace

_BEYOND_IF_SHARED = 100
"""The replicates of a shared null that lie beyond the critical value. Its level is then within
about a tenth of the one asked for."""
_ROUND = 1000
"""A shared null grows in such steps, so that a level has the same one in either precision."""
_LARGEST_NULL = 10**7
"""No null is larger than this unless the user asks for it."""
_BEYOND = 6
"""The replicates of a sample's own null that lie beyond the critical value."""
_BEYOND_FOR_DISTANCES = 25
"""KT and KS get more: KT's power bends much more sharply with its level, and they cost less."""
_BEYOND_FOR_PVALUES = 50
"""A p-value cannot be corrected for a small null, as a power can, so it gets many more."""
_LANES = 64
"""The size of a sample's own null is a multiple of this."""


class Thresholds(NamedTuple):
    """What a study keeps of one statistic's null."""

    critical: AnyArray
    """``(..., *levels, 3)``: each critical value, between two that are a standard error away."""
    extent: Extent

    @staticmethod
    def of(null: A, significance: A, cases: tuple[int, ...]) -> "Thresholds":
        """The thresholds at these levels, with one leading entry for each case."""
        xp = namespace(null)
        count = null.shape[-1]
        rank = rejecting_rank(significance, count)
        error = xp.ceil(xp.sqrt(count * significance * (1 - significance))).astype(rank.dtype)
        ordered = xp.sort(null)
        ranks = xp.stack([rank - error, rank, rank + error], axis=-1)
        critical = kth_largest(ordered, ranks)
        return Thresholds(
            for_each_case(critical, cases, significance.ndim + 1, xp),
            for_each_case(Extent.of(null), cases, 0, xp),
        )

    def exceeded_by(self, values: Array) -> Array:
        """Whether each of a vector of statistics exceeds each critical value, as 0 or 1."""
        least = lowered(values, self.extent, tolerance(values.dtype))
        least = jnp.expand_dims(least, range(self.critical.ndim))
        return (least > self.critical[..., None]).astype(jnp.int32)


@pytree
class EachStatistic:
    """Each sample's statistics."""

    summed: ClassVar[bool] = False

    seed: Seed
    statistics: tuple[Statistic, ...] = static()
    ties: Ties = static()

    def __call__(self, sample: ScaledSample, path: Path, replicates: Array) -> tuple[Values, Array]:
        scatter = scatter_for_study(self.seed, replicates, path)
        tables = tables_for(self.statistics, replace(sample, ties=self.ties), path, scatter=scatter)
        values: Values = {}
        for statistic, table in zip(self.statistics, tables, strict=True):
            values |= statistic.of_table(table, sample.reference, path)
        results, undefined = self.count(values)
        if sample.overlap is None:
            return results, undefined
        # Rounding can leave a legal sample no table, and then it is not rejected.
        return results, jnp.where(tables[0].valid[0], undefined, ~sample.valid[0])

    def count(self, values: Values) -> tuple[Values, Array]:
        """The results for samples with these statistics, and whether any of them is NaN."""
        undefined = jnp.isnan(jnp.concatenate(list(values.values()))).any(axis=0)
        return {name: value[0] for name, value in values.items()}, undefined.astype(jnp.int32)


@pytree
class OneNull(EachStatistic):
    """Whether a sample's statistics exceed each of their `thresholds`."""

    summed: ClassVar[bool] = True

    thresholds: dict[str, Thresholds]

    def count(self, values: Values) -> tuple[Values, Array]:
        values, undefined = super().count(values)
        exceeded = {}
        for name, thresholds in self.thresholds.items():
            exceeded[name] = thresholds.exceeded_by(values[name])
            # The thresholds are NaN if any of their null is.
            undefined = jnp.where(jnp.isnan(thresholds.critical).any(), 1, undefined)
        return exceeded, undefined

    @staticmethod
    def rate(means: A, count: int) -> tuple[A, A]:
        """The power and its standard error, from the mean measurements of `count` samples."""
        # The rates one standard error of the critical value away give what that error adds.
        p = means[..., 1]
        spread = (means[..., 2] - means[..., 0]) / 2
        return p, namespace(p).sqrt(p * (1 - p) / count + spread**2)


def _least_level(significance: AnyArray) -> float:
    """The level to which a null is sized. A traced one is taken to be at least 0.01."""
    if isinstance(significance, jax.core.Tracer):
        return 0.01
    return float(np.asarray(significance).min())  # in NumPy, or a caller's `jit` would trace it


def _too_small(level: float, size: float, *advice: str | Argument) -> ValueError:
    needs = f" is too small for a study: it needs a null of {size:,.0f} replicates"
    return ValueError(Message(Argument("significance", float(f"{level:.6g}")), needs, *advice))


def shared_null_size(significance: AnyArray, samples: int) -> int:
    """The default size of a null that so many `samples` share. It adds little error to a power."""
    level = _least_level(significance)
    needed = round(_BEYOND_IF_SHARED / level / _ROUND) * _ROUND
    if needed > _LARGEST_NULL:
        raise _too_small(level, needed, "; to draw so many, give ", Argument("null_resamples"))
    return max(min(20 * samples, _LARGEST_NULL), samples, 10**5, needed)


def own_null_size(statistic: Statistic, significance: AnyArray, least: float, kept: bool) -> int:
    """The replicates in each sample's own null, which are more if its p-value is to be `kept`."""
    level = _least_level(significance)
    beyond = _BEYOND_FOR_DISTANCES if isinstance(statistic, Distances) else _BEYOND
    needed = (_BEYOND_FOR_PVALUES if kept else beyond) / level
    if needed > _LARGEST_NULL:
        raise _too_small(level, needed, " for each censored sample")
    return _LANES * math.ceil(max(needed, least) / _LANES)


def _verdicts(value: Array, null: Array, significance: Array) -> Array:
    """Whether one sample is rejected, the square of that, and its likely bias: ``(*levels, 3)``.

    A test with a null of B replicates has a little less power than one with an endless null, by a
    term in 1/(B + 1). So test with the halves of the null too, and extrapolate: Boos and Zhang,
    JASA 95, 2000. Extrapolating from the halves and the quarters leaves four times as much bias,
    which shows how much is left.
    """

    def rejected(parts: int) -> Array:
        """The share of this many equal parts of the null that reject the sample."""
        size = len(null) // parts
        pvalues = monte_carlo_pvalue(value, null.reshape(parts, size), value.dtype)
        # Where the level falls between two ranks, the second counts in part, so the level is exact.
        margin = significance[..., None] - jnp.expand_dims(pvalues, range(significance.ndim))
        share = jnp.clip(margin * (size + 1) + 1, 0, 1)
        return jnp.mean(jnp.nan_to_num(share), axis=-1)

    whole, halves, quarters = map(rejected, (1, 2, 4))
    best = whole + (whole - halves) * (1 + 2 / len(null))
    rough = halves + (halves - quarters) * (1 + 4 / len(null))
    return jnp.stack([best, best**2, (best - rough) / 3], axis=-1)


@pytree
class EachPValue:
    """Each censored sample's statistic and p-value, from a small null with its numbers at risk.

    A sample with too few failures has neither, and is not illegal.
    """

    summed: ClassVar[bool] = False

    seed: Seed
    statistics: tuple[Statistic, ...] = static()
    sizes: tuple[tuple[int, ...], ...] = static()
    """For each statistic, the size of its nulls: one for all levels, or one for each."""

    def _result(self, value: Array, null: Array, sizes: tuple[int, ...]) -> Array:
        return jnp.stack([value, monte_carlo_pvalue(value, null, value.dtype)])

    def _test(
        self,
        statistic: Statistic,
        sizes: tuple[int, ...],
        reference: Reference,
        path: Path,
        lane: tuple,
    ) -> tuple[Values, Array]:
        """One sample's results, and whether any is NaN although the sample has enough failures.

        The `lane` holds its seed, its statistics and its design.
        """
        seed, values, lane_design = lane
        design = Design(lane_design.first[0], lane_design.rows[0], lane_design.column[:, None])
        used = None if statistic.coarse else design.rows
        frame = Frame(design, used, len(lane_design.column), values[statistic.names[0]].dtype)
        job = NullJob(seed, frame, reference, statistic.sized(frame.length))
        size = max(sizes)
        lanes = min(path.lanes(job.rows), size) if path.sequential else size
        null = run_range(job, 0, size, path=path, lanes=lanes, capacity=size)
        results = {name: self._result(values[name][0], null[name], sizes) for name in null}
        used_numbers = [jnp.append(null[name], values[name]) for name in null]
        undefined = jnp.isnan(jnp.stack(used_numbers)).any()
        return results, undefined & (design.rows >= statistic.fewest)

    def __call__(self, sample: ScaledSample, path: Path, replicates: Array) -> tuple[Values, Array]:
        scatter = scatter_for_study(self.seed, replicates, path)
        observed = observe_tests(sample, path, scatter, tests=Tests(self.statistics))
        seeds = jnp.stack(threefry(self.seed, replicates, jnp.zeros_like(replicates)))
        results: Values = {}
        illegal = ~sample.valid[0]
        for statistic, sizes, design in zip(
            self.statistics, self.sizes, observed.designs, strict=True
        ):
            # Under `vmap`, one kernel takes the nulls of all the block's samples.
            shape = len(design.column), max(sizes) * len(replicates)
            in_threads = path.kernels and statistic.threaded and suits_threads(*shape)
            own_path = THREADS if in_threads else path
            test = partial(self._test, statistic, sizes, sample.reference, own_path)
            lanes = jax.tree.map(jnp.transpose, (seeds, observed.values, design))
            found, undefined = lax.map(test, lanes) if path.sequential else jax.vmap(test)(lanes)
            results |= {name: jnp.moveaxis(values, 0, -1) for name, values in found.items()}
            illegal |= undefined
        return results, illegal.astype(jnp.int32)


@pytree
class OwnNulls(EachPValue):
    """Whether each censored sample's own null rejects it. One with no p-value is not rejected."""

    summed: ClassVar[bool] = True

    significance: AnyArray

    def _result(self, value: Array, null: Array, sizes: tuple[int, ...]) -> Array:
        levels = jnp.asarray(self.significance)
        if len(sizes) == 1:
            return _verdicts(value, null, levels)
        return jnp.stack([_verdicts(value, null[:size], levels[i]) for i, size in enumerate(sizes)])

    @staticmethod
    def rate(means: A, count: int) -> tuple[A, A]:
        """The power and its standard error, from the mean `_verdicts` of `count` samples."""
        xp = namespace(means)
        p, square, bias = xp.moveaxis(means, -1, 0)
        return xp.clip(p, 0, 1), xp.sqrt(xp.maximum(square - p**2, 0) / count + bias**2)
