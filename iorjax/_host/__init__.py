"""All that the command needs of the library beyond its public names.

The public functions prepare their sample and simulate their null on every call. The command asks
several questions of each sample, so `OneSample` keeps the preparation, and `Simulator` the nulls.

Names load on first use, so that the command can refuse a file without waiting for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "NAMED",
    "XI_GRID",
    "OneSample",
    "Rates",
    "Simulator",
    "all_bounds",
    "calls_for",
    "check_critical_value",
    "check_resolution",
    "compare_in_order",
    "describe",
    "earliest_start",
    "seed_of",
]

if TYPE_CHECKING:
    from iorjax._host.names import *
else:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            return getattr(import_module("iorjax._host.names"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
