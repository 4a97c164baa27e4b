"""Ties are spread at random for a statistic that reads each gap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import iorjax
import iorjax.numpy as ior
from benchmarks.gaps import greenwood, records
from iorjax.classical import cumulative_ttt, proschan_pyke
from iorjax.distributions import Weibull
from tests.helpers import extra, margin

N = 300
PAIRS = scipy.stats.norm(N * (N - 1) / 4, np.sqrt(N * (N - 1) * (2 * N + 5) / 72))
"""Kendall's count of inversions, which is Proschan and Pyke's statistic of exact times."""
TEST = {"family": "dhr", "statistic": proschan_pyke, "n_resamples": 99}


def early_gaps(x):
    return jnp.log(jnp.diff(x)[: N // 2] / x.mean()).mean()


@pytest.mark.parametrize(
    ("rounding", "told"),
    [
        ("up", "nothing"),
        ("nearest", "the direction"),
        *extra(("down", "the direction"), ("nearest", "both"), ("up", "the step")),
    ],
)
def test_rounded_times_give_the_law_of_exact_ones(rng, rounding, told):
    # At the finer step most failures are lone, and most cells beside a tie are empty.
    for step in (0.004, 0.015):
        data = records(rng.exponential(size=(N, 500)), step, rounding, told)
        found = ior.family_test(**data, **TEST, rng=0).statistic
        assert abs(found.mean() - PAIRS.mean()) < 4 * PAIRS.std() / np.sqrt(500)
        assert found.std() == pytest.approx(PAIRS.std(), rel=4 / np.sqrt(2 * 500))


def test_a_sample_depends_on_the_seed_and_not_on_its_neighbours(rng):
    x = records(rng.exponential(size=(N, 500)), 0.02, "up", "nothing")["x"]
    x[:, 0] = rng.exponential(size=N)
    first, second = (ior.family_test(x, **TEST, rng=seed).statistic for seed in (0, 1))
    assert first[0] == second[0]  # which has no ties
    assert np.mean(first != second) > 0.99
    assert_array_equal(ior.family_test(8 * x[::-1, ::-1], **TEST, rng=0).statistic, first[::-1])
    assert ior.family_test(x[:, 7], **TEST, rng=0).statistic == first[7]


@pytest.mark.extra
def test_counts_and_stopping_early_leave_the_draws_as_they_are(rng):
    x = np.ceil(20 * rng.exponential(size=N))
    event = rng.random(N) < 0.8
    (ages, events), counts = np.unique([x, event], axis=1, return_counts=True)
    written_out = ior.family_test(x, event=event, **TEST, rng=0)
    counted = ior.family_test(ages, event=events, counts=counts, stop_after=5, **TEST, rng=0)
    assert counted.statistic == written_out.statistic


@pytest.mark.extra
def test_other_statistics_are_spread_evenly_beside_it(rng):
    x = np.ceil(20 * rng.exponential(size=N))
    options = TEST | {"statistic": ("ks", cumulative_ttt, proschan_pyke)}
    found = ior.family_test(x, **options, rng=0)
    even = ior.family_test(ior.spread_ties(x, family="dhr"), **options, rng=1)
    for name in ("ks", "cumulative_ttt"):
        assert found[name].statistic == pytest.approx(even[name].statistic)
    assert found["proschan_pyke"].statistic == ior.family_test(x, **TEST, rng=0).statistic


@pytest.mark.extra
def test_the_core_spreads_a_function_of_the_times(key, rng, either_path):
    life = rng.exponential(size=(400, N))
    x = jnp.asarray(np.ceil(50 * life), jnp.float32)

    def test(x):
        options = {"rounding": "up", "step": 1, "n_resamples": 999}
        return iorjax.family_test(key, x, "ihr", statistic=early_gaps, **options)

    found = test(x)
    assert np.isfinite(found.statistic).all()
    assert abs(np.mean(found.pvalue <= 0.3) - 0.3) < margin(0.3, 400, 999)
    assert_allclose(jax.vmap(test)(x[:3]).statistic, found.statistic[:3], atol=1e-3)


@pytest.mark.parametrize("censoring", [None, *extra(Weibull(2.0))], ids=["complete", "censored"])
@pytest.mark.usual("numpy")
def test_a_study_keeps_the_level(call, censoring):
    options = {"family": "dhr", "step": 0.02, "significance": 0.2, "n_resamples": 600}
    options |= {"statistic": (proschan_pyke, greenwood), "null_resamples": 2000}
    for rate in call("power", Weibull(1.0), 100, censoring=censoring, **options).values():
        assert abs(rate.power - 0.2) < margin(0.2, 600, 2000)


@pytest.mark.extra
def test_a_studys_samples_do_not_depend_on_its_blocks_or_its_other_statistics():
    options = {"family": "dhr", "step": 0.05, "n_resamples": 50, "null_resamples": 99, "rng": 0}
    alone = ior.simulate(Weibull(1.0), 40, statistic=proschan_pyke, batch=7, **options)
    three = (cumulative_ttt, greenwood, proschan_pyke)
    among = ior.simulate(Weibull(1.0), 40, statistic=three, **options)
    assert_array_equal(alone, among["proschan_pyke"])
