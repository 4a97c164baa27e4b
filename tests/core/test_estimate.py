import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import iorjax
from tests.helpers import temporary_bytes

pytestmark = pytest.mark.usefixtures("x64")
METHODS = ("cdf", "sf", "pdf", "odds", "odds_rate", "hazard")
KERNELS = {
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2),
    "biweight": lambda u: 15 / 16 * (1 - u**2) ** 2,
    "triangular": lambda u: 1 - abs(u),
    "uniform": lambda u: 1 / 2,
}


def test_every_edge():
    estimate = iorjax.fit(jnp.array([1.0, 10, 11, 12]))
    t, inf = jnp.array([-jnp.inf, -1, 0, 10, 12, 13, jnp.inf, jnp.nan]), np.inf
    odds = 80 / 97
    expected = {
        "cdf": [0, 0, 0, odds / (1 + odds), 1, 1, 1],
        "sf": [1, 1, 1, 1 / (1 + odds), 0, 0, 0],
        "pdf": [0, 0, 8 / 97, 1 / (1 + odds) ** 2, 0, 0, 0],
        "odds": [0, 0, 0, odds, inf, inf, inf],
        "odds_rate": [0, 0, 8 / 97, 1, inf, inf, inf],
        "hazard": [0, 0, 8 / 97, 1 / (1 + odds), inf, inf, inf],
        "ecdf": [0, 0, 0, 0.5, 1, 1, 1],
    }
    for name, values in expected.items():
        assert_allclose(getattr(estimate, name)(t), [*values, np.nan], atol=1e-14, err_msg=name)
    q = jnp.array([-0.1, 0, odds / (1 + odds), 0.99, 1, 1.1])
    assert_allclose(estimate.ppf(q), [np.nan, 0, 10, 12, 12, np.nan])


@pytest.mark.parametrize("family", ["ior", "dor", "ihr", "dhr", iorjax.Family(-0.5)])
@pytest.mark.usual("ior")
@pytest.mark.unoptimised
def test_methods_agree_with_each_other(rng, family):
    x = np.round(rng.gamma(2, size=30), 1) + 0.1
    t = jnp.linspace(0.013, np.quantile(x, 0.8), 20)
    raw = iorjax.fit(x, family=family)
    for estimate in (raw, raw.smooth(0.3)):
        cdf, sf, pdf, odds, rate, hazard = (getattr(estimate, name)(t) for name in METHODS)
        assert_allclose(pdf, (estimate.cdf(t + 1e-6) - estimate.cdf(t - 1e-6)) / 2e-6, rtol=1e-5)
        assert_allclose(
            [sf, odds, rate, hazard], [1 - cdf, cdf / sf, pdf / sf**2, pdf / sf], rtol=1e-10
        )
        assert_allclose(estimate.ppf(cdf), t, rtol=1e-9)
        monotone = np.diff(hazard * sf ** -iorjax._laws.family.as_family(family).xi)
        assert (monotone * (-1 if family in ("dor", "dhr") else 1) >= -1e-10).all()


def test_samples_follow_the_estimate_and_its_atom(key):
    estimate = iorjax.fit(jnp.array([1.0, 2, 4, 4, 4]))
    draws = np.asarray(estimate.sample(key, 20_000))
    for t in (0.5, 2, 3.99, 4):
        assert np.mean(draws <= t) == pytest.approx(
            float(estimate.cdf(t)), abs=4 * 0.5 / 20_000**0.5
        )


def test_a_decreasing_family_has_an_atom_at_zero_and_no_final_jump():
    estimate = iorjax.fit(jnp.array([0.0, 0, 1, 2, 7]), family="dhr")
    assert estimate.cdf(0.0) == pytest.approx(0.4)
    assert_array_equal(estimate.ppf(jnp.array([0.3, 1])), [0, np.inf])
    assert estimate.cdf(7.0) < estimate.cdf(20.0) < 1
    assert estimate.hazard(20.0) == pytest.approx(1 / 5)


def test_the_unconstrained_estimate(rng):
    x = np.sort(rng.exponential(size=12))
    x[5] = x[4]
    odds = np.cumsum(12 / np.arange(12, 0, -1) ** 2)
    odds[4], odds[-1] = odds[5], np.inf
    estimate = iorjax.fit(x, constrained=False)
    assert_allclose(estimate.odds(x), odds)
    with pytest.raises(ValueError, match="constrained"):
        estimate.smooth(0.1)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_ks_is_the_distance_between_the_fitted_curves(rng):
    x = rng.pareto(0.7, 12)
    t = np.concatenate([np.linspace(0, np.sort(x), 20_001).ravel(), x * (1 - 1e-13)])
    estimate, free = iorjax.fit(x), iorjax.fit(x, constrained=False)
    assert iorjax.ks_statistic(x) == pytest.approx(abs(estimate.cdf(t) - estimate.ecdf(t)).max())
    distance = float(abs(estimate.cdf(t) - free.cdf(t)).max())
    assert iorjax.ks_statistic(x, against="unconstrained") == pytest.approx(distance, abs=1e-7)


