"""Rounding and inspections: every function reads the same cells."""

import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iorjax
import iorjax.numpy as ior
from benchmarks.together import Design, draw
from tests.helpers import extra

MONTHLY = {
    "x": np.array([1.0, 2, 3, 4, 5, 6, 6]),
    "event": np.array([1, 1, 1, 1, 1, 1, 0]),
    "counts": np.array([30, 21, 15, 10, 7, 5, 12]),
}
QUICK = {"n_resamples": 199, "rng": 0}


def answers(ages, **data):
    test = ior.ior_test(**data, **QUICK)
    bounds = ior.confidence_band(**data, **QUICK).cdf(ages)
    return np.r_[test.statistic, test.pvalue, ior.fit(**data, method="paper").cdf(ages), *bounds]


@pytest.mark.extra
def test_a_step_inspections_and_scipys_data_say_the_same():
    ages, x = np.arange(1, 13) / 2, MONTHLY["x"].repeat(MONTHLY["counts"])
    expected = answers(ages, **MONTHLY, after=MONTHLY["x"] - 1)
    assert_allclose(answers(ages, **MONTHLY, rounding="up", step=1), expected)
    scipys = stats.CensoredData(left=x[:30], interval=np.c_[x - 1, x][30:88], right=x[88:])
    assert_allclose(answers(ages, x=scipys), expected)
    running = np.r_[x[:88], [np.inf] * 12]
    assert_allclose(answers(ages, x=running, after=np.r_[x[:88] - 1, x[88:]]), expected)
    hours = {"x": x.astype("m8[h]"), "event": running < np.inf, "rounding": "up"}
    estimate = ior.fit(**hours, step=np.timedelta64(1, "h"))
    assert_allclose(estimate.cdf(3600 * ages), expected[2:14])


def test_the_estimate_does_not_lag_behind_rounded_times():
    shares = np.cumsum(MONTHLY["counts"][:6]) / 100
    estimate = ior.fit(**MONTHLY, rounding="up")
    assert_allclose(estimate.ecdf(np.arange(1, 7)), shares)
    assert_allclose(estimate.cdf(np.arange(1, 7)), shares, atol=0.01)
    assert not estimate.notes
    assert_array_equal(pickle.loads(pickle.dumps(estimate)).cdf(1), estimate.cdf(1))
    kept = ior.fit(**MONTHLY)
    assert kept.ecdf(1) == pytest.approx(0.3)
    for curve in (kept, kept.smooth(), pickle.loads(pickle.dumps(kept))):
        with pytest.raises(ValueError, match=r"large ties.*the data have 30%.*rounding="):
            curve.cdf(1)
    assert ior.fit(**MONTHLY, method="paper").cdf(1) < 0.02  # as the paper's is at an atom
    assert "30 of the 88 failures share one time" in kept.notes[0]


@pytest.mark.parametrize("rounding", ["down", *extra("nearest", None)])
@pytest.mark.extra
def test_an_entry_at_zero_changes_nothing(rng, rounding):
    x, ages = np.floor(rng.exponential(4, 100)), np.arange(1.0, 9)
    data = {"x": x, "event": np.ones(100, bool), "rounding": rounding}
    found, expected = (answers(ages, **data, entry=entry) for entry in (0 * x, None))
    if rounding is None:  # fit then takes the times as exact, and leaves the zeros out
        found, expected = (np.delete(a, range(2, 10)) for a in (found, expected))
    assert_allclose(found, expected, atol=1e-6)


def test_a_start_keeps_the_cell_that_it_opens_and_leaves_one_that_it_cuts(rng):
    x, ages = np.floor(rng.exponential(4, 100)), np.arange(1.0, 9)
    data = {"rounding": "down", "step": 1}
    later = x[x >= 2] - 2
    expected = answers(ages, x=later, start=0, **data)
    assert_allclose(answers(ages + 2, x=x, start=2, **data), expected, atol=1e-6)
    assert_allclose(answers(ages + 2, x=x, start=1.3, **data), expected, atol=1e-6)
    moved = ior.fit(x, start=1.3, **data)
    assert moved.start == 2
    assert any("The start was moved to 2" in note for note in moved.notes)


