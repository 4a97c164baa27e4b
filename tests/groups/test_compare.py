"""Comparing groups, against lifelines, against enumeration and against a known truth."""

import itertools
import pickle
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iorjax
import iorjax.numpy as ior
from benchmarks.groups import UNEQUAL, Design, coverage, draw, rejections, run
from iorjax._groups import hazards
from iorjax._groups.table import Events
from tests.helpers import margin, temporary_bytes

TRIAL = iorjax.datasets.load("gbsg2")
QUARTERS = np.ceil(TRIAL.times / 90)
GRADE = TRIAL.covariates["grade"] - 1
ENTRY = np.where(TRIAL.covariates["nodes"] > 3, np.floor(QUARTERS / 2), 0)
# From lifelines 0.30.3: CoxPHFitter's ratios with their intervals, and the means up to 20.
LIFELINES = {
    "from new": (
        [[2.40769718, 3.16428456], [1.48647877, 1.89510760], [3.89982409, 5.28344499]],
        [17.81057639, 14.83255438, 13.28915030],
    ),
    "late entry": (
        [[2.51405672, 3.25142960], [1.55222126, 1.94749979], [4.07189448, 5.42839312]],
        [17.62973963, 13.79009281, 11.81107468],
    ),
}


def chi_squares(x, groups, event, entry, strata=0):
    """The three weighted statistics, from the textbook's sums over the distinct times."""
    rows = []
    for stratum in np.unique(strata):
        members = [(groups == g) & (strata == stratum) for g in np.unique(groups)]
        survival = 1.0
        for t in np.unique(x[event & (strata == stratum)]):
            n = np.sum(members & (entry < t) & (x >= t), axis=1)
            d = np.sum(members & event & (x == t), axis=1)
            p, tie = n / n.sum(), d.sum() * (n.sum() - d.sum()) / max(n.sum() - 1, 1)
            rows.append((1 - survival, d - d.sum() * p, tie * (np.diag(p) - np.outer(p, p))))
            survival *= 1 - d.sum() / n.sum()
    failed, scores, variances = map(np.array, zip(*rows, strict=True))
    u = failed / (failed.max() or 1)
    sums = [(v @ scores, np.tensordot(v**2, variances, 1)) for v in (u**0, u, 1 - u)]
    return [score @ np.linalg.pinv(variance, 1e-9) @ score for score, variance in sums]


@pytest.mark.parametrize("layer", ["numpy", "core"])
@pytest.mark.parametrize("case", LIFELINES)
@pytest.mark.usual("from new-numpy", "late entry")
def test_three_groups_with_ties_give_the_figures_of_lifelines(key, layer, case):
    entry = ENTRY if case == "late entry" else None
    options = {"event": TRIAL.event, "entry": entry, "up_to": 20, "n_resamples": 99}
    if layer == "core":
        found = iorjax.compare(key, QUARTERS, GRADE, n_groups=3, **options)
    else:
        found = ior.compare(QUARTERS, GRADE, **options)
    ratios, means = LIFELINES[case]
    assert_allclose(np.array(found.hazard_ratio), np.c_[np.ones(3), ratios], rtol=1e-5)
    assert_allclose(found.mean, means, rtol=1e-5)
    expected = chi_squares(QUARTERS, GRADE, TRIAL.event, ENTRY * (entry is not None))
    assert_allclose(
        [found.logrank.statistic, found.maxcombo.statistic], [expected[0], max(expected)], 1e-4
    )
    if entry is None:  # as from lifelines' multivariate_logrank_test
        assert expected[0] == pytest.approx(21.100797315706018)


@pytest.mark.parametrize("strata", [0, 3])
def test_a_long_rounded_sample_gives_what_it_would_unit_by_unit(strata, rng, monkeypatch):
    design = Design((4000, 3000, 2000), UNEQUAL, 0.25, (1.0, 0.2), ratio=2, strata=strata)
    data = draw(design, 1, rng)
    found = run(design, data, np.random.default_rng(0), ior)
    monkeypatch.setattr(Events, "merged", lambda events, _: events)
    monkeypatch.setattr(hazards, "_RUNS", 10**9)
    expected = run(design, data, np.random.default_rng(0), ior)
    assert found.notes == expected.notes
    for name in "logrank", "maxcombo", "hazard_ratio", "mean_difference", "up_to", "start":
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9)


def test_large_ties_give_efrons_ratio(rng):
    groups = np.arange(20_000) % 2
    x = np.ceil(30 * rng.exponential(1 + groups / 20))
    x = np.minimum(x, 150)  # a last tie that nobody survives

    def score(ratio):
        total = groups.sum()
        for t in np.unique(x):
            n, d = (np.bincount(groups[rows], minlength=2) for rows in (x >= t, x == t))
            left = (n - np.outer(np.arange(d.sum()) / d.sum(), d)) * [1, ratio]
            total -= (left[:, 1] / left.sum(axis=1)).sum()
        return total

    found = ior.compare(x, groups, n_resamples=99)
    assert found.hazard_ratio.estimate[1] == pytest.approx(optimize.brentq(score, 0.5, 2), 1e-9)


