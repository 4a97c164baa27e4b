from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.extend.random import threefry_2x32
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from iorjax._arrays import elementary
from iorjax._simulate import streams
from tests.helpers import extra, margin, reference_table, temporary_bytes


def test_the_block_function_is_jaxs(rng):
    seed, first, second = (
        jnp.asarray(rng.integers(2**32, size=k, dtype=np.uint32)) for k in (2, 9, 9)
    )
    expected = threefry_2x32(seed, jnp.concatenate([first, second]))
    assert_array_equal(jnp.concatenate(streams.threefry(seed, first, second)), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_extreme_words_give_finite_positive_draws(x64, dtype):
    words = jnp.array([0, 1, 2**31, 2**32 - 1], jnp.uint32)
    draws = jax.jit(elementary.to_exponential, static_argnums=2)(words, words, dtype)
    assert ((draws > 0) & (draws < 50)).all()


def test_float64_draws_have_full_precision(rng, x64):
    high, low = rng.integers(2**32, size=(2, 1000), dtype=np.uint32)
    uniform = ((high >> 1) + ((low >> 1) + 0.5) / 2**31) / 2**31
    assert_allclose(
        elementary.to_exponential(high, low, np.float64), -np.log(uniform), rtol=4e-16, atol=4e-16
    )


def test_far_apart_replicates_share_no_draws(x64):
    numbers = jnp.concatenate(
        [start + jnp.arange(2000, dtype=jnp.uint32) for start in (0, 2**24, 10**8, 10**9)]
    )
    draws = streams.exponentials(
        jnp.array([1, 2], jnp.uint32), numbers[None], jnp.arange(20)[:, None], np.float64
    )
    assert len(np.unique(draws)) == draws.size
    assert scipy.stats.kstest(np.ravel(draws), "expon").pvalue > 1e-3


@pytest.mark.parametrize("n", [20, 100, *extra(10, 50, 200, 1000)])
def test_quantiles_match_the_reference(key, n):
    null = iorjax.null_distribution(key, n, 10**5)
    table = reference_table("null_quantiles.csv")
    for row in table[table["n"] == n]:
        values = np.asarray(getattr(null, row["statistic"]))
        assert np.isfinite(values).all()
        for column, level in (("q90", 0.1), ("q95", 0.05), ("q99", 0.01)):
            assert np.mean(values > row[column]) == pytest.approx(
                level, abs=margin(level, 10**5, 10**6)
            )


@pytest.mark.parametrize("n", [100, *extra(20)])
def test_a_replicate_depends_on_the_key_and_its_number_alone(key, n):
    whole = np.array(iorjax.null_distribution(key, n, 1500))
    for count, batch in ((1500, 7), (700, 4096), (5, 1)):
        assert_allclose(
            iorjax.null_distribution(key, n, count, batch=batch), whole[:, :count], atol=1e-6
        )
    assert not np.allclose(iorjax.null_distribution(jax.random.key(8), n, 1500), whole)


@pytest.mark.extra
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "omnibus", "family": iorjax.Family(np.array([0.0, 2.0]), False), "batch": 7},
        {"statistic": ("ks", "multiscale"), "event": np.arange(20) % 3 > 0, "trim": 2},
        {"statistic": lambda x: x[0] / x[-1]},
    ],
    ids=["plain", "omnibus", "censored", "own"],
)
@pytest.mark.usual("core-plain", "numpy-plain")
def test_a_null_can_be_drawn_in_parts(call, options):
    def null(count, first):
        found = call("null_distribution", 20, count, first=first, **options)
        return np.stack(jax.tree.leaves(found))

    assert_allclose(np.concatenate([null(50, 0), null(50, 50)], -1), null(100, 0), atol=1e-5)
    last = 10**9 - 50
    assert_allclose(null(50, last)[..., :30], null(50, last - 20)[..., 20:], atol=1e-5)
    assert abs(null(50, last) - null(50, 0)).max() > 1e-3


@pytest.mark.extra
def test_the_first_replicate_may_be_traced(key, either_path):
    def null(first):
        return iorjax.null_distribution(key, 20, 50, first=first).ks

    parts = jax.jit(jax.vmap(null))(jnp.array([0, 50, -1, 10**9 - 49]))
    assert_allclose(parts[:2].ravel(), iorjax.null_distribution(key, 20, 100).ks, atol=1e-6)
    assert np.isnan(parts[2:]).all()
    with pytest.raises(TypeError, match="first must be one integer"):
        jax.jit(null)(0.5)


def test_a_wrong_first_replicate_is_refused(call):
    for first, message in [(-1, "at least 0"), (0.5, "an integer"), (10**9 - 9, "another seed")]:
        with pytest.raises((TypeError, ValueError), match=message):
            call("null_distribution", 20, 10, first=first)
    with pytest.raises(ValueError, match="needs that seed"):
        ior.null_distribution(20, 10, first=10)


def test_memory_does_not_grow_with_the_replicates(key):
    sizes = [
        temporary_bytes(partial(iorjax.null_distribution, n=20, n_resamples=b), key)
        for b in (10**4, 10**8)
    ]
    assert sizes[1] <= 1.1 * sizes[0] < 10**7