@pytest.mark.parametrize("rounding", ["down", *extra("up", "nearest")])
@pytest.mark.extra
def test_tenths_are_as_good_as_whole_numbers(rounding):
    design = Design(n=100, record=rounding, censoring="at the end", entry="cohorts")
    data = draw(design, 1, np.random.default_rng(1))
    x, entry, event = (data[name][0] for name in ("x", "entry", "event"))
    options, ages = {"event": event, "rounding": rounding}, np.arange(4, 12) + 0.25
    expected = answers(ages, x=4 * x, entry=4 * entry, start=3, step=1, **options)
    tenths = {"x": 4 * x / 10, "entry": 4 * entry / 10, "start": 0.3, "step": 0.1}
    assert_allclose(answers(ages / 10, **tenths, **options), expected, atol=1e-6)


SINGLE_COLUMNS = {
    "Polars": pl.Series,
    "Arrow": pa.array,
    "Arrow in chunks": lambda x: pa.chunked_array([x[:9], x[9:]]),
    "pandas": pd.Series,
    "pandas on Arrow": lambda x: pd.Series(x, dtype="float32[pyarrow]"),
    "pandas, nullable": lambda x: pd.Series(x, dtype="Float32"),
    "pandas, categories": lambda x: pd.Series(x, dtype="category"),
    "a list": list,
}


@pytest.mark.parametrize("column", SINGLE_COLUMNS.values(), ids=SINGLE_COLUMNS)
def test_a_float32_column_of_any_library_keeps_its_tolerance(rng, column):
    x = np.float32(np.ceil(rng.exponential(9, 100)) / 10)
    assert_allclose(ior.spread_ties(column(x), step=0.1), ior.spread_ties(x, step=0.1))
    with pytest.raises(ValueError, match="overlap"):  # as float64, its errors are taken as meant
        ior.spread_ties(np.float64(x), step=0.1)


@pytest.mark.parametrize("rounding", ["up", "down"])
@pytest.mark.extra
def test_float32_or_a_large_origin_makes_no_overlap(rng, rounding):
    x, data = np.ceil(rng.exponential(9, 100)) / 10, {"rounding": rounding, "step": 0.1}
    expected = ior.spread_ties(x, start=0.3, **data)
    assert_allclose(ior.spread_ties(np.float32(x), start=0.3, **data), expected, atol=1e-5)
    moved = ior.fit(x + 1e6, origin=1e6, **data)
    assert_allclose(moved.cdf(1e6 + 1), ior.fit(x, **data).cdf(1), atol=1e-6)
    assert not moved.notes


@pytest.mark.parametrize("rounding", ["up", None])
@pytest.mark.extra
def test_a_rounded_minimum_as_the_origin(rng, rounding):
    x, ages = np.ceil(rng.exponential(4, 2000)) + 10, np.array([11, 12, 13])
    data, truth = {"origin": "min", "rounding": rounding}, -np.expm1((10 - ages) / 4)
    low, high = ior.confidence_band(x, **data, **QUICK).cdf(ages)
    assert ((low < truth) & (truth < high)).all()
    if rounding:
        assert_allclose(ior.fit(x, **data).cdf(ages), truth, atol=0.03)
    with pytest.raises(ValueError, match="smallest value is rounded"):
        ior.confidence_band(x, **data, family="dhr")


@pytest.mark.extra
def test_bounds_hold_at_the_end_however_failures_were_rounded():
    for rounding in ("up", "down", None):
        assert ior.confidence_band(**MONTHLY, rounding=rounding, **QUICK).cdf(6).high < 0.97


@pytest.mark.extra
def test_one_inspection_is_enough():
    data = {"x": [5, 5], "after": [0, 5], "event": [1, 0], "counts": [20, 80]}
    assert ior.fit(**data).cdf(5) == pytest.approx(0.2, abs=0.01)
    assert_allclose(ior.confidence_band(**data, **QUICK).cdf(5), [0.11, 0.32], atol=0.03)


