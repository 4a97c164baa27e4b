"""Pairing pandas arguments by their labels."""

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # pandas is optional
    from pandas import Index


def _places(name: str, labels: "Index", first: str, wanted: "Index", kind: str) -> np.ndarray:
    """Where each `wanted` label, of the argument `first`, is among the `labels` of `name`.

    `kind` is "row" or "column". If the labels cannot be paired, the error says why.
    """
    cure = f"to pair them by position, pass {name}.to_numpy()"
    alike = labels.nlevels == wanted.nlevels and len(labels) == len(wanted)
    if alike and labels.is_unique and wanted.is_unique:
        places = labels.get_indexer(wanted)
        if (places >= 0).all():
            return places
    own = labels.to_flat_index().astype(object)
    theirs = wanted.to_flat_index().astype(object)
    only_theirs = theirs[~theirs.isin(own)]
    only_own = own[~own.isin(theirs)]
    for holder, extra in ((first, only_theirs), (name, only_own)):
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
    if pandas is None:
        return result
    has_frame = any(isinstance(value, pandas.DataFrame) for value in given.values())
    series_kind = "column" if has_frame and axis in (1, -1) else "row"
    # For rows and for columns, the first argument that has such labels, and those labels.
    leaders: dict[str, tuple[str, Index]] = {}
    for name, value in given.items():
        if not isinstance(value, pandas.Series | pandas.DataFrame):
            continue
        kinds = [series_kind] if value.ndim == 1 else ["row", "column"]
        for own_axis, kind in enumerate(kinds):
            labels = value.axes[own_axis]
            first, wanted = leaders.setdefault(kind, (name, labels))
            if not labels.equals(wanted):
                places = _places(name, labels, first, wanted, kind)
                result[name] = result[name].take(places, axis=own_axis)
    return result
