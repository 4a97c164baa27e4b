"""Numbers at risk and other running totals, whose rows count the same units again."""

import pytest

from iorjax._cli.arguments import UsageError

AT_RISK = """time,n.risk,n.event,arm
2,50,2,A
5,44,3,A
9,30,4,A
12,20,1,A
3,50,5,B
4,41,6,B
8,25,7,B
12,10,3,B
"""
FLAGS = "--column time --count n.event --at-risk n.risk"
FALLING = "t,{},d\n1,100,5\n2,90,8\n3,80,3\n"
AT_CHOSEN_TIMES = "time,n.risk,n.event,n.censor\n0,50,0,0\n12,44,4,2\n24,35,3,6\n36,28,2,5\n"
SO_FAR = "day,{},arm\n" + "".join(
    f"{day},{deaths},{arm}\n"
    for arm, totals in [("A", (0, 2, 5, 8, 10)), ("B", (0, 1, 1, 4, 10))]
    for day, deaths in enumerate(totals, 1)
)


def units(group):
    """How many units fail at each age, and how many leave unfailed."""
    event = [True] * len(group.times) if group.event is None else group.event
    rows = list(zip(group.times.tolist(), event, group.counts.tolist(), strict=True))
    return [{t: n for t, failed, n in rows if failed == kind} for kind in (True, False)]


def test_numbers_at_risk(load, saved):
    expected = [{3: 5, 4: 6, 8: 7, 12: 3}, {3: 4, 4: 10, 8: 8, 12: 7}]
    header, *rows = AT_RISK.splitlines()
    for content in (AT_RISK, "\n".join([header, *rows[::-1]])):
        assert units(load(saved(content), f"{FLAGS} --where arm=B")[0].groups[0]) == expected
    first, second = load(saved(AT_RISK), f"{FLAGS} --by arm")[0].groups
    assert (first.units, first.failures, units(second)) == (50, 10, expected)


def test_a_table_as_r_prints_it(load):
    content = (
        "time,n.risk,n.event,n.censor,survival,lower,upper\n"
        "3,10,1,0,0.9,0.73,1\n5,9,0,1,0.9,0.73,1\n8,8,2,6,0.68,0.43,1\n"
    )
    for flags in (FLAGS, f"{FLAGS} --survivors n.censor", "--column time --count 3 --survivors 4"):
        assert units(load(content, flags)[0].groups[0]) == [{3: 1, 8: 2}, {5: 1, 8: 6}]
    with pytest.raises(ValueError, match=r"--at-risk n\.risk"):  # six units would be lost
        load(content.replace("2,6", "2,0"), "--column time --count 3 --survivors 4")


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (
            "from,to,N,d\n0,1,10,2\n1,2,7,1\n2,,6,",
            "--after from --column to",
            [{1: 2, 2: 1}, {1: 1, 2: 6}],
        ),
        ("t,seen,N,d\n1,,10,2\n,4,7,0", "--column t --last-seen seen", [{1: 2}, {1: 1, 4: 7}]),
        (
            "in,t,N,d\n0,1,10,2\n0,3,8,1\n2,4,30,5",
            "--entry in",
            [{1: 2, 3: 1, 4: 5}, {3: 7, 4: 25}],
        ),
        (
            "new,t,N,d\n2020-01-01,2020-01-03,9,2\n2020-01-01,2020-01-09,7,1\n2020-02-01,2020-02-05,20,3",
            "--since new",
            [{2: 2, 8: 1, 4: 3}, {8: 6, 4: 17}],
        ),
    ],
)
def test_numbers_at_risk_with_other_columns(load, saved, content, flags, expected):
    assert units(load(saved(content), f"{flags} --count d --at-risk N")[0].groups[0]) == expected


def test_a_table_pasted_from_rs_console(load):
    content = (
        "Call: survfit(formula = Surv(time, status) ~ 1, data = aml)\n\n"
        " time n.risk n.event survival std.err lower 95% CI upper 95% CI\n"
        "    9     11       1    0.909  0.0867       0.7541        1.000\n"
        "   13     10       1    0.818  0.1163       0.6192        1.000\n"
        "   18      8       1    0.716  0.1397       0.4884        1.000\n"
    )
    assert units(load(content, FLAGS)[0].groups[0]) == [{9: 1, 13: 1, 18: 1}, {13: 1, 18: 7}]


@pytest.mark.parametrize("name", ["cumulative", "cum failed"])
def test_a_total_beside_its_own_counts_stops_nothing(sample, name):
    content = f"t,failed,{name}\n1,2,2\n2,3,5\n3,1,6\n"
    assert sample(content, "--column t --count failed") == [[1, 2, 3], [2, 3, 1]]


