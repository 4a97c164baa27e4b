"""Comparing groups within strata, against statsmodels, enumeration and a known truth."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

import iorjax
import iorjax.numpy as ior
from benchmarks.groups import Design, coverage, draw, rejections, run
from tests.groups.test_compare import GRADE, TRIAL, chi_squares
from tests.helpers import margin

NODES = np.digitize(TRIAL.covariates["nodes"], [4, 10])


def figures(found):
    names = "hazard_ratio", "mean_difference", "mean", "up_to", "start"
    parts = found.logrank[0], found.maxcombo[0], *(getattr(found, name) for name in names)
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("late", [False, True])
def test_three_groups_with_ties_give_the_figures_of_statsmodels(late):
    weeks = np.ceil(TRIAL.times / 7)
    entry = np.where(TRIAL.covariates["age"] > 55, weeks // 2 + 0.5, 0) if late else None
    data = {"strata": NODES, "entry": entry}
    found = ior.compare(weeks, GRADE, event=TRIAL.event, n_resamples=1, **data)
    model = PHReg(weeks, np.eye(3)[GRADE.astype(int), 1:], TRIAL.event, ties="efron", **data).fit()
    expected = np.exp([model.params, *model.conf_int().T])
    assert_allclose(np.array(found.hazard_ratio)[:, 1:], expected, rtol=1e-6)
    if not late:  # which its test cannot take together with strata
        statistic, _ = survdiff(weeks, TRIAL.event * 1, GRADE, strata=NODES)
        assert found.logrank.statistic == pytest.approx(statistic)


def test_small_awkward_samples_give_the_textbooks_statistics(rng):
    for _ in range(25):
        groups, strata = np.r_[0:3, rng.integers(0, 3, 9)], np.r_[0, 0, rng.integers(0, 4, 10)]
        entry = rng.integers(0, 4, 12) * (rng.random(12) < 0.4)
        x, event = entry + rng.integers(1, 4, 12), np.r_[True, rng.random(11) < 0.7]
        found = ior.compare(x, groups, event=event, entry=entry, strata=strata, n_resamples=1)
        expected = chi_squares(x, groups, event, entry, strata)
        found = [found.logrank.statistic, found.maxcombo.statistic]
        assert_allclose(found, [expected[0], max(expected)], atol=1e-9)


def test_with_no_censoring_it_is_the_permutation_test_within_strata():
    x, strata = np.array([1, 3, 2, 4, 5, 2, 5, 6, 6, 9]), np.repeat([0, 1], 5)
    ways = itertools.product(itertools.combinations(range(5), 2), range(5, 10))
    splits = [np.isin(np.arange(10), [*first, second]) for first, second in ways]
    values = np.array([chi_squares(x, split, x > 0, 0, strata) for split in splits])
    exact = [np.mean(v >= v[0] - 1e-9) for v in (values[:, 0], values.max(axis=1))]
    found = ior.compare(x, splits[0], strata=strata, n_resamples=99_999, rng=0)
    assert_allclose([found.logrank.pvalue, found.maxcombo.pvalue], exact, atol=margin(0.2, 99_999))


def test_matched_pairs_get_the_sign_test_and_the_paired_interval(rng):
    x = rng.exponential(size=(2, 300)) * rng.uniform(0.1, 3, 300) * [[1], [1.2]]
    groups, pairs = np.indices(x.shape).reshape(2, -1)
    found = ior.compare(x.ravel(), groups, strata=pairs, rng=0)
    sooner = np.sum(x[1] < x[0])
    exact = stats.binomtest(sooner, 300).pvalue
    assert found.logrank.pvalue == pytest.approx(exact, abs=margin(0.5, 9999))
    assert found.hazard_ratio.estimate[1] == pytest.approx(sooner / (300 - sooner))
    gaps = x[1] - x[0]
    expected = gaps.mean() + stats.norm.isf(0.025) * stats.sem(gaps) * np.array([0, -1, 1])
    assert_allclose(np.array(found.mean_difference)[:, 1], expected, atol=2e-3 * gaps.std())
    assert (found.n_strata, found.notes) == (300, ())


def test_simpsons_paradox(rng):
    # The new design lasts longer in either place, but mostly runs in the hot one.
    sizes, lives = np.array([[100, 900], [900, 300]]), np.array([[1, 10], [1.5, 15]])
    cells = [life * rng.exponential(size=n) for life, n in zip(lives.flat, sizes.flat, strict=True)]
    design, place = (np.repeat(a, sizes.flat) for a in np.indices((2, 2)).reshape(2, -1))
    data = {"x": np.concatenate(cells), "groups": design, "n_resamples": 1}
    blind, found = ior.compare(**data), ior.compare(**data, strata=place)
    assert blind.mean_difference.high[1] < 0 < found.mean_difference.low[1]
    assert found.hazard_ratio.low[1] < 2 / 3 < found.hazard_ratio.high[1] < 1
    assert blind.hazard_ratio.low[1] > 1
    shares = sizes.sum(axis=0) / sizes.sum()
    means, errors = (np.reshape([f(cell) for cell in cells], (2, 2)) for f in (np.mean, stats.sem))
    assert_allclose(found.mean, means @ shares)
    half = np.diff(np.array(found.mean_difference)[1:, 1]) / 2
    assert_allclose(half, 1.96 * np.sqrt(np.sum(errors**2 @ shares**2)), rtol=5e-3)


def test_a_mean_is_the_average_of_those_in_the_strata():
    entry = np.where(TRIAL.covariates["age"] > 55, TRIAL.times // 3, 0)
    columns = {"x": TRIAL.times, "groups": TRIAL.covariates["hormones"], "event": TRIAL.event}
    columns["entry"] = entry
    options = {"start": 200, "up_to": 1500, "n_resamples": 1}
    found = ior.compare(**columns, strata=NODES, **options)
    each = [
        ior.compare(**{name: a[s == NODES] for name, a in columns.items()}, **options)
        for s in range(3)
    ]
    sizes = [one.n.sum() for one in each]
    assert_allclose(found.mean, np.average([one.mean for one in each], axis=0, weights=sizes))


def test_one_stratum_changes_nothing():
    data = {"x": np.ceil(TRIAL.times / 365), "groups": GRADE, "event": TRIAL.event, "rng": 0}
    data |= {"rounding": "up", "step": 1, "n_resamples": 99}
    found, expected = (ior.compare(**data, strata=strata) for strata in (0 * GRADE, None))
    assert_allclose(figures(found), figures(expected), rtol=1e-3)
    assert found.maxcombo.pvalue == expected.maxcombo.pvalue


def test_a_stratum_with_one_group_counts_for_nothing(rng):
    x, groups, strata = rng.exponential(size=46), np.arange(46) % 2, np.repeat([*"ab"], 23)
    expected = ior.compare(x, groups, strata=strata, n_resamples=1)
    more = {"event": np.r_[x > 0, 1, 0], "strata": [*strata, *"cc"], "n_resamples": 1}
    found = ior.compare(np.r_[x, 0.01, 0.02], np.r_[groups, 1, 1], **more)
    assert_allclose(figures(found), figures(expected))
    assert "Only one group has units in stratum c" in found.notes[0]
    assert "intervals, within strata" in repr(found)


def test_a_mean_that_a_stratum_does_not_allow_is_nan_and_says_why():
    data = {"x": [1, 5, 2, 6, 3, 7, 1, 6, 2, 3], "event": [1] * 9 + [0], "n_resamples": 1}
    data |= {"groups": [*"aabbccaabb"], "strata": ["north"] * 6 + ["south"] * 4}
    found = ior.compare(**data, up_to=3)
    assert_allclose(found.mean, [2, 2.5, np.nan])
    assert np.isnan(np.array(found.mean_difference)[:, 2]).all()
    assert "no mean life for c, which has no unit in stratum south" in found.notes[0]
    found = ior.compare(**data, up_to=4)
    assert_allclose(found.mean, [2.5, np.nan, np.nan])
    assert (
        "b, which was not watched over all the ages that the means cover in stratum south"
        in (found.notes[0])
    )


def test_counts_missing_labels_and_batches():
    frame = pd.DataFrame({"t": [1, 2, 3, 2, 4, 6, 7, 5, 9], "g": [*"abababab", "a"]})
    frame = frame.assign(s=[*"xxxxyyyy", None], n=[3, 1, 2, 2, 1, 4, 2, 1, 1], e=frame.t % 3 > 0)
    options = {"rng": 0, "n_resamples": 99, "nan_policy": "omit"}
    found = ior.compare(
        frame.t, frame.g, event=frame.e, counts=frame.n, strata=frame.s[::-1], **options
    )
    units = frame[:8].loc[frame.index[:8].repeat(frame.n[:8])].reset_index()
    x = np.outer([1, 1, np.nan], units.t)
    options |= {"axis": 1, "nan_policy": "propagate", "event": units.e.tolist()}
    batch = ior.compare(x, units.g.tolist(), strata=units.s.tolist(), **options)
    assert batch.maxcombo.pvalue[1] == found.maxcombo.pvalue
    assert_allclose(np.array(batch.mean_difference)[:, 1], found.mean_difference)
    assert np.isnan(batch.mean[2]).all()


def test_refusals_name_the_cause(rng):
    strata, groups = np.repeat([*"ab"], 500), np.arange(1000) % 2
    x = rng.exponential(size=1000)
    with pytest.raises(ValueError, match="none of the strata has units of two groups"):
        ior.compare(x, groups, strata=groups, n_resamples=1)
    rounded = np.where(strata == "b", np.ceil(4 * x) / 4, x)
    with pytest.raises(ValueError, match="stratum b in coarser steps"):
        ior.compare(rounded, groups, strata=strata, n_resamples=1)


@pytest.mark.parametrize("strata", [3, 1000, 10_000])
@pytest.mark.parametrize(("step", "leaving"), [(0.25, 1), (1, 2)])
def test_units_that_leave_inside_a_cell_invent_no_difference(strata, step, leaving, rng):
    told = {"rounded": ("up", "exact"), "told": "after", "strata": strata}
    design = Design((10_000, 10_000), (0, leaving), step, **told)
    assert run(design, 1, rng, ior, n_resamples=1).maxcombo.statistic < 10


@pytest.mark.parametrize("strata", [3, 25, 250])
def test_the_intervals_cover_at_common_inspections(strata, rng):
    design = Design((250, 250), step=1.0, ratio=2, strata=strata)
    data = draw(design, 60, rng)
    found = run(design, data, rng, ior, n_resamples=1)
    assert min(coverage(design, found, data)) > 0.95 - margin(0.05, 60)


def test_a_few_units_that_leave_at_a_rounded_age_end_the_means_before_its_cell():
    data = {"x": [1, 3, 2, 3, 2, 3, 2], "event": [1, 1, 1, 1, 1, 1, 0], "n_resamples": 1}
    data |= {"groups": [*"aabbaab"], "strata": [*"xxxxyyy"], "rounding": "up", "step": 1}
    assert ior.compare(**data).up_to == 1
    assert ior.compare(**data, exact_censoring=True).up_to == 2


@pytest.mark.extra
def test_the_level_in_many_small_strata_that_are_censored_unequally(rng):
    design = Design((50, 150), (0.1, 1.5), strata=50)
    _, *levels = rejections(design, run(design, 3000, rng))
    assert_allclose(levels, 0.05, atol=margin(0.05, 3000))


@pytest.mark.extra
def test_the_core_under_jit_and_vmap(key, rng, either_path):
    x = np.float32(np.ceil(5 * rng.exponential(size=(4, 60))))
    groups, event = np.arange(60) % 2, rng.random(x.shape) < 0.9
    entry = np.float32(x // 2 * (rng.random(x.shape) < 0.3))
    strata = np.stack([np.arange(60) % 3 * -(10**9), np.arange(60) // 2, 0 * groups, groups])

    def one(x, event, entry, strata):
        return iorjax.compare(key, x, groups, event=event, entry=entry, strata=strata)

    found = jax.jit(jax.vmap(one))(x, event, entry, strata)
    for i in range(3):
        own = jax.tree.map(lambda a, i=i: np.asarray(a[i]), found)
        expected = ior.compare(
            x[i], groups, event=event[i], entry=entry[i], strata=strata[i], rng=0
        )
        assert_allclose(figures(own), figures(expected), rtol=1e-3, atol=1e-4)
        assert_allclose(own.maxcombo.pvalue, expected.maxcombo.pvalue, atol=margin(0.5, 9999, 9999))
    assert all(np.isnan(a[3]).all() for a in jax.tree.leaves(found._replace(crossing=None)))
