import pickle

import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression

import iorjax
import iorjax.numpy as ior
from tests.helpers import margin
from tests.oracle import FAMILIES, Oracle, awkward_samples, random_events


def test_it_has_the_cores_names():
    assert set(ior.__all__) - set(iorjax.__all__) == {
        "enable_cache",
        "Prediction",
        "violations",
        "Violations",
        "power_table",
        "sample_size",
        "tail_index_bound",
        "TailIndexBound",
    }
    assert set(iorjax.__all__) <= set(ior.__all__)


@pytest.mark.parametrize("family", ["ior", "dhr"])
@pytest.mark.extra
def test_padding_changes_nothing(rng, family, x64):
    x = awkward_samples(rng, 30, 13)
    event = random_events(rng, x)
    x[(rng.random(x.shape) < 0.2) & (x > 3)] = np.nan
    options = {"event": event, "family": family, "axis": 1, "nan_policy": "omit"}
    ks, cdf = (
        ior.ks_statistic(x, **options),
        ior.fit(x, method="paper", **options).cdf([0, 1.5, 4, 50]),
    )
    spread = ior.spread_ties(x, **options)
    assert_array_equal(np.isnan(spread), np.isnan(x))
    for i, kept in enumerate(~np.isnan(x)):
        oracle = Oracle(x[i, kept], event[i, kept], 0, *FAMILIES[family])
        assert_allclose(
            [ks[i], *cdf[i]], [oracle.ks(), *map(oracle.cdf, [0, 1.5, 4, 50])], atol=1e-12
        )
        if kept.sum() == 12:
            core = iorjax.spread_ties(x[i, kept], event=event[i, kept], family=family)
            assert_allclose(spread[i, kept], core, atol=1e-12)


def test_the_result(rng):
    x = np.round(np.r_[rng.random(150), 50 + rng.random(150)], 2)
    result = ior.ior_test(x, n_resamples=999, trim=9, rng=rng)
    statistic, pvalue = result
    assert type(statistic) is np.float64
    assert pvalue == 1 / 1000
    assert result.pvalue_stderr == pytest.approx(np.sqrt(0.001 * 0.999 / 999))
    assert result.ties_spread is True
    assert statistic == pytest.approx(ior.kt_statistic(ior.spread_ties(x), trim=9))
    again = ior.ior_test(x, n_resamples=999, trim=9, rng=result.seed, ties="keep")
    assert_array_equal(again.null_distribution, result.null_distribution)
    assert again.ties_spread is False


def test_a_batch_shares_a_null_and_its_pvalues_are_uniform(rng):
    result = ior.ior_test(rng.pareto(1, (25, 3000)), n_resamples=10**5, rng=rng)
    assert result.null_distribution.shape == (10**5,)
    assert scipy.stats.kstest(result.pvalue, "uniform").pvalue > 1e-3
    assert "..." in repr(result)


@pytest.mark.extra
def test_random_censoring_holds_the_level(rng):
    x, limit = rng.pareto(1, (2, 100, 400))
    times, event = np.round(np.minimum(x, limit), 1), x <= limit
    for statistic in ("kt", "ks"):
        p = ior.ior_test(times, event=event, statistic=statistic, n_resamples=499, rng=0).pvalue
        assert np.mean(p <= 0.1) <= 0.1 + margin(0.1, 400)


@pytest.mark.extra
def test_precisions_give_the_same_replicates():
    single, double = (ior.null_distribution(100, 5000, rng=3, dtype=d) for d in (None, "float64"))
    assert (single.kt.dtype, double.kt.dtype) == (np.float32, np.float64)
    assert_allclose(single, double, atol=1e-5)
    assert ior.null_distribution(20, 9, family=ior.Family(10)).kt.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_regression_and_hulls_with_missing_values(rng):
    y, weights = rng.normal(size=(30, 3)), rng.random(30) + 0.1
    y[4, 0] = np.nan
    kept = np.arange(30) != 4
    found = ior.isotonic_regression(y, weights, increasing=False, nan_policy="omit")
    assert_allclose(
        found[kept, 0], isotonic_regression(y[kept, 0], weights=weights[kept], increasing=False).x
    )
    assert np.isnan(found).sum() == 1
    assert np.isnan(ior.isotonic_regression(y)).all(axis=0).tolist() == [True, False, False]
    hull = ior.convex_minorant([2, 5, 0, 1], [4, np.nan, 0, 3], nan_policy="omit")
    assert_array_equal(hull, [[4, np.nan, 0, 2], [2, np.nan, 2, 2], [True, False, True, False]])
    for arguments, message in (([y[1], -weights[:3]], "positive"), ([[1, np.inf]], "infinite")):
        with pytest.raises(ValueError, match=message):
            ior.isotonic_regression(*arguments)


