"""A confidence bound on where the data sit among the increasing classes."""

from dataclasses import replace

import numpy as np

from iorjax._inference.tests import Tests, run_tests
from iorjax._laws.family import Reference
from iorjax._limits import MIN_XI
from iorjax._samples.sample import Sample
from iorjax._simulate.frames import Draws

XI_GRID = np.concatenate([np.arange(-20, 40) / 20, np.arange(8, 21) / 4])


def lower_bound(
    draws: Draws,
    tests: Tests,
    name: str,
    sample: Sample[np.ndarray],
    grid: np.ndarray,
    significance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The last ξ of the grid's first run of rejections by the named test, and all the p-values.

    The classes are nested, so testing upwards needs no correction for multiplicity.
    """

    def pvalue(xi: float) -> np.ndarray:
        # As an array, even ξ = 1 runs the one program that serves the whole grid.
        reference = Reference(np.asarray(xi, sample.times.dtype), True)
        at_xi = replace(sample, reference=reference)
        outcomes, _ = run_tests(draws, tests, at_xi, reference, only=name)
        return np.asarray(outcomes[name].pvalue)

    pvalues = np.stack([pvalue(xi) for xi in grid], axis=-1)
    rejections = np.cumprod(pvalues <= significance, axis=-1).sum(axis=-1)
    lower = np.append(MIN_XI, grid)[rejections]
    return np.where(np.isnan(pvalues[..., 0]), np.nan, lower), pvalues
