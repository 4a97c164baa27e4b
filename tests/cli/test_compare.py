import numpy as np
import pandas as pd
import pytest

import iorjax.numpy as ior
from iorjax import datasets
from iorjax._cli import analysis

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


def test_strata_reach_the_library_and_every_output_names_them(command, tmp_path):
    trial = datasets.load("gbsg2")
    hormones, grade = (trial.covariates[name] for name in ("hormones", "grade"))
    found = ior.compare(trial.times, hormones, event=trial.event, strata=grade, n_resamples=99)
    line = "compare --dataset gbsg2 --by hormones --reference 0 --strata grade --resamples 99"
    document = command(f"{line} --json").json
    assert (document["strata"], document["n_strata"]) == (["grade"], 3)
    assert document["logrank"]["statistic"] == pytest.approx(found.logrank.statistic)
    assert [one["mean"] for one in document["results"]] == pytest.approx(found.mean)
    text = command(f"{line} --plot curves.svg").text
    assert "stratified max-combo test" in text
    assert "only within the strata of grade" in text
    assert "stratified by grade" in (tmp_path / "curves.svg").read_text("utf-8")
    assert command(f"{line} -o c.csv").status == 0
    assert pd.read_csv(tmp_path / "c.csv")["strata"].tolist() == ["grade"] * 2


def test_ids_in_both_groups_become_matched_pairs(command, write):
    hours = [1, 2, 3, 5, 6, 4, 7, 9, 8, 8.5]
    subjects = [1, 1, 2, 2, 3, 3, 4, 4, 5, ""]
    write(hours=hours, failed=[1] * 10, design=["old", "new"] * 5, subject=subjects)
    assert "give --strata subject" in command(LINE).error
    document = command(f"{LINE} --strata subject --json").json
    assert (document["n_missing"], document["n_strata"]) == (1, 5)
    assert document["results"][1]["hazard_ratio"]["estimate"] == pytest.approx(1 / 3)
    assert "none of the --strata has" in command(f"{LINE} --strata design --ignore subject").error


def test_each_stratum_has_its_own_life_table(command, write):
    design, site = ["old", "old", "new", "new"] * 2, ["north"] * 4 + ["south"] * 4
    failures, at_risk = [5, 4, 2, 3, 9, 6, 4, 4], [20, 15, 30, 28, 40, 31, 10, 6]
    write(month=[1, 2] * 4, failures=failures, at_risk=at_risk, design=design, site=site)
    line = "compare data.csv --column month --count failures --at-risk at_risk --by design"
    document = command(f"{line} --strata site --resamples 999 --json").json
    assert [one["n"] for one in document["results"]] == [60, 40]
    # Each group's share that outlives the first month, on 50 units in either stratum.
    expected = [1 + (15 / 20 + 31 / 40) / 2, 1 + (28 / 30 + 6 / 10) / 2]
    assert [one["mean"] for one in document["results"]] == pytest.approx(expected)


def test_the_picture_gives_the_groups_one_mix_of_strata(command, write, monkeypatch):
    drawn = []
    monkeypatch.setattr(analysis, "draw", lambda data, panels, *_rest: drawn.extend(panels))
    # Only the old design ran in the loft, which is left out. The other sites have 50 units each.
    rows = {"hours": [1, 2, 1, 2, 1], "failed": [1] * 5, "n": [10, 40, 40, 10, 7]}
    sites = ["hot", "cool", "hot", "cool", "loft"]
    write(**rows, design=["old", "old", "new", "new", "old"], site=sites)
    assert command(f"{LINE} --count n --strata site --plot curves.png").status == 0
    (panel,) = drawn
    assert "2 of the strata" in panel.remarks[-1]
    for curves in panel.draw.args[0]:
        assert np.interp(1.5, *curves.table.values()) == pytest.approx(0.5)
