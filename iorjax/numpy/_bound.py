"""A confidence bound on where the data sit among the increasing classes."""

from typing import Any

import numpy as np

from iorjax._core import checks
from iorjax._core.family import Family, Reference
from iorjax._core.ties import Ties
from iorjax._limits import MIN_XI
from iorjax._simulate.inference import metric_for
from iorjax._simulate.ranks import check_resolution
from iorjax._simulate.runner import check_resamples
from iorjax.numpy._driver import Settings, seed_of
from iorjax.numpy._inference import both_tests
from iorjax.numpy._null import NullSimulator
from iorjax.numpy._results import TailIndexBound
from iorjax.numpy._samples import prepare

_GRID = np.concatenate([np.arange(-20, 40) / 20, np.arange(8, 21) / 4])


def tail_index_bound(
    x: Any,
    confidence_level: float = 0.95,
    *,
    xi: Any = None,
    statistic: str = "kt",
    n_resamples: int = 9999,
    ties: str = "spread",
    rounding: str | None = None,
    event: Any = None,
    trim: int = 0,
    origin: Any = 0,
    rng: Any = None,
    axis: int | None = 0,
    nan_policy: str = "propagate",
    dtype: Any = None,
    progress: bool | None = None,
) -> TailIndexBound:
    """A lower confidence bound for the smallest ξ such that the distribution is in `Family(ξ)`.

    The classes are nested, so the grid is tested upwards with no correction for multiplicity.
    The bound is the last ξ rejected before the first that is not: the true ξ may lie between
    the two. For a generalised Pareto distribution, that ξ is its tail index; for others, a
    departure anywhere raises it, not only a heavy tail.

    Args:
        confidence_level: One number in (0, 1).
        xi: An increasing grid. The default has steps of 0.05 from −1 to 2, and of 0.25 up to 5.
        x, statistic, n_resamples, ties, rounding, event, trim, origin, rng, axis, nan_policy,
        dtype, progress: As in `family_test`.

    Example:
        >>> x = np.random.default_rng(0).pareto(0.5, 500)  # its tail index is 2
        >>> print(1 < iorjax.numpy.tail_index_bound(x, n_resamples=999, rng=0).lower <= 2)
        True
    """
    confidence = checks.level("confidence_level", confidence_level)
    if np.ndim(confidence):
        raise ValueError("confidence_level must be one number")
    grid = np.array(Family(_GRID if xi is None else xi).xi, float)
    if grid.ndim != 1 or (np.diff(grid) <= 0).any():
        raise ValueError("xi must be a sequence of increasing numbers")
    count, significance = check_resamples(n_resamples), round(1 - float(confidence), 15)
    check_resolution(significance, count, "n_resamples")
    settings, treatment = Settings.of(Family(grid), dtype, progress=progress), Ties(ties, rounding)
    simulator = NullSimulator(seed_of(rng), count, metric_for(statistic, np.inf, "ecdf"), settings)
    samples = prepare(
        x, event=event, trim=trim, origin=origin, axis=axis, nan_policy=nan_policy, ties=treatment
    )

    def pvalue(value: float) -> np.ndarray:
        # As an array, even ξ = 1 runs the one program that serves the whole grid.
        at_xi = samples._replace(reference=Reference(np.asarray(value), True))
        return getattr(both_tests(at_xi, Family(value), simulator), statistic).pvalue

    pvalues = np.stack([pvalue(value) for value in grid], axis=-1)
    rejections = np.cumprod(pvalues <= significance, axis=-1).sum(axis=-1)
    lower = np.where(np.isnan(pvalues[..., 0]), np.nan, np.append(MIN_XI, grid)[rejections])
    return TailIndexBound(lower[()], grid, pvalues, float(confidence), statistic, simulator.seed)