@pytest.mark.extra
def test_under_censoring_it_converges_and_says_nothing_past_the_data(rng):
    errors = []
    for n in (200, 20_000):
        x, limit = rng.weibull(2, n), rng.uniform(0, 1.5, n)
        times, event = np.minimum(x, limit), x <= limit
        estimate, t = iorjax.fit(times, event=event), np.linspace(0, 1.2, 50)
        errors.append(abs(estimate.cdf(t) - scipy.stats.weibull_min(2).cdf(t)).max())
    assert errors[1] < min(errors[0], 0.015)

    times, event = np.r_[np.round(times, 2), 2], np.r_[event, False]
    estimate = iorjax.fit(times, event=event)
    kaplan_meier = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(times, ~event)).cdf
    assert_allclose(estimate.ecdf(kaplan_meier.quantiles), kaplan_meier.probabilities, atol=1e-12)
    assert estimate.ppf(estimate.cdf(2.0)) == pytest.approx(2)
    assert np.isnan([estimate.cdf(2.01), estimate.ppf(1.0)]).all()
    extended = iorjax.fit(times, event=event, extrapolate=True)
    assert extended.odds_rate(9.0) == estimate.odds_rate(1.9)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_it_is_a_pytree(rng, key):
    x, t = rng.exponential(size=(3, 10)), jnp.array([0.1, 0.5])
    batch = jax.jit(jax.vmap(iorjax.fit))(x)
    assert_allclose(batch.cdf(t), iorjax.fit(x).cdf(t))
    assert_allclose(jax.jit(jax.vmap(lambda e: e.smooth().pdf(t)))(batch), batch.smooth().pdf(t))
    assert batch.sample(key, (4, 5)).shape == (3, 4, 5)


@pytest.mark.parametrize("boundary", ["open", "reflect"])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.usual("epanechnikov-reflect")
@pytest.mark.unoptimised
def test_smoothing_is_the_convolution(rng, kernel, boundary):
    x, h = np.sort(rng.weibull(2, 15)), 0.37
    raw = iorjax.fit(x)
    smooth = raw.smooth(h, kernel, boundary=boundary)
    knots = np.asarray(raw.knots)
    rates, odds = np.asarray(raw.odds_rate(knots[:-1])), np.asarray(raw.odds(knots[:-1]))

    def unsmoothed(s):
        if s < 0:
            return np.array([1, -1]) * unsmoothed(-s) * (boundary == "reflect")
        k = np.searchsorted(knots, s, "right") - 1
        return np.array([rates[k], odds[k] + rates[k] * (s - knots[k])])

    def convolved(t, part):
        breaks = [b for b in [t, *knots, *-knots] if abs(b - t) < h]
        return quad(
            lambda s: KERNELS[kernel]((t - s) / h) / h * unsmoothed(s)[part],
            t - h,
            t + h,
            points=breaks,
        )[0]

    t = np.r_[np.linspace(-0.3 if boundary == "open" else 0, x[-1] - h - 1e-9, 11), 0, h, x[2]]
    assert_allclose(smooth.odds_rate(t), [convolved(s, 0) for s in t], atol=1e-9)
    assert_allclose(smooth.odds(t), [convolved(s, 1) for s in t], atol=1e-9)
    assert (smooth.cdf(-1e-3) > 0) == (boundary == "open")
    assert_array_equal(smooth.cdf(jnp.array([-h - 1e-9, x[-1] - h + 1e-9])), [0, 1])


@pytest.mark.extra
def test_smoothing_a_heavy_tail_in_float32(rng):
    x = (rng.pareto(1, 10**4) ** 0.9).astype(np.float32)
    t = np.geomspace(0.01, 0.9 * x.max(), 200).astype(np.float32)
    single, double = (iorjax.fit(a).smooth(0.05, "biweight").pdf(t) for a in (x, x.astype(float)))
    assert_allclose(single, double, rtol=2e-3)


@pytest.mark.extra
def test_smoothing_builds_no_large_table():
    x = jnp.arange(1.0, 10**5 + 1)
    assert temporary_bytes(lambda x: iorjax.fit(x).smooth(5e3).pdf(x), x) < 200 * x.nbytes


@pytest.mark.parametrize(("law", "a"), [("Weibull", 1.0), ("Weibull", 2.0), ("LogLogistic", 2.0)])
@pytest.mark.extra
def test_the_default_bandwidth_beats_no_smoothing(key, law, a):
    law = getattr(iorjax.distributions, law)(a)
    t = jnp.linspace(-2, 8, 1000)
    raw = iorjax.fit(law.sample(key, (200, 50)))
    errors = [
        np.mean((np.asarray(e.pdf(t)) - np.asarray(law.pdf(t))) ** 2) for e in (raw, raw.smooth())
    ]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "positive"),
        ({"bandwidth": np.nan}, "positive"),
        ({"bandwidth": 12}, "less than the largest time"),
        ({"bandwidth": [1, 2]}, "shape"),
        ({"kernel": "normal"}, "kernel must be one of"),
        ({"boundary": "wrap"}, "boundary must be one of"),
    ],
)
def test_smoothing_errors(options, message):
    with pytest.raises(ValueError, match=message):
        iorjax.fit(jnp.array([1.0, 10, 11, 12])).smooth(**options)


@pytest.mark.parametrize("family", ["ior", "dor", "ihr", "dhr"])
@pytest.mark.usual("ior", "dhr")
def test_survival_after_the_last_failure_counts(family):
    x, event = np.r_[1.0:6, [1000] * 95], np.arange(100) < 5
    assert iorjax.fit(x, event=event, family=family).cdf(1000.0) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("family", ["ior", "ihr"])
def test_ties_beside_a_censored_last_unit_are_an_atom(family):
    estimate = iorjax.fit(np.r_[1.0:4, [4] * 97], event=np.arange(100) < 99, family=family)
    assert estimate.cdf(3.99) < 0.05
    assert estimate.cdf(4.0) >= 0.99 - 1e-12
