"""Families and results in words."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iorjax._laws.family import NAMED, Family

_RATES = {1.0: "the odds rate", 0.0: "the hazard rate", -1.0: "the density"}


class FamilyWords(NamedTuple):
    """One family, in a reader's words."""

    name: str
    rate: str
    """What moves only one way in the family, such as "the odds rate"."""
    departure: str
    """What happens where a distribution leaves the family, such as "the odds rate falls"."""


def family_name(family: Family) -> str:
    """A family as a reader would call it. Its ξ may be an array."""
    for name, named in NAMED.items():
        if np.array_equal(family.xi, named.xi) and family.increasing == named.increasing:
            return name.upper()
    direction = "" if family.increasing else ", increasing=False"
    return f"Family({shown(family.xi)}{direction})"


def describe(family: Family) -> FamilyWords:
    """The words for a family that has one ξ."""
    rate = _RATES.get(float(np.squeeze(family.xi)), f"the rate of order xi = {shown(family.xi)}")
    wrong_way = "falls" if family.increasing else "rises"
    return FamilyWords(family_name(family), rate, f"{rate} {wrong_way}")


def shown(value: ArrayLike, digits: int = 4) -> str:
    """A number or an array, briefly. Whole numbers or flags that are all alike are shown once."""
    array = np.squeeze(value)
    if array.size > 1 and array.dtype.kind in "ib" and (array == array.flat[0]).all():
        array = np.asarray(array.flat[0])
    formatter: Any = {
        "float_kind": lambda v: f"{v:.{digits}g}",
        "bool": lambda v: "yes" if v else "no",
    }
    return np.array2string(array, threshold=8, formatter=formatter)


def with_notes(text: str, notes: tuple[str, ...]) -> str:
    """A printed result, and under it its notes."""
    wrapper = textwrap.TextWrapper(88, initial_indent="  Note: ", subsequent_indent=" " * 8)
    return "\n".join([text, *map(wrapper.fill, notes)])


def table(title: str, rows: dict[str, str], start: ArrayLike, notes: tuple[str, ...]) -> str:
    """A result as it is printed."""
    if np.any(start):
        rows = {"start": shown(start)} | rows
    lines = [title[0].upper() + title[1:]]
    lines += [f"  {name:<12} {text}" for name, text in rows.items()]
    return with_notes("\n".join(lines), notes)
