"""The rate that a class is about, as the data show it: in steps, each over a few failures.

It is the reciprocal slope of the transform: the hazard rate at ξ = 0, and the odds rate at ξ = 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaincinv

from iorjax._arrays.paths import Path
from iorjax._core.observe import observe
from iorjax._core.sample import ScaledSample
from iorjax._core.stages import KnotRule
from iorjax._core.table import life_table
from iorjax.numpy._input import Prepared

_STEPS = KnotRule(stages=8, gap=3)


class Rates(NamedTuple):
    """A step function of age."""

    edges: np.ndarray
    rate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """A rough 95% margin for each step alone, from its number of failures."""


def _rows(sample: ScaledSample, path: Path) -> tuple[Array, Array, Array]:
    """The age, run and rise of each row of the transform, in the data's unit."""
    table = life_table(sample, path, tested=False)
    risk = table.risk(True, sample.reference, path)
    rise = risk.rise(table.spacing) * jnp.exp(-risk.log_unit)
    return table.time / sample.scale, risk.step, rise / sample.scale


def observed_rates(samples: Prepared, ranges: np.ndarray) -> Rates:
    """The rates of one sample. Each range of age gets a step, where the rate changes most."""
    ages, run, rise = (a[0] for a in observe(_rows, samples.for_kernel()))
    count = int(samples.n_failures[0])
    # The time on test after the last failure counts with that failure, as in the estimate.
    ages = samples.zero[0] + np.r_[0, ages[: count - 1], ages[-1]]
    run = run[:count]
    rise = np.r_[rise[: count - 1], rise[count - 1 :].sum()]
    knots = {*_STEPS.knots(np.int32(count), np)[:, 0]}
    for first, last in np.minimum(np.searchsorted(ages, ranges), count):
        across, up = (np.cumsum(a[first:last]) for a in (run, rise))
        if last - first > 1 and up[-1] > 0 and not any(first < knot < last for knot in knots):
            knots.add(first + 1 + np.argmax(np.abs(up / up[-1] - across / across[-1])[:-1]))
    rows = np.array(sorted(knots))
    # A step must last a while, so failures at one age join the step after them, or the last one.
    rows = rows[np.r_[True, np.diff(ages[rows]) > 0]]
    rows[-1] = count
    rate = np.add.reduceat(run, rows[:-1]) / np.add.reduceat(rise, rows[:-1])
    failures = np.diff(rows)
    low, high = (rate * gammaincinv(failures, q) / failures for q in (0.025, 0.975))
    return Rates(ages[rows], rate, low, high)
