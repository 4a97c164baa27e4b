"""Comparing groups whose ages are rounded, against a known truth and a general optimiser."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import iorjax
import iorjax.numpy as ior
from benchmarks.groups import (
    ROUNDINGS,
    WIDE,
    Design,
    coarse,
    coverage,
    coverage_in,
    rejections,
    run,
)
from iorjax._groups import readings
from iorjax._samples.sample import Ties
from tests.helpers import margin

UNEQUAL = coarse((2000, 2000), (0.0, 1.0))


def named(design):
    return "-".join([*design.rounded, design.told])


@pytest.mark.parametrize("design", UNEQUAL, ids=named)
@pytest.mark.usual("up-up-nothing", "down-down-both", "up-exact-after", "nearest-exact-nothing")
def test_a_group_that_loses_units_does_not_seem_to_differ(design, rng):
    found = run(design, 20, rng, ior)
    # The usual rule rejects nearly all, and a right one has a chance of 0.0003 of rejecting six.
    assert max(rejections(design, found)[1:]) < 6 / 20
    assert min(coverage(design, found)) > 14 / 20


@pytest.mark.parametrize("ageing", [0.5, 1, 3])
def test_exact_ages_of_leaving_settle_it(ageing, rng):
    design = Design(
        (10**5,) * 2, (0, 1), 0.25, ageing=ageing, rounded=("up", "exact"), told="after"
    )
    found = run(design, 1, rng, ior, n_resamples=1)
    _, low, high = np.log(np.array(found.hazard_ratio)[:, 0, 1])
    assert high - low < 0.03  # where a whole cell or none would be off by 0.12
    assert abs(high + low) < 2 * (high - low)
    assert found.maxcombo.statistic < 16


def test_groups_that_are_censored_alike_lose_little(rng):
    design = Design((200, 200), (1.0,), 0.25, ratio=1.6, told="both")
    assert rejections(design, run(design, 100, rng, ior))[1] > 0.92 - margin(0.92, 100)


@pytest.mark.parametrize("told", ["nothing", "after"])
@pytest.mark.parametrize(("ratio", "ageing"), [(2, 1), (4, 1), (2, 4), (2, 0.5)])
@pytest.mark.usual("2-1")
def test_the_intervals_cover_at_common_inspections(told, ratio, ageing, rng):
    design = Design((500, 500), step=1.0, ratio=ratio, ageing=ageing, told=told)
    found = run(design, 100, rng, ior, n_resamples=1)
    assert min(coverage(design, found)) > 0.95 - margin(0.05, 100)
    if ageing < 4:  # whose lives all end in two cells, and so may differ by next to nothing
        assert np.all(found.mean_difference.high[:, 1] < 0)


@pytest.mark.parametrize("design", WIDE, ids=str)
def test_the_intervals_cover_though_a_cell_takes_most_of_a_group(design, rng):
    assert min(coverage_in(design, 10, rng, ior)) >= 0.7  # which fails one time in 1000 at 0.95


def test_a_cell_that_takes_every_unit_says_nothing_of_the_means():
    data = {"x": [3, 3], "groups": [0, 1], "counts": [200, 200], "after": [0, 0]}
    found = ior.compare(**data, n_resamples=1)
    assert_allclose(np.array(found.mean_difference)[:, 1], [0, -3, 3])


def test_means_that_stop_inside_the_first_cell_allow_for_any_place_of_its_failures():
    data = {"x": [10] * 4, "event": [1, 0] * 2, "groups": [0, 0, 1, 1], "after": [0] * 4}
    counts = 10**4 * np.array([1, 9, 2, 8])
    _, low, high = ior.compare(**data, counts=counts, up_to=1, n_resamples=1).mean_difference
    assert -0.22 < low[1] < -0.2  # the second group's failures come at once, the first's late
    assert 0.1 < high[1] < 0.12


def test_a_group_that_ends_at_the_first_inspection_may_have_left_before_it(rng):
    found = run(Design((300, 300), (0, 3), 2.0, told="after"), 1, rng, ior)
    assert found.maxcombo.pvalue > 0.05
    assert found.hazard_ratio.low[0, 1] < 1 < found.hazard_ratio.high[0, 1]


def test_an_accidental_tie_in_a_long_sample_needs_no_other_reading(rng, monkeypatch):
    x, groups, event = rng.exponential(size=30_000), np.arange(30_000) % 2, rng.random(30_000) < 0.9
    x[1], event[:2] = x[0], True
    assert not readings.may_be_coarse(x, event, Ties())
    found = ior.compare(x, groups, event=event, rng=0)
    monkeypatch.setattr(readings, "_ACCIDENT", np.inf)
    assert readings.may_be_coarse(x, event, Ties())
    expected = ior.compare(x, groups, event=event, rng=0)
    for name in ("maxcombo", "hazard_ratio", "mean_difference"):
        assert_allclose(getattr(found, name), getattr(expected, name))


def test_the_ratio_of_grouped_times_is_the_binomial_regressions():
    failed = np.array([[6321, 2325, 855], [8647, 1170, 158], [3935, 2387, 1447]])
    survived = 10_000 - failed.cumsum(axis=1)

    def loss(parameters):
        hazard = np.exp(np.r_[0, parameters[:2]][:, None] + parameters[2:])
        return np.sum(survived * hazard - failed * np.log(-np.expm1(-hazard))) / 1e4

    best = optimize.minimize(loss, np.zeros(5), tol=1e-9).x
    counts = np.c_[failed, survived[:, -1]].ravel()
    data = {"x": np.tile([1, 2, 3, 3], 3), "event": np.tile([1, 1, 1, 0], 3), "counts": counts}
    found = ior.compare(**data, groups=np.repeat([0, 1, 2], 4), n_resamples=1)
    assert_allclose(found.hazard_ratio.estimate[1:], np.exp(best[:2]), rtol=3e-4)
    assert_allclose(found.hazard_ratio.estimate[1:], [2, 0.5], rtol=1e-3)
    assert "the hazard ratios" in found.notes[0]


def test_a_group_that_all_fails_at_the_first_inspection_has_no_upper_bound():
    data = {"x": [1, 2, 2, 1], "event": [1, 1, 0, 1], "counts": [30, 20, 50, 100]}
    _, low, high = ior.compare(**data, groups=[0, 0, 0, 1], n_resamples=1).hazard_ratio
    assert (low[1] > 5, high[1]) == (True, np.inf)


def test_a_test_that_ends_inside_a_cell_for_one_group_only():
    # A tenth fail in each month. The second group stops after 2.5, which is rounded up.
    counts = [1000, 900, 810, 729, 6561, 1000, 900, 416, 7684]
    data = {"x": [1, 2, 3, 4, 4, 1, 2, 3, 3], "event": [1, 1, 1, 1, 0, 1, 1, 1, 0]}
    data |= {"groups": [0] * 5 + [1] * 4, "counts": counts, "n_resamples": 19}
    for told in ({}, {"rounding": "up", "step": 1}):
        found = ior.compare(**data, **told)
        assert found.logrank.statistic < 1e-6
        assert_allclose(np.array(found.hazard_ratio)[:, 1], [1, 0.938, 1.066], atol=1e-3)
    taken_at_its_word = ior.compare(**data, rounding="up", step=1, exact_censoring=True)
    assert taken_at_its_word.logrank.statistic > 30


@pytest.mark.parametrize("rounded", [np.floor, np.ceil, np.asarray])
def test_rounded_entries_invent_no_difference(rounded, rng):
    groups = np.repeat([0, 1], 20_000)
    entry = 4 * rng.random(len(groups)) * groups * (rng.random(len(groups)) < 0.9)
    x = np.ceil(entry + 4 * rng.exponential(size=len(groups)))
    found = ior.compare(x, groups, entry=rounded(entry), n_resamples=1)
    assert found.maxcombo.statistic < 12
    assert found.hazard_ratio.low[1] < 1.02
    assert found.hazard_ratio.high[1] > 0.98


@pytest.mark.parametrize("told", [{}, {"rounding": "up", "step": 0.5}])
def test_units_that_drop_out_in_the_last_cell_invent_no_difference(told, rng):
    groups = np.repeat([0, 1], 20_000)
    life, leaves = rng.exponential(size=(2, len(groups)))
    leaves = np.where(groups, np.minimum(leaves, 1), 1)
    x = np.ceil(2 * np.minimum(life, leaves)) / 2
    assert ior.compare(x, groups, event=life < leaves, n_resamples=1, **told).maxcombo[0] < 9


def test_entries_that_are_rounded_down_to_the_opening_invent_no_difference(rng):
    groups = np.repeat([0, 1], 20_000)
    entry = groups * rng.uniform(0, 4, len(groups))
    x = np.floor(entry + 4 * rng.exponential(size=len(groups)))
    found = ior.compare(x, groups, entry=np.floor(entry), rounding="down", step=1, n_resamples=1)
    assert found.maxcombo.statistic < 9
    assert found.mean_difference.low[1] < 0 < found.mean_difference.high[1]


@pytest.mark.parametrize(("rounding", "end", "up_to"), [("down", 1.3, 1), ("up", 0.55, 1)])
def test_the_means_do_not_take_a_group_to_be_there_after_its_end(rounding, end, up_to, rng):
    groups = np.repeat([0, 1], 20_000)
    life, ends = rng.exponential(size=len(groups)), np.where(groups, 3, end)
    x = ROUNDINGS[rounding](2 * np.minimum(life, ends)) / 2
    found = ior.compare(x, groups, event=life < ends, rounding=rounding, step=0.5, n_resamples=1)
    assert found.up_to == pytest.approx(up_to)
    assert found.mean_difference.low[1] < 0 < found.mean_difference.high[1]


def test_a_group_that_ends_at_the_first_record_is_told_what_settles_it():
    data = {"x": [6, 6, 6, 12, 12], "event": [1, 0, 1, 1, 0], "counts": [50, 450, 200, 120, 180]}
    data |= {"groups": [0, 0, 1, 1, 1], "n_resamples": 99, "rng": 0}
    assert "give rounding or after" in ior.compare(**data).notes[0]
    found = ior.compare(**data, rounding="up", exact_censoring=True)
    assert found.maxcombo.pvalue == 0.01
    assert found.hazard_ratio.estimate[1] == pytest.approx(np.log(0.6) / np.log(0.9), rel=0.01)


@pytest.mark.parametrize("finer", [1e-9, 0.125])
def test_groups_that_are_rounded_to_different_steps_are_refused(finer, rng):
    groups = np.repeat([0, 1], 500)
    steps = np.where(groups, 0.25, finer)
    with pytest.raises(ValueError, match="group 1 in coarser steps"):
        ior.compare(steps * np.ceil(rng.exponential(size=1000) / steps), groups, n_resamples=1)


def test_entries_at_age_zero_change_nothing_though_failures_are_rounded_to_it(rng):
    groups = np.arange(60) % 2
    x = np.floor(rng.exponential(size=60) * (1 + groups))
    late, plain = (ior.compare(x, groups, rng=0, entry=entry) for entry in (0 * x, None))
    for name in ("logrank", "maxcombo", "hazard_ratio", "mean_difference"):
        assert_allclose(getattr(late, name), getattr(plain, name))


@pytest.mark.extra
@pytest.mark.parametrize("told", [{}, {"rounding": "down", "step": 0.25}], ids=["nothing", "both"])
def test_the_core_reads_coarse_records_as_the_numpy_layer_does(told, key, rng):
    groups = np.arange(600) % 3
    life, leaves = rng.exponential(size=(2, 4, 600)) / [[1 + groups], [0.01 + groups**2]]
    event = life < leaves
    x = np.where(event, np.floor(4 * life) / 4, leaves)
    x[:2] = np.floor(4 * x[:2]) / 4
    found = iorjax.compare(key, np.float32(x), groups, n_groups=3, event=event, **told)
    expected = ior.compare(x, groups, event=event, axis=1, rng=0, n_resamples=1, **told)
    assert any("too coarse" in note for note in expected.notes)
    for name in ("hazard_ratio", "mean_difference", "mean", "up_to"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-3, atol=1e-5)
    assert_allclose(found.maxcombo.statistic, expected.maxcombo.statistic, rtol=1e-3, atol=1e-3)


@pytest.mark.extra
def test_the_means_have_derivatives(key):
    def gain(x):
        return iorjax.compare(key, x, np.arange(6) % 2, n_resamples=1).mean_difference.estimate[1]

    slopes = jax.grad(gain)(np.float32([1, 2, 3, 5, 8, 13]))
    assert_allclose(slopes, np.tile([-1 / 3, 1 / 3], 3), atol=1e-6)
