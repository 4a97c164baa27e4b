import numpy as np
import pandas as pd
import pytest

import iorjax.numpy as ior
from iorjax import datasets

LINE = "compare data.csv --column hours --event failed --by design --seed 0 --resamples 999"


def test_the_figures_are_the_librarys(command):
    trial = datasets.load("gbsg2")
    grade = trial.covariates["grade"]
    found = ior.compare(trial.times, grade, event=trial.event, up_to=2000, confidence_level=0.9)
    line = "compare --dataset gbsg2 --by grade --reference 1 --up-to 2000 --confidence 0.9"
    document = command(f"{line} --resamples 99 --json").json
    assert [one["group"] for one in document["results"]] == ["1", "2", "3"]
    assert document["logrank"]["statistic"] == pytest.approx(found.logrank.statistic)
    assert (document["up_to"], document["maxcombo"]["pvalue"]) == (2000, 0.01)
    for g, one in enumerate(document["results"]):
        assert one["mean"] == pytest.approx(found.mean[g])
        for name in ("hazard_ratio", "mean_difference"):
            assert list(one[name].values()) == pytest.approx(np.array(getattr(found, name))[:, g])


def test_the_report_says_which_lasts_longer_and_when_curves_cross(command, write, tmp_path):
    steady = -np.log1p(-(np.arange(100) + 0.5) / 100)
    designs = {"failed": [1] * 200, "design": ["old"] * 100 + ["new"] * 100}
    write(hours=np.r_[100 * steady, 200 * steady], **designs)
    text = command(f"{LINE} --plot curves.svg").text
    assert "The groups differ" in text
    gain = np.mean(100 * steady)
    assert f"new lasts {gain:.3g} hours longer than old" in text
    assert "cross" not in text
    assert "times the rate of old." in text
    write(hours=np.r_[100 * steady, 105 * steady], **designs)
    assert "times the rate of old, but chance could explain that." in command(LINE).text
    assert "units at risk" in (tmp_path / "curves.svg").read_text("utf-8")
    write(hours=np.r_[steady, 1.08 * steady**0.4], **designs)
    text = command(LINE).text
    assert "new crosses that of old" in text
    assert "times the rate" not in text


def test_a_group_with_no_failures_and_what_is_refused(command, write):
    write(hours=[1, 2, 9, 9], failed=[1, 1, 0, 0], design=["old"] * 3 + ["new"], low=[0, 0, 9, 9])
    assert "0 (0 to " in command(f"{LINE} --plot curves.png").text
    assert "intervals that overlap" in command(f"{LINE} --after low").error
    assert "none of 'old', 'new'" in command(f"{LINE} --reference odd").error
    assert "needs --by" in command("compare data.csv --column hours").error
    write(hours=[1, 2, 9], failed=[1, 1, 0], design=["old"] * 3)
    assert "only one group, 'old'" in command(LINE).error


def test_a_csv_file_is_a_table_that_a_spreadsheet_can_open(command, write, tmp_path):
    write(hours=[1, 2, 3, 5, 4, 6, 7, 8], failed=[1] * 8, design=["=1+1"] * 4 + ["b"] * 4)
    assert command(f"{LINE} -o c.csv").status == 0
    table = pd.read_csv(tmp_path / "c.csv")
    assert table["group"].tolist() == ["'=1+1", "b"]
    assert table["mean_difference"].tolist() == pytest.approx([0, 3.5])
    assert table["logrank_statistic"].tolist() == pytest.approx([4.92] * 2, abs=0.005)
    assert "no table" in command("test data.csv --column hours -o c.csv").error


def test_the_flag_that_settles_who_was_at_risk(command, write):
    # Half of the new design is taken off test at the first inspection.
    rows = {"hours": [1, 2, 2, 1, 1, 2, 2], "failed": [1, 1, 0, 1, 0, 1, 0]}
    write(**rows, n=[200, 160, 640, 140, 430, 86, 344], design=["old"] * 3 + ["new"] * 4)
    line = f"{LINE} --count n --rounding up --step 1"
    text = command(line).text
    assert "not shown to differ" in text
    assert "add --exact-censoring." in text
    text = command(f"{line} --exact-censoring").text
    assert "The groups differ" in text
    assert "too coarse" not in text


def test_a_unit_that_enters_after_the_start_does_not_stop_the_picture(command, write):
    hours, design = [*range(1, 13), 21], ["old", "new"] * 6 + ["odd"]
    write(hours=hours, failed=[1] * 13, design=design, since=[0] * 12 + [20])
    assert "no mean life for odd" in command(f"{LINE} --entry since --plot curves.png").text
