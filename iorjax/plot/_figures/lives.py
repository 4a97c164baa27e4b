"""The panels of ``iorjax fit``. They draw the columns of its table, for all groups together."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from iorjax.plot import _style as style
from iorjax.plot._figures import Panel
from iorjax.plot._figures.curves import (
    Colours,
    DrawnCurves,
    MarkedLife,
    Scale,
    coloured,
    draw_observed,
    name_groups,
    set_age_axis,
)
from iorjax.plot._style import MARK

_MOST_BOUNDED = 4
"""The most groups whose bounds are drawn. With more, the bounds would hide everything."""
_WEIBULL_TICKS = [10.0**-k for k in range(9, 1, -1)] + [0.03, 0.1, 0.3, 0.632, 0.9, 0.99]


class _RatePanel(NamedTuple):
    """A panel that shows a rate."""

    column: str
    question: str
    axis_label: str


_RATES = {
    "hazard": _RatePanel(
        "hazard", "How does the risk of failure change with age?", "risk of failure"
    ),
    "odds-rate": _RatePanel(
        "odds_rate", "How fast do the odds of failure grow?", "growth of the odds"
    ),
    "density": _RatePanel(
        "pdf", "At what ages do most units fail?", "share of all units that fails"
    ),
}
_WIDEST = 100
"""Bounds on a rate that are further apart than this factor say next to nothing."""


def _life_text(group: DrawnCurves, life: MarkedLife, class_name: str) -> str:
    """A life's name, observed age and lower bounds, on up to three lines."""
    text = life.name
    if not np.isnan(life.observed):
        rounded = float(f"{life.observed:.4g}")
        text += f": {style.number(rounded)} observed"
    if life.at_least is not None:
        text += f"\n  at least {style.number(life.at_least)}"
    if life.at_least_in_class is not None and group.trusted:
        text += f"\n  or {style.number(life.at_least_in_class)} if {class_name}"
    return text


def _mark_lives(ax: Axes, groups: Sequence[DrawnCurves], class_name: str, scale: Scale) -> None:
    """Draw a line across at each life's share, with its text in the margin, clear of the curves."""
    bottom, top = ax.get_ylim()
    alone = len(groups) == 1
    lives = groups[0].lives  # every group has the same shares
    from_the_bottom = sorted(range(len(lives)), key=lambda i: lives[i].failed)
    free_from = -0.08  # where the margin is still empty, as a share of the panel's height
    for i in from_the_bottom:
        life = lives[i]
        level = float(scale(np.array(life.failed)))
        if not bottom <= level <= top:
            continue
        ax.axhline(level, color=style.GUIDE, lw=0.6, ls=":", zorder=0)
        for group, colours in coloured(groups):
            age = group.lives[i].observed
            if not np.isnan(age):
                colour = MARK if alone else colours.observed
                label = "observed life (B10: 10% failed)"
                ax.plot(age, level, "o", color=colour, mec="white", zorder=5, label=label)
        text = _life_text(groups[0], life, class_name) if alone else life.name
        height = 0.055 * (text.count("\n") + 1.2)
        beside_line = (level - bottom) / (top - bottom)
        place = max(beside_line, free_from + height / 2)
        ax.text(1.015, place, text, transform=ax.transAxes, va="center", fontsize=9)
        free_from = place + height / 2


def _linear_axis(ax: Axes, shares: np.ndarray, bounds: np.ndarray) -> Scale:
    """Set up a vertical axis of percentages for these shares and their upper bounds."""
    most = shares.max()
    if len(bounds):
        # A bound may leap to 100% at the very end, which would flatten everything else.
        usual = max(most, np.quantile(bounds, 0.8))
        most = min(bounds.max(), 4 * usual)
    top = min(1.05 * most, 1.02)
    ax.set_ylim(0, top or 1)
    ax.yaxis.set_major_formatter(style.percentage)
    return np.asarray


def _weibull_height(share: np.ndarray) -> np.ndarray:
    """log(−log(1 − F)), which for a Weibull is a straight line against the logarithm of age."""
    share = np.clip(share, 1e-15, 1 - 1e-15)
    return np.log(-np.log1p(-share))


def _weibull_axis(ax: Axes, shares: np.ndarray, bounds: np.ndarray) -> Scale:
    """Set up a vertical axis on the Weibull scale for these shares and their upper bounds."""
    shown = shares[(shares > 0) & (shares < 1)]
    if not len(shown):  # 0 and 1 are off this scale, so the bounds must set its range
        shown = np.append(bounds[bounds > 0], 0.5)
    heights = _weibull_height(shown)
    ax.set_ylim(heights.min() - 1.5, heights.max() + 1.2)
    ticks = _weibull_height(np.array(_WEIBULL_TICKS))
    labels = [style.percentage(share) for share in _WEIBULL_TICKS]
    ax.yaxis.set_major_locator(ticker.FixedLocator(ticks.tolist()))
    ax.yaxis.set_major_formatter(ticker.FixedFormatter(labels))
    ax.grid(color="0.92", lw=0.6)
    ax.set_axisbelow(True)
    return _weibull_height


