"""Which rows are failures: by a column of statuses, or by a sign on the time.

A time such as 8+ or >8 is still running, and <8 has failed.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np

from iorjax._files.cells import (
    ALSO_LABELS,
    Cell,
    Column,
    as_text,
    folded,
    is_missing,
    quoted,
    split_mark,
)
from iorjax._files.options import BLANK, COUNT, EVENT, FAILURE, RUNNING, Options, fault, misuse
from iorjax._messages import Argument, Message

_YES = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"}
_NO = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
FAILED = {"failed", "failure", "fail", "dead", "died", "death", "event", "exact", "broken"}
CENSORED = {"censored", "censor", "c", "suspended", "suspension", "s", "running", "alive"}
CENSORED |= {"right censored", "survived", "working", "in service", "runout", "run out"}
_NO_FAILURE = _NO | CENSORED | {"none", "ok", "right"}
_SURELY_RUNNING = (CENSORED | {"none", "ok", "still running"}) - {"c", "s", "suspension"}
"""The words that can be no cause of failure."""
_PLAINLY_RUNNING = _SURELY_RUNNING | {"0", "no", "false"}
"""Those, and what denies a failure if it stands alone among the names of causes."""
_KINDS = {key: kind for kind in ("left", "interval", "right", "exact") for key in (kind, kind[0])}
"""The kind of observation that each word, or its first letter, stands for."""

SURVIVAL = re.compile(
    r"(?<!li)cens(?!us)|zens|cnsr|csnr|suspen|surviv|alive|living|running|working|operati(ng|onal)|intact|ongoing|withdr"
    r"|run ?out|in ?(service|use)|(no[nt]?|un) ?(fail|event|dead)|(event|failure) ?free"
    r"|\b(cen|csr|susp|ok|active|lost|still)\b|^(c|cs|rc)$"
)
"""Names of columns in which true would mean that the unit has not failed, as SurPyval's c."""
_END_OF_RECORD = re.compile(r"end(ed)?|end of (test|study|observation|follow.*|records?|data)")
_R_CODING = {"2"}, {"1"}
"""The labels of the failures and of the survivors, as R has them."""
_NAMES_STATUS = re.compile(r"status|dead|death|died|event|fail").search
_NAMES_CAUSE = re.compile(r"cause|mode|reason|type|mechanism|risk|ursache").search


def label(cell: Cell) -> str:
    """A status or name in a standard spelling: "1.0" becomes "1", and "Run-Out" "run out"."""
    text = folded(cell).strip("'")
    text = re.sub(r"^(\d+)([.,]0*)?(e[-+]?0+)?$", r"\1", text)
    return re.sub(r"(?<=[a-z])[-.](?=[a-z])", " ", text)


def labels_of(values: Iterable[Cell]) -> dict[Cell, str]:
    """The label of each distinct cell that is not missing, in order of first appearance."""
    return {cell: label(cell) for cell in dict.fromkeys(values) if not is_missing(cell)}


def meanings_of(labels: set[str]) -> dict[str, float]:
    """1 for each label that plainly means a failure, and 0 for each that plainly does not."""
    meanings = dict.fromkeys(_YES | FAILED, 1.0) | dict.fromkeys(_NO | CENSORED, 0.0)
    if labels & CENSORED:
        meanings["f"] = 1.0  # beside S or C, F is a failure and not "false"
    elif labels & FAILED:
        del meanings["f"]  # it could be either
    return {text: meanings[text] for text in labels & meanings.keys()}


def answers_of(names: Iterable[str]) -> dict[str, bool]:
    """Whether each name says yes, if all are ways to say yes or no. Otherwise it is empty."""
    labels = {name: label(name) for name in names}
    answers = {name: text in _YES for name, text in labels.items()}
    is_question = {*labels.values()} <= _YES | _NO and len({*answers.values()}) == 2
    return answers if is_question else {}


def is_inverted(name: str, labels: set[str]) -> bool:
    """Whether a column answers yes or no to a question like "censored?"."""
    answers = (_YES | _NO) - {"f"}  # F may stand for a failure
    return bool(SURVIVAL.search(label(name)) and labels & answers)


