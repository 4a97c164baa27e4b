"""The test statistics. A new one is a file with a `Statistic`, and an entry in `KINDS`."""

import math
from collections.abc import Sequence

from iorjax import _checks as checks
from iorjax._messages import Argument, Message
from iorjax._statistics.distances import BOTH, Distances
from iorjax._statistics.multiscale import Multiscale
from iorjax._statistics.omnibus import Omnibus
from iorjax._statistics.protocol import Options, Statistic

KINDS: list[type[Statistic]] = [Distances, Multiscale, Omnibus]


def known() -> dict[str, tuple[str, ...]]:
    """Every statistic's name, and the options that it reads."""
    return {name: options for kind in KINDS for name, options in kind.provides.items()}


def choose(
    names: Sequence[str], norm: float = math.inf, against: str = "ecdf"
) -> tuple[Statistic, ...]:
    """What computes these statistics. An option that none of them reads is an error."""
    options, reads = Options(norm, against), known()
    for name in names:
        checks.one_of("statistic", name, reads)
    for option, value in vars(options).items():
        if value != getattr(Options, option) and not any(option in reads[name] for name in names):
            readers = [Argument("statistic", name) for name in reads if option in reads[name]]
            choices = [part for reader in readers for part in (" or ", reader)][1:]
            fault = f" is not an option of the {names[0]} statistic; it needs "
            raise ValueError(Message(Argument(option, value), fault, *choices))
    wanted = ((kind, tuple(name for name in kind.provides if name in names)) for kind in KINDS)
    return tuple(kind(own, options) for kind, own in wanted if own)


def named_or_both(name: str | None, norm: float, against: str) -> Statistic:
    """What computes one statistic, or KT and KS if none is named."""
    return choose(BOTH if name is None else [name], norm, against)[0]
