"""The work that happens on the host, around the core's programs: checks, notes and results.

`input/` prepares a user's arguments, and `samples.py` tests, fits and bounds what it gives.
`iorjax.numpy` is the public face of that, and the plots and the command ask `one_sample.py`.

The names here are all that the command needs beyond the public ones. It knows them as `library`.
"""

from iorjax._host.band import all_bounds as all_bounds
from iorjax._host.groups import compare_in_order as compare_in_order
from iorjax._host.incidence.recorded import RecordedIncidence as RecordedIncidence
from iorjax._host.incidence.recorded import cells_of_causes as cells_of_causes
from iorjax._host.likelihood.calibration import Watched as Watched
from iorjax._host.likelihood.calibration import expected_losses as expected_losses
from iorjax._host.likelihood.leaving import TooCoarse as TooCoarse
from iorjax._host.likelihood.regression import regress_in_order as regress_in_order
from iorjax._host.one_sample import OneSample as OneSample
from iorjax._host.one_sample import Simulator as Simulator
from iorjax._host.one_sample import earliest_start as earliest_start
from iorjax._host.rates import Rates as Rates
from iorjax._host.results import describe as describe
from iorjax._host.settings import seed_of as seed_of
from iorjax._host.testing import null_without_data as null_without_data
from iorjax._inference.departures import XI_GRID as XI_GRID
from iorjax._inference.pvalues import check_resolution as check_resolution
from iorjax._laws.family import NAMED as NAMED
from iorjax._regression.table import Wald as Wald
from iorjax._regression.table import ratio_name as ratio_name
from iorjax._regression.table import ratio_texts as ratio_texts
from iorjax._regression.table import table_of as table_of
from iorjax._regression.table import title_of as title_of
