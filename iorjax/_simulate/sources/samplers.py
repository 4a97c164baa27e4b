"""Samples from a user's JAX sampler, which is called with a key for each replicate."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from iorjax._arrays.paths import Path
from iorjax._arrays.pytree import pytree, static
from iorjax._arrays.traced import Traced
from iorjax._runtime.scheduler import Scheduler
from iorjax._simulate.cases import for_each_case
from iorjax._simulate.frames import Frame
from iorjax._simulate.sources.protocol import ByCase, Source, ToLifetimes


@pytree
class Sampler(Source):
    """A function from a key to ``(..., n)`` times, whose leading axes broadcast to the cases."""

    key: Array
    draw: Traced
    cases: tuple[int, ...] = static()

    def rows(self, n: int, scheduler: Scheduler) -> int:
        return n  # the function was traced for that size

    def example_logs(self, n: int, count: int) -> Array:
        return _example_logs(self.key, self.draw, count)

    def lifetimes(self, replicates: Array, frame: Frame, path: Path) -> tuple[ByCase, ToLifetimes]:
        def one(replicate: Array) -> Array:
            times = self.draw(jax.random.fold_in(self.key, replicate))
            return for_each_case(times, self.cases, 1, jnp)

        return jax.vmap(one, out_axes=2)(replicates[0]).astype(frame.dtype), lambda times: times


@partial(jax.jit, static_argnums=2)
def _example_logs(key: Array, draw: Traced, count: int) -> Array:
    return jnp.log(jax.vmap(draw, out_axes=-2)(jax.random.split(key, count)))
