"""From the argument ``statistic=`` to the statistics that compute it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypeAlias

from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._catalogue import STATISTICS, StatisticName
from iorjax._choices import Against
from iorjax._laws.family import FamilyLike, as_family
from iorjax._messages import Argument, Message
from iorjax._options import Metric
from iorjax._statistics.distances import BOTH
from iorjax._statistics.on_table import OfTable, OnTable
from iorjax._statistics.own import Function, OfTimes, name_of
from iorjax._statistics.protocol import DistanceOptions, Statistic
from iorjax._types import T

One: TypeAlias = StatisticName | Function | OnTable
"""A statistic's name, or a user's function."""
Several: TypeAlias = tuple[One, ...] | list[One] | Mapping[str, One]
Wanted: TypeAlias = One | Several
"""What ``statistic=`` takes."""


class Size(NamedTuple):
    """The lengths of the arrays for which a user's function is traced."""

    units: int
    rows: int
    """The most rows that its life table can have."""


def kinds() -> list[type[Statistic]]:
    """The classes of the catalogue, from its last to its first, which takes longest to compile."""
    names = dict.fromkeys(entry.kind for entry in STATISTICS.values())
    return [resolve_name(name) for name in reversed(names)]


def choose(
    names: Sequence[str], norm: float = math.inf, against: Against = "ecdf"
) -> tuple[Statistic, ...]:
    """What computes these statistics. An option that none of them reads is an error."""
    options = DistanceOptions(norm, against)
    reads = {name: read for kind in kinds() for name, read in kind.provides.items()}
    for name in names:
        checks.one_of("statistic", name, reads)
    for option, value in vars(options).items():
        readers = [name for name in reads if option in reads[name]]
        if value != getattr(DistanceOptions, option) and not set(readers) & set(names):
            raise _unread(Argument(option, value), names, readers)

    chosen = []
    for kind in kinds():
        wanted = tuple(name for name in kind.provides if name in names)
        if wanted:
            chosen.append(kind(wanted, options))
    return tuple(chosen)


def _unread(option: Argument, names: Sequence[str], readers: Sequence[str]) -> ValueError:
    """The error for an option that none of the named statistics reads."""
    which = f"the {names[0]}" if names else "your own"
    parts: list[str | Argument] = [option, f" is not an option of {which} statistic; it needs "]
    for reader in readers[:-1]:
        parts += [Argument("statistic", reader), " or "]
    return ValueError(Message(*parts, Argument("statistic", readers[-1])))


class Choice(NamedTuple):
    """The statistics that a public function was asked for, and the form of its answer."""

    statistics: tuple[Statistic, ...]
    names: tuple[str, ...]
    """The names of the results, in the order in which they were asked for."""
    sources: tuple[str, ...]
    """For each result, the name under which one of the statistics gives it."""
    several: bool
    """Whether the statistics came in a tuple or a dictionary. The answer is then a dictionary."""

    @staticmethod
    def of(
        wanted: Wanted | None,
        metric: Metric,
        family: FamilyLike,
        size: Size,
        dtype: DTypeLike,
        **censoring: object,
    ) -> "Choice":
        """The statistics for samples of this size and precision. None asks for KT and KS.

        The keywords are the arguments that can make a sample incomplete, as None if they do not.
        """
        several = isinstance(wanted, tuple | list | Mapping)
        named = _named(BOTH if wanted is None else wanted)
        ours = [item for item in named.values() if not callable(item)]
        statistics = choose(ours, metric["norm"], metric["against"])
        sources = []
        for name, item in named.items():
            if not callable(item):
                sources.append(item)
                continue
            # A dictionary may give a function the name of one of our statistics, and use that too.
            source = f"{name} (yours)" if name in named.values() else name
            sources.append(source)
            if isinstance(item, OnTable):
                increasing = as_family(family).increasing
                statistics += (OfTable.of(source, item, size.rows, dtype, increasing),)
            else:
                _check_complete(name, censoring)
                statistics += (OfTimes.of(source, item, size.units, dtype),)
        paired = tuple(replace(one, paired=several) for one in statistics)
        return Choice(paired, tuple(named), tuple(sources), several)

    def check_rows(self, rows: int) -> None:
        """Refuse a life table that is too short for any of the statistics."""
        for statistic in self.statistics:
            statistic.check_rows(rows)

    def answer(self, by_source: dict[str, T], pair: Callable[..., object] = dict) -> Any:
        """A dictionary for several, and else the one result, or the `pair` of KT's and KS's."""
        pairs = zip(self.names, self.sources, strict=True)
        by_name = {name: by_source[source] for name, source in pairs}
        if self.several:
            return by_name
        return by_name[self.names[0]] if len(self.names) == 1 else pair(**by_name)


def _named(wanted: Any) -> dict[str, Any]:
    """Each statistic that is wanted, by the name of its result."""
    if isinstance(wanted, Mapping):
        if not all(isinstance(name, str) for name in wanted):
            raise TypeError(f"the names of statistics must be strings, not {list(wanted)!r}")
        names = list(wanted)
        items = list(wanted.values())
    else:
        items = list(wanted) if isinstance(wanted, tuple | list) else [wanted]
        names = [name_of(item) if callable(item) else item for item in items]
    for item in items:
        if not callable(item):
            checks.one_of("statistic", item, STATISTICS)
    _check_names(names)
    return dict(zip(names, items, strict=True))


def _check_names(names: list[str]) -> None:
    if not names:
        raise ValueError("statistic is empty; give at least one name or function")
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise ValueError(
            f"two statistics are called {repeated[0]!r}, and results go by name; give each once, "
            "or name them in a dictionary, as in {'first': f, 'second': g}"
        )


def _check_complete(name: str, censoring: Mapping[str, object]) -> None:
    given = [argument for argument, value in censoring.items() if value is not None]
    if given:
        raise ValueError(
            f"the statistic {name} is a function of a complete sample, so it cannot take censored "
            f"data or late entry; leave {given[0]}= out, or write it with iorjax.on_table"
        )
