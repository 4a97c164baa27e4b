"""Comparing groups of units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from iorjax._host.input import Arguments
from iorjax._host.settings import Simulation
from iorjax.numpy._groups import Comparison, compare_numbered


def compare_in_order(
    times: np.ndarray,
    names: Sequence[str],
    *,
    up_to: float | None,
    confidence: float,
    exact_censoring: bool,
    n_resamples: int,
    seed: int | None,
    **options: Any,
) -> Comparison:
    """As `iorjax.numpy.compare`, for ``groups`` that are places among these unsorted names."""
    simulation = Simulation.of("ior", n_resamples, seed)
    data = Arguments(times, **options)
    return compare_numbered(data, np.array(names), up_to, confidence, exact_censoring, simulation)
