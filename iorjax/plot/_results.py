"""Pictures of tests and simulation studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from iorjax._catalogue import label_of
from iorjax._colours import DATA, MARK
from iorjax._host.results import TailIndexBound, family_name
from iorjax.plot._style import axes, legend, plain, visible

_LINE_STYLES = ("-", "--", "-.", ":")


def null(result: Any, *, ax: Axes | None = None) -> Axes:
    """The null distribution of one test result, of either layer, with the observed value."""
    values = np.asarray(result.null_distribution, float)
    name = getattr(result, "statistic_name", None)
    if np.size(result.statistic) != 1 or np.isnan(result.statistic).any():
        raise ValueError("a plot shows the test of one sample, whose statistic is not NaN")
    if values.size == 0:
        raise ValueError("a test that stops early keeps no null to plot; leave stop_after= out")
    observed = np.asarray(result.statistic).item()
    p = np.asarray(result.pvalue).item()
    xlabel = f"{plain(label_of(name))} statistic" if name else "statistic"
    ax = axes(ax, xlabel, "density under the null")
    # KT's null has a long thin tail, which would squeeze the rest against the axis.
    least = values.min()
    bulk = (np.quantile(values, 0.995) - least) or 1.0
    far = observed - least > 5 * bulk
    width = 2 * bulk if far else max(bulk, observed - least)
    top = least + 1.05 * width
    counts, edges = np.histogram(values, 60, (least, top))
    density = counts / (values.size * np.diff(edges))
    label = f"null of {family_name(result.family)}" if name else "null"
    ax.stairs(density, edges, fill=True, color="0.75", label=label)
    if far:
        label = f"observed {observed:.3g}, off the scale, p = {p:.3g}"
        ax.plot(top, 0.05, ">", color=MARK, ms=9, label=label, transform=ax.get_xaxis_transform())
    else:
        ax.axvline(observed, color=MARK, lw=2, label=f"observed, p = {p:.3g}")
    return legend(ax, np.asarray(result.start).item())


def mse_ratio(
    probabilities: ArrayLike,
    ratios: ArrayLike,
    *,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Ratios of mean squared errors: one curve, or one for each row, named by `labels`."""
    p = np.asarray(probabilities)
    rows = np.atleast_2d(ratios)
    if rows.ndim != 2 or rows.shape[1:] != p.shape:
        raise ValueError(f"ratios has shape {np.shape(ratios)}; its rows need the shape {p.shape}")
    if labels is not None and len(labels) != len(rows):
        raise ValueError(f"there are {len(rows)} curves but {len(labels)} labels")
    ax = axes(ax, "probability", "MSE over the empirical CDF's")
    ax.axhline(1, color="0.6", lw=1)
    for i, row in enumerate(rows):
        style = _LINE_STYLES[i % len(_LINE_STYLES)]
        label = None if labels is None else visible(labels[i])
        ax.plot(p, row, style, label=label)
    return ax if labels is None else legend(ax)


def tail_index_bound(result: TailIndexBound, *, ax: Axes | None = None) -> Axes:
    """The p-value along the grid of ξ, and the bound that follows, if there is one."""
    if np.ndim(result.lower) or np.isnan(result.lower):
        raise ValueError("a plot shows the bound of one sample, which is not NaN")
    ylabel = f"p-value of the {label_of(result.statistic_name)} test"
    ax = axes(ax, "tail index ξ (0 is IHR, 1 is IOR)", ylabel)
    ax.plot(result.xi, result.pvalue, ".-", color=DATA, ms=3, lw=1)
    level = round(1 - result.confidence_level, 15)
    ax.axhline(level, color="0.6", ls=":", label=f"level {level:.3g}")
    if result.pvalue[0] > level:
        ax.plot([], [], " ", label="no lower bound on ξ")
    else:
        label = f"ξ > {result.lower:g} with {100 * result.confidence_level:g}% confidence"
        ax.axvline(float(result.lower), color=MARK, lw=2, label=label)
    ax.set_yscale("log")
    return legend(ax, float(result.start))
