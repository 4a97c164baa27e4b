"""Chosen rows and groups, which must read as they do in the whole file."""

import pytest


def names(load, cells, flags="", column="g"):
    """The size of each group that these cells name, and how many rows were left out."""
    rows = "".join(f"{t};{cell}\n" for t, cell in enumerate(cells.split("|"), 1))
    data, _ = load(f"t;{column}\n{rows}", f"--by {column} {flags}")
    return {group.name: group.units for group in data.groups}, data.missing


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("g,t,e\nA,4,1\nA,9,1\nB,1,2", "--event e", "row 4.*--failure 2"),
        ("g,t,e\nA,4,F\nB,1,failed", "--event e", "row 2.*--failure"),
        ("g,t\nA,1.234\nA,2.500\nB,987", "", "row 2.*--decimal"),
        ("g,t\nA,1.234\nB,987+", "", "row 2.*--decimal"),
    ],
)
def test_a_doubt_in_the_whole_file_stops(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, f"{flags} --where g=A")


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("g,t,e\nA,4,1\nB,1,2", "--event e --failure 2", [[4], [0]]),
        ("g,t,e\nA,4,F\nB,1,S", "--event e", [[4], [1]]),
        ("g,t,e\nA,4,1\nA,5,\nB,1,0", "--event e", [[4], [1]]),
        ("g\tt\nA\t1.234\nB\t2,5", "", [[1234]]),
        ("g;t;n\nA;1,234;1\nB;2.5;1", "--count n", [[1234], [1]]),
        ("g,t\nA,987\nB,1.200\nB,broken", "", [[987]]),
        ("g,a,b\nA,01/01/2021,01/02/2021\nB,01/01/2021,25/02/2021\nB,?,x", "--since a", [[31]]),
    ],
)
def test_the_other_rows_settle_a_column(sample, content, flags, expected):
    assert sample(content, f"{flags} --where g=A") == expected


def test_only_causes_in_the_chosen_rows_are_reported(load):
    content = "g,t,e\nA,4,seal\nA,5,running\nB,1,wear"
    for arm, others in [("A", []), ("B", ["wear"])]:
        assert load(content, f"--event e --failure seal --where g={arm}")[0].other_causes == others


def test_values_are_compared_exactly(sample, saved):
    content = saved("lot,t\n12345678901234567,3\n12345678901234568,4\n12345678901234567,5")
    assert sample(content, "--where lot=12345678901234567.000") == [[3, 5]]
    with pytest.raises(ValueError, match="keeps no row"):
        sample(content, "--where lot=12345678901234569")
    loads = "load;t\n1,000;3\n2.5;4\n"
    assert sample(loads, "--where load=1000") == [[3]]
    with pytest.raises(ValueError, match="keeps no row"):
        sample(loads, "--where load=1")


@pytest.mark.parametrize(
    "marker", ["NA", "nan", "#N/A", ".", "-", "NULL", "unknown", "[Not Available]"]
)
def test_a_marker_beside_numbers_is_missing(load, marker):
    assert names(load, f"1|2|{marker}|1") == ({"1": 2, "2": 1}, 1)


def test_a_marker_in_any_column_of_groups_leaves_its_row_out(load, saved):
    data, _ = load(saved("t,site,arm\n1,x,1\n2,x,NA\n3,y,2"), "--by site --by arm")
    assert ([group.name for group in data.groups], data.missing) == (["x / 1", "y / 2"], 1)


def test_a_marker_beside_words(load):
    assert names(load, "a|#N/A|none|unknown") == ({"a": 1, "none": 1, "unknown": 1}, 1)
    assert names(load, "+|-|+") == ({"+": 2, "-": 1}, 0)
    assert names(load, "EU|NA") == ({"EU": 1, "NA": 1}, 0)
    for first, marker in [("drug", "NA"), ("10", "none")]:
        with pytest.raises(ValueError, match=r"group or a missing.*--names tidy.*--names exact"):
            names(load, f"{first}|{marker}")
        assert names(load, f"{first}|{marker}", "--names tidy") == ({first: 1}, 1)
        assert names(load, f"{first}|{marker}", "--names exact") == ({first: 1, marker: 1}, 0)


@pytest.mark.parametrize("marker", ["#DIV/0!", "k.A.", "ND", "(blank)", "??", "not stated"])
def test_what_may_be_a_marker_beside_numbers(load, marker):
    with pytest.raises(ValueError, match="group or a missing"):
        names(load, f"1|{marker}|NA")
    assert names(load, f"1|{marker}|NA", "--names tidy") == ({"1": 1}, 2)
    assert names(load, f"1|{marker}|NA", "--names exact") == ({"1": 1, marker: 1}, 1)


def test_versions_and_codes_are_not_numbers(load):
    assert names(load, "1.1|1.10", column="firmware") == ({"1.1": 1, "1.10": 1}, 0)
    code = "7e12345678901234567890"
    assert names(load, f"1|{code}") == ({"1": 1, code: 1}, 0)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Lot A", "lot a"),
        ("Lot A", "LotA"),
        ("1", "1.0"),
        ("0.5", ".50"),
        ("7", "007"),
        ("1000", "1e3"),
    ],
)
def test_names_that_are_spelled_alike(load, sample, one, other):
    cells = f"{one}|{other}|B|{one} "
    with pytest.raises(ValueError, match=r"differ only in.*--names tidy.*--names exact"):
        names(load, cells)
    assert names(load, cells, "--names tidy") == ({one: 3, "B": 1}, 0)
    assert names(load, cells, "--names exact") == ({one: 2, other: 1, "B": 1}, 0)
    content, where = f"t,g\n1,{one}\n2,{other}\n3,B", f"--where 'g={other}'"
    with pytest.raises(ValueError, match="--names"):
        load(content, where)
    assert sample(content, f"{where} --names tidy") == [[1, 2]]
    assert sample(content, f"{where} --names exact") == [[2]]
    assert sample(content, "--where g=b --by g") == [[3]]
