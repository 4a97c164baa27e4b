"""The report of ``iorjax fit``. What assumes no class comes first, and the rest says so."""

import math
from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np

from iorjax import _host as library
from iorjax._cli import analysis, output, settings, verdicts
from iorjax._cli.analysis import Fields
from iorjax._cli.commands.fit import readable
from iorjax._cli.text import printable
from iorjax._files import Contents

if TYPE_CHECKING:
    from iorjax import Family

SIGNIFICANCE = 0.05
"""The level at which the class is tested."""
BOUNDED = ("cdf", "sf", "hazard", "odds", "odds_rate")
"""The columns that get bounds which assume the class."""
_CLASS_BOUNDS = [f"{method}_{end}" for method in BOUNDED for end in ("low", "high")]
_FIGURES = ("observed", "free_low", "free_high", "time", "low", "high")
"""The fields of a life: its value and its two bounds with no class, and then with it."""


def class_fails(fields: Fields) -> bool:
    """Whether the test rejects the class, or no member of it fits."""
    return bool(fields.get("rejected") or fields.get("empty"))


def _about_class(fields: Fields, name: str, family: "Family") -> str:
    """What the test of the class found in one group."""
    where = "" if fields["group"] is None else f" in group {printable(fields['group'])}"
    pvalue = "" if fields["pvalue"] is None else f" (p = {fields['pvalue']:.2g})"
    follows = "so what rests on it is left out. The bounds with no assumption still hold."
    if fields["rejected"]:
        ages = f"To see at which ages, run {verdicts.on_same_data('test', family)}."
        return f"{name} is rejected{where}{pvalue}, {follows} {ages}"
    if fields["empty"]:
        text = f"No {name} distribution fits the data{where}, {follows}"
        if pvalue:
            text += f" The test passes it{pvalue}, but weighs other evidence: do not assume {name}."
        return text
    if not pvalue:
        why = "the intervals overlap" if fields["overlap"] else "there are too few failures"
        return f"{name} cannot be tested{where}, since {why}."
    caution = "That does not establish it: a test often misses a departure."
    return f"{name} is not rejected{where}{pvalue}. {caution}"


def _constant_columns(fields: Fields, *, lives: bool, conditional: bool) -> Fields:
    """What a CSV file repeats in each of a group's rows."""
    columns = {"start": fields["start"]} if conditional else {}
    if not lives:
        return columns
    mean = fields["mean"] | {"name": "mean"}
    for entry in [*fields["lives"], mean]:
        for figure in ("up_to", *_FIGURES):
            if figure not in entry:
                continue
            withheld = class_fails(fields) and figure in ("low", "high")
            name = entry["name"] if figure == "time" else f"{entry['name']}_{figure}"
            columns[name] = math.nan if withheld else float(entry[figure])
    return columns


def _joined(tables: list[Fields]) -> Fields:
    """The groups' tables, one below the other."""
    if len(tables) == 1:  # which saves a copy of every column
        return tables[0]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _methods(results: list[Fields]) -> str:
    """Which groups have the likelihood's estimate, in words that follow the class's name."""
    groups = [fields["group"] for fields in results if fields["method"] == "likelihood"]
    if not groups:
        return ""
    some = "" if len(groups) == len(results) else f" in {', '.join(map(printable, groups))}"
    return f", by maximum likelihood{some}"


def _about_bounds(arguments: Namespace, about: Fields, name: str) -> str:
    """Which kind of bounds these are."""
    kind = "All the bounds of either kind hold together, so you may choose among them afterwards."
    if arguments.pointwise:
        kind = (
            "Those with no assumption are pointwise: each holds alone, for an age or a life that "
            f"was chosen beforehand. Those that rest on {name} hold together."
        )
    return f"Bounds: {100 * arguments.confidence:.12g}% confidence, seed {about['seed']}. {kind}"