def test_a_large_batch_of_regressions(rng):
    y = rng.normal(size=(4301, 999))
    found = ior.isotonic_regression(y, axis=1)
    assert_allclose(found[::100], [isotonic_regression(row).x for row in y[::100]], atol=1e-12)


@pytest.mark.extra
def test_the_estimate_is_float64_throughout():
    estimate = pickle.loads(pickle.dumps(ior.fit([1, 10, 11, 12])))
    assert estimate.odds(5) == pytest.approx(40 / 97, rel=1e-15)
    assert type(estimate.smooth(0.5).ppf(0.3)) is np.float64
    assert_array_equal(estimate.probabilities, [0, 0.25, 0.5, 0.75, 1])
    assert_array_equal(estimate.sample((2, 3), rng=1), estimate.sample(6, rng=1).reshape(2, 3))
    assert estimate.cdf([]).shape == (0,)
    assert np.isnan(ior.fit([1, 2, np.nan]).smooth().cdf(1))
    with pytest.raises(ValueError, match="extrapolate=True"):
        ior.fit([1, 2, 3], event=[1, 1, 0]).sample(3)


def test_distributions():
    for name in ior.distributions.__all__:
        parameters = [2.0] * len(getattr(iorjax.distributions, name).__dataclass_fields__)
        ours, core = (getattr(m.distributions, name)(*parameters) for m in (ior, iorjax))
        assert_allclose(ours.cdf([0.3]), core.cdf(0.3), rtol=1e-5)
    assert scipy.stats.kstest(ours.sample(5000, rng=0), ours.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "distribution",
    [
        scipy.stats.fisk([0.7, 0.9]),
        scipy.stats.exp(scipy.stats.Logistic() / np.array([0.7, 0.9])),
        ior.distributions.LogLogistic([0.7, 0.9]),
        lambda rng, shape: 1e200 * np.stack([rng.pareto(1, shape) ** (1 / a) for a in (0.7, 0.9)]),
        lambda key, shape: iorjax.distributions.LogLogistic([0.7, 0.9]).sample(key, shape),
    ],
    ids=["scipy", "new scipy", "ours", "numpy function", "jax function"],
)
def test_power_of_any_source(distribution):
    result = ior.power(distribution, 50, significance=0.1, rng=0)
    assert_allclose(result[:2], [[0.719, 0.220], [0.805, 0.245]], atol=margin(0.5, 10**4))


def test_power_errors():
    for distribution, message in [
        (scipy.stats.norm(), "negative"),
        (scipy.stats.fisk, "needs its parameters"),
        (scipy.stats.fisk(-1), "invalid parameter"),
        ("weibull", "distribution must be"),
        (lambda rng, shape: [1, 2], "sampler returned"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            ior.power(distribution, 50, n_resamples=100)


def test_mse_ratio_of_a_scipy_distribution():
    found = ior.mse_ratio(
        scipy.stats.weibull_min(2, scale=1000), 30, [0.1, 0.9], n_resamples=40_000, rng=0
    )
    assert_allclose(found, [0.625, 0.869], rtol=0.04)


@pytest.mark.extra
def test_sample_size():
    law = iorjax.distributions.LogLogistic(0.7)
    n = ior.sample_size(law, 0.719, significance=0.1, rng=0)
    assert 47 <= n <= 53
    with pytest.raises(ValueError, match="max_size=20"):
        ior.sample_size(law, max_size=20)
    with pytest.raises(ValueError, match="power the larger"):
        ior.sample_size(law, 0.01)


def test_the_bound_covers_on_and_off_the_grid(rng):
    truth = np.array([-0.4, 0.0, 0.3, 1.0, 1.05])
    x = scipy.stats.genpareto(truth).rvs((200, 400, 5), random_state=rng)
    bound = ior.tail_index_bound(x, 0.9, xi=np.arange(-4, 8) / 4, rng=0)
    assert bound.pvalue.shape == (400, 5, 12)
    assert (np.mean(bound.lower <= truth, axis=0) >= 0.9 - margin(0.9, 400)).all()
    assert (np.median(bound.lower, axis=0) >= truth - 0.8).all()


def test_bound_edges():
    assert ior.tail_index_bound(np.sqrt(np.arange(1, 20)), xi=[0, 1]).lower == -1
    assert np.isnan(ior.tail_index_bound([1, 2, np.nan], xi=[0, 1]).lower)
    for options, message in [
        ({"xi": [1, 0]}, "increasing"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"n_resamples": 9}, "never reject"),
    ]:
        with pytest.raises(ValueError, match=message):
            ior.tail_index_bound([1, 2, 3], **options)
