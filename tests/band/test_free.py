"""The band with no class, bands of few failures, and the mean life."""

import pickle
from itertools import pairwise

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import iorjax
import iorjax.numpy as ior
from tests.helpers import extra, margin


@pytest.mark.parametrize("n", [60, *extra(2000)])
@pytest.mark.extra
def test_coverage_at_every_age_is_the_level(rng, n):
    u = np.sort(rng.random((1000, n)))
    band = ior.confidence_band(
        -(np.log(1 - u) ** 3), family=None, confidence_level=0.8, axis=1, rng=0
    )
    # Every sample has the same limits, and the truth can only leave them beside a failure.
    ages, first = (-np.log(1 - u[0])) ** 3, jax.tree.map(lambda a: a[0], band._band)
    with jax.enable_x64(True):
        low, high = first.cdf(ages).low, first.cdf(ages * (1 - 1e-9)).high
    holds = (np.asarray(low) <= u) & (u <= np.asarray(high))
    assert holds.all(axis=1).mean() == pytest.approx(0.8, abs=margin(0.8, 1000, 9999))


# Local levels of the 95% band: R's qqconf at n = 100, and by simulation at 10⁴.
@pytest.mark.parametrize(("n", "local", "most"), [(100, 0.002195272, 1.1), (10**4, 0.0009, 1.3)])
def test_the_width_beside_equal_local_levels(n, local, most):
    rank = np.arange(1, n + 1)
    least = np.r_[0, stats.beta.ppf(local / 2, rank, n + 1 - rank)]
    low, high = ior.confidence_band(rank, family=None, rng=0).cdf(np.arange(n + 1) + 0.5)
    ratios = (high - low) / (1 - least[::-1] - least)
    assert 0.9 < ratios.min() < ratios.max() < most


def test_a_test_with_no_failures():
    data = {"x": [1000], "event": [0], "counts": [300], "rng": 0}
    free, assumed = (ior.confidence_band(**data, family=family) for family in (None, "ior"))
    assert_allclose(free.cdf([500, 1000, 1001]), [[0, 0, 0], [0.0122, 0.0122, 1]], atol=5e-4)
    assert_allclose(assumed.odds(500).high, assumed.odds(1000).high / 2)
    assert assumed.cdf(1000).high < 0.014
    assert_allclose(free.ppf([0.01, 0.1]), [[0, 1000], [np.inf, np.inf]])
    assert_array_equal(free.hazard(10), [0, np.inf])
    assert_allclose(free.mean(1000), [1000 * free.sf(1).low, 1000])
    assert repr(pickle.loads(pickle.dumps(free))).startswith("95% confidence band with no class")
    assert b"iorjax._" not in pickle.dumps(free)


def test_survivors_bound_each_age_by_the_number_that_reach_it():
    data = {"event": [0, 0, 0], "counts": [900, 90, 10], "family": None, "rng": 0}
    high = ior.confidence_band([100, 200, 300], **data).cdf([100, 200, 300]).high
    assert_allclose(high, 1 - 0.025 ** (1 / np.array([1000, 100, 10])), rtol=0.04)


@pytest.mark.parametrize("family", [None, "ihr", *extra("dhr")])
@pytest.mark.extra
def test_coverage_with_one_failure_or_none(rng, family):
    life, limit = rng.exponential(size=(2, 300, 5)) * np.array([1, 0.2])[:, None, None]
    options = {"family": family, "confidence_level": 0.8, "n_resamples": 499, "axis": 1, "rng": 0}
    band = ior.confidence_band(np.minimum(life, limit), event=life < limit, **options)
    ages = np.geomspace(0.01, 2, 30)
    (low, high), truth = band.cdf(ages), -np.expm1(-ages)
    assert ((low <= truth) & (truth <= high)).all(axis=1).mean() > 0.8 - margin(0.8, 300, 499)
    assert 0 < ior.confidence_band([3.0], family=family, rng=0).ppf(0.999).low < np.inf


