"""Files of inspections."""

import numpy as np
import pytest

LU, BEFORE = "--after L --column U", -np.inf


def units(load, content, flags):
    """Each unit as the ends of its interval, or as the age at which it was still running."""
    contents, notes = load(content, flags)
    (group,) = contents.groups
    event = [True] * len(group.times) if group.event is None else group.event
    rows = zip(group.after.tolist(), group.times.tolist(), event, strict=True)
    return [(after, time) if failed else time for after, time, failed in rows], " ".join(notes)


@pytest.mark.parametrize("end", ["", " ", "inf", "Inf", "+inf", "Infinity", "∞", "*", "NA"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_an_open_upper_end_means_still_running(load, end, separator):
    content = f"L,U\n10,12\n20,{end}\n22,22\n30,{end}\n".replace(",", separator)
    assert units(load, content, LU) == ([(10, 12), 20, (22, 22), 30], "")


@pytest.mark.parametrize(
    "words",
    [
        "Left Interval Right Exact",
        "L I R E",
        "left-censored interval_censored RightCensored failed",
        "left interval suspended F",
    ],
)
@pytest.mark.parametrize("rows", ["2,2 2,3 4,4", "0,2 2,3 4,", ",2 2,3 ,4", "2, 2,3 4,*"])
def test_status_words(load, words, rows):
    lines = map(",".join, zip([*rows.split(), "5,5"], words.split(), strict=True))
    found, notes = units(load, "L,U,kind\n" + "\n".join(lines), LU + " --event kind")
    assert found[0] in [(BEFORE, 2), (0, 2)]
    assert (found[1:], notes) == ([(2, 3), 4, (5, 5)], "")


def test_left_censoring_needs_only_one_column(load):
    content = "t,status\n2,left censored\n3,failed\n4,censored"
    assert units(load, content, "--event status")[0] == [(BEFORE, 2), (3, 3), 4]


def test_a_column_of_status_words_is_never_passed_over(load):
    found, notes = units(load, "L,U,Censoring\n1,1,Left\n3,3,Right", LU)
    assert found == [(BEFORE, 1), 3]
    assert "was taken as --event" in notes
    assert units(load, "L,U,eye\n1,1,Left\n3,3,Right", LU)[0] == [(1, 1), (3, 3)]


def test_what_is_assumed_gets_a_note(load):
    found, notes = units(load, "L,U,failed\n,2,1\n1,3,0\n2,,0\n,5,0", LU + " --event failed")
    assert found == [(BEFORE, 2), 3, 2, 5]
    assert "1 failure(s) have nothing in column 'L'" in notes
    assert "1 censored row(s) have both ends" in notes


def test_dates(load):
    content = "new,L,U\n2021-01-01,2021-01-11,2021-01-21\n2021-01-01,2021-01-31,\n"
    assert units(load, content, LU + " --since new")[0] == [(10, 20), 30]


def test_counts_groups_and_decimal_commas(load):
    content = "L;U;n;lot\n0,5;1,5;2;a\n1,5;*;7;a\n1;2;0;b\n2;3;1;b"
    first, second = load(content, LU + " --count n --by lot")[0].groups
    assert (first.after[0], first.times.tolist(), first.units, first.failures) == (
        0.5,
        [1.5] * 2,
        9,
        2,
    )
    assert second.after.tolist() == [2]


@pytest.mark.parametrize(
    ("content", "flags", "advice"),
    [
        ("Start time,End time\n0,1\n1,*", "--column 'Start time'", "--after 'Start time' --column"),
        ("L,U\n10,12\n20,inf", "--column L", "--after L --column U"),
        ("from,to\n10,12\n20,22", "--column to", "--after from --column to"),
        (
            "last_ok,found\n10,12\n20,22",
            "--column found",
            "last seen working: to use it give --after last_ok",
        ),
    ],
)
def test_one_end_of_an_interval_stops(load, content, flags, advice):
    with pytest.raises(ValueError, match=f"{advice}.*--ignore"):
        load(content, flags)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("L,U\n1,2\n5,3", LU, "row 3.*'5' starts an interval that ends before it"),
        ("L,U\n-1,2\n2,3", LU, "row 2.*negative"),
        ("L,U,e\n1,2,1\n3,,1", LU + " --event e", "row 3.*no age by which it failed"),
        ("L,U,e\n1,2,exact\n3,,right", LU + " --event e", "row 2.*its ends differ"),
        ("L,U\n1,2\n3,inf", "--column U", "row 3.*--after"),
        ("L,U,e\n0,2,left\n3,,right", "--column U --event e", "--after L --column U"),
        ("L,U\n1,2\n3,4", "--after U --column U", "cannot hold both"),
    ],
)
def test_refusals(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, flags)
