"""No method of an estimate needs much more than its sample, to compile or to run."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax

N = 300_000
METHODS = {
    "mean": lambda estimate: estimate.mean(2.0),
    "smooth mean": lambda estimate: estimate.smooth().mean(2.0),
    "all values": lambda estimate: estimate.smooth().cdf(estimate.knots),
    "quantile": lambda estimate: estimate.smooth().ppf(0.5),
}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.extra
def test_a_method_folds_no_long_constant_and_takes_little_memory(method):
    estimate = jax.eval_shape(iorjax.fit, jax.ShapeDtypeStruct((N,), jnp.float32))
    program = jax.jit(method).lower(estimate).compile()
    lengths = re.findall(r"\[([\d,]+)\]\S* constant\(", program.as_text())
    assert max(np.prod([*map(int, text.split(","))]) for text in lengths) < 1000
    assert program.memory_analysis().temp_size_in_bytes < 100 * 4 * N


@pytest.mark.extra
def test_many_points_are_smoothed_as_a_few_are(rng):
    smooth = iorjax.fit(jnp.asarray(rng.weibull(2, 50), jnp.float32)).smooth()
    points = np.float32(rng.uniform(0, 2, (3, 3001)))
    assert_allclose(smooth.pdf(points), [smooth.pdf(row) for row in points], rtol=1e-5, atol=1e-6)
