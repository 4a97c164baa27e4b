"""The report, the JSON and the CSV of ``iorjax fit``.

What assumes no class comes first, and the rest says so. In the report a figure gets the digits that
its bounds justify, and the bounds are rounded outwards.
"""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN
from functools import partial

import numpy as np

from iorjax._cli import output, settings, verdicts
from iorjax._cli.commands.fit.results import BOUNDED, Arrays, FitResult, FittedGroup, Life
from iorjax._cli.formats import Fields
from iorjax._cli.text import as_table, paragraph, paragraphs, percent, rounded

_FREE = "with no assumption"
_CLASS_BOUNDS = [f"{method}_{end}" for method in BOUNDED for end in ("low", "high")]


def with_bounds(
    value: float,
    low: float = math.nan,
    high: float = math.nan,
    *,
    sign: str = "",
    up_to: float = math.inf,
) -> str:
    """A figure and its bounds, such as "21% (9.8% to 48%)". Without bounds it has three digits.

    A figure with no `sign` is an age. A mean is never rounded past the age `up_to` where it stops.
    """
    bounded = not math.isnan(low)
    digits = 2 if bounded else 3
    if low < high < math.inf:
        digits += max(math.floor(math.log10(max(abs(low), abs(high)) / (high - low))), 0)

    def shown(number: float, direction: str) -> str:
        text = rounded(number, digits, direction)
        return (f"{up_to:.6g}" if float(text) > up_to else text) + sign

    text = "never" if value == math.inf else shown(value, ROUND_HALF_EVEN)
    if math.isnan(value):
        text = "unknown" if sign or up_to < math.inf else "past the data"
    if not bounded:
        return text
    if (low, high) == (0, math.inf):
        return f"{text} (no bounds)"
    if high == math.inf:
        return f"{text} (at least {shown(low, ROUND_FLOOR)})"
    return f"{text} ({shown(low, ROUND_FLOOR)} to {shown(high, ROUND_CEILING)})"


def _free_life(life: Life) -> str:
    return with_bounds(life.observed, *life.free_bounds, up_to=life.up_to)


def _assumed_life(life: Life) -> str:
    return with_bounds(life.time, *life.class_bounds, up_to=life.up_to)


def _title(what: str, one: FittedGroup, confidence: float | None) -> str:
    if one.sample.start:
        what += f", given survival to {one.sample.start:g}"
    return what if confidence is None else f"{what}, with {percent(confidence)} bounds"


def _lives_title(result: FitResult, one: FittedGroup, confidence: float | None) -> str:
    unit = result.data.contents.unit
    return _title("Lives" if unit is None else f"Lives in {unit}", one, confidence)


def _distinct_lives(one: FittedGroup) -> list[Life]:
    """A group's lives, with one that was asked for twice only once."""
    return list({life.label: life for life in one.lives}.values())


def _lives_table(result: FitResult, one: FittedGroup) -> str:
    lives = _distinct_lives(one)
    table = {"life": [life.label for life in lives], _FREE: list(map(_free_life, lives))}
    if not one.class_fails:
        table[f"if {result.class_name} holds"] = list(map(_assumed_life, lives))
    return f"{_lives_title(result, one, result.flags.confidence)}\n{as_table(table)}".rstrip()


def _percentages(columns: Arrays, name: str) -> list[str]:
    """A column of shares, with any bounds."""
    names = [name + end for end in ("", "_low", "_high") if name + end in columns]
    rows = zip(*((100 * columns[k]).tolist() for k in names), strict=True)
    return [with_bounds(*row, sign="%") for row in rows]


def _ages(result: FitResult, one: FittedGroup) -> dict[str, list[str]]:
    """A table's first column."""
    return {result.data.contents.unit or "age": [f"{age:.10g}" for age in one.table["time"]]}


def _incidence_parts(result: FitResult, one: FittedGroup) -> list[str]:
    """The share that does fail of the cause, and the heading of all that follows it."""
    cause = result.data.cause
    title = _title(f"Shares that do fail of {cause}", one, result.flags.confidence)
    table = _ages(result, one) | {"cumulative incidence": _percentages(one.table, "incidence")}
    removed = (
        f"What follows is what {cause} would do alone, as after a redesign. That holds only if the "
        "causes are independent, which no data can show."
    )
    known = not np.isnan(one.table["incidence"]).all()
    return [
        f"{title}\n{as_table(table)}".rstrip() if known else "",
        f"If the other causes were removed\n{paragraph(removed)}",
    ]


