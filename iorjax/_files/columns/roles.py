"""Which column holds what.

A column's *role* is the name of the option that chooses it, such as "event". The lifetimes have the
role "column". Several columns may name the groups, so each after the first has a number after "by",
and likewise for "strata".
"""

from collections.abc import Collection

from iorjax._files.columns import hints
from iorjax._files.dates import is_date
from iorjax._files.options import AT_RISK, COLUMN, COUNT, EVENT, SINCE, Options, fault, misuse
from iorjax._files.text.table import Table
from iorjax._messages import Argument, Message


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


def ignored_columns(table: Table, options: Options) -> set[int]:
    return {table.find(name, "ignore") for name in options.ignore or ()}


def assign_roles(
    table: Table, options: Options, selecting: Collection[int], notes: list[str]
) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and those that have none, are not ignored and choose no rows."""
    columns = _named_columns(table, options)
    ignored = ignored_columns(table, options)
    for role, column in columns.items():
        if column in ignored and role != "last_seen" and not holds_labels(role):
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
    return columns, free