def _lives_note(fields: Fields, name: str, unit: str | None) -> str:
    """One group's lives as a sentence, for the notes that go with a CSV file."""
    parts = []
    for label, life in readable.labelled_lives(fields).items():
        part = f"{label} {readable.life_text(life, _FIGURES[:3])}"
        if not class_fails(fields):
            part += f", or if {name} {readable.life_text(life, _FIGURES[3:])}"
        parts.append(part)
    return f"{readable.lives_title(fields, unit, None)}: {'; '.join(parts)}"


def _group_note(fields: Fields, name: str, unit: str | None) -> str:
    """All that the report would say of one group, on one line. It may be empty."""
    lines = analysis.group_lines(fields)
    if "lives" in fields:
        lines.append(_lives_note(fields, name, unit))
    return ". ".join(line.rstrip(".") for line in lines)


def _group_text(
    fields: Fields, table: Fields, name: str, unit: str | None, confidence: float | None
) -> list[str]:
    """The paragraphs on one group: what must be known of its data, its lives and its shares."""
    assumed = None if class_fails(fields) else f"if {name} holds"
    parts = ["\n".join(map(analysis.paragraph, analysis.group_lines(fields, spreading=False)))]
    if "lives" in fields:
        parts.append(readable.lives(fields, assumed, unit, confidence))
    parts.append(readable.shares(fields, table, assumed, unit, confidence))
    if "bandwidth" in table:
        parts.append(f"The estimate is smoothed, with the bandwidth {table['bandwidth'][0]:.6g}.")
    return parts


def write(
    arguments: Namespace, data: Contents, tables: list[Fields], about: Fields, notes: list[str]
) -> None:
    """Write each group's table of rows, and what there is to say of it."""
    family, words = settings.family_of(arguments)
    results = about["results"]
    kind = output.chosen_format(arguments)
    name = library.describe(family).name
    conditional = any(fields["start"] for fields in results)
    for fields, table in zip(results, tables, strict=True):
        count = len(table["time"])
        if kind != "json" and class_fails(fields):
            table |= dict.fromkeys(_CLASS_BOUNDS, np.full(count, np.nan))
        if kind in ("csv", "tsv"):
            constant = _constant_columns(
                fields, lives=bool(arguments.lives), conditional=conditional
            )
            table |= {column: np.broadcast_to(value, count) for column, value in constant.items()}

    # What changes the meaning of the numbers comes before them, and the rest after.
    warnings = [_about_class(fields, name, family) for fields in results if class_fails(fields)]
    starts = sorted({f"{fields['start']:g}" for fields in results if fields["start"]})
    if starts:
        warnings.append(f"Every figure is conditional on survival to age {' or '.join(starts)}.")
    method = []
    if arguments.confidence is not None:
        method += [_about_class(one, name, family) for one in results if not class_fails(one)]
        method.append(_about_bounds(arguments, about, name))

    def text() -> str:
        parts = [analysis.heading(arguments, data), *map(analysis.paragraph, warnings)]
        for fields, table in zip(results, tables, strict=True):
            parts += _group_text(fields, table, name, data.unit, arguments.confidence)
        parts += [
            "\n".join(map(analysis.paragraph, analysis.group_lines(fields)))
            for fields in about["skipped"]
        ]
        closing = [f"Estimate: {words}{_methods(results)}", *method]
        closing += dict.fromkeys(
            line for fields in results for line in analysis.spreading_of(fields)
        )
        closing.append(
            "--csv and --json give every digit of ecdf, cdf, sf, pdf, hazard, odds and odds_rate."
        )
        parts.append("\n".join(map(analysis.paragraph, closing)))
        return "\n\n".join(part for part in parts if part) + "\n"

    output.emit_table(arguments, _joined(tables), about, text)
    if kind in ("csv", "tsv"):  # which have no room for words
        notes.append(f"read {analysis.what_was_read(data)}")
        notes += [*analysis.about_causes(arguments, data), *warnings, *method]
        for fields in results + about["skipped"]:
            note = _group_note(fields, name, data.unit)
            if note:
                notes.append(note)
