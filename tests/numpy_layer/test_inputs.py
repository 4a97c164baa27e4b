import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import CensoredData

import iorjax.numpy as ior
from tests.oracle import Oracle

X, KT = [12, 1, 11, 10], 65 / 388
DAYS = [datetime.timedelta(days=d) for d in X]


@pytest.mark.parametrize(
    "x",
    [
        *(X, tuple(X), np.array(X, np.uint8), np.array(X, np.float32), np.array(X) * 2**58),
        *([v * 10**30 for v in X], [decimal.Decimal(v) for v in X], DAYS, np.array(X, "m8[h]")),
        *(
            pd.Series(X),
            pd.Series(X, dtype="Int64"),
            pd.Series(X, dtype="category"),
            pd.Series(DAYS),
        ),
        *(pl.Series(X), pl.Series(DAYS), np.ma.array([*X, -5], mask=[0, 0, 0, 0, 1])),
    ],
)
def test_containers(x):
    assert ior.kt_statistic(x) == pytest.approx(KT, abs=1e-12)


@pytest.mark.parametrize(
    "x",
    [
        *([*X, np.nan], [*X, None], pd.Series([*X, None], dtype="Int64"), pl.Series([*X, None])),
        *(pd.Series([*X, pd.NA], dtype="Float64"), pd.Series([*DAYS, pd.NaT]), [*DAYS, pd.NaT]),
        pl.Series([*DAYS, None]),
    ],
)
def test_missing_values_follow_the_policy(x):
    result = ior.ior_test(x, rng=0)
    assert np.isnan([result.statistic, result.pvalue]).all()
    result = ior.ior_test(x, nan_policy="omit", rng=0)
    assert (result.n, result.n_missing, result.pvalue) == (4, 1, ior.ior_test(X, rng=0).pvalue)
    with pytest.raises(ValueError, match="1 missing"):
        ior.ior_test(x, nan_policy="raise")


def test_a_data_frame_with_columns_of_different_lengths():
    frame = pd.DataFrame({"a": pd.array([*X, None], "Int64"), "b": [1.0, 2, 3, 4, 5]})
    result = ior.ior_test(frame, nan_policy="omit", rng=0)
    assert_allclose(result.statistic, [KT, 0], atol=1e-12)
    assert_array_equal(result.null_distribution[0], ior.null_distribution(4, rng=0).kt)
    assert_array_equal(ior.ior_test(frame, rng=0).pvalue, [np.nan, 1])


@pytest.mark.extra
def test_axis_and_keepdims(rng):
    x = rng.exponential(size=(2, 9, 3))
    assert ior.kt_statistic(x, axis=1, keepdims=True).shape == (2, 1, 3)
    assert ior.kt_statistic(x, axis=-2)[1, 2] == pytest.approx(ior.kt_statistic(x[1, :, 2]))
    assert ior.kt_statistic(x, axis=None, keepdims=True) == ior.kt_statistic(x.ravel())
    assert_allclose(ior.ttt(x, axis=1)[1, :, 2], ior.ttt(x[1, :, 2]))
    assert_allclose(ior.fit(x, axis=1).cdf([0.5, 1])[1, 2], ior.fit(x[1, :, 2]).cdf([0.5, 1]))
    grid = ior.kt_statistic(X, family=ior.Family([0, 1]))
    assert_allclose(grid, [23 / 124, KT])


@pytest.mark.parametrize("scale", [2.0**32, 1e300, 1e-300])
@pytest.mark.extra
def test_scale_changes_nothing(scale):
    x = np.array([0, 0, 1, 2, 2, 2, 5, 9, 30, 200])
    for statistic in ("kt", "ks"):
        plain, scaled = (ior.ior_test(a, statistic=statistic, rng=0) for a in (x, x * scale))
        assert scaled.statistic == pytest.approx(plain.statistic, abs=1e-13)
        assert scaled.pvalue == plain.pvalue
    t = np.array([0.5, 4, 100])
    assert_allclose(ior.fit(x * scale).cdf(t * scale), ior.fit(x).cdf(t))
    assert_allclose(ior.fit(x * scale).smooth().pdf(t * scale) * scale, ior.fit(x).smooth().pdf(t))
    assert_allclose(ior.ttt(x * scale), ior.ttt(x) * scale)
    assert_allclose(ior.isotonic_regression(x[::-1] * scale), x.mean() * scale)


def test_subnormal_times():
    assert ior.kt_statistic(np.array(X) * 5e-324) == pytest.approx(KT)
    with pytest.raises(ValueError, match="change its unit"):
        ior.fit(np.array(X) * 5e-324)


@pytest.mark.extra
def test_ties_survive_subtracting_a_start(rng):
    x, start = np.round(rng.exponential(size=(2, 1000)), 1)
    noisy = (start + x) - start
    assert len(np.unique(noisy)) > 2 * len(np.unique(x))
    for event in (None, rng.random(1000) < 0.7):
        assert_allclose(
            ior.spread_ties(noisy, event=event), ior.spread_ties(x, event=event), atol=0.1
        )
        assert_allclose(
            *(tuple(ior.ior_test(a, event=event, rng=0)) for a in (noisy, x)), atol=1e-12
        )
    offset = 1e12 + rng.random(5)
    assert_array_equal(ior.spread_ties(offset), offset)


