import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import iorjax
from iorjax import distributions as laws
from tests.helpers import extra, margin, reference_table


@pytest.mark.parametrize("name", ["LogLogistic", "Weibull", "BetaPrime", "BirnbaumSaunders"])
@pytest.mark.parametrize("n", [50, *extra(100)])
@pytest.mark.usual("50-Weibull")
def test_power_matches_the_reference(name, n):
    table = reference_table("power.csv")
    rows = table[(table["distribution"] == name) & (table["n"] == n)]
    law = getattr(laws, name)(*[rows["a"], rows["b"]][: 1 + (name == "BetaPrime")])
    result = iorjax.numpy.power(law, n, significance=0.1, n_resamples=20_000, rng=n)
    for statistic in ("kt", "ks"):
        error = getattr(result, f"{statistic}_stderr") * np.sqrt(1 + 20_000 / 10**5)
        assert (abs(getattr(result, statistic) - rows[statistic]) <= 4 * error + 5e-4).all()


@pytest.mark.extra
def test_one_compiled_call_over_parameters_and_levels(key):
    levels = jnp.array([0.1, 0.05])

    @jax.jit
    def curve(a):
        return iorjax.power(key, laws.LogLogistic(a), 50, significance=levels)

    result = curve(jnp.array([[0.7, 1], [0.9, -1]]))
    assert result.kt.shape == result.ks_stderr.shape == (2, 2, 2)
    assert_allclose(result.kt[:, 0, 0], [0.719, 0.220], atol=0.02)
    assert_allclose(result.ks[0, 1], levels, atol=margin(0.1, 10**4))
    assert np.isnan(result.kt).sum(axis=2).tolist() == [[0, 0], [0, 2]]


def test_standard_errors_include_the_nulls(rng):
    options = {"significance": 0.1, "n_resamples": 4000, "null_resamples": 4000}
    runs = [iorjax.numpy.power(laws.Weibull(0.5), 100, rng=rng, **options) for _ in range(100)]
    kt, _, error, _ = np.transpose(runs)
    assert error.mean() == pytest.approx(kt.std(), rel=4 / np.sqrt(2 * 100))
    assert error.mean() > 2 * np.sqrt(0.38 * 0.62 / 4000)


def test_trimming_gains_what_was_promised():
    results = [iorjax.numpy.power(laws.Weibull(0.5), 100, trim=k, rng=0) for k in (0, 5)]
    assert_allclose([r[:2] for r in results], [[0.05, 0.58], [0.68, 0.86]], atol=margin(0.5, 4000))


@pytest.mark.extra
def test_a_users_sampler_with_ties_and_other_distances(key):
    def rounded(key, shape):
        return jnp.round(5 * laws.LogLogistic([0.5, 1]).sample(key, shape))

    options = {"norm": 2, "against": "unconstrained", "n_resamples": 2000, "null_resamples": 20_000}
    result = iorjax.power(key, rounded, 100, **options)
    assert min(result.kt[0], result.ks[0]) > 0.9
    assert max(result.kt[1], result.ks[1]) < 0.05 + margin(0.05, 2000)


@pytest.mark.extra
def test_the_ladder_of_classes():
    def rates(law, family):
        return np.array(iorjax.numpy.power(law, 200, family=family, n_resamples=4000, rng=0)[:2])

    exponential = laws.Weibull(1.0)
    for family in ("ihr", "dhr"):
        assert_allclose(rates(exponential, family), 0.05, atol=margin(0.05, 4000))
    assert rates(exponential, "ior").max() < 0.005
    assert rates(exponential, "dor").min() > 0.95
    assert rates(laws.Weibull(0.7), "ihr").min() > 0.95
    for law, family in ((laws.Weibull(1.2), "ihr"), (laws.Weibull(0.8), "dhr")):
        assert rates(law, family).max() < 0.05
    assert rates(laws.LogLogistic(0.9), "dor").max() < 0.05


def test_mse_ratios(key):
    p, expected = [0.1, 0.25, 0.5, 0.75, 0.9], [0.625, 0.813, 0.912, 0.914, 0.869]
    # A squared error has a coefficient of variation near √2.
    tolerance = 4 * np.sqrt(2 * 2 / 40_000)
    found = iorjax.mse_ratio(key, laws.Weibull([2.0, 3.0]), 30, p, n_resamples=40_000)
    assert found.shape == (2, 5)
    assert_allclose(found[0], expected, rtol=tolerance)