def kinds_of(labels: set[str], sure: bool) -> dict[str, str]:
    """Which labels mean "left", "interval", "right" or "exact", if they speak of intervals at all.

    Unless the column is `sure` to be a status, "left" and "right" may be the sides of a machine.
    """
    kinds = {}
    for text in labels:
        found = re.match(r"(left|interval) ?cens", text)
        if found:
            kinds[text] = found[1]

    # A single letter names a kind only if every label in the column is some status.
    statuses = _KINDS.keys() | FAILED | CENSORED | kinds.keys() | {"f"}
    only_statuses = labels <= statuses
    kind_names = set(_KINDS) if only_statuses else set(_KINDS.values())
    named = labels & kind_names

    says_interval = "interval" in labels and (sure or (only_statuses and len(labels) > 1))
    says_other_kind = sure and bool(named & {"i", "right", "r", "exact"})
    if kinds or says_interval or says_other_kind:
        kinds |= {text: _KINDS[text] for text in named}
    if kinds:
        kinds |= {text: "right" for text in labels if re.match("right ?cens", text)}
    return kinds


def _chosen(
    cells: Column, labels: set[str], failures: Sequence[str], notes: list[str]
) -> dict[str, float]:
    """1 for each label that the user gave among the `failures`, and 0 for every other label."""
    for failure in failures:
        if label(failure) not in labels:
            held = f" {failure!r}; it holds {quoted(sorted(labels))}"
            raise fault(f"{cells.label} never holds ", FAILURE, held)
    others = sorted(labels - set(map(label, failures)))
    if len(others) > 1:
        notes.append(
            f"taken as still running, or as other causes, in {cells.label}: {quoted(others, 20)}"
        )
    return {text: float(text not in others) for text in labels}


def _cure(labels: set[str]) -> str:
    """Advice on how to name the failures among these labels, to end an error."""
    if labels <= {"1", "2"}:
        return Message(Argument("failure", 2), " (R's 1/2 coding) or ", Argument("failure", 1))
    cure = Message(FAILURE, " VALUE, and the others mark units still running or other causes")
    if "left" in labels:
        return Message(cure, " (for a failure before its time, write 'left censored')")
    if all(map(str.isdigit, labels)):
        return Message(cure, " (numbers of units go in a column of their own: ", COUNT, ")")
    return cure


def _evident(
    cells: Column, label_of: dict[Cell, str], blank: str | None, notes: list[str]
) -> dict[str, float]:
    """1 for each label of a failure and 0 for the others, when the user has named no failure.

    A label has its meaning by itself, or as the opposite of what the blanks are said to mean.
    """
    labels = set(label_of.values())
    meanings = meanings_of(labels)
    contrasted = blank in ("censored", "failure")
    if contrasted and len(labels) == 1 and not labels & (FAILED | CENSORED):
        meanings = {}  # a lone mark is the opposite of the blanks, even if it is 0 or "yes"
    elif is_inverted(cells.name, labels):
        doubt = f"{cells.label} sounds as if true means censored, but "
        cure = f"say which of {quoted(sorted(labels))} marks a failure with "
        raise fault(doubt, EVENT, " takes true for a failure; ", cure, FAILURE)
    rest = sorted(labels - meanings.keys())
    if contrasted and rest:
        kind = "failures" if blank == "censored" else "censored"
        notes.append(f"taken as {kind} in {cells.label}: {quoted(rest, 20)}")
        meanings |= dict.fromkeys(rest, float(blank == "censored"))
    for cell, text in label_of.items():
        if text not in meanings:
            raise cells.whole.error_about(
                cell,
                "is not true/false, yes/no or 1/0; say which value marks a failure with ",
                _cure(labels),
            )
    return meanings


