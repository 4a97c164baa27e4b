"""The panels of ``iorjax fit``. They draw the columns of its table, for all groups together."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from iorjax._cli.analysis import Fields
from iorjax._cli.figures import Panel, about_class, about_data, size_of, style
from iorjax._cli.output import printable
from iorjax._cli.verdicts import outwards
from iorjax._colours import DATA, FIT, MARK

_MOST_BOUNDED = 4
"""With more groups, their bounds would hide everything."""
_WIDEST = 100
"""Bounds on a rate that are further apart than this factor say next to nothing."""
_RATES = {
    "hazard": ("hazard", "How does the risk of failure change with age?", "risk of failure"),
    "odds-rate": ("odds_rate", "How fast do the odds of failure grow?", "growth of the odds"),
    "density": ("pdf", "At what ages do most units fail?", "share of all units that fails"),
}
_WEIBULL_TICKS = [10.0**-k for k in range(9, 1, -1)] + [0.03, 0.1, 0.3, 0.632, 0.9, 0.99]
Scale = Callable[[np.ndarray], np.ndarray]


class Curves(NamedTuple):
    """One group."""

    fields: Fields
    """As JSON has them."""
    table: dict[str, np.ndarray]
    """The table of ``fit``, at ages close enough together to draw."""
    failures: np.ndarray
    censored: np.ndarray
    """The ages of some of those."""
    lives: list[Fields]
    trusted: bool
    """Whether its class is not rejected."""


def _coloured(groups: Sequence[Curves]) -> Iterator[tuple[Curves, str, str]]:
    """Each group, with the colours of what assumes no class and of what does."""
    if len(groups) == 1:
        yield groups[0], DATA, FIT
    else:
        yield from zip(groups, style.COLOURS, style.COLOURS, strict=False)


def _name_groups(ax: Axes, groups: Sequence[Curves]) -> None:
    for group, colour, _ in _coloured(groups) if len(groups) > 1 else ():
        # The space keeps Matplotlib from hiding a name that starts with an underscore.
        label = f" {printable(group.fields['group'])}: {size_of(group.fields)}"
        ax.plot([], [], color=colour, lw=4, label=label)


def _age_axis(ax: Axes, groups: Sequence[Curves], log: bool = False) -> None:
    ages = np.concatenate([group.table["time"] for group in groups])
    style.age_axis(ax, ages.min(), ages.max(), [group.failures for group in groups], log)


def _life_text(group: Curves, life: Fields, name: str) -> str:
    def least(key: str) -> str:
        return style.number(float(outwards(life[key], np.inf)[0]))

    lines = [life["name"]]
    if not np.isnan(age := life["observed"]):
        lines[0] += f": {style.number(float(f'{age:.4g}'))} observed"
    if "free_low" in life:
        lines.append(f"  at least {least('free_low')}")
        lines += [f"  or {least('low')} if {name}"] if group.trusted else []
    return "\n".join(lines)


def _mark_lives(ax: Axes, groups: Sequence[Curves], name: str, scale: Scale) -> None:
    """A line across at each share, with its life in the margin, where it covers no curve."""
    bottom, top = ax.get_ylim()
    free = -0.08
    alone = len(groups) == 1
    for i, life in sorted(enumerate(groups[0].lives), key=lambda pair: pair[1]["failed"]):
        level = float(scale(np.array(life["failed"])))
        if not bottom <= level <= top:
            continue
        ax.axhline(level, color=style.GUIDE, lw=0.6, ls=":", zorder=0)
        for group, colour, _ in _coloured(groups):
            if not np.isnan(age := group.lives[i]["observed"]):
                dot: Fields = {"color": MARK if alone else colour, "mec": "white", "zorder": 5}
                ax.plot(age, level, "o", label="observed life (B10: 10% failed)", **dot)
        text = _life_text(groups[0], life, name) if alone else life["name"]
        height = 0.055 * (text.count("\n") + 1.2)
        place = (level - bottom) / (top - bottom)
        place = max(place, free + height / 2)
        ax.text(1.015, place, text, transform=ax.transAxes, va="center", fontsize=9)
        free = place + height / 2


def _linear_scale(ax: Axes, shares: np.ndarray, bounds: np.ndarray) -> Scale:
    most = shares.max()
    if len(bounds):  # which may leap to 100% at the very end, and would flatten everything else
        most = min(bounds.max(), 4 * max(most, np.quantile(bounds, 0.8)))
    ax.set_ylim(0, min(1.05 * most, 1.02) or 1)
    ax.yaxis.set_major_formatter(style.percentage)
    return np.asarray


def _weibull_scale(ax: Axes, shares: np.ndarray, bounds: np.ndarray) -> Scale:
    """log(−log(1 − F)), against which a Weibull's log age is a straight line."""

    def scale(share: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-np.clip(share, 1e-15, 1 - 1e-15)))

    inside = shares[(shares > 0) & (shares < 1)]
    shown = scale(inside if len(inside) else np.append(bounds[bounds > 0], 0.5))
    ax.set_ylim(shown.min() - 1.5, shown.max() + 1.2)
    labels = [style.percentage(share) for share in _WEIBULL_TICKS]
    ax.yaxis.set_major_locator(ticker.FixedLocator(scale(np.array(_WEIBULL_TICKS)).tolist()))
    ax.yaxis.set_major_formatter(ticker.FixedFormatter(labels))
    ax.grid(color="0.92", lw=0.6)
    ax.set_axisbelow(True)
    return scale


