import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iorjax.numpy as ior
from iorjax import datasets

QUICK = "--seed 0 --resamples 999"


def test_bounds_and_lives_are_the_librarys(command):
    fans, line = datasets.load("genfan"), f"fit --dataset genfan --confidence 0.9 {QUICK}"
    options = {"confidence_level": 0.9, "rounding": "up", "n_resamples": 999, "rng": 0}
    band = ior.confidence_band(fans.times, event=fans.event, **options)
    document = command(f"{line} --rounding up --at 1000 3000 --json").json
    for method in ("cdf", "sf", "hazard", "odds", "odds_rate"):
        bounds = [[row[f"{method}_{end}"] for row in document["rows"]] for end in ("low", "high")]
        assert_allclose(bounds, getattr(band, method)([1000, 3000]))
    b1, b10, median = document["results"][0]["lives"]
    assert_allclose([[x["low"], x["high"]] for x in (b1, b10)], np.transpose(band.ppf([0.01, 0.1])))
    assert b10["time"] == pytest.approx(
        ior.fit(fans.times, event=fans.event, rounding="up").ppf(0.1)
    )
    assert median["time"] is None

    text = command(f"{line} --rounding up").text
    low, high = map(float, re.search(r"\((\d+) to (\d+)\) median", text).groups())
    assert b10["low"] - 100 < low <= b10["low"] < b10["high"] <= high < b10["high"] + 100
    for part in ("Lives in hours", "if IOR holds", "(50% failed) past the data", "seed 0"):
        assert part in text


def test_a_class_that_is_rejected_gets_no_bounds_and_the_others_remain(command, write, rng):
    write(t=np.r_[rng.uniform(0, 10, 20), rng.uniform(200, 300, 180)])
    line = f"fit data.csv --confidence 0.95 --at 100 {QUICK}"
    document = command(f"{line} --json").json
    (result,), (row,) = document["results"], document["rows"]
    assert (result["rejected"], result["pvalue"]) == (True, 0.001)
    assert row["ecdf_low"] < 0.1 < row["ecdf_high"] < 0.2
    assert {"cdf_low", "hazard_high"} < row.keys()
    assert result["lives"][0]["free_low"] < 1 < result["lives"][0]["free_high"] < 10
    text = command(line).text
    assert text.index("IOR is rejected") < text.index("B10") < text.index("Shares failed")
    assert "if IOR" not in text
    outcome = command(f"{line} --csv")
    assert outcome.out.splitlines()[0].endswith("odds_rate_high,ecdf_low,ecdf_high")
    assert "IOR is rejected" in outcome.err
    assert "B10 (10% failed)" in outcome.err
    assert "far from the data" in command("fit data.csv --at 100").text


def test_nothing_has_failed(command, write):
    write(t=[1000], e=[0], n=[300])
    document = command(f"fit data.csv --event e --count n --confidence 0.95 {QUICK} --json").json
    row, (result,) = document["rows"][-1], document["results"]
    assert (row["time"], row["ecdf"], row["cdf"], result["pvalue"]) == (1000, 0, None, None)
    assert 0.01 < row["ecdf_high"] < 0.014
    assert 980 < result["mean"]["free_low"] < result["mean"]["free_high"] == pytest.approx(1000)


@pytest.mark.extra
def test_other_lives_and_their_columns(command, write):
    write(t=np.arange(1, 41))
    header, row = command("fit data.csv --lives 2.5 --lives 50 --at 1 --csv").out.splitlines()
    found = dict(zip(header.split(","), map(float, row.split(",")), strict=True))
    assert (found["B2.5_observed"], found["median_observed"], found["mean_observed"]) == (
        1,
        20,
        20.5,
    )
    assert found["mean"] == pytest.approx(ior.fit(np.arange(1, 41)).mean(40))


def test_late_entry_starts_early_and_at_one_age(command, write):
    ages = np.arange(1.0, 41)
    entry = np.r_[0 * ages, np.full(100, 20), np.full(40, 0.5)]
    write(t=np.r_[ages, 20.25 + np.arange(100) / 2, ages], a=entry, g=[1] * 140 + [2] * 40)
    line = "fit data.csv --column t --entry a --at 0.25 4"
    assert command(f"{line} --json").json["results"][0]["start"] == 0
    document = command(f"{line} --by g --json").json
    assert [result["start"] for result in document["results"]] == [0.5, 0.5]
    assert [row["ecdf"] for row in document["rows"]] == [None, pytest.approx(0.1)] * 2
    assert "conditional on survival to age 0.5" in command(f"{line} --by g").text
    assert (
        "a start, 99, at which nobody was at risk; try --start 0"
        in command(f"{line} --start 99").error
    )


def test_a_repeated_flag_is_never_lost_in_silence(command, write):
    write(t=[1, 2, 4], u=[2, 3, 5])
    outcome = command("fit data.csv --column t --column u --at 1 --at 2 --json")
    assert "--column was given after another value, t" in outcome.err
    assert [row["time"] for row in outcome.json["rows"]] == [1, 2]


@pytest.mark.parametrize("flag", ["--start", "--origin"])
def test_each_row_counts_its_own_failure_wherever_time_starts(command, write, rng, flag):
    times = np.sort(0.1 + 5 * rng.random(50))
    write(t=times)
    rows = command(f"fit data.csv {flag} 0.1 --json").json["rows"]
    assert [row["time"] for row in rows] == [0.1, *times]
    assert_allclose([row["ecdf"] for row in rows], np.arange(51) / 50)


def test_splitting_by_a_status_stops(command, write):
    write(mode=["seal", "Censored"] * 3, t=[1, 2, 4, 7, 9, 12])
    assert "to --event and the cause to --failure" in command("fit data.csv --by mode").error


def test_the_method_is_chosen_and_named(command, write):
    write(age=[2, 8, 14, 7, 13], seen=["right"] * 3 + ["left censored"] * 2, n=[900, 600, 10, 1, 1])
    line = "fit data.csv --column age --event seen --count n --at 10"
    default, papers = (command(f"{line} {flag} --json").json for flag in ("", "--method paper"))
    assert [d["results"][0]["method"] for d in (default, papers)] == ["likelihood", "paper"]
    assert default["rows"][0]["cdf"] < 0.01 < papers["rows"][0]["cdf"]
    assert "(IOR), by maximum likelihood" in command(line).text
    write(t=[1, 10, 11, 12])
    (row,) = command("fit data.csv --method likelihood --at 4 --json").json["rows"]
    assert row["cdf"] == pytest.approx(0.254644, abs=1e-6)
    assert "cannot take --trim" in command("fit data.csv --method likelihood --trim 1").error


def test_pointwise_bounds_are_narrower_and_are_named(command):
    line = f"fit --dataset genfan --at 8000 --confidence 0.95 {QUICK}"
    band, single = (command(f"{line} {flag} --json").json for flag in ("", "--pointwise"))
    assert (band["pointwise"], single["pointwise"]) == (False, True)
    assert [single["rows"][0][f"ecdf_{end}"] for end in ("low", "high")] == pytest.approx(
        [0.10, 0.40], abs=0.01
    )
    lives = [document["results"][0]["lives"][1] for document in (band, single)]
    assert lives[0]["free_low"] < lives[1]["free_low"]
    assert lives[0]["low"] == lives[1]["low"]
    assert "pointwise" in command(f"{line} --pointwise").text
    assert "needs --confidence" in command("fit --dataset genfan --pointwise").error
