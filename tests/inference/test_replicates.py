"""`simulate` gives the samples' own results, of which `power` gives the sum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from tests.helpers import extra, margin

LAW = iorjax.distributions.LogLogistic(np.array([0.6, 1.0]))
FEW = {"n_resamples": 1001, "null_resamples": 2000}


def gamma(key, shape):
    return jax.random.gamma(key, 0.4, shape)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (LAW, {"statistic": ("ks", "trend")}),
        *extra(
            (LAW, {"statistic": ("kt",), "family": iorjax.Family(np.array([[0.0], [0.5], [2.0]]))}),
            (gamma, {"statistic": ("ks",), "step": 0.01, "trim": 2, "stages": 13}),
        ),
    ],
)
@pytest.mark.unoptimised
def test_it_gives_the_power_exactly(call, law, options):
    levels = np.array([0.05, 0.3])
    each = call("simulate", law, 20, **FEW, **options)
    for name, rate in call("power", law, 20, significance=levels, **FEW, **options).items():
        pvalues = np.asarray(each[name].pvalue)
        assert pvalues.shape == each[name].statistic.shape == (*rate.power.shape[:-1], 1001)
        assert_allclose([np.mean(pvalues <= a, -1) for a in levels], np.moveaxis(rate.power, -1, 0))


def test_the_statistics_are_those_of_the_samples():
    samples = np.random.default_rng(0).weibull(0.7, (1001, 20))
    each = ior.simulate(lambda rng, shape: samples[: shape[0]], 20, statistic="ks", rng=0, **FEW)
    expected = ior.ior_test(samples, axis=1, statistic="ks", n_resamples=2000, rng=0)
    assert_allclose(each.statistic, expected.statistic, atol=1e-5)
    assert_allclose(each.pvalue, expected.pvalue, atol=1e-3)


def test_a_pvalue_that_equals_the_level_is_not_above_it():
    options = {"statistic": "ks", "null_resamples": 99, "n_resamples": 1001, "rng": 0}
    each = ior.simulate(LAW, 20, **options)
    share = np.mean(each.pvalue <= np.float64(0.05), axis=-1)
    assert_allclose(share, ior.power(LAW, 20, **options).power)
    assert share.all()


@pytest.mark.extra
def test_under_censoring_it_agrees_with_the_power(call):
    options = {"statistic": "trend", "censoring": 2.0, "significance": 0.1, "n_resamples": 1500}
    each = call("simulate", LAW, 30, **options)
    rate = call("power", LAW, 30, **options)
    # The samples are the same, so the two differ by far less than two studies would.
    assert_allclose(np.mean(each.pvalue <= 0.1, axis=-1), rate.power, atol=0.015)
    assert abs(np.mean(each.pvalue[1] <= 0.1) - 0.1) < margin(0.1, 1500)


@pytest.mark.extra
def test_too_few_failures_and_illegal_laws_give_nan(key):
    each = ior.simulate(LAW, 30, statistic="trend", censoring=0.1, n_resamples=200, rng=0)
    assert 0.1 < np.isnan(each.pvalue[1]).mean() < 0.9
    assert (np.isnan(each.pvalue) == np.isnan(each.statistic)).all()

    def pvalues(a):
        return iorjax.simulate(key, iorjax.distributions.Weibull(a), 20, **FEW).pvalue

    found = jax.jit(jax.vmap(pvalues))(jnp.array([-1.0, 1.0]))
    assert np.isnan(found).mean(axis=1).tolist() == [1, 0]
    with pytest.raises(ValueError, match="negative, infinite"):
        ior.simulate(scipy.stats.norm(), 20, **FEW)
