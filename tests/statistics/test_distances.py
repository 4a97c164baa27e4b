from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
from tests.helpers import extra, run_python, temporary_bytes
from tests.oracle import Oracle, awkward_samples, random_events


def both(x, **options):
    return jnp.stack([iorjax.kt_statistic(x, **options), iorjax.ks_statistic(x, **options)], -1)


@given(st.lists(st.integers(0, 12), min_size=7, max_size=7).filter(any), st.integers(-60, 60))
def test_any_small_sample_at_any_scale(values, exponent):
    oracle = Oracle(values)
    assert_allclose(both(jnp.array(values) * 2.0**exponent), [oracle.kt(), oracle.ks()], atol=1e-6)


@given(st.lists(st.floats(0.01, 100), min_size=7, max_size=7), st.floats(0.1, 1))
def test_a_concave_map_never_raises_kt(values, power):
    """The ordering on which KT's level rests."""
    x = jnp.array(values)
    if len(np.unique(x**power)) == len(np.unique(x)):
        assert iorjax.kt_statistic(x**power) <= iorjax.kt_statistic(x) + 1e-4


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
@pytest.mark.extra
@pytest.mark.unoptimised
def test_a_bad_value_spoils_its_own_row_alone(rng, key, bad):
    x = rng.exponential(size=(9, 7)).astype(np.float32)
    spoiled = x.copy()
    spoiled[2, 3] = bad
    for function in (
        *(both, iorjax.ttt, iorjax.spread_ties),
        lambda x: iorjax.fit(x).cdf(1.0),
        lambda x: iorjax.ior_test(key, x, n_resamples=19).pvalue,
    ):
        expected = np.array(function(x))
        expected[2] = np.nan
        assert_array_equal(function(spoiled), expected)


def test_a_row_without_information_is_nan():
    x = jnp.array([[0.0, 0, 0], [1, 2, 3], [1, 2, 3], [0, 0, 3], [1, 2, 3]])
    event = jnp.array([[1, 1, 1], [0, 0, 0], [1, 2, 1], [1, 1, 0], [1, 0, 1]])
    assert np.isnan(iorjax.kt_statistic(x, event=event)).tolist() == [True] * 4 + [False]


@pytest.mark.parametrize("dtype", ["bfloat16", "float32", "float64"])
@pytest.mark.extra
@pytest.mark.unoptimised
def test_dtype_follows_the_input(x64, dtype):
    x = jnp.array([1, 10, 11, 12], dtype)
    results = [both(x, family="ihr"), iorjax.ttt(x), iorjax.spread_ties(x), iorjax.fit(x).cdf(2.0)]
    results += [iorjax.isotonic_regression(x), iorjax.concave_majorant(x, x).values]
    assert {str(result.dtype) for result in results} == {dtype}


@pytest.mark.extra
def test_vmap_and_leading_axes_agree_and_trace_once(rng):
    x = rng.pareto(1, (3, 350, 40)).astype(np.float32)
    chex.clear_trace_counter()
    mapped = jax.jit(jax.vmap(jax.vmap(chex.assert_max_traces(both, n=1))))
    assert_allclose(mapped(x), both(x), atol=1e-5)
    assert_allclose(mapped(x[::-1])[0, 0], both(x[2, 0]), atol=1e-5)


def test_large_numpy_integers_do_not_wrap():
    assert_allclose(iorjax.kt_statistic(np.array([1, 10, 11, 12]) * 2**32 + 1), 65 / 388, rtol=1e-6)


def test_an_empty_batch_gives_an_empty_result():
    assert iorjax.kt_statistic(jnp.ones((0, 5))).shape == (0,)


@pytest.mark.extra
def test_a_million_vertices(x64):
    x = jnp.arange(1.0, 10**6 + 1)
    assert_allclose(both(x), [0, 1 / (10**6 + 1)], atol=1e-12)
    assert iorjax.concave_majorant(x, -(x**2)).is_vertex.all()
    assert temporary_bytes(iorjax.kt_statistic, x) < 20 * x.nbytes


