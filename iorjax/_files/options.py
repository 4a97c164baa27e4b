"""What a reader may be told about a file, and how its messages ask to be told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from iorjax._messages import Argument, Message


@dataclass(frozen=True)
class Options:
    """Columns go by name, or by a number that counts from 1. None leaves it to the reader."""

    column: str | None = None
    """The column of lifetimes, or of end dates."""
    event: str | None = None
    count: str | None = None
    survivors: str | None = None
    """The column that counts the units whose record ends unfailed. `count` then has failures."""
    at_risk: str | None = None
    """The column that counts the units running just before each row's failures."""
    last_seen: str | None = None
    """The column of ages, or dates, of last contact with the units that have none in `column`."""
    entry: str | None = None
    after: str | None = None
    """The column of ages, or dates, at which the failed units were last seen working."""
    since: str | None = None
    """The column of start dates, or of start times on the scale of `column`."""
    by: Sequence[str] | None = None
    strata: Sequence[str] | None = None
    """The columns that together name each row's stratum. Unlike `by`, they split no sample."""
    covariates: Sequence[str] | None = None
    categories: Sequence[str] | None = None
    """The covariates that hold labels, though they may look like numbers or dates."""
    numbers: Sequence[str] | None = None
    """The covariates that hold amounts, though their names suggest labels."""
    references: Sequence[str] | None = None
    """Texts such as "site=north", with the label against which a category's others are measured."""
    where: Sequence[str] | None = None
    """Conditions such as "arm=B" on the rows to keep. Those on one column are alternatives."""
    ignore: Sequence[str] | None = None
    """Columns that are to stop nothing, whatever they seem to hold."""
    names: Literal["tidy", "exact"] | None = None
    """Whether names that are spelled alike are one group, and a doubtful NA is missing, or not."""
    totals: Literal["count", "survivors", "both", "none"] | None = None
    """Which of the columns of counts hold running totals."""
    failure: Sequence[str] | None = None
    """The values that mark a failure in the column of events."""
    running: Sequence[str] | None = None
    """Those that mark a unit still running. The rest are then failures of other causes."""
    blank: Literal["censored", "failure", "missing"] | None = None
    """What an empty cell means in the column of events."""
    until: str | None = None
    """The day at whose end every unit's record is cut."""
    origin: float | Literal["min"] = 0
    """The least that a lifetime may be. With "min" there is no such limit."""
    rounding: str | None = None
    step: float | None = None
    """Given `rounding` and `step`, a unit's rounded exit may come before its exact entry."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    """The row of names, or 0 for none."""
    sheet: str | None = None
    hidden: Literal["read", "skip"] | None = None
    """What to do with a workbook's hidden rows."""

    @property
    def has_totals(self) -> bool:
        """Whether some column is said to hold running totals."""
        return self.at_risk is not None or self.totals not in (None, "none")

    def columns(self) -> dict[str, str]:
        """The options that name one column, and the names that they were given."""
        roles = ["column", "event", "count", "survivors", "at_risk"]
        roles += ["last_seen", "entry", "after", "since"]
        names = {role: getattr(self, role) for role in roles}
        return {role: name for role, name in names.items() if name is not None}


class OptionError(ValueError):
    """The options are wrong, whatever the file's data."""


def fault(*parts: str | Argument) -> ValueError:
    """An error in the file."""
    return ValueError(Message(*parts))


def misuse(*parts: str | Argument) -> OptionError:
    """An error in the options."""
    return OptionError(Message(*parts))


# The options, as messages mention them.
AFTER = Argument("after")
AT_RISK = Argument("at_risk")
BLANK = Argument("blank")
BY = Argument("by")
COLUMN = Argument("column")
COUNT = Argument("count")
COVARIATES = Argument("covariates")
DECIMAL = Argument("decimal")
DELIMITER = Argument("delimiter")
ENCODING = Argument("encoding")
ENTRY = Argument("entry")
EVENT = Argument("event")
FAILURE = Argument("failure")
HEADER = Argument("header")
LAST_SEEN = Argument("last_seen")
RUNNING = Argument("running")
SHEET = Argument("sheet")
SINCE = Argument("since")
UNTIL = Argument("until")
WHERE = Argument("where")
