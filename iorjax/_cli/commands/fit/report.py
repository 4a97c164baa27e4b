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
_CLASS_BOUNDS = [f"{method}_{end}" for method in BOUNDED for end in ("low", "high")]
_WITH_BOUNDS = [name + end for name in ("ecdf", "cdf", "hazard") for end in ("", "_low", "_high")]
_ON_SCREEN = ["group", "time", *_WITH_BOUNDS, "bandwidth"]
_FIGURES = ("observed", "free_low", "free_high", "time", "low", "high")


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
        passes = f" The test passes it{pvalue}, but weighs other evidence: do not assume {name}."
        return f"No {name} distribution fits the data{where}, {follows}{passes * bool(pvalue)}"
    if not pvalue:
        why = "the intervals overlap" if fields["overlap"] else "there are too few failures"
        return f"{name} cannot be tested{where}, since {why}."
    caution = "That does not establish it: a test often misses a departure."
    return f"{name} is not rejected{where}{pvalue}. {caution}"


def _entries(fields: Fields) -> dict[str, Fields]:
    """The lives and the mean by their names, without what a class that fails would add."""
    entries = {f"{x['name']} ({100 * x['failed']:g}% failed)": x for x in fields["lives"]}
    entries[f"mean up to {fields['mean']['up_to']:.6g}"] = fields["mean"]
    shown = _FIGURES[:3] if class_fails(fields) else _FIGURES
    return {name: {k: entry[k] for k in shown if k in entry} for name, entry in entries.items()}


def _words(entry: Fields) -> dict[str, str]:
    """One life's figures as text, with bounds rounded outwards."""
    words = {k: "past the data" if math.isnan(v) else f"{v:.5g}" for k, v in entry.items()}
    for low, high in (("free_low", "free_high"), ("low", "high")):
        if low in entry:
            words[low], words[high] = verdicts.outwards(entry[low], entry[high])
            words[high] = "no bound" if entry[high] == math.inf else words[high]
    return words


def _life_title(fields: Fields, unit: str | None) -> str:
    given = f", given survival to {fields['start']:g}" if fields["start"] else ""
    return ("life" if unit is None else f"life in {unit}") + given


def _lives_table(fields: Fields, name: str, unit: str | None) -> str:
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
        if cells := [row[figure] for row in rows.values() if figure in row]:
            table[head] = cells
    return output.as_table(table).rstrip()


def _lives_sentence(fields: Fields, name: str, unit: str | None) -> str:
    def described(words: dict[str, str], value: str, low: str, high: str) -> str:
        return words[value] + (f" ({words[low]} to {words[high]})" if low in words else "")

    parts = []
    for label, entry in _entries(fields).items():
        words = _words(entry)
        assumed = f", or if {name} {described(words, *_FIGURES[3:])}" if "time" in words else ""
        parts.append(f"{label} {described(words, *_FIGURES[:3])}{assumed}")
    return f"{_life_title(fields, unit).capitalize()}: {'; '.join(parts)}"


def _constant_columns(fields: Fields, lives: bool, conditional: bool) -> Fields:
    """What a CSV file repeats in each of a group's rows."""
    columns = {"start": fields["start"]} if conditional else {}
    for entry in [*fields["lives"], fields["mean"] | {"name": "mean"}] if lives else []:
        for figure in (k for k in ("up_to", *_FIGURES) if k in entry):
            withheld = class_fails(fields) and figure in ("low", "high")
            name = entry["name"] if figure == "time" else f"{entry['name']}_{figure}"
            columns[name] = math.nan if withheld else float(entry[figure])
    return columns


def _joined(tables: list[Fields]) -> Fields:
    if len(tables) == 1:  # which saves a copy of every column
        return tables[0]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _heading(arguments: Namespace, about: Fields, name: str, family: "Family") -> list[str]:
    """The sentences that must be read before any number."""
    results = about["results"]
    lines = []
    if arguments.confidence is not None:
        # A class that fails comes first.
        lines += [
            _about_class(f, name, family) for f in sorted(results, key=class_fails, reverse=True)
        ]
        lines.append(
            f"Bounds: {100 * arguments.confidence:.12g}% confidence, seed {about['seed']}. Those "
            f"on ecdf, and on the observed lives, assume no class. The others rest on {name}. All "
            "the bounds of either kind hold together."
        )
    if starts := sorted({f"{fields['start']:g}" for fields in results if fields["start"]}):
        lines.append(f"Every figure is conditional on survival to age {' or '.join(starts)}.")
    return lines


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
    for fields, table in zip(results, tables, strict=True):
        count = len(table["time"])
        if kind != "json" and class_fails(fields):
            table |= dict.fromkeys(_CLASS_BOUNDS, np.full(count, np.nan))
        if kind in ("csv", "tsv"):
            constant = _constant_columns(
                fields, bool(arguments.lives), any(f["start"] for f in results)
            )
            table |= {column: np.broadcast_to(value, count) for column, value in constant.items()}
    columns = _joined(tables)

    def text() -> str:
        lines = [
            analysis.heading(arguments, data),
            f"Estimate: {words}",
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
            said = analysis.group_lines(fields)
            said += [_lives_sentence(fields, name, data.unit)] if "lives" in fields else []
            notes += [". ".join(line.rstrip(".") for line in said)] if said else []
