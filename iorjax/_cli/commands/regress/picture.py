"""The picture of ``iorjax regress``: the ratios, and a check of the model by thirds of the risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from iorjax._cli import analysis, library
from iorjax._cli.commands.regress.results import Coefficient, Regressed
from iorjax._cli.flags import RegressFlags
from iorjax._cli.source import Loaded
from iorjax._cli.text import percent, printable
from iorjax._drawing import thinned
from iorjax._files import Group
from iorjax._messages import NotAnalysable
from iorjax.plot._figures import Panel
from iorjax.plot._figures.curves import DrawnCurves
from iorjax.plot._figures.regression import Ratio, RiskGroup, check_panel, label_of, ratios_panel

_MOST_FAILURES = 240
"""The curves have a point for at most so many of the failures."""
_RISKS = {
    1: ["all"],
    2: ["lower risk", "higher risk"],
    3: ["lowest risk", "middle risk", "highest risk"],
}


def _ratio(one: Coefficient) -> Ratio:
    name = printable(one.covariate.name)
    if compared := one.compared():
        label = label_of("{}: {} against {}", name, *compared)
    else:
        label = label_of("{}, per {}", name, one.step_in_words())
    return Ratio(label, *one.over_step, one.ratio_in_words())


def _watched(group: Group, start: float | None) -> "library.Watched":
    """All that is known of the group's units, with the defaults filled in."""
    ones = np.ones(len(group.times))
    entry = -np.inf * ones if group.entry is None else group.entry
    return library.Watched(
        group.covariates,
        group.strata,
        entry if start is None else np.maximum(entry, start),
        after=group.times if group.after is None else np.fmin(group.after, group.times),
        times=group.times,
        failed=ones > 0 if group.event is None else group.event,
        counts=ones if group.counts is None else group.counts,
    )


def _thirds(risks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which third of the units each risk is in, as nearly as equal risks allow."""
    # Rounding errors must not part two units that are alike.
    distinct, ranks = np.unique(risks.round(10), return_inverse=True)
    if len(distinct) <= 3:
        return ranks
    sizes = np.bincount(ranks, counts)
    thirds = (3 * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)
    return np.unique(thirds, return_inverse=True)[1][ranks]


def _name(risk: str, part: Group) -> str:
    """A group's rank, and the value of the covariate if there is only one of each."""
    (name, values), *others = part.covariates.items()
    if others or (values != values[0]).any():
        return risk
    value = values[0] if isinstance(values[0], str) else f"{values[0]:g}"
    return printable(f"{risk} ({name} = {value})")


def _drawn_failures(units: "library.Watched") -> np.ndarray:
    """Failures that are so close together that few of the units at risk leave between two."""
    failures = np.unique(units.times[units.failed])
    if len(failures) <= _MOST_FAILURES:
        return failures
    # Half are evenly chosen. The others follow the units that are left, which dwindle at the end.
    left = np.geomspace(1, len(units.times), _MOST_FAILURES // 2).astype(int)
    late = np.searchsorted(failures, np.sort(units.times)[-left]).clip(max=len(failures) - 1)
    return np.union1d(thinned(failures, _MOST_FAILURES // 2), failures[late])


def _risk_groups(flags: RegressFlags, result: Regressed, notes: list[str]) -> list[RiskGroup]:
    """The observed and the predicted share failed, in each third of the risk."""
    group, found, _ = result
    group = group.rows(group.times > _watched(group, flags.start).entry)
    units = _watched(group, flags.start)
    thirds = _thirds(found.log_risk(group.covariates), units.counts)

    # A baseline of any shape rises at the recorded ages, so the observed curve must too.
    in_steps = found.family is None and group.after is None
    options: dict[str, Any] = {"on_axis": True, "few_failures": True}
    if in_steps:
        options |= {"ties": "keep", "rounding": None, "step": None}
    any_class = library.NAMED["ior"]
    names = _RISKS[thirds.max() + 1]
    samples = {}
    for k, name in enumerate(names):
        try:
            samples[k] = analysis.prepared(flags, group.rows(thirds == k), any_class, **options)
        except NotAnalysable as error:
            notes.append(f"the picture leaves out the units of {name}, for {error.reason}")

    failures = _drawn_failures(units)
    ends = [(sample.first_age, units.times[thirds == k].max()) for k, sample in samples.items()]
    ages = np.union1d(failures, ends)
    ages = np.r_[ages[0] - np.ptp(ages) - 1, ages]  # a unit may fail at the very first age
    losses = library.expected_losses(found, units, thirds, ages)
    drawn = []
    for (k, sample), (start, end) in zip(samples.items(), ends, strict=True):
        part = group.rows(thirds == k)
        own = (ages[1:] >= start) & (ages[1:] <= end)
        lost = losses[k, own]
        size = analysis.size_in_words(part, sample.n, sample.n_failures)
        if sample.start:
            lost[0] = 0
            size += f", given survival to age {sample.start:g}"
        times = ages[1:][own]
        observed = sample.estimate().ecdf(times) if sample.n_failures else np.zeros(len(times))
        table = {"time": times, "ecdf": observed, "cdf": 1 - np.cumprod(1 - lost)}
        # The very first failure of many would stretch a logarithmic axis over empty decades.
        shown = failures[len(failures) // 100 :]
        curves = DrawnCurves(_name(names[k], part), size, table, shown, np.empty(0))
        drawn.append(RiskGroup(curves, in_steps))
    return drawn


def _check(lead: list[str], groups: Sequence[RiskGroup]) -> Panel:
    remarks = [
        *lead,
        "The units are grouped by their predicted risk. Where the model is right, each observed "
        "line follows its pale one, except at ages that few units reach.",
    ]
    if any(np.isnan(group.curves.table["cdf"][:-1]).any() for group in groups):
        remarks.append("Nothing is predicted past an age with no unit at risk; see --start.")
    return check_panel(remarks, groups)


def draw(
    flags: RegressFlags, data: Loaded, title: str, results: Sequence[Regressed], notes: list[str]
) -> None:
    panels = []
    for result in results:
        group, found, coefficients = result
        which = [] if group.name is None else [f"Group {printable(group.name)}."]
        size = analysis.size_in_words(group, found.n, found.n_failures)
        remarks = [*which, f"{data.caption(by_group=False)}: {size}", title]
        ratios = [_ratio(one) for one in coefficients]
        kind = library.ratio_name(found.model)
        panels.append(ratios_panel(remarks, ratios, kind, percent(flags.confidence)))
        if groups := _risk_groups(flags, result, notes):
            panels.append(_check(which, groups))
    analysis.draw(data, panels, notes)