@pytest.mark.parametrize("rounding", ["up", "nearest"])
def test_excesses_of_rounded_times_hold_the_level(rng, rounding):
    x = (np.ceil if rounding == "up" else np.round)(5 * (rng.pareto(1, (1000, 100)) + 5))
    assert np.mean(ior.ior_test(x, origin="min", rounding=rounding, rng=0).pvalue <= 0.1) < 0.2


def test_a_list_of_masked_arrays_keeps_its_masks():
    x = [np.ma.array([*X, 1000], mask=[0, 0, 0, 0, 1])]
    assert ior.kt_statistic(x, axis=1, nan_policy="omit") == pytest.approx([KT])


def test_origin():
    assert ior.kt_statistic(np.array([0, *X]) - 7.0, origin="min") == pytest.approx(KT)
    assert ior.kt_statistic(np.array([0, *X]) + 2**62, origin="min") == pytest.approx(KT)
    assert ior.kt_statistic(np.array(X) - 7, origin=-7) == pytest.approx(KT)
    assert ior.ior_test([0, *X], origin="min").n == 4
    moved = ior.fit(np.array(X) + 100, origin=100)
    assert_allclose(moved.cdf([99, 105]), ior.fit(X).cdf([-1, 5]))
    assert_allclose([moved.ppf(0), *moved.knots], [100, 100, 101, 110, 111, 112])


def test_events_in_every_form():
    x, flags = [1, 2, 2, 5, 9, 11], [1, 0, 1, 1, 0, 1]
    expected = Oracle(x, flags).ks()
    for event in (
        flags,
        np.array(flags, bool),
        pd.Series(flags, dtype="boolean"),
        pl.Series(flags) == 1,
    ):
        assert ior.ks_statistic(x, event=event) == pytest.approx(expected)
    censored = CensoredData.right_censored(x, np.equal(flags, 0))
    assert ior.ks_statistic(censored) == pytest.approx(expected)
    assert ior.ks_statistic([*x, 4], event=[*flags, None], nan_policy="omit") == pytest.approx(
        expected
    )
    assert_allclose(ior.ks_statistic(np.transpose([x, x]), event=flags), expected)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, -2, 3], {}, r"negative value \(-2\).*origin='min'"),
        ([1, -2, np.nan], {}, "negative"),
        ([[1, 1], [2, -1], [3, 3]], {}, "sample 1 of x"),
        ([1, 2, np.inf], {}, "infinite"),
        ([1, 2, -np.inf], {"origin": "min"}, "infinite"),
        ([1, 2, "three"], {}, "text, such as 'three'"),
        (["1", "2"], {}, "text"),
        (pd.Series(["1", "2"]), {}, "text"),
        ([], {}, "empty"),
        ([np.nan], {"nan_policy": "omit"}, "empty"),
        (3.0, {}, "single value"),
        ([4, 4, 4], {}, "too few distinct"),
        ([4], {"origin": "min"}, "too few distinct"),
        ([[1, 2], [3]], {}, "ragged"),
        ([1j, 2], {}, "real"),
        ([True, False], {}, "event="),
        ({1, 2}, {}, "real numbers"),
        (np.array(["2020", "2021"], "M8[D]"), {}, "subtract"),
        (pd.Series(pd.to_datetime(["2020", "2021"], utc=True)), {}, "subtract"),
        (DAYS, {"origin": 0.5}, "both be durations"),
        ([DAYS[0], 3], {}, "mixes"),
        (CensoredData([1, 2], left=[3]), {}, "intervals that overlap"),
        (CensoredData([1, 2], interval=[[3, 4]]), {"ties": "keep"}, "interval-censored"),
        (X, {"event": [1, 2, 2, 1]}, r"1, 2.*status == 2"),
        (X, {"event": list("ynyn")}, "true/false"),
        (X, {"event": [1, 0]}, "same length"),
        (X, {"event": [1, 0, 0, 0]}, "too few failures"),
        (X, {"trim": 3}, "lower trim"),
        (X, {"origin": 5}, "below origin=5"),
        (X, {"origin": "max"}, "origin must be"),
        (X, {"nan_policy": "drop"}, "nan_policy must be one of"),
        (X, {"axis": 1}, "out of bounds"),
        (X, {"n_resamples": 0}, "at least 1"),
        (X, {"n_resamples": 10**12}, "at most 1,000,000,000"),
        (X, {"rng": "seed"}, "rng must be"),
        (X, {"rng": -1}, "rng must be"),
        (X, {"ties": "jitter"}, "ties must be one of"),
    ],
)
def test_errors_name_the_cause(x, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ior.ior_test(x, **options)


def test_the_input_is_left_alone():
    x = np.array([3.0, 1, np.nan, 2, 2])
    for function in (ior.ttt, ior.spread_ties, ior.fit, ior.isotonic_regression):
        function(x)
    assert_array_equal(x, [3, 1, np.nan, 2, 2])
