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


def _stopped_pvalue(
    rng: np.random.Generator, times: np.ndarray, failed: np.ndarray, h: int, count: int
) -> float:
    order = np.argsort(times)
    times, failed = times[order], failed[order]
    remaining = np.arange(len(times), 0, -1)
    at_risk = remaining[failed]
    on_test = np.cumsum(remaining * np.diff(times, prepend=0))[failed]
    survival = np.r_[1, np.cumprod(1 - 1 / at_risk)[:-1]]
    run = survival / at_risk

    def kt(spacings: np.ndarray) -> float:
        rises = survival**2 * spacings
        slopes = isotonic_regression(rises / run, weights=run, increasing=False).x
        return np.cumsum(run - rises / slopes).max()

    observed = kt(np.diff(on_test, prepend=0) / at_risk) - 1e-12
    reached = 0
    for drawn in range(1, count + 1):
        hazard = np.cumsum(rng.standard_exponential(len(run)) / at_risk)
        reached += kt(np.diff(np.expm1(hazard), prepend=0)) >= observed
        if reached == h:
            return h / drawn
    return (1 + reached) / (count + 1)


def stopped_pvalues(times: np.ndarray, failed: np.ndarray, h: int, count: int) -> np.ndarray:
    """The KT test of each censored row, which stops once h of `count` replicates reach it."""
    rng = np.random.default_rng(0)
    return np.array(
        [_stopped_pvalue(rng, *row, h, count) for row in zip(times, failed, strict=True)]
    )
