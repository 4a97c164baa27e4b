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
    [
        "1,0,2",
        "A,B,C",
        "seal,wear,wear",
        "tyre,suspension,running",
        "seal,operating error,alive",
        "brake,engine,suspension",
        "seal,wear,operating error",
        "seal,wear,lost signal",
    ],
)
@pytest.mark.parametrize("name", ["mode", "cens"])
def test_labels_that_do_not_settle_it(load, labels, name):
    data, _ = load(statuses(labels, name), f"--event {name} --failure {labels.split(',')[0]}")
    assert "still running" in data.doubt_of_causes


@pytest.mark.parametrize(
    ("name", "labels", "asks", "noted"),
    [
        ("cause", "1,2", True, False),
        ("cause", "2,1", True, False),
        ("failure_mode", "2,1", True, False),
        ("x", "1,2", True, False),
        ("x", "3,7", True, False),
        ("x", "2,1", False, False),
        ("cause", "1,0", False, False),
        ("status", "2,1", False, False),
        ("status", "1,2", False, True),
        ("dead", "1,2", False, True),
        ("mode", "brake,suspension", False, True),
        ("mode", "brake,suspended", False, False),
        ("mode", "failure,suspension", False, False),
    ],
)
def test_two_labels_may_be_a_status_or_two_causes(load, name, labels, asks, noted):
    data, notes = load(statuses(labels, name), f"--event {name} --failure {labels.split(',')[0]}")
    assert (data.doubt_of_causes is not None) == asks
    assert any("--running none" in note for note in notes) == noted
    assert (data.groups[0].event.tolist(), data.groups[0].competing) == ([1, 0], None)


def test_the_last_contact_dates_no_failure_of_another_cause(load):
    content = "failed_at,last_seen,mode\n3,2,seal\n,4,wear\n,5,running\n"
    flags = "--column failed_at --last-seen last_seen --event mode --failure seal"
    with pytest.raises(ValueError, match=r"row 3.*--last-seen cannot stand in.*--running"):
        load(content, flags)
    (group,) = load(content.replace(",4,wear", "6,4,wear"), flags)[0].groups
    assert (group.times.tolist(), group.competing.tolist()) == ([3, 6, 5], [0, 1, 0])
    # Until the file settles who is running, no row is known to have failed of another cause.
    assert load(content.replace("running", "fine"), flags)[0].doubt_of_causes


def test_a_label_in_doubt_loses_no_survivor(load):
    content = "made,ended,mode\n2020-01-01,2020-02-01,A\n2020-01-01,2020-03-01,B\n2020-01-01,,D\n"
    data, _ = load(
        content, "--since made --column ended --event mode --failure A --until 2020-12-31"
    )
    assert data.groups[0].times.tolist() == [31, 60, 365]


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
