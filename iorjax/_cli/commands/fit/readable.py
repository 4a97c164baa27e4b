"""The tables of ``iorjax fit`` that are for reading: lives, and shares failed.

A figure gets the digits that its bounds justify, and the bounds are rounded outwards.
"""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN

from iorjax._cli.analysis import Fields
from iorjax._cli.text import as_table
from iorjax._cli.verdicts import rounded

_FREE = "with no assumption"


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


def _title(what: str, fields: Fields, confidence: float | None) -> str:
    if fields["start"]:
        what += f", given survival to {fields['start']:g}"
    return what if confidence is None else f"{what}, with {100 * confidence:.12g}% bounds"


def lives_title(fields: Fields, unit: str | None, confidence: float | None) -> str:
    return _title("Lives" if unit is None else f"Lives in {unit}", fields, confidence)


def labelled_lives(fields: Fields) -> dict[str, Fields]:
    """The figures of each of a group's lives, and then of its mean."""
    entries = {
        f"{life['name']} ({100 * life['failed']:g}% failed)": life for life in fields["lives"]
    }
    entries[f"mean up to {fields['mean']['up_to']:.6g}"] = fields["mean"]
    return entries


def life_text(life: Fields, figures: Iterable[str]) -> str:
    """A life or a mean, from those of its `figures` that it has: a value, and its two bounds."""
    numbers = (life[figure] for figure in figures if figure in life)
    return with_bounds(*numbers, up_to=life.get("up_to", math.inf))


def lives(fields: Fields, assumed: str | None, unit: str | None, confidence: float | None) -> str:
    """One group's lives and mean. `assumed` heads what rests on the class, unless that fails."""
    entries = labelled_lives(fields)

    def column(*figures: str) -> list[str]:
        return [life_text(entry, figures) for entry in entries.values()]

    table = {"life": list(entries), _FREE: column("observed", "free_low", "free_high")}
    if assumed is not None:
        table[assumed] = column("time", "low", "high")
    return f"{lives_title(fields, unit, confidence)}\n{as_table(table)}".rstrip()


def shares(
    fields: Fields, columns: Fields, assumed: str | None, unit: str | None, confidence: float | None
) -> str:
    """One group's shares failed. Without bounds there is room for its rates too."""

    def percentages(name: str) -> list[str]:
        names = [name + end for end in ("", "_low", "_high") if name + end in columns]
        rows = zip(*(100 * columns[k] for k in names), strict=True)
        return [with_bounds(*row, sign="%") for row in rows]

    def rates(values: Iterable[float]) -> list[str]:
        words = {"inf": "infinite", "nan": "unknown"}
        return [words.get(str(value), f"{value:.3g}") for value in values]

    table = {unit or "age": [f"{age:.10g}" for age in columns["time"]], _FREE: percentages("ecdf")}
    if assumed is not None:
        table[assumed] = percentages("cdf")
    if confidence is None:
        per = f" per {unit.removesuffix('s')}" if unit else ""
        table[f"its hazard{per}"] = rates(columns["hazard"])
        if "bandwidth" in columns:
            table["its density"] = rates(columns["pdf"])
    return f"{_title('Shares failed', fields, confidence)}\n{as_table(table)}".rstrip()
