"""The figures that ``--plot`` writes: panels that each answer one question, one above the other.

This imports Matplotlib, so a command imports it only when it is asked to draw.
"""

import io
import math
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation

from iorjax._cli import source
from iorjax._cli.analysis import Fields, counted, noun_of
from iorjax._cli.arguments import FAMILIES
from iorjax._cli.output import write_file
from iorjax._cli.text import printable
from iorjax._files import Contents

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


def size_of(fields: Fields) -> str:
    """The size of the sample that was analysed, in words."""
    noun = noun_of(fields["repeated_ids"])
    text = f"{counted(fields['n'], noun)}, {counted(fields['n_failures'], 'failure')}"
    if fields["start"]:
        text += f", given survival to age {fields['start']:g}"
    return text


def about_data(arguments: Namespace, results: Sequence[Fields]) -> str:
    """Words that say which data a panel shows. The sizes of several groups go in the legend."""
    name = printable(Path(source.name_of(arguments)).name)
    first = results[0]
    if arguments.reading.failure:
        name += f", with {printable(' or '.join(arguments.reading.failure))} as failure"
    if arguments.reading.where:
        name += f", where {printable(' and '.join(arguments.reading.where))}"
    if len(results) > 1:
        return f"{name}, by {printable(' and '.join(arguments.reading.by))}"
    group = "" if first["group"] is None else f", group {printable(first['group'])}"
    return f"{name}{group}: {size_of(first)}"


def about_class(name: str) -> list[str]:
    """What a class's short name stands for, if it has one."""
    return [f"{name}: {FAMILIES[name.lower()]}"] if name.lower() in FAMILIES else []


def _age_label(arguments: Namespace, data: Contents) -> str:
    """The label of an axis of age: the column's name, if that says more than the unit does."""
    unnamed = data.column.isdigit() or arguments.reading.since or data.after
    if unnamed or data.column.lower() == data.unit:
        return f"age in {data.unit}" if data.unit else "age"
    label = printable(data.column)
    if data.unit and data.unit not in label.lower():
        return f"{label} ({data.unit})"
    return label


def _escaped(text: str) -> str:
    """A text with its dollar signs escaped, or Matplotlib would read it as a formula."""
    return text.replace("$", r"\$")


def _write_heading(ax: Axes, panel: Panel) -> int:
    """Write the question and the remarks, and return how many lines the remarks take."""
    lines = [line for remark in panel.remarks for line in textwrap.wrap(remark, _CHARACTERS - 10)]
    ax.annotate(
        _escaped("\n".join(lines)),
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
        map(_escaped, labels),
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


def write(
    arguments: Namespace, panels: Sequence[Panel], notes: list[str], data: Contents | None = None
) -> None:
    """Draw the panels, and save the figure. The `data` give the label of each axis of age."""
    heights = [_PANEL_HEIGHT * panel.height for panel in panels]
    figure = new_figure(_WIDTH, sum(heights))
    if data is not None and data.other_causes:
        remark = "As if the other causes of failure were removed."
        panels = [panel._replace(remarks=[*panel.remarks, remark]) for panel in panels]
    lines = 0
    all_axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for ax, panel in zip(all_axes, panels, strict=True):
        # A panel whose horizontal axis is not age replaces this label.
        ax.set_xlabel("time")
        panel.draw(ax=ax)
        if data is not None and ax.get_xlabel() == "time":
            ax.set_xlabel(_escaped(_age_label(arguments, data)))
        lines += _write_heading(ax, panel)
        lines += _add_legend(ax, figure)
    figure.set_figheight(sum(heights) + _LINE_HEIGHT * lines)
    _save(arguments, figure, notes)


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout=ConstrainedLayoutEngine(h_pad=0.1))


def _save(arguments: Namespace, figure: Figure, notes: list[str]) -> None:
    """Write the figure to the ``--plot`` file, and turn Matplotlib's warnings into notes."""
    image = io.BytesIO()
    file_type = Path(arguments.plot).suffix[1:].lower()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(image, format=file_type, dpi=200)
    write_file(arguments.plot, [image.getvalue()])
    complaints = dict.fromkeys(str(warning.message) for warning in caught)
    if any("missing from" in text for text in complaints):
        notes.append(
            "the plot's font lacks some characters of the names, and shows boxes for them; name "
            "a font that has them as font.family in Matplotlib's matplotlibrc file"
        )
    else:
        notes += [f"Matplotlib says: {text}" for text in complaints]
