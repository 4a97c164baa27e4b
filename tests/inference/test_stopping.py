"""Tests that stop early must give exactly what the first replicates of the full null give."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from benchmarks.together import Design, draw
from iorjax._runtime.driver import Driver
from tests.helpers import extra, margin


def one_by_one(statistic, null, h):
    """Besag and Clifford's p-value, and the replicates that it takes."""
    reached = np.flatnonzero(null >= statistic - 1e-6 * abs(statistic))
    if len(reached) < h:
        return (1 + len(reached)) / (len(null) + 1), len(null)
    return h / (reached[h - 1] + 1), reached[h - 1] + 1


def assert_stops_as_the_full_null_says(stopped, full, h):
    statistics = np.asarray(full.statistic)
    nulls = np.broadcast_to(full.null_distribution, (*statistics.shape, full.n_resamples))
    pairs = zip(statistics.ravel(), nulls.reshape(statistics.size, -1), strict=True)
    pvalues, drawn = np.transpose([one_by_one(value, null, h) for value, null in pairs])
    assert_array_equal(np.ravel(stopped.n_resamples), drawn)
    assert_allclose(np.ravel(stopped.pvalue), pvalues, rtol=1e-6)
    assert_allclose(stopped.statistic, full.statistic, rtol=1e-6)
    assert stopped.null_distribution.size == 0


@pytest.fixture
def run(call, request):
    """Tests the rows of an array, in either layer."""
    axis = {"axis": -1} if "numpy" in request.node.name else {}
    return lambda *args, **options: call("family_test", *args, **axis, **options)


def spread_of(x):
    return x.std() / x.mean()


def mixed_samples(rng, count, n):
    """From tails that are light to some that are far too heavy, so that all sorts of p arise."""
    return rng.pareto(np.geomspace(2, 0.3, count)[:, None], (count, n))


@pytest.mark.parametrize(
    ("statistic", "censored", "options"),
    [
        (("kt", "ks"), False, {}),
        *extra(
            ("trend", True, {}),
            ("omnibus", False, {"trim": 3}),
            (spread_of, False, {}),
        ),
    ],
)
@pytest.mark.unoptimised
def test_it_stops_where_the_full_null_says(run, rng, statistic, censored, options):
    x = mixed_samples(rng, 12, 40)
    x[3] = x[4]  # which share a null, even under censoring
    options = options | {"statistic": statistic, "n_resamples": 1500}
    if censored:
        options["event"] = np.tile(rng.random((6, 40)) < 0.8, (2, 1))
    stopped = run(x, "ior", stop_after=7, **options)
    full = run(x, "ior", **options)
    pairs = [(stopped, full)]
    if isinstance(full, dict):
        pairs = zip(stopped.values(), full.values(), strict=True)
    for own, whole in pairs:
        assert_stops_as_the_full_null_says(own, whole, 7)
        assert own.n_resamples.min() < 256 < own.n_resamples.max()


@pytest.mark.extra
def test_a_large_batch_that_shares_a_null(run, rng, either_path):
    x = mixed_samples(rng, 1200, 12).reshape(2, 600, 12)
    stopped = run(x, "ior", n_resamples=700, stop_after=30)
    assert stopped.n_resamples.shape == (2, 600)
    assert_stops_as_the_full_null_says(stopped, run(x, "ior", n_resamples=700), 30)


@pytest.mark.extra
@pytest.mark.parametrize(("h", "count"), [(1, 1), (9, 5)])
@pytest.mark.unoptimised
def test_an_array_of_xi_and_the_smallest_counts(run, rng, h, count):
    x = rng.pareto(1, 20)
    family = iorjax.Family(np.array([-0.5, 0.5, 3.0]))
    stopped = run(x, family, n_resamples=count, stop_after=h)
    assert_stops_as_the_full_null_says(stopped, run(x, family, n_resamples=count), h)


@pytest.mark.extra
def test_it_goes_with_every_kind_of_record(rng):
    design = Design("dhr", 100, "up", "direction", "exact ages", "cohorts", trim=3, counts=True)
    data = draw(design, 16, rng) | {"statistic": "ks", "stages": 24, "n_resamples": 999, "rng": 0}
    stopped = ior.family_test(**data, stop_after=50)
    assert stopped.stages == 24  # since a decreasing class evens the table out
    assert_stops_as_the_full_null_says(stopped, ior.family_test(**data), 50)


