"""Pictures of tests and simulation studies."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from iorjax._catalogue import label_of
from iorjax._host.results import TailIndexBound, family_name
from iorjax.plot._style import (
    DATA,
    FALLS,
    FIT,
    MARK,
    RISES,
    SMOOTH,
    TREND,
    axes,
    legend,
    plain,
    visible,
)

_LINE_STYLES = ("-", "--", "-.", ":")
_LOOKS = {
    "omnibus": ("-.", SMOOTH),
    "trend": ("-", TREND),
    "multiscale": (":", DATA),
    "kt": ("--", MARK),
    "ks": ("-", FIT),
    "": ("-", FIT),  # a lone result, which has no name
}
"""The line and colour of each statistic's curve. Any other statistic takes a spare pair."""
_SPARE_COLOURS = (RISES, FALLS, "#7F7F7F", "#6A3D9A")
_SPARE_LINES = ("-", "--", ":")
_MOST_PANELS = 60
_RESULTS = ("statistic", "power", "stderr")
"""The columns of a table that make the curves of one panel."""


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


def power(
    parameter: ArrayLike,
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
        result: What `power` returned for them, or a dictionary of its results by ``statistic``.
        significance: Mark this level.
        label: Names these curves, so that several results can share an Axes, a colour each.
    """
    if hasattr(result, "kt"):
        result = {"ks": (result.ks, result.ks_stderr), "kt": (result.kt, result.kt_stderr)}
    x = np.asarray(parameter)
    curves = result if isinstance(result, Mapping) else {"": result}
    for rate, _ in curves.values():
        if x.ndim != 1 or np.shape(rate) != x.shape:
            raise ValueError(
                f"parameter has shape {x.shape} but the power has shape {np.shape(rate)}; they "
                "must be vectors of one length"
            )
    ax = axes(ax, xlabel, "rejection rate")
    colour: ColorType | None = None
    spare = cycle(product(_SPARE_LINES, _SPARE_COLOURS))
    marker = "." if len(x) <= 12 else ""
    for name, curve in curves.items():
        rate, error = map(np.asarray, curve)
        style, own_colour = _LOOKS.get(name) or next(spare)
        # With a label, Matplotlib picks the first curve's colour, and the other curves keep it.
        if label is None:
            colour = own_colour
        parts = [part for part in (plain(label_of(name)), label) if part]
        text = ", ".join(parts) or "power"
        lines = ax.plot(x, rate, marker + style, color=colour, label=visible(text))
        colour = lines[0].get_color()
        ax.fill_between(x, rate - 2 * error, rate + 2 * error, color=colour, alpha=0.25, lw=0)
    if significance is not None:
        ax.axhline(significance, color="0.6", ls=":", lw=1)
    ax.set_ylim(-0.02, 1.02)
    return legend(ax)


def _is_given(value: object) -> bool:
    """Whether a cell has a value, and not the NaN or None of a setting that does not apply."""
    return value is not None and value == value


def _in_words(column: str, value: Any) -> str:
    if not _is_given(value):
        return "complete" if column == "censoring" else ""
    if isinstance(value, str):
        return f"censoring: {value}" if column == "censoring" else value
    forms = {"censoring": "censored at {:g}", "significance": "level {:g}"}
    return forms.get(column, column + " = {:g}").format(value)


def _varies(rows: list[dict[str, Any]], column: str) -> bool:
    return len({row[column] if _is_given(row[column]) else None for row in rows}) > 1


def _panels(rows: list[dict[str, Any]], along: str | None) -> Iterator[tuple[str, str, str, list]]:
    """Each panel's line and column in the figure, as words, its horizontal axis and its rows."""
    settings = [column for column in rows[0] if column not in ("distribution", *_RESULTS)]
    parameters = settings[: settings.index("n")]
    for name in dict.fromkeys(row["distribution"] for row in rows):
        own = [row for row in rows if row["distribution"] == name]
        axis = along or next((column for column in parameters if _varies(own, column)), "n")
        shown = [
            k for k in settings if k not in (axis, "n") and (k in parameters or _varies(rows, k))
        ]
        panels: dict[tuple[str, str], list] = {}
        for row in own:
            words = [name, *(_in_words(column, row[column]) for column in shown)]
            size = "" if axis == "n" else f"n = {row['n']:,}"
            panels.setdefault((", ".join(filter(None, words)), size), []).append(row)
        yield from ((line, size, axis, panel) for (line, size), panel in panels.items())


def power_table(table: Any, *, along: str | None = None, figure: Figure | None = None) -> Figure:
    """Panels of power curves, from what `iorjax.numpy.power_table` returns, or a data frame of it.

    Each panel has a curve for each statistic. The sizes stand side by side, and whatever else
    varies gets a line of panels.

    Args:
        along: The column on the horizontal axis. The default is each distribution's first
            parameter that varies, or else "n".
        figure: An empty figure to draw in.
    """
    missing = {"distribution", "n", "significance", *_RESULTS, along or "n"} - set(table)
    if missing:
        raise ValueError(f"the table has no column {min(missing)!r}")
    columns = [np.asarray(table[column]).tolist() for column in table]
    rows = [dict(zip(table, values, strict=True)) for values in zip(*columns, strict=True)]
    if along is not None and not all(_is_given(row[along]) for row in rows):
        raise ValueError(f"some rows have no value of {along!r}, and so no place; leave them out")
    panels = list(_panels(rows, along)) if rows else []
    if not 0 < len(panels) <= _MOST_PANELS:
        raise ValueError(
            f"the table makes {len(panels)} panels; choose rows for 1 to {_MOST_PANELS}"
        )
    lines = list(dict.fromkeys(line for line, *_ in panels))
    sizes = list(dict.fromkeys(size for _, size, *_ in panels if size)) or [""]
    if figure is None:
        from matplotlib import pyplot  # which chooses a back end, so only when it is needed

        inches = max(3.3 * len(sizes), 5), 2.6 * len(lines) + 0.6
        figure = pyplot.figure(figsize=inches, layout="constrained")
    grid = figure.add_gridspec(len(lines), len(sizes))
    names = list(dict.fromkeys(row["statistic"] for row in rows))
    for line, size, axis, own in panels:
        column = sizes.index(size) if size else 0
        ax = figure.add_subplot(grid[lines.index(line), column])
        _draw_panel(ax, own, axis, names)
        ax.set_title(plain("\n".join(filter(None, [line, size]))), fontsize="medium")
        if column:
            ax.set_ylabel("")
    handles, labels = ax.get_legend_handles_labels()
    ncols = min(len(labels), max(3, 3 * len(sizes) // 2))
    figure.legend(handles, labels, loc="outside lower center", ncols=ncols, frameon=False)
    return figure


def _draw_panel(ax: Axes, rows: list[dict[str, Any]], axis: str, names: list[str]) -> None:
    """Draw a curve for each name. A point that the rows lack is left out."""
    points = sorted({row[axis] for row in rows})
    found = {(row["statistic"], row[axis]): (row["power"], row["stderr"]) for row in rows}
    unknown = (np.nan, np.nan)
    curves = {
        name: np.reshape([found.get((name, point), unknown) for point in points], (-1, 2)).T
        for name in names
    }
    level = None if axis == "significance" else rows[0]["significance"]
    power(
        points,
        curves,
        significance=level,
        xlabel="sample size n" if axis == "n" else plain(axis),
        ax=ax,
    )
    ax.legend().remove()
