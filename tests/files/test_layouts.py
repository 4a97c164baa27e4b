"""Life tables, two columns of times, marks, chosen rows, ids that repeat and merged cells."""

import numpy as np
import pytest

from iorjax._cli.arguments import UsageError
from tests.files.conftest import workbook

LIFE_TABLE = "hours,failures,suspensions\n100,3,2\n200,,4\n300,9,-\n400,1,30\n"
TWO_TIMES = """id,vital_status,days_to_death,days_to_last_follow_up
P1,Dead,210,120
P2,Alive,NA,800
P3,Dead,95,NA
P4,Alive,NA,55
"""
BOTH_TIMES = "--column days_to_death --last-seen days_to_last_follow_up"
ENDPOINTS = "USUBJID,PARAMCD,AVAL,arm\n" + "".join(
    f"S{i},{code},{i * scale},{'AB'[i % 2]}\n"
    for i in range(1, 7)
    for code, scale in [("OS", 9), ("PFS", 4)]
)


def test_two_columns_of_counts(sample, load, saved):
    found = sample(saved(LIFE_TABLE), "--column hours --count failures --survivors suspensions")
    assert sorted(zip(*found, strict=True)) == [
        (100, False, 2),
        (100, True, 3),
        (200, False, 4),
        (300, True, 9),
        (400, False, 30),
        (400, True, 1),
    ]
    for name in ("suspensions", "n_censored", "withdrawn", "w"):
        text = LIFE_TABLE.replace("suspensions", name).replace(",,", ",0,")
        with pytest.raises(ValueError, match=f"did not fail: to use it give --survivors {name}"):
            load(saved(text), "--column hours --count failures")
    with pytest.raises(UsageError, match="needs count"):
        load(saved(LIFE_TABLE), "--column hours --survivors suspensions")


def test_survivors_beside_intervals_and_groups(load):
    text = "lot,from,to,d,w\na,0,1,2,1\na,1,2,0,5\nb,0,1,1,0\n"
    data, _ = load(text, "--by lot --after from --column to --count d --survivors w")
    a, b = data.groups
    assert (a.times.tolist(), a.event.tolist(), a.after[0]) == ([1, 1, 2], [True, False, False], 0)
    assert (a.units, a.failures, b.units) == (8, 2, 1)


@pytest.mark.parametrize("marker", ["NA", "[Not Available]", "'--", "not reported", ""])
def test_two_columns_of_times(sample, load, saved, marker):
    content = saved(TWO_TIMES.replace("NA", marker))
    for status in ("", "--event vital_status", "--event vital_status --failure Dead"):
        assert sample(content, f"{BOTH_TIMES} {status}") == [[210, 800, 95, 55], [1, 0, 1, 0]]
        for column in ("days_to_death", "days_to_last_follow_up"):
            with pytest.raises(ValueError, match=BOTH_TIMES):
                load(content, f"--column {column} {status}")


def test_two_columns_of_times_that_are_harder_to_see(sample, load):
    with pytest.raises(ValueError, match="other times in column 'days_to_death'"):
        load(TWO_TIMES.replace("95,NA", "95,40"), "--column 4 --event vital_status")
    unnamed = TWO_TIMES.replace("days_to_death", "t1").replace("days_to_last_follow_up", "t2")
    with pytest.raises(ValueError, match=r"drop failures.*--column t1 --last-seen t2"):
        load(unnamed, "--column t2 --event vital_status")
    with pytest.raises(ValueError, match=r"row 2.*status in column 'vital_status' says otherwise"):
        load(TWO_TIMES.replace("P1,Dead", "P1,Alive"), f"{BOTH_TIMES} --event vital_status")
    dates = "start,died,seen\n2020-01-01,2020-01-11,\n2020-01-01,,2020-01-31\n"
    assert sample(dates, "--since start --column died --last-seen seen") == [[10, 30], [1, 0]]


