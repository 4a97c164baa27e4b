"""``iorjax fit``. This fits and draws the groups, `results` reads off numbers, `report` writes."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import iorjax
from iorjax._cli import analysis, library, output, settings, testing
from iorjax._cli.analysis import Analysed
from iorjax._cli.arguments import UsageError
from iorjax._cli.commands.fit import leaving, report, results
from iorjax._cli.commands.fit.results import SIGNIFICANCE, ClassCheck, Fit, FitResult, FittedGroup
from iorjax._cli.flags import FitFlags
from iorjax._cli.text import outwards, percent
from iorjax._drawing import just_before, thinned
from iorjax._files import Contents, Group
from iorjax._messages import NotAnalysable

if TYPE_CHECKING:
    from iorjax.plot._figures.curves import DrawnCurves

_LIVES = (1.0, 10.0, 50.0)
"""The percentages failed whose ages are reported, unless ``--lives`` names others."""
_SHOWN = 10_000
"""The most rows in a table that is meant to be read, unless ``--at`` asks for more."""


def _common_start(flags: FitFlags, data: Contents) -> float | None:
    """With late entry, the first age at which every group has enough units at risk."""
    if flags.start is not None or flags.reading.entry is None or flags.origin == "min":
        return flags.start
    starts = [
        library.earliest_start(group.times, **analysis.sample_options(flags, group))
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


def _class_pvalue(
    flags: FitFlags, group: Group, family: "iorjax.Family", simulator: "library.Simulator"
) -> float | None:
    """That of the test on which `iorjax test` would rest its verdict, if one can be run."""
    try:
        sample = analysis.prepared(flags, group, family)
        return simulator.pvalue(sample, testing.deciding(sample))
    except NotAnalysable:
        return None


def _table_times(
    flags: FitFlags, group: Group, sample: "library.OneSample"
) -> tuple[np.ndarray, list[str]]:
    """The ages at which the table has a row, and a note if some are left out."""
    if flags.at is not None:
        return np.array(flags.at), []
    times = _default_times(group, sample)
    if output.chosen_format(flags) != "table":
        return times, []
    if len(times) > 1 and times[0] not in group.times:
        times = times[1:]  # nothing has happened at the start
    if len(times) <= _SHOWN:
        return times, []
    note = f"The table shows {_SHOWN:,} of its {len(times):,} rows; --csv and --json give all."
    return thinned(times, _SHOWN), [note]


def _without_first(group: Group) -> Group:
    """The group without the unit that ``--origin min`` takes for the origin."""
    assert group.event is not None
    counts = np.ones(len(group.times), np.int64) if group.counts is None else group.counts.copy()
    counts[np.lexsort((~group.event, group.times))[0]] -= 1
    return group._replace(counts=counts).rows(counts > 0)


def _causes(
    flags: FitFlags, group: Group, sample: "library.OneSample", notes: list[str]
) -> results.CauseShares:
    late = flags.start is not None or group.entry is not None
    start = sample.first_age if late else None
    if flags.origin == "min":  # so that both shares are of the same units
        flags, group = replace(flags, origin=group.times.min()), _without_first(group)
    try:
        curve = analysis.incidence(flags, group, start, exact_censoring=flags.ties == "keep")
    except NotAnalysable as error:
        notes.append(analysis.no_incidence(error))
        curve = None
    return results.CauseShares(curve, flags.confidence)


def _analyse(
    flags: FitFlags, family: "iorjax.Family", simulator: "library.Simulator", group: Group
) -> FittedGroup:
    bounded = flags.confidence is not None
    few_failures = bounded or group.competing is not None  # an incidence needs none
    prepared = partial(
        analysis.prepared, flags, family=family, on_axis=True, few_failures=few_failures
    )
    placed = leaving.placed(flags, group)
    sample = prepared(placed.for_estimate)
    method = sample.method(flags.method)
    estimate = sample.estimate(method)
    observed = estimate
    in_cells = sample.ties_spread or placed.for_records is not group
    if in_cells and not sample.edges_known:  # with no known edges, follow the records
        observed = prepared(placed.for_records, ties="keep", step=None).empirical()
    fit = Fit(sample, observed, estimate)
    notes = list(estimate.notes)
    if flags.smooth or flags.bandwidth is not None or flags.kernel is not None:
        kernel = flags.kernel or "epanechnikov"
        fit = fit._replace(curve=estimate.smooth(flags.bandwidth, kernel, boundary="reflect"))
    if group.competing is not None:
        fit = fit._replace(causes=_causes(flags, group, sample, notes))
    check = None
    if flags.confidence is not None:
        widest = sample if placed.for_bounds is placed.for_estimate else prepared(placed.for_bounds)
        free_band = simulator.free_band(widest, flags.confidence, flags.pointwise)
        class_band = simulator.class_band(widest, flags.confidence)
        fit = fit._replace(free_band=free_band, class_band=class_band)
        pvalue = _class_pvalue(flags, group, family, simulator)
        rejected = pvalue is not None and pvalue <= SIGNIFICANCE
        check = ClassCheck(pvalue, rejected, bool(class_band.empty))
        notes += free_band.notes if rejected else class_band.notes
    lives = []
    if bounded or flags.lives:
        lives = [*results.lives(fit, flags.lives or _LIVES), results.mean_life(fit)]
    times, omissions = _table_times(flags, group, sample)
    table = results.table(fit, group.name, times)
    return FittedGroup(
        Analysed.of(group, sample, notes + omissions), fit, method, check, lives, table
    )


def _plotting_grid(failures: np.ndarray, span: float) -> np.ndarray:
    """Times from 0 to `span` that catch both sides of each failure, on a linear or a log axis."""
    first = failures[failures > 0].min(initial=span / 50) / 2
    linear = np.linspace(0, span, 600)
    logarithmic = np.geomspace(first, span, 400)
    grid = np.hstack([linear, logarithmic, failures, just_before(failures)])
    return np.unique(grid.clip(0, span))


def _censored_ages(group: Group, start: float, end: float) -> np.ndarray:
    """The distinct ages in (start, end] at which units were last seen running."""
    if group.event is None:
        return group.times[:0]
    ages = np.unique(group.times[group.running])
    return ages[(ages > start) & (ages <= end)]


def _curves(flags: FitFlags, one: FittedGroup) -> "DrawnCurves":
    """What the picture shows of one group. Its table is made anew, at ages fit for drawing."""
    from iorjax.plot._figures.curves import DrawnCurves, MarkedLife

    def marked(life: results.Life) -> MarkedLife:
        lows = [bounds[0] for bounds in (life.free_bounds, life.class_bounds) if bounds]
        rounded_down = [float(outwards(low, np.inf)[0]) for low in lows]
        return MarkedLife(life.name, life.failed, life.observed, *rounded_down)

    fit = one.fit
    start = fit.sample.first_age
    span = fit.sample.span
    failure_ages = fit.observed.knots[1 : fit.sample.n_failures + 1]
    failures = thinned(failure_ages - start, 1000)
    ages = start + _plotting_grid(failures, span)
    censored = _censored_ages(one.sample.group, start, start + span)
    return DrawnCurves(
        name=one.sample.name,
        size=one.sample.size(),
        table=results.table(fit, None, ages),
        failures=start + failures,
        censored=thinned(censored, 150),
        lives=[marked(life) for life in results.lives(fit, flags.lives or _LIVES)],
        trusted=not one.class_fails,
        pointwise=flags.pointwise,
    )


def _draw(result: FitResult, notes: list[str]) -> None:
    from iorjax.plot._figures import lives

    flags = result.flags
    samples = [one.sample for one in result.groups]
    curves = [_curves(flags, one) for one in result.groups]
    level = "" if flags.confidence is None else percent(flags.confidence)
    has_causes = bool(result.data.contents.other_causes)
    panels = lives.panels(
        flags.panels,
        analysis.caption(result.data, samples, result.class_name),
        curves,
        result.class_name,
        level,
        result.data.contents.unit,
        removed=has_causes,
    )
    leading = []
    if has_causes:
        remarks = [analysis.caption(result.data, samples), *result.data.about_causes()]
        leading = lives.incidence_panels(result.data.cause, remarks, curves, level)
    analysis.draw(result.data, panels, notes, leading)


def run(flags: FitFlags, notes: list[str]) -> None:
    if flags.pointwise and flags.confidence is None:
        raise UsageError("--pointwise chooses a kind of bounds, so it needs --confidence")
    data = analysis.load(flags, notes)
    family, _ = settings.family_of(flags)
    simulator = library.Simulator(family, flags.resamples, flags.seed)
    if flags.confidence is not None:  # the test of the class must be able to reject it
        library.check_resolution(SIGNIFICANCE, flags.resamples)
    flags = replace(flags, start=_common_start(flags, data.contents))

    groups, skipped = analysis.each_group(data, partial(_analyse, flags, family, simulator))
    result = FitResult(flags, data, simulator.seed, groups, skipped)
    if flags.plot:
        _draw(result, notes)
    report.write(result, notes)