def _blank(
    cells: Column, labels: set[str], blanks: np.ndarray, failure: Sequence[str] | None
) -> str:
    """Whether the blanks mean "censored" or "missing". If that is in doubt, the error asks.

    Many people leave a survivor's status empty.
    """
    if failure is not None and labels <= set(map(label, failure)):
        return "censored"
    if len(labels) > 1 and (labels & _NO_FAILURE or labels == {"1", "2"}):
        return "missing"
    if not labels:
        raise fault(f"{cells.label} is empty")
    found = (
        f"{cells.label} holds only {quoted(sorted(labels))} and {blanks.sum():,} blank(s), from "
        f"row {cells.rows[int(blanks.argmax())]}; "
    )
    unknown = Message(", or if they are unknown, ", Argument("blank", "missing"))
    says_no = bool(labels & (_NO - {"f"}))
    denies_failure = says_no != is_inverted(cells.name, labels)
    if len(labels) == 1 and (denies_failure or labels & CENSORED):
        raise fault(
            found, "if the blanks are failures, give ", Argument("blank", "failure"), unknown
        )
    cure = Argument("failure", *labels) if len(labels) == 1 else Argument("blank", "censored")
    raise fault(found, "if the blanks are units still working, give ", cure, unknown)


class Causes(NamedTuple):
    """The failures of other causes than the chosen one. Their rows count as censored."""

    names: Sequence[str] = ()
    """Their labels, as the file spells them."""
    rows: np.ndarray | None = None
    doubt: str | None = None
    """What to ask, if the file does not settle which labels they are."""
    running: Sequence[str] = ()
    """The labels that were taken as still running."""

    @property
    def sure_rows(self) -> np.ndarray | None:
        """The rows, unless some of them may be still running."""
        return None if self.doubt else self.rows

    def without(self, running: np.ndarray) -> "Causes":
        """The causes, if these rows are still running whatever their labels say."""
        return self if self.rows is None else self._replace(rows=self.rows & ~running)


class Status(NamedTuple):
    """What a column of events says of each row."""

    flags: np.ndarray
    """1 for a failure, 0 for a censored time and NaN for unknown."""
    kinds: dict[str, np.ndarray]
    """The rows that are marked "left", "interval", "right" or "exact", if any are."""
    causes: Causes = Causes()


def _meanings(
    cells: Column,
    label_of: dict[Cell, str],
    kind_of: dict[str, str],
    options: Options,
    notes: list[str],
) -> dict[str, float]:
    """1 for each label that marks a failure, and 0 for each that marks a censored time."""
    labels = set(label_of.values())
    if options.failure is None:
        rest = {cell: text for cell, text in label_of.items() if text not in kind_of}
        meanings = _evident(cells, rest, options.blank, notes)
        if kind_of.keys() & {"r", "right"} and "f" in labels:
            meanings["f"] = 1.0  # beside R, F is a failure and not "false"
    else:
        unchosen_kinds = kind_of.keys() - set(map(label, options.failure))
        meanings = _chosen(cells, labels - unchosen_kinds, options.failure, notes)
    return meanings | {text: float(kind != "right") for text, kind in kind_of.items()}


def means_survival(text: str) -> bool:
    if text in _NO_FAILURE or "applicable" in text:
        return True
    return bool(SURVIVAL.search(text) or _END_OF_RECORD.fullmatch(text))


def _named_running(cells: Column, censored: set[str], options: Options) -> set[str]:
    """Which of the labels that mark no failure stand for survivors, given the option `running`."""
    named = set(map(label, options.running or ()))
    for value in options.running or ():
        if label(value) in map(label, options.failure or ()):
            raise misuse(f"{value!r} is named by both ", FAILURE, " and ", RUNNING)
        if label(value) not in censored | {"none"}:
            held = f" {value!r}; its other values are {quoted(sorted(censored), 20)}"
            raise fault(f"{cells.label} never holds ", RUNNING, held)
    return named | (censored & _SURELY_RUNNING)


def _codes_a_status(name: str, chosen: set[str], censored: set[str]) -> bool:
    """Whether codes with no 0 among them tell the failed from the running, and are no causes."""
    name = label(name)
    if _NAMES_CAUSE(name):
        return False
    return (chosen, censored) == _R_CODING or bool(_NAMES_STATUS(name) or SURVIVAL.search(name))


