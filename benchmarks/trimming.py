"""The power of KT at level 0.05, as the number of trimmed observations k grows."""

from collections.abc import Iterator

import numpy as np
import scipy.stats

import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table

TRIMS, SIZES = (0, 1, 2, 3, 5, 10, 20), (30, 100, 300, 1000)


def defective(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Weibull(2), but 3% of the units last a thousand times as long: a departure in the tail."""
    return rng.weibull(2, shape) * np.where(rng.random(shape) < 0.03, 1000, 1)


def alternatives(n: int) -> dict[str, object]:
    """Departures that shrink as n grows, so that the power stays informative."""
    laws, i = ior.distributions, SIZES.index(n)
    a, w, b, tail = [
        (0.65, 0.35, 3.5, 0.5),
        (0.8, 0.5, 2.5, 0.7),
        (0.88, 0.6, 2.1, 0.8),
        (0.93, 0.7, 1.9, 0.9),
    ][i]
    return {
        f"LL({a})": laws.LogLogistic(a),
        f"W({w})": laws.Weibull(w),
        f"BS({b})": laws.BirnbaumSaunders(b),
        f"Lomax({tail})": scipy.stats.lomax(tail),
        "3% long-lived": defective,
    }


def rows() -> Iterator[list[str]]:
    for n in SIZES:
        for name, law in alternatives(n).items():
            rates = [ior.power(law, n, trim=k, rng=0, progress=False).kt for k in TRIMS]
            yield [str(n), name, *(f"{rate:.2f}" for rate in rates)]


if __name__ == "__main__":
    print_machine()
    print_table(
        "10⁴ replicates a cell.", ["n", "alternative", *(f"k = {k}" for k in TRIMS)], rows()
    )