@pytest.mark.extra
def test_a_test_that_ends_inside_a_cell(rng):
    life = rng.exponential(4, 4000)
    x, event = np.where(life < 2.3, np.ceil(life), 2.3), life < 2.3
    data, ages = (
        {"event": event, "rounding": "up", "step": 1, "family": "dhr"},
        np.array([1, 2, 2.3]),
    )
    assert_allclose(ior.fit(x, **data).cdf(ages), -np.expm1(-ages / 4), atol=0.02)
    assert ior.spread_ties(x, **data).max() == 2.3
    assert 0.43 < ior.confidence_band(x, **data, **QUICK).cdf(2.3).high < 0.5


@pytest.mark.parametrize("first", [100, 90])
def test_bounds_hold_at_the_end_of_a_life_test(first):
    data = {"event": [1] * 5 + [0], "counts": [1] * 5 + [995], "rng": 0}
    band = ior.confidence_band([first, 100, 250, 400, 700, 1000], **data)
    assert stats.beta.isf(0.025, 6, 995) < band.cdf(1000).high < 0.014
    assert (band.cdf(1000.001).high, band.hazard(1000).high) == (1, np.inf)
    stopped = ior.confidence_band([90, 100, 250, 400, 700, 700], **data)
    assert stopped.cdf(700).high < 0.014


def test_bounds_say_when_intervals_leave_them_wide(rng):
    life, looked = rng.exponential(size=(2, 200))
    data = {"x": looked, "event": life < looked, "after": np.full(200, 1e-9)}  # seen when new, too
    band = ior.confidence_band(**data, **QUICK)
    assert band.cdf(1).low < 1 - np.exp(-1) < band.cdf(1).high
    assert "wide because the intervals are" in band.notes[0]
    assert not ior.confidence_band(**MONTHLY, after=MONTHLY["x"] - 1, **QUICK).notes


@pytest.mark.parametrize(("shape", "rejected"), [(1, False), (0.85, True)])
@pytest.mark.extra
def test_rounded_censoring_neither_makes_nor_hides_a_falling_rate(rng, shape, rejected):
    life, limit = rng.weibull(shape, 10**5), rng.uniform(0, 2, 10**5)
    months, event = np.ceil(6 * np.minimum(life, limit)), life < limit
    test = ior.family_test(months, "ihr", event=event, statistic="multiscale", **QUICK)
    assert (test.pvalue < 0.05) == rejected


def test_odd_cells_get_a_note():
    assert "closer together than step" in ior.fit(**MONTHLY, rounding="up", step=2).notes[0]
    lost = ior.fit([1, 2, 3, np.nan], after=[0, 1, 2, 3], counts=[1, 1, 1, 70], nan_policy="omit")
    assert "70 units with only the lower end" in lost.notes[0]
    assert "2 repeat another" in ior.fit([1, 2, 2, 2, 3], after=[0, 2, 2, 2, 2]).notes[0]


@pytest.mark.extra
def test_a_range_of_departure_takes_in_whole_cells():
    x, counts = np.array([2.0, 4, 6, 8, 8]), [60, 5, 5, 5, 200]
    found = ior.violations(x, after=x - 2, event=[1, 1, 1, 1, 0], counts=counts, **QUICK)
    assert found.intervals[0, 0] == 0
    assert np.isin(found.intervals, [0, 2, 4, 6, 8]).all()


@pytest.mark.extra
def test_a_missing_lower_end_follows_the_policy_unless_its_unit_is_censored():
    x, after = (
        np.array([[1.0, 2, 2, 3, 4]] * 2).T,
        np.array([[0, 1, 1, 2, np.nan], [np.nan, 1, 1, 2, 0]]).T,
    )
    data = {"after": after, "event": [1, 1, 1, 1, 0]}
    assert_allclose(ior.fit(x, **data).ecdf(2), [0.6, np.nan])
    assert_allclose(ior.fit(x, **data, nan_policy="omit").ecdf(2), [0.6, 0.5])


