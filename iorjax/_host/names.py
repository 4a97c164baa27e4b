"""Where the names of the command's interface live."""

from iorjax._host.rates import Rates as Rates
from iorjax._host.sample import OneSample as OneSample
from iorjax._host.sample import compare_in_order as compare_in_order
from iorjax._host.sample import earliest_start as earliest_start
from iorjax._host.settings import seed_of as seed_of
from iorjax._host.simulator import Simulator as Simulator
from iorjax._host.simulator import all_bounds as all_bounds
from iorjax._host.simulator import calls_for as calls_for
from iorjax._host.words import describe as describe
from iorjax._inference.bound import XI_GRID as XI_GRID
from iorjax._laws.family import NAMED as NAMED
from iorjax._simulate.ranks import check_critical_value as check_critical_value
from iorjax._simulate.ranks import check_resolution as check_resolution
