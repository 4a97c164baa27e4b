"""The figures that ``--plot`` writes."""

import io
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iorjax._cli import source
from iorjax._cli.analysis import Analysis
from iorjax._cli.output import printable, write_file
from iorjax._files import Contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[..., Any]
"""One of `iorjax.plot`, with all its arguments but ``ax``."""


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def save(arguments: Namespace, figure: "Figure", notes: list[str]) -> None:
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(image, format=Path(arguments.plot).suffix[1:].lower(), dpi=130)
    write_file(arguments.plot, image.getvalue())
    complaints = dict.fromkeys(str(warning.message) for warning in caught)
    if any("missing from" in text for text in complaints):
        notes.append(
            "the plot's font lacks some characters of the names, and shows boxes for them; name "
            "a font that has them as font.family in Matplotlib's matplotlibrc file"
        )
    else:
        notes += [f"Matplotlib says: {text}" for text in complaints]


def _share_scales(axes: Sequence[Any], panels: Sequence[Panel]) -> None:
    """If one of a column's panels has chosen a logarithmic axis, draw the others so too."""
    scales = {}
    for name in ("xscale", "yscale"):
        kinds = [getattr(ax, f"get_{name}")() for ax in axes]
        if len(set(kinds)) > 1:
            negative = name == "xscale" and any(ax.dataLim.x0 < 0 for ax in axes)
            scales[name] = "linear" if negative else "log"
            for ax, panel in zip(axes, panels, strict=True):
                ax.clear()
                panel(ax=ax, **scales)
    if scales.get("xscale") == "log":  # a narrow logarithmic axis has no room for its labels
        lefts, rights = zip(*(ax.get_xlim() for ax in axes), strict=True)
        for ax in axes:
            ax.set_xlim(min(lefts), max(rights))


def draw_groups(
    arguments: Namespace,
    data: Contents,
    done: Sequence[Analysis],
    panels_of: Callable[[Analysis], list[Panel]],
    notes: list[str],
) -> None:
    """Write a figure with a row of panels for each group."""
    rows = [panels_of(one) for one in done]
    figure = new_figure(4.6 * len(rows[0]), 3.8 * len(rows))
    grid = figure.subplots(len(rows), len(rows[0]), squeeze=False)
    for axes, panels in zip(grid.T, zip(*rows, strict=True), strict=True):
        for ax, panel in zip(axes, panels, strict=True):
            panel(ax=ax)
        _share_scales(axes, panels)
    time = "time" if data.column.isdigit() else printable(data.column)
    if arguments.since or data.after:
        time = "age"
    if data.unit and data.unit not in time.lower():
        time += f" ({data.unit})"
    for axes, one in zip(grid, done, strict=True):
        title = one.group.name or Path(source.name_of(arguments)).name
        axes[0].set_title(printable(title), loc="left", parse_math=False)
        for ax in axes:
            if ax.get_xlabel() == "time":
                ax.set_xlabel(time, parse_math=False)
    save(arguments, figure, notes)
