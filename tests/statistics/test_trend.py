"""The trend statistic."""

import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from tests.helpers import margin

AIRCONDIT = [3, 5, 7, 18, 43, 85, 91, 98, 100, 130, 230, 487]


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([1, 10, 11, 12], [-2.72407339, -2.50894462, 2.50894462]),
        ([1, 2, 3, 4, 50, 60], [-0.00417749, 1.71776480, -1.71776480]),
        (AIRCONDIT, [-0.10913539, 1.62589947, -1.62589947]),
    ],
)
def test_exact_examples(x, expected):
    found = [ior.trend_statistic(x, family=family) for family in ("ior", "ihr", "dhr")]
    assert_allclose(found, expected, atol=1e-8)


def test_a_censored_example_in_both_layers(either_path):
    x = np.array([1, 2, 3, 4, 5, 6, 100, 100.0])
    event = np.array([1, 1, 0, 1, 1, 1, 0, 0])
    assert ior.trend_statistic(x, event=event) == pytest.approx(1.36737142, abs=1e-8)
    assert iorjax.trend_statistic(x, event=event) == pytest.approx(1.36737142, abs=1e-5)


def test_a_concave_transform_never_raises_it(rng):
    x = rng.pareto(1, (40, 200))
    bent = np.minimum(x, rng.random(200) + 0.3 * x) ** 0.9
    assert (ior.trend_statistic(bent) <= ior.trend_statistic(x)).all()


def test_ties_at_zero_are_infinite_evidence_on_one_side():
    x = [0, 0, 0, 0, 1, 2, 3, 4]
    assert ior.trend_statistic(x, family="ihr") == np.inf
    assert ior.trend_statistic(x, family="dhr") == -np.inf


def test_its_null_is_about_normal_and_holds_the_level(rng):
    null = ior.null_distribution(200, statistic="trend", rng=0)
    assert scipy.stats.kstest(null, "norm").statistic < 0.03
    pvalues = ior.ior_test(rng.pareto(1, (200, 4000)), statistic="trend", rng=0).pvalue
    assert abs(np.mean(pvalues <= 0.1) - 0.1) < margin(0.1, 4000, 9999)


def test_it_beats_the_omnibus_test_on_a_steady_rise(call):
    options = {"family": "dhr", "significance": 0.1, "null_resamples": 20_000}
    found = call("power", iorjax.distributions.Weibull(1.2), 50, statistic="trend", **options)
    assert found.power == pytest.approx(0.61, abs=0.025)


@pytest.mark.extra
def test_its_gradient(x64, rng):
    x = rng.exponential(size=12)
    steps = 1e-6 * np.eye(12)
    expected = (iorjax.trend_statistic(x + steps) - iorjax.trend_statistic(x - steps)) / 2e-6
    assert_allclose(jax.grad(iorjax.trend_statistic)(x), expected, atol=1e-6)
