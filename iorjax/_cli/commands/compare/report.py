"""The report, the JSON and the CSV of ``iorjax compare``."""

import math

from iorjax._cli import analysis
from iorjax._cli.commands.compare import incidence
from iorjax._cli.commands.compare.incidence import Bounded
from iorjax._cli.commands.compare.results import Compared, ComparedGroup
from iorjax._cli.flags import with_flags
from iorjax._cli.formats import Columns, Fields
from iorjax._cli.source import noun_of
from iorjax._cli.text import as_table, outwards, paragraph, paragraphs, percent

_FEW_FAILURES = 10
"""With fewer in a group, the intervals are rough."""
_DOUBT = ", but chance could explain that"


def document(result: Compared, notes: list[str], skipped: list[analysis.Skipped]) -> Fields:
    found = result.found
    return {
        **result.data.fields([*notes, *found.notes], [one.fields() for one in skipped]),
        "strata": result.flags.reading.strata,
        "n_strata": result.n_strata,
        "logrank": found.logrank,
        "maxcombo": found.maxcombo,
        "up_to": found.up_to,
        **result.incidence_fields,
        "start": found.start,
        "significance": result.flags.significance,
        "confidence": result.flags.confidence,
        "n_resamples": found.n_resamples,
        "seed": found.seed,
        "results": [one.fields() for one in result.groups],
        "verdict": result.verdict,
    }


