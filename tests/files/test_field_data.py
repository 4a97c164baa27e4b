"""Counts, late entry, blanks and padding: each misreading here would give a plausible result."""

import datetime
import io
import re
from pathlib import Path

import openpyxl
import pytest

from iorjax import _files

CASES = {path.stem: path.read_text() for path in (Path(__file__).parent / "cases").iterdir()}
TEN = [[3, 5, 8, 12, 17, 23, 30, 41, 55, 80], [1, 1, 0, 1, 1, 0, 1, 1, 0, 0]]
PADDED = [[10, 20, 35, 50, 80], [1, 0, 1, 0, 1]]
TE = "--column t --event e"


@pytest.mark.parametrize(
    ("case", "flags", "expected"),
    [
        (
            "counts",
            "--event Event --count Count",
            [[10, 30, 70, 100], [1, 1, 1, 0], [1, 2, 1, 996]],
        ),
        ("padded_tabs", "--event Event", PADDED),
        ("blank_status", "--event failed --failure 1", TEN),
        ("blank_status", "--event failed --blank censored", TEN),
        ("cnsr", "--event CNSR --failure 0", TEN),
        (
            "late_entry",
            "--entry entry --event event",
            [[3, 5, 8, 12, 17], [1, 1, 0, 1, 1], [0, 0, 2, 5, 0]],
        ),
        ("note_says_max", "--column hours", [[15, 40, 62, 90, 120]]),
        ("dates", "--since installed --event failed", [[60, 20, 365, 100], [1, 1, 0, 1]]),
    ],
)
def test_a_case_is_read(sample, case, flags, expected):
    assert sample(CASES[case], flags) == expected


@pytest.mark.parametrize(
    ("case", "flags", "message"),
    [
        ("blank_status", "--event failed", "only '1' and 4 blank.*row 4.*--failure 1"),
        ("cnsr", "--event CNSR", "true means censored.*--failure"),
        ("two_time_columns", "--column 1 --event state", "running have no time in.*days_to_fail"),
        ("two_time_columns", "--column 1", "running have no time in.*days_to_fail"),
        ("two_time_columns", "--column 2 --event state", "drop failures.*--last-seen"),
        ("inspections", "", "name it with --event.*--after Lower --column Upper"),
        ("inspections", "--column Upper", "marks left or interval censoring"),
        ("inspections", "--column Upper --event Event", "row 3.*--after"),
        ("inspections", "--column Upper --event Event --failure Interval", "row 3.*--after"),
        ("dates", "--column removed", "row 2.*is a date.*--since"),
        ("dates", "", "--since"),
    ],
)
def test_a_case_is_refused(load, case, flags, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(CASES[case], flags)
    assert case != "inspections" or "--failure" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "flags", "note"),
    [
        (CASES["padded_tabs"], "--event Event", "padded"),
        (CASES["blank_status"], "--event failed --failure 1", "4 row.*taken as censored"),
        (CASES["note_says_max"], "--column hours", "row 6.*read as data"),
        ("t,e\n1,1\n,0\n3,0", TE, "censored units are among those left out.*row 3"),
        ("t,n\n1,1\n,40\n3,2", "--count n", "stand for 40 unit"),
    ],
)
def test_a_note(load, content, flags, note):
    assert [text for text in load(content, flags)[1] if re.search(note, text)]


@pytest.mark.parametrize(
    "content",
    [
        CASES["padded_tabs"].expandtabs(12),
        CASES["padded_tabs"].replace("\t", ","),
        CASES["padded_tabs"].replace("Mode\t\t", "Mode\t"),
        CASES["padded_tabs"].replace("\t\t", "\t\t\t").replace("\n", "\t\n"),
        CASES["padded_tabs"].replace("Censored\tC", "\t\tC"),
        CASES["padded_tabs"].replace("Censored\tC", "\t\tC").expandtabs(8),
        CASES["padded_tabs"].expandtabs(12).replace("Seal     ", "Seal leak"),
        "Miles\tEvent\n10\t\t1\n20\t\t0\n35\t\t1\n50\t\t0\n80\t\t1",
        "Miles\tEvent\n10\t1\t\n20\t0\t\n35\t1\t\n50\t0\t\n80\t1\t",
        ",Miles,Event,x\n0,10,1,\n1,20,0,\n2,35,1,\n3,50,0,\n4,80,1,",
    ],
)
def test_padding(sample, content):
    assert sample(content, "--column Miles --event Event") == PADDED