class _Pen(NamedTuple):
    """How the shares of one group are drawn."""

    own: str
    assumed: str
    """The colours of what assumes no class, and of what does."""
    name: str
    """The class's."""
    level: str
    """Of the bounds, or nothing if they are left out."""

    def draw(self, ax: Axes, group: Curves, scale: Scale) -> None:
        ages = group.table["time"]
        alone = self.own != self.assumed
        shares = {name: scale(values) for name, values in group.table.items() if "cdf" in name}
        ax.step(ages, shares["ecdf"], where="post", color=self.own, zorder=4, label="observed")
        if self.level:
            bounds = shares["ecdf_low"], shares["ecdf_high"]
            label = f"{self.level} bounds with no assumption"
            ax.fill_between(ages, *bounds, color=self.own, alpha=0.12, lw=0, label=label)
        if len(group.censored):
            marks = group.censored, np.interp(group.censored, ages, shares["ecdf"])
            ax.plot(*marks, "|", color=self.own, mew=0.7, label="still running")
        if group.trusted and len(group.failures):
            line = "-" if alone else "--"
            label = f"estimate if {self.name} holds"
            ax.plot(ages, shares["cdf"], line, color=self.assumed, lw=1 + alone / 2, label=label)
        if group.trusted and self.level:
            bounds = shares["cdf_low"], shares["cdf_high"]
            label = f"{self.level} bounds if {self.name} holds"
            if alone:
                ax.fill_between(ages, *bounds, color=self.assumed, alpha=0.2, lw=0, label=label)
            else:  # two shades for each group could not be told apart
                ax.plot(ages, np.transpose(bounds), ":", color=self.own, lw=0.9, label=label)


def _share(groups: Sequence[Curves], name: str, level: str, weibull: bool, ax: Axes) -> None:
    def column(key: str) -> np.ndarray:
        values = np.concatenate([group.table[key] for group in groups])
        return values[~np.isnan(values)]

    level = level if len(groups) <= _MOST_BOUNDED else ""
    _age_axis(ax, groups, log=weibull)
    bounds = column("ecdf_high") if level else np.empty(0)
    scale = (_weibull_scale if weibull else _linear_scale)(ax, column("ecdf"), bounds)
    ax.set_ylabel("share failed" + ", on the Weibull scale" * weibull)
    _name_groups(ax, groups)
    for group, own, assumed in _coloured(groups):
        _Pen(own, assumed, name, level).draw(ax, group, scale)
    _mark_lives(ax, groups, name, scale)
    if weibull:  # a guide to the eye, through the corner at the top right
        ages = np.array(ax.get_xlim())
        line = ax.get_ylim()[1] + np.log(ages / ages[1])
        ax.plot(ages, line, "-.", color=style.GUIDE, lw=0.9, label="slope of a constant risk")


def _rate(groups: Sequence[Curves], key: str, label: str, name: str, level: str, ax: Axes) -> None:
    _age_axis(ax, groups)
    _name_groups(ax, groups)
    drawn = [np.empty(0)]
    bounded = f"{key}_low" in groups[0].table
    for group, _, colour in _coloured(groups):
        ages = group.table["time"]
        rate = group.table[key]
        shown = group.trusted & (rate > 0) & (rate < np.inf) & (ages >= ax.get_xlim()[0])
        if bounded:
            low = group.table[f"{key}_low"]
            high = group.table[f"{key}_high"]
            shown &= (low > 0) & (high <= _WIDEST * low) & (high < np.inf)
            if len(groups) <= _MOST_BOUNDED:
                ax.fill_between(
                    ages,
                    low,
                    high,
                    where=shown,
                    color=colour,
                    alpha=0.17,
                    lw=0,
                    label=f"{level} bounds if {name} holds",
                )
                drawn += [low[shown], high[shown]]
        ax.plot(
            ages, np.where(shown, rate, np.nan), color=colour, label=f"estimate if {name} holds"
        )
        drawn.append(rate[shown])
    style.rate_axis(ax, label, values := np.concatenate(drawn))
    if not len(values):
        ax.text(
            0.5, 0.5, "These data say too little of this rate.", ha="center", transform=ax.transAxes
        )
        ax.tick_params(which="both", left=False, labelleft=False)


def panels(
    arguments: Namespace, groups: Sequence[Curves], name: str, unit: str | None
) -> Iterator[Panel]:
    """Those that the flags ask for. `name` is the class's."""
    level = "" if arguments.confidence is None else f"{100 * arguments.confidence:.12g}%"
    remarks = [". ".join([about_data(arguments, [g.fields for g in groups]), *about_class(name)])]
    failing = [g.fields["group"] for g in groups if not g.trusted]
    if failing:
        where = f" {printable(', '.join(failing))}" if len(groups) > 1 else " these data"
        remarks.append(f"{name} does not fit{where}, so what rests on it is left out.")
    if level and len(groups) > _MOST_BOUNDED:
        remarks.append(
            f"Bounds are drawn for up to {_MOST_BOUNDED} groups. The table has them all."
        )
    for kind in arguments.panels or ["share"]:
        if kind in _RATES:
            key, question, label = _RATES[kind]
            limit = f"Drawn only where its bounds are within a factor of {_WIDEST}."
            limit = (
                limit if level and key != "pdf" else "It has no bounds here, and may be far out."
            )
            draw = partial(_rate, groups, key, label + style.per(unit), name, level)
            yield Panel(question, [*remarks, limit], draw)
        elif kind == "weibull":
            question = "Do the observed steps follow a straight line?"
            reading = (
                "A Weibull would. Steeper than the guide line is wear-out; flatter, early failures."
            )
            yield Panel(question, [*remarks, reading], partial(_share, groups, name, level, True))
        else:
            question = "What share has failed by each age?"
            yield Panel(question, remarks, partial(_share, groups, name, level, False))
