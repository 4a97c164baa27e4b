"""The test statistics. A new one is a file with a `Statistic`, and an entry in `KINDS`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jax.typing import DTypeLike

from iorjax import _checks as checks
from iorjax._messages import Argument, Message
from iorjax._statistics.distances import BOTH, Distances
from iorjax._statistics.multiscale import Multiscale
from iorjax._statistics.omnibus import Omnibus
from iorjax._statistics.own import Function, Own, name_of
from iorjax._statistics.protocol import Options, Statistic
from iorjax._types import T

KINDS: list[type[Statistic]] = [Distances, Multiscale, Omnibus]
Wanted = str | Function | Sequence[str | Function]
"""What ``statistic=`` takes."""


def known() -> dict[str, tuple[str, ...]]:
    """Every statistic's name, and the options that it reads."""
    return {name: options for kind in KINDS for name, options in kind.provides.items()}


def choose(
    names: Sequence[str], norm: float = math.inf, against: str = "ecdf"
) -> tuple[Statistic, ...]:
    """What computes these statistics. An option that none of them reads is an error."""
    options = Options(norm, against)
    reads = known()
    for name in names:
        checks.one_of("statistic", name, reads)
    for option, value in vars(options).items():
        if value != getattr(Options, option) and not any(option in reads[name] for name in names):
            readers = [Argument("statistic", name) for name in reads if option in reads[name]]
            choices = [part for reader in readers for part in (" or ", reader)][1:]
            which = f"the {names[0]}" if names else "your own"
            fault = f" is not an option of {which} statistic; it needs "
            raise ValueError(Message(Argument(option, value), fault, *choices))
    wanted = ((kind, tuple(name for name in kind.provides if name in names)) for kind in KINDS)
    return tuple(kind(own, options) for kind, own in wanted if own)


class Choice(NamedTuple):
    """The statistics that a public function was asked for, and the form of its answer."""

    statistics: tuple[Statistic, ...]
    names: tuple[str, ...]
    """In the order given."""
    several: bool
    """Whether they were given as a tuple."""

    @staticmethod
    def of(
        wanted: Wanted | None,
        norm: float,
        against: str,
        n: int,
        dtype: DTypeLike,
        **censoring: object,
    ) -> "Choice":
        """For samples of size n, in this precision. None is KT and KS.

        The keywords are the arguments that can make a sample incomplete, as None if they do not.
        """
        several = isinstance(wanted, tuple | list)
        items: Any = wanted if several else BOTH if wanted is None else [wanted]
        names = tuple(name_of(item) if callable(item) else item for item in items)
        statistics = choose([item for item in items if not callable(item)], norm, against)
        if not names:
            raise ValueError("statistic is empty; give at least one name or function")
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(
                f"two statistics are called {name!r}, and results go by name; give each once, and "
                "name each function with `def` or by setting its __name__"
            )
        for function in (item for item in items if callable(item)):
            for argument in (k for k, value in censoring.items() if value is not None):
                raise ValueError(
                    f"the statistic {name_of(function)} is a function of a complete sample, so it "
                    f"cannot take censored data or late entry; leave {argument}= out, or name one "
                    "of the package's statistics"
                )
            statistics += (Own.of(function, n, dtype),)
        return Choice(tuple(replace(own, paired=several) for own in statistics), names, several)

    def check_rows(self, rows: int) -> None:
        for statistic in self.statistics:
            statistic.check_rows(rows)

    def answer(self, by_name: dict[str, T], pair: Callable[..., object] = dict) -> Any:
        """A dictionary for a tuple, and else the one result, or the `pair` of KT's and KS's."""
        if self.several:
            return {name: by_name[name] for name in self.names}
        return by_name[self.names[0]] if len(self.names) == 1 else pair(**by_name)