def _running(
    cells: Column, labels: set[str], censored: set[str], has_blanks: bool, options: Options
) -> tuple[set[str], bool]:
    """Which `censored` labels stand for survivors, and whether the file settles that."""
    if options.running is not None:
        return _named_running(cells, censored, options), True
    chosen = labels - censored
    codes = all(text.isdigit() for text in labels)
    # Under a name such as CNSR, 0 is the failure and the other codes are reasons for censoring.
    reasons = is_inverted(cells.name, labels) and chosen <= _NO
    # Of two codes, or beside a word that only says "failed", the other label is the survivors'.
    two_ways = len(censored) == 1 and not has_blanks and (chosen <= FAILED | _YES or codes)
    if two_ways and codes and "0" not in labels:
        return censored, _codes_a_status(cells.name, chosen, censored)
    if reasons or two_ways:
        return censored, True
    running = set(filter(means_survival, censored))
    if running == censored and chosen <= FAILED | _YES:
        return running, True
    # Any code may be a cause's: 0 among numbers, or C among the modes A, B and C.
    short = {text for text in labels if len(text) == 1 or text.isdigit()}
    is_code = bool(running & short and (censored - running) & short)
    # Beside a sure word or blanks, a looser one may be a cause, as "operating error" is.
    loose = bool(running - _SURELY_RUNNING) and len(running) + has_blanks > 1
    # So it may beside other causes, as "suspension" is beside "brake" and "engine".
    loose |= bool(running - _PLAINLY_RUNNING and censored - running)
    return running, bool(running or has_blanks) and not is_code and not loose


def _may_be_a_cause(chosen: set[str], running: set[str]) -> bool:
    """Whether the only other label, which was taken as still running, could be a second cause."""
    if all(map(str.isdigit, chosen | running)):
        return "0" not in chosen | running and (chosen, running) != _R_CODING
    return not (chosen <= FAILED | _YES | {"f"} or running <= _PLAINLY_RUNNING | _NO)


def _other_causes(
    cells: Column,
    label_of: dict[Cell, str],
    censored: set[str],
    has_blanks: bool,
    options: Options,
    notes: list[str],
) -> Causes:
    """Which of the `censored` labels are failures of other causes."""
    if options.failure is None:
        return Causes()
    labels = set(label_of.values())
    running, settled = _running(cells, labels, censored, has_blanks, options)
    spelling = {text: as_text(cell) for cell, text in label_of.items() if text in censored}
    present = censored if cells.source is None else set(map(label_of.get, set(cells.values)))
    others = [text for text in spelling if text in present and text not in running]
    survivors = [spelling[text] for text in spelling if text in present and text in running]
    guessed = settled and options.running is None and len(censored) == 1
    if guessed and survivors and _may_be_a_cause(labels - censored, running):
        taken = f"taken as still running in {cells.label}: {quoted(survivors)}; "
        cure = Argument("running", "none")
        notes.append(Message(taken, "if that is another cause of failure, give ", cure))
    doubt = None
    if not settled and censored & present:
        doubt = Message(
            f"{cells.label} also holds {quoted(spelling.values(), 20)}, and the share that fails "
            "of one cause depends on which of those are other causes; name each that marks a unit "
            "still running with ",
            RUNNING,
            " VALUE, or if none does, give ",
            Argument("running", "none"),
        )
    rows = None
    if others:
        rows = cells.among({cell for cell, text in label_of.items() if text in others})
    return Causes([spelling[text] for text in others], rows, doubt, survivors)


