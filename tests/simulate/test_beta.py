import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import iorjax.numpy as ior
from iorjax.distributions import BetaPrime


def exact_cdf(a, b, z):
    def lower(a, b, z):  # the first term of the series, where exp(z) would underflow
        first = np.exp(np.minimum(a * z - np.log(a) - special.betaln(a, b), 0))
        return np.where(z < -600, first, special.betainc(a, b, special.expit(z)))

    return np.where(z < 0, lower(a, b, z), 1 - lower(b, a, -z))


@pytest.mark.extra
def test_the_float32_table_is_right_at_extreme_shapes():
    a, b = np.float32(list(itertools.product([1e-3, 0.1, 3, 1e3, 1e6, 1e7], repeat=2))).T
    q = np.linspace(1e-4, 1 - 1e-4, 999)
    hazard = np.float32(-np.log1p(-q))
    z = jax.jit(jax.vmap(lambda a, b: BetaPrime(a, b)._for_simulation()._log_quantile(hazard)))(
        a, b
    )
    found = exact_cdf(*(np.asarray(v, float) for v in (a[:, None], b[:, None], z)))
    assert_allclose(found, np.broadcast_to(q, found.shape), atol=3e-4)


@pytest.mark.extra
def test_power_refuses_a_law_too_narrow_for_float32():
    with pytest.raises(ValueError, match=r"NaN|float64"):
        ior.power(ior.distributions.BetaPrime(1e9, 1e9), 20, n_resamples=100, rng=0)


@pytest.mark.parametrize(("a", "b"), [(1e7, 2), (0.5, 1e6), (1e4, 3e4)])
def test_float32_methods_at_large_shapes(a, b):
    law, exact, q = BetaPrime(a, b), stats.betaprime(a, b), np.float32([0.01, 0.4, 0.99])
    x = np.float32(exact.ppf(q))
    assert_allclose(law.ppf(q), x, rtol=2e-5)
    assert_allclose(law.cdf(x), exact.cdf(x.astype(float)), rtol=2e-4)
    assert_allclose(law.pdf(x), exact.pdf(x.astype(float)), rtol=2e-4)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("score", [0.1, 1, 2, 5, 20])
def test_few_terms_are_enough_in_the_tails(rng, score):
    shapes = 10 ** rng.uniform(-1, 5, (40, 2))
    for a, b in shapes:  # each alone, so that none gets another's terms
        x = a / b * np.exp(np.array([-score, score]) * np.sqrt(1 / (a + 1) + 1 / (b + 1)))
        law = BetaPrime(a, b)
        assert_allclose(law.cdf(x)[0], stats.betaprime.cdf(x[0], a, b), 1e-10, atol=1e-300)
        assert_allclose(law.sf(x)[1], stats.betaprime.sf(x[1], a, b), 1e-10, atol=1e-300)


def test_shapes_past_the_reach_of_the_fraction_give_nan():
    shapes = [1e6, 1e9, 1e10]
    assert_allclose(ior.distributions.BetaPrime(shapes, shapes).cdf(1), [0.5, 0.5, np.nan], 1e-12)