OVERLAP = {"after": [0, 1, 1, 3]}


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (ior.fit, {"after": [0, 1, 5, 3]}, r"row 2 \(.*\) of after is 5, .* ends before it starts"),
        (ior.fit, {"after": [0, -1, 2, 3]}, "row 1 .* is negative"),
        (ior.fit, {"after": [0, 1, 2]}, "must have the same length"),
        (ior.fit, OVERLAP | {"trim": 1}, "overlap.*trim cannot be used"),
        (ior.fit, OVERLAP | {"rounding": "up"}, "cannot go with rounding"),
        (ior.fit, OVERLAP | {"origin": "min"}, "cannot go with intervals"),
        (ior.fit, {"step": 0}, "step must be one positive number"),
        (ior.fit, {"step": 2}, "closer together than step; .*say how they were rounded"),
        (
            ior.fit,
            {"rounding": "down", "entry": [0, 2.5, 0, 0]},
            "after that unit's exit.*give step",
        ),
        (ior.confidence_band, OVERLAP | {"trim": 1}, "overlap.*trim cannot be used"),
        (ior.confidence_band, {"step": 1, "ties": "keep"}, "needs ties='spread'"),
        (ior.ior_test, OVERLAP, "overlap, such as 1 to 2 and 1 to 3; there is no test"),
        (ior.ior_test, {"after": [0, 1, 1, 3], "statistic": "multiscale"}, "overlap"),
        (ior.violations, OVERLAP, "overlap"),
        (ior.tail_index_bound, OVERLAP, "overlap"),
        (ior.spread_ties, OVERLAP, "overlap"),
    ],
)
def test_refusals(function, options, message):
    with pytest.raises(ValueError, match=message):
        function([1, 2, 3, 4], **options)


@pytest.mark.parametrize(
    "design",
    [
        Design("ihr", 30, "common", censoring="exact ages"),
        *extra(
            (Design("dhr", 30, "down", "direction and step", "exact ages", "exact ages", 0.8),),
            (Design("ior", 30, "nearest", "step", "rounded ages", "rounded ages", trim=3),),
        ),
    ],
    ids=str,
)
@pytest.mark.extra
@pytest.mark.unoptimised
def test_the_core_agrees(design, rng, key, x64):
    data, ages = draw(design, 3, rng), np.array([1.1, 1.6])
    core = {name: value for name, value in data.items() if name != "axis"}

    def both(name, *key, **options):
        return getattr(iorjax, name)(*key, **core, **options), getattr(ior, name)(**data, **options)

    tests = both("family_test", key, n_resamples=1)
    assert_allclose(tests[0].statistic, tests[1].statistic, atol=1e-9)
    assert_allclose(tests[0].start, tests[1].start)
    assert_allclose(*(estimate.cdf(ages) for estimate in both("fit")), atol=1e-9)
    if design.entry == "exact ages":  # a band takes long to compile
        assert_allclose(*(band.cdf(ages) for band in both("confidence_band", key)), atol=0.02)


@pytest.mark.extra
@pytest.mark.unoptimised
def test_the_core_under_transformations(key, x64):
    x, event = np.array([1.0, 2, 2, 2, 3, 3, 1.5, 2.2]), np.arange(8) < 6

    def share(x, step):
        return iorjax.fit(x, event=event, rounding="nearest", step=step).cdf(1.9)

    nudge = 1e-6 * (np.arange(8) == 7)
    slopes = jax.jit(jax.grad(share, (0, 1)))(x, 0.9)
    share = jax.jit(share)
    assert slopes[0][7] == pytest.approx((share(x + nudge, 0.9) - share(x - nudge, 0.9)) / 2e-6)
    assert slopes[1] == pytest.approx((share(x, 0.9 + 1e-6) - share(x, 0.9 - 1e-6)) / 2e-6)
    assert np.isnan(share(x, -1.0))
    lower = np.stack([np.ceil(x) - 1, np.maximum(x - 2, 0)])
    pvalues = iorjax.ior_test(key, x, event=event, after=lower, n_resamples=9).pvalue
    assert_array_equal(np.isnan(pvalues), [False, True])
