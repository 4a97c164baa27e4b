"""Lifetimes from a file as people save it.

`text` makes a table of the bytes, `columns` reads each kind of column, and `rows` decides which
rows are units and what became of them. This file takes a table through those steps.

Any doubt that could change a result raises an error that names the option that settles it. A note
only says what was done.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iorjax._files import unnamed
from iorjax._files.cells import Column
from iorjax._files.columns import hints
from iorjax._files.columns.ages import Ages, check_entries, read_ages
from iorjax._files.columns.numbers import shared_mark
from iorjax._files.columns.roles import assign_roles
from iorjax._files.columns.two_times import check_second_column
from iorjax._files.options import SHEET, OptionError, Options, misuse
from iorjax._files.rows import covariates, groups, ids
from iorjax._files.rows.counts import (
    check_totals,
    cohorts_of,
    own_counts,
    read_counts,
    read_table_counts,
    steps,
)
from iorjax._files.rows.covariates import Covariate
from iorjax._files.rows.groups import Group
from iorjax._files.rows.outcomes import Outcomes, begin_too_late, check_left_out, cut, outcomes
from iorjax._files.text.decoding import decode, read_bytes
from iorjax._files.text.delimited import split_text
from iorjax._files.text.table import Table
from iorjax._files.text.workbook import read_workbook
from iorjax._messages import Argument

__all__ = ["Contents", "Covariate", "Group", "OptionError", "Options", "read", "read_bytes"]


_NEEDS = {
    "failure": ("event", "names a value in the column of events"),
    "running": ("failure", "tells the survivors from the other causes of failure"),
    "blank": ("event", "is about the column of events"),
    "survivors": ("count", "goes beside the failures' counts"),
    "at_risk": ("count", "goes beside the failures' counts"),
    "totals": ("count", "is about counts"),
    "until": ("since", "is a date"),
    "date_order": ("since", "is about dates"),
}
"""For each option that means nothing alone, the option that it needs and the reason."""


_NUMERIC = ("column", "after", "last_seen", "entry", "count", "survivors", "at_risk")


class Contents(NamedTuple):
    """The samples of a file."""

    column: str
    """The name of the column of lifetimes, or of end dates."""
    groups: list[Group]
    missing: int = 0
    """How many rows were left out, including those that lack a group, stratum or covariate."""
    unit: str | None = None
    """The unit of the times, where dates, durations or the column's name tell it."""
    after: str | None = None
    """The name of the column of lower ends."""
    selected: tuple[int, int] | None = None
    """How many rows the `where` option kept, and of how many."""
    repeats: ids.Repeats | None = None
    other_causes: Sequence[str] = ()
    """The labels that count as censored, and yet may be failures of another cause."""
    doubt_of_causes: str | None = None
    """The question that must be answered before the groups' `competing` can be believed."""
    running_labels: Sequence[str] = ()
    """The labels beside the chosen failure's that were taken as still running."""
    covariates: Sequence[Covariate] = ()


def _table(content: bytes, options: Options, notes: list[str]) -> Table:
    if content.startswith(b"PK\x03\x04"):  # an xlsx file is a zip archive
        return Table(read_workbook(content, options, notes), options, notes)
    text = decode(content, options.encoding, notes)
    if options.sheet is not None:
        raise misuse(SHEET, " is for xlsx files, and this is text")
    return Table(split_text(text, options), options, notes)


def _with_shared_mark(table: Table, columns: dict[str, int], options: Options) -> Options:
    """The options with the decimal mark that the columns of numbers prove between them.

    A time of 10.5, for example, settles that a count of 1,996 is in the thousands.
    """
    numeric = [columns[role] for role in _NUMERIC if role in columns]
    labels = [table.find(name, "categories") for name in options.categories or ()]
    numeric += [i for role, i in columns.items() if role.startswith("covar") and i not in labels]
    if options.decimal is not None or len(numeric) < 2:
        return options
    texts = (cell for i in numeric for cell in table.whole.head(i) if isinstance(cell, str))
    return replace(options, decimal=shared_mark(texts))