@pytest.mark.parametrize("statistic", ["ks", "multiscale"])
@pytest.mark.extra
def test_extreme_shapes_are_right_in_float32(statistic):
    law, options = laws.LogLogistic([1e-3, 0.1, 1e3, 1e7]), {"statistic": statistic, "rng": 0}
    for family, expected in (("ior", [1, 1, 0, 0]), *[("dhr", [0, 0, 1, 1])] * (statistic == "ks")):
        found = iorjax.numpy.power(law, 50, family=family, n_resamples=2000, **options)
        assert_allclose(found.power, expected, atol=0.005)


def test_what_float32_cannot_resolve_is_refused(key):
    with pytest.raises(ValueError, match="float64"):
        iorjax.numpy.power(scipy.stats.fisk(1e7), 50, n_resamples=100)
    with pytest.raises(ValueError, match="float64"):
        iorjax.numpy.mse_ratio(laws.LogLogistic(1e7), 50, 0.5, n_resamples=100)


@pytest.mark.extra
def test_a_sampler_with_an_rbg_key_does_not_depend_on_the_batch():
    def run(batch):
        key, options = jax.random.key(0, impl="rbg"), {"n_resamples": 500, "null_resamples": 500}
        return iorjax.power(
            key, laws.Weibull(0.5).sample, 20, batch=batch, significance=0.5, **options
        )

    assert_allclose(run(9), run(100))


def test_study_errors(key):
    law = laws.Weibull(1.0)
    for call, message in [
        (lambda: iorjax.power(key, law, 20, significance=1), "between 0 and 1"),
        (lambda: iorjax.power(key, law, 20, null_resamples=98), "too small for a critical value"),
        (lambda: iorjax.power(key, laws.Weibull, 20), "distribution must be"),
        (lambda: iorjax.power(key, lambda key, shape: jnp.ones(3), 20), "sampler returned"),
        (lambda: iorjax.mse_ratio(key, law, 20, [0, 0.5]), "between 0 and 1"),
        (lambda: iorjax.mse_ratio(key, jax.random.exponential, 20, 0.5), "ppf"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_null_is_sized_to_a_small_level():
    """For exponential lifetimes the statistic is a sum of n − 1 uniform variables."""
    n, level = 4, 1e-4
    critical = n - 1 - (6 * level) ** (1 / 3)
    x = np.sort(np.random.default_rng(0).weibull(60, (10**5, n)))
    on_test = np.cumsum(np.diff(x, prepend=0) * np.arange(n, 0, -1), axis=1)
    expected = np.mean(on_test[:, :-1].sum(axis=1) / on_test[:, -1] > critical)
    options = {"statistic": iorjax.classical.cumulative_ttt, "family": "dhr", "rng": 0}
    found = iorjax.numpy.power(laws.Weibull(60), n, significance=level, **options)
    assert found.power == pytest.approx(expected, abs=4 * found.stderr)
    assert found.stderr < 0.03


def test_a_level_that_no_null_suits_is_refused(call):
    with pytest.raises(ValueError, match=r"too small for a study.*give null_resamples"):
        call("power", laws.Weibull(1.0), 20, significance=1e-6)
    with pytest.raises(ValueError, match=r"too small for a study.*each censored sample"):
        call("power", laws.Weibull(1.0), 20, significance=1e-7, censoring=1.0)
    with pytest.raises(ValueError, match="raise null_resamples to at least 500,000"):
        call("power", laws.Weibull(1.0), 20, significance=1e-5, null_resamples=200_000)


@pytest.mark.extra
@pytest.mark.parametrize("censoring", [None, 2.0])
def test_a_traced_level_that_is_too_small_gives_nan(key, censoring):
    options = {"statistic": "ks", "n_resamples": 20, "censoring": censoring}
    power = jax.jit(lambda a: iorjax.power(key, laws.Weibull(0.5), 6, significance=a, **options))
    assert np.isnan(power(jnp.array([0.01, 1e-5])).power).tolist() == [False, True]