@pytest.mark.extra
def test_it_keeps_the_level(rng):
    pvalues = np.array(
        [ior.ior_test(rng.pareto(1, 12), stop_after=3, rng=seed).pvalue for seed in range(300)]
    )
    for level in (0.1, 0.3):  # which are h/L for whole L, so that the level is exact
        assert abs(np.mean(pvalues <= level) - level) < margin(level, 300)


def test_a_finished_sample_costs_nothing_more(monkeypatch, rng):
    counts = []
    run = Driver.run

    def counted(self, job, count, *others):
        counts.append(count)
        return run(self, job, count, *others)

    monkeypatch.setattr(Driver, "run", counted)
    x = rng.weibull(3, (40, 20))
    x[:, 0] = np.geomspace(1, 1e30, 40)
    result = ior.ior_test(x, event=rng.random(x.shape) < 0.8, n_resamples=9999, stop_after=20)
    assert result.n_resamples[0] == 9999
    assert sum(counts) == 9999 + 19 * 256


@pytest.mark.extra
@pytest.mark.unoptimised
def test_under_jit_vmap_and_grad_with_an_illegal_sample(key, rng):
    x = jnp.asarray(mixed_samples(rng, 4, 12), jnp.float32).at[1, 0].set(jnp.nan)

    def test(x):
        return iorjax.ior_test(key, x, n_resamples=700, stop_after=30)

    mapped = jax.jit(jax.vmap(test))(x)
    assert_array_equal(mapped.pvalue, test(x).pvalue)
    assert (bool(np.isnan(mapped.pvalue[1])), int(mapped.n_resamples[1])) == (True, 0)
    gradient = jax.grad(lambda x: test(x).statistic + test(x).pvalue)(x[3])
    assert_allclose(gradient, jax.grad(iorjax.kt_statistic)(x[3]), atol=1e-6)


@pytest.mark.extra
def test_a_stored_result_keeps_its_counts(key, rng):
    x = jnp.asarray(rng.pareto(1, 20), jnp.float32)
    test = jax.jit(lambda x: iorjax.ior_test(key, x, stages=13, stop_after=3))
    program = jax.export.deserialize(jax.export.export(test)(x).serialize())
    for stored in (program.call(x), pickle.loads(pickle.dumps(test(x)))):
        assert (stored.stages, stored.n_resamples) == (13, test(x).n_resamples)


def test_the_numpy_result_says_how_far_it_went(rng):
    x = rng.pareto(1, (12, 2))
    x[0, 1] = np.nan
    result = ior.ior_test(x, stop_after=20, rng=0)
    assert_array_equal(result.pvalue, [20 / result.n_resamples[0], np.nan])
    p = result.pvalue[0]
    assert result.pvalue_stderr[0] == pytest.approx(p * np.sqrt((1 - p) / 20))
    assert f"0 to {result.n_resamples[0]} replicates, stopping once 20" in repr(result)
    with pytest.raises(ValueError, match="keeps no null"):
        iorjax.plot.null(ior.ior_test(x[:, 0], stop_after=20))


def test_ranges_and_the_bound_agree_with_the_full_null(rng):
    x = np.r_[rng.uniform(0, 1, 40), rng.uniform(30, 31, 40)]
    # With h = 0.05 (B + 1), the two kinds of p-value pass the level together.
    options = {"statistic": "omnibus", "n_resamples": 999, "rng": 0}
    full = ior.violations(x, **options).intervals
    assert len(full)
    assert_array_equal(
        ior.violations(x, stop_after=50, significance=0.05, **options).intervals, full
    )
    options["xi"] = [0.0, 1.0, 2.0, 5.0]
    x = rng.pareto(0.7, 80)
    assert ior.tail_index_bound(x, stop_after=50, **options).lower == 0
    assert ior.tail_index_bound(x, **options).lower == 0


def test_a_wrong_count_is_refused(call):
    for h, message in [(0, "at least 1"), (2.5, "an integer"), (True, "an integer")]:
        with pytest.raises((ValueError, TypeError), match=f"stop_after must be {message}"):
            call("ior_test", np.arange(1.0, 9), stop_after=h)


def test_an_empty_batch_of_censored_samples_stops_at_once(key):
    def pvalues(x, event):
        return iorjax.ior_test(key, x, event=event, stop_after=5).pvalue

    assert jax.eval_shape(pvalues, np.ones((0, 20), "float32"), np.ones((0, 20), bool)).shape == (
        0,
    )
