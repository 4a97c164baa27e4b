"""The command's figures: panels that each answer one question, one above the other.

This file lays out the page. The others draw panels, from numbers and words that they are given.
"""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation

from iorjax.plot._style import plain

_WIDTH = 7.0
"""The width of a page's text, in inches."""
_PANEL_HEIGHT = 3.9
"""The height of a panel without its remarks and legend, in inches."""
_LINE_HEIGHT = 0.19
"""The height of a line of small text, in inches."""
_CHARACTERS = 95
"""How many characters of small text fit across the figure."""


class Panel(NamedTuple):
    """One pair of axes."""

    question: str
    remarks: list[str]
    """What stands under the question: the answer, and the data on which it rests."""
    draw: Callable[..., object]
    """Takes ``ax=``, and labels what the legend is to show."""
    height: float = 1
    """Its height, over the usual one."""


def _write_heading(ax: Axes, panel: Panel) -> int:
    """Write the question and the remarks, and return how many lines the remarks take."""
    lines = [line for remark in panel.remarks for line in textwrap.wrap(remark, _CHARACTERS - 10)]
    ax.annotate(
        plain("\n".join(lines)),
        xy=(0, 1),
        xytext=(0, 6),
        xycoords="axes fraction",
        textcoords="offset points",
        fontsize=9,
        va="bottom",
    )
    room_for_remarks = 13 + 11 * len(lines)  # in points
    ax.set_title(panel.question, loc="left", fontsize=12, fontweight="bold", pad=room_for_remarks)
    return len(lines)


def _add_legend(ax: Axes, figure: Figure) -> int:
    """Put the legend under the axes, where it covers nothing, and return its number of rows."""
    entries: dict[str, Artist] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        label = label.replace("p = ", "p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        label = textwrap.fill(label, _CHARACTERS - 10)
        entries.setdefault(label, handle)  # each kind of mark once
    if not entries:
        return 0
    handles = list(entries.values())
    labels = list(entries)
    column_width = max(map(len, labels)) + 10
    columns = max(1, min(3, _CHARACTERS // column_width))
    below = ax.transAxes + ScaledTranslation(0, -0.5, figure.dpi_scale_trans)
    ax.legend(
        handles,
        map(plain, labels),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=below,
        ncols=columns,
        fontsize=9,
        frameon=False,
        borderaxespad=0,
        borderpad=0,
    )
    lines = sum(label.count("\n") + 1 for label in labels)
    return math.ceil(lines / columns)


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout=ConstrainedLayoutEngine(h_pad=0.1))


def page(panels: Sequence[Panel], age_label: str) -> Figure:
    """A figure of these panels, with this label on each axis of age."""
    heights = [_PANEL_HEIGHT * panel.height for panel in panels]
    figure = new_figure(_WIDTH, sum(heights))
    lines = 0
    all_axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for ax, panel in zip(all_axes, panels, strict=True):
        # The public plots call age "time". A panel whose axis is not age replaces this label.
        ax.set_xlabel("time")
        panel.draw(ax=ax)
        if ax.get_xlabel() == "time":
            ax.set_xlabel(plain(age_label))
        lines += _write_heading(ax, panel)
        lines += _add_legend(ax, figure)
    figure.set_figheight(sum(heights) + _LINE_HEIGHT * lines)
    return figure