def test_marks_on_the_times(sample, load, saved):
    assert sample(saved("weeks\n5\n8+\n> 9\n≥12\n13 +\n")) == [[5, 8, 9, 12, 13], [1, 0, 0, 0, 0]]
    (group,) = load(saved("<0.5\n0.7\n<=1\n>10\n"))[0].groups
    assert group.times.tolist() == [0.5, 0.7, 1, 10]
    assert group.event.tolist() == [True, True, True, False]
    assert group.after[:3].tolist() == [-np.inf, 0.7, -np.inf]
    assert sample(saved("t,failed\n5,1\n8+,0\n9+,\n7,0\n"), "--event failed")[1] == [1, 0, 0, 0]
    for row in ("8+,1", "<8,0"):
        with pytest.raises(ValueError, match=r"row 3.*status in column 'failed' says otherwise"):
            load(saved(f"t,failed\n5,1\n{row}\n7,0\n"), "--event failed")
    assert sample("t;n\n1,5+;1\n1e+1;2\n", "--count n") == [[1.5, 10], [0, 1], [1, 2]]


def test_choosing_rows(load, saved):
    data, notes = load(saved(ENDPOINTS), "--where paramcd=os")
    assert (data.groups[0].times.tolist(), notes) == (
        [9, 18, 27, 36, 45, 54],
        ["--where kept 6 of 12 rows; it left out 'PFS' in column 'PARAMCD'"],
    )
    flags = "--column AVAL --where PARAMCD=PFS --where USUBJID=S1 --where USUBJID=S4"
    assert load(saved(ENDPOINTS), flags)[0].groups[0].times.tolist() == [4, 16]
    assert load(saved("t,heat\n1,40\n2,60\n"), "--where heat=40.0")[0].selected == (1, 2)
    with pytest.raises(ValueError, match=r"--where PARAMCD=DFS keeps no row.* holds 'OS', 'PFS'"):
        load(saved(ENDPOINTS), "--where PARAMCD=DFS")
    with pytest.raises(ValueError, match=r"--where 'dose' names no column"):
        load(saved(ENDPOINTS), "--where dose=1")


def test_ids_that_repeat(load, saved):
    with pytest.raises(ValueError, match=r"6 of them have 12 rows.*PARAMCD=OS.*--ignore USUBJID"):
        load(saved(ENDPOINTS))
    assert load(saved(ENDPOINTS), "--ignore usubjid")[0].groups[0].units == 12
    data, notes = load(saved(ENDPOINTS), "--by PARAMCD")
    assert (data.groups[0].repeated_ids, data.repeats.within_groups, notes) == (False, False, [])
    episodes = "subject,tstart,tstop,death\n1,0,3,0\n1,3,8,1\n2,0,3,0\n2,3,6,0\n"
    flags = "--column tstop --event death"
    with pytest.raises(ValueError, match="--entry tstart"):
        load(saved(episodes), flags)
    data, notes = load(saved(episodes), f"{flags} --entry tstart")
    assert (data.groups[0].repeated_ids, data.groups[0].entry.tolist(), notes) == (
        True,
        [0, 3, 0, 3],
        [],
    )
    for wrong in ("1,2,8,1", "1,0,2,1"):  # they overlap, or go on after a failure
        with pytest.raises(ValueError, match="'subject' repeat"):
            load(saved(episodes.replace("1,3,8,1", wrong)), f"{flags} --entry tstart")
    repairs = "Motor,days\n" + "".join(f"E{i // 2},{i + 1}\n" for i in range(30))
    with pytest.raises(ValueError, match="keep one row for each unit"):
        load(saved(repairs), "--column days")


@pytest.mark.parametrize("name", ["arm", "Batch ID", "machine", "site no", "patient age", "Design"])
def test_an_ordinary_column_of_groups_is_no_id(load, name):
    kinds = 20 if "ID" in name else 4
    assert not load(
        f"{name},days\n" + "".join(f"B{i % kinds},{i + 1}\n" for i in range(60)), "--column days"
    )[1]


def test_merged_cells_count_once(sample, load):
    remarks = "serial,hours,status,remark\nA,10,failed,noisy\n,,,hot\n,,,opened\nB,20,running,\n"
    content = workbook(remarks, ["A2:A4", "B2:B4", "C2:C4"])
    assert sample(content, "--event status") == [[10, 20], [1, 0]]
    assert "row(s) 3, 4" in load(content, "--event status")[1][0]
    counts = "hours,n,remark\n10,6,a\n,,b\n,,c\n20,2,d\n"
    assert sample(workbook(counts, ["A2:A4", "B2:B4"]), "--count n") == [[10, 20], [6, 2]]
    with pytest.raises(ValueError, match="cells B2:B4 of column 'n' are merged"):
        load(workbook("hours,n\n10,6\n11,\n12,\n", ["B2:B4"]), "--count n")
    with pytest.raises(ValueError, match=r"cells A2:A3 .* one unit or several"):
        load(workbook("hours,remark\n10,a\n,b\n20,c\n", ["A2:A3"]))


