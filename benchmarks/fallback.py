"""How often a block on a GPU or TPU holds a hull with more sides than wrapping looks for.

The sides are counted here on the CPU. A block falls back if any one of its samples has too many.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats
from jax import Array

from benchmarks.harness import print_table
from benchmarks.jobs import GRID, GRID_SIZES
from iorjax._arrays.hull import Rises, hull_slopes
from iorjax._arrays.hull.wrap import most_sides
from iorjax._arrays.paths import ACCELERATOR, CPU

REPLICATES = 10_000


@jax.jit
def _sides(x: Array) -> Array:
    """Of the majorant of each row's transform."""
    n = x.shape[1]
    rise = jnp.diff(x, prepend=0).T * jnp.arange(n, 0, -1.0)[:, None] ** 2
    slope = hull_slopes(rise, jnp.ones((n, 1)), CPU, rises=Rises.NON_NEGATIVE)
    return 1 + jnp.count_nonzero(jnp.diff(slope, axis=0), axis=0)


def too_many(law: object, n: int, count: int, rng: np.random.Generator) -> int:
    """How many of so many samples from one of SciPy's distributions have too many sides."""
    samples = np.sort(law.rvs((count, n), random_state=rng))
    return int(np.count_nonzero(np.asarray(_sides(samples)) > most_sides(n)))


def null_share(n: int) -> float:
    """The chance that a replicate has too many, if the rises are exchangeable as in a walk.

    The sides are then distributed as the cycles of a random permutation (Sparre Andersen, 1954).
    """
    chances = np.zeros(most_sides(n) + 2)
    chances[0] = 1
    for k in range(1, n + 1):
        gained = chances[:-1] / k
        chances[:-1] -= gained
        chances[1:] += gained
    return float(chances[-1])


def null_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    law = scipy.stats.fisk(1)
    for n in (50, 100, 1000, 10**4, 10**6):
        lanes, blocks = ACCELERATOR.lanes(n), 4
        found = sum(too_many(law, n, lanes, rng) > 0 for _ in range(blocks))
        expected = 1 - (1 - null_share(n)) ** lanes
        yield [f"{n:,}", str(most_sides(n)), f"{expected:.2g}", f"{found} of {blocks}"]


def grid_rows(rng: np.random.Generator) -> Iterator[list[str]]:
    for ours, name, shapes, others in GRID:
        kind = getattr(scipy.stats, name)
        counts = [
            [too_many(kind(a, *others), n, REPLICATES, rng) for a in shapes] for n in GRID_SIZES
        ]
        yield [ours, *(f"{np.count_nonzero(c)} of {len(c)}" for c in counts)]
    law = scipy.stats.weibull_min(2)
    counts = [too_many(law, n, REPLICATES, rng) for n in GRID_SIZES]
    yield ["Weibull(2), not in it", *(f"{c} samples" for c in counts)]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print_table(
        "The share of a null's full blocks that fall back.",
        ["n", "sides looked for", "for a random walk", "simulated"],
        null_rows(rng),
    )
    print_table(
        f"The points of the paper's power grid at which a block of {REPLICATES:,} falls back.",
        ["distribution", *(f"n = {n}" for n in GRID_SIZES)],
        grid_rows(rng),
    )
