"""What a SciPy user would write: a loop around ``isotonic_regression``, in float64."""

import numpy as np
from scipy.optimize import isotonic_regression


def statistics(samples: np.ndarray) -> np.ndarray:
    """KT and KS of each row."""
    n = samples.shape[1]
    weights, before = (np.arange(n, 0, -1) / n) ** 2, np.arange(n) / n
    after = before[:-1] + 1 / n
    result = np.empty((2, len(samples)))
    for i, sample in enumerate(samples):
        spacings = np.diff(np.sort(sample), prepend=0.0)
        rises = weights * spacings
        slopes = isotonic_regression(rises * n, increasing=False).x
        with np.errstate(invalid="ignore"):  # float32 data may tie at the maximum
            odds = np.cumsum(spacings / slopes)
            result[0, i] = np.cumsum(1 / n - rises / slopes).max()
        cdf = odds / (1 + odds)
        result[1, i] = max((cdf - before).max(), (after - cdf[:-1]).max())
    return result


def null(n: int, count: int, seed: int = 0) -> np.ndarray:
    uniform = np.random.default_rng(seed).random((count, n))
    return statistics(uniform / (1 - uniform))
