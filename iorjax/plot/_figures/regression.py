"""The panels of ``iorjax regress``: the ratios, and the data beside what the model predicts."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from iorjax.plot import _style as style
from iorjax.plot._figures import Panel
from iorjax.plot._figures.curves import DrawnCurves, set_age_axis

_NAME_WIDTH = 60
"""How many characters of a name fit beside its figures."""
_ROW = 0.095
"""The height of a ratio's row, as a share of the usual panel's."""
_FARTHEST = np.log(1e4)
"""The axis of ratios stops this far from 1, or one wild interval would hide all the others."""
_RISK_COLOURS = {1: [style.DATA], 2: [style.FIT, style.MARK], 3: [style.FIT, "#555555", style.MARK]}


class Ratio(NamedTuple):
    """One line of the panel of ratios. The numbers are logarithms."""

    name: str
    estimate: float
    low: float
    high: float
    text: str


class RiskGroup(NamedTuple):
    """The units that have one range of predicted risk."""

    curves: DrawnCurves
    """Its table has the observed share as "ecdf", and the predicted one as "cdf"."""
    in_steps: bool
    """Whether the failures lie at the table's ages, and not between them."""


def label_of(form: str, *names: str) -> str:
    """A form filled with names, of which the longest lose their middles until it fits."""

    def cut(name: str, width: int) -> str:
        head = width // 2
        return name if len(name) <= width else f"{name[:head]}…{name[head + 1 - width :]}"

    labels = (
        form.format(*(cut(name, width) for name in names)) for width in range(_NAME_WIDTH, 3, -1)
    )
    return next(label for label in labels if len(label) <= _NAME_WIDTH)


def _draw_ratios(ratios: Sequence[Ratio], kind: str, level: str, ax: Axes) -> None:
    places = np.arange(len(ratios))
    logarithms = np.array([[one.estimate, one.low, one.high] for one in ratios])
    least, most = np.clip(
        [logarithms.min(initial=0), logarithms.max(initial=0)], -_FARTHEST, _FARTHEST
    )
    margin = 0.06 * (most - least)
    left, right = np.exp([least - margin, most + margin])
    estimate, low, high = np.exp(logarithms.clip(least - 2 * margin, most + 2 * margin)).T
    ax.axvline(1, color=style.GUIDE, lw=0.8, zorder=1)
    ax.hlines(places, low, high, color=style.FIT, lw=1.8)
    ax.plot(estimate, places, "o", color=style.FIT, ms=4.5)
    ax.set(xscale="log", xlim=(left, right), ylim=(len(ratios) - 0.7, -0.75), yticks=[])
    ax.set_xlabel(f"{kind}, with its {level} interval; above 1, units fail sooner")
    style.label_logarithmic(ax.xaxis, left, right)
    if right < 6.5 * left:  # the usual ticks of so short an axis may miss 1
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    # The names stand inside the axes, since a wide margin would narrow every panel on the page.
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    write = partial(ax.text, transform=ax.get_yaxis_transform(), va="center", size=9, bbox=backing)
    for place, one in enumerate(ratios):
        write(0.01, place - 0.38, style.plain(one.name))
        write(0.99, place - 0.38, one.text, ha="right")
        if place:
            ax.axhline(place - 0.72, color="0.9", lw=0.6, zorder=0)


def ratios_panel(remarks: list[str], ratios: Sequence[Ratio], kind: str, level: str) -> Panel:
    """Each ratio of this `kind`, with its interval at this `level`."""
    draw = partial(_draw_ratios, ratios, kind, level)
    return Panel("What goes with failing sooner?", remarks, draw, height=0.1 + _ROW * len(ratios))


def _draw_check(groups: Sequence[RiskGroup], ax: Axes) -> None:
    set_age_axis(ax, [group.curves for group in groups])
    for (curves, in_steps), colour in zip(groups, _RISK_COLOURS[len(groups)], strict=True):
        line = partial(ax.plot, color=colour, drawstyle="steps-post" if in_steps else "default")
        line(curves.table["time"], curves.table["ecdf"], lw=1.3)
        line(curves.table["time"], curves.table["cdf"], lw=3.5, alpha=0.3)
        ax.plot([], [], "s", color=colour, label=f" {curves.name}: {curves.size}")
    ax.plot([], [], color=style.DATA, lw=1.3, label="observed")
    ax.plot([], [], color=style.DATA, lw=3.5, alpha=0.3, label="predicted")
    ax.set(ylim=(0, min(ax.get_ylim()[1], 1.02)), ylabel="share failed")
    ax.yaxis.set_major_formatter(style.percentage)


def check_panel(remarks: list[str], groups: Sequence[RiskGroup]) -> Panel:
    """The observed and the predicted share failed, for groups in order of risk."""
    return Panel("Does the model predict what happened?", remarks, partial(_draw_check, groups))
