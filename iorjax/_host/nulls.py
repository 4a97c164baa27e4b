"""The host's store of nulls, which lets several samples or studies simulate each null once."""

from collections.abc import Hashable

import numpy as np

from iorjax._simulate.frames import Draws
from iorjax._statistics.protocol import Values


class Nulls:
    """The nulls that have been simulated so far.

    Whatever simulates with ``nulls.shared(draws)`` looks here first, and leaves its null here.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, dict[Hashable, Values]] = {}

    def __len__(self) -> int:
        return sum(map(len, list(self._kept.values())))

    def shared(self, draws: Draws) -> Draws:
        """These draws, sharing their nulls with all others that would give the same replicates."""
        # `simulate_null` tells the statistic, the design, the family and the count apart itself.
        setting = np.asarray(draws.seed).tobytes(), draws.scheduler.dtype, draws.stages
        return draws._replace(known=self._kept.setdefault(setting, {}))
