"""The observed curves of several groups on shared axes, and the panel that compares them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from iorjax.plot import _style as style
from iorjax.plot._figures import Panel
from iorjax.plot._style import DATA, FIT

Scale = Callable[[np.ndarray], np.ndarray]
"""Turns shares into heights on the vertical axis."""
_ROW = 0.055
"""The height of a row of numbers at risk, as a share of the usual panel's."""


class MarkedLife(NamedTuple):
    """The age by which a share of the units fails, such as B10."""

    name: str
    failed: float
    observed: float
    at_least: float | None = None
    """Its lower bound with no class, rounded down."""
    at_least_in_class: float | None = None


class DrawnCurves(NamedTuple):
    """What is drawn of one group."""

    name: str
    size: str
    """Its numbers of units and failures, in words."""
    table: dict[str, np.ndarray]
    """The table of ``fit``, at ages close enough together to draw."""
    failures: np.ndarray
    """The ages of the failures, thinned out if there are many."""
    censored: np.ndarray
    """The ages at which units are censored, thinned out if there are many."""
    lives: Sequence[MarkedLife] = ()
    trusted: bool = False
    """Whether to draw what assumes the class. It is false if the class does not fit."""
    pointwise: bool = False
    """Whether the bounds with no class hold only one at a time."""


class Colours(NamedTuple):
    """The colours of one group."""

    observed: str
    """The colour of what assumes no class."""
    assumed: str
    """The colour of what assumes the class."""


def coloured(groups: Sequence[DrawnCurves]) -> list[tuple[DrawnCurves, Colours]]:
    """Each group with its colours. A group that is alone gets two, and otherwise each gets one."""
    if len(groups) == 1:
        return [(groups[0], Colours(DATA, FIT))]
    pairs = zip(groups, style.COLOURS, strict=False)
    return [(group, Colours(colour, colour)) for group, colour in pairs]


def name_groups(ax: Axes, groups: Sequence[DrawnCurves]) -> None:
    """Give each group an entry in the legend, if there are several."""
    if len(groups) == 1:
        return
    for group, colours in coloured(groups):
        # The space keeps Matplotlib from hiding a name that starts with an underscore.
        label = f" {group.name}: {group.size}"
        ax.plot([], [], color=colours.observed, lw=4, label=label)


def set_age_axis(ax: Axes, groups: Sequence[DrawnCurves], log: bool = False) -> None:
    ages = np.concatenate([group.table["time"] for group in groups])
    style.age_axis(ax, ages.min(), ages.max(), [group.failures for group in groups], log)


def draw_observed(
    ax: Axes,
    group: DrawnCurves,
    colour: str,
    level: str,
    scale: Scale,
    label: str | None = "observed",
) -> None:
    """Draw what assumes no class: the observed steps, their bounds and the censored units."""
    ages = group.table["time"]
    observed = scale(group.table["ecdf"])
    ax.step(ages, observed, where="post", color=colour, zorder=4, label=label)
    if level:
        low = scale(group.table["ecdf_low"])
        high = scale(group.table["ecdf_high"])
        kind = "bounds for one age," if group.pointwise else "bounds"
        label = f"{level} {kind} with no assumption"
        ax.fill_between(ages, low, high, color=colour, alpha=0.12, lw=0, label=label)
    if len(group.censored):
        heights = np.interp(group.censored, ages, observed)
        ax.plot(group.censored, heights, "|", color=colour, mew=0.7, label="still running")


def _draw_comparison(
    curves: Sequence[DrawnCurves],
    at_risk: Sequence[Callable[[float], int]],
    noun: str,
    up_to: float,
    ax: Axes,
) -> None:
    set_age_axis(ax, curves)
    name_groups(ax, curves)
    for one, colours in coloured(curves):
        draw_observed(ax, one, colours.observed, "", np.asarray, label=None)

    # The numbers at risk stand under the curves, in rows below 0%.
    top = min(1.05 * max(np.nanmax(one.table["ecdf"]) for one in curves), 1.02) or 1
    row = _ROW * top / max(1 - _ROW * (len(curves) + 2), 0.6)
    ax.set(ylim=(-row * (len(curves) + 1.8), top), ylabel="share failed")
    shares = ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top)
    ax.set_yticks([share for share in shares if 0 <= share <= top])
    ax.yaxis.set_major_formatter(style.percentage)
    ax.vlines(up_to, 0, top, color=style.GUIDE, lw=0.8, ls=":", label="where the mean lives stop")
    ax.axhline(0, color="black", lw=0.8, zorder=1)
    left, right = ax.get_xlim()
    write = partial(ax.text, fontsize=8, va="center")
    write(0.005, -row, f"{noun}s at risk", transform=ax.get_yaxis_transform())
    for place, (_, colours) in enumerate(coloured(curves)):
        for age in ax.get_xticks():
            if left <= age <= right:
                across = ax.transAxes.inverted().transform(ax.transData.transform((age, 0)))[0]
                side = "left" if across < 0.04 else "right" if across > 0.96 else "center"
                text = f" {at_risk[place](age):,} "
                write(age, -row * (place + 2), text, color=colours.observed, ha=side)


def comparison_panel(
    remarks: list[str],
    curves: Sequence[DrawnCurves],
    at_risk: Sequence[Callable[[float], int]],
    noun: str,
    up_to: float,
) -> Panel:
    """Each group's curve, above how many of its units, or other `noun`, are `at_risk` at an age."""
    draw = partial(_draw_comparison, curves, at_risk, noun, up_to)
    return Panel("Which group lasts longer?", remarks, draw, height=1 + _ROW * len(curves))
