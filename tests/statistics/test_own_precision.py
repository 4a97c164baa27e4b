"""A user's statistic gives the right answer, NaN or an error, whatever rounding does to it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._arrays.paths import ACCELERATOR, CPU
from iorjax._arrays.sorting import kept_apart
from iorjax.distributions import Weibull
from tests.helpers import margin


def moran(x):
    spacings = jnp.diff(x, prepend=0) * jnp.arange(len(x), 0, -1, dtype=x.dtype)
    return -jnp.mean(jnp.log(spacings / spacings.mean()))


def geometric_mean(x):
    """The product underflows in float32 from about n = 40."""
    return jnp.prod(x / x[-1]) ** (1 / len(x))


def test_morans_statistic_works_where_float32_would_tie(call, rng):
    n, options = 2000, {"statistic": moran, "family": "ihr"}
    spacings = rng.exponential(size=(2000, n))  # normalised spacings are exponential themselves
    exact = -np.mean(np.log(spacings / spacings.mean(axis=1, keepdims=True)), axis=1)
    null = call("null_distribution", n, 999, **options)
    assert scipy.stats.ks_2samp(null, exact).pvalue > 1e-3
    rates = call("power", Weibull([0.5, 1.0]), n, n_resamples=999, null_resamples=999, **options)
    assert rates.power[0] > 0.99
    assert rates.power[1] == pytest.approx(0.05, abs=margin(0.05, 999, 999))


@pytest.mark.parametrize("path", [CPU, ACCELERATOR], ids=["cpu", "accelerator"])
def test_only_false_ties_are_parted(rng, path):
    exact = np.sort(1 + 1e-5 * rng.integers(0, 4000, (300, 4)) / 4000, axis=0)
    ranks = np.cumsum(np.diff(exact, axis=0, prepend=0) > 0, axis=0)
    rounded = exact.astype(np.float32)
    parted = np.asarray(jax.jit(kept_apart, static_argnums=2)(rounded, ranks, path))
    assert (np.sign(np.diff(rounded, axis=0)) != np.diff(ranks, axis=0)).any()
    assert (np.sign(np.diff(parted, axis=0)) == np.diff(ranks, axis=0)).all()
    assert_allclose(parted, exact, rtol=300 * 2.0**-23)


def test_a_statistic_that_underflows_is_simulated_in_float64(rng):
    x, options = rng.exponential(size=(400, 100)), {"statistic": geometric_mean, "family": "dhr"}
    result = ior.family_test(x, axis=1, rng=0, **options)
    assert result.null_distribution.dtype == np.float64
    assert scipy.stats.kstest(result.pvalue, "uniform").pvalue > 1e-3
    rate = ior.power(Weibull(1.0), 100, n_resamples=2000, rng=0, **options).power
    assert rate == pytest.approx(0.05, abs=margin(0.05, 2000, 9999))
    with pytest.raises(ValueError, match=r"geometric_mean gives other values.*leave dtype= out"):
        ior.null_distribution(100, dtype="float32", **options)


def test_the_core_refuses_it_in_float32(key, rng):
    x, options = rng.exponential(size=100), {"statistic": geometric_mean, "family": "dhr"}
    for function, arguments in [
        (iorjax.family_test, [x]),
        (iorjax.null_distribution, [100]),
        (iorjax.power, [Weibull(1.0), 100]),
    ]:
        with pytest.raises(ValueError, match=r"other values in float32.*enable_x64"):
            function(key, *arguments, **options)
    with pytest.raises(ValueError, match="other values in float32"):
        jax.jit(lambda x: iorjax.family_test(key, x, **options))(x)


def test_a_statistic_that_underflows_only_for_the_alternative():
    def plain(x):
        return x[0] / x[1]

    def roundabout(x):
        return jnp.prod(x) / (jnp.prod(x[1:]) * x[1])

    options = {"family": "ihr", "significance": 0.5, "n_resamples": 999, "rng": 0}
    found = ior.power(Weibull(0.15), 10, statistic=roundabout, **options).power
    expected = ior.power(Weibull(0.15), 10, statistic=plain, dtype="float64", **options).power
    assert 0 < found == pytest.approx(expected, abs=2 / 999)


def test_a_null_that_is_not_finite_gives_nan_in_the_core(key):
    def sometimes_infinite(x):
        return 1 / jnp.floor(9 * x[0] / x[1])

    options = {"statistic": sometimes_infinite, "family": "ihr", "n_resamples": 99}
    assert np.isnan(iorjax.family_test(key, jnp.arange(5.0, 10), **options).pvalue)
    assert np.isnan(iorjax.power(key, Weibull(0.5), 5, null_resamples=99, **options).power)
    with pytest.raises(ValueError, match="NaN or infinite for"):
        ior.family_test(np.arange(5.0, 10), **options)


def test_nan_passes_through_a_users_maximum(call):
    def largest_step(x):
        gaps = jnp.diff(x, prepend=0)
        return jnp.max(gaps[1:] / (gaps[1:] + gaps[:-1]))

    x = np.array([1.0, 2, 2, 2, 5, 7, 12])
    result = call("ior_test", x, statistic=largest_step, ties="keep", n_resamples=99)
    assert np.isnan(result.statistic)
    assert np.isnan(result.pvalue)


def test_a_users_function_always_sees_the_callers_settings(call):
    seen = set()

    def statistic(x):
        seen.add(jax.config.jax_default_matmul_precision)
        return x[:2] @ x[:2] / (x @ x)

    with jax.default_matmul_precision("highest"):
        call("power", Weibull(0.5), 5, statistic=statistic, n_resamples=99, null_resamples=99)
    assert seen == {"highest"}


def test_a_float64_constant_in_a_users_statistic(x64, call, rng):
    levels = jnp.array([0.25, 0.75])

    def quartile_ratio(x):
        lower, upper = jnp.quantile(x, levels)
        return upper / lower

    x = rng.exponential(size=12)
    result = call("ior_test", x, statistic=quartile_ratio, n_resamples=99)
    assert result.statistic == pytest.approx(np.quantile(x, 0.75) / np.quantile(x, 0.25))
