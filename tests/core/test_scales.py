"""In float32, a derivative is the same in any unit of time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax

X = np.float32([0.41, 2.9, 0.13, 1.07, 0.47, 0.71, 8.3, 0.05, 1.21])
EVENT = np.array([1, 1, 0, 1, 1, 0, 1, 1, 1], bool)


def lives(estimate, unit):
    return jnp.stack([estimate.ppf(0.5), estimate.mean(2 * unit)])


def shares(estimate, unit):
    return jnp.stack([estimate.cdf(0.9 * unit), estimate.odds(0.3 * unit)])


# Each is a function of the times and their unit, and the power of the unit in its result.
FUNCTIONS = {
    "lives": (lambda x, unit: lives(iorjax.fit(x), unit), 1),
    "shares": (lambda x, unit: shares(iorjax.fit(x, family="dhr", event=EVENT), unit), 0),
    "smooth": (lambda x, unit: iorjax.fit(x).smooth().ppf(0.5), 1),
    "knots": (lambda x, unit: iorjax.fit(x).knots, 1),
    "ttt": (lambda x, unit: iorjax.ttt(x), 1),
    "kt": (lambda x, unit: iorjax.kt_statistic(x, event=EVENT), 0),
    "omnibus": (lambda x, unit: iorjax.omnibus_statistic(x), 0),
    "spread": (lambda x, unit: iorjax.spread_ties(x), 1),
    "regression": (lambda x, unit: iorjax.isotonic_regression(jnp.asarray(X), x), 0),
}


@pytest.mark.parametrize(("function", "power"), FUNCTIONS.values(), ids=FUNCTIONS)
@pytest.mark.extra
def test_derivatives_at_extreme_scales(function, power):
    @jax.jit
    def derivatives(x, unit):
        reverse = jax.grad(lambda x: function(x, unit).sum())(x)
        _, forward = jax.jvp(lambda x: function(x, unit).sum(), [x], [x * X])
        return reverse, forward

    reverse, forward = derivatives(X, np.float32(1))
    assert abs(reverse).max() > 1e-3
    for unit in (2.0**-100, 2.0**100):  # about 10³⁰, and free of rounding
        scaled_reverse, scaled_forward = jax.device_get(derivatives(X * unit, np.float32(unit)))
        assert_allclose(scaled_reverse * unit ** (1 - power), reverse, rtol=1e-3, atol=1e-5)
        assert_allclose(scaled_forward / unit**power, forward, rtol=1e-3, atol=1e-5)
