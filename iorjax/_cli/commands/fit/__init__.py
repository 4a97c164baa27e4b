"""``iorjax fit``: what it computes. `report` puts that into words."""

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import iorjax
from iorjax import _interface as library
from iorjax._cli import analysis, output, settings, testing
from iorjax._cli.analysis import Analysis, Fields
from iorjax._cli.commands.fit import report
from iorjax._drawing import just_before, thinned
from iorjax._files import Contents, Group
from iorjax._messages import NotAnalysable

if TYPE_CHECKING:
    from iorjax._cli.figures.lives import Curves
    from iorjax.numpy import Band, Estimate

_METHODS = ("cdf", "sf", "pdf", "hazard", "odds", "odds_rate")
_LIVES = (1.0, 10.0, 50.0)
_SHOWN = 10_000
"""The most rows in a table that is meant to be read, unless ``--at`` asks for more."""


class _Fit(NamedTuple):
    """Everything that is known of one group. The bands are None without ``--confidence``."""

    sample: "library.OneSample"
    observed: "Estimate"
    """Its `ecdf` is the one to report."""
    curve: Any
    free: "Band | None" = None
    band: "Band | None" = None


def _common_start(arguments: Namespace, data: Contents) -> float | None:
    """With late entry, the first age at which every group has enough units at risk."""
    if arguments.start is not None or arguments.entry is None or arguments.origin == "min":
        return arguments.start
    starts = [
        library.earliest_start(group.times, **analysis.sample_options(arguments, group))
        for group in data.groups
        if len(group.times)
    ]
    return max((age for age in starts if age < np.inf), default=None)


def _default_times(group: Group, sample: "library.OneSample") -> np.ndarray:
    """The start and the failures, as the file has them: adding an origin back could round them."""
    failed = sample.n_failures > 0
    times = np.unique(
        group.times[group.event] if failed and group.event is not None else group.times
    )
    ages = sample.elapsed(times)
    last = sample.failures()[-1] if failed else sample.span
    times = times[(ages > 0) & (ages <= last * (1 + 1e-9))]
    return np.union1d([sample.first_age], times if failed else times[-1:])


def _class_test(
    arguments: Namespace, group: Group, family: "iorjax.Family", simulator: "library.Simulator"
) -> Fields:
    """The test on which `iorjax test` would rest its verdict, if these data have one."""
    try:
        sample = analysis.prepared(arguments, group, family)
        name = testing.deciding(sample)
        pvalue = simulator.pvalue(sample, name)
    except NotAnalysable:
        return {"pvalue": None, "rejected": False}
    return {"pvalue": pvalue, "rejected": pvalue <= report.SIGNIFICANCE}


def _table(fit: _Fit, group: Group, times: np.ndarray) -> Fields:
    """The rows of one group. Those before the start have no numbers."""
    sample = fit.sample
    columns = {"ecdf": fit.observed.ecdf(times)}
    if sample.n_failures == 0:  # and so there is no estimate
        columns["ecdf"] = np.where(times - sample.first_age <= sample.span, 0.0, np.nan)
    columns |= {method: getattr(fit.curve, method)(times) for method in _METHODS}
    if hasattr(fit.curve, "bandwidth"):
        columns["bandwidth"] = np.full(len(times), fit.curve.bandwidth)
    if fit.band is not None and fit.free is not None:
        bounds = library.all_bounds(fit.band, times) | {"ecdf": fit.free.cdf(times)}
        for name in (*report.BOUNDED, "ecdf"):
            columns[f"{name}_low"], columns[f"{name}_high"] = bounds[name]
    unknown = (times < sample.first_age) & (sample.first_age > sample.origin)
    table: Fields = {} if group.name is None else {"group": np.full(len(times), group.name, object)}
    table["time"] = times
    return table | {name: np.where(unknown, np.nan, a) for name, a in columns.items()}


def _lives(fit: _Fit, percentages: list[float]) -> Fields:
    """The ages by which these percentages fail, and the mean life up to the last age observed."""
    shares = np.divide(percentages, 100)
    end = float(fit.sample.first_age + fit.sample.span)
    ages = fit.observed.knots
    reached = fit.observed.probabilities
    observed = [next(iter(ages[reached >= share * (1 - 1e-12)]), np.nan) for share in shares]
    lives = {"failed": shares, "time": fit.curve.ppf(shares), "observed": observed}
    survived = np.diff(np.minimum(np.append(ages, end), end)) @ (1 - reached)
    mean = {"up_to": end, "time": fit.curve.mean(end), "observed": ages[0] + survived}
    if fit.sample.n_failures == 0:
        mean["observed"] = end
    for prefix, band in (("", fit.band), ("free_", fit.free)):
        if band is not None:
            names = f"{prefix}low", f"{prefix}high"
            low, high = band.ppf(shares)
            # A cell that opens at the start begins a hair after it, which is no bound to report.
            low = np.where(low - ages[0] < 1e-8 * (end - ages[0]), ages[0], low)
            lives |= zip(names, (low, high), strict=True)
            mean |= zip(names, band.mean(end), strict=True)
    rows = [
        {"name": "median" if percentage == 50 else f"B{percentage:g}"}
        | {k: v[i] for k, v in lives.items()}
        for i, percentage in enumerate(percentages)
    ]
    return {"lives": rows, "mean": mean}


