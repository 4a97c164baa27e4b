import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

from iorjax import distributions as laws

IN_SCIPY = [
    (laws.LogLogistic, scipy.stats.fisk, [[0.7, 1, 3]]),
    (laws.Weibull, scipy.stats.weibull_min, [[0.5, 1, 4]]),
    (laws.BirnbaumSaunders, scipy.stats.fatiguelife, [[0.3, 2, 4]]),
    (laws.BetaPrime, scipy.stats.betaprime, [[0.5, 2, 30, 1], [2, 3, 0.7, 40]]),
    (laws.Gamma, scipy.stats.gamma, [[0.5, 1, 1.4, 3, 60]]),
    (laws.LogNormal, scipy.stats.lognorm, [[0.3, 1, 4]]),
    (laws.Lomax, scipy.stats.lomax, [[0.7, 1, 9]]),
]
ALL = [(kind, [p[0] for p in parameters]) for kind, _, parameters in IN_SCIPY]
ALL += [(laws.HauptSchabe, [0.6]), (laws.SplicedLogLogistic, [5.0, 1.0])]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 2e-4)])
@pytest.mark.parametrize(("kind", "theirs", "parameters"), IN_SCIPY)
@pytest.mark.usual("LogLogistic", "Weibull", "Birnbaum", "Gamma", "LogNormal", "Lomax")
def test_against_scipy_in_both_tails(x64, kind, theirs, parameters, dtype, tolerance):
    parameters = [jnp.array(p, dtype) for p in parameters]
    ours, theirs = kind(*parameters), theirs(*np.array(parameters, float))
    tails = np.array([1e-11, 1e-6, 0.01, 0.4])[:, None]
    x = np.concatenate([ours.ppf(tails), ours.ppf(1 - tails)]).astype(dtype).astype(float)
    cdf, sf, pdf = theirs.cdf(x), theirs.sf(x), theirs.pdf(x)
    if kind is laws.LogLogistic:  # SciPy's own right tail loses digits
        sf = 1 / (1 + x ** np.array(parameters, float))
    expected = {"cdf": cdf, "sf": sf, "pdf": pdf, "odds": cdf / sf, "odds_rate": pdf / sf**2}
    for name, values in expected.items():
        found = getattr(ours, name)(x.astype(dtype))
        assert found.dtype == dtype
        assert_allclose(found, values, rtol=tolerance, atol=1e-36, err_msg=name)
    q = np.array([1e-12, 1e-3, 0.5, 0.9, 1 - 2.0**-22], dtype)[:, None]
    quantiles, q = np.asarray(ours.ppf(q), float), q.astype(float)
    assert_allclose(theirs.cdf(quantiles) / q, 1, rtol=tolerance)
    assert_allclose(theirs.sf(quantiles) / (1 - q), 1, rtol=tolerance)


@mpmath.workdps(50)
def test_the_others_against_their_formulas_in_float32():
    a = mpmath.mpf(float(np.float32(0.6)))
    cases = [
        (
            laws.HauptSchabe(0.6),
            lambda x: mpmath.sqrt(a**2 + (2 * a + 1) * x) - a,
            [1e-15, 0.3, 1 - 2**-22],
        ),
        (
            laws.SplicedLogLogistic(5, 1),
            lambda x: 1 / (1 + x ** (-5 if x <= 1 else -1)),
            [1e-5, 0.9, 2, 1e15],
        ),
    ]
    for law, cdf, points in cases:
        x = np.array(points, np.float32)
        exact = [mpmath.mpf(float(point)) for point in x]
        assert_allclose(law.cdf(x), [float(cdf(t)) for t in exact], rtol=2e-5)
        assert_allclose(law.sf(x), [float(1 - cdf(t)) for t in exact], rtol=2e-5)
        assert_allclose(law.pdf(x), [float(mpmath.diff(cdf, t)) for t in exact], rtol=2e-5)
        assert_allclose(law.ppf(law.cdf(x[:2])), x[:2], rtol=2e-5)


@pytest.mark.parametrize(("kind", "parameters"), ALL)
@pytest.mark.usual("LogLogistic", "Haupt", "Spliced")
@pytest.mark.unoptimised
def test_edges_and_samples(key, kind, parameters):
    law, x = kind(*parameters), jnp.array([-1, 0, jnp.inf, jnp.nan])
    assert_array_equal(law.cdf(x), [0, 0, 1, np.nan])
    assert_array_equal(law.pdf(x)[::2], [0, 0])
    end = 1 if kind is laws.HauptSchabe else np.inf
    assert_array_equal(law.ppf(jnp.array([-1.0, 0, 1, 2])), [np.nan, 0, end, np.nan])
    assert scipy.stats.kstest(law.cdf(law.sample(key, 20_000)), "uniform").pvalue > 1e-3


