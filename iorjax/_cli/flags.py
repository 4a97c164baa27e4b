"""What a command line asks for, as typed records, and how a message names a flag.

Each small class holds the flags on one subject, under the names that `arguments.py` gives them.
A command's class inherits those that it takes, and a function asks for the least that it reads.
A field has a default only if some command lacks its flag: the parser holds all other defaults.
"""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from iorjax._choices import Against, Kernel, Method, ModelName, Rounding, TieRule
from iorjax._messages import Argument, spelled

if TYPE_CHECKING:
    from iorjax._files import Options


@dataclass(frozen=True, kw_only=True)
class SourceFlags:
    """What to read, and how."""

    file: str | None
    dataset: str | None
    reading: "Options"


@dataclass(frozen=True, kw_only=True)
class SampleFlags:
    """How a group's rows become the sample that is analysed."""

    start: float | None
    origin: float | Literal["min"]
    rounding: Rounding | None
    step: float | None
    trim: int = 0
    ties: TieRule = "keep"


@dataclass(frozen=True, kw_only=True)
class FamilyFlags:
    """The class that is tested or assumed."""

    family: str | float = "ior"
    """A class's name, or its ξ."""
    decreasing: bool = False


@dataclass(frozen=True, kw_only=True)
class NullFlags:
    """How to simulate a null, and which distance KT and KS measure."""

    resamples: int
    seed: int | None
    stages: int | None = None
    norm: float = math.inf
    against: Against = "ecdf"


@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    """Where to write."""

    format: Literal["table", "csv", "json"] | None = None
    output: str | None = None
    plot: str | None = None
    panels: Sequence[str] | None = None
    cache: bool = False
    """Whether to keep compiled programs on disk."""


@dataclass(frozen=True, kw_only=True)
class HostFlags:
    """How the processes of a run on many hosts find each other."""

    distributed: bool
    coordinator: str | None
    processes: int | None
    process_id: int | None


@dataclass(frozen=True, kw_only=True)
class DataFlags(SourceFlags, SampleFlags, OutputFlags):
    """What every command that analyses data takes."""


@dataclass(frozen=True, kw_only=True)
class TestFlags(DataFlags, NullFlags, FamilyFlags):
    """``iorjax test`` and ``iorjax classify``."""

    significance: float
    statistic: str | None
    stop_after: int | None


@dataclass(frozen=True, kw_only=True)
class FitFlags(DataFlags, NullFlags, FamilyFlags):
    method: Method | None
    at: Sequence[float] | None
    lives: Sequence[float] | None
    smooth: bool
    bandwidth: float | None
    kernel: Kernel | None
    confidence: float | None
    pointwise: bool


@dataclass(frozen=True, kw_only=True)
class CompareFlags(DataFlags, NullFlags):
    reference: str | None
    up_to: float | None
    confidence: float
    significance: float
    exact_censoring: bool


@dataclass(frozen=True, kw_only=True)
class RegressFlags(DataFlags):
    model: ModelName | None
    family: str | float | None
    """The baseline's class, or None for a baseline of any shape."""
    decreasing: bool
    confidence: float


@dataclass(frozen=True, kw_only=True)
class StudyFlags(FamilyFlags, NullFlags, OutputFlags, HostFlags):
    """``iorjax critical-values``, and what ``iorjax power`` shares with it."""

    n: list[int]
    trim: int
    statistic: list[str]
    significance: list[float]


@dataclass(frozen=True, kw_only=True)
class PowerFlags(StudyFlags):
    distribution: str
    a: list[float]
    b: list[float] | None
    censor_at: float | None
    step: float | None
    rounding: Rounding | None
    null_resamples: int | None
    tidy: bool


_FLAGS = {
    "counts": "count",
    "n_resamples": "resamples",
    "references": "reference",
    "rng": "seed",
    "confidence_level": "confidence",
}
"""The flags whose names differ from those of the library's arguments."""


def _flag(argument: Argument) -> str:
    name, value = argument
    if name == "x":
        return "the sample"
    flag = "--" + _FLAGS.get(name, name).replace("_", "-")
    if value is None or value is True:
        return flag
    if isinstance(value, float):
        return f"{flag} {value:.15g}"
    return f"{flag} {shlex.quote(str(value))}"


def with_flags(text: str) -> str:
    """One of the library's messages, with its arguments spelled as the command's flags."""
    return spelled(text, _flag)
