"""The report of ``iorjax fit``. What assumes no class comes first, and the rest says so."""

import math
from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iorjax import _interface as library
from iorjax._cli import analysis, output, settings, verdicts
from iorjax._cli.analysis import Fields
from iorjax._files import Contents

if TYPE_CHECKING:
    from iorjax import Family

SIGNIFICANCE = 0.05
"""The level at which the class is tested."""
BOUNDED = ("cdf", "sf", "hazard", "odds", "odds_rate")
"""The columns that get bounds which assume the class."""
_CLASS_BOUNDS = [f"{method}_{end}" for method in BOUNDED for end in ("low", "high")]
_WITH_BOUNDS = [name + end for name in ("ecdf", "cdf", "hazard") for end in ("", "_low", "_high")]
_ON_SCREEN = ["group", "time", *_WITH_BOUNDS, "bandwidth"]
"""With ``--confidence``, the columns of a table for reading. All of them would be too wide."""
_FREE_FIGURES = ("observed", "free_low", "free_high")
"""The fields of a life that assume no class: its value, and its two bounds."""
_CLASS_FIGURES = ("time", "low", "high")
"""The fields of a life that assume the class: its value, and its two bounds."""
_FIGURES = (*_FREE_FIGURES, *_CLASS_FIGURES)


def class_fails(fields: Fields) -> bool:
    """Whether the test rejects the class, or no member of it fits."""
    return bool(fields.get("rejected") or fields.get("empty"))


def _about_class(fields: Fields, name: str, family: "Family") -> str:
    """What the test of the class found in one group."""
    where = "" if fields["group"] is None else f" in group {output.printable(fields['group'])}"
    pvalue = "" if fields["pvalue"] is None else f" (p = {fields['pvalue']:.2g})"
    follows = (
        "so it gets no bounds, and its estimate misleads. The bounds with no class still hold."
    )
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


def _entries(fields: Fields) -> dict[str, Fields]:
    """The figures of each life and of the mean, by label. None rests on a class that fails."""
    shown = _FREE_FIGURES if class_fails(fields) else _FIGURES

    def figures_of(entry: Fields) -> Fields:
        return {figure: entry[figure] for figure in shown if figure in entry}

    entries = {}
    for life in fields["lives"]:
        label = f"{life['name']} ({100 * life['failed']:g}% failed)"
        entries[label] = figures_of(life)
    mean = fields["mean"]
    entries[f"mean up to {mean['up_to']:.6g}"] = figures_of(mean)
    return entries


def _words(entry: Fields) -> dict[str, str]:
    """One life's figures as text, with bounds rounded outwards."""
    words = {}
    for figure, age in entry.items():
        words[figure] = "past the data" if math.isnan(age) else f"{age:.5g}"
    for low, high in (("free_low", "free_high"), ("low", "high")):
        if low in entry:
            words[low], words[high] = verdicts.outwards(entry[low], entry[high])
            if entry[high] == math.inf:
                words[high] = "no bound"
    return words


def _life_title(fields: Fields, unit: str | None) -> str:
    title = "life" if unit is None else f"life in {unit}"
    if fields["start"]:
        title += f", given survival to {fields['start']:g}"
    return title


def _lives_table(fields: Fields, name: str, unit: str | None) -> str:
    """One group's lives as a table, or nothing if it has none. `name` is that of the class."""
    if "lives" not in fields:
        return ""
    rows = {label: _words(entry) for label, entry in _entries(fields).items()}
    heads = (
        "observed",
        "at least",
        "at most",
        f"if {name}",
        f"if {name}, at least",
        f"if {name}, at most",
    )
    table = {_life_title(fields, unit): list(rows)}
    for figure, head in zip(_FIGURES, heads, strict=True):
        cells = [row[figure] for row in rows.values() if figure in row]
        if cells:
            table[head] = cells
    return output.as_table(table).rstrip()


def _lives_sentence(fields: Fields, name: str, unit: str | None) -> str:
    """One group's lives as a sentence, for the notes that go with a CSV file."""

    def described(words: dict[str, str], value: str, low: str, high: str) -> str:
        if low in words:
            return f"{words[value]} ({words[low]} to {words[high]})"
        return words[value]

    parts = []
    for label, entry in _entries(fields).items():
        words = _words(entry)
        part = f"{label} {described(words, *_FREE_FIGURES)}"
        if "time" in words:
            part += f", or if {name} {described(words, *_CLASS_FIGURES)}"
        parts.append(part)
    return f"{_life_title(fields, unit).capitalize()}: {'; '.join(parts)}"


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
    some = "" if len(groups) == len(results) else f" in {', '.join(map(output.printable, groups))}"
    return f", by maximum likelihood{some}"


def _heading(arguments: Namespace, about: Fields, name: str, family: "Family") -> list[str]:
    """The sentences that must be read before any number."""
    results = about["results"]
    lines = []
    if arguments.confidence is not None:
        failing_first = sorted(results, key=class_fails, reverse=True)
        lines += [_about_class(fields, name, family) for fields in failing_first]
        kind = "All the bounds of either kind hold together."
        if arguments.pointwise:
            kind = (
                "Those with no class are pointwise: each holds alone, for an age or a life that "
                "was chosen beforehand. The others hold together."
            )
        lines.append(
            f"Bounds: {100 * arguments.confidence:.12g}% confidence, seed {about['seed']}. Those "
            f"on ecdf, and on the observed lives, assume no class. The others rest on {name}. "
            + kind
        )
    starts = sorted({f"{fields['start']:g}" for fields in results if fields["start"]})
    if starts:
        lines.append(f"Every figure is conditional on survival to age {' or '.join(starts)}.")
    return lines


def _group_note(fields: Fields, name: str, unit: str | None) -> str:
    """All that the report would say of one group, on one line. It may be empty."""
    lines = analysis.group_lines(fields)
    if "lives" in fields:
        lines.append(_lives_sentence(fields, name, unit))
    return ". ".join(line.rstrip(".") for line in lines)


def write(
    arguments: Namespace, data: Contents, tables: list[Fields], about: Fields, notes: list[str]
) -> None:
    """Write each group's table of rows, and what there is to say of it."""
    family, words = settings.family_of(arguments)
    results = about["results"]
    kind = output.chosen_format(arguments)
    name = library.describe(family).name
    groups = results + about["skipped"]
    heading = _heading(arguments, about, name, family)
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
    columns = _joined(tables)

    def text() -> str:
        lines = [
            analysis.heading(arguments, data),
            f"Estimate: {words}{_methods(results)}",
            *map(analysis.paragraph, heading),
        ]
        shown = columns
        if arguments.confidence is not None:
            lines.append("--csv and --json add sf, pdf, odds and odds_rate.")
            hidden = _CLASS_BOUNDS if all(map(class_fails, results)) else []
            shown = {k: columns[k] for k in _ON_SCREEN if k in columns and k not in hidden}
        body = analysis.report(groups, partial(_lives_table, name=name, unit=data.unit))
        return "\n".join(lines) + f"\n\n{output.as_table(shown, 6)}{body}"

    output.emit_table(arguments, columns, about, text)
    if kind in ("csv", "tsv"):  # which have no room for words
        notes += [f"read {analysis.what_was_read(data)}", *heading]
        for fields in groups:
            note = _group_note(fields, name, data.unit)
            if note:
                notes.append(note)
