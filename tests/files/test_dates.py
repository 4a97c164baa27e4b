from datetime import datetime, timedelta

import pytest

STARTS = [datetime(2021, 1, 4), datetime(2020, 2, 29), datetime(1999, 12, 1)]
DAYS = [60, 20, 365]
OPEN = "a,b,e\n2021-01-04,2021-03-05,1\n2021-02-01,,{}\n2021-02-01,2021-02-11,0"


def written(spelling, extra=timedelta()):
    pairs = ((a, a + timedelta(days) + extra) for a, days in zip(STARTS, DAYS, strict=True))
    return "a;b\n" + "".join(f"{a:{spelling}};{b:{spelling}}\n" for a, b in pairs)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"),
        *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日"),
    ],
)
def test_a_spelling_that_settles_itself(sample, spelling):
    assert sample(written(spelling), "--since a") == [DAYS]


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d%b%Y:%H:%M:%S"]
)
def test_a_time_of_day_counts(sample, spelling):
    content = written(spelling, timedelta(hours=18))
    assert sample(content, "--since a") == [[days + 0.75 for days in DAYS]]


def test_time_zones_count(sample):
    assert sample("a,b\n2021-01-01T00:00+06:00,2021-01-02T00:00Z", "--since a") == [[1.25]]


@pytest.mark.parametrize(("order", "days"), [("dmy", 31), ("mdy", 1)])
def test_the_order_can_be_given(sample, order, days):
    assert sample("a,b\n01/01/2021,01/02/2021", f"--since a --date-order {order}") == [[days]]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("a,b\n01/01/2021,01/02/2021", "", "row 2.*01 February 2021 or 02 January.*--date-order"),
        ("a,b\n21-01-04,21-03-05", "", "--date-order dmy or --date-order ymd"),
        ("a,b\n13/01/2021,01/14/2021", "", "row 2, column 'b'.*day and month"),
        ("a,b\n13/01/2021,14/01/2021", "--date-order mdy", "--date-order mdy would"),
        ("a,b\n2021-01-04,2021-02-30", "", "row 2.*not a date"),
        ("a,b\n2021-01-04,44300", "", "a number, not a date"),
        ("a,b\n2021-01-04,2021-01-03", "", "row 2.*before the date in column 'a'"),
        ("a,b\n2021-01-04,9999-12-31", "", "no real date"),
        ("a,b\n2021-01-04,2021-02-01T00:00Z", "", "time zone"),
        (OPEN.format(0), "--event e", "row 3.*no date.*--until"),
        (OPEN.format(0), "", "row 3.*no date.*--until"),
        ("a,b\n2021-01,2021-03-05", "", "row 2.*not a month"),
    ],
)
def test_a_doubtful_date_is_refused(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, f"--since a {flags}")


@pytest.mark.parametrize("status", ["0", ""])
def test_units_with_no_end_date(sample, status):
    flags = "--since a --until 2021-04-01"
    assert sample(OPEN.format(status), f"{flags} --event e") == [[60, 59, 10], [1, 0, 0]]
    assert sample(OPEN.format(status), f"{flags} --ignore e") == [[60, 59, 10], [1, 0, 1]]
    assert sample(OPEN.format(1), f"{flags} --event e") == [[60, 10], [1, 0]]


@pytest.mark.parametrize(("first", "second"), [("2021-01-11", "2020-01-01"), ("10", "0")])
def test_an_entry_is_a_date_or_days(sample, first, second):
    content = f"a,b,c\n2021-01-01,2021-02-01,{first}\n2021-01-01,2021-01-21,{second}"
    assert sample(content, "--since a --column b --entry c") == [[31, 20], [10, 0]]


def test_until_cuts_every_unit(load, sample):
    content = (
        "a,b\n2021-01-01,2021-01-31\n2021-01-01,2021-03-02\n2021-01-01,\n2021-02-01,2021-02-09"
    )
    assert sample(content, "--since a --until 2021-01-31") == [[30, 30, 30], [1, 0, 0]]
    notes = " ".join(load(content, "--since a --until 2021-01-31")[1])
    assert "1 row(s) begin after --until" in notes
    assert "1 row(s) end after --until" in notes


@pytest.mark.parametrize("zone", ["", "Z", "+10:00", "-08:00"])
def test_until_is_the_end_of_the_day_in_the_datas_zone(sample, zone):
    content = "a,b\n2021-01-01T12:00@,2021-01-31T18:00@\n2021-01-01T12:00@,2021-02-01T01:00@"
    times, event = sample(content.replace("@", zone), "--since a --until 2021-01-31")
    assert (times, event) == (pytest.approx([30.25, 30.5]), [1, 0])


@pytest.mark.parametrize(
    "months", ["2020-11 2021-02", "11/2020 2/2021", "Nov-2020 Feb-2021", "202011 202102"]
)
def test_months(load, months):
    content = "a,b\n{0},{1}\n{0},".format(*months.split())
    contents, _ = load(content, "--since a --column b --until 2021-06")
    assert (contents.groups[0].times.tolist(), contents.unit) == ([3, 7], "months")


def test_plain_numbers_as_starts(sample):
    content = "a,b,c\n2020.1,2021.3,2020.6\n2019.5,,2019\n2020,2024,2020"
    found = sample(content, "--since a --column b --entry c --until 2022")
    assert found == [[1.2, 2.5, 2], [1, 0, 0], [0.5, 0, 0]]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("a,b\n2021-02-01,13/05/2021\n2021-03-01,2021-07-06", "", "swapped.*--date-order dmy"),
        ("a,b\n31/01/67,\n31/01/99,31/01/00", "--until 2020-01-01", "1967 or 2067"),
        ("a,b,c\n1,9,2\n2,30,5", "--column b --entry c", "may hold ages, or be on the scale"),
        ("a,b,c\n2001,2009,2\n2002,2005,30\n2002,2009,1", "--column b --entry c", "row 3.*after"),
        ("a,b,in_years\n2021-01-01,2024-01-01,2", "--column b --entry in_years", "different units"),
    ],
)
def test_a_date_is_not_guessed(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, f"--since a {flags}")
