"""``iorjax compare``: whether the groups of a file differ, and by how much."""

import math
from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iorjax import _host as library
from iorjax._cli import analysis, formats, output, source
from iorjax._cli.analysis import Fields
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import with_flags
from iorjax._cli.text import as_table, printable
from iorjax._cli.verdicts import outwards
from iorjax._files import Contents, Group
from iorjax._limits import MAX_GROUPS
from iorjax._messages import Argument, Message, message_of

if TYPE_CHECKING:
    from iorjax.numpy import Comparison

_FEW_FAILURES = 10
"""With fewer in a group, the intervals are rough."""


def _in_order(arguments: Namespace, data: Contents) -> list[Group]:
    """The groups that have units, with the one that the others are measured against first."""
    groups = [group for group in data.groups if group.units]
    names = [group.name for group in groups]
    columns = printable(" and ".join(arguments.reading.by))
    if len(groups) < 2:
        found = f"only one group, {names[0]!r}" if names else "no group with any unit"
        raise ValueError(f"{columns} has {found}, and a comparison needs two")
    if len(groups) > MAX_GROUPS:
        raise ValueError(
            f"{columns} has {len(groups):,} groups, and at most {MAX_GROUPS} can be compared"
        )
    if arguments.reference is None:
        return groups
    if arguments.reference not in names:
        listed = ", ".join(map(repr, names))
        raise UsageError(
            Message(Argument("reference", arguments.reference), f" is none of {listed}")
        )
    return sorted(groups, key=lambda group: group.name != arguments.reference)


def _compared(arguments: Namespace, groups: list[Group]) -> "Comparison":
    def joined(name: str) -> np.ndarray | None:
        columns = [getattr(group, name) for group in groups]
        return None if columns[0] is None else np.concatenate(columns)

    pooled = Group(None, *map(joined, ("times", "event", "counts", "entry", "after")))  # type: ignore[arg-type]
    try:
        return library.compare_in_order(
            pooled.times,
            [printable(str(group.name)) for group in groups],
            groups=np.repeat(np.arange(len(groups)), [len(group.times) for group in groups]),
            up_to=arguments.up_to,
            confidence=arguments.confidence,
            exact_censoring=arguments.exact_censoring,
            n_resamples=arguments.resamples,
            seed=arguments.seed,
            **analysis.sample_options(arguments, pooled),
        )
    except ValueError as error:
        raise ValueError(Message(source.name_of(arguments), ": ", message_of(error))) from None


def _results(groups: list[Group], found: "Comparison") -> list[Fields]:
    """The JSON fields of each group."""
    results = []
    for g, group in enumerate(groups):
        effects = {
            name: {end: float(values[g]) for end, values in getattr(found, name)._asdict().items()}
            for name in ("hazard_ratio", "mean_difference")
        }
        sizes = {"n": int(found.n[g]), "n_failures": int(found.n_failures[g])}
        mean = {"mean": float(found.mean[g]), "crossing": bool(found.crossing[g])}
        results.append(analysis.identity(group) | sizes | mean | effects)
    return results


def _columns(document: Fields) -> formats.Columns:
    """A row for each group, which repeats what they all share."""
    results = document["results"]
    columns = {
        name: [one[name] for one in results] for name in ("group", "n", "n_failures", "mean")
    }
    for name in ("mean_difference", "hazard_ratio"):
        for end, suffix in (("estimate", ""), ("low", "_low"), ("high", "_high")):
            columns[name + suffix] = [one[name][end] for one in results]
    columns["crossing"] = [one["crossing"] for one in results]
    shared = {name: document[name] for name in ("start", "up_to", "confidence")}
    for test in ("logrank", "maxcombo"):
        shared |= {f"{test}_{name}": value for name, value in document[test].items()}
    return columns | {name: [value] * len(results) for name, value in shared.items()}


