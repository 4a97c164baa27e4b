import datetime
import io
import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from iorjax._cli.arguments import parse
from iorjax._cli.source import read
from iorjax._files.text import decoding, delimited

TIMES, EVENTS = [1234.5, 20, 0.25], [True, False, True]
CLEAN = "hours,failed\n1234.5,1\n20,0\n0.25,1\n"
FLAGS = "--column hours --event failed"


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", " , ", "   ")),
        ("Lüfter – 2024\n\n" + CLEAN).encode("cp1252"),
        "Fans, site 2\n" + CLEAN,
        "```csv\n" + CLEAN + "  \n```\n",
        "hours,failed,remark\n1234.5,1,a;7\n20,0,b\t8\n0.25,1,",
        "Operator,Smith\nYear,2024\n\n" + CLEAN,
        "# a comment\n" + CLEAN + "# another\n",
        "sep=;\nhours;failed\n1234,5;1\n20;0\n0,25;1",
        "hours;failed\n1.234,5;WAHR\n20;FALSCH\n0,25;WAHR",
        "hours\tfailed\n1\u00a0234,5\tF\n20\tS\n0,25\tF",
        ' Hours ,"FAILED"\n"1,234.50",Yes\n2e1,no\n.25,TRUE',
        "id,hours,failed\na,1'234.5,1.0\nb,+20,0.0\nc,0.25,1.0\nTotal,1254.75,2",
    ],
)
def test_a_file_as_people_save_it(load, content):
    (group,) = load(content, FLAGS)[0].groups
    assert (group.times.tolist(), group.event.tolist(), group.missing) == (TIMES, EVENTS, 0)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("1234.5\n20\n0.25", ""),
        ("1234,5\n20\n0,25", ""),
        ("1234,5\n20,0\n0,25", "--decimal comma"),
        ("hours\n1234,5\n20,0\n0,25", ""),
        ("Life test of fans\nhours\n1,234.5\n20\n0.25", ""),
        ("1234.5, 20, 0.25", ""),
        ("1234.5 20 0.25\n", ""),
        ("unit,hours\nA,1234.5\nB,20\nC,0.25", ""),
        ("A,1234.5\nB,20\nC,0.25", ""),
        (",hours\n0,1234.5\n1,20\n2,0.25", ""),
        ("Operator,Smith\n\nunit,hours\nA,1234.5\nB,20\nC,0.25", ""),
        ("unit,hours\na,1234.5\nb,20\nc,0.25\nMean,418\n,Total\nSD:,700", ""),
        ('"hours" "u"\n"1" 1234.5 a\n"2" 20 b\n"3" 0.25 c', ""),
        ("1,1234.5\n2,20\n3,0.25", "--column 2"),
        ("2023,2024\n1,1234.5\n2,20\n3,0.25", "--header 1 --column 2024"),
    ],
)
def test_the_column_is_found(load, content, flags):
    assert load(content, flags)[0].groups[0].times.tolist() == TIMES