def test_the_bounds_of_infinite_ratios_do_not_depend_on_the_order_of_the_units():
    x, groups = np.array([2.0, 1, 1, 1, 1, 3]), np.array([0, 1, 1, 2, 2, 2])
    one, other = (
        ior.compare(x[::way], groups[::way], event=x[::way] == 1).hazard_ratio for way in (1, -1)
    )
    assert_allclose(one, other)


def test_small_awkward_samples_give_the_textbooks_statistics(rng):
    for _ in range(25):
        groups = np.r_[0:3, rng.integers(0, 3, 7)]
        entry = rng.integers(0, 4, 10) * (rng.random(10) < 0.4)
        x, event = entry + rng.integers(1, 4, 10), np.r_[True, rng.random(9) < 0.7]
        found = ior.compare(x, groups, event=event, entry=entry, n_resamples=1)
        expected = chi_squares(x, groups, event, entry)
        found = [found.logrank.statistic, found.maxcombo.statistic]
        assert_allclose(found, [expected[0], max(expected)], atol=1e-9)


@pytest.mark.parametrize("x", [[1, 2, 4, 3, 5, 6, 7, 8], [1, 1, 2, 2, 2, 3, 3, 4]])
def test_with_no_censoring_it_is_the_permutation_test(x):
    x, always = np.array(x), np.ones(8, bool)
    splits = [np.isin(np.arange(8), first) for first in itertools.combinations(range(8), 3)]
    values = np.array([chi_squares(x, split, always, 0) for split in splits])
    exact = [np.mean(v >= v[0] - 1e-9) for v in (values[:, 0], values.max(axis=1))]
    found = ior.compare(x, splits[0], n_resamples=99_999, rng=0)
    assert_allclose([found.logrank.pvalue, found.maxcombo.pvalue], exact, atol=margin(0.2, 99_999))


def test_the_interval_of_a_complete_samples_mean_is_the_usual_one(rng):
    x = rng.weibull(2, (2, 30))
    found = ior.compare(
        x.ravel(), np.repeat([0, 1], 30), up_to=9, confidence_level=0.9, n_resamples=1
    )
    half = stats.norm.isf(0.05) * np.sqrt(x.var(axis=1).sum() / 30)
    difference = x[1].mean() - x[0].mean()
    assert_allclose(np.array(found.mean_difference)[:, 1], difference + half * np.array([0, -1, 1]))


@pytest.mark.extra
def test_the_level_of_small_groups_with_everything_at_once(rng):
    design = Design((5, 20, 5), UNEQUAL, 0.25, (2.0, 0.2))
    _, *rates = rejections(design, run(design, 3000, rng))
    assert 0.02 < min(rates) <= max(rates) < 0.06 + margin(0.05, 3000)


def test_crossing_curves_are_found_and_warned_of():
    share = (np.arange(100) + 0.5) / 100
    steady = -np.log1p(-share)
    groups = np.repeat(["old", "steep"], 100)
    found = ior.compare(np.r_[steady, 1.08 * steady**0.4], groups, rng=0)
    assert found.maxcombo.pvalue < 0.01 < 0.2 < found.logrank.pvalue
    assert found.crossing.tolist() == [False, True]
    assert "steep crosses that of old" in found.notes[0]
    assert not ior.compare(np.r_[steady, steady / 2], groups, n_resamples=1).notes


def test_the_curves_of_alike_groups_are_seldom_said_to_cross(rng):
    assert run(Design((50, 50)), 100, rng, ior, n_resamples=1).crossing[:, 1].mean() < 0.15


def test_a_group_with_no_failures():
    data = {"x": [1, 2, 3, 9, 9], "event": [1, 1, 1, 0, 0], "counts": [1, 1, 1, 10**8, 2 * 10**8]}
    found = ior.compare(**data, groups=list("aaaab"), rng=0)
    # All three failures fall in a with the chance (1 + 2θ)⁻³, which is 1/27 at θ = 1.
    greatest = (0.025 ** (-1 / 3) - 1) / 2
    assert_allclose(np.array(found.hazard_ratio)[:, 1], [0, 0, greatest], rtol=1e-6)
    assert found.logrank.pvalue == pytest.approx(1 / 27, abs=margin(1 / 27, 9999))
    swapped = ior.compare(**data, groups=list("bbbba"), n_resamples=1)
    assert_allclose(np.array(swapped.hazard_ratio)[:, 1], [np.inf, 1 / greatest, np.inf], rtol=1e-6)
    nothing = ior.compare([5, 5, 7], [0, 1, 1], event=[0, 0, 0])
    assert nothing.logrank == nothing.maxcombo == (0, 1)
    assert_allclose(np.array(nothing.hazard_ratio)[:, 1], [np.nan, 0, np.inf])
    assert nothing.mean_difference.low[1] < 0 < nothing.mean_difference.high[1]