def _shares_table(result: FitResult, one: FittedGroup) -> str:
    """One group's shares failed. Without bounds there is room for its rates too."""
    columns = one.table
    unit = result.data.contents.unit
    confidence = result.flags.confidence

    def rates(values: Iterable[float]) -> list[str]:
        words = {"inf": "infinite", "nan": "unknown"}
        return [words.get(str(value), f"{value:.3g}") for value in values]

    table = _ages(result, one) | {_FREE: _percentages(columns, "ecdf")}
    if not one.class_fails:
        table[f"if {result.class_name} holds"] = _percentages(columns, "cdf")
    if confidence is None:
        per = f" per {unit.removesuffix('s')}" if unit else ""
        table[f"its hazard{per}"] = rates(columns["hazard"])
        if "bandwidth" in columns:
            table["its density"] = rates(columns["pdf"])
    what = "Shares failed" if one.fit.causes is None else "Shares that would fail"
    return f"{_title(what, one, confidence)}\n{as_table(table)}".rstrip()


def _about_class(result: FitResult, one: FittedGroup) -> str:
    """What the test of the class found in a group that has bounds."""
    assert one.check is not None
    name = result.class_name
    where = "" if one.sample.group.name is None else f" in group {one.sample.name}"
    pvalue = "" if one.check.pvalue is None else f" (p = {one.check.pvalue:.2g})"
    follows = "so what rests on it is left out. The bounds with no assumption still hold."
    if one.check.rejected:
        ages = f"To see at which ages, run {verdicts.on_same_data('test', one.fit.sample.family)}."
        return f"{name} is rejected{where}{pvalue}, {follows} {ages}"
    if one.check.empty:
        text = f"No {name} distribution fits the data{where}, {follows}"
        if pvalue:
            text += f" The test passes it{pvalue}, but weighs other evidence: do not assume {name}."
        return text
    if not pvalue:
        why = "the intervals overlap" if one.sample.overlap else "there are too few failures"
        return f"{name} cannot be tested{where}, since {why}."
    caution = "That does not establish it: a test often misses a departure."
    return f"{name} is not rejected{where}{pvalue}. {caution}"


def _warnings(result: FitResult) -> list[str]:
    """What changes the meaning of the numbers, and so comes before them."""
    lines = [_about_class(result, one) for one in result.groups if one.class_fails]
    starts = sorted({f"{one.sample.start:g}" for one in result.groups if one.sample.start})
    if starts:
        lines.append(f"Every figure is conditional on survival to age {' or '.join(starts)}.")
    return lines


def _about_bounds(result: FitResult) -> list[str]:
    """The tests that passed the class, and which kind of bounds these are, if there are any."""
    flags = result.flags
    if flags.confidence is None:
        return []
    kind = "All the bounds of either kind hold together, so you may choose among them afterwards."
    if flags.pointwise:
        kind = (
            "Those with no assumption are pointwise: each holds alone, for an age or a life that "
            f"was chosen beforehand. Those that rest on {result.class_name} hold together."
        )
    if result.data.contents.other_causes:
        samples = [one.fit.sample for one in result.groups]
        guessed = any(sample.ties_spread and not sample.edges_known for sample in samples)
        recorded = ", for the failures that are recorded by then" if guessed else ""
        kind = (
            f"Those on the share that does fail hold at one age at a time{recorded}. Of the rest: "
            f"{kind[0].lower()}{kind[1:]}"
        )
    tests = [_about_class(result, one) for one in result.groups if not one.class_fails]
    return [*tests, f"Bounds: {percent(flags.confidence)} confidence, seed {result.seed}. {kind}"]


def _about_estimate(result: FitResult) -> str:
    """The class, and which groups have the likelihood's estimate."""
    _, words = settings.family_of(result.flags)
    names = [one.sample.name for one in result.groups if one.method == "likelihood"]
    if names:
        some = "" if len(names) == len(result.groups) else f" in {', '.join(names)}"
        words += f", by maximum likelihood{some}"
    return f"Estimate: {words}"


