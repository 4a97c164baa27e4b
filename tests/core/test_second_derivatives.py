from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import iorjax
from iorjax import distributions as laws
from iorjax._estimates.fitting import PiecewiseOdds
from tests.helpers import extra

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
X = np.array([0.41, 2.9, 0.13, 1.07, 0.47, 0.71, 8.3, 0.05, 1.21])
EVENT = np.array([1, 1, 0, 1, 1, 0, 1, 1, 1], bool)
METHODS = ("cdf", "odds_rate")  # between them, both tails and the density
STEP = 1e-4


def assert_curvature(function, at):
    """Along two random directions, forward and reverse mode match differences of values."""
    rng = np.random.default_rng(1)
    at = np.asarray(at, float)
    u, v = at * rng.uniform(-1, 1, (2, *at.shape))
    compiled = jax.jit(function)
    corners = [i * j * compiled(at + STEP * (i * u + j * v)) for i in (1, -1) for j in (1, -1)]
    expected = sum(corners) / (4 * STEP**2)
    assert abs(expected).max() > 1e-3

    def forward(x):
        return jax.jvp(lambda x: jax.jvp(function, (x,), (u,))[1], (x,), (v,))[1]

    weights = rng.uniform(0.5, 1, expected.shape)
    reverse = jax.grad(lambda x: jax.grad(lambda x: jnp.vdot(function(x), weights))(x) @ u)
    found = jax.jit(forward)(at)
    assert_allclose(found, expected, rtol=1e-4, atol=2e-6)
    assert_allclose(jax.jit(reverse)(at) @ v, np.vdot(found, weights), rtol=1e-8)


LAWS = [
    (laws.BetaPrime, (2.0, 3.0)),
    (laws.Weibull, (1.0,)),
    (laws.BirnbaumSaunders, (2.5,)),
    *extra(
        (laws.LogLogistic, (1.0,)),
        (laws.SplicedLogLogistic, (2.0, 0.5)),
        (laws.HauptSchabe, (0.3,)),
    ),
]


@pytest.mark.parametrize(("kind", "parameters"), LAWS)
@pytest.mark.usual("Weibull")
def test_quantiles_and_samples_of_a_distribution(key, kind, parameters):
    def values(z):
        law = kind(*z[3:])
        return jnp.concatenate([law.ppf(z[:3]), law.sample(key, 3)])

    middle = 0.6 if kind is laws.SplicedLogLogistic else 0.5  # that one has a corner there
    assert_curvature(values, [0.03, middle, 0.9, *parameters])


# The derivatives of the beta prime's quantiles are made of those of its CDF, and so test them.
@pytest.mark.parametrize(("kind", "parameters"), LAWS[1:])
@pytest.mark.extra
def test_functions_of_time_of_a_distribution(kind, parameters):
    def values(z):
        return jnp.log(jnp.stack([getattr(kind(*z[2:]), name)(z[:2]) for name in METHODS]))

    assert_curvature(values, [0.02, 0.9, *parameters])


@pytest.mark.extra
def test_the_beta_prime_quantile_against_scipy():
    # Q″ = −f′ / f³, and f′ / f = (a − 1) / x − (a + b) / (1 + x).
    x = scipy.stats.betaprime(2, 3).ppf(0.4)
    expected = (5 / (1 + x) - 1 / x) / scipy.stats.betaprime(2, 3).pdf(x) ** 2
    assert jax.hessian(laws.BetaPrime(2.0, 3.0).ppf)(0.4) == pytest.approx(expected, rel=1e-9)


def curves(estimate, z):
    times = jnp.stack([getattr(estimate, name)(z[:2]) for name in METHODS])
    return jnp.concatenate([times.ravel(), estimate.ppf(z[2:4])])


def fitted(z, **options):
    return iorjax.fit(z[5:], **options)


ESTIMATES = {
    "fit": fitted,
    "smooth, open": lambda z: fitted(z).smooth(z[4]),
    "fit, in xi": lambda z: fitted(z, family=iorjax.Family(z[4] - 0.3), event=EVENT),
    "fit, free": partial(fitted, constrained=False),
    "smooth, default": lambda z: fitted(z).smooth(),
}


@pytest.mark.parametrize("name", [*list(ESTIMATES)[:2], *extra(*list(ESTIMATES)[2:])])
@pytest.mark.extra
def test_estimates_in_the_points_the_data_and_the_bandwidth(name):
    assert_curvature(lambda z: curves(ESTIMATES[name](z), z), [0.2, 0.9, 0.15, 0.6, 0.3, *X])


@pytest.mark.extra
def test_an_open_estimate_starts_one_bandwidth_before_zero():
    assert jax.grad(lambda h: iorjax.fit(X).smooth(h).ppf(0.0))(0.3) == pytest.approx(-1)


@pytest.mark.extra
def test_a_level_that_a_smoothed_estimate_never_reaches(monkeypatch):
    smooth = iorjax.fit(X).smooth(0.3)
    reachable = smooth._piecewise.odds[2]
    expected, original = smooth._time_of(reachable), PiecewiseOdds.time_of
    monkeypatch.setattr(
        PiecewiseOdds,
        "time_of",
        lambda k, odds: jnp.where(odds > reachable, jnp.inf, original(k, odds)),
    )
    odds = jnp.stack([reachable, 2 * reachable])
    times, slopes = jax.jit(jax.vmap(jax.value_and_grad(smooth._time_of)))(odds)
    assert_allclose(times, [expected, np.inf])
    assert slopes[0] > slopes[1] == 0


FUNCTIONS = {
    "kt": iorjax.kt_statistic,
    "ks": iorjax.ks_statistic,
    "regression": lambda x: iorjax.isotonic_regression(x, 1 + x[::-1]),
    "majorant": lambda x: jnp.stack(iorjax.concave_majorant(x, jnp.sin(5 * x))[:2]),
    "minorant": lambda x: jnp.stack(iorjax.convex_minorant(x, jnp.sin(5 * x))[:2]),
    "ttt": partial(iorjax.ttt, scaled=True),
    "kt, L2, censored": partial(iorjax.kt_statistic, norm=2, event=EVENT),
    "ks, L1, dor": partial(iorjax.ks_statistic, norm=1, family="dor"),
    "ks, unconstrained": partial(iorjax.ks_statistic, against="unconstrained", trim=1),
    "ks at xi = 0": lambda x: iorjax.ks_statistic(x, family=iorjax.Family(x[0] - 0.41)),
}


@pytest.mark.parametrize("name", [*list(FUNCTIONS)[:4], *extra(*list(FUNCTIONS)[4:])])
@pytest.mark.usual("kt")
def test_functions_of_a_sample(name):
    assert_curvature(FUNCTIONS[name], X)