@pytest.mark.parametrize("family", ["ior", *extra("dor")])
@pytest.mark.extra
def test_a_grid_of_xi_is_one_call_and_right_in_float32(key, x64, family):
    grid = iorjax.Family(jnp.array([-1, -1e-6, 0, 1, 5, 10, 20]), increasing=family == "ior")
    null = partial(iorjax.null_distribution, key, 1000, 500)
    single, double = (np.array(null(family=grid, dtype=d)) for d in ("float32", "float64"))
    assert single.shape == (2, 7, 500)
    assert_allclose(single[:, :-2], double[:, :-2], atol=1e-4)
    assert np.mean(abs(single - double) > 1e-3, axis=2).max() < 0.05
    assert_allclose(double[:, 3], null(family=family), atol=1e-10)


@pytest.mark.extra
def test_vmap_over_keys_and_xi(key):
    def null(key, xi):
        return iorjax.null_distribution(key, 40, 50, family=iorjax.Family(xi)).kt

    keys, xi = jax.random.split(key), jnp.array([0.0, 2.0])
    assert_allclose(jax.vmap(null)(keys, xi)[1], null(keys[1], xi[1]), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "ks", "trim": 4},
        {"norm": 2, "family": "dor"},
        {"statistic": "ks", "against": "unconstrained", "norm": 1, "family": "ihr"},
        *extra({"statistic": "ks", "family": "dhr"}, {"family": iorjax.Family(-0.7)}),
    ],
    ids=str,
)
@pytest.mark.usual("{}")
def test_pvalues_are_uniform_at_the_reference(rng, key, options):
    options = {"family": "ior"} | options
    xi = iorjax._laws.family.as_family(options["family"]).xi
    x = scipy.stats.genpareto(xi).rvs((3000, 30), random_state=rng)
    p = iorjax.family_test(key, x, n_resamples=10**5, **options).pvalue
    assert scipy.stats.kstest(p, "uniform").pvalue > 1e-3


@pytest.mark.extra
def test_progressive_censoring_is_exact(rng, key):
    """Half the survivors are withdrawn, at random, at the fifth failure."""
    x = np.sort(rng.pareto(1, (4000, 30)))
    x[:, 5:] = rng.permuted(x[:, 5:], axis=1)
    x[:, 5:17] = x[:, [4]]
    event = (np.arange(30) < 5) | (np.arange(30) >= 17)
    null = iorjax.null_distribution(key, 30, 10**5, event=event)
    assert scipy.stats.ks_2samp(iorjax.kt_statistic(x, event=event), null.kt).pvalue > 1e-3
    assert scipy.stats.ks_2samp(iorjax.ks_statistic(x, event=event), null.ks).pvalue > 1e-3


@pytest.mark.extra
def test_pvalue_edges(key):
    null = jnp.array([0.0, 0, 0.5])
    statistics = jnp.array([0, 1e-7, 0.5 + 1e-7, 0.6, jnp.inf, jnp.nan])
    expected = [1, 1, 0.5, 0.25, 0.25, np.nan]
    assert_array_equal(iorjax.pvalue(statistics, null), expected)
    assert_array_equal(iorjax.pvalue(jnp.tile(statistics, 10), null), expected * 10)
    assert np.isnan(iorjax.pvalue(9.0, null.at[0].set(jnp.nan)))
    assert iorjax.ior_test(key, jnp.arange(1, 6)).pvalue == 1


def test_exceeding_the_critical_value_is_significance(rng):
    null, x = rng.random(999), np.linspace(0.8, 1.001, 500)
    for level in (0.1, 0.05, 0.029, 0.001, 0.0009):
        significant = np.asarray(iorjax.pvalue(x, null), float) <= level * (1 + 1e-6)
        assert_array_equal(x > iorjax.critical_value(null, level), significant)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: iorjax.null_distribution(0, 10), "random key"),
        (lambda key: iorjax.null_distribution(jax.random.split(key), 10), "single key"),
        (lambda key: iorjax.null_distribution(key, 0), "n must be at least"),
        (lambda key: iorjax.null_distribution(key, 10, 10**10), "n_resamples must be at most"),
        (lambda key: iorjax.null_distribution(key, 10, dtype="float64"), "64-bit mode"),
        (lambda key: iorjax.null_distribution(key, 10, dtype=int), "float32 or float64"),
        (lambda key: iorjax.null_distribution(key, 10, batch=0), "batch"),
        (lambda key: iorjax.null_distribution(key, 10, mesh=2), "Mesh"),
        (lambda key: jax.jit(iorjax.null_distribution)(key, 10), "static"),
        (lambda key: iorjax.ior_test(key, [1, 2], statistic="t"), "statistic must be one of"),
        (lambda key: iorjax.ior_test(key, [1, 2], against="unconstrained"), "statistic='ks'"),
        (lambda key: iorjax.ior_test(key, [1, 2], ties="keep", rounding="up"), "ties='spread'"),
        (lambda key: iorjax.critical_value([1, 2], 5), "between 0 and 1"),
        (lambda key: iorjax.pvalue(1, iorjax.Statistics([1], [1])), "null.kt"),
    ],
)
def test_errors_name_the_cause(key, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(key)
