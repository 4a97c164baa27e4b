"""``iorjax compare``: whether the groups of a file differ, and by how much."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from iorjax._choices import MAX_GROUPS
from iorjax._cli import analysis, formats, library, output
from iorjax._cli.arguments import UsageError
from iorjax._cli.commands.compare import picture
from iorjax._cli.flags import CompareFlags, with_flags
from iorjax._cli.formats import Columns, Fields
from iorjax._cli.source import Loaded, noun_of
from iorjax._cli.text import as_table, outwards, paragraph, paragraphs, percent, printable
from iorjax._files import Group
from iorjax._messages import Argument, Message, message_of

if TYPE_CHECKING:
    from iorjax.numpy import Comparison

_FEW_FAILURES = 10
"""With fewer in a group, the intervals are rough."""


class _Difference(NamedTuple):
    """How one group differs from the first, by one measure."""

    estimate: float
    low: float
    high: float

    def words(self) -> str:
        if math.isnan(self.low):
            return "unknown"
        low, high = outwards(self.low, self.high, digits=3)
        if self.high == math.inf:
            high = "no bound"
        return f"{_number(self.estimate)} ({low} to {high})"


class _ComparedGroup(NamedTuple):
    """One group's figures, under their names in the JSON."""

    group: Group
    n: int
    n_failures: int
    mean: float
    crossing: bool
    hazard_ratio: _Difference
    mean_difference: _Difference

    @staticmethod
    def of(group: Group, found: "Comparison", place: int) -> "_ComparedGroup":
        return _ComparedGroup(
            group,
            n=int(found.n[place]),
            n_failures=int(found.n_failures[place]),
            mean=float(found.mean[place]),
            crossing=bool(found.crossing[place]),
            hazard_ratio=_Difference(*(float(end[place]) for end in found.hazard_ratio)),
            mean_difference=_Difference(*(float(end[place]) for end in found.mean_difference)),
        )

    @property
    def name(self) -> str:
        """Its name in a sentence, where a bare number would read as an amount."""
        name = printable(str(self.group.name))
        return name if name[0].isalpha() else f"group {name}"

    def fields(self) -> Fields:
        own = self._asdict()
        return analysis.group_fields(own.pop("group")) | own


class _Compared(NamedTuple):
    """All that the report, the JSON, the CSV and the picture are made from."""

    flags: CompareFlags
    data: Loaded
    found: "Comparison"
    groups: list[_ComparedGroup]

    @property
    def differ(self) -> bool:
        return bool(self.found.maxcombo.pvalue <= self.flags.significance)

    @property
    def strata(self) -> str:
        """The columns of the strata, fit to print, or nothing."""
        return printable(" and ".join(self.flags.reading.strata or ()))

    @property
    def n_strata(self) -> int | None:
        return None if self.found.n_strata is None else int(self.found.n_strata)

    @property
    def stratified(self) -> str:
        """What stands before the name of a test."""
        return "stratified " if self.strata else ""

    @property
    def verdict(self) -> str:
        test = f"{self.stratified}max-combo test, p = {self.found.maxcombo.pvalue:.2g}"
        if self.differ:
            return f"The groups differ ({test})."
        level = percent(self.flags.significance)
        return f"The groups are not shown to differ at the {level} level ({test})."


def _in_order(flags: CompareFlags, data: Loaded) -> list[Group]:
    """The groups that have units, with the one that the others are measured against first."""
    groups = [group for group in data.contents.groups if group.units]
    names = [group.name for group in groups]
    columns = printable(" and ".join(flags.reading.by or ()))
    if len(groups) < 2:
        found = f"only one group, {names[0]!r}" if names else "no group with any unit"
        raise ValueError(f"{columns} has {found}, and a comparison needs two")
    if len(groups) > MAX_GROUPS:
        raise ValueError(
            f"{columns} has {len(groups):,} groups, and at most {MAX_GROUPS} can be compared"
        )
    if flags.reference is None:
        return groups
    if flags.reference not in names:
        listed = ", ".join(map(repr, names))
        raise UsageError(Message(Argument("reference", flags.reference), f" is none of {listed}"))
    return sorted(groups, key=lambda group: group.name != flags.reference)


