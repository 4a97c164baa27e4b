"""The panels of ``iorjax test`` and ``iorjax classify``."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes

from iorjax import _host as library
from iorjax import plot
from iorjax.numpy import Family, TailIndexBound, TestResult, Violations
from iorjax.plot import _style as style
from iorjax.plot._figures import Panel
from iorjax.plot._shading import take_lane
from iorjax.plot._style import FALLS, FIT, RISES

_QUESTIONS = {
    "share": "How near is the class to the data?",
    "ttt": "Does the total time on test bend one way?",
    "null": "Could chance give such evidence?",
    "xi": "Which classes do the data allow?",
}
_LANE_HEIGHT = 0.025
"""The height of a row of bars above the curves, as a share of the panel's."""


class Finding(NamedTuple):
    """One group's data, and what the tests found in them."""

    name: str
    size: str
    caption: str
    """For a panel that shows this group alone."""
    times: np.ndarray
    options: Mapping[str, Any]
    """The other arguments that describe it to `plot.ttt` and `plot.cdf`."""
    sample: library.OneSample
    """The same data, prepared in the family whose rate is drawn."""
    answer: str
    """The answer to the question of the main panel."""
    violations: list[Violations]
    fitted: Family
    """The class whose estimate to draw."""
    result: TestResult | TailIndexBound | None
    """The deciding test of ``test``, or the bound on ξ of ``classify``."""


def _ranges(finding: Finding) -> np.ndarray:
    """Every range of age in which a class fails, as rows of (low, high). There may be none."""
    intervals = [found.intervals for found in finding.violations]
    return np.concatenate([np.empty((0, 2)), *intervals])


def _draw_steps(ax: Axes, rates: library.Rates, colour: str, label: str, *, bounds: bool) -> None:
    left, _ = ax.get_xlim()
    edges = np.maximum(rates.edges, left)  # a logarithmic axis cannot show age 0
    ax.stairs(rates.rate, edges, baseline=None, color=colour, lw=1.8, label=label, zorder=3)
    if bounds:
        # The shading needs a value at every edge, so the last one is repeated.
        low = np.append(rates.low, rates.low[-1])
        high = np.append(rates.high, rates.high[-1])
        label = "approximate 95% bounds, for each step alone"
        ax.fill_between(edges, low, high, step="post", color=colour, alpha=0.13, lw=0, label=label)


def _draw_bars(ax: Axes, found: Violations, first_lane: int, group_colour: str | None) -> int:
    """Draw a bar for each range, in lanes from the top down, and return how many lanes they take.

    A group that is alone has no `group_colour`. Its ranges are coloured by direction, and shaded.
    """
    if found.test.family.increasing:
        colour = FALLS
        line = "v-"
        label = "it falls somewhere in here"
    else:
        colour = RISES
        line = "^-"
        label = "it rises somewhere in here"
    lane_ends: list[float] = []  # where the last bar in each lane ends
    for low, high in np.clip(found.intervals, *ax.get_xlim()):
        lane = take_lane(lane_ends, low, high)
        height = 0.98 - _LANE_HEIGHT * (first_lane + lane)
        ax.plot(
            [low, high],
            [height, height],
            line,
            transform=ax.get_xaxis_transform(),
            clip_on=False,
            color=group_colour or colour,
            ms=4,
            label=label,
        )
        if group_colour is None:
            ax.axvspan(low, high, color=colour, alpha=0.08, lw=0, zorder=0)
    return len(lane_ends)


def _mark_ranges(ax: Axes, findings: Sequence[Finding]) -> None:
    """Mark the ranges in which a class fails, in a margin above the curves."""
    lanes = 0
    for finding, colour in zip(findings, style.COLOURS, strict=False):
        group_colour = None if len(findings) == 1 else colour
        for found in finding.violations:
            lanes += _draw_bars(ax, found, lanes, group_colour)
    # Stretch the logarithmic axis upwards, until the curves lie below the bars.
    share_for_curves = max(1 - _LANE_HEIGHT * lanes, 0.4)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom * (top / bottom) ** (1 / share_for_curves))


def _rate_name(family: Family) -> str:
    if family.xi == 0:
        return "risk of failure"
    return library.describe(family).rate.removeprefix("the ")


def _draw_rates(findings: Sequence[Finding], family: Family, unit: str | None, ax: Axes) -> None:
    """The main panel: each group's observed rate, and where it moves against a class."""
    all_rates = []
    failures = []
    for finding in findings:
        sample = finding.sample
        all_rates.append(sample.rates(_ranges(finding)))
        failures.append(sample.first_age + sample.failures())
    edges = np.concatenate([rates.edges for rates in all_rates])
    style.age_axis(ax, edges.min(), edges.max(), failures)
    if len(findings) == 1:
        rates = all_rates[0]
        _draw_steps(ax, rates, FIT, "observed", bounds=True)
        shown = [rates.low, rates.high]
    else:
        for finding, rates, colour in zip(findings, all_rates, style.COLOURS, strict=False):
            # The space keeps Matplotlib from hiding a name that starts with an underscore.
            label = f" {finding.name} ({finding.size}). {finding.answer}"
            _draw_steps(ax, rates, colour, label, bounds=False)
        shown = [rates.rate for rates in all_rates]
    style.rate_axis(ax, _rate_name(family) + style.per(unit), np.concatenate(shown))
    _mark_ranges(ax, findings)


def _library_plot(kind: str, finding: Finding, family: Family) -> Callable[..., Axes]:
    """The function of `iorjax.plot` that draws this kind of panel, given all but its ``ax``."""
    if kind == "null":
        return partial(plot.null, finding.result)
    if kind == "xi":
        return partial(plot.tail_index_bound, cast(TailIndexBound, finding.result))
    times = finding.times
    options: dict[str, Any] = dict(finding.options) | {"violations": finding.violations}
    if kind == "ttt":
        return partial(plot.ttt, times, family=family, **options)
    return partial(plot.cdf, times, family=finding.fitted, **options)


def panels(
    kinds: Sequence[str] | None,
    question: str,
    caption: str,
    findings: Sequence[Finding],
    family: Family,
    unit: str | None,
) -> list[Panel]:
    """The panels of these kinds, or else that of the rate.

    All groups share the panel of the rate, which answers `question`. Any other kind is drawn once
    for each group.
    """
    made = []
    for kind in kinds or ["rate"]:
        if kind == "rate":
            # Several groups have their answers in the legend.
            remarks = [findings[0].answer, caption] if len(findings) == 1 else [caption]
            made.append(Panel(question, remarks, partial(_draw_rates, findings, family, unit)))
        else:
            for finding in findings:
                draw = _library_plot(kind, finding, family)
                made.append(Panel(_QUESTIONS[kind], [finding.caption], draw))
    return made
