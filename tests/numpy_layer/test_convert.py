import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iorjax.numpy as ior
from iorjax._host.input.axes import aligned
from iorjax._host.input.convert import as_events, as_floats, is_duration

X, EVENT = [1.0, 2, 4, 5, 9, 30], [1, 0, 1, 1, 1, 0]
DAYS = [datetime.timedelta(days=d) for d in X]
DATES = [datetime.date(2020, 1, int(d)) for d in X]
INDEXES = [
    pd.RangeIndex(6),
    pd.Index(list("fbadce")),
    pd.Index([3, np.nan, 1, 0, 7, 5]),
    pd.date_range("2020", periods=6),
    pd.MultiIndex.from_product([["b", "a"], [1, 2, 3]]),
    pd.CategoricalIndex(list("fbadce")),
]
ORDER = [2, 0, 1, 5, 3, 4]


@pytest.mark.parametrize("index", INDEXES)
def test_series_take_the_order_of_the_first(index):
    x, event = pd.Series(X, index), pd.Series(EVENT, index)
    given = {"counts": ORDER, "x": x, "event": event.iloc[ORDER], "entry": x.iloc[::-1]}
    result = aligned(given)
    assert_array_equal(list(result.values()), [ORDER, X, EVENT, X])
    assert given["event"].index.equals(index[ORDER])


def test_frames_are_matched_by_rows_and_columns():
    x = pd.DataFrame({"a": X, "b": ORDER, "c": EVENT})
    assert_array_equal(aligned({"x": x, "entry": x.iloc[ORDER, [1, 2, 0]]})["entry"], x)
    assert_array_equal(aligned({"x": x, "event": x.c.iloc[ORDER]})["event"], EVENT)
    assert_array_equal(aligned({"x": x.T, "event": x.c.iloc[ORDER]}, axis=-1)["event"], EVENT)
    assert_array_equal(aligned({"x": x.a, "y": x.iloc[ORDER]})["y"], x)
    with pytest.raises(ValueError, match="different column labels: only x has 'a'"):
        aligned({"x": x, "event": x.add_suffix("_failed")})


def test_repeated_labels_in_the_same_order_are_paired_by_position():
    x, event = (pd.Series(values, list("aabbcc")) for values in (X, EVENT))
    assert_array_equal(aligned({"x": x, "event": event})["event"], EVENT)
    with pytest.raises(ValueError, match=r"repeated row labels.*event.to_numpy\(\)"):
        aligned({"x": x, "event": event.iloc[::-1]})


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (range(1, 7), "only x has 0"),
        (range(5), "only x has 5"),
        (range(7), "only event has 6"),
        *((index, "only x has") for index in INDEXES[1:]),
    ],
)
def test_different_labels_are_refused(index, message):
    with pytest.raises(ValueError, match=f"event and x have different row labels: {message}"):
        aligned({"x": pd.Series(X), "event": pd.Series(1, index)})


def test_the_functions_pair_by_label():
    x, event, weights = pd.Series(X), pd.Series(EVENT), pd.Series(ORDER) + 1
    assert_array_equal(ior.ttt(x, event=event[::-1]), ior.ttt(X, event=EVENT))
    assert_array_equal(
        ior.isotonic_regression(-x, weights[::-1]), np.full(6, np.average(-x, weights=weights))
    )
    assert_allclose(ior.convex_minorant(x, x[::-1] ** 2).values, x**2)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("numbers", [X, ORDER])
@pytest.mark.parametrize(
    ("column", "message"),
    [(DAYS, "mixes durations"), (DATES, "dates"), ([datetime.time(3)] * 6, "dates")],
)
def test_a_frame_cannot_mix_units(frame, numbers, column, message):
    for columns in ({"a": numbers, "b": column}, {"a": column, "b": numbers}):
        with pytest.raises(TypeError, match=message):
            ior.kt_statistic(frame(columns))


@pytest.mark.parametrize(
    "x",
    [
        [np.timedelta64(1, "D"), 3],
        [np.array(ORDER, "m8[ns]"), np.array(X)],
        [ORDER, np.array(ORDER, "m8[D]")],
        (pd.Series(DAYS), pd.Series(ORDER)),
        [pl.Series(DAYS), pl.Series(ORDER)],
        pl.DataFrame({"a": DAYS, "b": X}).to_struct(),
    ],
)
def test_nor_can_other_containers(x):
    with pytest.raises(TypeError, match="mixes durations"):
        as_floats("x", x)


def test_durations_of_different_resolutions_are_all_in_seconds():
    frame = pl.DataFrame({"a": DAYS, "b": DAYS, "c": [None] * 6})
    frame = frame.with_columns(pl.col("b").dt.cast_time_unit("ms"))
    seconds = 86400 * np.array([X, X, [np.nan] * 6])
    rows = [np.array(X).astype("m8[D]"), pd.Series(DAYS), np.full(6, np.nan)]
    for value, expected in ((frame, seconds.T), (rows, seconds)):
        assert_array_equal(as_floats("x", value), expected)
        assert is_duration(value)


@pytest.mark.parametrize("point", [pd.Timedelta(days=1), np.timedelta64(1, "h"), pl.Series(DAYS)])
def test_a_law_of_plain_numbers_refuses_durations(point):
    estimate = ior.fit(X)
    for law in (ior.distributions.Weibull(2), estimate):
        with pytest.raises(TypeError, match=r"x holds durations.*plain numbers"):
            law.cdf(point)
    with pytest.raises(TypeError, match="bandwidth holds durations"):
        estimate.smooth(point)


def test_an_estimate_of_durations_takes_durations_and_seconds():
    estimate, plain = ior.fit(DAYS), ior.fit(X)
    assert_allclose([estimate.cdf(DAYS[1]), estimate.cdf(2 * 86400)], plain.cdf(2))
    assert_allclose(estimate.smooth(DAYS[0]).cdf(DAYS[1]), plain.smooth(1).cdf(2))
    with pytest.raises(TypeError, match="q must be probabilities"):
        estimate.ppf(datetime.timedelta(seconds=0.5))


@pytest.mark.parametrize(
    "status",
    [
        [1, 2, np.nan, 2],
        pd.Series([1, 2, None, 2], dtype="Int64"),
        np.ma.array([1, 2, 1, 2], mask=[0, 0, 1, 0]),
        ["failed", "running", None, "failed"],
        ["failed", "running", np.nan, "failed"],
        np.array(["failed", "running", " ", "failed"]),
        pd.Series(["failed", "running", None, "failed"]),
        pd.Series(["failed", "running", None, "failed"], dtype="string"),
        pl.Series(["failed", "running", None, "failed"]),
    ],
)
def test_the_advice_to_compare_warns_of_a_missing_status(status):
    with pytest.raises((TypeError, ValueError), match=r"status == .*missing for 1 .*censored"):
        as_events(status)
    with pytest.raises((TypeError, ValueError), match="status == ") as complete:
        as_events(status[:2])
    assert "missing" not in str(complete.value)
