"""One sample's analyses as a user would write them with NumPy and SciPy, in float64."""

import numpy as np
from scipy.optimize import isotonic_regression


def _hull(ordered: np.ndarray, xi: float = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spacings, the transform's rises, and its majorant's slope in rises for each row."""
    spacings = np.diff(ordered, prepend=0.0)
    rises = np.arange(len(ordered), 0.0, -1) ** (1 + xi) * spacings
    return spacings, rises, isotonic_regression(rises, increasing=False).x


def _kt_of_ordered(ordered: np.ndarray, xi: float = 1) -> float:
    _, rises, slopes = _hull(ordered, xi)
    return np.cumsum(1 - rises / slopes).max() / len(ordered)


def kt(x: np.ndarray) -> float:
    return _kt_of_ordered(np.sort(x))


def ttt(x: np.ndarray) -> np.ndarray:
    survival = np.arange(len(x), 0, -1) / len(x)
    return np.r_[0, np.cumsum(survival**2 * np.diff(np.sort(x), prepend=0.0))]


def fitted_cdf(x: np.ndarray, ages: np.ndarray) -> np.ndarray:
    ordered = np.sort(x)
    spacings, _, slopes = _hull(ordered)
    odds = np.interp(ages, np.r_[0, ordered], np.r_[0, len(x) * np.cumsum(spacings / slopes)])
    return np.where(ages < ordered[-1], odds / (1 + odds), 1)


def smoothed_cdf(x: np.ndarray, bandwidth: float, ages: np.ndarray) -> np.ndarray:
    """With Epanechnikov's kernel, summed over the jumps of the rate."""
    ordered = np.sort(x)
    jumps = np.diff(len(x) / _hull(ordered)[2], prepend=0.0)
    at = np.flatnonzero(jumps)
    u = np.maximum((ages[:, None] - np.r_[0, ordered][at]) / bandwidth, -1)
    twice_integrated = np.where(u < 1, 3 / 16 + u / 2 + 3 * u**2 / 8 - u**4 / 16, u)
    odds = bandwidth * twice_integrated @ jumps[at]
    return np.where(ages < ordered[-1] - bandwidth, odds / (1 + odds), 1)


def majorant(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For distinct x, in any order."""
    order = np.argsort(x)
    runs = np.diff(x[order])
    slopes = isotonic_regression(np.diff(y[order]) / runs, weights=runs, increasing=False).x
    values = np.empty(len(x))
    values[order] = y[order[0]] + np.r_[0, np.cumsum(slopes * runs)]
    return values


def spread_evenly(x: np.ndarray, step: float) -> np.ndarray:
    """Times that were rounded up, spread evenly over their cells."""
    order = np.argsort(x)
    _, first, counts = np.unique(x[order], return_index=True, return_counts=True)
    place = np.arange(len(x)) - np.repeat(first, counts)
    spread = np.empty(len(x))
    spread[order] = x[order] - step * (place + 0.5) / np.repeat(counts, counts)
    return spread


def pvalue(statistic: float, null: np.ndarray) -> float:
    return (1 + np.count_nonzero(null >= statistic)) / (len(null) + 1)


def critical_value(null: np.ndarray, level: float) -> float:
    rank = int(level * (len(null) + 1))
    return np.partition(null, -rank)[-rank]


def _hazards(rng: np.random.Generator, n: int) -> np.ndarray:
    """The cumulative hazards of a sample, which come in order."""
    return np.cumsum(rng.standard_exponential(n) / np.arange(n, 0, -1))


def kt_null(n: int, count: int, xi: float = 1) -> np.ndarray:
    rng = np.random.default_rng(1)
    hazards = (_hazards(rng, n) for _ in range(count))
    return np.array([_kt_of_ordered(np.expm1(xi * h) / xi if xi else h, xi) for h in hazards])


def kt_test(x: np.ndarray, count: int) -> float:
    return pvalue(kt(x), kt_null(len(x), count))


def kt_tests(x: np.ndarray, grid: np.ndarray, count: int) -> list[float]:
    """The p-value for each ξ."""
    ordered = np.sort(x)
    return [pvalue(_kt_of_ordered(ordered, xi), kt_null(len(x), count, xi)) for xi in grid]


def rises(x: np.ndarray) -> np.ndarray:
    """The rises under IHR, as shares of their sum."""
    spacings = np.diff(np.sort(x), prepend=0.0)
    return spacings * np.arange(len(x), 0, -1) / x.sum()


def weighted_sum_tests(x: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The p-values of DHR for weighted sums of the rises, which are exponential under the null."""
    rng = np.random.default_rng(1)
    draws = (rng.standard_exponential(len(x)) for _ in range(count))
    null = np.array([weights @ draw / draw.sum() for draw in draws])
    return (1 + np.sum(null >= weights @ rises(x), axis=0)) / (count + 1)


def loglogistic_pvalues(shapes: list[float], n: int, count: int, nulls: int) -> np.ndarray:
    """KT's p-values for samples of each shape, which share their draws and their null."""
    rng = np.random.default_rng(2)
    odds = (np.expm1(_hazards(rng, n)) for _ in range(count))
    values = [[_kt_of_ordered(one ** (1 / shape)) for shape in shapes] for one in odds]
    below = np.searchsorted(np.sort(kt_null(n, nulls)), np.transpose(values))
    return (1 + nulls - below) / (nulls + 1)


def loglogistic_power(shapes: list[float], n: int, count: int, nulls: int) -> np.ndarray:
    return np.mean(loglogistic_pvalues(shapes, n, count, nulls) <= 0.05, axis=1)


def loglogistic_size(shape: float, count: int, nulls: int) -> int:
    """The size at which KT has a power of 0.8, to within 0.5%, by doubling and bisecting."""

    def is_enough(n: int) -> bool:
        return loglogistic_power([shape], n, count, nulls)[0] >= 0.8

    low, high = 1, 32
    while not is_enough(high):
        low, high = high, 2 * high
    while high - low > max(1, high // 200):
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def weibull_mse_ratio(shape: float, n: int, shares: np.ndarray, count: int) -> np.ndarray:
    rng = np.random.default_rng(1)
    ages = (-np.log1p(-shares)) ** (1 / shape)
    found = np.array([fitted_cdf(rng.weibull(shape, n), ages) for _ in range(count)])
    return np.mean((found - shares) ** 2, axis=0) * n / (shares * (1 - shares))
