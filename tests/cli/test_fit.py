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
    low, high = map(float, text.partition("B10 (10% failed)")[2].split()[1:3])
    assert 0.999 * b10["low"] < low <= b10["low"] < b10["high"] <= high < 1.001 * b10["high"]
    for part in ("life in hours", "cdf_low", "(50% failed) past the data", "seed 0"):
        assert part in text


def test_an_empty_band_points_to_the_test(command, write, rng):
    write(t=np.r_[rng.uniform(0, 1, 60), rng.uniform(200, 300, 60)])
    line = f"fit data.csv --confidence 0.95 --at 100 {QUICK}"
    document = command(f"{line} --json").json
    assert document["results"][0]["empty"]
    assert document["rows"][0]["cdf_low"] is None
    assert "`iorjax test` on the same data" in command(line).text
    assert "B10" not in command(line).text
    assert "`iorjax test` on the same data" in command(f"{line} --csv").err


def test_an_estimate_outside_its_bounds_gets_a_note(command, write):
    write(t=100 + np.arange(1.0, 51))
    document = command(f"fit data.csv --bandwidth 40 --confidence 0.95 {QUICK} --json").json
    assert any(not row["cdf_low"] <= row["cdf"] <= row["cdf_high"] for row in document["rows"])
    assert "outside the bounds" in document["results"][0]["notes"][-1]


@pytest.mark.parametrize("flag", ["--start", "--origin"])
def test_each_row_counts_its_own_failure_wherever_time_starts(command, write, rng, flag):
    times = np.sort(0.1 + 5 * rng.random(50))
    write(t=times)
    rows = command(f"fit data.csv {flag} 0.1 --json").json["rows"]
    assert [row["time"] for row in rows] == [0.1, *times]
    assert_allclose([row["ecdf"] for row in rows], np.arange(51) / 50)
