"""Which rows are failures."""

import re
from collections.abc import Sequence

import numpy as np

from iorjax._cli.reading.cells import Cell, Cells, folded, is_missing

_YES = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"}
_NO = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
_FAILED = {"failed", "failure", "fail", "dead", "died", "death", "event"}
_CENSORED = {"censored", "censor", "c", "suspended", "suspension", "s", "running", "alive"}


def _label(cell: Cell) -> str:
    return re.sub(r"^(\d+)[.,]0*$", r"\1", folded(cell).strip("'"))


def _labels(values: Sequence[Cell]) -> dict[Cell, str]:
    return {cell: _label(cell) for cell in dict.fromkeys(values) if not is_missing(cell)}


def _meanings(labels: set[str]) -> dict[str, float]:
    meanings = dict.fromkeys(_YES | _FAILED, 1.0) | dict.fromkeys(_NO | _CENSORED, 0.0)
    if labels & _CENSORED:
        meanings["f"] = 1.0  # beside S or C, F is a failure and not "false"
    elif labels & _FAILED:
        del meanings["f"]  # it could be either
    return meanings


def looks_like_events(values: Sequence[Cell]) -> bool:
    """Whether a column has exactly two labels, one for a failure and one for a censored time."""
    labels = set(_labels(values).values())
    return labels == {"1", "2"} or (
        len(labels) == 2 and {_meanings(labels).get(label) for label in labels} == {0, 1}
    )


def parse(cells: Cells, failure: str | None, notes: list[str]) -> np.ndarray:
    """1 for a failure, 0 for a censored time and NaN for a missing cell."""
    label_of = _labels(cells.values)
    if failure is not None:  # among failure modes, "none" is a label
        label_of |= {cell: "none" for cell in set(cells.values) if folded(cell) == "none"}
    labels = set(label_of.values())
    listed = ", ".join(map(repr, sorted(labels)[:6]))
    if failure is not None:
        if _label(failure) not in labels:
            raise ValueError(f"{cells.label} never holds --failure {failure!r}; it holds {listed}")
        meanings = {label: float(label == _label(failure)) for label in labels}
        others = sorted(labels - {_label(failure)})
        if len(others) > 1:
            notes.append(f"taken as censored in {cells.label}: {', '.join(map(repr, others[:20]))}")
    else:
        meanings = _meanings(labels)
        if re.search("cens|zens|suspen|surviv|alive|running", folded(cells.name)) and labels & _YES:
            raise ValueError(
                f"{cells.label} sounds as if true means censored, but --event takes true for a "
                f"failure; say which of {listed} marks a failure with --failure"
            )
    for cell, label in label_of.items():
        if label not in meanings:
            cure = "--failure VALUE"
            if labels <= {"1", "2"}:
                cure = "--failure 2 (R's 1/2 coding) or --failure 1"
            raise cells.error(
                cells.values.index(cell),
                f"is not true/false, yes/no or 1/0; say which value marks a failure with {cure}",
            )
    flags = {cell: meanings[label] for cell, label in label_of.items()}
    return np.array([flags.get(cell, np.nan) for cell in cells.values])
