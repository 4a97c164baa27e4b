"""The panels of ``iorjax fit``. They draw the columns of its table, for all groups together."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from iorjax._cli.figures import Panel, about_class, about_data, style
from iorjax._cli.figures.groups import MOST_BOUNDED, Curves, coloured, name_groups, set_age_axis
from iorjax._cli.figures.shares import draw_shares
from iorjax._cli.text import printable


class _Rate(NamedTuple):
    """A panel that shows a rate."""

    column: str
    question: str
    axis_label: str


_RATES = {
    "hazard": _Rate("hazard", "How does the risk of failure change with age?", "risk of failure"),
    "odds-rate": _Rate("odds_rate", "How fast do the odds of failure grow?", "growth of the odds"),
    "density": _Rate("pdf", "At what ages do most units fail?", "share of all units that fails"),
}
_WIDEST = 100
"""Bounds on a rate that are further apart than this factor say next to nothing."""


def _draw_rate(
    groups: Sequence[Curves], column: str, axis_label: str, class_name: str, level: str, ax: Axes
) -> None:
    """Draw each group's estimate of a rate, at the ages where it can be trusted."""
    set_age_axis(ax, groups)
    name_groups(ax, groups)
    left, _ = ax.get_xlim()
    drawn = [np.empty(0)]
    bounded = f"{column}_low" in groups[0].table
    for group, colours in coloured(groups):
        colour = colours.assumed
        ages = group.table["time"]
        rate = group.table[column]
        shown = group.trusted & (rate > 0) & (rate < np.inf) & (ages >= left)
        if bounded:
            low = group.table[f"{column}_low"]
            high = group.table[f"{column}_high"]
            shown &= (low > 0) & (high <= _WIDEST * low) & (high < np.inf)
            if len(groups) <= MOST_BOUNDED:
                label = f"{level} bounds if {class_name} holds"
                ax.fill_between(
                    ages, low, high, where=shown, color=colour, alpha=0.17, lw=0, label=label
                )
                drawn += [low[shown], high[shown]]
        label = f"estimate if {class_name} holds"
        ax.plot(ages, np.where(shown, rate, np.nan), color=colour, label=label)
        drawn.append(rate[shown])
    values = np.concatenate(drawn)
    style.rate_axis(ax, axis_label, values)
    if not len(values):
        text = "These data say too little of this rate."
        ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
        ax.tick_params(which="both", left=False, labelleft=False)


def _remarks(
    arguments: Namespace, groups: Sequence[Curves], class_name: str, level: str
) -> list[str]:
    """What stands under every panel's question: which data these are, and what is left out."""
    data = about_data(arguments, [group.fields for group in groups])
    remarks = [". ".join([data, *about_class(class_name)])]
    failing = [group.fields["group"] for group in groups if not group.trusted]
    if failing:
        which = printable(", ".join(failing)) if len(groups) > 1 else "these data"
        remarks.append(f"{class_name} does not fit {which}, so what rests on it is left out.")
    if level and len(groups) > MOST_BOUNDED:
        remarks.append(f"Bounds are drawn for up to {MOST_BOUNDED} groups. The table has them all.")
    return remarks


def panels(
    arguments: Namespace, groups: Sequence[Curves], class_name: str, unit: str | None
) -> Iterator[Panel]:
    """The panels that ``--panels`` asks for, or else that of the share failed."""
    level = "" if arguments.confidence is None else f"{100 * arguments.confidence:.12g}%"
    remarks = _remarks(arguments, groups, class_name, level)
    for kind in arguments.panels or ["share"]:
        if kind in _RATES:
            rate = _RATES[kind]
            if level and rate.column != "pdf":
                caution = f"Drawn only where its bounds are within a factor of {_WIDEST}."
            else:
                caution = "It has no bounds here, and may be far out."
            axis_label = rate.axis_label + style.per(unit)
            draw = partial(_draw_rate, groups, rate.column, axis_label, class_name, level)
            yield Panel(rate.question, [*remarks, caution], draw)
        elif kind == "weibull":
            question = "Do the observed steps follow a straight line?"
            reading = (
                "A Weibull would. Steeper than the guide line is wear-out; flatter, early failures."
            )
            draw = partial(draw_shares, groups, class_name, level, weibull=True)
            yield Panel(question, [*remarks, reading], draw)
        else:
            question = "What share has failed by each age?"
            draw = partial(draw_shares, groups, class_name, level, weibull=False)
            yield Panel(question, remarks, draw)
