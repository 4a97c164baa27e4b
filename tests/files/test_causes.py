"""Which rows are failures of other causes, and which are still running."""

import pytest


def statuses(labels, name="mode"):
    return f"t,{name}\n" + "".join(f"{i + 1},{text}\n" for i, text in enumerate(labels.split(",")))


@pytest.mark.parametrize(
    ("labels", "flags", "competing"),
    [
        ("Surge,Wearout,Suspended", "surge", [0, 1, 0]),
        ("seal,0,wear", "seal", [0, 0, 1]),
        ("seal,,wear", "seal --blank censored", [0, 0, 1]),
        ("1,,2", "1 --blank censored", [0, 0, 1]),
        ("0,1,2", "1 --running 0", [0, 0, 1]),
        ("0.0,1.0,2.0", "1 --running 2", [1, 0, 0]),
        ("1,2,2", "1 --running none", [0, 1, 1]),
        ("A,B,C", "a --running b", [0, 0, 1]),
        ("seal,Sold,censored,wear", "seal --running SOLD", [0, 0, 0, 1]),
        ("tyre,suspension,running", "tyre --running running", [0, 1, 0]),
        ("0,1,2", "1 --running 0 --running 2", None),
        ("0,1,2", "1 --failure 2", None),
        ("dead,alive,lost to follow-up", "dead", None),
    ],
)
def test_the_rows_of_other_causes(load, saved, labels, flags, competing):
    data, _ = load(saved(statuses(labels)), f"--event mode --failure {flags}")
    (group,) = data.groups
    assert data.doubt_of_causes is None
    assert (None if group.competing is None else group.competing.tolist()) == competing


@pytest.mark.parametrize(
    "labels",
    ["1,0,2", "A,B,C", "seal,wear,wear", "tyre,suspension,running", "seal,operating error,alive"],
)
@pytest.mark.parametrize("name", ["mode", "cens"])
def test_labels_that_do_not_settle_it(load, labels, name):
    data, _ = load(statuses(labels, name), f"--event {name} --failure {labels.split(',')[0]}")
    assert "still running" in data.doubt_of_causes


def test_other_causes_are_cut_and_left_out_as_the_chosen_one_is(load):
    rows = ["2020-02-01,seal", "2020-03-01,wear", "2021-03-01,wear", ",wear", ",running"]
    content = "made,ended,mode\n" + "".join(f"2020-01-01,{row}\n" for row in rows)
    flags = "--since made --column ended --event mode --failure seal --until 2020-12-31"
    data, _ = load(content, flags)
    assert (data.groups[0].competing.tolist(), data.missing) == ([0, 1, 0, 0], 1)


def test_the_survivors_of_a_life_table_have_no_cause(load):
    content = "t,mode,failed,suspended\n1,seal,2,0\n2,wear,3,4\n"
    flags = "--column t --event mode --failure seal --running none --count failed"
    (group,) = load(content, f"{flags} --survivors suspended")[0].groups
    assert group.counts.tolist() == [2, 3, 4]
    assert group.competing.tolist() == [0, 1, 0]
