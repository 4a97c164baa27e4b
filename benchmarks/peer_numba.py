"""Nulls, observed statistics and power in parallel Numba, in float64, with a stack for PAVA.

Simulations need no sort, and their exponentials come from a `Generator`'s ziggurat.
"""

import math

import numba
import numpy as np
from numba.typed import List

inline = numba.njit(inline="always", fastmath=True, error_model="numpy")
compiled = numba.njit(fastmath=True, error_model="numpy")
parallel = numba.njit(parallel=True, fastmath=True, error_model="numpy")


@inline
def _workspace(n: int) -> tuple[np.ndarray, ...]:
    """Rises, the stack's two arrays, and the weights of the spacings and of the widths."""
    squares = np.arange(n, 0, -1) ** 2.0
    return np.empty(n), np.empty(n), np.empty(n), squares, n / squares


@inline
def _statistics(workspace: tuple[np.ndarray, ...], with_ks: bool) -> tuple[float, float]:
    rise, sums, counts, _, odds_per_width = workspace
    n, top = len(rise), -1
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
            largest_gap = max(largest_gap, gap)
            if with_ks:
                odds += width * odds_per_width[j]
                error = n * odds / (1 + odds) - j
                largest_error = max(largest_error, error, (1 if j < n - 1 else 0) - error)
            j += 1
    return largest_gap / n, largest_error / n


@inline
def _of_sorted(times: np.ndarray, workspace: tuple, with_ks: bool) -> tuple[float, float]:
    rise, squares = workspace[0], workspace[3]
    rise[0] = squares[0] * times[0]
    for j in range(1, len(times)):
        rise[j] = squares[j] * (times[j] - times[j - 1])
    return _statistics(workspace, with_ks)


@compiled
def _replicates(rng: np.random.Generator, n: int, result: np.ndarray) -> None:
    workspace = _workspace(n)
    rise, squares = workspace[0], workspace[3]
    for i in range(result.shape[1]):
        rest = rng.standard_exponential()
        for j in range(n - 1, -1, -1):
            draw = rng.standard_exponential()
            rise[j] = squares[j] * draw / (rest * (rest + draw))
            rest += draw
        result[0, i], result[1, i] = _statistics(workspace, True)


@parallel
def _null(generators: List, n: int, count: int) -> np.ndarray:
    result, parts = np.empty((2, count)), len(generators)
    for part in numba.prange(parts):
        start, stop = part * count // parts, (part + 1) * count // parts
        _replicates(generators[np.int64(part)], n, result[:, start:stop])
    return result


def _generators(seed: int) -> List:
    return List(np.random.default_rng(seed).spawn(numba.get_num_threads()))


def null(n: int, count: int, seed: int = 0) -> np.ndarray:
    """KT and KS of each replicate."""
    return _null(_generators(seed), n, count)