def parse(cells: Column, timed: np.ndarray, options: Options, notes: list[str]) -> Status:
    """Read a column of events. The `timed` rows, those with a time, need a status."""
    distinct = dict.fromkeys(cells.whole.values)
    label_of = labels_of(distinct)
    if options.failure is not None:
        label_of |= {cell: folded(cell) for cell in distinct if folded(cell) in ALSO_LABELS}
    elif options.blank is not None:  # beside blanks for the survivors, it is a cause of failure
        label_of |= {cell: "unknown" for cell in distinct if folded(cell) == "unknown"}
    labels = set(label_of.values())
    kind_of = kinds_of(labels, sure=True)
    if options.after is not None and options.failure is None and "left" in labels:
        kind_of["left"] = "left"

    blanks = np.zeros(len(timed), bool)
    if len(label_of) < len(distinct):
        blanks = timed & ~cells.among(label_of)
    blank_means: str | None = options.blank
    if not blank_means and blanks.any():
        blank_means = _blank(cells, labels, blanks, options.failure)

    meanings = _meanings(cells, label_of, kind_of, options, notes)
    flag_of = dict.fromkeys(distinct, np.nan)
    flag_of |= {cell: meanings[text] for cell, text in label_of.items()}
    flags = np.fromiter(map(flag_of.__getitem__, cells.values), float, len(timed))
    if blank_means in ("censored", "failure"):
        flags[blanks] = blank_means == "failure"
    if options.blank is None and blanks.any():
        taken = "taken as censored" if blank_means == "censored" else "left out"
        what = f"{blanks.sum():,} row(s) with no status in {cells.label}"
        notes.append(Message(f"{what} were {taken}; see ", BLANK))

    kinds = {}
    for kind in set(kind_of.values()):
        marks = {cell for cell, text in label_of.items() if kind_of.get(text) == kind}
        kinds[kind] = cells.among(marks)
    censored = {text for text in labels if not meanings[text]}
    has_blanks = blank_means == "censored" and bool(blanks.any())
    causes = _other_causes(cells, label_of, censored, has_blanks, options, notes)
    return Status(flags, kinds, causes)


_SIGNS = "<>≤≥＜＞＋"
_PLUS = re.compile(r"\+(?<![eE]\+)")
"""A plus that is no exponent's. A search is far quicker if its pattern starts with a character."""


class Marks(NamedTuple):
    """Which rows are still running at their time, and which had failed by then."""

    right: np.ndarray
    left: np.ndarray


def without_marks(cells: Column, notes: list[str]) -> tuple[Column, Marks | None]:
    """The column with plain numbers, and the marks that it had, if any."""
    texts = cast(Sequence[str], cells.values)
    if not cells.all_text:
        texts = [cell for cell in cells.values if isinstance(cell, str)]
    joined = "".join(texts)
    if not (any(sign in joined for sign in _SIGNS) or _PLUS.search(joined)):
        return cells, None
    found: dict[Cell, tuple[str, str]] = {
        cell: parts for cell in set(texts) if (parts := split_mark(cell))
    }
    if not found:
        return cells, None
    kinds, values = zip(*(found.get(cell, ("", cell)) for cell in cells.values), strict=True)
    marks = Marks._make(np.array(kinds) == kind for kind in Marks._fields)
    meanings = {
        "right": "+ or > were taken as still running",
        "left": "< were taken as failed by then",
    }
    for kind, rows in marks._asdict().items():
        if rows.any():
            notes.append(f"in {cells.label}, {rows.sum():,} time(s) marked {meanings[kind]}")
    return cells._replace(values=values), marks


def with_marks(
    status: Status, marks: Marks, times: Column, events: Column | None, real: np.ndarray
) -> Status:
    """The status of each row, with what its mark says. The two must agree in the `real` rows."""
    none = np.zeros_like(real)
    if events is not None:
        dated = status.kinds.get("exact", none) | status.kinds.get("interval", none)
        disagree = f", but its status in {events.label} says otherwise"
        times.refuse(real & marks.right & (status.flags == 1), "is still running", disagree)
        if status.causes.names:
            disagree += "; if it failed of another cause, give the age at which it last worked"
        contradicted = (status.flags == 0) | dated
        times.refuse(real & marks.left & contradicted, "failed before then", disagree)
    flags = np.where(marks.right, 0, np.where(marks.left, 1, status.flags))
    kinds = dict(status.kinds)
    for kind, rows in marks._asdict().items():
        if rows.any():
            kinds[kind] = kinds.get(kind, none) | rows
    return status._replace(flags=flags, kinds=kinds, causes=status.causes.without(marks.right))
