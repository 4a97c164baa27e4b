from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
from tests.helpers import extra, temporary_bytes

pytestmark = pytest.mark.usefixtures("x64")
EVENT = np.array([1, 1, 0, 1, 1, 0, 1, 1, 1], bool)
T, Q = np.array([0.3, 0.9]), np.array([0.2, 0.6])


def curves(estimate):
    return jnp.concatenate([estimate.cdf(T), estimate.pdf(T), estimate.ppf(Q)])


FUNCTIONS = {
    "ttt": partial(iorjax.ttt, scaled=True),
    "kt": iorjax.kt_statistic,
    "ks": iorjax.ks_statistic,
    "kt, L2, censored": partial(iorjax.kt_statistic, norm=2, event=EVENT),
    "ks, unconstrained": partial(iorjax.ks_statistic, against="unconstrained", trim=1),
    "ks in xi": lambda x: iorjax.ks_statistic(x[1:], family=iorjax.Family(x[0], increasing=False)),
    "ks at xi = 0": lambda x: iorjax.ks_statistic(x, family=iorjax.Family(x[0] - 0.41)),
    "spread": iorjax.spread_ties,
    "regression": lambda x: iorjax.isotonic_regression(x, 1 + x[::-1]),
    "majorant": lambda x: jnp.stack(iorjax.concave_majorant(x, jnp.sin(5 * x))[:2]),
    "fit": lambda x: curves(iorjax.fit(x)),
    "fit, dhr, censored": lambda x: curves(iorjax.fit(x, family="dhr", event=EVENT)),
    "smooth": lambda x: curves(iorjax.fit(x).smooth(boundary="reflect")),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
@pytest.mark.usual("ttt", "kt", "spread", "regression")
@pytest.mark.unoptimised
def test_both_modes_match_finite_differences_and_are_finite_at_ties(function):
    x = np.array([0.41, 2.9, 0.13, 1.07, 0.47, 0.71, 8.3, 0.05, 1.21])
    compiled = jax.jit(function)
    steps = [(compiled(x + e) - compiled(x - e)) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    expected = np.stack(steps, axis=-1)
    assert abs(expected).max() > 1e-3
    for mode in (jax.jacfwd, jax.jacrev):
        derivative = jax.jit(mode(function))
        assert_allclose(derivative(x), expected, atol=1e-6, rtol=1e-5)
        for tied in ([0.0, 0, 1, 1, 1, 2, 5, 5, 5], np.arange(1.0, 10)):
            assert np.isfinite(derivative(np.array(tied))).all()


@pytest.mark.extra
@pytest.mark.unoptimised
def test_gradients_of_a_block_match_those_of_its_samples(rng):
    x = rng.pareto(0.7, (8, 40))
    one_by_one = np.stack([jax.grad(iorjax.kt_statistic)(row) for row in x])
    assert_allclose(jax.vmap(jax.grad(iorjax.kt_statistic))(x), one_by_one, atol=1e-10)
    assert_allclose(jax.grad(lambda x: iorjax.kt_statistic(x).sum())(x), one_by_one, atol=1e-10)


@pytest.mark.parametrize("name", ["ks", *extra("kt", "fit")])
@pytest.mark.extra
def test_the_gradient_of_many_blocks_matches_finite_differences(rng, name):
    """Large batches take the sorting network, and compute each block again on the way back."""
    x = rng.pareto(0.7, (600, 40))
    direction = x * rng.normal(size=x.shape)

    def loss(x):
        return iorjax.fit(x).cdf(1.0) if name == "fit" else FUNCTIONS[name](x)

    value, gradient = jax.jit(loss), jax.jit(jax.grad(lambda x: loss(x).sum()))(x)
    expected = (value(x + 1e-8 * direction) - value(x - 1e-8 * direction)) / 2e-8
    assert_allclose((gradient * direction).sum(axis=1), expected, atol=1e-5)


@pytest.mark.extra
def test_a_long_float32_sample_takes_linear_memory(rng):
    x = jnp.asarray(rng.pareto(0.7, 10**5), jnp.float32)
    gradient = jax.jit(jax.grad(iorjax.kt_statistic))
    assert temporary_bytes(gradient, x) < 100 * x.nbytes
    # KT is scale-free, so the gradient is orthogonal to the sample.
    terms = np.asarray(gradient(x) * x, float)
    assert abs(terms.sum()) < 1e-3 * abs(terms).sum()
