"""Where the names of the command's interface live."""

from iorjax._core.family import NAMED as NAMED
from iorjax._inference.bound import XI_GRID as XI_GRID
from iorjax._interface.rates import Rates as Rates
from iorjax._interface.sample import OneSample as OneSample
from iorjax._interface.sample import compare_in_order as compare_in_order
from iorjax._interface.sample import earliest_start as earliest_start
from iorjax._interface.simulator import Simulator as Simulator
from iorjax._interface.simulator import all_bounds as all_bounds
from iorjax._interface.simulator import calls_for as calls_for
from iorjax._simulate.ranks import check_critical_value as check_critical_value
from iorjax._simulate.ranks import check_resolution as check_resolution
from iorjax.numpy._settings import seed_of as seed_of
from iorjax.numpy._words import describe as describe