@parallel
def _observed(samples: np.ndarray, with_ks: bool, parts: int) -> np.ndarray:
    count, n = samples.shape
    result = np.empty((2, count))
    for part in numba.prange(parts):
        workspace = _workspace(n)
        for i in range(part * count // parts, (part + 1) * count // parts):
            result[0, i], result[1, i] = _of_sorted(samples[i], workspace, with_ks)
    return result


def observed(name: str, samples: np.ndarray) -> np.ndarray:
    """KT or KS of each row."""
    with_ks = name == "ks"
    return _observed(np.sort(samples), with_ks, numba.get_num_threads())[int(with_ks)]


@compiled
def _rejections(
    rng: np.random.Generator, shapes: np.ndarray, n: int, count: int, critical: np.ndarray
) -> np.ndarray:
    workspace, logs, times = _workspace(n), np.empty(n), np.empty(n)
    rejected = np.zeros((2, len(shapes)))
    for _ in range(count):
        hazard = 0.0
        for j in range(n):  # every shape shares the draws, and their logarithms
            hazard += rng.standard_exponential() / (n - j)
            logs[j] = math.log(hazard)
        for case, shape in enumerate(shapes):
            for j in range(n):
                times[j] = math.exp(logs[j] / shape)
            kt, ks = _of_sorted(times, workspace, True)
            rejected[0, case] += kt > critical[0]
            rejected[1, case] += ks > critical[1]
    return rejected


@parallel
def _power(
    generators: List, shapes: np.ndarray, n: int, count: int, critical: np.ndarray
) -> np.ndarray:
    parts = len(generators)
    rejected = np.zeros((parts, 2, len(shapes)))
    for part in numba.prange(parts):
        share = (part + 1) * count // parts - part * count // parts
        rejected[part] = _rejections(generators[np.int64(part)], shapes, n, share, critical)
    return rejected.sum(axis=0) / count


def weibull_power(shapes: np.ndarray, n: int, count: int, nulls: int, level: float) -> np.ndarray:
    """The power of KT and KS against Weibull distributions, with common random numbers."""
    critical = np.quantile(null(n, nulls), 1 - level, axis=1)
    return _power(_generators(1), shapes, n, count, critical)


def statistics(samples: np.ndarray) -> np.ndarray:
    """KT and KS of each row."""
    return _observed(np.sort(samples), True, numba.get_num_threads())


@inline
def _slopes(rise: np.ndarray, run: np.ndarray, stack: np.ndarray, slope: np.ndarray) -> None:
    """Fill in the majorant's slope over each step. The stack has a rise, a run and an end."""
    top = -1
    for j in range(len(rise)):
        up, across = rise[j], run[j]
        while top >= 0 and stack[top, 0] * across <= up * stack[top, 1]:
            up, across, top = up + stack[top, 0], across + stack[top, 1], top - 1
        top += 1
        stack[top, 0], stack[top, 1], stack[top, 2] = up, across, j + 1
    start = 0
    for block in range(top + 1):
        end = int(stack[block, 2])
        slope[start:end] = stack[block, 0] / stack[block, 1]
        start = end


@compiled
def _staged_replicates(rng: np.random.Generator, t: np.ndarray, result: np.ndarray) -> None:
    n, stages = t[-1], len(t) - 1
    shift = np.zeros(stages + 1)
    shift[1:-1] = 0.5826 * (np.sqrt((t[2:] - t[:-2]) / 2) - 1)
    run, squares = np.diff(t - shift), (n - t[:-1]) * (n - t[1:] + 1) / n**2
    rise, slope, stack = np.empty(stages), np.empty(stages), np.empty((stages, 3))
    for i in range(result.shape[1]):
        rest = rng.standard_exponential()
        for k in range(stages - 1, -1, -1):
            draw = rng.standard_gamma(t[k + 1] - t[k])
            rise[k] = squares[k] * draw / (rest * (rest + draw))
            rest += draw
        _slopes(rise, run, stack, slope)
        across, odds, kt, ks = 0.0, 0.0, 0.0, 0.0
        for k in range(stages):
            width = rise[k] / slope[k]
            across += width
            odds += width / (n * squares[k])
            error, c = n * odds / (1 + odds) - t[k + 1], shift[k + 1]
            kt = max(kt, t[k + 1] - across + c)
            ks = max(ks, error + 1 + c, c - error if k < stages - 1 else 0.0)
        result[0, i], result[1, i] = kt / n, ks / n


@parallel
def _staged_null(generators: List, knots: np.ndarray, count: int) -> np.ndarray:
    result, parts = np.empty((2, count)), len(generators)
    for part in numba.prange(parts):
        start, stop = part * count // parts, (part + 1) * count // parts
        _staged_replicates(generators[np.int64(part)], knots, result[:, start:stop])
    return result


def staged_null(n: int, count: int, stages: int = 256, seed: int = 0) -> np.ndarray:
    """KT and KS of each replicate, from an even number of stages."""
    k = np.arange(stages // 2 + 1)
    angle = np.pi * k / stages
    lower = k + np.round((n - stages) * (np.sin(angle / 2) * np.sin(angle)) ** 2)
    return _staged_null(_generators(seed), np.r_[lower, n - lower[-2::-1]], count)


@inline
def _censored_kt(rise: np.ndarray, run: np.ndarray, stack: np.ndarray, slope: np.ndarray) -> float:
    _slopes(rise, run, stack, slope)
    gap, largest = 0.0, 0.0
    for j in range(len(rise)):
        gap += run[j] - rise[j] / slope[j]
        largest = max(largest, gap)
    return largest


@compiled
def _stopped_pvalue(
    rng: np.random.Generator, times: np.ndarray, failed: np.ndarray, h: int, count: int
) -> float:
    order = np.argsort(times)
    times, failed = times[order], failed[order]
    remaining = np.arange(len(times), 0, -1.0)
    at_risk = remaining[failed]
    on_test = np.cumsum(remaining * np.diff(np.append(0.0, times)))[failed]
    survival = np.append(1.0, np.cumprod(1 - 1 / at_risk)[:-1])
    run, squares = survival / at_risk, survival**2
    rise = squares * np.diff(np.append(0.0, on_test)) / at_risk
    slope, stack = np.empty(len(run)), np.empty((len(run), 3))
    observed = _censored_kt(rise, run, stack, slope) - 1e-12
    reached = 0
    for drawn in range(1, count + 1):
        level = 1.0
        for j in range(len(run)):
            spacing = level * math.expm1(rng.standard_exponential() / at_risk[j])
            rise[j] = squares[j] * spacing
            level += spacing
        reached += _censored_kt(rise, run, stack, slope) >= observed
        if reached == h:
            return h / drawn
    return (1 + reached) / (count + 1)


@parallel
def _stopped_pvalues(
    generators: List, times: np.ndarray, failed: np.ndarray, h: int, count: int
) -> np.ndarray:
    result, parts = np.empty(len(times)), len(generators)
    for part in numba.prange(parts):
        for i in range(part, len(times), parts):
            result[i] = _stopped_pvalue(generators[np.int64(part)], times[i], failed[i], h, count)
    return result


def stopped_pvalues(times: np.ndarray, failed: np.ndarray, h: int, count: int) -> np.ndarray:
    """The KT test of each censored row, which stops once h of `count` replicates reach it."""
    return _stopped_pvalues(_generators(0), times, failed, h, count)
