"""The rate that a class is about, as the data show it: in steps, each over a few failures.

It is the reciprocal slope of the transform: the hazard rate at ξ = 0, and the odds rate at ξ = 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from iorjax._arrays.paths import Path
from iorjax._host.input import Prepared
from iorjax._samples.observe import observe
from iorjax._samples.sample import ScaledSample
from iorjax._samples.stages import KnotRule
from iorjax._samples.table import life_table

_STEPS = KnotRule(stages=8, gap=3)


class Rates(NamedTuple):
    """A step function of age."""

    edges: np.ndarray
    """The ages at which the steps begin and end: one more than there are steps."""
    rate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """`low` and `high` are rough 95% bounds for each step alone, from its number of failures."""


def _rows(sample: ScaledSample, path: Path) -> tuple[Array, Array, Array]:
    """The age, run and rise of each row of the transform, in the data's unit."""
    table = life_table(sample, path, favour_class=False)
    risk = table.risk(True, sample.reference, path)
    rise = risk.rise(table.spacing) * jnp.exp(-risk.log_unit)
    return table.time / sample.scale, risk.step, rise / sample.scale


def _sharpest_bend(run: np.ndarray, rise: np.ndarray) -> int | None:
    """After how many of these rows the transform is furthest from its chord, if it can bend."""
    across = np.cumsum(run)
    up = np.cumsum(rise)
    if len(run) > 1 and up[-1] > 0:
        distance = np.abs(up / up[-1] - across / across[-1])
        return 1 + int(np.argmax(distance[:-1]))
    return None


def _step_rows(
    ages: np.ndarray, run: np.ndarray, rise: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """How many failures have passed at each edge of a step. Each range gets an edge inside it."""
    count = len(run)
    knots = set(_STEPS.knots(np.int32(count), np)[:, 0])
    range_rows = np.minimum(np.searchsorted(ages, ranges), count)
    for first, last in range_rows:
        if any(first < knot < last for knot in knots):
            continue
        bend = _sharpest_bend(run[first:last], rise[first:last])
        if bend is not None:
            knots.add(first + bend)
    rows = np.array(sorted(knots))
    # A step must last a while, so failures at one age join the step after them, or the last one.
    is_later = np.diff(ages[rows]) > 0
    rows = rows[np.r_[True, is_later]]
    rows[-1] = count
    return rows


def observed_rates(samples: Prepared, ranges: np.ndarray) -> Rates:
    """The rates of one sample. Each range of age gets a step, where the rate changes most."""
    from scipy.special import gammaincinv  # only now, since it would slow every command's start

    batch = observe(_rows, samples.for_kernel())
    ages, run, rise = (column[0] for column in batch)  # the batch holds one sample
    count = int(samples.n_failures[0])
    # The time on test after the last failure counts with that failure, as in the estimate.
    ages = samples.zero[0] + np.r_[0, ages[: count - 1], ages[-1]]
    run = run[:count]
    rise = np.r_[rise[: count - 1], rise[count - 1 :].sum()]

    rows = _step_rows(ages, run, rise, ranges)
    first_rows = rows[:-1]
    rate = np.add.reduceat(run, first_rows) / np.add.reduceat(rise, first_rows)
    # At a constant rate, the time to a step's k failures has a gamma distribution of shape k.
    failures = np.diff(rows)
    low = rate * gammaincinv(failures, 0.025) / failures
    high = rate * gammaincinv(failures, 0.975) / failures
    return Rates(ages[rows], rate, low, high)