def test_merged_cells_that_several_units_share(sample):
    shared = workbook("hours,status,n\n10,failed,3\n,running,2\n", ["A2:A3"])
    assert sample(shared, "--event status --count n") == [[10, 10], [1, 0], [3, 2]]
    serials = workbook("serial,hours,status\nA,10,running\nB,,\nC,5,failed\n", ["B2:B3", "C2:C3"])
    assert sample(serials, "--event status") == [[10, 10, 5], [0, 0, 1]]


@pytest.mark.parametrize(
    ("name", "labels", "failure", "others"),
    [
        ("mode", "Surge Wearout Suspended", "surge", ["Wearout"]),
        ("mode", "Surge Wearout Wearout", "surge", ["Wearout"]),
        ("status", "0 1 2", "1", ["2"]),
        ("status", "1 2 2", "2", []),
        ("status", "Failed End End", "failed", []),
        ("Event", "Replacement End End", "replacement", []),
        ("mode", "seal none unknown", "seal", ["unknown"]),
        ("CNSR", "0 1 2", "0", []),
    ],
)
def test_which_labels_are_other_causes(load, name, labels, failure, others):
    rows = "".join(f"{i + 1},{label}\n" for i, label in enumerate(labels.split()))
    data, _ = load(f"t,{name}\n{rows}", f"--event {name} --failure {failure}")
    assert (list(data.other_causes), data.groups[0].units) == (others, 3)


def test_a_label_that_is_spelled_like_a_number_is_chosen_by_its_spelling(sample):
    text = "t,version\n3,1.1\n20,1.10\n9,007\n4,7\n"
    for value, times in [("1.10", [20]), ("1.1", [3]), ("007", [9])]:
        assert sample(text, f"--column t --where version={value}") == [times]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("lo,t,f,s\n0,100,3,2\n200,,2,5\n", "--after lo"),
        ("t,f,s\n100,3,2\n>300,2,4\n", ""),
        ("t,f,s,status\n100,3,2,F\n300,2,4,S\n", "--event status"),
    ],
)
def test_failures_are_not_counted_in_a_row_of_survivors(load, text, flags):
    flags += " --column t --count f --survivors s"
    with pytest.raises(ValueError, match=r"row 3, column 'f': '2' counts failures, but"):
        load(text, flags)
    assert (
        load(text.replace(",2,5", ",0,5").replace(",2,4", ",0,4"), flags)[0].groups[0].failures == 3
    )


def test_units_that_have_neither_time(load):
    dates = "start,died,seen\n2020-01-01,2020-01-11,\n2020-01-01,,2020-01-31\n2020-01-01,,\n"
    data, _ = load(dates, "--since start --column died --last-seen seen --until 2021-01-01")
    assert (data.groups[0].times.tolist(), data.missing) == ([10, 30], 1)


def test_a_merged_unit_is_chosen_by_any_of_its_rows(sample):
    text = "id,hours,finding\nE1,3,leak\n,,crack\n,,crack\nE2,5,crack\nE3,8,leak\n,,crack\n"
    content = workbook(text, ["A2:A4", "B2:B4", "A6:A7", "B6:B7"])
    assert sample(content, "--column hours --where finding=crack") == [[3, 5, 8]]
    assert sample(content, "--column hours --where finding=leak") == [[3, 8]]


def test_merged_times_that_may_be_several_units(sample):
    def numbered(name):
        return workbook(f"{name},hours,failed\n1,3,1\n2,10,0\n3,,\n", ["B3:B4", "C3:C4"])

    flags = "--column hours --event failed"
    assert sample(numbered("Specimen"), flags) == [[3, 10, 10], [1, 0, 0]]
    with pytest.raises(ValueError, match=r"cells B3:B4 .* one unit or several"):
        sample(numbered("No."), flags)
    survivor = workbook("death,seen,remarks\n3,,a\n,8,b\n,,c\n5,,d\n", ["B3:B4"])
    with pytest.raises(ValueError, match=r"cells B3:B4 .* one unit or several"):
        sample(survivor, "--column death --last-seen seen")