def test_what_is_left_out_is_reported(load):
    data, _ = load("t,e,g\n1,1,a\nNA,1,a\n2,,b\n3,0,\n4,0,b\n5", "--column t --event e --by g")
    assert [(g.name, g.times.tolist(), g.missing) for g in data.groups] == [
        ("a", [1], 1),
        ("b", [4], 1),
    ]
    assert data.missing == 4
    data, notes = load('hours\n""\n1\n\n2\n#N/A\n')
    assert data.missing == 2
    assert "1 empty row" in notes[0]
    assert load("a,NA\nb,1\n\nc,NA\nd,2")[0].missing == 2
    data, notes = load("t,mode\n1,wear\n2,none\n3,waer", "--event mode --failure wear")
    assert data.groups[0].event.tolist() == [True, False, False]
    assert "'none', 'waer'" in notes[0]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (CLEAN, "", "several columns.*--column.*--event"),
        (CLEAN, "--column days", "names no column.*'hours', 'failed'"),
        ("t,t\n1,2", "--column t", "--column 1 or 2"),
        ("t\n1,234\n987", "", "row 2.*'1,234'.*--decimal"),
        ("t;u\n1.234;a\n2;b", "", "--decimal"),
        ("t\n1.234\n987", "", "--decimal"),
        ("1,5\n2,25", "", "one number or two columns"),
        ("t;u\n1,5;a\n2.5;b", "", "row 3.*decimal comma"),
        ("hours\n1\n\n12 h\n3", "", "row 4, column 'hours': '12 h' is not a number"),
        ("hours\nabc\n1\n2", "", "row 2, column 'hours': 'abc'"),
        ("12x\n1\n2", "", "row 1, column 1: '12x'"),
        ("#DIV/0!\n1\n2", "", "row 1"),
        ("about 1.5\n1\n2", "", "row 1"),
        ("g,t\néééé,1\n".encode() + b"\xff,2", "--encoding utf-8", "byte 15 is not utf-8"),
        ("id,hours\n1,10h\n2,250h", "", "several columns"),
        ("unit hours\n1 150\n2 230", "", "--delimiter space"),
        ("100,130,230\n700,811", "", "one number or two columns"),
        ("Time, hours\n12,5\n13,25\n8", "--column time", "one number or two columns"),
        ("unit,hours\na,10\n\nd,12*\ne,55", "", "row 4.*mark its time"),
        ("unit,hours\na,10\n\nunit,hours\ne,55", "", "row 4.*not a number"),
        ("Stunden\n85\n1.200\n2.350", "", "--decimal"),
        ("Teil,Stunden\na,850\nb,1.205", "", "--decimal"),
        ("t,e\n1,F\n2,failed\n3,no", "--event e", "row 2.*--failure"),
        ("t\n1\ninf", "", "row 3"),
        ("t\n1\n1e999", "", "too large"),
        ("t\n1\n-2", "", "row 3.*negative.*--origin min"),
        ("t\n1\n2*", "", "mark its time"),
        ("t\n2024-01-02\n2024-03-04", "", "date.*--since"),
        ("t,e\n1,1\n2,2", "--event e", "row 3, column 'e'.*--failure 2"),
        ("t,censored\n1,1\n2,0", "--event censored", "true means censored.*--failure"),
        ("t,e\n1,1\n2,2", "--event e --failure 3", "never holds"),
        ("u,t\na,1\nb,2,5\nc,3", "", "row 3 has 3 cells"),
        ('u,t\n"a,1\nb,2\nc,3', "", "row 2 has a stray quote"),
        ("", "", "no data"),
        ("hours\n", "", "no data"),
        (bytes(range(256)), "", "not a text"),
        (b"PK\x03\x04junk", "", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "", "old or encrypted Excel"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, flags)


def test_flags_settle_it(load):
    assert load("t\n1,234\n987", "--decimal point")[0].groups[0].times[0] == 1234
    assert load("t\n1,234\n987", "--decimal comma")[0].groups[0].times[0] == 1.234
    assert_array_equal(load("t,e\n1,1\n2,2", "--event e --failure 2")[0].groups[0].event, [0, 1])
    assert (
        load("g,t\nŁódź,1".encode("cp1250"), "--by g --encoding cp1250")[0].groups[0].name == "Łódź"
    )


def test_a_workbook(load):
    book = openpyxl.Workbook()
    for row in [["Fans"], [], ["Hours", "Failed"], *zip(TIMES, EVENTS, strict=True), [None, True]]:
        book.active.append(row)
    book.create_sheet("Notes").append(["nothing here"])

    def saved():
        book.save(content := io.BytesIO())
        return content.getvalue()

    (group,) = load(saved(), FLAGS)[0].groups
    assert (group.times.tolist(), group.event.tolist(), group.missing) == (TIMES, EVENTS, 1)
    other = book.create_sheet("Other")
    for value in (1.234, 987):
        other.append([value])
    with pytest.raises(ValueError, match="--sheet"):
        load(saved())
    assert load(saved(), "--sheet other")[0].groups[0].times.tolist() == [1.234, 987]
    other.append([datetime.timedelta(minutes=1)])
    with pytest.raises(ValueError, match="among durations"):
        load(saved(), "--sheet other")
    other.delete_rows(1, 2)
    assert load(saved(), "--sheet other")[0].groups[0].times.tolist() == [60]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("1\n2\n".encode("utf-16"))))
    assert read(parse(["test", "-"]).flags, []).groups[0].times.tolist() == [1, 2]


def test_limits(load, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_ROWS", 2)
    with pytest.raises(ValueError, match="limit of 2 rows"):
        load(CLEAN)
    monkeypatch.setattr(decoding, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        load(CLEAN)


@pytest.mark.parametrize("digits", [0, 1, 3, 17])
def test_random_numbers_survive_either_decimal_mark(load, rng, digits):
    texts = [f"{value:,.{digits}f}" for value in [0, 2e6, *10 ** rng.uniform(-2, 7, 200)]]
    expected = [float(text.replace(",", "")) for text in texts]
    for table in (str.maketrans("", ""), str.maketrans(",.", ".,")):
        content = "t;u\n" + "".join(f"{text.translate(table)};a\n" for text in texts)
        assert np.array_equal(load(content)[0].groups[0].times, expected)