def test_counts_cells_a_start_and_an_origin_together():
    x, event, groups = np.tile([2, 4, 6, 6], 2), np.tile([1, 1, 1, 0], 2), np.repeat([0, 1], 4)
    counts = np.array([4, 3, 2, 11, 1, 2, 6, 11])
    data = {"event": event, "counts": counts, "rng": 0, "n_resamples": 999}
    exact = ior.compare(x, groups, **data)
    repeated = [np.repeat(column, counts) for column in (x, groups, event)]
    assert (
        ior.compare(*repeated[:2], event=repeated[2], rng=0, n_resamples=999).maxcombo
        == exact.maxcombo
    )
    for cells in ({"after": x - 2}, {"rounding": "up", "step": 2}):
        found = ior.compare(x, groups, **data, **cells)
        assert found.logrank == exact.logrank
        assert_allclose(found.mean, exact.mean - 9 / 20)  # each failure is half a cell earlier
    later = ior.compare(x + 7, groups, **data, after=x + 5, origin=7, start=9, up_to=12)
    assert (later.start, later.n.tolist()) == (9, [16, 19])
    assert_allclose(later.mean, [12 - (3 * 2 + 2 / 4) / 16, 12 - (2 * 2 + 6 / 4) / 19])


def test_labels_missing_values_and_batches():
    frame = pd.DataFrame({"t": [1, 2, 3, 5, 4, 6, 7, 8, 9], "g": [*"bbbbaaaa", None]})
    found = ior.compare(frame.t, frame.g[::-1], nan_policy="omit", rng=0)
    assert (found.groups.tolist(), found.mean_difference.estimate[1]) == (["a", "b"], -3.5)
    assert np.isnan(ior.compare(frame.t, frame.g).logrank.pvalue)
    batch = ior.compare([frame.t[:8], 2 * frame.t[:8]], frame.g[:8].tolist(), axis=1, rng=0)
    assert_allclose(batch.mean, np.outer([1, 2], found.mean))
    assert (batch.maxcombo.pvalue == found.maxcombo.pvalue).all()
    assert repr(pickle.loads(pickle.dumps(found))).startswith("Comparison with group a")
    assert b"iorjax._" not in pickle.dumps(found)


def test_the_callers_labels_are_left_alone_and_keep_their_order():
    x = np.arange(1.0, 8)
    masked = np.ma.array([0, 0, 0, 1, 1, 1, np.nan], mask=np.arange(7) == 0)
    assert ior.compare(x, masked, nan_policy="omit", n_resamples=1).n.tolist() == [2, 3]
    assert masked.mask.tolist() == [True] + [False] * 6
    doses = pd.Categorical([*["low"] * 3, *["high"] * 3, None], ["none", "low", "high"])
    for labels in (doses, pd.Series(doses), pd.CategoricalIndex(doses)):
        found = ior.compare(x, labels, nan_policy="omit", n_resamples=1)
        assert (found.groups.tolist(), found.mean.tolist()) == (["low", "high"], [2, 5])


def test_one_stray_unit_hides_no_difference(rng):
    design = Design((100, 100, 1), ratio=2)
    _, *powers = rejections(design, run(design, 200, rng, ior))
    assert min(powers) > 0.95
    design = Design((30, 30, 1))
    _, *levels = rejections(design, run(design, 600, rng, ior))
    assert_allclose(levels, 0.05, atol=margin(0.05, 600))


def test_a_group_that_has_all_failed_does_not_stop_the_means():
    x = [800, 1500, 2600, 4100, 6000, 90, 210, 330, 480, 690, 1, 2, 2.5, 3, 4]
    found = ior.compare(x, np.repeat([0, 1, 2], 5), n_resamples=1)
    assert_allclose([found.up_to, *found.mean], [6000, 3000, 360, 2.5])
    # The last of these five stands for four units, so its curve's fall to 0 means little.
    event = [1] * 11 + [0, 0, 0, 1]
    assert ior.compare(x, np.repeat([0, 1, 2], 5), event=event, n_resamples=1).up_to == 4