def test_the_density_at_zero():
    assert_array_equal(laws.Weibull([0.5, 1, 2]).pdf(0), [np.inf, 1, 0])
    assert_array_equal(laws.Gamma([0.5, 1, 2]).pdf(0), [np.inf, 1, 0])
    assert laws.BirnbaumSaunders(2).pdf(0) == laws.LogNormal(2).pdf(0) == 0
    assert laws.Lomax(3).pdf(0) == pytest.approx(3)


@pytest.mark.parametrize(("kind", "parameters"), ALL)
@pytest.mark.usual("Weibull")
@pytest.mark.unoptimised
def test_derivatives_in_the_parameters(x64, key, kind, parameters):
    @jax.jit
    def values(parameters):
        law = kind(*parameters)
        return jnp.concatenate([law.sample(key, 6), law.cdf(jnp.array([0.0, 0.2, 0.8, 3]))])

    at = jnp.array(parameters, float)
    steps = [(values(at + e) - values(at - e)) / 2e-6 for e in 1e-6 * np.eye(len(at))]
    for mode in (jax.jacfwd, jax.jacrev):
        assert_allclose(jax.jit(mode(values))(at), np.stack(steps, 1), rtol=1e-5, atol=1e-8)


@pytest.mark.extra
def test_the_table_for_simulation_is_accurate(x64):
    hazard = np.geomspace(1e-12, 26, 1000)
    for a, b in ((0.3, 2.0), (2.0, 3.0), (0.1, 0.1), (30.0, 5.0)):
        table = laws.BetaPrime(jnp.array(a), jnp.array(b))._for_simulation()
        found = laws.BetaPrime(a, b).cdf(jnp.exp(table._log_quantile(hazard)))
        assert_allclose(found, -np.expm1(-hazard), atol=1e-6)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 2e-3)])
def test_the_gamma_law_for_any_shape_and_far_into_its_tails(x64, dtype, tolerance):
    a = np.array([0.01, 0.3, 2, 7.5, 300, 1e4], dtype)[:, None]
    theirs = scipy.stats.gamma(a.astype(float))
    tails = np.array([1e-30, 1e-12, 1e-4, 0.2, 0.49])
    x = np.hstack([theirs.ppf(tails).clip(1e-30), theirs.isf(tails).clip(1e-30)]).astype(dtype)
    for name in ("cdf", "sf"):
        expected = getattr(theirs, name)(x.astype(float))
        assert_allclose(getattr(laws.Gamma(jnp.array(a)), name)(x), expected, rtol=tolerance)


@pytest.mark.extra
def test_the_gamma_table_for_simulation_and_its_second_derivative(x64):
    hazard = np.geomspace(1e-9, 20, 500)
    for a in (0.05, 1.4, 500.0):
        times = np.exp(laws.Gamma(jnp.array(a))._for_simulation()._log_quantile(hazard))
        assert_allclose(scipy.stats.gamma(a).cdf(times), -np.expm1(-hazard), atol=1e-6)
    points = np.array([0.1, 0.9])
    curvature = jax.hessian(lambda a: laws.Gamma(a).ppf(points))(2.0)
    around = [scipy.stats.gamma(a).ppf(points) for a in (1.999, 2, 2.001)]
    assert_allclose(curvature, np.diff(around, 2, axis=0)[0] / 1e-6, rtol=1e-4)


def test_invalid_parameters():
    for make, message in [
        (lambda: laws.Weibull(0), "a must be positive"),
        (lambda: laws.BetaPrime(1, [1, np.inf]), "b must be positive and finite"),
        (lambda: laws.BetaPrime([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: laws.HauptSchabe(-0.25), "at least 0"),
        (lambda: laws.LogLogistic("1"), "number"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            make()
    traced = jax.jit(lambda a: laws.Weibull(a).cdf(1.0))(jnp.array([-1.0, 1.0]))
    assert np.isnan(traced).tolist() == [True, False]
    assert jax.grad(lambda law: law.cdf(0.5))(laws.Weibull(2.0)).a < 0
