"""The library's messages, with their arguments spelled as the command's flags."""

import shlex

from iorjax._messages import Argument, spelled

_FLAGS = {
    "counts": "count",
    "n_resamples": "resamples",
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
    return spelled(text, _flag)