def _analyse(
    arguments: Namespace, family: "iorjax.Family", simulator: "library.Simulator", group: Group
) -> tuple[Fields, tuple[Fields, _Fit]]:
    bounded = arguments.confidence is not None
    prepared = partial(
        analysis.prepared, arguments, group, family, on_axis=True, few_failures=bounded
    )
    sample = prepared()
    estimate = observed = sample.estimate()
    if sample.ties_spread and not sample.edges_known:  # with no known edges, follow the records
        observed = prepared(ties="keep", step=None).estimate()
    fit = _Fit(sample, observed, estimate)
    notes = estimate.notes
    found = {}
    if arguments.smooth:
        fit = fit._replace(
            curve=estimate.smooth(arguments.bandwidth, arguments.kernel, boundary="reflect")
        )
    if bounded:
        free = simulator.band(sample, arguments.confidence, in_family=False)
        band = simulator.band(sample, arguments.confidence, in_family=True)
        fit = fit._replace(free=free, band=band)
        found = _class_test(arguments, group, family, simulator)
        found["empty"] = band.empty
        notes += free.notes if found["rejected"] else band.notes
    if bounded or arguments.lives:
        found |= _lives(fit, arguments.lives or list(_LIVES))
    times = _default_times(group, sample) if arguments.at is None else np.array(arguments.at)
    if arguments.at is None and len(times) > _SHOWN and output.chosen_format(arguments) == "table":
        notes += (
            f"The table shows {_SHOWN:,} of its {len(times):,} rows; --csv and --json give all.",
        )
        times = thinned(times, _SHOWN)
    return analysis.sample_fields(sample, notes) | found, (_table(fit, group, times), fit)


def _curves(arguments: Namespace, one: Analysis) -> "Curves":
    """The table again, at ages that catch both sides of the failures' steps."""
    from iorjax._cli.figures.lives import Curves

    group = one.group
    fit = one.drawn[1]
    start = fit.sample.first_age
    span = fit.sample.span
    failures = thinned(fit.observed.knots[1 : fit.sample.n_failures + 1] - start, 1000)
    first = failures[failures > 0].min(initial=span / 50) / 2
    grid = (
        np.linspace(0, span, 600),
        np.geomspace(first, span, 400),
        failures,
        just_before(failures),
    )
    table = _table(fit, group._replace(name=None), start + np.unique(np.hstack(grid).clip(0, span)))
    censored = np.unique(group.times[:0] if group.event is None else group.times[~group.event])
    return Curves(
        one.fields,
        table,
        start + failures,
        thinned(censored[(censored > start) & (censored <= start + span)], 150),
        _lives(fit, arguments.lives or list(_LIVES))["lives"],
        trusted=not report.class_fails(one.fields),
    )


def _draw(
    arguments: Namespace,
    family: "iorjax.Family",
    data: Contents,
    done: list[Analysis],
    notes: list[str],
) -> None:
    from iorjax._cli import figures
    from iorjax._cli.figures import lives

    groups = [_curves(arguments, one) for one in done]
    panels = lives.panels(arguments, groups, library.describe(family).name, data.unit)
    figures.write(arguments, list(panels), notes, data)


def run(arguments: Namespace, notes: list[str]) -> None:
    data = analysis.load(arguments, notes)
    family, _ = settings.family_of(arguments)
    simulator = library.Simulator(family, arguments.resamples, arguments.seed)
    arguments.smooth |= arguments.bandwidth is not None or arguments.kernel is not None
    arguments.kernel = arguments.kernel or "epanechnikov"
    arguments.start = _common_start(arguments, data)

    done, skipped = analysis.each_group(
        arguments, data, partial(_analyse, arguments, family, simulator)
    )
    if arguments.plot:
        _draw(arguments, family, data, done, notes)
    results = [one.fields for one in done]
    about = analysis.about(arguments, data, skipped, notes)
    about |= {k: sum(fields[k] for fields in results) for k in ("n", "n_failures")}
    if arguments.confidence is not None:
        about |= {
            "confidence": arguments.confidence,
            "n_resamples": arguments.resamples,
            "seed": simulator.seed,
        }
    about |= {"family": settings.family_fields(family), "results": results}
    report.write(arguments, data, [one.drawn[0] for one in done], about, notes)