def _comparison(flags: CompareFlags, data: Loaded, groups: list[Group]) -> "Comparison":
    def joined(name: str) -> Any:
        columns = [getattr(group, name) for group in groups]
        return None if columns[0] is None else np.concatenate(columns)

    pooled = Group(None, *map(joined, ("times", "event", "counts", "entry", "after")))
    try:
        return library.compare_in_order(
            pooled.times,
            [printable(str(group.name)) for group in groups],
            groups=np.repeat(np.arange(len(groups)), [len(group.times) for group in groups]),
            strata=joined("strata"),
            up_to=flags.up_to,
            confidence=flags.confidence,
            exact_censoring=flags.exact_censoring,
            n_resamples=flags.resamples,
            seed=flags.seed,
            **analysis.sample_options(flags, pooled),
        )
    except ValueError as error:
        raise ValueError(Message(data.name, ": ", message_of(error))) from None


def _document(result: _Compared, notes: list[str], skipped: list[analysis.Skipped]) -> Fields:
    found = result.found
    return {
        **result.data.fields([*notes, *found.notes], [one.fields() for one in skipped]),
        "strata": result.flags.reading.strata,
        "n_strata": result.n_strata,
        "logrank": found.logrank,
        "maxcombo": found.maxcombo,
        "up_to": found.up_to,
        "start": found.start,
        "significance": result.flags.significance,
        "confidence": result.flags.confidence,
        "n_resamples": found.n_resamples,
        "seed": found.seed,
        "results": [one.fields() for one in result.groups],
        "verdict": result.verdict,
    }


def _columns(result: _Compared) -> Columns:
    """A row for each group, which repeats what they all share."""
    found = result.found

    def row(one: _ComparedGroup) -> Fields:
        return {
            "group": one.group.name,
            "n": one.n,
            "n_failures": one.n_failures,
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


def _sentences(one: _ComparedGroup, first: str, span: str, unit: str, within: str) -> str:
    """How a group differs from the one whose name is `first`."""
    doubt = ", but chance could explain that"
    parts = []
    difference, low, high = one.mean_difference
    if difference == 0:
        parts.append(f"{span}, the records show no difference between {one.name} and {first}.")
    elif not math.isnan(difference):
        longer, shorter = (one.name, first) if difference > 0 else (first, one.name)
        amount = f"{_number(abs(difference))}{unit}"
        hedge = doubt if low < 0 < high else ""
        parts.append(f"{span}, {longer} lasts {amount} longer than {shorter} on average{hedge}.")
    ratio, low, high = one.hazard_ratio
    if 0 < ratio < math.inf and not one.crossing:
        hedge = doubt if low <= 1 <= high else ""
        rate = f"{_number(ratio)} times the rate of {first}"
        parts.append(f"Over all ages{within}, {one.name} fails at {rate}{hedge}.")
    return " ".join(parts)


def _report(result: _Compared) -> str:
    flags, data, found, groups = result
    first, *others = groups
    unit = f" {data.contents.unit}" if data.contents.unit else ""
    span = f"Up to age {found.up_to:.6g}{unit}"
    if found.start:
        span += f", among units that reach {found.start:.6g}"
    within = ""
    if result.strata:
        span += ", and on the same mix of strata"
        within = ", and within a stratum"
    answer = [result.verdict, *(_sentences(one, first.name, span, unit, within) for one in others)]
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
        f"longer by ({level})": ["-", *(one.mean_difference.words() for one in others)],
        f"hazard ratio ({level})": ["-", *(one.hazard_ratio.words() for one in others)],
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
        paragraphs(text for text in answer if text),
        *(paragraph(f"Note: {with_flags(note)}") for note in found.notes),
        as_table(effects).rstrip(),
        as_table(tests).rstrip(),
        paragraph(reading),
    ]
    return "\n\n".join(parts) + "\n"


def run(flags: CompareFlags, notes: list[str]) -> None:
    if not flags.reading.by:
        raise UsageError("compare needs --by, to name the column of groups")
    data = analysis.load(flags, notes)
    groups = _in_order(flags, data)
    found = _comparison(flags, data, groups)
    compared = [_ComparedGroup.of(group, found, place) for place, group in enumerate(groups)]
    result = _Compared(flags, data, found, compared)
    empty = [group for group in data.contents.groups if not group.units]
    notes += [f"group {printable(str(group.name))} has no unit left" for group in empty]

    if flags.plot:
        picture.draw(data, groups, found, result.verdict, notes)
    kind = output.chosen_format(flags)
    if kind == "json":  # which has the groups as "results", and no "rows"
        skipped = [analysis.Skipped(group, "no unit left") for group in empty]
        output.emit(flags, [formats.as_json(_document(result, notes, skipped))])
        return
    if kind != "table":  # a table of figures has no room for them
        notes += map(with_flags, found.notes)
    output.emit_table(flags, _columns(result), {}, partial(_report, result))
