"""The figure of ``iorjax compare``: each group's curve, above its numbers at risk."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from iorjax import _host as library
from iorjax._cli import analysis, figures
from iorjax._cli.analysis import Fields
from iorjax._cli.figures import style
from iorjax._cli.figures.groups import Curves, coloured, name_groups, set_age_axis
from iorjax._cli.figures.shares import draw_observed
from iorjax._drawing import just_before, thinned
from iorjax._files import Contents, Group

_ROW = 0.055
"""The height of a row of numbers at risk, as a share of the usual panel's."""


def _curves(arguments: Namespace, group: Group, fields: Fields, start: float) -> Curves:
    """A group's Kaplan–Meier curve, from the start on. A cell's failures are shown at its end."""
    failed = np.ones(len(group.times), bool) if group.event is None else group.event
    later = group.times > start
    failures = thinned(np.unique(group.times[failed & later]), 1000)
    ages = np.unique(np.r_[start, just_before(failures), failures, group.times.max()].clip(start))
    shares = np.zeros(len(ages))
    if len(failures):
        exact = {"ties": "keep", "after": None, "rounding": None, "step": None}
        if start or group.entry is not None:
            exact["start"] = start  # type: ignore[assignment]
        sample = analysis.prepared(
            arguments, group, library.NAMED["ior"], on_axis=True, few_failures=True, **exact
        )
        shares = sample.estimate().ecdf(ages)
    censored = thinned(np.unique(group.times[~failed & later]), 150)
    table = {"time": ages, "ecdf": shares}
    return Curves(fields | {"start": 0}, table, failures, censored, lives=[], trusted=False)


def _at_risk(group: Group, age: float) -> int:
    """How many of a group's units have entered by an age, and have not left before it."""
    there = group.times >= age
    if group.entry is not None:
        there &= group.entry <= age
    return int(there.sum() if group.counts is None else group.counts[there].sum())


def _draw(groups: Sequence[Group], curves: Sequence[Curves], up_to: float, ax: Axes) -> None:
    set_age_axis(ax, curves)
    name_groups(ax, curves)
    for one, colours in coloured(curves):
        draw_observed(ax, one, colours.observed, "", np.asarray, label=None)

    # The numbers at risk stand under the curves, in rows below 0%.
    top = min(1.05 * max(np.nanmax(one.table["ecdf"]) for one in curves), 1.02) or 1
    row = _ROW * top / max(1 - _ROW * (len(groups) + 2), 0.6)
    ax.set(ylim=(-row * (len(groups) + 1.8), top), ylabel="share failed")
    shares = ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top)
    ax.set_yticks([share for share in shares if 0 <= share <= top])
    ax.yaxis.set_major_formatter(style.percentage)
    ax.vlines(up_to, 0, top, color=style.GUIDE, lw=0.8, ls=":", label="where the mean lives stop")
    ax.axhline(0, color="black", lw=0.8, zorder=1)
    left, right = ax.get_xlim()
    write = partial(ax.text, fontsize=8, va="center")
    write(
        0.005,
        -row,
        f"{analysis.noun_of(groups[0].repeated_ids)}s at risk",
        transform=ax.get_yaxis_transform(),
    )
    for place, (group, (_, colours)) in enumerate(zip(groups, coloured(curves), strict=True)):
        for age in ax.get_xticks():
            if left <= age <= right:
                across = ax.transAxes.inverted().transform(ax.transData.transform((age, 0)))[0]
                side = "left" if across < 0.04 else "right" if across > 0.96 else "center"
                text = f" {_at_risk(group, age):,} "
                write(age, -row * (place + 2), text, color=colours.observed, ha=side)


def write(
    arguments: Namespace, data: Contents, groups: list[Group], document: Fields, notes: list[str]
) -> None:
    """Draw the comparison that this JSON `document` describes."""
    results = document["results"]
    start = float(document["start"])
    curves = [_curves(arguments, *pair, start) for pair in zip(groups, results, strict=True)]
    about = figures.about_data(arguments, results)
    if start:
        about += f", given survival to age {start:g}"
    draw = partial(_draw, groups, curves, document["up_to"])
    height = 1 + _ROW * len(groups)
    panel = figures.Panel("Which group lasts longer?", [document["verdict"], about], draw, height)
    figures.write(arguments, [panel], notes, data)
