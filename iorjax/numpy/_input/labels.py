"""Pairing pandas arguments by their labels."""

import sys
from typing import Any

import numpy as np


def _places(name: str, labels: Any, first: str, wanted: Any, kind: str) -> np.ndarray:
    """Where each of the wanted labels is among an argument's own."""
    cure = f"to pair them by position, pass {name}.to_numpy()"
    alike = labels.nlevels == wanted.nlevels and len(labels) == len(wanted)
    if alike and labels.is_unique and wanted.is_unique:
        places = labels.get_indexer(wanted)
        if (places >= 0).all():
            return places
    own, theirs = (index.to_flat_index().astype(object) for index in (labels, wanted))
    for holder, extra in ((first, theirs[~theirs.isin(own)]), (name, own[~own.isin(theirs)])):
        if len(extra):
            raise ValueError(
                f"{name} and {first} have different {kind} labels: only {holder} has "
                f"{extra[0]!r}; select the same {kind}s of both or, {cure}"
            )
    raise ValueError(
        f"{name} and {first} have repeated {kind} labels, and not in the same order, so they "
        f"cannot be matched; make the labels unique or, {cure}"
    )


def aligned(given: dict[str, Any], axis: int | None = 0) -> dict[str, Any]:
    """The arguments, with each pandas object in the order of the first one's labels.

    A series lies along the `axis` of a frame. Whatever has no labels is paired by position.
    """
    pandas = sys.modules.get("pandas")
    result = dict(given)
    labelled = (pandas.Series, pandas.DataFrame) if pandas else ()
    framed = any(isinstance(value, labelled[1:]) for value in given.values())
    along = "column" if framed and axis in (1, -1) else "row"
    leaders: dict[str, tuple[str, Any]] = {}
    for name, value in given.items():
        if not isinstance(value, labelled):
            continue
        for own_axis, kind in enumerate([along] if value.ndim == 1 else ["row", "column"]):
            labels = value.axes[own_axis]
            first, wanted = leaders.setdefault(kind, (name, labels))
            if not labels.equals(wanted):
                places = _places(name, labels, first, wanted, kind)
                result[name] = result[name].take(places, axis=own_axis)
    return result
