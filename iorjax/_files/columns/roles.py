"""Which column holds what.

A column's *role* is the name of the option that chooses it, such as "event". The lifetimes have the
role "column". Several columns may name the groups, so each after the first has a number after "by",
and likewise for "strata" and "covariates".
"""

from collections.abc import Collection

from iorjax._files.columns import hints
from iorjax._files.dates import is_date
from iorjax._files.options import (
    AT_RISK,
    COLUMN,
    COUNT,
    COVARIATES,
    EVENT,
    SINCE,
    Options,
    fault,
    misuse,
)
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message

_OF_OUTCOMES = ("column", "event", "after", "last_seen", "count", "survivors", "at_risk")
"""The roles that say what became of the units, which a covariate is to explain."""


def holds_labels(role: str) -> bool:
    """Whether a role is that of naming groups or strata."""
    return role.startswith(("by", "strata"))


def _named_columns(table: Table, options: Options) -> dict[str, int]:
    """The column of each role that the options name."""
    named = list(options.columns().items())
    named += [("by", name) for name in options.by or ()]
    named += [("strata", name) for name in options.strata or ()]
    columns: dict[str, int] = {}
    for place, (role, name) in enumerate(named):
        column = table.find(name, role)
        for other, taken in columns.items():
            may_share = holds_labels(role) and other != "column"
            if taken == column and not may_share:
                first = "the times" if other == "column" else Argument(other)
                raise fault(
                    f"{table.label(column)} cannot hold both ", first, " and ", Argument(role)
                )
        key = f"{role} {place}" if role in columns else role
        columns[key] = column
    for place, name in enumerate(options.covariates or ()):
        column = table.find(name, "covariates")
        for role in _OF_OUTCOMES:
            if columns.get(role) == column:
                said = f"{table.label(column)} says what became of the units, as "
                raise fault(said, Argument(role), ", so it cannot be one of the ", COVARIATES)
        columns[f"covariates {place}"] = column
    return columns


def _unnamed_events(
    table: Table, free: list[int], named: dict[str, int], notes: list[str]
) -> int | None:
    """A free column that marks left or interval censoring, which it would be wrong to ignore.

    It is taken as the events if the intervals' lower ends are named, and is an error otherwise.
    """
    column = hints.column_of_kinds(table, free)
    if column is None:
        return None
    found = f"{table.label(column)} marks left or interval censoring"
    if "after" not in named:
        pair = hints.bounds(table)
        ends = Message("; and ", hints.about_bounds(table, pair)) if pair else ""
        raise fault(found, ", so name it with ", EVENT, ends, hints.or_ignore(table, column))
    notes.append(Message(found, ", and was taken as ", EVENT))
    return column


def _has_dates(table: Table, column: int) -> bool:
    return any(map(is_date, table.head(column)))


def _time_column(table: Table, free: list[int], named: dict[str, int]) -> int:
    """The one free column that could hold the lifetimes, or the end dates."""
    if len(free) == 1:
        return free[0]
    dated = "since" in named
    fitting = []
    if dated:
        fitting = [i for i in free if _has_dates(table, i)]
    if not fitting:
        fitting = [i for i in free if table.is_numeric(i)]
    if len(fitting) == 1:
        return fitting[0]

    what = "end dates" if dated else "lifetimes"
    if not free:
        raise fault(f"no column is left to hold the {what}")
    if not fitting:
        raise fault(f"no column holds {what}; name one of {table.listed(free)} with ", COLUMN)
    kind = "dates" if dated else "numbers"
    advice = f"several columns hold {kind} ({table.listed(fitting)}); "
    pair = hints.bounds(table)
    if pair and set(pair) <= set(fitting):
        advice = Message(advice, hints.about_bounds(table, pair), "; if they are something else, ")
    advice = Message(advice, f"name the {what} with ", COLUMN)
    if "event" not in named and any(hints.looks_like_status(table, i) for i in free):
        advice = Message(advice, ", and the one that marks failures with ", EVENT)
    if "count" not in named and any(hints.looks_like_counts(table, i) for i in free):
        advice = Message(advice, ", and the one that counts units with ", COUNT)
    if any(hints.RISK.search(hints.name_words(table, i)) for i in fitting):
        advice = Message(advice, ", and the numbers at risk with ", AT_RISK)
    if not dated and sum(_has_dates(table, i) for i in fitting) > 1:
        advice = Message(advice, "; for dates, name the start's column with ", SINCE)
    raise fault(advice)


def _refuse_times_as_covariate(table: Table, columns: dict[str, int]) -> None:
    """Stop if a covariate is named more like the lifetimes than the column left for them."""

    def is_named_as_time(column: int) -> bool:
        name = hints.name_words(table, column)
        return bool(hints.named_units(table, column)) or "time" in name or "life" in name

    for role, column in columns.items():
        timed = role.startswith("covariates") and is_named_as_time(column)
        if timed and not is_named_as_time(columns["column"]):
            raise fault(
                f"{table.label(column)} may hold the lifetimes, so name those with ", COLUMN
            )


def ignored_columns(table: Table, options: Options) -> set[int]:
    return {table.find(name, "ignore") for name in options.ignore or ()}


def assign_roles(
    table: Table, options: Options, selecting: Collection[int], notes: list[str]
) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and those that have none, are not ignored and choose no rows."""
    columns = _named_columns(table, options)
    ignored = ignored_columns(table, options)
    for role, column in columns.items():
        overrules_doubt = holds_labels(role) or role.startswith(("last_seen", "covariates"))
        if column in ignored and not overrules_doubt:
            raise misuse(
                f"{table.label(column)} is named by both ",
                Argument(role),
                " and ",
                Argument("ignore"),
            )
    taken = {*columns.values(), *selecting, *ignored}
    free = [i for i in range(table.width) if i not in taken and not table.is_index(i)]
    if "event" not in columns:
        events = _unnamed_events(table, free, columns, notes)
        if events is not None:
            columns["event"] = events
            free.remove(events)
    if "column" not in columns:
        columns["column"] = _time_column(table, free, columns)
        free.remove(columns["column"])
        _refuse_times_as_covariate(table, columns)
    return columns, free