def _report(result: FitResult) -> str:
    parts = [result.data.heading(), *map(paragraph, _warnings(result))]
    for one in result.groups:
        parts.append(paragraphs(one.sample.lines(spreading=False)))
        if one.fit.causes is not None:
            parts += _incidence_parts(result, one)
        if one.lives:
            parts.append(_lives_table(result, one))
        parts.append(_shares_table(result, one))
        if "bandwidth" in one.table:
            bandwidth = one.table["bandwidth"][0]
            parts.append(f"The estimate is smoothed, with the bandwidth {bandwidth:.6g}.")
    parts += [paragraphs(one.lines()) for one in result.skipped]
    closing = [
        _about_estimate(result),
        *_about_bounds(result),
        *dict.fromkeys(line for one in result.groups for line in one.sample.spreading()),
        "--csv and --json give every digit of ecdf, cdf, sf, pdf, hazard, odds and odds_rate.",
    ]
    parts.append(paragraphs(closing))
    return "\n\n".join(part for part in parts if part) + "\n"


def _document(result: FitResult, notes: list[str]) -> Fields:
    """The JSON, all but its rows."""
    flags = result.flags
    fields = result.data.fields(notes, [one.fields() for one in result.skipped])
    fields["n"] = sum(one.sample.n for one in result.groups)
    fields["n_failures"] = sum(one.sample.n_failures for one in result.groups)
    if flags.confidence is not None:
        fields["confidence"] = flags.confidence
        fields["pointwise"] = flags.pointwise
        fields["n_resamples"] = flags.resamples
        fields["seed"] = result.seed
    fields["family"] = settings.family_fields(result.groups[0].fit.sample.family)
    fields["results"] = [one.fields() for one in result.groups]
    return fields


def _csv_columns(result: FitResult, one: FittedGroup) -> Arrays:
    """A group's table, with its start and its lives repeated in every row.

    A spreadsheet shows no warning, so any bounds that rest on a class that fails are left empty.
    """
    constant = dict.fromkeys(_CLASS_BOUNDS, math.nan) if one.class_fails else {}
    if any(group.sample.start for group in result.groups):
        constant["start"] = one.sample.start
    for life in one.lives if result.flags.lives else ():
        name = life.name
        if name == "mean":
            constant["mean_up_to"] = life.up_to
        constant[f"{name}_observed"] = life.observed
        constant |= zip((f"{name}_free_low", f"{name}_free_high"), life.free_bounds, strict=False)
        constant[name] = life.time
        bounds = (math.nan, math.nan) if one.class_fails else life.class_bounds
        constant |= zip((f"{name}_low", f"{name}_high"), bounds, strict=False)
    rows = len(one.table["time"])
    repeated = {name: np.broadcast_to(float(value), rows) for name, value in constant.items()}
    return one.table | repeated


def _lives_note(result: FitResult, one: FittedGroup) -> str:
    parts = []
    for life in _distinct_lives(one):
        part = f"{life.label} {_free_life(life)}"
        if not one.class_fails:
            part += f", or if {result.class_name} {_assumed_life(life)}"
        parts.append(part)
    return f"{_lives_title(result, one, None)}: {'; '.join(parts)}"


def _csv_notes(result: FitResult) -> list[str]:
    """What the report would say in words, with all that concerns a group on one line."""
    notes = [f"read {result.data.summary()}", *result.data.about_causes()]
    if result.data.contents.other_causes:
        notes.append(
            "incidence is the share that does fail. Every other figure is as if the other causes "
            "were removed."
        )
    notes += _warnings(result) + _about_bounds(result)
    groups = [
        one.sample.lines() + ([_lives_note(result, one)] if one.lives else [])
        for one in result.groups
    ]
    groups += [one.lines() for one in result.skipped]
    return notes + [". ".join(line.rstrip(".") for line in lines) for lines in groups if lines]


def _joined(tables: list[Arrays]) -> Arrays:
    """The groups' tables, one below the other."""
    if len(tables) == 1:  # which saves a copy of every column
        return tables[0]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def write(result: FitResult, notes: list[str]) -> None:
    as_csv = output.chosen_format(result.flags) in ("csv", "tsv")
    tables = [_csv_columns(result, one) if as_csv else one.table for one in result.groups]
    document = _document(result, notes)
    output.emit_table(result.flags, _joined(tables), document, partial(_report, result))
    if as_csv:
        notes += _csv_notes(result)