def test_a_band_that_barely_fits_says_so():
    def band(early):
        x = np.r_[np.linspace(0.02, 0.1, early), stats.expon.ppf(np.arange(1, 101) / 101)]
        return ior.confidence_band(x, family="ihr", rng=0)

    bands = [band(early) for early in range(0, 40, 2)]
    noted = [any("barely fit" in note for note in one.notes) for one in bands if not one.empty]
    assert (noted[0], noted[-1], bands[-1].empty) == (False, True, True)


def test_an_estimate_far_from_the_data_says_so(rng):
    x = np.r_[rng.uniform(0, 10, 20), rng.uniform(200, 300, 180)]
    assert "far from the data" in ior.fit(x).notes[0]
    early = {"x": [2, 4, 6, 8, 10, 40, 80, 120, 160, 190, 200], "event": [1] * 10 + [0]}
    assert "by age 10" in ior.fit(**early, counts=[1] * 10 + [40]).notes[0]
    assert not ior.fit(rng.weibull(1.5, (200, 100))).notes


def by_quadrature(sf, corners, low, high):
    edges = np.unique(np.clip(np.r_[low, corners, high], low, high))
    return low + sum(integrate.fixed_quad(sf, *ends, n=200)[0] for ends in pairwise(edges))


@pytest.mark.parametrize("family", ["ior", *extra("dhr")])
def test_the_mean_is_the_integral_of_the_survival(rng, family):
    x = 5 + rng.pareto(1, 20)
    data, ages = {"family": family, "start": 5.01}, np.array([5.3, 7, x.max(), 2 * x.max()])
    estimate, band = ior.fit(x, **data), ior.confidence_band(x, **data, rng=0)
    expected = [by_quadrature(estimate.sf, x, 5.01, age) for age in ages]
    assert_allclose(estimate.mean(ages), expected, rtol=1e-8)
    assert_allclose(estimate.mean([2, np.inf]), [2, expected[-1] if family == "ior" else np.nan])
    for side in (0, 1):
        expected = [by_quadrature(lambda t, k=side: band.sf(t)[k], x, 5.01, age) for age in ages]
        assert_allclose(band.mean(ages)[side], expected, rtol=1e-4)


@pytest.mark.extra
def test_the_mean_of_a_smoothed_or_censored_estimate():
    x = np.array([1.0, 10, 11, 12])
    smooth = ior.fit(x).smooth(2.0)  # some of which lies below zero
    assert smooth.mean(11) == pytest.approx(by_quadrature(smooth.sf, np.arange(12), -2, 11), 1e-5)
    assert_array_equal(np.isnan(ior.fit(x, event=x < 12).mean([12, 12.1])), [False, True])


@pytest.mark.extra
@pytest.mark.unoptimised
def test_the_core(rng, key, either_path):
    x = np.float32(np.ceil(10 * rng.weibull(1.5, (2, 30))) / 10)
    event, ages = rng.random(x.shape) < 0.7, np.float32([0.55, 1.05])
    event[1] = False
    for options in ({}, {"event": event, "rounding": "up"}):
        band = jax.jit(lambda x, o=options: iorjax.confidence_band(key, x, family=None, **o))(x)
        expected = ior.confidence_band(np.float64(x), family=None, axis=1, rng=0, **options)
        assert_allclose(band.cdf(ages), expected.cdf(ages), atol=0.02)
    assert_allclose(band.mean(ages), expected.mean(ages), atol=0.02)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_the_means_derivatives(x64):
    x, mean = np.array([0.4, 2.9, 0.1, 1.1, 0.7]), jax.jit(lambda x, age: iorjax.fit(x).mean(age))
    for age in (1.0, 4.0):
        steps = [(mean(x + e, age) - mean(x - e, age)) / 2e-6 for e in 1e-6 * np.eye(5)]
        by_data, by_age = jax.jit(jax.grad(mean, (0, 1)))(x, age)
        assert_allclose(by_data, steps, atol=1e-5)
        assert by_age == pytest.approx(float(iorjax.fit(x).sf(age)), abs=1e-6)
