"""Power under censoring and rounding, against testing each simulated sample."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from benchmarks.life_tests import Plan, by_testing_each
from iorjax.distributions import LogLogistic, Weibull
from tests.helpers import extra, margin

PLANS = {
    "a fixed age": Plan("omnibus", "ior", 0.5, 60, 1.0),
    "too few failures in a third": Plan("omnibus", "dhr", 3.0, 20, 0.6),
    "random ages, rounded up": Plan("ks", "ihr", 0.7, 30, scipy.stats.uniform(0, 4), 0.1, "up"),
    "rounded": Plan("multiscale", "ihr", 0.7, 30, None, 0.3),
    "rounded down, often all to 0": Plan("kt", "dhr", 2.0, 8, None, 1.4, "down"),
}


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
@pytest.mark.extra
def test_it_agrees_with_testing_each_sample(rng, plan):
    expected = by_testing_each(plan, 1000, rng, n_resamples=499)
    found = plan.power(n_resamples=3000, rng=0)
    assert found.power == pytest.approx(expected, abs=margin(expected, 1000, 3000))
    assert found.stderr == pytest.approx(np.sqrt(expected * (1 - expected) / 3000), rel=0.5)


@pytest.mark.extra
def test_censoring_that_never_acts_gives_the_complete_samples_power():
    """KT's power bends sharply here, so a small null for each sample would be far out."""
    options = {"significance": [0.05, 0.1], "statistic": ("kt", "omnibus"), "rng": 0}
    law, options["n_resamples"] = Weibull([0.5, 0.7]), 4000
    whole, censored = (ior.power(law, 100, censoring=c, **options) for c in (None, 1e9))
    for name in whole:
        error = np.hypot(whole[name].stderr, censored[name].stderr)
        assert (abs(whole[name].power - censored[name].power) <= 3 * error + 1e-3).all()


@pytest.mark.extra
def test_the_stated_error_is_the_spread_between_seeds(rng):
    plan = PLANS["a fixed age"]
    powers, errors = np.transpose([plan.power(n_resamples=256, rng=rng) for _ in range(60)])
    assert errors.mean() == pytest.approx(powers.std(), rel=4 / np.sqrt(2 * 60))


@pytest.mark.extra
def test_every_kind_of_distribution_in_either_place(monkeypatch):
    monkeypatch.setattr("iorjax._runtime.driver._LONGEST_CALL", 1)  # so that there are many calls

    def exponential(key, shape):
        return jax.random.exponential(key, shape)

    options = {
        "statistic": "ks",
        "family": "ihr",
        "significance": 0.2,
        "n_resamples": 4000,
        "rng": 0,
    }
    pairs = [
        (Weibull(0.7), Weibull(1.0)),
        (Weibull(0.7), scipy.stats.expon()),
        (scipy.stats.weibull_min(0.7), exponential),
        (Weibull(0.7).sample, lambda rng, shape: rng.exponential(size=shape)),
    ]
    rates = [ior.power(law, 21, censoring=ages, **options).power for law, ages in pairs]
    assert np.ptp(rates) < margin(0.5, 4000, 4000)


@pytest.mark.extra
def test_the_core_under_jit_and_vmap(either_path, key):
    options = {"statistic": "ks", "family": "ihr", "significance": 0.1, "n_resamples": 1500}

    def curve(age, step):
        return iorjax.power(key, Weibull(0.6), 20, censoring=age, step=step, **options)

    ages = jnp.array([0.5, 2.0, -1.0])
    found = jax.jit(jax.vmap(curve, (0, None)))(ages, 0.05).power
    expected = [
        ior.power(Weibull(0.6), 20, censoring=c, step=0.05, rng=0, **options).power
        for c in (0.5, 2)
    ]
    assert_allclose(found, [*expected, np.nan], atol=margin(0.5, 1500, 1500))


@pytest.mark.extra
def test_a_step_that_is_tiny_beside_a_heavy_tail_changes_nothing():
    options = {"statistic": "ks", "n_resamples": 2000, "rng": 0}
    exact = ior.power(LogLogistic(0.7), 50, step=1e-4, **options).power
    assert exact == pytest.approx(ior.power(LogLogistic(0.7), 50, **options).power, abs=0.05)
    for rounding in (None, "up"):
        found = ior.power(LogLogistic(0.7), 50, step=1e-7, rounding=rounding, **options)
        assert found.power == pytest.approx(exact, abs=0.003)


@pytest.mark.extra
def test_a_shorter_test_needs_more_units():
    options = {
        "statistic": "ks",
        "family": "ihr",
        "significance": 0.2,
        "n_resamples": 500,
        "rng": 0,
    }
    short, long = (ior.sample_size(Weibull(0.4), censoring=c, **options) for c in (0.2, 5))
    assert short > long
    assert ior.power(Weibull(0.4), short, censoring=0.2, **options).power >= 0.8


@pytest.mark.extra
def test_ages_that_differ_between_units_are_independent_of_the_lifetimes():
    def ages(rng, shape):
        return np.broadcast_to(np.linspace(3, 0.1, 21), shape)

    options = {"statistic": "ks", "family": "ihr", "significance": 0.2, "n_resamples": 2000}
    level = ior.power(Weibull(1.0), 21, censoring=ages, rng=0, **options).power
    assert level == pytest.approx(0.2, abs=0.05)


def test_errors(key):
    for options, message in [
        ({"rounding": "up"}, "rounding has nothing to act on.*step"),
        ({"censoring": 0}, "censoring must be positive"),
        ({"censoring": [1, 2]}, "one age or one distribution"),
        ({"censoring": Weibull([1, 2])}, "one age or one distribution"),
        ({"step": -1}, "step must be positive"),
        ({"step": 1, "ties": "keep"}, "needs ties='spread'"),
    ]:
        with pytest.raises(ValueError, match=message):
            iorjax.power(key, Weibull(1.0), 20, **options)
        with pytest.raises(ValueError, match=message):
            ior.power(scipy.stats.expon(), 20, **options)
    with pytest.raises(ValueError, match="or censoring gave samples that are negative"):
        ior.power(Weibull(1.0), 20, statistic="kt", censoring=scipy.stats.norm(), n_resamples=9)


@pytest.mark.usual("numpy")
@pytest.mark.parametrize("name", ["power", *extra("simulate")])
def test_a_step_alone_rounds_to_the_nearest_and_tells_the_test(call, name):
    options = {"statistic": "ks", "family": "ihr", "step": 0.1, "n_resamples": 200}
    study = partial(call, name, Weibull(0.6), 20, null_resamples=999, **options)
    assert_allclose(study(), study(rounding="nearest"), rtol=0)