@pytest.mark.parametrize(
    ("statuses", "flags", "times", "events"),
    [
        ("x,,x", "--failure x", [1, 2, 3], [1, 0, 1]),
        ("1,NA,1", "--failure 1", [1, 2, 3], [1, 0, 1]),
        ("1,,1", "--blank missing", [1, 3], [1, 1]),
        ("1,,0", "", [1, 3], [1, 0]),
        ("1,,2", "--failure 2", [1, 3], [0, 1]),
        ("1,,0", "--blank censored", [1, 2, 3], [1, 0, 0]),
        ("wear,,seal", "--blank censored", [1, 2, 3], [1, 0, 1]),
        ("wear,,seal", "--blank censored --failure seal", [1, 2, 3], [0, 0, 1]),
        (",1,", "--blank failure", [1, 2, 3], [1, 0, 1]),
        (",Suspended,", "--blank failure", [1, 2, 3], [1, 0, 1]),
        ("Left,Stayed,Left", "--failure left", [1, 2, 3], [1, 0, 1]),
        ("Exact,Right-censored,exact", "", [1, 2, 3], [1, 0, 1]),
    ],
)
def test_statuses(sample, statuses, flags, times, events):
    rows = "".join(f"{t},{e}\n" for t, e in enumerate(statuses.split(","), 1))
    assert sample(f"t,e\n{rows}", f"{TE} {flags}") == [times, events]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        *(
            (f"t,{name}\n1,1\n2,0", "--column t --event 2", "true means censored")
            for name in ("cnsr", "Still_Working", "in-service", "no failure", "Runout", "CEN")
        ),
        ("t,e\n1,wear\n2,\n3,seal", TE + " --failure wear", "--blank censored"),
        ("t,e\n1,\n2,censored", TE, "--blank failure"),
        ("t,cnsr\n1,\n2,1", "--event cnsr", "--blank failure"),
        ("t,e\n1,\n2,", TE, "'e' is empty"),
        ("t,e,g\n1,1,a\n2,0,", TE + " --by g", "no group.*every censored unit"),
        ("t,suspended at\n1,\n,4\n2,", "--column t", "every censored unit"),
        ("t e c\n1 1 a\n2 0 b\n33 1", TE, "row 4 has fewer than 3.*--delimiter space"),
        ("t,e\n1,1\n2,0\n,0\n,0", TE, "2 of the 3 rows of units still running.*--last-seen"),
        ("t,e\n1,1\n2,0\n,1\n,1", TE, "2 of the 3 rows of failures.*--last-seen"),
        ("t,e\n1,F\n2,S\n3,I", TE, "row 4.*--after"),
        *((f't\n1\n"{cell}"\n2', "", "row 3.*--after") for cell in ("5-10", "(1,2]")),
        ("t,e\n1,0\n2,3\n3,1", TE, "--count"),
        ("t\tm\t\te\n1\ta\t1\n2\t0", TE, "padded.*row 3 has 2 value"),
        ("t,n\n1,1\n2,-1", "--count n", "row 3, column 'n': '-1' is negative"),
        ("t,n\n1,1\n2,1.5", "--count n", "row 3.*not a whole number"),
        ("t,n\n1,1\n2,", "--count n", "row 3.*missing"),
        ("t,n\n1,1\n2,many", "--count n", "row 3.*not a number"),
        ("t,n\n1,1e7\n2,1", "--count n", "row 3.*10,000,000 failures"),
        ("t,e,n\n1,1,1\n2,0,1e300", TE + " --count n", "row 3.*1,000,000,000 units"),
        ("t,a\n1,0\n2,3", "--entry a", "row 3, column 'a': '3' is after"),
        ("t,a\n1,0\n2,", "--entry a", "row 3.*missing"),
        ("t,a\n1,0\n2,-1", "--entry a", "row 3.*negative"),
        ("t,a\n1,1\n2,1", "--entry a --count a", "both --count and --entry"),
    ],
)
def test_what_would_mislead_is_refused(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, flags)


def test_a_count_of_zero_drops_its_row(load):
    data, notes = load('t,e,n\n1,1,2\n2,,0\n,0,0\n3,0,"999,999,998"', TE + " --count n")
    (group,) = data.groups
    assert (group.units, group.failures, len(group.times)) == (10**9, 2, 2)
    assert (data.missing, group.missing, notes) == (0, 0, [])


@pytest.mark.parametrize(
    ("last", "kept"),
    [
        ("Max,70,", True),
        ("d,70,average", True),
        ("SD,70,", True),
        ("Max,60,", False),
        (",100,total", False),
        (",33.3,mean", False),
        ("Total,99,", False),
    ],
)
def test_a_summary_is_told_from_a_unit(sample, last, kept):
    assert sample(f"unit,t,note\na,10,\nb,30,\nc,60,\n{last}") == [[10, 30, 60] + [70] * kept]


