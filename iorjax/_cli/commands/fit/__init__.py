"""``iorjax fit``. This fits each group, `tables` reads off numbers, and `report` writes them."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import iorjax
from iorjax import _host as library
from iorjax._cli import analysis, output, settings, testing
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.arguments import UsageError
from iorjax._cli.commands.fit import report, tables
from iorjax._drawing import just_before, thinned
from iorjax._files import Contents, Group
from iorjax._messages import NotAnalysable

if TYPE_CHECKING:
    from iorjax._cli.figures.groups import Curves

_LIVES = (1.0, 10.0, 50.0)
"""The percentages failed whose ages are reported, unless ``--lives`` names others."""
_SHOWN = 10_000
"""The most rows in a table that is meant to be read, unless ``--at`` asks for more."""


class _Details(NamedTuple):
    """What the report and the picture need of one group, besides its JSON fields."""

    table: Fields
    fit: tables.Fit


def _common_start(arguments: Namespace, data: Contents) -> float | None:
    """With late entry, the first age at which every group has enough units at risk."""
    if arguments.start is not None or arguments.reading.entry is None or arguments.origin == "min":
        return arguments.start
    starts = [
        library.earliest_start(group.times, **analysis.sample_options(arguments, group))
        for group in data.groups
        if len(group.times)
    ]
    return max((age for age in starts if age < np.inf), default=None)


def _default_times(group: Group, sample: "library.OneSample") -> np.ndarray:
    """The start and the failures, as the file has them: adding an origin back could round them."""
    any_failed = sample.n_failures > 0
    times = group.times
    if any_failed and group.event is not None:
        times = times[group.event]
    times = np.unique(times)
    ages = sample.elapsed(times)
    last = sample.failures()[-1] if any_failed else sample.span
    times = times[(ages > 0) & (ages <= last * (1 + 1e-9))]
    if not any_failed:  # nothing happens on the way, so the last age is enough
        times = times[-1:]
    return np.union1d([sample.first_age], times)


def _class_test(
    arguments: Namespace, group: Group, family: "iorjax.Family", simulator: "library.Simulator"
) -> Fields:
    """The result of the test on which `iorjax test` would rest its verdict, if one can be run."""
    try:
        sample = analysis.prepared(arguments, group, family)
        name = testing.deciding(sample)
        pvalue = simulator.pvalue(sample, name)
    except NotAnalysable:
        return {"pvalue": None, "rejected": False}
    return {"pvalue": pvalue, "rejected": pvalue <= report.SIGNIFICANCE}


def _analyse(
    arguments: Namespace, family: "iorjax.Family", simulator: "library.Simulator", group: Group
) -> tuple[Fields, _Details]:
    bounded = arguments.confidence is not None
    prepared = partial(
        analysis.prepared, arguments, group, family, on_axis=True, few_failures=bounded
    )
    sample = prepared()
    method = sample.method(arguments.method)
    estimate = sample.estimate(method)
    observed = estimate
    if sample.ties_spread and not sample.edges_known:  # with no known edges, follow the records
        observed = prepared(ties="keep", step=None).estimate()
    fit = tables.Fit(sample, observed, estimate)
    notes = estimate.notes
    found: Fields = {"method": method}
    if arguments.smooth:
        smoothed = estimate.smooth(arguments.bandwidth, arguments.kernel, boundary="reflect")
        fit = fit._replace(curve=smoothed)
    if bounded:
        free_band = simulator.free_band(sample, arguments.confidence, arguments.pointwise)
        class_band = simulator.class_band(sample, arguments.confidence)
        fit = fit._replace(free_band=free_band, class_band=class_band)
        found |= _class_test(arguments, group, family, simulator)
        found["empty"] = class_band.empty
        notes += free_band.notes if found["rejected"] else class_band.notes
    if bounded or arguments.lives:
        found["lives"] = tables.lives(fit, arguments.lives or _LIVES)
        found["mean"] = tables.mean_life(fit)

    if arguments.at is not None:
        times = np.array(arguments.at)
    else:
        times = _default_times(group, sample)
        for_reading = output.chosen_format(arguments) == "table"
        if for_reading and len(times) > 1 and times[0] not in group.times:
            times = times[1:]  # nothing has happened at the start
        if for_reading and len(times) > _SHOWN:
            note = (
                f"The table shows {_SHOWN:,} of its {len(times):,} rows; --csv and --json give all."
            )
            notes += (note,)
            times = thinned(times, _SHOWN)
    fields = analysis.sample_fields(sample, notes) | found
    return fields, _Details(tables.table(fit, group.name, times), fit)


def _plotting_grid(failures: np.ndarray, span: float) -> np.ndarray:
    """Times from 0 to `span` that catch both sides of each failure, on a linear or a log axis."""
    first = failures[failures > 0].min(initial=span / 50) / 2
    linear = np.linspace(0, span, 600)
    logarithmic = np.geomspace(first, span, 400)
    grid = np.hstack([linear, logarithmic, failures, just_before(failures)])
    return np.unique(grid.clip(0, span))


def _censored_ages(group: Group, start: float, end: float) -> np.ndarray:
    """The distinct ages in (start, end] at which units are censored."""
    if group.event is None:
        return group.times[:0]
    ages = np.unique(group.times[~group.event])
    return ages[(ages > start) & (ages <= end)]


def _curves(arguments: Namespace, one: Analysis[_Details]) -> "Curves":
    """What the picture shows of one group. Its table is made anew, at ages fit for drawing."""
    from iorjax._cli.figures.groups import Curves

    fit = one.details.fit
    start = fit.sample.first_age
    span = fit.sample.span
    failure_ages = fit.observed.knots[1 : fit.sample.n_failures + 1]
    failures = thinned(failure_ages - start, 1000)
    ages = start + _plotting_grid(failures, span)
    censored = _censored_ages(one.group, start, start + span)
    return Curves(
        fields=one.fields,
        table=tables.table(fit, None, ages),
        failures=start + failures,
        censored=thinned(censored, 150),
        lives=tables.lives(fit, arguments.lives or _LIVES),
        trusted=not report.class_fails(one.fields),
        pointwise=arguments.pointwise,
    )


def _draw(
    arguments: Namespace,
    family: "iorjax.Family",
    data: Contents,
    done: list[Analysis[_Details]],
    notes: list[str],
) -> None:
    from iorjax._cli import figures
    from iorjax._cli.figures import lives

    groups = [_curves(arguments, one) for one in done]
    panels = lives.panels(arguments, groups, library.describe(family).name, data.unit)
    figures.write(arguments, list(panels), notes, data)


def run(arguments: Namespace, notes: list[str]) -> None:
    if arguments.pointwise and arguments.confidence is None:
        raise UsageError("--pointwise chooses a kind of bounds, so it needs --confidence")
    data = analysis.load(arguments, notes)
    family, _ = settings.family_of(arguments)
    simulator = library.Simulator(family, arguments.resamples, arguments.seed)
    if arguments.confidence is not None:  # the test of the class must be able to reject it
        library.check_resolution(report.SIGNIFICANCE, arguments.resamples)
    smooth = arguments.smooth or arguments.bandwidth is not None or arguments.kernel is not None
    kernel = arguments.kernel or "epanechnikov"
    start = _common_start(arguments, data)
    arguments = replace(arguments, smooth=smooth, kernel=kernel, start=start)

    analyse = partial(_analyse, arguments, family, simulator)
    done, skipped = analysis.each_group(arguments, data, analyse)
    if arguments.plot:
        _draw(arguments, family, data, done, notes)
    results = [one.fields for one in done]
    about = analysis.about(arguments, data, skipped, notes)
    about["n"] = sum(fields["n"] for fields in results)
    about["n_failures"] = sum(fields["n_failures"] for fields in results)
    if arguments.confidence is not None:
        about |= {
            "confidence": arguments.confidence,
            "pointwise": arguments.pointwise,
            "n_resamples": arguments.resamples,
            "seed": simulator.seed,
        }
    about |= {"family": settings.family_fields(family), "results": results}
    report.write(arguments, data, [one.details.table for one in done], about, notes)
