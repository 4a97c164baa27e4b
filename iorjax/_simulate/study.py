"""Simulation under an alternative: a source of samples, and something to measure on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from iorjax._core import checks
from iorjax._core.curve import Curve
from iorjax._core.family import Reference
from iorjax._core.lanes import row_numbers
from iorjax._core.paths import Path
from iorjax._core.pytree import STATIC, pytree
from iorjax._core.sample import Ordered, Sample, order
from iorjax._core.scans import cumsum
from iorjax._simulate.law import Law, LogQuantile
from iorjax._simulate.null import hazard_steps
from iorjax._simulate.runner import padded_rows
from iorjax._simulate.streams import seed_words

Arrange = Callable[[Any, Sample], Ordered]


class Source(Protocol):
    """A pytree that yields samples for several cases, such as the values of a parameter."""

    @property
    def rows(self) -> int: ...

    def draw(self, replicates: Array, size: Array, path: Path) -> tuple[Any, Arrange]:
        """A tree with one leading entry for each case, and what makes a sample of an entry."""


@pytree
@dataclass(frozen=True)
class Quantiles:
    """Order statistics through quantile functions, with no sort. All cases share their draws."""

    seed: Array
    laws: LogQuantile
    valid: Array
    rows: int = field(metadata=STATIC)

    def draw(self, replicates: Array, size: Array, path: Path) -> tuple[Any, Arrange]:
        at_risk = jnp.maximum(size - row_numbers(self.rows), 0)
        dtype = jax.tree.leaves(self.laws)[0].dtype
        hazard = cumsum(hazard_steps(self.seed, replicates, at_risk.astype(dtype)), path)

        def arrange(case: tuple[LogQuantile, Array], blank: Sample) -> Ordered:
            logs = case[0]._log_quantile(hazard)
            top = lax.stop_gradient(logs[-1:])  # a heavy tail would overflow
            ordered = order(blank._replace(times=jnp.exp(logs - top)), path, presorted=True)
            return Ordered(ordered.sample, ordered.scale * jnp.exp(-top), ordered.valid & case[1])

        return (self.laws, self.valid), arrange


@pytree
@dataclass(frozen=True)
class Sampler:
    """A user's function, called with one key for each replicate."""

    key: Array
    sample: Partial
    rows: int = field(metadata=STATIC)
    cases: tuple[int, ...] = field(metadata=STATIC)
    dtype: np.dtype = field(metadata=STATIC)

    def draw(self, replicates: Array, size: Array, path: Path) -> tuple[Any, Arrange]:
        def one(replicate: Array) -> Array:
            times = self.sample(jax.random.fold_in(self.key, replicate), (self.rows,))
            return jnp.broadcast_to(times, (*self.cases, self.rows)).reshape(-1, self.rows)

        times = jax.vmap(one, out_axes=2)(replicates).astype(self.dtype)
        return times, lambda times, blank: order(blank._replace(times=times), path)


class Given(NamedTuple):
    """Samples drawn elsewhere, sorted and padded: ``(cases, replicates, rows)``."""

    times: Any
    scale: Any
    """What the times have been multiplied by, for each replicate."""

    @staticmethod
    def of(times: np.ndarray, dtype: np.dtype) -> "Given":
        """Float64 samples in the simulation's precision. An illegal one stays illegal."""
        largest = times[..., -1:]
        exponent = np.minimum(40 - np.frexp(largest)[1], 1000)
        scale = np.where(times[..., :1] < 0, np.nan, np.ldexp(1.0, exponent))
        with np.errstate(over="ignore"):
            return Given((times * scale).astype(dtype), scale.astype(dtype))

    @property
    def rows(self) -> int:
        return self.times.shape[-1]

    def draw(self, replicates: Array, size: Array, path: Path) -> tuple[Any, Arrange]:
        def arrange(case: Given, blank: Sample) -> Ordered:
            ordered = order(blank._replace(times=case.times), path, presorted=True)
            return ordered._replace(scale=ordered.scale * case.scale)

        lanes = (jnp.take(a, replicates, axis=1, mode="clip").swapaxes(1, 2) for a in self)
        return Given(*lanes), arrange


@pytree
@dataclass(frozen=True)
class StudyJob:
    """Sums of a measurement over replicates, for each case."""

    summed: ClassVar[bool] = True

    source: Source
    measure: Any
    """A callable pytree. Like `reference`, its leaves have one leading entry for each case."""
    reference: Reference
    size: Any
    trim: Any

    @property
    def rows(self) -> int:
        return self.source.rows

    def block(self, replicates: Array, path: Path) -> Any:
        entries, arrange = self.source.draw(replicates, self.size, path)

        def one(case: tuple[Any, Callable[[Ordered, Path], Any], Reference]) -> Any:
            entry, measure, reference = case
            return measure(
                arrange(entry, Sample(None, None, self.size, self.trim, reference)), path
            )

        return lax.map(one, (entries, self.measure, self.reference))


def case_shape(parameters: tuple[int, ...], reference: Reference) -> tuple[int, ...]:
    """The shape of a study's results."""
    try:
        return np.broadcast_shapes(parameters, reference.shape)
    except ValueError:
        raise ValueError(
            f"xi has shape {reference.shape}, which does not broadcast against the "
            f"distribution's parameters, of shape {parameters}"
        ) from None


def for_each_case(tree: Any, cases: tuple[int, ...], trailing: int, xp: Any) -> Any:
    """Broadcast all but the `trailing` axes of each leaf to the cases, and flatten them."""

    def flatten(leaf: Any) -> Any:
        rest = leaf.shape[leaf.ndim - trailing :]
        return xp.broadcast_to(leaf, cases + rest).reshape(math.prod(cases), *rest)

    return jax.tree.map(flatten, tree)


@partial(jax.jit, static_argnums=(2, 3))
def _tabulate(key: Array, law: Law, cases: tuple[int, ...], dtype: np.dtype) -> tuple[Any, ...]:
    law, valid = for_each_case(law._broadcast(cases, dtype), cases, 0, jnp)
    return seed_words(key), jax.vmap(lambda law: law._for_simulation())(law), valid


def _as_sampler(distribution: Any) -> Partial:
    if isinstance(distribution, Curve):
        return Partial(Curve.sample, distribution)
    sample = getattr(distribution, "sample", distribution)
    if not callable(sample) or isinstance(distribution, type) or hasattr(distribution, "logpdf"):
        raise TypeError(
            "distribution must be one of iorjax.distributions, such as Weibull(0.5), an estimate, "
            f"or a function (key, shape) -> samples, not {distribution!r}; "
            "iorjax.numpy takes SciPy's distributions too"
        )
    # A new function each time, or jit would miss a change in what the user's function reads.
    return Partial(lambda key, shape: sample(key, shape))


def source_of(
    key: Array, distribution: Any, n: int, reference: Reference, dtype: np.dtype
) -> tuple[Source, tuple[int, ...]]:
    """The source for a distribution or a sampler, and the shape of its cases."""
    if isinstance(distribution, Law):
        cases = case_shape(distribution.shape, reference)
        seed, laws, valid = _tabulate(key, distribution, cases, dtype)
        return Quantiles(seed, laws, valid, padded_rows(n)), cases
    sample = _as_sampler(distribution)
    drawn = jax.eval_shape(lambda key: checks.floating("the sample", sample(key, (n,))), key)
    if drawn.shape[-1:] != (n,):
        raise ValueError(
            f"asked for shape ({n},), the sampler returned {drawn.shape}; the sample must lie "
            "along the last axis"
        )
    cases = case_shape(drawn.shape[:-1], reference)
    return Sampler(key, sample, n, cases, dtype), cases
