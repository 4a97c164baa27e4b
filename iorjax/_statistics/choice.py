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
from iorjax._messages import Argument, Message
from iorjax._statistics.distances import BOTH
from iorjax._statistics.own import Function, Own, name_of
from iorjax._statistics.protocol import Options, Statistic
from iorjax._types import T

One: TypeAlias = StatisticName | Function
"""A statistic's name, or a user's function."""
Several: TypeAlias = tuple[One, ...] | list[One]
Wanted: TypeAlias = One | Several
"""What ``statistic=`` takes."""


def kinds() -> list[type[Statistic]]:
    """The classes of the catalogue, from its last to its first, which takes longest to compile."""
    names = dict.fromkeys(entry.kind for entry in STATISTICS.values())
    return [resolve_name(name) for name in reversed(names)]


def choose(
    names: Sequence[str], norm: float = math.inf, against: Against = "ecdf"
) -> tuple[Statistic, ...]:
    """What computes these statistics. An option that none of them reads is an error."""
    options = Options(norm, against)
    reads = {name: read for kind in kinds() for name, read in kind.provides.items()}
    for name in names:
        checks.one_of("statistic", name, reads)
    for option, value in vars(options).items():
        readers = [name for name in reads if option in reads[name]]
        if value != getattr(Options, option) and not set(readers) & set(names):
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
    several: bool
    """Whether the statistics were given as a tuple, so that the answer is a dictionary."""

    @staticmethod
    def of(
        wanted: Wanted | None,
        norm: float,
        against: Against,
        n: int,
        dtype: DTypeLike,
        **censoring: object,
    ) -> "Choice":
        """The statistics for samples of size n, in this precision. None asks for KT and KS.

        The keywords are the arguments that can make a sample incomplete, as None if they do not.
        """
        several = isinstance(wanted, tuple | list)
        items: Any = wanted if several else [wanted]
        if wanted is None:
            items = BOTH
        statistics = choose([item for item in items if not callable(item)], norm, against)
        names = tuple(name_of(item) if callable(item) else item for item in items)
        _check_names(names)
        functions = [item for item in items if callable(item)]
        for function in functions:
            _check_complete(function, censoring)
            statistics += (Own.of(function, n, dtype),)
        return Choice(tuple(replace(one, paired=several) for one in statistics), names, several)

    def check_rows(self, rows: int) -> None:
        """Refuse a life table that is too short for any of the statistics."""
        for statistic in self.statistics:
            statistic.check_rows(rows)

    def answer(self, by_name: dict[str, T], pair: Callable[..., object] = dict) -> Any:
        """A dictionary for a tuple, and else the one result, or the `pair` of KT's and KS's."""
        if self.several:
            return {name: by_name[name] for name in self.names}
        return by_name[self.names[0]] if len(self.names) == 1 else pair(**by_name)


def _check_names(names: tuple[str, ...]) -> None:
    if not names:
        raise ValueError("statistic is empty; give at least one name or function")
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise ValueError(
            f"two statistics are called {repeated[0]!r}, and results go by name; give each once, "
            "and name each function with `def` or by setting its __name__"
        )


def _check_complete(function: Function, censoring: Mapping[str, object]) -> None:
    given = [argument for argument, value in censoring.items() if value is not None]
    if given:
        raise ValueError(
            f"the statistic {name_of(function)} is a function of a complete sample, so it "
            f"cannot take censored data or late entry; leave {given[0]}= out, or name one "
            "of the package's statistics"
        )
