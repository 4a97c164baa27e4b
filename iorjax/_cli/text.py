"""Results as people read them: words, rounded figures, paragraphs and aligned tables."""

import math
import re
import textwrap
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from iorjax._cli.formats import Columns


def printable(text: str) -> str:
    """A text from a file, with escapes for the control characters that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 unit" or "1,200 units"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def listed(words: Iterable[str]) -> str:
    """Words joined as in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def rounded(value: float, digits: int, direction: str) -> str:
    """A number rounded up or down to this many significant digits."""
    # Keeping 13 digits first drops floating-point noise, which would round 0.3 down to 0.2999.
    number = Context(digits, direction).create_decimal(f"{value:.13g}")
    return f"{float(number):.13g}"


def outwards(low: float, high: float, digits: int = 4) -> list[str]:
    """The ends of a range, rounded outwards to so many digits, or to enough to tell them apart."""
    if low < high < math.inf:
        narrowness = max(abs(low), abs(high)) / (high - low)
        digits = max(digits, 2 + math.ceil(math.log10(narrowness)))
    return [rounded(low, digits, ROUND_FLOOR), rounded(high, digits, ROUND_CEILING)]


def percent(share: float) -> str:
    """A level, such as "95%"."""
    return f"{100 * share:.12g}%"


def paragraph(text: str, indent: str = "") -> str:
    """Wrap a text to 88 characters, without breaking a command that is quoted in backticks.

    Each line but the first starts with the `indent`.
    """
    # A null character stands in for each space at which no line may end.
    text = re.sub("`.*?`", lambda quoted: quoted[0].replace(" ", "\0"), text)
    lines = textwrap.fill(text, 88, subsequent_indent=indent, break_on_hyphens=False)
    return lines.replace("\0", " ")


def paragraphs(texts: Iterable[str]) -> str:
    """Texts that each start on a new line, with no blank line between them."""
    return "\n".join(map(paragraph, texts))


def as_table(columns: Columns) -> str:
    """Columns lined up for reading: text to the left, and numbers to the right."""

    def cell(value: object) -> str:
        if value is None or value != value:
            return "-"
        if isinstance(value, float):
            return f"{value:.4g}"
        return printable(str(value))

    aligned = []
    for name, values in columns.items():
        cells = [name, *map(cell, values)]
        width = max(map(len, cells))
        side = "<" if isinstance(values[0], str) else ">"
        aligned.append([f"{text:{side}{width}}" for text in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*aligned, strict=True))
