"""Pictures of tests and simulation studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from iorjax.numpy._results import TailIndexBound
from iorjax.plot._style import DATA, FIT, MARK, axes

_LINE_STYLES = ("-", "--", "-.", ":")


def null(result: Any, *, ax: Axes | None = None) -> Axes:
    """The null distribution of one test result, of either layer, with the observed value."""
    values, name = np.asarray(result.null_distribution), getattr(result, "statistic_name", None)
    if np.size(result.statistic) != 1 or np.isnan(result.statistic).any():
        raise ValueError("a plot shows the test of one sample, whose statistic is not NaN")
    observed, p = np.asarray(result.statistic).item(), np.asarray(result.pvalue).item()
    ax = axes(ax, name.upper() if name else "statistic", "density under the null")
    # KT's null has a long thin tail, which would squeeze the rest against the axis.
    top = 1.05 * max(np.quantile(values, 0.995), observed) or 1.0
    counts, edges = np.histogram(values, 60, (0, top))
    ax.stairs(counts / (values.size * np.diff(edges)), edges, fill=True, color="0.75", label="null")
    ax.axvline(observed, color=MARK, lw=2, label=f"observed, p = {p:.3g}")
    ax.legend()
    return ax


def power(
    parameter: Any,
    result: Any,
    *,
    significance: float | None = None,
    xlabel: str = "shape parameter",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Power curves, with bands of two standard errors.

    Args:
        parameter: The values along the horizontal axis.
        result: What `power` returned for them.
        significance: Mark this level.
        label: Names these curves, so that several results can share an Axes, a colour each.
    """
    x = np.asarray(parameter)
    if x.ndim != 1 or np.shape(result.kt) != x.shape:
        raise ValueError(
            f"parameter has shape {x.shape} but the power has shape {np.shape(result.kt)}; they "
            "must be vectors of one length"
        )
    ax = axes(ax, xlabel, "rejection rate")
    colour = None
    for name, style, own_colour in (("ks", "-", FIT), ("kt", "--", MARK)):
        rate, error = (np.asarray(getattr(result, name + part)) for part in ("", "_stderr"))
        text = name.upper() if label is None else f"{name.upper()}, {label}"
        (line,) = ax.plot(x, rate, style, color=own_colour if label is None else colour, label=text)
        colour = line.get_color()
        ax.fill_between(x, rate - 2 * error, rate + 2 * error, color=colour, alpha=0.25, lw=0)
    if significance is not None:
        ax.axhline(significance, color="0.6", ls=":", lw=1)
    ax.set_ylim(-0.02, 1.02)
    ax.legend()
    return ax


def mse_ratio(
    probabilities: Any, ratios: Any, *, labels: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Ratios of mean squared errors: one curve, or one for each row, named by `labels`."""
    p, rows = np.asarray(probabilities), np.atleast_2d(ratios)
    if rows.ndim != 2 or rows.shape[1:] != p.shape:
        raise ValueError(f"ratios has shape {np.shape(ratios)}; its rows need the shape {p.shape}")
    if labels is not None and len(labels) != len(rows):
        raise ValueError(f"there are {len(rows)} curves but {len(labels)} labels")
    ax = axes(ax, "probability", "MSE over the empirical CDF's")
    ax.axhline(1, color="0.6", lw=1)
    for i, row in enumerate(rows):
        ax.plot(p, row, _LINE_STYLES[i % 4], label=None if labels is None else labels[i])
    if labels is not None:
        ax.legend()
    return ax


def tail_index_bound(result: TailIndexBound, *, ax: Axes | None = None) -> Axes:
    """The p-value along the grid of ξ, and the bound that follows."""
    if np.ndim(result.lower) or np.isnan(result.lower):
        raise ValueError("a plot shows the bound of one sample, which is not NaN")
    ax = axes(
        ax, "tail index ξ (0 is IHR, 1 is IOR)", f"p-value of {result.statistic_name.upper()}"
    )
    ax.plot(result.xi, result.pvalue, ".-", color=DATA, ms=3, lw=1)
    level = 1 - result.confidence_level
    ax.axhline(level, color="0.6", ls=":", label=f"level {level:.3g}")
    label = f"ξ ≥ {result.lower:g} with {100 * result.confidence_level:g}% confidence"
    ax.axvline(result.lower, color=MARK, lw=2, label=label)
    ax.set_yscale("log")
    ax.legend(loc="lower right")
    return ax
