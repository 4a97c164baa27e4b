"""The null in parallel Numba, in float64, with no sort and a stack for PAVA.

Its exponentials come from a `Generator`'s ziggurat. The plain version takes them from Numba's
built-in generator, as most Numba code does.
"""

import numba
import numpy as np
from numba.typed import List


@numba.njit(inline="always")
def _exponential(rng: np.random.Generator, plain: bool) -> float:
    return np.random.standard_exponential() if plain else rng.standard_exponential()  # noqa: NPY002


@numba.njit(fastmath=True, error_model="numpy")
def _replicates(
    rng: np.random.Generator, plain: bool, n: int, kt: np.ndarray, ks: np.ndarray
) -> None:
    rise, sums, counts = np.empty(n), np.empty(n), np.empty(n)
    squares = np.arange(n, 0, -1) ** 2.0
    odds_per_width = n / squares
    for i in range(len(kt)):
        rest = _exponential(rng, plain)
        for j in range(n - 1, -1, -1):
            draw = _exponential(rng, plain)
            rise[j] = squares[j] * draw / (rest * (rest + draw))
            rest += draw

        top = -1
        for j in range(n):
            total, count = rise[j], 1.0
            while top >= 0 and sums[top] * count <= total * counts[top]:
                total, count, top = total + sums[top], count + counts[top], top - 1
            top += 1
            sums[top], counts[top] = total, count

        j, gap, odds, largest_gap, largest_error = 0, 0.0, 0.0, 0.0, 0.0
        for block in range(top + 1):
            inverse_slope = counts[block] / sums[block]
            for _ in range(int(counts[block])):
                width = rise[j] * inverse_slope
                gap += 1 - width
                odds += width * odds_per_width[j]
                error = n * odds / (1 + odds) - j
                largest_gap = max(largest_gap, gap)
                largest_error = max(largest_error, error, (1 if j < n - 1 else 0) - error)
                j += 1
        kt[i], ks[i] = largest_gap / n, largest_error / n


@numba.njit(parallel=True)
def _null(generators: List, plain: bool, n: int, count: int) -> np.ndarray:
    result, parts = np.empty((2, count)), len(generators)
    for part in numba.prange(parts):
        start, stop = part * count // parts, (part + 1) * count // parts
        _replicates(
            generators[np.int64(part)], plain, n, result[0, start:stop], result[1, start:stop]
        )
    return result


def null(n: int, count: int, seed: int = 0, plain: bool = False) -> np.ndarray:
    return _null(List(np.random.default_rng(seed).spawn(numba.get_num_threads())), plain, n, count)
