"""Files that are easy to misread, through the whole command."""

import shutil

import pytest

from tests.helpers import ROOT


@pytest.fixture(autouse=True)
def cases(tmp_path):
    shutil.copytree(ROOT / "tests/files/cases", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("line", "ecdf", "units", "failures"),
    [
        ("counts.csv --column Hours --event Event --count Count --at 90", 0.004, 1000, 4),
        ("padded_tabs.txt --event Event --at 40", 7 / 15, 5, 3),
        ("blank_status.csv --event failed --failure 1 --at 20", 3 / 7, 10, 6),
        ("cnsr.csv --event CNSR --failure 0 --at 20", 3 / 7, 10, 6),
        ("late_entry.csv --column exit --event event --entry entry --at 13", 0.75, 5, 4),
        ("note_says_max.csv --column hours --at 100", 0.8, 5, 5),
        ("dates.csv --column removed --since installed --event failed --at 60", 0.5, 4, 3),
    ],
)
def test_the_estimate(command, line, ecdf, units, failures):
    document = command(f"fit {line} --json").json
    assert document["rows"][0]["ecdf"] == pytest.approx(ecdf)
    assert (document["n"], document["n_failures"]) == (units, failures)
    read = f"{units:,} units, {failures} failures, {units - failures} censored"
    assert f"Read: {read}" in command(f"fit {line}").text
    assert f"read {read}" in command(f"fit {line} --csv").err


def test_inspections(command):
    flags = "inspections.txt --after Lower --column Upper --count Count --resamples 199"
    outcome = command(f"fit {flags} --confidence 0.9 --json")
    rows = outcome.json["rows"]
    assert [row["ecdf"] for row in rows] == pytest.approx([0, 2 / 46, 5 / 46, 6 / 46])
    assert all(row["cdf_low"] <= row["ecdf"] <= row["cdf_high"] < 0.4 for row in rows)
    assert "was taken as --event" in outcome.err
    report = command(f"test {flags} --event Event --statistic kt").text
    assert "(Lower to Upper)" in report
    assert "somewhere in its interval" in report


@pytest.mark.extra
def test_a_group_whose_intervals_overlap_is_listed_and_the_other_tested(command, tmp_path):
    (tmp_path / "lots.csv").write_text("L,U,lot\n0,1,a\n1,2,a\n2,4,a\n0,2,b\n1,3,b\n")
    document = command("test lots.csv --after L --column U --by lot --json").json
    assert [result["group"] for result in document["results"]] == ["a"]
    assert "overlap, such as 0 to 2 and 1 to 3" in document["skipped"][0]["reason"]


def test_fit_spreads_ties_as_test_does(command, tmp_path):
    (tmp_path / "monthly.csv").write_text("month,failed,n\n1,1,300\n2,1,210\n3,1,147\n3,0,343\n")

    def first_month(flags):
        line = f"fit monthly.csv --event failed --count n --at 1 --json {flags}"
        (row,) = command(line).json["rows"]
        assert row["ecdf"] == pytest.approx(0.3)
        return row["cdf"]

    assert first_month("--rounding up") == pytest.approx(0.3, abs=0.002)
    assert first_month("--rounding up --step 1") == pytest.approx(0.3, abs=0.002)
    assert first_month("--ties keep") < 0.01 < 0.1 < first_month("") < 0.3


def test_dates_give_days(command):
    document = command(
        "fit dates.csv --column removed --since installed --ignore failed --json"
    ).json
    assert [row["time"] for row in document["rows"]] == [0, 20, 60, 100, 365]
    assert document["unit"] == "days"


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("counts.csv --column Hours --event Event", "--count"),
        ("late_entry.csv --column exit --event event", "--entry"),
        ("padded_tabs.txt", "--event"),
    ],
)
def test_an_unnamed_column_stops_every_command(command, line, flag):
    for name in ("fit", "test", "classify"):
        outcome = command(f"{name} {line}")
        assert (outcome.status, flag in outcome.error, "--ignore" in outcome.error) == (
            1,
            True,
            True,
        )


