"""The panels of ``iorjax test`` and ``iorjax classify``."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from iorjax import _interface as library
from iorjax import plot
from iorjax._cli import analysis
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.figures import Panel, about_class, about_data, size_of, style
from iorjax._cli.output import printable
from iorjax._colours import FALLS, FIT, RISES
from iorjax.numpy import Family, TailIndexBound, TestResult, Violations

_QUESTIONS = {
    "share": "How near is the class to the data?",
    "ttt": "Does the total time on test bend one way?",
    "null": "Could chance give such evidence?",
    "xi": "Which classes do the data allow?",
}


class Finding(NamedTuple):
    """What the tests found in one group."""

    analysis: Analysis
    answer: str
    """To the question of the main panel."""
    violations: list[Violations]
    fitted: Family
    """The class whose estimate to draw."""
    result: TestResult | TailIndexBound


def _ranges(finding: Finding) -> np.ndarray:
    return np.concatenate([np.empty((0, 2)), *(found.intervals for found in finding.violations)])


def _steps(ax: Axes, rates: library.Rates, colour: str, label: str, margins: bool) -> None:
    edges = np.maximum(rates.edges, ax.get_xlim()[0])
    ax.stairs(rates.rate, edges, baseline=None, color=colour, lw=1.8, label=label, zorder=3)
    if margins:
        low, high = (np.append(a, a[-1]) for a in (rates.low, rates.high))
        shade: Fields = {"step": "post", "color": colour, "alpha": 0.13, "lw": 0}
        ax.fill_between(
            edges, low, high, label="approximate 95% bounds, for each step alone", **shade
        )


def _mark_ranges(ax: Axes, findings: Sequence[Finding]) -> None:
    """A bar for each range, in a margin above the curves. One group's ranges are shaded too."""
    single = len(findings) == 1
    lanes = 0
    for finding, own in zip(findings, style.COLOURS, strict=False):
        for found in finding.violations:
            ends: list[float] = []  # of the last bar in each lane
            falls = found.test.family.increasing
            colour, arrow = (FALLS, "v") if falls else (RISES, "^")
            label = f"it {'falls' if falls else 'rises'} somewhere in here"
            for low, high in np.clip(found.intervals, *ax.get_xlim()):
                lane = next((i for i, end in enumerate(ends) if end < low), len(ends))
                ends[lane : lane + 1] = [high]
                height = [0.98 - 0.025 * (lanes + lane)] * 2
                bar: Fields = {"color": colour if single else own, "ms": 4, "label": label}
                place: Fields = {"transform": ax.get_xaxis_transform(), "clip_on": False}
                ax.plot([low, high], height, f"{arrow}-", **place, **bar)
                if single:
                    ax.axvspan(low, high, color=colour, alpha=0.08, lw=0, zorder=0)
            lanes += len(ends)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom * (top / bottom) ** (1 / max(1 - 0.025 * lanes, 0.4)))


def _rate(
    arguments: Namespace, findings: Sequence[Finding], family: Family, unit: str | None, ax: Axes
) -> None:
    samples = [analysis.prepared(arguments, f.analysis.group, family) for f in findings]
    rates = [own.rates(_ranges(f)) for own, f in zip(samples, findings, strict=True)]
    edges = np.concatenate([own.edges for own in rates])
    single = len(findings) == 1
    failures = [own.first_age + own.failures() for own in samples]
    style.age_axis(ax, edges.min(), edges.max(), failures)
    for finding, own, colour in zip(findings, rates, style.COLOURS, strict=False):
        fields = finding.analysis.fields
        label = f" {printable(str(fields['group']))} ({size_of(fields)}). {finding.answer}"
        _steps(ax, own, FIT if single else colour, "observed" if single else label, single)
    shown = [rates[0].low, rates[0].high] if single else [own.rate for own in rates]
    name = (
        "risk of failure" if family.xi == 0 else library.describe(family).rate.removeprefix("the ")
    )
    style.rate_axis(ax, name + style.per(unit), np.concatenate(shown))
    _mark_ranges(ax, findings)


def _other(
    arguments: Namespace, kind: str, finding: Finding, family: Family
) -> Callable[..., Axes]:
    """One of `iorjax.plot`, for one group."""
    if kind in ("null", "xi"):
        return partial(plot.null if kind == "null" else plot.tail_index_bound, finding.result)  # type: ignore[arg-type]
    group = finding.analysis.group
    options: Fields = analysis.sample_options(arguments, group) | {"violations": finding.violations}
    if kind == "ttt":
        return partial(plot.ttt, group.times, family=family, **options)
    return partial(plot.cdf, group.times, family=finding.fitted, **options)


def panels(
    arguments: Namespace,
    question: str,
    findings: Sequence[Finding],
    family: Family,
    unit: str | None,
) -> Iterator[Panel]:
    """Those that the flags ask for. The first shows the family's rate for all groups at once."""
    for kind in arguments.panels or ["rate"]:
        for shown in [findings] if kind == "rate" else [[finding] for finding in findings]:
            data = about_data(arguments, [finding.analysis.fields for finding in shown])
            named = (
                about_class(library.describe(family).name) if arguments.command == "test" else []
            )
            remarks = [". ".join([data, *named])]
            if kind == "rate":
                answer = [shown[0].answer] if len(shown) == 1 else []
                yield Panel(
                    question, answer + remarks, partial(_rate, arguments, shown, family, unit)
                )
            else:
                yield Panel(_QUESTIONS[kind], remarks, _other(arguments, kind, shown[0], family))