@pytest.mark.parametrize(("entry", "age", "failed"), [(0, 0.02, False), (2, 2.1, True)])
def test_one_stray_unit_does_not_decide_the_ages_of_the_means(entry, age, failed, rng):
    x, groups = rng.exponential(size=200), np.arange(200) % 2
    more = {"event": np.r_[x > 0, failed], "entry": np.r_[0 * x, entry], "n_resamples": 1}
    found = ior.compare(np.r_[x, age], np.r_[groups, 2], **more)
    assert_allclose(found.mean, [x[::2].mean(), x[1::2].mean(), np.nan])
    assert "no mean life for 2" in found.notes[0]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_time_does_not_matter(scale, rng):
    x, groups = rng.exponential(size=60), np.arange(60) % 2
    found, expected = (ior.compare(x * k, groups, n_resamples=1) for k in (scale, 1))
    assert_allclose(np.array(found.mean_difference) / scale, expected.mean_difference)


def test_the_intervals_of_tiny_groups_are_wide_but_possible(rng):
    x = np.r_[rng.uniform(0, 200, 30), 20, 77]
    found = ior.compare(x, [0] * 30 + [1, 2], event=x != 20, up_to=20, n_resamples=1)
    assert -20 <= found.mean_difference.low.min() < found.mean_difference.high.max() <= 20
    found = ior.compare(x[:31], [0] * 30 + [1], up_to=150, n_resamples=1)
    assert np.array(found.mean_difference)[1:, 1].tolist() == [-150, 150]
    assert not found.crossing.any()
    for sizes in [(5, 5), (50, 3)]:
        design = Design(sizes)
        assert coverage(design, run(design, 300, rng, ior))[1] > 0.95 - margin(0.05, 300)


def test_with_late_entry_the_means_start_once_enough_are_at_risk():
    entry = np.r_[np.tile([10, 11, 12], 10), 1, 1, 1, 1]
    x = np.r_[np.tile(np.arange(14, 29), 2), 2, 20, 21, 20]
    groups = np.r_[np.repeat([0, 1], 15), 0, 0, 1, 1]
    found = ior.compare(x, groups, entry=entry, n_resamples=1)
    assert found.start == 11
    assert_allclose(found.mean, [x[(groups == g) & (x > 2)].mean() for g in (0, 1)])
    assert found.n_failures.tolist() == [17, 17]  # the tests still have them all
    # From a start that is asked for, a curve ends where nobody is at risk.
    x[-3] = 3
    assert ior.compare(x, groups, entry=entry, start=1, n_resamples=1).up_to == 3


def test_many_groups_need_little_memory(rng):
    x, groups = rng.exponential(size=20_000), np.arange(20_000) % 50
    tracemalloc.start()
    ior.compare(x, groups, n_resamples=1, event=x < 0.5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 40 * 8 * 50 * np.sum(x < 0.5)  # and not 50 such tables, one for each group


@pytest.mark.extra
def test_the_core_needs_little_memory_for_many_groups(key):
    def compare(x, groups, event):
        return iorjax.compare(key, x, groups, n_groups=50, event=event)

    shapes = (jax.ShapeDtypeStruct((10**5,), kind) for kind in ("float32", "int32", "bool"))
    assert temporary_bytes(compare, *shapes) < 400e6


def test_refusals_name_the_cause(key):
    x = np.array([2.0, 3, 4, 5])
    for options, cause in [
        ({"groups": list("aaaa")}, "only one group, a,"),
        ({"groups": list("aabb"), "counts": [1, 1, 0, 0]}, "only one group, a,"),
        ({"groups": list("aabb"), "after": x - 2}, "overlap, such as 0 to 2 and 1 to 3"),
        ({"groups": list("aabb"), "event": [1, 0, 1, 1], "up_to": 4}, "group a was watched"),
        ({"groups": list("aab")}, "groups has shape"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ior.compare(x, **options)
    with pytest.raises(ValueError, match="one group"):
        iorjax.compare(key, x, np.zeros(4))
    with pytest.raises(ValueError, match="raise n_groups"):
        iorjax.compare(key, x, np.array([0, 1, 2, 2]))


@pytest.mark.extra
def test_the_core_under_jit_and_vmap(key, rng, either_path):
    x = np.float32(np.ceil(5 * rng.exponential(size=(5, 30))))
    groups, event, after = np.tile(np.arange(30) % 2, (5, 1)), rng.random(x.shape) < 0.8, x - 1
    x[1, 0], groups[2], groups[3, 0], after[4] = -1, 1, 2, np.maximum(x[4] - 2, 0)

    def one(x, groups, event, after):
        return iorjax.compare(key, x, groups, event=event, after=after)

    found = jax.jit(jax.vmap(one))(x, groups, event, after)
    expected = ior.compare(x[0], groups[0], event=event[0], after=after[0], rng=0)
    for name in ("hazard_ratio", "mean_difference"):
        assert_allclose(np.array(getattr(found, name))[:, 0], getattr(expected, name), atol=1e-5)
    assert found.maxcombo.pvalue[0] == pytest.approx(
        expected.maxcombo.pvalue, abs=margin(0.5, 9999, 9999)
    )
    assert all(np.isnan(a[1:]).all() for a in jax.tree.leaves(found._replace(crossing=None)))