def columns(result: Compared) -> Columns:
    """A row for each group, which repeats what they all share."""
    found = result.found

    def of_cause(one: ComparedGroup) -> Fields:
        figures = {"incidence": one.incidence, "incidence_difference": one.incidence_difference}
        return {
            name + end: value
            for name, interval in figures.items()
            for end, value in zip(("", "_low", "_high"), interval or (), strict=False)
        }

    def row(one: ComparedGroup) -> Fields:
        return {
            "group": one.group.name,
            "n": one.n,
            "n_failures": one.n_failures,
            **of_cause(one),
            **result.incidence_fields,
            "mean": one.mean,
            "mean_difference": one.mean_difference.estimate,
            "mean_difference_low": one.mean_difference.low,
            "mean_difference_high": one.mean_difference.high,
            "hazard_ratio": one.hazard_ratio.estimate,
            "hazard_ratio_low": one.hazard_ratio.low,
            "hazard_ratio_high": one.hazard_ratio.high,
            "crossing": one.crossing,
            "start": found.start,
            "up_to": found.up_to,
            "confidence": result.flags.confidence,
            "logrank_statistic": found.logrank.statistic,
            "logrank_pvalue": found.logrank.pvalue,
            "maxcombo_statistic": found.maxcombo.statistic,
            "maxcombo_pvalue": found.maxcombo.pvalue,
        }

    strata = {"strata": result.strata, "n_strata": result.n_strata} if result.strata else {}
    rows = [row(one) | strata for one in result.groups]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _number(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return "infinite" if math.isinf(value) else f"{float(f'{value:.3g}'):g}"


def _words(interval: Bounded, sign: str = "") -> str:
    if math.isnan(interval.low):
        return "unknown"
    low, high = outwards(interval.low, interval.high, digits=3)
    if interval.high == math.inf:
        high = "no bound"
    return f"{_number(interval.estimate)}{sign} ({low}{sign} to {high}{sign})"


def _about_incidence(result: Compared, span: str) -> list[str]:
    """The shares that do fail of the chosen cause: in sentences, and as a table."""
    cause = result.data.cause
    first, *others = result.groups

    def in_percent(interval: Bounded | None) -> Bounded:
        return Bounded._make(100 * end for end in interval or incidence.UNKNOWN)

    def sentence(one: ComparedGroup) -> str:
        difference, low, high = in_percent(one.incidence_difference)
        if math.isnan(difference):
            return (
                f"{span}, it is unknown how {one.name} differs in the share that fails of {cause}."
            )
        own, base = (_number(in_percent(group.incidence).estimate) for group in (one, first))
        hedge = _DOUBT if low <= 0 <= high and difference else ""
        return (
            f"{span}, {own}% of {one.name} fail of {cause}, against {base}% of {first.name}{hedge}."
        )

    level = percent(result.flags.confidence)
    shares = {
        "group": [one.group.name for one in result.groups],
        f"share that does fail ({level})": [
            _words(in_percent(one.incidence), "%") for one in result.groups
        ],
        f"more by, in percentage points ({level})": [
            "-",
            *(_words(in_percent(one.incidence_difference)) for one in others),
        ],
    }
    rest = (
        "Those shares also depend on how soon the other causes take units away. The tests and "
        "figures below concern this cause alone."
    )
    return [paragraphs(map(sentence, others)), as_table(shares).rstrip(), paragraph(rest)]


def _sentences(one: ComparedGroup, first: str, span: str, unit: str, within: str) -> str:
    """How a group differs from the one whose name is `first`."""
    parts = []
    difference, low, high = one.mean_difference
    if difference == 0:
        parts.append(f"{span}, the records show no difference between {one.name} and {first}.")
    elif not math.isnan(difference):
        longer, shorter = (one.name, first) if difference > 0 else (first, one.name)
        amount = f"{_number(abs(difference))}{unit}"
        hedge = _DOUBT if low < 0 < high else ""
        parts.append(f"{span}, {longer} lasts {amount} longer than {shorter} on average{hedge}.")
    ratio, low, high = one.hazard_ratio
    if 0 < ratio < math.inf and not one.crossing:
        hedge = _DOUBT if low <= 1 <= high else ""
        rate = f"{_number(ratio)} times the rate of {first}"
        parts.append(f"Over all ages{within}, {one.name} fails at {rate}{hedge}.")
    return " ".join(parts)


def _span(result: Compared, age: float, unit: str) -> str:
    """The ages that a figure covers, to open a sentence."""
    span = f"Up to age {age:.6g}{unit}"
    if result.found.start:
        span += f", among units that reach {result.found.start:.6g}"
    return f"{span}, and on the same mix of strata" if result.strata else span


def text(result: Compared) -> str:
    flags, data, found, groups, incidence_up_to = result
    first, *others = groups
    unit = f" {data.contents.unit}" if data.contents.unit else ""
    span = _span(result, float(found.up_to), unit)
    within = ", and within a stratum" if result.strata else ""
    shares = []
    if incidence_up_to is not None:
        shares = _about_incidence(result, _span(result, incidence_up_to, unit))
    alone = f"{span}, with the other causes removed" if data.contents.other_causes else span
    answer = [result.verdict, *(_sentences(one, first.name, alone, unit, within) for one in others)]
    if not result.differ:
        answer.append(
            "That does not show them to be alike: the intervals say what is still possible."
        )
    level = percent(flags.confidence)
    effects = {
        "group": [one.group.name for one in groups],
        f"{noun_of(first.group)}s": [one.n for one in groups],
        "failures": [one.n_failures for one in groups],
        "mean life": [one.mean for one in groups],
        f"longer by ({level})": ["-", *(_words(one.mean_difference) for one in others)],
        f"hazard ratio ({level})": ["-", *(_words(one.hazard_ratio) for one in others)],
    }
    tests = {
        "test": [result.stratified + name for name in ("max-combo", "log-rank")],
        "statistic": [found.maxcombo.statistic, found.logrank.statistic],
        "p-value": [found.maxcombo.pvalue, found.logrank.pvalue],
    }
    reading = (
        f"Each group is measured against {first.name}. The mean life counts no life past age "
        f"{found.up_to:.6g}. A hazard ratio above 1 means that the group fails sooner. "
        f"P-values are from {found.n_resamples:,} simulated samples, seed {found.seed}."
    )
    if result.strata:
        reading = (
            f"Groups are compared only within the strata of {result.strata}, of which there are "
            f"{result.n_strata:,}. A mean life is the average of the group's means in the strata, "
            f"weighted by their sizes. {reading}"
        )
    if min(one.n_failures for one in groups) < _FEW_FAILURES:
        reading += f" With under {_FEW_FAILURES} failures in a group, the intervals are only rough."
    parts = [
        data.heading(),
        *shares,
        paragraphs(line for line in answer if line),
        *(paragraph(f"Note: {with_flags(note)}") for note in found.notes),
        as_table(effects).rstrip(),
        as_table(tests).rstrip(),
        paragraph(reading),
    ]
    return "\n\n".join(parts) + "\n"
