"""The panels of ``iorjax fit`` that show the share failed, on a linear or a Weibull scale."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from iorjax._cli.analysis import Fields
from iorjax._cli.figures import style
from iorjax._cli.figures.groups import (
    MOST_BOUNDED,
    Colours,
    Curves,
    coloured,
    name_groups,
    set_age_axis,
)
from iorjax._cli.verdicts import outwards
from iorjax._colours import MARK

_WEIBULL_TICKS = [10.0**-k for k in range(9, 1, -1)] + [0.03, 0.1, 0.3, 0.632, 0.9, 0.99]
Scale = Callable[[np.ndarray], np.ndarray]
"""Turns shares into heights on the vertical axis."""


def _rounded_down(bound: float) -> str:
    low, _ = outwards(bound, np.inf)
    return style.number(float(low))


def _life_text(group: Curves, life: Fields, class_name: str) -> str:
    """A life's name, observed age and lower bounds, on up to three lines."""
    text = life["name"]
    age = life["observed"]
    if not np.isnan(age):
        rounded = float(f"{age:.4g}")
        text += f": {style.number(rounded)} observed"
    if "free_low" in life:
        text += f"\n  at least {_rounded_down(life['free_low'])}"
        if group.trusted:
            text += f"\n  or {_rounded_down(life['low'])} if {class_name}"
    return text


def _mark_lives(ax: Axes, groups: Sequence[Curves], class_name: str, scale: Scale) -> None:
    """Draw a line across at each life's share, with its text in the margin, clear of the curves."""
    bottom, top = ax.get_ylim()
    alone = len(groups) == 1
    lives = groups[0].lives  # every group has the same shares
    from_the_bottom = sorted(range(len(lives)), key=lambda i: lives[i]["failed"])
    free_from = -0.08  # where the margin is still empty, as a share of the panel's height
    for i in from_the_bottom:
        life = lives[i]
        level = float(scale(np.array(life["failed"])))
        if not bottom <= level <= top:
            continue
        ax.axhline(level, color=style.GUIDE, lw=0.6, ls=":", zorder=0)
        for group, colours in coloured(groups):
            age = group.lives[i]["observed"]
            if not np.isnan(age):
                colour = MARK if alone else colours.observed
                label = "observed life (B10: 10% failed)"
                ax.plot(age, level, "o", color=colour, mec="white", zorder=5, label=label)
        text = _life_text(groups[0], life, class_name) if alone else life["name"]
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


def draw_observed(
    ax: Axes, group: Curves, colour: str, level: str, scale: Scale, label: str | None = "observed"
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


def _draw_assumed(
    ax: Axes, group: Curves, colours: Colours, class_name: str, level: str, scale: Scale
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


def _known_values(groups: Sequence[Curves], column: str) -> np.ndarray:
    """One column of all the groups' tables, without its NaNs."""
    values = np.concatenate([group.table[column] for group in groups])
    return values[~np.isnan(values)]


def draw_shares(
    groups: Sequence[Curves], class_name: str, level: str, *, weibull: bool, ax: Axes
) -> None:
    """Draw the share failed. `level` is that of the bounds, such as "95%", or empty for none."""
    if len(groups) > MOST_BOUNDED:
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
