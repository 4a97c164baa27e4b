"""The work that happens on the host, around the core's programs: checks, notes and results.

`input/` prepares a user's arguments, and `samples.py` tests, fits and bounds what it gives.
`iorjax.numpy` is the public face of that, and the plots and the command ask `one_sample.py`.

The names here are all that the command needs beyond the public ones. They load on first use, so
that it can refuse a file without waiting for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "all_bounds": "iorjax._host.band",
    "compare_in_order": "iorjax._host.groups",
    "OneSample": "iorjax._host.one_sample",
    "Simulator": "iorjax._host.one_sample",
    "earliest_start": "iorjax._host.one_sample",
    "Rates": "iorjax._host.rates",
    "describe": "iorjax._host.results",
    "seed_of": "iorjax._host.settings",
    "calls_for": "iorjax._host.testing",
    "XI_GRID": "iorjax._inference.departures",
    "NAMED": "iorjax._laws.family",
    "check_critical_value": "iorjax._simulate.ranks",
    "check_resolution": "iorjax._simulate.ranks",
}

if TYPE_CHECKING:
    from iorjax._host.band import all_bounds as all_bounds
    from iorjax._host.groups import compare_in_order as compare_in_order
    from iorjax._host.one_sample import OneSample as OneSample
    from iorjax._host.one_sample import Simulator as Simulator
    from iorjax._host.one_sample import earliest_start as earliest_start
    from iorjax._host.rates import Rates as Rates
    from iorjax._host.results import describe as describe
    from iorjax._host.settings import seed_of as seed_of
    from iorjax._host.testing import calls_for as calls_for
    from iorjax._inference.departures import XI_GRID as XI_GRID
    from iorjax._laws.family import NAMED as NAMED
    from iorjax._simulate.ranks import check_critical_value as check_critical_value
    from iorjax._simulate.ranks import check_resolution as check_resolution
else:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
