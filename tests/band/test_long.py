"""Long samples: a class's knots and draws, and pointwise bounds that are solved when read."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iorjax
import iorjax.numpy as ior
from benchmarks.bands import Member, long_sample
from iorjax._arrays.paths import CPU
from iorjax._arrays.sorting.search import count_up_to
from iorjax._band.calibration import calibrate
from iorjax._band.placement import LONG
from iorjax._laws.family import Reference
from iorjax._runtime.driver import Driver
from iorjax._samples.risk import Design
from iorjax._simulate.frames import Draws
from tests.helpers import extra, margin

EXPONENTIAL = Member(0, 1)
AT_RISK = {
    "complete": np.arange(1500, 0, -1),
    "withdrawals": np.arange(4500, 0, -3),
    "a collapse": np.concatenate([top - np.arange(250) for top in 260 * 8 ** np.arange(5, -1, -1)]),
    "late entry": np.r_[np.arange(5, 1500, 2), np.arange(1500, 5, -2)],
    "a trough": np.r_[9000 - np.arange(700), 8000 - np.arange(3), 4, 3, 2, 9000 - np.arange(700)],
    "five troughs": np.where(np.arange(1500) % 300 == 170, 3, 5000),
}


@pytest.mark.parametrize("name", AT_RISK)
def test_all_limits_hold_together_when_every_row_is_drawn(rng, name):
    count = 4000
    at_risk = AT_RISK[name].astype(np.int32)
    design = Design(at_risk[0], np.int32(len(at_risk)), at_risk[:, None])
    knots = LONG.knots(design.rows, design, np)[:, 0]
    steps = rng.exponential(size=(count, len(at_risk))) / at_risk
    hazard = np.cumsum(np.c_[np.zeros(count), steps], axis=1)[:, knots]
    first, second = np.nonzero(knots[:, None] < knots)
    before = hazard[:, first]
    step = hazard[:, second] - before
    draws = Draws(Driver(np.dtype(np.float32)), rng.integers(2**32, size=2, dtype=np.uint32), 9999)
    for xi in (-1.0, 0.0, 3.0):
        rise = xi * before + np.log(np.expm1(xi * step) / xi if xi else step)
        least, most = calibrate(draws, len(at_risk), 0.1, design, Reference(xi, True)).rises
        inside = (least[first, second] <= rise) & (rise <= most[first, second])
        assert abs(inside.all(axis=1).mean() - 0.9) < margin(0.9, count, 9999), xi


def test_a_class_costs_little_at_both_ends():
    law = stats.weibull_min(2)
    ages = law.ppf(np.r_[np.geomspace(1e-3, 0.5, 50), 1 - np.geomspace(1e-3, 0.5, 50)])
    x = law.ppf((np.arange(10**4) + 0.5) / 10**4)
    assumed, free = (
        np.diff(ior.confidence_band(x, family=family, rng=0).cdf(ages), axis=0)
        for family in ("ior", None)
    )
    assert (assumed < 1.3 * free).all()


def test_a_short_table_has_the_same_band_beside_a_long_one(rng):
    x = rng.exponential(size=(2, 2000))
    event = rng.random(x.shape) < np.array([[0.1], [0.8]])
    ages = np.geomspace(1e-3, 9, 50)
    options = {"family": "dhr", "n_resamples": 199, "rng": 0}
    both = ior.confidence_band(x, event=event, axis=1, **options)
    for i in (0, 1):
        alone = ior.confidence_band(x[i], event=event[i], **options)
        assert not alone.empty
        assert_allclose(np.array(both.cdf(ages))[:, i], alone.cdf(ages), rtol=1e-9)
        assert_allclose(np.array(both.hazard(ages))[:, i], alone.hazard(ages), rtol=1e-9)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_the_core_tells_short_tables_from_long_ones(key, rng, either_path):
    x = np.float32(np.ceil(rng.exponential(size=(3, 2000)) * 500) / 500)
    event = rng.random(x.shape) < np.array([[0.1], [0.8], [1.0]])
    ages = np.float32([0.011, 0.101, 1.001, 3.001])
    options = {"event": event, "family": "ihr", "n_resamples": 999}
    found = jax.jit(lambda x: iorjax.confidence_band(key, x, **options).cdf(ages))(x)
    expected = np.array(ior.confidence_band(x, **options, axis=1, rng=0).cdf(ages))
    assert (abs(np.array(found) - expected) < 0.1 * np.diff(expected, axis=0)).all()


@pytest.mark.parametrize("scheme", ["uniform", *extra("late entry", "ties", "collapse")])
def test_pointwise_bounds_read_as_if_every_step_were_solved(rng, scheme):
    data = long_sample(scheme, EXPONENTIAL, 4000, rng)
    band = ior.confidence_band(**data, family=None, pointwise=True)
    stored = pickle.dumps(band)
    assert b"iorjax._" not in stored
    whole = pickle.loads(stored)
    ages = np.r_[-1, 0, np.nan, np.inf, rng.choice(data["x"], 40), np.sort(data["x"])[-12:], 99]
    for age in ages:  # alone, so that no other age's steps can help
        assert_array_equal(band.cdf(age), whole.cdf(age))
    assert_array_equal(band.sf(ages), whole.sf(ages))
    on_steps = np.ravel(whole.cdf(ages[4:8]))
    for share in np.r_[0, 1e-9, 0.001, 0.3, 0.9, 0.999, 1, 1.5, np.nan, on_steps]:
        assert_array_equal(band.ppf(share), whole.ppf(share))
    assert band.mean(1.0) == whole.mean(1.0)
    assert band.cdf([]).low.shape == band.ppf([]).low.shape == (0,)


def test_long_pointwise_bounds_are_clopper_and_pearsons():
    n = 4000
    ages = np.arange(1.0, n + 1)
    failures = [0, 1, 17, 2222, n]
    expected = [stats.binomtest(k, n).proportion_ci() for k in failures]
    band = ior.confidence_band(ages, family=None, pointwise=True)
    assert_allclose(np.transpose(band.cdf(np.add(failures, 0.5))), expected, rtol=1e-7)
    unfailed = ior.confidence_band(ages, event=ages < 0, family=None, pointwise=True)
    assert_allclose(unfailed.cdf(1001), stats.binomtest(0, 3000).proportion_ci(), rtol=1e-7)


def test_the_cores_long_pointwise_bounds_are_scipys_quantiles(key, rng, either_path):
    data = long_sample("uniform", EXPONENTIAL, 2**14, rng)
    data["x"] = data["x"].astype(np.float32)
    options = {"family": None, "pointwise": True}
    core = iorjax.confidence_band(key, **data, **options)
    host = ior.confidence_band(**data, **options)
    ages = np.sort(data["x"])[[0, 1, 9, 2047, 2048, 9000, -30, -2]] * np.float32(1.00001)
    assert_allclose(core.cdf(ages), host.cdf(ages), rtol=1e-4)


def test_a_search_from_the_last_answer(rng):
    table = np.sort(rng.integers(0, 3000, (2**13, 3)), axis=0).astype(np.float32)
    table[-100:] = np.inf
    values = rng.integers(-9, 3009, table.shape).astype(np.float32)
    values[:, 0].sort()
    values[::7, 1] = np.inf
    expected = [np.searchsorted(*lane, "right") for lane in zip(table.T, values.T, strict=True)]
    found = jax.jit(count_up_to, static_argnums=2)(table, values, CPU)
    assert_array_equal(found.T, expected)
