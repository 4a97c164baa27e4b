"""``iorjax compare``: whether the groups of a file differ, and by how much."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from iorjax._choices import MAX_GROUPS
from iorjax._cli import analysis, formats, library, output
from iorjax._cli.arguments import UsageError
from iorjax._cli.commands.compare import incidence, picture, report
from iorjax._cli.commands.compare.results import Compared, ComparedGroup, with_incidences
from iorjax._cli.flags import CompareFlags, with_flags
from iorjax._cli.source import Loaded
from iorjax._cli.text import printable
from iorjax._files import Group
from iorjax._messages import Argument, Message, NotAnalysable, message_of

if TYPE_CHECKING:
    from iorjax.numpy import Comparison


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
            needs_means=not data.contents.other_causes,  # the incidences may be known for longer
            **analysis.sample_options(flags, pooled),
        )
    except ValueError as error:
        raise ValueError(Message(data.name, ": ", message_of(error))) from None


def run(flags: CompareFlags, notes: list[str]) -> None:
    if not flags.reading.by:
        raise UsageError("compare needs --by, to name the column of groups")
    data = analysis.load(flags, notes)
    groups = _in_order(flags, data)
    found = _comparison(flags, data, groups)
    compared = [ComparedGroup.of(group, found, place) for place, group in enumerate(groups)]
    result = Compared(flags, data, found, compared)
    curves = []
    if data.contents.other_causes:
        try:
            curves = incidence.curves_of(flags, groups, float(found.start))
        except NotAnalysable as error:
            notes.append(analysis.no_incidence(error))
        result = with_incidences(result, curves)
    empty = [group for group in data.contents.groups if not group.units]
    notes += [f"group {printable(str(group.name))} has no unit left" for group in empty]

    if flags.plot:
        picture.draw(data, groups, found, curves, result.verdict, notes)
    kind = output.chosen_format(flags)
    if kind == "json":  # which has the groups as "results", and no "rows"
        skipped = [analysis.Skipped(group, "no unit left") for group in empty]
        output.emit(flags, [formats.as_json(report.document(result, notes, skipped))])
        return
    if kind != "table":  # a table of figures has no room for them
        notes += [*data.about_causes(), *map(with_flags, found.notes)]
    output.emit_table(flags, report.columns(result), {}, partial(report.text, result))