def test_until_cuts_a_table_after_its_totals_are_read(load):
    content = "new,t,N,d\n2020-01-01,2020-01-03,9,2\n2020-01-01,2020-01-09,7,1\n"
    (group,) = load(content, "--since new --count d --at-risk N --until 2020-01-05")[0].groups
    assert (group.units, group.failures, group.times.max()) == (9, 2, 4)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (AT_RISK, "--count n.event --where arm=B", "--column.*--at-risk"),
        (AT_RISK, "--column time --count n.event --where arm=B", "--at-risk n.risk"),
        (AT_RISK, "--count n.event --survivors n.risk --where arm=B", "--at-risk n.risk"),
        (AT_RISK, "--column time --count n.risk --ignore n.event", "give it to --at-risk"),
        (AT_RISK, FLAGS, "row 3.*more units than.*--by"),
        (AT_RISK.replace("10,3", "2,3"), f"{FLAGS} --by arm", "row 9.*fewer units than fail"),
        (AT_RISK.replace("8,25", ",25"), f"{FLAGS} --by arm", "row 8.*has no time"),
        (AT_RISK.replace("7,B", "7,"), f"{FLAGS} --by arm", "row 8.*no group"),
        ("t,total units failed\n1,1\n2,4", "--count 2", "--totals count"),
        ("t,fallos acumulados\n1,1\n2,4", "--count 2", "--totals count"),
        (SO_FAR.format("number dead"), "--count 2 --where arm=A", "--totals count"),
        ("t,survivors\n1,9\n2,4", "--count 2", "give it to --at-risk"),
        ("t,e,n\n1,1,2\n1,0,3\n2,1,5", "--event e --count n --totals count", "beside a status"),
        (FALLING.format("Bestand"), "--column t --count d", "--at-risk Bestand"),
        (FALLING.format("N"), "--count d --survivors N", "--at-risk N"),
        ("t,N,d,arm\n1,50,2,A\n5,40,3,A\n2,45,2,B", "--count d --at-risk N", "--by arm"),
        (AT_CHOSEN_TIMES, FLAGS, r"--survivors n\.censor"),
        (AT_CHOSEN_TIMES, f"{FLAGS} --survivors n.censor", "--totals survivors"),
        ("t,total_failed\n1,1\n2,4", "--count 2", "--totals count"),
        (AT_RISK.replace("8,25", "8,"), f"{FLAGS} --by arm", "row 8.*is missing"),
        ("a,t,N,d\n0,1,9,2\n1,2,7,1\n2,3,5,1", "--entry a --count d --at-risk N", "--after"),
        ("t,d,left\n1,1,97\n2,2,95\n3,3,92", "--count d --at-risk left", "--totals survivors"),
        ("t,d,w\n1,3,97\n2,5,90\n3,2,80", "--count d --survivors w", "--at-risk w.*--totals"),
        ("t,d,w\n1,3,9\n2,5,4\n1,2,18\n2,1,17", "--count d --survivors w", "running total"),
        (SO_FAR.format("cumulative_deaths"), "--count 2 --where arm=A", "--totals count"),
        (SO_FAR.format("dead"), "--count dead --where arm=A", "--totals count"),
        (SO_FAR.format("dead"), "--count dead --where arm=B", "--totals count"),
        (SO_FAR.format("dead"), "--count dead", "--totals count"),
        ("t,d,cum_censored\n1,1,2\n2,1,5", "--count d --survivors 3", "only the units that leave"),
        (SO_FAR.format("dead"), "--count dead --totals count", "less than.*--by"),
    ],
)
def test_a_total_is_never_added_up(load, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(content, flags)


def test_failures_so_far(load, saved):
    content = saved(SO_FAR.format("dead"))
    first, second = load(content, "--count dead --by arm --totals count")[0].groups
    assert (units(first)[0], units(second)[0]) == ({2: 2, 3: 3, 4: 3, 5: 2}, {2: 1, 4: 3, 5: 6})
    assert load(content, "--count dead --where arm=A --totals none")[0].groups[0].units == 25
    assert load(SO_FAR.format("count"), "--count count --where arm=A")[0].groups[0].units == 25


def test_units_still_running(load, saved):
    content = "month,failed,still_running\n1,30,70\n2,20,50\n"
    flags = "--count failed --survivors still_running"
    with pytest.raises(ValueError, match=r"--totals survivors.*--totals none"):
        load(saved(content), flags)
    for text, which in [(content, "survivors"), (content.replace("2,20", "2,50"), "both")]:
        (group,) = load(saved(text), f"{flags} --totals {which}")[0].groups
        assert units(group) == [{1: 30, 2: 20}, {2: 50}]
    assert load(saved(content), f"{flags} --totals none")[0].groups[0].units == 170


def test_withdrawals_that_happen_to_fall_are_no_total(load):
    content = "t,failed,withdrawn\n1,3,30\n2,5,20\n3,2,4\n"
    assert load(content, "--count failed --survivors withdrawn")[0].groups[0].units == 64


@pytest.mark.parametrize("flags", ["--at-risk n.risk", "--count n.event --totals survivors"])
def test_a_flag_that_needs_another(load, flags):
    with pytest.raises(UsageError, match="needs"):
        load(AT_RISK, flags)
