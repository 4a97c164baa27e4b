"""Random numbers addressed by replicate and position.

Draw j of replicate i is the Threefry-2x32 block (Salmon et al., 2011) at counter (i, j). The
counters of two replicates never meet, and no draw depends on how the replicates are grouped.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import DTypeLike

from iorjax._arrays import elementary
from iorjax._arrays.arithmetic import larger
from iorjax._arrays.elementary import to_exponential, to_uniform
from iorjax._arrays.lanes import take_rows
from iorjax._arrays.native import while_loop
from iorjax._arrays.paths import Path
from iorjax._arrays.sweeps import Results, Running, cumsum, sweep
from iorjax._samples.prepare.cells import Groups
from iorjax._samples.sample import ScaledSample
from iorjax._samples.spreading import Scatter
from iorjax._types import Block, PerLane, Seed

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_GAMMA_ATTEMPTS = 8
"""An attempt succeeds more than 19 times in 20, so fewer than one draw in 10¹⁰ needs more."""
_PAST_REPLICATES = np.uint32(2**31)
"""No replicate of a null has so high a number, so the streams from here on are free."""


def seed_words(key: Array) -> Array:
    """The two words that name a key's stream."""
    return jax.random.bits(key, (2,), jnp.uint32)


def portable(key: Array) -> Array:
    """The key itself if it is a Threefry key, and else a Threefry key made from it.

    Under ``vmap``, what an rbg key draws depends on the keys beside it.
    """
    if str(jax.random.key_impl(key)) == "threefry2x32":
        return key
    return jax.random.wrap_key_data(seed_words(key), impl="threefry2x32")


def stream(seed: int, purpose: int) -> np.ndarray:
    """The two words that name one of an integer seed's independent streams."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(2)


def threefry(seed: Seed, first: Array, second: Array) -> tuple[Array, Array]:
    """Two random words for each counter (`first`, `second`), from 20 rounds of Threefry-2x32.

    JAX has the same function, but as a loop on a CPU. Written out, it fuses with its consumer.
    """
    # `lax` traces several times as fast as the operators do, and this is traced in every run.
    words = (seed[0], seed[1], seed[0] ^ seed[1] ^ _PARITY)
    first, second = jnp.broadcast_arrays(first + words[0], second + words[1])
    for group in range(1, 6):
        for rotation in _ROTATIONS[1 - group % 2]:
            first = lax.add(first, second)
            left = lax.shift_left(second, np.uint32(rotation))
            right = lax.shift_right_logical(second, np.uint32(32 - rotation))
            second = lax.bitwise_xor(first, lax.bitwise_or(left, right))
        first += words[group % 3]
        second += words[(group + 1) % 3] + group
    return first, second


def exponentials(seed: Seed, replicates: Array, positions: Array, dtype: DTypeLike) -> Array:
    """The unit exponentials of a row of replicates at a column of positions."""
    high, low = threefry(seed, replicates, positions.astype(jnp.uint32))
    return to_exponential(high, low, dtype)


def _attempt(
    running: Running, found: Array, d: Array, seed: Seed, replicates: Array, first: Array
) -> Results:
    """Try for a gamma variable wherever `found` is still 0, with the draws from position `first`.

    As in Marsaglia and Tsang's paper, d is the shape less 1/3, and the candidate is d (1 + y)³.
    """
    positions = (running.row + first).astype(jnp.uint32)
    normal_word, uniform_word = threefry(seed, replicates, positions)
    normal = ndtri(to_uniform(normal_word, None, d.dtype))
    uniform = to_uniform(uniform_word, None, d.dtype)
    least_y = float(jnp.finfo(d.dtype).eps) - 1  # so that 1 + y has a logarithm
    y = larger(normal * (1 / jnp.sqrt(9 * d)), least_y)
    # The tail is log(1 + y) less three terms of its series. A large shape multiplies its rounding
    # error, so for a small y it is summed from the later terms.
    series = y**4 * elementary.polynomial(-y, [-1 / j for j in range(4, 10)])
    small = jnp.abs(y) < 0.1
    direct = elementary.log(1 + y) - y * (1 - y * (1 / 2 - y / 3))
    tail = jnp.where(small, series, direct)
    accepted = (found == 0) & (elementary.log(uniform) < 3 * d * tail)
    return found + jnp.where(accepted, d * (1 + y) ** 3, 0), ()


def _until_accepted(
    attempt: Callable[[Array, Array], Array], d: Array, lanes: int, early: bool
) -> Array:
    """Repeat ``attempt(found, number)``. If `early`, stop once every lane has its variable."""

    def unfinished(state: tuple[Array, Array]) -> Array:
        k, found = state
        return (k < _GAMMA_ATTEMPTS) & (jnp.min(found) == 0 if early else True)

    def next_attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        k, found = state
        return k + 1, attempt(found, k)

    nothing = jnp.zeros((len(d), max(lanes, d.shape[1])), d.dtype)
    _, found = while_loop(unfinished, next_attempt, (jnp.int32(0), nothing))
    return jnp.where(found == 0, d, found)


def gammas(seed: Seed, replicates: Array, shapes: Array, path: Path) -> Array:
    """Gamma variables for a column of shapes from 1 up, by Marsaglia and Tsang's method (2000)."""
    d = shapes - 1 / 3
    rows = len(shapes)

    def one_row(running: Running, d: Array, seed: Seed, replicates: Array) -> Results:
        def attempt(found: Array, k: Array) -> Array:
            return _attempt(running, found, d, seed, replicates, k * rows)[0]

        return _until_accepted(attempt, d, replicates.shape[1], early=True), ()

    def all_rows(found: Array, k: Array) -> Array:
        return sweep(_attempt, path, found, d, seed, replicates, k * rows)[0]

    if path.threads:
        return sweep(one_row, path, d, seed, replicates)[0]
    # On whole arrays only a CPU stops early, since a GPU would wait on its host to decide.
    return _until_accepted(all_rows, d, replicates.shape[1], early=path.sequential)


# The random numbers that spread tied failures, for a statistic that reads each gap.
#
# The m failures of a cell cut it into m + 1 pieces, which are in proportion to as many exponential
# variables. So their running sum, over their total, gives m uniform numbers in order with no sort.
# A failure's variables are addressed by its rank, which neither padding nor counts can change.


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
