"""``iorjax fit``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import iorjax
from iorjax._cli import analysis, figures, output, settings, verdicts
from iorjax._cli.analysis import Analysis, Fields
from iorjax._files import Contents, Group

if TYPE_CHECKING:
    from iorjax.numpy import Band, Estimate
    from iorjax.numpy._input import Prepared

_METHODS = ("cdf", "sf", "pdf", "hazard", "odds", "odds_rate")
_BOUNDED = ("cdf", "sf", "hazard", "odds", "odds_rate")
_BESIDE_BOUNDS = "group time ecdf cdf cdf_low cdf_high hazard hazard_low hazard_high bandwidth"
"""The columns that fit on a screen."""
_LIVES = {"B1": 0.01, "B10": 0.1, "median": 0.5}
_OUTSIDE = (
    "At some times the estimate lies outside the bounds, as it can with wide intervals or "
    "a poor fit. Rely on the bounds there."
)


def _failure_times(group: Group, samples: "Prepared") -> np.ndarray:
    """The start and the failures, as the file has them: adding an origin back could round them."""
    times = np.unique(group.times if group.event is None else group.times[group.event])
    ages = times - samples.origin[0] - (0 if samples.start is None else samples.start[0])
    return np.union1d(
        samples.zero, times[(ages > 0) & (ages <= samples.times[samples.failures][-1] * (1 + 1e-9))]
    )


def _ecdf(
    arguments: Namespace, group: Group, samples: "Prepared", estimate: "Estimate"
) -> Callable:
    """The share failed with no assumption. Without known edges to cells, it follows the records."""
    from iorjax.numpy._estimate import fit_samples

    if samples.ties.directed or not samples.spread[0]:
        return estimate.ecdf
    return fit_samples(
        analysis.prepared(arguments, group, "ior", ties="keep", step=None, rounding=None)
    ).ecdf


def _lives(curve: Any, band: "Band") -> list[Fields]:
    shares = list(_LIVES.values())
    rows = zip(_LIVES, shares, curve.ppf(shares), *band.ppf(shares), strict=True)
    return [dict(zip(("name", "failed", "time", "low", "high"), row, strict=True)) for row in rows]


def _about_band(fields: Fields, family: "iorjax.Family", unit: str | None) -> str:
    """The lives with their bounds, or why there are none."""
    if "lives" not in fields:
        return ""
    if fields["empty"]:
        advice = f"To see at which ages, run {verdicts.on_same_data('test', family)}."
        if fields["overlap"]:  # which has no test
            advice = "To see at which ages, compare cdf with ecdf."
        return analysis.paragraph(
            "No distribution in this class fits the data, so there are no bounds, and the estimate "
            f"misleads. {advice}"
        )
    lives = fields["lives"]
    lows, highs = zip(*(verdicts.outwards(x["low"], x["high"]) for x in lives), strict=True)
    table = {
        f"life in {unit}" if unit else "life": [
            f"{life['name']} ({life['failed']:.0%} failed)" for life in lives
        ],
        "estimate": ["past the data" if np.isnan(x["time"]) else f"{x['time']:.6g}" for x in lives],
        "at least": lows,
        "at most": ["no bound" if high == "inf" else high for high in highs],
    }
    return output.as_table(table).rstrip()


def _write(
    arguments: Namespace, data: Contents, columns: Fields, about: Fields, notes: list[str]
) -> None:
    family, words = settings.family_of(arguments)
    head = f"{analysis.heading(arguments, data)}\nEstimate: {words}\n"
    groups, shown = about["results"] + about["skipped"], columns
    body = partial(_about_band, family=family, unit=data.unit)
    if arguments.confidence is not None:
        bounds = (
            f"{100 * arguments.confidence:.12g}% confidence for all together, if the class holds"
        )
        head += f"Bounds: {bounds}; seed {about['seed']}\n"
        head += "--csv and --json add sf, pdf, odds and odds_rate.\n"
        shown = {k: columns[k] for k in _BESIDE_BOUNDS.split() if k in columns}

    def text() -> str:
        return f"{head}\n{output.as_table(shown, 6)}{analysis.report(groups, body)}"

    output.emit_table(arguments, columns, about, text)
    if output.chosen_format(arguments) in ("csv", "tsv"):  # which have no room for words
        notes.append(f"read {analysis.what_was_read(data)}")
        if arguments.confidence is not None:
            notes.append(f"the bounds have {bounds}; seed {about['seed']}")
        for fields in groups:
            said = analysis.group_lines(fields)
            said += [body(fields)] if fields.get("empty") else []
            notes += [". ".join(line.rstrip(".") for line in said)] if said else []


def run(arguments: Namespace, notes: list[str]) -> None:
    data = analysis.load(arguments, notes)
    from iorjax.numpy._band import band_of
    from iorjax.numpy._estimate import fit_samples
    from iorjax.numpy._settings import Simulation

    family, _ = settings.family_of(arguments)
    simulation = Simulation.of(family, arguments.resamples, arguments.seed)
    smooth = arguments.smooth or arguments.bandwidth is not None or arguments.kernel is not None
    kernel = arguments.kernel or "epanechnikov"

    def analyse(group: Group) -> tuple[Fields, Any]:
        samples = analysis.prepared(arguments, group, family)
        estimate = fit_samples(samples)
        curve: Any = estimate
        if smooth:
            curve = estimate.smooth(arguments.bandwidth, kernel, boundary="reflect")
        times = _failure_times(group, samples) if arguments.at is None else np.array(arguments.at)
        table: Fields = {} if group.name is None else {"group": [group.name] * len(times)}
        table |= {
            "time": times.tolist(),
            "ecdf": _ecdf(arguments, group, samples, estimate)(times).tolist(),
        }
        table |= {method: getattr(curve, method)(times).tolist() for method in _METHODS}
        if smooth:
            table["bandwidth"] = [float(curve.bandwidth)] * len(times)
        if arguments.confidence is None:
            return analysis.sample_fields(samples, estimate.notes), (table, None)

        band = band_of(samples, family, arguments.confidence, simulation)
        for method in _BOUNDED:
            low, high = getattr(band, method)(times)
            table |= {f"{method}_low": low.tolist(), f"{method}_high": high.tolist()}
        cdf, low, high = (np.array(table[f"cdf{part}"]) for part in ("", "_low", "_high"))
        outside = (_OUTSIDE,) * bool(((cdf < low) | (cdf > high)).any())
        fields = analysis.sample_fields(samples, estimate.notes + band.notes + outside)
        return fields | {"empty": band.empty, "lives": _lives(curve, band)}, (table, band)

    def panels(one: Analysis) -> list[figures.Panel]:
        plot, times, band = iorjax.plot, one.group.times, one.drawn[1]
        options = analysis.sample_options(arguments, one.group) | {"family": family}
        smoothed = options | {"smooth": arguments.bandwidth or smooth, "kernel": kernel}
        rates = [plot.hazard, plot.odds_rate] if family.xi else [plot.hazard]
        return [
            partial(plot.cdf, times, band=band, **options),
            *(partial(draw, times, band=band, **smoothed) for draw in rates),
            partial(plot.density, times, **smoothed),
        ]

    done, skipped = analysis.each_group(arguments, data, analyse)
    if arguments.plot:
        figures.draw_groups(arguments, data, done, panels, notes)
    results, tables = [one.fields for one in done], [one.drawn[0] for one in done]
    about = analysis.about(arguments, data, skipped, notes)
    about |= {k: sum(fields[k] for fields in results) for k in ("n", "n_failures")}
    if arguments.confidence is not None:
        about |= {"confidence": arguments.confidence}
        about |= {"n_resamples": arguments.resamples, "seed": simulation.seed}
    about |= {"family": settings.family_fields(family), "results": results}
    columns = {k: [cell for table in tables for cell in table[k]] for k in tables[0]}
    _write(arguments, data, columns, about, notes)
