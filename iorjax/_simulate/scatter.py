"""The random numbers that spread tied failures, for a statistic that reads each gap.

The m failures of a cell cut it into m + 1 pieces, which are in proportion to as many exponential
variables. So their running sum, over their total, gives m uniform numbers in order with no sort.
A failure's variables are addressed by its rank, which neither padding nor counts can change.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.lanes import take_rows
from iorjax._arrays.paths import Path
from iorjax._arrays.random_words import to_exponential
from iorjax._arrays.sweeps import cumsum
from iorjax._samples.prepare.cells import Groups
from iorjax._samples.sample import ScaledSample
from iorjax._samples.spreading import Scatter
from iorjax._simulate.streams import threefry
from iorjax._types import Block, PerLane, Seed

_PAST_REPLICATES = np.uint32(2**31)
"""No replicate of a null has so high a number, so the streams from here on are free."""


def _ranks(sample: ScaledSample, path: Path) -> Block:
    return cumsum(sample.failures().astype(jnp.int32), path).astype(jnp.uint32)


def _uniforms(
    seed: Seed, names: PerLane, path: Path, sample: ScaledSample, groups: Groups
) -> Block:
    """A `Scatter`, in which each lane has the stream that its word among the `names` selects."""
    dtype = sample.times.dtype
    streams = threefry(seed, jnp.full_like(names, _PAST_REPLICATES), names)
    ranks = _ranks(sample, path)
    words = threefry(jnp.stack(streams), ranks, jnp.zeros_like(ranks))
    before, beyond = (to_exponential(word, None, dtype) for word in words)
    # Sums that run through a whole sample would leave float32 few digits for one piece. With each
    # piece's mean taken out they stay small.
    sums = cumsum(jnp.where(sample.failures(), before - 1, 0), path)
    sums -= take_rows(sums - before + 1, groups.first)
    sums += (sample.row - groups.first + 1).astype(dtype)
    uniforms = sums / take_rows(sums + beyond, groups.last)
    return jnp.where(sample.failures(), jnp.clip(uniforms, 0, 1), 0.5)


def scatter_for_study(seed: Seed, replicates: Array, path: Path) -> Scatter:
    """The scatter of simulated samples, each of which is known by its number."""
    return partial(_uniforms, seed, replicates[None], path)


def scatter_for_test(seed: Seed, path: Path) -> Scatter:
    """The scatter of data, in which a sample is known by the pattern of its ties.

    Its place in a batch must not matter. But if all samples had the same draws, one unlucky seed
    would reject them all.
    """

    def scatter(sample: ScaledSample, groups: Groups) -> Block:
        ranks = _ranks(sample, path)
        words, _ = threefry(seed, ranks + _PAST_REPLICATES, jnp.zeros_like(ranks))
        opens_group = sample.failures() & (sample.row == groups.first)
        names = jnp.sum(words, axis=0, keepdims=True, where=opens_group, dtype=jnp.uint32)
        return _uniforms(seed, names, path, sample, groups)

    return scatter