def test_numbers_at_risk_give_the_tables_own_curve(command, write):
    write(time=[3, 4, 8, 12], at_risk=[50, 41, 25, 10], events=[5, 6, 7, 3])
    document = command("fit data.csv --count events --at-risk at_risk --at 12 --json").json
    assert document["read"] == {"units": 50, "failures": 21, "censored": 29}
    assert document["rows"][0]["ecdf"] == pytest.approx(1 - 45 / 50 * 35 / 41 * 18 / 25 * 7 / 10)


def test_a_comparison_stops_at_units_that_are_in_several_groups(command, write):
    write(patient=[1, 2, 3] * 2, eye=list("LLLRRR"), t=[3, 5, 8, 4, 6, 9])
    outcome = command("compare data.csv --column t --by eye")
    assert outcome.status == 1
    assert "from group to group" in outcome.error
    assert "--ignore patient" in outcome.error


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("blank_status.csv --event failed", "--failure 1"),
        ("cnsr.csv --event CNSR", "--failure"),
        ("two_time_columns.csv --column days_to_failure --event state", "running have no time"),
        ("two_time_columns.csv --column days_to_failure", "running have no time"),
        ("inspections.txt --column Upper --event Event", "column of the earlier with --after"),
        ("inspections.txt", "give --after Lower --column Upper"),
        ("dates.csv --column removed", "--since"),
    ],
)
def test_a_file_that_would_be_misread_stops(command, line, message):
    error = command(f"test {line}").error
    assert message in error
    assert "inspections" not in line or "--failure" not in error


@pytest.mark.parametrize("name", ["fit", "test", "classify --resamples 99"])
@pytest.mark.usual("test")
def test_a_thin_group_is_listed_and_the_other_analysed(command, name):
    line = f"{name} thin_group.csv --event status --by lot"
    document = command(f"{line} --json").json
    assert [(result["group"], result["n"]) for result in document["results"]] == [("A", 4)]
    (thin,) = document["skipped"]
    assert (thin["group"], thin["read"]["censored"]) == ("B", 2)
    assert f"2 censored Not analysed: it has {thin['reason']}" in command(line).text
    assert "too few failures" in thin["reason"]


def test_a_thin_group_is_named_beside_csv(command):
    outcome = command("fit thin_group.csv --event status --by lot --csv")
    assert "Group B: 3 units, 1 failure, 2 censored. Not analysed" in outcome.err


@pytest.mark.parametrize("line", ["fit", "test --statistic kt --resamples 99"])
def test_a_group_with_no_time_is_named_and_skipped(command, write, line):
    write(t=[1, 2, 4, 8, "", ""], lot="AAAABB")
    line += " data.csv --by lot"
    text = command(line).text
    assert "Group B: 0 units, 0 failures, 0 censored; 2 rows left out Not analysed" in text
    document = command(f"{line} --json").json
    assert [one["group"] for one in document["results"]] == ["A"]
    assert [(one["group"], one["reason"]) for one in document["skipped"]] == [("B", "no unit left")]
    assert "group 'B': the sample has no unit left" in command(f"{line} --where lot=B").error


def test_only_thin_groups_are_an_error(command):
    error = command("test thin_group.csv --column time --event status --by lot --trim 3").error
    assert "none of the 2 groups" in error
    assert "--trim 3" in error


def test_every_report_says_what_a_cause_means_and_calls_rows_rows(command, write):
    modes = ["Surge", "Wearout", "Surge", "Suspended"] * 4
    lots = list("aabb") * 2 + list("abba") * 2
    write(id=[*range(15), 3], since=[0] * 15 + [4], t=range(1, 17), mode=modes, lot=lots)
    flags = "data.csv --column t --entry since --event mode --failure Surge --resamples 99"
    counts = "4 failed of other causes (marked Wearout), and 4 were still running"
    said = {"fit": counts, "compare --by lot": counts, "test --statistic kt": "run `iorjax fit`"}
    for line, words in said.items():
        assert words in command(f"{line} {flags}").text
        assert "other causes" in command(f"{line} {flags} --json").json["notes"][-1]
    assert "Read: 16 rows, 8 failures, 8 censored; ids repeat" in command(f"fit {flags}").text
    assert "other causes" in command(f"fit {flags} --csv").err
