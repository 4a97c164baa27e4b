"""The nulls that take many failures in stages or all at once, against the one that draws each."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iorjax
import iorjax.numpy as ior
from benchmarks.groups import Design, draw, groups_of, in_stages, nulls_of, tails
from iorjax._groups import comparison
from iorjax._groups.null import stages
from tests.helpers import margin


def pvalues(found):
    return np.array([found.logrank.pvalue, found.maxcombo.pvalue])


def one_sample(design, rng):
    data = {name: column[0] for name, column in draw(design, 1, rng).items()}
    return data | {"groups": groups_of(design)}


def test_the_exact_null_passes_its_points_as_often_as_it_says(rng):
    found = tails(Design((2000, 2200), (0.1, 0.2)), 40_000, rng)
    for level, shares in zip([0.05, 0.01], found.T, strict=False):
        assert_allclose(shares, level, atol=margin(level, 40_000, 400_000))


def test_the_log_rank_of_three_large_groups_has_the_chi_square_law(rng):
    found = ior.compare(**one_sample(Design((9000,) * 3, (0.3,)), rng), n_resamples=10**6, rng=0)
    expected = stats.chi2(2).sf(found.logrank.statistic)
    assert found.logrank.pvalue == pytest.approx(expected, abs=margin(0.5, 10**6))


def test_the_exact_null_passes_the_points_of_the_staged_one_as_often(rng):
    found = tails(Design((5500, 5), (0.3, 1.0), 0.01, (0.0, 2.0)), 20_000, rng)
    for level, shares in zip([0.05, 0.01], found.T, strict=False):
        assert_allclose(shares, level, atol=margin(level, 20_000, 40_000))


@pytest.mark.parametrize("rank", [2, 300, 49_000])
def test_one_unit_among_many_gets_the_p_value_of_its_rank(rank):
    """Its rank is uniform, and gives the log-rank statistic in closed form."""
    n = 50_000
    share = 1 / np.arange(n, 0, -1)
    statistics = (1 - share.cumsum()) ** 2 / (share * (1 - share)).cumsum()
    expected = np.mean(statistics >= statistics[rank])
    found = ior.compare(np.arange(n) + 1.0, np.arange(n) == rank, n_resamples=200_000, rng=0)
    assert found.logrank.pvalue == pytest.approx(expected, abs=margin(expected, 200_000) + 5e-6)


def test_stages_count_the_chance_that_a_small_group_has_no_failure(rng):
    data = one_sample(Design((90_000, 60), (20.0,)), rng)
    data["event"] &= data["groups"] == 0
    nulls = nulls_of(**data, rng=0)
    jobs = in_stages(nulls), nulls.singly()
    staged, exact = (nulls.draws.scheduler.run(job, 9999, "") / 9999 for job in jobs)
    assert_allclose(staged, exact, atol=margin(0.15, 9999, 9999))


def test_a_stage_shares_its_failures_by_the_hypergeometric_law():
    rare = [(3, 500, 9000), (5, 10, 20), (8997, 500, 9000), (4, 8000, 9000), (1, 1, 1), (0, 0, 0)]
    common = [(8, 10, 20), (40, 900, 9000), (5000, 8000, 9000), (600_000, 40_000, 10**6)]
    uniform = (np.arange(20_000, dtype=np.float32) + 0.5) / 20_000
    found = jax.jit(stages.hypergeometric)(uniform[None], *np.int32(rare + common).T[..., None])
    for case, counts in zip(rare + common, np.asarray(found), strict=True):
        size, failures, units = case
        values, times = np.unique(counts, return_counts=True)
        expected = stats.hypergeom(max(units, 1), size, failures).cdf(values)
        assert_allclose(times.cumsum() / 20_000, expected, atol=1e-4 if case in rare else 5e-3)


def test_large_groups_that_hardly_meet_are_not_normal(rng):
    data = one_sample(Design((4000,) * 4), rng)
    data["strata"] = data["groups"] // 2
    data["strata"][:3] = 1
    nulls = nulls_of(**data, rng=0)
    assert not comparison.is_normal(nulls.covariance)
    jobs = in_stages(nulls), nulls.singly()
    staged, exact = (nulls.draws.scheduler.run(job, 1999, "") / 1999 for job in jobs)
    assert_allclose(staged, exact, atol=margin(0.5, 1999, 1999))


@pytest.mark.parametrize("design", [Design((2000, 2000, 3)), Design((2500, 3000), strata=2500)])
def test_few_failures_or_small_strata_keep_the_exact_null(design, rng, monkeypatch):
    data = one_sample(design, rng)
    data["groups"][:3] = 2
    found = ior.compare(**data, rng=0, n_resamples=999)
    monkeypatch.setattr(comparison.NullJobs, "reaching", reaching_singly)
    assert_allclose(pvalues(found), pvalues(ior.compare(**data, rng=0, n_resamples=999)))


def reaching_singly(nulls):
    return nulls.draws.scheduler.run(nulls.singly(), nulls.draws.n_resamples, "")


@pytest.mark.extra
def test_the_core_chooses_the_null_for_each_sample(key, rng, either_path):
    x = np.float32(rng.exponential(size=5000))
    groups = np.stack([np.arange(5000) % 2, np.arange(5000) < 3]).astype(int)
    found = jax.jit(jax.vmap(lambda groups: iorjax.compare(key, x, groups)))(groups)
    expected = ior.compare([x, x], groups, axis=1, rng=0)
    assert_allclose(pvalues(found), pvalues(expected), atol=margin(0.5, 9999, 9999))
