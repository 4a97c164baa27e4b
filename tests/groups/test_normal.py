"""The null that takes many failures in one stage, against the one that draws each."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iorjax
import iorjax.numpy as ior
from benchmarks.groups import Design, draw, groups_of, tails
from iorjax._groups import comparison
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


@pytest.mark.parametrize("case", ["a tiny group", "two pairs of groups that hardly meet"])
def test_a_score_of_few_failures_keeps_the_exact_null(case, rng, monkeypatch):
    if case == "a tiny group":
        data = one_sample(Design((5000, 5000, 3)), rng)
    else:
        data = one_sample(Design((4000,) * 4), rng)
        data["strata"] = data["groups"] // 2
        data["strata"][:3] = 1
    found = ior.compare(**data, rng=0, n_resamples=999)
    monkeypatch.setattr(comparison, "FEW_FAILURES", np.inf)
    assert_allclose(pvalues(found), pvalues(ior.compare(**data, rng=0, n_resamples=999)))


@pytest.mark.extra
def test_the_core_chooses_the_null_for_each_sample(key, rng):
    x = np.float32(rng.exponential(size=4000))
    groups = np.stack([np.arange(4000) % 2, np.arange(4000) < 3]).astype(int)
    found = jax.jit(jax.vmap(lambda groups: iorjax.compare(key, x, groups)))(groups)
    expected = ior.compare([x, x], groups, axis=1, rng=0)
    assert_allclose(pvalues(found), pvalues(expected), atol=margin(0.5, 9999, 9999))
