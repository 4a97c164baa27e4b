"""Errors and notes that name arguments as data, so that the command can name its flags instead."""

from collections.abc import Callable
from typing import NamedTuple


class Argument(NamedTuple):
    """A mention of an argument, and perhaps of a value for it."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value!r}"


class Message(str):
    """A sentence made of text and `Argument`s. As a string it spells them as Python does.

    Raise it as ``ValueError(Message("lower ", Argument("trim")))``, or keep it as a note.
    """

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


class NotAnalysable(ValueError):
    """A sample is legal, but has too few failures for this analysis, or cells that overlap."""

    reason: str
    """What it has, with no advice."""

    @classmethod
    def of(cls, subject: str, reason: str, *advice: str | Argument) -> "NotAnalysable":
        error = cls(Message(subject, " has ", reason, "; " if advice else "", *advice))
        error.reason = reason
        return error


def message_of(error: BaseException) -> str:
    """An error's text, with its arguments still marked."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def spelled(text: str, spell: Callable[[Argument], str]) -> str:
    """A text with its arguments, if it has any, spelled another way."""
    if not isinstance(text, Message):
        return text
    return "".join(
        spell(part) if isinstance(part, Argument) else spelled(part, spell) for part in text.parts
    )
