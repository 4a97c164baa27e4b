"""The multiscale statistic and its gradient, on the CPU's path and on the accelerators'."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
from tests.helpers import extra
from tests.oracle import Oracle


@pytest.mark.parametrize(("censored", "increasing"), [(True, True), *extra((False, False))])
@pytest.mark.usual("cpu")
@pytest.mark.unoptimised
def test_against_the_definition_in_both_precisions(either_path, rng, x64, censored, increasing):
    x, xi = rng.weibull(0.7, (6, 45)).astype(np.float32), np.array([-1.0, 0, 0, 1, 1, 3])
    event = rng.random(x.shape) < (0.7 if censored else 1)
    expected = [
        Oracle(a, e, 2, int(k), increasing).multiscale()
        for a, e, k in zip(x, event, xi, strict=True)
    ]
    options = {
        "event": event if censored else None,
        "trim": 2,
        "family": iorjax.Family(xi, increasing),
    }
    assert_allclose(iorjax.multiscale_statistic(x.astype(float), **options), expected, rtol=1e-9)
    assert_allclose(iorjax.multiscale_statistic(x, **options), expected, rtol=1e-4)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_gradients_match_finite_differences(either_path, rng, x64):
    x, way = rng.weibull(0.5, (2, 12)), rng.normal(size=(2, 12))

    def value(x, xi):
        return iorjax.multiscale_statistic(x, family=iorjax.Family(xi))

    values = jax.jit(jax.vmap(jax.value_and_grad(value, (0, 1)), (0, None)))
    by_x, by_xi = values(x, 0.5)[1]
    up, down = (values(x * (1 + h * way), 0.5 + h)[0] for h in (1e-6, -1e-6))
    assert_allclose(np.sum(by_x * x * way, 1) + by_xi, (up - down) / 2e-6, rtol=1e-5)
