"""A user's function as a statistic, and several statistics on the same samples."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from iorjax.distributions import Weibull
from tests.helpers import extra, margin


def last_share(x):
    """For exponential lifetimes the normalised spacings are alike, so this is a beta."""
    return (x[-1] - x[-2]) / x.sum()


EXACT, OWN = scipy.stats.beta(1, 9), {"statistic": last_share, "family": "ihr"}


def test_its_null_test_and_power(call, rng):
    assert scipy.stats.kstest(call("null_distribution", 10, **OWN), EXACT.cdf).pvalue > 1e-3
    x = np.r_[20, 1.0:10]
    result = call("family_test", 1e9 * x, **OWN)
    assert result.statistic == pytest.approx(11 / x.sum())
    assert result.pvalue == pytest.approx(EXACT.sf(11 / x.sum()), abs=margin(0.2, 9999))
    x = np.sort(rng.weibull(0.5, (10**5, 10)))
    expected = np.mean((x[:, -1] - x[:, -2]) / x.sum(1) > EXACT.isf(0.05))
    found = call("power", Weibull(0.5), 10, **OWN)
    assert found.power == pytest.approx(expected, abs=4.4 * float(found.stderr))


@pytest.mark.parametrize(
    ("call", "n", "family"),
    [("numpy", 50, "ior"), *extra(("core", 50, "dhr"), ("numpy", 2**15, "ior"))],
    indirect=["call"],
)
@pytest.mark.extra
def test_a_tuple_sees_the_same_samples(call, n, family):
    """Our own statistics, given as functions, must agree replicate by replicate."""
    functions = [
        partial(function, family=family)
        for function in (iorjax.ks_statistic, iorjax.omnibus_statistic)
    ]
    wanted, count = ("omnibus", *functions, "ks"), 10**5 // n
    null = call("null_distribution", n, count, statistic=wanted, family=family)
    assert list(null) == ["omnibus", "ks_statistic", "omnibus_statistic", "ks"]
    for name in ("ks", "omnibus"):
        assert np.quantile(abs(null[name] - null[f"{name}_statistic"]), 0.99) < 2e-3
    assert_allclose(call("null_distribution", n, count, family=family).ks, null["ks"], atol=1e-6)


@pytest.mark.parametrize(
    "law", [Weibull([0.5, 0.7]), scipy.stats.weibull_min([0.5, 0.7])], ids=["ours", "SciPy"]
)
@pytest.mark.extra
def test_paired_power(law):
    wanted = "multiscale", iorjax.multiscale_statistic
    rates = ior.power(law, 100, statistic=wanted, significance=0.1, n_resamples=2000, rng=0)
    assert_allclose(*(rate.power for rate in rates.values()), atol=1.1 / 2000)
    assert_allclose(rates["multiscale"].power, [0.99, 0.32], atol=margin(0.32, 2000))


@pytest.mark.extra
def test_a_tuple_of_tests_of_censored_data(call, rng):
    x, event = rng.weibull(0.5, 60), rng.random(60) < 0.8
    results = call("family_test", x, "ihr", statistic=("omnibus", "kt"), event=event)
    for name, result in results.items():
        alone = call("family_test", x, "ihr", statistic=name, event=event)
        assert_allclose(
            result[:2] if isinstance(result, tuple) else [*result],
            [alone.statistic, alone.pvalue],
            rtol=1e-5,
            atol=0.01,
        )


@pytest.mark.extra
def test_sample_sizes_for_a_tuple():
    law, options = Weibull(0.4), {"family": "ihr", "n_resamples": 500, "rng": 0}
    sizes = ior.sample_size(law, 0.4, statistic=("ks", last_share), max_size=8, **options)
    assert sizes["ks"] == ior.sample_size(law, 0.4, statistic="ks", max_size=8, **options)
    n = sizes["last_share"]
    below, at = (ior.power(law, k, statistic=last_share, **options).power for k in (n - 1, n))
    assert below < 0.4 <= at


@pytest.mark.parametrize("unit", [1e-9, 1234.567])
@pytest.mark.usual("1234")
def test_a_discrete_statistic_of_any_size_keeps_its_level(rng, unit):
    def above_the_mean(x):
        return unit * jnp.sum(x < x.mean()) / 7

    options = {"statistic": above_the_mean, "family": "ihr", "rng": 0}
    result = ior.family_test(rng.exponential(size=(200, 10)), axis=1, **options)
    counts = (
        np.round(np.array([result.statistic]).T * 7 / unit),
        np.round(result.null_distribution * 7 / unit),
    )
    assert_allclose(result.pvalue, (1 + np.sum(counts[1] >= counts[0], axis=1)) / 10**4)
    assert 0 < ior.power(Weibull(1.0), 10, significance=0.1, **options).power < 0.1


@pytest.mark.extra
def test_only_the_order_of_its_values_matters(rng):
    def product(x):
        return -jnp.prod(x / x.mean())

    def logarithm(x):
        return -jnp.sum(jnp.log(x / x.mean()))

    x, options = rng.weibull(0.7, (50, 20)), {"n_resamples": 999, "rng": 0}
    results = ior.family_test(x, "ihr", statistic=(product, logarithm), **options)
    assert_allclose(results["product"].pvalue, results["logarithm"].pvalue, atol=0.002)


@pytest.mark.extra
def test_a_null_with_nan_gives_no_power(key):
    options = {"family": "dhr", "n_resamples": 99, "null_resamples": 999}
    found = iorjax.power(
        key, Weibull(3.0), 20, statistic=lambda x: jnp.sqrt(1.2 - x.std() / x.mean()), **options
    )
    assert np.isnan(found.power)


def test_it_compiles_once_and_never_goes_stale(call, compilations):
    factor, power = np.array([1.0, 1.0]), jnp.ones(1)

    def statistic(x):
        return jax.jit(lambda ratio: ratio ** power[0])(x[:2] @ factor / x[5])

    def null():
        return np.asarray(call("null_distribution", 10, 99, statistic=lambda x: statistic(x)))

    first = null()
    compilations.clear()
    assert_array_equal(null(), first)
    assert not compilations
    factor *= 2
    assert_allclose(null(), 2 * first, rtol=1e-6)
    power = 2 * power
    assert_allclose(null(), (2 * first) ** 2, rtol=1e-5)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_a_function_of_a_traced_value(key):
    def null(p):
        return iorjax.null_distribution(key, 10, 9, statistic=lambda x: (x[0] / x[1]) ** p)

    once, twice = jax.jit(jax.vmap(null))(jnp.array([1.0, 2.0]))
    assert_allclose(twice, once**2, rtol=1e-5)
    assert_allclose(jax.jacfwd(null)(1.0), once * np.log(once), rtol=1e-4)


def test_what_is_refused(call):
    x, law = np.arange(1.0, 11), Weibull(1.0)
    for statistic, message in [
        (jnp.mean, "mean depends on the scale"),
        (lambda x: 1e-12 * jnp.log(x[3]), "depends on the scale"),
        (lambda x: x / x.sum(), "one real number"),
        (lambda x: None, "one number"),
        (lambda x: np.std(np.asarray(x)), "must be a JAX function"),
        ((), "empty"),
        (("kt", "kt"), "two statistics are called"),
        (("kt", 3), "must be one of"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call("ior_test", x, statistic=statistic)
    for name, arguments, options in [
        ("ior_test", [x], {"event": x < 9}),
        ("ior_test", [x], {"entry": x / 2}),
        ("null_distribution", [10], {"trim": 1}),
        ("power", [law, 10], {"censoring": 1.0}),
    ]:
        with pytest.raises(ValueError, match=f"cannot take censored data.*{next(iter(options))}="):
            call(name, *arguments, statistic=last_share, **options)
    with pytest.raises(ValueError, match="not an option of your own statistic"):
        call("ior_test", x, statistic=last_share, norm=2)


def test_the_numpy_layers_inputs():
    x = np.array([[1.0, 2, 4, 9, 20], [np.nan, 1, 3, 4, 9]])
    result = ior.family_test(x, axis=1, event=np.ones(5), n_resamples=99, **OWN)
    assert_allclose(result.statistic, [11 / 36, np.nan])
    assert repr(result).startswith("Last_share test of IHR")
    with pytest.raises(ValueError, match="samples of one size"):
        ior.family_test(x, axis=1, nan_policy="omit", **OWN)
    with pytest.raises(ValueError, match="NaN or infinite for"):
        ior.null_distribution(5, 99, statistic=lambda x: jnp.log(x[0] / x[1] - 0.5))


@pytest.mark.parametrize("xi", [-1, -0.3, 0, 1, 20])
def test_a_familys_reference(x64, xi):
    law, peer = iorjax.Family(xi).reference, scipy.stats.genpareto(xi)
    x, q = np.array([-1, 0, 1e-9, 0.5, 0.9, 1, 3, 50]), np.array([0, 1e-9, 0.5, 0.999, 1])
    for name, points in (("cdf", x), ("sf", x), ("pdf", x), ("ppf", q)):
        assert_allclose(getattr(law, name)(points), getattr(peer, name)(points), rtol=1e-9)


@pytest.mark.extra
def test_every_test_rejects_the_reference_at_its_level(key):
    family = iorjax.Family(np.array([-0.5, 0.0, 3.0]), increasing=False)
    assert family.reference.sample(key, 5).shape == (3, 5)
    rates = ior.power(family.reference, 30, family=family, statistic=("omnibus", last_share), rng=0)
    for rate in rates.values():
        assert_allclose(rate.power, 0.05, atol=margin(0.05, 10**4))
