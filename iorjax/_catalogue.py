"""The test statistics by name. A new one is a file in `_statistics`, and an entry here.

The command reads this before it imports JAX, so an entry only names its class.
"""

from typing import Literal, NamedTuple, TypeAlias


class Entry(NamedTuple):
    """How a statistic is computed and shown."""

    kind: str
    """The subclass of `Statistic`, as ``module:class``."""
    label: str
    """The name that a table or a legend shows."""
    subject: str
    """The test, as the subject of a sentence."""
    reported: bool = True
    """Whether a report for reading shows it unasked. JSON shows them all."""


STATISTICS = {  # in the order in which reports list them
    "omnibus": Entry("iorjax._statistics.omnibus:Omnibus", "omnibus", "the omnibus test"),
    "trend": Entry("iorjax._statistics.trend:Trend", "trend", "the trend test"),
    "multiscale": Entry(
        "iorjax._statistics.multiscale:Multiscale",
        "multiscale",
        "the multiscale test",
        reported=False,
    ),
    "kt": Entry("iorjax._statistics.distances:Distances", "KT", "KT"),
    "ks": Entry("iorjax._statistics.distances:Distances", "KS", "KS"),
}
StatisticName: TypeAlias = Literal["omnibus", "trend", "multiscale", "kt", "ks"]
"""The names in `STATISTICS`, for a type checker."""
CLASSICAL = {
    "cumulative_ttt": "cumulative TTT",
    "proschan_pyke": "Proschan–Pyke",
    "bickel_doksum": "Bickel–Doksum",
}
"""The statistics of `iorjax.classical`, and their labels."""


def label_of(name: str) -> str:
    """A statistic's name in a table or a legend. A user's function keeps its own."""
    return STATISTICS[name].label if name in STATISTICS else CLASSICAL.get(name, name)


def computed_with(name: str) -> tuple[str, ...]:
    """The statistics that one computation gives along with this one, itself included."""
    kind = STATISTICS[name].kind
    return tuple(other for other, entry in STATISTICS.items() if entry.kind == kind)