def _number(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return "infinite" if math.isinf(value) else f"{float(f'{value:.3g}'):g}"


def _with_interval(effect: Fields) -> str:
    estimate, low, high = effect.values()
    if math.isnan(low):
        return "unknown"
    ends = outwards(low, high, digits=3)
    return f"{_number(estimate)} ({ends[0]} to {'no bound' if high == math.inf else ends[1]})"


def _table(results: list[Fields], level: str) -> str:
    def against_first(name: str) -> list[str]:
        return ["-", *(_with_interval(fields[name]) for fields in results[1:])]

    return as_table(
        {
            "group": [fields["group"] for fields in results],
            analysis.noun_of(results[0]["repeated_ids"]) + "s": [fields["n"] for fields in results],
            "failures": [fields["n_failures"] for fields in results],
            "mean life": [fields["mean"] for fields in results],
            f"longer by ({level})": against_first("mean_difference"),
            f"hazard ratio ({level})": against_first("hazard_ratio"),
        }
    )


def _named(fields: Fields) -> str:
    """A group's name in a sentence, where a bare number would read as an amount."""
    name = printable(fields["group"])
    return name if name[0].isalpha() else f"group {name}"


def _sentences(fields: Fields, first: str, span: str, unit: str) -> str:
    """How one group differs from the `first`, whose name that is."""
    name = _named(fields)
    difference, low, high = fields["mean_difference"].values()
    parts = []
    if not math.isnan(difference):
        longer, shorter = (name, first) if difference >= 0 else (first, name)
        amount = f"{_number(abs(difference))}{unit}"
        text = f"{span}, {longer} lasts {amount} longer than {shorter} on average"
        if difference == 0:
            text = f"{span}, {name} and {first} last equally long on average"
        doubt = ", but chance could explain that" if low < 0 < high and difference else ""
        parts.append(f"{text}{doubt}.")
    ratio = fields["hazard_ratio"]["estimate"]
    if 0 < ratio < math.inf and not fields["crossing"]:
        parts.append(f"Over all ages, {name} fails at {_number(ratio)} times the rate of {first}.")
    return " ".join(parts)


def verdict(document: Fields) -> str:
    """Whether the groups differ. It rests on the max-combo test."""
    significance = document["significance"]
    pvalue = document["maxcombo"]["pvalue"]
    if pvalue <= significance:
        return f"The groups differ (max-combo test, p = {pvalue:.2g})."
    return (
        f"The groups are not shown to differ at the {100 * significance:.12g}% level (max-combo "
        f"test, p = {pvalue:.2g})."
    )


def _report(arguments: Namespace, data: Contents, document: Fields, notes: tuple[str, ...]) -> str:
    results = document["results"]
    first = _named(results[0])
    unit = f" {data.unit}" if data.unit else ""
    span = f"Up to age {document['up_to']:.6g}{unit}"
    if document["start"]:
        span += f", among units that reach {document['start']:.6g}"
    answer = [verdict(document), *(_sentences(fields, first, span, unit) for fields in results[1:])]
    if document["maxcombo"]["pvalue"] > document["significance"]:
        answer.append(
            "That does not show them to be alike: the intervals say what is still possible."
        )
    tests = {"max-combo": document["maxcombo"], "log-rank": document["logrank"]}
    figures = {
        "test": list(tests),
        "statistic": [test["statistic"] for test in tests.values()],
        "p-value": [test["pvalue"] for test in tests.values()],
    }
    reading = (
        f"Each group is measured against {first}. The mean life counts no life past age "
        f"{document['up_to']:.6g}. A hazard ratio above 1 means that the group fails sooner. "
        f"P-values are from {document['n_resamples']:,} simulated samples, seed {document['seed']}."
    )
    if min(fields["n_failures"] for fields in results) < _FEW_FAILURES:
        reading += f" With under {_FEW_FAILURES} failures in a group, the intervals are only rough."
    parts = [
        analysis.heading(arguments, data),
        "\n".join(analysis.paragraph(text) for text in answer if text),
        *(analysis.paragraph(f"Note: {with_flags(note)}") for note in notes),
        _table(results, f"{100 * arguments.confidence:.12g}%").rstrip(),
        as_table(figures).rstrip(),
        analysis.paragraph(reading),
    ]
    return "\n\n".join(parts) + "\n"


def run(arguments: Namespace, notes: list[str]) -> None:
    if not arguments.reading.by:
        raise UsageError("compare needs --by, to name the column of groups")
    data = analysis.load(arguments, notes)
    groups = _in_order(arguments, data)
    found = _compared(arguments, groups)
    skipped = [
        analysis.identity(group) | {"reason": "no unit left"}
        for group in data.groups
        if not group.units
    ]
    notes += [f"group {printable(fields['group'])} has no unit left" for fields in skipped]
    document = {
        "logrank": found.logrank._asdict(),
        "maxcombo": found.maxcombo._asdict(),
        "up_to": found.up_to,
        "start": found.start,
        "significance": arguments.significance,
        "confidence": arguments.confidence,
        "n_resamples": found.n_resamples,
        "seed": found.seed,
        "results": _results(groups, found),
    }
    document["verdict"] = verdict(document)
    if arguments.plot:
        from iorjax._cli.figures import comparison

        comparison.write(arguments, data, groups, document, notes)
    document = analysis.about(arguments, data, skipped, [*notes, *found.notes]) | document
    if output.chosen_format(arguments) == "json":
        output.emit(arguments, [formats.as_json(document)])
        return
    if output.chosen_format(arguments) != "table":  # a table of figures has no room for them
        notes += map(with_flags, found.notes)
    report = partial(_report, arguments, data, document, found.notes)
    output.emit_table(arguments, _columns(document), document, report)
