"""The staged null of KT and KS."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.stats import genpareto

import iorjax
import iorjax.numpy as ior
from benchmarks.staged import fewest_allowed, passed
from iorjax._arrays import paths
from iorjax._samples.risk import Design
from iorjax._simulate.hazards import stage_steps
from iorjax._simulate.staged import staged_knots
from iorjax._simulate.streams import seed_words
from tests.helpers import extra, margin


def by_the_definition(hazard, t, n, xi, increasing):
    """KT and KS as docs/method.md defines them, from the cumulative hazard at the knots t."""
    sign = 1 if increasing else -1
    d = np.diff(np.expm1(xi * hazard) / xi if xi else hazard, prepend=0)
    rise = d * (np.sqrt((n - t[:-1]) * (n - t[1:] + 1.0)) / n) ** (1 + xi)
    c = np.r_[0, 0.5826 * (np.sqrt((t[2:] - t[:-2]) / 2) - 1), 0]
    run = np.diff(t - sign * c)
    slope = isotonic_regression(rise / run, weights=run, increasing=not increasing).x
    fitted = genpareto(xi).cdf(np.cumsum(d / (n * slope)))
    t, c = t[1:], c[1:]
    kt = np.max(sign * (t - np.cumsum(rise / slope)) + c) / n
    below = np.where(increasing & (t == n), 0, (t + c) / n - fitted)
    return kt, max(np.max(fitted - (t - 1 - c) / n), np.max(below))


@pytest.mark.parametrize(
    ("xi", "increasing", "n", "trim", "stages"),
    [
        (1.0, True, 10**6, 0, 256),
        (0.0, False, 20_000, 18_000, 41),
        *extra((-1.0, True, 13, 0, 12), (4.0, False, 5000, 1, 135)),
    ],
)
@pytest.mark.usual("cpu")
def test_each_replicate_follows_the_definition(
    key, x64, either_path, xi, increasing, n, trim, stages
):
    family = iorjax.Family(xi, increasing)
    null = iorjax.null_distribution(key, n, 40, stages=stages, trim=trim, family=family)
    knots = staged_knots(n - trim, stages)
    design = Design(np.int32(n), np.int32(n - trim))
    draws = seed_words(key), jnp.arange(40, dtype=jnp.uint32)[None], design, knots[:, None]
    steps = jax.jit(lambda: stage_steps(*draws, np.float64, paths.CPU, None))()
    hazards = np.cumsum(np.asarray(steps), axis=0).T
    expected = [by_the_definition(hazard, knots, n, xi, increasing) for hazard in hazards]
    assert_allclose(np.transpose(null), expected, atol=1e-9)


@given(st.integers(8, 600), st.integers(1, 2**24 - 600) | st.integers(1, 50))
def test_the_knots_rise_and_so_do_the_shifted_ones(stages, spare):
    t = staged_knots(stages + spare, stages)
    assert (len(t), t[0], t[-1]) == (stages + 1, 0, stages + spare)
    assert np.abs(t + t[::-1] - t[-1]).max() <= 1
    c = np.r_[0, 0.5826 * (np.sqrt((t[2:] - t[:-2]) / 2) - 1), 0]
    assert (np.diff(t) > np.abs(np.diff(c))).all()


@pytest.mark.parametrize(("family", "trim"), [("ior", 0), *extra(("dhr", 2000))])
def test_the_exact_null_passes_its_critical_values_as_often_as_it_should(family, trim):
    options = {"family": family, "trim": trim}
    exact = ior.null_distribution(4000, 40_000, rng=1, **options)
    staged = ior.null_distribution(4000, 100_000, stages=256, rng=2, **options)
    for ours, theirs in zip(staged, exact, strict=True):
        for level, allowed in [(0.5, 0.01), (0.05, 0.003)]:
            passed = np.mean(theirs > ior.critical_value(ours, level))
            assert abs(passed - level) < allowed + margin(level, 40_000, 100_000)


def test_float32_gives_the_replicates_of_float64_for_a_million_units():
    single = ior.null_distribution(10**6, 2000, stages=256, rng=0)
    double = ior.null_distribution(10**6, 2000, stages=256, rng=0, dtype=np.float64)
    # Now and then the two precisions accept different attempts at a gamma variable.
    assert np.mean(np.abs(np.array(single) / double - 1) < 2e-3) > 0.99


def test_with_no_more_failures_than_stages_it_is_the_exact_null(call):
    exact = call("null_distribution", 50, 99, trim=10)
    assert_array_equal(call("null_distribution", 50, 99, trim=10, stages=40), exact)
    assert not np.array_equal(call("null_distribution", 50, 99, trim=10, stages=39), exact)


def test_a_test_ranks_the_exact_statistic_and_says_that_it_was_staged(call, rng):
    x = rng.pareto(0.9, 200)
    exact = call("ior_test", x, n_resamples=99)
    staged = call("ior_test", x, n_resamples=99, stages=39)
    assert (exact.stages, staged.stages) == (None, 39)
    assert staged.statistic == exact.statistic
    null = call("null_distribution", 200, 99, statistic="kt", stages=39)
    assert_allclose(staged.null_distribution, null, atol=1e-6)
    assert call("ior_test", x[:39], n_resamples=99, stages=39).stages is None


def test_it_may_be_resumed_mapped_and_have_an_array_of_xi(key):
    def null(key, xi, first):
        family = iorjax.Family(xi)
        return iorjax.null_distribution(key, 900, 20, stages=33, family=family, first=first).ks

    each = jax.jit(jax.vmap(null, (None, 0, None)))(key, jnp.array([0.5, 2.0]), 10)
    assert_allclose(each[:, :10], null(key, jnp.array([0.5, 2.0]), 0)[:, 10:], atol=1e-5)


def test_the_numpy_layer_takes_a_test_that_ended_and_refuses_withdrawals(rng):
    x = np.sort(rng.pareto(1, 300))
    ended = ior.ior_test(np.minimum(x, x[200]), event=x < x[200], stages=39, rng=0)
    assert "approximated in 39 stages" in repr(ended)
    assert_array_equal(
        ended.null_distribution, ior.null_distribution(300, trim=100, stages=39, rng=0).kt
    )
    with pytest.raises(ValueError, match="units leave or enter between failures"):
        ior.ior_test(x, event=rng.random(300) < 0.7, stages=39)


def test_other_statistics_keep_their_own_null_beside_it(rng):
    x = rng.pareto(1, 300)
    both = ior.ior_test(x, statistic=("ks", "omnibus"), stages=39, rng=0)
    assert (both["ks"].stages, both["omnibus"].stages) == (39, None)
    assert both["omnibus"].pvalue == ior.ior_test(x, statistic="omnibus", rng=0).pvalue


@pytest.mark.extra
def test_power_hardly_changes(call):
    law = iorjax.distributions.LogLogistic(jnp.array([0.95, 1.0]))
    options = {"n_resamples": 2000, "null_resamples": 20_000}
    exact = call("power", law, 1000, **options)
    staged = call("power", law, 1000, stages=128, **options)
    assert not np.array_equal(exact, staged)
    assert_allclose(staged[:2], exact[:2], atol=0.02)  # the samples are the same


@pytest.mark.extra
def test_a_sample_size_hardly_changes():
    law = iorjax.distributions.LogLogistic(0.87)
    options = {"statistic": "ks", "n_resamples": 2000, "rng": 0}
    staged = ior.sample_size(law, stages=128, **options)
    assert staged > 128
    assert staged == pytest.approx(ior.sample_size(law, **options), rel=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 7}, "stages must be at least 8"),
        ({"stages": 8}, "too few to keep the level .* stages=17 or more"),
        ({"stages": 20, "family": iorjax.Family(4.0, False)}, "stages=45 or more"),
        ({"stages": 25.5}, "stages must be an integer"),
        ({"stages": 16, "norm": 2}, "it needs norm=inf"),
        ({"stages": 16, "against": "unconstrained"}, "against='ecdf'"),
        ({"stages": 16, "statistic": "omnibus"}, "it needs statistic='kt' or"),
        ({"stages": 17, "statistic": ("kt", "omnibus")}, "draws no whole sample"),
        ({"stages": 17, "event": np.arange(60) % 3 > 0}, "fall by one from each failure"),
    ],
)
def test_what_it_cannot_approximate_is_refused(call, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call("null_distribution", 60, 9, **options)


@pytest.mark.parametrize("family", ["ihr", *extra("dor", iorjax.Family(4.0, False))], ids=str)
def test_the_fewest_stages_that_are_allowed_keep_the_level(family):
    rates = passed(1000, 1000, 40_000, family, fewest_allowed(1000, family), 100_000)
    assert_allclose(rates[:, 1], 0.05, atol=0.005 + margin(0.05, 40_000, 100_000))


def test_too_few_stages_are_refused_by_tests_and_studies(call, rng):
    with pytest.raises(ValueError, match="too few to keep the level"):
        call("ior_test", rng.pareto(0.9, 200), n_resamples=99, stages=22)
    with pytest.raises(ValueError, match="too few to keep the level"):
        call("power", iorjax.distributions.Weibull(1.0), 200, stages=22)


@pytest.mark.extra
def test_too_few_stages_for_a_traced_xi_give_nan(key):
    def null(xi):
        return iorjax.null_distribution(key, 900, 20, stages=33, family=iorjax.Family(xi, False)).ks

    assert np.isnan(jax.vmap(null)(jnp.array([0.5, 4.0]))).mean(axis=1).tolist() == [0, 1]


def test_a_censored_study_is_refused(call):
    with pytest.raises(ValueError, match="censored study"):
        call("power", iorjax.distributions.Weibull(1.0), 60, censoring=1.0, stages=16)


def test_a_slow_exact_null_names_the_option(monkeypatch, capsys, rng):
    monkeypatch.setattr("iorjax._simulate.null.SLOW_NULL", 300 * 99)
    x = rng.pareto(1, 300)
    slow = ior.ior_test(x, n_resamples=99, progress=True)
    assert "stages=256" in slow.notes[-1]
    assert "stages=256" in capsys.readouterr().err
    assert not ior.ior_test(x, n_resamples=98).notes
    assert not ior.ior_test(x, n_resamples=99, stages=39).notes