@pytest.mark.extra
@pytest.mark.unoptimised
def test_all_events_true_changes_nothing(rng, key):
    x = awkward_samples(rng, 8, 20)
    event = np.ones(20, bool)
    assert_array_equal(both(x, event=event), both(x))
    plain, marked = (iorjax.ior_test(key, x, n_resamples=99, event=e) for e in (None, event))
    assert_array_equal(marked.pvalue, plain.pvalue)
    assert marked.null_distribution.shape == (8, 99)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_trimming_is_type_two_censoring(rng):
    x = rng.pareto(1, (8, 20))
    limit = np.sort(x)[:, [-4]]
    assert_allclose(both(x, trim=3), both(np.minimum(x, limit), event=x <= limit), atol=1e-6)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_events_and_xi_are_traced(rng, x64):
    x = awkward_samples(rng, 4, 11)
    event, xi = random_events(rng, x), jnp.array([-0.5, 0, 1, 3])
    mapped = jax.jit(jax.vmap(lambda x, event, xi: both(x, event=event, family=iorjax.Family(xi))))
    assert_allclose(
        mapped(x, event, xi), both(x, event=event, family=iorjax.Family(xi)), atol=1e-12
    )
    assert_allclose(mapped(x, event, xi)[2], both(x[2], event=event[2]), atol=1e-12)
    assert np.isnan(mapped(x, event, xi - 1)).all(axis=1).tolist() == [True, False, False, False]


def test_ihr_gives_the_classic_total_time_on_test(rng):
    x = np.sort(rng.exponential(size=20))
    classic = [np.minimum(x, t).sum() / x.sum() for t in [0, *x]]
    assert_allclose(iorjax.ttt(x, scaled=True, family="ihr"), classic, rtol=1e-5)


@pytest.mark.parametrize("increasing", [True, *extra(False)])
@pytest.mark.extra
def test_xi_is_accurate_in_float32_over_its_range(rng, x64, increasing):
    xi = np.array([-1, -1e-3, -1e-30, 0, 1e-7, 1e-3, 0.5, 2, 5, 10, 20])
    draws = rng.exponential(size=(2, 1, 10**5))
    x = np.concatenate([draws[:1], np.expm1(2 * draws[1:]) / 2]).astype(np.float32)
    family = iorjax.Family(xi, increasing)
    single, double = both(x, family=family), both(x.astype(float), family=family)
    assert_allclose(single[:, :-1], double[:, :-1], atol=1e-4)
    assert_allclose(single[:, -1], double[:, -1], atol=5e-3)
    assert_allclose(double[:, 2], double[:, 3], atol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(iorjax.ttt, 1.0), "scalar"),
        (partial(iorjax.ttt, []), "empty"),
        (partial(iorjax.ttt, [1j]), "real"),
        (partial(iorjax.ttt, [1, 2], event=[1]), "same length"),
        (partial(iorjax.ttt, [1, 2], trim=2), "leaves nothing"),
        (partial(iorjax.ttt, [1, 2], trim=-1), "at least 0"),
        (partial(iorjax.ttt, [1, 2], trim=0.5), "integer"),
        (partial(iorjax.ttt, [1, 2], family="ifr"), "family must be one of"),
        (partial(iorjax.ttt, [[1, 2]] * 2, family=iorjax.Family([0, 1, 2])), "broadcast"),
        (partial(iorjax.kt_statistic, [1, 2], norm=0.5), "at least 1"),
        (partial(iorjax.ks_statistic, [1, 2], against="x"), "against must be one of"),
        (partial(iorjax.spread_ties, [1, 2], rounding="x"), "rounding must be one of"),
        (partial(iorjax.isotonic_regression, [1, 2], [1]), "same length"),
        (partial(iorjax.Family, -1.5), "from -1 to 20"),
        (partial(iorjax.Family, 1, "yes"), "True or False"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_importing_changes_no_setting():
    program = """
import jax
before = dict(jax.config.values)
import iorjax, iorjax.numpy
[getattr(iorjax, name) for name in iorjax.__all__]
iorjax.numpy.ttt([1, 2])
print({k for k, v in before.items() if jax.config.values[k] != v})
"""
    assert run_python(program) == "set()\n"