def _draw_assumed(
    ax: Axes, group: DrawnCurves, colours: Colours, class_name: str, level: str, scale: Scale
) -> None:
    """Draw what assumes the class: the estimate and its bounds."""
    ages = group.table["time"]
    colour = colours.assumed
    alone = colour != colours.observed  # only a group that is alone has two colours
    if len(group.failures):
        line = "-" if alone else "--"
        width = 1.5 if alone else 1.0
        label = f"estimate if {class_name} holds"
        ax.plot(ages, scale(group.table["cdf"]), line, color=colour, lw=width, label=label)
    if level:
        low = scale(group.table["cdf_low"])
        high = scale(group.table["cdf_high"])
        label = f"{level} bounds if {class_name} holds"
        if alone:
            ax.fill_between(ages, low, high, color=colour, alpha=0.2, lw=0, label=label)
        else:  # two shades for each group could not be told apart
            ax.plot(ages, np.transpose([low, high]), ":", color=colour, lw=0.9, label=label)


def _draw_constant_risk(ax: Axes) -> None:
    """Draw a line of slope 1 on the Weibull scale, through the corner at the top right."""
    left, right = ax.get_xlim()
    _, top = ax.get_ylim()
    ages = np.array([left, right])
    heights = top + np.log(ages / right)
    ax.plot(ages, heights, "-.", color=style.GUIDE, lw=0.9, label="slope of a constant risk")


def _known_values(groups: Sequence[DrawnCurves], column: str) -> np.ndarray:
    """One column of all the groups' tables, without its NaNs."""
    values = np.concatenate([group.table[column] for group in groups])
    return values[~np.isnan(values)]


def _draw_shares(
    groups: Sequence[DrawnCurves], class_name: str, level: str, *, weibull: bool, ax: Axes
) -> None:
    """Draw the share failed. `level` is that of the bounds, such as "95%", or empty for none."""
    if len(groups) > _MOST_BOUNDED:
        level = ""
    set_age_axis(ax, groups, log=weibull)
    shares = _known_values(groups, "ecdf")
    bounds = _known_values(groups, "ecdf_high") if level else np.empty(0)
    if weibull:
        scale = _weibull_axis(ax, shares, bounds)
        ax.set_ylabel("share failed, on the Weibull scale")
    else:
        scale = _linear_axis(ax, shares, bounds)
        ax.set_ylabel("share failed")
    name_groups(ax, groups)
    for group, colours in coloured(groups):
        draw_observed(ax, group, colours.observed, level, scale)
        if group.trusted:
            _draw_assumed(ax, group, colours, class_name, level, scale)
    _mark_lives(ax, groups, class_name, scale)
    if weibull:
        _draw_constant_risk(ax)


def _draw_rate(
    groups: Sequence[DrawnCurves],
    column: str,
    axis_label: str,
    class_name: str,
    level: str,
    ax: Axes,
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
            if len(groups) <= _MOST_BOUNDED:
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


def _remarks(caption: str, groups: Sequence[DrawnCurves], class_name: str, level: str) -> list[str]:
    """What stands under every panel's question: which data these are, and what is left out."""
    remarks = [caption]
    failing = [group.name for group in groups if not group.trusted]
    if failing:
        which = ", ".join(failing) if len(groups) > 1 else "these data"
        remarks.append(f"{class_name} does not fit {which}, so what rests on it is left out.")
    if level and len(groups) > _MOST_BOUNDED:
        remarks.append(
            f"Bounds are drawn for up to {_MOST_BOUNDED} groups. The table has them all."
        )
    return remarks


def incidence_panels(
    cause: str, remarks: list[str], groups: Sequence[DrawnCurves], level: str
) -> list[Panel]:
    """The panel of the share that does fail of one cause, unless no group's is known."""

    def of_cause(group: DrawnCurves) -> DrawnCurves:
        own = {name: column for name, column in group.table.items() if "incidence" in name}
        table = group.table | {name.replace("incidence", "ecdf"): own[name] for name in own}
        return group._replace(table=table, lives=(), trusted=False, pointwise=True)

    if not len(_known_values(groups, "incidence")):
        return []
    draw = partial(_draw_shares, list(map(of_cause, groups)), "", level, weibull=False)
    return [Panel(style.plain(f"What share does fail of {cause}?"), remarks, draw)]


def panels(
    kinds: Sequence[str] | None,
    caption: str,
    groups: Sequence[DrawnCurves],
    class_name: str,
    level: str,
    unit: str | None,
    removed: bool,
) -> list[Panel]:
    """The panels of these kinds, or else the share failed. Other causes may have been `removed`."""
    made = []
    remarks = _remarks(caption, groups, class_name, level)
    for kind in kinds or ["share"]:
        if kind in _RATES:
            rate = _RATES[kind]
            if level and rate.column != "pdf":
                caution = f"Drawn only where its bounds are within a factor of {_WIDEST}."
            else:
                caution = "It has no bounds here, and may be far out."
            axis_label = rate.axis_label + style.per(unit)
            draw = partial(_draw_rate, groups, rate.column, axis_label, class_name, level)
            made.append(Panel(rate.question, [*remarks, caution], draw))
        elif kind == "weibull":
            question = "Do the observed steps follow a straight line?"
            reading = (
                "A Weibull would. Steeper than the guide line is wear-out; flatter, early failures."
            )
            draw = partial(_draw_shares, groups, class_name, level, weibull=True)
            made.append(Panel(question, [*remarks, reading], draw))
        else:
            question = "What share has failed by each age?"
            if removed:
                question = "What share would fail without the other causes?"
            draw = partial(_draw_shares, groups, class_name, level, weibull=False)
            made.append(Panel(question, remarks, draw))
    return made
