"""`pvalue` gives the p-value of each test, and needs little memory."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from iorjax._inference import pvalues
from tests.helpers import temporary_bytes


def test_it_agrees_with_the_test_of_a_tiny_statistic(call, rng):
    def low_share(x):
        return -x[4] / x[-1]

    x = np.expm1(6 * rng.exponential(size=50))
    result = call("family_test", x, iorjax.Family(3.0), statistic=low_share)
    statistic, null = np.asarray(result.statistic), np.asarray(result.null_distribution)
    assert abs(statistic) < 1e-7
    counted = (1 + np.sum(null >= statistic)) / (len(null) + 1)
    for found in (result.pvalue, ior.pvalue(statistic, null), iorjax.pvalue(statistic, null)):
        assert found == pytest.approx(counted)


@pytest.mark.parametrize("statistic", ["kt", "ks", "omnibus"])
def test_it_agrees_with_our_own_tests(rng, statistic):
    """Short samples put an atom at 0, where rounding decides most."""
    result = ior.ior_test(rng.weibull(2, (300, 4)), axis=1, statistic=statistic, rng=0)
    assert_allclose(ior.pvalue(result.statistic, result.null_distribution), result.pvalue)


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_the_unit_of_a_statistic_does_not_matter(rng, unit):
    null, observed = 1 + rng.integers(0, 9, 999), np.arange(11)
    expected = (1 + np.sum(null >= observed[:, None], axis=1)) / 1000
    # An atom of the null and its twin in the data may be a few roundings apart.
    rounded = np.float32(observed * unit * (1 + 3e-7)), np.float32(null * unit)
    assert_allclose(ior.pvalue(*rounded), expected, rtol=1e-6)
    assert_allclose(iorjax.pvalue(*rounded), expected, rtol=1e-6)


@pytest.mark.parametrize("shapes", [((), ()), ((3,), (3,)), ((2, 1), (3,)), ((40,), ())])
def test_a_null_that_is_read_in_pieces(monkeypatch, rng, shapes):
    monkeypatch.setattr(pvalues, "_PAIRS", 300)
    observed, null = rng.random(shapes[0], np.float32), rng.random((*shapes[1], 1000), np.float32)
    expected = np.sum(null >= observed[..., None], axis=-1)
    for convert in (np.asarray, jnp.asarray):
        found = pvalues.count_reaching(convert(observed), convert(null), np.float32)
        assert_array_equal(found, expected)


@pytest.mark.parametrize("count", [30, 3000])
def test_many_statistics_need_at_most_one_copy_of_the_null(rng, count):
    observed, null = rng.random(count, np.float32), rng.random(10**7, np.float32)
    shape = jax.ShapeDtypeStruct(null.shape, null.dtype)
    assert temporary_bytes(iorjax.pvalue, observed, shape) <= 1.1 * null.nbytes
    tracemalloc.start()
    try:
        found = ior.pvalue(observed, null)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= 1.1 * null.nbytes
    assert_allclose(found, 1 - observed, atol=1e-3)
