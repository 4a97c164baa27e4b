"""The null in parallel Numba, in float64: ziggurat exponentials, no sort, and a stack for PAVA."""

import numba
import numpy as np
from numba.typed import List


@numba.njit(fastmath=True, error_model="numpy")
def _replicates(rng: np.random.Generator, n: int, kt: np.ndarray, ks: np.ndarray) -> None:
    rise, sums, counts = np.empty(n), np.empty(n), np.empty(n)
    squares = np.arange(n, 0, -1) ** 2.0
    odds_per_width = n / squares
    for i in range(len(kt)):
        rest = rng.standard_exponential()
        for j in range(n - 1, -1, -1):
            draw = rng.standard_exponential()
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
def _null(generators: List, n: int, count: int) -> np.ndarray:
    result, parts = np.empty((2, count)), len(generators)
    for part in numba.prange(parts):
        start, stop = part * count // parts, (part + 1) * count // parts
        _replicates(generators[np.int64(part)], n, result[0, start:stop], result[1, start:stop])
    return result


def null(n: int, count: int, seed: int = 0) -> np.ndarray:
    return _null(List(np.random.default_rng(seed).spawn(numba.get_num_threads())), n, count)