def saved(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "cell", [datetime.timedelta(minutes=90), datetime.time(1, 30), "5400"], ids=repr
)
def test_no_sheet_is_passed_over_for_the_type_of_its_lifetimes(load, sample, cell):
    lives = [["life"], [cell], [cell]]
    with pytest.raises(ValueError, match=r"'Lives', 'Costs' with --sheet"):
        load(saved(Lives=lives, Costs=[["cost"], [3], [4]]))
    content = saved(About=[["Fans"]], Lives=lives)
    assert sample(content) == [[5400, 5400]]
    assert "read sheet 'Lives'" in load(content)[1][0]


def test_a_workbook_of_dates(sample):
    rows = [["in", "out"], [datetime.date(2021, 1, 4), datetime.datetime(2021, 3, 5, 12)]]
    assert sample(saved(About=[["Fans"]], Lives=rows), "--since in") == [[60.5]]


def test_durations_at_entry_need_dates_to_give_them_a_unit(sample):
    def book(start, end):
        return saved(Lives=[["in", "out", "seen"], [start, end, datetime.timedelta(days=20)]])

    flags = "--since in --column out --entry seen"
    dated = book(datetime.date(2021, 1, 1), datetime.date(2021, 3, 2))
    assert sample(dated, flags) == [[60], [20]]
    for undated in (book("2020-01", "2022-01"), book(1990, 2020)):
        with pytest.raises(ValueError, match=r"holds durations, but .* holds no dates"):
            sample(undated, flags)


def test_the_reader_names_options_and_not_flags():
    with pytest.raises(ValueError, match=r"give failure='1', or .* blank='missing'"):
        _files.read(CASES["blank_status"].encode(), _files.Options(event="failed"), [])


@pytest.mark.parametrize("text", ['t,n\n10.5,1\n20,"1,996"', "t;n\n10,5;1\n20;1.996"])
def test_the_times_settle_the_decimal_mark_of_the_counts(sample, text):
    assert sample(text, "--count n") == [[10.5, 20], [1, 1996]]
    with pytest.raises(ValueError, match="--decimal"):
        sample(text.replace("10.5", "10").replace("10,5", "10"), "--count n")


def test_events_in_scientific_notation(sample):
    text = "t,e\n1.000e+00,1.000e+00\n2.000e+00,0E+00"  # as numpy.savetxt writes them
    assert sample(text, "--event e") == [[1, 2], [True, False]]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Life (hrs)", "hours"),
        ("DaysToFailure", "days"),
        ("time", None),
        ("miles (thousands)", None),
        ("km x1000", None),
        ("log_hours", None),
        ("hours per day", None),
    ],
)
def test_a_columns_name_may_give_its_unit(load, name, unit):
    assert load(f"id;{name}\na;1\nb;2")[0].unit == unit


def test_several_values_mark_a_failure(sample):
    content = "t,mode\n1,seal\n2,bearing\n3,running"
    assert sample(content, "--event mode --failure seal --failure bearing")[1] == [1, 1, 0]


def test_groups_by_several_columns(load):
    content = "t,lot,site\n1,a,x\n2,a,y\n3,a,x\n4,b,"
    contents, _ = load(content, "--column t --by lot --by site")
    assert [(g.name, g.times.tolist()) for g in contents.groups] == [
        ("a / x", [1, 3]),
        ("a / y", [2]),
    ]
    assert contents.missing == 1


def test_surpyvals_c_is_not_taken_for_a_failure(load):
    with pytest.raises(ValueError, match=r"true means censored.*--failure"):
        load("x,c,n\n10,0,1\n40,1,50", "--event c --count n")


@pytest.mark.parametrize("layout", ["lifetime\n90 {}\n3 {}", "value,unit\n90,{}\n3,{}"])
@pytest.mark.parametrize("words", [("hours", "weeks"), ("h", "d"), ("Hr", "day")])
def test_a_unit_in_each_row(load, layout, words):
    with pytest.raises(ValueError, match="several units"):
        load(layout.format(*words))
    assert load(layout.format(words[0], "hours"))[0].unit == "hours"


def test_a_workbooks_merged_cells_and_hidden_rows(load, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["lot", "t"], ["a", 1], [None, 2], [None, 3], ["b", 4]):
        book.active.append(row)
    book.active.merge_cells("A2:A4")
    book.active.row_dimensions[3].hidden = True
    book.save(tmp_path / "book.xlsx")
    content = (tmp_path / "book.xlsx").read_bytes()
    with pytest.raises(ValueError, match=r"hidden, from row 3.*--hidden read or --hidden skip"):
        load(content, "--by lot")
    for choice, first in [("read", [1, 2, 3]), ("skip", [1, 3])]:
        groups = load(content, f"--by lot --hidden {choice}")[0].groups
        assert [group.times.tolist() for group in groups] == [first, [4]]