def _take(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[rows]


def _amounts(
    table: Table, columns: dict[str, int], ages: Ages, options: Options
) -> dict[str, np.ndarray]:
    """The numbers in each column of counts that the options name."""
    roles = [role for role in ("count", "survivors", "at_risk") if role in columns]
    timed = np.any(
        [~np.isnan(a) for a in (ages.exit, ages.after, ages.last_seen) if a is not None], 0
    )
    amounts: dict[str, np.ndarray] = {}
    for role in roles:
        read = read_counts if len(roles) == 1 or role == "at_risk" else read_table_counts
        amounts[role] = read(table.cells(columns[role]), timed, options.decimal)
    return amounts


class _Counted(NamedTuple):
    """How many units each row stands for. With no column of counts these are all None."""

    counts: np.ndarray | None = None
    survivors: np.ndarray | None = None
    """Those that are still running at the row's time, in a life table."""
    cohorts: np.ndarray | None = None
    """Which rows belong to one running total."""

    @property
    def units(self) -> np.ndarray | None:
        if self.counts is None or self.survivors is None:
            return self.counts
        return self.counts + self.survivors


def _refuse_running_failures(cells: Column, counted: _Counted, found: Outcomes) -> None:
    """In a life table the counts are of failures, so no status may say otherwise."""
    if counted.counts is not None and counted.survivors is not None and not found.causes.names:
        contradiction = "counts failures, but its row says that the units are still running"
        cells.refuse((counted.counts > 0) & (found.flags == 0), contradiction)


def _with_counts(
    sample: Group, rows: np.ndarray, counted: _Counted, flags: np.ndarray, cells: dict[str, Column]
) -> Group:
    """A group with the counts of its rows, and a row of their own for any survivors."""
    counts, survivors, _ = counted
    if counts is None:
        return sample
    check_totals(cells["count"], counts, flags, rows)
    sample = sample._replace(counts=counts[rows].astype(np.int64))
    if survivors is None:
        return sample
    largest = cells.get("at_risk") or cells.get("survivors") or cells["count"]
    check_totals(largest, counts + survivors, 0 * flags, rows)
    return sample.with_survivors(counts[rows], survivors[rows])


def _samples(
    table: Table, columns: dict[str, int], unused: list[int], options: Options, notes: list[str]
) -> Contents:
    """Read the table's columns, leave out the rows that lack a cell, and split it into groups.

    A row is *real* if it stands for any unit, and *used* if it also has all that it needs.
    """
    options = _with_shared_mark(table, columns, options)
    stated_unit = hints.unit_in_rows(table, unused)
    ages = read_ages(table, columns, options, notes)
    entries = ages.entry

    # A row of no units may have any status or none, so the counts come before the outcomes.
    amounts = _amounts(table, columns, ages, options)
    cells = {role: table.cells(columns[role]) for role in amounts}
    real = np.ones(len(ages.exit), bool)
    if amounts:
        real = np.any([values != 0 for values in amounts.values()], axis=0)
    found = outcomes(table, columns, ages, real, options, notes)
    check_second_column(table, columns, unused, found.times, found.flags)
    times, flags, after, timed, causes = found
    members = groups.members(table, columns, options)
    strata = groups.strata(table, columns, options)
    facts = covariates.read(table, columns, options, notes)
    fact_numbers = [one.numbers for one in facts]

    # Running totals can be undone only now, since they run in order of time within a group.
    counted = _Counted()
    if facts and "at_risk" in amounts and options.totals is None:
        tables = cohorts_of(table, columns, members, strata, [], entries, found)
        covariates.refuse_one_table(table, facts, amounts, steps(tables, found))
    if amounts:
        cohorts = cohorts_of(table, columns, members, strata, fact_numbers, entries, found)
        counted = _Counted(*own_counts(table, columns, options, amounts, cohorts, found), cohorts)
        _refuse_running_failures(cells["count"], counted, found)
    units = counted.units
    if units is not None:
        real &= units != 0
    if ages.limit is not None:
        real &= ~begin_too_late(ages.limit, entries, real, notes)
        limit = np.where(real, ages.limit, np.inf)
        causes = causes.without(times > limit)
        times, flags = cut(times, flags, after, limit, notes)

    in_a_group = np.zeros(len(times), bool)
    for rows in members.values():
        in_a_group[rows] = True
    if strata is not None:
        in_a_group &= strata != ""
    used = in_a_group & real & timed & ~np.isnan([flags, *fact_numbers]).any(axis=0)
    left_out = real & ~used
    kept = {name: rows[used[rows]] for name, rows in members.items()}

    # Stop if what is left out, or was never named, would change the answer.
    for one in facts:
        covariates.check_missing(table, one, flags, real)
    check_left_out(table, columns, unused, found._replace(flags=flags), real, used, notes)
    if entries is not None:
        check_entries(table.cells(columns["entry"]), entries, times, used, options)
    lost = 0 if units is None else np.nansum(units[left_out])
    if lost:
        notes.append(f"the rows left out for a missing cell stand for {lost:,.0f} unit(s)")
    reading = unnamed.Reading(table, columns, options, found, real, units, counted.cohorts)
    unnamed.refuse(reading, unused)
    repeats = ids.repeats(table, unused, list(kept.values()), (entries, times, flags == 1))

    has_events = "event" in columns or (flags == 0).any()
    failed = flags == 1 if has_events else None
    samples = []
    for name, rows in kept.items():
        sample = Group(
            name,
            times[rows],
            event=_take(failed, rows),
            entry=_take(entries, rows),
            after=_take(after, rows),
            missing=int(left_out[members[name]].sum()),
            repeated_ids=repeats is not None and repeats.within_groups,
            strata=_take(strata, rows),
            competing=_take(causes.rows, rows),
            covariates={one.about.name: one.of(rows) for one in facts},
        )
        samples.append(_with_counts(sample, rows, counted, flags, cells))
    return Contents(
        column=table.name(columns["column"]),
        groups=samples,
        missing=int(left_out.sum()),
        unit=ages.unit or hints.unit_of(table, columns["column"]) or stated_unit,
        after=table.name(columns["after"]) if "after" in columns else None,
        repeats=repeats,
        other_causes=causes.names,
        doubt_of_causes=causes.doubt,
        running_labels=causes.running,
        covariates=[
            one.about._replace(missing=int(np.isnan(one.numbers[real]).sum())) for one in facts
        ],
    )


def read(content: bytes, options: Options, notes: list[str]) -> Contents:
    """The samples in the bytes of a text file or a workbook."""
    for option, (needed, what) in _NEEDS.items():
        if option == "date_order" and options.covariates:  # which may be dates too
            continue
        if getattr(options, option) is not None and getattr(options, needed) is None:
            raise misuse(Argument(option), f" {what}, so it needs ", Argument(needed))
    if options.totals in ("survivors", "both") and options.survivors is None:
        raise misuse(Argument("totals", options.totals), " needs ", Argument("survivors"))
    table = _table(content, options, notes)
    wanted = groups.conditions(table, options.where or ())
    columns, unused = assign_roles(table, options, wanted, notes)
    total = len(table.rows)
    selected = None
    if wanted:
        groups.select(table, wanted, options, notes)
        selected = len(table.rows), total
    ids.count_once(table, columns, notes)
    return _samples(table, columns, unused, options, notes)._replace(selected=selected)
