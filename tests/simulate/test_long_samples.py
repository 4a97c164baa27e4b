import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from iorjax._arrays import paths
from tests.helpers import extra


@pytest.mark.extra
def test_long_censored_samples_in_a_decreasing_family(rng):
    life, limit = rng.exponential(size=(16, 10**5)), 4 * rng.exponential(size=(16, 10**5))
    x, options = np.minimum(life, limit), {"family": "dhr"}
    together = ior.kt_statistic(x, event=life <= limit, axis=1, **options)
    alone = [ior.kt_statistic(a, event=e, **options) for a, e in zip(x, life <= limit, strict=True)]
    assert_allclose(together, alone, rtol=1e-8)
    assert together.min() > 5e-4
    event = (life <= limit)[0, np.argsort(x[0])]
    assert ior.null_distribution(10**5, 40, event=event, rng=0, **options).kt.min() > 5e-4


@pytest.mark.parametrize("options", [{}, *extra({"family": "dhr", "trim": 7, "norm": 2})], ids=str)
def test_a_folded_null_is_the_unfolded_one(key, options):
    n = 2 * paths.LONG + 1
    folded = iorjax.null_distribution(key, n, 4, **options)
    assert_allclose(folded, iorjax.null_distribution(key, n, 4, batch=4, **options), atol=2e-6)


@pytest.mark.extra
def test_the_errors_of_folded_samples_are_those_of_unfolded_ones(key):
    arguments = key, iorjax.distributions.Weibull(1.5), 2 * paths.LONG + 1, [0.1, 0.5]
    folded = iorjax.mse_ratio(*arguments, n_resamples=4)
    assert_allclose(folded, iorjax.mse_ratio(*arguments, n_resamples=4, batch=4), atol=0.01)


@pytest.mark.parametrize("n", [10**6, *extra(10**7)])
@pytest.mark.extra
def test_a_long_null_is_right_in_float32(n):
    single, double = (ior.null_distribution(n, 4, rng=1, dtype=d) for d in ("float32", "float64"))
    assert_allclose(single, double, atol=1e-5)
